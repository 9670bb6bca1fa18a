"""The one door from what a user passes to `fit`, `backtest` or `Likelihood`, to a problem."""

import os
from dataclasses import replace
from typing import Any

from pdedsa.data import Cases, Measurements, Panel, Records, as_cases
from pdedsa.errors import InputError, option
from pdedsa.inference import options, refusals
from pdedsa.inference.model_kinds import stated_model
from pdedsa.inference.panels.presets import Settings, refuse_settings
from pdedsa.inference.panels.problems import PlaceProblems
from pdedsa.inference.problem import Problem
from pdedsa.inference.window import windowed
from pdedsa.model import Groups
from pdedsa.model.contacts import age_bands
from pdedsa.observation.stream_files import streams_of
from pdedsa.observation.streams import Streams, about
from pdedsa.tables.text import listed, quoted


def problem_of(
    cases: Any,
    model: Any = "varying",
    signals: Any = None,
    start_date: Any = None,
    week_dates: str | None = None,
    diseases: Settings = None,
    **keywords: Any,
) -> Problem | PlaceProblems:
    """One problem, or one for each place. The arguments are those of `fit`."""
    given = options.known(keywords)
    dating = {k: x for k, x in (("start_date", start_date), ("week_dates", week_dates)) if x}
    is_panel = isinstance(cases, Panel)  # groups become their total before any signal joins them
    data = cases if is_panel else _dated(cases, signals, dating)
    panel, by_group = _panel_of(data), None
    if (contacts := given.pop("contacts", None)) is not None:
        model = _with_contacts(stated_model(model), contacts, given.pop("populations", None), panel)
    if panel is not None and (groups := stated_model(model).groups) is not None:
        refusals.refuse_for_groups(given, panel)
        by_group = _by_group(panel, groups)
        data = by_group.summed() if is_panel else _totals(data, groups)
    data = _dated(data, signals, dating) if is_panel else data
    if _panel_of(data) is None:
        refuse_settings(diseases)
        return windowed(Problem.of(data, model, given, by_group), given.get("window"))
    return PlaceProblems.of(data, model, given, diseases)


def _dated(cases: Any, signals: Any, dating: dict[str, Any]) -> Any:
    """As one of our own types, with any further signals."""
    is_read = isinstance(cases, Cases | Records | Panel | Measurements | Streams)
    if is_read and dating:
        raise InputError(f"these data have their dates already: give {min(dating)} to their reader")
    if signals is None and not isinstance(cases, Measurements | Streams):
        if isinstance(cases, str | os.PathLike):
            raise InputError(f"give counts, and not a path: pass pdedsa.read_cases({str(cases)!r})")
        return cases if is_read else as_cases(cases, **dating)
    if isinstance(cases, Records):
        raise InputError("signals go with series by date, and not with records of individuals")
    if isinstance(cases, str | os.PathLike) or (hasattr(cases, "columns") and not is_read):
        return streams_of(cases, signals, **dating)
    return streams_of(cases if is_read or cases is None else as_cases(cases, **dating), signals)


def _panel_of(data: Any) -> Panel | None:
    """The first signal, where the data are of many places or groups."""
    if isinstance(data, Streams):
        return data.series() if data.places else None
    return data if isinstance(data, Panel) else None


def _with_contacts(model: Any, contacts: Any, populations: Any, panel: Panel | None) -> Any:
    """Finer ages are pooled to the panel's, if its names are age bands."""
    if model.groups is not None:
        raise InputError(f"The model states its groups already, so leave out {option('contacts')}.")
    if populations is None:
        raise InputError(
            f"{option('contacts')} needs {option('populations')}, a file of each group's people."
        )
    names = None if panel is None else _members(panel)
    bands = names if names and age_bands(names) else None
    return replace(model, groups=Groups(populations, contacts, bands=bands))


def _by_group(panel: Panel, groups: Groups) -> Panel:
    """The groups' cases in the model's order. Other series are left out."""
    for name in groups.names:
        if name in panel.failures:
            raise InputError(f"The group {quoted(name)} could not be read: {panel.failures[name]}")
    lacking = {
        "cases": [name for name in groups.names if name not in panel],
        "contacts and populations": [x for x in _members(panel) if x not in groups.names],
    }
    if said := [f"The {k} lack {listed(map(quoted, x))}. " for k, x in lacking.items() if x]:
        raise InputError(
            f"The groups of the cases and of the contacts must be the same. {''.join(said)}"
            f"Rename them, or choose the series with {option('count_column')} or {option('where')}."
        )
    return Panel({name: panel[name] for name in groups.names}, panel.by)


def _totals(streams: Streams, groups: Groups) -> Streams:
    """From signals that were read by group, each one's total over the groups that it sees."""
    totals = {}
    for name, stream in streams.items():
        data, seen = stream.data, streams[streams.lineage(name)[-1]].groups or groups.names
        with about(name):
            if data is not None and not isinstance(data, Panel):
                raise InputError(
                    f"only counts can be read by group. Fit the totals, without {option('by')}."
                )
            if data is not None and (missing := [x for x in seen if x not in data]):
                raise InputError(f"it has no counts for {listed(map(quoted, missing))}.")
        total = data and Panel({group: data[group] for group in seen}, data.by).summed()
        totals[name] = replace(stream, data=total)
    return Streams(totals)


def _members(panel: Panel) -> list[str]:
    """The series that are no sum of others. Beside age bands, other columns are no groups."""
    names = [name for name in panel.names if name in panel.parts or name in panel.failures]
    aged = [name for name in names if age_bands([name])]
    return aged if 2 * len(aged) > len(names) else names
