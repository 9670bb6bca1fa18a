"""How observations scatter about their expected values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdedsa._typing import Floats
from pdedsa.lanes.graph import Buffer, stages
from pdedsa.model import LogNormal
from pdedsa.model.descriptions import likely_range
from pdedsa.model.parameters import Block, Values, log_of
from pdedsa.process.parts import Part

LARGEST_MEAN = 1e15  # NumPy draws no Poisson number much beyond it
LEAST_SCALE = -10.0  # as in the kernel
NEVER = -1e15  # a log chance
ROUGH_NOISE = 0.5
OUTLYING = 0.01  # the prior chance that a row has nothing to do with the epidemic


class Noise(Part):
    """The last part of a signal. It has one scale, whose log s is the coordinate `scale`.

    With the chance `outlying`, a row is an outlier that says nothing. So no value, however odd,
    pulls the fit with more than a bounded force. New rows are drawn without outliers.

    `observed` holds the signal's used rows. `means` and `s` broadcast to (..., rows).
    """

    prior: LogNormal  # of e^s
    outlying: float
    scale: ClassVar[str]
    words: ClassVar[str]  # what it assumes, up to the name of its scale

    def blocks(self) -> list[Block]:
        return [Block(self.scale, log_of(self.prior), role="scale")]

    def log_scale(self, state: Mapping[str, Floats]) -> Floats:
        """s of each draw."""
        return state[self.scale]

    def stage(self, observed: Floats, means: Buffer, s: Buffer) -> float:
        """Adds the log likelihood to the graph, less the constant that is returned."""
        raise NotImplementedError

    def log_probability(self, observed: Floats, means: Floats, s: Any) -> Floats:
        """Of each row. It is the stage's plain twin."""
        logs = self.log_usual(observed, means, s)
        if self.outlying:
            logs = np.logaddexp(logs, self.log_outlier(observed)) + np.log1p(-self.outlying)
        return logs + self.log_unit(observed)

    def log_usual(self, observed: Floats, means: Floats, s: Any) -> Floats:
        """The log chance of each row if it is no outlier, less `log_unit`."""
        raise NotImplementedError

    def log_outlier(self, observed: Floats) -> Floats:
        """Likewise if it is one, with the log of the prior odds of that."""
        raise NotImplementedError

    def log_unit(self, observed: Floats) -> Floats:
        """The part of each row's log chance that nothing unknown bears on."""
        return np.zeros(len(observed))

    def given(self, observed: Floats, means: Floats) -> Floats:
        """The means that it takes, from the rows' expected values."""
        return means

    def given_stages(self, observed: Floats, means: Buffer) -> Buffer:
        return means

    def draw(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        """New observations, for days like the last ones."""
        raise NotImplementedError

    def replicate(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        """New observations of all the signal's own rows."""
        return self.draw(means, s, rng)

    def slopes(self, observed: Floats, means: Floats, s: float) -> tuple[Floats, Floats]:
        """The log likelihood's curvature (positive) and slope in the log of each mean."""
        raise NotImplementedError

    def floor(self, means: Floats, s: float) -> float:
        """The variance that sampling adds to e^2s in a typical row, on the scale of logs."""
        raise NotImplementedError

    def rough(self, observed: Floats) -> tuple[Floats, Floats]:
        """A rough log mean for each row, and its precision. The search for a mode starts there."""
        raise NotImplementedError

    def trust(self, observed: Floats, means: Floats, s: Any) -> Floats:
        """The chance that each row is no outlier, from its expected value."""
        return self._trust(observed, self.given(observed, means), s)

    def _trust(self, observed: Floats, means: Floats, s: Any) -> Floats:
        from scipy.special import expit

        if not self.outlying:
            return np.ones(np.shape(means))
        return expit(self.log_usual(observed, means, s) - self.log_outlier(observed))

    def residuals(self, values: Floats, means: Floats, s: float) -> Floats:
        """Departures from the means, of about the same size in every row."""
        raise NotImplementedError

    def assumptions(self) -> list[str]:
        said = f"{self.words} is log-normal, with 95% from {likely_range(self.prior)}."
        outliers = f" About {self.outlying:.0%} may be outliers of any size."
        return [said + outliers if self.outlying else said]


@dataclass(frozen=True)
class NegativeBinomial(Noise):
    """A count of mean μ has the variance μ + (φμ)². The state holds the dispersion k = 1/φ².

    An outlier has a law so wide that it says nothing: P(count ≥ y) = 1 / log(y + e). The last
    `judged` rows are never outliers: a signal's readings leave out any that are.
    """

    prior: LogNormal
    outlying: float = 0.0
    judged: int = 0

    scale = "log_overdispersion"
    words = (
        "Counts are negative binomial around their expected values. The prior of their "
        "overdispersion"
    )

    def values(self, latent: Mapping[str, Buffer]) -> dict[str, Buffer]:
        return {"dispersion": (latent[self.scale] * -2.0).exp()}

    def named(self, state: Mapping[str, Floats]) -> Values:
        return {"overdispersion": state["dispersion"] ** -0.5}

    def log_scale(self, state: Mapping[str, Floats]) -> Floats:
        return -0.5 * np.log(state["dispersion"])

    def stage(self, observed: Floats, means: Buffer, s: Buffer) -> float:
        from scipy.special import gammaln

        factorials = gammaln(observed + 1)
        outlier = self.log_outlier(observed) + factorials if self.outlying else None
        stages().NegativeBinomial(means, s, observed, outlier)
        return float(len(observed) * np.log1p(-self.outlying) - factorials.sum())

    def log_usual(self, observed: Floats, means: Floats, s: Any) -> Floats:
        from scipy.special import gammaln, xlogy

        size = np.exp(-2 * np.maximum(s, LEAST_SCALE))
        ways = gammaln(observed + size) - gammaln(size) - gammaln(observed + 1)
        return ways + xlogy(observed, means / (means + size)) - size * np.log1p(means / size)

    def log_outlier(self, observed: Floats) -> Floats:
        low = np.log(observed + np.e)
        rise = np.log1p(1 / (observed + np.e))
        logs = np.log(self.outlying / (1 - self.outlying) * rise / (low * (low + rise)))
        return np.where(np.arange(len(logs)) < len(logs) - self.judged, logs, NEVER)

    def draw(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        size = np.exp(-2 * s)
        rates = means * rng.standard_gamma(size, means.shape) / size
        return rng.poisson(np.minimum(rates, LARGEST_MEAN)).astype(float)

    def slopes(self, observed: Floats, means: Floats, s: float) -> tuple[Floats, Floats]:
        size = np.exp(-2 * s)
        share = size / (size + means) * self._trust(observed, means, s)
        return share * means * (observed + size) / (size + means), share * (observed - means)

    def floor(self, means: Floats, s: float) -> float:
        noise = np.exp(2 * s)
        weights = np.minimum(means, 1) + 1e-99
        share = np.average(noise * means / (1 + noise * means), weights=weights)
        return float(noise * (1 / max(share, 1e-9) - 1))

    def rough(self, observed: Floats) -> tuple[Floats, Floats]:
        beside = np.convolve(observed, [0.5, 0, 0.5])[1:-1]
        smooth = observed + 0.2 * np.clip(beside - observed, -1, 5) * (observed < 10) + 0.3
        return np.log(smooth), 1 / (ROUGH_NOISE**2 + 1 / smooth)

    def residuals(self, values: Floats, means: Floats, s: float) -> Floats:
        """The root of a count is less skewed than the count."""
        spread = np.sqrt(1 + means.mean(axis=0) * np.exp(2 * s))
        return (np.sqrt(values + 0.375) - np.sqrt(means + 0.375)) / spread
