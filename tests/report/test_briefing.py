"""A fit's report as its reader meets it: labels, the last weeks, ranked warnings and exports."""

import html
import io
import json
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

import pdedsa
from pdedsa import InputError
from pdedsa.notes import Note
from pdedsa.report.cautions import rank
from pdedsa.report.figures import Chart
from pdedsa.report.folder import fit_files
from pdedsa.report.labels import labels_for
from pdedsa.report.panels.rows import PlaceRow
from pdedsa.report.weeks import recent_weeks


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    monkeypatch.setattr(Chart, "png", lambda *_: bytes(24))


def words(page):
    return html.unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL))


def test_the_title_and_the_unit_reach_the_page_and_every_figure(made_fit):
    files = fit_files(made_fit(counts=np.full(100, 50.0)), title="Łódź", unit="visits", svg=True)
    assert "Łódź · visits" in files["report.html"]
    assert not re.search(r"\bcases\b", words(files["report.html"]).split("The model's")[0], re.I)
    figures = [text for name, text in files.items() if name.endswith(".svg")]
    assert len(figures) == sum(name.endswith(".png") for name in files) >= 5
    assert all("Łódź" in text and 'font-weight="bold"' in text for text in figures)
    assert all(band in files["figures/rt.svg"] for band in ("50% interval", "95% interval"))


@pytest.mark.parametrize(
    ("column", "unit"),
    [("daily_confirm", "cases"), ("newAdmissions", "admissions"), ("new_deaths", "deaths")],
)
def test_a_columns_name_implies_the_unit(column, unit):
    assert labels_for(column).unit == unit
    with pytest.raises(InputError, match="title must be some text"):
        labels_for(column, 5)


def test_a_long_series_leads_with_eight_weeks_and_keeps_its_history(made_fit):
    files = fit_files(made_fit(counts=np.full(700, 50.0)), svg=True)
    titles = re.findall(r'class="wide" alt="Chart: ([^"]*)', files["report.html"])
    assert [title.endswith("last eight weeks") for title in titles[:4]] == [
        True,
        True,
        False,
        False,
    ]
    dots = [files[f"figures/{name}.svg"].count(" 0 1 0 ") // 2 - 1 for name in ("recent", "fit")]
    assert dots == [56, 700]


def test_warnings_are_ranked_by_their_bearing_on_today(made_fit):
    older, old = Note("An odd count.", until="2024-04-01"), Note("Another.", until="2025-01-01")
    lately, low = Note("A third.", until="2026-01-20"), Note("The last days look low.", "recent")
    unsettled, plain = Note("The chains did not converge.", "grave"), "Something new."
    warnings = [older, old, plain, lately, low, unsettled, plain]
    ranked = rank(made_fit(counts=np.full(700, 50.0), warnings=warnings))
    assert ranked == ((unsettled, low, lately), (plain,), (old, older))


def test_a_real_fits_warnings_keep_their_levels_and_dates(tmp_path):
    counts = np.random.default_rng(1).poisson(200, 120)
    counts[15], counts[-4:] = 4000, (140, 100, 60, 20)
    fit = pdedsa.fit(counts, start_date="2024-01-01", draws=200, seed=1, workers=1)
    for each in (fit, pdedsa.load(fit.save(tmp_path, report="none"))):
        (tail,), _, (backlog,) = rank(each)
        assert "still coming in" in tail and "4,000 on 2024-01-16" in backlog


def test_an_old_outlier_is_no_banner_but_is_still_in_the_report(made_fit):
    fit = made_fit(counts=np.full(700, 50.0), warnings=[Note("An odd count.", until="2024-03-08")])
    top, rest = fit_files(fit)["report.html"].split("</header>")
    assert "odd count" not in top
    assert 'class="alert"' not in top
    assert "odd count" in rest


def test_one_r_now_stands_everywhere(made_fit):
    fit = made_fit(np.where(np.arange(30) < 25, 1.46, 1.39))
    files = fit_files(fit, svg=True, excel=True)
    summary = dict(openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))["Summary"].values)
    assert summary["R on 25 Mar 2024"].startswith("1.46 ")
    assert "146 new ones" in json.loads(files["summary.json"])["finding"]
    assert "R was 1.46" in files["figures/rt.svg"]
    assert PlaceRow.of(fit).columns()["rt"] == 1.46
    for page in (files["report.html"], fit._repr_html_()):
        assert "1.46" in words(page)
        assert "1.39" not in words(page)


def test_a_week_makes_up_for_a_missing_day_and_says_so(made_fit):
    counts = np.full(21, 10.0)
    counts[-3] = np.nan
    before, last = recent_weeks(made_fit(counts=counts), 2)
    assert (before.total, before.note) == (70, "")
    assert (last.reported, last.total, last.change, last.note) == (60, 70, 0, "estimated")


def test_the_workbook_is_rounded_and_has_dates_numbers_and_no_formula(made_fit):
    files = fit_files(made_fit(1.23456), title="=1+1", excel=True, report="none")
    book = openpyxl.load_workbook(io.BytesIO(files["tables.xlsx"]))
    assert (book["Summary"]["A1"].value, book["Summary"]["A1"].data_type) == ("=1+1", "s")
    date, median, lower, upper, *_, note = list(book["R"].values)[-1]
    assert (date.isoformat()[:10], median, lower, upper) == ("2024-03-30", 1.23, 1.13, 1.33)
    assert "mainly from the prior" in note


def test_a_report_imports_no_matplotlib_and_none_draws_nothing(made_fit, tmp_path):
    made_fit().save(tmp_path / "a")
    script = """
import sys, pdedsa
from pdedsa.report.folder import fit_files
fit = pdedsa.load(sys.argv[1])
for report in ("none", "index"):
    assert not [x for x in fit_files(fit, report=report) if x.endswith((".png", ".html"))]
assert "PIL" not in sys.modules
assert "figures/rt.png" in fit_files(fit, title="\\u0141\\xf3d\\u017a")
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "a"], check=True)
    with pytest.raises(InputError, match='"full", "index" or "none"'):
        fit_files(made_fit(), report="all")
