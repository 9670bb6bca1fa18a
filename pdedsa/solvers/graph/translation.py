"""A `Model` with extensions as a graph of states, per head of each group."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model import Batch, Equations, Model, Transmission, Weibull
from pdedsa.model.graph import (
    ONE,
    Branch,
    Earlier,
    FlowRate,
    Graph,
    Hazard,
    Pressure,
    TimeCourse,
    by_group,
)
from pdedsa.model.parts import each_group
from pdedsa.model.parts.transmission import contact_kinds, product, transmission_joints
from pdedsa.solvers.graph.first_infected import first_infected
from pdedsa.solvers.graph.vaccinated import VaccineStates

BENDS_PASS = 1e-4  # a tolerance that long cells meet although transmission bends within them


class Translation:
    """The states are S, any of a vaccine, E, I and R.

    Without an infectious period nobody leaves I. If immunity then wanes, it does so from infection:
    the infected go to R at once, and a copy of each passes through E and I.

    Attributes:
        states: the index of each, by name.
        first: the state that an infection leads to, or its copy.
        spreading: β, in I.
        susceptibility: of each state that can be infected.
        growth: the rate of steady growth at day 0, if the first infected are as after that.
    """

    def __init__(
        self, source: Model | Batch, days: int, rtol: float = 1e-6, recovers: bool = True
    ) -> None:
        """Unless it `recovers`, those who do are left in I, where that changes no infection."""
        self._is_loose = rtol >= BENDS_PASS
        self.equations = equations = Equations(source, columns=True)
        self.model = model = equations.model
        self._names = model.groups.names if model.groups else ()
        self._kinds, self._kind_of = contact_kinds(model.transmission, self._names)
        self.strength = np.reshape(1.0 if model.contact else model.R0, (-1, 1))
        immune = self.shares(model.immunity.initial if model.immunity else 0.0)
        self.vaccine = vaccine = VaccineStates(model, days, rtol, self.shares, immune)
        names = ["S", *vaccine.start, *["E"] * bool(model.latent), "I", "R"]
        self.states = at = {name: k for k, name in enumerate(names)}
        self.first = at.get("E", at["I"])
        self.susceptibility = {"S": FlowRate(ONE), **vaccine.susceptibility}
        self.spreading = self._spreading()
        susceptible = np.maximum(1 - immune - vaccine.reached, 0)
        at_start = self.radius(susceptible + vaccine.at_risk, np.zeros((1, 1)))
        self.seeds, self.growth = first_infected(equations, at_start)
        waning = model.immunity.waning if model.immunity else None
        self.copies = waning is not None and model.recovery is None
        start = {"S": susceptible, "R": immune + self.copies * self.seeds.people, **vaccine.start}
        recovers = recovers or waning is not None or self.spreading.age is None
        clocks = {
            ("E", "I"): model.latent,
            ("I", "R"): model.recovery if recovers else None,
            ("R", "S"): waning,
        }
        branches = [Branch(at[a], at[b], ONE, (x,)) for (a, b), x in clocks.items() if x]
        earlier: dict[int, Earlier] = {at[name]: x for name, x in vaccine.earlier.items()}
        self.graph = Graph(
            tuple(names),
            len(self._kind_of),
            len(source) if isinstance(source, Batch) else 1,
            tuple(start.get(name, 0 * ONE) for name in names),
            (*branches, *vaccine.branches(at)),
            (*self._infections(), *vaccine.hazards(at)),
            earlier=earlier | {at["I"]: self.seeds},
        )

    def shares(self, value: Any) -> Floats:
        """A number of the model, or one for each group, with a graph's axes."""
        return by_group(each_group("", value, self._names))

    def _spreading(self) -> FlowRate:
        model, equations = self.model, self.equations
        contact = model.contact
        if isinstance(contact, Weibull) and np.all(contact.shape == 1):
            return FlowRate(by_group([1 / contact.scale]))
        if contact is None:  # R0 is kept apart, so that draws of it share a table
            interval, period = model.generation, model.recovery

            def density(s: Floats) -> Floats:
                return np.exp(interval.logpdf(s))[None]

            def rate(s: Floats) -> Floats:
                return np.exp(interval.logpdf(s) - (period.log_survival(s) if period else 0))[None]

            course = TimeCourse(rate, "generation", durations=(interval,), surviving=density)
            return FlowRate(self.strength[None], age=course)
        course = TimeCourse(
            lambda s: equations.contact(s)[None],
            "contact",
            durations=(model.recovery, contact),
            surviving=lambda s: equations.kernel(s)[None],
        )
        return FlowRate(ONE, age=course)

    @cached_property
    def _contacts(self) -> Floats:
        """K for each kind of contact: (draws, kinds, groups, groups)."""
        groups, kinds = self.model.groups, self._kind_of
        mixing = ONE if groups is None else groups.mixing.reshape(-1, *kinds.shape)
        return mixing[:, None] * (kinds == np.arange(len(self._kinds))[:, None, None])

    def _infections(self) -> list[Hazard]:
        at, stated = self.states, self.model.transmission
        target, copy = (at["R"], self.first) if self.copies else (self.first, None)
        hazards = []
        for kind, factors in enumerate(self._kinds):
            time = None
            if factors:
                function, joints = partial(_factor, factors), partial(transmission_joints, stated)
                bends_pass = self._is_loose and all(x._is_smooth for x in factors)
                spacing = 0 if bends_pass else math.gcd(*map(_spacing, factors))
                time = TimeCourse(function, "transmission", joints, spacing)
            sources = ((at["I"], self.spreading._replace(time=time)),)
            force = Pressure(sources, self._contacts[:, kind], ONE)
            hazards += [
                Hazard(at[name], ((target, ONE),), rate, force, copy)
                for name, rate in self.susceptibility.items()
            ]
        return hazards

    def _factors(self, t: Floats) -> Floats:
        """c(t) for each kind of contact."""
        return np.stack(np.broadcast_arrays(*(product(each, t) for each in self._kinds)))

    def radius(self, at_risk: Floats, t: Floats) -> Floats:
        """R over R0, of shape (draws, times), from each group's share at risk."""
        factors, groups = self._factors(t), self.model.groups
        if groups is None:
            return factors[0] * at_risk[0]
        at_risk = np.moveaxis(at_risk, 0, -1)
        if len(factors) == 1:
            return factors[0] * groups.radius(at_risk)
        return groups.radius(at_risk, np.moveaxis(factors, 0, -1)[..., self._kind_of])

    def force(self, infectiousness: Floats, t: Floats) -> Floats:
        """From ∫β y_I, less the scale of β. Both have the shape (draws, groups, times)."""
        mixed = self._contacts @ (self.spreading.scale[0, ..., None] * infectiousness)[:, None]
        if self.model.transmission is None:
            return mixed[:, 0]
        return (mixed * self._factors(t).swapaxes(0, 1)[:, :, None]).sum(axis=1)


def _factor(factors: Any, t: Floats) -> Floats:
    return product(factors, t)[None]


def _spacing(factor: Transmission) -> int:
    """The days on which it may jump or bend are multiples of this."""
    if factor.function or not all(isinstance(x, float) and x.is_integer() for x in factor.days):
        return 1
    return math.gcd(*(int(x) for x in factor.days if x > 0))
