"""How a file of cases is to be read: what its rows are, and which of them were known by when."""

import dataclasses
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import people
from pdedsa.data.dated import DatedTable
from pdedsa.errors import InputError, typed
from pdedsa.tables import count_columns, date_columns, layout, names, timeline
from pdedsa.tables.choices import Choice
from pdedsa.tables.columns import Column
from pdedsa.tables.dates import DateColumn
from pdedsa.tables.days import after
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.options import Options
from pdedsa.tables.privacy import Screen
from pdedsa.tables.text import fold, is_missing, quoted, words

STILL_REPORTING = 20  # late reports in a file's last week, if they are a fifth of the most
YES, NO = {"true", "t", "yes", "y"}, {"false", "f", "no", "n"}
_IMPORTED = YES | {"1", "1.0", "imported", "import", "travel", "abroad", "ja", "oui", "si", "sí"}
_LOCAL = NO | {"0", "0.0", "local", "domestic", "autochthonous", "nein", "non"}
_OF_IMPORTS = names.IMPORTED | names.CASES | names.AMOUNT | names.NEW | {"is", "was", "flag", "num"}
_OF_IMPORTS |= names.CUMULATIVE
_DELAY = re.compile(r"value[_ .]?(\d{1,4}) ?([dw])")


@dataclass(frozen=True)
class Triangle:
    """New reports `values[row, k]`, made `delays[k]` days after the row's date."""

    delays: Ints
    values: Floats


@dataclass(frozen=True, eq=False)
class Plan:
    """How a file is to be read.

    Attributes:
        source: its `rows` are those known on `as_of`.
        counts: None for a line list. For a triangle, each row's sum.
        imported: imported cases beside the `counts`, or else in `is_imported` which rows are.
        vintages: whether each row is the whole count as known on its date of report.
    """

    source: DatedTable
    options: Options
    counts: NumberColumn | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    is_running_total: bool = False
    vintages: bool = False
    triangle: Triangle | None = None
    imported: NumberColumn | None = None
    is_imported: NumberColumn | None = None

    @property
    def label(self) -> str:
        """What was counted."""
        is_named = self.counts is not None and self.source.cells is None and self.triangle is None
        return self.counts.column.name if self.counts is not None and is_named else "cases"

    @property
    def columns(self) -> list[Column]:
        """Those that hold the counts."""
        return [] if self.counts is None else [x.column for x in self.counts.parts or [self.counts]]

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
        if self.options.drawn is not None:
            return self.options.drawn
        if self.triangle is not None:  # the future may be filled with zeros
            filled = np.nan_to_num(self.triangle.values) != 0
            return timeline.last_date(
                after(self.source.dates.days, (filled * self.triangle.delays).max(axis=1))
            )
        assert self.source.reported is not None
        days = self.source.reported.days
        last = np.nanmax(days)
        if not self.vintages and (usual := timeline.last_date(days)) < after(
            last, -timeline.YEAR_OFF_DAYS
        ):
            raise self.source.reported.column.refusal(
                int(np.argmax(days == last)),
                f"is far from the other reports. Is the year mistyped? Correct it, or give "
                f"--as-of {usual}",
            )
        runs_to_end = self.counts is None and not self.vintages and self.options.end is not None
        return max(last, self.options.window[1]) if runs_to_end else last

    @cached_property
    def has_running_total(self) -> bool:
        """Whether another column is the running total of the counts."""
        source = self.source
        return self.counts is not None and count_columns.has_running_total(
            source.table, self.counts, source.dates, source.rows, self.options
        )

    @cached_property
    def not_reporting(self) -> list[tuple[str, Bools]]:
        """For each column that says whether there was surveillance, the rows without it."""
        found = []
        for column in self.source.table.columns:
            if len(column.values) > 8 or not names.says(column.name, names.REPORTING):
                continue
            values = set(map(fold, column.values)) - {""}
            is_flag = values <= {"0", "1"} and fold(column.name) == "reporting"
            if values <= YES | NO or is_flag:
                found.append((column.name, column.test(lambda cell: fold(cell) in NO | {"0"})))
        return found


def make_plan(source: DatedTable, options: Options) -> Plan:
    """Decide what the rows are, and leave out repeats and those not known on `as_of`."""
    plan = _with_imported(_with_reports(_counted(source, options)))
    source = as_known(plan.source, options, plan.triangle is None)
    cases = people.Counted(source.rows)
    if plan.counts is None:
        cases = people.one_row_a_case(source, options, plan.vintages)
    elif options.repeated_ids is not None and not source.is_version:
        raise InputError("--repeated-ids is for a line list, and this is a table of counts")
    return dataclasses.replace(
        plan,
        source=dataclasses.replace(source, rows=cases.rows),
        notes=plan.notes + cases.notes,
        warnings=plan.warnings + cases.warnings,
    )


def as_known(source: DatedTable, options: Options, by_report: bool = True) -> DatedTable:
    """The table without the rows that were reported, or else dated, after `as_of`."""
    if options.drawn is None:
        return source
    days = source.dates.days[source.rows]
    later = days > options.drawn
    if source.reported is not None and by_report:
        reported = source.reported.days[source.rows]
        # Nothing says that a row with neither date was known.
        later = np.where(np.isnat(reported), ~(days <= options.drawn), reported > options.drawn)
        later &= ~(source.reported.bad[source.rows] & np.isnat(days))
        days = reported
    if later.all():
        raise InputError(
            f"nothing was known on --as-of {options.drawn}: the file begins on {np.nanmin(days)}"
        )
    return dataclasses.replace(source, rows=source.rows[~later])


def are_vintages(source: DatedTable, options: Options) -> bool:
    """Whether each row is a whole count as then known: as stated, or as a column as_of implies."""
    if options.vintages is None and source.reported is not None:
        return words(source.reported.column.name) == ["as", "of"]
    return bool(options.vintages)


def _counted(source: DatedTable, options: Options) -> Plan:
    table, dates = source.table, source.dates
    if source.cells is not None:
        if options.rows == "count":
            raise InputError("the dates run across the top, so --rows count does not apply")
        return Plan(source, options, source.cells, (source.describe(""), *source.cells.notes))
    if not options.count_columns and (plan := _triangle(source, options)):
        return plan
    candidates = count_columns.count_candidates(table, dates, source.taken)
    undecided = options.rows is None and not options.count_columns and not options.cumulative
    if options.rows == "count" or (
        undecided
        and (layout.is_simulated(table) or count_columns.is_line_list(table, dates, candidates))
    ):
        return Plan(source, options, None, (source.describe("each row is one case"),))
    counts, is_total, notes = count_columns.choose_counts(
        table, dates, source.rows, candidates, options, names.CASES
    )
    used = source.describe(
        f"counts from {' + '.join(quoted(c.column.name) for c in counts.parts or [counts])}"
    )
    return Plan(source, options, counts, (used, *notes, *counts.notes), is_running_total=is_total)


def _triangle(source: DatedTable, options: Options) -> Plan | None:
    table = source.table
    found = [(m, c) for c in table.columns if (m := _DELAY.fullmatch(fold(c.name)))]
    if len(found) < 2:
        return None
    if (
        source.reported is not None
        or options.vintages
        or options.cumulative
        or options.rows == "count"
    ):
        raise InputError(
            f"the columns {quoted(found[0][1].name)} to {quoted(found[-1][1].name)} are a triangle "
            "of new reports, which takes no column of report dates, --vintages, --cumulative or "
            "--rows count"
        )
    delays = np.array([int(match[1]) * (7 if match[2] == "w" else 1) for match, _ in found])
    parts = [layout.read_numbers(table, column, options) for _, column in found]
    values = np.column_stack([part.values for part in parts])
    bad = np.column_stack([part.bad for part in parts])
    if options.drawn is not None:
        later = after(source.dates.days[:, None], delays) > options.drawn
        values[later], bad[later] = np.nan, False
    parts = [dataclasses.replace(part, bad=own) for part, own in zip(parts, bad.T, strict=True)]
    sums = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
    counts = NumberColumn(parts[0].column, sums, bad.sum(axis=1) > 0, parts=tuple(parts))
    first, last = (quoted(found[k][1].name) for k in (delays.argmin(), delays.argmax()))
    notes = [source.describe(f"new reports by delay from {first} to {last}")]
    notes += [
        f"Not used: {quoted(name)}, whose reports have no date."
        for name in table.header
        if fold(name).startswith("value_>")
    ]
    return Plan(source, options, counts, tuple(notes), triangle=Triangle(delays, values))


def _with_reports(plan: Plan) -> Plan:
    source, options = plan.source, plan.options
    notes, warnings = list(plan.notes), list(source.dates.warnings)
    could_tell = plan.counts is None or options.vintages or options.drawn is not None
    if source.reported is None and plan.triangle is None and could_tell and not source.is_version:
        for other in date_columns.later_dates(source.table, source.dates, options)[:1]:
            name = other.column.name
            advice = (
                f"If {quoted(name)} says when they became known, give --report-column "
                f"{typed(name)}."
            )
            is_clean = date_columns.could_report(other, source.dates, options.drawn)
            if options.vintages or (plan.counts is None and is_clean):
                source = dataclasses.replace(source, reported=other)
            elif options.drawn is not None:
                warnings.append(
                    f"Cases up to {options.drawn} are all counted, also those reported later. "
                    f"{advice}"
                )
            elif not layout.is_simulated(source.table):
                is_live = options.end is None and _is_still_reporting(source, other)
                said = f"The last days' cases may not all be in yet. {advice}"
                (warnings if is_live else notes).append(said)
    vintages = are_vintages(source, options)
    if source.reported is not None:
        name = source.reported.column.name
        what = "the whole count as known on" if vintages else "reported on"
        notes.append(f"Each row is {what} its date in {quoted(name)}.")
        if options.cumulative and not vintages:
            raise InputError(
                "--cumulative goes with --report-column only where each row is the whole count as "
                "then known, which --vintages says. If that is all that is meant, give it alone"
            )
    elif vintages:
        raise InputError("--vintages needs the date of each version: give --report-column")
    return dataclasses.replace(
        plan, source=source, vintages=vintages, notes=tuple(notes), warnings=tuple(warnings)
    )


def _is_still_reporting(source: DatedTable, later: DateColumn) -> bool:
    """Whether the file ends while many cases still come in, days after their events."""
    days, reported = source.dates.days[source.rows], later.days[source.rows]
    late = reported[reported > after(days, 1)].view(np.int64)
    if not len(late):
        return False
    by_week = np.bincount((late.max() - late) // 7)
    return bool(by_week[0] >= max(STILL_REPORTING, by_week.max() / 5))


def _imported_column(plan: Plan) -> Column | None:
    """The one that was named, or else the only one that is named for imported cases."""
    source, options = plan.source, plan.options
    if options.imported == "ignore" or options.by_columns:
        return None
    if options.imported_column is not None:
        return source.table.column(options.imported_column)
    others = names.OTHER_EVENTS | names.TESTS
    found = [
        column
        for column in source.table.columns
        if names.says(column.name, names.IMPORTED)
        and names.says_only(column.name, _OF_IMPORTS)
        and column not in (source.dates.column, *source.taken, *plan.columns)
        and column.kind != "date"
        and not all(fold(cell) in _LOCAL or is_missing(cell) for cell in column.values)
    ]
    if len(found) == 1 and not names.says(plan.label, others):
        return found[0]
    if options.imported is not None and len(found) > 1:
        raise InputError("--imported needs the column of those cases: give --imported-column")
    return None


def _with_imported(plan: Plan) -> Plan:
    if (column := _imported_column(plan)) is None:
        return plan
    if column in (plan.source.dates.column, *plan.columns):
        raise InputError(f"the column {quoted(column.name)} can't be the imported cases too")
    if plan.counts is not None and column.kind != "text":
        return _with_numbers_imported(plan, plan.counts, column)
    yes = column.test(lambda cell: fold(cell) in _IMPORTED)
    bad = ~yes & ~column.test(lambda cell: fold(cell) in _LOCAL or is_missing(cell))
    fault = "is not yes or no: correct it, or take every case as local with --imported ignore"
    flags = NumberColumn(column, yes.astype(float), bad, fault=fault)
    note = f"A row is imported where {quoted(column.name)} says yes, and else local."
    return dataclasses.replace(plan, is_imported=flags, notes=(*plan.notes, note))


def _with_numbers_imported(plan: Plan, counts: NumberColumn, column: Column) -> Plan:
    """The plan whose counts are the local cases alone."""
    if plan.triangle is not None or plan.source.cells is not None:
        raise InputError(
            f"in a table with a column for each delay or date, {quoted(column.name)} must say yes "
            "or no of each row. To take every case as local, give --imported ignore"
        )
    options, rows, name = plan.options, plan.source.rows, quoted(column.name)
    imported = layout.read_numbers(plan.source.table, column, options)
    is_more = imported.values > np.maximum(counts.values, 0)
    is_local = names.says(plan.label, frozenset(_LOCAL - NO)) or bool(counts.parts)
    notes, warnings = plan.notes, plan.warnings
    if options.imported is None and not is_local and not is_more[rows].any():
        question = (
            f"If {quoted(plan.label)} includes the cases in {name}, give --imported included; if "
            "it holds only local ones, --imported apart"
        )
        if options.imported_column is None:
            raise Choice(
                f"there are imported cases. {question}; to fit it as if all were local, "
                "--imported ignore",
                {"imported": "included"},
            )
        warnings += (f"The counts are taken to hold only local cases. {question}.",)
    if options.imported == "included":
        fault = f"is more than all cases in {quoted(plan.label)}, which can't then include it"
        local = counts.values - np.nan_to_num(imported.values)
        if is_more[rows].any():
            raise column.refusal(rows[is_more[rows].argmax()], fault)
        counts = dataclasses.replace(counts, values=local)
    done = "were taken out of" if options.imported == "included" else "are not among"
    notes += (f"Imported cases are from {name}, and {done} the counts.",)
    return dataclasses.replace(
        plan, counts=counts, imported=imported, notes=notes, warnings=warnings
    )
