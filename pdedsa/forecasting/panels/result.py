"""The forecasts of a panel of places, as one result."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from pdedsa.data import Cases
from pdedsa.data.many import Many
from pdedsa.data.place_tables import populations_of
from pdedsa.data.splits import Split
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.forecasting import hubs, predict, result, tables
from pdedsa.forecasting.learning import IndicatorsLike, Related, RelatedLike
from pdedsa.forecasting.panels.forecaster import forecast_each, learn_from, refuse_related
from pdedsa.forecasting.request import DAYS, Request
from pdedsa.forecasting.result import DEFAULT_MODEL_ID, Forecast
from pdedsa.forecasting.sources import signal_name
from pdedsa.forecasting.weeks import last_day
from pdedsa.limits import require_memory
from pdedsa.tables.days import DateLike
from pdedsa.tables.keys import prefixed

if TYPE_CHECKING:
    import pandas as pd

    from pdedsa.inference.panels.fits import Fits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PanelForecast(Many[Forecast]):
    """A `Forecast` for each place, by name. The `forecast` of a panel's fits makes one.

    Path k of every place is the same future, so paths may be added up. A total's are such sums.
    So are those of each place's diseases, under the name "all", as in `ahead["all", "North"]`.

    Attributes:
        series: each place's whole series.
        failures: for each place that has no forecast, why not. These are not among the keys.
        populations: of the places for which one was given.
        seed: repeats these forecasts exactly.

    >>> import pandas as pd, pdedsa
    >>> frame = pd.DataFrame({"North": range(20, 125, 3), "South": range(90, 20, -2)})
    >>> frame["All"], frame.index = frame.sum(axis=1), pd.date_range("2024-01-07", periods=35)
    >>> fits = pdedsa.fit(pdedsa.read_cases(frame, by_columns=True), draws=200, seed=1)
    >>> ahead = fits.forecast(14, seed=1)
    >>> bool((ahead["All"].paths == ahead["North"].paths + ahead["South"].paths).all())
    True
    >>> rows = ahead.hub(reference_date="2024-02-17", target="wk inc case")
    >>> rows.groupby("location").horizon.max().to_dict()
    {'All': 1, 'North': 1, 'South': 1}
    """

    _what = "forecast"

    series: Mapping[str, Cases]
    seed: int
    populations: Mapping[str, float] = field(default_factory=dict)

    def table(self) -> pd.DataFrame:
        """Each place's `Forecast.table`, under a first column `location` or those of `by`."""
        return tables.frame(tables.by_location(self.items(), tables.daily_rows, self.split))

    def compare(self) -> pd.DataFrame:
        """Each place's `Forecast.compare`, indexed by location and scenario."""
        frame = tables.frame(tables.by_location(self.items(), tables.comparison_rows, self.split))
        return frame.set_index([*frame][: len(self.split.header(())) + 1])

    def peak(self) -> pd.DataFrame:
        """Each place's `Forecast.peak`, indexed by location and quantity."""
        each = ((k, tables.peak_rows(x, self.series.get(k))) for k, x in self.items())
        frame = tables.frame([self.split.row(name, row) for name, rows in each for row in rows])
        return frame.set_index([*frame][: len(self.split.header(())) + 1])

    def hub(
        self, *, reference_date: DateLike | None = None, target: str | None = None
    ) -> pd.DataFrame:
        """Weekly totals of all places, Sunday to Saturday, as a hubverse quantile file.

        A place whose data end over four weeks before the newest is left out.

        Args:
            reference_date: a Saturday, by default the last one of the data. The US hubs want the
                one after it.
            target: the hub's name for what is counted. See `Forecast.hub`.

        Returns:
            A row for each place, week and quantile, in FluSight's columns.
        """
        refuse_hub(self.split)
        newest = max(self.series.values(), key=last_day)
        rows = (hubs.quantile_rows(x, k, target, reference_date, newest) for k, x in self.items())
        return tables.frame([row for some in rows for row in some])

    def submission(
        self,
        tasks: hubs.TasksLike,
        *,
        reference_date: DateLike | None = None,
        target: str | Sequence[str] | None = None,
        model_id: str = DEFAULT_MODEL_ID,
        populations: PathLike | Mapping[str, float] | None = None,
    ) -> hubs.Submission:
        """The file that a hub's next round asks for, checked against the hub's rules.

        A season's peak needs a forecast that reaches the season's end.

        Args:
            tasks: the hub's tasks.json, or its content.
            reference_date: the round's date. By default the next one after the data.
            target: which weekly target this is, where the hub has several of its kind. Of
                several, each place gets the one that lists it.
            model_id: TEAM-MODEL, for the file's name.
            populations: a file or a mapping, for rates and FluSight's categories of change. By
                default those that the fit was given.

        Returns:
            The file's `name`, its `table()`, and what was `left_out`. `save(folder)` writes it.
        """
        refuse_hub(self.split)
        round = hubs.next_round(tasks, self.series.values(), reference_date)
        sizes = populations_of(list(self), populations) if populations else self.populations
        made: list[tuple[str, Forecast | str]] = [*self.items(), *self.failures.items()]
        return hubs.submit(round, made, self.series, target, model_id, sizes)

    def __repr__(self) -> str:
        title = f"Forecasts of {self.split.count(len(self))}, seed {self.seed}"
        notes = (f"warning: {sentence}" for sentence in self.notes)
        return "\n".join([title, *self._listing(result.headline, "table"), *notes])


def forecast_fits(
    fits: Fits,
    days: int | Literal["season"] = DAYS,
    *,
    history: RelatedLike | None = None,
    indicator: IndicatorsLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    **options: Any,
) -> PanelForecast:
    """See `Fits.forecast`."""
    days = predict.days_of(days, usual_series(fits))
    capacities = take_capacities(fits, options)
    request = Request.of(max(map(last_day, fits.series.values())), days, **options)
    runs = 1 + len(request.scenarios) + request.beside
    require_memory(
        8 * len(fits) * request.paths * (request.days + 14) * runs,
        f"{request.paths:,} paths of {len(fits):,} places",
    )
    related, unmatched = related_to(fits, history, indicator)
    made = dict(
        each_place(
            fits, request, related, capacities=capacities, workers=workers, executor=executor
        )
    )
    names, split = dict.fromkeys([*fits, *made]), fits.split.with_sums(fits.names)[0]
    like = dataclasses.replace(fits, _values=names, split=split)  # type: ignore[arg-type]
    return PanelForecast.of(like, made, seed=request.seed, notes=unmatched)


def take_capacities(fits: Fits, options: dict[str, Any]) -> dict[str, float]:
    """Each place's own, if the `capacity` is a file or a mapping. It then leaves the `options`."""
    if not isinstance(options.get("capacity"), str | os.PathLike | Mapping):
        return {}
    split, sums = fits.split.with_sums(fits.names)
    places = dict.fromkeys(map(split.place_of, (*fits.names, *sums)))
    try:
        return populations_of(places, options.pop("capacity"))
    except InputError as error:
        takes = f"{option('capacity')} takes a number, or a table like that of populations: "
        raise prefixed(takes, error) from None


def related_to(
    fits: Fits, history: RelatedLike | None, indicator: IndicatorsLike | None
) -> tuple[Related, tuple[str, ...]]:
    """See `Related.beside`."""
    refuse_related(fits.series, related := Related.read(history, indicator))
    return related.beside(fits.series)


def refuse_hub(split: Split) -> None:
    """A hub's file has one column of locations."""
    if len(split.columns) > 1:
        raise InputError(
            f"A hub's file is of one disease in its locations. Fit each with {option('where')}, "
            f"and give {option('by')} only the column of locations."
        )


def usual_series(fits: Fits) -> Cases:
    """The series whose season stands for all: the largest of those that are newest."""
    return max(fits.series.values(), key=lambda x: (last_day(x), x.total))


def each_place(
    fits: Fits,
    request: Request,
    related: Related,
    capacities: Mapping[str, float] | None = None,
    **running: Any,
) -> Iterator[tuple[str, Forecast | str]]:
    """Each fitted place's forecast, or why it has none, and those of sums of diseases."""
    first = fits[next(iter(fits))]
    signal_name(first, request.signal)
    predict.learns(first, request, related.history, related.indicators or None)
    forecaster = learn_from(fits, request.days, None, related=related, **running)
    running |= {"sums": True, "capacities": capacities, "label": "Forecasts"}
    return forecast_each(fits.__getitem__, list(fits), fits.series, forecaster, request, **running)
