"""How reports arrive: the fit of a triangle's positive cells, and draws of those to come.

Counts are negative binomial about the means of `Hazards`, with a dispersion for each range of
delays, and the effects have the priors of priors.py. The posterior is Laplace's approximation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Dates, Floats
from pdedsa.nowcasting import priors
from pdedsa.nowcasting.gaussian_effects import GaussianEffect, cholesky, inverse
from pdedsa.nowcasting.triangle import Triangle

LEARNING_ROUNDS = range(1, 5)  # the steps after which the variances are updated
MOST_ROUNDS = 25
SETTLED = 0.1  # a step that promises less of the log posterior is the last
LONGEST_STEP = 3.0  # of a coefficient, in one round
PROBES = 16  # draws that measure how closely the fit follows each cell
ERROR_TAILS = 12.0  # degrees of freedom of the errors of all effects together
# The last stragglers come in bouts that the recent past does not show. So the error of what is to
# come is scaled: by the first factor where that is a whole row, by the second below STRAGGLERS.
WIDENING = (1.1, 1.65)
STRAGGLERS = 0.02
LARGEST_ERROR = 4.0  # of a log level
USUAL_DISPERSION = 0.05
LARGEST_LOG = 30.0  # of the odds


class Moments(NamedTuple):
    """Expected reports by row and draw, and their variance beyond Poisson's."""

    mean: Floats
    variance: Floats


class Arrivals:
    """The fitted model of one triangle."""

    def __init__(self, triangle: Triangle, holidays: Dates) -> None:
        self.triangle, self.seen = triangle, triangle.seen
        self.counts = np.maximum(triangle.counts, 0) * triangle.seen
        self.rows = len(triangle.dates)
        effects = [priors.level(triangle, holidays), *priors.hazard(triangle, holidays)]
        edges = np.cumsum([0, *(effect.size for effect in effects)])
        self.effects = [(x, slice(a, a + x.size)) for x, a in zip(effects, edges, strict=False)]
        usual_odds = float(np.log(1.5 / (len(self.seen) - triangle.lag)))
        self.hazards = Hazards(triangle, effects[1:], usual_odds)
        delays = np.maximum(np.arange(len(self.seen)) - triangle.lag, 0)
        ranges = np.ceil(np.log2(delays + 1)).astype(int)
        self.ranges = np.where(triangle.first, 0, ranges[:, None])
        self.dispersions = np.full(ranges[-1] + 1, USUAL_DISPERSION)
        self.mode = self._first_guess(int(edges[-1]))
        self._fit()

    def _first_guess(self, size: int) -> Floats:
        """The levels and the delay's effect, from a table with only rows and columns."""
        triangle, odds = self.triangle, np.exp(self.hazards.centre)
        seen, totals, near = self.seen.astype(float), self.counts.sum(axis=1), np.exp(-np.arange(9))
        near = np.append(near[:0:-1], near)
        delays = np.arange(len(seen)) - triangle.lag
        shares = usual = odds / (1 + odds) ** (delays + 1) * (delays >= 0)
        sums = np.convolve(self.counts.sum(axis=0), near)[8:-8] + 0.3
        for _ in range(8):
            levels = sums / (np.convolve(shares @ seen, near)[8:-8] + 1e-3)
            shares = (totals + 5 * usual) / (seen @ levels + 5) + 1e-9
            shares /= shares.sum()
        later = np.cumsum(shares[::-1])[::-1] - shares + shares[-1] / odds
        logs, noise = np.log(shares / later / odds), 1 / (totals + 0.3) + 0.01
        delay, block = self.effects[1]
        if triangle.first.any():
            first = self.counts[triangle.first].sum()
            sums = self.counts.sum(axis=0, where=triangle.first.any(axis=0))
            levels = np.convolve(sums, near)[8:-8] + 0.3
            levels /= np.convolve(triangle.first.any(axis=0), near)[8:-8] + 1e-3
            logs, noise = np.zeros(len(delay)), np.ones(len(delay))
            logs[len(seen) :] = np.log((first + 1) / (self.counts.sum() - first + 1) / odds)
        mode = np.zeros(size)
        mode[: self.rows] = np.log(levels)
        mode[block] = delay.covariance @ np.linalg.solve(delay.covariance + np.diag(noise), logs)
        return mode

    def _log_posterior(self, values: Floats, means: Floats) -> float:
        counts, means = self.counts[self.seen], means[self.seen]
        sizes = 1 / self.dispersions[self.ranges[self.seen]]
        likelihood = counts @ np.log(means) - (counts + sizes) @ np.log1p(means / sizes)
        return likelihood - sum(values[k] @ x.precision @ values[k] for x, k in self.effects) / 2

    def _fit(self) -> None:
        """Newton's method for the effects, with the variances updated between its first steps."""
        from scipy.linalg import cho_solve

        rng = np.random.default_rng(0)
        hazards, means = self.hazards.expected(self.mode)
        for turn in range(MOST_ROUNDS):
            dispersions = self.dispersions[self.ranges]
            weights, misses = self.seen / (1 / means + dispersions), self.counts / means - 1
            # The curvature is its expected value, or the actual one where that is greater.
            curvatures = weights * np.maximum(1, 1 + misses * weights * dispersions)
            information = self.hazards.information(hazards, curvatures)
            slope = self.hazards.gradient(hazards, weights * misses)
            for effect, block in self.effects:
                information[block, block] += effect.precision
                slope[block] -= effect.precision @ self.mode[block]
            self.factor = cholesky(information)
            step = cho_solve((self.factor, True), slope, check_finite=False)
            hazards, means = self._climb(step, means)
            if turn in LEARNING_ROUNDS:
                self._learn_variances()
                errors = self.hazards.changes(hazards, self._deviations(PROBES, rng))
                self._learn_dispersions(means, 1 - weights * np.mean(errors**2, axis=2))
            elif turn >= LEARNING_ROUNDS.stop and step @ slope / 2 < SETTLED * (turn - 3) ** 2:
                break

    def _climb(self, step: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Take as much of the step as gains. Returns the new hazards and means."""
        before = self._log_posterior(self.mode, means)
        step = step * min(1, LONGEST_STEP / np.abs(step).max(initial=1e-9))
        for halvings in range(10):
            values = self.mode + step / 2**halvings
            hazards, means = self.hazards.expected(values)
            if self._log_posterior(values, means) >= before - 1e-6:
                break
        self.mode = values
        return hazards, means

    def _deviations(self, draws: int, rng: np.random.Generator) -> Floats:
        """Gaussian draws about the mode, of shape (coefficients, draws)."""
        from scipy.linalg import solve_triangular

        scores = rng.standard_normal((draws, len(self.factor))).T
        return solve_triangular(self.factor, scores, lower=True, trans="T", check_finite=False)

    def _learn_variances(self) -> None:
        covariance = inverse(self.factor)
        for effect, block in self.effects:
            effect.learn(self.mode[block], covariance[block, block])

    def _learn_dispersions(self, means: Floats, free: Floats) -> None:
        """By moments. `free` is the share of each cell's noise that the fit leaves in its miss."""
        ranges, counts, means = self.ranges[self.seen], self.counts[self.seen], means[self.seen]
        free, size = np.clip(free[self.seen], 0.01, 1), len(self.dispersions)
        weights = (1 / means + self.dispersions[ranges]) ** -2
        excess = weights * ((counts / means - 1) ** 2 - free / means)
        above, below = np.bincount(ranges, excess, size), np.bincount(ranges, weights * free, size)
        # Each range leans on the one before it, as on two cells without Poisson noise.
        before = USUAL_DISPERSION / 2
        for k, old in enumerate(self.dispersions):
            prior = 2 / (old + before + 0.02) ** 2
            new = (max(above[k], 0) + prior * before) / (below[k] + prior)
            before = self.dispersions[k] = np.clip(new, 1e-5, min(30, 10 * old))

    def draw(self, draws: int, rng: np.random.Generator, first: int) -> tuple[Moments, Moments]:
        """For the rows from `first` on: the reports expected so far, and those still to come."""
        errors = self._deviations(-(-draws // 2), rng)
        errors = np.vstack([effect.extended(errors[k], rng) for effect, k in self.effects])
        errors *= np.sqrt((ERROR_TAILS - 2) / rng.chisquare(ERROR_TAILS, len(errors.T)))
        errors = np.hstack([errors, -errors])[:, :draws]
        np.minimum(errors[: self.rows], LARGEST_ERROR, out=errors[: self.rows])
        mode = np.concatenate([effect.extended(self.mode[k]) for effect, k in self.effects])
        values = errors + mode[:, None]
        sums = np.zeros((2, 2, self.rows - first, draws), np.float32)
        dispersions = self.dispersions[self.ranges[:, first:, None]].astype(np.float32)
        heights = np.sum(~self.triangle.future[:, first:], axis=1)
        for d, shares in enumerate(self.hazards.shares(values[self.rows :], first)):
            past, future = slice(heights[d]), slice(heights[d], None)
            for moment, terms in enumerate((shares, dispersions[d] * np.square(shares))):
                sums[0, moment, past] += terms[past]
                sums[1, moment, future] += terms[future]
        levels = np.exp(values[first : self.rows])
        so_far, coming = (Moments(levels * mean, levels**2 * variance) for mean, variance in sums)
        return so_far, _widened(coming, so_far.mean)


def _widened(coming: Moments, so_far: Floats) -> Moments:
    mean = coming.mean + 1e-30
    left = np.median(mean / (mean + so_far), axis=1, keepdims=True)
    power = np.interp(np.log(left) / np.log(STRAGGLERS), (0, 1), WIDENING) - 1
    errors = np.log(mean / np.median(mean, axis=1, keepdims=True))
    factors = np.exp(power * np.clip(errors, -LARGEST_ERROR, LARGEST_ERROR / 2))
    return Moments(coming.mean * factors, coming.variance * factors**2)


class Hazards:
    """The cells' means, and their slopes, when the log odds of being reported are linear.

    A row has exp(level) cases. At each delay a share h of those left is reported. logit h is
    `centre` plus the cell's row x of a sparse design times the coefficients. Vectors hold the
    levels, then those.
    """

    def __init__(self, triangle: Triangle, effects: list[GaussianEffect], centre: float) -> None:
        from scipy.sparse import csr_array

        self.possible, self.centre = triangle.possible, centre
        self.shape = triangle.counts.shape
        self.rows = self.shape[1]
        edges = np.cumsum([0, *map(len, effects)])
        places = np.vstack([effect.places + k for effect, k in zip(effects, edges, strict=False)])
        weights, (terms, cells) = np.vstack([effect.weights for effect in effects]), places.shape
        entries = (weights.T.ravel(), places.T.ravel(), terms * np.arange(cells + 1))
        self.whole = csr_array(entries, shape=(cells, edges[-1]))  # the design
        fitted = np.concatenate([np.arange(len(effect)) < effect.size for effect in effects])
        # The design of the past cells alone, on the coefficients that are fitted.
        self.past = self.whole[:, np.flatnonzero(fitted)]
        self.past.data *= np.repeat(~triangle.future.ravel(), np.diff(self.past.indptr))
        self.past.eliminate_zeros()
        self._transposed = self.past.T
        self._heights = np.sum(~triangle.future, axis=1)
        self._cells = np.repeat(np.arange(triangle.counts.size), np.diff(self.past.indptr))
        self._places = self._cells % self.rows * self.past.shape[1] + self.past.indices
        self._work = np.zeros((*self.shape, self.past.shape[1]))

    def expected(self, values: Floats) -> tuple[Floats, Floats]:
        """The hazard and the mean of each cell that is past."""
        logs = (self.past @ values[self.rows :]).reshape(self.shape) + self.centre
        odds = np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG)) * self.possible
        left = np.exp(values[: self.rows]) * np.cumprod(1 / (1 + odds), axis=0)
        return odds / (1 + odds), np.maximum(left * odds, 1e-12)

    def changes(self, hazards: Floats, steps: Floats) -> Floats:
        """J @ steps, shape (delays, rows, steps). J holds the slopes of the cells' log means.

        A cell's row of J is 1 for its level, and x(d) − Σ h(j) x(j) over the delays j ≤ d.
        """
        odds = (self.past @ steps[self.rows :]).reshape(*self.shape, -1)
        return steps[: self.rows] + odds - np.cumsum(hazards[..., None] * odds, axis=0)

    def gradient(self, hazards: Floats, slopes: Floats) -> Floats:
        """Jᵀ @ slopes."""
        later = np.cumsum(slopes[::-1], axis=0)[::-1]
        return np.append(later[0], self._transposed @ (slopes - hazards * later).ravel())

    def information(self, hazards: Floats, curvatures: Floats) -> Floats:
        """Jᵀ diag(curvatures) J.

        Two delays j < d of one row add h(j) u(d) x(d) x(j)ᵀ and its transpose, so a running sum
        of h x over the delays gives all pairs at once.
        """
        rows, past, size = self.rows, self.past, self.past.shape[1]
        later = np.cumsum(curvatures[::-1], axis=0)[::-1]
        u = hazards * later - curvatures
        own = (curvatures * (1 - hazards) + hazards * u) / 2
        steps, halves, across = (past.data * x.ravel()[self._cells] for x in (hazards, own, -u))
        running = np.zeros((rows, size))
        for d, height in enumerate(self._heights):
            entries = slice(past.indptr[d * rows], past.indptr[(d + 1) * rows])
            np.multiply(running[:height], u[d, :height, None], out=self._work[d, :height])
            self._work[d].ravel()[self._places[entries]] += halves[entries]
            running.ravel()[self._places[entries]] += steps[entries]
        half = np.zeros((rows + size, rows + size))
        half[rows:, rows:] = self._transposed @ self._work.reshape(-1, size)
        half[:rows, rows:] = np.bincount(self._places, across, rows * size).reshape(rows, size)
        half[np.arange(rows), np.arange(rows)] = later[0] / 2
        return half + half.T

    def shares(self, coefficients: Floats, first: int) -> Iterator[NDArray[np.float32]]:
        """Delay by delay, the share of each row from `first` on that is then reported.

        `coefficients` has a column for each draw, and holds those of the future too.
        """
        width, rows = self.shape
        cells = np.arange(width * rows).reshape(self.shape)[:, first:]
        whole = self.whole[cells.ravel()].astype(np.float32)
        logs = (whole @ coefficients.astype(np.float32)).reshape(*cells.shape, -1)
        left = np.ones(logs.shape[1:], np.float32)
        for odds, possible in zip(logs, self.possible[:, first:, None], strict=True):
            odds += self.centre
            np.exp(np.clip(odds, -LARGEST_LOG, LARGEST_LOG, out=odds), out=odds)
            odds *= possible
            left /= 1 + odds
            yield left * odds
