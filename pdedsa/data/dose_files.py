"""Reading files of first vaccine doses."""

import re
from collections.abc import Mapping

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import running_totals
from pdedsa.data.doses import Doses, ReportedDoses
from pdedsa.data.series import amended
from pdedsa.errors import InputError, naming_flags, option
from pdedsa.tables import count_columns, names, timeline, weeks
from pdedsa.tables.ages import (
    EVERYONE,
    AgeGroup,
    age_label,
    check_disjoint,
    find_age_group,
    recover_age_groups,
)
from pdedsa.tables.columns import Column
from pdedsa.tables.days import DateLike, after
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.repeats import rows_to_add
from pdedsa.tables.table import TableLike, naming, read_table
from pdedsa.tables.text import counted, is_missing, listed, quoted, quoted_list
from pdedsa.tables.wanted import DatedRows, rows_with_dates

_NOT_AGES = "is not an age group like 20-29, 80+ or <5"
# Each group's counts and rows. The counts are None if each row is one dose.
_Parts = dict[AgeGroup, tuple[NumberColumn | None, Ints]]


def read_doses(
    path: TableLike,
    *,
    date_column: str | None = None,
    count_column: str | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: bool | None = None,
    date_format: str | None = None,
    start_date: DateLike | None = None,
    rows: str | None = None,
    week_dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Doses:
    """Read daily or weekly first doses: a column for each age group, a column of ages, or a total.

    The formats and the keywords are those of `read_cases`. Weekly doses are spread over their
    days and unknown days are filled in, as the result's `notes` say.

    Returns:
        The doses given on each day, by age group.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "doses.csv")
    ...     _ = path.write_text("date,<65,65+\\n2021-03-01,10,40\\n2021-03-02,20,30")
    ...     read_doses(path)
    <Doses: 100 from 2021-03-01 to 2021-03-02, for 0-64, 65+>
    """
    keys = ReadingKeys(**{name: value for name, value in locals().items() if name != "path"})
    table = read_table(path, sheet=sheet, encoding=encoding)
    try:
        with naming(table):
            source = DatedRows.of(table, keys)
            notes = [*source.notes, *source.dates.warnings]
            parts = _by_columns(source, notes) or _by_rows(source, notes)
            return _doses(source, dict(sorted(parts.items())), notes)
    except InputError as error:
        if naming_flags():
            hint = "flags apply to the cases only: for doses they are keywords of pdedsa.read_doses"
            error.args = (f"{error.args[0]} ({hint})",)
        raise


def _by_columns(source: DatedRows, notes: list[str]) -> _Parts:
    """The parts of a table that has a column for each age group."""
    if source.cells is not None or source.keys.count_column is not None:
        return {}
    columns = [column for column in source.table.columns if column is not source.dates.column]
    groups = _groups([column.name for column in columns], notes)
    parts: _Parts = {}
    unused = []
    for column, group in zip(columns, groups, strict=True):
        if group is not None:
            parts[group] = source.numbers(column), source.rows
        elif column.kind == "number":
            unused.append(column.name)
    if parts:
        place = f"line {source.table.header_line}"
        check_disjoint([group for group in groups if group], place)
        for name in unused:
            if len(name) < 10 and re.search(r"\d", name) and re.search("[-+–<>]", name):
                raise InputError(f"{place}: {quoted(name)} {_NOT_AGES}")
        notes.append(source.describe("doses from a column for each age group"))
        if unused:
            notes.append(f"Not used: {quoted_list(unused)}.")
    return parts


def _by_rows(source: DatedRows, notes: list[str]) -> _Parts:
    """The parts of a table that has one column of doses, and perhaps one of age groups."""
    table, counts = source.table, source.cells
    ages = next((column for column in table.columns if _holds_ages(column)), None)
    if counts is None and source.keys.rows != "count":
        candidates = count_columns.count_candidates(source)
        candidates = [column for column in candidates if column is not ages]
        counts, _, said = count_columns.choose_counts(source, candidates, names.DOSES)
        notes += said
    used = f"doses from {quoted(counts.column.name)}" if counts else "each row is one dose"
    notes.append(source.describe(used))
    if ages is None:
        return {EVERYONE: (counts, source.rows)}
    codes = ages.codes[source.rows]
    present = np.unique(codes)
    groups = _groups([ages.values[code] for code in present], notes)
    if not any(groups):
        return {EVERYONE: (counts, source.rows)}
    parts: _Parts = {}
    for code, group in zip(present, groups, strict=True):
        label = ages.values[code]
        if group is not None:
            same = present[[other == group for other in groups]]
            parts[group] = counts, source.rows[np.isin(codes, same)]
        elif is_missing(label) or not re.search(r"\d", label):
            notes.append(f"Left out the rows in which {quoted(ages.name)} is {quoted(label)}.")
        else:
            row = source.rows[np.argmax(codes == code)]
            raise ages.refusal(row, _NOT_AGES)
    check_disjoint(list(parts), f"the column {quoted(ages.name)}")
    return parts


def _holds_ages(column: Column) -> bool:
    if len(column.values) > 130 or names.says(column.name, names.DOSES | names.DATE):
        return False
    if column.kind != "text" and not names.says(column.name, names.AGE - {"group"}):
        return False
    return 2 * sum(map(bool, recover_age_groups(column.values))) >= len(column.values)


def _groups(labels: list[str], notes: list[str]) -> list[AgeGroup | None]:
    groups = recover_age_groups(labels)
    notes += [
        f"A spreadsheet turned the age group {age_label(group)} into the date {quoted(label)}."
        for label, group in zip(labels, groups, strict=True)
        if group and find_age_group(label) is None
    ]
    return groups


def _doses(source: DatedRows, parts: _Parts, notes: list[str]) -> Doses:
    dates, tallied = source.dates, source.keys.rows == "count"
    columns = list(dict.fromkeys(counts for counts, _ in parts.values() if counts))
    rows, said = rows_with_dates(
        dates, np.unique(np.concatenate([r for _, r in parts.values()])), columns
    )
    line = timeline.lay_out(dates, rows, source.keys, line_list=tallied)
    notes += [*(note for counts in columns for note in counts.notes), *said, *line.notes]
    notes += line.warnings
    table = np.zeros((line.length, len(parts)))
    for k, (counts, own) in enumerate(parts.values()):
        part = line.only(own)
        if counts is None:
            table[:, k] = np.bincount(part.slots, minlength=line.length)
        else:
            added = rows_to_add(source, part, counts)
            part = part.only(added.rows)
            notes += added.notes
            table[:, k] = part.sums(counts.values[part.rows])
    cumulative = not tallied and _is_cumulative(source.keys, table, columns[0].column.name, notes)
    by_end, said = weeks.dated_by_end(line, dates, cumulative, source.keys)
    notes += said
    if unknown := int(np.isnan(table).any(axis=1).sum()):
        notes.append(
            f"{counted(unknown, 'date')} without a count: filled from the catch-up, or else from "
            "the dates on both sides. Before a group's first count there are no doses."
        )
    reported = ReportedDoses(table, line.spacing, cumulative)
    if np.any(reported.new() < 0):
        notes.append("Negative corrections were taken from the doses around them.")
    if not (daily := reported.daily()).any():
        raise InputError("all counts are zero: there are no doses to read")
    days = after(line.first, np.arange(len(daily)) - (6 if by_end else 0))
    if line.spacing == 7:
        notes.append("Each week's doses are spread evenly over its days.")
    notes.append(
        f"{counted(daily.sum(), 'dose')} from {days[0]} to {days[-1]}, for "
        f"{listed(map(age_label, parts), 20)}."
    )
    kept = source.screen(columns[0] if columns else None)(dict.fromkeys(notes))
    return amended(Doses(days, tuple(parts), daily, kept), _reported=reported)


def _is_cumulative(keys: ReadingKeys, table: Floats, name: str, notes: list[str]) -> bool:
    total = np.nansum(table[~np.isnan(table).all(axis=1)], axis=1)
    steps = np.diff(total)
    rising = running_totals.looks_cumulative(total)
    # New doses may rise steadily for a while, but not by steps that themselves go up and down.
    evident = rising and len(steps) >= 14 and np.mean(steps[1:] < 0.9 * steps[:-1]) > 0.1
    is_open = keys.cumulative is None and not names.says(name, names.NEW)
    cumulative = running_totals.is_cumulative(total, name, bool(evident and is_open), keys)
    if cumulative:
        notes.append("The doses are a running total, and were turned into new doses.")
    elif rising and is_open and running_totals.is_likely_cumulative(total):
        raise InputError(
            "the doses hardly ever fall. If they are a running total, put 'cumulative' in the "
            f"names of their columns or give {option('cumulative', True)}; if not, 'new' or "
            + option("cumulative", False)
        )
    elif rising and is_open:
        notes.append(
            "The doses hardly ever fall, as in a campaign that grows, and were read as new doses. "
            "If they are a running total, put 'cumulative' in the names of their columns."
        )
    return cumulative
