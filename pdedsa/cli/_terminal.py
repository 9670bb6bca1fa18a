"""Tables on standard output: CSV in full for a pipe, and rounded columns for a person."""

import csv
import io
import math
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence

MOST_ROWS = 40
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")
_LABELS = ("location", "region", "group", "scenario", "day", "year")  # digits that are no amounts


def is_terminal() -> bool:
    return sys.stdout.isatty()


def say(*lines: str) -> None:
    """Words go to standard error, so that a pipe gets only the table."""
    for line in lines:
        print(line, file=sys.stderr)


def print_table(table: str, labels: Sequence[str] = _LABELS) -> None:
    """Print CSV text, or on a terminal its first and last rows, rounded but for the `labels`."""
    if not is_terminal():
        print(table, end="", flush=True)
        return
    header, *rows = csv.reader(io.StringIO(table))
    hidden = len(rows) - MOST_ROWS
    if hidden > 1:
        rows = [*rows[: MOST_ROWS // 2], ["..."] * len(header), *rows[-MOST_ROWS // 2 :]]
    cells = [
        [
            rounded(float(x)) if name not in labels and _NUMBER.fullmatch(x) else x
            for name, x in zip(header, row, strict=True)
        ]
        for row in rows
    ]
    print(aligned([header, *cells]))
    if hidden > 1:
        print(f"{hidden:,} more rows are not shown. For all, as CSV, add: > FILE.csv")
    sys.stdout.flush()


def rounded(value: float) -> str:
    """Three significant figures, but every digit of a large whole number."""
    if not math.isfinite(value) or 0 < abs(value) < 1e-3:
        return f"{value:.3g}"
    if value.is_integer() or abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns of text: the first set left, and the others right."""
    from tabulate import tabulate

    cells = [[printable(cell) for cell in row] for row in rows]
    sides = ["left", *["right"] * (len(cells[0]) - 1)]
    return tabulate(cells, tablefmt="plain", colalign=sides, disable_numparse=True)


def wrapped(sentence: str) -> str:
    """A sentence in lines that fit the terminal, with flags and paths kept whole."""
    width = min(shutil.get_terminal_size().columns - 1, 100)
    return textwrap.fill(
        printable(sentence),
        max(width, 40),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would obey."""
    return "".join(" " if unicodedata.category(c) == "Cc" else c for c in text)
