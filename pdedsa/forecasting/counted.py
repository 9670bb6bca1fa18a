"""The forecast hubs' name for what a forecast counts."""

from pdedsa.errors import InputError
from pdedsa.tables import names
from pdedsa.tables.text import quoted, words

_WORDS = {"cases": "case", "deaths": "death", "admissions": "hosp"}


def hub_target(counted: str, kind: str) -> str:
    """From the name of a column or signal, and its kind. Unnamed counts are cases."""
    if kind != "counts" or (word := _word(counted)) is None:
        raise InputError(
            f"A hub's name for {quoted(counted)} is not known. Give it with --target, such as "
            '"wk inc flu hosp".'
        )
    return f"wk inc {word}"


def is_other(counted: str, target: str) -> bool:
    """Whether deaths or admissions would be sent for a target that names something else."""
    word, named = _word(counted), {x for x in _WORDS.values() if x in target.lower()}
    return word not in (None, "case", *named) and bool(named)


def _word(counted: str) -> str | None:
    if "icu" in words(counted):
        return None
    if units := names.units_of(counted):
        return _WORDS.get(units[0]) if len(units) == 1 else None
    is_plain = names.says(counted, names.CASES) or names.says_only(counted, names.AMOUNT)
    return _WORDS["cases"] if is_plain and not names.says(counted, names.OTHER_EVENTS) else None
