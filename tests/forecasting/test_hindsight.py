"""Nothing after a cut-off reaches a result, from any table. All the data are synthetic.

Each table comes with two futures. Its weeks start on Wednesdays, so the cut-off splits one.
"""

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import Stream
from pdedsa.forecasting.learning import Related

CUT = pd.Timestamp("2024-03-02")
DAYS = pd.date_range("2023-12-24", "2024-03-16")
WEEKS = pd.date_range("2023-12-06", periods=16, freq="7D")
OVER = WEEKS + pd.Timedelta(days=6) <= CUT
WAVE = 2 + np.sin(np.arange(len(WEEKS)))


def counts(future):
    drawn = np.random.default_rng(1).poisson(200, len(DAYS))
    return pd.DataFrame({"date": DAYS, "cases": drawn * np.where(DAYS > CUT, future, 1)})


def weekly(future, name, values):
    return pd.DataFrame({"week_start": WEEKS, name: values * np.where(OVER, 1, future)})


def covariates(future):
    return weekly(future, "wave", WAVE).assign(closed=~OVER * (future - 1))


def revised_covariates(future):
    first = pd.DataFrame({"date": DAYS, "as_of": DAYS, "wave": np.sin(np.arange(len(DAYS)) / 5)})
    return pd.concat(
        [first, first.assign(as_of=DAYS[-1] + pd.Timedelta(days=1), wave=first.wave * future)]
    )


def variants(future):
    """More than are kept apart, and the rarest may become the commonest."""
    tables = [weekly(future**k, "count", np.full(len(WEEKS), 30 - k)) for k in range(14)]
    return pd.concat(x.assign(variant=f"v{k:02}") for k, x in enumerate(tables))


def doses(future):
    return weekly(future, "doses", np.rint(7000 * WAVE))


def daily_doses(future):
    """With a gap up to the cut-off, and perhaps a correction after it."""
    given = np.where(DAYS > CUT, 1000.0 * future, 1000)
    given[(CUT - pd.Timedelta(days=2) < DAYS) & (DAYS <= CUT)] = np.nan
    given[CUT + pd.Timedelta(days=3) == DAYS] = 1000 - 4000 * (future - 1)
    return pd.DataFrame({"date": DAYS, "doses": given})


def wastewater(future):
    return weekly(future, "copies", 1000.5 + WAVE)


def history(future):
    dates = pd.date_range("2021-01-01", CUT + pd.Timedelta(days=future))
    values = 2 + np.sin(np.arange(len(dates)) / 58)
    return pd.DataFrame({"date": dates, "value": values * np.where(dates > CUT, future, 1)})


@pytest.mark.parametrize(
    ("table", "read", "field"),
    [
        (covariates, pdedsa.read_covariates, "values"),
        (revised_covariates, pdedsa.read_covariates, "values"),
        (variants, pdedsa.read_variants, "counts"),
        (doses, pdedsa.read_doses, "counts"),
        (daily_doses, pdedsa.read_doses, "counts"),
        (wastewater, lambda x: pdedsa.read_measurements(x, "concentration"), "values"),
    ],
)
def test_a_table_as_it_stood(table, read, field):
    one, other = (read(table(future)) for future in (1, 2))
    assert not np.array_equal(getattr(one, field), getattr(other, field))
    assert np.array_equal(getattr(one.known_on(CUT), field), getattr(other.known_on(CUT), field))
    assert one.known_on(CUT).dates[-1] > CUT - pd.Timedelta(days=14)


def test_a_weeks_covariate_is_known_once_it_is_over_and_held_until_the_next():
    for day, week in (("2024-03-04", 11), ("2024-03-05", 12)):
        read = pdedsa.read_covariates(covariates(1))
        for each in (read, pdedsa.Covariates.from_dict(read.to_dict())):
            assert each.known_on(day).on([day]).item() == pytest.approx(WAVE[week])


def test_a_longer_history_has_the_same_past():
    ends = np.array(WEEKS, "datetime64[D]")
    one, other = (Related.read(history(x), None).history.logs([""], ends[:11]) for x in (1, 3))
    assert np.isfinite(one).any() and np.array_equal(one, other, equal_nan=True)


def everything(future):
    admitted = pdedsa.read_cases(weekly(future, "admissions", np.full(len(WEEKS), 70)))
    sewage = pdedsa.read_measurements(wastewater(future), "concentration")
    typed = weekly(future, "new", np.arange(5, 21)).assign(old=100)
    return {
        "signals": {"admitted": Stream(admitted, delay=(8, 3)), "sewage": Stream(sewage, delay=0)},
        "covariates": covariates(future),
        "variants": typed,
        "vaccinations": doses(future),
        "population": 1e6,
        "reported_share": 0.5,
        "delay": 0,
        "seed": 1,
    }


def test_a_backtest_knows_nothing_of_its_future():
    dates = {"first_forecast": CUT, "last_forecast": CUT, "weeks": 2}
    one, other = (
        pdedsa.backtest(
            counts(x).set_index("date").cases, history=history(x), **dates, **everything(x)
        )
        for x in (1, 2)
    )
    assert not np.array_equal(one.observed, other.observed)
    assert np.array_equal(one.quantiles, other.quantiles)


def test_nor_of_a_change_in_reporting_that_is_yet_to_come():
    cases = counts(1).set_index("date").cases
    cases[CUT - pd.Timedelta(days=1) : CUT] //= 3
    stated = {"first_forecast": CUT, "last_forecast": CUT, "holidays": "US", "seed": 1}
    one, other = (
        pdedsa.backtest(cases, reporting_change=x, **stated) for x in (None, "2024-03-10")
    )
    assert np.array_equal(one.quantiles, other.quantiles)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_nor_does_a_fit_as_of_a_day():
    one, other = (
        pdedsa.fit(pdedsa.read_cases(counts(x), as_of=CUT), draws=100, **everything(x)).forecast(
            14, paths=100, history=history(x), seed=1
        )
        for x in (1, 2)
    )
    assert np.array_equal(one.paths, other.paths)


def test_without_a_stated_day_later_covariates_are_plans():
    reports = counts(1).query("date <= @CUT").assign(reported=lambda x: x.date)
    cases = pdedsa.read_cases(reports, date_column="date", report_column="reported")
    fit = pdedsa.fit(cases, covariates=covariates(1), delay=(9, 4), draws=100, seed=1)
    assert any("After 2024-03-26 the last values go on" in x for x in fit.assumptions)
