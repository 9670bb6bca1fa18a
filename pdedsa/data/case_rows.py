"""What the rows of a file of cases are: people or counts, local or imported, and known by when."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import running_totals
from pdedsa.data.case_notes import SMOOTHED
from pdedsa.data.imported import find_imported
from pdedsa.errors import InputError, option, own_name
from pdedsa.notes import Note
from pdedsa.tables import (
    count_columns,
    names,
    people,
    roles,
    timeline,
    versions,
)
from pdedsa.tables.columns import Column
from pdedsa.tables.date_columns import is_delay
from pdedsa.tables.days import after, as_date, steps_between
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.privacy import Screen
from pdedsa.tables.repeats import RowsToAdd, rows_to_add
from pdedsa.tables.text import fold
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.units import PEOPLE, ValueUnit, settle_unit
from pdedsa.tables.wanted import DatedRows


class CountedRows(DatedRows):
    """The rows of a table of cases."""

    TAKES_TRIANGLES = True


@dataclass(eq=False)
class CaseRows:
    """How the rows of a file give cases. `case_rows` settles that once for all its series.

    Attributes:
        source: its `rows` are those known on `as_of`.
        counts: None for a line list.
        imported: imported cases beside the `counts`, or else in `is_imported` which rows are.
    """

    source: DatedRows
    counts: NumberColumn | None
    notes: list[str]
    is_running_total: bool = False
    unit: ValueUnit = PEOPLE
    imported: NumberColumn | None = None
    is_imported: NumberColumn | None = None

    @property
    def label(self) -> str:
        """What was counted. A bare column, or a list of people, may be dated by deaths or such."""
        source = self.source
        name = "cases" if self.counts is None or source.cells else self.counts.column.name
        if self.counts is not None and not names.says_only(name, names.BARE):
            return name
        dates, file = source.dates.column, own_name(source.table.path)
        is_open = (
            self.counts is None and dates.says_only({"date"}) and not names.says(file, names.CASES)
        )
        event = names.unit_of(file if is_open else dates.name)
        return self.unit.words or (name if event == "cases" else event)

    @property
    def used(self) -> list[Column]:
        """The columns that hold the dates, the counts and any imported cases."""
        numbers = filter(None, [self.counts, self.imported, self.is_imported])
        return [self.source.dates.column, *(column for x in numbers for column in x.columns)]

    def amounts(self, rows: Ints) -> Floats:
        """The cases that each row stands for."""
        return np.ones(len(rows)) if self.counts is None else self.counts.values[rows]

    @cached_property
    def by_origin(self) -> list[Floats]:
        """Every row's local cases, and then its imported ones if the file tells of any."""
        amounts = np.ones(len(self.source.table)) if self.counts is None else self.counts.values
        if self.is_imported is not None:
            return [amounts * (1 - self.is_imported.values), amounts * self.is_imported.values]
        return [amounts] if self.imported is None else [amounts, self.imported.values]

    def rows_to_add(self, line: Timeline) -> RowsToAdd:
        """Those of the timeline. Local and imported rows are no repeats, nor are people."""
        if self.counts is None:
            return RowsToAdd(line)
        return rows_to_add(self.source, line, self.counts, self._origins)

    @cached_property
    def _origins(self) -> Ints | None:
        return None if self.is_imported is None else self.is_imported.values.astype(np.int64)

    def judge_totals(self, values: Floats, notes: list[str]) -> bool:
        """Whether a series is a running total. Only counts can show it themselves."""
        known = values, self.label, self.is_running_total, self.source.keys
        if self.unit.kind == "people":
            return running_totals.judge(*known, notes)
        return running_totals.is_cumulative(*known)

    @cached_property
    def screen(self) -> Screen:
        """For the sentences that the series keeps."""
        return self.source.screen(self.counts)

    @cached_property
    def last_date(self) -> np.datetime64:
        """The last date of the whole file, to which a place without rows has no cases."""
        return timeline.last_date(self.source.dates.days)

    @cached_property
    def zero_since(self) -> dt.date | None:
        """The first date wanted of the whole file, if a date without a row had no cases."""
        source, keys = self.source, self.source.keys
        if self.counts is not None and keys.missing_dates != "zero":
            return None
        first = max(np.nanmin(source.dates.days[source.rows]), keys.window[0])
        return None if np.isnat(first) else as_date(first, "the first date")

    @cached_property
    def as_of(self) -> np.datetime64:
        """The day that was asked for, or else that of the last report, or a line list's `end`."""
        source, keys = self.source, self.source.keys
        if keys.drawn is not None:
            return keys.drawn
        assert source.reported is not None
        days = source.reported.days
        if self.counts is not None:  # an empty cell is no report
            is_known = ~np.isnan(self.counts.values)
            if is_delay(source.reported.column) and not source.is_triangle:  # zeros may pad it too
                is_known &= (self.counts.values != 0) | (days <= np.nanmax(source.dates.days))
            days = np.where(is_known, days, np.nanmin(days)) if is_known.any() else days
        last: np.datetime64 = np.nanmax(days)
        if source.are_vintages:
            return last
        if (usual := timeline.last_date(days)) < after(last, -timeline.YEAR_OFF_DAYS):
            if source.is_triangle:  # the date of its row is refused
                return usual
            raise source.reported.column.refusal(
                int(np.argmax(days == last)),
                "is far from the other reports. Is the year mistyped? Correct it, or give "
                f"{option('as_of', usual)}",
            )
        return max(last, keys.window[1]) if self.counts is None and keys.end is not None else last

    @cached_property
    def has_running_total(self) -> bool:
        """Whether another column is the running total of the counts."""
        return self.counts is not None and count_columns.has_running_total(self.source, self.counts)

    @cached_property
    def not_reporting(self) -> list[tuple[Column, Bools]]:
        """For each column that says whether there was surveillance, the rows without it."""
        return [
            (column, column.answers == 0)
            for column in self.source.table.columns
            if column.says(names.REPORTING) and column.answers is not None
            if column.kind == "text" or fold(column.name) == "reporting"
        ]


def case_rows(source: DatedRows) -> CaseRows:
    """Decide what the rows are, and leave out repeats and those not known on `as_of`."""
    plan = _counted(source)
    _settle_unit(plan)
    plan.source = versions.with_reports(source, plan.counts, plan.notes)
    find_imported(plan)
    plan.source = plan.source.known()
    if not source.keys.by_columns:
        plan.notes[:0] = _notes_on_columns(plan)
    if plan.counts is None:
        plan.source = people.one_row_a_case(plan.source, plan.notes)
    elif source.keys.repeated_ids is not None and not source.is_version:
        key = option("repeated_ids")
        raise InputError(f"{key} is for a line list, and this is a table of counts")
    return plan


def _notes_on_columns(plan: CaseRows) -> list[str]:
    source, used, what = plan.source, plan.used, "each row is one case"
    if plan.counts is not None:
        what = "counts" if plan.unit.kind == "people" else "values"
        what += f" from {' + '.join(map(str, plan.counts.columns))}"
    if source.keys.rows == "sum":
        used += [c for c in source.table.columns if c.kind == "text" or c.says(names.LABEL)]
    return [source.describe(what), *roles.not_used(roles.ask(source, (), *used))]


def ask_about_columns(plan: CaseRows) -> None:
    """About an unused one that could change the meaning. People may differ, but not in disease."""
    matters = [roles.UNIT, roles.MEASURE, *[roles.SITE] * (plan.source.keys.by is None)]
    roles.ask(plan.source, [roles.DISEASE] if plan.counts is None else matters, *plan.used)


def _counted(source: DatedRows) -> CaseRows:
    keys = source.keys
    if source.cells is not None:
        if keys.rows == "count":
            key = option("rows", "count")
            raise InputError(f"the dates run across the top, so {key} does not apply")
        return CaseRows(source, source.cells, [*source.cells.notes])
    # A named column needs no search, which for each of many columns would take long.
    candidates = [] if keys.count_columns else count_columns.count_candidates(source)
    is_open = keys.rows is None and not keys.count_columns and not keys.cumulative
    if keys.rows == "count" or (
        is_open and people.lists_people(source.table, source.dates.days, candidates)
    ):
        return CaseRows(source, None, [])
    # A rate is read where there are no counts. A number beside a concentration is seldom one.
    measured = [] if keys.count_columns else count_columns.measured_columns(source)
    if all(column.says(names.TESTS) for column in candidates):
        candidates = measured + candidates
    elif not any(map(count_columns.are_named, candidates)):
        candidates += [column for column in measured if column.says(names.CONCENTRATION)]
    counts, is_total, notes = count_columns.choose_counts(source, candidates, names.CASES)
    return CaseRows(source, counts, notes, is_running_total=is_total)


def _settle_unit(plan: CaseRows) -> None:
    """Rates and shares stay as they are, and means or sums over days become counts of the rows."""
    if (counts := plan.counts) is None:
        return
    source, column = plan.source, counts.column
    unit = settle_unit(source, column, counts.values)
    if "concentration" in unit.kind:
        raise InputError(
            f"{column} is {unit}, and not counts of cases. Fit it as a signal of the kind "
            "'concentration', or read it with `pdedsa.read_measurements`"
        )
    if unit.kind not in ("people", "daily mean"):
        if counts.parts or source.keys.rows == "sum":
            raise InputError(f"{column} is {unit}, which can't be added up. If not, name it cases")
        counts = source.amounts(column) if unit.is_stated and unit.kind != "rate" else counts
    steps, days = steps_between(source.dates.days), count_columns.days_summed(column.name)
    row = 7 if len(steps) and np.median(steps) >= 7 else 1
    is_mean = unit.kind == "daily mean" and not column.says({"sum", "total"})
    is_mean |= days > 1 and unit.kind == "people" and bool(np.mean(counts.values % 1 > 0) > 0.5)
    if is_mean and row == 7 and (days > 1 or column.says(names.DAY | {"daily", "7"})):
        plan.notes.append(f"{column} is a daily mean, so each week's count is 7 times as much.")
        counts, unit = dataclasses.replace(counts, values=7 * counts.values), PEOPLE
    elif is_mean and row == 7:
        said = f"{column} seems to hold means. If they are daily means, multiply them by 7."
        plan.notes.append(Note(said, warns=True))
    elif days > 1 and not is_mean and unit.kind in ("people", "daily mean"):
        unit = PEOPLE if days == row else ValueUnit("daily mean" if row == 1 else "people", True)
        counts = dataclasses.replace(counts, values=counts.values * row / days)
        said = f"{column} is named like sums over {days} days, and was divided by {days // row}."
        plan.notes += [Note(f"{said} {SMOOTHED}", warns=True)] * (days > row)
    plan.counts, plan.unit = counts, unit
    plan.notes += counts.notes * (source.cells is None)
