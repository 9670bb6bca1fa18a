"""Gaussian effects whose variances are learned from the data, and their linear algebra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdedsa._typing import Floats, Ints

PRIOR_WEIGHT = 3.0  # a variance's prior counts as this many observed effects
JITTER = 1e-6


@dataclass
class Kernel:
    """A covariance, `sd`² × `shape`. Unless `usual` is None, `sd` is learned, starting from it."""

    shape: Floats
    sd: float
    usual: float | None = None


@dataclass
class GaussianEffect:
    """Coefficients with a prior that is a sum of kernels.

    A cell gains the sum over j of `weights[j, cell]` × coefficient `places[j, cell]`. With
    `tails`, the first kernel is diagonal, and is learned as Student's t with so many degrees of
    freedom.
    """

    places: Ints
    weights: Floats
    kernels: Sequence[Kernel]
    size: int = 0  # the first so many coefficients are fitted, and the rest follow; by default, all
    tails: float | None = None

    def __post_init__(self) -> None:
        self.size = self.size or len(self)

    def __len__(self) -> int:
        return len(self.kernels[0].shape)

    @cached_property
    def covariance(self) -> Floats:
        jitter = JITTER * np.eye(len(self))
        return sum((kernel.sd**2 * kernel.shape for kernel in self.kernels), jitter)

    @cached_property
    def precision(self) -> Floats:
        return inverse(cholesky(self.covariance[: self.size, : self.size]))

    def extended(self, fitted: Floats, rng: np.random.Generator | None = None) -> Floats:
        """The fitted coefficients, followed by the others' means given them, or else by draws."""
        across = self.covariance[self.size :, : self.size]
        if not len(across):
            return fitted
        pull = across @ self.precision
        others = pull @ fitted
        if rng is not None:
            left = self.covariance[self.size :, self.size :] - pull @ across.T
            others += cholesky(left) @ rng.standard_normal(others.shape)
        return np.concatenate([fitted, others])

    def learn(self, mode: Floats, covariance: Floats) -> None:
        """MacKay's update: each variance becomes its sum of squares over its degrees of freedom."""
        precision = self.precision
        del self.precision, self.covariance
        pull = precision @ mode
        informed = precision - precision @ covariance @ precision
        own = self.kernels[0]
        variances = own.sd**2 * own.shape.diagonal()[: self.size]
        own_squares = variances + variances**2 * (pull**2 - informed.diagonal())
        for kernel in self.kernels:
            if kernel.usual is not None:
                shape = kernel.shape[: self.size, : self.size]
                squares = kernel.sd**4 * (pull @ shape @ pull)
                freedom = max(kernel.sd**2 * np.vdot(informed, shape), 0)
                total = squares + PRIOR_WEIGHT * kernel.usual**2
                kernel.sd = float(np.sqrt(total / (freedom + PRIOR_WEIGHT)))
        if (tails := self.tails) is not None:
            scales = (tails + np.maximum(own_squares, 0) / own.sd**2) / (tails + 1)
            np.fill_diagonal(own.shape, np.pad(scales, (0, len(self) - self.size), "mean"))


def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a symmetric positive-definite matrix."""
    from scipy.linalg import cholesky

    return cholesky(matrix.T, lower=True, check_finite=False)


def inverse(factor: Floats) -> Floats:
    """The inverse of the matrix with this lower factor."""
    from scipy.linalg.lapack import dpotri

    lower = dpotri(factor, lower=1)[0]
    full = lower + lower.T
    np.fill_diagonal(full, lower.diagonal())
    return full


def decay(points: Floats | Ints, scale: float) -> Floats:
    """The correlation of a process that forgets itself over `scale`."""
    return np.exp(-np.abs(points[:, None] - points) / scale)


def summed(covariance: Floats) -> Floats:
    """The covariance of the sums of a process from each time to the last."""
    return covariance[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]


def same(labels: Ints) -> Floats:
    return (labels[:, None] == labels).astype(float)


def hats(points: Floats | Ints, knots: Floats | Ints) -> tuple[Ints, Floats]:
    """Linear interpolation: each point's two knots and their weights, shape (2, points)."""
    position = np.interp(points, knots, np.arange(len(knots)))
    left = np.minimum(position.astype(int), len(knots) - 2)
    return np.array([left, left + 1]), np.array([left + 1 - position, position - left])
