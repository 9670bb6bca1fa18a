"""A Gaussian picture of the posterior, for every value of its scales.

Gauss-Newton steps find the mode of the other coordinates, while each scale climbs its own marginal
density. The curvature there gives a change of variables that makes the posterior nearly a standard
normal, funnels included. It only speeds the sampler up: the result is exact whatever it finds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.samplers.base import Smooth

NUDGE = 1e-6  # of the finite differences
ROUGH_STEPS, MOST_STEPS = 20, 40
HUBER = 2.0  # sds, beyond which a rough miss counts only by its size
LENGTHS = np.array([1, 0.6, 0.3, 0.15, 0.05, 0.01, 0.001, 0])  # tried along each step
_DEVIATES = np.linspace(-6, 6, 49)

Slopes = list[tuple[Floats, Floats]]  # of each term: curvature and slope in its rows' log means


@dataclass(frozen=True)
class Directions:
    """Directions from the present point in which the density's parts are nearly independent."""

    basis: Floats
    curvatures: Floats  # (scales + 1, modes), as are the slopes
    slopes: Floats
    floors: Floats
    references: Floats

    def at(self, scales: Floats) -> tuple[Floats, Floats]:
        """Each mode's precision and slope, for scales of shape (..., scales)."""
        weights = self.references / (self.floors + np.exp(2 * scales))
        precision = weights @ self.curvatures[:-1] + self.curvatures[-1]
        return precision, weights @ self.slopes[:-1] + self.slopes[-1]


@dataclass(frozen=True)
class ChangeOfVariables(Directions):
    """A map from z to a point. The scales s come last in z, and pass unchanged.

    Scale h gives its part of the density the weight w_h = references_h / (floors_h + e^2s_h), and
    the rest has the weight 1. Mode i has the precision P = w · curvatures_i, and the amplitude
    w · slopes_i / P + z_i / √P. The other coordinates are `offset + basis @ amplitudes`.
    """

    places: Ints  # in the point, of each of the other coordinates and then of each scale
    offset: Floats
    centre: Floats  # where z is expected to lie
    scale: Floats  # and its expected sd


class Laplace:
    """The search for the mode.

    The coordinates that are not scales are `offset + spread @ θ`, where the θ are independent
    under the prior, and those of a walk have its scale as their log sd.
    """

    def __init__(self, target: Smooth) -> None:
        self.target, self.terms = target, target.terms
        parameters = target.parameters
        self.names = [name for name, block in parameters.blocks.items() if block.role == "scale"]
        self.moments = [parameters.blocks[name].moments for name in self.names]
        self.scales = parameters.indices(*self.names)
        self.free = np.setdiff1d(np.arange(parameters.size), self.scales)
        self.steered = np.searchsorted(self.free, target.steered)
        offset, spread, owners = parameters.gaussian()
        # Each θ's scale, or -1. Later θ are followed by earlier ones.
        owner = np.array([self.names.index(x) if x else -1 for x in owners])[self.free]
        order = np.argsort(owner, kind="stable")
        self.owner, self.offset = owner[order], offset[self.free]
        self.spread = spread[np.ix_(self.free, self.free[order])]
        self.whiten = np.linalg.inv(self.spread)
        self.noise = [self.names.index(term.scale) for term in self.terms]
        self.walks = [h for h in range(len(self.names)) if h in self.owner]
        parts = (-1, *self.walks)
        self.blocks = {h: slice(*np.searchsorted(self.owner, [h, h + 1])) for h in parts}
        self.point = target.start()

    def find_mode(self) -> ChangeOfVariables:
        if not self.target.starts_near:
            self._approach()
        self._linearise()
        modes = self.modes(self._slopes())
        for _ in range(MOST_STEPS):
            before = self.point[self.scales]
            for h in set(self.noise):
                self.point[self.scales[h]] = self._best_scale(modes, h)[0]
            slopes = self._slopes()
            for h in self.walks:
                modes = self.modes(slopes, last=h)
                self.point[self.scales[h]] = self._best_scale(modes, h)[0]
            gain = self._step(modes, self._log_likelihood)
            self._linearise()
            if gain < 0.05 and np.abs(self.point[self.scales] - before).max() < 0.05:
                break
        return self._change_of_variables(self.modes(self._slopes()))

    def _approach(self) -> None:
        """Huber's loss on logarithms converges from afar, where the likelihood would crawl."""
        roughs = [term.noise.rough(term.observed) for term in self.terms]

        def closeness(means: list[Floats]) -> Floats:
            pairs = zip(means, roughs, strict=True)
            misses = np.abs(np.hstack([(np.log(x) - aim) * np.sqrt(w) for x, (aim, w) in pairs]))
            near = np.minimum(misses, HUBER)
            return -(near * (misses - near / 2)).sum(axis=1)

        for _ in range(ROUGH_STEPS):
            self._linearise()
            slopes = []
            for means, (aim, weights) in zip(self.means, roughs, strict=True):
                miss = aim - np.log(means)
                weights = weights * HUBER / np.maximum(np.abs(miss) * np.sqrt(weights), HUBER)
                slopes.append((weights, weights * miss))
            if self._step(self.modes(slopes), closeness) < 1:
                break

    def _log_likelihood(self, means: list[Floats]) -> Floats:
        scales = self.point[self.scales[self.noise]]
        each = zip(self.terms, means, scales, strict=True)
        return np.sum([term.log_probability(x, s).sum(axis=-1) for term, x, s in each], axis=0)

    def _expect(self, points: Floats, feedback: bool = False) -> tuple[list[Floats], Floats]:
        means, drift = self.target.expect(points, feedback)
        return [np.where(np.isfinite(x), x + 1e-290, np.nan) for x in means], drift

    def _linearise(self) -> None:
        points = np.tile(self.point, (len(self.free) + 1, 1))
        points[np.arange(1, len(points)), self.free] += NUDGE
        means, drift = self._expect(points)
        self.means = [x[0] for x in means]
        self.jacobians = [np.log(x[1:] / x[0]).T / NUDGE for x in means]
        self.drift, self.drift_slopes = drift[0], (drift[1:] - drift[0]).T / NUDGE

    def _slopes(self) -> Slopes:
        each = zip(self.terms, self.means, self.point[self.scales[self.noise]], strict=True)
        return [term.slopes(means, s) for term, means, s in each]

    def theta(self, points: Floats) -> Floats:
        return (points[..., self.free] - self.offset) @ self.whiten.T

    def sds(self) -> Floats:
        return np.exp(np.append(self.point[self.scales], 0))[self.owner]

    def modes(self, slopes: Slopes, last: int | None = None) -> Directions:
        """They are exact for any scale of the `last` walk, and for the others as they are."""
        scales, sds = self.point[self.scales], self.sds()
        rows = [np.sqrt(w)[:, None] * x for (w, _), x in zip(slopes, self.jacobians, strict=True)]
        stacked = np.vstack([np.vstack(rows) @ self.spread, np.diag(1 / sds)])
        order = np.argsort(self.owner == last, kind="stable")
        axes = np.empty((len(sds), len(sds)))
        root = np.linalg.qr(np.nan_to_num(stacked[:, order]), mode="r")
        axes[np.ix_(order, order)] = np.linalg.inv(root)
        curvatures, pulls = np.zeros((2, len(scales) + 1, len(sds)))
        for own in self.blocks.values():  # turn each block so that its own prior is diagonal too
            block = axes[own, own]
            axes[:, own] = axes[:, own] @ np.linalg.eigh(block.T @ block)[1]
        prior, theta = axes / sds[:, None], self.theta(self.point) / sds
        for h, own in self.blocks.items():
            # A walk's scale moves only its own modes. Others would all answer the same pull.
            row = np.where(self.owner == h, h, -1), np.arange(len(sds))
            curvatures[row] += (prior[own] ** 2).sum(axis=0)
            pulls[row] -= theta[own] @ prior[own]
        basis, floors = self.spread @ axes, np.zeros(len(scales))
        for k, h in enumerate(self.noise):
            moves = np.nan_to_num(self.jacobians[k] @ basis)
            curvatures[h] += slopes[k][0] @ moves**2
            pulls[h] += slopes[k][1] @ moves
            floors[h] = self.terms[k].noise.floor(self.means[k], scales[h])
        return Directions(basis, curvatures, pulls, floors, floors + np.exp(2 * scales))

    def _step(self, modes: Directions, likelihood: Callable[[list[Floats]], Floats]) -> float:
        """Moves toward the mode of `modes`, as far as pays. Returns the gain in log density."""
        precision, slope = modes.at(self.point[self.scales])
        change, steered = modes.basis @ (slope / precision), self.target.steered
        points = np.tile(self.point, (len(LENGTHS), 1))
        points[:, self.free] += LENGTHS[:, None] * change
        points[:, steered] += self.drift + LENGTHS[:, None] * (self.drift_slopes @ change)
        means, drift = self._expect(points, feedback=True)
        with np.errstate(all="ignore"):
            points[:, steered] -= drift
            theta = self.theta(points) / self.sds()
            values = likelihood(means) - 0.5 * (theta * theta).sum(axis=1)
        best = int(np.argmax(np.where(np.isfinite(values), values, -np.inf)))
        if not values[best] > values[-1]:
            return 0.0
        self.point = points[best]
        return float(values[best] - values[-1])

    def evidence(self, modes: Directions, h: int, tried: Floats) -> Floats:
        """The log marginal likelihood of each value of scale h, up to a constant."""
        scales = np.tile(self.point[self.scales], (len(tried), 1))
        scales[:, h] = tried
        precision, slope = modes.at(scales)
        logs = -0.5 * np.log(precision).sum(axis=1)
        if h in self.walks:
            steps = self.theta(self.point)[self.owner == h]
            logs += 0.5 * (slope**2 / precision).sum(axis=1)
            logs -= 0.5 * (steps @ steps) * np.exp(-2 * tried) + len(steps) * tried
        for term, means, noise in zip(self.terms, self.means, self.noise, strict=True):
            if noise == h:
                logs += term.log_probability(means, tried[:, None]).sum(axis=1)
        return logs

    def log_mass(self) -> float:
        """Of the mode that was found, up to a constant, to compare it with another."""
        scales, sds, modes = self.point[self.scales], self.sds(), self.modes(self._slopes())
        means, spreads = np.transpose(self.moments)
        scores = np.append(self.theta(self.point) / sds, (scales - means) / spreads)
        volume = np.linalg.slogdet(modes.basis)[1] - 0.5 * np.log(modes.at(scales)[0]).sum()
        logs = self._log_likelihood(self.means) - 0.5 * scores @ scores - np.log(sds).sum()
        return float(np.nan_to_num(logs + volume, nan=-np.inf))

    def log_bayes_factors(self, moves: Floats, sd: float, scale: str) -> Floats:
        """At the mode, for each of some further coordinates with a normal prior of this sd.

        `moves` is (all rows, coordinates), their slopes in the log means. `scale` is summed over.
        """
        slopes, h = self._slopes(), self.names.index(scale)
        modes = self.modes(slopes, last=h)
        weights, pulls = (np.concatenate(each) for each in zip(*slopes, strict=True))
        along = np.nan_to_num(np.vstack(self.jacobians) @ modes.basis)
        shared = (weights[:, None] * moves).T @ along
        scales = np.tile(self.point[self.scales], (len(_DEVIATES), 1))
        scales[:, h] = self.moments[h][0] + self.moments[h][1] * _DEVIATES
        precision, slope = modes.at(scales)
        curvature = np.maximum(weights @ moves**2 - (1 / precision) @ (shared**2).T, 0) * sd * sd
        pull = (pulls @ moves - (slope / precision) @ shared.T) * sd
        without = self.evidence(modes, h, scales[:, h]) - 0.5 * _DEVIATES**2
        gains = 0.5 * (pull**2 / (1 + curvature) - np.log1p(curvature))
        return np.logaddexp.reduce(without[:, None] + gains) - np.logaddexp.reduce(without)

    def departures(self, held: Ints, tried: Floats) -> Floats:
        """How the mode leaves its tangent as each of the coordinates `held` takes `tried` values.

        The shape is (held, values, coordinates), and steered coordinates include their drift.
        """
        points = np.tile(self.point, (*tried.shape, 1))
        points[np.arange(len(held)), :, held] = tried
        points = points.reshape(-1, len(self.point))
        jacobian, means = np.vstack(self.jacobians), np.hstack(self._expect(points)[0])
        straight = (points - self.point)[:, self.free] @ jacobian.T
        roots = np.sqrt(np.concatenate([weights for weights, _ in self._slopes()]))
        misses = np.nan_to_num(roots * (straight - np.log(means / np.hstack(self.means))))
        others = ~self.spread[np.searchsorted(self.free, held)].any(axis=0)
        spread = self.spread[:, others]
        rows = np.nan_to_num(roots[:, None] * jacobian @ spread)
        q, r = np.linalg.qr(np.vstack([rows, np.diag(1 / self.sds()[others])]))
        moves, found = spread @ np.linalg.solve(r, (misses @ q[: len(rows)]).T), 0 * points
        found[:, self.free] = moves.T
        found[:, self.target.steered] += (self.drift_slopes @ moves).T
        return found.reshape(*tried.shape, -1)

    def _best_scale(self, modes: Directions, h: int) -> tuple[float, float]:
        """Its mode and its width, by a parabola through the best of a grid."""
        mean, sd = self.moments[h]
        values = self.evidence(modes, h, mean + sd * _DEVIATES) - 0.5 * _DEVIATES**2
        best = int(np.clip(np.argmax(values), 1, len(values) - 2))
        left, middle, right = values[best - 1 : best + 2]
        spacing = _DEVIATES[1] - _DEVIATES[0]
        bend = max(2 * middle - left - right, spacing**2)
        place = _DEVIATES[best] + spacing * np.clip((right - left) / (2 * bend), -1, 1)
        return float(mean + sd * place), float(sd * spacing / np.sqrt(bend))

    def _change_of_variables(self, modes: Directions) -> ChangeOfVariables:
        offset, basis = self.point[self.free], modes.basis.copy()
        offset[self.steered] += self.drift
        basis[self.steered] += self.drift_slopes @ modes.basis
        widths = [self._best_scale(modes, h)[1] for h in range(len(self.names))]
        return ChangeOfVariables(
            **(vars(modes) | {"basis": basis}),
            places=np.append(self.free, self.scales),
            offset=offset,
            centre=np.append(np.zeros(len(offset)), self.point[self.scales]),
            scale=np.append(np.ones(len(offset)), widths),
        )
