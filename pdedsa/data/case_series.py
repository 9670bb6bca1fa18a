"""From the rows of a file to their series of cases: one, or one for each place or column."""

from collections.abc import Iterator

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import gaps, revisions, running_totals
from pdedsa.data.case_rows import CaseRows, ask_about_columns, case_rows
from pdedsa.data.cases import LARGEST_COUNT, Cases, regular_cases
from pdedsa.data.series import PERIODS, amended
from pdedsa.data.splits import NO_SPLIT, Split, series_column
from pdedsa.errors import InputError, option
from pdedsa.notes import Note, parted
from pdedsa.tables import count_columns, names, timeline, weeks
from pdedsa.tables.ages import age_label, recover_age_groups
from pdedsa.tables.days import MOST_DAYS, after
from pdedsa.tables.keys import Choice, names_in
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.spellings import spell
from pdedsa.tables.text import counted, fold, if_so, quoted_list
from pdedsa.tables.timeline import Timeline
from pdedsa.tables.units import PEOPLE
from pdedsa.tables.wanted import DatedRows

LONG_EMPTY_END = 365  # more days of zeros after a line list's last case are a warning

Outcomes = dict[str, Cases | InputError]
Origin = tuple[CaseRows, Ints]  # a series' rows, and what they are
Origins = dict[str, Origin]


def split(source: DatedRows) -> tuple[Outcomes, Origins, Split]:
    """Each series of the table, not yet cut or checked, or else its refusal. A lone one is ""."""
    if source.keys.by_columns:
        origins = dict(_by_columns(source))
        apart = Split.of(["column"], {name: (name,) for name in origins})
    else:
        origins, apart = _by_rows(source)
    found = {name: _whole_series(*origin) for name, origin in origins.items()}
    # Where most series are running totals, so are those whose own numbers are too few to tell.
    read = {name: x for name, x in found.items() if isinstance(x, Cases)}
    totals = {name for name, cases in read.items() if running_totals.were_totals(cases.notes)}
    asked = [x for x in found.values() if isinstance(x, Choice) and "cumulative" in x.example]
    if totals and 2 * (len(totals) + len(asked)) > len(found):
        for name, (plan, rows) in origins.items():
            if name not in totals and not names.says(plan.label, names.NEW):
                plan.is_running_total = True
                found[name] = _whole_series(plan, rows)
    found |= _without_rows(source)
    if read and not source.keys.by_columns:  # what repeated dates ask about comes first
        ask_about_columns(origins[next(iter(read))][0])
    return found, origins, apart


def _by_columns(source: DatedRows) -> Iterator[tuple[str, Origin]]:
    plans = [
        case_rows(source.with_keys(count_column=column.name))
        for column in count_columns.each_series(source)
    ]
    titles = [plan.used[1].name for plan in plans]
    # The numbers of a small place may look like shares, or be whole, where the others' are not.
    guessed = [plan for plan in plans if not plan.unit.is_stated]
    if 2 * len(units := [x.unit for x in guessed if x.unit != PEOPLE]) > len(guessed):
        for plan in guessed:
            plan.unit = next((unit for unit in units if unit.kind == "rate"), units[0])
    for title, ages, plan in zip(titles, recover_age_groups(titles), plans, strict=True):
        is_mangled = ages and spell(f"{title}-2000") and any(map(str.isalpha, title))
        yield age_label(ages) if ages and is_mangled else title, (plan, plan.source.rows)


def _by_rows(source: DatedRows) -> tuple[dict[str, Origin], Split]:
    plan = case_rows(source)
    if source.keys.by is None:
        return {"": (plan, plan.source.rows)}, NO_SPLIT
    column, apart = series_column(source)
    groups = {column.cell(rows[0]): rows for rows in column.split(plan.source.rows)}
    return {name: (plan, groups[name]) for name in sorted(groups, key=fold)}, apart


def _without_rows(source: DatedRows) -> Outcomes:
    """The places that were named and have no rows, or else those that lack rows which most have."""
    where, table = source.keys.where, source.table
    if len(source.keys.by_names) != 1 or not where or source.is_version:
        return {}
    places, by = series_column(source)[0], table.column(*source.keys.by_names)
    present = set(map(fold, places.present(source.rows)))
    named = [x for name in where if table.column(name) is by for x in names_in(where[name])]
    others = named or places.present(np.delete(np.arange(len(table)), source.rows))
    absent = [name for name in others if fold(name) not in present]
    if len(named) == 1 or (not named and 2 * len(absent) > len(others)):
        return {}  # the conditions choose places
    return dict.fromkeys(absent, InputError(f"no row of it has the wanted {quoted_list(where)}"))


def _whole_series(plan: CaseRows, rows: Ints) -> Cases | InputError:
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


def _series(plan: CaseRows, rows: Ints) -> Cases:
    notes = [*plan.source.notes, *plan.notes]
    for column in (plan.is_imported, plan.imported):
        if column is not None:
            column.checked(rows)
    if plan.counts is not None:
        huge = np.abs(plan.counts.values[rows]) > LARGEST_COUNT
        plan.counts.column.refuse(rows, huge, "is too large to be a count of cases")
    if plan.source.reported is not None:
        cases = revisions.reported_series(plan, plan.source.reported, rows, notes)
    elif plan.counts is None:
        cases = _tally(plan, rows, notes)
    else:
        cases = _counts(plan, plan.counts, rows, notes)
    kinds, dated = {"event": names.EVENT, "report": names.REPORT}, plan.source.dates.column
    return amended(
        cases,
        dated_by=next((kind for kind, words in kinds.items() if dated.says(words)), None),
        unit=plan.unit,
        zero_since=plan.zero_since,
        **parted(plan.screen(notes)),
    )


def _tally(plan: CaseRows, rows: Ints, notes: list[str]) -> Cases:
    dates, keys = plan.source.dates, plan.source.keys
    undated = np.isnat(dates.checked(rows))
    if undated.all():
        raise InputError(f"no row has a date in {dates.column}")
    line = weeks.dated(timeline.lay_out(dates, rows[~undated], keys, line_list=True), dates, keys)
    notes += line.notes
    length = _length_with_zeros(plan, line)
    if length > line.length:
        days = (length - line.length) * line.spacing
        said = (
            f"The last case is on {line.dates[-1]}, and the {counted(days, 'day')} after it have "
            f"none ({option('end')} stops earlier)."
        )
        notes.append(Note(said, "recent", warns=days > LONG_EMPTY_END))
    if undated.any():
        notes.append(dates.left_out(rows[undated], len(rows), not plan.source.table.is_simulated))
    counts = [np.bincount(line.slots, each[line.rows], length) for each in plan.by_origin]
    return _regular(plan, line, np.array(counts, float))


def _regular(plan: CaseRows, line: Timeline, counts: Floats, marks: Ints | None = None) -> Cases:
    """From a row of local `counts`, and perhaps one of imported ones."""
    return regular_cases(
        line.first,
        counts[0],
        spacing=line.spacing,
        dated_by_end=line.by_end,
        marks=marks,
        label=plan.label,
        imported=counts[1] if len(counts) > 1 else None,
    )


def _length_with_zeros(plan: CaseRows, line: Timeline) -> int:
    """The periods up to the end that was asked for, or else to the file's last date."""
    keys = plan.source.keys
    is_open = keys.end is None and keys.drawn is None
    days = int(((plan.last_date if is_open else keys.last) - line.first).astype(int))
    return max(line.length, min(days, MOST_DAYS - 1) // line.spacing + 1)


def _counts(plan: CaseRows, counts: NumberColumn, rows: Ints, notes: list[str]) -> Cases:
    source = plan.source
    added = plan.rows_to_add(source.lay_out(rows, [counts]))
    line = added.line
    amounts = [each[line.rows] for each in plan.by_origin]
    values, marks = np.array(list(map(line.sums, amounts))), np.full(line.length, gaps.PLAIN)
    cumulative = plan.judge_totals(values[0], notes)
    beside = line.spacing == 7 and plan.has_running_total
    line = weeks.dated(line, source.dates, source.keys, cumulative, beside)
    notes += [*line.notes, *added.blanked(counts)]
    if cumulative:
        values[0], marks, said = running_totals.differences(values[0])
        notes += said
        for imported in values[1:]:
            imported[:] = running_totals.differences(imported)[0]
    if np.nansum(values[0]) < 0:
        row = line.rows[np.nanargmin(amounts[0])]
        raise counts.column.refusal(row, "takes back more cases than there are")
    for column, silent in plan.not_reporting:
        slots = line.slots[silent[line.rows] & (values[0, line.slots] == 0)]
        marks[slots] = gaps.UNREPORTED
        if len(slots):
            notes.append(
                f"{column} is false for {counted(len(slots), 'zero')}, from "
                f"{line.dates[slots.min()]} to {line.dates[slots.max()]}."
            )
    together = values[0] + sum(map(np.nan_to_num, values[1:]))
    if len(zeros := _zeros_left_out(plan, line, together, cumulative, notes)):
        more = (0, max(zeros.max() + 1 - line.length, 0))
        values, marks = np.pad(values, ((0, 0), more)), np.pad(marks, more)
        values[0, zeros], marks[zeros] = 0, gaps.REAL
    return _regular(plan, line, values, marks)


def _zeros_left_out(
    plan: CaseRows, line: Timeline, values: Floats, cumulative: bool, notes: list[str]
) -> Ints:
    """The periods that have no row because they had no case, also past the timeline's end."""
    stated = plan.source.keys.missing_dates
    absent = np.bincount(line.slots, minlength=line.length) == 0
    are_counts = plan.unit.kind == "people" and not cumulative
    if stated == "unknown" or (stated is None and (not are_counts or absent.sum() < 2)):
        return np.zeros(0, np.int64)
    more = _length_with_zeros(plan, line) - line.length
    absent = np.append(absent, np.ones(more, bool))
    if stated == "zero":
        return np.flatnonzero(absent)
    values = np.pad(values, (0, more), constant_values=np.nan)
    assert plan.counts is not None
    in_file = plan.counts.values[plan.source.rows] if plan.source.keys.by else values
    zeros = np.flatnonzero(gaps.zeros_left_out(values, absent, line.spacing, in_file))
    if len(zeros):
        period = PERIODS[line.spacing]
        first, last = after(line.first, zeros[[0, -1]] * line.spacing)
        said = (
            f"The counts beside the gaps are small and never 0, so the file seems to leave out "
            f"{period}s without cases: {counted(len(zeros), period)} without a row, from {first}, "
            "were read as 0. " + if_so("missing_dates", "zero", "unknown")
        )
        notes.append(Note(said, until=last, warns=True))
    return zeros
