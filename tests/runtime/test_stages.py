"""The stage diagram alone, under the run's limits, progress and checkpoints."""

import pytest
from runtime.cases import chain
from support.composed.staged import OTHER_ENGINES

import ddlang
from ddlang.diagrams.stages.diagram import StageDiagram

TEXT, OPTIMUM = chain(12, 60)


def solve(**options):
    result = ddlang.parse(TEXT).solve(disable=OTHER_ENGINES, **options)
    assert result.bound <= OPTIMUM + 1e-12
    return result


def test_progress_shows_a_bound_that_only_rises():
    states = []
    result = solve(progress=states.append)
    bounds = [state.bound for state in states if state.bound is not None]
    assert bounds == sorted(bounds) and bounds[-1] <= OPTIMUM + 1e-12
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-4))


def test_the_time_limit_ends_it_between_two_passes(monkeypatch):
    rounds, renew = [], StageDiagram.renew

    def run_out(diagram, *arguments):
        rounds.append(renew(diagram, *arguments))
        if len(rounds) == 3:
            diagram._clock._start -= 60

    monkeypatch.setattr(StageDiagram, "renew", run_out)
    assert (solve(time_limit=60).status, len(rounds)) == ("time_limit", 3)


def test_a_checkpoint_keeps_the_bound_and_resumes_to_the_optimum(tmp_path):
    path = tmp_path / "run.ckpt"
    stopped = solve(node_limit=8, checkpoint=path)
    assert stopped.status == "node_limit" and stopped.bound > solve(node_limit=1).bound
    assert solve(node_limit=9, resume=path).bound >= stopped.bound
    result = solve(resume=path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM, rel=1e-4))
