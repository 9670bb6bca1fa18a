"""The trained network: from a place's description to quantiles of its coming weeks' log change."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats

WEIGHTS = Path(__file__).with_name("weights.npz")
HORIZONS = np.array([1, 2, 3, 4, 5, 7, 9, 12, 15, 19, 25, 36])  # weeks
SCORES = np.array([-2.2, -1.4, -0.65, 0, 0.65, 1.4, 2.2])  # a normal's, at the quantiles' levels
MIDDLE = len(SCORES) // 2
WIDEST = 2.0  # the largest gap between two neighbouring quantiles
# Sums the gaps outward from the median, whose own entry is the median itself.
OUTWARD = np.array(
    [[np.sign(x) * (0 < x / y <= 1) if x * y else x == 0 for y in SCORES] for x in SCORES],
    np.float32,
)


class Network(NamedTuple):
    """Several small networks, whose quantiles are averaged. Their arrays' first axis lists them.

    Each has two layers of rectified units, and a straight line from its inputs to its outputs.
    """

    centre: Floats  # of each input in training,
    spread: Floats  # its sd,
    limits: Floats  # and the range to which it is cut once standardised, (2, inputs)
    first: Floats  # the last row of a layer is its bias
    second: Floats
    last: Floats
    straight: Floats
    correlation: Floats  # of its errors in each two weeks ahead, as normal scores
    until: np.ndarray  # the last date that it learned from

    def standardised(self, inputs: Floats) -> Floats:
        return np.clip((inputs - self.centre) / self.spread, *self.limits)

    def quantiles(self, inputs: Floats) -> Floats:
        """Shape (rows, HORIZONS, SCORES), from (rows, inputs)."""
        layers = self.first, self.second, self.last, self.straight
        x = self.standardised(inputs)
        return np.mean([forward(x, *member)[0] for member in zip(*layers, strict=True)], axis=0)


def forward(
    x: Floats, first: Floats, second: Floats, last: Floats, straight: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """One network's quantiles; then its two layers, and its gaps as shares of the WIDEST."""
    one = np.maximum(x @ first[:-1] + first[-1], 0)
    two = np.maximum(one @ second[:-1] + second[-1], 0)
    raw = (two @ last[:-1] + last[-1] + x @ straight).reshape(len(x), len(HORIZONS), len(SCORES))
    shares = (1 + np.tanh(raw)) / 2
    steps = WIDEST * shares
    steps[..., MIDDLE] = raw[..., MIDDLE]
    return (steps.reshape(-1, len(SCORES)) @ OUTWARD).reshape(raw.shape), one, two, shares


def by_week(quantiles: Floats, weeks: int) -> Floats:
    """From the HORIZONS to each of so many weeks. Those after the last are like it."""
    ahead = np.arange(1, weeks + 1)
    return np.array([np.interp(ahead, HORIZONS, x) for x in np.eye(len(HORIZONS))]).T @ quantiles


def trained() -> Network:
    return _read(WEIGHTS)


@functools.lru_cache(4)
def _read(path: Path) -> Network:
    with np.load(path) as file:
        arrays = {name: file[name] for name in Network._fields}
    return Network(**{k: x if k == "until" else x.astype(np.float32) for k, x in arrays.items()})
