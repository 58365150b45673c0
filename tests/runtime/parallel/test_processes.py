"""Local workers as real processes."""

import json
import os
import signal
import sys
import threading

import psutil
import pytest
from runtime.cases import is_gone, wait_until

import ddlang
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.model.problem import Problem, Variable
from ddlang.runtime.parallel import local, team
from ddlang.runtime.parallel.packing import pack_problem, unpack_problem
from ddlang.runtime.state.identity import model_digest, tape_digest

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")


def busy_workers(grid, run):
    return wait_until(lambda: pids if len(pids := grid.busy(besides=run.pid)) >= 2 else None)


@needs_signals
def test_a_killed_and_a_stopped_worker_cost_no_subtree(grid, monkeypatch):
    monkeypatch.setattr(team, "SECONDS_OF_PATIENCE", 1.0)
    monkeypatch.setattr(team.Team, "allow_for", lambda *_: None)
    struck = []

    def strike(_):
        if not struck and len(pids := grid.busy(besides=os.getpid())) == 2:
            struck.extend(pids)
            os.kill(pids[0], signal.SIGKILL)
            os.kill(pids[1], signal.SIGSTOP)
            grid.hurry()

    result = grid.load().solve(workers=2, progress=strike)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert result._statistics["coordinating"].counts["workers lost"] >= 2
    assert [child for child in psutil.Process().children() if local.pipes.__name__ in child.cmdline()] == []
    assert not any(map(psutil.pid_exists, struck))


@needs_signals
def test_ctrl_c_gives_a_result_and_a_checkpoint_and_ends_the_workers(grid, launch, tmp_path):
    path = tmp_path / "run.ckpt"
    run = launch(grid.path, "--workers", 2, "--checkpoint", path, start_new_session=True)
    workers = busy_workers(grid, run)
    os.killpg(run.pid, signal.SIGINT)
    output, errors = run.communicate()
    stopped = json.loads(output)
    assert (run.returncode, stopped["status"]) == (130, "interrupted") and "Traceback" not in errors
    assert stopped["bound"] <= grid.optimum <= stopped["objective"]
    assert all(map(is_gone, workers))
    grid.hurry()
    result = grid.load().solve(resume=path)
    grid.assert_solved(result.status, result.objective, result.bound)


@needs_signals
def test_no_worker_outlives_a_killed_run(grid, launch):
    run = launch(grid.path, "--workers", 2)
    workers = busy_workers(grid, run)
    if sys.platform == "linux":
        os.kill(workers[0], signal.SIGSTOP)
    run.kill()
    assert wait_until(lambda: all(map(is_gone, workers)))


def test_a_function_that_raises_in_a_worker_stops_the_run_with_its_place(grid):
    def sabotage(_):
        for pid in grid.busy(besides=os.getpid()):
            grid.break_in(pid)

    with pytest.raises(ddlang.ModelError, match=r"rough\.py:\d+:1: error: rough\(.*\) raised .*out of order"):
        grid.load().solve(workers=2, progress=sabotage)
    assert all(map(is_gone, grid.busy(besides=os.getpid())))


def test_a_run_that_ends_at_once_starts_no_process(monkeypatch):
    monkeypatch.setattr(local.subprocess, "Popen", None)
    result = ddlang.parse("var x in [1, 2] start 1; minimize x;").solve(workers=8)
    assert (result.status, result.objective) == ("optimal", 1)


def test_a_function_that_cannot_be_sent_is_named():
    lock = threading.Lock()

    @ddlang.function(monotone="increasing")
    def guarded_by_a_lock(x):
        with lock:
            return x

    with pytest.raises(ddlang.ModelError, match="guarded_by_a_lock cannot be sent to workers"):
        ddlang.parse("var x in [0, 1]; minimize guarded_by_a_lock(x);").solve(workers=2)


def test_a_packed_problem_is_the_same_problem():
    problem = read_text(
        "var x in [-pi, 2/3] start 0.5; var y; var on binary; var k integer in [1, 4];\n"
        "maximize gamma(k) - max(x, y, 0.1)^2/k + -x*sqrt(y);\n"
        "subject to a: on == 1 => x + y <= 1; subject to b: 1 <= exp(y) <= 9; subject to c: y == x^2;"
    )
    copy = unpack_problem(pack_problem(problem))
    assert model_digest(copy) == model_digest(problem)
    assert tape_digest(compile_problem(copy)) == tape_digest(compile_problem(problem))
    assert [(v.name, v.start) for v in copy.variables] == [("x", 0.5), ("y", None), ("on", None), ("k", None)]


def test_a_graph_far_deeper_than_the_stack_is_packed():
    problem = Problem(variables=[Variable("x")])
    problem.objective = x = problem.graph.variable(0)
    for _ in range(20 * sys.getrecursionlimit()):
        problem.objective = problem.graph.product(problem.objective, x)
    assert model_digest(unpack_problem(pack_problem(problem))) == model_digest(problem)


@pytest.mark.parametrize("workers", [0, -1, 1.5, "two"])
def test_the_number_of_workers_is_checked(workers):
    with pytest.raises(ddlang.ModelError, match="workers is"):
        ddlang.parse("var x in [1, 2]; minimize x;").solve(workers=workers)
