"""What a figure shows, as plain data: marks on two axes. `drawing/` puts it on paper."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Bools, Floats
from pdedsa.inference.bands import COLUMNS, Band

# Told apart with the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, GOLD = "#1764ab", "#d55e00", "#00876c", "#9a4f96", "#b58900"
COLORS = (BLUE, ORANGE, GREEN, PURPLE, GOLD, "#56b4e9")
INK, GREY, FAINT = "#1f2933", "#6b7580", "#e4e8ec"

Dashes = tuple[float, ...]  # lengths on and off, in widths of the line
DASHED, DOTTED = (3.5, 2.0), (1.2, 1.6)
OUTER, INNER = 0.16, 0.24  # the opacities of a 95% and a 50% interval


@dataclass(frozen=True, eq=False)
class Line:
    """A curve, broken at NaN. Here and below, x is dates or numbers, and sizes are in points."""

    x: ArrayLike
    y: ArrayLike
    color: str = BLUE
    label: str | None = None
    _: KW_ONLY
    width: float = 1.6
    dashes: Dashes = ()
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Area:
    """Shading between two curves. `beneath` is the opacity of shading that it lies on."""

    x: ArrayLike
    lower: ArrayLike
    upper: ArrayLike
    color: str = BLUE
    label: str | None = None
    _: KW_ONLY
    opacity: float = OUTER
    beneath: float = 0.0

    @property
    def seen_opacity(self) -> float:
        return 1 - (1 - self.opacity) * (1 - self.beneath)


@dataclass(frozen=True, eq=False)
class Dots:
    """Points. Without a `size` they are smaller where there are many."""

    x: ArrayLike
    y: ArrayLike
    color: str = INK
    label: str | None = None
    _: KW_ONLY
    shape: Literal["dot", "ring", "arrow"] = "dot"
    size: float | None = None

    def diameter(self, width: float) -> float:
        """In a panel so many points wide."""
        if self.size or self.shape != "dot":
            return self.size or 4.5
        return float(np.clip(0.55 * width / max(np.size(self.x), 1), 2.0, 3.8))


@dataclass(frozen=True, eq=False)
class Rule:
    """A line across the whole panel: upright at `x`, or else level at `y`."""

    _: KW_ONLY
    x: ArrayLike | None = None
    y: float = 0.0
    color: str = INK
    label: str | None = None
    width: float = 0.9
    dashes: Dashes = ()


@dataclass(frozen=True, eq=False)
class Annotation:
    """A few characters, centred on a point."""

    x: float
    y: float
    text: str
    color: str = INK
    label: str | None = None


Mark = Line | Area | Dots | Rule | Annotation


@dataclass(frozen=True, eq=False)
class Axis:
    """An axis. Without `limits` it holds all the marks.

    `form` says how numbers are written: "number" as 0.5 or 12k, "percent" as 50% for 0.5, and
    "change" as +50% for 0.5. "log" is a scale of log(1 + count). `ticks` names places outright.
    """

    label: str = ""
    limits: tuple[ArrayLike, ArrayLike] | None = None
    form: Literal["number", "percent", "change", "log"] = "number"
    ticks: Sequence[tuple[ArrayLike, str]] | None = None


@dataclass(frozen=True, eq=False)
class Plot:
    """One panel. Its legend lists the marks that have labels, in their order.

    `height` is in inches, where it is not that of its figure's other panels.
    """

    marks: Sequence[Mark]
    y: Axis = Axis()
    x: Axis = Axis()
    title: str = ""
    height: float | None = None


def percent_axis(label: str) -> Axis:
    """For a share or a chance."""
    return Axis(label, (0, 1.02), "percent")


def band_marks(
    band: Band,
    color: str = BLUE,
    label: str | None = None,
    *,
    named: bool = True,
    inner: bool = True,
) -> list[Mark]:
    """The median inside the 50% (if `inner`) and 95% intervals, `named` in the legend."""
    x, q = band.dates, band.quantiles
    half, most = ("50% interval", "95% interval") if named else (None, None)
    if len(band) == 1:  # a line through one point shows nothing
        return [Dots(x, q[2], color, label, size=5), Line(x[[0, 0]], q[[0, 4], 0], color, most)]
    inside = [Area(x, q[1], q[3], color, half, opacity=INNER, beneath=OUTER)] * inner
    return [Line(x, q[2], color, label), *inside, Area(x, q[0], q[4], color, most)]


def in_turn(k: int) -> tuple[str, Dashes]:
    """The colour and the dashes of the k-th of several curves."""
    return COLORS[k % len(COLORS)], ((), DASHED, DOTTED)[k // len(COLORS) % 3]


def compared(bands: Mapping[str, Band], *, inner: bool = False) -> list[Mark]:
    """Several medians by name, each in its 95% interval, or its `inner` one of 50%."""
    marks: list[Mark] = []
    for k, (name, band) in enumerate(bands.items()):
        color, dashes = in_turn(k)
        lower, upper = band.quantiles[[1, 3] if inner else [0, 4]]
        marks.append(Line(band.dates, band.median, color, name, dashes=dashes))
        marks.append(Area(band.dates, lower, upper, color))
    key = f"{50 if inner else 95}% intervals"
    return [*marks, Area(band.dates[:0], [], [], GREY, key, opacity=0.2)]


def with_gaps(
    columns: Mapping[str, np.ndarray], date: str, days: int, data: str
) -> tuple[Band, Floats]:
    """A table's quantiles and its column `data`, every so many `days`. A missing row is NaN."""
    known, step = columns[date], np.timedelta64(days, "D")
    dates = np.arange(known[0], known[-1] + step, step)
    values = np.array([columns[name] for name in (data, *COLUMNS[1:])])
    values = np.where(np.isin(dates, known), values[:, np.searchsorted(known[:-1], dates)], np.nan)
    return Band(dates, values[3], values[1:]), values[0]


def part(band: Band, rows: slice | Bools) -> Band:
    return Band(band.dates[rows], band.mean[rows], band.quantiles[:, rows])


def scaled(band: Band, factor: float | Floats) -> Band:
    return Band(band.dates, band.mean * factor, band.quantiles * factor)


def steps(edges: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """The x and y of a histogram's outline."""
    return np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)
