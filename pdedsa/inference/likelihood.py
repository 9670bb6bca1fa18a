"""The log likelihood of counts for a batch of parameters, for any sampler or optimiser."""

from __future__ import annotations

import copy
import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.data import CasesLike, Measurements, Records
from pdedsa.errors import InputError
from pdedsa.individuals.likelihood import UsedRecords, settled
from pdedsa.inference.building import assemble
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.dsa import RecordsLikelihood
from pdedsa.inference.outbreak_records import as_one_outbreak
from pdedsa.inference.pooling import with_all_events
from pdedsa.inference.posterior import Posterior
from pdedsa.inference.problem import Problem
from pdedsa.inference.result import Draws, Fit
from pdedsa.inference.stating import problem_of
from pdedsa.limits import whole_number
from pdedsa.model import Model
from pdedsa.model.batch import is_valid
from pdedsa.model.parameters import LogLink, ParameterLink, Parameters, Values
from pdedsa.model.varying import Varying
from pdedsa.observation import Streams
from pdedsa.parallel import generator, resolve_seed
from pdedsa.process.events import Event
from pdedsa.process.transport import Transport
from pdedsa.samplers.hmc import Hamiltonian

TRIES = 2000  # the fewest draws of the prior that starting points are chosen from
UNASKED = ("chance", "jump", "completeness_score")  # blocks that a mapping may leave at 0
FINE_RTOL, NUDGE = 1e-9, 1e-5  # of a solver and of a parameter, in central differences
Points = ArrayLike | Mapping[str, ArrayLike] | Fit


class Likelihood:
    """The likelihood and the prior that `fit(cases, model, method="mcmc")` samples from.

    Each method takes parameters of shape (n, len(names)) and returns shape (n,), or takes one
    row and returns a number. A mapping from each name to its values works too, and so does a
    `Fit` of the same data, or its `draws`. Parameters that make no model give -inf, never NaN. A
    batch is many times quicker than a loop.

    Args:
        cases, model: as in `fit`. The cases may be `Records`. Without a `population`, those are
            independent people, as in `Law`.
        options: any keyword of `fit` that states the model, such as `delay` or `signals`.

    >>> likelihood = Likelihood([round(50 * 1.05**day) for day in range(42)])
    >>> likelihood.names[0], likelihood.log_posterior(likelihood.starting_points(4, seed=1)).shape
    ('log_R0', (4,))
    """

    def __init__(
        self,
        cases: CasesLike | Records | Measurements | Streams,
        model: str | os.PathLike[str] | Model | Varying = "varying",
        **options: Any,
    ) -> None:
        asked: dict[str, Any] = options | {"method": "mcmc"}
        problem = problem_of(cases, model, **asked)
        if not isinstance(problem, Problem):
            raise InputError("A likelihood is of one place: choose one of these.")
        method = ["method"] if options.get("method") is not None else []
        if unused := sorted([*problem.method.settings, *method]):
            raise InputError(f"A likelihood has no use for {', '.join(unused)}.")
        self.__setstate__(with_delay_prior(problem).as_it_stood())

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, in the order of their columns."""
        return self._parts.names

    def log_likelihood(self, parameters: Points) -> Floats | float:
        """The log probability of the counts."""
        return self._apply(self._parts.log_likelihood, parameters)

    def log_prior(self, parameters: Points) -> Floats | float:
        """The log prior density, -inf outside the priors and their constraints."""
        return self._apply(self._parts.log_prior, parameters)

    def log_posterior(self, parameters: Points) -> Floats | float:
        """The sum of the two. Nothing is solved where the prior is zero."""

        def both(points: Floats) -> Floats:
            logs = self._parts.log_prior(points)
            if (allowed := logs > -np.inf).any():
                logs[allowed] += self._parts.log_likelihood(points[allowed])
            return logs

        return self._apply(both, parameters)

    def gradient(self, parameters: Points) -> Floats:
        """Of `log_posterior`, with a column for each name. It is 0 where that is -inf.

        It is exact for the varying model, and from central differences for a `Model`.
        """
        points = self._points(parameters)
        rows = np.atleast_2d(points)
        slopes, inside = np.zeros_like(rows), np.isfinite(self.log_posterior(rows))
        if inside.any():
            slopes[inside] = self._parts.gradient(rows[inside])
        return slopes.reshape(points.shape)

    def starting_points(self, n: int, *, seed: int | None = None) -> Floats:
        """Scattered parameters that suit the counts, shape (n, len(names))."""
        return self._parts.start(whole_number("n", n, 1, 100_000), resolve_seed(seed))

    def points_of(self, fit: Fit) -> Floats:
        """The draws of a fit of the same data and model, shape (draws, len(names))."""
        return self._points(fit)

    def __repr__(self) -> str:
        data = self._problem.data
        what = "signals" if isinstance(data, Streams) else "rows"
        return f"<Likelihood of {len(data):,} {what} in {', '.join(self.names)}>"

    def __getstate__(self) -> Problem:
        return self._problem

    def __setstate__(self, problem: Problem) -> None:
        self._problem, is_records = problem, isinstance(problem.data, Records)
        self._parts = OfRecords(problem) if is_records else _of_counts(problem)

    def _points(self, parameters: Any) -> Floats:
        if isinstance(parameters, Fit | Draws):
            draws = parameters.draws if isinstance(parameters, Fit) else parameters
            return self._parts.of_draws(draws | parameters.state)
        if named := hasattr(parameters, "keys"):
            parameters = dict.fromkeys(self._parts.optional, 0.0) | dict(parameters)
            if missing := [name for name in self.names if name not in parameters]:
                raise InputError(f"No values were given for {', '.join(missing)}.")
        try:
            if named:
                parameters = np.stack(np.broadcast_arrays(*(parameters[k] for k in self.names)), -1)
            points = np.asarray(parameters, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The parameters must be numbers, as many for each name.") from None
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.names):
            raise InputError(
                f"The parameters must have the shape (n, {len(self.names)}), with a column for "
                f"each of `names`, not {points.shape}."
            )
        return points

    def _apply(self, function: Callable[[Floats], Floats], parameters: Any) -> Any:
        points = self._points(parameters)
        rows = np.atleast_2d(points)
        logs, finite = np.full(len(rows), -np.inf), np.isfinite(rows).all(axis=1)
        if finite.any():
            logs[finite] = function(rows[finite])
        return logs if points.ndim == 2 else float(logs[0])


class _FromFirst:
    """A walk, as its first value and each later one's difference from that."""

    def shown(self, coordinates: Floats) -> Floats:
        return np.column_stack([coordinates[:, 0], coordinates[:, 1:] - coordinates[:, :1]])

    def coordinates(self, shown: Floats) -> Floats:
        return np.column_stack([shown[:, 0], shown[:, 1:] + shown[:, :1]])

    def log_slope(self, shown: Floats) -> Floats:
        return np.zeros_like(shown)


class OfCounts:
    """A posterior in named parameters, which follow its plain coordinates one for one."""

    def __init__(self, posterior: Posterior) -> None:
        self.sampled, self.posterior = posterior, posterior.plain()
        parameters = self.posterior.parameters
        self.names = parameters.names
        links: dict[str, ParameterLink | None] = {
            name: _FromFirst() if name == "knots" else block.link
            for name, block in parameters.blocks.items()
        }
        # A Model's parameters are all in their own units.
        if not posterior.process.has_gradient and "log_overdispersion" in links:
            links["log_overdispersion"] = LogLink()
            renamed = (x.replace("log_overdispersion", "overdispersion") for x in self.names)
            self.names = tuple(renamed)
        self.links = [(parameters.places[name], link) for name, link in links.items() if link]
        parts = [*posterior.process.parts, *(x for each in posterior.signals for x in each.parts)]
        unasked = [*UNASKED, *(k.name for x in parts if isinstance(x, Event) for k in x.blocks())]
        self.optional = [x for k in unasked if k in links for x in parameters.blocks[k].names]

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

    def __init__(self, problem: Problem) -> None:
        records = cast(Records, problem.data)
        people, share = problem.surveillance.population, problem.surveillance.reported_share
        self.model = settled(cast(Model, problem.model), records)
        reading = UsedRecords(records, self.model)
        own = None if people is None else as_one_outbreak(reading, people, share)
        self.likelihood = own or RecordsLikelihood(reading, fineness=2)
        self.parameters = self.likelihood.parameters
        self.names = self.parameters.names

    def of_draws(self, values: Values) -> Floats:
        return _packed(self.parameters, values)

    def log_likelihood(self, named: Floats) -> Floats:
        logs = np.full(len(named), -np.inf)
        if (valid := is_valid(self.model, self.parameters.unpack(named))).any():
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


def _of_counts(problem: Problem) -> OfCounts:
    assembly = assemble(problem)
    return OfCounts(with_all_events(assembly, assembly.posterior()))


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
