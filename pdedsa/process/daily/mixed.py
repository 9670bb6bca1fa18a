"""The daily process in groups, or with immunity that wanes or leaks. It builds _mixing.pxi.

Before the fit starts the groups keep fixed shares of one epidemic. From then on they mix by the
contact matrix. No matrix is exactly right, so each group's risk also has a fitted factor, which
drifts. The factors are centred so that to first order they leave R as it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError, suggestion
from pdedsa.lanes.graph import Buffer, Sparse, stages
from pdedsa.model import Normal
from pdedsa.model.parameters import Block, Values
from pdedsa.model.varying import Varying
from pdedsa.process.base import UNCHANGED, Change, Trajectory
from pdedsa.process.daily import immunity
from pdedsa.process.daily.any_interval import AnyInterval
from pdedsa.process.daily.growth import interval_of, latent_weights
from pdedsa.process.daily.renewal import LARGEST_LOG, Daily, Drive
from pdedsa.tables.days import WEEK

KNOT_DAYS = 2 * WEEK  # between the knots of a group's factor
FACTOR_PRIOR = Normal(0, 0.4)  # of its log at the start
STEP_PRIOR = Normal(math.log(0.04), 0.8)  # of the log sd of its steps
SHARE_PRIOR = Normal(0, 1)  # of the log of its early share, about what the matrix implies
SAME_DAY_ERROR, HIGH_R, MOST_ROUNDS = 1e-3, 2.5, 8
RADIUS_GAP, POWER_ROUNDS = 1e-3, 25  # between the bounds on a radius, relative to it; most rounds
RECENT_DAYS = 28  # over which who infects whom is told


@dataclass(frozen=True, eq=False)
class Mixed(Daily):
    """Without `by_group`, the data are a total, and the matrix is taken as right."""

    by_group: bool = False

    @classmethod
    def lookback(cls, model: Varying, of_signals: int) -> int:
        intervals = AnyInterval.of(model)
        weights = intervals.weights(latent_weights(model)) if intervals else interval_of(model)
        return max(of_signals, weights.shape[-1])

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.groups.names if self.model.groups else ()

    @cached_property
    def sizes(self) -> Floats:
        groups = self.model.groups
        return groups.sizes if groups else np.array([self.model.population], dtype=float)

    @cached_property
    def matrix(self) -> Floats:
        return self.model.groups.mixing if self.model.groups else np.ones((1, 1))

    @cached_property
    def people(self) -> immunity.People:
        return immunity.people(self.model, self.calendar, 0, UNCHANGED)

    @cached_property
    def _steady(self) -> tuple[Floats, Floats]:
        """At the start: infections per head in steady growth, and each group's bearing on R."""
        at_start = self.people.at_risk[:, self.calendar.lead, None] * self.matrix
        right, left = _leading_vector(at_start), _leading_vector(at_start.T)
        return right / (right @ self.sizes / self.sizes.sum()), left * right / (left @ right)

    @cached_property
    def _fitted_exposed(self) -> Floats:
        """R over c, if there were no epidemic."""
        return radius(self.matrix, self.people.at_risk[None])[0]

    @property
    def _group_knots(self) -> int:
        return max(round((self.calendar.days - self.calendar.skipped) / KNOT_DAYS), 1) + 1

    @property
    def _risks(self) -> list[str]:
        """The blocks of the groups' factors."""
        return [f"log_risk.{k}" for k in range(len(self.names))]

    def blocks(self) -> list[Block]:
        blocks, step = super().blocks(), "log_group_step_size"
        if self.by_group:
            blocks += [Block(x, FACTOR_PRIOR, self._group_knots, "walk", step) for x in self._risks]
            blocks.append(Block("log_early_share", SHARE_PRIOR, len(self.names)))
            blocks.append(Block(step, STEP_PRIOR, role="scale"))
        return blocks

    def _run(self, state: Values, ahead: int, change: Change, since: int | None) -> Trajectory:
        first, lead, count = self.calendar.first, self.calendar.lead, len(self.sizes)
        since = first if since is None else max(since, first)
        people = immunity.people(self.model, self.calendar, ahead, change)
        values, offset = self._inputs(state, ahead, change)
        matrices, which = [self.matrix], np.zeros(len(offset), int)
        if change.groups and change.transmission != 1:
            matrices.append(self.matrix * self._contact_factors(change))
            which, offset = (offset != 0).astype(int), np.zeros(len(offset))
        drive = self._drive(values, offset)
        factors = self._factors(values, len(offset))
        mixing = self._mixing(values, drive, factors, people, matrices, which)
        days, shown = len(offset), slice(since - first, None)
        parts = [
            whole[g * days : (g + 1) * days][shown]
            for whole in (mixing.each, mixing.at_risk, factors)
            for g in range(count)
        ]
        log_c, *found = values.run(drive.log_c[shown], *parts)
        each, at_risk, logs = (np.stack(found[k * count :][:count], axis=1) for k in range(3))
        early = max(lead - shown.start, 0)
        at_risk[:, :, :early] = people.at_risk[:, lead - early : lead]
        at_noon = at_risk[:, :, early:] - each[:, :, early:] / 2
        at_risk[:, :, early:] = np.maximum(at_noon, 0)
        rows, radii = at_risk * np.exp(logs), np.empty_like(log_c)
        for k, matrix in enumerate(matrices):
            radii[:, which[shown] == k] = radius(matrix, rows[:, :, which[shown] == k])
        reproduction = np.exp(np.minimum(log_c, LARGEST_LOG)) * radii
        whole = self.sizes / self.sizes.sum() @ at_risk
        return Trajectory(since, each * self.sizes[:, None], reproduction[:, None], whole[:, None])

    def curves(self, state: Values, trajectory: Trajectory) -> Values:
        each = trajectory.infections[:, :, self.calendar.skipped - trajectory.first :]
        own = {f"infections.{name}": each[:, g] for g, name in enumerate(self.names)}
        return super().curves(state, trajectory) | own

    def who_infects_whom(self, curves: Values) -> Floats | None:
        if not self.names:
            return None
        each = (curves[f"infections.{name}"][:, -RECENT_DAYS:] for name in self.names)
        recent = np.column_stack([x.sum(axis=1) for x in each])
        sources = self.matrix * (recent / self.sizes)[:, None, :] + 1e-300
        shares = (recent + 1e-300) / (recent + 1e-300).sum(axis=1, keepdims=True)
        return (shares[:, :, None] * sources / sources.sum(axis=2, keepdims=True)).mean(axis=0)

    def named(self, state: Values) -> Values:
        if not self.by_group:
            return super().named(state)
        logs = np.column_stack([state[name].mean(axis=1) for name in self._risks])
        factors = np.exp(logs - logs @ self._steady[1][:, None])
        own = {f"relative_risk.{name}": x for name, x in zip(self.names, factors.T, strict=True)}
        return super().named(state) | own

    def assumptions(self, state: Values) -> list[str]:
        if self.model.groups is None:
            return super().assumptions(state)
        fitted = (
            "Each group's risk also has a fitted factor, which drifts. The same share of every "
            "group's infections is taken to be reported, so a group that tests less seems at less "
            "risk."
            if self.by_group
            else "Only their total was fitted, so their shares rest on that alone."
        )
        mix = f"The groups {', '.join(self.names)} mix by the contact matrix. {fitted}"
        return [*super().assumptions(state), mix, *self.model.groups.notes]

    def _values(self, latent: Mapping[str, Buffer]) -> tuple[dict[str, Buffer], Buffer | None]:
        values, stretch = super()._values(latent)
        if self.by_group:
            values |= {name: latent[name] for name in ("log_early_share", *self._risks)}
        return values, stretch

    def _infections(self, values: Mapping[str, Buffer]) -> tuple[Any, list[Buffer]]:
        days = self.fitted_days
        drive, factors = self._drive(values, np.zeros(days)), self._factors(values, days)
        which = np.zeros(days, int)
        mixing = self._mixing(values, drive, factors, self.people, [self.matrix], which)
        each = (mixing.each[g * days : (g + 1) * days] for g in range(len(self.sizes)))
        return mixing, [x * size for x, size in zip(each, self.sizes, strict=True)]

    def _factors(self, values: Mapping[str, Buffer], days: int) -> Buffer:
        """The log of each group's factor on each day, one group after another."""
        count, knots = len(self.sizes), self._group_knots
        if not self.by_group:
            return values["level"].graph.as_buffer(np.zeros(count * days))
        stacked = reduce(lambda a, b: a.join(b), (values[name] for name in self._risks))
        centred = stacked.linear(Sparse.of(np.kron(np.eye(count) - self._steady[1], np.eye(knots))))
        places = np.linspace(self.calendar.lead, self.fitted_days - 1, knots)
        hats = np.transpose([np.interp(np.arange(days), places, unit) for unit in np.eye(knots)])
        return centred.linear(Sparse.of(np.kron(np.eye(count), hats)))

    def _mixing(
        self,
        values: Mapping[str, Buffer],
        drive: Drive,
        factors: Buffer,
        people: immunity.People,
        matrices: list[Floats],
        which: Ints,
    ) -> Any:
        count, lead, days, total = len(self.sizes), self.calendar.lead, len(which), self.sizes.sum()
        exposed = self._fitted_exposed[:lead]
        early = drive._replace(realised=drive.realised[:lead] + np.log(exposed))
        shares = drive.level.graph.as_buffer(self._steady[0] / total)
        if self.by_group:
            shares = shares * values["log_early_share"].exp()
            shares = shares * (shares.linear(Sparse.of(self.sizes)).log() * -1.0).exp()
        history = _tiled(self._renewal(early, exposed).out, count)
        history = history * shares.linear(Sparse.picking(np.repeat(np.arange(count), lead), count))
        log_c = factors + _tiled(drive.realised, count)
        campaign, waning = self.model.vaccination, getattr(self.model.immunity, "waning", None)
        same_day = min(max(HIGH_R * self.interval[0], 1e-9), 0.9)
        return stages().Mixing(
            log_c,
            drive.weights,
            history,
            matrices,
            which,
            self.sizes / total,
            *people.for_mixing(lead, leaky=campaign is not None and campaign.mode == "leaky"),
            immunity.waning_weights(waning, days),
            min(math.ceil(math.log(SAME_DAY_ERROR) / math.log(same_day)), MOST_ROUNDS),
            drive.source and drive.source * (1 / total),
        )

    def _contact_factors(self, change: Change) -> Floats:
        for name in set(change.groups) - set(self.names):
            raise InputError(f"There is no group {name!r}. {suggestion(name, self.names)}")
        chosen = np.isin(self.names, change.groups)
        return np.where(chosen[:, None] | chosen, change.transmission, 1.0)


def _tiled(daily: Buffer, times: int) -> Buffer:
    return daily.linear(Sparse.picking(np.tile(np.arange(len(daily)), times), len(daily)))


def _leading_vector(matrix: Floats) -> Floats:
    """Of a matrix without negative entries. Groups that it can't reach keep a trace."""
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, np.argmax(values.real)])
    return np.maximum(vector / vector.max(), 1e-6)


def radius(matrix: Floats, rows: Floats) -> Floats:
    """The spectral radius of diag(rows[n, :, t]) @ matrix, shape (draws, days).

    Power iteration starts each day from the last day's vector. The least and the greatest ratio in
    one round bound the radius (Collatz and Wielandt), and where they stay apart it is solved for.
    """
    if len(matrix) == 1:
        return rows[:, 0] * matrix[0, 0]
    by_day, found = np.maximum(np.ascontiguousarray(rows.T), 1e-30), np.empty(rows.shape[::2])
    vector = np.ones(by_day.shape[1:])
    for day, scaled in enumerate(by_day):
        for _ in range(POWER_ROUNDS):
            image = scaled * (matrix @ vector)
            ratios, total = image / vector, image.sum(axis=0)
            found[:, day], vector = total / vector.sum(axis=0), image / total + 1e-100
            if not (apart := np.ptp(ratios, axis=0) > RADIUS_GAP * found[:, day]).any():
                break
        else:
            values = np.linalg.eigvals(scaled.T[apart, :, None] * matrix)
            found[apart, day] = np.abs(values).max(axis=1)
    return found
