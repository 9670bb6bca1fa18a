"""Public holidays: those of a country, or a user's own dates."""

import collections
import datetime as dt
import difflib
import functools
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Dates
from pdedsa.data.series import PlainData
from pdedsa.errors import InputError, option
from pdedsa.tables import frames, names, reader, roles
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import parse_dates
from pdedsa.tables.days import DateLike, as_date, as_day
from pdedsa.tables.keys import KeyedFile, names_a_file
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import fold, listed
from pdedsa.tables.wanted import DatedRows

_CODE = re.compile(r"([A-Za-z]{2,3})(?:[-_](.+))?")
_MOST_A_YEAR = 40  # days of one name: more are a weekly day of rest, which a calendar may list
_YEAR, _MOST_PARTS = (
    2023,
    0.6,
)  # in which a country's parts are compared, and the share that is most
_LIST = reader.TableKind("read_holidays")

HolidaysLike: TypeAlias = "Holidays | TableLike | Iterable[DateLike]"


@dataclass(frozen=True, eq=False, repr=False)
class Holidays(PlainData):
    """Days on which reporting is unlike that weekday's. `read_holidays` makes one.

    Attributes:
        name: the code, like "US-OH", or the file's name.
        dates: a user's own dates, in order; None for a code, which covers every year.
        notes: sentences on how a table of them was read.

    >>> import pdedsa
    >>> pdedsa.read_holidays("DE").on(["2021-12-24", "2021-12-25"]).tolist()
    [False, True]
    """

    name: str
    dates: Dates | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.dates is not None:
            vars(self)["dates"] = np.unique(np.asarray(self.dates, "datetime64[D]"))

    def __repr__(self) -> str:
        own = "" if self.dates is None else f": {len(self.dates):,} dates"
        return f"<Holidays {self.name!r}{own}>"

    @property
    def last(self) -> dt.date | None:
        """The last of a user's own dates, after which none is known; None for a code."""
        return None if self.dates is None or not len(self.dates) else self.dates[-1].item()

    def between(self, first: DateLike, last: DateLike) -> Dates:
        """The holidays from `first` to `last`, both included, in order."""
        low, high = as_day(first, "first"), as_day(last, "last")
        dates = self.dates
        if dates is None:
            years = range(as_date(low, "first").year, as_date(high, "last").year + 1)
            days = [day for year in years for day in _of_year(self.name, year)]
            dates = np.unique(np.array(days, "datetime64[D]"))
        return dates[(dates >= low) & (dates <= high)]

    def on(self, dates: ArrayLike) -> Bools:
        """For each date, whether it is a holiday."""
        days = np.asarray(dates, "datetime64[D]")
        if not days.size:
            return np.zeros(days.shape, bool)
        return np.isin(days, self.between(days.min(), days.max()))

    def uncovered(self, dates: Dates) -> list[str]:
        """A warning on the years of these dates in which a code's calendar lists nothing."""
        span = range(dates.min().item().year, dates.max().item().year + 1)
        years = [year for year in span if self.dates is None and not _of_year(self.name, year)]
        said = (
            f"The calendar {self.name} has no holiday in {listed(years)}, so none is allowed for "
            f"then. If there were some, give {option('holidays')} a file of their dates."
        )
        return [said] * bool(years)

    def known_on(self, date: DateLike) -> "Holidays":
        """The same holidays, since a calendar is known ahead."""
        return self


def read_holidays(source: HolidaysLike, *, date_format: str | None = None) -> Holidays:
    """The public holidays of a place, from the `holidays` package, or a user's own.

    Args:
        source: an ISO code like "US", "US-OH" or "DE"; a file or a frame with a column of dates;
            or the dates themselves. A table with a yes/no column named holiday lists all days.
        date_format: as for `read_cases`.

    Returns:
        The holidays. A code gives them for any year, days observed in lieu included.

    >>> read_holidays("US-OH").between("2021-11-20", "2021-12-31").astype(str).tolist()
    ['2021-11-25', '2021-12-24', '2021-12-25', '2021-12-31']
    """
    if isinstance(source, Holidays):
        return source
    if isinstance(source, dict) and names_a_file(source):
        source = KeyedFile.of(source)
    if isinstance(source, str) and not os.path.isfile(source) and not re.search(r"[./\\]", source):
        return Holidays(_known_code(source.strip()))
    if isinstance(source, str | os.PathLike) or frames.is_frame(source):
        name = os.path.basename(source) if isinstance(source, str | os.PathLike) else "own dates"
        return Holidays(
            name, *reader.read(_LIST, source, _listed_dates, {"date_format": date_format})
        )
    if not isinstance(source, Iterable):
        raise InputError(
            f"{option('holidays')} takes a code like US, a file or dates, not {source!r}"
        )
    own: list[Any] = list(source)
    if date_format is not None and all(isinstance(day, str) for day in own):
        column = Column.of("holidays", own, np.arange(len(own)) + 1)
        return Holidays("own dates", parse_dates(column, date_format=date_format).checked())
    days = [as_day(day, "each holiday") for day in own]
    return Holidays("own dates", np.array(days, "datetime64[D]"))


def _listed_dates(source: DatedRows) -> tuple[Dates, tuple[str, ...]]:
    days = source.dates.checked(source.rows)
    kept, flags = ~np.isnat(days), []
    for column in source.table.columns:
        if column.says(names.HOLIDAY) and column.answers is not None:
            kept &= column.answers[source.rows] == 1
            flags.append(column)
    notes = roles.account(source, {"which are holidays": flags}, [roles.SITE])
    return days[kept], source.screen(None)([*source.notes, *notes])


def _known_code(code: str) -> str:
    """The code as the package spells it."""
    import holidays

    match = _CODE.fullmatch(code)
    try:
        calendar = holidays.country_holidays(match[1].upper() if match else "")
    except NotImplementedError:
        by_name = {name.replace("_", " "): x[1] for name, x in holidays.registry.COUNTRIES.items()}
        near = difflib.get_close_matches(code.casefold(), by_name, n=1)
        hint = f" Did you mean {by_name[near[0]]} ({near[0].title()})?" if near else ""
        raise InputError(
            f"{option('holidays', code)} is neither a file nor a known country: give an ISO code "
            f"like US, US-OH or DE, or a file of dates.{hint}"
        ) from None
    if not match or match[2] is None:
        return _whole_country(str(calendar.country), calendar.subdivisions)
    spelled = {fold(part): part for part in calendar.subdivisions}
    spelled |= {fold(alias): part for alias, part in calendar.subdivisions_aliases.items()}
    if fold(match[2]) not in spelled:
        parts = f"one of {listed(calendar.subdivisions, 70)}" if spelled else "no part"
        raise InputError(
            f"{option('holidays', code)}: {calendar.country} has no part {match[2]!r}. It takes "
            + parts
        )
    return f"{calendar.country}-{spelled[fold(match[2])]}"


def _whole_country(code: str, parts: Sequence[str]) -> str:
    """The code, unless the country's own calendar lacks a day that most of its parts keep."""
    kept = collections.Counter(day for part in parts for day in _of_year(f"{code}-{part}", _YEAR))
    lacking = [day for day in kept.keys() - {*_of_year(code, _YEAR)} if day.weekday() < 5]
    if missed := sorted(day for day in lacking if kept[day] > _MOST_PARTS * len(parts)):
        raise InputError(
            f"{option('holidays', code)} would miss days that most of the country keeps, such as "
            f"{missed[0]}. Name the part, like {code}-{parts[0]}: there are {listed(parts, 70)}"
        )
    return code


@functools.cache
def _of_year(code: str, year: int) -> tuple[dt.date, ...]:
    import holidays

    country, _, part = code.partition("-")
    try:
        calendar = holidays.country_holidays(country, subdiv=part or None, years=year)
    except NotImplementedError:
        raise InputError(f"the holidays package has no calendar {code!r}") from None
    days_of = collections.Counter(calendar.values())
    return tuple(day for day, name in calendar.items() if days_of[name] <= _MOST_A_YEAR)
