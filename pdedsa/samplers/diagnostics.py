"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.quantiles import quantiles
from pdedsa.notes import Note

GOOD_R_HAT = 1.01
GOOD_ESS = 400
WORST_R_HAT = 1000.0  # stands for that of chains that never moved


class Convergence(NamedTuple):
    """The worst of each diagnostic over all parameters, and the name with the worst R-hat."""

    r_hat: float
    ess_bulk: float
    ess_tail: float
    worst: str

    @property
    def good(self) -> bool:
        return self.r_hat <= GOOD_R_HAT and min(self.ess_bulk, self.ess_tail) >= GOOD_ESS

    def summary(self) -> dict[str, Any]:
        return {**self._asdict(), "converged": self.good}

    def warnings(self, advice: str) -> tuple[str, ...]:
        if self.good:
            return ()
        text = (
            f"The sampler did not converge within its budget: R-hat is {self.r_hat:.3f} for "
            f"{self.worst} (good is {GOOD_R_HAT} or less), and the smallest effective sample size "
            f"is {min(self.ess_bulk, self.ess_tail):.0f} (good is {GOOD_ESS} or more). The "
            f"intervals may be wrong. {advice}"
        )
        return (Note(text, "grave"),)


def assess(draws: Mapping[str, Floats], chains: int) -> Convergence:
    """For draws that hold one whole chain after another."""
    values = np.array(list(draws.values())).reshape(len(draws), chains, -1)
    r_hat, bulk, tail = diagnose(values)
    worst = int(np.argmax(r_hat))
    return Convergence(float(r_hat[worst]), float(bulk.min()), float(tail.min()), [*draws][worst])


def diagnose(values: Floats) -> tuple[Floats, Floats, Floats]:
    """R-hat, and the bulk and tail sample sizes, of each of (parameters, chains, draws)."""
    half = values.shape[2] // 2
    halves = np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)
    pooled = values.reshape(len(values), -1).T
    low, middle, high = quantiles(pooled, [0.05, 0.5, 0.95])[:, :, None, None]
    scores = _normal_scores(halves)
    r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - middle))))
    tail = np.minimum(_sample_size(halves <= low), _sample_size(halves <= high))
    return r_hat, _sample_size(scores), tail


def _normal_scores(values: Floats) -> Floats:
    """The normal quantile of each draw's rank among all chains. Ties share their mean rank."""
    from scipy.special import ndtri

    flat = values.reshape(len(values), -1)
    n, order = flat.shape[1], np.argsort(flat, axis=1)
    begins = np.ones(flat.shape, bool)
    begins[:, 1:] = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) != 0
    firsts = np.flatnonzero(begins)
    lengths = np.diff(firsts, append=begins.size)
    doubled_ranks = np.repeat(2 * (firsts % n) + lengths - 1, lengths).reshape(flat.shape)
    quantiles = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, quantiles[doubled_ranks], axis=1)
    return scores.reshape(values.shape)


def _r_hat(values: Floats) -> Floats:
    n = values.shape[2]
    within, between = values.var(axis=2, ddof=1).mean(axis=1), values.mean(axis=2).var(1, ddof=1)
    moved = within > 1e-12
    return np.where(moved, np.sqrt((n - 1) / n + between / np.maximum(within, 1e-12)), WORST_R_HAT)


def _sample_size(values: Any) -> Floats:
    """By Geyer's initial monotone sequence of autocorrelations, pooled over the chains."""
    _, chains, n = values.shape
    means = values.mean(axis=2)
    spectrum = np.fft.rfft(values - means[:, :, None], 1 << (2 * n - 1).bit_length())
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = np.fft.irfft(power)[:, :n] / n
    within = covariance[:, :1] * n / (n - 1)
    total = covariance[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlation = 1 - (within - covariance) / np.maximum(total, 1e-300)
    correlation[:, 0] = 1
    count = (n - 1) // 2
    even = correlation[:, : 2 * count : 2]
    pairs = even + correlation[:, 1 : 2 * count : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    positive[:, -1] = False
    following = np.maximum(even[np.arange(len(even)), positive.sum(axis=1)], 0)
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1) - 1 + following
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
