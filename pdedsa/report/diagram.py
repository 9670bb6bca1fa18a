"""The states of a `Compartments` as boxes, and its flows as arrows."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._typing import Floats
from pdedsa.model.compartments.flows import StatedFlow
from pdedsa.report.drawing.axes import plain
from pdedsa.report.plots import BLUE, FAINT, GREEN, GREY, INK, ORANGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STEP = np.array([1.5, 1.0])  # inches between columns, and between rows
CLEAR = 0.36  # of a step: how far an arrow keeps from the middle of a box that it passes
BENDS = (0.0, 0.2, -0.2, 0.35, -0.35, 0.5, -0.5)
_STYLES: dict[str, dict[str, Any]] = {
    "Infection": {"color": ORANGE},
    "Infects": {"color": ORANGE, "ls": ":", "lw": 1.1},
    "After a duration": {"color": BLUE},
    "At a rate": {"color": GREY},
    "So many a day": {"color": GREEN},
}


def draw_diagram(states: Sequence[str], flows: Sequence[StatedFlow], ax: "Axes | None") -> "Axes":
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyArrowPatch

    places = _places(len(states), flows)
    low, high = places.min(axis=0) - 0.65, places.max(axis=0) + 0.65
    if ax is None:
        import matplotlib.pyplot as plt

        size = np.maximum((high - low) * STEP + (0, 0.5), (6, 2.2))
        ax = plt.subplots(figsize=tuple(np.minimum(size, 40)), layout="constrained")[1]
    frame = {"boxstyle": "round,pad=0.5", "fc": FAINT, "ec": INK, "lw": 0.8}
    boxes = [
        ax.text(x, y, plain(name, 66, 10, 2), ha="center", va="center", color=INK, bbox=frame)
        for name, (x, y) in zip(states, places * STEP, strict=True)
    ]
    drawn: list[Floats] = []  # the middle of each arrow
    kinds = set()

    def arrow(kind: str, start: Floats, end: Floats, first: int | None, last: int | None) -> Floats:
        bend, curve = _route(
            start, end, np.delete(places, [k for k in (first, last) if k is not None], 0), drawn
        )
        ends = [None if k is None else boxes[k].get_bbox_patch() for k in (first, last)]
        style: Any = {"arrowstyle": "-" if last is None else "-|>", "lw": 1.4} | _STYLES[kind]
        patch = FancyArrowPatch(
            *(tuple(x * STEP) for x in (start, end)),
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=13,
            patchA=ends[0],
            patchB=ends[1],
            zorder=4,  # after the boxes, whose outlines it needs
            **style,
        )
        ax.add_patch(patch)
        kinds.add(kind)
        drawn.append(curve[len(curve) // 2])
        return drawn[-1]

    pulls = []
    for flow in flows:
        kind, end = _kind(flow), places[flow.target]
        if not flow.sources:
            arrow(kind, end + np.array([-0.5, 0.45]), end, None, flow.target)
        for source in flow.sources:
            if source == flow.target:
                middle = arrow(kind, end + np.array([0.2, 0.45]), end, None, source)
                arrow(kind, end + np.array([-0.03, 0]), end + np.array([0.2, 0.45]), source, None)
            else:
                middle = arrow(kind, places[source], end, source, flow.target)
            pulls += [(state, middle) for state, _ in flow.by]
    for state, middle in pulls:
        arrow("Infects", places[state], middle, state, None)
    points = np.vstack([low, high, *(x + side for x in drawn for side in (-0.15, 0.15))]) * STEP
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()
    keys = [Line2D([], [], label=kind, **style) for kind, style in _STYLES.items() if kind in kinds]
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": len(_STYLES)}
    ax.legend(handles=keys, frameon=False, fontsize=8, columnspacing=1.2, **place)
    return ax


def _kind(flow: StatedFlow) -> str:
    if flow.kind == "infections":
        return "Infection"
    if flow.after is not None:
        return "After a duration"
    return "At a rate" if "rate" in flow.numbers else "So many a day"


def _places(count: int, flows: Sequence[StatedFlow]) -> Floats:
    """A state stands right of all that lead to it, but for those that close a cycle."""
    edges = {(a, x.target) for x in flows for a in x.sources if a != x.target}
    columns, rows, left = np.zeros(count), np.zeros(count), list(range(count))
    while left:
        state = min(left, key=lambda k: any((other, k) in edges for other in left))
        left.remove(state)
        placed = [k for k in range(count) if k not in left and k != state]
        before = [k for k in placed if (k, state) in edges]
        columns[state] = max(columns[before], default=-1) + 1
        rows[state] = rows[before].min() if before else min(rows[placed], default=1) - 1
        if len(before) > 2:  # where many lead, as to death, it goes below them
            columns[state], rows[state] = columns[before].mean().round(), rows[placed].min() - 1
        while any(columns[k] == columns[state] and rows[k] == rows[state] for k in placed):
            rows[state] -= 1
    return np.column_stack([columns, rows])


def _route(start: Floats, end: Floats, boxes: Floats, drawn: list[Floats]) -> tuple[float, Floats]:
    """The least bend that keeps an arrow off the boxes and the other arrows, and its points."""
    x, (across, up) = np.linspace(0, 1, 21)[:, None], (end - start) * STEP
    found = []
    for bend in BENDS:
        control = (start + end) / 2 + bend * np.array([up, -across]) / STEP
        curve = (1 - x) ** 2 * start + 2 * x * (1 - x) * control + x**2 * end
        hits = np.sum(np.abs(curve[:, None] - boxes).max(axis=2) < CLEAR * 0.8)
        shared = sum(np.abs(curve - middle).max(axis=1)[2:-2].min() < 0.06 for middle in drawn)
        found.append((3 * hits + shared, bend, curve))
    return min(found, key=lambda each: each[0])[1:]
