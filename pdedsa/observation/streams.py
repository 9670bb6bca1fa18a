"""What a user states about each signal of one epidemic."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar

from pdedsa.data import Cases, Measurements, Panel, as_cases
from pdedsa.data.signal_kinds import AS_CASES, IN_PEOPLE, KINDS
from pdedsa.data.splits import BETWEEN, BySplit, split_of
from pdedsa.errors import InputError, option, suggestion
from pdedsa.limits import MOST_SIGNALS, require_few, whole_number
from pdedsa.model import Distribution, Duration, LogNormal, as_duration
from pdedsa.model.delays import as_delay, gamma_of
from pdedsa.model.priors import POSITIVE, Domain, number, number_or_prior, refused_as
from pdedsa.model.varying import as_completeness
from pdedsa.notes import Note
from pdedsa.observation.measured_signals import as_series
from pdedsa.tables.days import DateLike

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
DRIFTING = "drifting"
_SHARE = Domain('a share above 0 and at most 1, a prior or "drifting"', 0.0, 1.0, False)
_FACTOR = Domain('a positive number, a prior or "drifting"', 0.0, includes_low=False)

Data = Cases | Measurements
StreamData: TypeAlias = "Data | Mapping[str, Data] | pd.Series"


@dataclass(frozen=True, eq=False, repr=False)
class Stream:
    """One signal of an epidemic: its data, and how infections give rise to them.

    Attributes:
        data: what `read_cases` or `read_measurements` returns, or a pandas Series of counts by
            date. For many places, a mapping from their names to those. Without data the signal is
            projected, from its `share` and `delay`.
        kind: "counts", "rate", "occupancy", "concentration", "positives" or "proportion". By
            default, that of the data.
        delay: in days, from infection or from the events of `of`: a duration whose numbers may be
            priors, the (mean, sd) of a gamma distribution, or 0. For a concentration it is the
            shedding curve. After the first signal, one that is not stated is fitted.
        share: of those infections or events: a number, a prior or "drifting", which is the default
            after the first signal. For a concentration it is the load shed in one infection.
        drifting: True lets a stated share drift from there, and False holds an unknown one still.
        of: the name of a signal of counts whose events this one follows, as beds do admissions.
        stay: how many days a person is counted for: in a bed, or testing positive in a survey.
        population: the people that a survey is drawn from. By default, the fit's.
        weekdays: whether to fit a weekly pattern. By default, for counts and where one is evident.
        noise: the `LogNormal` prior of the sd of the rows' relative noise.
        groups: in a fit of groups, those whose infections it sees. By default, all.
        completeness, drop_last, keep_outliers: as in `Varying`, for this signal.

    >>> Stream(kind="occupancy", of="admissions", stay=(9, 8))
    <Stream of occupancy without data, of='admissions', stay=Gamma(mean=9.0, sd=8.0)>
    """

    data: "StreamData | None" = None
    _: dataclasses.KW_ONLY
    kind: str | None = None
    delay: Duration | Sequence[float | Distribution] | Literal[0] | None = None
    share: float | Distribution | Literal["drifting"] | None = None
    drifting: bool | None = None
    of: str | None = None
    stay: Duration | Sequence[float | Distribution] | None = None
    population: float | None = None
    weekdays: bool | None = None
    noise: LogNormal | None = None
    groups: Sequence[str] | None = None
    completeness: Sequence[float] = ()
    drop_last: int | None = None
    keep_outliers: bool | None = None

    def __post_init__(self) -> None:
        fields = self.__dict__
        fields["data"] = _data(self.data)
        fields["kind"] = _kind(self.kind, self.data)
        for name in ("drifting", "weekdays", "keep_outliers"):
            if not isinstance(fields[name], bool | None):
                raise InputError(f"{name} must be true or false, not {fields[name]!r}.")
        if isinstance(self.share, str) and self.share == DRIFTING:
            if self.drifting is False:
                raise InputError('The share is "drifting", and drifting is false: choose one.')
            fields["share"], fields["drifting"] = None, True
        if self.share is not None:
            domain = _SHARE if (self.kind or "counts") in IN_PEOPLE else _FACTOR
            fields["share"] = number_or_prior("share", self.share, domain)
        if self.delay is not None:
            fields["delay"] = as_delay(_paired(self.delay, "delay")) or 0
        if self.stay is not None:
            fields["stay"] = as_duration(_paired(self.stay, "stay"), "stay")
        if not isinstance(self.of, str | None):
            raise InputError(f"of takes the name of another signal, not {self.of!r}.")
        if not isinstance(self.noise, LogNormal | None):
            raise InputError(f"noise takes a log-normal prior, not {self.noise!r}.")
        if self.population is not None:
            fields["population"] = number("population", self.population, POSITIVE)
        if self.groups is not None:
            groups = (self.groups,) if isinstance(self.groups, str) else self.groups
            if not isinstance(groups, list | tuple) or not groups:
                raise InputError(f"groups takes a list of their names, not {self.groups!r}.")
            fields["groups"] = tuple(map(str, groups))
        if self.drop_last is not None:
            fields["drop_last"] = whole_number("drop_last", self.drop_last, 0)
        fields["completeness"] = as_completeness(self.completeness)

    def __repr__(self) -> str:
        given = [f for f in dataclasses.fields(self)[2:] if getattr(self, f.name) != f.default]
        stated = "".join(f", {f.name}={getattr(self, f.name)!r}" for f in given)
        return f"<Stream of {self.kind or 'counts'}{' without data' * (self.data is None)}{stated}>"


class Streams(Mapping[str, Stream]):
    """The signals of one epidemic by name, as `read_signals` returns them and `fit` takes them.

    The first is the one that `Fit.cases` shows.

    >>> from pdedsa.data import as_cases
    >>> cases, deaths = Stream(as_cases([4, 7, 6, 9], "2021-03-01")), Stream(share=0.01, delay=0)
    >>> Streams({"cases": cases, "deaths": deaths}).known_on("2021-03-03").series().total
    17.0
    """

    def __init__(self, streams: Mapping[str, Stream]) -> None:
        if not streams:
            raise InputError("There are no signals: state one at least.")
        self._streams = {
            name: x if x.kind else dataclasses.replace(x, kind="counts")
            for name, x in streams.items()
        }
        for name in self:
            if not isinstance(name, str) or not name.strip() or set(name) & set("./\\"):
                raise InputError(f"A signal's name is text without a dot or a slash, not {name!r}.")
            with about(name):
                self._check(name)

    def __getitem__(self, name: str) -> Stream:
        return self._streams[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __len__(self) -> int:
        return len(self._streams)

    def __repr__(self) -> str:
        return f"<Streams: {', '.join(f'{name} ({x.kind})' for name, x in self.items())}>"

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was understood in each signal's file."""
        said = ((name, getattr(x.data, "notes", ())) for name, x in self.items())
        return tuple(Note.of(x).reworded(f"For {name}: {x}") for name, notes in said for x in notes)

    @property
    def places(self) -> tuple[str, ...]:
        """The names of the places, where the data are of many."""
        data = next(iter(self.values())).data
        return tuple(data) if isinstance(data, Mapping) else ()

    def series(self, name: str | None = None) -> Any:
        """A signal's data, by default the first's, as `Cases`; or as a `Panel` for many places."""
        if name is not None and name not in self:
            raise InputError(f"There is no signal {name!r}. {suggestion(name, self)}")
        data = self[name or next(iter(self))].data
        if data is None:
            raise InputError(f"The signal {name!r} has no data.")
        if isinstance(data, Mapping) and not isinstance(data, Panel):
            series, split = {name: _series(each) for name, each in data.items()}, split_of(data)
            return Panel(series, BETWEEN.join(split.columns) or "location", split=split)
        return _series(data)

    def at(self, place: str) -> "Streams":
        """Those of one place. A signal that it lacks is projected if it can be, or left out."""

        def own(data: Any) -> Any:
            if isinstance(data, Mapping) and place not in data:
                raise InputError(f"there is no place {place!r}. {suggestion(place, data)}")
            return data[place] if isinstance(data, Mapping) else data

        return self._changed(own)

    def of_disease(self, disease: str) -> "Streams":
        """Those of one disease, by place. A signal that it lacks is as in `at`."""

        def own(data: Any) -> Any:
            if (split := split_of(data)).disease is None:
                return data
            names = split.by_disease(data).get(disease)
            if not names:
                raise InputError(f"it has no data on {disease!r}.")
            if isinstance(data, Panel):
                return data.diseases[disease]
            return {place: data[name] for place, name in names.items()}

        return self._changed(own)

    def known_on(self, date: DateLike) -> "Streams":
        """As they stood at the end of that day. One that had not begun is as in `at`."""
        return self._changed(lambda data: _each(data, lambda x: x.known_on(date)))

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> "Streams":
        """The rows dated from `start` to `end`, both included. None leaves an end open."""
        return self._changed(lambda data: _each(data, lambda x: x.between(start, end)))

    def _changed(self, change: Callable[[Any], Any]) -> "Streams":
        changed: dict[str, Stream] = {}
        for name, stream in self.items():
            try:
                with about(name):
                    data = None if stream.data is None else change(stream.data)
            except InputError:
                if name in self.lineage(next(iter(self))):
                    raise
                data = None
            changed[name] = dataclasses.replace(stream, data=data)

        def stands(name: str) -> bool:
            own, *before = (changed[x] for x in self.lineage(name))
            if own.data is not None:
                return all(x.data is not None for x in before)
            return all(x.data is not None or _is_projectable(x) for x in (own, *before))

        return Streams({name: x for name, x in changed.items() if stands(name)})

    def lineage(self, name: str) -> list[str]:
        """That name, the name of the signal that it is `of`, and so on."""
        names = [name]
        while (before := self[names[-1]].of) is not None:
            if before not in self:
                raise InputError(f"of names no signal: {before!r}. {suggestion(before, self)}")
            if before in names:
                raise InputError("of leads round in a circle.")
            names.append(before)
        return names

    def _check(self, name: str) -> None:
        stream, kind, first = self[name], self[name].kind, next(iter(self.values()))
        self.lineage(name)
        if first.data is None:
            raise InputError("it is the first, so it needs data.")
        if stream.data is None and not _is_projectable(stream):
            raise InputError(
                "it has no data (no column or file), so it is projected. That needs its share, as "
                "a number or a prior, and its delay."
            )
        is_many = isinstance(first.data, Mapping)
        if stream.data is not None and isinstance(stream.data, Mapping) != is_many:
            raise InputError("either every signal has data for many places, or none has.")
        if stream.of is not None:
            if self[stream.of].kind != "counts":
                raise InputError(f"of must name counts, and {stream.of!r} is not.")
            if stream.data is not None and self[stream.of].data is None:
                raise InputError(
                    f"it has data, and {stream.of!r} has none. Leave out `of`, and state its own "
                    "share and delay from infection."
                )
            if stream.groups is not None:
                raise InputError(f"it sees the groups that {stream.of!r} does: leave out groups.")
        if kind == "occupancy" and stream.stay is None:
            raise InputError("occupancy needs stay, the length of a stay in days.")
        for key in ("stay", "population", "completeness"):
            kinds = [name for name, each in KINDS.items() if key in each.takes]
            if getattr(stream, key) and kind not in kinds:
                raise InputError(f"{key} goes with the kind {' or '.join(kinds)}, and not {kind}.")


def require_few_signals(with_data: int) -> None:
    apart = f"Those of different places are fitted apart, with {option('by')}."
    require_few(with_data, MOST_SIGNALS, "signals with data", f"Add some of them up. {apart}")


def about(name: str) -> AbstractContextManager[None]:
    """Names the signal in any `InputError`."""
    return refused_as(f"The signal {name!r}")


def _is_projectable(stream: Stream) -> bool:
    if stream.of is not None:
        return stream.share is not None or stream.kind == "occupancy"
    return stream.share is not None and stream.delay is not None


def _each(data: Any, change: Callable[[Any], Any]) -> Any:
    if not isinstance(data, dict):
        return change(data)
    changed, failure = {}, None
    for place, each in data.items():
        try:
            changed[place] = change(each)
        except InputError as error:
            failure = error
    if failure and not changed:
        raise failure
    return BySplit(changed, split_of(data))


def _series(data: Any) -> Any:
    return as_series(data) if isinstance(data, Measurements) else data


def _data(data: Any) -> Any:
    if data is None or isinstance(data, Data | Panel):
        return data
    if isinstance(data, Mapping) and data:
        return BySplit({str(place): _data(each) for place, each in data.items()}, split_of(data))
    index = getattr(data, "index", None)
    if not hasattr(data, "iloc") or (data.ndim == 1 and index.dtype.kind in "iuf"):  # type: ignore[union-attr]
        raise InputError(
            "A signal's data need dates: give what read_cases or read_measurements returns, or "
            f"a pandas Series by date, and not this {type(data).__name__}."
        )
    return as_cases(data)


def _kind(kind: Any, data: Any) -> str | None:
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise InputError(f"There is no kind {kind!r}. {suggestion(kind, KINDS)}")
    for each in () if data is None else data.values() if isinstance(data, dict) else (data,):
        own = _own_kind(each, kind)
        if kind not in (None, own):
            reader = "read_cases(...)" if kind in AS_CASES else f"read_measurements(..., {kind!r})"
            raise InputError(f"The kind is {kind}, and the data are {own}: use {reader}.")
        kind = own
    return kind


def _own_kind(data: Data | Panel, stated: str | None) -> str:
    if isinstance(data, Measurements):
        return data.kind
    return stated if stated in AS_CASES else kind_of_cases(data)


def kind_of_cases(data: Cases | Panel) -> str:
    """Rates, shares and percentages have no number of people that says how far to trust them."""
    each = data.values() if isinstance(data, Panel) else (data,)
    return "counts" if any(x.unit.kind in ("people", "daily mean") for x in each) else "rate"


def as_signals(data: T) -> T | Streams:
    """Plain counts as they are, and rates as the one signal of their fit."""
    if isinstance(data, Cases | Panel) and kind_of_cases(data) != "counts":
        return Streams({"cases": Stream(data)})
    return data


def _paired(value: Any, name: str) -> Any:
    if not isinstance(value, tuple | list):
        return value
    if len(value) != 2:
        raise InputError(f"{name} takes (mean, sd) in days, or a duration, not {value!r}.")
    return gamma_of(name, *value)
