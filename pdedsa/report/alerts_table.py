"""Each series' last week in words, and the ranked table of them."""

import math
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.alerting.baseline import YEAR
from pdedsa.alerting.result import LONGEST_RUN, Alerts
from pdedsa.alerting.seasons import LEVELS
from pdedsa.data import Panel
from pdedsa.report import wording
from pdedsa.report.drawing.text import one_line
from pdedsa.report.page import Block, TextTable
from pdedsa.report.panels.sorting import Entry, PlaceColumn, RowHead, small, sortable_table
from pdedsa.report.weeks import COMPLETE
from pdedsa.tables.text import counted

TABLE = "alerts.csv"
MOST_ROWS = 2000  # beyond which a phone is slow to open the page
_WEEKS, _WIDTH, _HEIGHT = 26, 120, 34  # of a small chart


class LastWeek(NamedTuple):
    """`row` is the series' place in the panel, and `lower` to `upper` its usual range."""

    row: int
    name: str
    observed: float
    expected: float
    chance: float
    alert: bool
    level: str
    lower: float
    upper: float
    reported: float
    history: int
    run: int

    @property
    def is_judged(self) -> bool:
        return not math.isnan(self.chance)

    @property
    def is_whole(self) -> bool:
        return self.reported >= COMPLETE or math.isnan(self.observed)

    @property
    def so_far(self) -> str:
        if self.is_whole:
            return ""
        return "so far" + f", about {self.reported:.0%}" * (self.reported >= 0.01)

    @property
    def usual(self) -> str:
        return " to ".join(dict.fromkeys(map(amount, (self.lower, self.upper))))

    @property
    def builds_up(self) -> bool:
        """Whether it is an alert only because of the weeks before it."""
        return self.alert and self.observed <= self.upper

    @property
    def since(self) -> str:
        """Whether an alert is new, or how long it has gone on."""
        if self.run <= 1:
            return "new" * self.run
        return f"for {self.run} weeks{' or more' * (self.run >= LONGEST_RUN)}"

    @property
    def verdict(self) -> str:
        if self.is_judged:
            return "alert" if self.alert else "no alert"
        return "no count" if math.isnan(self.observed) else "too few earlier weeks"


def last_weeks(found: Alerts, most: int | None = None) -> list[LastWeek]:
    """In the order in which they need attention."""
    rows, judged, usual = found._order[:most], found._judged, found._usual
    names = found.ranking[:most]
    if isinstance(found.cases, Panel):
        names = [one_line(found.cases.title(name)) for name in names]
    own = (judged.observed, judged.expected, judged.chance, judged.alert)
    columns = (
        *(x[rows, -1] for x in own),
        np.array([*LEVELS, ""])[judged.level[rows, -1]],
        *(x[:, 0] for x in usual.band(rows, 1)[1:]),
        usual.reported[rows],
        usual.history[rows],
        found._runs[rows],
    )
    return list(map(LastWeek, rows.tolist(), names, *(x.tolist() for x in columns)))


def amount(value: float) -> str:
    """A count in full, and another number to two or three digits."""
    if math.isnan(value):
        return ""
    if value >= 100 or value == round(value):
        return f"{value:,.0f}"
    return wording.number(value, 3 if value >= 1 else 2)


def about(value: float) -> str:
    """An estimate, to two digits, or in whole numbers from 10."""
    return wording.number(value, 2) if value < 10 else amount(np.round(value))


def percent(chance: float) -> str:
    """A chance. The far tail is known only roughly."""
    if math.isnan(chance):
        return ""
    if chance < 1e-4:
        return "under 0.01%"
    return f"{chance:.0%}" if chance >= 0.0095 else f"{100 * chance:.1g}%"


def times(week: LastWeek) -> str:
    """The count over what was expected, where a case is usual at all."""
    if not (week.is_judged and week.lower + week.upper > 0):
        return ""
    ratio = week.observed / week.expected
    return f"{ratio:,.{int(ratio < 9.95)}f}×"


def _columns(weeks: list[LastWeek]) -> dict[PlaceColumn, list[Entry]]:
    def number(text: str, value: float, note: str = "") -> Entry:
        return Entry(text, note, value) if text else Entry()

    columns = {
        PlaceColumn("verdict", "This week"): [
            Entry(
                x.verdict,
                ", ".join(filter(None, [x.since, "after high weeks" * x.builds_up])),
                x.alert if x.is_judged else None,
                "up" * x.alert,
            )
            for x in weeks
        ],
        PlaceColumn("observed", "Observed"): [
            number(amount(x.observed), x.observed, x.so_far) for x in weeks
        ],
        PlaceColumn("expected", "Expected", "and usual range"): [
            number(about(x.expected), x.expected, x.usual) for x in weeks
        ],
        PlaceColumn("ratio", "Times expected"): [
            number(times(x), x.observed / x.expected) for x in weeks
        ],
        PlaceColumn("by-chance", "Chance", "of so many, if ordinary"): [
            number(percent(x.chance), -x.chance) for x in weeks
        ],
        PlaceColumn("level", "Season", "against earlier ones"): [
            Entry(x.level, "", LEVELS.index(x.level)) if x.level else Entry() for x in weeks
        ],
    }
    return {column: each for column, each in columns.items() if any(x.text for x in each)}


def plain(weeks: list[LastWeek]) -> TextTable:
    """The same figures without charts or sorting."""
    columns = _columns(weeks)
    cells = ([f"{x.text}\n{x.note}" for x in entries] for entries in columns.values())
    names = [x.name for x in weeks]
    return TextTable(["", *(x.heading for x in columns)], list(zip(names, *cells, strict=True)))


def sortable(found: Alerts, weeks: list[LastWeek], by: str) -> list[Block]:
    more = f"These are the first {MOST_ROWS:,} of {len(weeks):,}. {TABLE} has them all."
    more, weeks = more * (len(weeks) > MOST_ROWS), weeks[:MOST_ROWS]
    rows = np.array([x.row for x in weeks])
    _, lower, upper = found._usual.band(rows, _WEEKS)
    values, alerts = found._usual.values[rows, -_WEEKS:], (x.alert for x in weeks)
    charts = map(_small_chart, values, lower, upper, alerts)
    heads = [
        RowHead(k, x.name, chart, small(f"{counted(x.history, 'week')} known") * (x.history < YEAR))
        for k, (x, chart) in enumerate(zip(weeks, charts, strict=True), 1)
    ]
    heading = PlaceColumn("chart", f"Last {_WEEKS} weeks", "and usual range")
    return [more, sortable_table(by, heading, heads, _columns(weeks), "Find a series")]


def _small_chart(values: Floats, lower: Floats, upper: Floats, alert: bool) -> str:
    """The counts as a line from zero, over their usual range."""
    inner = np.nanmax(values, initial=0)
    top = max(inner, min(np.nanmax(upper, initial=0), 2 * inner or np.inf)) or 1
    across = np.linspace(1, _WIDTH - 4, _WEEKS)

    def points(counts: Floats) -> list[str]:
        up = np.maximum(_HEIGHT - 3 - (_HEIGHT - 7) * counts / top, -9)
        return ["" if y != y else f"{x:.0f} {y:.3g}" for x, y in zip(across, up, strict=True)]

    line, band = points(values), " ".join([*points(lower), *reversed(points(upper))]).strip()
    runs = " ".join(point or "|" for point in line).split("|")
    paths = {
        "usual-range": band and f"M{band}",
        "counts": "".join(f"M{run.strip()}" for run in runs if run.strip()),
        "raised" if alert else "last": line[-1] and f"M{line[-1]}h0",
    }
    inside = "".join(f'<path class="{kind}" d="{path}"/>' for kind, path in paths.items() if path)
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" aria-hidden="true">{inside}</svg>'
