"""Records of individuals: when each was infected, recovered and was vaccinated."""

import contextlib
import datetime as dt
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.errors import InputError, option, suggestion
from pdedsa.tables.days import MOST_DAYS, DateLike, after, as_date

SAMPLES = ("infected", "recovered", "everyone")
BLANK_RECOVERY = ("censored", "unknown")
EVENTS = {"infected": "infection", "recovered": "recovery", "vaccinated": "vaccination"}
UNKNOWN = (-np.inf, np.inf)
WHOLE_DAYS = "Every time is a whole number, so each stands for that whole day."


class Records:
    """What is known of each person in a sample. `read_records` makes one from a file.

    Times are days from day 0. Each of `infected`, `recovered` and `vaccinated` is one of:

    - shape (n,): the time, or NaN if it had not happened by the end. If every such time is a whole
      number, each stands for that whole day. A recovery without an infection time means that the
      infection was not seen.
    - shape (n, 2): the earliest and the latest that it can have been. Equal ends are an exact time,
      (30, inf) is "not by day 30", and (-inf, inf) is unknown.
    - None: unknown for all.

    Args:
        days: the end of observation; by default the end of the last day with an event. A fit
            to a whole outbreak asks for it where the answer turns on it.
        counts: how many people each row stands for; by default one.
        sample: who could be listed: the "infected" (rows without an infection are then left out),
            only the "recovered", or "everyone", infected or not.
        infected_within, recovered_within: truncation, as (earliest, latest) or shape (n, 2): the
            person is listed only because the time fell in this range. By default, people infected
            before day 0 could be listed if some are, or if no infection time is known.
        start_date: the date of day 0.
        blank_recovery: a recovery of NaN is "censored" (still infectious at the end) or "unknown".
            By default "censored", but it must be stated where that is implausible.

    Attributes:
        infected, recovered, vaccinated, infected_within, recovered_within: shape (n, 2).
        counts, days, sample, start_date: as above.
        notes: sentences on what was understood.
        warnings: sentences on what may be wrong with the data.

    >>> Records(infected=[0.5, 2.1, 8.4], recovered=[6.2, 7.5, np.nan], days=10)
    <Records of 3 people over 10 days: 3 infected, 2 recovered, 0 vaccinated>
    """

    def __init__(
        self,
        infected: ArrayLike | None = None,
        recovered: ArrayLike | None = None,
        vaccinated: ArrayLike | None = None,
        *,
        days: float | None = None,
        counts: ArrayLike | None = None,
        sample: str = "infected",
        infected_within: ArrayLike | None = None,
        recovered_within: ArrayLike | None = None,
        start_date: DateLike | None = None,
        blank_recovery: str | None = None,
        _origin: tuple[str, Ints] | None = None,
    ) -> None:
        if sample not in SAMPLES:
            raise InputError(f"unknown sample {sample!r}. {suggestion(sample, SAMPLES)}")
        if blank_recovery not in (None, *BLANK_RECOVERY):
            raise InputError(
                f'blank_recovery must be "censored" or "unknown", not {blank_recovery!r}'
            )
        given = dict(zip(EVENTS, (infected, recovered, vaccinated), strict=True))
        arrays = {name: _numbers(name, x) for name, x in given.items() if x is not None}
        n = max((len(x) for x in arrays.values() if x.ndim), default=0)
        if n == 0:
            raise InputError("records need the times of at least one person")
        self.sample = sample
        self.start_date = None if start_date is None else as_date(start_date, "start_date")
        self.notes: tuple[str, ...] = ()
        self.warnings: tuple[str, ...] = ()
        self._origin = _origin  # the file, and each row's line in it

        single = np.concatenate([np.empty(0), *(x for x in arrays.values() if x.ndim == 1)])
        single = single[~np.isnan(single)]
        width = float(len(single) > 0 and np.all(single == np.floor(single)))
        if width:
            self.notes += (WHOLE_DAYS,)
        times = {name: _ranges(name, arrays.get(name), n, width) for name in EVENTS}
        self._has_end = days is not None
        if days is None:
            last = max(x[np.isfinite(x)].max(initial=1) for x in times.values())
            days = min(math.ceil(last), MOST_DAYS)
        elif not isinstance(days, int | float | np.number) or not 0 < days <= MOST_DAYS:
            raise InputError(f"days must be above 0 and at most {MOST_DAYS:,}, not {days!r}")
        self.days = float(days)
        self.infected, self.recovered, self.vaccinated = times.values()
        never, blank = np.isnan(self.infected[:, 0]), np.isnan(self.recovered[:, 0])
        if blank_recovery == "unknown":
            self.recovered[blank] = UNKNOWN
        self.infected[never & np.isfinite(self.recovered[:, 1])] = UNKNOWN
        for ranges in times.values():
            ranges[np.isnan(ranges[:, 0])] = self.days, np.inf

        self.counts = np.ones(n) if counts is None else _numbers("counts", counts)
        if self.counts.shape != (n,):
            raise InputError(f"counts must have one number for each of the {n:,} rows")
        earliest = -np.inf if self._reaches_before_day_0() else 0
        self.infected_within = _within("infected_within", infected_within, n, earliest)
        self.recovered_within = _within("recovered_within", recovered_within, n, -np.inf)
        if sample == "recovered":
            self.recovered_within[:, 1] = np.minimum(self.recovered_within[:, 1], self.days)
        self._check()
        self._look_for_blanks(blank & (blank_recovery is None))
        for values in (*times.values(), self.counts, self.infected_within, self.recovered_within):
            values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.counts)

    def __repr__(self) -> str:
        since = f" from {self.start_date}" if self.start_date else ""
        return (
            f"<Records of {self.counts.sum():,.0f} people over {self.days:g} days{since}: "
            f"{self.counts[known_infected(self)].sum():,.0f} infected, "
            f"{self.counts[np.isfinite(self.recovered[:, 1])].sum():,.0f} recovered, "
            f"{self.counts[np.isfinite(self.vaccinated[:, 1])].sum():,.0f} vaccinated>"
        )

    def between(
        self, start: float | DateLike | None = None, end: float | DateLike | None = None
    ) -> "Records":
        """The records as if only infections from `start` had been listed, and none after `end`.

        Events after `end` become censored. Each end is a time in days, or a date (that day is
        included). Day 0 stays where it is.

        >>> Records([0.5, 2.1], [6.2, 7.5], days=10).between(end=7)
        <Records of 2 people over 7 days: 2 infected, 1 recovered, 0 vaccinated>
        """
        first = -np.inf if start is None else time_of(start, self.start_date, "start")
        last = self.days if end is None else min(time_of(end, self.start_date, "end"), self.days)
        if not max(first, 0) < last:
            raise InputError(f"no days of the records lie between day {first:g} and day {last:g}")
        low, high = self.infected.T
        earliest = np.maximum(low, self.infected_within[:, 0])
        latest = np.minimum(np.minimum(high, self.recovered[:, 1]), self.days)
        for cut in (first, last):
            self._refuse(
                known_infected(self) & (earliest < cut) & (cut < latest),
                f"the infection may lie on either side of day {cut:g}, so the records can't be cut "
                "there",
            )
        keep = (earliest >= first) & (self.infected_within[:, 0] < last)
        keep &= self.recovered_within[:, 0] < last
        keep &= np.isinf(self.recovered_within[:, 1]) | (self.recovered[:, 1] <= last)
        keep &= np.isinf(self.infected_within[:, 1]) | (latest <= last)
        if not keep.any():
            raise InputError(f"no record lies between day {first:g} and day {last:g}")

        def censored(ranges: Floats) -> Floats:
            low, high = ranges[keep].T
            return np.column_stack([np.minimum(low, last), np.where(high > last, np.inf, high)])

        def within(ranges: Floats, first: float) -> Floats:
            low, high = ranges[keep].T
            high = np.where(np.isinf(high), high, np.minimum(high, last))
            return np.column_stack([np.maximum(low, first), high])

        cut_records = Records(
            *(censored(x) for x in (self.infected, self.recovered, self.vaccinated)),
            days=last,
            counts=self.counts[keep],
            sample=self.sample,
            infected_within=within(self.infected_within, first),
            recovered_within=within(self.recovered_within, -np.inf),
            start_date=self.start_date,
            _origin=self._origin and (self._origin[0], self._origin[1][keep]),
        )
        cut_records.notes, cut_records._has_end = self.notes, self._has_end or end is not None
        return cut_records

    def _reaches_before_day_0(self) -> bool:
        low, high = self.infected[known_infected(self)].T
        dated = np.isfinite(low)
        all_unseen = len(low) > 0 and not dated.any()
        return bool(np.any(low[dated] < 0) or np.any(high[~dated] <= 0) or all_unseen)

    def _refuse(self, bad: Bools, why: str, *ranges: Floats) -> None:
        """Each {} in `why` is for the bad row's range, of one of the `ranges`."""
        refuse_rows(self, bad, lambda k: why.format(*(describe_times(self, *x[k]) for x in ranges)))

    def _check(self) -> None:
        refuse_rows(
            self,
            ~((self.counts >= 0) & (self.counts <= 1e12)),
            lambda k: f"a count of people must lie between 0 and 1e12, not {self.counts[k]:g}",
        )
        for name, event in EVENTS.items():
            self._check_window(event, getattr(self, name))
        too_soon = np.isfinite(self.recovered[:, 1]) & (self.recovered[:, 1] <= self.infected[:, 0])
        why = "recovery ({}) must come after infection ({}), not before it"
        self._refuse(too_soon, why, self.recovered, self.infected)
        self._check_seen("infection", self.infected, self.infected_within)
        self._check_seen("recovery", self.recovered, self.recovered_within)

    def _check_window(self, event: str, ranges: Floats) -> None:
        low, high = ranges.T
        bad = (low > high) | (low == np.inf) | (high == -np.inf)
        why = f"the {event} can't lie between"
        refuse_rows(self, bad, lambda k: f"{why} {low[k]:g} and {high[k]:g}")
        first = -MOST_DAYS if event == "infection" else 0
        early = (high < first) | ((high == first) & (low < high))
        late = np.where(np.isinf(high), low, high) > self.days
        start, last = (describe_times(self, day, day) for day in (0, math.ceil(self.days) - 1))
        end = f"the end of {last}" if self.start_date else f"day {self.days:g}"
        window = f"the window of observation, from {start} to {end}"
        self._refuse(early | late, f"the {event} ({{}}) is outside {window}", ranges)

    def _check_seen(self, event: str, ranges: Floats, within: Floats) -> None:
        low = np.maximum(ranges[:, 0], within[:, 0])
        high = np.minimum(ranges[:, 1], within[:, 1])
        empty = (low > high) | ((low == high) & (ranges[:, 0] < ranges[:, 1]))
        empty |= within[:, 0] >= np.minimum(within[:, 1], self.days + 1e-9)
        empty &= known_infected(self) | (self.sample == "everyone")
        why = "({}) is outside the window in which this person could be listed ({})"
        self._refuse(empty, f"the {event} {why}", ranges, within)

    def _look_for_blanks(self, unexplained: Bools) -> None:
        """Recoveries that were never written down look like very long infections."""
        dated = np.isfinite(self.infected[:, 1]) & np.isfinite(self.infected[:, 0])
        ended = dated & np.isfinite(self.recovered[:, 1])
        open_ended = dated & ~ended & (self.recovered[:, 0] == self.days)
        if not open_ended.any():
            return
        longest = np.max(self.recovered[ended, 1] - self.infected[ended, 0], initial=0)
        stale = open_ended & (self.days - self.infected[:, 1] > 1.5 * longest)
        few = max(2, 0.01 * self.counts[dated].sum())
        if (people := self.counts[stale & unexplained].sum()) > few:
            raise InputError(
                f"{f'{self._origin[0]}: ' if self._origin else ''}{people:,.0f} people have no "
                "recovery time, though infected far longer ago than anyone took to recover. If "
                f"those times are only missing, give {option('blank_recovery', 'unknown')}; if "
                f"they were still infectious at the end, {option('blank_recovery', 'censored')}"
            )
        if (people := self.counts[stale].sum()) > few:
            self.warnings += (
                f"{people:,.0f} people are stated to be still infectious at the end, far longer "
                "than anyone who recovered.",
            )


def time_of(value: float | DateLike, day_0: dt.date | None, name: str) -> float:
    """The "start" or the "end" in days, from a time or from a date, which is included whole."""
    with contextlib.suppress(ValueError):
        return float(str(value))
    if day_0 is None:
        raise InputError(f"the records have no dates, so {option(name)} takes a number of days")
    return float((as_date(str(value), option(name)) - day_0).days + (name == "end"))


def known_infected(records: Records) -> Bools:
    """The rows of people who were certainly infected by the end."""
    infected, recovered = records.infected, records.recovered
    ended = np.isfinite(infected[:, 1]) | np.isfinite(recovered[:, 1])
    if records.sample == "everyone":
        return ended
    no_word = np.isinf(infected[:, 0]) & np.isinf(recovered[:, 0])
    dose_alone = no_word & np.isfinite(records.vaccinated[:, 1])
    return ended | ((infected[:, 0] < records.days) & ~dose_alone)


def has_stated_end(records: Records) -> bool:
    """Whether the end of observation was given, and not taken from the last event."""
    return records._has_end


def refuse_rows(records: Records, bad: Bools, why: Callable[[int], str]) -> None:
    """If any row is `bad`, raise for the first, with its line and the reason `why(row)`."""
    if not len(rows := np.flatnonzero(bad).tolist()):
        return
    place = f"record {rows[0]} (counting from 0)"
    if records._origin:
        place = f"{records._origin[0]}, line {records._origin[1][rows[0]]}"
    more = f" ({len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
    raise InputError(f"{place}: {why(rows[0])}{more}")


def describe_times(records: Records, low: float, high: float) -> str:
    """A range of times in words, by date where the records have dates."""

    def day(t: float) -> str:
        if records.start_date and t == round(t) and abs(t) <= MOST_DAYS:
            return str(after(np.datetime64(records.start_date), int(t)))
        return f"day {t:.6g}"

    if low == high or (high == low + 1 and low == np.floor(low)):
        return day(low) if np.isfinite(low) else str(low)
    if np.isinf(low):
        return "unknown" if np.isinf(high) else f"before {day(high)}"
    return f"not before {day(low)}" if np.isinf(high) else f"{day(low)} to {day(high)}"


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "Mm":
            raise TypeError
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers (read_records takes dates)") from None


def _ranges(name: str, values: Floats | None, n: int, width: float) -> Floats:
    """Shape (n, 2), with a row of NaN for "not by the end"."""
    if values is None:
        return np.tile(UNKNOWN, (n, 1))
    if values.shape == (n,):
        return np.column_stack([values, values + width])
    if values.shape != (n, 2):
        raise InputError(f"{name} must have shape ({n},) or ({n}, 2), not {values.shape}")
    blank = np.isnan(values)
    return np.where(blank & ~blank[:, ::-1], UNKNOWN, values)


def _within(name: str, values: ArrayLike | None, n: int, earliest: float) -> Floats:
    ranges = _numbers(name, (np.nan, np.nan) if values is None else values)
    if ranges.shape not in ((2,), (n, 2)):
        raise InputError(f"{name} must be (earliest, latest) or have shape ({n}, 2)")
    return np.where(np.isnan(ranges), (earliest, np.inf), np.broadcast_to(ranges, (n, 2)))
