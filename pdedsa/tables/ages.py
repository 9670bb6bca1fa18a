"""Age groups, as people write them."""

import datetime as dt
import itertools
import math
import re

from pdedsa.errors import InputError
from pdedsa.tables.spellings import MONTHS, spell
from pdedsa.tables.text import fold, words

AgeGroup = tuple[float, float]
EVERYONE: AgeGroup = (0, math.inf)
OLDEST = 150

_FILLER = re.compile(
    r"(?<![a-z])(aged?s?|groups?|years?|yrs?|y|old|of|first|doses?|vaccinated|cum|cumulative|new"
    r"|vaccinations?|people|todate"
    r"|anni|ans|jahre|a[ñn]os)(?![a-z])"
)
_RANGE = re.compile(r"([0-9]{1,3}) ?(?:[-–—‑−]|to|bis|a|à| ) ?([0-9]{1,3})")
_FROM = re.compile(
    r"([0-9]{1,3}) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|up|more))"
    r"|(?:>=|≥|over|above) ?([0-9]{1,3})"
)
_BOUND = re.compile(r"(<=|≤|<|under|below|>)? ?([0-9]{1,3})")


def parse_age_group(text: str) -> AgeGroup:
    """The ages in years of a group, the upper end left out: "20-29" is (20, 30), "80+" (80, inf).

    "<5", "under 5", "65 and over", "Age 5 to 11 years" and a single year are understood too.

    >>> parse_age_group("Age 5 to 11 years")
    (5, 12)
    """
    group = find_age_group(text)
    if group is None:
        raise InputError(f"{text!r} is not an age group: write it like '20-29', '80+' or '<5'")
    return group


def find_age_group(text: str) -> AgeGroup | None:
    """As `parse_age_group`, but None for text that is not an age group."""
    plain = " ".join(_FILLER.sub(" ", fold(str(text)).replace("_", " ")).split())
    low: float
    high: float
    if match := _RANGE.fullmatch(plain):
        low, high = int(match[1]), int(match[2]) + 1
    elif match := _FROM.fullmatch(plain):
        low, high = int(match[1] or match[2]), math.inf
    elif match := _BOUND.fullmatch(plain):
        age = int(match[2])
        ends = {None: (age, age + 1), ">": (age + 1, math.inf), "<=": (0, age + 1)}
        low, high = ends.get("<=" if match[1] == "≤" else match[1], (0, age))
    else:
        return None
    return (low, high) if low < min(high, OLDEST) else None


def recover_age_groups(labels: list[str]) -> list[AgeGroup | None]:
    """The age group of each label, also where a spreadsheet made "10-19" into "19-Oct".

    Of the groups that such a date can have come from, the one that fits among the others is taken.
    """
    groups = [find_age_group(label) for label in labels]
    sure = [group for group in groups if group]
    options = {k: _undated(label) for k, label in enumerate(labels) if sure and not groups[k]}
    for k in sorted(options, key=lambda k: len(options[k])):
        free = [g for g in options[k] if all(g[1] <= low or high <= g[0] for low, high in sure)]
        if free:
            borders = {age for group in sure for age in group}
            best = max(free, key=lambda group: len(borders.intersection(group)))
            groups[k] = best
            sure.append(best)
    return groups


def from_bounds(lows: list[str], highs: list[str] | None = None) -> list[str]:
    """Labels like "15-19", from the first age of each group and perhaps its last.

    Without the last ages, each group runs on to the next. A last age that begins the next group is
    left out of its own.
    """
    firsts = sorted({int(low) for low in lows if low.isdecimal()})
    ends = dict(itertools.pairwise(firsts))

    def label(low: str, high: str) -> str:
        if not low.isdecimal():
            return low
        last = int(high) if high.isdecimal() else None
        if highs is None or (last != int(low) and last == ends.get(int(low))):
            last = ends[int(low)] - 1 if int(low) in ends else None
        return f"{low}+" if last is None else f"{low}-{last}"

    return list(map(label, lows, highs or lows))


def _undated(label: str) -> list[AgeGroup]:
    """The age groups that a spreadsheet would turn into this date."""
    parts = words(label)
    if label.isascii() and label.isdigit() and len(label) == 5:
        label = str(dt.date(1899, 12, 30) + dt.timedelta(int(label)))
    if date := spell(label):
        a, b, c = date[1:]
        year, pair = (a, (b, c)) if date.form == "ymd" else (c, (a, b))
        pairs = [pair] + ([(max(pair), year % 100)] if 1 in pair else [])  # Dec-17 is 1 December
    elif len(parts) == 2 and sum(part in MONTHS for part in parts) == 1:
        pairs = [
            (MONTHS[a], int(b))
            for a, b in (parts, parts[::-1])
            if a in MONTHS and re.fullmatch("[0-9]{1,2}", b)
        ]
    else:
        return []
    return [(min(pair), max(pair) + 1) for pair in pairs if pair[0] != pair[1]]


def age_label(group: AgeGroup) -> str:
    """The usual spelling of a group: "20-29", "80+" or "all ages"."""
    low, high = group
    if math.isinf(high):
        return f"{low:g}+" if low else "all ages"
    return f"{low:g}-{high - 1:g}"


def check_disjoint(groups: list[AgeGroup], what: str) -> None:
    """Refuse groups that share an age."""
    for first, second in itertools.pairwise(sorted(groups)):
        if second[0] < first[1]:
            raise InputError(
                f"{what}: the age groups {age_label(first)} and {age_label(second)} overlap"
            )
