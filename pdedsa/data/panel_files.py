"""Splitting a table into its series, by a column's values or by its columns."""

import dataclasses
from collections.abc import Iterator
from functools import partial

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import case_series
from pdedsa.data.case_rows import CaseRows, case_rows
from pdedsa.data.cases import Cases, as_reported
from pdedsa.data.panel import Panel, aligned
from pdedsa.data.running_totals import were_totals
from pdedsa.data.series import amended
from pdedsa.errors import InputError
from pdedsa.tables import count_columns, names
from pdedsa.tables.ages import age_label, recover_age_groups
from pdedsa.tables.choices import Choice, prefixed
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.privacy import reason
from pdedsa.tables.spellings import spell
from pdedsa.tables.sums import find_sums
from pdedsa.tables.text import fold, is_everything, quoted, quoted_list
from pdedsa.tables.wanted import DatedRows

MOST_GROUPS = 10_000

Outcomes = dict[str, Cases | InputError]
Origin = tuple[CaseRows, Ints]  # a series' rows, and what they are
Origins = dict[str, Origin]


def split(source: DatedRows) -> tuple[Outcomes, Origins]:
    """Each series of the table, not yet cut or checked, or else its refusal. A lone one is ""."""
    origins = dict(_by_columns(source) if source.keys.by_columns else _by_rows(source))
    found = {name: case_series.whole_series(*origin) for name, origin in origins.items()}
    # Where most series are running totals, so are those whose own numbers are too few to tell.
    totals = {name for name, x in found.items() if isinstance(x, Cases) and were_totals(x.notes)}
    asked = [x for x in found.values() if isinstance(x, Choice) and "cumulative" in x.example]
    if totals and 2 * (len(totals) + len(asked)) > len(found):
        for name, (plan, rows) in origins.items():
            if name not in totals and not names.says(plan.label, names.NEW):
                plan.is_running_total = True
                found[name] = case_series.whole_series(plan, rows)
    return found, origins


def _by_columns(source: DatedRows) -> Iterator[tuple[str, Origin]]:
    titles = [column.name for column in count_columns.each_series(source)]
    for title, ages in zip(titles, recover_age_groups(titles), strict=True):
        keys = dataclasses.replace(source.keys, count_column=title)
        plan = case_rows(dataclasses.replace(source, keys=keys))
        is_mangled = ages and spell(f"{title}-2000") and any(map(str.isalpha, title))
        yield age_label(ages) if ages and is_mangled else title, (plan, plan.source.rows)


def _by_rows(source: DatedRows) -> Iterator[tuple[str, Origin]]:
    plan = case_rows(source)
    rows = plan.source.rows
    if source.keys.by is None:
        yield "", (plan, rows)
        return
    column = source.table.column(source.keys.by)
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
        yield ordered[group[order[first]]], (plan, own)


def finished(found: Outcomes, origins: Origins, keys: ReadingKeys) -> Outcomes:
    """Each series cut and checked, or else its refusal."""
    done, day = dict(found), None if keys.drawn is None else keys.drawn.item()
    for name, whole in found.items():
        if isinstance(whole, Cases):
            where = partial(case_series.lines_of, *origins[name]) if name in origins else str
            try:
                done[name] = amended(case_series.finished(whole, keys, where), cut_off=day)
            except InputError as error:
                done[name] = error
    return done


def _roughly(plan: CaseRows, rows: Ints) -> tuple[Dates, Floats]:
    """What can be read of a series that was refused, so that a total still adds up."""
    source = plan.source
    rows = rows[~np.isnat(source.dates.days[rows])]
    if source.reported is not None:
        rows = rows[np.argsort(source.reported.days[rows], kind="stable")]
    dates, date = np.unique(source.dates.days[rows], return_inverse=True)
    values = plan.amounts(rows)
    counts = np.bincount(date, values, len(dates)).astype(float)
    if source.are_vintages and plan.counts is not None:
        counts[date] = values  # the last of each date stays
    return dates, np.diff(counts, prepend=0) if source.keys.cumulative else counts


def as_panel(found: Outcomes, origins: Origins, keys: ReadingKeys) -> Panel:
    """The panel of these series. It is refused only if none of them can be read."""
    done = finished(found, origins, keys)
    read = {name: cases for name, cases in done.items() if isinstance(cases, Cases)}
    failures = {name: error for name, error in done.items() if isinstance(error, InputError)}
    choices = {name: error for name, error in failures.items() if isinstance(error, Choice)}
    if not read or 2 * len(choices) > len(done):
        name, error = next(iter((choices or failures).items()))
        if isinstance(error, Choice):
            raise prefixed(f"for {quoted(name)}, ", error)
        raise prefixed(f"no series can be read. The first, {quoted(name)}: ", error)
    whole = {
        name: (cases.dates, as_reported(cases))
        if isinstance(cases, Cases)
        else _roughly(*origins[name])
        for name, cases in found.items()
        if isinstance(cases, Cases) or name in origins
    }
    order, table = list(whole), aligned(list(whole.values()))
    named = next((k for k, name in enumerate(order) if is_everything(name)), None)
    sums = find_sums(table, named=named)
    total = None if sums.total is None else order[sums.total]
    parts = [order[k] for k in sums.parts]
    by = keys.by or "column"
    notes = [
        f"{len(done):,} series by {quoted(by)}."
        if keys.by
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
    if subtotals := [name for name in order if name not in is_part]:
        notes.append(f"These are sums of others: {quoted_list(subtotals)}.")
    reasons = {name: reason(error) for name, error in failures.items()}
    return Panel(read, by, reasons, total, parts, tuple(done), tuple(notes))
