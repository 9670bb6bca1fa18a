import io
import itertools
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cbook import is_math_text
from matplotlib.dates import date2num, num2date
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image

from pdedsa import Cases, InputError
from pdedsa.inference.bands import Band
from pdedsa.inference.result import FittedSignal
from pdedsa.observation import Signal
from pdedsa.report.drawing import fonts
from pdedsa.report.drawing.axes import on_axes, pdf, plain
from pdedsa.report.drawing.date_axis import DateLabels, DateTicks
from pdedsa.report.drawing.lettering import length, lettering
from pdedsa.report.drawing.scales import log_ticks, round_ticks
from pdedsa.report.drawing.shapes import Text
from pdedsa.report.figures import NARROW, WIDE, Chart
from pdedsa.report.parameters import posterior_plot
from pdedsa.report.plots import DASHED, Area, Axis, Dots, Line, Plot


def test_plot_takes_and_returns_axes(made_fit):
    fit, ax = made_fit(), Figure().add_subplot()
    assert fit.plot(ax) is ax
    assert ax.lines[0].get_ydata().tolist() == fit.cases.counts.tolist()
    ax = fit.plot(show="rt")
    informed, recent = (line.get_xdata() for line in ax.lines[:2])
    plt.close(ax.figure)
    assert (str(informed[-1]), str(recent[-1])) == ("2024-03-25", "2024-03-30")
    with pytest.raises(InputError, match="Did you mean 'growth'"):
        fit.plot(show="grwth")


def test_a_count_of_several_days_is_drawn_as_their_mean_and_a_dump_keeps_off_the_scale(made_fit):
    dates = np.datetime64("2024-03-01") + np.array([0, 3, 4, 5], "m8[D]")
    cases = Cases(dates, [10, 36, 5000, 11], [0, 1, 4, 5], [1, 4, 5, 6], dates[0].item())
    fitted = Band.from_samples(dates, [[10, 33, 11, 11]])
    aside = np.array([False, False, True, False])
    signal = FittedSignal(Signal("cases", cases, cases.counts, ~aside, ()), fitted, aside)
    ax = made_fit(cases=cases, fitted=fitted, signals={"cases": signal}).plot(
        Figure().add_subplot()
    )
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [10, 12, np.nan, 11])
    assert ax.get_ylim()[1] < 20
    assert "off the scale" in ax.lines[-1].get_label()


def test_the_pixels_of_an_image_show_the_numbers():
    marks = [
        Area([0, 10], [1, 1], [5, 5], "#0000ff", opacity=0.5),
        Line([0, 4, 5, 6, 10], [7, 7, np.nan, 7, 7], "#ff0000"),
        Line([0, 10], [6, 6], "#ff00ff", dashes=DASHED),
        Line([9, 9], [8, 1e9], "#00ffff"),
        Dots([2.5], [8], "#00ff00", size=8),
    ]
    chart = Chart("", "Title", [Plot(marks, Axis(limits=(0, 10)), Axis(limits=(0, 10)))])
    pixels = np.asarray(Image.open(io.BytesIO(chart.png()))).astype(int)

    def where(*color):
        return np.nonzero(np.abs(pixels - color).max(axis=2) < 12)

    rows, columns = where(127, 127, 255)
    left, bottom, across, up = columns.min(), rows.max(), np.ptp(columns) / 10, np.ptp(rows) / 4

    def values(*color):
        rows, columns = where(*color)
        return (columns - left) / across, 1 + (bottom - rows) / up

    assert np.mean(values(0, 255, 0), axis=1) == pytest.approx([2.5, 8], abs=0.2)
    x, y = values(255, 0, 0)
    assert y == pytest.approx(7, abs=0.2)
    assert not np.any(np.abs(x - 5) < 0.95)
    assert len(where(255, 0, 255)[0]) / len(x) * 0.8 == pytest.approx(3.5 / 5.5, abs=0.1)
    assert values(0, 255, 255)[1].max() == pytest.approx(10, abs=0.4)


LONG = [
    "Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch" * 3,
    "WWW MMM " * 30,
    "東京都の新型コロナウイルス感染症による入院患者数" * 4,
    "Число госпитализированных в Свердловской области " * 3,
    "عدد الحالات المؤكدة في محافظة القاهرة " * 4,
    "<b>&amp; $x^$ \0\n\ud800 महाराष्ट्र",
    "ǄǅǱ‰Œ" * 40,
    "⟹ ‱😀𒐫" * 40,
]


@pytest.fixture(params=["installed", "shipped"])
def any_fonts(request, monkeypatch):
    """This machine's fonts, and then only those that come with matplotlib."""
    caches = (fonts._family_with, fonts._letters, length, lettering, fontManager._findfont_cached)
    if request.param == "shipped":
        own = [x for x in fontManager.ttflist if x.fname.startswith(mpl.get_data_path())]
        monkeypatch.setattr(fontManager, "ttflist", own or fontManager.ttflist)
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize("width", [WIDE, NARROW])
@pytest.mark.parametrize("words", LONG, ids=range(len(LONG)))
def test_any_label_stays_inside_its_figure_and_stays_text(words, width, any_fonts):
    plot = Plot([Line([0, 1], [0, 1e6], label=words)] * 2, Axis(words), Axis(words), words)
    chart = Chart("", words, [plot, plot], subtitle=words, columns=2)
    drawing = chart.drawing(width)
    for text in (shape for shape in drawing.shapes if isinstance(shape, Text)):
        length = lettering(text.text, 2 * text.size, text.bold)[0].width / 2 - 2  # in a real font
        at, room = (text.y, drawing.height) if text.upright else (text.x, drawing.width)
        assert text.anchor * length - 1 <= at <= room - (1 - text.anchor) * length + 1
    tags = {node.tag.partition("}")[2] for node in ElementTree.fromstring(chart.svg(width)).iter()}
    assert tags == {"svg", "rect", "clipPath", "path", "text"}


@pytest.mark.filterwarnings("ignore:Glyph .* missing from", "ignore:Matplotlib currently does not")
@pytest.mark.parametrize("words", LONG, ids=range(len(LONG)))
def test_any_label_stays_inside_matplotlibs_figure(words, any_fonts):
    named = Axis(words, ticks=[(0, words), (1, words)])
    figure = Figure(figsize=(WIDE, 3.6), layout="constrained")
    on_axes(Plot([Line([0, 1], [0, 1], label=words)], named, named), figure.add_subplot())
    FigureCanvasAgg(figure).draw()
    ax = figure.axes[0]
    labels = ax.xaxis.label, ax.yaxis.label, *ax.get_xticklabels(), *ax.get_yticklabels()
    for label in (*labels, *ax.get_legend().texts):
        corners = label.get_window_extent().get_points()
        assert np.all((corners >= -1) & (corners <= figure.bbox.size + 1))


@given(st.text(r"$x^\{_ " + "\n\0", max_size=60))
def test_a_users_text_is_never_mathematics(text):
    assert not is_math_text(plain(text))


def test_an_image_ignores_and_keeps_the_users_settings():
    chart = Chart("line", "", [Plot([Line([0, 1], [1, 2], label="$x^$ ρ")])])
    usual, open_before = (chart.png(), pdf(chart)), plt.get_fignums()
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        assert (chart.png(), pdf(chart)) == usual
        assert mpl.rcParams["font.size"] == 30
    assert plt.get_fignums() == open_before
    assert usual[1].startswith(b"%PDF")


@settings(max_examples=40)
@given(st.integers(-50_000, 30_000), st.integers(3, 7000), st.integers(4, 10))
def test_any_span_of_dates_gets_a_few_distinct_labels(start, days, most):
    ticks = DateTicks(most).tick_values(start - 0.3, start + days + 0.3)
    labels = DateLabels().format_ticks(ticks)
    assert 1 <= len(ticks) <= most
    assert start <= ticks[0] <= ticks[-1] <= start + days
    assert str(num2date(ticks[0]).year) in labels[0]


def test_a_season_is_labelled_by_month():
    ticks = DateTicks(5).tick_values(*date2num(np.array(["2020-10-20", "2021-02-10"], "M8[D]")))
    assert DateLabels().format_ticks(ticks) == ["Nov\n2020", "Dec", "Jan\n2021", "Feb"]


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e9), st.integers(2, 10))
def test_any_range_gets_a_few_ticks_inside_it(low, size, most):
    ticks = round_ticks(low, low + size, most)
    assert 2 <= len(ticks) <= most
    assert low - 1e-6 * size <= ticks[0] < ticks[-1] <= low + size * (1 + 1e-6)


@pytest.mark.parametrize(("low", "high"), [(1e-4, 0.0105), (0.7, 1), (13.501, 13.512), (2, 12)])
def test_a_posteriors_labels_keep_apart_on_a_phone(low, high):
    plot = posterior_plot(np.linspace(low, high, 500), np.full(500, 1 / 500), np.empty(0))
    shapes = Chart("", "", [plot, plot], narrow_columns=2).drawing(NARROW).shapes
    labels = [x for x in shapes if isinstance(x, Text) and x.x < 36 * NARROW]
    halves = [lettering(x.text, x.size, False)[0].width / 2 for x in labels]
    assert len(labels) >= 2
    for (a, half), (b, other) in itertools.pairwise(zip(labels, halves, strict=True)):
        assert a.x + half < b.x - other


@pytest.mark.parametrize(("low", "high"), [(0, 3), (0, 40), (300, 700), (2e4, 3e5), (5, 1e6)])
def test_a_logarithmic_scale_can_be_read_at_any_range(low, high):
    assert 3 <= sum(low <= tick <= high for tick in log_ticks(low, high, 7)) <= 7
