"""Numbers and dates as a reader expects them in a sentence or a table."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdedsa.data.splits import BETWEEN
from pdedsa.report.drawing.text import one_line
from pdedsa.tables import text

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_NUMBERS = "none one two three four five six seven eight nine ten".split()  # noqa: SIM905


def number(value: float, digits: int = 3) -> str:
    """`value` to so many significant digits: 0.0448, 1.20, 12,300."""
    if value == 0 or not math.isfinite(value) or not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    decimals = digits - 1 - math.floor(math.log10(abs(rounded)))
    return f"{rounded:,.{max(decimals, 0)}f}"


def interval(lower: float, upper: float, digits: int = 3) -> str:
    """ "0.89 to 1.73", with more digits where it takes them to tell the ends apart."""
    while digits < 7 and lower != upper and number(lower, digits) == number(upper, digits):
        digits += 1
    return f"{number(lower, digits)} to {number(upper, digits)}"


def chance(probability: float) -> str:
    """A percentage that never claims certainty."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def day(date: Any) -> str:
    """ "15 Nov 2020" in any locale, or "day 12" for data without a calendar."""
    if isinstance(date, int | float | np.number):
        return f"day {date:g}"
    year, month, of_month = str(np.datetime64(date, "D")).rsplit("-", 2)
    return f"{int(of_month)} {MONTHS[int(month) - 1]} {year}"


def span(first: Any, last: Any) -> str:
    """ "3 Jan to 9 Feb 2022", with the first year only if it differs."""
    start, end = day(first), day(last)
    return f"{start[:-5] if start[-5:] == end[-5:] else start} to {end}"


def about(count: float) -> str:
    """An estimated count, to three digits at most."""
    return f"{round(float(f'{count:.3g}')):,}"


def spelt(count: int) -> str:
    """A small number as a word: "none", "six", but "21"."""
    return _NUMBERS[count] if count < len(_NUMBERS) else f"{count:,}"


def cell(estimate: Sequence[float], written: Callable[[float], str]) -> str:
    """For a table: an `Estimate`'s median, over its interval where the ends differ."""
    median, lower, upper = map(written, estimate[-3:])
    return median if lower == upper else f"{median}\n{lower} to {upper}"


def change(share: float) -> str:
    """A relative change: +12%, −3% or 0%."""
    return "0%" if abs(share) < 0.005 else f"{share:+,.0%}".replace("-", "−")


def listed(names: Sequence[str], most: int = 10) -> str:
    """ "A, B and C", or "A, B and 12 more". Long names are cut short."""
    lines = map(one_line, names)
    return text.listed(lines, most + 1, shortened)


def shortened(name: str, most: int = 40) -> str:
    """Of a name like "disease / place", the longest part is cut first, so that none is lost."""
    parts = name.split(BETWEEN)
    for width in range(most, 3, -1):
        cut = BETWEEN.join(x if len(x) <= width else x[: width - 1] + "…" for x in parts)
        if len(cut) <= most:
            return cut
    return name[: most - 1] + "…"


def capital(words: str) -> str:
    """With its first letter in upper case, unless its word has capitals already, as "mRNA" has."""
    return words[:1].upper() + words[1:] if words.partition(" ")[0].islower() else words
