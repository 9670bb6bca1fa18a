"""A run over places gives the same files wherever it runs, and after a resume."""

from pathlib import Path

import pytest

from benchmarks.counties import table
from pdedsa.inference.panels import fitting as many_places
from pdedsa.parallel import Checkpoint

WORDS = ["fit", "cases.csv", "--by", "region", "--report", "index", "--seed", 1]


def contents(folder):
    """All but the files that hold the command or its time."""
    paths = [*Path(folder).rglob("*.csv"), *Path(folder).rglob("*.npz")]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def test_dask_and_a_resumed_run_give_the_same_files(command, scheduler, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(many_places, "SAMPLE", 2)
    Path("cases.csv").write_text(table(4, 35))
    assert command(*WORDS, "--out", "dask", "--scheduler", scheduler).status == 0

    save, saved = Checkpoint.save, []

    def interrupted(self, stage, block, result):
        saved.append((stage, block))
        save(self, stage, block, result)
        if saved[-1] == (2, 1):
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", interrupted)
    here = [*WORDS, "--out", "here", "--workers", 1]
    assert "--resume" in command(*here).err
    assert "other data or settings" in command(*here, "--resume", "--no-borrow").err
    assert command(*here, "--resume").status == 0
    assert len(saved) == len(set(saved)) == 3 + 4
    assert len(contents("here")) > 4 * 7
    assert contents("here") == contents("dask")
    with pytest.raises(FileNotFoundError):
        Path("here.checkpoint").read_bytes()
