"""What a reader should be told about a series: its span, its holes and its repairs."""

from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Bools
from pdedsa.data.running_totals import are_rolling
from pdedsa.data.series import PERIODS, amended
from pdedsa.errors import option
from pdedsa.notes import Note
from pdedsa.tables import names
from pdedsa.tables.text import counted, listed

if TYPE_CHECKING:
    from pdedsa.data.cases import Cases

MOSTLY_UNKNOWN = 0.25  # a larger share of unknown rows is a warning
LARGE_CORRECTION = 0.05  # and so is a correction of a larger share of all cases
LONG_SILENCE = 7  # and so are more days than this of last zeros that are not believed
SMOOTHED = "They lag the days' own counts and are less noisy, so use those if you have them."


def with_notes(cases: "Cases") -> "Cases":
    """The cases, with notes and warnings on what their counts show."""
    period = PERIODS[cases.spacing]
    notes, warnings = list(cases.notes), list(cases.warnings)
    amount = counted(cases.total, names.unit_of(cases.label).removesuffix("s"))
    positive = cases.counts[cases.counts > 0]
    are_fractions = 2 * np.sum(np.abs(positive - np.round(positive)) > 1e-6) > len(positive)
    if cases.unit.kind not in ("people", "daily mean"):
        amount = f"Not counts, but {cases.unit},"
    elif are_fractions and np.mean(np.abs(7 * positive - np.round(7 * positive)) < 0.04) < 0.7:
        warnings.append(
            "Most values are fractions, and fractions are not counts. Taken as counts, they give "
            "intervals of the wrong width. If they are a rate, say so in their column's name."
        )
    elif are_fractions:
        notes.append(
            "The counts are fractions that look like 7-day means, which are less noisy than counts."
        )
    elif cases.unit.kind == "people" and cases.spacing == 1 and are_rolling(cases.counts):
        warnings.append(
            "Each step of the counts is undone 7 days later, as in rolling 7-day sums or means. "
            f"If they are sums, divide them by 7. {SMOOTHED}"
        )
    if cases.imported is not None:
        amount += f", and {cases.imported.sum():,.0f} more imported,"
    notes.append(
        f"{amount} in {counted(len(cases), period)}, "
        f"{'daily' if cases.spacing == 1 else 'weekly'} from {cases.dates[0]} to {cases.dates[-1]}"
        f"{f', as known on {cases.as_of}' if cases.as_of else ''}."
    )

    def some(rows: Bools) -> str:
        return f"{counted(rows.sum(), period)} ({listed(cases.dates[rows], 4)})"

    missing, found = np.isnan(cases.counts), cases._gaps()
    if missing.any():
        notes.append(f"Missing, so unknown and not zero: {some(missing)}.")
    if cases.unit.kind == "people" and np.mean(missing & ~found.joins_next) > MOSTLY_UNKNOWN:
        said = (
            f"{missing.mean():.0%} of the {period}s have no count. If the file leaves out "
            f"{period}s without cases, give {option('missing_dates', 'zero')}."
        )
        warnings.append(Note(said, "recent"))
    reported = cases.counts if cases._reported is None else cases._reported[-len(cases) :]
    corrected = reported < 0
    if corrected.any():
        taken = -reported[corrected].sum()
        said = (
            f"Negative corrections on {some(corrected)} were set to 0, and their sum of "
            f"{taken:,.0f} taken from the counts around them, so the total is kept."
        )
        is_large = taken > LARGE_CORRECTION * cases.total
        (warnings if is_large else notes).append(Note(said, until=cases.dates[corrected][-1]))
    if found.joins_next.any():
        notes.append(
            f"No report on {some(found.joins_next)}, followed by a catch-up: the likelihood "
            f"takes them together with the {period} of the catch-up."
        )
    doubted = found.unknown & ~missing & ~corrected
    silent = len(cases) - 1 - np.flatnonzero(~doubted).max(initial=-1)
    if silent * cases.spacing > LONG_SILENCE:
        said = (
            "The counts drop to zero too suddenly for an outbreak's end, so the last "
            f"{counted(silent, period)}, from {cases.dates[-silent]}, may be missing reports. "
            f"If there were no cases, give {option('zeros', 'real')}; if reporting ended, give "
            f"{option('end', cases.dates[max(len(cases) - silent - 1, 0)])}."
        )
        warnings.append(Note(said, "recent"))
    if doubted.any():
        notes.append(
            f"The counts on {some(doubted)} look like no report, or like one for days before the "
            "first: the likelihood takes them as unknown, unless they are last and may be real."
        )
    return amended(cases, notes=tuple(notes), warnings=tuple(warnings))
