"""Warnings that any method's fit may deserve. Each stays silent unless the user can act on it."""

import dataclasses

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import option
from pdedsa.inference.model_kinds import kind_of, own_priors
from pdedsa.inference.result import Fit
from pdedsa.model.quantiles import of_sorted, quantiles
from pdedsa.notes import Note
from pdedsa.tables.text import counted, listed

# A posterior is still its prior if it is nearly as wide, and their distribution functions
# nowhere differ by more than this (or than chance would make them, with few draws).
_SAME_WIDTH, _SAME_SHAPE = 0.75, 0.15
# Of the distance from a bound, the 5% quantile over the median is 0.07 for an exponential pile
# and 0.09 for half a bell, but 0.26 for a bell that peaks two standard deviations away.
_PILED, _NEAR_BOUND = 0.15, 0.2
_BEATS_LINE = 0.95  # of the line's RMSE
_FOLLOWS = 0.35  # likewise; a curve with less has caught the shape of the cases
_RUNS = 0.5  # the lag-one autocorrelation above which misses are a pattern, and not noise
_FEW_DRAWS, _ENOUGH_DRAWS = 50, 10_000
_FEW_COUNTS = 8  # to tell a shape from a line
_NOISE = 5.0  # times a Poisson count's variance, within which a line misses by chance
_STALE_DAYS = 7
_ONE_PRIOR = "its posterior is still its prior. Read its value as an assumption, not a finding."
_SEVERAL_PRIORS = (
    "the posterior of each is still its prior. Read their values as assumptions, not findings."
)


def general_warnings(fit: Fit) -> list[str]:
    """The sentences that `fit` deserves, the most serious first."""
    found: list[str | None] = [_absurd_warning(fit), _stale_warning(fit), _misfit_warning(fit)]
    if (draws := round(_effective_draws(fit))) < _FEW_DRAWS:
        found.append(
            f"The intervals rest on only {counted(draws, 'draw')}, so their ends are unreliable. "
            "Ask for more draws."
        )
    elif fit.method != "mle":
        priors = own_priors(fit.model)
        some = slice(None, None, draws // _ENOUGH_DRAWS + 1)
        names = [name for name in priors if name in fit.draws and name in fit.prior_draws]
        thinned = {name: values[some] for name, values in fit.draws.items()}
        fit = dataclasses.replace(fit, draws=thinned, weights=fit.weights[some])
        if same := [name for name in names if _is_still_prior(fit, name)]:
            found.append(
                f"The data say almost nothing about {listed(same, len(same))}: "
                + (_ONE_PRIOR if len(same) == 1 else _SEVERAL_PRIORS)
            )
        found += [_bound_warning(fit, name, priors[name].support) for name in names]
    return [sentence for sentence in found if sentence]


def _is_still_prior(fit: Fit, name: str) -> bool:
    """Whether the data have left the distribution of this parameter as it was."""
    posterior, prior = fit.draws[name], np.sort(fit.prior_draws[name])
    width = np.ptp(quantiles(posterior, (0.1, 0.9), fit.weights))
    if width < _SAME_WIDTH * np.ptp(of_sorted(prior, (0.1, 0.9))):
        return False
    order = np.argsort(posterior)
    below = np.searchsorted(prior, posterior[order], side="right") / len(prior)
    gap = np.abs(np.cumsum(fit.weights[order]) - below).max()
    by_chance = 1.36 * np.sqrt(1 / _effective_draws(fit) + 1 / len(prior))  # Kolmogorov's 5% point
    return bool(gap < max(_SAME_SHAPE, by_chance))


def says_nothing(fit: Fit) -> bool:
    """Whether the model's form keeps it from following the counts, so that its R means little.

    Where transmission is free to change, a line that does as well only means noisy counts, and
    the interval of R allows for those.
    """
    compared = None if fit.model.transmission_varies else _against_line(fit)
    return compared is not None and _no_better(*compared) and _in_runs(compared[0])


def _absurd_warning(fit: Fit) -> Note | None:
    day = int(np.argmax(fit.rt.median))
    if not fit.rt.median[day] > kind_of(fit.model).largest_r:
        return None
    said = (
        f"R reaches {fit.rt.median[day]:,.0f} on {fit.rt.dates[day]}, which is implausible. The "
        "counts then rise faster than infection can spread. Likely causes are a change in "
        f"reporting ({option('reporting_change')}), imported cases ({option('imported_column')}), "
        f"a running total ({option('cumulative', True)}), or a generation interval or delay that "
        "is too long."
    )
    return Note(said, "grave")


def _stale_warning(fit: Fit) -> Note | None:
    cases = fit.cases
    is_silent = np.isnan(cases.counts) | (fit.set_aside & (cases.counts == 0))
    last = np.flatnonzero(~is_silent).max(initial=0)
    if (days := cases.days - cases.ends[last]) < _STALE_DAYS or cases.counts[-1] == 0:
        return None
    said = (
        f"The last usable count is that of {cases.dates[last]}. The {days:,} days after it are "
        "empty, or zeros that look like no report, so estimates and forecasts for them and later "
        f"days rest on older counts. End the cases at that date ({option('end')})."
    )
    return Note(said, "recent")


def _misfit_warning(fit: Fit) -> Note | None:
    if (compared := _against_line(fit)) is None:
        return None
    (misses, line), varies = compared, fit.model.transmission_varies
    in_runs = _in_runs(misses)
    is_noise = np.mean(line**2) < _NOISE * np.nanmean(fit.cases.counts) or not in_runs
    # A line plus noise is no fault in an estimate of R(t), nor where the escapes are evidence.
    if _no_better(misses, line) and not (is_noise and (varies or fit.whole_outbreak)):
        said = (
            f"The fit is no better than a straight line through the cases (RMSE {_size(misses)} "
            f"against {_size(line)})."
        )
        if not in_runs:
            return Note(f"{said} Such data say little about this model's parameters.", "recent")
        said += " It misses their rise and fall, so its estimates may mislead."
        remedy = " The varying model, whose transmission can change, may do better."
        return Note(said if varies else said + remedy, "recent")
    # ABC has no model of the noise, and keeps its nearest curves however far away they are.
    if fit.has_noise or not in_runs or _rms(misses) < _FOLLOWS * _rms(line):
        return None
    said = (
        "Even the best curve stays above or below the cases for long stretches (RMSE "
        f"{_size(misses)}; a line has {_size(line)}), so the estimates may mislead. Try more "
        "draws, wider priors, or the varying model."
    )
    return Note(said, "recent")


def _against_line(fit: Fit) -> tuple[Floats, Floats] | None:
    """What the fit, and the least-squares line in cases a day, miss each known count by."""
    cases = fit.cases
    used = ~np.isnan(cases.counts) & ~fit.set_aside
    if fit.of_records or used.sum() < _FEW_COUNTS:
        return None
    counts, lengths = cases.counts[used], (cases.ends - cases.starts)[used]
    design = np.column_stack([lengths, lengths * (cases.starts + cases.ends)[used] / 2])
    line = design @ np.linalg.lstsq(design, counts)[0]
    curve = fit.fitted.mean if fit.best is None else fit.best
    return counts - curve[used], counts - line


def _no_better(misses: Floats, line: Floats) -> bool:
    return _rms(misses) > _BEATS_LINE * _rms(line)


def _in_runs(misses: Floats) -> bool:
    return bool(misses[1:] @ misses[:-1] > _RUNS * (misses @ misses))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _size(misses: Floats) -> str:
    rms = _rms(misses)
    return f"{rms:,.0f}" if rms >= 100 else f"{rms:.3g}"


def _bound_warning(fit: Fit, name: str, support: tuple[float, float]) -> str | None:
    posterior, prior = fit.draws[name], fit.prior_draws[name]
    median = quantiles(posterior, 0.5, fit.weights)
    for side, bound, sign in (("lower", support[0], 1), ("upper", support[1], -1)):
        natural = bound == 0 or (bound == 1 and name.endswith("efficacy"))  # can't be widened
        if natural or not np.isfinite(bound) or np.mean(sign * (prior - median) < 0) > _NEAR_BOUND:
            continue
        # In ratios, so that 0.0001 is not taken to touch a bound of 0.000001.
        distance = np.abs(np.log(posterior / bound) if support[0] > 0 else posterior - bound)
        nearest, middle = quantiles(distance, (0.05, 0.5), fit.weights)
        if nearest < _PILED * middle:
            return (
                f"The posterior of {name} piles up against its prior's {side} bound of {bound:g}, "
                "so the bound shapes this estimate. Widen the prior if it is not a firm limit."
            )
    return None


def _effective_draws(fit: Fit) -> float:
    return float(1 / np.sum(fit.weights**2))
