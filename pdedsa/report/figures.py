"""A figure of a page: plots under a title, so that it can also stand alone on a slide."""

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

from pdedsa.report.drawing.layout import lay_out
from pdedsa.report.drawing.shapes import Drawing
from pdedsa.report.drawing.svg import svg
from pdedsa.report.plots import Plot

WIDE, NARROW = 8.0, 3.7  # inches; a page shows each at about life size
MOST_PANELS = 24
OWN_SCALES = "Each panel has its own scale."


@dataclass(frozen=True)
class Chart:
    """A figure that is drawn when a page is written, once for each width of screen.

    `name` is the stem of its file. `title` and `subtitle` are part of the image, and `caption`
    stands under it on the page. Panels stand in `columns` on a wide screen and in
    `narrow_columns` on a phone, each `height` inches tall inside its axes.
    """

    name: str
    title: str
    plots: Sequence[Plot]
    caption: str = ""
    _: KW_ONLY
    subtitle: str = ""
    columns: int = 1
    narrow_columns: int = 1
    height: float = 2.4
    one_legend: bool = False  # for all panels

    def drawing(self, width: float = WIDE) -> Drawing:
        wide = width > NARROW
        columns = min(len(self.plots), self.columns if wide else self.narrow_columns)
        height = self.height if wide else min(self.height, 1 + self.height / 2)
        return lay_out(
            self.plots, self.title, self.subtitle, 72 * width, 72 * height, columns, self.one_legend
        )

    @functools.cached_property
    def _wide(self) -> Drawing:
        return self.drawing()

    def svg(self, width: float = WIDE) -> str:
        return svg(self._wide if width == WIDE else self.drawing(width))

    def png(self) -> bytes:
        from pdedsa.report.drawing.png import png

        return png(self._wide)


def small_panels(
    name: str, title: str, plots: list[Plot], subtitle: str, caption: str = ""
) -> Chart | None:
    """Panels that are alike, under one legend; or None if there are none."""
    chart = Chart(name, title, plots, caption, subtitle=subtitle, height=1, one_legend=True)
    columns = 2 if len(plots) in (2, 4) else 3
    return replace(chart, columns=columns, narrow_columns=2) if plots else None
