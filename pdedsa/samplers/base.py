"""What every sampler offers, what it may ask of its target, and the resampling that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.model import Model
from pdedsa.model.parameters import Block, Parameters, Values
from pdedsa.observation.noise import Noise


@dataclass(frozen=True, eq=False)
class Sample:
    """`values` are the draws of each block, one whole chain after another.

    Only ABC's draws may have `weights`: a sampler of a likelihood resamples its own. ABC's come
    nearest first, and with the `curves` that would be too costly to solve again.
    """

    values: Values
    chains: int = 1
    solves: int = 0
    weights: Floats | None = None
    distances: Floats | None = None
    curves: Values = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()


class Sampler(Protocol):
    """A dataclass whose fields are its options. It `needs` a "gradient" (a `Smooth` target), a
    "likelihood" (a `Target`) or a "distance" (a `Scorer`).
    """

    method: ClassVar[str]
    needs: ClassVar[str]

    def sample(self, target: Any, seed: int) -> Sample: ...


class Target(Protocol):
    parameters: Parameters

    def log_weight(self, values: Values) -> Floats:
        """The log density less that of the blocks' priors, for each draw. It may be -inf."""


class ModelLikelihood:
    """A `Target` that can also be evaluated outside the priors of its model."""

    def __init__(self, model: Model, *others: Block) -> None:
        """The `others` are parameters beside the model's, which are positive."""
        self.model, self.solves = model, 0
        self.parameters = Parameters([*map(Block, model.priors, model.priors.values()), *others])

    def log_likelihood(self, values: Mapping[str, Floats]) -> Floats:
        raise NotImplementedError

    def log_weight(self, values: Mapping[str, Floats]) -> Floats:
        """-inf, without a solve, outside the model's priors and its constraints."""
        logs = self.model.log_prior({name: values[name] for name in self.model.priors})
        if (allowed := np.isfinite(logs)).any():
            logs[allowed] = self.log_likelihood({name: x[allowed] for name, x in values.items()})
        return logs


class ObservedRows(NamedTuple):
    """Rows that were observed with one noise, whose log scale s is the block `scale`."""

    noise: Noise
    observed: Floats
    scale: str

    def log_probability(self, means: Floats, s: Any) -> Floats:
        return self.noise.log_probability(self.observed, means, s)

    def slopes(self, means: Floats, s: float) -> tuple[Floats, Floats]:
        return self.noise.slopes(self.observed, means, s)


@runtime_checkable
class Regression(Target, Protocol):
    """A target whose data scatter about means that it can give."""

    @property
    def terms(self) -> list[ObservedRows]: ...
    def expect(self, points: Floats, feedback: bool) -> tuple[list[Floats], Floats]:
        """The means of each term's rows, and the drift."""

    def log_weight_and_means(self, values: Values) -> tuple[Floats, list[Floats]]:
        """From one solve of each draw. The means are those of each term's rows."""

    def log_factor(self, values: Values) -> Floats | float:
        """The part of `log_weight` that is no likelihood."""


class Smooth(Regression, Protocol):
    """A compiled density."""

    mode: Any  # a `Laplace` and the `ChangeOfVariables` that it found, if it has searched
    starts_near: bool  # whether `start` is near the mode already

    @property
    def steered(self) -> Ints:
        """The coordinates that feedback takes a drift from."""

    @property
    def curved(self) -> Ints:
        """Those in which the log means are far from linear."""

    @property
    def work(self) -> int:
        """Of one gradient, in days."""

    def start(self) -> Floats: ...
    def chains(self, variables: Any, shifted: Any = None) -> Any:
        """`shifted` is a function of buffers, which the point of the `variables` goes through."""

    def monitored(self, points: Floats) -> Values:
        """What convergence is judged on."""


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Rows in order, each as often as its weight asks, to within one."""
    total = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) / count * total[-1]
    return np.minimum(np.searchsorted(total, marks, side="right"), np.flatnonzero(weights)[-1])
