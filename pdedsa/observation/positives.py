"""The noise of positives among those tested."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.lanes.graph import Buffer, stages
from pdedsa.observation.measured import EDGE, Measured, sampling_floor
from pdedsa.observation.noise import LEAST_SCALE, ROUGH_NOISE

LAST_ROWS = 14  # whose median number tested a forecast has


@dataclass(frozen=True, eq=False, kw_only=True)
class Positives(Measured):
    """Beta-binomial. Rows and their means are shares of `tested`, which is 0 where none was.

    The log odds of a row's true share scatter with an sd near e^s.
    """

    tested: Floats

    words = (
        "The positives are beta-binomial: beside the chance in who is tested, the log odds of "
        "each row have a further noise. The prior of that noise"
    )

    def stage(self, observed: Floats, means: Buffer, s: Buffer) -> float:
        tested, (outliers, constant) = self.tested[self.used], self._outliers_and_constant(observed)
        stages().BetaBinomial(means, s, observed * tested, tested, EDGE, outliers)
        return constant

    def log_usual(self, observed: Floats, means: Floats, s: Any) -> Floats:
        from scipy.special import betaln

        tested, (alpha, beta) = self.tested[self.used], _shapes(means, s)
        yes = observed * tested
        return betaln(alpha + yes, beta + tested - yes) - betaln(alpha, beta)

    def log_outlier(self, observed: Floats) -> Floats:
        odds = self.outlying / (1 - self.outlying)
        return np.log(odds / (self.tested[self.used] + 1)) - self.log_unit(observed)

    def log_unit(self, observed: Floats) -> Floats:
        from scipy.special import betaln

        tested = self.tested[self.used]
        return -np.log1p(tested) - betaln(observed * tested + 1, (1 - observed) * tested + 1)

    def slopes(self, observed: Floats, means: Floats, s: float) -> tuple[Floats, Floats]:
        from scipy.special import digamma

        tested, (alpha, beta) = self.tested[self.used], _shapes(means, s)
        yes, p = observed * tested, alpha / (alpha + beta)
        both = digamma(alpha + beta + tested) - digamma(alpha + beta)
        by_alpha = alpha * (digamma(alpha + yes) - digamma(alpha) - both)
        by_beta = beta * (digamma(beta + tested - yes) - digamma(beta) - both)
        curvature = 1 / ((self._variances(p) + math.exp(2 * s)) * (1 - p) ** 2)
        trust = self._trust(observed, means, s)
        return trust * curvature, trust * means * (by_alpha / (1 - p) - by_beta / p)

    def floor(self, means: Floats, s: float) -> float:
        return sampling_floor(self._variances(np.clip(means, EDGE, 1 - EDGE)), s)

    def rough(self, observed: Floats) -> tuple[Floats, Floats]:
        tested = self.tested[self.used]
        yes = observed * tested + 0.3
        return np.log(yes / (tested + 0.6)), np.where(yes < 1, 0.3, 1) / (ROUGH_NOISE**2 + 1 / yes)

    def replicate(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return _shares(np.where(self.tested > 0, self.tested, self._usual), means, s, rng)

    def draw(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return _shares(self._usual, means, s, rng)

    def residuals(self, values: Floats, means: Floats, s: float) -> Floats:
        tested = np.maximum(self.tested, 1)
        seen, expected = (
            np.arcsin(np.sqrt((x * tested + 0.375) / (tested + 0.75))) for x in (values, means)
        )
        usual = means.mean(axis=0)
        return (seen - expected) / np.sqrt(1 / tested + usual * (1 - usual) * math.exp(2 * s))

    @property
    def _usual(self) -> float:
        return float(np.median(self.tested[self.used][-LAST_ROWS:]))

    def _variances(self, p: Floats) -> Floats:
        """Of the log odds, from the chance in who is tested."""
        return 1 / (self.tested[self.used] * p * (1 - p))


def _shapes(means: Floats, s: Any) -> tuple[Floats, Floats]:
    p = EDGE + (1 - 2 * EDGE) * np.minimum(means, 1)
    size = np.exp(-2 * np.maximum(s, LEAST_SCALE + 2))
    return size / (1 - p), size / p


def _shares(tested: Any, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
    whole = np.maximum(np.rint(tested), 1).astype(np.int64)
    return rng.binomial(whole, rng.beta(*_shapes(means, s))) / whole
