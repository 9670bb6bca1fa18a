"""Plots on matplotlib axes: for the `plot` methods, and for figures that are made for print."""

from __future__ import annotations

import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa.report.drawing import text
from pdedsa.report.drawing.layout import ORDER
from pdedsa.report.drawing.scales import Scale, scales, written
from pdedsa.report.figures import WIDE, Chart
from pdedsa.report.plots import FAINT, GREY, INK, Annotation, Area, Dots, Line, Mark, Plot, Rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_LEAST_KEY, _LEAST_TICK = 160, 40  # points for their words, however small the axes are
_AROUND = 0.9  # inches that a panel's legend and x axis take
_PRINT: dict[Any, Any] = {"font.size": 9.5, "text.color": INK, "pdf.fonttype": 42}
# Labels are fitted to the axes before they are laid out, so those start with all the room.
_PRINT |= {f"figure.subplot.{x}": 0 for x in ("left", "bottom", "wspace", "hspace")}
_PRINT |= {"figure.subplot.right": 1, "figure.subplot.top": 1}
_PRINT |= {"figure.constrained_layout.wspace": 0.06, "figure.constrained_layout.hspace": 0.06}


def on_axes(plot: Plot, ax: Axes | None) -> Axes:
    """Draw on the caller's axes, or on new ones in a pyplot figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = _tidy(plt.subplots(figsize=(WIDE, 3.6), layout="constrained")[1])
    for mark in plot.marks:
        _draw(ax, mark)
    x, y = scales(plot)
    if y.axis.form == "log":
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
    _set_axis(ax.xaxis, x)
    _set_axis(ax.yaxis, y)
    if plot.y.limits is not None:
        ax.set_ylim(y.low, y.high)
    if plot.x.limits is not None:
        ax.set_xlim(*plot.x.limits)  # type: ignore[arg-type]
    ax.margins(x=0.01)
    _legend(ax)
    return ax


def _draw(ax: Axes, mark: Mark) -> None:
    width = 72 * _inches(ax)
    # matplotlib leaves a label such as "_x" out of the legend.
    label = plain(mark.label, max(0.55 * width, _LEAST_KEY)).lstrip("_") if mark.label else None
    style: Any = {"color": mark.color, "label": label, "zorder": 1 + ORDER.index(type(mark))}
    if isinstance(mark, Line | Rule):
        style |= {"lw": mark.width, "ls": (0, mark.dashes) if mark.dashes else "-"}
    match mark:
        case Line():
            ax.plot(mark.x, mark.y, alpha=mark.opacity, **style)
        case Area():
            ax.fill_between(mark.x, mark.lower, mark.upper, alpha=mark.opacity, lw=0, **style)
        case Rule():
            rule, at = (ax.axhline, mark.y) if mark.x is None else (ax.axvline, mark.x)
            rule(at, **style)  # type: ignore[arg-type]
        case Annotation():
            ax.text(mark.x, mark.y, plain(mark.text), ha="center", va="center", **style)
        case Dots():
            style |= {"mew": 0} if mark.shape == "dot" else {"mfc": "white", "clip_on": False}
            marker = "^" if mark.shape == "arrow" else "o"
            ax.plot(mark.x, mark.y, marker, ms=mark.diameter(width), **style)


def _set_axis(axis: Axis, scale: Scale) -> None:
    from pdedsa.report.drawing import fonts
    from pdedsa.report.drawing.date_axis import DateLabels, DateTicks

    label, form = scale.axis.label, scale.axis.form
    across, up = np.array(axis.axes.bbox.size) * 72 / axis.axes.figure.dpi
    is_upright, size = axis is axis.axes.yaxis, float(axis.label.get_fontsize())
    if label:
        fitted = plain(label, 0.85 * (up if is_upright else across), size, most=2)
        axis.set_label_text(fitted, family=list(fonts.families(label)))
    if scale.axis.ticks is not None:
        places: list[ArrayLike] = [place for place, _ in scale.axis.ticks]
        room = max(across / (4 if is_upright else len(places) + 2), _LEAST_TICK)
        names = [plain(name, room, size, most=2) for _, name in scale.axis.ticks]
        axis.set_ticks(np.array(places), names, family=list(fonts.families("".join(names))))
    elif scale.dated:
        axis.set_major_locator(DateTicks(most=max(4, round(1.25 * _inches(axis.axes)))))
        axis.set_major_formatter(DateLabels())
    else:
        if form == "log":
            axis.set_ticks([place for place, _ in scale.ticks(8)])
        else:
            axis.get_major_locator().set_params(steps=[1, 2, 5, 10])  # type: ignore[call-arg]
        axis.set_major_formatter(lambda value, _position: written(value, form))


def _tidy(ax: Axes) -> Axes:
    """Give axes the shared look."""
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(GREY)
    ax.tick_params(color=GREY, which="both")
    ax.tick_params(axis="y", length=0, which="both")
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def plain(words: str, room: float = 216, size: float = 9, most: int = 1) -> str:
    """A user's text in `most` lines of `room` points, in a form that matplotlib draws as it is."""
    return "\n".join(text.wrap(words, room, size, most=most)).replace("$", r"\$")


def _legend(ax: Axes) -> None:
    """A legend above the axes, where it hides no data, in as many columns as fit."""
    from pdedsa.report.drawing import fonts

    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    sizes = sorted((0.45 + text.width(label, 9) / 72 for label in labels), reverse=True)
    ax.legend(
        handles,
        labels,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, int(np.sum(np.cumsum(sizes) <= _inches(ax) - 0.5))),
        frameon=False,
        prop={"size": 9, "family": list(fonts.families("".join(labels)))},
        borderaxespad=0.2,
        borderpad=0,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def _inches(ax: Axes) -> float:
    """The width that a panel has, its labels included."""
    spec = ax.get_subplotspec()
    share = len(spec.colspan) / spec.get_gridspec().ncols if spec else ax.get_position().width
    return share * ax.figure.bbox.width / ax.figure.dpi


def pdf(chart: Chart) -> bytes:
    """The figure for print. It looks the same whatever the user's matplotlib settings are."""
    import matplotlib.style
    from matplotlib.figure import Figure

    columns = min(len(chart.plots), chart.columns)
    rows, buffer = math.ceil(len(chart.plots) / columns), io.BytesIO()
    with matplotlib.style.context(["default", _PRINT]):
        figure = Figure(figsize=(WIDE, rows * (chart.height + _AROUND)), layout="constrained")
        for k, plot in enumerate(chart.plots, 1):
            on_axes(plot, _tidy(figure.add_subplot(rows, columns, k)))
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()
