from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdedsa.report.folder import save_fit
from pdedsa.report.page import Bullets, Code, Link, Page, Section, TextTable, Tiles


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes]))
        self.links += [value for name, value in attributes if name in ("href", "src", "srcset")]

    def handle_data(self, data):
        self.text += data


def page_of(text):
    blocks = [text, Link(text, text), TextTable([text], [[text]]), Bullets([text]), Code(text)]
    page = Page(text, text, [Section("a", text, blocks)], opening=[Tiles([(text, text, text)])])
    return Parsed(page.files()["report.html"])


PIECES = [
    "<script>",
    "</title>",
    '"',
    "'",
    "&amp;",
    "<!-- a --> ",
    "javascript:",
    "//",
    "x",
    "$x^$",
]


@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join))
def test_text_stays_text_in_every_block(text):
    page = page_of(text)
    assert page.tags == page_of("plain").tags
    assert page.text.count(text) >= 13
    assert not any(":" in link or link.startswith("/") for link in page.links)


def test_what_is_empty_is_left_out():
    empty = Section("b", "Nothing", [None, "", Bullets([])])
    assert Page("title", "finding", [empty]).html() == Page("title", "finding", []).html()


@pytest.fixture
def report(made_fit, tmp_path):
    long = "a_very_long_name_" * 6
    fit = made_fit(warnings=[long], call=long)
    header = ["denominazione_regione", "Cases", "Date", "R", "Chance of rising", "Cautions"]
    row = ["Friuli Venezia Giulia", "3,051,287", "12 Nov 2020", "1.20", "over 99%", "0"]
    wide = Section("regions", "Regions", [TextTable(header, [row])])
    folder = save_fit(fit, tmp_path / "out", title=f"<script>$x^${long}", sections=[wide])
    return folder / "report.html"


def test_a_report_is_one_offline_page_in_the_readers_order(report):
    page = Parsed(report.read_text("utf-8"))
    assert "<script>$x^$" in page.text
    assert "script" not in dict(page.tags)
    assert all(link.startswith(("data:image/svg+xml", "#")) for link in page.links)
    order = ["were rising", "1 warning", "Dots are", "Is the epidemic growing", "The model's num"]
    places = [
        page.text.rindex(words) if words == "Warnings" else page.text.index(words)
        for words in (*order, "Warnings", "How to reproduce")
    ]
    assert places == sorted(places)


def test_on_a_phone_nothing_overflows_and_the_narrow_figures_show(report, browser):
    browser.open(report, 360)
    assert (browser.overflow(), browser.run("innerWidth"), browser.trouble()) == (0, 360, [])
    widths = browser.run("[...document.images].filter(x => x.offsetWidth).map(x => x.naturalWidth)")
    assert widths == [355] * 4
