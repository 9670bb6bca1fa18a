"""The text of files, cells and names: decoding it, tidying it, comparing it and quoting it."""

import codecs
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from pdedsa.errors import InputError, option

ENCODINGS = ("ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252")
YES = {"true", "t", "yes", "y", "1", "1.0", "ja", "oui", "si", "sí"}
NO = {"false", "f", "no", "n", "0", "0.0", "nein", "non"}
_MISSING = {
    *("", "na", "n/a", "n.a.", "n.a", "<na>", "nan", "nat", "null", "none", "nil", "\\n"),
    *("-", "--", "---", "–", "—", ".", "..", "...", "…", "?", "*", "**", ":", "x"),
    *("missing", "unknown", "unk", "nd", "n/d", "n.d.", "nr", "k.a.", "s/d", "pending"),
    *("no data", "no report", "not reported", "not available", "suppressed"),
    *("#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
}
_TOTAL = re.compile(
    r"(grand |sub-? ?|weekly |week |monthly |overall )?"
    r"(total[es]?|totaal|sum|summe|suma|somme|gesamt|insgesamt|overall)\b"
)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\u200e\u200f\ufeff]")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\xa0\u2028\u2029]")
_WORD = re.compile(r"[^\W\d_]+|\d+")


def decoded(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """A file's text and its encoding: Unicode or Windows-1252, unless one is given."""
    import charset_normalizer

    # Any bytes decode as UTF-16, but those of a table then have zeros among them.
    usual = [name for name in ENCODINGS if b"\0" in data or "16" not in name]
    matches = charset_normalizer.from_bytes(
        data.removeprefix(codecs.BOM_UTF8),  # in any other encoding it would garble the first cell
        cp_isolation=usual if encoding is None else _names(encoding),
        threshold=math.inf,  # a table is no prose, and many accents don't make it any less text
        steps=1,
        chunk_size=64,  # all bytes must decode, but only the head is judged: rows repeat names
        preemptive_behaviour=False,  # nor is a cell like "coding: cp1252" a declaration
    )
    # They come best first, by a ranking that can put garbled Windows-1252 before valid UTF-8.
    match = max(matches, key=lambda each: each.encoding == "utf_8", default=None)
    if match is None:
        raise InputError(f"this is not {encoding or 'Unicode or Windows-1252'} text")
    return str(match), match.encoding


def _names(encoding: str) -> list[str]:
    """The library's: "utf-8" may have a mark, and "utf-16" without one has a byte order."""
    try:
        name = codecs.lookup(encoding).name.removesuffix("-sig")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"there is no encoding {encoding!r}") from None
    return [name + order for order in ("", "-le", "-be")]


def tidy(cell: str) -> str:
    """A cell without stray spaces, and without characters that would act on a terminal."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return _CONTROL.sub(" ", _INVISIBLE.sub("", unicodedata.normalize("NFC", cell))).strip()


def tidy_all(cells: list[str]) -> list[str]:
    """`tidy` for each cell, passing quickly over stretches that need none."""
    tidied = []
    for first in range(0, len(cells), 1000):
        stretch = cells[first : first + 1000]
        joined = f"|{'|'.join(stretch)}|"
        plain = (
            joined.isascii() and joined.isprintable() and " |" not in joined and "| " not in joined
        )
        tidied += stretch if plain else list(map(tidy, stretch))
    return tidied


def fold(cell: str) -> str:
    """A form in which texts are equal that differ only in letter case, width or spacing."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def words(name: str) -> list[str]:
    """The words of a column name, plain and in lower case: "newCases_7d" has new, cases, 7, d."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    letters = unicodedata.normalize("NFKD", spaced).casefold()
    return _WORD.findall("".join(c for c in letters if not unicodedata.combining(c)))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to write that a value is unknown."""
    return cell.casefold() in _MISSING


def is_total(cell: str) -> bool:
    """Whether a cell labels a row of totals."""
    return _TOTAL.match(fold(cell)) is not None


def is_everything(label: str) -> bool:
    """Whether a row's label says that it sums the others."""
    return is_total(label) or words(label)[:1] in (["all"], ["national"])


def quoted(cell: str) -> str:
    """A user's text for a message: in quotes, and not too long."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listed(items: Iterable[Any], most: int = 6, word: Callable[[Any], str] = str) -> str:
    """Items as in a sentence, "a, b and c", with a count in place of those past `most`."""
    every = list(items)
    names = list(map(word, every[:most]))
    if len(every) > most:
        names[-1] = f"{len(every) - most + 1:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def quoted_list(texts: Iterable[str], most: int = 6) -> str:
    """As `listed`, for a user's texts."""
    return listed(texts, most, quoted)


def either(name: str, *values: object) -> str:
    """An option with each of these values, as "--decimal point or --decimal comma"."""
    return " or ".join(option(name, value) for value in values)


def if_so(name: str, so: object, otherwise: object) -> str:
    """The sentence that follows a guess: the options that confirm it, and that overrule it."""
    return f"If so, give {option(name, so)}; if not, {option(name, otherwise)}."


def counted(number: float, noun: str) -> str:
    """ "1 day" or "2 days"."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
