"""The figure of the compartments over time, of a solution or of simulated outbreaks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa.inference.bands import Band
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.plots import (
    BLUE,
    GOLD,
    GREEN,
    ORANGE,
    PURPLE,
    Area,
    Axis,
    Line,
    Mark,
    Plot,
    band_marks,
    in_turn,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DWARFED = 0.05  # of the highest curve: if most stay below this, the scale is logarithmic


def plot_compartments(result: Any, ax: "Axes | None", unit: str = "People") -> "Axes":
    """Of a `Solution`, an `Outbreak` or an `Ensemble`. Many runs give medians and 95% bands."""
    curves = (
        (result.S, "Susceptible", BLUE),
        (result.V, "Vaccinated", PURPLE),
        (result.E, "Latent", GOLD),
        (result.I, "Infectious", ORANGE),
        (result.R, "Recovered or immune", GREEN),
        (result.infections if result.I is None else None, "Infected since day 0", ORANGE),
    )
    marks: list[Mark] = []
    top = 0.0
    for values, label, color in curves:
        if values is not None and values.any():
            runs = np.atleast_2d(values)
            runs = runs[~np.isnan(runs[:, 0])]
            band = Band.from_samples(result.day, runs)
            marks += band_marks(band, color, label, named=False, inner=False)
            top = max(top, runs.max())
    return on_axes(Plot(marks, Axis(unit, (0, 1.05 * top)), Axis("Day")), ax)


def plot_states(result: Any, names: Sequence[str], ax: "Axes | None") -> "Axes":
    """These curves of a `Compartments`' solution or runs."""
    marks: list[Mark] = []
    peaks = []
    for k, name in enumerate(names):
        runs, (color, dashes) = np.atleast_2d(result[name]), in_turn(k)
        low, middle, high = np.nanquantile(runs, [0.025, 0.5, 0.975], axis=0)
        marks.append(Line(result.day, middle, color, name, dashes=dashes))
        marks += [Area(result.day, low, high, color)] * (len(runs) > 1)
        peaks.append(high.max())
    top, y = max(peaks), Axis("People", (0, 1.05 * max(peaks) or 1))
    if top > 1 / DWARFED and np.median([x for x in peaks if x > 0]) < DWARFED * top:
        y = Axis("People (log scale)", (0, 1.5 * top), "log")
    return on_axes(Plot(marks, y, Axis("Day")), ax)
