"""Indicators, levels and the season's peak, on synthetic weekly places."""

import io

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError

DATES = pd.date_range("2031-08-02", periods=80, freq="7D")  # Saturdays
SEEN, LEAD = 60, 2
QUICK = {"paths": 300, "seed": 1}


def wandering(seed):
    shocks = np.random.default_rng(seed).normal(0, 0.15, len(DATES) + LEAD)
    return np.exp(np.convolve(shocks, 0.9 ** np.arange(30))[: len(shocks)])


def frame(values, **more):
    return pd.DataFrame({"date": DATES[: len(values)], "value": values, **more})


def counts(trend, weeks=SEEN):
    return frame(np.random.default_rng(1).poisson(2000 * trend[:weeks]))


TREND = wandering(1)
TREND[SEEN:] = TREND[SEEN - 1] * 1.4 ** np.arange(1, len(TREND) - SEEN + 1)  # nothing foretells it
AHEAD = frame(0.003 * TREND[LEAD : SEEN + LEAD])


@pytest.fixture(scope="module")
def fit():
    return pdedsa.fit(counts(TREND), draws=200, seed=1)


@pytest.fixture(scope="module")
def fits():
    rows = pd.concat([counts(k * TREND).assign(location=f"0{k}") for k in (1, 2, 3)])
    return pdedsa.fit(pdedsa.read_cases(rows, by="location"), draws=200, seed=1, workers=1)


def second_week(made):
    return np.median(made.paths[:, 7:14].sum(axis=1))


def test_an_indicator_that_leads_shows_a_turn_and_an_unrelated_one_does_little(fit):
    useless = frame(wandering(2)[:SEEN])
    alone, led, both, misled = (
        second_week(fit.forecast(indicator=x, **QUICK))
        for x in (None, AHEAD, [useless, AHEAD], useless)
    )
    came = 2000 * TREND[SEEN + 1]
    assert abs(np.log(led / came)) < 0.6 * abs(np.log(alone / came))
    assert both == pytest.approx(led, rel=0.1) and misled == pytest.approx(alone, rel=0.12)
    scaled = AHEAD.assign(value=1e6 * AHEAD.value)
    assert second_week(fit.forecast(indicator=scaled, **QUICK)) == pytest.approx(led, rel=0.01)


def test_a_backtest_sees_only_what_was_published():
    def median(indicator):
        options = {"first_forecast": DATES[SEEN - 1], "last_forecast": DATES[SEEN - 1], "weeks": 2}
        made = pdedsa.backtest(counts(TREND, 64), indicator=indicator, seed=1, workers=1, **options)
        assert not any("was trained" in x for x in made.warnings)
        return made.quantiles[1, 11]

    longer = frame(np.append(AHEAD.value, [9.0] * 6))
    revised = [AHEAD.assign(as_of=AHEAD.date), AHEAD[-3:].assign(value=9.0, as_of=DATES[SEEN])]
    assert median(AHEAD) == median(longer) == median(pd.concat(revised)) != median(None)


def test_a_backtest_inside_the_training_period_says_so(command, tmp_path):
    early = counts(TREND, 15).assign(date=lambda x: x.date - pd.Timedelta(weeks=520))
    early.to_csv(file := tmp_path / "cases.csv", index=False)
    done = command("backtest", file, "--out", tmp_path / "out", "--seed", 1, "--workers", 1)
    for text in (done.err, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "was trained on epidemics up to" in text


def test_unmatched_places_and_dates_are_named(fit, fits):
    def located(*names):
        return pd.concat([AHEAD.assign(location=name) for name in names])

    made = fits.forecast(indicator=located("1", "02", "77"), workers=1, **QUICK)
    assert "no rows for 03" in made.notes[0] and "02 and 77" in repr(made)
    with pytest.raises(InputError, match=r"none of the places 01.*Its places are AL"):
        fits.forecast(indicator=located("AL", "AK"))
    with pytest.raises(InputError, match=r"runs from 2021-08-14 to .* no date in common"):
        fit.forecast(indicator=AHEAD.assign(date=AHEAD.date - pd.Timedelta(weeks=520)))
    assert "to 2032-07-10, and" in fit.forecast(indicator=AHEAD[:50], **QUICK).warnings[-1]
    two = pd.concat([located("01"), frame(wandering(2)[:SEEN], location="02")])
    assert "--location" in fit.forecast(indicator=two, **QUICK).warnings[-1]
    one, same = (fit.forecast(indicator=x, location="01", **QUICK) for x in (two, AHEAD))
    assert np.array_equal(one.paths, same.paths)


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("history", "when,a,b\n2020-01-04,1,2\n", "values of the history"),
        ("history", "date,value\n2020-01-04,1\n2020-01-11,2\n", "for 26 weeks or more"),
        ("indicator", "date,value\n2020-01-04,1\n2020-01-11,3\n2020-01-18,many\n", "line 4"),
        (
            "indicator",
            "disease,location,date,value\nflu,01,2020-01-04,1\nrsv,01,2020-01-04,3\n",
            "several values for 2020-01-04 in 01.*differ in disease",
        ),
    ],
)
def test_a_bad_related_series(fit, tmp_path, key, text, words):
    (tmp_path / "related.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        fit.forecast(**{key: tmp_path / "related.csv"})


def test_the_command_takes_several_indicators_and_gives_the_peak(fit, command, tmp_path):
    flags = []
    for name, table in (("a.csv", AHEAD), ("b.csv", frame(wandering(2)[:SEEN]))):
        table.to_csv(tmp_path / name, index=False)
        flags += ["--indicator", tmp_path / name]
    folder = fit.save(tmp_path / "fit", report="none")
    done = command("forecast", folder, *flags, "--format", "peak", "--paths", 300, "--seed", 1)
    assert not (folder / "forecast.csv").exists()
    assert "2 indicators" in done.err and "The peak is the highest of the weeks" in done.err
    (config := tmp_path / "config.toml").write_text(
        'indicator = [{ file = "a.csv", count_column = "value" }, { file = "b.csv" }]'
    )
    asked = "--format", "peak", "--paths", 300, "--seed", 1
    assert command("forecast", folder, "--config", config, *asked).out == done.out
    table = pd.read_csv(io.StringIO(done.out))
    assert ",".join(table) == "quantity,mean,q0.025,q0.25,q0.5,q0.75,q0.975"
    assert table.quantity.tolist() == ["size", "date"]
    made = fit.forecast("season", indicator=flags[1::2], **QUICK).peak()
    assert made.loc["date"].tolist() == table.iloc[1, 1:].tolist()


@pytest.mark.parametrize("shift", [0, 26])  # in the north, and in the south
def test_the_peak_is_this_seasons(shift):
    weeks = np.arange(3 * 52 + 36)
    sizes = np.array([3000, 9000, 9000, 4000])[weeks // 52]
    values = np.rint(50 + sizes * np.exp(-(((weeks % 52 - 24) / 5) ** 2)))
    table = pd.DataFrame({"date": DATES[shift] + pd.to_timedelta(7 * weeks, "D"), "cases": values})
    top = str(table.date[3 * 52 + 24].date())
    past, coming = (
        pdedsa.fit(table[:n], draws=200, seed=1).forecast("season", **QUICK).peak()
        for n in (len(weeks), 3 * 52 + 18)
    )
    assert past["q0.5"].tolist() == past["q0.75"].tolist() == [4050, top]
    assert coming["q0.025"]["size"] < 4050 < coming["q0.975"]["size"] < 60_000
    assert coming["q0.025"]["date"] < top < coming["q0.975"]["date"]


def test_a_panel_of_percentages_is_learned_as_counts_are(fits):
    rows = pd.concat([counts(k * TREND).assign(location=f"0{k}") for k in (1, 2, 3)])
    rows = rows.assign(percent=rows.pop("value") / 1000)
    shares = pdedsa.fit(pdedsa.read_cases(rows, by="location"), draws=200, seed=1, workers=1)
    one, other = (x.forecast(workers=1, **QUICK)["02"].paths[:, 7:14] for x in (fits, shares))
    expected = np.quantile(one.sum(axis=1), [0.25, 0.5, 0.75]) / 1000
    assert np.quantile(other.mean(axis=1), [0.25, 0.5, 0.75]) == pytest.approx(expected, rel=0.1)


def test_a_forecast_against_the_headline_says_so():
    trend = np.append(wandering(1)[:50], wandering(1)[49] * 1.2 ** np.arange(1, 11))
    fit = pdedsa.fit(counts(trend), draws=200, seed=1)
    falls = frame(np.append(trend[LEAD:], trend[-1] * np.array([0.6, 0.35])))
    assert fit.now.chance_rising > 0.8
    said = "was rising when R could last be estimated, but the forecast is below"
    assert said in repr(fit.forecast(indicator=falls, **QUICK))
    assert said not in repr(fit.forecast(7, **QUICK))
