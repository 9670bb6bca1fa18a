"""The evidence for a further source of variation, in the Gaussian picture about a mode.

There the rows' log means are linear in every coordinate but the scales. So the rows are jointly
normal, with a covariance that is a sum of one part for each scale, and the scales alone are left to
search. A long series is cut into stretches that count as independent, so work is linear in rows.
"""

from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.model.priors import Normal
from pdedsa.samplers.hmc.laplace import Laplace

STRETCH = 160  # rows, at most
# A noise's prior is wide enough for all that a fit leaves out. What is left once the further source
# is allowed for is expected to be smaller, by this much in its log.
QUIETER = 2.0
MOST_STEPS, LONGEST_STEP = 12, 1.0
SETTLED = 0.03  # a step that promises less of the log density is not taken


class Evidence(NamedTuple):
    """A log marginal likelihood, up to a constant, and the log sds at which it peaks.

    The first of those is that of the further coordinates.
    """

    log_mass: float
    scales: Floats


class _Stretch(NamedTuple):
    """The covariance is fixed + Σ e^2s (F Fᵀ for each of `factors`, then each of `diagonals`)."""

    rows: Ints
    misses: Floats  # from the prior's mean
    fixed: Floats
    factors: list[Floats]
    diagonals: Floats

    def whitening(self, scales: Floats) -> tuple[Floats, list[Floats], Floats]:
        """The inverse of the covariance's lower root, or NaN; and its parts, at these scales."""
        dense, sds = len(self.factors), np.exp(scales)
        factors = [x * sd for x, sd in zip(self.factors, sds, strict=False)]
        diagonals = self.diagonals * sds[dense:, None] ** 2
        total = sum((x @ x.T for x in factors), self.fixed + np.diag(diagonals.sum(axis=0)))
        try:
            return _inverted(np.linalg.cholesky(total)), factors, diagonals
        except np.linalg.LinAlgError:
            return np.nan * total, factors, diagonals

    def at(self, scales: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its slope and its average information in the scales."""
        whiten, factors, diagonals = self.whitening(scales)
        scores = whiten @ self.misses
        pull = scores @ whiten
        pushes = np.vstack([*(x @ (pull @ x) for x in factors), diagonals * pull])
        traces = [*(np.sum((whiten @ x) ** 2) for x in factors), *diagonals @ (whiten**2).sum(0)]
        turned = pushes @ whiten.T
        value = -0.5 * scores @ scores + np.log(whiten.diagonal()).sum()
        return value, pushes @ pull - traces, 2 * turned @ turned.T


class GaussianRows:
    """Some `rows` of a search, in order of time. It fits their noises and a walk's `step`."""

    def __init__(self, laplace: Laplace, rows: Ints, step: str) -> None:
        scales, walk = laplace.point[laplace.scales], laplace.names.index(step)
        owners = np.repeat(laplace.noise, [len(x) for x in laplace.means])[rows]
        each = list(zip(laplace.terms, laplace.means, scales[laplace.noise], strict=True))
        weights = np.concatenate([term.noise.slopes(x, x, s)[0] for term, x, s in each])[rows]
        pulls = np.concatenate([term.slopes(x, s)[1] for term, x, s in each])[rows]
        variances = 1 / np.maximum(np.nan_to_num(weights), 1e-6)
        moves = np.nan_to_num(np.vstack(laplace.jacobians)[rows]) @ laplace.spread
        noises, is_step = np.unique(owners), laplace.owner == walk
        own = np.minimum(np.exp(2 * scales[owners]), 0.999 * variances)  # the rest is sampling
        self.rows, self.sampling = rows, variances - own
        self.misses = np.nan_to_num(pulls) * variances + moves @ laplace.theta(laplace.point)
        self.steps, self.others = moves[:, is_step], (moves * laplace.sds())[:, ~is_step]
        self.diagonals = (owners == noises[:, None]) * own * np.exp(-2 * scales[owners])
        self.start = scales[[walk, *noises]]
        self.moments = np.array([laplace.moments[h] for h in (walk, *noises)])
        self.moments[1:, 0] -= QUIETER

    def evidence(self, given: Floats, further: Floats, prior: Normal) -> Evidence:
        """With more coordinates, whose slopes in all terms' log means are (rows, coordinates).

        Those `given` are standard normal, and the `further` ones have a log sd with this prior.
        """
        stretches = self._stretches(given, further)
        means, sds = np.transpose([(prior.mean, prior.sd), *self.moments])
        scales, step = np.append(prior.mean, self.start), np.zeros(len(means))
        best, curvature = -np.inf, np.diag(sds**-2)
        for _ in range(MOST_STEPS):
            tried = scales + step
            value, slope, information = map(
                sum, zip(*(x.at(tried) for x in stretches), strict=True)
            )
            value -= 0.5 * np.sum(((tried - means) / sds) ** 2)
            if not value > best:
                step /= 3
                continue
            best, scales, curvature = value, tried, information + np.diag(sds**-2)
            slope -= (scales - means) / sds**2
            step = np.linalg.solve(curvature, slope)
            if step @ slope / 2 < SETTLED:
                break
            step *= min(1, LONGEST_STEP / np.abs(step).max())
        return Evidence(best - 0.5 * np.linalg.slogdet(curvature)[1], scales)

    def log_bayes_factors(self, moves: Floats, further: Floats, scales: Floats) -> Floats:
        """For each of some standard normal coordinates, beside the `further` ones at `scales`."""
        pull, curvature = np.zeros((2, moves.shape[1]))
        for stretch in self._stretches(moves[:, :0], further):
            whiten = stretch.whitening(scales)[0]
            white = whiten @ moves[stretch.rows]
            pull += (whiten @ stretch.misses) @ white
            curvature += np.sum(white**2, axis=0)
        return 0.5 * (pull**2 / (1 + curvature) - np.log1p(curvature))

    def _stretches(self, given: Floats, further: Floats) -> list[_Stretch]:
        fixed, further = np.hstack([self.others, given[self.rows]]), further[self.rows]
        places = np.arange(len(self.rows))
        return [
            _Stretch(
                self.rows[k],
                self.misses[k],
                fixed[k] @ fixed[k].T + np.diag(self.sampling[k]),
                [_narrowed(further[k]), _narrowed(self.steps[k])],
                self.diagonals[:, k],
            )
            for k in np.array_split(places, -(-len(places) // STRETCH))
        ]


def _narrowed(factor: Floats) -> Floats:
    """With the same F Fᵀ, and few more columns than rows."""
    factor = factor[:, factor.any(axis=0)]
    is_wide = factor.shape[1] > 2 * len(factor)
    return np.asarray(np.linalg.qr(factor.T, mode="r")).T if is_wide else factor


def _inverted(lower: Floats) -> Floats:
    """By halves. NumPy has no triangular solver, and importing SciPy's would slow a command."""
    if (half := len(lower) // 2) < 16:
        return np.asarray(np.linalg.inv(lower), float)
    found = np.zeros_like(lower)
    found[:half, :half] = first = _inverted(lower[:half, :half])
    found[half:, half:] = last = _inverted(lower[half:, half:])
    found[half:, :half] = -last @ lower[half:, :half] @ first
    return found
