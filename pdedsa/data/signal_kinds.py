"""The kinds of signal, and what sets each apart."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class SignalKind:
    """One kind. Its reader is in `measurements.py`, and its noise in `measured_signals.py`.

    Attributes:
        values: whole numbers of "people", a "share" from 0 to 1, or an "amount" in any units.
        delay_to: what its delay from infection leads to, in words.
        events: those whose usual delay it has, where none is stated.
        takes: the fields of `Stream` that it takes, of those that not every kind does.
        column_words: any of them names the column of its values.
        keywords: those of `read_measurements` that go with it.
        is_additive: whether several rows of one date may be added up.
    """

    values: Literal["people", "share", "amount"]
    delay_to: str
    events: str = "cases"
    takes: tuple[str, ...] = ()
    column_words: str = ""
    keywords: tuple[str, ...] = ()
    is_additive: bool = False


KINDS = {
    "counts": SignalKind("people", "the date of a count", takes=("completeness",)),
    "rate": SignalKind("amount", "being counted"),
    "occupancy": SignalKind(
        "people",
        "admission",
        events="admissions",
        takes=("stay",),
        column_words="occupancy occupied beds hospital hospitalized hospitalised inpatients census",
        is_additive=True,
    ),
    "concentration": SignalKind(
        "amount",
        "shedding",
        events="samples",
        column_words="concentration conc copies gc load viral rna flowpop viruslast",
        keywords=("flow", "limit"),
    ),
    "positives": SignalKind(
        "share",
        "a positive test",
        takes=("stay", "population"),
        column_words="positive positives pos detections detected positivi",
        keywords=("tested",),
        is_additive=True,
    ),
    "proportion": SignalKind(
        "share",
        "being counted",
        takes=("stay", "population"),
        column_words="proportion share percent percentage pct positivity fraction",
        keywords=("percent",),
    ),
}
AS_CASES = ("counts", "rate")  # those whose data `read_cases` reads
IN_PEOPLE = tuple(name for name, kind in KINDS.items() if kind.values == "people")
SHARES = tuple(name for name, kind in KINDS.items() if kind.values == "share")
MEASURING = {keyword for kind in KINDS.values() for keyword in kind.keywords}
