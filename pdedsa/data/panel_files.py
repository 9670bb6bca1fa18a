"""Splitting a table into its series, by a column's values or by its columns."""

import dataclasses
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import case_series, running_totals
from pdedsa.data.cases import Cases, as_reported, with_cut_off
from pdedsa.data.dated import DatedTable
from pdedsa.data.panel import Panel, aligned
from pdedsa.data.plans import Plan, make_plan
from pdedsa.errors import InputError
from pdedsa.tables import count_columns, layout, names
from pdedsa.tables.ages import age_label, recover_age_groups
from pdedsa.tables.choices import Choice
from pdedsa.tables.columns import Column
from pdedsa.tables.options import Options
from pdedsa.tables.privacy import reason
from pdedsa.tables.spellings import spell
from pdedsa.tables.sums import find_sums
from pdedsa.tables.text import fold, listed, quoted

MOST_GROUPS = 10_000

Outcomes = dict[str, Cases | InputError]
Origins = dict[str, tuple[Plan, Ints]]  # each series' plan and rows


def split(source: DatedTable, options: Options) -> tuple[Outcomes, Origins]:
    """Each series of the table, not yet cut or checked, or else its refusal. A lone one is ""."""
    origins = {name: (plan, rows) for name, plan, rows in _plans(source, options)}
    found = {name: _outcome(*origin) for name, origin in origins.items()}
    # Where most series are running totals, so are those whose own numbers are too few to tell.
    totals = {name for name, x in found.items() if running_totals.NOTE in getattr(x, "notes", ())}
    asked = [x for x in found.values() if isinstance(x, Choice) and "cumulative" in x.example]
    if totals and 2 * (len(totals) + len(asked)) > len(found):
        as_total = cache(lambda plan: dataclasses.replace(plan, is_running_total=True))
        for name, (plan, rows) in origins.items():
            if name not in totals and not names.says(plan.label, names.NEW):
                found[name] = _outcome(as_total(plan), rows)
    return found, origins


def _outcome(plan: Plan, rows: Ints) -> Cases | InputError:
    """The series or its refusal, in words that may be saved."""
    try:
        cases = case_series.whole_series(plan, rows)
    except InputError as error:
        error.kept = plan.screen.sentence(error.args[0])
        return error
    return cases._said(plan.screen(cases.notes), plan.screen(cases.warnings))


def _plans(source: DatedTable, options: Options) -> Iterator[tuple[str, Plan, Ints]]:
    if options.by_columns:
        columns = _count_columns(source, options)
        labels = [column.name for column in columns]
        for column, ages in zip(columns, recover_age_groups(labels), strict=True):
            plan = make_plan(source, dataclasses.replace(options, count_column=column.name))
            is_mangled = (
                ages is not None
                and bool(spell(f"{column.name}-2000"))
                and any(map(str.isalpha, column.name))
            )
            yield age_label(ages) if ages and is_mangled else column.name, plan, plan.source.rows
        return
    plan = make_plan(source, options)
    rows = plan.source.rows
    if options.by is None:
        yield "", plan, rows
        return
    column = source.table.column(options.by)
    spelling: dict[str, str] = {}
    labels = [spelling.setdefault(fold(value), value) or "(empty)" for value in column.values]
    ordered = sorted(set(labels), key=fold)
    if len(ordered) > MOST_GROUPS:
        raise InputError(
            f"the column {quoted(column.name)} has {len(ordered):,} values, past the limit "
            f"of {MOST_GROUPS:,} groups"
        )
    place = {label: index for index, label in enumerate(ordered)}
    group = np.array([place[label] for label in labels], np.int16)[column.codes[rows]]
    order = np.argsort(group, kind="stable")
    firsts = np.flatnonzero(np.diff(group[order], prepend=-1))
    for first, own in zip(firsts, np.split(rows[order], firsts[1:]), strict=True):
        yield ordered[group[order[first]]], plan, own


def _count_columns(source: DatedTable, options: Options) -> list[Column]:
    """The columns that were named, or else all that hold new counts."""
    table, dates = source.table, source.dates
    if options.count_columns:
        return [counts.column for counts in count_columns.named_counts(table, dates, options)]
    columns = [
        column
        for column in table.columns
        if column.kind == "number"
        and column not in (dates.column, *source.taken)
        and not names.says_only(
            column.name,
            names.NOT_A_COUNT | names.IDENTIFIER | names.DATE | names.EPI_WEEK | names.ISO_WEEK,
        )
        and not (names.is_rate(column.name) or names.says(column.name, names.AVERAGE))
        and not (column.name.startswith("column ") and column.numbers_rows)
    ]
    new = [column for column in columns if not names.says(column.name, names.CUMULATIVE)]
    if not columns:
        raise InputError(f"no column holds counts (there are {listed(map(quoted, table.header))})")
    return columns if options.cumulative else new or columns


def finished(found: Outcomes, origins: Origins, options: Options) -> Outcomes:
    """Each series cut and checked, or else its refusal."""
    done: Outcomes = {}
    for name, whole in found.items():
        where = partial(case_series.lines_of, *origins[name]) if name in origins else str
        try:
            done[name] = whole
            if isinstance(whole, Cases):
                done[name] = with_cut_off(
                    case_series.finished(whole, options, where), options.drawn
                )
        except InputError as error:
            done[name] = error
    return done


def _roughly(plan: Plan, rows: Ints) -> tuple[Dates, Floats]:
    """What can be read of a series that was refused, so that a total still adds up."""
    source = plan.source
    rows = rows[~np.isnat(source.dates.days[rows])]
    if source.reported is not None:
        rows = rows[np.argsort(source.reported.days[rows], kind="stable")]
    dates, date = np.unique(source.dates.days[rows], return_inverse=True)
    values = np.ones(len(rows)) if plan.counts is None else plan.counts.values[rows]
    counts = np.bincount(date, values, len(dates)).astype(float)
    if plan.vintages and plan.counts is not None:
        counts[date] = values  # the last of each date stays
    return dates, np.diff(counts, prepend=0) if plan.options.cumulative else counts


def as_panel(found: Outcomes, origins: Origins, options: Options) -> Panel:
    """The panel of these series. It is refused only if none of them can be read."""
    done = finished(found, origins, options)
    read = {name: cases for name, cases in done.items() if isinstance(cases, Cases)}
    failures = {name: error for name, error in done.items() if isinstance(error, InputError)}
    choices = {name: error for name, error in failures.items() if isinstance(error, Choice)}
    if not read or 2 * len(choices) > len(done):
        name, error = next(iter((choices or failures).items()))
        if isinstance(error, Choice):
            raise Choice(f"for {quoted(name)}, {error.args[0]}", error.example)
        raise InputError(f"no series can be read. The first, {quoted(name)}: {error.args[0]}")
    whole = {
        name: (cases.dates, as_reported(cases))
        if isinstance(cases, Cases)
        else _roughly(*origins[name])
        for name, cases in found.items()
        if isinstance(cases, Cases) or name in origins
    }
    order, table = list(whole), aligned(list(whole.values()))
    named = next((k for k, name in enumerate(order) if layout.is_everything(name)), None)
    sums = find_sums(table, named=named)
    total = None if sums.total is None else order[sums.total]
    parts = [order[k] for k in sums.parts]
    by = options.by or "column"
    notes = [
        f"{len(done):,} series by {quoted(by)}."
        if options.by
        else f"{len(done):,} series, one a column."
    ]
    first, *others = (cases.notes for cases in read.values())
    notes += [note for note in first if all(note in own for own in others)]
    if total is not None and not parts:
        notes.append(
            f"{quoted(total)} is the sum of others, at several levels that can't be told apart."
        )
        total, parts = None, [name for name in order if name != total]
    elif total is not None:
        notes.append(f"{quoted(total)} is the total of {len(parts):,} others.")
    is_part = {*parts, total}
    if subtotals := [quoted(name) for name in order if name not in is_part]:
        notes.append(f"These are sums of others: {listed(subtotals)}.")
    reasons = {name: reason(error) for name, error in failures.items()}
    return Panel(read, by, reasons, total, parts, tuple(done), tuple(notes))
