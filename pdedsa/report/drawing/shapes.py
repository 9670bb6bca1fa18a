"""A drawing as SVG and PNG both take it: in points, from the top left corner."""

from typing import Literal, NamedTuple

from pdedsa._typing import Floats
from pdedsa.report.plots import INK, Dashes

DPI = 160  # of a PNG


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float


class Outline(NamedTuple):
    """Runs of points, each (n, 2): lines of some `width`, or filled polygons if it is 0."""

    runs: list[Floats]
    color: str
    width: float = 0.0
    opacity: float = 1.0
    dashes: Dashes = ()
    clip: Box | None = None


class Markers(NamedTuple):
    """The same small shape at each of the points, (n, 2)."""

    points: Floats
    color: str
    shape: Literal["dot", "ring", "arrow"]
    size: float


class Text(NamedTuple):
    """One line. `anchor` is the share of it before (x, y) on its baseline; `upright` reads up."""

    x: float
    y: float
    text: str
    size: float
    anchor: float = 0.0
    color: str = INK
    bold: bool = False
    upright: bool = False


Shape = Outline | Markers | Text


class Drawing(NamedTuple):
    width: float
    height: float
    shapes: list[Shape]
