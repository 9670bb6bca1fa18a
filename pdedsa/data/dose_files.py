"""Reading first doses from a table that may hold later ones too."""

import contextlib
import dataclasses
import re
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.data import running_totals
from pdedsa.data.doses import Doses, ReportedDoses
from pdedsa.data.samples import reported_days
from pdedsa.data.series import amended
from pdedsa.errors import InputError, option
from pdedsa.tables import ages, count_columns, names, reader, roles, weeks
from pdedsa.tables.ages import EVERYONE, AgeGroup, age_label, check_disjoint
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Choice, Reading, ReadingKeys, show_keys
from pdedsa.tables.numbers import NumberColumn, plain_whole
from pdedsa.tables.reader import TableKind
from pdedsa.tables.repeats import rows_to_add
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted, fold, is_missing, listed, quoted, quoted_list
from pdedsa.tables.wanted import DatedRows

_KEYS = [
    *(x for x in Reading.__annotations__ if x not in ("report_column", "vintages")),
    "cumulative",
]
_PRODUCT = roles.Role("vaccines", names.PRODUCT, adds_up=True)
# What a name says of a dose's number. A digit counts only beside a word for a dose.
_ORDINAL = re.compile(
    r"(?:(?<![a-z])(?:dos[eia]s?|d|shot)[ _.]?(\d)(?![\d+]| ?(?:[-–]|to) ?\d|_\d$)"
    r"|(?<![-–\d])(\d)(?:st|nd|rd|th)|^(\d)[ _.]?dos[eia]s?)",
    re.I,
)
_NOT_AGES = "is not an age group like 20-29, 80+ or <5"
# Each group's counts and rows. The counts are None if each row is one dose.
_Parts = dict[AgeGroup, tuple[NumberColumn | None, Ints]]


def read_doses(path: TableLike, **keywords: Any) -> Doses:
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
    return reader.read(TableKind("read_doses", _KEYS), path, _doses, keywords)


show_keys(read_doses, _KEYS)


def _dose_number(name: str) -> int | None:
    """1 if the name is of first doses, 2 if of any later ones, and None if it doesn't say."""
    if found := _ORDINAL.search(name):
        return 1 if found[found.lastindex or 0] == "1" else 2
    if names.says(name, names.LATER_DOSES - {"2", "3"}):
        return 2
    is_anyone = names.says(name, {"vaccinated"}) and names.says(name, {"people", "persons"})
    return 1 if is_anyone or names.says(name, names.FIRST_DOSE) else None


def _first_doses(source: DatedRows) -> DatedRows:
    """Where a column numbers each row's dose, the rows of first doses."""
    for column in roles.free(source):
        are_small = column.kind == "number" and len(column.values) < 10
        are_small = are_small and not np.any(source.numbers(column).values > 9)
        is_named = column.says(names.DOSE_NUMBER) and (column.kind == "text" or are_small)
        is_named &= _dose_number(column.name) is None
        if len(column.values) > 40 or not (is_named or column.kind == "text"):
            continue
        held = roles.distinct(source, column)
        numbers = {x: _dose_number(f"dose {fold(x)}" if is_named else x) for x in held}
        first = [x for x in held if numbers[x] == 1]
        if first and len(held) > len(first) and (is_named or 2 in numbers.values()):
            if len(first) > 1 and not is_named:
                raise roles.which_rows(source, column, "holds different measures")
            wanted = column.map(fold).test({*map(fold, first)}.__contains__)
            said = f"Only first doses count: the rows in which {column} is {quoted_list(first)}, "
            said += (
                f"and not {quoted_list(x for x in column.present(source.rows) if x not in first)}."
            )
            kept = source.only(source.rows[wanted[source.rows]], said)
            return dataclasses.replace(kept, taken=(*source.taken, column))
    return source


def _by_columns(source: DatedRows, notes: list[str]) -> _Parts:
    """The parts of a table that has a column for each age group."""
    if source.cells is not None or source.keys.count_column is not None:
        return {}
    columns = [c for c in roles.free(source) if _dose_number(c.name) != 2]
    titles = [
        _ORDINAL.sub(" ", column.name).replace(".", " ")
        if _dose_number(column.name)
        else column.name
        for column in columns
    ]
    titled = dict(zip(columns, _groups(titles, notes), strict=True))
    aged = [column for column in columns if titled[column]]
    aged = [column for column in aged if _dose_number(column.name)] or aged
    aged = [column for column in aged if not names.is_rate(column.name)]
    if len(aged) == 1 and any(x not in aged and x.says(names.DOSES) for x in roles.numeric(source)):
        return {}  # one age beside the doses of all
    place = f"line {source.table.header_line}"
    check_disjoint([group for x in aged if (group := titled[x])], place)
    for name in (x.name for x in columns if aged and not titled[x] and x.kind == "number"):
        if len(name) < 10 and re.search(r"\d", name) and re.search("[-+–<>]", name):
            raise InputError(f"{place}: {quoted(name)} {_NOT_AGES}")
    return {group: (source.numbers(x), source.rows) for x in aged if (group := titled[x])}


def _column_of_doses(source: DatedRows, of_ages: list[Column]) -> NumberColumn:
    """That of first doses. Beside later ones, a column that doesn't say which may hold them all."""
    found = [x for x in count_columns.count_candidates(source) if x not in of_ages]
    first, later = ([x for x in found if _dose_number(x.name) == k] for k in (1, 2))
    if later and not first and not source.keys.count_columns:
        raise Choice(
            f"only first doses count, and {later[0]} holds later ones: name the column of first "
            f"doses with {option('count_column')} (there are {listed(found, 12)})"
        )
    counts = count_columns.choose_counts(source, first or found, names.DOSES)[0]
    is_open = source.keys.cumulative is None and not source.keys.count_columns
    if is_open and np.isnan(counts.values[source.rows]).any():  # a running total bridges the gaps
        with contextlib.suppress(Choice):
            as_total = source.with_keys(cumulative=True)
            return count_columns.choose_counts(as_total, first or found, names.DOSES)[0]
    return counts


def _by_rows(source: DatedRows, notes: list[str]) -> tuple[_Parts, list[Column]]:
    """The parts of a table that has one column of doses, and any column of age groups."""
    (column, of_ages), counts = _ages(source), source.cells
    if counts is None and source.keys.rows != "count":
        counts = _column_of_doses(source, of_ages)
    labels = [] if column is None else column.present(source.rows)
    if not any(groups := _groups(labels, notes)) or column is None:
        return {EVERYONE: (counts, source.rows)}, []
    parts: _Parts = {}
    for label, group in zip(labels, groups, strict=True):
        alike = {x for x, other in zip(labels, groups, strict=True) if other == group}
        if group is not None:
            parts[group] = counts, source.rows[column.test(alike.__contains__)[source.rows]]
        elif is_missing(label) or not re.search(r"\d", label):
            notes.append(f"Left out the rows in which {column} is {quoted(label)}.")
        else:
            column.refuse(source.rows, column.test(label.__eq__)[source.rows], _NOT_AGES)
    check_disjoint(list(parts), f"the column {column}")
    return parts, of_ages


def _ages(source: DatedRows) -> tuple[Column | None, list[Column]]:
    """Each row's age group, and the columns that give it: one, or those of its two ends."""
    found = [*filter(_holds_ages, source.table.columns)]
    if not found or found[0].kind != "number":
        return next(iter(found), None), found[:1]
    ends = sorted(found[:2], key=lambda column: np.nanmean(source.numbers(column).values))
    cells = [column.map(plain_whole).cells for column in ends]
    if len(ends) == 1 or ends[1].kind != "number":  # single years, or the first of each group
        ends, cells = found[:1], [found[0].map(plain_whole).cells]
        years = np.unique([int(cell) for cell in cells[0] if cell.isdecimal()])
        if len(years) < 2 or np.median(np.diff(years)) < 4 or source.keys.rows == "count":
            return ends[0], ends
        if ends[0].says({"max", "upper", "to", "end"}):
            raise InputError(f"{ends[0]} holds only the last age of each group: add the first")
    return Column.of(ends[0].name, ages.from_bounds(*cells), source.table.lines), ends


def _holds_ages(column: Column) -> bool:
    if len(column.values) > 130 or column.says(names.DOSES | names.DATE):
        return False
    if column.kind != "text" and not column.says(names.AGE - {"group"}):
        return False
    return 2 * sum(map(bool, ages.recover_age_groups(column.values))) >= len(column.values)


def _groups(labels: list[str], notes: list[str]) -> list[AgeGroup | None]:
    groups = ages.recover_age_groups(labels)
    notes += [
        f"A spreadsheet turned the age group {age_label(group)} into the date {quoted(label)}."
        for label, group in zip(labels, groups, strict=True)
        if group and ages.find_age_group(label) is None
    ]
    return groups


def _doses(source: DatedRows) -> Doses:
    if source.reported is not None and len(source.reported.column.values) > 1:  # vintages
        source = source.known()
    elif source.reported is not None:  # the day on which the file was made
        source = dataclasses.replace(source, reported=None)
    source = _first_doses(source)
    notes = [*source.notes]
    parts, of_ages = _by_columns(source, notes), list[Column]()
    if not parts:
        parts, of_ages = _by_rows(source, notes)
    parts, dates, tallied = dict(sorted(parts.items())), source.dates, source.keys.rows == "count"
    columns = list(dict.fromkeys(counts for counts, _ in parts.values() if counts))
    products = _PRODUCT.columns(source)
    used = {"doses": [c for x in columns for c in x.columns], "ages": of_ages, "vaccines": products}
    notes += roles.account(source, used, (roles.COUNT,) if tallied else (*roles.LABELS, roles.DOSE))
    labels = np.array([dates.days.view(np.int64), *(x.codes for x in (*products, *of_ages))])
    if products and np.unique(labels[:, source.rows], axis=1).shape[1] == len(source.rows):
        source = source.with_keys(rows=source.keys.rows or "sum")  # a dose of any vaccine counts
    rows, keys = np.unique(np.concatenate([own for _, own in parts.values()])), source.keys
    last = keys.last
    for column in columns:  # a later flaw is passed over
        rows = rows[~(column.bad & (dates.days > last))[rows]]
    line = source.lay_out(rows, columns)
    notes += [note for counts in columns for note in counts.notes]
    table, is_absent = np.zeros((line.length, len(parts))), np.ones((line.length, len(parts)), bool)
    for k, (counts, own) in enumerate(parts.values()):
        part = line.only(np.isin(line.rows, own))
        is_absent[part.slots, k] = False
        if counts is None:
            table[:, k] = np.bincount(part.slots, minlength=line.length)
        else:
            reported_days(source, part)  # which refuses a report without a date
            added = rows_to_add(source, part, counts)
            notes += added.line.notes
            table[:, k] = added.line.sums(added.new(counts.values))
    table = table[: len(table) - np.isnan(table[::-1]).all(axis=1).argmin()]  # to the last count
    cumulative = not tallied and _is_cumulative(source.keys, table, columns[0].column.name, notes)
    if not cumulative:  # a date's rows list the ages that had doses
        table[is_absent[: len(table)] & ~is_absent[: len(table)].all(axis=1, keepdims=True)] = 0
    line = weeks.dated(line, dates, source.keys, cumulative)
    notes += line.notes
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
    days = line.days(len(daily))
    if line.spacing == 7:
        notes.append("Each week's doses are spread evenly over its days.")
    notes.append(
        f"{counted(daily.sum(), 'dose')} from {days[0]} to {days[-1]}, for "
        f"{listed(map(age_label, parts), 20)}."
    )
    kept = source.screen(columns[0] if columns else None, *source.table.header * bool(columns))(
        dict.fromkeys(notes)
    )
    doses = amended(Doses(days, tuple(parts), daily, kept), _reported=reported)
    if keys.drawn is not None or keys.end is not None:
        doses = amended(doses.known_on(last), notes=(*kept, f"Those after {last} are left out."))
    return doses if keys.start is None else doses.between(keys.start)


def _is_cumulative(keys: ReadingKeys, table: Floats, name: str, notes: list[str]) -> bool:
    steps = np.diff(total := np.nansum(table[~np.isnan(table).all(axis=1)], axis=1))
    # New doses may rise steadily for a while, but not by steps that themselves go up and down.
    is_uneven = len(steps) >= 14 and np.mean(steps[1:] < 0.9 * steps[:-1]) > 0.1
    is_open = not names.says(name, names.NEW) and running_totals.looks_cumulative(total)
    is_total = is_open and (is_uneven or names.says(name, {"people", "persons", "todate"}))
    cumulative = running_totals.judge(total, name, bool(is_total), keys, said := list[str]())
    notes += said or ["The doses are a running total, and were turned into new doses."] * cumulative
    return cumulative
