import os
import socket
import sys
import traceback

import pytest

from pdedsa import InputError
from pdedsa.parallel import executors, run_blocks

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client(scheduler):
    with executors.connect(scheduler) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def test_a_client_and_its_executor_give_the_same_results(jobs, client):
    for executor in (client, client.get_executor()):
        results = list(run_blocks(jobs.draw, 5, range(24), executor=executor))
        assert jobs.values(results) == jobs.expected(5, 24)
        assert os.getpid() not in {int(result["pid"]) for result in results}
    client.nthreads()  # a round trip, in which the last futures are released
    assert not client.futures


def test_lambdas_and_tasks_that_look_like_dask_graphs_arrive_as_they_are(jobs, client):
    tasks = [(len, "abc"), ["x"], {"a": 1}]
    assert list(run_blocks(jobs.call, lambda task: task, tasks, executor=client)) == tasks


def test_errors_come_back_with_their_traceback(jobs, client):
    with pytest.raises(ZeroDivisionError, match=r"^block 2$") as caught:
        list(run_blocks(jobs.users_function, "zero", range(8), executor=client))
    assert "in users_function" in "".join(traceback.format_exception(caught.value))


def test_a_worker_killed_while_logging_holds_nobody_up(jobs, client, tmp_path):
    results = run_blocks(jobs.die_while_logging, tmp_path / "mark", range(8), executor=client)
    assert jobs.values(results) == jobs.expected(1, 8)
    assert (tmp_path / "mark").exists()


def test_a_block_that_always_kills_is_given_up(jobs, client, tmp_path):
    with pytest.raises(ChildProcessError, match="killed several"):
        list(run_blocks(jobs.die_always, tmp_path / "tally", [3], executor=client))
    assert len((tmp_path / "tally").read_text()) <= 4


def test_a_cluster_without_workers_is_given_up(jobs, monkeypatch):
    monkeypatch.setattr(executors, "SECONDS_WITHOUT_WORKERS", 0.2)
    monkeypatch.setattr(executors, "SECONDS_BETWEEN_COUNTS", 0.1)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback
        ) as empty,
        executors.connect(empty.scheduler_address) as client,
        pytest.raises(ConnectionError, match="no workers"),
    ):
        list(run_blocks(jobs.draw, 1, range(2), executor=client))


def test_a_scheduler_that_is_not_there_is_bad_input(monkeypatch):
    monkeypatch.setattr(executors, "SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="Can't reach"), executors.connect(address):
            pass


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"), executors.connect("unused"):
        pass
