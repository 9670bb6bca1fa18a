"""Distributions of a length of time, in days.

A duration's parameters are numbers or priors. Inside a batch they are arrays, which broadcast
against the ages that a method is given.
"""

import functools
import math
from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import Any, ClassVar, Never, Self

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.lanes.special import gammaln
from pdedsa.model.priors import (
    POSITIVE,
    Distribution,
    Domain,
    Parameter,
    ScipyDistribution,
    is_scipy,
    number_or_prior,
)

# About one duration in 10^12 lasts beyond `_longest`: so many normal deviates, and its log.
_FAR_DEVIATES, _FAR_LOG = 7.0, -27.6
_MEANLOG = Domain("the log of a median, from -50 to 50", -50.0, 50.0)
_PRIOR_QUANTILES = (np.arange(100) + 0.5) / 100  # of each prior, for the range of a mean or an sd


def of_ages(method: Callable[[Any, Floats], Any]) -> Callable[[Any, ArrayLike], Floats]:
    """Takes any array-like, and lets log(0) and overflow give their limits without a warning."""

    @wraps(method)
    def quiet(self: Any, s: Any) -> Floats:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return method(self, np.asarray(s, dtype=float))

    return quiet


class Duration(Distribution):
    """The distribution of a length of time. With fixed parameters it also serves as a prior.

    Unless the mean was stated, the repr gives it and the sd in a `note`. That argument is for the
    reader alone, and is ignored.
    """

    _family: ClassVar[str]
    _FORMS: ClassVar[tuple[tuple[str, ...], ...]] = (
        ("shape", "scale"),
        ("mean", "sd"),
        ("shape", "mean"),
    )
    _given: dict[str, Any]

    def __init__(
        self,
        shape: Parameter | None = None,
        scale: Parameter | str | None = None,
        *,
        mean: Parameter | None = None,
        sd: Parameter | None = None,
        note: str = "",
        **others: Never,
    ) -> None:
        self._set(shape=shape, scale=scale, mean=mean, sd=sd, **others)

    def _set(self, **values: Any) -> None:
        stated = {key: value for key, value in values.items() if value is not None}
        given = checked_parameters(f"The {self._family} ", stated)
        if tuple(given) not in self._FORMS:
            forms = ", or ".join(" and ".join(form) for form in self._FORMS)
            named = " and ".join(given) or "nothing"
            hint = " For a rate, give scale = 1 / rate." if "rate" in given else ""
            raise InputError(f"{type(self).__name__} takes {forms}, not {named}.{hint}")
        self.__dict__["_given"] = given

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A {type(self).__name__} can't be changed: make a new one.")

    def __repr__(self) -> str:
        shown = [f"{key}={value!r}" for key, value in self._given.items()]
        if moments := implied_moments(self):
            shown.append("note='mean {}, sd {}'".format(*moments))
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other._given == self._given

    def __hash__(self) -> int:
        return hash((self._family, *self._given.items()))

    @property
    def _numbers(self) -> dict[str, tuple[Any, Domain]]:
        return {key: (value, _domain(key)) for key, value in self._given.items()}

    def _with(self, values: Mapping[str, Any]) -> Self:
        """A copy with some parameters replaced, unchecked."""
        if not values:
            return self
        other = object.__new__(type(self))
        other.__dict__["_given"] = {**self._given, **values}
        return other

    def _as_prior(self) -> Distribution:
        if not is_fixed(self):
            raise InputError(f"A prior's own parameters must be plain numbers: {self}.")
        return self

    @cached_property
    def _standard(self) -> tuple[Any, Any]:
        given = self._given
        if any(isinstance(value, Distribution | str) for value in given.values()):
            raise InputError(f"{self} is not one distribution: its parameters are not all numbers.")
        if "sd" in given:
            with np.errstate(all="ignore"):
                return self._from_moments(np.asarray(given["mean"]), np.asarray(given["sd"]))
        if "sdlog" in given:
            return given["sdlog"], np.exp(given["meanlog"])
        shape = given.get("shape", 1.0)
        return shape, given["scale"] if "scale" in given else given["mean"] / self._unit_mean(shape)

    def _from_moments(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    def _log_moment(self, shape: Any, power: Any) -> Any:
        """log E[X^power], at a scale of 1."""
        raise NotImplementedError

    def _unit_mean(self, shape: Any) -> Any:
        return np.exp(self._log_moment(shape, 1))

    def _variation(self, shape: Any) -> Any:
        return np.sqrt(np.expm1(self._log_moment(shape, 2) - 2 * self._log_moment(shape, 1)))

    @property
    def shape(self) -> float:
        """The shape, as in scipy.stats. Like the next three, it is a prior if stated as one."""
        return self._given["shape"] if "shape" in self._given else self._standard[0]

    @property
    def scale(self) -> float:
        """The scale in days, as in scipy.stats."""
        return self._given["scale"] if "scale" in self._given else self._standard[1]

    @cached_property
    def mean(self) -> float:
        """The mean, in days."""
        if "mean" in self._given:
            return self._given["mean"]
        shape, scale = self._standard
        return scale * self._unit_mean(shape)

    @property
    def sd(self) -> float:
        """The standard deviation, in days."""
        if "sd" in self._given:
            return self._given["sd"]
        return self._variation(self._standard[0]) * self.mean

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _longest(self) -> Any:
        """An age that almost no duration reaches."""
        return self.inverse_log_survival(_FAR_LOG)

    def log_survival(self, s: ArrayLike) -> Floats:
        """The log of the chance of lasting beyond s. It stays finite far into the tail."""
        raise NotImplementedError

    def inverse_log_survival(self, s: ArrayLike) -> Floats:
        """The age at which `log_survival` falls to the given value."""
        raise NotImplementedError

    @of_ages
    def hazard(self, s: Floats) -> Floats:
        """The daily rate of ending at age s, among those that last until then."""
        return np.exp(self.logpdf(s) - self.log_survival(s))

    @of_ages
    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(self.log_survival(np.maximum(x, 0)))

    @of_ages
    def ppf(self, q: Floats) -> Floats:
        return self.inverse_log_survival(np.log1p(-q))


def checked_parameters(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """A duration's parameters by name. A refusal names one after the `prefix`."""
    return {
        key: x
        if key == "scale" and isinstance(x, str) and x == "compatible"
        else number_or_prior(prefix + key, x, _domain(key))
        for key, x in values.items()
    }


def _domain(parameter: str) -> Domain:
    return _MEANLOG if parameter == "meanlog" else POSITIVE


def three_digits(value: float) -> str:
    """Such as "4.47" or "3650"."""
    return f"{float(f'{value:.3g}'):g}"


def implied_moments(duration: Duration) -> tuple[str, str] | None:
    """The mean and the sd in words, such as "10", or "4.3 to 16" for 95% of the priors.

    None where the mean was stated, or does not follow from the duration's own numbers and priors.
    """
    given = duration._given
    is_known = all(isinstance(x, float | Distribution) for x in given.values())
    return _moments_in_words(duration) if given and "mean" not in given and is_known else None


@functools.lru_cache(maxsize=64)  # a fit asks twice, and a grid takes a twentieth of a small one
def _moments_in_words(duration: Duration) -> tuple[str, str]:
    given = duration._given
    priors = {k: x.ppf(_PRIOR_QUANTILES) for k, x in given.items() if isinstance(x, Distribution)}
    grid = duration._with(dict(zip(priors, np.meshgrid(*priors.values()), strict=True)))

    def words(values: Any) -> str:
        ends = np.quantile(values, [0.025, 0.975], method="inverted_cdf") if priors else [values]
        return " to ".join(map(three_digits, ends))

    with np.errstate(all="ignore"):
        return words(grid.mean), words(grid.sd)


def _times_log(power: Any, x: Any) -> Floats:
    """power · log x, which is 0 where the power is 0, and -inf for a negative x."""
    return np.where(x < 0, -np.inf, np.where(power == 0, 0.0, power * np.log(np.abs(x))))


class Weibull(Duration):
    """A Weibull duration: `Weibull(shape, scale)`, or a `mean` with an `sd` or a `shape`.

    The scale, mean and sd are in days. Each number may be a prior.

    >>> Weibull(2, 10).hazard([1, 5])
    array([0.02, 0.1 ])
    """

    _family = "weibull"

    def _from_moments(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        from scipy.special import digamma

        # Newton's method on log x, where x = 1/shape and lnΓ(1+2x) - 2 lnΓ(1+x) = ln(1+cv²).
        target = np.log1p((sd / mean) ** 2)
        x = np.sqrt(target) * 0.78 + target * 0.5
        for _ in range(7):
            value = gammaln(1 + 2 * x) - 2 * gammaln(1 + x)
            slope = 2 * x * (digamma(1 + 2 * x) - digamma(1 + x)) / value
            x = x * (target / value) ** (1 / slope)
        return 1 / x, mean / self._unit_mean(1 / x)

    def _log_moment(self, shape: Any, power: Any) -> Any:
        return gammaln(1 + power / shape)

    @of_ages
    def hazard(self, s: Floats) -> Floats:
        shape, scale = self._standard
        return shape / scale * (s / scale) ** (shape - 1)

    @of_ages
    def log_survival(self, s: Floats) -> Floats:
        shape, scale = self._standard
        return -((s / scale) ** shape)

    @of_ages
    def logpdf(self, x: Floats) -> Floats:
        shape, scale = self._standard
        return np.log(shape / scale) + _times_log(shape - 1, x / scale) - np.abs(x / scale) ** shape

    @of_ages
    def inverse_log_survival(self, s: Floats) -> Floats:
        shape, scale = self._standard
        return scale * np.abs(s) ** (1 / shape)


class Exponential(Weibull):
    """A duration with a constant hazard: `Exponential(scale)` or `Exponential(mean=)`.

    Both are the mean, in days, and may be a prior.

    >>> Exponential(mean=4).hazard([1, 5])
    array([0.25, 0.25])
    """

    _family = "exponential"
    _FORMS = (("scale",), ("mean",))

    def __init__(
        self,
        scale: Parameter | str | None = None,
        *,
        mean: Parameter | None = None,
        note: str = "",
        **others: Never,
    ) -> None:
        self._set(scale=scale, mean=mean, **others)

    def _unit_mean(self, shape: Any) -> Any:
        return 1.0

    def _variation(self, shape: Any) -> Any:
        return 1.0


class Gamma(Duration):
    """A gamma duration: `Gamma(shape, scale)`, or a `mean` with an `sd` or a `shape`.

    The scale, mean and sd are in days. Each number may be a prior.

    >>> Gamma(5, 2)
    Gamma(shape=5.0, scale=2.0, note='mean 10, sd 4.47')
    >>> Gamma(mean=6, sd=3).cdf([3, 6, 12]).round(2)
    array([0.14, 0.57, 0.96])
    """

    _family = "gamma"

    def _from_moments(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        return (mean / sd) ** 2, sd * sd / mean

    def _log_moment(self, shape: Any, power: Any) -> Any:
        return gammaln(shape + power) - gammaln(shape)

    def _unit_mean(self, shape: Any) -> Any:
        return shape

    def _variation(self, shape: Any) -> Any:
        return shape**-0.5

    @property
    def _longest(self) -> Any:
        shape, scale = self._standard
        # Wilson and Hilferty's approximation, which errs on the far side.
        k = np.maximum(shape, 1.0)
        return scale * k * (1 - 1 / (9 * k) + _FAR_DEVIATES / (3 * np.sqrt(k))) ** 3

    @of_ages
    def log_survival(self, s: Floats) -> Floats:
        from scipy.special import gammainc, gammaincc

        shape, x = np.broadcast_arrays(self._standard[0], s / self._standard[1])
        upper = gammaincc(shape, x)
        result = np.array(np.log(upper))
        near, far = upper > 0.99, (upper < 1e-280) & np.isfinite(x)
        result[near] = np.log1p(-gammainc(shape[near], x[near]))
        if far.any():  # Legendre's continued fraction, where SciPy's value underflows
            k, z = shape[far], x[far]
            fraction = z - k + 41
            for n in range(20, 0, -1):
                fraction = z - k + 2 * n - 1 + n * (k - n) / fraction
            result[far] = k * np.log(z) - z - gammaln(k) - np.log(fraction)
        return result[()]

    @of_ages
    def logpdf(self, x: Floats) -> Floats:
        shape, scale = self._standard
        return _times_log(shape - 1, x / scale) - np.abs(x / scale) - gammaln(shape) - np.log(scale)

    @of_ages
    def inverse_log_survival(self, s: Floats) -> Floats:
        from scipy.special import gammainccinv, gammaincinv

        shape, scale = self._standard
        shape, s = np.broadcast_arrays(shape, s)
        x, early = np.empty(s.shape), s > -0.5
        x[early] = gammaincinv(shape[early], -np.expm1(s[early]))
        x[~early] = gammainccinv(shape[~early], np.exp(np.maximum(s[~early], -700)))
        for _ in range(4 if (s < -700).any() else 0):  # Newton's method, where exp underflows
            unit = Gamma(1, 1)._with({"shape": shape})
            x = np.where(s < -700, x + (unit.log_survival(x) - s) / unit.hazard(x), x)
        return scale * np.where(s == -np.inf, np.inf, x)


class LogNormal(Duration):
    """A log-normal duration or prior, by `meanlog` and `sdlog`, `mean` and `sd`, or two numbers.

    `meanlog` and `sdlog` are the mean and sd of the logarithm, as in R, and `mean` and `sd` are
    those of the value itself. Two bare numbers are a shape, which is `sdlog`, and a
    scale, which is the median. In a duration the value is in days, and each number may be a prior.

    >>> LogNormal(0.5, 4).ppf([0.025, 0.5, 0.975]).round(1)
    array([ 1.5,  4. , 10.7])
    >>> LogNormal(meanlog=1.6, sdlog=0.4)
    LogNormal(meanlog=1.6, sdlog=0.4, note='mean 5.37, sd 2.24')
    """

    _family = "lognormal"
    _FORMS = (*Duration._FORMS, ("meanlog", "sdlog"))

    def __init__(
        self,
        shape: Parameter | None = None,
        scale: Parameter | str | None = None,
        *,
        mean: Parameter | None = None,
        sd: Parameter | None = None,
        meanlog: Parameter | None = None,
        sdlog: Parameter | None = None,
        note: str = "",
        **others: Never,
    ) -> None:
        self._set(
            shape=shape, scale=scale, mean=mean, sd=sd, meanlog=meanlog, sdlog=sdlog, **others
        )

    @property
    def meanlog(self) -> float:
        """The mean of the logarithm. Like `sdlog`, it is a prior if stated as one."""
        return self._given["meanlog"] if "meanlog" in self._given else np.log(self._standard[1])

    @property
    def sdlog(self) -> float:
        """The standard deviation of the logarithm."""
        return self._given["sdlog"] if "meanlog" in self._given else self.shape

    def _from_moments(self, mean: Any, sd: Any) -> tuple[Any, Any]:
        variance = np.log1p((sd / mean) ** 2)
        return np.sqrt(variance), mean * np.exp(-variance / 2)

    def _log_moment(self, shape: Any, power: Any) -> Any:
        return (power * shape) ** 2 / 2

    @property
    def _longest(self) -> Any:
        shape, scale = self._standard
        return scale * np.exp(np.minimum(_FAR_DEVIATES * shape, 50))

    @of_ages
    def log_survival(self, s: Floats) -> Floats:
        from scipy.special import log_ndtr

        shape, scale = self._standard
        return log_ndtr(-np.log(s / scale) / shape)

    @of_ages
    def logpdf(self, x: Floats) -> Floats:
        shape, scale = self._standard
        z = np.log(x / scale) / shape
        return np.where(x > 0, -0.5 * z * z - np.log(x * shape * math.sqrt(2 * math.pi)), -np.inf)

    @of_ages
    def inverse_log_survival(self, s: Floats) -> Floats:
        from scipy.special import ndtri_exp

        shape, scale = self._standard
        return scale * np.exp(-shape * ndtri_exp(s))


class Tabulated(Duration):
    """A duration of none of the families above, with no priors. Solvers tabulate it."""

    @property
    def _standard(self) -> tuple[Any, Any]:
        raise InputError(f"{self} has no shape and scale of the kind that pdedsa's families have.")

    @of_ages
    def hazard(self, s: Floats) -> Floats:
        log_survival = self.log_survival(s)
        return np.where(log_survival == -np.inf, np.inf, np.exp(self.logpdf(s) - log_survival))


class ScipyDuration(ScipyDistribution, Tabulated):
    """Any other frozen scipy.stats distribution of a positive time."""

    _family = "scipy"

    def __init__(self, frozen: Any) -> None:
        super().__init__(frozen)
        self.__dict__["_given"] = {}
        if self.support[0] < 0:
            raise InputError(f"A duration can't be negative, but {self} can.")

    @property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @property
    def sd(self) -> float:
        return float(self.frozen.std())

    @of_ages
    def log_survival(self, s: Floats) -> Floats:
        return self.frozen.logsf(s)

    @of_ages
    def inverse_log_survival(self, s: Floats) -> Floats:
        return np.where(s > -0.5, self.frozen.ppf(-np.expm1(s)), self.frozen.isf(np.exp(s)))


FAMILIES: dict[str, type[Duration]] = {
    family._family: family for family in (Weibull, Gamma, LogNormal, Exponential)
}
_SCIPY_FAMILIES = {"weibull_min": Weibull, "gamma": Gamma, "erlang": Gamma, "lognorm": LogNormal}


def as_duration(value: Any, name: str = "A duration") -> Duration:
    """One of our durations, from itself or from a frozen scipy.stats distribution."""
    if isinstance(value, Duration):
        return value
    if not is_scipy(value):
        raise InputError(
            f"{name} must be a Weibull, Gamma, LogNormal, Exponential or Empirical, or a frozen "
            f"continuous scipy.stats distribution, not {value!r}."
        )
    other = ScipyDuration(value)
    arguments = dict(other.arguments)
    location, scale = arguments.pop("loc", 0.0), arguments.pop("scale", 1.0)
    if location == 0 and other.is_standard:
        if other.name == "expon":
            return Exponential(scale)
        if other.name in _SCIPY_FAMILIES:
            [shape] = arguments.values()
            return _SCIPY_FAMILIES[other.name](shape, scale)
    return other


def parameters_of(duration: Duration) -> dict[str, Any]:
    """Its parameters as they were stated, by name: numbers, priors, or arrays inside a batch."""
    return dict(duration._given)


def with_parameters(duration: Duration, values: Mapping[str, Any]) -> Duration:
    """An unchecked copy with numbers or arrays in place of some parameters."""
    return duration._with(values)


def family_of(duration: Duration) -> str:
    """The name of its family, as a model file gives it."""
    return duration._family


def is_fixed(duration: Duration) -> bool:
    """Whether every parameter is a plain number."""
    return all(isinstance(value, float) for value in duration._given.values())


def is_compatible(duration: Duration | None) -> bool:
    """Whether its scale is "compatible", and so follows from the initial infected."""
    return duration is not None and isinstance(duration._given.get("scale"), str)
