"""The factor c(t) on transmission."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError
from pdedsa.model.parts.base import Function, Numbers, OfDays, Statement, as_function, is_list
from pdedsa.model.priors import (
    NOT_NEGATIVE,
    POSITIVE,
    REAL,
    Distribution,
    Parameter,
    number_or_prior,
)
from pdedsa.model.quadrature import joints_of


@dataclass(frozen=True, init=False, repr=False)
class Transmission(Statement):
    """The factor c(t) on transmission: log-linear between `days`, and constant outside them.

    Args:
        days: increasing times, in days. Each may be a prior. A day that is given twice is a jump.
        values: the factor at each of them. Each may be a prior. To or from 0 the line is straight.
        steps: in place of lines, each value holds from its day to the next, and 1 before the first.
        groups: the names of some groups. Only contacts that involve one of them are then changed.
        function: in place of days and values, c as a function of an array of times.

    >>> lockdown = Transmission(days=[20, 40], values=[0.3, 1], steps=True)
    >>> model = pdedsa.Model(generation=pdedsa.Gamma(5, 1), R0=2, rho=1e-6, transmission=lockdown)
    >>> pdedsa.solve(model, 40).reproduction[[19, 20, 40]].round(2)
    array([2. , 0.6, 2. ])
    """

    days: tuple[float, ...]
    values: tuple[float, ...]
    steps: bool = field(default=False, kw_only=True)
    groups: tuple[str, ...] | None
    function: Function | None
    _PREFIX = "transmission."
    _scales = tuple["Transmission", ...]()  # see scaled_transmission

    def __init__(
        self,
        days: Sequence[Parameter] | Floats | OfDays = (),
        values: Sequence[Parameter] | Floats = (),
        *,
        steps: bool = False,
        groups: Sequence[str] | None = None,
        function: OfDays | None = None,
    ) -> None:
        knots, function = ((), days) if callable(days) else (days, function)
        if not isinstance(steps, bool):
            raise InputError(f"transmission.steps must be true or false, not {steps!r}.")
        if groups is not None:
            groups = tuple(map(str, groups if is_list(groups) else [groups]))
        self._store(days=(), values=(), steps=steps, groups=groups, function=None)
        if function is None:
            self._set_knots(knots, values)
        elif callable(function) and not (len(knots) or len(values) or steps):
            self._store(function=as_function(function, "transmission", NOT_NEGATIVE))
        else:
            raise InputError("transmission takes either days and values, or a function of time.")

    def _set_knots(self, days: Any, values: Any) -> None:
        for key, given, domain in (("days", days, REAL), ("values", values, NOT_NEGATIVE)):
            name = f"transmission.{key}"
            if not is_list(given) or not len(given):
                raise InputError(f"{name} must be a list of one or more numbers.")
            checked = (number_or_prior(f"{name}[{k}]", x, domain) for k, x in enumerate(given))
            self._store(**{key: tuple(checked)})
        if len(self.days) != len(self.values):
            raise InputError(
                f"transmission has {len(self.days)} days but {len(self.values)} values."
            )
        spans = [d.support if isinstance(d, Distribution) else (d, d) for d in self.days]
        for k, (before, after) in enumerate(itertools.pairwise(spans)):
            repeated = before == after and (self.steps or before in spans[:k])
            if before[1] > after[0] or repeated:
                raise InputError(
                    f"transmission.days must increase, but {self.days[k]} is followed by "
                    f"{self.days[k + 1]}."
                )

    @staticmethod
    def _stands_for(value: Any) -> str | None:
        return "function" if callable(value) else None

    @cached_property
    def _numbers(self) -> Numbers:
        days = {f"days[{k}]": (x, REAL) for k, x in enumerate(self.days)}
        domain = POSITIVE if self._is_smooth else NOT_NEGATIVE
        return days | {f"values[{k}]": (x, domain) for k, x in enumerate(self.values)}

    @property
    def _is_smooth(self) -> bool:
        """Whether it is log-linear throughout, and the same for all contacts."""
        days = [day for day in self.days if isinstance(day, float)]
        zeros = any(isinstance(value, float) and value == 0 for value in self.values)
        rough = self.steps or self.function or self.groups or zeros or len({*days}) < len(days)
        return not rough and all(each._is_smooth for each in self._scales)

    @property
    def _factors(self) -> tuple["Transmission", ...]:
        """Those whose `_own` factors multiply to this one."""
        return (self, *self._scales)

    def _own(self, t: Any) -> Floats:
        """At a jump, the value after it."""
        t, days, values = np.asarray(t, dtype=float), self.days, self.values
        if self.function is not None:
            return self.function(t)
        if not self._is_smooth:
            return self._piecewise(t)
        if not any(np.ndim(x) for x in (*days, *values)):
            return np.exp(np.interp(t, days, np.log(values)))
        if t.ndim == 1 and all(isinstance(x, float) for x in days):
            knots = np.broadcast_arrays(*values)
            if knots[0].shape[1:] == (1,):  # a row for each draw
                return np.exp(np.log(np.hstack(knots)) @ _shares(days, t))
        log_c = np.log(values[0]) + np.zeros_like(t)
        for (start, low), (end, high) in itertools.pairwise(zip(days, values, strict=True)):
            passed = np.clip((t - start) / np.maximum(end - start, 1e-12), 0, 1)
            log_c = log_c + passed * np.log(high / low)
        return np.exp(log_c)

    def _piecewise(self, t: Floats) -> Floats:
        passed: Any
        if any(np.ndim(day) for day in self.days):
            passed = sum(t >= day for day in self.days)
        else:
            passed = np.searchsorted(self.days, t, side="right")
        if self.steps:
            return _pick((1.0, *self.values), passed)
        ends = np.maximum(passed - 1, 0), np.minimum(passed, len(self.days) - 1)
        (start, end), (low, high) = ([_pick(x, k) for k in ends] for x in (self.days, self.values))
        share = np.clip((t - start) / np.maximum(end - start, 1e-12), 0, 1)
        straight = low + share * (high - low)
        return np.where((low > 0) & (high > 0), low ** (1 - share) * high**share, straight)


def _shares(days: Sequence[Any], t: Floats) -> Floats:
    """Of each knot in the broken line through them: (knots, times)."""
    at, knots = np.interp(t, days, np.arange(len(days))), np.arange(len(days))[:, None]
    return np.maximum(1 - np.abs(at - knots), 0)


def _pick(options: Sequence[Any], index: Ints) -> Floats:
    """options[index], where each option may be an array of draws that broadcasts against it."""
    if all(isinstance(x, float) for x in options):
        return np.array(options)[index]
    stacked = np.stack(np.broadcast_arrays(*options), axis=-1)
    shape = np.broadcast_shapes(stacked.shape[:-1], np.shape(index))
    stacked = np.broadcast_to(stacked, (*shape, len(options)))
    return np.take_along_axis(stacked, np.broadcast_to(index, shape)[..., None], -1)[..., 0]


def product(factors: Sequence[Transmission], t: Any) -> Floats:
    total = factors[0]._own(t) if factors else np.ones(np.shape(t))
    for each in factors[1:]:
        total = total * each._own(t)
    return total


def contact_kinds(
    transmission: Transmission | None, names: tuple[str, ...]
) -> tuple[list[list[Transmission]], Ints]:
    """The factors on each kind of contact, and the kind of each pair of groups."""
    factors = transmission._factors if transmission else ()
    bits = np.zeros((len(names) or 1,) * 2, dtype=np.int64)
    singling = [each for each in factors if each.groups]
    for bit, each in enumerate(singling):
        named = np.isin(names, each.groups or ())
        bits += (named[:, None] | named) << bit
    common = [each for each in factors if not each.groups]
    if not singling:
        return [common], bits
    patterns, kinds = np.unique(bits, return_inverse=True)
    own = [[each for bit, each in enumerate(singling) if x >> bit & 1] for x in patterns]
    return [common + more for more in own], kinds.reshape(bits.shape)


def transmission_joints(transmission: Transmission | None, days: int) -> list[Any]:
    """The times at which c may jump or bend. Whole days may be left out."""
    joints: list[Any] = []
    for each in transmission._factors if transmission else ():
        joints += each.days if each.function is None else joints_of(each.function, days)
    return joints


def transmission_factor(transmission: Transmission | None, t: Any) -> Floats:
    """c(t) of the contacts that no `groups` single out. Arrays of draws broadcast against t."""
    factors = transmission._factors if transmission else ()
    return product([each for each in factors if not each.groups], t)


@dataclass(frozen=True, repr=False)
class _Scaled(Transmission):
    _scales: tuple[Transmission, ...] = ()


def scaled_transmission(own: Transmission | None, scale: Transmission) -> Transmission:
    """A model's own c(t), priors and all, times a fixed one such as a scenario's."""
    if own is None:
        return scale
    scales = (*own._scales, *scale._factors)
    return _Scaled(own.days, own.values, own.groups, own.function, scales, steps=own.steps)
