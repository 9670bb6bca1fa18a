"""The errors and warnings that pdedsa raises on purpose, and how their advice names an option."""

import contextlib
import difflib
import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number

_in_command = False  # not a context variable, so that an executor's threads see it too
_as_keys: list[str] | None = None  # while advice is for a TOML file: the keys that it has named


class InputError(ValueError):
    """A file, model or argument that can't be used. The message names the cause and the place.

    >>> import pdedsa
    >>> try:
    ...     pdedsa.fit([0, 0, 0, 0])
    ... except pdedsa.InputError as error:
    ...     print("zero" in str(error))
    True
    """

    of_file: str | None = None  # the file whose name it begins with
    # For `tables.privacy.reason`: words that may quote a file, and what is saved in their place.
    withheld: tuple[str, str] | None = None

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.withheld = getattr(sys.exception(), "withheld", None)  # it may repeat those words


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for. To make that an error:

    >>> import warnings, pdedsa
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", pdedsa.AccuracyWarning)
    ...     model = pdedsa.Model(generation=pdedsa.Gamma(mean=5, sd=2), R0=2, rho=0.001)
    ...     bool(pdedsa.solve(model, days=30).converged)
    True
    """


@contextlib.contextmanager
def as_command(inside: bool = True) -> Iterator[None]:
    """Within this, advice names flags; or with False, keywords."""
    global _in_command
    before, _in_command = _in_command, inside
    try:
        yield
    finally:
        _in_command = before


@contextlib.contextmanager
def as_keys() -> Iterator[list[str]]:
    """Within this, advice names the keys of a TOML file. The list gathers those that it names."""
    global _as_keys
    before, _as_keys = _as_keys, []
    try:
        yield _as_keys
    finally:
        _as_keys = before


def naming_flags() -> bool:
    """Whether advice is for the command, and not for Python."""
    return _in_command


def option(name: str, value: object = None, *, flag: str | None = None) -> str:
    """An option as whoever is calling types it: `--rows sum`, or in Python `rows="sum"`.

    Without a value it is only named. True and False are a switch's, and a `Placeholder` stands for
    what the user is to choose. `flag` is the command's name for it, where that is another.
    """
    if _as_keys is not None:
        _as_keys.append(name)
        return name if value is None else f"{name} = {in_toml(value)}"
    if not _in_command:
        return f"{name}={'' if value is None else _in_python(value)}"
    flag = flag or name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--{'no-' if value is False else ''}{flag}"
    if isinstance(value, Mapping):
        return " ".join(f"--{flag} {shlex.quote(f'{k}={x}')}" for k, x in value.items())
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return f"--{flag} {shlex.quote(text)}"


class Placeholder(str):
    """A value that the user is to choose, such as N or MEAN. It is never put in quotes."""


def in_toml(value: object) -> str:
    """A value as a TOML file has it."""
    if isinstance(value, Mapping):
        keys = (k if re.fullmatch(r"[\w-]+", k, re.A) else in_toml(k) for k in value)
        return f"{{ {', '.join(map('{} = {}'.format, keys, map(in_toml, value.values())))} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(in_toml, value))}]"
    return json.dumps(value, default=str, ensure_ascii=False)


def _in_python(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_in_python(k)}: {_in_python(x)}' for k, x in value.items())}}}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_in_python, value))})"
    text = str(value)
    if isinstance(value, Placeholder | Number):
        return text
    return repr(text) if '"' in text or "\\" in text else f'"{text}"'


def own_name(path: str | os.PathLike[str]) -> str:
    """The last part of a path, which is all of it that a result may hold."""
    return os.path.basename(os.path.normpath(path))


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or else lists them all."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from: {', '.join(by_folded.values())}."
