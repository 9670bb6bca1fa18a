"""Fits the networks by Adam on the pinball loss, and measures how their errors go together."""

import numpy as np
from scipy import special

from pdedsa.forecasting.learning.network import (
    HORIZONS,
    MIDDLE,
    OUTWARD,
    SCORES,
    WIDEST,
    Network,
    by_week,
    forward,
)

MEMBERS, UNITS, STEPS, BATCH = 8, 64, 5000, 256
RATE, DECAY = 3e-3, 0.4
NOISE = 0.45  # sds, added to the setting, so that no season can be learned by heart
SMOOTH = 0.06  # the sd of a week's log about its trend, below which errors are the trend's
LEVELS = special.ndtr(SCORES).astype(np.float32)
# The first four weeks matter most, and the tails are weighted up so that they are learned too.
EMPHASIS = np.outer(np.where(HORIZONS <= 4, 1, 0.3) / np.sqrt(HORIZONS), 1 + SCORES**2 / 4)


def train(found, until, rng, members=MEMBERS, steps=STEPS):
    inputs = np.hstack([found.course, found.setting])
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + 0.03
    limits = (np.quantile(inputs[::5], [0.0002, 0.9998], axis=0) - centre) / spread
    blank = Network(centre, spread, limits.astype(np.float32), *[None] * 5, np.datetime64(until))
    x, y = blank.standardised(inputs), found.changes[:, HORIZONS - 1]
    weights = (found.weights / found.weights.mean())[:, None] * ~np.isnan(y)
    y, weights = np.nan_to_num(y).astype(np.float32), weights.astype(np.float32)
    layers = zip(
        *(_member(x, y, weights, found.course.shape[1], steps, rng) for _ in range(members)),
        strict=True,
    )
    network = blank._replace(**dict(zip(Network._fields[3:7], map(np.array, layers), strict=True)))
    smooth = found.noise < SMOOTH
    return network._replace(
        correlation=_correlation(network, inputs[smooth], found.changes[smooth])
    )


def gradients(x, y, weights, layers):
    """Of the weighted pinball loss, summed over the rows."""
    _, second, last, _ = layers
    quantiles, one, two, shares = forward(x, *layers)
    slopes = ((quantiles > y[..., None]) - LEVELS) * weights[..., None]
    slopes *= EMPHASIS.astype(np.float32)
    steps = (slopes.reshape(-1, len(SCORES)) @ OUTWARD.T).reshape(slopes.shape)
    raw = steps * (2 * WIDEST) * shares * (1 - shares)
    raw[..., MIDDLE] = steps[..., MIDDLE]
    raw = raw.reshape(len(x), -1)
    at_two = (raw @ last[:-1].T) * (two > 0)
    at_one = (at_two @ second[:-1].T) * (one > 0)
    pairs = (x, at_one), (one, at_two), (two, raw)
    return *(np.vstack([a.T @ b, b.sum(axis=0)]) for a, b in pairs), x.T @ raw


def _member(x, y, weights, course, steps, rng):
    """The first `course` inputs get no noise."""
    inputs, outputs = x.shape[1], len(HORIZONS) * len(SCORES)
    shapes = (inputs + 1, UNITS), (UNITS + 1, UNITS), (UNITS + 1, outputs), (inputs, outputs)
    layers = [
        rng.normal(0, size / np.sqrt(shape[0]), shape).astype(np.float32)
        for shape, size in zip(shapes, (0.7, 1, 0.1, 0), strict=True)
    ]
    layers[2][-1] = np.outer(-1.2 + 0.25 * np.log(HORIZONS), SCORES != 0).ravel()
    means, squares = ([np.zeros_like(w) for w in layers] for _ in range(2))
    noise = (NOISE * rng.standard_normal((8192 + BATCH, inputs))).astype(np.float32)
    noise[:, :course] = 0
    for step in range(steps):
        rows = rng.integers(len(x), size=BATCH)
        rate = np.float32(RATE * min((step + 1) / 200, 1 - step / steps))
        found = gradients(
            x[rows] + noise[rng.integers(8192) :][:BATCH], y[rows], weights[rows], layers
        )
        for w, slope, mean, square in zip(layers, found, means, squares, strict=True):
            mean += 0.1 * (slope - mean)
            square += max(0.01, 1 / (step + 1)) * (slope**2 - square)
            w[:-1] *= 1 - rate * DECAY
            w -= rate * mean / (np.sqrt(square) + 1e-4)
    return layers


def _correlation(network, inputs, changes):
    """Of the errors' normal scores between the weeks ahead."""
    whole = ~np.isnan(changes).any(axis=1)
    quantiles = by_week(network.quantiles(inputs[whole]), HORIZONS[-1])
    parts = (changes[whole, :, None] - quantiles[..., :-1]) / (np.diff(quantiles) + 1e-6)
    return np.corrcoef((parts.clip(0, 1) @ np.diff(SCORES)).T)
