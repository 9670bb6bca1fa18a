"""From rows with a date of report, or a triangle's, to a series that knows when each case came."""

import dataclasses

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import running_totals
from pdedsa.data.case_rows import CaseRows
from pdedsa.data.cases import Cases, reported_cases
from pdedsa.data.reports import Reports
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import timeline, weeks
from pdedsa.tables.date_columns import is_delay
from pdedsa.tables.dates import MANY_LEFT_OUT, DateColumn
from pdedsa.tables.days import after
from pdedsa.tables.text import counted
from pdedsa.tables.timeline import Timeline

LONG_WAIT = 14  # more days from a table's last report to `as_of` are a warning
MOST_CELLS = 50_000_000  # of dates by versions, where each version is held whole


@dataclasses.dataclass(frozen=True)
class _Amounts:
    """Amounts by date and date of report: the local ones, and perhaps the imported ones."""

    dates: Dates
    reported: Dates
    by_origin: list[Floats]


def reported_series(plan: CaseRows, reported: DateColumn, rows: Ints, notes: list[str]) -> Cases:
    """The series of these rows as known on the plan's `as_of`. Adds to the notes."""
    source, keys, counts = plan.source, plan.source.keys, plan.counts
    if counts is not None:
        empty = np.isnan(counts.checked(rows))
        if len(holes := rows[empty & ~np.isnat(reported.days[rows])]):
            cell, first = counted(len(holes), "empty cell"), source.table.lines[holes[0]]
            notes += [f"Taken as no report: {cell}, from line {first}."] * (not source.are_vintages)
        rows = rows[~empty]
    rows = _with_report(plan, reported, rows, notes)
    undated = np.isnat(source.dates.checked(rows))
    if undated.all():
        raise InputError(f"no case with a date had been reported by {plan.as_of}")
    line = timeline.lay_out(
        source.dates, rows[~undated], keys, line_list=counts is None, in_order=False
    )
    added = plan.rows_to_add(_without_early(plan, reported, line))
    line, dates = added.line, line.dates[added.line.slots]
    known = np.where(line.are_early(reported), dates, reported.days[line.rows])
    cells = _Amounts(dates, known, [np.nan_to_num(added.new(each)) for each in plan.by_origin])
    if undated.any():
        cells = _with_undated(plan, reported, cells, rows[undated], notes)
    longest = None
    if source.is_triangle and is_delay(reported.column):
        longest = int(np.nanmax(reported.days - source.dates.days).astype(int)) // line.spacing

    def reports_of(amounts: Floats) -> Reports:
        # In a list, a row of one kind says nothing of the other.
        own = amounts != 0 if plan.is_imported is not None and counts is None else slice(None)
        return Reports(
            cells.dates[own],
            cells.reported[own],
            amounts[own],
            plan.as_of,
            line.spacing,
            source.are_vintages and longest is None,
            longest,
        )

    both, cumulative = list(map(reports_of, cells.by_origin)), False
    if source.are_vintages and counts is None:
        both = [_lists_in_full(each, line, cells.reported) for each in both]
    elif source.are_vintages and longest is None:
        cumulative = plan.judge_totals(both[0].totals(line.dates), notes)
        if cumulative:
            both = [_differenced(each, line) for each in both]
            notes.append(running_totals.NOTE)
    are_prompt = line.spacing == 7 and _are_prompt(both[0])
    line = weeks.dated(line, source.dates, keys, cumulative, are_prompt)
    notes += line.notes
    last = cells.reported.max()
    if counts is not None and after(last, LONG_WAIT) < plan.as_of and keys.drawn is not None:
        gap = f"Nothing was reported between {last} and {option('as_of', plan.as_of)}."
        notes.append(Note(gap, "recent", warns=True))
    imported = both[1] if len(both) > 1 else None
    return reported_cases(both[0], imported, dated_by_end=line.by_end, label=plan.label)


def _are_prompt(reports: Reports) -> bool:
    """Whether weeks were published nearly whole before they could be over, had they begun then."""
    delays = (reports.reported - reports.dates).view(np.int64)
    soon = (delays > 0) & (delays < 6)
    whole = reports.counts[np.isin(reports.dates, reports.dates[soon])].sum()
    return bool(reports.snapshots and reports.counts[soon].sum() > 0.75 * whole)


def _with_report(plan: CaseRows, reported: DateColumn, rows: Ints, notes: list[str]) -> Ints:
    """The rows that have a date of report."""
    missing = np.isnat(reported.checked(rows))
    if plan.counts is not None and np.any(held := missing & (plan.counts.values[rows] != 0)):
        raise reported.lacking(rows[held.argmax()])
    if plan.counts is None and missing.any():
        notes.append(reported.left_out(rows[missing], len(rows)))
    return rows[~missing]


def _without_early(plan: CaseRows, reported: DateColumn, line: Timeline) -> Timeline:
    """The rows to keep. Reports before their event are refused, unless the user says otherwise."""
    early, stated = line.are_early(reported), plan.source.keys.early_reports
    if not early.any():
        return line
    wrong, notes = early & (plan.amounts(line.rows) != 0), []
    if wrong.any():
        row, rows = line.rows[wrong.argmax()], counted(wrong.sum(), "row")
        if stated is None:
            raise reported.column.refusal(
                row,
                f"is before the event that it reports, on {plan.source.dates.days[row]} ({rows} "
                "in all): correct that; or take each as reported on its event's date with "
                f"{option('early_reports', 'move')}; or leave them out with "
                f"{option('early_reports', 'drop')}",
                early_reports="move",
            )
        done = "taken as reported on its date" if stated == "move" else "left out"
        first = reported.column.lines[row]
        notes.append(f"Reported before the event, and {done}: {rows}, from line {first}.")
    kept = ~early | (wrong & (stated == "move"))
    if not kept.any():
        raise InputError(f"every date in {reported.column} is before its event")
    return line.only(kept, *notes)


def _with_undated(
    plan: CaseRows, reported: DateColumn, cells: _Amounts, rows: Ints, notes: list[str]
) -> _Amounts:
    """The cells, with those of cases that were reported without a date of event."""
    source, lacking = plan.source, plan.source.dates.without_date(rows)
    if source.are_vintages or source.is_triangle:
        notes.append(f"Left out {counted(len(rows), 'row')} {lacking}.")
        return cells
    amounts = [each[rows] for each in plan.by_origin]
    if plan.imported is not None:
        amounts[1] = np.zeros(len(rows))
    is_many = amounts[0].sum() >= MANY_LEFT_OUT * (amounts[0].sum() + cells.by_origin[0].sum())
    said = f"The counts leave out {counted(plan.amounts(rows).sum(), 'case')} reported {lacking}."
    notes.append(Note(said, warns=is_many))
    return _Amounts(
        np.append(cells.dates, source.dates.days[rows]),
        np.append(cells.reported, reported.days[rows]),
        list(map(np.append, cells.by_origin, amounts)),
    )


def _by_version(reports: Reports, dates: Dates, versions: Dates) -> tuple[Floats, Ints]:
    """The cells' amounts, and their number, by version and date."""
    size = len(versions) * len(dates)
    if size > MOST_CELLS:
        raise InputError(f"the versions hold more than the limit of {MOST_CELLS:,} counts")
    place = np.searchsorted(versions, reports.reported) * len(dates)
    place += np.searchsorted(dates, reports.dates)
    amounts, number = (np.bincount(place, weights, size) for weights in (reports.counts, None))
    return amounts.reshape(-1, len(dates)).astype(float), number.reshape(-1, len(dates))


def _from_versions(table: Floats, dates: Dates, versions: Dates, like: Reports) -> Reports:
    """From the whole counts by version and date, NaN where a version says nothing."""
    version, date = np.nonzero(~np.isnan(table))
    totals = table[version, date]
    return Reports.from_versions(dates[date], versions[version], totals, like.as_of, like.spacing)


def _differenced(totals: Reports, line: Timeline) -> Reports:
    """The versions of new counts, from those of a running total."""
    versions = np.unique(totals.reported)
    amounts, number = _by_version(totals, line.dates, versions)
    table = np.where(np.cumsum(number, axis=0) > 0, np.cumsum(amounts, axis=0), np.nan)
    new = np.array([running_totals.differences(version)[0] for version in table])
    return _from_versions(new, line.dates, versions, totals)


def _lists_in_full(people: Reports, line: Timeline, reported: Dates) -> Reports:
    """The versions of counts, where each version lists everyone again."""
    versions = np.unique(reported)
    span = int((max(versions[-1], line.dates[-1]) - line.first).astype(int))
    dates = after(line.first, np.arange(0, span + 1, line.spacing))
    table, _ = _by_version(people, dates, versions)
    table[(dates > versions[:, None]) & (table == 0)] = np.nan
    return _from_versions(table, dates, versions, people)
