"""The errors and warnings that pdedsa raises on purpose, and the words of their advice.

Messages are written with the command's flags. Outside the command, `worded` turns those into the
keywords that Python takes. It leaves alone what is in quotes, so a user's text enters a message by
`repr`, or where that would be clutter, as for a path, by `verbatim`.
"""

import contextlib
import difflib
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number

_in_command = False  # not a context variable, so that an executor's threads see it too

# Flags that take no value, or whose keyword is not their own name.
_KEYWORDS = {
    **{
        name: f"{name.replace('-', '_')}=True"
        for name in ("by-columns", "cumulative", "excel", "hold", "keep-outliers", "overwrite")
    },
    **{name: f"{name}=True" for name in ("resume", "svg", "vintages")},
    "individuals": "read_records",
}
_RENAMED = {"out": "folder", "scenario": "scenarios", "scheduler": "executor"}
# Words that go on with the sentence after a flag, and so are not its value.
_PROSE = (
    "a an and are as at belongs but by can cannot chooses does for from gives goes has if in "
    "instead is it leaves may must names needs of on only or says sets so takes that the then to "
    "too uses was when where which will with without would"
)
# A user's text, as `repr` or a shell quotes it.
QUOTATION = r"""(?<!\w)(?:'(?:[^'\\]|\\.|'"'"')*'(?!"'")|"(?:[^"\\]|\\.)*")(?!\w)"""
_VALUE = rf"""{QUOTATION}|[\w%][^\s;)`]*(?<![.,:])"""
_MISLEADING = re.compile(r"""(?<![\w/.-])--[a-z]|(?<!\w)['"`]""")
_ADVICE = re.compile(
    # A user's text, and a whole command, stay as they are.
    rf"{QUOTATION}|`pdedsa [^`]*`|(?m:^\s*pdedsa [a-z]+ .* --.*$)"
    r"|(?<![\w/.-])--(?P<flag>[a-z][a-z-]*[a-z])(?![\w-])"
    rf"(?: (?!(?:{'|'.join(_PROSE.split())})\b(?![=-]))(?P<value>{_VALUE}))?"
)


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

    def __str__(self) -> str:
        return worded(super().__str__())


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


def naming_flags() -> bool:
    """Whether advice is for the command, and not for Python."""
    return _in_command


def option(name: str, value: object = None, *, flag: str | None = None) -> str:
    """An option as whoever is calling types it: `--rows sum`, or in Python `rows="sum"`.

    Without a value it is only named. True and False are a switch's, and a `Placeholder` stands for
    what the user is to choose. `flag` is the command's name for it, where that is another.
    """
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


def _in_python(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{_in_python(k)}: {_in_python(x)}' for k, x in value.items())}}}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_in_python, value))})"
    return str(value) if isinstance(value, Placeholder | Number) else _literal(str(value))


def worded(message: str) -> str:
    """`message` for whoever is calling: in Python, `--rows sum` becomes `rows="sum"`."""
    return message if _in_command else _ADVICE.sub(_as_keyword, message)


def verbatim(text: object) -> str:
    """A path or a name for a message: bare, unless `worded` could take it for our own words."""
    text = str(text)
    if not _MISLEADING.search(re.sub(QUOTATION, "", text)):
        return text
    return next((q + text + q for q in "'\"" if re.fullmatch(QUOTATION, q + text + q)), repr(text))


def own_name(path: str | os.PathLike[str]) -> str:
    """The last part of a path, which is all of it that a result may hold."""
    return os.path.basename(os.path.normpath(path))


def typed(value: str) -> str:
    """A user's text as the value of a flag, quoted so that a shell and `worded` see it whole."""
    text = shlex.quote(value)
    is_whole = re.fullmatch(_VALUE, text) and text not in _PROSE.split() and "," not in text
    return text if is_whole or text[0] == "'" else f"'{text}'"


def _as_keyword(found: re.Match[str]) -> str:
    flag, value = found["flag"], found["value"]
    if flag is None:
        return found[0]
    name = _RENAMED.get(flag, flag.removeprefix("no-").replace("-", "_"))
    if flag.startswith("no-") or flag in _KEYWORDS:
        return _KEYWORDS.get(flag, f"{name}=False") + (f" {value}" if value else "")
    if value is None:
        return f"{name}="
    is_quoted = value[0] in "'\""
    text = value[1:-1].replace("'\"'\"'", "'") if is_quoted else value
    if flag == "where" and "=" in text:
        column, _, wanted = text.partition("=")
        return f"where={{{_literal(column)}: {_literal(wanted)}}}"
    if is_quoted:
        return f"{name}={_literal(text)}"
    if re.fullmatch(r"([\d.]+|[A-Z]+)(,([\d.]+|[A-Z]+))+", text):
        return f"{name}=({text.replace(',', ', ')})"
    if re.fullmatch(r"(0|[1-9]\d*)(\.\d+)?|N|X", text):
        return f"{name}={text}"
    return f'{name}="{text}"'


def _literal(text: str) -> str:
    return repr(text) if '"' in text or "\\" in text else f'"{text}"'


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or else lists them all."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if close:
        return f"Did you mean {by_folded[close[0]]!r}?"
    return f"Choose from: {', '.join(map(verbatim, by_folded.values()))}."
