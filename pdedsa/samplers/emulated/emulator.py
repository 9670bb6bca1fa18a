"""A stand-in for a posterior. It is fitted to solves, and its gradient costs far less than one.

About some reference means, a log likelihood is nearly -|z|² / 2, where z holds the principal
components of the weighted residuals of the log means. Each z is a polynomial in the parameters.
Every solve teaches all of them, without noise, so few solves are needed.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from pdedsa import lanes
from pdedsa._typing import Floats, Ints
from pdedsa.samplers.base import ObservedRows, Regression
from pdedsa.samplers.emulated.training import Axes, Solved

KERNEL = "pdedsa.samplers.emulated._single"
# Directions are ranked by how much z bends along them. So many have products with all the others,
# and so many have terms of the second degree, the third, and so on.
PAIRED, AMONG = 6, (7, 7, 5, 3)
PROBES = 128  # points at which the bends are measured
# Falls in log likelihood, for each parameter. Solves within the first set the reference means.
# Within the second they count fully in the polynomials, and beyond the last not at all.
NEAR, FAR, KNOWN, USELESS = 1.5, 3.0, 20.0, 50.0
NEGLECTED = 0.05  # the variance of the components that are left out
WALL, REACH = 0.07, 1.0  # how far each spring gives, in the posterior's sd
MARGIN_DEGREE = 6
NODES = np.cos(np.pi * (np.arange(32) + 0.5) / 32)
PENALTY, TINY = 1e-4, 1e-12  # absolute and relative, against monomials that are nearly alike
STEP = 1e-4  # of differences


class Monomials(NamedTuple):
    """Those of polynomials in many variables, of which only the first few have high powers.

    Monomial f is the earlier one `parents[f]` times the variable `factors[f]`. The first is 1, and
    the variables follow.
    """

    parents: Ints
    factors: Ints

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(size: int, paired: int, among: tuple[int, ...]) -> "Monomials":
        """The first `paired` variables have products with all the others.

        The first `among[k]`, which must not rise with k, have every term of degree k + 2.
        """
        products = itertools.combinations_with_replacement
        monomials = [(), *products(range(size), 1)]
        monomials += [x for x in products(range(size), 2) if x[0] < paired]
        for degree, count in enumerate(among, 2):
            monomials += products(range(min(count, size)), degree)
        places = {x: f for f, x in enumerate(dict.fromkeys(monomials))}
        steps = [(places[x[:-1]], x[-1]) if x else (0, 0) for x in places]
        return Monomials(*np.array(steps, dtype=np.intp).T.copy())

    def at(self, positions: Floats) -> Floats:
        """From (points, variables) to (monomials, points)."""
        features, columns = np.empty((len(self.parents), len(positions))), positions.T.copy()
        features[0] = 1
        for f in range(1, len(features)):
            np.multiply(features[self.parents[f]], columns[self.factors[f]], out=features[f])
        return features


class Emulator(NamedTuple):
    """A density of positions, in which unit masses suit Hamiltonian dynamics.

    `centre + root @ position` is a point whose coordinates run from -1 to 1 across what has been
    solved. On the `Axes` it is at `middle + half * point`.
    """

    middle: Floats
    half: Floats
    centre: Floats
    root: Floats
    basis: Monomials
    weights: Floats  # (components, basis): each term's z, one term after another
    ends: Ints  # of each term's components
    scales: Ints  # the coordinate of each term's log scale
    rates: Floats  # how fast the log of its precision rises with that
    margins: Floats  # a polynomial in each coordinate, highest power first: its prior, above all
    # For each coordinate: its prior's bounds, the stiffness of a spring beyond them, and that of a
    # weaker one beyond ±1. So the density is nowhere zero, and no polynomial is trusted far.
    fences: Floats

    @classmethod
    def fit(
        cls, target: Regression, axes: Axes, solved: Solved, typical: Floats, rough: bool = False
    ) -> "Emulator":
        """`typical` are points that spread about as the posterior does. `rough` is quadratic."""
        size, points = target.parameters.size, solved.points
        falls = (solved.logs.max() - solved.logs).clip(max=1e9) / size
        known = points[falls <= max(KNOWN, np.quantile(falls, 0.3))]
        middle, half = (known.max(axis=0) + known.min(axis=0)) / 2, np.ptp(known, axis=0) / 2
        around = (typical - middle) / half
        centre, sd = around.mean(axis=0), around.std(axis=0)

        margins = axes.scores_at(middle + half * NODES[:, None])[1]
        scales = [target.parameters.places[term.scale].start for term in target.terms]
        near, parts = 1 / (1 + (falls / NEAR) ** 6), []
        for term, means, k in zip(target.terms, solved.means, scales, strict=True):
            parts.append(_components(term, means, middle[k], half[k] * NODES, near / near.sum()))
            margins[:, k] += parts[-1].level
        root, basis, weights = _polynomials(
            (points - middle) / half - centre,
            np.hstack([part.z for part in parts]),
            (falls <= max(USELESS, np.quantile(falls, 0.3))) / (1 + (falls / FAR) ** 2),
            around - centre,
            AMONG[:1] if rough else AMONG,
        )
        bounds = (axes.bounds - middle) / half
        return cls(
            middle,
            half,
            centre,
            root,
            basis,
            weights,
            np.cumsum([part.z.shape[1] for part in parts], dtype=np.intp),
            np.array(scales, dtype=np.intp),
            np.array([part.rate for part in parts]) * half[scales],
            np.polyfit(NODES, margins - margins.max(axis=0), MARGIN_DEGREE).T,
            np.column_stack([*bounds.clip(-1e30, 1e30), (WALL * sd) ** -2, (REACH * sd) ** -2]),
        )

    def walk(
        self, starts: Floats, steps: Floats, counts: Ints, rng: np.random.Generator
    ) -> tuple[Floats, Floats, float]:
        """Hamiltonian trajectories of `counts` leapfrog `steps`, from (chains, parameters).

        Returns the points (chains, trajectories, parameters), their log densities, and the share
        that was accepted.
        """
        positions = rng.standard_normal((len(steps) + 1, *starts.T.shape))
        offsets = (starts - self.middle) / self.half - self.centre
        positions[0] = np.linalg.solve(self.root, offsets.T)
        logs = np.empty((len(steps), len(starts)))
        chances = -rng.standard_exponential(logs.shape)
        lanes.load(KERNEL).run(self, positions, logs, chances, steps, counts)
        points = self.centre + positions[1:].transpose(2, 0, 1) @ self.root.T
        accepted = float(np.mean(np.diff(positions[:, 0], axis=0) != 0))
        return self.middle + self.half * points, logs.T, accepted


class _Components(NamedTuple):
    """A term's log likelihood is nearly level - exp(rate × offset) |z|² / 2."""

    z: Floats  # (solves, components)
    rate: float
    level: Floats  # at each offset of its log scale


def _components(
    term: ObservedRows, means: Floats, s: float, offsets: Floats, weights: Floats
) -> _Components:
    """About the weighted mean of the log means, and the log scale s."""
    logs = np.log(means + TINY)
    reference = np.exp(weights @ logs)
    (bend, pull), (later, _) = term.slopes(reference, s), term.slopes(reference, s + 0.01)
    bend, later = bend + TINY, later + TINY
    changes = (logs - weights @ logs) * np.sqrt(bend)
    scatter = (changes.T * weights) @ changes
    variances, directions = np.linalg.eigh(scatter)
    kept = directions[:, variances.cumsum() >= min(NEGLECTED, variances[-1])]
    rate = np.average(np.log(later / bend) / 0.01, weights=np.diag(scatter) + TINY)
    own = -(pull / np.sqrt(bend)) @ kept
    level = term.log_probability(reference, s + offsets[:, None]).sum(axis=1)
    level += 0.5 * np.exp(rate * offsets) * (own @ own)
    return _Components(changes @ kept + own, float(rate), level)


def _polynomials(
    offsets: Floats, z: Floats, weights: Floats, typical: Floats, among: tuple[int, ...]
) -> tuple[Floats, Monomials, Floats]:
    """An emulator's root, basis and weights. Each of three fits ranks directions for the next."""
    size = offsets.shape[1]
    root = np.linalg.cholesky(np.cov(typical.T) + TINY * np.eye(size))
    probes = typical[:: max(len(typical) // PROBES, 1)]
    basis = Monomials.of(size, size, ())
    for turn in range(3):
        whiten = np.linalg.inv(root).T
        fitted = _regress(basis.at(offsets @ whiten), z, weights)
        if turn < 2:
            amounts, directions = _curvatures(basis, fitted, probes @ whiten)
            root, basis = root @ directions, Monomials.of(size, PAIRED, among)
    # A bent direction is stiff in places, so it moves more slowly than its width alone would ask.
    units = (1 + amounts) ** -0.25
    return root * units, basis, (fitted * basis.at(units[None])).T


def _regress(features: Floats, outputs: Floats, weights: Floats) -> Floats:
    """Weighted least squares of (points, outputs). Returns (features, outputs)."""
    roots = np.sqrt(weights)
    weighted = features * roots
    gram = weighted @ weighted.T
    gram += np.diag(PENALTY + TINY * np.diag(gram))
    return np.asarray(np.linalg.solve(gram, weighted @ (roots[:, None] * outputs)), dtype=float)


def _curvatures(basis: Monomials, fitted: Floats, positions: Floats) -> tuple[Floats, Floats]:
    """The principal variances of the gradients over these positions, and their directions.

    The largest comes first, and directions are columns.
    """
    n, size = positions.shape
    moved = positions + STEP * np.eye(size + 1, size, -1)[:, None]
    values = (basis.at(moved.reshape(-1, size)).T @ fitted).reshape(size + 1, n, -1)
    slopes = (values[1:] - values[0]) / STEP
    changes = (slopes - slopes.mean(axis=1, keepdims=True)).reshape(size, -1)
    variances, directions = np.linalg.eigh(changes @ changes.T / n)
    return variances[::-1].clip(min=0), directions[:, ::-1]
