"""The result of every method of inference."""

from __future__ import annotations

import datetime
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Bools, Dates, Floats
from pdedsa.inference import views
from pdedsa.inference.bands import Band, Estimate
from pdedsa.inference.fitted import (
    FittedGroups,
    FittedLastDays,
    FittedRecords,
    FittedVariants,
    OutbreakEnd,
    RtShift,
    Sampling,
)
from pdedsa.model.varying import Varying
from pdedsa.observation.predictive import PredictiveCheck
from pdedsa.process.saveable import Saved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from pdedsa.data import Cases
    from pdedsa.forecasting import Forecast
    from pdedsa.forecasting.learning import IndicatorsLike, RelatedLike
    from pdedsa.forecasting.scenarios import Given
    from pdedsa.model import Model
    from pdedsa.observation.signal import Signal
    from pdedsa.process.base import Jump, Process

METHODS = {
    "mcmc": "Markov chain Monte Carlo",
    "abc": "rejection ABC",
    "smc": "sequential Monte Carlo ABC",
    "mle": "maximum likelihood",
}


class Draws(dict[str, Floats]):
    """A fit's parameters by name. `Likelihood` finds the rest of each draw in `state`."""

    state: dict[str, Floats]


class Now(NamedTuple):
    """R on `date`, the latest day for which it can be estimated. Later days rest on the prior.

    `chance_over` is for an outbreak, and None otherwise. A whole outbreak that is over is not
    rising, whatever its R. With `rests_on_prior` the data inform no day at all. With `incomplete`
    the last counts look too low, and R may be too. `growth` is the rate a day, where transmission
    was fitted day by day.
    """

    date: datetime.date
    R: Estimate
    chance_rising: float
    chance_over: float | None
    rests_on_prior: bool
    incomplete: bool
    growth: Estimate | None


@dataclass(frozen=True, eq=False)
class FittedSignal(Saved):
    """One series of a fit: the `Band` of its rows, and that of its share of infections by day.

    The rows `set_aside` were left out of the fit, or were outliers in it.
    """

    signal: Signal
    fitted: Band
    set_aside: Bools
    checks: dict[str, PredictiveCheck] = field(default_factory=dict)
    share: Band | None = None

    @property
    def kind(self) -> str:
        return self.signal.kind

    @property
    def data(self) -> Cases:
        return self.signal.data


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Saved):
    """A fitted model, as `pdedsa.fit` and `pdedsa.load` return it.

    Attributes:
        method: "mcmc", "abc", "smc" or "mle".
        model: the `Model` or `Varying` that was fitted, with its priors.
        cases: the series that it was fitted to (of individuals: their infections by day).
        whole: the whole series, where `cases` has only its last weeks (`window`), or None.
        draws: the posterior: each parameter and derived quantity by name, shape (n,).
        weights: of the draws, shape (n,). They sum to 1.
        distances: of the draws from the data (ABC and SMC), or None.
        chains: how many chains the draws came from, one whole chain after another.
        prior_draws: draws from the prior, by the same names.
        fitted: the `Band` of reported cases, for each row of `cases`.
        signals: each series that was fitted, by name, with its `kind`, `data` and `fitted`.
        rt: the `Band` of the reproduction number, by date of infection.
        rt_above_one, rt_from_prior: at those dates, the chance of rising, and whether R rests on
            the prior.
        rt_shift: what was added to log R by borrowing from other places, or None.
        infections, growth, expected: the bands of infections, of their growth rate a day, and of
            the cases without noise or weekdays. Each is None where the model has none.
        infection_scale: whether the infections are "all", only those "reported", or "relative".
        reported_share: the share of infections that are cases: as given, or its posterior median.
        best: the curve of the nearest draw (ABC and SMC), or None.
        last_days: how many are `incomplete`, their `completeness`, and their `nowcast`.
        jumps: the changes in transmission that were found, each with its `date` and `factor`.
        marks: stated dates that charts mark, by kind.
        groups, variants, outbreak, records: what was found of each, or None.
        process, state: the epidemic's equations, and the arrays from which a forecast runs them.
        sampling: whether it `converged`, with `r_hat`, `ess_bulk` and `ess_tail`.
        call: the Python that asks for this fit again.
        seed: repeats this fit exactly.
        solves: how many times the model was solved.
        seconds: the time that inference took.
        rmse: root mean squared error against the cases: of the best draw for ABC and SMC,
            otherwise of the posterior mean.
        warnings: sentences that say why the result may mislead.
        assumptions: sentences that say what was taken as given.
        table_notes: how each table was read. Those of the first signal are in `cases.notes`.

    >>> import pdedsa
    >>> fit = pdedsa.fit([round(50 * 1.05**day) for day in range(42)], generation=(5, 2), seed=1)
    >>> round(fit.now.R.median, 1), fit.now.chance_rising > 0.9
    (1.3, True)
    """

    method: str = "mcmc"
    model: Model | Varying
    cases: Cases
    whole: Cases | None = None
    draws: dict[str, Floats]
    weights: Floats = field(default_factory=lambda: np.empty(0))
    distances: Floats | None = None
    chains: int = 1
    prior_draws: dict[str, Floats] = field(default_factory=dict)
    fitted: Band
    signals: dict[str, FittedSignal] = field(default_factory=dict)
    rt: Band
    rt_above_one: Floats
    rt_from_prior: Bools
    rt_shift: RtShift | None = None
    infections: Band | None = None
    growth: Band | None = None
    expected: Band | None = None
    infection_scale: str | None = None
    reported_share: float | None = None
    best: Floats | None = None
    last_days: FittedLastDays = field(default_factory=FittedLastDays)
    jumps: tuple[Jump, ...] = ()
    marks: dict[str, Dates] = field(default_factory=dict)
    groups: FittedGroups | None = None
    variants: FittedVariants | None = None
    outbreak: OutbreakEnd | None = None
    records: FittedRecords | None = None
    process: Process | None = None
    state: dict[str, NDArray[Any]] = field(default_factory=dict)
    sampling: Sampling = field(default_factory=Sampling)
    call: str | None = None
    seed: int = 0
    solves: int = 0
    seconds: float = field(default=0.0, compare=False)
    rmse: float | None = None
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    table_notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        shapes = {np.shape(values) for values in self.draws.values()}
        if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or shape == (0,):
            raise ValueError("the draws must be arrays of one length")
        given = self.weights is not None and np.size(self.weights)
        weights = np.asarray(self.weights, dtype=float) if given else np.ones(shape)
        if weights.shape != shape or not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
            raise ValueError("each draw needs one weight, and the weights a positive sum")
        if abs(weights.sum() - 1) > 1e-12:  # weights that already sum to 1 keep every bit
            weights = weights / weights.sum()
        object.__setattr__(self, "weights", weights)
        draws = Draws(self.draws)
        draws.state = self.state
        object.__setattr__(self, "draws", draws)
        object.__setattr__(self, "warnings", tuple(self.warnings))
        object.__setattr__(self, "assumptions", tuple(self.assumptions))

    @property
    def now(self) -> Now:
        """R on the latest day for which it can be estimated: `date`, `R`, `chance_rising`."""
        informed = np.flatnonzero(~self.rt_from_prior)
        row = int(informed[-1]) if len(informed) else 0
        rising = float(self.rt_above_one[row])
        over = None if self.outbreak is None else self.outbreak.chance_over
        return Now(
            self.rt.dates[row].item(),
            self.rt.at(row),
            rising * (1 - (over or 0)) if self.whole_outbreak else rising,
            over,
            not len(informed),
            self.last_days.look_low,
            None if self.growth is None else self.growth.at(row),
        )

    @property
    def set_aside(self) -> Bools:
        """The rows of `cases` that were left out of the fit, or were outliers in it."""
        return next((x.set_aside for x in self.signals.values()), np.zeros(len(self.cases), bool))

    @property
    def checks(self) -> dict[str, PredictiveCheck]:
        """Statistics of `cases` by name, each `observed` beside its replicates' range."""
        return next((x.checks for x in self.signals.values()), {})

    @property
    def interval_range(self) -> tuple[float, float] | None:
        """The least and most days between infections that R allows for, if none were stated."""
        return self.process.interval_range if self.process else None

    @property
    def stated(self) -> bool:
        """Whether the model states the form of transmission (a `Model`), or fits it by day."""
        return not self.model.transmission_varies

    @property
    def constant_transmission(self) -> bool:
        """Whether the model lets R change only as people become immune."""
        return self.stated and getattr(self.model, "transmission", None) is None

    @property
    def has_noise(self) -> bool:
        """Whether `fitted` includes the scatter of the counts. ABC's does not."""
        return self.method not in ("abc", "smc")

    @property
    def of_records(self) -> bool:
        """Whether the data were records of individuals."""
        return self.records is not None

    @property
    def whole_outbreak(self) -> bool:
        """Whether counts were followed as one outbreak in a closed population."""
        return self.process is not None and self.process.is_one_outbreak

    @property
    def event(self) -> str:
        """What `cases` counts in a fit to records, such as "infection"."""
        return self.records.event if self.records else "infection"

    @property
    def dated(self) -> bool:
        """Whether the dates are real. Records may have only day numbers."""
        return self.records is None or self.records.dated

    @property
    def population(self) -> float | None:
        """The people susceptible at the start, if that was given."""
        return self.process.population if self.process else None

    @property
    def settings(self) -> dict[str, Any]:
        """What the method was given, by name, such as the population and the reporting delay."""
        return views.settings(self)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The method's own measures of how it went, by name, as in summary.json."""
        return views.diagnostics(self)

    @property
    def series(self) -> dict[str, NDArray[Any]]:
        """The further arrays by name, such as "rt_above_one" and "rt_from_prior"."""
        return views.series(self)

    @property
    def bands(self) -> dict[str, Band]:
        """The further curves by name, such as "infections" and "growth"."""
        return views.bands(self)

    @property
    def defaults(self) -> dict[str, float]:
        """The working means, in days, of "generation" and "delay" where they were not stated."""
        return self.model.defaults

    @property
    def log_likelihood(self) -> Floats:
        """Of each draw and each fitted row, shape (draws, rows), signal after signal."""
        from pdedsa.inference.paths import log_likelihood

        return log_likelihood(self)

    def paths(self, name: str) -> Floats:
        """Draws of "rt", "infections", "growth" or "attack_rate", shape (draws, days).

        The days are the dates of `rt`. The attack rate is the share of the population that has
        been infected since the first of them. With no share stated, it is a lower bound.
        """
        from pdedsa.inference.paths import paths

        return paths(self, name)

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: its mean, median, and 95% interval (lower, upper)."""
        import pandas as pd

        rows = estimates(self)
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="parameter"))

    def plot(
        self, ax: Axes | None = None, *, show: str | None = None, signal: str | None = None
    ) -> Axes:
        """Draw the fit over the data, or `show` "cases", "rt", "infections" or "growth".

        A fit to individuals shows "survival" by default. `signal` draws that signal's fit.
        """
        from pdedsa.report.fit_page import plot_fit

        return plot_fit(self, ax, show, signal)

    def forecast(
        self,
        days: int | Literal["season"] = 28,
        *,
        scenarios: Given | None = None,
        paths: int = 2000,
        seed: int | None = None,
        history: RelatedLike | None = None,
        indicator: IndicatorsLike | None = None,
        location: str | None = None,
        hold: bool = False,
        signal: str | None = None,
        capacity: float | None = None,
    ) -> Forecast:
        """The cases that will be reported on each of the next `days` days.

        Args:
            days: how far ahead, or "season" for as far as `Forecast.peak` needs.
            scenarios: changes to compare with the forecast: the path of a scenario file, or its
                tables as a dict or a list of dicts (see docs/forecasting.md).
            paths: how many futures to draw.
            seed: repeats a forecast exactly. `Forecast.seed` records a fresh one.
            history: earlier seasons of this or a related series, in any units: a file or a frame
                of `date,value`, with an optional `location`.
            indicator: a related series that may run ahead or be steadier, or a list of them. It is
                given as a history is, perhaps with `as_of`, and serves as one too.
            location: this series' name in those.
            hold: whether R stays as it now is, or a `Model` as it is stated, without drift.
            signal: which of the fit's signals, by default the first.
            capacity: a level, in the units of one row of that signal. `Forecast.capacity` then has
                the chance of passing it, and when.

        Returns:
            A `Forecast`: sample paths, and their quantiles by day.

        >>> import pdedsa
        >>> fit = pdedsa.fit([round(50 * 1.05**day) for day in range(42)], seed=1)
        >>> ahead = fit.forecast(14, capacity=400, seed=1)
        >>> ahead.capacity.chance > 0.9, bool(ahead.median[-1] < ahead.held.median[-1])
        (True, True)
        """
        from pdedsa.forecasting import forecast

        return forecast(
            self,
            days,
            scenarios=scenarios,
            paths=paths,
            seed=seed,
            history=history,
            indicator=indicator,
            location=location,
            hold=hold,
            signal=signal,
            capacity=capacity,
            lazily=True,
        )

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        title: str | None = None,
        unit: str | None = None,
        report: str = "full",
        svg: bool = False,
        excel: bool = False,
        previous: str | os.PathLike[str] | None = None,
    ) -> Path:
        """Write the report, figures and tables, and all that `pdedsa.load` needs.

        Args:
            folder: it appears whole or not at all.
            overwrite: whether an earlier result there may be replaced.
            title, unit: what the report calls the place, and the thing that was counted.
            report: "full", or "none" for only tables.
            svg, excel: add each figure as SVG, and a workbook of rounded tables.
            previous: the folder of an earlier fit, such as last week's, to compare with.

        Returns:
            The folder.
        """
        from pdedsa.report.folder import save_fit

        return save_fit(
            self,
            folder,
            overwrite=overwrite,
            title=title,
            unit=unit,
            report=report,
            svg=svg,
            excel=excel,
            previous=previous,
        )

    def to_arviz(self) -> Any:
        """The draws by chain, as ArviZ's `InferenceData`. It needs the "arviz" extra."""
        from pdedsa.inference.paths import to_arviz

        return to_arviz(self)

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.fit_page import fit_html

        return fit_html(self)

    def __repr__(self) -> str:
        now, rows = self.now, estimates(self)
        if self.rt_from_prior[-1]:
            rows = {
                f"{k} (rests on the prior)" if k.endswith("_last") else k: x
                for k, x in rows.items()
            }
        if not self.of_records:
            rows = {f"R now, on {now.date}": now.R, **rows}
        if self.interval_range and now.growth:
            rows = {f"growth a day, on {now.date}": now.growth, **rows}
        width = max(map(len, rows))
        error = "" if self.rmse is None else f", RMSE {self.rmse:.4g}"
        lines = [
            f"Fit by {METHODS[self.method]}: {len(self.weights):,} draws, {self.solves:,} solves "
            f"in {self.seconds:.2g} s{error}, seed {self.seed}",
            " " * width + "".join(f"{column:>11}" for column in Estimate._fields),
            *(
                name.ljust(width) + "".join(f"{x:>11.4g}" for x in row)
                for name, row in rows.items()
            ),
            *(f"warning: {sentence}" for sentence in self.warnings),
        ]
        return "\n".join(lines)


def estimates(fit: Fit) -> dict[str, Estimate]:
    """The posterior summary of each parameter and derived quantity."""
    return {name: Estimate.of(values, fit.weights) for name, values in fit.draws.items()}
