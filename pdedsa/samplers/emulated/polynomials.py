"""Polynomials in many variables, of which only the first few have high powers."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints

PENALTY, TINY = 1e-4, 1e-12  # absolute and relative, against monomials that are nearly alike
STEP = 1e-4  # of differences


class Monomials(NamedTuple):
    """Monomial f is the earlier one `parents[f]` times the variable `factors[f]`.

    The first is 1, and the variables follow.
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


def regress(features: Floats, outputs: Floats, weights: Floats) -> Floats:
    """Weighted least squares of (points, outputs). Returns (features, outputs)."""
    roots = np.sqrt(weights)
    weighted = features * roots
    gram = weighted @ weighted.T
    gram += np.diag(PENALTY + TINY * np.diag(gram))
    return np.asarray(np.linalg.solve(gram, weighted @ (roots[:, None] * outputs)), dtype=float)


def curvatures(basis: Monomials, fitted: Floats, positions: Floats) -> tuple[Floats, Floats]:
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
