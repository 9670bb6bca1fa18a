"""Where a file can be read in several ways: all its open choices, in one message."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pdedsa.errors import InputError, naming_flags
from pdedsa.tables.days import UNDATED
from pdedsa.tables.keys import ReadingKeys

T = TypeVar("T")

ANY_DATE = "YYYY-MM-DD"  # in an example, a date that only the user knows
MOST_CHOICES = 12


class Choice(InputError):
    """A refusal that keywords settle. `example` holds the likeliest ones."""

    def __init__(self, message: str, example: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.example = dict(example or {})


def prefixed(words: str, error: InputError) -> InputError:
    """The same refusal, with these words before it."""
    error.args = (words + error.args[0],)
    return error


def with_all_choices(read: Callable[[ReadingKeys], T], keys: ReadingKeys, call: str) -> T:
    """`read(keys)`, or else one refusal with every choice that the file needs.

    Each choice is answered with its example, to find the next. `call` is the start of the Python
    call, such as "pdedsa.read_cases('cases.csv'".
    """
    questions: list[str] = []
    example: dict[str, Any] = {}
    while len(questions) < MOST_CHOICES:
        try:
            result = read(_answered(keys, example) if questions else keys)
        except InputError as error:
            more = _joined(example, error.example) if isinstance(error, Choice) else example
            if more == example and not questions:
                raise
            questions.append(error.args[0])
            if more == example:  # no example leads through, so none is given
                raise InputError(_listed(questions)) from None
            example = more
        else:
            if not questions:
                return result
            break
    message = _listed(questions)
    if not naming_flags():
        keywords = _joined(keys.given(), example)
        arguments = "".join(f", {name}={value!r}" for name, value in keywords.items())
        message = with_example(message, f"{call}{arguments})")
    raise Choice(message, example)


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


def _joined(keywords: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    joined = {**keywords, **more}
    if "where" in keywords and "where" in more:
        joined["where"] = {**keywords["where"], **more["where"]}
    return joined


def _answered(keys: ReadingKeys, example: Mapping[str, Any]) -> ReadingKeys:
    keywords = _joined(keys.given(), example)
    if keywords.get("start_date") == ANY_DATE:
        keywords["start_date"] = keys.start or UNDATED
    return ReadingKeys(**keywords)
