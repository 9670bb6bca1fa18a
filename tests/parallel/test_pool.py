import logging
import multiprocessing
import os
import pty
import re
import signal
import sys
import threading
import traceback
from types import SimpleNamespace

import psutil
import pytest

from pdedsa import InputError, errors
from pdedsa.parallel import blocks, pool, progress, run_blocks


def on_pool(function, shared, count=8):
    return list(run_blocks(function, shared, range(count), workers=2))


def pids(results):
    return {int(result["pid"]) for result in results}


def test_results_come_in_order_from_other_processes(jobs, method):
    results = on_pool(jobs.draw, 7, 20)
    assert jobs.values(results) == jobs.expected(7, 20)
    assert os.getpid() not in pids(results)
    assert not multiprocessing.active_children()


def test_a_fork_server_works_too(jobs, use_method):
    use_method("forkserver")
    assert jobs.values(on_pool(jobs.draw, 7)) == jobs.expected(7, 8)


@pytest.mark.parametrize(
    ("count", "options"),
    [(4, {"workers": 1}), (1, {"workers": 2}), (2, {"workers": 2, "seconds": 0.01})],
)
def test_no_pool_for_work_that_is_quicker_without(jobs, count, options):
    results = list(run_blocks(jobs.draw, 7, range(count), **options))
    assert jobs.values(results) == jobs.expected(7, count)
    assert pids(results) == {os.getpid()}


@pytest.mark.parametrize(("seconds", "processes"), [(1e-5, 1), (0.03, 3)])
def test_many_blocks_are_timed_to_decide(jobs, monkeypatch, seconds, processes):
    clock = iter(range(10**6))
    monkeypatch.setattr(blocks.time, "perf_counter", lambda: seconds * next(clock))
    monkeypatch.setitem(pool.POOL_COST, "spawn", pool.POOL_COST["fork"])
    assert len(set(on_pool(jobs.chatter, 0, 100))) == processes


def test_no_tasks_give_no_results(jobs):
    assert on_pool(jobs.draw, 1, 0) == []


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2", True, 10**6])
def test_bad_worker_counts_are_refused_at_once(jobs, workers):
    with pytest.raises(InputError, match="workers must be a whole number"):
        run_blocks(jobs.draw, 1, range(2), workers=workers)


def test_lambdas_reach_forked_workers_without_pickling(jobs, use_method):
    use_method("fork")
    lock = threading.Lock()
    assert on_pool(jobs.call, lambda block: block + lock.locked()) == list(range(8))


def test_work_that_cannot_be_sent_to_spawned_workers_runs_here(jobs, use_method, caplog):
    use_method("spawn")
    lock = threading.Lock()
    assert set(on_pool(jobs.call, lambda _: os.getpid() + lock.locked())) == {os.getpid()}
    assert caplog.text.count("Running in one process") == 1


def test_a_run_inside_a_worker_starts_no_workers(jobs, use_method):
    use_method("fork")
    assert all(on_pool(jobs.nested, None, 2))


def test_workers_do_not_run_far_ahead_and_stop_with_the_caller(jobs, use_method, tmp_path):
    use_method("fork")
    results = run_blocks(jobs.touch, tmp_path, range(10**12), workers=2, seconds=1)
    assert next(results) == 0
    del results
    assert not multiprocessing.active_children()
    assert len(os.listdir(tmp_path)) <= 2 * blocks.AHEAD


def test_every_log_record_arrives_once(jobs, method, tmp_path):
    file = tmp_path / "log"
    handler = logging.FileHandler(file)
    jobs.log.addHandler(handler)
    jobs.log.setLevel(logging.INFO)
    try:
        assert os.getpid() not in on_pool(jobs.chatter, 100)
    finally:
        jobs.log.removeHandler(handler)
        jobs.log.setLevel(logging.NOTSET)
        handler.close()
    sent = [f"block {block} line {line}" for block in range(8) for line in range(100)]
    assert sorted(file.read_text().splitlines()) == sorted(sent)


def test_workers_warnings_are_raised_here(jobs, use_method):
    use_method("fork")
    with pytest.warns(FutureWarning, match="careful"):
        on_pool(jobs.warn, None)


def test_a_run_leaves_nothing_changed(jobs, use_method):
    use_method(None)

    def state():
        return (
            multiprocessing.get_start_method(allow_none=True),
            list(logging.root.handlers),
            set(threading.enumerate()),
            psutil.Process().num_fds(),
            signal.getsignal(signal.SIGINT),
            signal.pthread_sigmask(signal.SIG_BLOCK, ()),
        )

    before = state()
    assert os.getpid() not in pids(on_pool(jobs.draw, 1))
    assert state() == before


def test_a_killed_workers_block_is_redone(jobs, method, tmp_path, caplog):
    assert jobs.values(on_pool(jobs.die_once, tmp_path / "mark")) == jobs.expected(1, 8)
    assert caplog.text.count("killed by signal 9") == 1


def test_a_worker_killed_while_logging_holds_nobody_up(jobs, method, tmp_path, caplog):
    assert jobs.values(on_pool(jobs.die_while_logging, tmp_path / "mark")) == jobs.expected(1, 8)
    messages = [message for message in caplog.messages if len(message) < 100]
    caplog.clear()
    assert f"killed by signal {signal.SIGALRM:d}" in " ".join(messages)
    assert "block 3" in messages
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("pdedsa")]


def test_a_block_that_always_kills_is_given_up(jobs, use_method, tmp_path):
    use_method("fork")
    with pytest.raises(ChildProcessError, match="failed 3 times"):
        on_pool(jobs.die_always, tmp_path / "tally")
    assert (tmp_path / "tally").read_text() == "xxx"
    assert not multiprocessing.active_children()


@pytest.mark.parametrize(
    ("kind", "raised", "message"),
    [
        ("zero", ZeroDivisionError, "block 2"),
        ("input", InputError, "block 2"),
        ("awkward", RuntimeError, "Awkward: block and 2"),
    ],
)
def test_the_first_blocks_error_comes_back_with_its_traceback(
    jobs, use_method, caplog, kind, raised, message
):
    use_method("fork")
    with pytest.raises(raised, match=f"^{message}$") as caught:
        on_pool(jobs.users_function, kind)
    assert "in users_function" in "".join(traceback.format_exception(caught.value))
    assert "about to fail" in caplog.messages
    assert not multiprocessing.active_children()


def test_a_result_that_cannot_be_pickled_is_an_error(jobs, use_method):
    use_method("fork")
    with pytest.raises(TypeError, match="pickle"):
        on_pool(jobs.call, lambda _: threading.Lock())


LINGER = """
import multiprocessing, sys
import parallel_jobs
from pdedsa.parallel import run_blocks

multiprocessing.set_start_method(sys.argv[1])
try:
    list(run_blocks(parallel_jobs.linger, sys.argv[2], range(4), workers=2))
except KeyboardInterrupt:
    print("workers left:", len(multiprocessing.active_children()))
"""


@pytest.mark.parametrize("stop", ["press_ctrl_c", "kill"])
def test_no_process_outlives_a_stopped_run(program, method, tmp_path, stop):
    with program("-c", LINGER, method, tmp_path) as run:
        run.wait_until(lambda: len(os.listdir(tmp_path)) == 2)
        getattr(run, stop)()
        run.wait_until(lambda: not run.group(), seconds=20)  # the blocks would take 60
        assert run.communicate() == ("" if stop == "kill" else "workers left: 0\n", "")


def test_short_work_shows_progress_on_a_terminal_only(jobs, monkeypatch, capsys):
    monkeypatch.setattr("pdedsa.parallel.progress.QUIET_SECONDS", 0)
    monkeypatch.setenv("COLUMNS", "80")
    list(run_blocks(jobs.draw, 1, range(4), workers=1, label="Drawing"))
    assert capsys.readouterr() == ("", "")
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        list(run_blocks(jobs.draw, 1, range(4), workers=1, label="Drawing"))
        shown = ""
        while not shown.endswith(" \r"):  # the line is wiped at the end
            shown += os.read(screen, 4096).decode()
    os.close(screen)
    assert re.match(r"\rDrawing \[#{5}\.{15}\] 25%, 00:\d\d left\r", shown)


def test_long_work_writes_plain_lines_with_the_time_left_to_a_file(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: seconds)
    monkeypatch.setattr(progress, "time", clock)
    seconds = 0
    with errors.as_command(), progress.Progress("Places", 50) as shown:
        while seconds < 50:
            seconds += 1
            shown.advance(1)
    lines = ["10% done, 00:45 left", "40% done, 00:30 left", "70% done, 00:15 left"]
    assert capsys.readouterr() == ("", "".join(f"Places: {line}\n" for line in lines))
