"""The part of a fit's report on an outbreak: the chance that it is over, and its final size."""

from collections.abc import Iterator

from pdedsa.inference.fitted import FinalSize
from pdedsa.inference.result import Fit
from pdedsa.report import wording
from pdedsa.report.figures import Chart
from pdedsa.report.headline import chance_over
from pdedsa.report.labels import Labels
from pdedsa.report.page import Block
from pdedsa.report.plots import BLUE, DOTTED, GREY, Line, Plot, Rule, percent_axis
from pdedsa.report.tables import CsvTable, DataTable

SURE = 0.95


def section(fit: Fit, labels: Labels) -> Iterator[Block]:
    """Only a series of few cases has one."""
    if (end := fit.outbreak) is None or end.dates is None or end.chances is None:
        return
    words = (
        f"On {wording.day(end.dates[0])}, the chance that no further local case follows from those "
        f"so far is {chance_over(fit)}."
    )
    if fit.interval_range:
        words += " No disease was named, so this allows for the slowest to spread."
    if end.chances[0] < SURE <= end.chances[-1]:
        date = wording.day(end.dates[end.chances >= SURE][0])
        words += f" If no case comes, it passes {SURE:.0%} on {date}."
    yield f"{words} A case brought in from elsewhere could start it again."
    if len(end.dates) > 1:
        yield chart(fit, labels)
    if end.final_size:
        yield _final_size(end.final_size, fit.cases.total, labels)


def tables(fit: Fit, labels: Labels) -> Iterator[DataTable]:
    if (end := fit.outbreak) and end.chances is not None:
        yield CsvTable("over", {"date": end.dates, "chance_over": end.chances})


def chart(fit: Fit, labels: Labels) -> Chart | None:
    if (end := fit.outbreak) is None or end.dates is None or end.chances is None:
        return None
    line = Line(end.dates, end.chances, BLUE, "Chance that it is over")
    sure = Rule(y=SURE, color=GREY, label=f"{SURE:.0%}", dashes=DOTTED)
    return Chart(
        "over",
        "The chance that the outbreak is over, if no further case comes",
        [Plot([line, sure], percent_axis("Chance"))],
        subtitle=labels.under(f"data to {wording.day(end.dates[0])}"),
        height=1.5,
    )


def _final_size(size: FinalSize, so_far: float, labels: Labels) -> str:
    takes_off = f"The chance that it takes off is {wording.chance(size.chance_takes_off)}"
    if size.median is None:
        return f"No final size can be given if R stays as it is. {takes_off}."
    spread = f"at least {size.lower:,.0f}, with no upper limit"
    if size.upper is not None:
        spread = f"95% interval {size.lower:,.0f} to {size.upper:,.0f}"
    return (
        f"If R stays as it is, it ends at about {size.median:,.0f} local {labels.unit} ({spread}), "
        f"of which {so_far:,.0f} are known." + f" {takes_off}." * (size.chance_takes_off >= 0.01)
    )
