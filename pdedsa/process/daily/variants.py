"""Variants that share the susceptible, and what the takeover of one does to transmission.

With L(t) = log Σ_v e^η_v(t) for the log odds η against a reference, all infections are e^L times
the reference's. So in a generation of T days they multiply by e^(L(t) − L(t − T)) more than it
does. That is a term in log transmission, and the walk is then the reference variant's own.
"""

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
from pdedsa.process.daily.variant_shares import designs, fit_shares, log_shares
from pdedsa.process.parts import Part
from pdedsa.tables.days import after

FEWEST_TYPED = 5  # cases of a variant, for it to be followed


@dataclass(frozen=True, eq=False)
class Takeover(Part):
    """See `variant_shares.LogOdds`. Times are days of infection from `origin`.

    `averages` turns the coefficients into each variant's advantage while it was best seen.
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
        rows = (
            (middles >= calendar.skipped) & (middles < calendar.days) & variants.counts.any(axis=1)
        )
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
        knots, mean, root, weights = fit_shares(times, counts)
        slopes = designs(knots, times + 0.5) - designs(knots, times - 0.5)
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
        term = (
            self._log_total(coefficients, days)
            + self._log_total(coefficients, days - self.interval) * -1.0
        )
        return daily + term

    def _log_total(self, coefficients: Buffer, times: Floats) -> Buffer:
        design = designs(self.knots, times)
        usual = np.logaddexp.reduce(design @ self.mean, axis=0)  # keeps the exponentials small
        shares = [coefficients.linear(Sparse.of(x), -usual).exp() for x in design]
        return sum(shares[1:], shares[0]).log() + usual

    def usual(self, days: Floats) -> Floats:
        """The term on these days from the origin, at the coefficients' mean."""
        now, before = (designs(self.knots, days - x) @ self.mean for x in (0, self.interval))
        return np.logaddexp.reduce(now) - np.logaddexp.reduce(before)

    def coefficients(self, state: Mapping[str, Floats]) -> Floats:
        return self.mean + state["variant_score"] @ self.root.T

    def odds(self, state: Mapping[str, Floats], times: Floats) -> Floats:
        """Their logs, shape (variants, draws, times)."""
        return self.coefficients(state) @ designs(self.knots, times).transpose(0, 2, 1)

    def curves(self, state: Values, trajectory: Trajectory, rt: Floats) -> Values:
        """Each variant's share of infections and its R, on the days of `rt`."""
        shares = np.exp(
            log_shares(self.odds(state, np.arange(trajectory.first, trajectory.stop, 1.0)), 0)
        )
        infections, days = trajectory.infections.sum(axis=1) + 1e-200, rt.shape[1]
        each = np.pad(
            shares * infections + 1e-290,
            ((0, 0), (0, 0), (state["generation"].shape[1], 0)),
            "edge",
        )
        force = sum(
            weight[:, None] * each[:, :, each.shape[2] - days - lag : each.shape[2] - lag]
            for lag, weight in enumerate(state["generation"].T)
        )
        relative = each[:, :, -days:] / force * np.sum(force, axis=0) / infections[:, -days:]
        found = {f"share.{name}": x[:, -days:] for name, x in zip(self.names, shares, strict=True)}
        return found | {f"rt.{name}": rt * x for name, x in zip(self.names, relative, strict=True)}

    def named(self, state: Mapping[str, Floats]) -> Values:
        advantages = (self.coefficients(state) @ self.averages.T).T
        return {f"advantage.{k}": x for k, x in zip(self.names[1:], advantages[1:], strict=True)}

    def assumptions(self) -> list[str]:
        return [
            f"The variants {', '.join(self.names)} share the susceptible, and have the same "
            "generation interval and delay. Typed cases are a fair sample of all cases. An "
            f"advantage is the gain in growth a day over {self.names[0]}. It may drift, and is "
            "given as its mean while the variant took hold."
        ]
