"""The log likelihood of counts for a batch of parameters, for any sampler or optimiser."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.data import CasesLike, Measurements, Records
from pdedsa.errors import InputError
from pdedsa.inference.building import assemble
from pdedsa.inference.delay_prior import with_delay_prior
from pdedsa.inference.named import Named, OfRecords
from pdedsa.inference.problem import Problem
from pdedsa.inference.result import Draws, Fit
from pdedsa.inference.stating import problem_of
from pdedsa.limits import whole_number
from pdedsa.model import Model
from pdedsa.model.varying import Varying
from pdedsa.observation import Streams
from pdedsa.parallel import resolve_seed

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

    _problem: Problem
    _parts: Named | OfRecords

    def __init__(
        self,
        cases: CasesLike | Records | Measurements | Streams,
        model: str | os.PathLike[str] | Model | Varying = "varying",
        **options: Any,
    ) -> None:
        problem = problem_of(cases, model, **options | {"method": "mcmc"})
        if not isinstance(problem, Problem):
            raise InputError("A likelihood is of one place: choose one of these.")
        if unused := sorted(problem.method.settings):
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
        self._problem, stated, model = problem, problem.surveillance, cast(Model, problem.model)
        if isinstance(problem.data, Records):
            self._parts = OfRecords(problem.data, model, stated.population, stated.reported_share)
        else:
            self._parts = Named(assemble(problem).posterior())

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
