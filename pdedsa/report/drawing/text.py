"""Fits text of any script into a width, both in this machine's fonts and in a reader's."""

import bisect
import functools
import re
import unicodedata

from pdedsa.report.drawing.shapes import DPI

# Widths in ems, a little over those of DejaVu Sans, which is wider than the usual screen fonts.
_WIDTHS = {
    **dict.fromkeys(" iljIJ.,:;'|·", 0.31),
    **dict.fromkeys("ftr()[]-/!", 0.39),
    **dict.fromkeys("cszkvxy", 0.56),
    **dict.fromkeys("mwMW%@…—+−=<>&#шщжюыфмШЩЖЮЫФМ", 0.98),
}
_BOLD = 1.15
_LONGEST_LINE = 300  # characters
_JOINERS = "\u200c\u200d"  # invisible, but they shape Persian and Indic letters


def one_line(text: object) -> str:
    """A user's text without line breaks, control characters or changes of direction."""
    line = " ".join(str(text).split())
    if line.isprintable():
        return line
    return "".join(c for c in line if c.isprintable() or c in _JOINERS)


def width(text: str, size: float, bold: bool = False) -> float:
    """In points, for a font of `size` points: as it is drawn here, or on a screen if more."""
    from pdedsa.report.drawing.lettering import length

    pixels = DPI / 72
    return max(length(text, size * pixels, bold) / pixels, screen_width(text, size, bold))


@functools.lru_cache(maxsize=10_000)
def screen_width(text: str, size: float, bold: bool = False) -> float:
    """The most that it is likely to take in a reader's fonts, which can't be measured."""
    return sum(map(_ems, text)) * size * (_BOLD if bold else 1)


@functools.cache
def _ems(character: str) -> float:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0.0
    if unicodedata.east_asian_width(character) in "WF":
        return 1.05
    if character.isupper():
        return 0.74
    return 0.64 if ord(character) < 0x900 else 0.85


def wrap(text: str, room: float, size: float, bold: bool = False, most: int = 3) -> list[str]:
    """At most `most` lines, broken between words if possible. An ellipsis stands for the rest."""
    rest, lines = one_line(text), list[str]()
    while rest:
        end = _fitting(rest, room, size, bold)
        if end < len(rest) and len(lines) == most - 1:
            end = _fitting(rest, room, size, bold, "…")
            return [*lines, rest[:end].rstrip() + "…"]
        if end < len(rest) and (words := re.match(r".+ ", rest[: end + 1])):
            end = words.end() if words.end() > end / 3 else end
        lines.append(rest[:end].rstrip())
        rest = rest[end:].lstrip()
    return lines


def _fitting(text: str, room: float, size: float, bold: bool, ending: str = "") -> int:
    """How many characters fit before `ending`, and at least one."""
    text = text[:_LONGEST_LINE]
    if width(text + ending, size, bold) <= room:
        return len(text)
    ends = range(1, len(text))
    return max(bisect.bisect(ends, room, key=lambda k: width(text[:k] + ending, size, bold)), 1)
