"""Reports of fits with several signals, groups or variants."""

import io
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pdedsa
from pdedsa import Gamma, InputError, Stream
from pdedsa.report import forecasts, groups, headline, signals, variants
from pdedsa.report.folder import fit_files
from pdedsa.report.labels import Labels, fit_labels
from pdedsa.report.panels.rows import PlaceRow
from pdedsa.report.plots import Annotation

DATES = pd.date_range("2024-03-01", periods=42)
QUICK = {"seed": 1, "workers": 1, "draws": 200}
OLD, NEW = "../old", "BA.4/BA.5"  # names that can be no file's


def frame(**columns):
    return pd.DataFrame({"date": DATES, **columns})


def files_of(fit):
    files = fit_files(fit, svg=True, excel=True)
    assert all(len(PurePosixPath(name).parts) <= 2 and ".." not in name for name in files)
    return files


def test_a_level_is_a_weeks_mean_and_a_share_is_a_percentage(tmp_path, monkeypatch):
    swabs = frame(positive=np.full(42, 250), tested=np.full(42, 10_000))
    data = pdedsa.read_measurements(swabs, "positives", column="positive", tested="tested")
    fit = pdedsa.fit(pdedsa.Streams({"swabs": Stream(data, delay=Gamma(5, 2))}), **QUICK)
    assert headline.tiles(fit).items[-1][:2] == ("Swabs, mean, last 7 days", "2.5%")
    forecast = fit.forecast(7, paths=100, seed=1)
    assert "expect swabs to be about 2." in forecasts.total_sentence(forecast, fit_labels(fit))
    places = pdedsa.Streams({"swabs": Stream({"A": data}, delay=Gamma(5, 2))})
    folder = pdedsa.fit(places, **QUICK).save(tmp_path, report="index")
    row = pd.read_csv(folder / "regions.csv").iloc[0]
    assert row.last_week == pytest.approx(0.025)
    assert row.next_week == pytest.approx(0.025, rel=0.1)
    assert ">2.5%<" in (folder / "index.html").read_text("utf-8")
    monkeypatch.setattr(pdedsa.Fit, "population", 1e6)
    assert PlaceRow.of(fit).per_100000 is None


def test_each_signal_has_its_fit_and_a_drifting_one_its_share():
    admissions = pdedsa.read_cases(frame(n=np.full(42, 50)))
    more = {
        "<b>ICU": Stream(admissions, delay=Gamma(10, 3)),
        "deaths": Stream(share=0.01, delay=Gamma(20, 5)),
    }
    fit = pdedsa.fit(pdedsa.read_cases(frame(n=np.full(42, 1000))), signals=more, **QUICK)
    _, table, drifting, projected = filter(None, signals.section(fit, fit_labels(fit)))
    assert [row[1].split("\n")[0] for row in table.rows] == ["1,000", "50", "no data"]
    assert drifting.plots[1].marks[0].y == pytest.approx(0.05, rel=0.15)
    assert projected.title == "Deaths: projected"
    assert {"signals/b-ICU.share.csv", "figures/signal-deaths.png"} <= files_of(fit).keys()
    assert set(fit.plot(Figure().add_subplot(), signal="<b>ICU").lines[0].get_ydata()) == {50}
    with pytest.raises(InputError, match="Did you mean 'deaths'"):
        fit.plot(signal="death")


def test_groups_have_rates_and_the_infected_are_the_rows():
    panel = pdedsa.read_cases(
        frame(**{OLD: np.full(42, 100), NEW: np.full(42, 300)}), by_columns=True
    )
    mixing = pdedsa.Groups({OLD: 1e6, NEW: 2e6}, [[1, 8], [4, 10]])
    fit = pdedsa.fit(panel, pdedsa.Varying(groups=mixing), **QUICK)
    labels = fit_labels(fit, unit="visits")
    _, table, *_, chart = groups.section(fit, labels)
    assert [row[:4] for row in table.rows] == [
        [OLD, "700", "70.0", "0%"],
        [NEW, "2,100", "105", "0%"],
    ]
    # The first group has a quarter of the infections, and 8 × 150 of 1,300 come from the second.
    cells = {(x.y, x.x): x.text for x in chart.plots[0].marks if isinstance(x, Annotation)}
    assert cells[0, 1] == "23"
    flows = pd.read_csv(io.StringIO(files_of(fit)["groups/who_infects_whom.csv"]))
    assert flows.iloc[1].tolist() == [OLD, NEW, pytest.approx(0.25 * 12 / 13, abs=0.01)]
    forecast = fit.forecast(7, paths=100, seed=1)
    assert f"reported visits in {OLD} (" in forecasts.total_sentence(forecast.by_group[OLD], labels)
    assert [plot.title for plot in forecasts.groups_chart(forecast, labels).plots] == [OLD, NEW]


def test_a_variants_r_is_not_shown_while_it_is_rare():
    new = np.round(2000 / (1 + np.exp(-0.2 * (np.arange(42) - 38))))
    typed = pdedsa.read_variants(frame(**{OLD: 2000 - new, NEW: new}))
    fit = pdedsa.fit(pdedsa.read_cases(frame(n=np.full(42, 5000))), variants=typed, **QUICK)
    table, chart = variants.section(fit, Labels())
    assert table.rows[0][3] == "the reference"
    assert float(table.rows[1][3].split()[0]) == pytest.approx(0.2, abs=0.02)
    r = next(mark.y for mark in chart.plots[1].marks if mark.label == NEW)
    assert np.isnan(r[0])
    assert r[-1] > 1
    assert "variants/BA-4-BA-5.share.csv" in files_of(fit)


def test_a_count_that_is_still_being_reported_shows_no_fall_among_the_signals():
    cases = pdedsa.read_cases(frame(n=np.append(np.full(40, 1000), [500, 100])))
    more = {"deaths": Stream(share=0.01, delay=Gamma(20, 5))}
    fit = pdedsa.fit(cases, signals=more, completeness=[0.5, 0.1], **QUICK)
    _, table, *_ = signals.section(fit, fit_labels(fit))
    assert (table.rows[0][1], table.rows[0][3]) == ("1,000\n9 Apr 2024", "0%")


def test_the_last_weeks_tile_names_a_count_that_was_set_aside():
    counts = np.random.default_rng(1).poisson(300, 63) * np.tile([1, 1, 1, 1, 1, 0, 0], 9)

    def note():
        fit = pdedsa.fit(counts, start_date="2024-01-01", seed=1, draws=200)
        return headline.tiles(fit).items[-1][2]

    counts[30] *= 40
    assert "set aside" not in note()
    counts[58] *= 40
    assert "includes the count of 28 Feb 2024, which the fit set aside" in note()
