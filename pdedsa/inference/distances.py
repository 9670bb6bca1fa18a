"""Solves a batch of draws, and keeps those within a distance of the cases."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, suggestion
from pdedsa.files import PathLike
from pdedsa.inference import findings
from pdedsa.inference.assembly import Assembly
from pdedsa.inference.result import Fit
from pdedsa.model import Batch, files
from pdedsa.parallel import Checkpoint, fingerprint
from pdedsa.process import Trajectory
from pdedsa.process.transport import SIZE, Transport
from pdedsa.samplers import Sample
from pdedsa.samplers.abc.survivors import Survivors, Tally
from pdedsa.solvers import curves as solve_curves
from pdedsa.solvers.flow import FlowSettings, accuracy_warnings, flow_curves

RTOL = 1e-3
BLOCK_VALUES = 1 << 20  # the curves of a block of draws hold about this many numbers
Distance = Callable[[Floats, Floats], Floats]  # of (draws, rows) from the observed rows


def rmse(curves: Floats, observed: Floats) -> Floats:
    misfit = curves - observed
    return np.sqrt(np.einsum("ij,ij->i", misfit, misfit) / len(observed))


def _mae(curves: Floats, observed: Floats) -> Floats:
    return np.abs(curves - observed).mean(axis=1)


def _sqrt(curves: Floats, observed: Floats) -> Floats:
    return rmse(np.sqrt(np.maximum(curves, 0)), np.sqrt(observed))


def _log(curves: Floats, observed: Floats) -> Floats:
    return rmse(np.log1p(np.maximum(curves, 0)), np.log1p(observed))


DISTANCES = {"rmse": rmse, "mae": _mae, "sqrt": _sqrt, "log": _log}


class Scorer:
    """Everything that a worker needs to judge draws."""

    rtol = RTOL

    def __init__(
        self, assembly: Assembly, distance: str | Distance, flow: FlowSettings | None
    ) -> None:
        if not callable(distance) and distance not in list(DISTANCES):
            raise InputError(f"Unknown distance {distance!r}. {suggestion(distance, DISTANCES)}")
        process, signal = assembly.process, assembly.screened[0].signal
        assert isinstance(process, Transport)
        self.assembly, self.process, self.signal = assembly, process, signal
        self.model, self.flow, self.days = process.model, flow, process.solved_days()
        self.distance = distance if callable(distance) else DISTANCES[distance]
        self.distance_name = "a function of your own" if callable(distance) else distance
        self.known = slice(None) if signal.used.all() else signal.used
        self.observed = signal.observed[self.known]
        self.block = int(np.clip(BLOCK_VALUES // self.days, 64, 16384))
        self.seconds = self.days * (5e-8 if flow is None else 2e-3)  # of one draw, roughly
        self.band_columns = process.column, "susceptibility"
        is_daily = len(signal.observed) == signal.data.days
        self.is_incidence = is_daily and not signal.lookback and not signal.truncation
        # Here the solver sums each day's infections itself, and gives them at the day's end.
        self.totals = not process.instant and flow is None
        # It can give up on a draw early only where the cases are its infections themselves.
        self.target = None
        if self.distance is rmse and self.is_incidence:
            self.target = np.full(self.days + 1, np.nan)
            cases = np.where(signal.used, signal.observed, np.nan)
            self.target[process.calendar.lead + self.totals :][: len(cases)] = cases

    def checkpoint(
        self, path: PathLike | None, resume: bool, seed: int, *settings: object
    ) -> Checkpoint | None:
        if path is None:
            return None
        # A Python function can't be compared, so its effect on a few draws stands for it.
        probe = self.score(self.model.sample(2, seed=0), math.inf)["distance"]
        signal, process = self.signal, self.process
        run = fingerprint(
            [signal.observed, signal.used, signal.data.ends, signal.delay],
            [files.to_dict(self.model), process.settings(), str(process.calendar)],
            [self.distance_name, repr(self.flow), seed, *settings],
            [f"{x:.6g}" for x in probe],
        )
        return Checkpoint(path, run, resume, seed=seed)

    def expected(self, columns: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Expected cases, and n: as given, or else what makes the totals agree."""
        unit = columns["totals"] if "totals" in columns else self.process.daily(columns)
        calendar = self.process.calendar
        if self.is_incidence or not len(unit):
            unit = unit[:, calendar.lead :][:, : len(self.signal.observed)]
        else:
            infections = unit[:, None] / self.process.share
            trajectory = Trajectory(calendar.first, infections, infections, infections)
            unit = self.signal.expected({}, trajectory, calendar)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            sizes = np.full(len(unit), self.process.size or 0.0)
            if self.process.size is None:
                sizes = self.observed.sum() / unit[:, self.known].sum(axis=1)
            return unit * sizes[:, None], sizes

    def score(self, batch: Batch, threshold: float) -> Survivors:
        """The draws within `threshold`, with their `row` in the batch, and the TALLIES."""
        rows, columns, error, reason = self._solve(batch, threshold)
        curves, sizes = self.expected(columns)
        solved = np.isfinite(curves.sum(axis=1))
        if not solved.all():
            rows, curves, sizes, error = (x[solved] for x in (rows, curves, sizes, error))
        measured = self.distance(curves[:, self.known], self.observed) if len(rows) else ()
        distances = np.asarray(measured, dtype=float)
        if distances.shape != rows.shape or np.isnan(distances).any():
            raise InputError(
                "distance(curves, observed) must give a number, not NaN, for each row of curves."
            )
        near = np.flatnonzero((distances <= threshold) & (distances < np.inf))
        found = {
            "row": rows[near],
            "distance": distances[near],
            "size": sizes[near],
            "values": np.column_stack([x[rows[near]] for x in batch.values.values()]),
            "unsolved": np.array([np.sum(~solved)]),
            "inexact": np.array([np.sum(~(error[near] <= RTOL))]),
            "reason": np.array([reason]),
        }
        if self.flow is not None:  # too costly to solve again for the bands
            found |= {f"curve {name}": x[solved][near] for name, x in columns.items()}
        return found

    def _solve(
        self, batch: Batch, threshold: float
    ) -> tuple[np.ndarray, dict[str, Floats], Floats, str]:
        """The rows that were solved to the end, their curves and errors, and a cause of failure."""
        if self.flow is not None:
            columns, reasons = flow_curves(batch, self.days, self.flow, self.band_columns)
            reason = next(filter(None, reasons), "")
            return np.arange(len(batch)), columns, np.zeros(len(batch)), reason
        limit = math.inf if self.target is None else threshold**2 * len(self.observed)
        found = solve_curves(
            batch, self.days, RTOL, target=self.target, limit=limit, single=True, totals=self.totals
        )
        rows = np.flatnonzero(~found.hopeless)
        daily = found.columns["incidence"][rows]
        columns = {"totals": daily[:, 1:]} if self.totals else {"incidence": daily}
        return rows, columns, found.error[rows], ""

    def batch(self, values: Floats) -> Batch:
        """The draws whose values, one column a prior, are given."""
        columns = {name: values[:, k].copy() for k, name in enumerate(self.model.priors)}
        return Batch(self.model, columns, len(values))

    def columns(self, kept: Survivors) -> dict[str, Floats]:
        """The curves of some survivors, with the `band_columns`."""
        if self.flow is not None:
            return {name: kept[f"curve {name}"] for name in self.band_columns}
        batch = self.batch(kept["values"])
        return solve_curves(batch, self.days, RTOL, self.band_columns, single=True).columns

    def sample(
        self, kept: Survivors, weights: Floats, tally: Tally, solves: int, **told: Any
    ) -> Sample:
        """`kept` is in order of distance, nearest first. `told` are further fields."""
        batch, flow = self.batch(kept["values"]), self.flow
        solver = {"solver": "flow" if flow else "renewal", "distance": self.distance_name}
        told["settings"] = solver | (vars(flow) if flow else {}) | told["settings"]
        told["diagnostics"] |= tally.counts
        told["warnings"] = (*told.get("warnings", ()), *self._warnings(batch, tally, solves))
        return Sample(
            {**batch.values, SIZE: kept["size"]},
            solves=solves,
            weights=weights,
            distances=kept["distance"],
            curves={name: x for name, x in kept.items() if name.startswith("curve ")},
            **told,
        )

    def findings(self, sample: Sample, seed: int) -> Fit:
        rows = findings.shown_rows(sample)
        values = np.column_stack([sample.values[name][rows] for name in self.model.priors])
        columns = self.columns({k: x[rows] for k, x in sample.curves.items()} | {"values": values})
        columns = self.process.with_reproduction(self.batch(values), columns)
        trajectory = self.process.trajectory(columns, sample.values[SIZE][rows])
        posterior = self.assembly.posterior().plain()
        found = findings.of_signals(self.assembly, posterior, sample, seed, trajectory)
        if self.distance is rmse and sample.distances is not None:
            return replace(found, rmse=float(sample.distances[0]))
        return found

    def _warnings(self, batch: Batch, tally: Tally, solves: int) -> list[str]:
        warnings = []
        if self.flow is not None:
            warnings += accuracy_warnings(batch[0], self.days, self.flow)
        if unsolved := tally.counts["unsolved"]:
            warnings.append(
                f"{unsolved:,} of {solves:,} draws could not be solved, and were rejected. "
                f"{tally.reason}".strip()
            )
        if inexact := tally.counts["inexact"]:
            warnings.append(
                f"{inexact:,} draws near the cases did not meet the solver's tolerance of "
                f"{RTOL:g}, so they may have been kept or rejected wrongly."
            )
        return warnings
