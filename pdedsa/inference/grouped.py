"""A joint fit of a panel whose series are the groups of one epidemic."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pdedsa.data import Cases, Panel
from pdedsa.errors import InputError
from pdedsa.inference.assembly import Problem
from pdedsa.inference.plan import stated_model
from pdedsa.limits import MOST_GROUPS, MOST_GROUPS_WITH_CASES, require_few
from pdedsa.model import Groups
from pdedsa.model.contacts import age_bands
from pdedsa.observation.cases import Screened
from pdedsa.observation.groups import GroupSignal
from pdedsa.observation.streams import Streams, about
from pdedsa.process.daily import Mixed
from pdedsa.tables.text import listed, quoted


def joined(cases: Any, model: Any, given: Mapping[str, Any]) -> tuple[Any, Any, dict[str, Any]]:
    """The cases, model and options of `fit`, with any groups moved from the first to the last.

    The model gains the groups of `contacts`. A panel becomes its total, and the option `by_group`.
    """
    options, panel = dict(given), cases if isinstance(cases, Panel) else None
    streams = options.get("streams")
    if isinstance(cases, Streams) and cases.places:
        streams, panel = cases, cases.series()
    if (contacts := options.pop("contacts", None)) is not None:
        model = stated_model(model)
        if model.groups is not None:
            raise InputError("The model states its groups already, so leave out --contacts.")
        stated = _groups_of(contacts, options.pop("populations", None), panel)
        model = dataclasses.replace(model, groups=stated)
    if panel is None or (groups := stated_model(model).groups) is None:
        return cases, model, options
    for name in options.keys() & {"borrow", "window", "populations"}:
        raise InputError(
            f"--{name} is for places that are fitted apart, and these series are groups."
        )
    total, options["by_group"] = _total_of(panel, groups)
    options.pop("streams", None)
    return total if streams is None else _signals_of(streams, groups), model, options


def _signals_of(streams: Streams, groups: Groups) -> Streams:
    """From signals that were read by group, each one's total over the groups that it sees."""
    totals = {}
    for name, stream in streams.items():
        data, seen = stream.data, streams[streams.lineage(name)[-1]].groups or groups.names
        with about(name):
            if data is not None and not isinstance(data, Panel):
                raise InputError("only counts can be read by group. Fit the totals, without --by.")
            if data is not None and (missing := [x for x in seen if x not in data]):
                raise InputError(f"it has no counts for {listed(map(quoted, missing))}.")
        total = data and Panel({group: data[group] for group in seen}, data.by).summed()
        totals[name] = dataclasses.replace(stream, data=total)
    return Streams(totals)


def _groups_of(contacts: Any, populations: Any, panel: Panel | None) -> Groups:
    """From the two files. Finer ages are pooled to the panel's, if its names are age bands."""
    if populations is None:
        raise InputError("--contacts needs --populations, a file of each group's people.")
    names = None if panel is None else _members(panel)
    return Groups(populations, contacts, bands=names if names and age_bands(names) else None)


def _total_of(panel: Panel, groups: Groups) -> tuple[Cases, Panel]:
    """The groups' cases together, and apart in the model's order. Other series are left out."""
    for name in groups.names:
        if name in panel.failures:
            raise InputError(f"The group {quoted(name)} could not be read: {panel.failures[name]}")
    missing = [name for name in groups.names if name not in panel]
    unknown = [name for name in _members(panel) if name not in groups.names]
    if missing or unknown:
        raise InputError(
            "The groups of the cases and of the contacts must be the same. "
            + f"The cases lack {listed(map(quoted, missing))}. " * bool(missing)
            + f"The contacts and populations lack {listed(map(quoted, unknown))}. " * bool(unknown)
            + "Rename them, or choose the series with --count-column or --where."
        )
    own = Panel({name: panel[name] for name in groups.names}, panel.by)
    return own.summed(), own


def with_groups(problem: Problem, panel: Panel | None) -> Problem:
    """With each group's share of the first signal, which is their total."""
    if groups := problem.process.model.groups:
        require_few(len(groups.names), MOST_GROUPS, "groups", "Pool some of them.")
    if panel is None:
        return problem
    advice = "Pool some of them, or leave out --contacts to fit each apart."
    require_few(len(panel), MOST_GROUPS_WITH_CASES, "groups with cases of their own", advice)
    if not isinstance(problem.process, Mixed):
        raise InputError(
            "Cases by group are fitted by the varying model, which lets each group's risk differ "
            "from the matrix's. A model with priors takes their total: add --rows sum, or repeat "
            "--count-column."
        )
    total, added = problem.screened[0], []
    for k, (name, cases) in enumerate(panel.items()):
        if any(name == each.signal.name for each in problem.screened):
            raise InputError(f"{quoted(name)} names both a group and a signal. Rename one of them.")
        added.append(
            Screened(GroupSignal.of(total.signal, k, name, cases), total.set_aside, total.complete)
        )
    return Problem(dataclasses.replace(problem.process, by_group=True), [*problem.screened, *added])


def _members(panel: Panel) -> list[str]:
    """The series that are no sum of others. Beside age bands, other columns are no groups."""
    names = [name for name in panel.names if name in panel.parts or name in panel.failures]
    aged = [name for name in names if age_bands([name])]
    return aged if 2 * len(aged) > len(names) else names
