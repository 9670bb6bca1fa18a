"""Reading files of cases."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import gaps
from pdedsa.data.case_notes import with_notes
from pdedsa.data.case_rows import CaseRows, CountedRows
from pdedsa.data.case_series import Origin, Origins, Outcomes, split
from pdedsa.data.cases import Cases, as_reported, rows_over_by
from pdedsa.data.panel import Panel, aligned
from pdedsa.data.place_tables import titles_in
from pdedsa.data.series import amended
from pdedsa.data.snapshots import read_snapshots
from pdedsa.data.splits import BETWEEN, Split
from pdedsa.errors import InputError
from pdedsa.tables import reader
from pdedsa.tables.days import as_date
from pdedsa.tables.keys import KEYS, Choice, ReadingKeys, prefixed, show_keys
from pdedsa.tables.names import SITE
from pdedsa.tables.privacy import reason
from pdedsa.tables.sums import find_sums
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, is_everything, quoted, quoted_list

FEWEST_COUNTS = 4
_CASES = reader.TableKind("read_cases", KEYS, rows=CountedRows)


@overload
def read_cases(path: TableLike, *, by: str | Sequence[str], **keywords: Any) -> Panel: ...
@overload
def read_cases(path: TableLike, *, by_columns: Literal[True], **keywords: Any) -> Panel: ...
@overload
def read_cases(path: TableLike, **keywords: Any) -> Cases: ...
def read_cases(path: TableLike, **keywords: Any) -> Cases | Panel:
    """Read daily or weekly cases: counts, running totals, a line list, vintages or a triangle.

    No keyword is needed where the table is plain. Where it is ambiguous, one `InputError` names
    all that settle it. The result's `notes` say what was understood and repaired.

    Args:
        path: a CSV, TSV, .xlsx or Parquet file, a folder of dated snapshots, or a data frame.
        date_column: the column of dates. Names of columns are taken in any letter case.
        count_column: the column of counts, or a list of columns to add up.
        where: keeps the rows with these values, like `{"region": "North"}`. A list means any.
        start, end: the first and the last date to keep. A line list runs to `end`, with zeros.
        cumulative: whether the counts are a running total.
        date_format: "dmy", "mdy", "ymd", "iso-week", "epi-week" or a `strptime` pattern.
        start_date: the date of day 0, for a file that counts in days.
        rows: "sum" adds up the rows of one date, and "count" takes each row as one case.
        week_dates: whether a week's date is its "start" or its "end".
        decimal: the decimal mark, "point" or "comma".
        sheet: the name of a workbook's sheet.
        encoding: that of a text file which is not Unicode, such as "cp1250" or "cp932".
        missing_dates: whether the count of a date without a row is "zero" or "unknown".
        zeros: whether every zero is "real" or "unreported". By default each is judged.
        repeated_ids: which of a line list's rows with one id are cases: the "first", one for each
            of its "episodes" (over 90 days apart), or "all". By default "episodes", but it must
            be stated where many ids have several dates.
        imported_column: cases infected elsewhere, or yes/no for each row. By default, a column
            named like "imported".
        imported: whether that column's cases are "apart" from the counts or "included" in them;
            "ignore" takes the counts as they are, all as local.
        as_of: the day on which the data were drawn. Nothing reported later is seen.
        report_column: when each row became known.
        vintages: whether each row is the whole count as then known, and not the new reports.
        early_reports: reports dated before their event are refused, unless this says to "move"
            them to its date or to "drop" them.
        by: a column with a series for each of its values, such as each region; or a list
            of columns, as for each disease in each region.
        by_columns: takes each column of counts as a series.

    Returns:
        The series, one row a day or a week; or with `by` or `by_columns` a `Panel` of them.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cases.csv")
    ...     _ = path.write_text("day;cases\\n21.3.21;4\\n22.3.21;7\\n23.3.21;6\\n25.3.21;9")
    ...     read_cases(path)
    <Cases 'cases': 26 in 5 daily rows, 2021-03-21 to 2021-03-25, 1 unknown>
    """
    return reader.read(
        _CASES, path, lambda rows: _result(*split(rows), rows.keys), keywords, _of_snapshots
    )


show_keys(read_cases, KEYS)


def _of_snapshots(folder: Path, keys: ReadingKeys) -> Cases | Panel:
    found, apart = read_snapshots(folder, keys)
    return _result(found, {}, apart, keys)


def _result(found: Outcomes, origins: Origins, apart: Split, keys: ReadingKeys) -> Cases | Panel:
    done = dict(found)
    for name, whole in found.items():
        if isinstance(whole, Cases):
            try:
                done[name] = _finished(whole, keys, origins.get(name))
            except InputError as error:
                done[name] = error
    read = {name: cases for name, cases in done.items() if isinstance(cases, Cases)}
    if keys.zeros != "real" and not any(x.total or np.any(x.imported) for x in read.values()):
        for name, cases in read.items():
            span = _span(cases, origins.get(name))
            done[name] = InputError(f"all counts are zero {span}: there are no cases to read")
    if keys.by is not None or keys.by_columns:
        return _panel(found, done, origins, apart, BETWEEN.join(keys.by_names))
    if isinstance(only := done[""], InputError):
        raise only
    return only


def _finished(cases: Cases, keys: ReadingKeys, origin: Origin | None) -> Cases:
    """The series as asked for, checked, and with its notes."""
    drawn = None if keys.as_of is None else as_date(keys.as_of, "as_of")
    if drawn is not None and cases.reports is None:
        cases = rows_over_by(cases, drawn)
    cases = cases.between(keys.start, keys.end)
    if keys.zeros is not None and cases._marks is not None:
        mark = gaps.REAL if keys.zeros == "real" else gaps.UNREPORTED
        is_plain = (cases.counts == 0) & (cases._marks != gaps.UNREPORTED)
        cases = dataclasses.replace(cases, _marks=np.where(is_plain, mark, cases._marks))
    known = int(np.count_nonzero(~np.isnan(cases.counts)))
    known += max((cases.origin - (cases.zero_since or cases.origin)).days, 0) // cases.spacing
    if known < FEWEST_COUNTS:
        raise InputError(
            f"too few days: only {counted(known, 'count')} {_span(cases, origin)}, and at least "
            f"{FEWEST_COUNTS} are needed"
        )
    return amended(with_notes(cases), cut_off=drawn)


def _span(cases: Cases, origin: Origin | None) -> str:
    """The dates of a series for a message, and its lines if it comes from one file."""
    dates = f"from {cases.dates[0]} to {cases.dates[-1]}"
    if origin is None:
        return dates
    source, rows = origin[0].source, origin[1]
    kept = source.keys.in_window(source.dates.days[rows])
    first, last = source.table.lines[rows[kept] if kept.any() else rows][[0, -1]]
    return f"{dates} (line {first})" if first == last else f"{dates} (lines {first} to {last})"


def _panel(found: Outcomes, done: Outcomes, origins: Origins, apart: Split, by: str) -> Panel:
    """The series that are `done`. Sums are sought among them as `found`, before they were cut."""
    read = {name: cases for name, cases in done.items() if isinstance(cases, Cases)}
    failures = {name: error for name, error in done.items() if isinstance(error, InputError)}
    choices = {name: error for name, error in failures.items() if isinstance(error, Choice)}
    if not read or 2 * len(choices) > len(done):
        name, error = next(iter((choices or failures).items()))
        if choices:
            raise prefixed(f"for {quoted(name)}, ", error)
        raise prefixed(f"no series can be read. The first, {quoted(name)}: ", error)
    whole = {}
    for name, cases in found.items():
        if isinstance(cases, Cases):
            whole[name] = cases.dates, as_reported(cases)
        elif name in origins:
            whole[name] = _roughly(*origins[name])
    notes = [f"{len(done):,} series" + (f" by {quoted(by)}." if by else ", one a column.")]
    first, *others = (cases.notes for cases in read.values())
    notes += [note for note in first if all(note in own for own in others)]
    totals, parts, added = {}, list[str](), {}
    for disease, names in apart.by_disease(whole).items():
        dates = np.unique(np.concatenate([whole[name][0] for name in names.values()]))
        table = aligned([whole[name] for name in names.values()], dates)
        totals[disease], own = _sums(names, table, notes)
        parts += map([*names.values()].__getitem__, own)
        added[disease] = dates, np.nansum(table[own], axis=0)
    if apart.disease is not None:
        own = _sums({x: x for x in added}, aligned([*added.values()]), notes)[1]
        sums = {*apart.sums, *(x for k, x in enumerate(added) if k not in own)}
        found_totals = tuple(filter(None, totals.values()))
        apart = dataclasses.replace(apart, totals=found_totals, sums=tuple(sorted(sums)))
    reasons = {name: reason(error) for name, error in failures.items()}
    titles = _titles(origins, apart) if by and origins else {}
    order = tuple(sorted(done, key=fold) if by else done)
    total = totals.get("")
    return Panel(read, by or "column", reasons, total, parts, order, tuple(notes), titles, apart)


def _sums(names: dict[str, str], table: Floats, notes: list[str]) -> tuple[str | None, list[int]]:
    """The name of the total, and the rows that are no sums. `names` are by place."""
    order = list(names.values())
    named = next((k for k, place in enumerate(names) if is_everything(place)), None)
    sums = find_sums(table, named=named)
    total, parts = sums.total, sums.parts.tolist()
    if total is not None and not parts:
        notes.append(
            f"{quoted(order[total])} is the sum of others, at several levels that can't be told "
            "apart."
        )
        total, parts = None, [k for k in range(len(order)) if k != total]
    elif total is not None:
        notes.append(f"{quoted(order[total])} is the total of {len(parts):,} others.")
    is_part = {*parts, total}
    if subtotals := [name for k, name in enumerate(order) if k not in is_part]:
        notes.append(f"These are sums of others: {quoted_list(subtotals)}.")
    return None if total is None else order[total], parts


def _titles(origins: Origins, apart: Split) -> dict[str, str]:
    """The places' names, from a column like location_name that has one for each."""
    table = next(iter(origins.values()))[0].source.table
    places = {apart.place_of(name): rows for name, (_, rows) in origins.items()}
    first, last = (titles_in(table, {x: rows[k] for x, rows in places.items()}) for k in (0, -1))
    of_places = any(
        c.says({"name"}) and c.says(SITE) and c.says_only(SITE | {"name"}) for c in table.columns
    )
    is_own = first == last and not any(x.endswith(f"({k})") for k, x in first.items())
    return apart.titled(first) if of_places and is_own else {}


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
