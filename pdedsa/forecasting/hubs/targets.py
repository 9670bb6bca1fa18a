"""Which of a round's weekly targets a series is of, and the factor from its unit to the hub's."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from pdedsa.data import Cases
from pdedsa.data.signal_kinds import IN_PEOPLE, SHARES
from pdedsa.errors import InputError, Placeholder, option, suggestion
from pdedsa.forecasting.hubs.quantiles import is_other
from pdedsa.forecasting.hubs.tasks import Question, Round, Task
from pdedsa.tables import names
from pdedsa.tables.days import WEEK
from pdedsa.tables.text import fold, listed, words
from pdedsa.tables.units import OUT_OF, PEOPLE, ValueUnit

_SAME = {"influenza": "flu", "hosp": "admissions", "hospitalizations": "admissions"}


class Measure(NamedTuple):
    """What a forecast is of: the name of its signal or column, that signal's kind, and its data."""

    name: str
    kind: str
    cases: Cases

    @property
    def unit(self) -> ValueUnit:
        """That of the forecast's numbers."""
        if self.kind in SHARES:
            is_sure = self.kind == "positives" or self.cases.unit.kind != "share"
            return ValueUnit("share", is_sure or self.cases.unit.is_stated)
        if self.kind in IN_PEOPLE:
            return PEOPLE
        is_rate = self.kind == "rate" and self.cases.unit.kind not in ("people", "daily mean")
        return self.cases.unit if is_rate else ValueUnit(self.kind)  # type: ignore[arg-type]

    @property
    def said(self) -> str:
        """Its name, or what the file says of a column with none but `value`."""
        return self.cases.unit.words or self.name

    @property
    def is_open(self) -> bool:
        """Whether its numbers stand as they were written, and nothing says in what unit."""
        unit = self.unit
        return self.kind == "rate" and not (unit.is_stated and _out_of(unit))

    def suits(self, task: Task) -> bool:
        """Whether it is the same sort of quantity, so that at most a power of ten lies between."""
        own, wanted = self.unit.kind, task.unit.kind
        if self.is_open and not self.unit.is_stated:
            return wanted in ("rate", *OUT_OF)
        return own == wanted or {own, wanted} == OUT_OF.keys()

    def evidence(self, task: Task) -> int:
        """How many of its own words are in the target's."""
        return len(_words(f"{self.name} {self.cases.unit.words}") & _words(task.description))

    def factor(self, task: Task, population: float | None) -> float:
        """From its weekly values to the target's."""
        own, wanted, name = self.unit, task.unit, repr(task.target)
        if wanted.kind == "rate" and own.kind == "people":
            if not (population and wanted.base):
                needed = option("populations", Placeholder("FILE"))
                raise InputError(f"{name} is {wanted}, and to make that of counts needs {needed}")
            return wanted.base / population
        if wanted.kind == own.kind == "rate" and self.cases.spacing != WEEK:
            raise InputError(
                f"{name} is a week's rate, and a daily row may be a day's or that of 7 days. Fit "
                "weekly rates, or counts"
            )
        if wanted.kind == "percentage" and own.kind == "share" and not own.is_stated:
            raise InputError(
                f"{name} is a percentage, and no value of {self.cases.label!r} is above 1, so "
                "those may be out of 1 or of 100. Put 'share' or 'percent' in that column's name"
            )
        if self.is_open:  # the hub's own data are in the hub's unit, but no share is above 1
            return 0.01 if wanted.kind == "share" and own.kind != "share" else 1.0
        return (_out_of(wanted) or 1) / (_out_of(own) or 1) if _out_of(wanted) else 1.0


def _out_of(unit: ValueUnit) -> float | None:
    return unit.base if unit.kind == "rate" else OUT_OF.get(unit.kind)


def _words(text: str) -> set[str]:
    said = {_SAME.get(word, word) for word in words(text)} | set(names.units_of(text))
    return {word for word in said if len(word) > 1} - {"of", "the", "to", "per", "value"}


def code_at(task: Task, name: str) -> str | None:
    """The hub's name for a place, "" if it has none, or None if the task has no places."""
    codes, own = task.allowed("location"), fold(name).lstrip("0")
    return next((x for x in codes if fold(str(x)).lstrip("0") == own), "") if codes else None


def weekly_tasks(
    round: Round, measure: Measure, targets: Sequence[str], places: Collection[str]
) -> list[Task]:
    """Those that it may answer: of the `targets` if any were named, and else of one target.

    That is the one which its unit and its name point to. Failing those, the `places` may, where
    nearly all of them belong to one target.
    """
    weekly = round.asking(Question.WEEKLY)
    known = _targets(weekly)
    for target in set(targets) - set(known):
        raise InputError(f"The round has no weekly target {target!r}. {suggestion(target, known)}")
    fitting = [task for task in weekly if measure.suits(task)]
    if measure.unit.kind == "people" and (targets or not fitting):
        fitting += [task for task in weekly if task.unit.kind == "rate"]
    if targets:
        chosen = [task for task in fitting if task.target in targets]
    else:
        most = max(map(measure.evidence, fitting), default=0)
        chosen = [task for task in fitting if measure.evidence(task) == most]
        listing = [sum(code_at(task, name) != "" for name in places) for task in chosen]
        chosen = [x for x, n in zip(chosen, listing, strict=True) if 5 * n >= max(listing)]
    if not chosen or (not targets and len(_targets(chosen)) > 1):
        what = "counts" if measure.unit.kind == "people" else str(measure.unit)
        advice = f" Name one with {option('target')}." if fitting else ""
        if measure.is_open and not fitting:
            advice = " If it is a share or a percentage, put that word in its column's name."
        raise InputError(
            f"Of the round's weekly targets, a forecast of {what} can answer "
            f"{listed(_targets(fitting)) or 'none'}.{advice}"
        )
    if not targets and is_other(measure.said, chosen[0].target):
        raise InputError(
            f"The forecast is of {measure.said!r}, and the round asks for {chosen[0].target!r}. "
            f"If those are the same, say so with {option('target')}."
        )
    return chosen


def signals_for(round: Round, measures: Mapping[str, Measure], targets: Sequence[str]) -> list[str]:
    """Of a fit's signals, those that are the likeliest to be meant by some weekly target."""
    chosen = []
    for task in round.asking(Question.WEEKLY):
        suited = [k for k, x in measures.items() if x.suits(task)]
        suited = [k for k in suited if not is_other(measures[k].said, task.target)]
        if suited and (not targets or task.target in targets):
            chosen.append(max(suited, key=lambda k: measures[k].evidence(task)))
    return [name for name in measures if name in chosen] or [next(iter(measures))]


def _targets(tasks: Sequence[Task]) -> list[str]:
    return list(dict.fromkeys(task.target for task in tasks))
