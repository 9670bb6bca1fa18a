"""Another model's scores, read from a file, to set a back-test against."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option, suggestion
from pdedsa.files import PathLike
from pdedsa.tables.dates import parse_dates
from pdedsa.tables.numbers import parse_numbers
from pdedsa.tables.table import Table, naming, read_table
from pdedsa.tables.text import fold, listed

Key = tuple[np.datetime64, int]  # the target week's last day, and the weeks ahead


class Score(NamedTuple):
    """`truth` and `wis_log` are NaN where the file has none."""

    truth: float
    wis: float
    wis_log: float


class Rival(NamedTuple):
    """A model's `name`, and its scores by place. A file without places has them under ""."""

    name: str
    scores: Mapping[str, Mapping[Key, Score]]

    def of(self, place: str) -> Mapping[Key, Score]:
        """A place's scores. A series without a name takes the file's only place."""
        if len(self.scores) == 1 and "" in (place, *self.scores):
            return next(iter(self.scores.values()))
        if not place:
            raise InputError(
                f"The scores are of {len(self.scores):,} places. Say which with "
                f"{option('location')}, or back-test them all with {option('by')}."
            )
        return self.scores.get(_key(place), {})


def read_rival(path: PathLike, name: str | None = None) -> Rival:
    """From the columns `target_end_date`, `step` and NAME`_wis`, or a back-test's scores.csv.

    It may have `location`, NAME`_wis_log`, `truth`, and `anomaly`, where 1 leaves a row out.
    """
    with naming(path):
        table = read_table(path)
        titles = [fold(x) for x in table.header]
        models = [x[:-3].rstrip("_") for x in titles if x == "wis" or x.endswith("_wis")]
        if not models:
            raise InputError(f"no column is named wis or NAME_wis. There are {listed(titles)}")
        if name is not None and fold(name) not in models:
            raise InputError(f"there are no scores of {name!r}. {suggestion(name, models)}")
        name = fold(name or ("ensemble" if "ensemble" in models else models[0]))
        prefix = f"{name}_" if name else ""
        ends = parse_dates(table.column("target_end_date")).checked()
        steps, wis = _numbers(table, "step", "horizon"), _numbers(table, f"{prefix}wis")
        if not np.all(steps >= 1):
            raise InputError(
                "it needs a column step: how many weeks after the data's last one each target "
                "lies, from 1 on"
            )
        truth, logs = _numbers(table, "truth", "observed"), _numbers(table, f"{prefix}wis_log")
        places = table.find("location") or table.find("region")
        kept = ~np.isnan(wis) & (_numbers(table, "anomaly") != 1) & ~(truth < 0) & ~np.isnat(ends)
        scores: dict[str, dict[Key, Score]] = {}
        for k in np.flatnonzero(kept).tolist():
            own = scores.setdefault(_key(places.cell(k)) if places else "", {})
            if (key := (ends[k], int(steps[k]))) in own:
                raise InputError(f"line {table.lines[k]} scores a forecast a second time")
            own[key] = Score(truth[k], wis[k], logs[k])
        if not scores:
            raise InputError(f"the column {prefix}wis holds no score")
    return Rival(name or "the other model", scores)


def _numbers(table: Table, *names: str) -> Floats:
    column = next(filter(None, map(table.find, names)), None)
    if column is None:
        return np.full(len(table), np.nan)
    return parse_numbers(column, separator=table.separator, counts=False).checked()


def _key(place: str) -> str:
    return fold(place).lstrip("0") or fold(place)
