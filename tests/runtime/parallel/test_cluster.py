"""A real Dask scheduler and workers, started as a user would start them, on loopback only."""

import json
import os
import socket
import subprocess
import sys

import pytest
from runtime.cases import wait_until

pytest.importorskip("distributed")

_ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self._folder, self.processes = folder, []
        folder.mkdir()

    def start_scheduler(self):
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        self.address = wait_until(self._address)

    def _address(self):
        try:
            return json.loads((self._folder / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *words, *_ON_LOOPBACK]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self._folder)}
        self.processes.append(subprocess.Popen(command, cwd=self._folder, env=environment))
        return self.processes[-1]

    def add_worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny")


@pytest.fixture
def cluster(tmp_path):
    cluster = Cluster(tmp_path / "cluster")
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


def test_a_worker_joins_late_and_another_is_killed(cluster, grid):
    first, late = cluster.add_worker(), []

    def meddle(_):
        busy = grid.busy(besides=os.getpid())
        if busy and not late:
            late.append(cluster.add_worker())
        if len(busy) == 2:
            first.kill()
            grid.hurry()

    result = grid.load().solve(scheduler=cluster.address, progress=meddle)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert grid.busy(besides=os.getpid()) == sorted([first.pid, late[0].pid])
    assert result._statistics["coordinating"].counts["workers lost"] == 1


def test_the_run_outlasts_its_scheduler(cluster, grid, launch):
    cluster.add_worker()
    run = launch(grid.path, "--scheduler", cluster.address)
    wait_until(lambda: grid.busy(besides=run.pid))
    cluster.scheduler.kill()
    cluster.scheduler.wait()
    grid.hurry()
    output, errors = run.communicate()
    result = json.loads(output)
    grid.assert_solved(result["status"], result["objective"], result["bound"])
    assert run.returncode == 0 and "lost the worker" in errors and "Traceback" not in errors, errors


def test_an_unreachable_scheduler_is_a_clear_error(command, product_model, monkeypatch):
    monkeypatch.setattr("ddlang.runtime.parallel.cluster._SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{not_listening.getsockname()[1]}"
        result = command("run", product_model, "--scheduler", address)
    assert result.exit_code == 2
    assert f"error: cannot reach the Dask scheduler at {address}" in result.stderr


def test_an_address_that_dask_cannot_use_is_a_clear_error(launch, product_model):
    run = launch(product_model, "--scheduler", "telex://127.0.0.1:0")
    errors = run.communicate()[1]
    assert run.returncode == 2 and "cannot reach the Dask scheduler" in errors and "Traceback" not in errors


def test_a_missing_dask_is_a_clear_error(command, product_model, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = command("run", product_model, "--scheduler", "tcp://127.0.0.1:0")
    assert result.exit_code == 2 and "ddlang[cluster]" in result.stderr
