"""Quantities that follow from a model's numbers: R0, quantiles, and the compatible scale."""

import functools
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.lanes.special import chebyshev
from pdedsa.model.durations import Duration, Tabulated, Weibull, is_compatible
from pdedsa.model.parts import InitialInfected, infected_density
from pdedsa.model.quadrature import AgeDensity, graded, panel_edges

if TYPE_CHECKING:
    from pdedsa.model.model import Model

DURATIONS = ("contact", "generation", "latent", "recovery")
_QUANTILE = re.compile(r"q(0?\.\d*[1-9]\d*)")
_CHUNK = 2048  # draws at a time in a quadrature, to bound its memory


def check_name(model: "Model", name: str) -> None:
    """Raise unless the model has a quantity of this name."""
    known = {*model._numbers, "R0"}
    for part in DURATIONS:
        if (duration := getattr(model, part)) is not None:
            features = ["mean", "sd", "median", "q0.999"]
            features += [] if isinstance(duration, Tabulated) else ["shape", "scale"]
            known.update(f"{part}.{feature}" for feature in features)
            if name.startswith(f"{part}.") and _QUANTILE.fullmatch(name[len(part) + 1 :]):
                return
    if name not in known:
        raise InputError(f"The model has no quantity {name!r}. {suggestion(name, sorted(known))}")


def quantity(model: "Model", name: str) -> Any:
    """A checked name's value, in a model whose priors are bound to numbers or arrays."""
    part, _, feature = name.partition(".")
    with np.errstate(over="ignore", invalid="ignore"):
        if part in DURATIONS:
            duration = getattr(model, part)
            if feature == "median" or feature.startswith("q"):
                return duration.ppf(0.5 if feature == "median" else float(feature[1:]))
            return getattr(duration, feature)
        if name == "R0" and model.contact is not None:
            return basic_reproduction(model.contact, model.recovery)
    return model._numbers[name][0]


def depends_on(model: "Model", name: str) -> set[str]:
    """The priors that a quantity depends on."""
    if name in model.priors:
        return {name}
    part = name.partition(".")[0]
    parts = {"contact", "recovery"} if name == "R0" and model.contact else {part} & set(DURATIONS)
    if "contact" in parts and is_compatible(model.contact):
        parts.add("initial_infected")
    return {prior for prior in model.priors if prior.partition(".")[0] in parts}


def basic_reproduction(contact: Duration, recovery: Duration) -> Any:
    """R0 = ∫β G ds, which is the mean over infectious periods of the cumulative contact hazard."""
    if isinstance(contact, Weibull) and not isinstance(recovery, Tabulated):
        # The hazard is a power of age, so this is a moment of the infectious period.
        k, (shape, scale) = contact.shape, recovery._standard
        return np.exp(k * np.log(scale / contact.scale) + recovery._log_moment(shape, k))
    # With u = -log G it is ∫ Λ(s(u)) e^(-u) du, summed on a double-exponential grid.
    x = np.arange(-3.3, 5.5, 0.08)
    u = np.exp(x - np.exp(-x))
    weights = 0.08 * u * (1 + np.exp(-x)) * np.exp(-u)

    def integral(contact: Duration, recovery: Duration) -> Floats:
        totals = -contact.log_survival(recovery.inverse_log_survival(-u))
        # SciPy's survival functions may underflow, far out where the weight is negligible.
        return np.where(np.isfinite(totals) | (u < 25), totals, 0.0) @ weights

    sizes = [np.size(x) for d in (contact, recovery) for x in d._given.values() if np.ndim(x)]
    if not sizes:
        return integral(contact, recovery)
    chunks = (slice(start, start + _CHUNK) for start in range(0, max(sizes[0], 1), _CHUNK))
    return np.concatenate([integral(_rows(contact, c), _rows(recovery, c)) for c in chunks])


def _rows(duration: Duration, rows: slice) -> Duration:
    return duration._with({k: x[rows, None] for k, x in duration._given.items() if np.ndim(x)})


def compatible_scale(
    contact: Duration, initial: InitialInfected, shapes: tuple[float, float] | None
) -> Any:
    """The contact scale at which f_I(0) = ∫β f_I, so that incidence starts without a jump.

    `shapes` is the range of the shape's prior, over which one polynomial serves every draw.
    """
    family: Any = type(contact)
    shape = contact._given.get("shape", 1.0)
    if initial.profile == "uniform":  # the cumulative hazard at `length` must be 1
        return initial.length / _unit(family, shape).inverse_log_survival(-1.0)
    density = infected_density(initial)
    if not density.at_zero > 0:
        raise InputError('scale = "compatible" needs initial_infected to be positive at age 0.')
    if np.ndim(shape) == 0:
        return _one_scale(family, density, float(shape))
    curve = _scale_curve(family, density, shapes) if shapes else None
    if curve and shapes and shape.size and shapes[0] <= shape.min() and shape.max() <= shapes[1]:
        return np.exp(chebyshev(curve, np.log(shape)))
    chunks = np.array_split(shape, len(shape) // 256 + 1)
    return np.exp(np.concatenate([_log_scales(family, density, chunk) for chunk in chunks]))


def _unit(family: type[Duration], shape: Any) -> Duration:
    return (Weibull if issubclass(family, Weibull) else family)(1, 1)._with({"shape": shape})


@functools.lru_cache(maxsize=64)
def _one_scale(family: type[Duration], density: AgeDensity, shape: float) -> float:
    return float(np.exp(_log_scales(family, density, np.array([shape]))[0]))


@functools.lru_cache(maxsize=16)
def _scale_curve(
    family: type[Duration], density: AgeDensity, shapes: tuple[float, float]
) -> np.polynomial.Chebyshev | None:
    """log scale as a Chebyshev series in log shape, or None if no short series is exact."""
    for degree in (23, 63):
        series = np.polynomial.Chebyshev.interpolate(
            lambda x: _log_scales(family, density, np.exp(x)), degree, np.log(shapes)
        )
        if np.abs(series.coef[-4:]).max() < 1e-13:
            return series.trim(1e-13)
    return None


def _log_scales(family: type[Duration], density: AgeDensity, shapes: Floats) -> Floats:
    """Solves the condition for each shape."""
    edges = graded(panel_edges(density.joints, density.oldest / 32))
    ages, masses = density.masses(edges[1:], order=10)
    unit, start = _unit(family, shapes[:, None]), density.at_zero

    def excess(log_scale: Floats) -> Floats:
        scale = np.exp(log_scale)[:, None]
        first_panel = -start * unit.log_survival(edges[1] / scale)[:, 0]
        with np.errstate(divide="ignore"):
            return np.log(((unit.hazard(ages / scale) / scale) @ masses + first_panel) / start)

    # The secant method, from the answer for a flat profile. For a Weibull one step is exact.
    before = -np.log(start * unit.inverse_log_survival(-1.0))[:, 0]
    now, missed = before + 1e-3, excess(before)
    for _ in range(40):
        miss = excess(now)
        unsettled = ~(np.abs(miss) < 1e-13) & (miss != missed)
        if not unsettled.any() and np.abs(miss).max(initial=0) < 1e-9:
            return now
        with np.errstate(invalid="ignore", divide="ignore"):
            step = np.where(unsettled, miss * (now - before) / (missed - miss), 0.0)
        before, missed, now = now, miss, now + np.clip(step, -2, 2)
    raise InputError('No contact scale is "compatible" with this shape and initial_infected.')
