"""The page of alerts, and the season on a fit's page."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import pdedsa
from pdedsa.report import alerts_table, season
from pdedsa.report.folder import fit_files
from pdedsa.report.labels import fit_labels
from pdedsa.report.plots import Annotation

HOSTILE = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "W" * 200, "=1+1 $x$"]
DATES = pd.date_range("2010-08-07", periods=287, freq="7D")  # to the end of January


def winters(size=1.0):
    rng, week = np.random.default_rng(1), np.arange(len(DATES))
    sizes = np.array([300, 500, 400, 650, 350, 450 * size])[(week / 52.18).astype(int)]
    return rng.poisson(15 + sizes * np.exp(-0.5 * ((week % 52.18 - 25) / 4) ** 2))


def panel_of(rows):
    table = pd.DataFrame(rows, DATES).rename_axis("date").melt(ignore_index=False).dropna()
    return pdedsa.read_cases(table.set_axis(["place", "cases"], axis=1).reset_index(), by="place")


@pytest.fixture(scope="module")
def found():
    rng = np.random.default_rng(1)
    rows = {"quiet": [*rng.poisson(20, 286), 18], "stopped": [*rng.poisson(9, 285), None, None]}
    rows |= {name: [*rng.poisson(5, 286), 50 - 9 * k] for k, name in enumerate(HOSTILE)}
    rows["unread"] = [3] + [None] * 286
    return pdedsa.alerts(panel_of(rows), weeks=2)


def test_the_folder_has_the_table_and_can_be_replaced(found, tmp_path):
    found.save(tmp_path / "out")
    folder = found.save(tmp_path / "out", overwrite=True)
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    assert (summary["alerts"], list(summary["failures"])) == (HOSTILE, ["unread"])
    assert "4 of 5 series are unusually high" in summary["finding"]
    assert "\n'=1+1 $x$,2016-01-30,23," in (folder / "alerts.csv").read_text("utf-8")
    assert "<script>alert" not in found._repr_html_()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_ranks_and_names_stay_text(found, browser, tmp_path, width):
    browser.open(found.save(tmp_path / "out", title=HOSTILE[1]) / "report.html", width)
    names = "[...document.querySelectorAll('.ranked tr:not([hidden]) bdi')].map(x => x.textContent)"
    assert browser.run(names) == [*HOSTILE, "quiet", "stopped"]
    assert browser.run("document.querySelectorAll('.ranked svg').length") == 6
    assert (browser.trouble(), browser.overflow()) == ([], 0)
    browser.run("document.querySelector('th.observed button').click(); filter('q')")
    assert browser.run(names) == ["quiet"]


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([0, 1, 2] * 30 + [11], r"is unusually high: 11, against a usual 0 to \d\."),
        ([0, 1, 2] * 30 + [1], "is not unusually high"),
        ([1, None, 2, 3, None, 4], "is not unusually high"),
        ([0, 1, 2] * 30 + [None], "can&#x27;t be judged: no count"),
    ],
)
def test_the_page_of_one_series(counts, words, tmp_path):
    cases = pdedsa.data.cases.regular_cases(
        np.datetime64("2015-01-03"), np.array(counts, float), spacing=7
    )
    page = (pdedsa.alerts(cases, weeks=6).save(tmp_path / "out") / "report.html").read_text("utf-8")
    assert re.search(words, page)
    assert not re.search(r"\bnan\b", re.sub(r'src="[^"]*"', "", page))


def test_a_long_table_keeps_the_most_pressing(found, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts_table, "MOST_ROWS", 5)
    page = (found.save(tmp_path / "out") / "report.html").read_text("utf-8")
    assert "first 5 of 6" in page
    assert ("<bdi>quiet" in page, "<bdi>stopped" in page) == (True, False)


def season_of(page):
    return re.search(r'<section id="season">.*?</section>|$', page, re.DOTALL)[0]


@pytest.mark.parametrize(
    ("size", "weeks", "words"),
    [
        (1, 287, r"began in the week to \d+ Dec 2015, and its intensity is now medium\."),
        (3, 287, "its intensity is now very high"),
        (1, 270, "has not begun"),
        (1, 255, r"was last above its threshold of \d+ in the week to \d+ Mar 2015"),
        (1, 130, "This series has 2"),
        (1, 40, "^$"),
    ],
)
def test_a_fits_page_has_the_season(made_fit, size, weeks, words):
    days = np.repeat(winters(size)[:weeks] / 7, 7)
    years = pdedsa.data.as_cases(days, "2010-08-01")
    fit = made_fit(counts=days[-30:], start=years.dates[-30])
    assert re.search(words, season_of(fit_files(fit, years=years)["report.html"]))


def test_each_place_has_its_season_though_only_its_end_was_fitted(tmp_path):
    fits = pdedsa.fit(panel_of({"North": winters(3)}), seed=1, workers=1)
    assert len(fits["North"].cases) < 52
    page = (fits.save(tmp_path / "out", workers=1) / "North" / "report.html").read_text("utf-8")
    assert "intensity is now very high" in season_of(page)
    assert "on 5 earlier seasons" in season_of(page)
    size = re.search(r"forecast at about ([\d,]+) .* in the week to \d+ (\w+ \d+)", season_of(page))
    assert 0.99 <= int(size[1].replace(",", "")) / winters(3).max() < 2  # to three digits
    assert size[2] in ("Jan 2016", "Feb 2016")
    assert "reaches its highest in a different week" in season_of(page)


def test_earlier_seasons_have_their_years(made_fit):
    years = pdedsa.data.as_cases(np.repeat(winters() / 7, 7), "2010-08-01")
    fit = made_fit(counts=years.counts[-30:], start=years.dates[-30])
    *_, chart = season.section(fit, fit_labels(fit, None, None), years, None)
    names = [x for x in chart.plots[0].marks if isinstance(x, Annotation)]
    assert re.findall(r"\d+/\d+", chart.caption) == [f"20{k}/{k + 1}" for k in range(14, 9, -1)]
    assert f"{winters()[157:209].max()} in 2013/14" in chart.caption
    assert max(names, key=lambda x: x.y).text == "2013/14"


@pytest.mark.parametrize("weeks", [1, 30])
def test_an_alert_is_new_or_has_gone_on(tmp_path, weeks):
    usual = [4, 6, 5] * 100
    rows = {f"run{n}": usual[: 287 - n] + [90] * n for n in (0, 1, 4)}
    rows["again"] = [*usual[:282], 90, 90, 2, 90, 90]
    found = pdedsa.alerts(panel_of(rows), weeks=weeks)
    said = {x.name: x.since for x in alerts_table.last_weeks(found)}
    assert said == {"run0": "", "run1": "new", "run4": "for 4 weeks", "again": "for 2 weeks"}
    page = (found.save(tmp_path / "out") / "report.html").read_text("utf-8")
    assert "1 new this week" in page
    assert "for 4 weeks" in page
