"""The noise of measurements: concentrations, proportions, occupied beds and positive tests."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pdedsa._typing import Bools, Floats, Ints
from pdedsa.lanes.graph import Buffer, Sparse, stages
from pdedsa.model import LogNormal
from pdedsa.model.parameters import Values
from pdedsa.observation.noise import LEAST_SCALE, ROUGH_NOISE, Noise

OUTLIER_SPAN = 12.0  # an outlier lies anywhere in so wide a range of logarithms
TAIL_TERMS = 24
TINY = 1e-290
EDGE = 1e-8  # keeps a share from 0 and 1
LAST_ROWS = 14  # whose median number tested a forecast has


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(Noise):
    """Noise that knows its signal's rows. Its arrays have an entry for each, `used` or not."""

    prior: LogNormal
    used: Bools
    outlying: float = 0.0

    scale = "log_noise"

    def named(self, state: Mapping[str, Floats]) -> Values:
        return {"noise": np.exp(state[self.scale])}

    def _outliers_and_constant(self, observed: Floats) -> tuple[Floats | None, float]:
        constant = self.log_unit(observed).sum() + len(observed) * math.log1p(-self.outlying)
        return self.log_outlier(observed) if self.outlying else None, float(constant)


def _sampling_floor(variances: Floats, s: float) -> float:
    """The one variance that, beside e^2s, leaves a row as much weight as these do on average."""
    noise = math.exp(2 * s)
    return noise * (1 / max(float(np.mean(noise / (noise + variances))), 1e-9) - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Concentration(Measured):
    """A row's logarithm is normal, with the variance `variances` + e^2s.

    Of a value under its row's limit nothing more is known, and a new one is 0. Subclasses take
    another scale for the logarithm.
    """

    variances: Floats
    limits: Floats

    words = (
        "Concentrations are log-normal around their expected values, with the scatter of "
        "replicates and a further noise. Of those below the limit of detection only that is used. "
        "The prior of that noise"
    )

    def straight(self, values: Any) -> Floats:
        """On the scale where the noise is normal."""
        return np.log(values + TINY)

    def centres(self, means: Floats) -> tuple[Floats, Floats | float]:
        """The centre of a row on that scale, and its slope in the log of the mean."""
        return self.straight(means), 1.0

    def centre_stages(self, means: Buffer) -> Buffer:
        return (means + TINY).log()

    def natural(self, straight: Floats) -> Floats:
        return np.exp(np.minimum(straight, 700))

    @property
    def weights(self) -> Floats:
        """The factor on each used row's variance."""
        return np.ones(int(self.used.sum()))

    def stage(self, observed: Floats, means: Buffer, s: Buffer) -> float:
        (values, below), weights = self._bounds(observed), self.weights
        outliers, constant = self._outliers_and_constant(observed)
        floors, centres = self.variances[self.used] * weights, self.centre_stages(means)
        stages().CensoredNormal(centres, s, values, floors, weights, below, tail_series(), outliers)
        return constant

    def log_usual(self, observed: Floats, means: Floats, s: Any) -> Floats:
        from scipy.special import log_ndtr

        (values, below), sds = self._bounds(observed), self._sds(s)
        z = (values - self.centres(means)[0]) / sds
        logs = -0.5 * z * z - np.log(sds * math.sqrt(2 * math.pi))
        below = np.broadcast_to(below, z.shape)
        logs[below] = log_ndtr(z[below])
        return logs

    def log_outlier(self, observed: Floats) -> Floats:
        chances = np.where(self._bounds(observed)[1], 0.25, 1 / OUTLIER_SPAN)
        return np.log(chances * self.outlying / (1 - self.outlying))

    def log_unit(self, observed: Floats) -> Floats:
        values, below = self._bounds(observed)
        return np.where(below, 0, -values)

    def slopes(self, observed: Floats, means: Floats, s: float) -> tuple[Floats, Floats]:
        from scipy.special import erfcx

        (values, below), sds = self._bounds(observed), self._sds(s)
        centres, steepness = self.centres(means)
        z, unit = (values - centres) / sds, steepness / sds
        hazard = math.sqrt(2 / math.pi) / erfcx(-np.minimum(z, 30) / math.sqrt(2))
        bend = np.where(below, np.clip(hazard * (z + hazard), 0, 1), 1)
        trust = self._trust(observed, means, s)
        return trust * bend * unit**2, trust * np.where(below, -hazard, z) * unit

    def floor(self, means: Floats, s: float) -> float:
        return _sampling_floor(self.variances[self.used], s)

    def rough(self, observed: Floats) -> tuple[Floats, Floats]:
        limits = self.limits[self.used]
        logs = np.log(np.where(observed < limits, limits / 2, observed))
        return logs, np.where(observed < limits, 1, ROUGH_NOISE**-2)

    def replicate(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return self._drawn(means, self.variances + np.exp(2 * s), self.limits, rng)

    def draw(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return self._drawn(means, self.variances[-1] + np.exp(2 * s), self.limits[-1], rng)

    def residuals(self, values: Floats, means: Floats, s: float) -> Floats:
        seen, expected = (self.straight(np.maximum(x, self.limits)) for x in (values, means))
        return (seen - expected) / np.sqrt(self.variances + math.exp(2 * s))

    def _bounds(self, observed: Floats) -> tuple[Floats, Bools]:
        limits = self.limits[self.used]
        return self.straight(np.maximum(observed, limits)), observed < limits

    def _sds(self, s: Any) -> Floats:
        return np.sqrt(self.weights * (self.variances[self.used] + np.exp(2 * s)))

    def _drawn(self, means: Floats, variance: Any, limit: Any, rng: np.random.Generator) -> Floats:
        noise = np.sqrt(variance) * rng.standard_normal(means.shape)
        values = self.natural(self.centres(means)[0] + noise)
        return np.where(values < limit, 0, values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Proportion(Concentration):
    """The log odds are normal. `variances` come from rounding, and a 0 is under the last digit."""

    words = (
        "The log odds of the proportions are normal around their expected values. The prior of "
        "that noise"
    )

    def straight(self, values: Any) -> Floats:
        values = np.minimum(values, 1 - np.minimum(self.limits.max(), 0.01))
        return np.log(values + TINY) - np.log1p(-values)

    def centres(self, means: Floats) -> tuple[Floats, Floats | float]:
        rest = 1 + EDGE - means
        return np.log(means + TINY) - np.log(rest), 1 + means / rest

    def centre_stages(self, means: Buffer) -> Buffer:
        return (means + TINY).log() + (means * -1.0 + (1 + EDGE)).log() * -1.0

    def natural(self, straight: Floats) -> Floats:
        from scipy.special import expit

        return expit(straight)

    def log_unit(self, observed: Floats) -> Floats:
        values, below = self._bounds(observed)
        return np.where(below, 0, np.logaddexp(0, values) + np.logaddexp(0, -values))


@dataclass(frozen=True, eq=False, kw_only=True)
class Rate(Concentration):
    """Cases over a number of people that is not known. None is above `most`."""

    most: float | None

    words = (
        "The values are log-normal around their expected ones, with the scatter that rounding and "
        "few cases give, and a further noise. The prior of that noise"
    )

    def natural(self, straight: Floats) -> Floats:
        return np.minimum(super().natural(straight), self.most or np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class Census(Concentration):
    """People present. Most were there the day before, so a row's error carries on to the next.

    log(people + 1) departs from its centre by a first-order autoregression, with the correlation
    `carry` from day to day. `days` is each row's last. The likelihood is that of each used row
    given the one before, so its `means` are those that `given` makes.
    """

    carry: float
    days: Ints

    words = (
        "The number present scatters as a Poisson count does, with a further noise. Each day's "
        "error carries on for about the length of a stay. The prior of that noise"
    )

    @property
    def carried(self) -> Floats:
        """The correlation of each used row with the one before."""
        return np.append(0, self.carry ** np.diff(self.days[self.used]))

    @property
    def weights(self) -> Floats:
        return 1 - self.carried**2

    def straight(self, values: Any) -> Floats:
        return np.log1p(values)

    def centres(self, means: Floats) -> tuple[Floats, Floats | float]:
        return np.log(means), 1.0

    def given(self, observed: Floats, means: Floats) -> Floats:
        """From the used rows' expected values to the median of people + 1, given the last row."""
        logs = _log_centre(means)
        return np.exp(logs + self.carried * np.roll(np.log1p(observed) - logs, 1, axis=-1))

    def given_stages(self, observed: Floats, means: Buffer) -> Buffer:
        logs = (means + 0.5 + ((means + 1.0).log() * -1.0).exp() * 0.5).log()
        rows, carried = np.arange(n := len(means)), self.carried
        places = np.append(rows, rows[1:]), np.append(rows, rows[:-1])
        matrix = Sparse((n, n), *places, np.append(np.ones(n), -carried[1:]))
        return logs.linear(matrix, carried * np.roll(np.log1p(observed), 1)).exp()

    def rough(self, observed: Floats) -> tuple[Floats, Floats]:
        return np.log1p(observed), 1 / (self.weights * (ROUGH_NOISE**2 + 1 / (observed + 1)))

    def replicate(self, means: Floats, s: Floats, rng: np.random.Generator) -> Floats:
        return self._people(means, s, rng, self.days, None)

    def draw(
        self, means: Floats, s: Floats, rng: np.random.Generator, first: float | None = None
    ) -> Floats:
        """`first` are the people on the first of the days, if they are known."""
        return self._people(means, s, rng, np.arange(means.shape[1]), first)

    def residuals(self, values: Floats, means: Floats, s: float) -> Floats:
        """What is new in each row."""
        errors = (np.log1p(values) - _log_centre(means))[:, self.used]
        new = np.zeros(np.shape(values))
        new[:, self.used] = (errors - self.carried * np.roll(errors, 1, axis=1)) / self._sds(s)
        return new

    def _people(
        self, means: Floats, s: Floats, rng: np.random.Generator, days: Ints, first: float | None
    ) -> Floats:
        centres, scores = _log_centre(means), rng.standard_normal(means.shape[::-1])
        sds = np.sqrt(means + (means * np.exp(s)) ** 2) / (means + 1)
        sds = np.sqrt(sds**2 + 1e-4 / (means + 1) ** 2)
        if first is not None:
            scores[0] = (math.log1p(first) - centres[:, 0]) / sds[:, 0]
        for k, carried in enumerate(self.carry ** np.diff(days)):
            scores[k + 1] = carried * scores[k] + math.sqrt(1 - carried**2) * scores[k + 1]
        logs = np.clip(centres + sds * scores.T, 0, 40)
        return np.rint(np.expm1(logs))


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
        return _sampling_floor(self._variances(np.clip(means, EDGE, 1 - EDGE)), s)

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
        shares = ((x * tested + 0.375) / (tested + 0.75) for x in (values, means))
        seen, expected = (np.arcsin(np.sqrt(x)) for x in shares)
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


def _log_centre(means: Floats) -> Floats:
    """The mean of log(count + 1), for a Poisson count, to within 0.03."""
    return np.log(means + 0.5 + 0.5 / (means + 1))


@functools.cache
def tail_series() -> Floats:
    """See CensoredNormal, in _measured.pxi."""
    from scipy.special import erfcx

    t = (chebyshev.chebpts1(TAIL_TERMS) + 1) / 2
    return np.asarray(chebyshev.chebfit(2 * t - 1, erfcx(2 / t - 2) / t, TAIL_TERMS - 1), float)
