"""A folder of dated files, each the whole series as it stood on its date."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pdedsa._typing import Floats
from pdedsa.data.case_series import Outcomes, split
from pdedsa.data.cases import Cases, as_reported, is_dated_by_end, reported_cases
from pdedsa.data.reports import Reports
from pdedsa.data.running_totals import were_totals
from pdedsa.data.splits import Split
from pdedsa.errors import InputError, option
from pdedsa.tables.keys import ReadingKeys, prefixed
from pdedsa.tables.privacy import reason
from pdedsa.tables.spellings import calendar_day
from pdedsa.tables.table import parse_table
from pdedsa.tables.text import counted, quoted
from pdedsa.tables.wanted import DatedRows, NoSuchRows

_DATE = re.compile(r"(?<!\d)((?:18|19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?:T?\d{4,6})?(?!\d)")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".bz2", ".xz", ".zip")

Versions = list[tuple[np.datetime64, Cases]]


def read_snapshots(folder: Path, keys: ReadingKeys) -> tuple[Outcomes, Split]:
    """Each series of the files that are dated up to `as_of`, with its reports."""
    if keys.report_column is not None or keys.vintages is False:
        raise InputError(
            "the files of a folder are versions, dated by their names, so "
            f"{option('report_column')} and {option('vintages', False)} do not apply"
        )
    files = _dated_files(folder)
    seen = sorted(day for day in files if keys.drawn is None or day <= keys.drawn)
    if not seen:
        raise InputError(
            f"nothing was known on {option('as_of', keys.drawn)}: the first file is of {min(files)}"
        )
    # The last version has the most to go by, and the others are read as it is.
    latest, apart = _read(folder, files[seen[-1]], seen[-1], keys, True)
    values = dict(apart.values)
    notes = [cases.notes for cases in latest.values() if isinstance(cases, Cases)]
    earlier = dataclasses.replace(keys, repeated_ids=keys.repeated_ids or "episodes")
    if keys.cumulative is None and notes:
        is_total = 2 * sum(map(were_totals, notes)) > len(notes)
        earlier = dataclasses.replace(earlier, cumulative=is_total)
    versions: dict[str, Versions] = {name: [] for name in latest}
    failures: dict[str, InputError] = {}
    for day in seen:
        found, own = (latest, apart) if day == seen[-1] else _read(folder, files[day], day, earlier)
        values |= own.values
        for name, cases in found.items():
            if isinstance(cases, Cases):
                versions.setdefault(name, []).append((day, cases))
            else:
                failures.setdefault(name, cases)
    note = (
        f"{counted(len(seen), 'file')}, each the whole count as known on the date in its name, "
        f"from {seen[0]} to {seen[-1]}."
    )
    as_of = seen[-1] if keys.drawn is None else keys.drawn
    outcomes: Outcomes = {}
    for name in {**versions, **failures}:
        try:
            outcomes[name] = failures.get(name) or _joined(versions[name], as_of, note)
        except InputError as error:
            outcomes[name] = error
    return outcomes, dataclasses.replace(apart, values=values)


def _dated_files(folder: Path) -> dict[np.datetime64, Path]:
    """The tables by their dates, each by its path within the folder."""
    files: dict[np.datetime64, Path] = {}
    for path in sorted([*folder.glob("*"), *folder.glob("*/*")]):
        name = path.relative_to(folder)
        if path.suffix.lower() not in _TABLES or any(part[0] in ".~" for part in name.parts):
            continue
        dates = [calendar_day(*map(int, found)) for found in _DATE.findall(name.as_posix())]
        if (date := max(filter(None, dates), default=None)) is None or not path.is_file():
            continue
        if (other := files.setdefault(np.datetime64(date), name)) != name:
            raise InputError(
                f"{quoted(str(other))} and {quoted(str(name))} are both dated {date}: a folder "
                "holds one table for each date"
            )
    if not files:
        raise InputError(
            "this directory holds no table with a date in its name, like cases_2024-03-05.csv"
        )
    return files


def _read(
    folder: Path, name: Path, day: np.datetime64, keys: ReadingKeys, is_latest: bool = False
) -> tuple[Outcomes, Split]:
    """The series of one file. A line list runs to the file's date."""
    keys, words = dataclasses.replace(keys, as_of=day, vintages=None), f"in {name}, "
    try:
        source = DatedRows.of(parse_table(folder / name, keys.sheet, keys.encoding), keys)
        found, _, apart = split(dataclasses.replace(source, reported=None, is_version=True))
    except InputError as error:
        if isinstance(error, NoSuchRows) and not is_latest:  # the place was added later
            return {}, Split()
        raise prefixed(words, error) from None
    for refusal in found.values():
        if isinstance(refusal, InputError):  # a file's name may hold more than its date
            kept = f"in the file of {day}, {reason(refusal)}"
            refusal.withheld = str(prefixed(words, refusal)), kept
    return found, apart


def _joined(versions: Versions, as_of: np.datetime64, note: str) -> Cases:
    last = versions[-1][1]
    dates = np.concatenate([cases.dates for _, cases in versions])
    published = np.concatenate([np.full(len(cases), day) for day, cases in versions])

    def reports(counts: Callable[[Cases], Floats]) -> Reports:
        totals = np.concatenate([counts(cases) for _, cases in versions])
        # Before a short list shows that it is weekly, it has zeros for the days between.
        astray = (dates - last.dates[0]).astype(int) % last.spacing != 0
        if np.any(wrong := astray & (np.nan_to_num(totals) != 0)):
            raise InputError(
                f"the file of {published[wrong.argmax()]} has a count for {dates[wrong.argmax()]}, "
                f"which is not one of the last file's weeks, such as {last.dates[0]}"
            )
        return Reports.from_versions(
            dates, published, np.where(astray, np.nan, totals), as_of, last.spacing
        )

    imported = None
    if last.imported is not None:
        imported = reports(
            lambda cases: cases.counts * 0 + (0 if cases.imported is None else cases.imported)
        )
    cases = reported_cases(
        reports(as_reported), imported, dated_by_end=is_dated_by_end(last), label=last.label
    )
    return dataclasses.replace(
        cases, unit=last.unit, notes=(note, *last.notes), warnings=last.warnings
    )
