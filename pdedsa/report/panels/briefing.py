"""All that the page for many fits is drawn from, and briefing.json, which holds it."""

import itertools
import json
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdedsa.data.many import Many
from pdedsa.data.splits import Split
from pdedsa.files import PathLike
from pdedsa.forecasting.request import MOST_STALE
from pdedsa.report import headline, wording
from pdedsa.report.labels import Labels, Style, labels_for
from pdedsa.report.panels.earlier import BRIEFING, DAMAGE, read_json, rows_of
from pdedsa.report.panels.previous import ByPlace, changes, compared, verdicts
from pdedsa.report.panels.revisions import Revised, change_sentence, revision_sentence
from pdedsa.report.panels.rows import FIRST, Ahead, PlaceRow, Sums, Together

_OPTIONS = ("title", "unit", "report", "excel")  # of a `Style`, that bear on the page for all
_UNNAMED = (
    "No preset has this name, so growth is given in place of R. For R, state a disease or a "
    'generation interval under [diseases."NAME"] in a file of settings.'
)
_OLD_R = 56  # days before the newest R now. Delays differ by less


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Briefing(Many[PlaceRow]):
    """The rows in rank order, after those of totals, and before those that are `stale`.

    Attributes:
        changes: sentences on what changed since an earlier run.
        assumptions: those that all the fits of a disease share.
        sums: by signal, the forecasts of the sums of diseases.
    """

    _what = "fit"

    seed: int
    style: Style
    command: str | None = None
    changes: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    sums: Mapping[str, Sums] = field(default_factory=dict)

    @cached_property
    def stale(self) -> frozenset[str]:
        """The places whose data or whose R now are too old to stand beside the others'."""
        dates = np.array([(x.data_to, x.date) for x in self.values()], "M8[D]")
        is_old = ((dates.max(axis=0) - dates).astype(int) > (MOST_STALE, _OLD_R)).any(axis=1)
        return frozenset(() if is_old.all() else np.array([*self], object)[is_old])

    @cached_property
    def current(self) -> dict[str, PlaceRow]:
        """All the others."""
        return {name: x for name, x in self.items() if name not in self.stale}

    @cached_property
    def places(self) -> dict[str, PlaceRow]:
        """The current rows without those of totals, unless there are no others."""
        return {name: x for name, x in self.current.items() if x.rank} or self.current

    @cached_property
    def labels(self) -> Labels:
        pasts = [self[name].past for name in self.names if name in self]
        unit = self.style.unit or statistics.mode(x.unit for x in pasts)
        labels = labels_for("", self.style.title, unit)
        return replace(labels, kind=pasts[0].kind, by_week=all(x.by_week for x in pasts))

    @cached_property
    def date(self) -> str:
        """The date of R now in most places."""
        return statistics.mode(x.date for x in self.current.values())

    @cached_property
    def data_to(self) -> str:
        """The last day of the data in most places."""
        return statistics.mode(x.data_to for x in self.current.values())

    @cached_property
    def pace(self) -> str:
        """The heading over R now, or over growth where no disease is named."""
        found = {"Growth a week" if x.growth else "R now" for x in self.current.values()}
        return "R or growth" if len(found) > 1 else found.pop()

    @cached_property
    def capacity(self) -> Ahead | None:
        """One of the forecasts that have the chance of passing one, unless it is for their sum."""
        if FIRST in self.sums:
            return None
        each = (x.ahead for x in self.current.values() if x.ahead)
        return next((x for x in each if x.chance is not None), None)

    @property
    def defaults(self) -> list[str]:
        """Each sentence on the defaults that any fit used."""
        is_many = len(self.split.by_disease(self)) > 1
        each = ((k, _UNNAMED if is_many and x.growth else x.defaults) for k, x in self.items())
        return self._about((name, sentence) for name, sentence in each if sentence)

    def _about(self, said: Iterable[tuple[str, str]]) -> list[str]:
        """Sentences on series, once each. One that is not of all the diseases names its own."""
        of: dict[str, dict[str, None]] = {}
        for name, sentence in said:
            of.setdefault(sentence, {})[self.split.disease_of(name)] = None
        every = len(self.split.by_disease(self))
        return [f"For {wording.listed([*x])}: " * (len(x) < every) + k for k, x in of.items()]

    def ranked(
        self, previous: ByPlace | None = None, revised: Mapping[str, Revised] | None = None
    ) -> "Briefing":
        """The likeliest to be rising first, each set beside an earlier run's if there is one.

        Among those that are equally sure, the one whose growth, or else R, is surely highest leads.
        R does not compare between diseases, so there it is the change in the last week.
        """

        def order(name: str) -> tuple[bool, bool, bool, float, float]:
            x = self[name]
            least = (x.growth or x.rt).lower if self.split.disease is None else x.change or 0
            first = name in self.stale, not self.is_total(name), x.trend == headline.UNKNOWN
            return *first, -round(x.chance_rising, 2), -least

        rows, ranks, revised = {}, itertools.count(1), revised or {}
        for name in sorted(self, key=order):
            x, rank = self[name], None if self.is_total(name) or name in self.stale else next(ranks)
            if previous is not None:
                x = replace(x, previous=compared(x, previous.get(name), revised.get(name)))
            rows[name] = replace(x, past=x.past._replace(assumptions=()), rank=rank)
        shared = []
        for names in self.split.by_disease(self).values():
            each = {name: self[name].past.assumptions for name in names.values()}
            times = Counter(sentence for some in each.values() for sentence in set(some))
            name, first = next(iter(each.items()))
            shared += [(name, sentence) for sentence in first if times[sentence] == len(each)]
        found = replace(self, _values=rows, assumptions=self._about(shared))
        if previous is None:
            return found
        return replace(found, changes=[*found._changes(previous, revised)])

    def _changes(self, previous: ByPlace, revised: Mapping[str, Revised]) -> Iterator[str]:
        """Nothing is counted twice, in a place and in a sum of places."""
        now, before = ({self.title(k): x for k, x in y.items()} for y in (self, previous))
        parts = {*self.parts} & {*self.places} or {*self.places}
        yield from changes(now, before, self.split.noun)
        added = [x for name, x in revised.items() if name in parts]
        yield from change_sentence(added, self.labels, any(self[x].last_week_is for x in parts))
        own = {self.title(name): x for name, x in revised.items() if not self.is_total(name)}
        yield from revision_sentence(own, self.labels)
        judged = {self.title(name): self[name] for name in self.places if name in parts}
        yield from verdicts(judged, before, self.labels, self.split.noun)

    def saved(self) -> str:
        """The text of briefing.json."""
        saved = {
            "by": self.by,
            "seed": self.seed,
            "command": self.command,
            "options": {x: getattr(self.style, x) for x in _OPTIONS} | {"total": self.total},
            "records": {x: self[x].saved() if x in self else self.failures[x] for x in self.names},
            "titles": self.titles,
            "parts": self.parts,
            "split": self.split.saved(self.names),
            "sums": {k: _each(x, Together.saved) for k, x in self.sums.items()},
            "changes": self.changes,
            "assumptions": self.assumptions,
        }
        return json.dumps(saved, separators=(",", ":"))


def _each(sums: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: x if isinstance(x, str) else change(x) for name, x in sums.items()}


def read_briefing(folder: PathLike) -> Briefing | None:
    """That of a saved run, or None if its folder has none that can be read."""
    try:
        saved = read_json(folder, BRIEFING)
        records, options = saved["records"], saved["options"]
        sums = saved.get("sums", {}).items()
        return Briefing(
            dict(sorted(rows_of(records).items(), key=lambda item: item[1].rank or 0)),
            saved["by"],
            {name: why for name, why in records.items() if isinstance(why, str)},
            options["total"],
            saved.get("parts", ()),
            names=tuple(records),
            split=Split(**saved.get("split", {})),
            sums={signal: _each(x, Together.from_saved) for signal, x in sums},
            titles=saved.get("titles", {}),
            style=Style(**{name: options[name] for name in _OPTIONS}),
            **{name: saved[name] for name in ("seed", "command", "changes", "assumptions")},
        )
    except DAMAGE:
        return None
