"""Reading a column of dates, by the evidence of all its cells."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Bools, Dates, Ints
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.days import MOST_DAYS, DateLike, after, as_day, steps_between
from pdedsa.tables.keys import ANY_DATE, Choice
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.spellings import Spelling, calendar_day, full_year, spell, week_start
from pdedsa.tables.text import counted, either, fold, is_missing, quoted

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
WEEK_SYSTEMS = {"iso-week": "ISO weeks, from Monday", "epi-week": "epi (MMWR) weeks, from Sunday"}
EVEN_SHARE = 0.75  # of the steps between dates must be one day, or one week, to count as evidence
MANY_LEFT_OUT = 0.05  # of the rows or the cases: a warning, and not a note

_CLOCK = re.compile(r"[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?$")
# Numbers that stand for dates: their range, their day 0, and how many make a day.
_SERIALS = "a spreadsheet's day numbers"
_NUMBERED = {
    _SERIALS: (20_000, 60_000, "1899-12-30", 1),
    "Unix times in UTC": (3e8, 4e9, "1970-01-01", 86_400),
    "Unix times in UTC, in milliseconds": (3e11, 4e12, "1970-01-01", 86_400_000),
}
_R_DAY_0 = np.datetime64("1970-01-01")
NOT_WEEKLY = "counts must be daily or weekly"


@dataclass(frozen=True, eq=False)
class DateColumn:
    """A column's dates: NaT where the cell is missing, and where it is `bad`.

    `weeks` is true if the cells name weeks. Their dates are then the weeks' first days.
    `week_dates` is "start" or "end" where the table shows which day of its week a date is.
    `months` is 1 if the cells name months, and 12 if they name years.
    """

    column: Column
    days: Dates
    bad: Bools
    fault: str
    notes: tuple[str, ...] = ()
    weeks: bool = False
    week_dates: str | None = None
    months: int = 0

    def checked(self, rows: Ints | None = None) -> Dates:
        """The dates of these rows, or of all, refusing the first that is bad."""
        rows = np.arange(len(self.days)) if rows is None else rows
        self.column.refuse(rows, self.bad[rows], self.fault)
        return self.days[rows]

    def lacking(self, row: int) -> InputError:
        """The refusal of a row that has a count, and no date here."""
        return InputError(
            f"line {self.column.lines[row]} has a count but no date in "
            f"{self.column}: give it one, or remove the line"
        )

    def without_date(self, rows: Ints) -> str:
        """Words for some rows that have no date here."""
        where = f"at line {self.column.lines[rows[0]]}{' and later' if len(rows) > 1 else ''}"
        return f"without a date in {self.column} ({where})"

    def left_out(self, rows: Ints, among: int, may_warn: bool = True) -> Note:
        """A note on a line list's rows that have no date here. They may be its latest cases."""
        text = f"Left out {counted(len(rows), 'row')} of {among:,} {self.without_date(rows)}."
        return Note(text, "recent", warns=may_warn and len(rows) / among >= MANY_LEFT_OUT)


def parse_dates(
    column: Column,
    *,
    date_format: str | None = None,
    start_date: DateLike | None = None,
    epi_table: bool = False,
) -> DateColumn:
    """Read dates in any usual spelling, week numbers, or days counted from `start_date`.

    `date_format` is a `strptime` pattern, a key of ORDERS or a key of WEEK_SYSTEMS. `epi_table`
    says that the rest of the table points to epi weeks.
    """
    if date_format is not None and date_format not in ORDERS | WEEK_SYSTEMS:
        return _by_pattern(column, date_format)
    bare_weeks = date_format in WEEK_SYSTEMS or column.says(names.WEEK)
    bare_weeks = bare_weeks or _are_weeks(column)
    sample = column.values[:50]
    if column.kind == "number" and not any(spell(v, bare_weeks=bare_weeks) for v in sample):
        return _numbered(column, start_date)
    # A million distinct timestamps are only a few hundred distinct days.
    days_only = column.map(_without_clock)
    spellings = [spell(value, bare_weeks=bare_weeks) for value in days_only.values]
    forms = {spelling.form for spelling in spellings if spelling}
    notes, key = [], option("date_format")
    order, swapped, epi = date_format or "", False, date_format == "epi-week"
    if "open" in forms:
        order, swapped, note = _settle_order(column, spellings, date_format)
        notes.append(note)
    if "week" in forms:
        shown = _settle_weeks(column, spellings, date_format, epi_table)
        epi = bool(shown)
        system, other = ("epi-week", "iso-week") if epi else ("iso-week", "epi-week")
        hint = option("date_format", other)
        notes.append(f"The weeks are {WEEK_SYSTEMS[system]} (if not: {hint}).")
        # In a year that begins on a Thursday, epi weeks are not the ISO weeks less one day.
        begins = (calendar_day(spelling.first, 1, 1) for spelling in spellings if spelling)
        years = [day.year for day in begins if day and day.weekday() == 3]
        if shown is None and (year := min(years, default=None)):
            said = (
                f"The weeks were read as ISO weeks, and in {year} epi (MMWR) weeks begin six days "
                f"later. Say which they are: {either('date_format', *WEEK_SYSTEMS)}."
            )
            notes.append(Note(said, warns=True))
    days = _resolve(spellings, order, swapped, epi)
    bad = np.isnat(days) & ~np.array([is_missing(value) for value in days_only.values])
    fault = f"is not a date with a year ({key} takes an unusual spelling, like %d%m%Y)"
    if any(spelling and wrong for spelling, wrong in zip(spellings, bad, strict=True)):
        reading = f", read {ORDERS[order]}" if "open" in forms else ""
        fault = f"is not a possible date{reading}: is it mistyped?"
    weeks = forms == {"week"} and not any(spelling.third for spelling in spellings if spelling)
    codes = days_only.codes
    return DateColumn(column, days[codes], bad[codes], fault, tuple(notes), weeks)


def year_and_number(column: Column) -> list[Spelling]:
    """The numbers of a column whose cells are all like 202301 or 2023-01: weeks, or months."""
    cells = [value for value in column.values[:400] if not is_missing(value)]
    if not cells or not all(6 <= len(cell) <= 7 for cell in cells):
        return []
    found = [s for cell in cells if (s := spell(cell, bare_weeks=True)) and 0 < s.second < 54]
    return found if len(found) == len(cells) and not spell(cells[0]) else []


def _are_weeks(column: Column) -> bool:
    """Whether cells like 202301 are weeks. Months are refused."""
    found = year_and_number(column)
    if not found or max(spelling.second for spelling in found) > 12:
        return bool(found)
    message = f"the column {column} holds months, like {quoted(column.values[0])}"
    if column.says(names.MONTH) or len({spelling.first for spelling in found}) > 1:
        raise InputError(f"{message}: {NOT_WEEKLY}")
    as_weeks = either("date_format", *WEEK_SYSTEMS)
    raise InputError(f"{message}, but {NOT_WEEKLY}. If they are weeks, give {as_weeks}")


def _without_clock(value: str) -> str:
    if value[13:14] == ":" and value[10] in "T " and value[4] == "-":
        return value[:10]
    return _CLOCK.sub("", value) if ":" in value else value


def _resolve(spellings: list[Spelling | None], order: str, swapped: bool, epi: bool) -> Dates:
    def day_of(spelling: Spelling | None) -> dt.date | None:
        if spelling is None:
            return None
        form, a, b, c = spelling
        if form == "week":
            start = week_start(a, b, epi=epi)
            return start and start + dt.timedelta(max(c - 1, 0))
        if form == "ymd":
            return calendar_day(a, c, b) if swapped else calendar_day(a, b, c)
        year, month, day = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}[order]
        return calendar_day(full_year(year), month, day)

    return np.array([day_of(spelling) for spelling in spellings], "datetime64[D]")


def evenness(days: Dates) -> float:
    """The share of steps between the distinct dates that are one day, or else one week."""
    steps = steps_between(days)
    return float(max(np.mean(steps == 1), np.mean(steps == 7))) if len(steps) > 1 else 0.0


def _settle_order(
    column: Column, spellings: list[Spelling | None], date_format: str | None
) -> tuple[str, bool, str]:
    """The order of day, month and year, whether a spreadsheet has swapped some, and a note."""
    if date_format in ORDERS:
        return date_format, False, f"Dates are read {ORDERS[date_format]}, as asked."
    readings = {order: _resolve(spellings, order, False, False) for order in ORDERS}
    failures = {order: int(np.isnat(days).sum()) for order, days in readings.items()}
    shares = {order: evenness(days) for order, days in readings.items()}
    if (
        shares["ymd"] < EVEN_SHARE
        and min(failures["dmy"], failures["mdy"]) <= 2 * failures["ymd"] + 2
    ):
        del failures["ymd"]  # a two-digit year comes first only on good evidence
    possible = [order for order in failures if failures[order] == min(failures.values())]
    even = [order for order in failures if shares[order] >= EVEN_SHARE]
    order, reason = possible[0], "no other order gives possible dates"
    if len(even) == 1 and possible != even and failures[even[0]] <= failures[order] + 2:
        order, reason = even[0], "only then are they evenly spaced"
    elif any(not np.array_equal(readings[order], readings[o], equal_nan=True) for o in possible):
        example = column.test(lambda value: (s := spell(value)) is not None and s[1] != s[2])
        shortest = min(possible, key=lambda o: np.ptp(readings[o][~np.isnat(readings[o])]))
        raise column.refusal(
            int(example.argmax()),
            "could have the day or the month first, and no other date settles it: give "
            f"{either('date_format', 'dmy', 'mdy')}",
            date_format=shortest,
        )
    note = f"Dates are read {ORDERS[order]}: {reason}."
    # A spreadsheet of another country converts the dates that it can, wrongly, and leaves the rest.
    repaired = _resolve(spellings, order, True, False)
    if np.isnat(repaired).sum() == failures[order] and evenness(repaired) == 1 > shares[order]:
        return order, True, f"{note} A spreadsheet had swapped day and month in some: put back."
    return order, False, note


def _settle_weeks(
    column: Column, spellings: list[Spelling | None], date_format: str | None, epi_table: bool
) -> bool | None:
    """Whether weeks are epi weeks: as asked, by a week 53, or by names. None if nothing tells."""
    if date_format in WEEK_SYSTEMS:
        return date_format == "epi-week"
    readings = [_resolve(spellings, "dmy", False, epi) for epi in (False, True)]
    iso, epi = ((np.isnat(days).sum(), np.sum(steps_between(days) != 7)) for days in readings)
    if epi != iso:  # in the other system a week 53 doesn't exist, or is skipped
        return epi < iso
    cells = " ".join(map(fold, column.values[:5]))
    if column.says(names.ISO_WEEK) or "kw" in cells:
        return False
    return True if column.says(names.EPI_WEEK) or "ew" in cells or epi_table else None


def _by_pattern(column: Column, pattern: str) -> DateColumn:
    if not isinstance(pattern, str) or not re.search("%[YyGcx]", pattern):
        raise InputError(
            f"{option('date_format')} must be a pattern with a year, like %d/%m/%Y, or one of "
            f"{', '.join(ORDERS | WEEK_SYSTEMS)}, not {pattern!r}"
        )

    def day_of(value: str) -> dt.date | None:
        # Spreadsheets mix years of two and four digits in one column.
        for form in (pattern, pattern.replace("%Y", "%y"), pattern.replace("%y", "%Y")):
            try:
                return calendar_day(*dt.datetime.strptime(value, form).timetuple()[:3])
            except (ValueError, re.error):
                continue
        return None

    texts = column if re.search("%[HIXc]", pattern) else column.map(_without_clock)
    days = np.array([day_of(value) for value in texts.values], "datetime64[D]")[texts.codes]
    bad = np.isnat(days) & ~column.test(is_missing)
    return DateColumn(column, days, bad, f"does not match {option('date_format', pattern)}")


def numbering(column: Column) -> str | None:
    """What a column's numbers are, if they are of a size that stands for dates."""
    sample = Column.of(column.name, column.values[:200], column.lines)
    known = parse_numbers(sample).values
    known = known[~np.isnan(known)]
    middle = np.median(known) if len(known) else 0
    return next((name for name, (low, high, *_) in _NUMBERED.items() if low < middle < high), None)


def holds_dates(column: Column) -> bool:
    """Whether the cells are dates, or numbers that stand for dates under such a name."""
    if column.kind != "number" or column.says(names.CASES | names.DOSES | names.AMOUNT):
        return column.kind == "date"
    return column.says(names.DATE | {"of"}) and bool(numbering(column))


def _numbered(column: Column, start_date: DateLike | None) -> DateColumn:
    numbers = parse_numbers(column, counts=False)
    values, weeks, doubts = numbers.values, False, []
    meaning, key = numbering(column), option("start_date")
    day_0 = None if start_date is None else as_day(start_date, key)
    # R, SAS and Stata count days too, from 1970 or 1960, and their numbers are of the same size.
    if meaning == _SERIALS and day_0 is not None and day_0 <= _R_DAY_0:
        meaning = None
    if meaning:
        low, high, zero, per_day = _NUMBERED[meaning]
        first, days = np.datetime64(zero), np.floor(values / per_day)
        possible = (values > low) & (values < high)
        note = f"The dates are {meaning}{f', so {key} is not used' if start_date else ''}."
        if meaning == _SERIALS and after(first, int(np.nanmedian(values))) < _R_DAY_0:
            r, sas, own = (option("start_date", day) for day in (_R_DAY_0, "1960-01-01", zero))
            said = (
                f"The dates were read as {meaning}, which puts them before 1970. If they come "
                f"from R, give {r}; from SAS or Stata, {sas}; and from a spreadsheet, {own}."
            )
            doubts.append(Note(said, warns=True))
    elif day_0 is None:
        unit, begins = "days", "of day 0"
        if column.says(names.WEEK):
            unit, begins = "weeks", "on which week 1 begins"
        from_r = unit == "days" and bool(np.any(values > 10_000))
        raise Choice(
            f"the column {column} holds numbers and not dates: if it counts {unit}, "
            f"give the date {begins} with {key}",
            {"start_date": str(_R_DAY_0) if from_r else ANY_DATE},
        )
    else:
        first, days = day_0, np.floor(values)
        note = f"The file counts in days, and day 0 is {first}."
        if weeks := column.says(names.WEEK):
            first_week = 0 if np.any(days == 0) else 1
            days = 7 * (days - first_week)
            note = f"The file counts in weeks, and week {first_week} begins on {first}."
        possible = np.abs(days) <= 2 * MOST_DAYS
        if early := int(np.sum(days < 0)):
            start = option("start", first)
            note += f" Rows before that day are kept ({early:,}): {start} leaves them out."
    dates = after(first, np.where(possible, days, 0).astype(int))
    dates[~possible] = np.datetime64("NaT", "D")
    bad = numbers.bad | (~possible & ~np.isnan(values))
    return DateColumn(column, dates, bad, "is not a possible day", (note, *doubts), weeks)
