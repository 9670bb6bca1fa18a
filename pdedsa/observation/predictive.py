"""Replicates of a signal's rows, and what is odd in the observed ones beside those."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Bools, Floats
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.errors import option
from pdedsa.model.quantiles import LEVELS, quantiles
from pdedsa.notes import Note
from pdedsa.observation.signal import Signal
from pdedsa.process.saveable import saveable

CHECKED_DRAWS = 1000  # also the fewest replicates
TRUST_DRAWS = 50  # that judge which rows are outliers
MOST_DATES = 4  # listed in one sentence
SURPRISE = 0.0005  # the predictive chance that makes a recent count suspect
RECENT_DAYS = 14
_TOO_HIGH = "counts that are far above those around them, as when a backlog is reported at once"
_TOO_LOW = "counts that are far below those around them, as when reporting is interrupted"


@saveable
class PredictiveCheck(NamedTuple):
    """A statistic of the data, and the range that holds 99% of its replicates."""

    observed: float
    lower: float
    upper: float


class Prediction(NamedTuple):
    quantiles: Floats  # of new observations, at LEVELS
    outlying: Bools  # the rows that the fit takes for outliers
    checks: dict[str, PredictiveCheck]  # of the other used rows
    warnings: list[str]


def predict(signal: Signal, means: Floats, s: Floats, rng: np.random.Generator) -> Prediction:
    """The posterior predictive distribution, from draws of the means and of the noise's scale."""
    noise, seen, used = signal.noise, signal.observed, signal.used
    assert noise is not None
    some, outlying = slice(None, None, max(len(s) // TRUST_DRAWS, 1)), np.zeros_like(used)
    outlying[used] = noise.trust(seen[used], means[some, used], s[some, None]).mean(axis=0) < 0.5
    warnings = _outlier_warnings(signal, outlying, means[some].mean(axis=0))
    if not outlying[used].all():
        signal = replace(signal, used=used & ~outlying)

    halved, spare = len(means) >= 2 * CHECKED_DRAWS, (means[1::2], s[1::2, None])
    means, s = (means[::2], s[::2]) if halved else (means, s)
    new = noise.replicate(means, s[:, None], rng)
    bounds, some = quantiles(new, LEVELS), slice(None, None, max(len(means) // CHECKED_DRAWS, 1))
    checks = _checks(signal, means[some], np.median(s), new[some], bounds[:, signal.used])
    warnings += _misfit_warnings(checks)

    if halved and np.any(signal.used & ((seen > new.max(axis=0)) | (seen < new.min(axis=0)))):
        new = np.vstack([new, noise.replicate(*spare, rng)])  # to tell how far out it is
    as_extreme = np.minimum((new >= seen).sum(axis=0), (new <= seen).sum(axis=0))
    recent = signal.used & (signal.data.ends > signal.data.days - RECENT_DAYS)
    if (odd := recent & ((as_extreme + 0.5) / len(new) < SURPRISE)).any():
        said = "The latest R leans on counts that the model finds very unlikely"
        warnings.append(Note(f"{said}: {_listed(signal, odd)}.", "recent"))
    return Prediction(bounds, outlying, checks, warnings)


def _checks(
    signal: Signal, means: Floats, s: float, new: Floats, bounds: Floats
) -> dict[str, PredictiveCheck]:
    def statistics(values: Floats, about: Floats) -> dict[str, Floats]:
        assert signal.noise is not None
        residuals = signal.noise.residuals(values, about, s)[:, signal.used]
        values = values[:, signal.used]
        products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
        return {
            "coverage_95": ((values >= bounds[0]) & (values <= bounds[4])).mean(axis=1),
            "coverage_50": ((values >= bounds[1]) & (values <= bounds[3])).mean(axis=1),
            "autocorrelation": products / ((residuals**2).sum(axis=1) + 1e-300),
            "largest_count": values.max(axis=1),
            "zeros": (values == 0).sum(axis=1),
        }

    observed = statistics(np.nan_to_num(signal.observed)[None], means.mean(axis=0, keepdims=True))
    return {
        name: PredictiveCheck(float(observed[name][0]), *np.quantile(x, [0.005, 0.995]).tolist())
        for name, x in statistics(new, means).items()
    }


def _misfit_warnings(checks: dict[str, PredictiveCheck]) -> list[str]:
    """A sentence for each check that fails by enough to matter."""
    coverage, runs, zeros = (checks[k] for k in ("coverage_95", "autocorrelation", "zeros"))
    warnings = []
    if coverage.observed < min(coverage.lower, 0.88):
        warnings.append(
            f"The 95% predictive band holds only {coverage.observed:.0%} of the counts, so the "
            "model misses something in them and its intervals are too narrow."
        )
    if runs.observed > max(runs.upper, 0.3):
        warnings.append(
            "The counts stay above or below the fitted curve for days on end (the correlation of "
            f"neighbouring errors is {runs.observed:.2f}). Holidays, abrupt changes or a model "
            "that is too stiff do this, and the intervals are then too narrow."
        )
    if zeros.observed > 1.5 * zeros.upper + 2:
        warnings.append(
            f"{zeros.observed:.0f} counts are 0, where the model expects at most "
            f"{zeros.upper:.0f}. If nothing was reported on those dates, leave them empty."
        )
    return warnings


def _outlier_warnings(signal: Signal, outlying: Bools, expected: Floats) -> list[str]:
    kinds, advice = {"values that are far from those around them": outlying}, ""
    if signal.kind == "counts":
        high = signal.observed > expected
        kinds = {_TOO_HIGH: outlying & high, _TOO_LOW: outlying & ~high}
        keep = option("keep_outliers", True)
        advice = f" If they are real, later counts will bear them out, or use {keep}."
    return [
        Note(
            f"The fit sets aside {words}: {_listed(signal, marked)}.{advice}",
            until=signal.data.dates[marked][-1],
        )
        for words, marked in kinds.items()
        if marked.any()
    ]


def _listed(signal: Signal, marked: Bools) -> str:
    rows, dates = np.flatnonzero(marked), signal.data.dates
    form = ",.0f" if signal.kind in IN_PEOPLE else ".3g"
    last = ", ".join(f"{signal.observed[k]:{form}} on {dates[k]}" for k in rows[-MOST_DATES:])
    return last + (f", and {len(rows) - MOST_DATES} before" if len(rows) > MOST_DATES else "")
