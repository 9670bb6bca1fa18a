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
    top = 0.0
    for k, name in enumerate(names):
        runs, (color, dashes) = np.atleast_2d(result[name]), in_turn(k)
        low, middle, high = np.nanquantile(runs, [0.025, 0.5, 0.975], axis=0)
        marks.append(Line(result.day, middle, color, name, dashes=dashes))
        marks += [Area(result.day, low, high, color)] * (len(runs) > 1)
        top = max(top, high.max())
    return on_axes(Plot(marks, Axis("People", (0, 1.05 * top or 1)), Axis("Day")), ax)
