import csv
import io
import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pdedsa
from pdedsa import InputError, Varying
from pdedsa.data.many import Many
from pdedsa.files import write_folder, write_new
from pdedsa.inference.fitted import FittedLastDays
from pdedsa.report.labels import Style
from pdedsa.report.panels.briefing import Briefing, read_briefing
from pdedsa.report.panels.earlier import read_previous
from pdedsa.report.panels.fits import add_forecasts, index_files, summary_file
from pdedsa.report.panels.page import notebook_html
from pdedsa.report.panels.rows import Ahead, PlaceRow, Range

HOSTILE = [
    "<script>document.title='run'</script>",
    '"><img src=x onerror="document.title=\'run\'">',
    "</table></td><!-- regions -->",
    "javascript:document.title='run'",
    "=1+1",
    "../../outside",
    "\u202eright to left",
    "東京都",
    "القاهرة",
    "Łódź",
    "W" * 300,
    "__proto__",
]


def table(files):
    return {row["region"]: row for row in csv.DictReader(io.StringIO(files["regions.csv"]))}


def briefing(rows, by="x", command="", total=None, previous=None, **style):
    """Of rows that are made by hand. A text in place of a row is why it failed."""
    more = {"seed": 1, "style": Style(**style), "command": command}
    return Briefing.of(Many(rows, by, total=total), rows, **more).ranked(
        getattr(previous, "rows", previous)
    )


def index(rows, *args, **options):
    made = briefing(rows, *args, **options)
    return summary_file(made, {}) | index_files(made)


def ahead(lower, median, upper):
    """A forecast with these counts for each day."""
    levels = np.array([[median], [lower], [upper]], float)
    weeks, sums = np.tile(7 * levels, 4).tolist(), (levels * np.arange(1, 29)).tolist()
    return Ahead(Range(*(x[0] for x in weeks)), None, weeks, sums)


def test_a_row_has_the_last_week_its_rate_and_its_change(made_fit, monkeypatch):
    counts = np.repeat([5.0, 10, 15], 7)
    monkeypatch.setattr(pdedsa.Fit, "population", 5e4)
    row = table(index({"A": PlaceRow.of(made_fit(counts=counts))}))["A"]
    assert [float(row[key]) for key in ("last_week", "per_100000", "change")] == [105, 210, 0.5]
    assert (row["date"], row["data_to"], row["trend"]) == ("2024-03-16", "2024-03-21", "rising")


def test_a_forecasts_weeks_are_quantiles_of_its_paths_totals():
    fit = pdedsa.fit(np.full(40, 200), start_date="2024-03-01", seed=1, workers=1, draws=200)
    forecast = fit.forecast(28, paths=300, seed=1)
    record = PlaceRow.of(fit, forecast).saved()
    for key, days in (("next_week", slice(7)), ("fourth_week", slice(21, 28))):
        expected = np.quantile(forecast.paths[:, days].sum(axis=1), [0.025, 0.5, 0.975])
        assert [record[key + end] for end in ("_lower", "", "_upper")] == pytest.approx(expected)
    assert PlaceRow.of(fit, fit.forecast(5, paths=50, seed=1)).columns()["next_week"] is None
    json.dumps(record, allow_nan=False)
    assert "expect about" in forecast._repr_html_()


def test_places_are_ranked_and_a_total_is_not_counted_among_them(made_fit):
    fits = {
        "Down": made_fit(0.7, above=0),
        "Up": made_fit(1.3),
        "All": made_fit(1.9),
        "Unsure": made_fit(1.8, 1.2, above=0.85),
        "Steep": made_fit(1.6, model=Varying()),
    }
    records = {name: PlaceRow.of(fit) for name, fit in fits.items()} | {"Empty": "It has no cases."}
    files = index(records, "region", "pdedsa fit", total="All")
    ranks = {name: row["rank"] for name, row in table(files).items()}
    assert ranks == {"Down": "4", "Up": "2", "All": "", "Unsure": "3", "Steep": "1", "Empty": ""}
    page = files["index.html"]
    assert (
        "Four places: two are rising (Steep and Up), one is probably rising, and one is falling."
    ) in page
    assert page.count("defaults for COVID-19") == 1
    assert "Empty has no result. It has no cases." in page
    assert "Steep" in notebook_html(briefing(records))


def test_a_trend_that_no_place_has_is_not_mentioned(made_fit):
    records = {"A": PlaceRow.of(made_fit(1.1, 0.2, 0.9)), "B": PlaceRow.of(made_fit(1, 0.3, 0.5))}
    top = index(records)["index.html"].split("<header>")[1].split("</header>")[0]
    assert "Two places: one is probably rising (A), and one is unclear." in top
    assert "falling" not in top.lower() and "<b>0</b>" not in top


def test_a_place_whose_data_ended_long_ago_is_not_ranked(made_fit):
    fits = {"Old": made_fit(2, start="2016-03-01"), "New": made_fit(0.7, above=0)}
    files = index({name: PlaceRow.of(fit) for name, fit in fits.items()})
    assert {name: row["rank"] for name, row in table(files).items()} == {"Old": "", "New": "1"}
    ranking, rest = files["index.html"].split('id="stale"')
    assert "One place: it is falling." in ranking and "2016" not in ranking
    assert "Old: the data end on 30 Mar 2016" in rest


def test_an_estimate_has_an_interval_and_is_never_what_was_reported(made_fit, last_week):
    counts = np.full(35, 10.0)
    counts[-2] = np.nan
    rows = {"Held": PlaceRow.of(made_fit(counts=counts))}
    files = index(rows, previous=read_previous(last_week))
    row = pd.read_csv(io.StringIO(files["regions.csv"])).iloc[0]
    assert (row["observed_since"], row["estimated_since"]) == (60, 70)
    assert row["last_week_lower"] < row["last_week"] == 70 < row["last_week_upper"]
    assert "The count reported is 60 so far." in files["index.html"]


def test_only_a_full_report_is_linked_to_and_none_has_no_page(made_fit):
    records = {"A": PlaceRow.of(made_fit())}
    assert 'href="A/report.html"' in index(records)["index.html"]
    assert "report.html" not in index(records, report="index")["index.html"]
    assert "index.html" not in index(records, report="none")


@pytest.fixture
def last_week(made_fit, tmp_path):
    """Four weeks of 10 a day, each with a forecast of 8 to 12 a day."""
    records = {
        name: replace(
            PlaceRow.of(made_fit(r, above=float(r > 1), counts=np.full(28, 10.0))),
            ahead=ahead(8, 10, 12),
        )
        for name, r in (("Held", 1.2), ("Surged", 0.8), ("Fell", 1.2), ("Gone", 1.2))
    }
    return write_folder(tmp_path / "earlier", index(records))


def test_last_weeks_forecast_is_judged_on_the_days_since(made_fit, last_week):
    def later(r, count, days=7, **more):
        counts = np.concatenate([np.full(21, 10.0), np.full(7, 11.0), np.full(days, count)])
        return PlaceRow.of(made_fit(r, above=float(r > 1), counts=counts, **more))

    records = {"Held": later(1.2, 11, 3), "Surged": later(1.5, 30), "Fell": later(0.5, 2)}
    files = index(records | {"New": later(1.2, 5)}, previous=read_previous(last_week))
    keys = ("previous_days", "previous_forecast", "observed_since", "previous_forecast_was")
    assert {name: [row[key] for key in keys] for name, row in table(files).items()} == {
        "Held": ["3", "30", "33", "held"],
        "Surged": ["7", "70", "210", "too low"],
        "Fell": ["7", "70", "14", "too high"],
        "New": ["", "", "", ""],
    }
    for words in (
        "Newly rising: Surged.",
        "No longer rising: Fell.",
        "New on this page: New.",
        "Without a result this time: Gone.",
        "held in 1 of the 3 places",
    ):
        assert words in files["index.html"]
    short = {"Fell": later(0.5, 2, last_days=FittedLastDays(look_low=True))}
    row = table(index(short, previous=read_previous(last_week)))["Fell"]
    assert row["previous_forecast_was"] == "too early to tell"


def test_an_earlier_folder_that_says_less_is_used_as_far_as_it_goes(made_fit, last_week):
    same = {"Held": PlaceRow.of(made_fit(counts=np.full(28, 10.0)))}
    assert "end no later" in index(same, previous=read_previous(last_week))["index.html"]
    other = {"Other": same["Held"]}
    assert "None of these" in index(other, previous=read_previous(last_week))["index.html"]
    (last_week / "briefing.json").unlink()
    files = index(same, previous=read_previous(last_week))
    assert table(files)["Held"]["previous_rt"] == "1.2"
    assert "holds no forecast" in files["index.html"]
    page = (last_week / "index.html").read_bytes()
    add_forecasts(last_week, {"Held": ahead(1, 2, 3)})
    assert (last_week / "index.html").read_bytes() == page


@pytest.mark.parametrize("text", ["", "[]", '{"records": {"A": {}}}', '{"records": {"A": 1}}'])
def test_a_folder_that_is_no_earlier_run_is_refused(tmp_path, text):
    for folder in (tmp_path / "absent", tmp_path):
        (tmp_path / "briefing.json").write_text(text)
        with pytest.raises(InputError, match="can't be compared with"):
            read_previous(folder)


def test_a_later_forecast_changes_only_the_forecast(last_week):
    again = index_files(read_briefing(last_week))
    assert again == {name: (last_week / name).read_text("utf-8") for name in again}
    add_forecasts(last_week, {"Held": ahead(1, 2, 3)})
    rows = table({"regions.csv": (last_week / "regions.csv").read_text("utf-8")})
    assert (rows["Held"]["next_week"], rows["Fell"]["next_week"]) == ("14", "70")


@pytest.fixture
def hostile(made_fit, tmp_path):
    records = {
        name: replace(
            PlaceRow.of(
                made_fit(
                    1 + k / 9, counts=np.full(60, 10.0 ** (k % 6)), warnings=[f"The last: {name}"]
                )
            ),
            per_100000=70 * 10.0 ** (k % 6) if k % 3 else None,
            ahead=ahead(1e5, 2e5, 4e5),
        )
        for k, name in enumerate(HOSTILE)
    }
    labels = {"title": HOSTILE[0], "unit": HOSTILE[1]}
    files = index(records, HOSTILE[2], HOSTILE[0], previous=records, excel=True, **labels)
    write_new(tmp_path, files)
    return tmp_path / "index.html"


def test_a_name_is_never_a_formula_in_the_workbook(hostile):
    book = openpyxl.load_workbook(hostile.with_name("tables.xlsx"))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}


NAMES = """[...document.querySelectorAll(".ranked tr:not([hidden]) bdi")].map(x => x.textContent)"""


def sort_by(browser, column):
    browser.run(f'document.querySelector("thead .{column} button").click()')
    cells = f'[...document.querySelectorAll(".ranked .{column}")]'
    return browser.run(f"{cells}.map(x => x.firstChild?.textContent ?? '')")


def test_in_a_browser_names_stay_text_and_the_table_sorts_and_filters(browser, hostile):
    browser.open(hostile)
    assert browser.run(NAMES) == [name.replace("\u202e", "") for name in reversed(HOSTILE)]
    assert browser.run("[document.scripts.length, document.images.length]") == [1, 0]
    links = browser.run("[...document.links].map(a => a.href)")
    assert len(links) == len(HOSTILE)
    assert all(link.startswith(hostile.parent.as_uri() + "/") for link in links)
    counts = [f"{7 * 10**k:,}" for k in range(6) for _ in range(2)]
    assert sort_by(browser, "week") == counts[::-1]
    assert sort_by(browser, "week") == counts
    for _ in range(2):  # empty cells go last both ways
        assert [bool(x) for x in sort_by(browser, "rate")] == [True] * 8 + [False] * 4
    assert sort_by(browser, "rank") == [str(k) for k in range(1, 13)]
    browser.run('document.querySelector("input").focus()')
    browser.call("Input.insertText", text="ŁODZ")
    assert browser.run(NAMES) == ["Łódź"]
    assert browser.trouble() == []
    assert browser.run("document.title") != "run"


@pytest.mark.parametrize("width", [340, 800, 1000, 1400])
def test_in_a_browser_nothing_overflows_on_any_screen(browser, hostile, width):
    browser.open(hostile, width, 4000)
    assert browser.overflow() <= 1
    assert browser.run("innerWidth") == width


def test_on_paper_the_table_fits_and_repeats_its_heading(browser, hostile):
    browser.open(hostile, 680)  # A4 inside its margins
    browser.call("Emulation.setEmulatedMedia", media="print")
    assert browser.overflow() <= 1
    shown = 'getComputedStyle(document.querySelector("thead")).display'
    assert browser.run(shown) == "table-header-group"
    assert browser.pdf().startswith(b"%PDF")


def test_of_3000_rows_a_browser_lays_out_only_those_in_sight(browser, made_fit, tmp_path):
    record = replace(PlaceRow.of(made_fit()), ahead=ahead(8, 10, 12))
    records = {f"County {k}": replace(record, last_week=k * 7 % 3000) for k in range(3000)}
    write_new(tmp_path, index(records, "county", report="index"))
    assert (tmp_path / "index.html").stat().st_size < 3e6
    browser.open(tmp_path / "index.html")
    assert sort_by(browser, "week") == [f"{k:,}" for k in reversed(range(3000))]
    browser.run("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    drawn = browser.run(
        """[...document.querySelectorAll(".ranked .week")]
        .filter(x => x.checkVisibility({contentVisibilityAuto: true})).length"""
    )
    assert 0 < drawn < 200
