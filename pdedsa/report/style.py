"""What a run writes, and what its pages call things."""

from dataclasses import dataclass

from pdedsa.errors import InputError, option
from pdedsa.report.folder import check_report
from pdedsa.report.labels import labels_for


@dataclass(frozen=True)
class Style:
    """The keywords of `Fit.save` that say so, checked before any work is done."""

    title: str | None = None
    unit: str | None = None
    report: str = "full"
    svg: bool = False
    excel: bool = False

    def __post_init__(self) -> None:
        check_report(self.report)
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
