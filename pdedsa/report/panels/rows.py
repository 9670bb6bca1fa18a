"""What the page for many places keeps of each. docs/reports.md explains the columns."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.cases import last_day
from pdedsa.forecasting.result import Forecast, smooth_paths, turn_lines
from pdedsa.forecasting.weeks import by_day as daily
from pdedsa.forecasting.weeks import weekly_totals
from pdedsa.inference.bands import quantiles
from pdedsa.inference.result import Fit, estimates
from pdedsa.report import cautions, headline
from pdedsa.report.labels import PER, fit_labels
from pdedsa.report.weeks import RECENT_DAYS, by_day, final_counts, recent_weeks
from pdedsa.tables.days import WEEK

WEEKS_AHEAD = 4
_ENDS = ("", "_lower", "_upper")  # of the columns of a `Range`
# The columns that follow the parameters, and are a `PlaceRow`'s fields of the same names.
_PLAIN = (
    *("warnings", "finding", "defaults", "trend", "r_caveat"),
    *("data_to", "last_week", "last_week_is", "per_100000", "change"),
    *("last_week_lower", "last_week_upper"),
)


class Range(NamedTuple):
    """A median and its 95% interval."""

    median: float
    lower: float
    upper: float


class ShownWeeks(NamedTuple):
    """The last eight weeks by day, with None where unknown, and the fit's current sentences."""

    days: Sequence[Any] = ()
    unit: str = "cases"
    kind: str = "counts"
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    reported: Sequence[Any] = ()  # the same days, with nothing estimated
    by_week: bool = False


class Ahead(NamedTuple):
    """A forecast, in weeks that are counted from the data's last day.

    `weeks` and the running `sums` by day each have three rows, in the order of a `Range`.
    `chance` is that of passing a `capacity` by the forecast's last day, `until`.
    """

    next_week: Range | None
    fourth_week: Range | None
    weeks: Sequence[Sequence[Any]]
    sums: Sequence[Sequence[Any]]
    warnings: Sequence[str] = ()
    capacity: float | None = None
    chance: float | None = None
    until: str | None = None
    turns: bool = False  # whether it goes against the trend

    @classmethod
    def of(cls, forecast: Forecast) -> "Ahead":
        found = cls.of_paths(smooth_paths(forecast), forecast.kind)
        found = found._replace(
            warnings=cautions.rank(forecast).current, turns=bool(turn_lines(forecast))
        )
        if (passing := forecast.capacity) is None:
            return found
        until = str(forecast.dates[-1])
        return found._replace(capacity=passing.level, chance=passing.chance, until=until)

    @classmethod
    def of_paths(cls, paths: Floats, kind: str) -> "Ahead":
        paths = paths[:, : WEEK * WEEKS_AHEAD]
        whole, levels = paths.shape[1] // WEEK, (0.5, 0.025, 0.975)
        totals = paths[:, : WEEK * whole].reshape(len(paths), whole, WEEK).sum(axis=2)
        weeks = quantiles(totals, levels) / (1 if kind == "counts" else WEEK)
        ranges = dict(enumerate(map(Range._make, weeks.T.tolist()), 1))
        return cls(
            ranges.get(1),
            ranges.get(WEEKS_AHEAD),
            list(map(_listed, weeks)),
            list(map(_listed, quantiles(paths.cumsum(axis=1), levels))),
        )

    def columns(self) -> dict[str, Any]:
        """Its cells of a table."""
        cells = _columns("next_week", self.next_week) | _columns("fourth_week", self.fourth_week)
        passing = {"capacity": self.capacity, "chance_of_passing": self.chance}
        return cells if self.capacity is None else cells | passing

    def saved(self) -> dict[str, Any]:
        """For JSON."""
        return self._asdict()

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Ahead":
        weeks = {x: saved[x] and Range(*saved[x]) for x in cls._fields[:2]}
        return cls(**{**saved, **weeks})


class Together(NamedTuple):
    """The forecast of a sum of diseases. The past `weeks` are as reported."""

    ahead: Ahead
    kind: str
    by_week: bool
    data_to: str = ""
    weeks: Sequence[Any] = ()

    @classmethod
    def of(cls, forecast: Forecast) -> "Together":
        cases, kind = forecast.cases, forecast.kind
        days = np.append(np.full(RECENT_DAYS, np.nan), daily(cases, kind))[-RECENT_DAYS:]
        weeks = _listed(weekly_totals(days.reshape(-1, WEEK), kind))
        return cls(Ahead.of(forecast), kind, cases.spacing > 1, str(last_day(cases)), weeks)

    def saved(self) -> dict[str, Any]:
        """For JSON."""
        return self._asdict() | {"ahead": self.ahead.saved()}

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> "Together":
        return cls(**{**saved, "ahead": Ahead.from_saved(saved["ahead"])})


Sums = Mapping[str, Together | str]  # by name; or why there is none
FIRST = ""  # in place of the first signal's name


class Comparison(NamedTuple):
    """The columns that set a place beside an earlier run's."""

    previous_date: str | None = None
    previous_rt: float | None = None
    previous_trend: str | None = None
    previous_days: int | None = None
    previous_forecast: float | None = None
    previous_forecast_lower: float | None = None
    previous_forecast_upper: float | None = None
    observed_since: float | None = None
    previous_forecast_was: str | None = None
    estimated_since: float | None = None
    previous_last_week: float | None = None
    change_from_revisions: float | None = None
    change_from_new_data: float | None = None
    revised_date: str | None = None
    revised_from: float | None = None
    revised_to: float | None = None


@dataclass(frozen=True, kw_only=True)
class PlaceRow:
    """One place's row of regions.csv, with what its chart and next week's comparison need."""

    cases: float
    date: str
    rt: Range
    chance_rising: float
    parameters: Mapping[str, float] = field(default_factory=dict)  # by column
    warnings: int
    finding: str
    defaults: str | None = None
    trend: str
    r_caveat: str | None = None
    data_to: str
    last_week: float | None = None
    last_week_is: str | None = None
    last_week_lower: float | None = None  # of one that is estimated
    last_week_upper: float | None = None
    per_100000: float | None = None
    change: float | None = None
    growth: Range | None = None  # it leads in place of R, where no generation interval was stated
    past: ShownWeeks
    ahead: Ahead | None = None
    rank: int | None = None  # a total has none
    previous: Comparison | None = None

    @classmethod
    def of(cls, fit: Fit, forecast: Forecast | None = None) -> Self:
        labels, growth = fit_labels(fit), headline.leading_growth(fit)
        people = None if labels.decimals else fit.population  # only people have rates
        week = next((x for x in recent_weeks(fit, 1) if not math.isnan(x.total)), None)
        parameters = (_columns(name, x[1:]) for name, x in estimates(fit).items())
        return cls(
            cases=fit.cases.total,
            date=str(fit.now.date),
            rt=Range(*map(float, fit.now.R[1:])),
            chance_rising=fit.now.chance_rising,
            parameters={name: x for some in parameters for name, x in some.items()},
            warnings=len(fit.warnings),
            finding=headline.headline(fit),
            defaults=headline.defaults_used(fit),
            trend=headline.trend_of(fit),
            r_caveat=headline.caveat(fit) or None,
            data_to=str(last_day(fit.cases)),
            last_week=week.total if week else None,
            last_week_is=(week.note or None) if week else None,
            last_week_lower=week.lower if week and week.estimated else None,
            last_week_upper=week.upper if week and week.estimated else None,
            per_100000=PER * week.total / people if week and people else None,
            change=week.change if week and not math.isnan(week.change) else None,
            growth=Range(*growth[1:]) if growth else None,
            past=ShownWeeks(
                _listed(by_day(fit, final_counts(fit), RECENT_DAYS)),
                labels.unit,
                labels.kind,
                cautions.rank(fit).current,
                fit.assumptions,
                _listed(by_day(fit, fit.cases.counts, RECENT_DAYS)),
                labels.by_week,
            ),
            ahead=None if forecast is None else Ahead.of(forecast),
        )

    @property
    def is_rising(self) -> bool:
        """Surely or probably."""
        return self.trend in ("rising", "probably rising")

    @property
    def last_week_range(self) -> tuple[float, float]:
        """The ends of its interval, which are the week itself unless that is estimated."""
        if self.last_week_lower is None or self.last_week_upper is None:
            return self.last_week or 0, self.last_week or 0
        return self.last_week_lower, self.last_week_upper

    @property
    def current_warnings(self) -> list[str]:
        """All but those of the past, of the fit and then of its forecast."""
        ahead = self.ahead.warnings if self.ahead else ()
        return list(dict.fromkeys((*self.past.warnings, *ahead)))

    def now_in_words(self, is_mixed: bool = False) -> tuple[str, str]:
        """R now and its interval, or else the growth in a week, which says so in a mixed column."""
        if self.growth is None:
            return f"{self.rt.median:.2f}", headline.r_range(self.rt)
        median, *ends = map(headline.weekly_change, self.growth)
        return median + " a week" * is_mixed, " to ".join(ends)

    def columns(self) -> dict[str, Any]:
        """Its cells of regions.csv."""
        cells = {"cases": self.cases, "date": self.date, **_columns("rt", self.rt)}
        cells |= {"chance_r_above_1": self.chance_rising, **self.parameters}
        cells |= {name: getattr(self, name) for name in _PLAIN}
        if self.growth:
            cells |= _columns("growth", self.growth)
        if self.ahead:
            cells |= self.ahead.columns()
        return cells | {"rank": self.rank} | (self.previous._asdict() if self.previous else {})

    def saved(self) -> dict[str, Any]:
        """Everything, as briefing.json holds it."""
        saved = self.columns() | {"recent": self.past._asdict()}
        if self.ahead:
            saved["ahead"] = {x: getattr(self.ahead, x) for x in Ahead._fields[2:]}
        return saved

    @classmethod
    def from_saved(cls, saved: Mapping[str, Any]) -> Self:
        """From what `saved` gave, or from a place in the summary.json of any format."""
        rt = Range(*(float(saved[f"rt{end}"]) for end in _ENDS))
        chance = 0.5 if saved["chance_r_above_1"] is None else saved["chance_r_above_1"]
        plain = {"trend": headline.trend(chance, rt.lower, rt.upper), "data_to": saved["date"]}
        plain |= {name: saved[name] for name in _PLAIN if name in saved}
        np.datetime64(plain["data_to"], "D")  # a damaged date is refused here, before any work
        ahead = previous = None
        if "ahead" in saved:
            weeks = _range(saved, "next_week"), _range(saved, "fourth_week")
            ahead = Ahead(*weeks, **saved["ahead"])
        if "previous_rt" in saved:
            previous = Comparison(*(saved.get(name) for name in Comparison._fields))
        row = cls(
            cases=saved["cases"],
            date=saved["date"],
            rt=rt,
            chance_rising=chance,
            growth=_range(saved, "growth"),
            past=ShownWeeks(**saved.get("recent", {})),
            ahead=ahead,
            rank=saved.get("rank"),
            previous=previous,
            **plain,
        )
        known = row.saved()
        return dataclasses.replace(row, parameters={k: saved[k] for k in saved if k not in known})


def _columns(name: str, values: Sequence[float] | None) -> dict[str, Any]:
    return {name + end: values[k] if values else None for k, end in enumerate(_ENDS)}


def _range(saved: Mapping[str, Any], name: str) -> Range | None:
    return None if saved.get(name) is None else Range(*(saved[name + end] for end in _ENDS))


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(x) else float(f"{x:.9g}") for x in values.tolist()]
