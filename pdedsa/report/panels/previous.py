"""Compares a run with an earlier one: what changed, and how its forecast fared."""

import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdedsa.data import Cases
from pdedsa.inference.result import Fit
from pdedsa.report import headline, wording
from pdedsa.report.labels import Labels
from pdedsa.report.panels.revisions import Revised, change_sentence, revision_sentence
from pdedsa.report.panels.rows import Comparison, PlaceRow
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import counted

HELD, TOO_LOW, TOO_HIGH, TOO_EARLY = "held", "too low", "too high", "too early to tell"
ALONE = ""  # the name of a single series

ByPlace = Mapping[str, PlaceRow]


class EarlierRun(NamedTuple):
    """Its rows, and its counts as far as its folder has them."""

    rows: ByPlace
    series: Mapping[str, Cases]

    def at(self, name: str) -> "EarlierRun | None":
        """As if that series had been fitted alone."""
        series = {ALONE: self.series[name]} if name in self.series else {}
        return EarlierRun({ALONE: self.rows[name]}, series) if name in self.rows else None

    def revised(self, now: Mapping[str, Cases], kind: str) -> dict[str, Revised]:
        """Of each series that both runs have in the same form."""
        pairs = ((k, self.series[k], x) for k, x in now.items() if k in self.series)
        return {k: Revised.of(a, b, kind) for k, a, b in pairs if a.spacing == b.spacing}


def compared(now: PlaceRow, before: PlaceRow | None, revised: Revised | None) -> Comparison:
    """A place beside its earlier self."""
    if before is None:
        return Comparison()
    cells = _judged(now, before)
    if revised is not None and revised.is_known:
        cells["previous_last_week"] = revised.then
        cells["change_from_revisions"] = revised.revised - revised.then
        cells["change_from_new_data"] = revised.now - revised.revised
    if revised is not None and revised.largest:
        names = ("revised_date", "revised_from", "revised_to")
        cells |= zip(names, revised.largest[0][1:], strict=True)
    return Comparison(before.date, before.rt.median, before.trend, **cells)


def _judged(now: PlaceRow, before: PlaceRow) -> dict[str, Any]:
    """The earlier forecast, on its total over the days since. A level is judged on its mean."""
    passed, sums = _days_between(before, now), before.ahead.sums if before.ahead else [[]]
    days, is_level = min(passed, len(sums[0])), now.past.kind != "counts"
    if not 0 < days <= passed <= len(now.past.days):
        return {}
    final, seen = (x[-passed:][:days] for x in (now.past.days, now.past.reported))
    if None in final or (is_level and not any(x is not None for x in seen)):
        return {}
    known = [x for x in seen if x is not None]
    median, lower, upper = (x[days - 1] / (days if is_level else 1) for x in sums)
    total, observed = (round(sum(x) / (len(x) if is_level else 1), 9) for x in (final, known))
    if not is_level:
        total, observed = round(total, 1), round(observed, 1)  # the days of a week are sevenths
    slack = 0 if is_level else 0.5
    verdict = TOO_LOW if total > upper + slack else HELD
    if total < lower - slack:
        verdict = TOO_EARLY if days > passed - WEEK and now.last_week_is == "so far" else TOO_HIGH
    return {
        "previous_days": days,
        "previous_forecast": median,
        "previous_forecast_lower": lower,
        "previous_forecast_upper": upper,
        "observed_since": observed,
        "estimated_since": total if abs(total - observed) > slack else None,
        "previous_forecast_was": verdict,
    }


def _days_between(before: PlaceRow, now: PlaceRow) -> int:
    return int((np.datetime64(now.data_to) - np.datetime64(before.data_to)).astype(int))


def changes_in_one(fit: Fit, earlier: EarlierRun, labels: Labels) -> tuple[Comparison, list[str]]:
    """For a single fit: the figures, and sentences on what changed."""
    now, before = PlaceRow.of(fit), earlier.rows[ALONE]
    revised = earlier.revised({ALONE: fit.cases}, labels.kind)
    found = compared(now, before, revised.get(ALONE))

    def state(x: PlaceRow) -> str:
        figure = ("a change of {} a week ({})" if x.growth else "R at {} ({})").format
        return f"“{x.trend}” on {wording.day(x.date)}, with {figure(*x.now_in_words())}"

    sentences = [f"The earlier run found the trend {state(before)}. This one finds {state(now)}."]
    day = np.datetime64(before.date)
    if not (now.growth or before.growth) and before.date < now.date and day in fit.rt.dates:
        again = headline.r_words(fit, fit.rt.at(int(np.argmax(fit.rt.dates == day))))
        sentences[0] += f" It puts R on {wording.day(day)} at {again}."
    sentences += change_sentence([*revised.values()], labels, bool(now.last_week_is))
    sentences += revision_sentence(revised, labels)
    if why := _why_unjudged([(now, before, found)]):
        return found, [*sentences, why]
    forecast, lower, upper = (labels.amount(x or 0) for x in found[4:7])
    was = str(found.previous_forecast_was)
    verdict = {HELD: "held", TOO_EARLY: "can't be judged yet"}.get(was, f"was {was}")
    by = "By that estimate, the" if found.estimated_since is not None else "The"
    sentences.append(
        f"For the {counted(found.previous_days or 0, 'day')} after {wording.day(before.data_to)}, "
        f"the earlier forecast was {'a mean of ' * (not labels.sums)}{forecast} (95% interval "
        f"{lower} to {upper}). {_outcome([found], labels)} {by} forecast {verdict}."
    )
    return found, sentences


def _outcome(found: Sequence[Comparison], labels: Labels) -> str:
    """What has been reported since, apart from what is only estimated."""
    reported = labels.amount(sum(x.observed_since or 0 for x in found), exact=True)
    start = f"The count reported is {reported}" if labels.sums else f"The mean was {reported}"
    if all(x.estimated_since is None for x in found):
        return f"{start}."
    final = labels.amount(sum(x.estimated_since or x.observed_since or 0 for x in found))
    return (
        f"{start} so far. With what is missing or still to be reported, it is estimated at {final}."
    )


def _why_unjudged(each: Sequence[tuple[PlaceRow, PlaceRow, Comparison]]) -> str | None:
    if not any(before.ahead for _, before, _ in each):
        return "The earlier folder holds no forecast of totals to judge."
    if all(_days_between(before, now) <= 0 for now, before, _ in each):
        return "These data end no later than the earlier run's, so its forecast can't be judged."
    if not any(found.previous_forecast_was for *_, found in each):
        return "The counts for the days of the earlier forecast are missing or incomplete."
    return None


def changes(now: ByPlace, before: ByPlace, noun: str) -> Iterator[str]:
    """Sentences on the trends. `now` is ranked, and `noun` is a plural, such as "places"."""
    both = [name for name, x in now.items() if name in before and x.rank]
    if not both:
        yield f"None of these {noun} is in the earlier folder, so nothing can be compared."
        return
    rising = [name for name in both if now[name].is_rising]
    were = [name for name in both if before[name].is_rising]
    date = wording.day(statistics.mode(before[name].date for name in both))
    if rising or were:
        yield (
            f"Of the {noun} that both runs have, {_are(len(rising))} rising, or probably so. On "
            f"{date}, {_are(len(were), 'was', 'were')}."
        )
    else:
        yield f"None of the {noun} is rising, and none was on {date}."
    for words, names in (
        ("Newly rising", _without(rising, were)),
        ("No longer rising", _without(were, rising)),
        ("New on this page", _without(now, before)),
        ("Without a result this time", _without(before, now)),
    ):
        if names:
            yield f"{words}: {wording.listed(names)}."


def _are(count: int, one: str = "is", many: str = "are") -> str:
    return f"{wording.spelt(count)} {many if count > 1 else one}"


def _without(names: Iterable[str], others: Iterable[str]) -> list[str]:
    left_out = set(others)
    return [name for name in names if name not in left_out]


def verdicts(now: ByPlace, before: ByPlace, labels: Labels, noun: str) -> Iterator[str]:
    """Sentences on the earlier forecast. Each row of `now` is `compared`, and is no sum."""
    found = {name: x.previous for name, x in now.items() if x.previous and name in before}
    if not found:
        return
    if why := _why_unjudged([(now[name], before[name], x) for name, x in found.items()]):
        yield why
        return
    were = {name: x.previous_forecast_was for name, x in found.items()}
    if judged := [x for name, x in found.items() if were[name] in (HELD, TOO_LOW, TOO_HIGH)]:
        days = counted(statistics.mode(x.previous_days or 0 for x in judged), "day")
        held = sum(was == HELD for was in were.values())
        where = f"held in {held or 'none'} of the {len(judged):,} {noun} that can be judged"
        if len(judged) == 1:
            where = f"{'held' if held else 'did not hold'} in the only one that can be judged"
        sentence = f"The earlier forecast's 95% interval for the next {days} {where}."
        if labels.sums:
            expected = wording.about(sum(x.previous_forecast or 0 for x in judged))
            sentence += f" In all, it expected about {expected}. {_outcome(judged, labels)}"
        yield sentence
    for verdict in (TOO_LOW, TOO_HIGH, TOO_EARLY):
        if names := [name for name, was in were.items() if was == verdict]:
            yield f"It was {verdict} in {wording.listed(names)}."
