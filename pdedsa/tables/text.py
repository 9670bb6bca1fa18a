"""The text of cells and column names: tidying it, comparing it and quoting it."""

import re
import unicodedata
from collections.abc import Iterable

from pdedsa.errors import verbatim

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


def quoted(cell: str) -> str:
    """A user's text for a message: in quotes, and not too long."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listed(items: Iterable[object], most: int = 6) -> str:
    """Items as in a sentence, "a, b and c", with a count in place of those past `most`."""
    names = [verbatim(item) for item in items]
    if len(names) > most:
        names[most - 1 :] = [f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(number: float, noun: str) -> str:
    """ "1 day" or "2 days"."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"
