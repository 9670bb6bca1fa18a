"""Replicates of a signal's rows, and a check of the observed ones against those."""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.quantiles import LEVELS, quantiles
from pdedsa.observation.signal import Signal

CHECKED_DRAWS = 1000  # also the fewest replicates


class Prediction(NamedTuple):
    quantiles: Floats  # of new observations, at LEVELS
    checks: dict[str, dict[str, float]]
    tails: Floats  # for each row, the chance of a value so high, or so low if that is less


def predict(signal: Signal, means: Floats, s: Floats, rng: np.random.Generator) -> Prediction:
    """The posterior predictive distribution, from draws of the means and of the noise's scale."""
    assert signal.noise is not None
    seen, halved = signal.observed, len(means) >= 2 * CHECKED_DRAWS
    spare = means[1::2], s[1::2, None]
    means, s = (means[::2], s[::2]) if halved else (means, s)
    new = signal.noise.replicate(means, s[:, None], rng)
    bounds, some = quantiles(new, LEVELS), slice(None, None, max(len(means) // CHECKED_DRAWS, 1))
    checks = _checks(signal, means[some], np.median(s), new[some], bounds[:, signal.used])
    if halved and np.any(signal.used & ((seen > new.max(axis=0)) | (seen < new.min(axis=0)))):
        new = np.vstack([new, signal.noise.replicate(*spare, rng)])  # to tell how far out it is
    fewest = np.minimum((new >= seen).sum(axis=0), (new <= seen).sum(axis=0))
    return Prediction(bounds, checks, (fewest + 0.5) / len(new))


def _checks(
    signal: Signal, means: Floats, s: float, new: Floats, bounds: Floats
) -> dict[str, dict[str, float]]:
    """Statistics of the used rows, each beside the range that holds 99% of their replicates'."""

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
    replicated = statistics(new, means)
    checks = {}
    for name, values in replicated.items():
        lower, upper = np.quantile(values, [0.005, 0.995]).tolist()
        checks[name] = {"observed": float(observed[name][0]), "lower": lower, "upper": upper}
    return checks


def misfit_warnings(checks: dict[str, dict[str, float]]) -> list[str]:
    """A sentence for each check that fails by enough to matter."""
    coverage, runs, zeros = (checks[k] for k in ("coverage_95", "autocorrelation", "zeros"))
    warnings = []
    if coverage["observed"] < min(coverage["lower"], 0.88):
        warnings.append(
            f"The 95% predictive band holds only {coverage['observed']:.0%} of the counts, so the "
            "model misses something in them and its intervals are too narrow."
        )
    if runs["observed"] > max(runs["upper"], 0.3):
        warnings.append(
            "The counts stay above or below the fitted curve for days on end (the correlation of "
            f"neighbouring errors is {runs['observed']:.2f}). Holidays, abrupt changes or a model "
            "that is too stiff do this, and the intervals are then too narrow."
        )
    if zeros["observed"] > 1.5 * zeros["upper"] + 2:
        warnings.append(
            f"{zeros['observed']:.0f} counts are 0, where the model expects at most "
            f"{zeros['upper']:.0f}. If nothing was reported on those dates, leave them empty."
        )
    return warnings
