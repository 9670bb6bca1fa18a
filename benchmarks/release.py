"""The working tree beside the release, in one run: CPU time, in processes of their own.

Each module in benchmarks/comparisons/ gives some rows, as `def rows(quick) -> list[Comparison]`.
Both trees run the same code, so a row states any option whose default differs between them.

The release is the built copy that PDEDSA_RELEASE names. Without that it is built from git, once,
into build/release; a quick run does without. To time only the rows with a word in their names:

    python -m benchmarks.release [--repeats N] [--path PATH] WORD...
"""

import argparse
import compileall
import dataclasses
import importlib
import json
import os
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import common, comparisons
from pdedsa import lanes

COMMIT = "685ae69"
MOST_LOSS = 0.1  # of the release's speed; a row that loses more is marked
PATHS = ("avx512", "avx2")


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Python code to time. It runs in an empty folder, with `pdedsa`, `np` and `given`'s names."""

    name: str
    timed: str
    setup: str = ""  # runs before, and is not timed
    given: dict = dataclasses.field(default_factory=dict)  # variables: numbers, text and arrays
    files: dict = dataclasses.field(default_factory=dict)  # text by name, put in the folder
    work: str = "1"  # an expression for how much was done, such as effective draws
    same: str | None = None  # an expression for an array that both should give, in any order
    by_path: bool = False  # a row for each of AVX-512 and AVX2
    runs: int = 1  # in each process; the quickest counts. A first one pays for imports and tables


PROGRAM = """
import json, os, pickle, time
def clock():
    return time.process_time() + sum(os.times()[2:4])
with open("job.pickle", "rb") as file:
    job = pickle.load(file)
import numpy as np
import pdedsa
names = {"np": np, "pdedsa": pdedsa, **job["given"]}
exec(job["setup"], names)
seconds = []
for _ in range(job["runs"]):
    start = clock()
    exec(job["timed"], names)
    seconds.append(clock() - start)
found = {"seconds": min(seconds), "work": float(eval(job["work"], names)), "from": pdedsa.__file__}
found["same"] = np.ravel(eval(job["same"] or "[]", names)).tolist()
with open("found.json", "w") as file:
    json.dump(found, file)
"""


def built_release(build):
    """The folder that holds the release's built package, or None."""
    if given := os.environ.get("PDEDSA_RELEASE"):
        return Path(given).resolve()
    folder = common.ROOT / "build" / "release"
    if build and not (folder / "pdedsa").is_dir():
        with tempfile.TemporaryDirectory() as source:
            archive = Path(source) / "release.tar"
            export = ["git", "-C", common.ROOT, "archive", "--prefix=pdedsa/", "-o", archive]
            try:
                subprocess.run([*export, COMMIT], check=True)
            except (OSError, subprocess.CalledProcessError):
                return None
            print(f"  building {COMMIT} in {folder}", flush=True)
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
            subprocess.run([*install, folder, archive], check=True)
    return folder if (folder / "pdedsa").is_dir() else None


def measure(row, tree, path):
    """Run a row in a new process that imports pdedsa from `tree`."""
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment = os.environ | threads | {"PYTHONPATH": str(tree), lanes.VARIABLE: path}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.pickle").write_bytes(pickle.dumps(dataclasses.asdict(row)))
        for file, text in row.files.items():
            (folder / file).write_text(text, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{row.name} failed in {tree}:\n{done.stderr}")
        found = json.loads((folder / "found.json").read_text())
    if Path(found["from"]).resolve().parents[1] != tree:
        raise RuntimeError(f"pdedsa came from {found['from']}, not from {tree}")
    return found


def compare(row, release, path, repeats):
    """The trees take turns, so that a slow spell hits both alike."""
    trees = [common.ROOT] if release is None else [common.ROOT, release]
    turns = [[measure(row, tree, path) for tree in trees] for _ in range(repeats)]
    ours, *others = (
        max(runs, key=lambda run: run["work"] / run["seconds"]) for runs in zip(*turns, strict=True)
    )
    line = {"what": row.name, "path": path, "seconds": ours["seconds"]}
    for theirs in others:
        gain = ours["work"] / ours["seconds"] / (theirs["work"] / theirs["seconds"])
        line |= {"release": theirs["seconds"], "times as fast": gain}
        line["too slow"] = "yes" if gain < 1 - MOST_LOSS else None
        if row.same:
            line["results that differ"] = int(np.sum(~np.isin(theirs["same"], ours["same"])))
    return line


def run(quick, out, words=(), repeats=3, paths=None):
    release = built_release(build=not quick)
    for tree in filter(None, (common.ROOT, release)):  # as an installation does
        compileall.compile_dir(tree / "pdedsa", quiet=2)
    rows = [
        row
        for module in pkgutil.iter_modules(comparisons.__path__)
        for row in importlib.import_module(f"{comparisons.__name__}.{module.name}").rows(quick)
        if not words or any(word in row.name for word in words)
    ]
    paths = paths or [path for path in lanes.available() if path in PATHS] or [lanes.chosen()]
    with common.one_core():
        lines = [
            compare(row, release, path, 1 if quick else repeats)
            for row in rows
            for path in (paths if row.by_path and not quick else paths[:1])
        ]
    return {"rows": common.show(lines), "skipped": [] if release else ["the release"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--path", action="append", dest="paths", choices=lanes.available())
    run(False, None, **vars(parser.parse_args()))
