"""The ways to write one date, and the day that each gives."""

import datetime as dt
import re
from typing import NamedTuple

from pdedsa.tables.text import fold, words

_MONTH_NAMES = (
    "january januar janvier gennaio enero janeiro januari",
    "february februar fevrier febbraio febrero fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril aprile abril",
    "may mai maggio mayo maio mei",
    "june juni juin giugno junio junho",
    "july juli juillet luglio julio julho",
    "august aout agosto augustus",
    "september septembre settembre septiembre setembro",
    "october oktober octobre ottobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre dicembre diciembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|er|de|of")
_TIME = re.compile(
    r"(?:(?:t|,? |:| at )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"|(?<=\d) \d\d\.\d\d\.\d\d(?:[.,]\d+)?)(?: ?[ap]\.?m\.?)?"  # with points, as Oracle writes it
    r"(?: ?[a-z]{1,4})?(?: ?[+-]\d\d(?::?\d\d)?)?(?= \d{4}$|$)"
)
_UNTIL = re.compile(r" (?:to|[-–/]) |(?<=-\d\d)/(?=\d{4}-)")
# A weekday, or the X that R puts before a header.
_PREFIX = re.compile(r"^(?:[a-z]{2,9}\.?,? |x)(?=\d+[-/.]\d+[-/.]\d+$)")
_YEAR_FIRST = re.compile(r"(\d{3,5})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[.日일z]?", re.A)
_COMPACT = re.compile(r"((?:18|19|20)\d\d)([01]\d)([0-3]\d)(?:t\d{4,6}z?)?", re.A)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{2,5})\.?", re.A)
_WEEK = re.compile(r"(\d{4})[-/_ ]?(?:w|ew|kw|wk|week) ?(\d\d?)(?:-([1-7]))?", re.A)
_WEEK_FIRST = re.compile(r"(?:w|ew|kw|wk|week) ?(\d\d?)[-/, ]+(\d{4})", re.A)
_BARE_WEEK = re.compile(r"((?:18|19|20)\d\d)(?:[-/_ ](\d\d?)|(\d\d))", re.A)

FIRST_YEAR, LAST_YEAR = 1500, 2200
CENTURY_PIVOT = 69  # two-digit years from here on are 19xx, as in POSIX


class Spelling(NamedTuple):
    """The three numbers of a date, and what they are.

    `form` is "ymd", "week" (year, week, and the weekday or 0), or "open": numbers as written,
    whose order the other dates must settle.
    """

    form: str
    first: int
    second: int
    third: int


def spell(cell: str, *, bare_weeks: bool = False) -> Spelling | None:
    """The numbers of a cell that is shaped like a date. With `bare_weeks`, 2020-12 is a week."""
    if len(cell) < len("1/1/20") or len(text := fold(cell)) > 60:
        return None
    first, *last = _UNTIL.split(text, 1)
    if last and (start := spell(first)) and spell(last[0]):
        return start
    text = _PREFIX.sub("", _TIME.sub("", text))
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return Spelling("ymd", *map(int, match.groups()))
    if match := _YEAR_LAST.fullmatch(text):
        return Spelling("open", *map(int, match.groups()))
    if match := _WEEK.fullmatch(text):
        return Spelling("week", int(match[1]), int(match[2]), int(match[3] or 0))
    if match := _WEEK_FIRST.fullmatch(text):
        return Spelling("week", int(match[2]), int(match[1]), 0)
    if bare_weeks and (match := _BARE_WEEK.fullmatch(text)):
        return Spelling("week", int(match[1]), int(match[2] or match[3]), 0)
    return _with_month_name(text)


def _with_month_name(text: str) -> Spelling | None:
    parts = [word for word in words(text) if not _FILLER.fullmatch(word)]
    numbers = [word for word in parts if word.isdecimal() and len(word) <= 5]
    months = [MONTHS[word] for word in parts if word in MONTHS]
    if len(parts) != 3 or len(numbers) != 2 or not months:
        return None
    day, year = numbers[::-1] if len(numbers[0]) > 2 else numbers
    return Spelling("ymd", full_year(int(year)), months[0], int(day))


def full_year(year: int) -> int:
    """The year that two digits stand for."""
    return year if year >= 100 else year + (1900 if year >= CENTURY_PIVOT else 2000)


def calendar_day(year: int, month: int, day: int) -> dt.date | None:
    """The date, or None if there is none such."""
    try:
        return dt.date(year, month, day) if FIRST_YEAR <= year <= LAST_YEAR else None
    except (ValueError, OverflowError):
        return None


def week_start(year: int, week: int, *, epi: bool) -> dt.date | None:
    """The Monday of an ISO week or the Sunday of an epi (MMWR) week. Week 1 holds 4 January."""
    fourth = calendar_day(year, 1, 4)
    if fourth is None or not 1 <= week <= 53:
        return None
    start = fourth + dt.timedelta(7 * (week - 1) - (fourth.weekday() + epi) % 7)
    return start if (start + dt.timedelta(3)).year == year else None
