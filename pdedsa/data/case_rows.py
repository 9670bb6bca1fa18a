"""What the rows of a file of cases are: people or counts, local or imported, and known by when."""

import dataclasses
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import count_columns, date_columns, names, people, timeline
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import after
from pdedsa.tables.keys import Choice
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.privacy import Screen
from pdedsa.tables.text import NO, YES, fold, is_missing, quoted
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import DatedRows

STILL_REPORTING = 20  # late reports in a file's last week, if they are a fifth of the most
MANY_LEFT_OUT = 0.05  # of the rows or the cases: a warning, and not a note
_IMPORTED = YES | {"1", "1.0", "imported", "import", "travel", "abroad", "ja", "oui", "si", "sí"}
_LOCAL = NO | {"0", "0.0", "local", "domestic", "autochthonous", "nein", "non"}
_OF_IMPORTS = names.IMPORTED | names.CASES | names.AMOUNT | names.NEW | {"is", "was", "flag", "num"}
_OF_IMPORTS |= names.CUMULATIVE
_DELAY = re.compile(r"value[_ .]?(\d{1,4}) ?([dw])")


class DelayColumns(NamedTuple):
    """A triangle of new reports `values[row, k]`, made `delays[k]` days after the row's date."""

    delays: Ints
    values: Floats


@dataclass(eq=False)
class CaseRows:
    """How the rows of a file give cases. `case_rows` settles that once for all its series.

    Attributes:
        source: its `rows` are those known on `as_of`.
        counts: None for a line list. For a triangle, each row's sum.
        imported: imported cases beside the `counts`, or else in `is_imported` which rows are.
    """

    source: DatedRows
    counts: NumberColumn | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    is_running_total: bool = False
    triangle: DelayColumns | None = None
    imported: NumberColumn | None = None
    is_imported: NumberColumn | None = None

    @property
    def label(self) -> str:
        """What was counted."""
        is_named = self.source.cells is None and self.triangle is None
        return self.counts.column.name if self.counts is not None and is_named else "cases"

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
    def as_of(self) -> np.datetime64:
        """The day that was asked for, or else that of the last report, or a line list's `end`."""
        source, keys = self.source, self.source.keys
        if keys.drawn is not None:
            return keys.drawn
        if self.triangle is not None:  # the future may be filled with zeros
            filled = np.nan_to_num(self.triangle.values) != 0
            longest = (filled * self.triangle.delays).max(axis=1)
            return timeline.last_date(after(source.dates.days, longest))
        assert source.reported is not None
        days = source.reported.days
        last: np.datetime64 = np.nanmax(days)
        if source.are_vintages:
            return last
        if (usual := timeline.last_date(days)) < after(last, -timeline.YEAR_OFF_DAYS):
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
    _find_reports(plan)
    _find_imported(plan)
    plan.source = plan.source.known()
    if plan.counts is None:
        plan.source = people.one_row_a_case(plan.source, plan.notes, plan.warnings)
    elif source.keys.repeated_ids is not None and not source.is_version:
        key = option("repeated_ids")
        raise InputError(f"{key} is for a line list, and this is a table of counts")
    return plan


def _counted(source: DatedRows) -> CaseRows:
    keys = source.keys
    if source.cells is not None:
        if keys.rows == "count":
            key = option("rows", "count")
            raise InputError(f"the dates run across the top, so {key} does not apply")
        return CaseRows(source, source.cells, [source.describe(""), *source.cells.notes])
    if not keys.count_columns and (plan := _triangle(source)):
        return plan
    candidates = count_columns.count_candidates(source)
    is_open = keys.rows is None and not keys.count_columns and not keys.cumulative
    if keys.rows == "count" or (is_open and count_columns.is_line_list(source, candidates)):
        return CaseRows(source, None, [source.describe("each row is one case")])
    counts, is_total, notes = count_columns.choose_counts(source, candidates, names.CASES)
    used = source.describe(f"counts from {' + '.join(map(str, counts.columns))}")
    return CaseRows(source, counts, [used, *notes, *counts.notes], is_running_total=is_total)


def _triangle(source: DatedRows) -> CaseRows | None:
    table, keys = source.table, source.keys
    found = {c: match for c in table.columns if (match := _DELAY.fullmatch(fold(c.name)))}
    if len(found) < 2:
        return None
    titles = list(found)
    if source.reported is not None or keys.vintages or keys.cumulative or keys.rows == "count":
        raise InputError(
            f"the columns {titles[0]} to {titles[-1]} are a triangle of new reports, which takes "
            f"no column of report dates, {option('vintages', True)}, {option('cumulative', True)} "
            f"or {option('rows', 'count')}"
        )
    delays = np.array([int(match[1]) * (7 if match[2] == "w" else 1) for match in found.values()])
    parts = list(map(source.numbers, found))
    values = np.column_stack([part.values for part in parts])
    bad = np.column_stack([part.bad for part in parts])
    if keys.drawn is not None:
        later = after(source.dates.days[:, None], delays) > keys.drawn
        values[later], bad[later] = np.nan, False
    parts = [dataclasses.replace(part, bad=own) for part, own in zip(parts, bad.T, strict=True)]
    sums = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
    counts = NumberColumn(parts[0].column, sums, bad.sum(axis=1) > 0, parts=tuple(parts))
    first, last = titles[delays.argmin()], titles[delays.argmax()]
    notes = [source.describe(f"new reports by delay from {first} to {last}")]
    notes += [
        f"Not used: {quoted(name)}, whose reports have no date."
        for name in table.header
        if fold(name).startswith("value_>")
    ]
    return CaseRows(source, counts, notes, triangle=DelayColumns(delays, values))


def _find_reports(plan: CaseRows) -> None:
    """Take a second column of dates for those of reports, or else say that it may be."""
    source, keys = plan.source, plan.source.keys
    could_tell = plan.counts is None or keys.vintages or keys.drawn is not None
    if source.reported is None and plan.triangle is None and could_tell and not source.is_version:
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
    what = "the whole count as known on" if source.are_vintages else "reported on"
    if source.reported is not None:
        plan.notes.append(f"Each row is {what} its date in {source.reported.column}.")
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
    elif plan.triangle is not None or plan.source.cells is not None:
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
        if keys.imported_column is None:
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
