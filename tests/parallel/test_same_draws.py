"""A seed gives the same fit, bit for bit, wherever it runs and whatever befalls it."""

import concurrent.futures
import functools
import multiprocessing
import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdedsa
from benchmarks import samplers
from pdedsa import InputError
from pdedsa.parallel import executors
from pdedsa.samplers.abc import rejection

COUNTS = 9800.0 - 52 * np.arange(62)
RUNS = {
    "abc": lambda **where: pdedsa.fit(COUNTS, "paper", draws=90_000, keep=0.01, seed=1, **where),
    "smc": lambda **where: pdedsa.fit(
        samplers.one_wave(), samplers.FAMILY, method="smc", draws=100, threshold=60, seed=1, **where
    ),
    "backtest": lambda **where: pdedsa.backtest(samplers.two_turns(115), seed=1, **where),
}
# The command, but for one block that never ends.
STUCK = """
import sys, time
from pdedsa.cli import main
from pdedsa.samplers.abc import rejection

block = rejection._block
def stuck(stage, first):
    if first > 60_000:
        open("stuck", "w").close()
        time.sleep(600)
    return block(stage, first)

rejection._block = stuck
sys.exit(main(sys.argv[1:]))
"""


def numbers(result):
    if isinstance(result, pdedsa.Fit):
        return np.array([*result.draws.values(), result.weights, result.distances]).tobytes()
    return result.quantiles.tobytes()


@functools.cache
def alone(name):
    return numbers(RUNS[name](workers=1))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("abc", "fork"),
        ("abc", "spawn"),
        ("smc", "fork"),
        ("backtest", "fork"),
        ("backtest", "spawn"),
    ],
)
def test_two_workers(use_method, name, method):
    use_method(method)
    assert numbers(RUNS[name](workers=2)) == alone(name)


@pytest.mark.parametrize("name", RUNS)
def test_dask(scheduler, name):
    with executors.connect(scheduler) as client:
        assert numbers(RUNS[name](executor=client)) == alone(name)


@pytest.mark.parametrize(
    "kind", [concurrent.futures.ThreadPoolExecutor, multiprocessing.get_context("fork").Pool]
)
@pytest.mark.filterwarnings("ignore:.* is multi-threaded:DeprecationWarning")
def test_the_callers_executor(kind):
    with kind(2) as executor:
        assert numbers(RUNS["abc"](executor=executor)) == alone("abc")


def test_a_killed_worker(jobs, use_method, monkeypatch, tmp_path):
    block, parent, right = rejection._block, os.getpid(), alone("abc")

    def fatal(stage, first):
        if os.getpid() != parent and first > 60_000 and jobs.first_time(tmp_path / "died"):
            jobs.die()
        return block(stage, first)

    use_method("fork")
    monkeypatch.setattr(rejection, "_block", fatal)
    assert numbers(RUNS["abc"](workers=2)) == right
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("name", RUNS)
def test_a_resumed_run(monkeypatch, tmp_path, name):
    save, saved, path = pdedsa.parallel.Checkpoint.save, [], tmp_path / "checkpoint"

    def counted(self, stage, block, result):
        saved.append((stage, block))
        if len(saved) == 3:
            raise KeyboardInterrupt
        save(self, stage, block, result)

    monkeypatch.setattr(pdedsa.parallel.Checkpoint, "save", counted)
    with pytest.raises(KeyboardInterrupt):
        RUNS[name](workers=1, checkpoint=path)
    with pytest.raises(InputError, match="other data or settings"):
        RUNS[name](workers=1, checkpoint=path, resume=True, population=1e9)
    assert numbers(RUNS[name](workers=1, checkpoint=path, resume=True)) == alone(name)
    assert saved[3] == saved[2]
    assert not path.exists()


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill -9"])
def test_the_command_resumes(program, command, monkeypatch, tmp_path, how):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdedsa.report.figures.Chart.png", lambda *_: bytes(24))
    pd.Series(COUNTS, pd.date_range("2000-01-01", periods=62), name="cases").to_csv("cases.csv")
    words = ["fit", "cases.csv", "--model", "paper", "--draws", 90_000, "--keep", 0.01]
    with program("-c", STUCK, *words, "--seed", 1, "--workers", 1) as run:
        run.wait_until(Path("stuck").exists)
        run.send_signal(how)
        run.wait(30)
        assert ("--resume" in run.stderr.read()) == (how == signal.SIGINT)
    assert not Path("pdedsa-fit").exists()
    assert command(*words, "--resume").status == 0
    assert numbers(pdedsa.load("pdedsa-fit")) == alone("abc")
    assert not Path("pdedsa-fit.checkpoint").exists()


def test_linear_algebra_gets_its_threads_back():
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return {x["num_threads"] for x in threadpool_info() if "numpy" in x["filepath"]}

    def distance(curves, observed):
        seen.update(threads())
        time.sleep(0.001)
        return np.abs(curves - observed).sum(axis=1)

    seen = set()
    with threadpool_limits(2), concurrent.futures.ThreadPoolExecutor(2) as executor:
        before = threads()
        pdedsa.fit(COUNTS, "paper", distance=distance, executor=executor)
        assert seen <= {1}
        assert threads() == before
