"""The coordinator, with real workers in threads, behind lines that fail when a test says so."""

import itertools
import math
import pickle
import random
import threading
import time

import pytest
from runtime.cases import chain, knapsack, waves
from support.composed.staged import OTHER_ENGINES

import ddlang
from ddlang.runtime import run
from ddlang.runtime.parallel import local, team, worker
from ddlang.runtime.parallel.messages import Job, Loss, Order
from ddlang.runtime.state.solo import Solo


class Line:
    process_number, hang = 0, ""

    def __init__(self, crew):
        self.name, self.crew, self.closed = f"thread {next(crew.numbers)}", crew, threading.Event()

    def call(self, serial, request):
        reply = worker.serve(f"test {id(self)}", serial, request)
        return self.crew.meddle(self, serial, request, reply) or reply

    def close(self, *, is_unfit=False):
        self.crew.size -= is_unfit
        self.closed.set()


class ThreadCrew:
    seconds_per_order = 0.005

    def __init__(self):
        self.lines, self.numbers, self.size = [], itertools.count(), 0
        self.meddle = lambda line, serial, request, reply: None

    def __call__(self, size):
        self.size = size
        return self

    def newcomers(self):
        self.lines = [line for line in self.lines if not line.closed.is_set()]
        fresh = [Line(self) for _ in range(self.size - len(self.lines))]
        self.lines += fresh
        return fresh

    def close(self):
        worker.forget("test ")


@pytest.fixture
def crew(monkeypatch):
    """The workers do all the searching, unless a test undoes that."""
    crew = ThreadCrew()
    monkeypatch.setattr(local, "LocalCrew", crew)
    monkeypatch.setattr(run, "SECONDS_ALONE", 0.0)
    monkeypatch.setattr(worker, "_SHORTEST_PAUSE", 0.02)
    crew.search_alone = Solo.take_turn
    monkeypatch.setattr(Solo, "take_turn", lambda *_: time.sleep(0.001))
    return crew


def counts(result):
    return result._statistics["coordinating"].counts


def solve_with_valid_bounds(model, optimum, sign=1, **options):
    states = []
    result = model.solve(progress=states.append, **options)
    bounds = [sign * state.bound for state in states if state.bound is not None]
    assert bounds == sorted(bounds) and bounds[-1] <= sign * optimum + 1e-9
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))
    return result


CASES = {"waves": (*waves(5, 7), 1), "knapsack": (*knapsack(20), -1), "chain": (*chain(14, 60), 1)}


@pytest.mark.parametrize("name", CASES)
def test_workers_find_the_optimum(crew, name):
    text, optimum, sign = CASES[name]
    result = solve_with_valid_bounds(ddlang.parse(text), optimum, sign, workers=3)
    assert counts(result)["tasks"] > 0


def test_two_workers_find_the_optimum_with_the_stage_diagram_alone(crew):
    text, optimum = chain(12, 60)
    result = solve_with_valid_bounds(ddlang.parse(text), optimum, workers=2, disable=OTHER_ENGINES)
    assert result._statistics["stage diagram"].counts["arcs"] > 0


def test_workers_start_from_the_faces_that_rays_end_on(crew):
    # With q = 0 it rises to 9/1.1 at p = 1. Any q would mix in the lower ratio 2.
    model = ddlang.parse("var p in [0, 1]; var q in [0, 2]; maximize (9*p + q)/(0.1 + p + q/2);")
    result = solve_with_valid_bounds(model, 9 / 1.1, -1, workers=2)
    assert result._statistics["monotonicity"].counts["faces that rays end on"] == 3


def test_many_workers_share_a_search(crew, grid):
    grid.hurry()
    result = solve_with_valid_bounds(grid.load(), grid.optimum, workers=team._MANY_WORKERS + 1)
    grid.assert_solved(result.status, result.objective, result.bound)


def test_every_worker_gets_work_and_the_best_point(crew, grid):
    grid.hurry()
    nodes, objectives = {}, {}

    def watch(line, serial, request, reply):
        report = pickle.loads(reply)
        nodes[line.name], objectives[line.name] = nodes.get(line.name, 0) + report.nodes, report.floor

    crew.meddle = watch
    result = grid.load().solve(workers=3)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert len(nodes) == 3 and min(nodes.values()) > 0 and sum(nodes.values()) >= result.nodes
    assert set(objectives.values()) == {grid.optimum}


@pytest.mark.parametrize("moment", ["any", "giving", "taking", "finding a point"])
def test_a_reply_that_is_lost_loses_no_subproblem(crew, grid, moment):
    grid.hurry()
    generator, lost = random.Random(0), []

    def lose(line, serial, request, reply):
        order, report = pickle.loads(request), pickle.loads(reply)
        if isinstance(order, Job) or len(lost) >= 4:
            return
        if {
            "any": generator.random() < 0.2,
            "giving": order.give,
            "taking": order.take,
            "finding a point": report.point is not None,
        }[moment]:
            lost.append(line)
            raise ConnectionError("cut")

    crew.meddle = lose
    result = solve_with_valid_bounds(grid.load(), grid.optimum, workers=3)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert counts(result)["workers lost"] == len(lost) > 0


def test_a_request_that_is_repeated_is_refused(crew, grid):
    grid.hurry()
    answers = []

    def repeat(line, serial, request, reply):
        if not answers and getattr(pickle.loads(request), "give", None):
            answers.append(worker.serve(f"test {id(line)}", serial, request))
            return answers[0]

    crew.meddle = repeat
    result = grid.load().solve(workers=2)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert isinstance(pickle.loads(answers[0]), Loss)


def test_the_work_of_a_silent_worker_is_done_by_others_and_its_late_reply_is_ignored(crew, grid, monkeypatch):
    monkeypatch.setattr(team, "SECONDS_OF_PATIENCE", 0.2)
    grid.hurry()
    silent = []

    def hang(line, serial, request, reply):
        if not silent and getattr(pickle.loads(request), "take", None):
            silent.append(line)
            line.closed.wait()

    crew.meddle = hang
    result = solve_with_valid_bounds(grid.load(), grid.optimum, workers=2)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert counts(result)["workers lost"] >= 1


def test_the_search_goes_on_here_when_no_worker_is_left(crew, grid, monkeypatch):
    grid.hurry()
    orders = itertools.count()

    def desert(line, serial, request, reply):
        if next(orders) >= 12:
            crew.size = 0
            monkeypatch.setattr(Solo, "take_turn", crew.search_alone)
            raise ConnectionError("cut")

    crew.meddle = desert
    result = solve_with_valid_bounds(grid.load(), grid.optimum, workers=2)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert counts(result)["workers lost"] >= 2


@pytest.mark.parametrize("limit", [1, 2, 157])
def test_the_node_limit_holds(crew, grid, limit):
    grid.hurry()
    result = grid.load().solve(workers=3, node_limit=limit)
    assert (result.status, result.nodes) == ("node_limit", limit)
    assert result.bound is None or result.bound <= grid.optimum


def test_the_time_limit_holds_though_a_worker_is_silent(crew, grid, tmp_path):
    crew.meddle = lambda line, serial, request, reply: (
        isinstance(pickle.loads(request), Order) and not line.closed.wait()
    )
    model, path = grid.load(), tmp_path / "run.ckpt"
    assert model.solve(workers=2, time_limit=0.3, checkpoint=path).status == "time_limit"
    grid.hurry()
    crew.meddle = lambda *_: None
    result = model.solve(workers=2, resume=path)
    grid.assert_solved(result.status, result.objective, result.bound)


def test_a_checkpoint_of_workers_resumes_with_any_number_of_them(crew, grid, tmp_path, monkeypatch):
    grid.hurry()
    model, path = grid.load(), tmp_path / "run.ckpt"
    assert model.solve(workers=3, node_limit=500, checkpoint=path).nodes == 500
    assert model.solve(workers=2, node_limit=1000, checkpoint=path, resume=path).nodes == 1000
    monkeypatch.setattr(Solo, "take_turn", crew.search_alone)
    result = model.solve(resume=path)
    grid.assert_solved(result.status, result.objective, result.bound)


@pytest.mark.parametrize(
    ("text", "status"),
    [
        # A square is 0 or 1 modulo 4, so no difference of two is 2.
        ("var x[1..2] integer in [0, 40]; subject to x[1]^2 - x[2]^2 == 402;", "infeasible"),
        ("var x; var y in [0, 1]; minimize x^3 + sin(y);", "unbounded"),
    ],
)
def test_workers_end_a_run_that_has_no_optimum(crew, text, status):
    assert ddlang.parse(text).solve(workers=2).status == status


def test_workers_stall_where_one_process_does(crew):
    """No float is a root of this, so the gap of 0 stays open."""
    result = ddlang.parse("var x in [1, 2]; minimize abs(x^2 - 2);").solve(workers=2, gap=0, abs_gap=0)
    assert result.status == "stalled" and result.bound <= 0 < result.objective
    assert result.solution["x"] == pytest.approx(math.sqrt(2))


def test_a_worker_with_another_release_is_refused(crew, grid, monkeypatch):
    monkeypatch.setattr(worker, "__version__", "0.0.1")
    with pytest.raises(ddlang.ModelError, match=r"cannot run the model: .*ddlang 0\.0\.1"):
        grid.load().solve(workers=2)
