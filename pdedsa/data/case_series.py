"""From some rows of a file to their series of cases."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.data import gaps, revisions, running_totals
from pdedsa.data.case_notes import with_notes
from pdedsa.data.case_rows import MANY_LEFT_OUT, CaseRows
from pdedsa.data.cases import LARGEST_COUNT, Cases, regular_cases, rows_over_by
from pdedsa.data.series import PERIODS, amended
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import timeline, weeks
from pdedsa.tables.days import MOST_DAYS, after, as_date
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.repeats import rows_to_add
from pdedsa.tables.text import counted, quoted
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.wanted import rows_with_dates

FEWEST_COUNTS = 4
LONG_EMPTY_END = 365  # more days of zeros after a line list's last case are a warning


def whole_series(plan: CaseRows, rows: Ints) -> Cases | InputError:
    """The series of these rows, not yet cut to the dates wanted, or else its refusal.

    A flaw outside those dates is passed over.
    """
    for wanted in _attempts(plan, rows):
        try:
            return _series(plan, wanted)
        except InputError as error:
            refusal = error
    refusal.withheld = str(refusal), plan.screen.refusal(refusal)
    return refusal


def _attempts(plan: CaseRows, rows: Ints) -> Iterator[Ints]:
    """All rows; then those of the dates wanted, with the date before for a total, and without."""
    yield rows
    first, last = plan.source.keys.window
    days = plan.source.dates.days[rows]
    # A row whose date can't be read lies where both its neighbours do.
    side = np.where(days < first, -1, np.where(days > last, 1, 0))
    dated = np.flatnonzero(~np.isnat(days))
    if not len(dated):
        return
    places = np.searchsorted(dated, np.arange(len(rows)))
    before, behind = (side[dated[np.clip(places + k, 0, len(dated) - 1)]] for k in (-1, 0))
    is_sorted = plan.counts is not None and plan.source.reported is None
    side = np.where(np.isnat(days) & (before == behind) & is_sorted, before, side)
    earlier = days[days < first]
    margin = days == earlier.max() if len(earlier) else False
    if np.any(days[side == 0] >= first):
        yield from (rows[kept] for kept in ((side == 0) | margin, side == 0) if not kept.all())


def finished(cases: Cases, keys: ReadingKeys, lines: Callable[[], str] = str) -> Cases:
    """The series as asked for, checked, and with its notes. `lines` says where it stands."""
    if keys.drawn is not None and cases.reports is None:
        cases = rows_over_by(cases, as_date(keys.drawn, "as_of"))
    cases = cases.between(keys.start, keys.end)
    if keys.zeros is not None and cases._marks is not None:
        mark = gaps.REAL if keys.zeros == "real" else gaps.UNREPORTED
        is_plain = (cases.counts == 0) & (cases._marks != gaps.UNREPORTED)
        cases = dataclasses.replace(cases, _marks=np.where(is_plain, mark, cases._marks))
    known = int(np.count_nonzero(~np.isnan(cases.counts)))

    def span() -> str:
        return f"from {cases.dates[0]} to {cases.dates[-1]}{lines()}"

    if known < FEWEST_COUNTS:
        raise InputError(
            f"too few days: only {counted(known, 'count')} {span()}, and at least "
            f"{FEWEST_COUNTS} are needed"
        )
    if not cases.total and (cases.imported is None or not cases.imported.any()):
        raise InputError(f"all counts are zero {span()}: there are no cases to read")
    return with_notes(cases)


def lines_of(plan: CaseRows, rows: Ints) -> str:
    """Where the wanted ones of these rows stand, for a message."""
    kept = plan.source.keys.in_window(plan.source.dates.days[rows])
    lines = plan.source.table.lines[rows[kept] if kept.any() else rows]
    return f" (line {lines[0]})" if lines[0] == lines[-1] else f" (lines {lines[0]} to {lines[-1]})"


def _series(plan: CaseRows, rows: Ints) -> Cases:
    notes, warnings = [*plan.source.notes, *plan.notes], list(plan.warnings)
    for column in (plan.is_imported, plan.imported):
        if column is not None:
            column.checked(rows)
    if plan.counts is not None:
        huge = np.abs(plan.counts.values[rows]) > LARGEST_COUNT
        plan.counts.column.refuse(rows, huge, "is too large to be a count of cases")
    if plan.source.reported is not None or plan.triangle is not None:
        cases = revisions.reported_series(plan, rows, notes, warnings)
    elif plan.counts is None:
        cases = _tally(plan, rows, notes, warnings)
    else:
        cases = _counts(plan, plan.counts, rows, notes, warnings)
    return amended(cases, notes=plan.screen(notes), warnings=plan.screen(warnings))


def _tally(plan: CaseRows, rows: Ints, notes: list[str], warnings: list[str]) -> Cases:
    dates, keys = plan.source.dates, plan.source.keys
    undated = np.isnat(dates.checked(rows))
    if undated.all():
        raise InputError(f"no row has a date in {quoted(dates.column.name)}")
    line = timeline.lay_out(dates, rows[~undated], keys, line_list=True)
    by_end, week_notes = weeks.dated_by_end(line, dates, False, keys)
    notes += [*line.notes, *week_notes]
    length = _length_with_zeros(plan, line)
    if length > line.length:
        days = (length - line.length) * line.spacing
        said = (
            f"The last case is on {line.dates[-1]}, and the {counted(days, 'day')} after it have "
            f"none ({option('end')} stops earlier)."
        )
        (warnings if days > LONG_EMPTY_END else notes).append(Note(said, "recent"))
    if undated.any():
        is_many = undated.mean() >= MANY_LEFT_OUT and not plan.source.table.is_simulated
        (warnings if is_many else notes).append(dates.left_out(rows[undated], len(rows)))
    local, imported = plan.by_origin(line.rows, plan.amounts(line.rows))
    counts = np.bincount(line.slots, local, length).astype(float)
    if imported is not None:
        imported = np.bincount(line.slots, imported, length).astype(float)
    return regular_cases(
        line.first, counts, spacing=line.spacing, dated_by_end=by_end, imported=imported
    )


def _length_with_zeros(plan: CaseRows, line: Timeline) -> int:
    """The periods up to the end that was asked for, or else to the file's last date."""
    keys = plan.source.keys
    stated = [
        day for day in (keys.drawn, None if keys.end is None else keys.window[1]) if day is not None
    ]
    days = int(((min(stated) if stated else plan.last_date) - line.first).astype(int))
    return max(line.length, min(days, MOST_DAYS - 1) // line.spacing + 1)


def _counts(
    plan: CaseRows, counts: NumberColumn, rows: Ints, notes: list[str], warnings: list[str]
) -> Cases:
    dates, keys = plan.source.dates, plan.source.keys
    rows, said = rows_with_dates(dates, rows, [counts])
    line = timeline.lay_out(dates, rows, keys, line_list=False)
    cells = None if plan.is_imported is None else plan.periods(line)
    added = rows_to_add(plan.source, line, counts, cells)
    if len(added.rows) < len(line.rows):
        line = line.only(added.rows)
    notes += [*said, *line.notes, *added.notes]
    warnings += line.warnings
    own, imported = plan.by_origin(line.rows, counts.values[line.rows])
    if plan.imported is not None:
        imported = plan.imported.values[line.rows]
    imported = None if imported is None else line.sums(imported)
    values = line.sums(own)
    marks = np.full(line.length, gaps.PLAIN)
    cumulative, said = running_totals.judge(values, counts.column.name, plan.is_running_total, keys)
    warnings += said
    absent = np.bincount(line.slots, minlength=line.length) == 0
    if cumulative:
        values, marks, said = running_totals.differences(values)
        imported = None if imported is None else running_totals.differences(imported)[0]
        notes += said
    if np.nansum(values) < 0:
        raise counts.column.refusal(
            line.rows[np.nanargmin(own)], "takes back more cases than there are"
        )
    for column_name, silent in plan.not_reporting:
        slots = line.slots[silent[line.rows] & (values[line.slots] == 0)]
        marks[slots] = gaps.UNREPORTED
        if len(slots):
            notes.append(
                f"{quoted(column_name)} is false for {counted(len(slots), 'zero')}, from "
                f"{line.dates[slots.min()]} to {line.dates[slots.max()]}."
            )
    beside = line.spacing == 7 and plan.has_running_total
    by_end, said = weeks.dated_by_end(line, dates, cumulative, keys, beside)
    notes += said
    together = values if imported is None else values + np.nan_to_num(imported)
    zeros = _zeros_left_out(plan, line, together, absent, cumulative, warnings)
    if len(zeros):
        more = (0, max(zeros.max() + 1 - line.length, 0))
        values, marks = np.pad(values, more), np.pad(marks, more)
        imported = None if imported is None else np.pad(imported, more)
        values[zeros], marks[zeros] = 0, gaps.REAL
    return regular_cases(
        line.first,
        values,
        spacing=line.spacing,
        dated_by_end=by_end,
        marks=marks,
        label=plan.label,
        imported=imported,
    )


def _zeros_left_out(
    plan: CaseRows,
    line: Timeline,
    values: Floats,
    absent: Bools,
    cumulative: bool,
    warnings: list[str],
) -> Ints:
    """The periods that have no row because they had no case, also past the timeline's end."""
    stated = plan.source.keys.missing_dates
    if stated == "unknown" or (stated is None and (cumulative or absent.sum() < 2)):
        return np.zeros(0, np.int64)
    more = _length_with_zeros(plan, line) - line.length
    absent = np.append(absent, np.ones(more, bool))
    if stated == "zero":
        return np.flatnonzero(absent)
    zeros = np.flatnonzero(
        gaps.zeros_left_out(np.pad(values, (0, more), constant_values=np.nan), absent, line.spacing)
    )
    if len(zeros):
        period = PERIODS[line.spacing]
        first, last = after(line.first, zeros[[0, -1]] * line.spacing)
        said = (
            f"The counts are small and never 0, so the file seems to leave out {period}s without "
            f"cases: {counted(len(zeros), period)} without a row, from {first}, were read as 0. If "
            f"so, give {option('missing_dates', 'zero')}; if not, "
            f"{option('missing_dates', 'unknown')}."
        )
        warnings.append(Note(said, until=last))
    return zeros
