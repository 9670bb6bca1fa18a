"""The functions in the equations of one model, for code that evaluates them at any age."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model.batch import Batch, bound
from pdedsa.model.durations import Duration
from pdedsa.model.model import Model
from pdedsa.model.parts import (
    OLDEST_INFECTION,
    full_efficacy,
    infected_density,
    onset,
    transmission_factor,
)
from pdedsa.model.quadrature import AgeDensity, gauss, graded, panel_edges


def growth_horizon(model: Model) -> Any:
    """The kernel's longest age, in whole days, at which the "growth" profile is cut."""
    return np.ceil(np.minimum((model.generation or model.recovery)._longest, OLDEST_INFECTION))


def oldest_age(model: Model) -> Any:
    """The age of infection at which f_I ends, in each draw."""
    initial = model.initial_infected
    if initial.profile == "growth":
        return growth_horizon(model)
    oldest = initial.length if initial.profile == "uniform" else infected_density(initial).oldest
    period = model.recovery or model.generation
    if period.support[1] < math.inf and np.max(oldest) > period.support[1]:
        raise InputError(
            f"initial_infected has ages beyond the longest infectious period of {period}."
        )
    return oldest


class Equations:
    """β, γ, α, λ, c, f_I and f_S of a model without priors, or of a batch. Units are days.

    This is how the rest of the package reads a model. In a batch each prior is an array over the
    draws, which broadcasts against the last axis of the ages or times that a method is given.

    A model stated by its generation interval w has β = R0 w / G. If it gives no infectious
    period, G is the survival of w itself.
    """

    def __init__(self, source: Model | Batch, *, columns: bool = False) -> None:
        """With `columns`, the draws broadcast against the last axis but one."""
        model = bound(source)
        if columns and isinstance(source, Batch):
            numbers = model._numbers.items()
            model = model._bind({name: x[:, None] for name, (x, _) in numbers if np.ndim(x)})
        self.model = model
        self.rho: Any = model.rho
        self.infectious_period: Duration = model.recovery or model.generation

    @cached_property
    def R0(self) -> Any:
        value = self.model._quantity("R0")
        return value if np.ndim(value) else float(value)

    @cached_property
    def stated_uptake(self) -> Any:
        """λ as a function of time and age, or else as a constant hazard."""
        return self.model._uptake

    @property
    def vaccinates(self) -> bool:
        return callable(self.stated_uptake) or bool(np.any(self.stated_uptake > 0))

    def log_survival(self, s: Any) -> Floats:
        """log G(s)."""
        return self.infectious_period.log_survival(s)

    def recovery(self, s: Any) -> Floats:
        """γ(s)."""
        return self.infectious_period.hazard(s)

    def contact(self, s: Any) -> Floats:
        """β(s)."""
        if self.model.contact is not None:
            return self.model.contact.hazard(s)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.exp(self.log_kernel(s) - self.log_survival(s))

    def log_kernel(self, s: Any) -> Floats:
        """log β(s) G(s)."""
        if self.model.contact is None:
            return math.log(self.model.R0) + self.model.generation.logpdf(s)
        log_survival = self.log_survival(s)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(log_survival > -np.inf, np.log(self.contact(s)) + log_survival, -np.inf)

    def kernel(self, s: Any) -> Floats:
        """β(s) G(s): the rate at which one infection causes others, s days later."""
        return np.exp(self.log_kernel(s))

    def efficacy(self, s: Any) -> Floats:
        """α(s)."""
        vaccination, s = self.model.vaccination, np.asarray(s, dtype=float)
        return 0 * s if vaccination is None else full_efficacy(vaccination) * onset(vaccination, s)

    def uptake(self, t: Any, s: Any) -> Floats:
        """λ(t, s)."""
        if callable(self.stated_uptake):
            return self.stated_uptake(t, s)
        return np.full(np.broadcast_shapes(np.shape(t), np.shape(s)), self.stated_uptake)

    def transmission(self, t: Any) -> Floats:
        """c(t)."""
        return transmission_factor(self.model.transmission, t)

    @property
    def initial_susceptible(self) -> AgeDensity:
        """f_S, as a function."""
        return self.model._susceptible

    @cached_property
    def initial_infected(self) -> AgeDensity:
        """f_I, as a function."""
        if self.model.initial_infected.profile != "growth":
            return infected_density(self.model.initial_infected)
        return AgeDensity(self._steady_ages, self._growth_edges[[1, 41, 61, 71, 76, 79, -1]])

    @property
    def oldest_infected(self) -> float:
        return self.initial_infected.oldest

    @property
    def oldest_susceptible(self) -> float:
        return self.initial_susceptible.oldest

    def age_reach(self, eps: float) -> float:
        """An infection age beyond which lies under `eps` of the infected, and of their force."""
        start = 0.0 if self.model.initial_infected.profile == "growth" else self.oldest_infected
        level = math.log(eps) + float(self.log_survival(start))
        reach = float(self.infectious_period.inverse_log_survival(level))
        if self.model.generation is not None:
            reach = max(reach, float(self.model.generation.inverse_log_survival(level)))
        for _ in range(100):  # a steep β can outweigh the fall of G for a while
            if not self.log_kernel(reach) > level + math.log(max(self.R0, 1e-300)):
                break
            reach *= 1.02
        return reach

    @cached_property
    def _growth_edges(self) -> Floats:
        horizon = float(growth_horizon(self.model))
        durations = (self.model.contact or self.model.generation, self.infectious_period)
        ends = sorted(x for each in durations for x in each.support if x < horizon)
        return graded(panel_edges([0, *ends, horizon], horizon / 256))

    @cached_property
    def growth_rate(self) -> float:
        """The r at which c(0) ∫ β G e^(-r s) ds = 1."""
        ages, weights = (x.ravel() for x in gauss(self._growth_edges))
        terms = np.log(weights * self.transmission(0.0)) + self.log_kernel(ages)
        r = 0.0
        for _ in range(200):  # Newton's method on the log of the integral, which is convex
            tilted = terms - r * ages
            if not np.isfinite(top := tilted.max()):
                break
            shares = np.exp(tilted - top)
            step = (top + math.log(shares.sum())) * shares.sum() / (shares @ ages)
            r += step
            if abs(step) < 1e-13 * (1 + abs(r)):
                return float(r)
        raise InputError("No steady growth rate suits this model: give initial_infected a profile.")

    def _steady_ages(self, s: Floats) -> Floats:
        return np.exp(self.log_survival(s) - self.growth_rate * s)
