"""The parts of a report that only some fits have."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa.inference.bands import Band
from pdedsa.inference.fitted import FinalSize, FittedLastDays, OutbreakEnd
from pdedsa.notes import Note
from pdedsa.process.base import Jump
from pdedsa.process.parts import Part
from pdedsa.report import counts, curves, forecasts, headline, outbreaks, parameters
from pdedsa.report.figures import Chart
from pdedsa.report.folder import fit_files
from pdedsa.report.labels import Labels
from pdedsa.report.panels.rows import PlaceRow
from pdedsa.report.weeks import recent_weeks

SCORES = np.linspace(-1, 1, 201)


def marks(plot):
    return {mark.label: mark for mark in plot.marks}


def dates(mark):
    return np.atleast_1d(mark.x).astype(str).tolist()


@pytest.fixture(scope="module")
def steady():
    """100 a day, but for three last days that are left out as incomplete."""
    counts = np.append(np.full(39, 100), [60, 30, 5])
    return pdedsa.fit(counts, start_date="2024-03-01", drop_last=3, seed=1, workers=1, draws=200)


def test_days_left_out_as_incomplete_make_no_fall(steady):
    week = recent_weeks(steady)[-1]
    assert (week.reported, week.note) == (495, "estimated")
    assert week.total == pytest.approx(700, rel=0.03)
    assert "incomplete" in headline.caveat(steady)
    last = ["2024-04-09", "2024-04-10", "2024-04-11"]
    assert dates(marks(counts.plot(steady, Labels()))["Still incomplete"]) == last
    fan = forecasts.fan_plot(steady.forecast(7, paths=50, seed=1), Labels(), steady)
    assert dates(marks(fan)["Still incomplete"]) == last


def test_the_held_future_and_the_capacity_stand_beside_the_forecast(steady):
    forecast = steady.forecast(14, paths=200, seed=1, capacity=120)
    drawn = marks(forecasts.fan_plot(forecast, Labels()))
    assert drawn["Capacity"].y == 120
    assert drawn["If R stays as it is"].y == pytest.approx(forecast.held.median)
    section = forecasts.section(forecast, Labels(), steady)
    assert "If R instead stays as it is" in section.blocks[0]
    chart = next(x for x in section.blocks if isinstance(x, Chart) and x.name == "capacity")
    assert chart.plots[0].marks[0].y[-1] == np.mean(forecast.paths.max(axis=1) > 120)


def test_a_forecast_repeats_neither_an_old_warning_nor_its_fits(steady):
    old, shared, own = Note("An odd count.", until="2020-01-01"), "The last is odd.", "It is vast."
    forecast = dataclasses.replace(steady.forecast(7, paths=50), warnings=(old, shared, own))
    fit = dataclasses.replace(steady, warnings=(old, shared))
    blocks = forecasts.section(forecast, Labels(), fit).blocks
    assert [x.items for x in blocks if getattr(x, "alert", False)] == [[own]]
    assert PlaceRow.of(fit, forecast).current_warnings == [shared, own]


def test_a_nowcast_stands_in_for_the_incomplete_days(made_fit):
    fit = made_fit(counts=np.append(np.full(19, 10.0), [8, 2]))
    nowcast = Band.from_samples(fit.cases.dates[-9:], [[10.0] * 7 + [11, 13]])
    last = FittedLastDays(completeness=np.append(np.ones(19), [0.8, 0.2]), nowcast=nowcast)
    fit = dataclasses.replace(fit, last_days=last, growth=None)
    assert recent_weeks(fit)[-1][1:3] == (60, 74)
    assert marks(counts.plot(fit, Labels()))["Nowcast"].y.tolist() == [10, 11, 13]


def test_imports_holidays_changes_and_jumps_are_marked_on_their_days(made_fit):
    cases = dataclasses.replace(made_fit().cases, imported=3.0 * (np.arange(30) == 4))
    jump = Jump(datetime.date(2024, 3, 20), 0.5, 0.4, 0.6)
    stated = {"holiday": ["2024-03-08", "2025-01-01"], "change": ["2024-03-10"]}
    stated = {kind: np.array(days, "M8[D]") for kind, days in stated.items()}
    fit = made_fit(cases=cases, marks=stated, jumps=(jump,))
    drawn = marks(counts.plot(fit, Labels())) | marks(curves.rt_chart(fit, Labels()).plots[0])
    found = [dates(drawn[x]) for x in ("Imported", "Holiday", "Stated change", "Jump found")]
    assert found == [["2024-03-05"], ["2024-03-08"], ["2024-03-10"], ["2024-03-20"]]


def test_effects_are_percentages_and_a_covariates_is_for_a_round_rise(steady):
    rain = pd.DataFrame(
        {"date": pd.date_range("2024-03-01", periods=28), "rain": np.arange(28) % 5}
    )
    known = {"change": "2024-03-10", "holidays": ["2024-03-08"], "covariates": rain}
    fit = pdedsa.fit(
        np.full(28, 50), start_date="2024-03-01", draws=200, seed=1, workers=1, **known
    )
    draws = {
        "change.2024-03-10": 0.6 + 0.1 * SCORES,
        "holiday": 1 + 0.2 * SCORES,
        "effect.rain": np.log(2) / 100 + 0 * SCORES,
    }
    table, _ = parameters.effects(dataclasses.replace(fit, draws=draws, weights=None))
    assert [(row[0], row[2]) for row in table.rows] == [
        ("The stated change on 10 Mar 2024", "−40%"),
        ("A holiday", "0%"),
        ("rain\nfor each rise of 100", "+100%"),
    ]
    assert ["may be none" in row[3] for row in table.rows] == [False, True, False]
    assert not list(parameters.effects(steady))


def test_a_part_that_the_report_has_never_heard_of_is_explained(steady):
    class MoreTests(Part):
        def meanings(self):
            return {"tests": "Twice as many tests"}

    first = steady.signals["cases"]
    signal = dataclasses.replace(first.signal, reporting=(MoreTests(),))
    fit = dataclasses.replace(
        steady,
        signals={"cases": dataclasses.replace(first, signal=signal)},
        draws=steady.draws | {"tests": np.full(len(steady.weights), 1.5)},
        marks={"test_shortage": steady.cases.dates[[3]]},
    )
    [table] = parameters.effects(fit)
    assert table.rows[0][:3] == ["Twice as many tests", "Reports", "+50%"]
    assert "Twice as many tests <small>tests</small>" in fit._repr_html_().replace("<br>", " ")
    assert dates(marks(counts.plot(fit, Labels()))["Test shortage"]) == ["2024-03-04"]


@pytest.mark.parametrize(
    ("size", "words"),
    [
        ((3100, 3090, 3200, 0), "ends at about 3,100 local cases (95% interval 3,090 to 3,200)"),
        ((3100, 3090, None, 0.2), "at least 3,090, with no upper limit"),
        ((None, None, None, 1), "takes off is over 99%"),
    ],
)
def test_an_outbreaks_end_is_dated_and_its_size_may_have_no_limit(made_fit, size, words):
    days = np.array(["2024-03-30", "2024-03-31", "2024-04-01"], "M8[D]")
    fit = made_fit(outbreak=OutbreakEnd(0.85, days, np.array([0.85, 0.96, 1]), FinalSize(*size)))
    first, _, last = outbreaks.section(fit, Labels())
    assert "passes 95% on 31 Mar 2024" in first
    assert words in last
    assert headline.headline(fit).startswith("The outbreak is probably over")
    assert fit_files(fit, report="none")["over.csv"].splitlines()[1] == "2024-03-30,0.85"


@pytest.mark.parametrize("seed", range(6))
def test_any_plausible_fit_has_a_report_without_nan(made_fit, seed):
    rng = np.random.default_rng(seed)
    days = int(rng.choice([8, 15, 71, 400]))
    counts = rng.poisson(10 ** rng.uniform(-1, 6) * rng.lognormal(0, 1, days)).astype(float)
    counts[rng.random(days) < 0.2 * (seed % 2)] = np.nan
    counts[0] = 1
    fit = made_fit(rng.lognormal(0, 1, days), 10 ** rng.uniform(-3, 0), rng.random(), counts=counts)
    files = fit_files(fit, svg=True)
    for name in (name for name in files if name.endswith((".svg", ".html"))):
        text = files[name].split("data:image")[0] if name.endswith(".html") else files[name]
        assert not {"nan", "inf", "nan%"} & set(text.replace(">", " ").replace("<", " ").split())
