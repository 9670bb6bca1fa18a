"""Priors, and the check of a number that may be one."""

import contextlib
import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Floats
from pdedsa.errors import InputError


class Distribution:
    """What a prior offers. Every method takes and returns arrays."""

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest possible value."""
        raise NotImplementedError

    def ppf(self, q: ArrayLike) -> Floats:
        """The value below which a share `q` lies: the quantile function."""
        raise NotImplementedError

    def cdf(self, x: ArrayLike) -> Floats:
        """The chance of a value of x or less."""
        raise NotImplementedError

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log of the density: -inf outside the support."""
        raise NotImplementedError

    def _as_prior(self) -> "Distribution":
        return self


Parameter = float | Distribution  # a frozen scipy.stats distribution serves as a prior too
# None. As with typeshed's MaybeNone, a reader who knows what a model states need not test for it.
Omitted = Any
# Likewise, a reader of a model whose priors are bound to numbers need not test for a prior.
NumberOrPrior = float | Any


@dataclass(frozen=True)
class Domain:
    """The values that a parameter may take."""

    words: str
    low: float
    high: float = math.inf
    includes_low: bool = True

    def holds(self, x: Any) -> Bools:
        above = x >= self.low if self.includes_low else x > self.low
        return above & (x <= self.high) & (abs(x) < math.inf)


LARGEST = 1e30  # products of a few such numbers still do not overflow
REAL = Domain("a finite number", -math.inf)
POSITIVE = Domain("a positive, finite number", 0.0, includes_low=False)
NOT_NEGATIVE = Domain("a finite number of 0 or more", 0.0)
SHARE = Domain("a number from 0 to 1", 0.0, 1.0)
POSITIVE_SHARE = Domain("a share above 0 and at most 1", 0.0, 1.0, includes_low=False)


def number(name: str, value: Any, domain: Domain) -> float:
    """`value` as a float, or an error that calls it `name`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if LARGEST < abs(value) < math.inf:  # type: ignore[operator]
            raise InputError(f"{name} must be {domain.words}, of a size up to {LARGEST:g}.")
        if domain.holds(float(value)):
            return float(value)
        value = str(value)
    else:
        value = repr(value)
    raise InputError(f"{name} must be {domain.words}, not {value[:60]}.")


def number_or_prior(name: str, value: Any, domain: Domain) -> Any:
    """A checked float, or a prior. An unbounded prior is cut to the parameter's domain."""
    if is_scipy(value):
        value = ScipyDistribution(value)
    if not isinstance(value, Distribution):
        return number(name, value, domain)
    prior = value._as_prior()
    low, high = prior.support
    if low >= domain.low and high <= domain.high:
        return prior
    if math.isfinite(low) and math.isfinite(high):
        raise InputError(f"{name} must be {domain.words}, but its prior runs from {low} to {high}.")
    cut = Truncated(prior, max(low, domain.low), min(high, domain.high))
    if not cut.mass > 1e-6:
        raise InputError(f"{name} must be {domain.words}, but its prior {prior} almost never is.")
    return cut


@contextlib.contextmanager
def refused_as(name: object) -> Iterator[None]:
    """Puts the name of a key or a file before any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def is_scipy(value: Any) -> bool:
    """Whether this is a frozen continuous scipy.stats distribution (without importing SciPy)."""
    return hasattr(value, "kwds") and hasattr(getattr(value, "dist", None), "logpdf")


@dataclass(frozen=True)
class _Interval(Distribution):
    low: float
    high: float
    _ENDS: ClassVar[Domain]

    def __post_init__(self) -> None:
        name = type(self).__name__
        for end in ("low", "high"):
            value = number(f"The {end} end of a {name} prior", getattr(self, end), self._ENDS)
            object.__setattr__(self, end, value)
        if not 0 < self.high - self.low < math.inf:
            raise InputError(f"A {name} prior needs low < high, not {self.low} and {self.high}.")

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high


@dataclass(frozen=True)
class Uniform(_Interval):
    """A prior that is flat from `low` to `high`, in the unit of the number that it stands for.

    >>> Uniform(1, 3).ppf([0.25, 0.5])
    array([1.5, 2. ])
    """

    _ENDS = REAL

    def ppf(self, q: ArrayLike) -> Floats:
        return self.low + np.asarray(q) * (self.high - self.low)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.clip((np.asarray(x) - self.low) / (self.high - self.low), 0, 1)

    def logpdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(np.asarray(x), self.low, self.high) == x
        return np.where(inside, -math.log(self.high - self.low), -np.inf)


@dataclass(frozen=True)
class LogUniform(_Interval):
    """A prior whose logarithm is flat, from `low` to `high`: for a number of unknown size.

    >>> LogUniform(1e-6, 1e-2).cdf([1e-5, 1e-4])
    array([0.25, 0.5 ])
    """

    _ENDS = POSITIVE

    @property
    def _span(self) -> float:
        return math.log(self.high) - math.log(self.low)

    def ppf(self, q: ArrayLike) -> Floats:
        return np.clip(np.exp(math.log(self.low) + np.asarray(q) * self._span), *self.support)

    def cdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(np.asarray(x), self.low, self.high)
        return (np.log(inside) - math.log(self.low)) / self._span

    def logpdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(np.asarray(x), self.low, self.high)
        return np.where(inside == x, -np.log(inside * self._span), -np.inf)


@dataclass(frozen=True)
class Normal(Distribution):
    """A normal prior with this `mean` and `sd`, cut to the values that its parameter may take.

    >>> Normal(5, 1).ppf([0.025, 0.975]).round(2)
    array([3.04, 6.96])
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", number("A Normal prior's mean", self.mean, REAL))
        object.__setattr__(self, "sd", number("A Normal prior's sd", self.sd, POSITIVE))

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def ppf(self, q: ArrayLike) -> Floats:
        from scipy.special import ndtri

        return self.mean + self.sd * ndtri(np.asarray(q))

    def cdf(self, x: ArrayLike) -> Floats:
        from scipy.special import ndtr

        return ndtr((np.asarray(x) - self.mean) / self.sd)

    def logpdf(self, x: ArrayLike) -> Floats:
        z = (np.asarray(x) - self.mean) / self.sd
        return -0.5 * z * z - math.log(self.sd * math.sqrt(2 * math.pi))


@dataclass(frozen=True)
class Truncated(Distribution):
    """A prior, given that it lies from `low` to `high`."""

    whole: Distribution
    low: float
    high: float

    def __repr__(self) -> str:
        return repr(self.whole)

    @property
    def mass(self) -> float:
        return float(self.whole.cdf(self.high) - self.whole.cdf(self.low))

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def ppf(self, q: ArrayLike) -> Floats:
        x = self.whole.ppf(self.whole.cdf(self.low) + np.asarray(q) * self.mass)
        return np.clip(x, np.nextafter(self.low, self.high), self.high)

    def cdf(self, x: ArrayLike) -> Floats:
        return np.clip((self.whole.cdf(x) - self.whole.cdf(self.low)) / self.mass, 0, 1)

    def logpdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(np.asarray(x), self.low, self.high) == x
        return np.where(inside, self.whole.logpdf(x) - math.log(self.mass), -np.inf)


class ScipyDistribution(Distribution):
    """A frozen scipy.stats distribution, with its arguments by name."""

    frozen: Any
    name: str
    arguments: dict[str, float]

    def __init__(self, frozen: Any) -> None:
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        name, arguments = frozen.dist.name, {}
        for key, x in (dict(zip(names, frozen.args, strict=False)) | frozen.kwds).items():
            is_infinite = isinstance(x, numbers.Real) and abs(x) == math.inf  # a truncnorm's end
            place = f"scipy.stats.{name}'s {key}"
            arguments[key] = float(x) if is_infinite else number(place, x, REAL)
        self.__dict__.update(frozen=frozen, name=name, arguments=arguments)
        if np.isnan(frozen.support()).any():
            raise InputError(f"{self} has arguments that SciPy does not allow.")

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.arguments.items())
        return f"scipy.stats.{self.name}({arguments})"

    @property
    def is_standard(self) -> bool:
        """Whether SciPy can make it again from its name and arguments."""
        import scipy.stats

        return type(getattr(scipy.stats, self.name, None)) is type(self.frozen.dist)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        same = (self.name, self.arguments) == (other.name, other.arguments)
        return self.frozen is other.frozen or (same and self.is_standard and other.is_standard)

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return float(low), float(high)

    def ppf(self, q: ArrayLike) -> Floats:
        return self.frozen.ppf(q)

    def cdf(self, x: ArrayLike) -> Floats:
        return self.frozen.cdf(x)

    def logpdf(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return self.frozen.logpdf(x)
