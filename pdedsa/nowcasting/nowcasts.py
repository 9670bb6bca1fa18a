"""Makes the nowcast of a series, or of each in a panel, and scores it."""

import functools
from typing import Any, overload

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data import Cases, Holidays, Panel, read_holidays
from pdedsa.data.many import map_places, place_generator
from pdedsa.data.reports import Reports
from pdedsa.data.series import PERIODS
from pdedsa.errors import InputError, option
from pdedsa.limits import require_memory, whole_number
from pdedsa.nowcasting.late_reports import LateReports, fit_late_reports, imputed
from pdedsa.nowcasting.result import LEVELS, Nowcast, Nowcasts, table_columns
from pdedsa.nowcasting.triangle import LONGEST_DELAY, reported_late, resolve_max_delay
from pdedsa.parallel.seeds import generator, resolve_seed
from pdedsa.tables.days import after
from pdedsa.tables.text import counted

PATHS = 1000
TREND_SHARE = 0.25  # a row with less of its final count reported rests on the trend


@overload
def nowcast(cases: Cases, max_delay: int | None = ..., **keywords: Any) -> Nowcast: ...
@overload
def nowcast(cases: Panel, max_delay: int | None = ..., **keywords: Any) -> Nowcasts: ...
def nowcast(  # type: ignore[misc]
    cases: Cases | Panel,
    max_delay: int | None = None,
    *,
    holidays: str | Holidays | None = None,
    paths: int = PATHS,
    seed: int | None = None,
    workers: int | None = None,
) -> Nowcast | Nowcasts:
    """What the last counts will come to once their reports are in.

    The delays are learned from the reports so far. They may depend on the weekdays of both dates,
    and drift. Where little of a row is known, it comes mainly from the trend before it. Cases
    with no date of event are shared out over the dates, and corrections may lower a count.

    Args:
        cases: what `read_cases` gives for a file with report dates: a series, or a panel.
        max_delay: a count is final after so many days, or weeks for weekly rows. By default, a
            triangle's width, or else a delay that takes in nearly all reports.
        holidays: days on which reporting is slower; anything that `read_holidays` takes.
        paths: how many joint draws to make.
        seed: makes them repeatable.
        workers: for a panel, the most processes to use. It does not change the result.

    Returns:
        A `Nowcast`. For a panel, a mapping from names to those, with `table`, `save` and
        `failures`.

    >>> import pandas as pd, pdedsa
    >>> rng = np.random.default_rng(1)
    >>> onset = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 60, 6000), "D")
    >>> report = onset + pd.to_timedelta(rng.poisson(3, 6000), "D")  # 100 cases a day
    >>> people = pd.DataFrame({"onset": onset, "report": report})
    >>> cases = pdedsa.read_cases(
    ...     people, date_column="onset", report_column="report", as_of="2024-04-20"
    ... )
    >>> week = pdedsa.nowcast(cases, max_delay=10, seed=1).table(sum=7).iloc[-1]
    >>> bool(week["reported"] < 450 < week["q0.025"] < 700 < week["q0.975"])
    True
    """
    if not isinstance(cases, Cases | Panel):
        raise InputError(f"nowcast takes what read_cases returns, not a {type(cases).__name__}.")
    paths, seed = whole_number(option("paths"), paths, 2), resolve_seed(seed)
    calendar = None if holidays is None else read_holidays(holidays)
    if isinstance(cases, Cases):
        return _of_series(cases, max_delay, calendar, paths, seed, generator(seed))
    if max_delay is not None:
        whole_number(option("max_delay"), max_delay, 1, LONGEST_DELAY)
    work = functools.partial(_of_place, cases, max_delay, calendar, paths, seed)
    return Nowcasts.of(cases, map_places(work, cases, workers=workers, label="Nowcasts"), seed=seed)


def _of_place(
    panel: Panel, stated: int | None, holidays: Holidays | None, paths: int, seed: int, name: str
) -> Nowcast:
    return _of_series(panel[name], stated, holidays, paths, seed, place_generator(seed, name))


def _of_series(
    cases: Cases,
    stated: int | None,
    holidays: Holidays | None,
    paths: int,
    seed: int,
    rng: np.random.Generator,
) -> Nowcast:
    if (reports := cases.reports) is None:
        raise InputError(
            "A nowcast learns from the dates on which cases were reported, and these counts have "
            f"none. Name their column with {option('report_column')}, or give a triangle or dated "
            "snapshots. Without them, a fit still estimates how incomplete the last counts are."
        )
    max_delay = resolve_max_delay(reports, stated)
    cells = (max_delay + 1) ** 2 + 2 * len(cases) * bool(reports.undated)
    require_memory(paths * (8.0 * cells + 30_000), f"{paths:,} paths")
    days_off, reach = cases.dates[:0], (max_delay + 60) * reports.spacing
    if holidays is not None:
        days_off = holidays.between(after(reports.as_of, -reach), after(reports.as_of, reach))
    if (late := fit_late_reports(cases, max_delay, days_off, paths, rng)) is None:
        raise InputError(
            "The reports don't yet show how a count changes after it is first published. A nowcast "
            "needs two or more versions of the same dates, with some cases in them."
        )
    too_late = np.zeros(len(cases))
    if stated is not None:
        too_late = reported_late(reports, cases.dates, max_delay)
    reported = np.maximum(cases.counts - too_late, 0)
    changes = _changes(cases, late, rng)
    changes = np.maximum(changes, -np.nan_to_num(reported[len(cases) - changes.shape[1] :]))
    notes = _notes(reports, late, reported, changes, float(np.abs(too_late).sum()))
    doubts = (*late.warnings(), *(holidays.uncovered(cases.dates) if holidays else ()))
    return Nowcast(cases, reported, changes, max_delay, seed, notes, doubts)


def _changes(cases: Cases, late: LateReports, rng: np.random.Generator) -> Floats:
    """Shape (paths, rows), from the first row that can change."""
    undated = np.maximum(late.undated.totals(cases.dates), 0)
    is_open = np.isin(cases.dates, late.dates)
    first = int(np.append(is_open | (undated > 0), True).argmax())
    coming = late.changes(rng)[np.isin(late.dates, cases.dates)].T
    changes = rng.poisson(undated[first:], (len(coming), len(cases) - first)).astype(float)
    changes[:, is_open[first:]] += coming
    return changes


def _notes(
    reports: Reports, late: LateReports, reported: Floats, changes: Floats, left_out: float
) -> tuple[str, ...]:
    unit = PERIODS[reports.spacing]
    notes = [f"Each count is given as it will stand after {late.longest} ({option('max_delay')})."]
    if left_out:
        notes.append(f"That leaves out {counted(left_out, 'case')} reported or withdrawn later.")
    if len(late.undated):
        notes.append(
            f"The nowcast takes in {counted(reports.undated, 'case')} with no date of event, dated "
            "like others that were reported at about the same time. They are not in `reported`."
        )
    if unknown := int(np.isnan(reported).sum()):
        notes.append(f"Left out, as their counts are unknown: {counted(unknown, unit)}.")
    if not changes.size:
        notes.append(f"All counts are at least {late.longest} old, so none will change.")
        return tuple(notes)
    so_far = reported[-changes.shape[1] :]
    thin = so_far < TREND_SHARE * (so_far + np.median(changes, axis=0))
    if rows := int(np.append(thin[::-1], False).argmin()):
        notes.append(
            f"Under {TREND_SHARE:.0%} is reported of the last "
            f"{unit if rows == 1 else counted(rows, unit)}, so that comes mainly from the trend."
        )
    return tuple(notes)


def score_nowcast(
    made: Nowcast, later: Cases, sum: int = 1, back: int | None = None
) -> list[dict[str, Any]]:
    """A row for each of the nowcast's last dates whose final count is in `later`.

    `later` is the same series with later reports. `sum` is as in `Nowcast.table`, and `back` is
    how many dates to score: by default, those that could still change. `wis` is the weighted
    interval score over the table's seven quantiles, `wis_log` that of log(1 + count), and
    `wis_uncorrected` that of taking the reported count as final.
    """
    columns, then, reports = table_columns(made, sum), made.cases.reports, later.reports
    if reports is None or then is None:
        return []
    dates = made.dates
    # What was late already is in the nowcast if, and only if, it is in its reported counts.
    finals = reports.totals(dates) - reported_late(reports, dates, made.max_delay)
    finals += reported_late(then, dates, made.max_delay) + made.reported - made.cases.counts
    finals = np.maximum(finals, 0) + imputed(reports).totals(dates)
    finals[reports.ages(dates) < made.max_delay] = np.nan
    windows = np.lib.stride_tricks.sliding_window_view(finals, int(sum))
    truth = windows.sum(axis=1)[np.searchsorted(dates, columns["date"]) - (int(sum) - 1)]
    ages = then.ages(columns["date"])
    recent = ages < made.max_delay
    if back is not None:
        recent = np.arange(len(ages))[::-1] < whole_number("back", back, 1)
    kept, levels = recent & ~np.isnan(truth), np.array(LEVELS)[:, None]
    final, reported = truth[kept], columns["reported"][kept]
    quantiles = np.array([columns[f"q{level}"][kept] for level in LEVELS])

    def wis(misses: Floats) -> Floats:
        return 2 * np.mean(misses * (levels - (misses < 0)), axis=0)

    scores = {
        "days_back": ages[kept] * made.cases.spacing,
        "reported": reported,
        "truth": final,
        "median": quantiles[3],
        "wis": wis(final - quantiles),
        "wis_log": wis(np.log1p(final) - np.log1p(quantiles)),
        "wis_uncorrected": np.abs(final - reported),
        "covered_50": (quantiles[2] <= final) & (final <= quantiles[4]),
        "covered_95": (quantiles[0] <= final) & (final <= quantiles[6]),
    }
    return [
        {"date": date} | {name: values[k].item() for name, values in scores.items()}
        for k, date in enumerate(columns["date"][kept])
    ]
