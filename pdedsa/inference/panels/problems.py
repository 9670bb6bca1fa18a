"""A problem for each place, with its own population, its doses, and its rows of tables."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Doses, Panel, read_doses
from pdedsa.data.doses import part_of
from pdedsa.data.many import attempt
from pdedsa.data.place_tables import for_places, other_populations, populations_of, titles_of
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.inference import options, refusals
from pdedsa.inference.model_kinds import stated_model, surveillance_in
from pdedsa.inference.options import OPTIONS
from pdedsa.inference.panels.presets import Settings, settings_by_disease
from pdedsa.inference.problem import Problem
from pdedsa.model import InitialSusceptible
from pdedsa.model.contacts import age_bands
from pdedsa.observation.streams import Streams, as_signals
from pdedsa.tables.ages import AgeGroup, age_label
from pdedsa.tables.keys import prefixed
from pdedsa.tables.privacy import reason
from pdedsa.tables.text import counted, is_total, listed, quoted

SAME = 0.02  # the share by which a whole's population may differ from the sum of its parts'
_DOSES = "vaccinations"
_OF_ONE_PLACE = ("population", "reported_share", _DOSES, "efficacy")  # a pool's R needs none
_WHOSE = (
    "A row 'Total' in that file says to how many people they went. Or give the doses a column of "
    "places."
)

Populations = PathLike | Mapping[str, float] | None


@dataclass(eq=False)
class PlaceProblems:
    """Places that are fitted apart. All their files have been read.

    Attributes:
        series: the first signal of each place, and `streams` all the signals if there are several.
        problems: of each place that can be fitted. For the others, `refused` says why not.
        borrow, window: as they were asked for.
    """

    series: Panel
    streams: Streams | None
    borrow: bool | None
    window: int | str | None
    populations: dict[str, float]
    problems: dict[str, Problem] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _shared: dict[str, Any] = field(default_factory=dict)  # the keywords that all places have
    _diseases: dict[str, "PlaceProblems"] = field(default_factory=dict)  # each one's, by place

    @classmethod
    def of(
        cls, data: Panel | Streams, model: Any, given: Mapping[str, Any], own: Settings = None
    ) -> Self:
        """A fault of the options is raised, and is not every place's failure.

        `own` are the keywords of single diseases, which replace those that are `given` for all.
        """
        data = as_signals(data)
        streams, series = (data, data.series()) if isinstance(data, Streams) else (None, data)
        settings, notes = settings_by_disease(series, given, own)
        if not settings:
            return cls._of_places(data, model, given)
        found = cls(series, streams, given.get("borrow"), given.get("window"), {}, notes=notes)
        titles: dict[str, str] = {}
        for disease, names in series.split.by_disease(series.names).items():
            if disease not in settings:
                continue
            some = series.diseases[disease] if streams is None else streams.of_disease(disease)
            try:
                part = found._diseases[disease] = cls._of_places(some, model, settings[disease])
            except InputError as error:
                raise prefixed(f"For {quoted(disease)}: ", error) from None
            found.problems |= {names[k]: x for k, x in part.problems.items()}
            found.refused |= {names[k]: x for k, x in part.refused.items()}
            found.populations |= {names[k]: x for k, x in part.populations.items()}
            found.notes += [note for note in part.notes if note not in found.notes]
            titles |= part.series.titles
        titles = {**series.split.titled(titles), **series.titles}
        found.series = dataclasses.replace(series, titles=titles)
        return found

    @classmethod
    def _of_places(cls, data: Panel | Streams, model: Any, given: Mapping[str, Any]) -> Self:
        streams, series = (data, data.series()) if isinstance(data, Streams) else (None, data)
        shared, stated = dict(given), stated_model(model)
        borrow, window, people = (shared.pop(x, None) for x in ("borrow", "window", "populations"))
        has_one = "population" in given or surveillance_in(stated).population is not None
        if titles := titles_of(series.names, people):
            series = dataclasses.replace(series, titles={**titles, **series.titles})
        notes: list[str] = []
        sizes = _populations(series, people, has_one, notes)
        found = cls(series, streams, borrow, window, sizes, notes=notes)
        if _DOSES not in given and isinstance(x := getattr(stated.vaccination, "uptake", 0), Doses):
            shared[_DOSES] = x
        own = found._own_keywords(shared, stated, people)
        is_named = isinstance(model, str) and model in ("varying", "paper")
        # Each is read once for all places, but for what a place's `call` can show as it was typed.
        sources = (k for k, x in shared.items() if not isinstance(x, tuple | list))
        read = options.read({k: shared[k] for k in sources if OPTIONS[k].metavar != "DATE"})
        found._shared = {"model": model if is_named else stated} | shared | read
        for name in sorted(own, key=lambda name: -len(own[name])):  # the fullest has every option
            cases = series[name] if streams is None else attempt(streams.at, name)
            if isinstance(cases, str):
                found.refused.setdefault(name, cases)
            elif name not in found.refused:
                found._add(name, cases, own[name])
        if not found.problems:
            raise InputError(f"No place can be fitted. {next(iter(found.refused.values()))}")
        found.populations = {x: found.populations[x] for x in series if x in found.populations}
        if borrow:
            refusals.refuse_borrowing(found.fullest)
        return found

    @property
    def fullest(self) -> Problem:
        """That of a place which has every option that any has."""
        return next(iter(self.problems.values()))

    def of_disease(self, disease: str) -> "PlaceProblems":
        """Those of one of `Panel.diseases`, by place."""
        return self._diseases.get(disease, self)

    def like(self, name: str) -> Problem:
        """One that states the disease and the reporting of that series, even if it was refused."""
        return self.of_disease(self.series.split.disease_of(name)).fullest

    def pooled(self, cases: Cases) -> Problem:
        """For the counts of several places together."""
        shared = {name: x for name, x in self._shared.items() if name not in _OF_ONE_PLACE}
        if not isinstance(model := shared["model"], str):
            shared["model"] = dataclasses.replace(model, population=None, vaccination=None)
        return _problem(cases, **shared)

    def _add(self, name: str, data: Cases | Streams, own: dict[str, Any]) -> None:
        try:
            self.problems[name] = _problem(data, **self._shared | own)
        except InputError as error:
            if not self.problems:
                raise
            self.refused[name] = reason(error)

    def _own_keywords(
        self, shared: dict[str, Any], model: Any, people: Populations
    ) -> dict[str, dict[str, Any]]:
        """For each place. A table that has places is taken out of `shared`."""
        series, sizes = self.series, self.populations
        own = {name: {"population": sizes[name]} if name in sizes else {} for name in series}
        if sizes and (missing := [name for name in series if name not in sizes]):
            said = f"{counted(len(missing), 'place')} got no population: {listed(missing)}."
            self.notes.append(said)
        for key in sorted(name for name in shared if OPTIONS[name].table):
            if key == _DOSES:
                shared[key] = _doses(shared[key], people, model, self, own)
            else:
                shared[key] = for_places(OPTIONS[key].table, shared[key], series)
            if not isinstance(shared[key], dict):
                continue
            tables = shared.pop(key)
            for name in series:
                if name in tables:
                    own[name][key] = tables[name]
                else:
                    whose = "some of its parts" if name == series.total else "it"
                    why = f"The table of {option(key)} has no rows for {whose}."
                    self.refused.setdefault(name, why)
        return own


def _problem(data: Cases | Streams, model: Any, **keywords: Any) -> Problem:
    return Problem.of(data, model, options.known(keywords))


def _populations(
    series: Panel, given: Populations, has_one: bool, notes: list[str]
) -> dict[str, float]:
    """Also of places that could not be read. A total's is its parts' sum, where it is not given."""
    if has_one and given is not None:
        raise InputError(f"give {option('population')} or {option('populations')}, not both")
    if has_one and len(series.names) > 1:
        raise InputError(
            f"One population can't stand for {len(series.names):,} places. Leave it out, and give "
            f"{option('populations')}, with each place's name and its own."
        )
    sizes = {} if given is None else populations_of(series.names, given, notes=notes)
    if series.total is not None and sizes.keys() >= set(series.parts):
        sizes.setdefault(series.total, sum(sizes.get(name, 0) for name in _parts(series)))
    return sizes


def _parts(series: Panel) -> list[str]:
    return [*series.parts, *series.failures]


def _doses(
    given: Any, populations: Populations, model: Any, found: PlaceProblems, own: dict[str, Any]
) -> Doses | dict[str, Doses]:
    """Each place's own. A census in the model is scaled to each place, and so gives only ages."""
    series, sizes = found.series, found.populations
    census = getattr(model.initial_susceptible, "counts", None)
    are_codes = all(name.isdecimal() for name in series.parts)
    bands = None if are_codes or len(series.parts) < 2 else age_bands(series.parts)
    if bands and not isinstance(given, Doses):
        given = read_doses(given)
    doses: Doses | dict[str, Doses] = for_places(read_doses, given, series)
    by_age = bands and isinstance(doses, Doses) and len(doses.groups) > 1
    if isinstance(doses, Doses) and (len(series.names) == 1 or (census and not (sizes or by_age))):
        return doses  # with a census alone, every place has its rate of vaccination
    if not sizes:
        raise InputError(f"The doses need each place's population: give {option('populations')}.")
    flag = option("populations")
    counted_people = sum(people for _, people in census or ())
    for name in series:
        if name not in sizes:
            found.refused[name] = f"Its doses need its population, which {flag} lacks."
        elif census:
            scale = sizes[name] / counted_people
            ages = {"0+": sizes[name]} if by_age else {k: x * scale for k, x in census}
            people = InitialSusceptible(ages)
            own[name]["model"] = dataclasses.replace(model, initial_susceptible=people)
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
            f"The doses are shared out by population, and {option('populations')} lacks "
            f"{listed(missing)}. Add what it lacks. {_WHOSE}"
        )
    if unknown := [name for name, size in others.items() if abs(size / people - 1) > SAME]:
        raise InputError(
            f"{option('populations')} also has {listed(unknown)}, so it is not clear whose the "
            f"doses are. {_WHOSE}"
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
