"""A signal from measurements: their rows on a regular grid, and the noise of their kind."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases, Measurements
from pdedsa.data.signal_kinds import SHARES
from pdedsa.errors import InputError
from pdedsa.lanes.graph import Buffer
from pdedsa.model import LogNormal
from pdedsa.observation import weekdays
from pdedsa.observation.cases import Screened, Surveillance
from pdedsa.observation.delay import Stay
from pdedsa.observation.laboratories import Laboratories
from pdedsa.observation.measured import Census, Concentration, Measured, Positives, Proportion, Rate
from pdedsa.observation.signal import FEWEST_ROWS, Signal
from pdedsa.process.parts import Part
from pdedsa.tables.days import after
from pdedsa.tables.text import counted
from pdedsa.tables.units import OUT_OF

FEWEST_REPLICATED = 5  # samples, for their scatter to be measured
NEAR_ROWS = 5  # whose mean stands for a sample's true level
MOST_DIGITS = 6
SQUARED_NORMAL_MEDIAN = 0.455


@dataclass(frozen=True, eq=False)
class Dilution(Part):
    """On each of these `dates`, the usual flow over that day's."""

    dates: Dates
    factors: Floats

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        at = np.minimum(np.searchsorted(self.dates, dates), len(self.dates) - 1)
        return daily * np.where(self.dates[at] == dates, self.factors[at], 1.0)

    def assumptions(self) -> list[str]:
        return ["A day's load is diluted by its flow. Days without a sample have the median flow."]


@dataclass(frozen=True)
class Unit(Part):
    """From people to a share of the population, or from a load to its concentration."""

    factor: float

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        return daily * self.factor


@dataclass(frozen=True)
class Saturation(Part):
    """x / (1 + x^k)^(1/k), which stays below 1. With k = 1, x is the odds. With more, nearly x.

    Values that are out of 100 have that as their `whole`.
    """

    power: float
    whole: float = 1.0

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        share = daily if self.whole == 1 else daily * (1 / self.whole)
        powers = share if self.power == 1 else ((share + 1e-30).log() * self.power).exp()
        return daily * ((powers + 1.0).log() * (-1 / self.power)).exp() * (1 - 1e-9)


def as_series(data: Measurements) -> Cases:
    """One row for each day or week, unknown where there is no sample.

    Replicates are averaged, and a concentration below its limit is 0. Positives are a share.
    """
    values = data.values
    if data.tested is not None:
        means = _sums(data, values) / np.where(_sums(data, 1) > 0, _sums(data, data.tested), np.nan)
    elif data.limit is not None and data.below is not None:
        means = _means(data, np.where(data.below, data.limit / 2, values))
        means[(means < _means(data, data.limit)) | (_means(data, data.below) == 1)] = 0
    else:
        means = _means(data, values)
    starts = data.spacing * np.arange(len(means))
    return Cases(
        after(data.dates[0], starts),
        means,
        starts,
        starts + data.spacing,
        data.origin,
        data.spacing,
        data.label,
        data.notes,
        data.warnings,
        unit=data.unit,
        as_of=data.as_of,
    )


def measured_signal(
    data: Measurements | Cases,
    trend: tuple[Part, ...],
    stated: Surveillance,
    has_weekdays: bool | None = None,
    noise: LogNormal | None = None,
) -> Screened:
    """`trend` leads from infections to a load, to people present, or to the odds of a share.

    `Cases` are rates.
    """
    series, kind = (data, "rate") if isinstance(data, Cases) else (as_series(data), data.kind)
    drop_last = stated.drop_last or 0
    known = ~np.isnan(series.counts)
    used = known & (series.ends <= series.days - drop_last)
    if used.sum() < FEWEST_ROWS:
        raise InputError(f"A fit needs values on {FEWEST_ROWS} dates, and there are {used.sum()}.")
    if not series.counts[used].any():
        raise InputError("Every value is 0, so there is no epidemic to fit.")
    stay = next((part for part in trend if isinstance(part, Stay)), None)
    make_noise, usual_prior = _NOISES[kind]
    prior, loads, dilution = noise or usual_prior, series, []
    if isinstance(data, Measurements) and data.flow is not None:
        usual, flows = float(np.median(data.flow)), _means(data, data.flow)
        sampled = after(np.datetime64(series.origin), series.starts[known])
        trend, dilution = (*trend, Unit(1 / usual)), [Dilution(sampled, usual / flows[known])]
        loads = dataclasses.replace(series, counts=series.counts * (flows / data.flow.max()))
    if has_weekdays is None:
        has_weekdays = weekdays.is_evident(loads)
    signal = Signal(
        data.label,
        series,
        series.counts,
        used,
        trend=trend,
        reporting=(
            weekdays.Weekdays.of(series, used, has_weekdays),
            *dilution,
            *Laboratories.of(data),
        ),
        noise=make_noise(data, series, stay, prior=prior, used=used, outlying=stated.outlying),
        kind=kind,
        sums=False,
        link=Saturation(4.0, most) if (most := _most(data)) else link_of(kind, stay),
    )
    left_out = f"The values of the last {counted(drop_last, 'day')} were left out."
    said = (left_out,) if drop_last else ()
    return Screened(signal, known & ~used, np.ones(series.days), drop_last, assumptions=said)


def link_of(kind: str, stay: Stay | None) -> Part | None:
    """A survey measures how many are positive. Among the sick, the odds follow infections."""
    return Saturation(4.0 if stay else 1.0) if kind in SHARES else None


def census_noise(series: Cases, stay: Stay, **shared: Any) -> Census:
    """A count's variance is judged from the row before, as its own value would bias it."""
    used, variances = shared["used"], np.ones(len(series))
    if used.any():
        people = series.counts[used]
        variances[used] = 1 / (np.append(people[0], people[:-1]) + 2)
    carry, limits = stay.carry, np.zeros(len(series))
    return Census(variances=variances, limits=limits, carry=carry, days=series.ends - 1, **shared)


def _census(data: Measurements, series: Cases, stay: Stay, **shared: Any) -> Measured:
    return census_noise(series, stay, **shared)


def _positives(data: Measurements, series: Cases, stay: Stay | None, **shared: Any) -> Measured:
    return Positives(tested=_sums(data, data.tested), **shared)


def _proportion(data: Measurements, series: Cases, stay: Stay | None, **shared: Any) -> Measured:
    step = _last_digit(data.values)
    shares = np.clip(_filled(series.counts), step, 1 - step)
    variances = np.minimum(step**2 / 12 / (shares * (1 - shares)) ** 2, 1)
    least = data.values[data.values > 0].min()
    limit = least / 2 if least > step * 1.5 else step / 2
    return Proportion(variances=variances, limits=np.full(len(series), limit), **shared)


def _most(data: Measurements | Cases) -> float | None:
    return OUT_OF.get(data.unit.kind) if isinstance(data, Cases) and data.unit.is_stated else None


def _rate(data: Cases, series: Cases, stay: Stay | None, **shared: Any) -> Measured:
    """One case adds no more than the least value, nor than the scatter about the trend allows."""
    values = series.counts[shared["used"]]
    least = float(values[values > 0].min())
    near = np.pad(_filled(series.counts), NEAR_ROWS // 2, "edge")
    levels = np.maximum(np.convolve(near, np.ones(NEAR_ROWS) / NEAR_ROWS, "valid"), least / 2)
    # The square root of a count has a variance of 1/4, and its second difference six times that.
    scatter = np.median(np.diff(np.sqrt(values), 2) ** 2) / SQUARED_NORMAL_MEDIAN / 1.5
    step = _last_digit(values, first=0)
    variances = np.minimum(min(least, scatter) / levels + (step / levels) ** 2 / 12, 1)
    limits = np.full(len(series), least / 2)
    return Rate(variances=variances, limits=limits, most=_most(data), **shared)


def _concentration(data: Measurements, series: Cases, stay: Stay | None, **shared: Any) -> Measured:
    limits = _filled(_means(data, data.limit)) * (1 - 1e-12)
    return Concentration(variances=_replicate_variances(data, series), limits=limits, **shared)


# What makes each kind's noise, and the usual prior of its scale.
_NOISES: dict[str, tuple[Callable[..., Measured], LogNormal]] = {
    "rate": (_rate, LogNormal(0.9, 0.1)),
    "occupancy": (_census, LogNormal(0.8, 0.04)),
    "concentration": (_concentration, LogNormal(0.7, 0.35)),
    "positives": (_positives, LogNormal(0.8, 0.15)),
    "proportion": (_proportion, LogNormal(0.9, 0.12)),
}


def _replicate_variances(data: Measurements, series: Cases) -> Floats:
    """Of the log of each row's mean. A replicate's is a + b / level, as in counting molecules."""
    from scipy.optimize import nnls

    assert data.limit is not None and data.below is not None
    values, n = np.where(data.below, data.limit / 2, data.values), _sums(data, 1)
    repeated = (n > 1) & (series.counts > 0)
    if repeated.sum() < FEWEST_REPLICATED:
        return np.zeros(len(series))
    means, sampled = _means(data, values), n > 0
    errors = values / means[data.starts // data.spacing] - 1
    spread = _means(data, errors**2) * n / np.maximum(n - 1, 1)
    near = np.pad(means[sampled], NEAR_ROWS // 2, "edge")
    means[sampled] = np.convolve(near, np.ones(NEAR_ROWS) / NEAR_ROWS, "valid")
    terms = np.column_stack([np.ones(len(n)), np.nanmedian(means) / means])
    return _filled(terms @ nnls(terms[repeated], spread[repeated])[0] / np.maximum(n, 1))


def _last_digit(values: Floats, first: int = 2) -> float:
    """The step that the values are rounded to."""
    steps = (10.0**-digits for digits in range(first, MOST_DIGITS + 1))
    whole = (step for step in steps if np.allclose(values / step, np.rint(values / step), 0, 1e-6))
    return next(whole, min(10.0**-MOST_DIGITS, float(values[values > 0].min())))


def _sums(data: Measurements, values: Any) -> Floats:
    """For each day or week, over its samples."""
    weights = np.broadcast_to(values, len(data)).astype(float)
    return np.asarray(np.bincount(data.starts // data.spacing, weights), float)


def _means(data: Measurements, values: Any) -> Floats:
    n = _sums(data, 1)
    return _sums(data, values) / np.where(n > 0, n, np.nan)


def _filled(values: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known])
