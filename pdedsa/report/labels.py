"""What a run writes, and what it calls the place and the thing that was counted."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from pdedsa.data import Cases
from pdedsa.data.signal_kinds import IN_PEOPLE, SHARES
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.inference.result import Fit
from pdedsa.report import wording
from pdedsa.report.drawing.text import one_line
from pdedsa.report.plots import Axis
from pdedsa.tables.names import BARE, says_only, unit_of
from pdedsa.tables.units import unit_named

PER = 100_000  # people, in a rate


@dataclass(frozen=True)
class Labels:
    """`title` names the place or the analysis, and `unit` is a plural, such as "admissions".

    They are those of one `signal`, whose `kind` says how its values are written.
    """

    title: str | None = None
    unit: str = "cases"
    signal: str = "cases"
    kind: str = "counts"
    groups: tuple[str, ...] = ()  # the signals that are parts of this one
    by_week: bool = False  # whether each of its rows is a week

    @property
    def heading(self) -> str:
        """The unit, to begin a sentence with."""
        return wording.capital(self.unit)

    @property
    def sums(self) -> bool:
        """Whether days add up. Otherwise each is a level, and a week is their mean."""
        return self.kind == "counts"

    @property
    def weekly(self) -> str:
        """The heading of a column of weeks."""
        return self.heading + ", mean" * (not self.sums and not self.by_week)

    @property
    def decimals(self) -> int:
        """For a table of its values."""
        return 0 if self.kind in IN_PEOPLE else 5 if self.kind in (*SHARES, "rate") else 2

    def of(self, signal: str, kind: str) -> "Labels":
        """Those of any signal of the same analysis."""
        if signal == self.signal:
            return replace(self, kind=kind)
        unit = f"{self.unit} in {signal}" if signal in self.groups else signal.replace("_", " ")
        return Labels(self.title, one_line(unit), signal, kind)

    def amount(self, value: float, exact: bool = False) -> str:
        """A value to three digits, or in full if it is an `exact` number of people."""
        if self.kind in SHARES:
            return f"{wording.number(100 * value, 3 if value >= 0.1 else 2)}%"
        if self.decimals:
            return wording.number(value)
        return f"{value:,.0f}" if exact else wording.about(value)

    def between(self, lower: float, upper: float) -> str:
        return f"{self.amount(lower)} to {self.amount(upper)}"

    def axis(self, top: float, weekly: bool = False) -> Axis:
        label = self.heading + f" a {'week' if weekly else 'day'}" * self.sums
        label += {"positives": ", positive", "concentration": ", concentration"}.get(self.kind, "")
        return Axis(label, (0, top), "percent" if self.kind in SHARES else "number")

    def under(self, *notes: str) -> str:
        """The line under a figure's title."""
        title = self.title if len(self.title or "") <= 90 else f"{self.title!s:.89}…"
        return " · ".join(filter(None, (title, *notes)))

    def saved(self) -> dict[str, object]:
        """For summary.json, where `saved_labels` finds them."""
        groups = {"groups": self.groups} if self.groups else {}
        return {"title": self.title, "unit": self.unit, "unit_of": self.signal, **groups}


def labels_for(column: str, title: str | None = None, unit: str | None = None) -> Labels:
    """The user's labels. Without a unit, it is the one that the counts' column name implies."""
    for name, text in (("title", title), ("unit", unit)):
        if not isinstance(text, str | None):
            raise InputError(f"The {name} must be some text, not {text!r}.")
    return Labels(one_line(title or "") or None, one_line(unit or "") or unit_of(column))


def fit_labels(fit: Fit, title: str | None = None, unit: str | None = None) -> Labels:
    """Those of a fit's first signal. Its name, if it was given one, is its unit by default."""
    name, kind = next(((name, x.kind) for name, x in fit.signals.items()), ("cases", "counts"))
    labels = labels_for(fit.cases.label, title, unit)
    if kind == "rate" and not unit:
        labels = replace(labels, signal=name, unit=_rate_name(fit.cases, name))
    unit = labels.unit if unit else labels.of(name, kind).unit
    groups = tuple(fit.groups.infections) if fit.groups else ()
    return Labels(labels.title, unit, name, kind, groups, fit.cases.spacing > 1)


def _rate_name(cases: Cases, signal: str) -> str:
    """The file's own words for it, and its unit if those don't say."""
    unit = cases.unit
    name = one_line(unit.words or cases.label if signal == "cases" else signal).replace("_", " ")
    name = "rate" if says_only(name, BARE) else name
    if not unit.is_stated or unit_named(name):
        return name
    return name + (f" per {unit.base:,.0f}" if unit.base else f" ({unit.kind})")


def saved_labels(folder: PathLike, column: str = "") -> Labels:
    """Those that a saved result was given."""
    try:
        summary = json.loads(Path(folder, "summary.json").read_bytes())
        labels = labels_for(column, summary.get("title"), summary.get("unit"))
        signal, groups = summary.get("unit_of", "cases"), tuple(summary.get("groups", ()))
        return replace(labels, signal=signal, groups=groups)
    except (OSError, ValueError, TypeError, AttributeError):
        return labels_for(column)


@dataclass(frozen=True)
class Style:
    """The keywords of `Fit.save` that say so, checked before any work is done."""

    title: str | None = None
    unit: str | None = None
    report: str = "full"
    svg: bool = False
    excel: bool = False

    def __post_init__(self) -> None:
        if self.report not in ("full", "index", "none"):
            raise InputError(f'report must be "full", "index" or "none", not {self.report!r}.')
        labels_for("", self.title, self.unit)
        if self.svg and not self.is_full:
            raise InputError(
                f"{option('svg', True)} has no figures to add with {option('report', self.report)}"
            )

    @property
    def is_full(self) -> bool:
        """Whether each result has a page and figures of its own."""
        return self.report == "full"


PLAIN = Style()
