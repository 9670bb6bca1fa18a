"""What `Fit.plot` draws: a plot of the fit's report, by name."""

from typing import TYPE_CHECKING

from pdedsa.errors import InputError, suggestion
from pdedsa.inference.result import Fit
from pdedsa.report import counts, curves, individuals, outbreaks, signals
from pdedsa.report.drawing.axes import on_axes
from pdedsa.report.figures import Chart
from pdedsa.report.labels import fit_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_fit(fit: Fit, ax: "Axes | None", show: str | None, signal: str | None = None) -> "Axes":
    """The plots "cases" and "share" are those of `signal`."""
    labels = fit_labels(fit)
    if signal is not None:
        if not isinstance(signal, str) or signal not in fit.signals:
            raise InputError(
                f"this fit has no signal named {signal!r}. {suggestion(signal, fit.signals)}"
            )
        labels = labels.of(signal, fit.signals[signal].kind)
    drawn = {
        "survival": individuals.survival_chart(fit, labels),
        "cases": counts.plot(fit, labels),
        "share": signals.share_plot(fit, labels),
        "rt": curves.rt_chart(fit, labels),
        "infections": fit.infections and curves.infections_chart(fit, labels),
        "growth": fit.growth and curves.growth_chart(fit, labels),
        "over": outbreaks.chart(fit, labels),
    }
    plots = {name: x.plots[0] if isinstance(x, Chart) else x for name, x in drawn.items() if x}
    name = next(iter(plots)) if show is None else show
    if not isinstance(name, str) or name not in plots:
        raise InputError(f"this fit has no plot named {name!r}. {suggestion(name, plots)}")
    return on_axes(plots[name], ax)
