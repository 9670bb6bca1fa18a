"""Variants that share the susceptible, and what the takeover of one does to transmission.

With L(t) = log Σ_v e^η_v(t) for the log odds η against a reference, all infections are e^L times
the reference's. So in a generation of T days they multiply by e^(L(t) − L(t − T)) more than it
does. That is a term in log transmission, and the walk is then the reference variant's own.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Variants
from pdedsa.errors import InputError, option
from pdedsa.lanes.graph import Buffer, Sparse
from pdedsa.limits import MOST_VARIANTS, require_few
from pdedsa.model.parameters import Block, Values
from pdedsa.process.base import Calendar, Trajectory
from pdedsa.process.parts import Part
from pdedsa.tables.days import after

FEWEST_TYPED = 5  # cases of a variant, for it to be followed
KNOT_DAYS, MOST_KNOTS = 7, 12
ADVANTAGE_SD, LEVEL_SD = 0.2, 10.0  # of the priors: a day, and of the log odds when first seen
STEPS = (0.003, 0.01, 0.03, 0.08)  # sds of a week's change in an advantage, that are tried
CORRELATIONS = (1e-5, 1e-4, 5e-4, 2e-3, 1e-2, 4e-2, 0.15)  # between two cases of one row, likewise
NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Takeover(Part):
    """A variant's log odds are the integral of an advantage, which is a random walk at its `knots`.

    The coefficients are `mean` + `root` @ z, for normal z. `averages` turns them into each
    variant's advantage while it was best seen. Times are days of infection from `origin`.
    """

    names: tuple[str, ...]
    origin: Dates
    interval: float
    knots: tuple[Floats, ...]
    mean: Floats
    root: Floats
    averages: Floats
    times: Floats  # of the rows of typed `counts`
    counts: Floats

    @classmethod
    def of(
        cls, variants: Variants, calendar: Calendar, delay: Floats, interval: float
    ) -> "Takeover":
        middles = calendar.day_of(variants.origin) + (variants.starts + variants.ends - 1) / 2
        is_fitted = (middles >= calendar.skipped) & (middles < calendar.days)
        rows = is_fitted & variants.counts.any(axis=1)
        counts = variants.counts[rows]
        seen = np.flatnonzero(counts.sum(axis=0) >= FEWEST_TYPED)
        if len(seen) < 2 or rows.sum() < 3:
            first, last = calendar.dates(calendar.skipped, calendar.days)[[0, -1]]
            raise InputError(
                f"{option('variants')} needs three dates from {first} to {last}, the days of the "
                f"cases, and two variants with {FEWEST_TYPED} typed cases or more. The file has "
                f"{rows.sum()} such dates and {len(seen)} such variants. Leave it out, or choose "
                "other dates."
            )
        require_few(len(seen), MOST_VARIANTS, "variants", "Add up the rare ones as one.")
        counts, middles = counts[:, seen], middles[rows]
        counts, middles = counts[counts.any(axis=1)], middles[counts.any(axis=1)]
        order = np.argsort(np.arange(len(seen)) != counts[0].argmax(), kind="stable")
        times, counts = middles - delay @ np.arange(len(delay)), counts[:, order]
        knots = tuple(_knots(times[column > 0]) for column in counts.T[1:])
        mean, root, weights = _fit_odds(knots, times, counts)
        slopes = _designs(knots, times + 0.5) - _designs(knots, times - 0.5)
        averages = np.einsum("rv,vrk->vk", weights / weights.sum(axis=0), slopes)
        names = tuple(variants.names[k] for k in seen[order])
        origin = calendar.dates(0, 1)
        return cls(names, origin, interval, knots, mean, root, averages, times, counts)

    @property
    def dates(self) -> Dates:
        """The mean date of infection of each row of `counts`."""
        return after(self.origin[0], np.rint(self.times).astype(int))

    def blocks(self) -> list[Block]:
        return [Block("variant_score", size=len(self.mean))]

    def apply(self, daily: Buffer, values: Mapping[str, Buffer], dates: Dates) -> Buffer:
        days = (dates - self.origin).astype(float)
        coefficients = values["variant_score"].linear(Sparse.of(self.root), self.mean)
        now, before = (self._log_total(coefficients, days - x) for x in (0, self.interval))
        return daily + (now + before * -1.0)

    def _log_total(self, coefficients: Buffer, times: Floats) -> Buffer:
        design = _designs(self.knots, times)
        usual = np.logaddexp.reduce(design @ self.mean, axis=0)  # keeps the exponentials small
        shares = [coefficients.linear(Sparse.of(x), -usual).exp() for x in design]
        return sum(shares[1:], shares[0]).log() + usual

    def usual(self, days: Floats) -> Floats:
        """The term on these days from the origin, at the coefficients' mean."""
        now, before = (_designs(self.knots, days - x) @ self.mean for x in (0, self.interval))
        return np.logaddexp.reduce(now) - np.logaddexp.reduce(before)

    def _coefficients(self, state: Mapping[str, Floats]) -> Floats:
        return self.mean + state["variant_score"] @ self.root.T

    def curves(self, state: Values, trajectory: Trajectory, rt: Floats) -> Values:
        """Each variant's share of infections and its R, on the days of `rt`."""
        design = _designs(self.knots, np.arange(trajectory.first, trajectory.stop, 1.0))
        shares = np.exp(_log_shares(self._coefficients(state) @ design.transpose(0, 2, 1), 0))
        infections, days = trajectory.infections.sum(axis=1) + 1e-200, rt.shape[1]
        by_lag = state["generation"].T
        each = np.pad(shares * infections + 1e-290, ((0, 0), (0, 0), (len(by_lag), 0)), "edge")
        force = sum(
            weight[:, None] * each[:, :, each.shape[2] - days - lag : each.shape[2] - lag]
            for lag, weight in enumerate(by_lag)
        )
        relative = each[:, :, -days:] / force * np.sum(force, axis=0) / infections[:, -days:]
        found = {f"share.{name}": x[:, -days:] for name, x in zip(self.names, shares, strict=True)}
        return found | {f"rt.{name}": rt * x for name, x in zip(self.names, relative, strict=True)}

    def named(self, state: Mapping[str, Floats]) -> Values:
        advantages = (self._coefficients(state) @ self.averages.T).T
        return {f"advantage.{k}": x for k, x in zip(self.names[1:], advantages[1:], strict=True)}

    def assumptions(self) -> list[str]:
        return [
            f"The variants {', '.join(self.names)} share the susceptible, and have the same "
            "generation interval and delay. Typed cases are a fair sample of all cases. An "
            f"advantage is the gain in growth a day over {self.names[0]}. It may drift, and is "
            "given as its mean while the variant took hold."
        ]


def _designs(knots: tuple[Floats, ...], times: Floats) -> Floats:
    """(variants, times, coefficients), the reference first. Each other has a level, and advantages
    at its knots, between which they are linear and beyond which they stay as they are.
    """
    ends = np.cumsum([0, *(1 + len(own) for own in knots)])
    found = np.zeros((1 + len(knots), len(times), ends[-1]))
    for v, own in enumerate(knots):
        days = np.arange(np.floor(min(times.min(), own[0])), max(times.max(), own[0]) + 2)
        hats = np.array([np.interp(days[:-1] + 0.5, own, unit) for unit in np.eye(len(own))])
        areas = np.pad(hats.cumsum(axis=1), ((0, 0), (1, 0)))
        columns = [np.interp(times, days, x) - np.interp(own[0], days, x) for x in areas]
        found[v + 1, :, ends[v] : ends[v + 1]] = np.column_stack([np.ones(len(times)), *columns])
    return found


def _log_shares(odds: Floats, axis: int) -> Floats:
    return odds - np.logaddexp.reduce(odds, axis=axis, keepdims=True)


def _fit_odds(knots: tuple[Floats, ...], times: Floats, counts: Floats) -> tuple[Floats, ...]:
    """The coefficients' `mean` and `root`, and how much each row says of each advantage.

    `counts` is (rows, variants), the reference first. They are Dirichlet-multinomial. The walk's
    step and the overdispersion are those of greatest evidence, and the coefficients' posterior is
    the normal one at its mode.
    """
    design, typed = _designs(knots, times).transpose(1, 0, 2), counts.sum(axis=1)
    most, start = -np.inf, np.zeros(design.shape[2])
    for step, correlation in itertools.product(STEPS, CORRELATIONS):
        prior, sizes = _precision(knots, step), typed / (1 + (typed - 1) * correlation)
        start, curvature = _mode(design, counts / typed[:, None], sizes, prior, start)
        shares = np.exp(_log_shares(design @ start, 1))
        evidence = _log_likelihood(counts, shares * (1 / correlation - 1))
        evidence -= float(start @ prior @ start) / 2
        evidence += (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(curvature)[1]) / 2
        if evidence > most:
            most, best = evidence, (start, curvature, sizes[:, None] * shares * (1 - shares))
    mean, curvature, weights = best
    return mean, np.linalg.inv(np.linalg.cholesky(curvature)).T, weights


def _knots(seen: Floats) -> Floats:
    count = int(np.clip(np.ptp(seen) // KNOT_DAYS + 1, 1, MOST_KNOTS))
    return np.linspace(seen.min(), seen.max(), count)


def _precision(knots: tuple[Floats, ...], step: float) -> Floats:
    from scipy.linalg import block_diag

    blocks = []
    for own in knots:
        sds = step * np.sqrt(np.diff(own) / KNOT_DAYS)
        changes = np.diff(np.eye(len(own)), axis=0) / sds[:, None]
        mean = np.full((1, len(own)), 1 / len(own) / ADVANTAGE_SD)
        blocks += [np.array([[LEVEL_SD**-2]]), changes.T @ changes + mean.T @ mean]
    return block_diag(*blocks)


def _mode(
    design: Floats, observed: Floats, sizes: Floats, prior: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """Newton's method on multinomial rows of these effective sizes. Also gives the curvature."""

    def density(x: Floats) -> float:
        by_row = (observed * _log_shares(design @ x, 1)).sum(axis=1)
        return float(sizes @ by_row - x @ prior @ x / 2)

    x = start
    for _ in range(NEWTON_STEPS):
        shares = np.exp(_log_shares(design @ x, 1))
        centred = (design - shares[:, None] @ design).reshape(-1, len(x))
        slope = (sizes[:, None] * observed).ravel() @ centred - prior @ x
        curvature = centred.T @ ((sizes[:, None] * shares).reshape(-1, 1) * centred) + prior
        move = np.linalg.solve(curvature, slope)
        if move @ slope < 1e-6:
            break
        here = density(x)
        x = next((x + move / 2**k for k in range(40) if density(x + move / 2**k) > here), x)
    return x, curvature


def _log_likelihood(counts: Floats, concentrations: Floats) -> float:
    from scipy.special import gammaln

    each, total = np.maximum(concentrations, 1e-200), concentrations.sum(axis=1)
    ways = (gammaln(counts + each) - gammaln(each)).sum()
    return float(ways + (gammaln(total) - gammaln(total + counts.sum(axis=1))).sum())
