"""Sweeps of a chain, held against dynamic programming and closed forms."""

import itertools
import math

import pytest
from runtime.cases import chain
from support.composed.staged import OTHER_ENGINES, StagedTrial

import ddlang
from ddlang.tuning import thresholds


@pytest.fixture(autouse=True)
def at_any_length(monkeypatch):
    monkeypatch.setattr(thresholds, "STAGES_FOR_SWEEPS", 0)


def solve(text, *disabled, **options):
    return ddlang.parse(text).solve(disable=[*OTHER_ENGINES, *disabled], **options)


def counts(result):
    return result._statistics["stage diagram"].counts


def assert_swept_to(result, optimum, gap=1e-4):
    assert counts(result)["cells swept"] and "cells split" not in counts(result)
    assert result.status == "optimal" and result.bound <= optimum + 1e-12
    assert result.objective == pytest.approx(optimum, rel=gap)


def test_a_chain_of_integers_is_closed_by_sweeps_alone():
    text, optimum = chain(12, 60)
    assert_swept_to(solve(text), optimum)


def test_a_stock_that_must_be_filled_is_filled_evenly():
    """By Jensen's inequality each of the 20 flows is 1/2. The last state has only one value."""
    text = """var s[0..20] in [0, 12]; var u[1..20] in [-1, 2];
        minimize sum(exp(u[t]) for t in 1..20);
        subject to level[t in 1..20]: s[t] == s[t - 1] + u[t];
        subject to s[0] == 0; subject to s[20] == 10;"""
    assert_swept_to(solve(text, "elimination", gap=1e-3), 20 * math.exp(0.5), 1e-3)


def test_a_state_may_have_a_switch_beside_its_level():
    def cost(t, before, now):
        return math.sin(t + now[0] - 2 * before[0] * now[1]) + 0.4 * (now[1] - before[1]) ** 2 * math.cos(
            before[0] + now[0]
        )

    states = list(itertools.product(range(31), range(2)))
    best = dict.fromkeys(states, 0.0)
    for t in range(1, 11):
        best = {now: min(best[before] + cost(t, before, now) for before in states) for now in states}
    text = """var x[0..10] integer in [0, 30]; var on[0..10] binary;
        minimize sum(sin(t + x[t] - 2*x[t - 1]*on[t]) + 0.4*(on[t] - on[t - 1])^2*cos(x[t - 1] + x[t])
                     for t in 1..10);"""
    result = solve(text)
    assert counts(result)["cells swept"] and result.bound <= min(best.values()) + 1e-12
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(best.values()), rel=1e-4))


def test_a_run_that_stops_after_one_sweep_resumes_with_its_bound(tmp_path):
    (text, optimum), path = chain(12, 60), tmp_path / "run.ckpt"
    stopped = solve(text, node_limit=1, checkpoint=path)
    assert stopped.status == "node_limit" and counts(stopped)["cells swept"] and stopped.bound <= optimum
    assert solve(text, "chain sweeps", node_limit=2, resume=path).bound >= stopped.bound
    assert_swept_to(solve(text, resume=path), optimum)


def test_sweeps_can_be_switched_off():
    assert "cells swept" not in counts(solve(chain(6, 20)[0], "chain sweeps"))


def test_no_answer_to_a_swept_model_is_wrong():
    swept = 0
    for seed in range(100, 130):
        trial = StagedTrial.of(seed, "swept")
        result, fault = trial.run()
        assert not fault, f"seed {seed}: {fault}\n{trial}"
        swept += "stage diagram" in result._statistics and "cells swept" in counts(result)
    assert swept >= 4
