"""Makes the nowcast of a series, or of each in a panel."""

import zlib
from typing import Any, overload

import numpy as np

from pdedsa._typing import Dates, Floats
from pdedsa.data import Cases, Holidays, Panel, read_holidays
from pdedsa.data.reports import Reports
from pdedsa.errors import InputError
from pdedsa.limits import require_memory, whole_number
from pdedsa.nowcasting.outlook import Outlook
from pdedsa.nowcasting.result import Nowcast, Nowcasts
from pdedsa.nowcasting.triangle import LONGEST_DELAY, reported_late, resolve_max_delay
from pdedsa.parallel import run_blocks
from pdedsa.parallel.seeds import generator, resolve_seed
from pdedsa.tables.days import after
from pdedsa.tables.privacy import reason
from pdedsa.tables.text import counted

PATHS = 1000
TREND_SHARE = 0.25  # a row with less of its final count reported rests on the trend
NEEDS_REPORTS = (
    "A nowcast learns from the dates on which cases were reported, and these counts have none. "
    "Name their column with --report-column, or give a triangle or dated snapshots. Without them, "
    "a fit still estimates how incomplete the last counts are."
)
ONE_VERSION = (
    "The reports don't yet show how a count changes after it is first published. A nowcast needs "
    "two or more versions of the same dates, with some cases in them."
)


@overload
def nowcast(
    cases: Cases,
    max_delay: int | None = ...,
    *,
    holidays: str | Holidays | None = ...,
    paths: int = ...,
    seed: int | None = ...,
    workers: int | None = ...,
) -> Nowcast: ...


@overload
def nowcast(
    cases: Panel,
    max_delay: int | None = ...,
    *,
    holidays: str | Holidays | None = ...,
    paths: int = ...,
    seed: int | None = ...,
    workers: int | None = ...,
) -> Nowcasts: ...


def nowcast(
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
    and drift. Where little of a row is known, the trend of the rows before carries it. Cases with
    no date of event are shared out over the dates, and corrections may lower a count.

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
    paths, seed = whole_number("--paths", paths, 2), resolve_seed(seed)
    calendar = None if holidays is None else read_holidays(holidays)
    if isinstance(cases, Cases):
        return _of_series(cases, max_delay, calendar, paths, seed)
    if max_delay is not None:
        whole_number("--max-delay", max_delay, 1, LONGEST_DELAY)
    shared = (cases, max_delay, calendar, paths, seed)
    outcomes = run_blocks(_of_place, shared, list(cases), workers=workers, label="Nowcasts")
    made, failures = {}, dict(cases.failures)
    for name, outcome in zip(cases, outcomes, strict=True):
        if isinstance(outcome, str):
            failures[name] = outcome
        else:
            made[name] = outcome
    if not made:
        raise InputError(failures[next(iter(cases))])
    return Nowcasts(made, seed, failures)


def _of_place(shared: tuple[Any, ...], name: str) -> Nowcast | str:
    """A place's draws depend on its name, and not on which others there are."""
    panel, *options = shared
    try:
        return _of_series(panel[name], *options, zlib.crc32(name.encode("utf-8", "replace")))
    except InputError as error:
        return reason(error)


def _of_series(
    cases: Cases, stated: int | None, holidays: Holidays | None, paths: int, seed: int, *keys: int
) -> Nowcast:
    if (reports := cases.reports) is None:
        raise InputError(NEEDS_REPORTS)
    max_delay, rng = resolve_max_delay(reports, stated), generator(seed, *keys)
    cells = (max_delay + 1) ** 2 + 2 * len(cases) * bool(reports.undated)
    require_memory(paths * (8.0 * cells + 30_000), f"{paths:,} paths")
    days_off = _days_off(holidays, reports, max_delay)
    outlook = Outlook.of(cases, reports, max_delay, days_off, paths, rng)
    if outlook is None:
        raise InputError(ONE_VERSION)
    late = np.zeros(len(cases))
    if stated is not None:
        late = reported_late(reports, cases.dates, max_delay)
    reported = np.maximum(cases.counts - late, 0)
    changes = _changes(cases, outlook, rng)
    changes = np.maximum(changes, -np.nan_to_num(reported[len(cases) - changes.shape[1] :]))
    notes = _notes(cases, reports, outlook, reported, changes, float(np.abs(late).sum()))
    return Nowcast(cases, reported, changes, max_delay, seed, notes, tuple(outlook.warnings()))


def _days_off(holidays: Holidays | None, reports: Reports, max_delay: int) -> Dates:
    if holidays is None:
        return np.zeros(0, "datetime64[D]")
    reach = (max_delay + 60) * reports.spacing
    return holidays.between(after(reports.as_of, -reach), after(reports.as_of, reach))


def _changes(cases: Cases, outlook: Outlook, rng: np.random.Generator) -> Floats:
    """Shape (paths, rows), from the first row that can change."""
    undated = np.maximum(outlook.undated.totals(cases.dates), 0)
    is_open = np.isin(cases.dates, outlook.dates)
    first = int(np.append(is_open | (undated > 0), True).argmax())
    coming = outlook.changes(rng)[np.isin(outlook.dates, cases.dates)].T
    changes = rng.poisson(undated[first:], (len(coming), len(cases) - first)).astype(float)
    changes[:, is_open[first:]] += coming
    return changes


def _notes(
    cases: Cases, reports: Reports, outlook: Outlook, reported: Floats, changes: Floats, late: float
) -> tuple[str, ...]:
    unit = "day" if cases.spacing == 1 else "week"
    notes = [f"Each count is given as it will stand after {outlook.longest} (--max-delay)."]
    if late:
        notes.append(f"That leaves out {counted(late, 'case')} reported or withdrawn later.")
    if len(outlook.undated):
        notes.append(
            f"The nowcast takes in {counted(reports.undated, 'case')} with no date of event, dated "
            "like others that were reported at about the same time. They are not in `reported`."
        )
    if unknown := int(np.isnan(reported).sum()):
        notes.append(f"Left out, as their counts are unknown: {counted(unknown, unit)}.")
    if not changes.size:
        notes.append(f"All counts are at least {outlook.longest} old, so none will change.")
        return tuple(notes)
    so_far = reported[-changes.shape[1] :]
    thin = so_far < TREND_SHARE * (so_far + np.median(changes, axis=0))
    if rows := int(np.append(thin[::-1], False).argmin()):
        notes.append(
            f"Under {TREND_SHARE:.0%} is reported of the last "
            f"{unit if rows == 1 else counted(rows, unit)}, where the nowcast leans on the trend."
        )
    return tuple(notes)
