"""A duration by whole days, for any value of its uncertain parameters."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.lanes.graph import Buffer, stages
from pdedsa.model import delays
from pdedsa.model.durations import Duration
from pdedsa.model.empirical import Empirical
from pdedsa.model.parameters import STANDARD, Block
from pdedsa.model.priors import Distribution

REACH = 4.0  # a prior is cut at so many normal deviates
KEPT_MASS = 0.9999
SHORTEST_MEAN = 1.0  # days
TERMS = (8, 12, 16, 24, 32)  # of the series in each parameter, tried in turn
TOLERANCE = 2e-3  # on the sum of the weights' errors


def generation_weights(duration: Duration, longest: int) -> Floats:
    """The share of transmission at lags of 0 to `longest` days, shape (..., longest + 1).

    Censoring to whole days adds 1/6 to the variance, so the interval is first narrowed by as
    much. The weights then have its mean and variance, and so its growth rate for a given R.
    """
    mean, sd = duration.mean, duration.sd
    narrowing = np.sqrt(np.maximum(1 - 1 / (6 * sd * sd), 0.5))
    return delays.censored_weights(lambda s: duration.cdf(mean + (s - mean) / narrowing), longest)


class ScorePrior:
    """Of a score y, whose deviate REACH · tanh(y / REACH) is a standard normal."""

    def ppf(self, q: Any) -> Floats:
        return REACH * np.arctanh(np.clip(STANDARD.ppf(q) / REACH, -0.999, 0.999))

    def logpdf(self, x: Any) -> Floats:
        bounded = np.tanh(x / REACH)
        return STANDARD.logpdf(REACH * bounded) + np.log1p(-bounded * bounded)


class ScoreLink:
    """The `ParameterLink` between scores and the parameters that have these `priors`."""

    def __init__(self, priors: dict[str, Distribution]) -> None:
        self.priors = priors

    def shown(self, coordinates: Floats) -> Floats:
        return np.column_stack([*self._parameters(np.tanh(coordinates / REACH)).values()])

    def coordinates(self, shown: Floats) -> Floats:
        """NaN where a prior does not reach."""
        chances = [prior.cdf(x) for prior, x in zip(self.priors.values(), shown.T, strict=True)]
        with np.errstate(invalid="ignore", divide="ignore"):
            scores = REACH * np.arctanh(STANDARD.ppf(np.column_stack(chances)) / REACH)
        return np.where(np.isfinite(scores), scores, np.nan)

    def log_slope(self, shown: Floats) -> Floats:
        logs = [prior.logpdf(x) for prior, x in zip(self.priors.values(), shown.T, strict=True)]
        return np.column_stack(logs) - ScorePrior().logpdf(self.coordinates(shown))

    def _parameters(self, x: Floats) -> dict[str, Floats]:
        from scipy.special import ndtr

        pairs = zip(self.priors.items(), x.T, strict=True)
        return {name: prior.ppf(ndtr(REACH * column)) for (name, prior), column in pairs}


class WeightTable(ScoreLink):
    """Daily weights as a smooth function of a score for each prior.

    A score y gives x = tanh(y / REACH), and REACH · x is the parameter's normal deviate under its
    prior. The square roots of the weights are a Chebyshev series in x.
    """

    def __init__(self, duration: Duration, name: str, of_generation: bool) -> None:
        self.duration, self.name, self.of_generation = duration, name, of_generation
        super().__init__({k: x for k, x in duration._given.items() if isinstance(x, Distribution)})
        likely = self._at(self._grid(np.array([-2.5, 0.0, 2.5]) / REACH))
        mass = KEPT_MASS if of_generation else delays.KEPT_MASS
        self.longest = delays.longest_lag(likely, mass, name)
        if isinstance(duration, Empirical):
            self.longest = len(duration.probabilities) - 1
        if of_generation and not np.median(likely.mean) >= SHORTEST_MEAN:
            raise InputError(f"{name} needs a mean of a day or more, to be seen in daily counts.")
        checks = self._grid(np.linspace(-3, 3, 9) / REACH)
        exact = self._exact(checks)
        for terms in TERMS:
            self.coefficients = self._series(terms)
            self.error = float(np.abs(self._interpolated(checks) - exact).sum(axis=1).max())
            if self.error < TOLERANCE:
                break
        self.central = self._interpolated(np.zeros((1, len(self.priors))))[0]

    def block(self, name: str, label: str) -> Block:
        labels = tuple(f"{label}.{parameter}" for parameter in self.priors)
        return Block(name, ScorePrior(), len(self.priors), labels=labels, link=self)

    def stage(self, scores: Buffer) -> Buffer:
        """The weights. It also adds the scores' prior."""
        stage = stages().DelayWeights(scores, self.coefficients, REACH)
        stages().NormalPrior(stage.deviates, 0.0, 1.0)
        return stage.out

    def weights(self, scores: Floats) -> Floats:
        """The plain twin of `stage`: shape (n, lags) for scores of shape (n, priors)."""
        return self._interpolated(np.tanh(scores / REACH))

    def named(self, scores: Floats, label: str) -> dict[str, Floats]:
        return {f"{label}.{k}": x for k, x in self._parameters(np.tanh(scores / REACH)).items()}

    def warnings(self, name: str) -> list[str]:
        if self.error <= 10 * TOLERANCE:
            return []
        return [
            f"{name}'s priors are too wide for its weights to be tabulated well: they "
            f"are off by up to {self.error:.0%}. Narrow the priors."
        ]

    def _at(self, x: Floats) -> Duration:
        return self.duration._with({k: v[:, None] for k, v in self._parameters(x).items()})

    def _grid(self, side: Floats) -> Floats:
        return np.array([*itertools.product(side, repeat=len(self.priors))])

    def _exact(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if isinstance(self.duration, Empirical):  # a table is in calendar days already
                weights = np.array(self.duration.probabilities)
            elif self.of_generation:
                weights = generation_weights(self._at(x), self.longest)
            else:
                weights = delays.censored_weights(self._at(x).cdf, self.longest)
        if not np.isfinite(weights).all():
            raise InputError(f"{self.name} is too wide, or its priors are: {self.duration}.")
        return np.atleast_2d(weights)

    def _series(self, terms: int) -> Floats:
        nodes = chebyshev.chebpts1(terms)
        inverse = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1))
        first, second = (inverse if k < len(self.priors) else np.ones((1, 1)) for k in range(2))
        roots = np.sqrt(self._exact(self._grid(nodes))).reshape(len(first), len(second), -1)
        return second @ np.tensordot(first, roots, 1)

    def _interpolated(self, x: Floats) -> Floats:
        x = np.pad(x, ((0, 0), (0, 2 - x.shape[1])))
        degrees = [n - 1 for n in self.coefficients.shape[:2]]
        basis: Any = chebyshev.chebvander2d(x[:, 0], x[:, 1], degrees)
        squares = (basis @ self.coefficients.reshape(basis.shape[1], -1)) ** 2
        return squares / squares.sum(axis=1, keepdims=True)


@functools.lru_cache(maxsize=8)
def generation_table(duration: Duration) -> WeightTable:
    return WeightTable(duration, "The generation interval", of_generation=True)


@functools.lru_cache(maxsize=8)
def delay_table(duration: Duration) -> WeightTable:
    return WeightTable(duration, "The delay", of_generation=False)
