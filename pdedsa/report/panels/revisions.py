"""How the counts of an earlier run were revised, and how much of a change that explains."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pdedsa.data import Cases
from pdedsa.data.cases import as_reported
from pdedsa.forecasting.weeks import by_day, day_of, last_day
from pdedsa.report import wording
from pdedsa.report.labels import Labels
from pdedsa.tables.days import WEEK

NAMED = 5  # revisions, in a sentence


class RevisedCount(NamedTuple):
    """`size` ranks revisions: for counts, it is in units of their own chance scatter."""

    size: float
    date: str
    old: float
    new: float


class Revised(NamedTuple):
    """Of one series. All are as reported, and none is an estimate.

    Attributes:
        then, revised: the earlier run's last 7 days, as it had them and as they now stand.
        now: this run's last 7 days. Any of the three is NaN if it is unknown.
        rows: how many counts were changed, and `largest` the few that matter most.
    """

    then: float
    revised: float
    now: float
    rows: int
    largest: tuple[RevisedCount, ...]

    @classmethod
    def of(cls, before: Cases, after: Cases, kind: str) -> "Revised":
        dates, k, j = np.intersect1d(before.dates, after.dates, return_indices=True)
        old, new = as_reported(before)[k], as_reported(after)[j]
        changed = np.flatnonzero(np.abs(new - old) > 1e-9 * np.abs(old))
        dates, old, new = dates[changed], old[changed], new[changed]
        scale = np.abs(old) + np.abs(new)
        sizes = np.abs(new - old) / (np.sqrt(scale + 1) if kind == "counts" else scale)
        largest = tuple(
            RevisedCount(float(sizes[x]), str(dates[x]), float(old[x]), float(new[x]))
            for x in np.argsort(-sizes, kind="stable")[:NAMED]
        )
        ends = (before, before), (after, before), (after, after)
        then, revised, now = (_week(cases, like, kind) for cases, like in ends)
        return cls(then, revised, now, len(changed), largest)

    @property
    def is_known(self) -> bool:
        return not np.isnan(self[:3]).any()


def _week(cases: Cases, like: Cases, kind: str) -> float:
    """What is reported for the last 7 days of `like`: a total, or the mean of a level."""
    stop = day_of(cases, last_day(like)) + 1
    days = by_day(cases, kind)[stop - WEEK : stop] if WEEK <= stop <= cases.days else np.empty(0)
    if not len(known := days[~np.isnan(days)]):
        return np.nan
    return float(np.round(known.sum() if kind == "counts" else known.mean(), 9))


def change_sentence(each: list[Revised], labels: Labels, is_growing: bool) -> Iterator[str]:
    """Splits the change from the earlier run's last 7 days to this one's. Levels are not added."""
    known = [x[:3] for x in each if x.is_known]
    if not known or (len(each) > 1 and labels.decimals):
        return
    then, revised, now = np.sum(known, axis=0)

    def amount(value: float) -> str:
        return labels.amount(abs(value), exact=True)

    def signed(value: float) -> str:
        return ("+" if value > 0 else "−") + amount(value) if value else "nothing"

    where = f" in {len(known):,} series" * (len(each) > 1)
    sentence = (
        f"{labels.weekly}, as reported for the last 7 days{where}: {amount(now)}, where the "
        f"earlier run had {amount(then)} for its own."
    )
    if revised != then:
        sentence += (
            f" That earlier week now stands at {amount(revised)}. So of the change, "
            f"{signed(revised - then)} comes from revisions and {signed(now - revised)} from new "
            "data."
        )
    elif now != then:
        sentence += f" All of that change, {signed(now - then)}, comes from new data."
    yield sentence + " The last 7 days are incomplete, so their part may still grow." * is_growing


def revision_sentence(each: Mapping[str, Revised], labels: Labels) -> Iterator[str]:
    """Names the largest. `each` is by title, which is empty for a single series."""
    if not (rows := sum(x.rows for x in each.values())):
        yield from ["No earlier count was revised."] * bool(each)
        return
    largest = sorted(((y, name) for name, x in each.items() for y in x.largest), reverse=True)
    named = (
        f"{wording.listed([name])}{', ' * bool(name)}{wording.day(x.date)}, {from_to(x, labels)}"
        for x, name in largest[:NAMED]
    )
    were = "count was" if rows == 1 else "counts were"
    start = f"{wording.spelt(rows).capitalize()} earlier {were} revised"
    yield f"{start}{'. The most marked' * (rows > NAMED)}: {'; '.join(named)}."


def from_to(revision: RevisedCount, labels: Labels) -> str:
    return "from {} to {}".format(*(labels.amount(x, exact=True) for x in revision[2:]))
