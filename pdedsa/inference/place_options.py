"""What each place of a panel has of its own: its population, its doses, and its rows of tables."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Doses, Panel, read_doses
from pdedsa.data.doses import part_of
from pdedsa.data.place_tables import BY_PLACE, DOSES, for_places
from pdedsa.data.populations import other_populations, populations_of
from pdedsa.errors import InputError
from pdedsa.files import PathLike
from pdedsa.inference.plan import stated_model
from pdedsa.model import InitialSusceptible
from pdedsa.model.contacts import age_bands
from pdedsa.tables.ages import AgeGroup, age_label
from pdedsa.tables.text import counted, is_total, listed

SAME = 0.02  # the share by which a whole's population may differ from the sum of its parts'
_WHOSE = (
    "A row 'Total' in that file says to how many people they went. Or give the doses a column of "
    "places."
)

Populations = PathLike | Mapping[str, float] | None


class PlaceOptions(NamedTuple):
    """The keywords of `fit` that all places have, and those that each has beside or instead."""

    shared: dict[str, Any]
    own: dict[str, dict[str, Any]]
    populations: dict[str, float]
    refused: dict[str, str]  # why a place can't be fitted
    notes: list[str]

    def of(self, name: str) -> dict[str, Any]:
        return self.shared | self.own[name]

    @property
    def fullest(self) -> dict[str, Any]:
        """Those of a place that has every keyword which any has."""
        fitted = (name for name in self.own if name not in self.refused)
        return self.of(max(fitted, key=lambda name: len(self.own[name])))


def place_options(
    series: Panel, populations: Populations, given: Mapping[str, Any]
) -> PlaceOptions:
    """From the keywords that were `given` for all, among them any model."""
    model: Any = stated_model(given.get("model", "varying"))
    has_one = "population" in given or getattr(model, "population", None) is not None
    sizes = _populations(series, populations, has_one)
    own: dict[str, dict[str, Any]] = {name: {} for name in series}
    found = PlaceOptions(dict(given), own, sizes, {}, [])
    for name in sizes.keys() & own.keys():
        own[name]["population"] = sizes[name]
    if sizes and (missing := [name for name in series if name not in sizes]):
        found.notes.append(
            f"{counted(len(missing), 'place')} got no population: {listed(missing)}."
        )
    if DOSES not in given and isinstance(uptake := getattr(model.vaccination, "uptake", 0), Doses):
        found.shared[DOSES] = uptake
    for key in sorted(found.shared.keys() & BY_PLACE):
        table = found.shared.pop(key)
        if key == DOSES:
            table = _doses(table, series, populations, model, found)
        else:
            table = for_places(key, table, series)
        if not isinstance(table, dict):
            found.shared[key] = table
            continue
        for name in series:
            if name in table:
                own[name][key] = table[name]
            else:
                whose = "some of its parts" if name == series.total else "it"
                found.refused.setdefault(name, f"The table of --{key} has no rows for {whose}.")
    if len(found.refused) == len(series):
        raise InputError(f"No place can be fitted. {next(iter(found.refused.values()))}")
    return found._replace(populations={name: sizes[name] for name in series if name in sizes})


def _populations(series: Panel, given: Populations, has_one: bool) -> dict[str, float]:
    """Also of places that could not be read. A total's is its parts' sum, where it is not given."""
    if has_one and given is not None:
        raise InputError("give --population or --populations, not both")
    if has_one and len(series.names) > 1:
        raise InputError(
            f"One population can't stand for {len(series.names):,} places. Leave it out, and give "
            "--populations, with each place's name and its own."
        )
    sizes = {} if given is None else populations_of(series.names, given)
    if series.total is not None and sizes.keys() >= set(series.parts):
        sizes.setdefault(series.total, sum(sizes.get(name, 0) for name in _parts(series)))
    return sizes


def _parts(series: Panel) -> list[str]:
    return [*series.parts, *series.failures]


def _doses(
    given: Any, series: Panel, populations: Populations, model: Any, found: PlaceOptions
) -> Doses | dict[str, Doses]:
    """Each place's own. A census in the model is scaled to each place, and so gives only ages."""
    sizes, census = found.populations, getattr(model.initial_susceptible, "counts", None)
    are_codes = all(name.isdecimal() for name in series.parts)
    bands = None if are_codes or len(series.parts) < 2 else age_bands(series.parts)
    if bands and not isinstance(given, Doses):
        given = read_doses(given)
    doses: Doses | dict[str, Doses] = for_places(DOSES, given, series)
    by_age = bands and isinstance(doses, Doses) and len(doses.groups) > 1
    if isinstance(doses, Doses) and (len(series.names) == 1 or (census and not (sizes or by_age))):
        return doses  # with a census alone, every place has its rate of vaccination
    if not sizes:
        raise InputError("The doses need each place's population: give --populations.")
    counted_people = sum(people for _, people in census or ())
    for name in series:
        if name not in sizes:
            found.refused[name] = "Its doses need its population, which --populations lacks."
        elif census:
            scale = sizes[name] / counted_people
            ages = {"0+": sizes[name]} if by_age else {k: x * scale for k, x in census}
            own = dataclasses.replace(model, initial_susceptible=InitialSusceptible(ages))
            found.own[name]["model"] = own
    if not isinstance(doses, Doses):
        return doses
    if by_age:
        assert bands is not None
        return _by_age(doses, dict(zip(series.parts, bands, strict=True)), series.total, sizes)
    whole = _whole(series, populations, sizes, counted_people)
    found.notes.append(
        f"The doses are taken to be those of all {whole:,.0f} people, and are shared out by "
        f"population. For each place's own, give them a column {series.by!r}."
    )
    said = "They are those of {:,.0f} people, and are shared out by population: {:.3g}% are here."
    shares = {name: sizes[name] / whole for name in series if name in sizes}
    return {name: part_of(doses, x, said.format(whole, 100 * x)) for name, x in shares.items()}


def _whole(series: Panel, given: Populations, sizes: Mapping[str, float], census: float) -> float:
    """The people to whom one series of doses went: the total, a census, or all of the places."""
    if series.total in sizes:
        return max(sizes[str(series.total)], census)
    assert given is not None
    others = other_populations(series.names, given)
    people = sum(sizes.get(name, 0) for name in _parts(series))
    if (stated := max([census, *(x for name, x in others.items() if is_total(name))])) >= people:
        return stated
    if missing := [name for name in _parts(series) if name not in sizes]:
        raise InputError(
            f"The doses are shared out by population, and --populations lacks {listed(missing)}. "
            f"Add what it lacks. {_WHOSE}"
        )
    if unknown := [name for name, size in others.items() if abs(size / people - 1) > SAME]:
        raise InputError(
            f"--populations also has {listed(unknown)}, so it is not clear whose the doses are. "
            + _WHOSE
        )
    return people


def _by_age(
    doses: Doses, bands: Mapping[str, AgeGroup], total: str | None, sizes: Mapping[str, float]
) -> dict[str, Doses]:
    """Where the series are age bands, each gets the doses of its own ages."""
    shares: dict[str, Floats] = {name: np.zeros(len(doses.groups)) for name in bands}
    for k, (low, high) in enumerate(doses.groups):
        meeting = {name: x for name, x in bands.items() if x[0] < high and low < x[1]}
        lows, highs = (sorted(x[end] for x in meeting.values()) for end in (0, 1))
        if len(meeting) == 1 and lows[0] <= low and high <= highs[0]:
            shares[next(iter(meeting))][k] = 1
        elif [*lows, high] == [low, *highs] and meeting.keys() <= sizes.keys():
            for name in meeting:
                shares[name][k] = sizes[name] / math.fsum(sizes[x] for x in meeting)
        elif meeting:
            raise InputError(
                f"The doses of ages {age_label((low, high))} can't be shared out among "
                f"{listed(meeting)}. Give them by the ages of the cases, each with its population."
            )
    if total is not None:
        shares[total] = np.sum([*shares.values()], axis=0)
    said = "Only those of its own ages are used. A wider age group's are shared out by population."
    return {name: part_of(doses, x, said) for name, x in shares.items() if x.any()}
