"""What the rows of a file of cases are: people or counts, local or imported, and known by when."""

import dataclasses
import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import running_totals
from pdedsa.data.case_notes import SMOOTHED
from pdedsa.data.samples import amounts
from pdedsa.errors import InputError, option, own_name
from pdedsa.notes import Note
from pdedsa.tables import count_columns, date_columns, names, people, repeats, roles, timeline
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import after, as_date, steps_between
from pdedsa.tables.keys import Choice
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.privacy import Screen
from pdedsa.tables.text import NO, YES, fold, is_missing, quoted
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.units import PEOPLE, ValueUnit, settle_unit
from pdedsa.tables.wanted import DatedRows

STILL_REPORTING = 20  # late reports in a file's last week, if they are a fifth of the most
MANY_LEFT_OUT = 0.05  # of the rows or the cases: a warning, and not a note
_IMPORTED = YES | {"1", "1.0", "imported", "import", "travel", "abroad", "ja", "oui", "si", "sí"}
_LOCAL = NO | {"0", "0.0", "local", "domestic", "autochthonous", "nein", "non"}
_OF_IMPORTS = names.IMPORTED | names.CASES | names.AMOUNT | names.NEW | {"is", "was", "flag", "num"}
_OF_IMPORTS |= names.CUMULATIVE
_OF_ALL = frozenset({"total", "totale", "totales", "totaal", "tot", "all", "overall", "gesamt"})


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
    warnings: list[str] = field(default_factory=list)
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
        """The columns that hold the dates and the counts."""
        return [self.source.dates.column, *([] if self.counts is None else self.counts.columns)]

    def amounts(self, rows: Ints) -> Floats:
        """The cases that each row stands for."""
        return np.ones(len(rows)) if self.counts is None else self.counts.values[rows]

    def by_origin(self, rows: Ints, amounts: Floats | None = None) -> list[Floats]:
        """The rows' local amounts, and then their imported ones if the file tells of any."""
        amounts = self.amounts(rows) if amounts is None else amounts
        if self.is_imported is not None:
            imported = amounts * self.is_imported.values[rows]
            return [amounts - imported, imported]
        return [amounts] if self.imported is None else [amounts, self.imported.values[rows]]

    def judge_totals(self, values: Floats) -> tuple[bool, list[str]]:
        """Whether a series is a running total, and warnings. Only counts can show it themselves."""
        known = values, self.label, self.is_running_total, self.source.keys
        if self.unit.kind == "people":
            return running_totals.judge(*known)
        return running_totals.is_cumulative(*known), []

    def periods(self, line: Timeline) -> Ints:
        """A number for each row's period, with local and imported rows apart."""
        if self.is_imported is None:
            return line.slots
        return 2 * line.slots + self.is_imported.values[line.rows].astype(np.int64)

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
        if source.cells is not None and not np.isnan(source.cells.values).all():
            days = np.where(np.isnan(source.cells.values), np.nanmin(days), days)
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
        found = []
        for column in self.source.table.columns:
            if len(column.values) > 8 or not column.says(names.REPORTING):
                continue
            values = set(map(fold, column.values)) - {""}
            is_flag = values <= {"0", "1"} and fold(column.name) == "reporting"
            if values <= YES | NO or is_flag:
                found.append((column, column.test(lambda cell: fold(cell) in NO | {"0"})))
        return found


def case_rows(source: DatedRows) -> CaseRows:
    """Decide what the rows are, and leave out repeats and those not known on `as_of`."""
    plan = _counted(source)
    plan.warnings += source.dates.warnings
    _settle_unit(plan)
    _find_reports(plan)
    _find_imported(plan)
    plan.source = plan.source.known()
    if not source.keys.by_columns:
        plan.notes[:0] = account_for(plan, asking=False)
    if plan.counts is None:
        plan.source = people.one_row_a_case(plan.source, plan.notes, plan.warnings)
    elif source.keys.repeated_ids is not None and not source.is_version:
        key = option("repeated_ids")
        raise InputError(f"{key} is for a line list, and this is a table of counts")
    return plan


def account_for(plan: CaseRows, asking: bool) -> list[str]:
    """Notes on every column. When `asking`, one that could change the meaning is asked about."""
    source, keys, counts = plan.source, plan.source.keys, plan.counts
    used = [*plan.used, *(x.column for x in (plan.imported, plan.is_imported) if x)]
    matters = [roles.UNIT, roles.MEASURE, *[roles.SITE] * (keys.by is None)]
    if counts is None:  # people differ in many ways, but are not of different diseases
        matters, what = [], "each row is one case"
        for column in filter(None, map(source.table.find, ("disease", "pathogen"))):
            found = {*map(fold, roles.distinct(source, column))} - _IMPORTED - _LOCAL
            if asking and keys.rows is None and len(found) > 1 and column not in source.taken:
                raise roles.which_rows(source, column, "holds different diseases")
    else:
        what = "counts" if plan.unit.kind == "people" else "values"
        what += f" from {' + '.join(map(str, counts.columns))}"
    if keys.rows == "sum" and not asking:
        used += [c for c in source.table.columns if c.kind == "text" or c.says(repeats.LABELS)]
    return [source.describe(what), *roles.account(source, {"": used}, matters * asking)[1:]]


def _counted(source: DatedRows) -> CaseRows:
    keys = source.keys
    if source.cells is not None:
        if keys.rows == "count":
            key = option("rows", "count")
            raise InputError(f"the dates run across the top, so {key} does not apply")
        return CaseRows(source, source.cells, [*source.cells.notes])
    candidates = count_columns.count_candidates(source)
    is_open = keys.rows is None and not keys.count_columns and not keys.cumulative
    if keys.rows == "count" or (
        is_open and people.lists_people(source.table, source.dates.days, candidates)
    ):
        return CaseRows(source, None, [])
    # A rate is read where there are no counts. A number beside a concentration is seldom one.
    measured = count_columns.measured_columns(source)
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
        counts = amounts(source, column) if unit.is_stated and unit.kind != "rate" else counts
    steps, days = steps_between(source.dates.days), count_columns.days_summed(column.name)
    row = 7 if len(steps) and np.median(steps) >= 7 else 1
    is_mean = unit.kind == "daily mean" and not column.says({"sum", "total"})
    is_mean |= days > 1 and unit.kind == "people" and np.mean(counts.values % 1 > 0) > 0.5
    if is_mean and row == 7 and (days > 1 or column.says(names.DAY | {"daily", "7"})):
        plan.notes.append(f"{column} is a daily mean, so each week's count is 7 times as much.")
        counts, unit = dataclasses.replace(counts, values=7 * counts.values), PEOPLE
    elif is_mean and row == 7:
        said = f"{column} seems to hold means. If they are daily means, multiply them by 7."
        plan.warnings.append(said)
    elif days > 1 and not is_mean and unit.kind in ("people", "daily mean"):
        unit = PEOPLE if days == row else ValueUnit("daily mean" if row == 1 else "people", True)
        counts = dataclasses.replace(counts, values=counts.values * row / days)
        said = f"{column} is named like sums over {days} days, and was divided by {days // row}."
        plan.warnings += [f"{said} {SMOOTHED}"] * (days > row)
    plan.counts, plan.unit = counts, unit
    plan.notes += counts.notes * (source.cells is None)


def _settle_vintages(plan: CaseRows, counts: NumberColumn) -> None:
    """Check by the numbers whether the reports of a date are whole counts, or add up to one."""
    source, keys = plan.source, plan.source.keys
    stated = True if source.is_triangle and keys.cumulative else keys.vintages
    if stated is None:
        stated = repeats.are_vintages(source, counts)
        if stated != source.are_vintages:
            does, are = ("only rise", "whole counts") if stated else ("fall away", "new reports")
            plan.warnings.append(
                f"The numbers of each date {does}, so they were read as {are}. If so, give "
                f"{option('vintages', stated)}; if not, {option('vintages', not stated)}."
            )
    cumulative = keys.cumulative and not source.is_triangle if stated else keys.cumulative
    if stated != source.are_vintages or cumulative != keys.cumulative:
        keys = dataclasses.replace(keys, vintages=stated, cumulative=cumulative)
        plan.source = dataclasses.replace(source, keys=keys)


def _find_reports(plan: CaseRows) -> None:
    """Take a second column of dates for those of reports, or else say that it may be."""
    source, keys = plan.source, plan.source.keys
    could_tell = plan.counts is None or keys.vintages or keys.drawn is not None
    if source.reported is None and could_tell and not source.is_version:
        for other in date_columns.later_dates(source.table, source.dates, keys)[:1]:
            key = option("report_column", other.column.name)
            advice = f"If {other.column} says when they became known, give {key}."
            is_clean = date_columns.could_report(other, source.dates, keys.drawn)
            if keys.vintages or (plan.counts is None and is_clean):
                source = plan.source = dataclasses.replace(source, reported=other)
            elif keys.drawn is not None:
                said = f"Cases up to {keys.drawn} are all counted, also those reported later."
                plan.warnings.append(Note(f"{said} {advice}", "recent"))
            elif not source.table.is_simulated:
                is_live = keys.end is None and _is_still_reporting(source, other)
                said = f"The last days' cases may not all be in yet. {advice}"
                (plan.warnings if is_live else plan.notes).append(Note(said, "recent"))
    if source.reported is not None:
        if plan.counts is not None:
            _settle_vintages(plan, plan.counts)
        source, keys = plan.source, plan.source.keys
        assert source.reported is not None
        what = "the whole count as known on" if source.are_vintages else "reported on"
        each, when = "row", f"its date in {source.reported.column}"
        if source.is_triangle:
            each, when = "cell", "the day that its heading gives"
            plan.notes += source.reported.notes
        plan.notes.append(f"Each {each} is {what} {when}.")
        if keys.cumulative and not source.are_vintages:
            raise InputError(
                f"{option('cumulative', True)} goes with {option('report_column')} only where each "
                f"row is the whole count as then known, which {option('vintages', True)} says. If "
                "that is all that is meant, give it alone"
            )


def _is_still_reporting(source: DatedRows, later: DateColumn) -> bool:
    """Whether the file ends while many cases still come in, days after their events."""
    days, reported = source.dates.days[source.rows], later.days[source.rows]
    late = reported[reported > after(days, 1)].view(np.int64)
    if not len(late):
        return False
    by_week = np.bincount((late.max() - late) // 7)
    return bool(by_week[0] >= max(STILL_REPORTING, by_week.max() / 5))


def _imported_column(plan: CaseRows) -> Column | None:
    """The one that was named, or else the only one that is named for imported cases."""
    source, keys = plan.source, plan.source.keys
    if keys.imported == "ignore" or keys.by_columns:
        return None
    if keys.imported_column is not None:
        return source.table.column(keys.imported_column)
    found = [
        column
        for column in source.table.columns
        if column.says(names.IMPORTED)
        and column.says_only(_OF_IMPORTS)
        and column not in (*source.taken, *plan.used)
        and column.kind != "date"
        and not all(map(_is_local, column.values))
    ]
    if len(found) == 1 and not names.says(plan.label, names.OTHER_EVENTS | names.TESTS):
        return found[0]
    if keys.imported is not None and len(found) > 1:
        key = option("imported_column")
        raise InputError(f"{option('imported')} needs the column of those cases: give {key}")
    return None


def _is_local(cell: str) -> bool:
    return fold(cell) in _LOCAL or is_missing(cell)


def _find_imported(plan: CaseRows) -> None:
    if (column := _imported_column(plan)) is None:
        return
    ignore = option("imported", "ignore")
    if column in plan.used:
        raise InputError(f"the column {column} can't be the imported cases too")
    if plan.counts is None or column.kind == "text":
        yes = column.test(lambda cell: fold(cell) in _IMPORTED)
        bad = ~yes & ~column.test(_is_local)
        fault = f"is not yes or no: correct it, or take every case as local with {ignore}"
        plan.is_imported = NumberColumn(column, yes.astype(float), bad, fault=fault)
        plan.notes.append(f"A row is imported where {column} says yes, and else local.")
    elif plan.source.cells is not None:
        raise InputError(
            f"in a table with a column for each delay or date, {column} must say yes or no of each "
            f"row. To take every case as local, give {ignore}"
        )
    else:
        plan.imported = plan.source.numbers(column)
        plan.counts = _local_counts(plan, plan.counts, plan.imported)


def _local_counts(plan: CaseRows, counts: NumberColumn, imported: NumberColumn) -> NumberColumn:
    """The counts without the imported cases, which they may or may not include."""
    keys, rows, name = plan.source.keys, plan.source.rows, imported.column
    is_more = (imported.values > np.maximum(counts.values, 0))[rows]
    is_local = names.says(plan.label, _LOCAL - NO) or bool(counts.parts)
    if keys.imported is None and not is_local and not is_more.any():
        question = (
            f"If {quoted(plan.label)} includes the cases in {name}, give "
            f"{option('imported', 'included')}; if it holds only local ones, "
            f"{option('imported', 'apart')}"
        )
        if keys.imported_column is None or names.says(plan.label, _OF_ALL):
            raise Choice(
                f"there are imported cases. {question}; to fit it as if all were local, "
                f"{option('imported', 'ignore')}",
                {"imported": "included"},
            )
        plan.warnings.append(f"The counts are taken to hold only local cases. {question}.")
    done = "were taken out of" if keys.imported == "included" else "are not among"
    plan.notes.append(f"Imported cases are from {name}, and {done} the counts.")
    if keys.imported != "included":
        return counts
    fault = f"is more than all cases in {quoted(plan.label)}, which can't then include it"
    imported.column.refuse(rows, is_more, fault)
    return dataclasses.replace(counts, values=counts.values - np.nan_to_num(imported.values))
