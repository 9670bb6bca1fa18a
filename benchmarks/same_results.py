"""Whether two built trees give the same seeded results: numbers exactly, and text line by line.

    python -m benchmarks.same_results TREE [WORD...] [--keep FOLDER] [--full]

This compares the working tree with TREE, in the cases of benchmarks/same_cases.py that have one of
the words in their names. They use only public names and the command, so TREE may be any version
that has their features. The exit status is 1 if only text or figures differ, and 2 if numbers do.
"""

import argparse
import contextlib
import datetime
import difflib
import hashlib
import html.parser
import io
import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
BAND = "dates mean median lower upper quantiles"
DATED = "dates starts ends origin spacing days notes"
PEOPLE = "day S V E I R infections groups by_group days seed"
# What docs/reference.md says that each result holds. Anything else is recorded by its repr.
HOLDS = {
    "Backtest": "dates horizons observed quantiles baseline as_of nowcasts against against_wis"
    " failures seed summary() scores()",
    "Band": BAND,
    "Cases": f"{DATED} counts total label imported as_of cut_off warnings",
    "Covariates": "names dates values spacing notes",
    "DelayEstimate": "duration family draws pairs seen_mean notes warnings summary()",
    "Doses": "dates groups counts notes",
    "Ensemble": PEOPLE,
    "Fit": "draws weights distances chains prior_draws fitted rt bands series method cases seed"
    " solves rmse diagnostics warnings assumptions now signals stated constant_transmission"
    " has_noise of_records whole_outbreak event dated population reported_share call defaults"
    " interval_range log_likelihood summary()",
    "Fits": "by total failures populations seed notes summary()",
    "Forecast": f"{BAND} paths scenarios by_group group held hold signal kind in_people capacity"
    " seed notes warnings table()",
    "Holidays": "name dates last",
    "Measurements": f"{DATED} kind values tested flow limit below reported dated_by_end cut_off",
    "Nowcast": "dates reported paths changes max_delay as_of seed notes warnings table()",
    "Outbreak": f"{PEOPLE} infected recovered vaccinated immune infectious waned person group",
    "Panel": "by failures total parts names dates counts as_of cut_off notes",
    "Records": "infected recovered vaccinated days counts sample infected_within recovered_within"
    " start_date notes warnings",
    "Solution": "day incidence vaccinations S V E I R by_group force infections susceptibility"
    " reproduction solver error converged steps residuals",
    "Variants": f"{DATED} names counts",
}
NUMBER = re.compile(r"\d+(?:[,.]\d+)*")
UNSTEADY_KEYS = re.compile(r"seconds|sha256|_version$")
UNSTEADY_TEXT = re.compile(r"\b\d[\d.]* (?:s|ms|seconds?)\b| at 0x[0-9a-f]+")


def flattened(value, name):
    """Pairs of a name and either an array of numbers or text, for all that `value` holds."""
    if isinstance(value, os.PathLike):
        yield from saved(Path(value), name)
    elif isinstance(value, pd.DataFrame):
        yield from flattened([*map(str, value.columns)], f"{name} columns")
        yield from flattened(value.index.to_numpy(), f"{name} index")
        for column, cells in value.items():
            yield from flattened(cells.to_numpy(), f"{name}[{column}]")
    elif isinstance(value, np.ndarray | np.number | pd.Series | int | float):
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            yield name, array.astype(float)
        else:
            yield from flattened("\n".join(map(str, array.ravel())), name)
    elif isinstance(value, str | datetime.date | np.generic | None):
        yield name, UNSTEADY_TEXT.sub("~", str(value))
    elif hasattr(value, "_asdict"):
        yield from flattened(value._asdict(), name)
    elif isinstance(value, list | tuple):
        if all(isinstance(x, str) for x in value):
            yield from flattened("\n".join(value), name)
        elif all(isinstance(x, int | float) for x in value):
            yield from flattened(np.array(value), name)
        else:
            yield from flattened(dict(enumerate(value)), name)
    elif (kind := public_class(value)) or isinstance(value, Mapping):
        for key in HOLDS.get(kind, "").split():
            try:
                held = getattr(value, key.removesuffix("()"))
            except ValueError as refusal:
                held = f"refused: {refusal}"
            yield from flattened(held() if key.endswith("()") else held, f"{name}.{key}")
        for key, held in value.items() if isinstance(value, Mapping) else ():
            if not UNSTEADY_KEYS.search(str(key)):
                yield from flattened(held, f"{name}[{key}]")
    elif hasattr(value, "share") and hasattr(value, "fitted"):  # one of Fit.signals
        yield from flattened({"share": value.share, "fitted": value.fitted}, name)
    else:
        yield from flattened(repr(value), name)


def public_class(value):
    return next((x.__name__ for x in type(value).__mro__ if x.__name__ in HOLDS), None)


def saved(path, name):
    """What a user finds in a file or a folder. Of fit.npz, only that it is there."""
    if path.is_dir():
        files = sorted(x.relative_to(path).as_posix() for x in path.rglob("*") if x.is_file())
        yield f"{name} files", "\n".join(files)
        for file in files:
            yield from saved(path / file, f"{name}/{file}")
    elif path.suffix == ".csv":
        yield from printed(path.read_text("utf-8"), name)
    elif path.suffix == ".json":
        yield from flattened(json.loads(path.read_bytes()), name)
    elif path.suffix == ".html":
        yield from flattened(VisibleText(path.read_text("utf-8")).lines, name)
    elif path.suffix == ".xlsx":
        yield from flattened(pd.read_excel(path, sheet_name=None), name)
    elif path.suffix == ".png":
        yield name, f"figure {hashlib.sha256(path.read_bytes()).hexdigest()[:8]}"
    elif path.suffix == ".toml":
        yield name, path.read_text("utf-8")


def printed(text, name):
    """A table by its columns, and other output as it is."""
    if re.match(r"[^\n ]+,[^\n]*\n", text):
        with contextlib.suppress(ValueError):
            return flattened(pd.read_csv(io.StringIO(text), float_precision="round_trip"), name)
    return flattened(text, name)


class VisibleText(html.parser.HTMLParser):
    BLOCKS = re.compile(r"h\d|p|li|tr|div|dt|dd|figcaption|caption|summary|title|section|text|img")

    def __init__(self, page):
        super().__init__()
        self.parts, self.hidden = [], False
        self.feed(page)
        self.lines = [" ".join(x.split()) for x in "".join(self.parts).split("\0") if x.strip()]

    def handle_starttag(self, tag, attributes):
        self.hidden = tag in ("style", "script")
        self.parts.append("\0" if self.BLOCKS.fullmatch(tag) else " " * (tag in ("td", "th")))
        self.parts.append(dict(attributes).get("alt") or "")

    def handle_endtag(self, tag):
        self.hidden = False

    def handle_data(self, data):
        if not self.hidden:
            self.parts.append(data)


def recorded(case, cases):
    """What a case yields, run in an empty folder. A crash is recorded, and ends the case."""
    found = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(record=True) as given,
    ):
        warnings.simplefilter("default")
        try:
            for name, value in case():
                if isinstance(value, cases.Output):
                    found.update(printed(value.out, f"{name} out"))
                    found[f"{name} status"] = np.array(float(value.status))
                    value = value.err
                found.update(flattened(value, name))
        except Exception:
            found["CRASH"] = traceback.format_exc(limit=-4)
    found["Python's warnings"] = "\n".join(sorted({str(x.message) for x in given}))
    return {
        name: x.replace(folder, ".").replace(str(ROOT), ".") if isinstance(x, str) else x
        for name, x in found.items()
    }


def record(tree, folder, names):
    """Record cases in this process, which must have imported pdedsa from `tree`."""
    import pdedsa
    from benchmarks import same_cases

    if Path(pdedsa.__file__).resolve().parents[1] != tree:
        raise RuntimeError(f"pdedsa came from {pdedsa.__file__}, not from {tree}")
    for name in names:
        start = time.process_time()
        found = recorded(same_cases.CASES[name], same_cases)
        draft = folder / f"{name}.{os.getpid()}"
        draft.write_bytes(pickle.dumps((time.process_time() - start, found)))
        draft.replace(folder / name)


def recordings(tree, folder, names):
    """The seconds and results of each case. A new process records those that `folder` lacks."""
    folder.mkdir(parents=True, exist_ok=True)
    if missing := [name for name in names if not (folder / name).exists()]:
        # The cases come from this tree, and pdedsa from the other.
        program = (
            f"import sys; sys.path.insert(0, {str(tree)!r}); import pdedsa;"
            f"sys.path[0] = {str(ROOT)!r}; from benchmarks.same_results import Path, record;"
            f"record(Path({str(tree)!r}), Path({str(folder)!r}), {missing})"
        )
        fixed = {"OPENBLAS_NUM_THREADS": "1", "COLUMNS": "100", "PYTHONHASHSEED": "0"}
        python = [sys.executable] if tree == ROOT else [sys.executable, "-B"]
        subprocess.run([*python, "-c", program], env=os.environ | fixed, check=True)
    return {name: pickle.loads((folder / name).read_bytes()) for name in names}


def wording(line):
    return NUMBER.sub("#", line)


def differences(theirs, ours):
    """For each name that differs: whether its numbers do, and how it differs."""
    if crash := ours.get("CRASH") or theirs.get("CRASH"):
        yield "CRASH" if "CRASH" in ours else "CRASH in the other tree", True, crash
    for name in theirs | ours:
        old, new = theirs.get(name), ours.get(name)
        if old is None or new is None:
            if not crash:
                lost_numbers = isinstance(old, np.ndarray)
                yield name, lost_numbers, "is new" if old is None else "is missing"
        elif isinstance(old, str) and isinstance(new, str):
            if old != new and name != "CRASH":
                lines = difflib.unified_diff(old.split("\n"), new.split("\n"), n=0, lineterm="")
                changed = [x for x in list(lines)[2:] if x[0] != "@"]
                gone, come = ({wording(x[1:]) for x in changed if x[0] == sign} for sign in "-+")
                in_numbers = bool(gone & come) and not old.startswith("figure ")
                in_numbers &= sorted(NUMBER.findall(old)) != sorted(NUMBER.findall(new))
                yield name, in_numbers, "\n".join(changed)
        elif isinstance(old, str) or isinstance(new, str):
            yield name, True, f"was {old!s:.80}, and is {new!s:.80}"
        elif old.shape != new.shape:
            yield name, True, f"had the shape {old.shape}, and has {new.shape}"
        elif not np.array_equal(old, new, equal_nan=True):
            with np.errstate(all="ignore"):
                gap = np.fmax.reduce(abs(new - old) / np.fmax(abs(old), abs(new)), axis=None)
            yield name, True, f"differs by up to {gap:.0e} of its size"


def show(case, seconds, found, shown, full):
    """Print a case's differences, with numbers first. Wording in `shown` is not repeated."""
    numbers = sum(in_numbers for _, in_numbers, _ in found)
    verdict = f"{numbers} NUMBERS and {len(found) - numbers} texts differ" if found else "same"
    print(f"{case:30}{seconds:5.1f} s  {verdict}")
    alike = {}
    for name, in_numbers, how in found:
        alike.setdefault((not in_numbers, how), []).append(name)
    room = {False: 4, True: 6}
    for (is_text, how), names in sorted(alike.items(), key=lambda item: item[0][0]):
        lines = how.splitlines()
        if is_text and len(lines) > 1:
            lines = [line for line in lines if wording(line) not in shown]
        if not lines or not (full or room[is_text]):
            continue
        room[is_text] -= 1
        listed = names if full else names[:3]
        print("   ", ", ".join(listed), *["and more"] * (listed != names))
        lines = lines if full or not is_text else lines[:8]
        shown.update(map(wording, lines))
        for line in lines:
            print("       ", line if full else line[:400])
    return 2 if numbers else int(bool(found))


def main():
    from benchmarks import same_cases

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tree", type=Path, help="a folder that holds a built pdedsa/")
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for TREE's results, to reuse")
    parser.add_argument("--full", action="store_true", help="show every difference, whole")
    parser.add_argument("--list", action="store_true", help="only name the cases")
    args = parser.parse_intermixed_args()
    for word in args.words:
        if not any(word in name for name in same_cases.CASES):
            parser.error(f"no case has {word!r} in its name: {', '.join(same_cases.CASES)}")
    names = [x for x in same_cases.CASES if any(word in x for word in args.words or [""])]
    if args.list:
        print(*names)
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        recipe = Path(__file__).read_bytes() + Path(same_cases.__file__).read_bytes()
        kept = (args.keep or Path(scratch)).resolve() / hashlib.sha256(recipe).hexdigest()[:12]
        theirs = recordings(args.tree.resolve(), kept, names)
        ours = recordings(ROOT, Path(scratch) / "ours", names)
    shown = set()
    return max(
        show(name, seconds, [*differences(theirs[name][1], found)], shown, args.full)
        for name, (seconds, found) in ours.items()
    )


if __name__ == "__main__":
    sys.exit(main())
