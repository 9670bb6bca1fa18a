"""A posterior in the named parameters that the public Likelihood takes."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Records
from pdedsa.errors import InputError
from pdedsa.individuals.likelihood import UsedRecords, settled
from pdedsa.inference.dsa import RecordsLikelihood
from pdedsa.inference.outbreak_records import as_one_outbreak
from pdedsa.inference.posterior import Posterior
from pdedsa.model import Model
from pdedsa.model.batch import is_valid
from pdedsa.model.parameters import ParameterLink, Parameters, Values
from pdedsa.parallel import generator
from pdedsa.process.transport import Transport
from pdedsa.samplers.hmc import Hamiltonian

TRIES = 2000  # the fewest draws of the prior that starting points are chosen from
UNASKED = ("chance", "jump", "completeness_score")  # blocks that a mapping may leave at 0
FINE_RTOL, NUDGE = 1e-9, 1e-5  # of a solver and of a parameter, in central differences


class _FromLog:
    """A parameter whose logarithm is the coordinate."""

    def shown(self, coordinates: Floats) -> Floats:
        return np.exp(coordinates)

    def coordinates(self, shown: Floats) -> Floats:
        return np.log(np.where(shown > 0, shown, np.nan))

    def log_slope(self, shown: Floats) -> Floats:
        return -self.coordinates(shown)


class _FromFirst:
    """A walk, as its first value and each later one's difference from that."""

    def shown(self, coordinates: Floats) -> Floats:
        return np.column_stack([coordinates[:, 0], coordinates[:, 1:] - coordinates[:, :1]])

    def coordinates(self, shown: Floats) -> Floats:
        return np.column_stack([shown[:, 0], shown[:, 1:] + shown[:, :1]])

    def log_slope(self, shown: Floats) -> Floats:
        return np.zeros_like(shown)


class Named:
    """The names follow the coordinates of the plain posterior, one for one."""

    def __init__(self, posterior: Posterior) -> None:
        self.sampled = posterior
        self.posterior = self.sampled.plain()
        parameters = self.posterior.parameters
        self.names = parameters.names
        links: dict[str, ParameterLink | None] = {
            name: _FromFirst() if name == "knots" else block.link
            for name, block in parameters.blocks.items()
        }
        # A Model's parameters are all in their own units.
        if not posterior.process.has_gradient and "log_overdispersion" in links:
            links["log_overdispersion"] = _FromLog()
            self.names = tuple(
                x.replace("log_overdispersion", "overdispersion") for x in self.names
            )
        self.links = [(parameters.places[name], link) for name, link in links.items() if link]

    @property
    def optional(self) -> list[str]:
        blocks = self.posterior.parameters.blocks
        return [name for block in UNASKED if block in blocks for name in blocks[block].names]

    def of_draws(self, values: Values) -> Floats:
        return self.shown(_packed(self.posterior.parameters, values))

    def gradient(self, named: Floats) -> Floats:
        process, signals = self.posterior.process, self.posterior.signals
        if not process.has_gradient:
            exact = dataclasses.replace(cast(Transport, process), rtol=FINE_RTOL)
            fine = type(self.posterior)(exact, signals)
            likelihood = _differences(lambda x: fine.log_likelihood(self.points(x)), named)
            return likelihood + _differences(self.log_prior, named)
        slopes = self.posterior.density.graph.values(self.points(named))[2]
        repeated = np.repeat(slopes, named.shape[1], axis=0)

        def linked(x: Floats) -> Floats:  # the chain rule, through the links alone
            return (self.points(x) * repeated).sum(axis=1) + self.log_jacobian(x)

        return _differences(linked, named)

    def points(self, named: Floats) -> Floats:
        points = named.copy()
        for place, link in self.links:
            points[:, place] = link.coordinates(named[:, place])
        return points

    def shown(self, points: Floats) -> Floats:
        named = points.copy()
        for place, link in self.links:
            named[:, place] = link.shown(points[:, place])
        return named

    def log_jacobian(self, named: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = [link.log_slope(named[:, place]).sum(axis=1) for place, link in self.links]
        return np.sum([np.zeros(len(named)), *logs], axis=0)

    def log_likelihood(self, named: Floats) -> Floats:
        return self.posterior.log_likelihood(self.points(named))

    def log_prior(self, named: Floats) -> Floats:
        logs = self.posterior.log_prior(self.points(named)) + self.log_jacobian(named)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def start(self, n: int, seed: int) -> Floats:
        """From a short run of the sampler, or without a gradient the prior's likeliest draws."""
        posterior, rng = self.sampled, generator(seed, 1)
        parameters, process = posterior.parameters, posterior.process
        if process.has_gradient:
            values = Hamiltonian(4 * n + 160, quick=True).sample(posterior, seed).values
            points = rng.permutation(np.unique(parameters.pack(values), axis=0))
        else:
            tries = max(20 * n, TRIES)
            values = parameters.from_scores(rng.uniform(-0.5, 0.5, (tries, parameters.size)))
            values |= process.prior_draws(tries, seed)
            points = parameters.pack(values)[np.argsort(-posterior.log_weight(values))]
        chosen = parameters.unpack(np.resize(points, (n, parameters.size)))
        return self.shown(parameters.pack(process.plain_coordinates(chosen)))


class OfRecords:
    """The same for records of individuals. Without a population, they are independent people."""

    optional = ()

    def __init__(
        self,
        records: Records,
        model: Model,
        population: float | None = None,
        reported_share: Any = None,
    ) -> None:
        self.model = settled(model, records)
        reading = UsedRecords(records, self.model)
        own = None if population is None else as_one_outbreak(reading, population, reported_share)
        self.likelihood = own or RecordsLikelihood(reading, self.model, fineness=2)
        self.parameters = self.likelihood.parameters
        self.names = self.parameters.names

    def of_draws(self, values: Values) -> Floats:
        return _packed(self.parameters, values)

    def log_likelihood(self, named: Floats) -> Floats:
        logs, valid = (
            np.full(len(named), -np.inf),
            is_valid(self.model, self.parameters.unpack(named)),
        )
        if valid.any():
            logs[valid] = self.likelihood.log_likelihood(self.parameters.unpack(named[valid]))
        return np.where(np.isfinite(logs), logs, -np.inf)

    def log_prior(self, named: Floats) -> Floats:
        values = self.parameters.unpack(named)
        logs = self.model.log_prior({name: values.pop(name) for name in self.model.priors})
        return logs + sum(self.parameters.blocks[k].prior.logpdf(x) for k, x in values.items())

    def gradient(self, named: Floats) -> Floats:
        fine = copy.copy(self)
        if isinstance(self.likelihood, RecordsLikelihood):
            fine.likelihood = copy.copy(self.likelihood)
            fine.likelihood.rtol = FINE_RTOL
        return _differences(fine.log_likelihood, named) + _differences(self.log_prior, named)

    def start(self, n: int, seed: int) -> Floats:
        tries = max(4 * n, TRIES // 4)
        scores = generator(seed, 1).standard_normal((tries, self.parameters.size))
        values = self.parameters.from_scores(scores) | dict(self.model.sample(tries, seed).values)
        points = self.parameters.pack(values)
        return points[np.argsort(-self.log_likelihood(points))[:n]]


def _packed(parameters: Parameters, values: Values) -> Floats:
    missing = [name for name in parameters.blocks if name not in values]
    if missing or (points := parameters.pack(values)).shape[1] != parameters.size:
        lacks = f": it has no {', '.join(missing)}" if missing else ""
        raise InputError(f"That fit is not one of these data by this model and mcmc{lacks}.")
    return points


def _differences(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Central, or from one side at the edge of a prior."""
    n, size = points.shape
    steps = NUDGE * np.where(np.abs(points) > 1e-30, np.maximum(np.abs(points), 1e-4), 1.0)
    steps = np.where(points > 0, np.minimum(steps, points / 100), steps)
    nudges = steps[:, :, None] * np.eye(size)
    ahead, here, behind = (
        function((points[:, None] + sign * nudges).reshape(-1, size)).reshape(n, size)
        for sign in (1, 0, -1)
    )
    sides = np.isfinite(ahead).astype(float) + np.isfinite(behind)
    ahead, behind = (np.where(np.isfinite(x), x, here) for x in (ahead, behind))
    return (ahead - behind) / (steps * np.maximum(sides, 1))
