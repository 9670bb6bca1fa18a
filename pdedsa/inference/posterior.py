"""The posterior of a process, given its signals."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.lanes.graph import Buffer, stages
from pdedsa.model.parameters import Parameters, Values
from pdedsa.model.weight_table import ScorePrior
from pdedsa.observation import Signal
from pdedsa.parallel import generator
from pdedsa.process import Course, Process
from pdedsa.samplers.base import ObservedRows, Sample, Sampler

UNWATCHED = "chance["  # these move with the knots, which are watched
PRIOR_STREAM = 3  # of the seed


class CompiledDensity(NamedTuple):
    """The compiled log density, with the buffers that are read from it."""

    graph: Any
    course: Course
    means: list[Buffer]  # of each signal's used rows
    drift: Buffer
    constant: float  # that its log likelihood lacks
    given: dict[str, Buffer]  # the signals' `inputs`


class Posterior:
    """A `Target` for any sampler, and a `Smooth` one if its process has a gradient."""

    is_costly = False  # whether a sampler should spend few evaluations of it

    def __init__(
        self, process: Process, signals: Sequence[Signal], near: Values | None = None
    ) -> None:
        """`near` are coordinates near the mode, if some are known."""
        self.mode: Any = None  # see `Smooth`
        self.near, self.starts_near = near, near is not None
        self.process, self.signals, self.calendar = process, tuple(signals), process.calendar
        blocks = [*process.blocks(), *(block for each in signals for block in each.blocks())]
        places = {name: k for k, name in enumerate(process.order)}
        self.parameters = Parameters(sorted(blocks, key=lambda x: places.get(x.name, len(places))))

    def plain(self) -> "Posterior":
        """In the coordinates that the priors are stated in."""
        return type(self)(self.process.plain(), self.signals)

    def sampled(self, sampler: Sampler, seed: int) -> Sample:
        return sampler.sample(self, seed)

    @cached_property
    def density(self) -> CompiledDensity:
        return self._density(feedback=False)

    @cached_property
    def steered_density(self) -> CompiledDensity:
        return self._density(feedback=True)

    def _density(self, feedback: bool, shifted: Any = None) -> CompiledDensity:
        graph = stages().Graph(self.parameters.size)
        point = shifted(graph.point) if shifted else graph.point
        latent = {name: point[place] for name, place in self.parameters.places.items()}
        course = self.process.stages(latent, feedback)
        self.parameters.add_priors(latent)
        blank = self._inputs(np.ones((1, self.parameters.size)))
        given = {name: graph.input(x.shape[1]) for name, x in blank.items()}
        values, means, constant = course.values | given, [], 0.0
        for signal in self.signals:
            values |= signal.values(latent)
        for signal in self.signals:  # one may follow the events of a later one
            means.append(signal.means(values, course.infections, self.calendar))
            if signal.noise:
                scale = signal.own(latent)[signal.noise.scale]
                constant += signal.noise.stage(signal.observed[signal.used], means[-1], scale)
        drift = graph.point[:0] if course.drift is None else course.drift
        return CompiledDensity(graph, course, means, drift, constant, given)

    def _inputs(self, points: Floats) -> Values:
        values = self.parameters.unpack(points)
        return {k: x for signal in self.signals for k, x in signal.inputs(values).items()}

    def _run(self, density: CompiledDensity, points: Floats, outputs: list[Buffer]) -> list[Floats]:
        solved = self.process.solved(self.parameters.unpack(points))
        inputs = zip(density.course.infections, solved, strict=bool(solved))
        given = ((density.given[name], x) for name, x in self._inputs(points).items())
        return density.graph.run([(density.graph.point, points), *inputs, *given], outputs)

    def log_likelihood(self, points: Floats) -> Floats:
        logs = self._run(self.density, points, [self.density.graph.likelihood])[0][:, 0]
        return np.where(np.isfinite(logs), logs + self.density.constant, -np.inf)

    def log_prior(self, points: Floats) -> Floats:
        """In the coordinates of a plain process."""
        values = self.parameters.unpack(points)
        with np.errstate(all="ignore"):
            logs = self.parameters.log_prior(values) + self.process.log_factor(values)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def log_factor(self, values: Values) -> Floats | float:
        return self.process.log_factor(values)

    def log_weight(self, values: Values) -> Floats:
        points = self.parameters.pack(values)
        logs = np.zeros(len(points)) + self.process.log_factor(values)
        if (allowed := logs > -np.inf).any():
            logs[allowed] += self.log_likelihood(points[allowed])
        return logs

    def log_weight_and_means(self, values: Values) -> tuple[Floats, list[Floats]]:
        points, density = self.parameters.pack(values), self.density
        logs, *means = self._run(density, points, [density.graph.likelihood, *density.means])
        logs = logs[:, 0] + density.constant + self.process.log_factor(values)
        return np.where(np.isfinite(logs), logs, -np.inf), means

    def state(self, values: Values) -> Values:
        """All that a run of these draws needs."""
        state = self.process.state(values)
        for signal in self.signals:
            state |= signal.state(values)
        return state

    def named(self, state: Values) -> Values:
        """The parameters that a reader is shown."""
        named = self.process.named(state)
        for signal in self.signals:
            named |= signal.named(state)
        return named

    def prior_draws(self, draws: int, seed: int) -> Values:
        """A state drawn from the prior."""
        rng = generator(seed, PRIOR_STREAM)
        return self.process.prior_draws(draws, seed) | from_priors(self.signals, draws, rng)

    @cached_property
    def terms(self) -> list[ObservedRows]:
        return [
            ObservedRows(x.noise, x.observed[x.used], x.prefix + x.noise.scale)
            for x in self.signals
            if x.noise
        ]

    @cached_property
    def steered(self) -> Ints:
        parts = (self.parameters.indices(name)[part] for name, part in self.density.course.steered)
        return np.concatenate([self.parameters.indices(), *parts])

    @cached_property
    def curved(self) -> Ints:
        blocks = (block for signal in self.signals for block in signal.blocks())
        return self.parameters.indices(*(x.name for x in blocks if isinstance(x.prior, ScorePrior)))

    @property
    def work(self) -> int:
        return self.calendar.days - self.calendar.first

    def start(self) -> Floats:
        means = self.parameters.unpack(self.parameters.gaussian()[0][None])
        return self.parameters.pack(means | (self.near or self.process.start()))[0]

    def expect(self, points: Floats, feedback: bool) -> tuple[list[Floats], Floats]:
        density = self.steered_density if feedback else self.density
        *means, drift = self._run(density, points, [*density.means, density.drift])
        return means, drift

    def chains(self, transport: Any, shifted: Any = None) -> Any:
        density = self._density(True, shifted) if shifted else self.steered_density
        return stages().Chains(density.graph, transport, self.steered, density.drift)

    def monitored(self, points: Floats) -> Values:
        plain = self.parameters.pack(self.process.plain_coordinates(self.parameters.unpack(points)))
        pairs = zip(self.parameters.names, plain.T, strict=True)
        return {name: x for name, x in pairs if not name.startswith(UNWATCHED)}


def from_priors(signals: Iterable[Signal], draws: int, rng: np.random.Generator) -> Values:
    """The signals' part of a state."""
    state: Values = {}
    for signal in signals:
        own = Parameters(signal.blocks())
        state |= signal.state(own.from_scores(rng.standard_normal((draws, own.size))))
    return state
