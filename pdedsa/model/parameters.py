"""The unknowns of a fit, as named blocks of a sampler's coordinates."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.lanes.graph import Buffer, stages
from pdedsa.model.priors import Normal

Values = dict[str, Floats]  # by name, each of shape (n,) or (n, size)
STANDARD = Normal(0, 1)


class BlockPrior(Protocol):
    def ppf(self, q: Any) -> Floats: ...
    def logpdf(self, x: Any) -> Floats: ...


class ParameterLink(Protocol):
    """Between a block's coordinates and the parameters that a user sees, both (n, size)."""

    def shown(self, coordinates: Floats) -> Floats: ...
    def coordinates(self, shown: Floats) -> Floats: ...
    def log_slope(self, shown: Floats) -> Floats:
        """log |∂ coordinate / ∂ shown|, for each entry."""


class LogLink:
    """A parameter whose logarithm is the coordinate."""

    def shown(self, coordinates: Floats) -> Floats:
        return np.exp(coordinates)

    def coordinates(self, shown: Floats) -> Floats:
        return np.log(np.where(shown > 0, shown, np.nan))

    def log_slope(self, shown: Floats) -> Floats:
        return -self.coordinates(shown)


@dataclass(frozen=True)
class Block:
    """One coordinate, or `size` of them.

    Attributes:
        prior: of each coordinate, or of a walk's first. A gradient takes a `Normal` from here; any
            other must be added by the stage that reads the block, and be near a standard normal.
        role: a "scale" is the log sd of a walk's steps or of some noise. Samplers follow it.
        step: of a walk, the name of its scale. Several walks may share one.
        persistence: of a walk, the correlation of each step with the last.
        labels, link: the names and the units in which `Likelihood` shows it.
    """

    name: str
    prior: BlockPrior = STANDARD
    size: int | None = None
    role: Literal["plain", "walk", "scale"] = "plain"
    step: str | None = None
    persistence: float = 0.0
    labels: tuple[str, ...] = ()
    link: ParameterLink | None = None

    @property
    def width(self) -> int:
        return 1 if self.size is None else self.size

    @property
    def names(self) -> tuple[str, ...]:
        if self.labels or self.size is None:
            return self.labels or (self.name,)
        return tuple(f"{self.name}[{k}]" for k in range(self.size))

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and sd of the prior's Gaussian picture."""
        return (self.prior.mean, self.prior.sd) if isinstance(self.prior, Normal) else (0.0, 1.0)

    def steps(self) -> Floats:
        """From independent steps of sd 1 to a walk that starts at 0, shape (size, size − 1)."""
        lag = np.subtract.outer(np.arange(self.width - 1), np.arange(self.width - 1))
        steps = np.where(lag >= 0, self.persistence ** np.abs(lag), 0.0)
        steps[:, 1:] *= math.sqrt(1 - self.persistence**2)
        return np.vstack([np.zeros(self.width - 1), steps.cumsum(axis=0)])


def log_of(prior: Any) -> Normal:
    """The prior of a parameter's logarithm, given its own `LogNormal`."""
    return Normal(math.log(prior.scale), float(prior.shape))


class Parameters:
    """Blocks, one after another in a point. Those of no size are left out."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        listed = [block for block in blocks if block.width]
        self.blocks = {block.name: block for block in listed}
        if len(self.blocks) < len(listed):
            raise ValueError("two blocks of parameters have the same name")
        ends = np.cumsum([0, *(block.width for block in listed)]).tolist()
        self.places = {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.blocks)}
        self.size: int = ends[-1]

    @property
    def names(self) -> tuple[str, ...]:
        """Of each coordinate."""
        return tuple(name for block in self.blocks.values() for name in block.names)

    def indices(self, *names: str) -> Ints:
        everything = np.arange(self.size)
        return np.concatenate([everything[:0], *(everything[self.places[x]] for x in names)])

    def unpack(self, points: Floats) -> Values:
        return {
            name: points[:, place.start if self.blocks[name].size is None else place]
            for name, place in self.places.items()
        }

    def pack(self, values: Mapping[str, Floats]) -> Floats:
        return np.column_stack([values[name] for name in self.blocks])

    def from_scores(self, scores: Floats) -> Values:
        """The coordinates that independent standard normal scores, (n, size), stand for."""
        given, values = self.unpack(scores), {}
        for name, block in self.blocks.items():
            z = given[name][:, :1] if block.step else given[name]
            if isinstance(block.prior, Normal):
                values[name] = block.prior.mean + block.prior.sd * z
            else:
                from scipy.special import ndtr

                values[name] = np.asarray(block.prior.ppf(ndtr(z)), dtype=float)
        for name, block in self.blocks.items():
            if block.step:
                walk = given[name][:, 1:] @ block.steps().T
                values[name] = values[name] + np.exp(values[block.step])[:, None] * walk
        return values

    def log_prior(self, values: Mapping[str, Floats]) -> Floats:
        total: Any = 0.0
        for name, block in self.blocks.items():
            x = np.reshape(values[name], (-1, block.width))
            total = total + block.prior.logpdf(x[:, :1] if block.step else x).sum(axis=1)
            if block.step:
                total = total + _log_walk(np.diff(x), values[block.step], block.persistence)
        return total

    def add_priors(self, latent: Mapping[str, Buffer]) -> None:
        """`log_prior` as stages, less its constant."""
        for name, block in self.blocks.items():
            if block.step:
                stages().RandomWalk(latent[name], latent[block.step], block.persistence)
            if isinstance(block.prior, Normal):
                x = latent[name][:1] if block.step else latent[name]
                stages().NormalPrior(x, block.prior.mean, block.prior.sd)

    def gaussian(self) -> tuple[Floats, Floats, list[str | None]]:
        """The prior as `offset + spread @ θ`, and the scale whose exponential is each θ's sd."""
        offset, spread = np.zeros(self.size), np.zeros((self.size, self.size))
        scales: list[str | None] = []
        for name, block in self.blocks.items():
            place, (mean, sd) = self.places[name], block.moments
            offset[place] = mean
            if block.step:
                spread[place, place] = np.column_stack([np.full(block.width, sd), block.steps()])
            else:
                spread[place, place] = sd * np.eye(block.width)
            scales += [None] + [block.step] * (block.width - 1)
        return offset, spread, scales


def _log_walk(steps: Floats, log_sd: Floats, persistence: float) -> Floats:
    narrowing = np.append(1.0, np.full(steps.shape[1], math.sqrt(1 - persistence**2)))[:-1]
    surprises = steps - persistence * np.pad(steps, ((0, 0), (1, 0)))[:, :-1]
    scores = surprises / narrowing * np.exp(-log_sd)[:, None]
    return (STANDARD.logpdf(scores) - np.log(narrowing) - log_sd[:, None]).sum(axis=1)
