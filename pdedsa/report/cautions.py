"""Ranks a result's warnings by how much they affect the present estimates."""

from typing import Any, NamedTuple

from pdedsa.forecasting.result import Forecast
from pdedsa.inference.result import Fit
from pdedsa.notes import Note
from pdedsa.report.weeks import recent_days_from

_ORDER = {"grave": 0, "recent": 1, "general": 2}


class Ranked(NamedTuple):
    """Warnings, the most serious first in each group."""

    today: tuple[Note, ...]  # they affect R now, the last weeks or the forecast
    general: tuple[Note, ...]  # on the fit as a whole
    past: tuple[Note, ...]  # only on days before the last eight weeks, the latest first

    @property
    def current(self) -> tuple[Note, ...]:
        """All but those of the past."""
        return self.today + self.general


def rank(result: Fit | Forecast) -> Ranked:
    """As of the last day of its data. A forecast's warnings include its fit's."""
    start: Any = recent_days_from(result.cases).tolist()
    today, general, past = [], [], []
    for note in map(Note.of, dict.fromkeys(result.warnings)):
        if note.level != "grave" and note.until and note.until < start:
            past.append(note)
        elif note.level == "general" and not note.until:
            general.append(note)
        else:
            today.append(note)
    today.sort(key=lambda note: _ORDER[note.level])
    past.sort(key=lambda note: note.until or start, reverse=True)
    return Ranked(tuple(today), tuple(general), tuple(past))
