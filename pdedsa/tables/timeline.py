"""From dated rows to an evenly spaced series: its spacing, and stray dates."""

from dataclasses import dataclass, replace

import numpy as np

from pdedsa._typing import Bools, Dates, Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.notes import Note
from pdedsa.tables.dates import NOT_WEEKLY, DateColumn
from pdedsa.tables.days import MOST_DAYS, after, tally
from pdedsa.tables.keys import ReadingKeys
from pdedsa.tables.text import counted, listed

STRAY_DAYS = 180  # a few dates this far from all others are taken for typing errors
YEAR_OFF_DAYS = 300  # and so is one this far from both of its neighbours in a sorted file
WEEKLY_SHARE = 0.6  # of the steps between dates are whole weeks, in a weekly file


@dataclass(frozen=True, eq=False)
class Timeline:
    """Evenly spaced periods. The file's row `rows[k]` belongs to period `slots[k]`.

    `notes` gathers what each step has to say of them, and `by_end` is settled by `weeks.dated`.
    """

    first: np.datetime64
    spacing: int
    length: int
    rows: Ints
    slots: Ints
    notes: tuple[str, ...]
    by_end: bool = False  # whether a week's date is its last day

    @property
    def dates(self) -> Dates:
        """The date of each period."""
        return after(self.first, self.spacing * np.arange(self.length))

    def days(self, count: int) -> Dates:
        """So many days, from the first that the periods cover."""
        return after(self.first, np.arange(count) - 6 * self.by_end)

    def only(self, kept: Bools, *notes: str) -> "Timeline":
        """The same periods, with the `kept` of their rows alone, and perhaps further notes."""
        said = (*self.notes, *notes)
        return replace(self, rows=self.rows[kept], slots=self.slots[kept], notes=said)

    def are_early(self, reported: DateColumn) -> Bools:
        """Which rows are reported before their period can have begun."""
        early = self.dates[self.slots] - reported.days[self.rows]
        return early >= np.timedelta64(self.spacing, "D")

    def sums(self, values: Floats) -> Floats:
        """The sum of each period's values: NaN if it has none, or an unknown one."""
        sums = np.bincount(self.slots, values, self.length)
        return np.where(np.bincount(self.slots, minlength=self.length) > 0, sums, np.nan)


def lay_out(
    dates: DateColumn, rows: Ints, keys: ReadingKeys, *, line_list: bool, in_order: bool = True
) -> Timeline:
    """Place dated rows on a daily or a weekly grid.

    Unless the rows may be `in_order` of their dates, a date is not judged by its neighbours.
    """
    days = dates.days[rows].view(np.int64)
    steps = np.diff(days)
    if len(steps) and not dates.weeks and len(days) < MOST_DAYS and np.all(steps == 1):
        return Timeline(dates.days[rows[0]], 1, len(rows), rows, np.arange(len(rows)), ())
    notes = list[str]()
    stray = _strays(days, line_list, in_order and not line_list)
    if stray.any():
        rest = dates.days[rows[~stray]]
        dates.column.refuse(
            rows,
            stray & keys.in_window(dates.days[rows]),
            f"is far from the dates around it (the others run from {rest.min()} to {rest.max()}). "
            f"Is the year mistyped? Correct it, or leave it out with {option('start')} and "
            f"{option('end')}",
        )
        notes.append(f"Left out {counted(stray.sum(), 'row')} dated far from all others.")
        rows, days = rows[~stray], days[~stray]
    if np.ptp(days) >= MOST_DAYS:
        early, late = rows[days.argmin()], rows[days.argmax()]
        raise InputError(
            f"the dates run from {dates.days[early]} (line {dates.column.lines[early]}) to "
            f"{dates.days[late]} (line {dates.column.lines[late]}), past the limit of "
            f"{MOST_DAYS:,} days"
        )
    distinct, _ = tally(days)
    to_weekday = (np.bincount(distinct % 7).argmax() - distinct + 3) % 7 - 3
    odd = distinct[to_weekday != 0]
    moves = to_weekday if dates.weeks else _moves_to_weekday(distinct, to_weekday, line_list)

    def on_line(day: int) -> str:
        row = rows[np.argmax(days == day)]
        return f"{dates.days[row]} (line {dates.column.lines[row]})"

    if moves is not None and moves.any():
        said = f"Moved to the usual weekday: {listed(odd, word=on_line)}."
        until = np.datetime64(int(odd[-1]), "D")
        notes.append(Note(said, until=until, warns=np.abs(moves).max() > 3))
        days = days + moves[np.searchsorted(distinct, days)]
    elif moves is None and not line_list and 0 < len(odd) <= min(2, len(distinct) / 5):
        said = (
            f"The dates are a week apart but for {listed(odd, word=on_line)}, so they were read as "
            "days of report, each with the cases since the last. If the counts are weekly, correct "
            "that."
        )
        notes.append(Note(said, "recent", warns=True))
    spacing = 1 if moves is None else 7
    slots = (days - days.min()) // spacing
    first = np.datetime64(int(days.min()), "D")
    return Timeline(first, spacing, int(slots.max()) + 1, rows, slots, (*notes,))


def last_date(dates: Dates) -> np.datetime64:
    """The last of the dates that does not look mistyped."""
    days = dates[~np.isnat(dates)]
    return days[~_strays(days.view(np.int64), True, False)].max()


def _strays(days: Ints, line_list: bool, in_order: bool) -> Bools:
    """Which dates look mistyped."""
    stray = np.zeros(len(days), bool)
    distinct, rows_a_date = tally(days)
    steps = np.diff(distinct)
    if len(steps) < 3 or (np.ptp(days) if in_order else steps.max()) <= STRAY_DAYS:
        return stray
    far = np.flatnonzero(steps > max(STRAY_DAYS, 10 * np.quantile(steps, 0.75, method="lower")))
    # Far gaps cut the dates into clusters, and a cluster of very few rows is stray.
    cluster = np.searchsorted(far, np.arange(len(distinct)))
    sizes, spans = np.bincount(cluster, rows_a_date), np.bincount(cluster)
    few = ((sizes <= 0.01 * len(days)) & line_list) | (spans <= min(3, len(distinct) // 4))
    few[sizes.argmax()] = False
    if few.any():
        stray = few[cluster][np.searchsorted(distinct, days)]
    if in_order and not stray.any():
        before, after = days[1:-1] - days[:-2], days[2:] - days[1:-1]
        if np.mean(np.abs(before) <= 7) > 0.8:
            stray[1:-1] = (np.abs(before) > YEAR_OFF_DAYS) & (np.abs(before + after) <= 14)
    return stray


def _moves_to_weekday(distinct: Ints, nearest: Ints, line_list: bool) -> Ints | None:
    """The days by which each date moves to a week of its own; None if the dates are daily."""
    steps, moves = np.diff(distinct), nearest.copy()
    if line_list or not len(steps):
        return moves if len(steps) >= 3 and not moves.any() else None
    usual = float(np.median(steps))
    if usual > 13 and len(steps) >= 3:
        monthly = ", so monthly" if 27 < usual < 32 else ""
        raise InputError(f"the dates are about {usual:.0f} days apart{monthly}: {NOT_WEEKLY}")
    whole_weeks = np.mean(steps % 7 == 0) >= WEEKLY_SHARE
    if whole_weeks and steps.min() >= 4:
        return moves
    if not whole_weeks and (len(moves) < 5 or np.count_nonzero(moves) > len(moves) / 5):
        return None
    taken = set(distinct[moves == 0].tolist())
    for k in np.flatnonzero(moves).tolist():
        if distinct[k] + moves[k] in taken:  # then it belongs to the week on its other side
            moves[k] -= 7 * np.sign(moves[k])
        if distinct[k] + moves[k] in taken or (k in (0, len(steps)) and abs(moves[k]) > 4):
            return None
        taken.add(distinct[k] + moves[k])
    return moves
