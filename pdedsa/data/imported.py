"""Cases that were infected elsewhere: their column, and whether the counts include them."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.columns import Column
from pdedsa.tables.keys import Choice
from pdedsa.tables.numbers import NumberColumn
from pdedsa.tables.text import NO, YES, either, fold, is_missing, quoted
from pdedsa.tables.wanted import DatedRows

if TYPE_CHECKING:
    from pdedsa.data.case_rows import CaseRows

FEW = 20  # imported cases, which may well come on one day
_IMPORTED = YES | {"imported", "import", "travel", "abroad"}
_LOCAL = NO | {"local", "domestic", "autochthonous"}
_OF_IMPORTS = names.IMPORTED | names.CASES | names.AMOUNT | names.NEW | {"is", "was", "flag", "num"}
_OF_IMPORTS |= names.CUMULATIVE
_OF_ALL = frozenset({"total", "totale", "totales", "totaal", "tot", "all", "overall", "gesamt"})


def find_imported(plan: "CaseRows") -> None:
    """Give the plan its imported cases, and leave only local ones in its counts."""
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
    elif plan.source.cells is not None:
        raise InputError(
            f"in a table with a column for each delay or date, {column} must say yes or no of each "
            f"row. To take every case as local, give {ignore}"
        )
    else:
        plan.imported = plan.source.numbers(column)
        if plan.source.keys.imported is None and _are_totals(
            plan.source, plan.counts, plan.imported
        ):
            raise Choice(
                f"{column} seems to hold totals so far, and not each row's imported cases: take "
                f"every case as local with {ignore}. If it does hold each row's, give "
                + either("imported", "included", "apart"),
                {"imported": "ignore"},
            )
        plan.counts = _local_counts(plan, plan.counts, plan.imported)


def _imported_column(plan: "CaseRows") -> Column | None:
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


def _are_totals(source: DatedRows, counts: NumberColumn, imported: NumberColumn) -> bool:
    """Whether they are named so beside new counts, or are given on few dates and are then large."""
    if imported.column.says(names.CUMULATIVE):
        return counts.column.says(names.NEW)
    given = source.rows[~np.isnan(imported.values[source.rows])]
    on_dates, of_all = (len(np.unique(source.dates.days[rows])) for rows in (given, source.rows))
    is_large = imported.values[given].sum() > max(3 * np.nansum(counts.values[given]), FEW)
    return 10 * on_dates <= of_all and bool(is_large)


def _local_counts(plan: "CaseRows", counts: NumberColumn, imported: NumberColumn) -> NumberColumn:
    """The counts without the imported cases, which they may or may not include."""
    keys, rows, name = plan.source.keys, plan.source.rows, imported.column
    is_more = (imported.values > np.maximum(counts.values, 0))[rows]
    is_local = names.says(plan.label, _LOCAL - NO | {"non"}) or bool(counts.parts)
    if keys.imported is None and not is_local and not is_more.any():
        question = (
            f"If {quoted(plan.label)} includes the cases in {name}, give "
            f"{option('imported', 'included')}; if it holds only local ones, "
            f"{option('imported', 'apart')}"
        )
        if keys.imported_column is None or names.says(plan.label, _OF_ALL):
            raise Choice(
                f"there are imported cases. {question}; to fit it as if all were local, "
                f"{option('imported', 'ignore')}",
                {"imported": "included"},
            )
        said = f"The counts are taken to hold only local cases. {question}."
        plan.notes.append(Note(said, warns=True))
    done = "were taken out of" if keys.imported == "included" else "are not among"
    plan.notes.append(f"Imported cases are from {name}, and {done} the counts.")
    if keys.imported != "included":
        return counts
    fault = f"is more than all cases in {quoted(plan.label)}, which can't then include it"
    imported.column.refuse(rows, is_more, fault)
    return dataclasses.replace(counts, values=counts.values - np.nan_to_num(imported.values))
