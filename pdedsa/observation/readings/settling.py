"""From a series to its likely readings, and to the events that a fit needs for them."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.observation.readings.candidates import (
    DAYS,
    DIPS,
    DIPS_WITH_REPORTS,
    Known,
    Window,
    year_end,
)
from pdedsa.observation.readings.weighing import Account, Finding, accounts
from pdedsa.observation.signal import FEWEST_ROWS, SignalReading
from pdedsa.process.events import Event, Target
from pdedsa.tables.days import WEEK, after

FEWEST_WEIGHED = 4  # rows of a window
LEAST_CHANCE = 0.05  # a reading with less hardly moves a 95% interval
MOST_READINGS = 4
LEAST_SHARE = 0.3  # a row with less of its reports tells of the delay, and not of the epidemic
WIDENING = 1.4  # of an event's spread, since the counts that gave it are then fitted
NEGLIGIBLE = 0.02  # in a log factor
# What each kind of event acts on, and how it is told. A spike only leaves its row out.
KINDS: dict[str, tuple[Target | None, str]] = {
    "late": ("truncation", "reports are still coming in"),
    "silence": ("truncation", "the zeros from {} on are missing reports"),
    "overstated": ("truncation", "the counts are more complete than was stated"),
    "spike": (None, "the count of {} is a one-off"),
    "hold_up": ("reporting", "reporting was held up from {}"),
    "year_end": ("reporting", "reporting dipped at the year's end"),
    "rise": ("transmission", "transmission rose sharply around {}"),
    "fall": ("transmission", "transmission fell sharply around {}"),
    "end": ("transmission", "there have been no cases since {}"),
    "source": ("infections", "many people were infected at once around {}"),
}


class Readings(NamedTuple):
    """The `readings`, likeliest first, with all their `events`, and the rows that seem spikes."""

    readings: tuple[SignalReading, ...]
    events: tuple[Event, ...]
    settled: tuple[str, ...]  # the names of the earlier events, which every reading has
    spikes: list[int]

    def chance_of(self, *kinds: str) -> float:
        return sum(x.chance for x in self.readings if any(k.startswith(kinds) for k in x.events))

    def shares(self, dates: Dates) -> Floats:
        """What events leave of each day's final count so far, on average over the readings."""
        late = {x.name: x.usual(dates) for x in self.events if x.acts_on == "truncation"}
        ones = np.ones(len(dates))
        each = [np.prod([ones, *(late.get(k, ones) for k in x.events)], 0) for x in self.readings]
        return np.average(each, axis=0, weights=[x.chance for x in self.readings])


PLAINLY = Readings((SignalReading(1.0, ()),), (), (), [])  # as the counts stand


def read(known: Known, kinds: Collection[str]) -> Readings:
    """Events of other `kinds` still count as rivals, but the fit is not given them."""
    settled: list[Event] = []
    usual = DIPS[known.cases.spacing] if known.cases.reports is None else DIPS_WITH_REPORTS
    spikes, dips, last = [], [usual, usual], []  # each earlier year's end tells of the next
    for window, own in _windows(known):
        found = accounts(window, float(np.mean(dips)) * ("year_end" in kinds))
        best = max(found, key=lambda x: x.evidence)
        for each in (x for x in best.findings if x.start in own):
            if each.forms.kind == "spike":
                spikes += _rows(window, each)
            elif each.forms.kind == "source" and "source" in kinds and not each.forms.is_recent:
                settled.append(_event(window, each, len(settled)))
        dip = _dip(window, len(settled))
        week_before = after(window.dates[window.length - 1], -WEEK)
        is_open = dip and window.is_last and dip.dates[-1] >= week_before
        if dip and not is_open and int((dip.dates[0] - window.dates[0]).astype(int)) in own:
            dips.append(best.dips)
            settled += [dip] * best.dips
        if window.is_last:
            last = _likely(window, found if is_open else _like(found, best), kinds, len(settled))
    names = tuple(x.name for x in settled)
    readings = tuple(x._replace(events=names + x.events) for x, _ in last)
    events = {x.name: x for _, own in last for x in own}
    only = (SignalReading(1.0, names),)
    return Readings(readings or only, (*settled, *events.values()), names, spikes)


def _windows(known: Known) -> Iterator[tuple[Window, range]]:
    """They overlap. With each, the days on which the events that it settles begin."""
    cases, length = known.cases, DAYS[known.cases.spacing]
    first, margin = int(cases.starts[known.used][0]), length // 7
    end = int(cases.ends[known.used][-1])
    for stop in range(end, first, 2 * margin - length)[::-1]:
        if stop < end and stop - margin <= first + margin:
            continue
        start = max(stop - length, first)
        own = range(margin * (start > first), stop - start - margin * (stop < end))
        rows = known.used & (cases.starts >= start) & (cases.ends <= stop)
        if rows.sum() >= FEWEST_WEIGHED:
            yield Window(known, start, stop), own


def _like(found: list[Account], best: Account) -> list[Account]:
    """Those that agree with it on the year's end, which is settled."""
    return [x._replace(dips=False) for x in found if x.dips == best.dips]


def _likely(
    window: Window, found: list[Account], kinds: Collection[str], number: int
) -> list[tuple[SignalReading, list[Event]]]:
    """Accounts that give the same fit are one reading. `number` is that of its first event."""
    found = sorted(found, key=lambda x: -x.evidence)
    evidence = np.array([x.evidence for x in found])
    merged: dict[tuple[bool, tuple[Finding, ...]], list[float]] = {}
    for account, chance in zip(
        found, np.exp(evidence - np.logaddexp.reduce(evidence)), strict=True
    ):
        given = tuple(x for x in account.findings if x.forms.is_recent and x.forms.kind in kinds)
        merged.setdefault((account.dips, given), []).append(chance)
    ranked = sorted(merged, key=lambda x: -sum(merged[x]))[:MOST_READINGS]
    kept = [x for x in ranked if x is ranked[0] or sum(merged[x]) >= LEAST_CHANCE]
    needed = dict.fromkeys(x for _, given in kept for x in given if x.forms.kind != "spike")
    events = {x: _event(window, x, k) for k, x in enumerate(needed, number + 1)}
    total, dip, readings = sum(sum(merged[x]) for x in kept), _dip(window, number), []
    for dips, given in kept:
        own = [events[x] for x in given if x in events] + ([dip] if dips and dip else [])
        words = [KINDS[x.forms.kind][1].format(_date(window, x)) for x in given]
        aside = tuple(row for x in given for row in _rows(window, x))
        reading = SignalReading(
            float(sum(merged[dips, given]) / total),
            tuple(x.name for x in own),
            aside if window.known.used.sum() - len(set(aside)) >= FEWEST_ROWS else (),
            tuple(words + [KINDS["year_end"][1]] * dips),
        )
        readings.append((reading, own))
    return readings


def _rows(window: Window, found: Finding) -> list[int]:
    """Those of the series that the event leaves out: a spike, or rows with few of their reports."""
    chosen = (window.starts == found.start) & (found.forms.kind == "spike")
    if KINDS[found.forms.kind][0] == "truncation":
        chosen = np.exp(found.moments()[0]) @ window.means < LEAST_SHARE
    return list(window.rows[chosen].tolist())


def _date(window: Window, found: Finding) -> np.datetime64:
    """A row is known by its own date."""
    rows = _rows(window, found)
    return window.known.cases.dates[rows[0]] if rows else window.dates[found.start]


def _dip(window: Window, number: int) -> Event | None:
    logs = year_end(window)
    return logs and _trimmed(window, "year_end", number, *logs)


def _event(window: Window, found: Finding, number: int) -> Event:
    mean, root = found.moments()
    variances, vectors = np.linalg.eigh(WIDENING**2 * root @ root.T)
    kept = slice(None, -1 - np.clip(np.sum(variances > NEGLIGIBLE**2), 1, window.known.factors), -1)
    loadings = vectors[:, kept] * np.sqrt(variances[kept])
    # An eigenvector's sign is arbitrary, and must not differ between machines.
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    return _trimmed(window, found.forms.kind, number, mean, loadings)


def _trimmed(window: Window, kind: str, number: int, mean: Floats, loadings: Floats) -> Event:
    size = np.abs(mean) + np.linalg.norm(loadings, axis=1)
    first, last = np.flatnonzero(size >= min(NEGLIGIBLE, size.max()))[[0, -1]]
    days, acts_on = slice(first, last + 1), KINDS[kind][0]
    assert acts_on is not None
    return Event(f"{kind}_{number}", acts_on, window.dates[days], mean[days], loadings[days])
