"""Synthetic epidemics, for what real series lack: long intervals, few cases, leading signals."""

import numpy as np
import pandas as pd

from training.series import Source

LAGS = 50


def epidemics(rng, count, length, share, places=8):
    """Daily panels from a renewal process whose transmission wanders, jumps and runs out."""
    shape = count, places

    def each(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))

    interval, days = each(2.5, 20), np.arange(LAGS, 0, -1)
    weights = days**4 * np.exp(-5 * days / interval)
    weights /= weights.sum(axis=1, keepdims=True)
    people = each(1e3, 1e8) * rng.lognormal(0, 1, shape)
    imports, waning = each(0.003, 3) * rng.lognormal(0, 1, shape), 1 / each(100, 3000)
    step, apart = each(0.004, 0.03) * np.sqrt(interval / 5), rng.uniform(0.2, 0.95, (count, 1))
    base = rng.normal(0.15, 0.25, (count, 1)) * np.sqrt(interval / 5)
    base += (rng.random((count, 1)) < 0.3) * rng.uniform(0.2, 0.9, (count, 1))  # a new disease
    is_steady = rng.random((count, 1)) < 0.1  # cases that come from elsewhere, and hardly spread
    base, imports = base - 3 * is_steady, imports * np.where(is_steady, each(10, 1000), 1)
    response, log_r = each(0.002, 0.05), base + apart * rng.normal(0, 0.2, shape)
    infections, immune = np.zeros((*shape, length + LAGS)), np.zeros(shape)
    infections[..., :LAGS] = rng.poisson(imports[..., None] * each(1, 300)[..., None])
    alarm, jump = each(1e-5, 3e-2), np.zeros(shape)
    for day in range(length):
        shocks = apart * rng.standard_normal(shape)
        shocks += np.sqrt(1 - apart**2) * rng.standard_normal((count, 1))
        # A new variant or a measure takes some days to have its whole effect.
        jump += (rng.random((count, 1)) < 0.005) * rng.normal(0.15, 0.45, (count, 1))
        jump += (rng.random(shape) < 0.002 * apart) * rng.normal(0.2, 0.6, shape)
        force = np.einsum("cpk,ck->cp", infections[..., day : day + LAGS], weights)
        log_r += step * shocks + 0.02 * (base - log_r) + jump / 8
        log_r -= response * np.tanh(force / (alarm * people + 3))
        jump *= 7 / 8
        events = (rng.random(shape) < 0.001) * rng.lognormal(
            4, 1, shape
        )  # that infect many at once
        mean = (np.exp(log_r) * force + imports + events * ~is_steady) * np.maximum(
            1 - immune / people, 0
        )
        new = infections[..., day + LAGS] = rng.poisson(rng.gamma(mean / 2 + 1e-9, 2))
        immune += new - waning * immune
    for found in infections[..., LAGS:]:
        dates = pd.date_range("2001-01-01", periods=length) + pd.Timedelta(days=rng.integers(365))
        delay = rng.uniform(2, 24)
        sooner = [_reported(rng, found, rng.uniform(1, delay + 3)) for _ in range(2)]
        own, *others = (pd.DataFrame(x.T, dates) for x in (_reported(rng, found, delay), *sooner))
        yield Source("synthetic", share / count, own, True, tuple(others))


def _reported(rng, infections, delay):
    """With a delay, a share that drifts, and noise by the day and by the week."""
    lags = np.arange(LAGS)
    weights = np.exp(-0.5 * ((lags - delay) / (1 + delay / 5)) ** 2)
    means = np.array([np.convolve(x, weights / weights.sum())[: len(x)] for x in infections])
    logs = rng.normal(0, 0.02 * rng.random() ** 2, means.shape).cumsum(axis=1)
    logs += rng.normal(0, 0.3 * rng.random() ** 2, means.shape)
    logs += np.repeat(
        rng.normal(0, 0.15 * rng.random() ** 2, (len(means), means.shape[1] // 7)), 7, axis=1
    )
    return rng.poisson(means * np.exp(logs) * 10 ** rng.uniform(-1.5, 0)).astype(float)
