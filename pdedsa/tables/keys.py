"""Reading keys: what a user may say about a table, and the refusal that asks for them."""
# ruff: noqa: RUF009  (`_key` gives a field, and no shared default)

import dataclasses
import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict, TypeVar

import numpy as np

from pdedsa._typing import Bools, Dates
from pdedsa.errors import InputError, in_toml, option
from pdedsa.tables.days import UNDATED, DateLike, as_day

T = TypeVar("T")

ANY_DATE = "YYYY-MM-DD"  # in an example, a date that only the user knows
MOST_CHOICES = 12


class Reading(TypedDict, total=False):
    """The keywords of `read_cases` that the readers of other dated tables take too."""

    date_column: str | None
    count_column: str | Sequence[str] | None
    where: Mapping[str, object] | None
    start: DateLike | None
    end: DateLike | None
    as_of: DateLike | None
    report_column: str | None
    vintages: bool | None
    date_format: str | None
    start_date: DateLike | None
    rows: str | None
    week_dates: str | None
    decimal: str | None
    sheet: str | None
    encoding: str | None


def _key(help: str, metavar: str | None = None, choices: Sequence[str] | None = None) -> Any:
    """A key, with what its flag needs. One with no `metavar` and no `choices` is a switch."""
    flag = {"help": help, "metavar": metavar, "choices": choices}
    return dataclasses.field(default=None, metadata=flag)


@dataclass(frozen=True, kw_only=True)
class ReadingKeys:
    """The keywords of `read_cases`, checked. Each is also a flag of the command."""

    date_column: str | None = _key("the column of dates", "NAME")
    count_column: str | Sequence[str] | None = _key(
        "the column of counts; repeat it to add several up", "NAME"
    )
    where: Mapping[str, object] | None = _key("keep these rows; may be repeated", "COLUMN=VALUE")
    start: DateLike | None = _key("the first date to keep, like 2020-11-15", "DATE")
    end: DateLike | None = _key("the last date to keep; a line list runs to it, with zeros", "DATE")
    cumulative: bool | None = _key("whether the counts are a running total")
    rows: str | None = _key(
        "add up the rows of one date, or count each as one case", choices=("sum", "count")
    )
    imported_column: str | None = _key(
        "cases infected elsewhere, or yes/no for each row (default: a column named imported)",
        "NAME",
    )
    imported: str | None = _key(
        "whether the counts include that column's cases", choices=("apart", "included", "ignore")
    )
    missing_dates: str | None = _key(
        "the count of a date that has no row", choices=("zero", "unknown")
    )
    zeros: str | None = _key(
        "what every zero is (default: each is judged)", choices=("real", "unreported")
    )
    repeated_ids: str | None = _key(
        "which of a line list's rows with one id are cases (episodes are over 90 days apart)",
        choices=("first", "episodes", "all"),
    )

    as_of: DateLike | None = _key("the day the data were drawn: nothing later is seen", "DATE")
    report_column: str | None = _key("the column that says when each row became known", "NAME")
    vintages: bool | None = _key(
        "whether each row is the whole count as then known, and not the new reports"
    )
    early_reports: str | None = _key(
        "what to do with reports dated before their event (default: refuse them)",
        choices=("move", "drop"),
    )

    date_format: str | None = _key(
        "dmy, mdy, ymd, iso-week, epi-week, or a pattern like %%d/%%m/%%Y", "FORMAT"
    )
    start_date: DateLike | None = _key("the date of day 0, for a file that counts in days", "DATE")
    week_dates: str | None = _key(
        "which day of its week a weekly date is", choices=("start", "end")
    )
    decimal: str | None = _key(
        "the decimal mark, where 1,234 could mean either", choices=("point", "comma")
    )
    sheet: str | None = _key("the sheet of a workbook", "NAME")
    encoding: str | None = _key("of text that is not Unicode, like cp1250 or cp932", "NAME")

    by: str | Sequence[str] | None = _key(
        "a series for each value of this column, such as each region; may be repeated, as for "
        "each disease in each region",
        "COLUMN",
    )
    by_columns: bool | None = _key("a series for each column of counts")

    def __post_init__(self) -> None:
        for key in dataclasses.fields(self):
            choices, value = key.metadata["choices"], getattr(self, key.name)
            if choices and value not in (None, *choices):
                wanted = " or ".join(map(repr, choices))
                raise InputError(f"{key.name} must be {wanted}, not {value!r}")
        if self.where is not None and not isinstance(self.where, Mapping):
            raise InputError("where must map columns to values, like {'region': 'North'}")
        if self.start_date is not None:
            as_day(self.start_date, option("start_date"))
        first, last = self.window
        for name, day in (("end", last), ("as_of", self.drawn)):
            if day is not None and first > day:
                raise InputError(f"{option('start', first)} is after {option(name, day)}")
        if self.count_column is not None and not self.count_columns:
            raise InputError("the list of count columns is empty")
        if self.by is not None and not self.by_names:
            raise InputError(f"the list of columns for {option('by')} is empty")
        if self.rows == "count" and (self.count_columns or self.cumulative or self.by_columns):
            raise InputError(
                f"{option('rows', 'count')} can't go with {option('count_column')}, "
                f"{option('cumulative', True)} or {option('by_columns', True)}"
            )
        if self.by_columns and (self.by is not None or self.imported_column is not None):
            raise InputError(
                f"{option('by_columns', True)} can't go with {option('by')} or "
                f"{option('imported_column')}"
            )

    def given(self) -> dict[str, Any]:
        """The keywords that are set, with dates as text."""
        return {
            key.name: str(value) if key.metadata["metavar"] == "DATE" else value
            for key in dataclasses.fields(self)
            if (value := getattr(self, key.name)) is not None
        }

    @property
    def count_columns(self) -> list[str]:
        """The names of the columns to add up: none, one or several."""
        return names_in(self.count_column)

    @property
    def by_names(self) -> list[str]:
        """The names of the columns that tell the series apart: none, one or several."""
        return names_in(self.by)

    @cached_property
    def window(self) -> tuple[np.datetime64, np.datetime64]:
        """The first and the last date wanted."""
        return (
            as_day("0001-01-01" if self.start is None else self.start, option("start")),
            as_day("9999-12-31" if self.end is None else self.end, option("end")),
        )

    def in_window(self, days: Dates) -> Bools:
        """Which of the dates are wanted."""
        return (days >= self.window[0]) & (days <= self.window[1])

    @cached_property
    def drawn(self) -> np.datetime64 | None:
        """The day of `as_of`."""
        return None if self.as_of is None else as_day(self.as_of, option("as_of"))

    @property
    def last(self) -> np.datetime64:
        """The last date that is wanted, and was known."""
        return self.window[1] if self.drawn is None else min(self.window[1], self.drawn)


KEYS = inspect.signature(ReadingKeys).parameters


def show_keys(reader: Callable[..., Any], names: Collection[str]) -> None:
    """Let help() and notebooks show these keys in place of the reader's `**keywords`."""
    *own, _ = inspect.signature(reader).parameters.values()
    vars(reader)["__signature__"] = inspect.Signature([*own, *(KEYS[name] for name in names)])


def names_in(given: Any) -> list[str]:
    """Names of columns, from None, one name or several."""
    if given is None:
        return []
    is_one = isinstance(given, str) or not hasattr(given, "__iter__")
    return [str(name) for name in ([given] if is_one else given)]


@dataclass(frozen=True)
class KeyedFile:
    """A path with reading keys of its own, as in `variants = { file = "typed.csv", sheet = "B" }`.

    Attributes:
        name: the key under which a TOML file states it, or its table, like "[signals.beds]".
            Advice on reading it is then for that file.
        home: words for that file.
        typed: the path as it is written there.
    """

    path: str
    keys: Mapping[str, Any]
    name: str | None = None
    home: str = "in the model file"
    typed: str = ""

    @classmethod
    def of(cls, given: Any, name: str | None = None, folder: Path = Path()) -> "KeyedFile":
        """From a path, or from a table of `file` and keys. The path is relative to `folder`."""
        stated = given if isinstance(given, Mapping) else {"file": given}
        keys = {str(key).replace("-", "_"): value for key, value in stated.items()}
        if not isinstance(file := keys.pop("file", None), str | os.PathLike):
            raise InputError(f'{name or "a table"} needs a path, as in file = "table.csv"')
        return cls(str(folder / Path(file).expanduser()), keys, name, typed=os.fspath(file))

    def __fspath__(self) -> str:
        return self.path

    __str__ = __fspath__

    def advising(self, message: str, example: Mapping[str, Any]) -> str:
        """A refusal that names keys, with where they go."""
        keys = {k: x for k, x in joined(self.keys, example).items() if k != "place"}
        table, dot, key = str(self.name).rpartition(".")
        if table.startswith("["):
            where, lines = f"under {self.name}", [f"{k} = {in_toml(keys[k])}" for k in example]
        else:
            line = in_toml({"file": self.typed} | keys)
            where, lines = f"under [{table}]" * bool(dot), [f"{key} = {line}"]
            lines = lines if example else [f"{key} = {line[:-2]}, ... }}"]
        said = f"Its keys go {self.home} {where}".strip() + ":" * bool(lines)
        return "\n  ".join([f"{message.rstrip('.')}.\n{said}", *lines])


def names_a_file(value: object) -> bool:
    """Whether it is a path, or a table with one as its `file`."""
    return isinstance(value.get("file") if isinstance(value, Mapping) else value, str | os.PathLike)


class Choice(InputError):
    """A refusal that keywords settle. `example` holds some that do.

    Unless each `is_supported` by the file itself, they only serve to find any further questions,
    and no command to paste is offered.
    """

    def __init__(
        self, message: str, example: Mapping[str, Any] | None = None, *, is_supported: bool = True
    ) -> None:
        super().__init__(message)
        self.example, self.is_supported = dict(example or {}), is_supported


def prefixed(words: str, error: InputError) -> InputError:
    """The same refusal, with these words before it."""
    error.args = (words + error.args[0],)
    return error


def with_all_choices(read: Callable[[ReadingKeys], T], keys: ReadingKeys) -> T:
    """`read(keys)`, or else one refusal with every choice that the file needs.

    Each choice is answered with its example, to find the next.
    """
    questions: list[str] = []
    example: dict[str, Any] = {}
    is_supported = True
    while len(questions) < MOST_CHOICES:
        try:
            result = read(_answered(keys, example) if questions else keys)
        except InputError as error:
            more = joined(example, error.example) if isinstance(error, Choice) else example
            if more == example and not questions:
                raise
            questions.append(error.args[0])
            if more == example:  # no example leads through, so none is given
                raise InputError(_listed(questions)) from None
            example, is_supported = more, is_supported and getattr(error, "is_supported", False)
        else:
            if not questions:
                return result
            break
    raise Choice(_listed(questions), example) if is_supported else InputError(_listed(questions))


def with_example(message: str, command: str) -> str:
    """The message, ending with a command to paste."""
    if "\n" in message:
        return f"{message}\nFor example:\n  {command}"
    return f"{message}. For example: {command}"


def _listed(questions: list[str]) -> str:
    if len(questions) == 1:
        return questions[0]
    items = "".join(f"\n  {k}. {question}" for k, question in enumerate(questions, 1))
    return f"{len(questions)} things are to be settled:{items}"


def joined(keywords: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Both sets of keys, with the conditions of both."""
    both, wheres = {**keywords, **more}, (keywords.get("where"), more.get("where"))
    if isinstance(wheres[0], Mapping) and isinstance(wheres[1], Mapping):
        both["where"] = {**wheres[0], **wheres[1]}
    return both


def _answered(keys: ReadingKeys, example: Mapping[str, Any]) -> ReadingKeys:
    keywords = joined(keys.given(), example)
    if keywords.get("start_date") == ANY_DATE:
        keywords["start_date"] = keys.start or UNDATED
    return ReadingKeys(**keywords)
