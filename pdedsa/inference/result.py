"""The result of every method of inference."""

from __future__ import annotations

import datetime
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdedsa._typing import Floats
from pdedsa.inference.bands import Band, Estimate
from pdedsa.model.varying import Varying, defaults_of, is_stated
from pdedsa.process.codec import from_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from pdedsa.data import Cases
    from pdedsa.forecasting import Forecast
    from pdedsa.forecasting.learning import HistoryLike
    from pdedsa.forecasting.scenarios import Given
    from pdedsa.model import Model
    from pdedsa.observation.signal import Rows, Signal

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
    """R on `date`, the last day that the data speak of. Later days rest on the prior.

    `chance_over` is for an outbreak, and None otherwise. A whole outbreak that is over is not
    rising, whatever its R. With `rests_on_prior` the data speak of no day at all. With `incomplete`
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
class FittedSignal:
    """One series of a fit: the `Band` of its rows, and that of its share of infections by day."""

    signal: Signal
    fitted: Band
    share: Band | None = None

    @property
    def kind(self) -> str:
        return self.signal.kind

    @property
    def data(self) -> Rows:
        return self.signal.data


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model, as `pdedsa.fit` and `pdedsa.load` return it.

    Attributes:
        method: "mcmc", "abc", "smc" or "mle".
        model: the `Model` or `Varying` that was fitted, with its priors.
        cases: the series that it was fitted to (of individuals: their infections by day).
        draws: the posterior: each parameter and derived quantity by name, shape (n,).
        weights: of the draws, shape (n,). They sum to 1.
        distances: of the draws from the data (ABC and SMC), or None.
        chains: how many chains the draws came from, one whole chain after another.
        prior_draws: draws from the prior, by the same names.
        fitted: the `Band` of reported cases, for each row of `cases`.
        signals: each series that was fitted, by name, with its `kind`, `data` and `fitted`.
        rt: the `Band` of the reproduction number, by date of infection.
        bands: further curves by name, such as "infections" and "growth" (the rate a day).
        series: further arrays by name, such as "rt_above_one" (the chance of rising) and
            "rt_from_prior" (true where R rests on the prior), both at the dates of `rt`.
        settings: what the method was given, such as the population and the reporting delay.
        state: the arrays that a forecast starts from. Their names are fixed by the version of
            the saved format.
        seed: repeats this fit exactly.
        solves: how many times the model was solved.
        seconds: the time that inference took.
        rmse: root mean squared error against the cases: of the best draw for ABC and SMC,
            otherwise of the posterior mean.
        diagnostics: the method's own measures of how it went.
        warnings: sentences that say why the result may mislead.
        assumptions: sentences that say what was taken as given.

    >>> import pdedsa
    >>> fit = pdedsa.fit([round(50 * 1.05**day) for day in range(42)], generation=(5, 2), seed=1)
    >>> round(fit.now.R.median, 1), fit.now.chance_rising > 0.9
    (1.3, True)
    """

    method: str
    model: Model | Varying
    cases: Cases
    draws: dict[str, Floats]
    weights: Floats = field(default_factory=lambda: np.empty(0))
    distances: Floats | None = None
    chains: int = 1
    prior_draws: dict[str, Floats] = field(default_factory=dict)
    fitted: Band
    signals: dict[str, FittedSignal] = field(default_factory=dict)
    rt: Band
    bands: dict[str, Band] = field(default_factory=dict)
    series: dict[str, NDArray[Any]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    state: dict[str, NDArray[Any]] = field(default_factory=dict)
    seed: int
    solves: int
    seconds: float
    rmse: float | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()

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
        """R on the last day that the data speak of: `date`, `R`, `chance_rising`, `chance_over`."""
        informed = np.flatnonzero(~self.series.get("rt_from_prior", np.zeros(len(self.rt), bool)))
        row = int(informed[-1]) if len(informed) else 0
        rising, over = float(self.series["rt_above_one"][row]), self.diagnostics.get("chance_over")
        return Now(
            self.rt.dates[row].item(),
            self.rt.at(row),
            rising * (1 - (over or 0)) if self.whole_outbreak else rising,
            over,
            not len(informed),
            bool(self.diagnostics.get("last_days_low")),
            self.bands["growth"].at(row) if "growth" in self.bands else None,
        )

    @property
    def interval_range(self) -> tuple[float, float] | None:
        """The least and most days between infections that R allows for, if none were stated."""
        intervals = from_json(self.settings.get("process", {}).get("intervals"))
        return intervals and (intervals.shortest, intervals.longest)

    @property
    def stated(self) -> bool:
        """Whether the model states the form of transmission (a `Model`), or fits it by day."""
        return is_stated(self.model)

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
        return bool(self.settings.get("individuals"))

    @property
    def whole_outbreak(self) -> bool:
        """Whether counts were followed as one outbreak in a closed population."""
        return bool(self.settings.get("whole_outbreak"))

    @property
    def event(self) -> str:
        """What `cases` counts in a fit to records, such as "infection"."""
        return str(self.settings.get("event", "infection"))

    @property
    def dated(self) -> bool:
        """Whether the dates are real. Records may have only day numbers."""
        return bool(self.settings.get("dated", True))

    @property
    def population(self) -> float | None:
        """The people susceptible at the start, if that was given."""
        return self.settings.get("population")

    @property
    def reported_share(self) -> float | None:
        """The share of infections that are cases: as given, or its posterior median."""
        return self.settings.get("reported_share")

    @property
    def call(self) -> str | None:
        """The Python that asks for this fit again."""
        return self.settings.get("call")

    @property
    def defaults(self) -> dict[str, float]:
        """The working means, in days, of "generation" and "delay" where they were not stated."""
        return defaults_of(self.model)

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
        from pdedsa.report.curves import plot_fit

        return plot_fit(self, ax, show, signal)

    def forecast(
        self,
        days: int = 28,
        *,
        scenarios: Given | None = None,
        paths: int = 2000,
        seed: int | None = None,
        history: HistoryLike | None = None,
        hold: bool = False,
        signal: str | None = None,
        capacity: float | None = None,
    ) -> Forecast:
        """The cases that will be reported on each of the next `days` days.

        Args:
            days: how far ahead.
            scenarios: changes to compare with the forecast: the path of a scenario file, or its
                tables as a dict or a list of dicts (see docs/forecasting.md).
            paths: how many futures to draw.
            seed: repeats a forecast exactly. `Forecast.seed` records a fresh one.
            history: earlier seasons of this or a related series, in any units: a file or a frame
                of `date,value`, with an optional `location`.
            hold: whether R stays as it now is, in place of the learned dynamics.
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
            hold=hold,
            signal=signal,
            capacity=capacity,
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
    ) -> Path:
        """Write the report, figures and tables, and all that `pdedsa.load` needs.

        Args:
            folder: it appears whole or not at all.
            overwrite: whether an earlier result there may be replaced.
            title, unit: what the report calls the place, and the thing that was counted.
            report: "full", or "none" for only tables.
            svg, excel: add each figure as SVG, and a workbook of rounded tables.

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
        )

    def to_arviz(self) -> Any:
        """The draws by chain, as ArviZ's `InferenceData`. It needs the "arviz" extra."""
        from pdedsa.inference.export import to_arviz

        return to_arviz(self)

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.notebook import fit_html

        return fit_html(self)

    def __repr__(self) -> str:
        now, rows = self.now, estimates(self)
        if self.series.get("rt_from_prior", [False])[-1]:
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
