"""A forecast, and the comparison of its scenarios."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pdedsa._typing import Dates, Floats, Ints
from pdedsa.data import Cases
from pdedsa.data.signal_kinds import IN_PEOPLE
from pdedsa.forecasting.learning.outlook import UNREVISED, Revision
from pdedsa.forecasting.scenarios import BASELINE
from pdedsa.forecasting.weeks import by_day, date_of, in_weeks, last_on, weekly_totals
from pdedsa.inference.bands import Band, Estimate
from pdedsa.notes import Note
from pdedsa.tables.days import WEEK, DateLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from pdedsa.forecasting.hubs import Submission, TasksLike

DEFAULT_LOCATION = "all"
DEFAULT_MODEL_ID = "pdedsa-learned"
TURNS = "forecast turns"  # the code of the note that it goes against the headline


class Outcome(NamedTuple):
    """What a scenario comes to, from the first day that any scenario changes to the last."""

    change: str  # in words
    trend: Band  # expected cases by day, without the weekday pattern and daily noise
    cases: Estimate
    averted: Estimate
    peak: Estimate
    peak_dates: Dates  # the median, and the ends of the 95% interval
    still_rising: float  # the chance that the last day is the highest


class Capacity(NamedTuple):
    """Whether a forecast passes a `level`, and when.

    Attributes:
        chance: that it does so on some day.
        by_date: the chance that it has done so by each of the forecast's dates.
        dates: if it does, the day on which it first does: the median, and the ends of the 95%
            interval. Empty if no path does.
    """

    level: float
    chance: float
    by_date: Floats
    dates: Dates


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Band):
    """The cases that will be reported on each day after the data. `Fit.forecast` makes one.

    It is a `Band`, with `dates`, `mean`, `median`, `lower`, `upper` and `quantiles`.

    Attributes:
        paths: sampled futures, shape (paths, days).
        cases: the data that came before.
        scenarios: a Forecast for each scenario, by name. Path k of each is paired with our path k.
        hold: whether R stays at its latest estimate in this forecast.
        signal, kind: the name and the kind of what is forecast, such as "beds" and "occupancy".
        by_group: of a fit to groups, each one's Forecast by name. Their paths add up to ours.
        group: the name of the group that this is the forecast of, or None.
        capacity: the chance of passing the stated `level`, `by_date`; or None.
        seed: repeats this forecast exactly.
        warnings: sentences that say why the result may mislead.

    Example:
        >>> import pdedsa
        >>> counts = [40, 42, 45, 44, 49, 52, 51, 56, 60, 59, 64, 69, 70, 75]
        >>> fit = pdedsa.fit(counts, start_date="2024-01-07", draws=200, seed=1)
        >>> forecast = fit.forecast(14, scenarios={"name": "masks", "transmission": 0.8}, seed=1)
        >>> forecast.paths.shape
        (2000, 14)
        >>> list(forecast.table().columns[:4])
        ['date', 'mean', 'q0.025', 'q0.25']
        >>> forecast.hub(location="06", reference_date="2024-01-27").horizon.unique().tolist()
        [0, 1]
        >>> bool(forecast.compare().averted["masks"] > 0)
        True
    """

    paths: Floats
    cases: Cases
    scenarios: dict[str, Forecast] = field(default_factory=dict)
    hold: bool = False
    signal: str = "cases"
    kind: str = "counts"
    by_group: dict[str, Forecast] = field(default_factory=dict)
    group: str | None = None
    capacity: Capacity | None = None
    seed: int
    warnings: tuple[str, ...] = ()
    _recent: Floats  # the data's last 7 days, with each path's own counts where they are unknown
    _smooth: Floats  # the paths before any day's cases are held back for a later report
    _outcome: Outcome | None = None
    _revision: Revision = UNREVISED
    _held: Forecast | None = None
    _notes: tuple[str, ...] = ()
    # Makes the same forecast with R held beside it, where that was put off until it is read.
    _in_full: Callable[[], Forecast] | None = field(default=None, compare=False)

    @functools.cached_property
    def _full(self) -> tuple[Forecast | None, tuple[str, ...]]:
        full = self._in_full() if self._in_full else self
        return full._held, full._notes

    @property
    def held(self) -> Forecast | None:
        """The forecast if R stays at its latest estimate, or None where there is none."""
        return self._full[0]

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was assumed."""
        return self._full[1]

    @property
    def in_people(self) -> bool:
        """Whether the values are whole numbers of people, and no shares or concentrations."""
        return self.kind in IN_PEOPLE

    def table(self) -> pd.DataFrame:
        """A row for each day: the mean and the quantiles of its count.

        Returns:
            The columns `date`, `mean` and `q0.025` to `q0.975`, and `scenario` if there are any.
            With groups, a first column `location` has their names, and "all".
        """
        from pdedsa.forecasting.tables import daily_rows, frame, with_groups

        return frame(with_groups(self, daily_rows))

    def hub(
        self,
        *,
        target: str | None = None,
        location: str = DEFAULT_LOCATION,
        reference_date: DateLike | None = None,
    ) -> pd.DataFrame:
        """Weekly totals, Sunday to Saturday, as the rows of a hubverse quantile file.

        Days that were observed count toward their week's total. Of a signal that is no count of
        new events, such as beds, it is the week's mean.

        Args:
            target: the hub's name for what is counted. By default "wk inc case", "wk inc hosp" or
                "wk inc death", if the name of the column or signal says which.
            location: the hub's code for the place, such as "06".
            reference_date: a Saturday, by default the last one of the data. The US hubs want the
                one after it.

        Returns:
            A row for each whole week and each of the hubs' 23 quantiles, in FluSight's columns.
        """
        from pdedsa.forecasting import hubs, tables

        return tables.frame(hubs.quantile_rows(self, location, target, reference_date))

    def submission(
        self,
        tasks: TasksLike,
        *,
        location: str,
        reference_date: DateLike | None = None,
        target: str | None = None,
        model_id: str = DEFAULT_MODEL_ID,
        population: float | None = None,
    ) -> Submission:
        """The file that a hub's next round asks for, of one place. See `PanelForecast.submission`.

        Args:
            tasks: the hub's tasks.json, or its content.
            location: the hub's code for the place, such as "06".
            reference_date: the round's date. By default the next one after the data.
            target: which weekly target this is, where the hub has several of its kind.
            model_id: TEAM-MODEL, for the file's name.
            population: of the place, for FluSight's categories of change.

        Returns:
            The file's `name`, its `table()`, and what was `left_out`.
        """
        from pdedsa.forecasting.hubs import next_round, submit

        round = next_round(tasks, [self.cases], reference_date)
        sizes = {location: population} if population else {}
        return submit(round, [(location, self)], {location: self.cases}, target, model_id, sizes)

    def compare(self) -> pd.DataFrame:
        """A row for the baseline and each scenario: cases, cases averted, and the peak.

        Each is a median with the ends of its 95% interval. They are of expected cases, from the
        first day that any scenario changes to the forecast's last.

        Returns:
            A frame indexed by scenario, with `cases`, `averted`, `peak` (cases a day) and
            `peak_date`, each with its `_lower` and `_upper`, then `still_rising` and `change`.
        """
        from pdedsa.forecasting.tables import comparison_rows, frame

        return frame(comparison_rows(self)).set_index("scenario")

    def peak(self) -> pd.DataFrame:
        """The size and date of the season's highest week, among those so far and those forecast.

        Forecast the days "season" for this. A season begins on 1 August, or on 1 February if the
        series has been lower then. Weeks are the data's own, or else end on Saturdays.

        Returns:
            The rows `size` and `date`, with the columns `mean` and `q0.025` to `q0.975`.
        """
        from pdedsa.forecasting.tables import frame, peak_rows

        return frame(peak_rows(self)).set_index("quantity")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fan chart after the last weeks of data, or the scenarios if there are any.

        Args:
            ax: where to draw. By default a new figure.

        Returns:
            The axes.
        """
        from pdedsa.report.forecasts import plot_forecast

        return plot_forecast(self, ax)

    def _repr_html_(self) -> str:
        """For a notebook."""
        from pdedsa.report.forecasts import forecast_html

        return forecast_html(self)

    def __repr__(self) -> str:
        lines = [
            f"Forecast of {len(self.paths):,} paths, seed {self.seed}",
            headline(self),
            *turn_lines(self),
            *capacity_lines(self),
            *scenario_lines(self),
            *(f"warning: {sentence}" for sentence in self.warnings),
        ]
        return "\n".join(lines)


def with_scenarios(forecast: Forecast) -> dict[str, Forecast]:
    """The baseline and the scenarios, by name."""
    return {BASELINE: forecast, **forecast.scenarios}


def outcomes(forecast: Forecast) -> dict[str, Outcome]:
    """What the baseline and each scenario come to; nothing if there are no scenarios."""
    named = with_scenarios(forecast) if forecast.scenarios else {}
    return {name: each._outcome for name, each in named.items() if each._outcome}


def smooth_paths(forecast: Forecast) -> Floats:
    """The paths before any day's cases are held back for a later report, for drawing."""
    return forecast._smooth


def headline(forecast: Forecast) -> str:
    """The forecast's total, or the last day's value of a signal that has no total."""
    if forecast.kind == "counts":
        _, median, lower, upper = Estimate.of(forecast.paths.sum(axis=1))
        when = f"From {forecast.dates[0]} to {forecast.dates[-1]}"
        what = f"about {about(median)} reported {forecast.signal}"
        what += f" in {forecast.group}" if forecast.group else ""
    else:
        _, median, lower, upper = Estimate.of(forecast.paths[:, -1])
        when, what = f"On {forecast.dates[-1]}", f"{forecast.signal} to be about "
        what += about(median, forecast.in_people)
    ends = " to ".join(about(x, forecast.in_people) for x in (lower, upper))
    return (
        f"{when}, expect {what} (95% interval {ends}){', if transmission is held' * forecast.hold}."
    )


def turn_lines(forecast: Forecast) -> list[str]:
    """The sentence that says so, if it goes against the fit's headline."""
    return [note for note in forecast._notes if Note.of(note).code == TURNS]


def about(value: float, whole: bool = True) -> str:
    """A number to three digits at most."""
    return f"{round(float(f'{value:.3g}')):,}" if whole or value >= 100 else f"{value:.3g}"


def capacity_lines(forecast: Forecast) -> list[str]:
    """A sentence on the chance of passing the capacity, and one for each scenario."""
    lines = []
    for name, each in with_scenarios(forecast).items():
        if (passing := each.capacity) is None:
            continue
        chance = f"{passing.chance:.0%}" if 0.01 <= passing.chance <= 0.99 else ""
        chance = chance or ("under 1%" if passing.chance < 0.5 else "over 99%")
        unit = " a week" * _by_week(each)
        line = f"The chance of passing {passing.level:,.10g}{unit} by {each.dates[-1]} is {chance}"
        line += f" with {name}." if name != BASELINE else "."
        if passing.chance >= 0.01:
            date, earliest, latest = passing.dates
            line += f" If so, it is first passed about {date} ({earliest} to {latest})."
        lines.append(line)
    return lines


def passing(forecast: Forecast, level: float) -> Capacity:
    """The level is of one row of the data, so for weekly counts it is of a week's total."""
    over = forecast._smooth > level
    if _by_week(forecast):
        totals = whole_weeks(forecast, forecast.cases.days - 1)[1]
        over = np.zeros_like(over)
        over[:, WEEK - 1 :: WEEK] = totals > level
    firsts = over.argmax(axis=1)[over.any(axis=1)]
    by_date = np.bincount(firsts, minlength=over.shape[1]).cumsum() / len(over)
    return Capacity(level, float(by_date[-1]), by_date, likely_dates(forecast.dates, firsts))


def likely_dates(dates: Dates, days: Ints) -> Dates:
    """The median and the ends of the 95% interval of each path's day among those `dates`."""
    if len(days):
        days = np.quantile(days, (0.5, 0.025, 0.975), method="inverted_cdf").astype(int)
    return dates[days]


def _by_week(forecast: Forecast) -> bool:
    return forecast.kind == "counts" and forecast.cases.spacing == WEEK


def scenario_lines(forecast: Forecast, unit: str | None = None) -> list[str]:
    """A sentence on each scenario. A `unit` stands for the plain word "cases"."""
    name = forecast.signal + "-days" * (forecast.kind != "counts")
    lines, unit = [], unit if unit and name == "cases" else name
    for name, outcome in list(outcomes(forecast).items())[1:]:
        _, median, lower, upper = outcome.averted
        verb = "averts" if median >= 0 else "adds"
        if median < 0:
            median, lower, upper = -median, -upper, -lower
        lines.append(
            f"{name} ({outcome.change}) {verb} {about(median)} {unit} by {forecast.dates[-1]} "
            f"(95% interval {about(lower)} to {about(upper)})."
        )
    return lines


def daily_paths(forecast: Forecast, last: np.datetime64) -> Floats:
    """The paths from the day after `last`, which may be one of the data's last 7 days."""
    since = int((last - forecast.dates[0]).astype(int)) + 1
    return np.hstack([forecast._recent, forecast.paths])[:, max(WEEK + since, 0) :]


def whole_weeks(forecast: Forecast, last_day: int) -> tuple[Dates, Floats]:
    """The ends of the whole weeks that follow one of the data's last 7 days, and their totals.

    The totals have shape (paths, weeks). Of a signal that is no count of events they are means.
    """
    daily = daily_paths(forecast, date_of(forecast.cases, [last_day])[0])
    weeks = daily.shape[1] // WEEK
    totals = daily[:, : weeks * WEEK].reshape(len(daily), weeks, WEEK).sum(axis=2)
    ends = date_of(forecast.cases, last_day + WEEK * np.arange(1, weeks + 1))
    return ends, totals if forecast.kind == "counts" else totals / WEEK


def revised_weeks(forecast: Forecast, past: Cases, weekday: int) -> dict[datetime.date, Floats]:
    """Each path's total in the past and coming weeks that end on a weekday, by their last days."""
    cases = forecast.cases
    last = last_on(cases, weekday)
    past = past if past.label == cases.label else cases  # it may be of another signal
    known, kind = last + (cases.origin - past.origin).days, forecast.kind
    totals = weekly_totals(in_weeks(by_day(past, kind), known), kind) if known >= 0 else np.zeros(0)
    dates = date_of(cases, last - WEEK * np.arange(len(totals))[::-1]).tolist()
    ends, coming = whole_weeks(forecast, last)
    # A path that starts high is one whose past is revised upward.
    ranks = forecast.paths[:, :WEEK].sum(axis=1).argsort(kind="stable").argsort() + 0.5
    revised = totals[:, None] * forecast._revision.of(len(totals), ranks / len(ranks))
    weeks = {date: x for date, x in zip(dates, revised, strict=True) if not np.isnan(x[0])}
    return weeks | dict(zip(ends.tolist(), coming.T, strict=True))


def counted_in(forecast: Forecast) -> str:
    """The name of its signal, if that was given one, or else of its column."""
    return forecast.cases.label if forecast.signal == "cases" else forecast.signal
