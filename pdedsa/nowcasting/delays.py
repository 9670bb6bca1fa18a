"""Estimates a delay, or a serial interval, from pairs of events."""

from __future__ import annotations

import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pdedsa._typing import Floats
from pdedsa.errors import InputError, option, suggestion
from pdedsa.files import PathLike, write_atomic, write_keeping
from pdedsa.model import Duration, LogNormal
from pdedsa.model.durations import FAMILIES
from pdedsa.model.priors import Domain, number
from pdedsa.nowcasting.delay_pairs import Pairs, read_pairs
from pdedsa.nowcasting.delay_posterior import growth_in_windows, posteriors
from pdedsa.tables import reader
from pdedsa.tables.days import DateLike
from pdedsa.tables.table import TableLike
from pdedsa.tables.text import counted
from pdedsa.tables.wanted import WantedRows

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("gamma", "lognormal", "weibull")
HEADER = ("parameter", "mean", "median", "lower", "upper")
MARK = "# Made by `pdedsa delay`"
CHECKSUM = "\n# Checksum, to tell if this file was edited: "
DRAWS = 4000
UNSEEN_SHARE = 0.05  # of the delays; with more beyond nearly all follow-up, the tail is a guess
FEW_PAIRS = 20
_PAIRS = reader.TableKind(None, (*reader.UNDATED_KEYS, "date_format"), rows=WantedRows)
_GROWTH = Domain("a daily growth rate from -1 to 1", -1.0, 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class DelayEstimate:
    """The posterior of a delay, in days. `estimate_delay` makes one, and shows an example.

    Attributes:
        family: the one that was asked for, or else the one that fits best.
        draws: of the delay's `mean`, `sd`, `median` and `q0.95`, and of the family's `shape` and
            `scale`.
        pairs: how many were used.
        seen_mean: their plain mean, which is too short while cases are still coming in.
        notes, warnings: sentences on how it was made, and on what may be wrong.

    >>> draws = {"mean": np.array([4.0, 5.0, 6.0]), "sd": np.array([1.8, 2.0, 2.2])}
    >>> DelayEstimate("gamma", draws, pairs=30, seen_mean=4.5).duration.mean
    LogNormal(shape=0.1658, scale=4.932, note='mean 5, sd 0.835')
    """

    family: str
    draws: Mapping[str, Floats]
    pairs: int
    seen_mean: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<DelayEstimate: {headline(self)}>"

    @property
    def duration(self) -> Duration:
        """The delay with its uncertainty as priors, for the `generation` or `delay` of a fit."""
        mean, sd = (LogNormal(*_log_normal(self.draws[name])) for name in ("mean", "sd"))
        return FAMILIES[self.family](mean=mean, sd=sd)

    def summary(self) -> pd.DataFrame:
        """Each quantity's `mean`, `median`, and 95% interval from `lower` to `upper`."""
        import pandas as pd

        return pd.DataFrame(rows(self), columns=list(HEADER)).set_index(HEADER[0])

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write `duration` as TOML. Only an earlier estimate is replaced, unless `overwrite`.

        What was there is kept under another name, unless it is an estimate that nobody edited.
        """
        check_target(path, overwrite)
        lines = [f"{MARK}. {headline(self)}", *(f"# {sentence}" for sentence in self.warnings)]
        lines.append(f'family = "{self.family}"')
        for name in ("mean", "sd"):
            shape, scale = _log_normal(self.draws[name])
            lines.append(f"{name} = {{ lognormal = {{ shape = {shape}, scale = {scale} }} }}")
        write = write_atomic if _is_unedited(Path(path)) else write_keeping
        write(path, _sealed("\n".join(lines).encode()))
        return Path(path)


def _sealed(text: bytes) -> bytes:
    return text + f"{CHECKSUM}{zlib.crc32(text):08x}\n".encode()


def _is_unedited(path: Path) -> bool:
    found = path.read_bytes() if path.is_file() else b""
    return found == _sealed(found.rpartition(CHECKSUM.encode())[0])


def check_target(path: PathLike, overwrite: bool) -> None:
    """Raise InputError if an estimate can't be saved there."""
    if Path(path).suffix.lower() != ".toml" or os.path.isdir(path):
        raise InputError(f"{path} can't hold the delay: name a file that ends in .toml.")
    if os.path.isfile(path) and not overwrite:
        with open(path, "rb") as file:
            if file.read(len(MARK)) != MARK.encode():
                raise InputError(
                    f"{path} exists, and is not an earlier estimate. Choose another name, or "
                    f"replace it with {option('overwrite', True)}."
                )


def rows(estimate: DelayEstimate) -> list[list[object]]:
    """The lines under HEADER."""
    return [
        [name, float(x.mean()), *np.quantile(x, [0.5, 0.025, 0.975]).tolist()]
        for name, x in estimate.draws.items()
    ]


def headline(estimate: DelayEstimate) -> str:
    """The result in a sentence."""
    middle, lower, upper = np.quantile(estimate.draws["mean"], [0.5, 0.025, 0.975])
    return (
        f"From {counted(estimate.pairs, 'pair')}, the mean is {middle:.3g} days (95% interval "
        f"{lower:.3g} to {upper:.3g}), and the sd {np.median(estimate.draws['sd']):.3g}."
    )


def _log_normal(draws: Floats) -> tuple[float, float]:
    logs = np.log(draws)
    return float(f"{max(logs.std(), 1e-4):.4g}"), float(f"{np.exp(logs.mean()):.4g}")


def estimate_delay(
    path: TableLike,
    from_column: str | Sequence[str],
    to_column: str | Sequence[str],
    *,
    as_of: DateLike | float | None = None,
    start: DateLike | float | None = None,
    family: str | None = None,
    growth: float | None = None,
    drop_negative: bool = False,
    count_column: str | None = None,
    rows: str | None = None,
    where: Mapping[str, object] | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> DelayEstimate:
    """The distribution of the time between two events, such as onset and report.

    It allows for both events being known only to a day or a wider window, for long delays not
    having ended yet, and for growth. The same input always gives the same result.

    Args:
        path: a file or a data frame with a row for each person or pair, in dates or in days.
        from_column, to_column: each a column, or the two that bound a window, as "EL,ER".
        as_of: the day on which the data were drawn. Nothing later is seen. By default the last
            event, unless all delays have had time to end.
        start: leave out pairs that began before this day, as when reporting has changed.
        family: "gamma", "lognormal" or "weibull". By default all three, weighted by their fit.
        growth: the first events' daily growth rate, which puts an event later in a wide window.
            By default it is estimated for an epidemic's own cases, and is 0 for stays such as
            travellers'. Where the rows can't tell which they are, the result allows for both.
        drop_negative: whether to leave out rows whose second event comes first, not refuse them.
        count_column: how many pairs each row stands for; by default a column named like `count`.
        rows: "count" takes each row as one pair, whatever such a column says.
        where, date_format, sheet, encoding: as for `read_cases`.

    Returns:
        A `DelayEstimate`, whose `duration` a fit takes.

    >>> import pandas as pd, pdedsa
    >>> rng = np.random.default_rng(1)
    >>> onset = 40 - rng.exponential(8, 3000)  # an outbreak that doubles every 5.5 days
    >>> people = pd.DataFrame({"onset": onset, "report": onset + rng.gamma(4, 1.5, 3000)}) // 1
    >>> found = pdedsa.estimate_delay(people, "onset", "report", as_of=39, family="gamma")
    >>> round(found.seen_mean), round(found.summary().loc["mean", "median"])
    (5, 6)
    """
    if family is not None and family not in NAMES:
        raise InputError(f"There is no family {family!r}. {suggestion(family, NAMES)}")
    keys = {"count_column": count_column, "rows": rows, "where": where, "sheet": sheet}
    keys |= {"date_format": date_format, "encoding": encoding}
    pairs = reader.read(
        _PAIRS,
        path,
        lambda source: read_pairs(source, from_column, to_column, start, as_of, drop_negative),
        keys,
    )
    families = [family] if family else NAMES
    stated = None if growth is None else number(option("growth"), growth, _GROWTH)
    rates, assumed = growth_in_windows(pairs, stated, families)
    notes, parts = [*pairs.notes, *assumed], []
    for rate, share in rates.items():
        found, total = posteriors(pairs, rate, families, pairs.typical)
        parts += [(x, share * np.exp(x.evidence - total)) for x in found]
    chances = {name: sum(p for x, p in parts if x.family == name) for name in NAMES}
    best = max(NAMES, key=chances.__getitem__)
    if family is None:
        said = ", ".join(f"{name} {chance:.0%}" for name, chance in chances.items())
        notes.append(f"The families are weighted by their fit: {said}. The {best} is saved.")
    durations = [x.durations(round(DRAWS * p)) for x, p in parts]
    own = [x.durations(round(DRAWS * p / chances[best])) for x, p in parts if x.family == best]
    draws = {
        "mean": np.concatenate([x.mean for x in durations]),
        "sd": np.concatenate([x.sd for x in durations]),
        "median": np.concatenate([x.ppf(0.5) for x in durations]),
        "q0.95": np.concatenate([x.ppf(0.95) for x in durations]),
        "shape": np.concatenate([x.shape for x in own]),
        "scale": np.concatenate([x.scale for x in own]),
    }
    seen = pairs.mean(pairs.seen)
    if np.median(draws["mean"]) > 1.03 * seen:
        notes.append(f"The delays seen so far average {seen:.3g} days: longer ones are to come.")
    warnings = _warnings(pairs, durations, draws["mean"])
    return DelayEstimate(best, draws, round(pairs.counts.sum()), seen, tuple(notes), warnings)


def _warnings(pairs: Pairs, durations: list[Duration], means: Floats) -> tuple[str, ...]:
    found = []
    followed = pairs.quantile(pairs.end - pairs.first.mean(axis=1), 0.9)
    if np.isfinite(followed):
        unseen = np.concatenate([1 - duration.cdf(followed) for duration in durations])
        lower, upper = np.quantile(means, [0.025, 0.975])
        if np.quantile(unseen, 0.975) > UNSEEN_SHARE:
            found.append(
                "The data can't tell yet how long the delay is: nine in ten first events are at "
                f"most {followed:.0f} days old, so longer delays have had little time to show. The "
                f"mean of {lower:.3g} to {upper:.3g} days rests on the family's shape."
            )
    if (total := pairs.counts.sum()) < FEW_PAIRS:
        found.append(f"With only {total:g} pairs, the result depends on the family.")
    return tuple(found)
