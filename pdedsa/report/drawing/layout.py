"""Places a figure's title, legends, axes and marks."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.report.drawing import text
from pdedsa.report.drawing.scales import Scale, scales
from pdedsa.report.drawing.shapes import Box, Drawing, Markers, Outline, Shape, Text
from pdedsa.report.plots import FAINT, GREY, Annotation, Area, Dots, Line, Mark, Plot, Rule

TITLE, SIZE, LEADING = 11.5, 9.0, 1.35  # two sizes of type, and the spacing of lines
LINE = SIZE * LEADING
MARGIN, GAP = 5.0, 14.0  # around the figure, and between panels
KEY = 14.0  # the width of a legend's sample
ORDER = (Area, Rule, Line, Dots, Annotation)  # from the back to the front
_FAR = 50  # panels: nothing is drawn further outside, where a renderer's integers would overflow

Keys = list[list[tuple[float, Mark, str]]]  # a legend's rows: each entry's start, mark and words


def lay_out(
    plots: Sequence[Plot],
    title: str,
    subtitle: str,
    width: float,
    height: float,
    columns: int,
    one_legend: bool = False,
) -> Drawing:
    """Panels in `columns` under their title. `height` is that of a panel inside its axes."""
    shapes: list[Shape] = []
    top, room = MARGIN, width - 2 * MARGIN
    for line in text.wrap(title, room, TITLE, bold=True):
        shapes.append(Text(MARGIN, top + TITLE, line, TITLE, bold=True))
        top += TITLE * LEADING
    for line in text.wrap(subtitle, room, SIZE, most=4):
        shapes.append(Text(MARGIN, top + SIZE + 1, line, SIZE, color=GREY))
        top += LINE
    top += 7 * bool(shapes)
    if one_legend:
        marks = {mark.label: mark for plot in plots for mark in plot.marks}
        top = _legend(shapes, _legend_rows(list(marks.values()), room), MARGIN, top) + 4
    each = (room - GAP * (columns - 1)) / columns
    panels = [
        _PlotBox(plot, each, 72 * plot.height if plot.height else height, not one_legend)
        for plot in plots
    ]
    indent = max((x.indent for x in panels if x.plot.y.ticks is None), default=0)
    indent *= columns == 1  # stacked panels share their left edge
    for first in range(0, len(panels), columns):
        row = panels[first : first + columns]
        head = max(panel.head for panel in row)
        bottoms = [
            panel.draw(shapes, MARGIN + k * (each + GAP), top, top + head, indent)
            for k, panel in enumerate(row)
        ]
        top = max(bottoms) + GAP
    return Drawing(width, math.ceil(top - GAP + MARGIN), shapes)


class _PlotBox:
    def __init__(self, plot: Plot, width: float, height: float, legend: bool) -> None:
        self.plot, self.width, self.height = plot, width, height
        self.x, self.y = scales(plot)
        self.title = text.wrap(plot.title, width, SIZE)
        self.keys = _legend_rows(plot.marks if legend else (), width)
        self.head = LINE * (len(self.title) + len(self.keys)) + 6
        ticks = self.y.ticks(max(3, round(height / 22)))
        lines = max(1, min(3, int(height / max(len(ticks), 1) / LINE)))
        self.y_ticks = [(y, text.wrap(name, 0.38 * width, SIZE, most=lines)) for y, name in ticks]
        self.y_label = text.wrap(plot.y.label, height + 20, SIZE, most=2)
        widest = max((text.width(x, SIZE) + 5 for _, name in self.y_ticks for x in name), default=0)
        self.indent = LINE * len(self.y_label) + 3 * bool(self.y_label) + widest

    def draw(
        self, shapes: list[Shape], left: float, top: float, inner: float, indent: float
    ) -> float:
        """Adds its shapes, with the axes from `inner` down. Returns where it ends."""
        indent = max(indent, self.indent)
        box = Box(left + indent, inner, left + self.width - 3, inner + self.height)
        for line in self.title:
            shapes.append(Text(left, top + SIZE, line, SIZE))
            top += LINE
        _legend(shapes, self.keys, left, top)
        shapes += self._y_axis(box, left)
        below, bottom = self._x_axis(box, left)
        shapes += below
        ordered = sorted(self.plot.marks, key=lambda mark: ORDER.index(type(mark)))
        shapes += [self._mark(mark, box) for mark in ordered]
        return bottom

    def _y_axis(self, box: Box, left: float) -> Iterator[Shape]:
        heights = self._points(box, self.x.low, [y for y, _ in self.y_ticks])[:, 1]
        yield Outline([np.array([[box.left, y], [box.right, y]]) for y in heights], FAINT, 0.8)
        for y, (_, lines) in zip(heights, self.y_ticks, strict=True):
            for k, line in enumerate(lines):
                baseline = y + 0.35 * SIZE + LINE * (k - (len(lines) - 1) / 2)
                yield Text(box.left - 4, baseline, line, SIZE, anchor=1)
        for k, line in enumerate(self.y_label):
            middle = (box.top + box.bottom) / 2
            yield Text(left + SIZE + k * LINE, middle, line, SIZE, anchor=0.5, upright=True)

    def _x_axis(self, box: Box, left: float) -> tuple[list[Shape], float]:
        ticks = _spaced_ticks(self.x, box, left, left + self.width + 3)
        runs = [np.array([[x, box.bottom], [x, box.bottom + 3.5]]) for x, _, _ in ticks]
        runs.append(np.array([[box.left, box.bottom], [box.right, box.bottom]]))
        shapes: list[Shape] = [Outline(runs, GREY, 0.8)]
        for _, middle, lines in ticks:
            shapes += [
                Text(middle, box.bottom + 2 + LINE * k, line, SIZE, anchor=0.5)
                for k, line in enumerate(lines, 1)
            ]
        bottom = box.bottom + 2 + LINE * max((len(lines) for *_, lines in ticks), default=0)
        for line in text.wrap(self.plot.x.label, box.right - box.left, SIZE, most=2):
            bottom += LINE + 1
            shapes.append(Text((box.left + box.right) / 2, bottom, line, SIZE, anchor=0.5))
        return shapes, bottom + 2

    def _points(self, box: Box, x: ArrayLike, y: ArrayLike) -> Floats:
        across, up = self.x.shares(x), self.y.shares(y)
        shares = np.empty((np.broadcast(across, up).size, 2))
        shares[:, 0], shares[:, 1] = across, up
        size = box.right - box.left, box.top - box.bottom
        return (box.left, box.bottom) + shares.clip(-_FAR, _FAR) * size

    def _mark(self, mark: Mark, box: Box) -> Shape:
        clip = Box(box.left, box.top - 1, box.right, box.bottom + 1)
        match mark:
            case Line():
                runs = _runs(self._points(box, mark.x, mark.y))
                return Outline(runs, mark.color, mark.width, mark.opacity, mark.dashes, clip)
            case Area():
                edges = [self._points(box, mark.x, y) for y in (mark.lower, mark.upper)]
                runs = [np.vstack([run[:, :2], run[::-1, 2:]]) for run in _runs(np.hstack(edges))]
                return Outline(runs, mark.color, opacity=mark.opacity, clip=box)
            case Rule():
                ends = ([self.x.low, self.x.high], mark.y)
                if mark.x is not None:
                    ends = (mark.x, [self.y.low, self.y.high])  # type: ignore[assignment]
                runs = [self._points(box, *ends)]
                return Outline(runs, mark.color, mark.width, dashes=mark.dashes, clip=clip)
            case Annotation():
                x, y = self._points(box, [mark.x], [mark.y])[0]
                return Text(x, y + 0.35 * SIZE, mark.text, SIZE, anchor=0.5, color=mark.color)
            case Dots():
                points = self._points(box, mark.x, mark.y)
                low, high = (box.left - 0.1, box.top - 0.1), (box.right + 0.1, box.bottom + 0.1)
                inside = ((points >= low) & (points <= high)).all(axis=1)
                return Markers(points[inside], mark.color, mark.shape, mark.diameter(self.width))


def _runs(points: Floats) -> list[Floats]:
    """The stretches without NaN."""
    if not (gaps := np.isnan(points)).any():
        return [points] if len(points) else []
    edges = np.flatnonzero(np.diff(~gaps.any(axis=1), prepend=False, append=False))
    return [points[first:last] for first, last in edges.reshape(-1, 2)]


def _spaced_ticks(
    scale: Scale, box: Box, left: float, right: float
) -> list[tuple[float, float, list[str]]]:
    """As many ticks as keep apart: the place of each, the middle of its label, and its lines."""
    length = box.right - box.left
    named = scale.axis.ticks
    room = length / len(named) - 2 if named else math.inf
    for most in range(max(4, round(length / 52)), 1, -1):
        ticks, spans = [], []
        for value, label in scale.ticks(most):
            lines = [x for part in label.split("\n") for x in text.wrap(part, room, SIZE, most=2)]
            half = max((text.width(line, SIZE) for line in lines), default=0) / 2
            x = box.left + length * float(scale.shares(value))
            middle = min(max(x, left + half), right - half)
            ticks.append((x, middle, lines))
            spans.append((middle - half, middle + half))
        if named or all(a[1] + 5 < b[0] for a, b in itertools.pairwise(spans)):
            break
    return ticks


def _legend_rows(marks: Sequence[Mark], width: float) -> Keys:
    rows: Keys = []
    x = math.inf
    for mark in marks:
        if mark.label:
            label = "".join(text.wrap(mark.label, width - KEY - 4, SIZE, most=1))
            needed = KEY + 4 + text.width(label, SIZE)
            if x + needed > width:
                rows.append([])
                x = 0
            rows[-1].append((x, mark, label))
            x += needed + 9
    return rows


def _legend(shapes: list[Shape], rows: Keys, left: float, top: float) -> float:
    """Adds its shapes, and returns where it ends."""
    for row in rows:
        for offset, mark, label in row:
            shapes.append(_key(mark, left + offset, top + 0.62 * SIZE))
            shapes.append(Text(left + offset + KEY + 4, top + SIZE, label, SIZE))
        top += LINE
    return top


def _key(mark: Mark, x: float, y: float) -> Shape:
    if isinstance(mark, Dots):
        return Markers(np.array([[x + KEY / 2, y]]), mark.color, mark.shape, mark.diameter(1e9))
    if isinstance(mark, Area):
        corners = np.array([[x, y - 4], [x + KEY, y - 4], [x + KEY, y + 4], [x, y + 4]])
        return Outline([corners], mark.color, opacity=mark.seen_opacity)
    assert isinstance(mark, Line | Rule)
    ends = np.array([[x, y], [x + KEY, y]])
    if isinstance(mark, Rule) and mark.x is not None:
        ends = np.array([[x + KEY / 2, y - 5], [x + KEY / 2, y + 5]])
    return Outline([ends], mark.color, mark.width, dashes=mark.dashes)
