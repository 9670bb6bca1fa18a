"""What a fit found, in one sentence and in a few numbers."""

import math
from collections.abc import Sequence

import numpy as np

from pdedsa.errors import option
from pdedsa.inference.bands import Estimate
from pdedsa.inference.checks import says_nothing
from pdedsa.inference.model_kinds import own_priors
from pdedsa.inference.result import Fit
from pdedsa.process.daily.any_interval import LARGEST_R
from pdedsa.report import wording
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.report.page import Tiles
from pdedsa.report.weeks import estimated_from, incomplete_rows, recent_weeks
from pdedsa.tables.days import WEEK

Tile = tuple[str, str, str]

UNKNOWN = "can't say"  # the trend, by a model that does not follow the counts
ALLOWED_FOR = "allowing for incomplete days"  # the mildest caveat
_SURE, _PROBABLE = 0.975, 0.8  # chances of a direction
_LEVEL = (0.85, 1.15)  # with all of its interval in here, an undecided R is "about level"
_LEVEL_DAYS = 5.2  # where growth leads, the change over so many days is judged as R is
_SLOW_DAYS = 100  # a longer doubling time is not worth a number


def headline(fit: Fit) -> str:
    """The fit's answer in a sentence. One that can't be relied on says that first."""
    if says_nothing(fit):
        return (
            "This model follows the counts no better than a straight line, so it can't say "
            "whether the epidemic is growing."
        )
    sentence = _of_individuals(fit) if fit.of_records else _of_counts(fit)
    if own_priors(fit.model):  # its form decides much of what it can find
        sentence = f"By this model, {sentence[0].lower()}{sentence[1:]}"
    if fit.sampling.converged is False:
        return f"The fit did not settle, so this is provisional. {sentence}"
    if fit.now.incomplete:
        return f"The last days' counts may be incomplete, so this may be too hopeful. {sentence}"
    if fit.now.rests_on_prior:
        return f"The data are too few to say much, so this is mostly assumed. {sentence}"
    return sentence


def trend(chance_rising: float, lower: float, upper: float) -> str:
    """ "rising" or "falling", perhaps "probably"; else "about level" or "unclear"."""
    if lower > 1 or upper < 1:  # so that the word can never contradict the interval
        return "rising" if lower > 1 else "falling"
    if max(chance_rising, 1 - chance_rising) >= _PROBABLE:
        return "probably rising" if chance_rising > 0.5 else "probably falling"
    return "about level" if _LEVEL[0] <= lower and upper <= _LEVEL[1] else "unclear"


def trend_of(fit: Fit) -> str:
    """The fit's trend on the latest day for which R can be estimated."""
    if says_nothing(fit):
        return UNKNOWN
    if is_over(fit):
        return "over"
    lower, upper = fit.now.R[2:]
    if growth := leading_growth(fit):
        lower, upper = (math.exp(_LEVEL_DAYS * rate) for rate in growth[2:])
    return trend(fit.now.chance_rising, lower, upper)


def is_over(fit: Fit) -> bool:
    """Whether a whole outbreak has probably ended, so that its R now describes nobody."""
    return fit.whole_outbreak and (fit.now.chance_over or 0) >= _PROBABLE


def leading_growth(fit: Fit) -> Estimate | None:
    """Growth now, if that leads the answer: without a generation interval, R says little."""
    return fit.now.growth if fit.interval_range else None


def weekly_change(rate: float) -> str:
    """What a daily rate of growth comes to in a week."""
    return wording.change(math.expm1(WEEK * rate))


def caveat(fit: Fit) -> str:
    """A few words that must stand beside R now, wherever it is shown; or none."""
    if says_nothing(fit):
        return "unreliable"
    if fit.sampling.converged is False:
        return "provisional"
    if fit.now.rests_on_prior:
        return "from too few data"
    if fit.now.incomplete:
        return "from incomplete days"
    return ALLOWED_FOR * bool(incomplete_rows(fit).any())


def _of_counts(fit: Fit) -> str:
    now, day = fit.now, wording.day(fit.now.date)
    if (over := now.chance_over or 0) >= (0.5 if fit.interval_range else _PROBABLE):
        verb = f"is {'very ' * (over >= _SURE)}probably" if over >= _PROBABLE else "may be"
        if fit.whole_outbreak:
            r0 = _r0(fit)
            return f"The outbreak {verb} over. Its R0 was {r0.median:.2f} ({r_range(r0)})."
        return (
            f"The outbreak {verb} over: the chance that no further case follows from those so far "
            f"is {chance_over(fit)}."
        )
    if growth := leading_growth(fit):
        median, lower, upper = map(weekly_change, growth[1:])
        form = "the change was {} a week"
    else:
        median, lower, upper = (f"{100 * x:,.0f}" for x in now.R[1:])
        form = "every 100 led to {} new ones"
    spread = f"between {lower} and {upper}"
    if (direction := trend_of(fit)) == "unclear":
        found = form.format(spread)
        return f"It is unclear whether infections were rising or falling on {day}: {found}."
    return f"Infections were {direction} on {day}: {form.format(f'about {median}')} ({spread})."


def chance_over(fit: Fit) -> str:
    """That an outbreak is over. Without a generation interval it is the least that any gives."""
    words = wording.chance(fit.now.chance_over or 0)
    if fit.interval_range is None or words.startswith("over"):
        return words
    return f"possibly {words}" if words.startswith("under") else f"at least {words}"


def _of_individuals(fit: Fit) -> str:
    r0 = _r0(fit)
    spread = f" (95% interval {wording.interval(r0.lower, r0.upper)})" * (r0.lower < r0.upper)
    return (
        f"One infected person would infect about {wording.number(r0.median)} others{spread} if "
        "everyone were susceptible."
    )


def tiles(fit: Fit, labels: Labels | None = None) -> Tiles | None:
    """R, the chance of growth and its pace, now. The pace leads if no interval was stated."""
    if says_nothing(fit) or fit.of_records:
        return None
    now, day = fit.now, wording.day(fit.now.date)
    chance = wording.chance(now.chance_rising)
    if is_over(fit):
        r0 = _r0(fit)
        items = [("R0", f"{r0.median:.2f}", f"95%: {r_range(r0)}")]
    elif growth := leading_growth(fit):
        items = [_pace(*growth[1:]), ("Chance of rising", chance, f"on {day}")]
        items.append((f"R on {day}", any_r(now.R), "95%, whatever the disease"))
    else:
        items = [(f"R on {day}", f"{now.R.median:.2f}", f"95%: {r_range(now.R)}")]
        items.append(("Chance of rising", chance, "that R was above 1"))
        items += [_pace(*now.growth[1:])] if now.growth else []
    if (now.chance_over or 0) >= 0.01:
        items[2:] = [("Chance that it is over", chance_over(fit), "unless a case is brought in")]
    if doubt := caveat(fit):
        label, value, note = items[0]
        items[0] = label, value, f"{note}; {doubt}"
    return Tiles([*items, _last_week(fit, labels or fit_labels(fit))])


def _r0(fit: Fit) -> Estimate:
    return Estimate.of(fit.draws["R0"], fit.weights)


def r_range(r: Sequence[float]) -> str:
    """The last two of `r`, as the ends of an interval of R."""
    return f"{r[-2]:.2f} to {r[-1]:.2f}"


def r_words(fit: Fit, r: Estimate) -> str:
    """One of the fit's values of R: only a range, where no disease was named."""
    return any_r(r) if fit.interval_range else f"{r.median:.2f} ({r_range(r)})"


def any_r(r: Estimate) -> str:
    """Its interval, where no disease was named. LARGEST_R stands for any that is larger too."""
    if r.upper != LARGEST_R:
        return r_range(r)
    return f"{r.lower:.2f} to " * (r.lower < r.upper) + f"{LARGEST_R:g} or more"


def _pace(median: float, lower: float, upper: float) -> Tile:
    def days(rate: float) -> str:
        time = math.log(2) / abs(rate)
        return f"{time:.1f}" if time < 10 else f"{time:,.0f}"

    if lower <= 0 <= upper or abs(median) * _SLOW_DAYS < math.log(2):
        change, *ends = (f"{math.expm1(r):+z.1%}".replace("-", "−") for r in (median, lower, upper))
        return "Change a day", change, f"95%: {' to '.join(ends)}"
    slow, fast = sorted((abs(lower), abs(upper)))
    label = "Doubling time" if median > 0 else "Halving time"
    return label, f"{days(median)} days", f"95%: {days(fast)} to {days(slow)}"


def _last_week(fit: Fit, labels: Labels) -> Tile:
    weeks, cases = recent_weeks(fit, 1), fit.cases
    if not weeks or math.isnan(weeks[0].total):
        if not labels.sums:
            return f"{labels.heading}, last day", labels.amount(fit.fitted.median[-1]), "as fitted"
        return f"{labels.heading} in the data", f"{cases.total:,.0f}", f"in {cases.days:,} days"
    week, notes = weeks[0], [f"of {cases.total:,.0f} in all"] * labels.sums
    if week.short:
        notes = ["so far: may be incomplete"]
    elif not math.isnan(week.change):
        notes = [f"{wording.change(week.change)} on the week before"]
    if week.estimated:
        notes.insert(0, estimated_from(week, labels))
    elif week.upper - week.lower >= 1:
        notes.append(f"95%: {labels.between(week.lower, week.upper)}")
    aside = fit.set_aside & (cases.ends > cases.days - WEEK) & ~incomplete_rows(fit)
    if len(dates := cases.dates[aside & ~np.isnan(cases.counts)]):
        what = "count" if labels.sums else "value"
        which = f"the {what} of {wording.day(dates[0])}" if fit.dated else f"a {what}"
        which = which if len(dates) == 1 else f"{len(dates)} {what}s"
        notes.append(f"includes {which}, which the fit set aside")
    amount = labels.amount(week.total, exact=not week.estimated)
    return f"{labels.weekly}, last 7 days", amount, "; ".join(notes)


def defaults_used(fit: Fit) -> str | None:
    """One line on what the user did not state, and on the options that state it."""
    defaults = fit.defaults
    flags = " and ".join(map(option, defaults))
    if fit.interval_range is not None:
        shortest, longest = fit.interval_range
        dating = ""
        if (delay := defaults.get("delay")) is not None:
            dating = f", and infections are dated about {delay:g} days before their reports"
        return (
            f"No disease was named, so R allows for anything from {shortest:g} to {longest:g} days "
            f"between infections{dating}. To narrow it, give {option('disease')}, or {flags}."
        )
    if not defaults:
        return None
    meanings = {"generation": "between infections", "delay": "from infection to report"}
    used = " and ".join(f"{days:g} days {meanings[name]}" for name, days in defaults.items())
    return (
        f"This uses the defaults for COVID-19 in 2020: on average {used}. For another disease or "
        f"variant, give {flags}."
    )
