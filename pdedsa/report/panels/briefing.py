"""All that the page for many fits is drawn from, and briefing.json, which holds it."""

import json
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pdedsa.data.many import Many
from pdedsa.errors import InputError, option
from pdedsa.files import PathLike
from pdedsa.report import headline
from pdedsa.report.labels import Labels, Style, labels_for
from pdedsa.report.panels.previous import ByPlace, changes, compared
from pdedsa.report.panels.rows import PlaceRow

BRIEFING = "briefing.json"
_OPTIONS = ("title", "unit", "report", "excel")  # of a `Style`, that bear on the page for all
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Briefing(Many[PlaceRow]):
    """The rows in rank order, after the total's if there is one.

    Attributes:
        changes: sentences on what changed since an earlier run.
        assumptions: those that all the fits share.
    """

    _what = "fit"

    seed: int
    style: Style
    command: str | None = None
    changes: Sequence[str] = ()
    assumptions: Sequence[str] = ()

    @property
    def places(self) -> list[PlaceRow]:
        """The rows without the total's, unless it is the only one."""
        return [x for x in self.values() if x.rank] or list(self.values())

    @cached_property
    def labels(self) -> Labels:
        pasts = [self[name].past for name in self.names if name in self]
        unit = self.style.unit or statistics.mode(x.unit for x in pasts)
        return replace(labels_for("", self.style.title, unit), kind=pasts[0].kind)

    @cached_property
    def date(self) -> str:
        """The date of R now in most places."""
        return statistics.mode(x.date for x in self.values())

    @cached_property
    def data_to(self) -> str:
        """The last day of the data in most places."""
        return statistics.mode(x.data_to for x in self.values())

    @property
    def defaults(self) -> list[str]:
        """Each sentence on the defaults that any fit used."""
        return list(dict.fromkeys(x.defaults for x in self.values() if x.defaults))

    def ranked(self, previous: ByPlace | None = None) -> "Briefing":
        """The likeliest to be rising first, each set beside an earlier run's if there is one.

        Among those that are equally sure, the one whose growth, or else R, is surely highest leads.
        """

        def order(name: str) -> tuple[bool, bool, float, float]:
            x = self[name]
            unknown, least = x.trend == headline.UNKNOWN, (x.growth or x.rt).lower
            return name != self.total, unknown, -round(x.chance_rising, 2), -least

        rows = {}
        for rank, name in enumerate(sorted(self, key=order), 0 if self.total in self else 1):
            comparison = None if previous is None else compared(self[name], previous.get(name))
            past = self[name].past._replace(assumptions=())  # they are kept once for all
            rows[name] = replace(self[name], past=past, rank=rank or None, previous=comparison)
        each = [x.past.assumptions for x in self.values()]
        times = Counter(sentence for some in each for sentence in set(some))
        changed: Sequence[str] = ()
        if previous is not None:
            now, before = ({self.title(k): x for k, x in y.items()} for y in (rows, previous))
            changed = changes(now, before, self.labels)
        return replace(
            self,
            _values=rows,
            changes=changed,
            assumptions=[sentence for sentence in each[0] if times[sentence] == len(self)],
        )

    def saved(self) -> str:
        """The text of briefing.json."""
        saved = {
            "by": self.by,
            "seed": self.seed,
            "command": self.command,
            "options": {x: getattr(self.style, x) for x in _OPTIONS} | {"total": self.total},
            "records": {x: self[x].saved() if x in self else self.failures[x] for x in self.names},
            "titles": self.titles,
            "changes": self.changes,
            "assumptions": self.assumptions,
        }
        return json.dumps(saved, separators=(",", ":"))


def read_briefing(folder: PathLike) -> Briefing | None:
    """That of a saved run, or None if its folder has none that can be read."""
    try:
        saved = _json(folder, BRIEFING)
        records, options = saved["records"], saved["options"]
        return Briefing(
            dict(sorted(_rows(records).items(), key=lambda item: item[1].rank or 0)),
            saved["by"],
            {name: why for name, why in records.items() if isinstance(why, str)},
            options["total"],
            names=tuple(records),
            titles=saved.get("titles", {}),
            style=Style(**{name: options[name] for name in _OPTIONS}),
            **{name: saved[name] for name in ("seed", "command", "changes", "assumptions")},
        )
    except _DAMAGE:
        return None


def read_previous(folder: PathLike) -> ByPlace:
    """The places of an earlier run. Without a briefing.json it has no counts and no forecast."""
    try:
        if Path(folder, BRIEFING).exists():
            return _rows(_json(folder, BRIEFING)["records"])
        return _rows(_json(folder, "summary.json")["regions"])
    except _DAMAGE:
        raise InputError(
            f"{folder} can't be compared with: it is not the folder of an earlier fit with "
            f"{option('by')}, or it is damaged. Give {option('previous')} the folder that holds "
            "that run's regions.csv."
        ) from None


def _json(folder: PathLike, name: str) -> Any:
    return json.loads(Path(folder, name).read_bytes())


def _rows(records: Mapping[str, Any]) -> dict[str, PlaceRow]:
    return {name: PlaceRow.from_saved(x) for name, x in records.items() if not isinstance(x, str)}
