"""The quick mode of tests/composed_models.py, and checks of its oracle."""

import itertools
import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import pytest
from support.composed.arithmetic import Undefined, Unsure, ball, formula
from support.composed.listing import run_lists
from support.composed.motifs import compose
from support.composed.oracle import Model, Row, Variable, best_on_grid, objection_to
from support.composed.ranging import run_ranges
from support.composed.trial import Trial, fault_in
from support.effort import share_of


@pytest.mark.parametrize("first_seed", range(0, 180, 60))
def test_no_answer_to_a_composed_model_is_wrong(first_seed):
    statuses = Counter()
    for seed in range(first_seed, first_seed + 60):
        trial = Trial.of(seed)
        result, fault = trial.run()
        assert not fault, f"seed {seed}: {fault}\n{trial}"
        statuses[result.status] += 1
    assert statuses["optimal"] >= 36


@pytest.mark.parametrize(("motif", "count"), [("trees", 20), ("process", 6)])
def test_no_answer_to_a_composed_model_with_a_surrogate_is_wrong(motif, count):
    for seed in range(count):
        trial = Trial.of(seed, motif)
        fault = trial.run()[1]
        assert not fault, f"seed {seed}: {fault}\n{trial}"


def test_no_complete_list_of_a_composed_model_lacks_a_solution():
    complete = 0
    for seed in range(18, 18 + share_of(22)):
        trial = Trial.of(seed)
        result, fault = run_lists(trial)
        assert not fault, f"seed {seed}: {fault}\n{trial}"
        complete += bool(result.complete)
    assert complete >= share_of(11)


def test_no_range_of_a_composed_model_lacks_a_point_near_the_optimum():
    tight = 0
    for seed in range(share_of(25)):
        trial = Trial.of(seed)
        result, fault = run_ranges(trial)
        assert not fault, f"seed {seed}: {fault}\n{trial}"
        tight += bool(result.ranges_tight)
    assert tight >= share_of(8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1 + 0.2 - 0.3", 0),
        ("x^0 + (-2)^3 + 2^-2", Fraction(-27, 4)),
        ("sqrt(2.25) + log(1)/3 + x*sin(1)", Fraction(3, 2)),
        ("mod(-7, 3) + round(-2.5) + frac(-0.25)", Fraction(-1, 4)),
        ("(1/x if x != 0 else 7)", 7),
        ("x/x", Undefined),
        ("0*log(x)", Undefined),
        ("sqrt(x - 1)^2", Undefined),
        ("x^-0.5", Undefined),
        ("gamma(x - 2)", Undefined),
        ("floor(sqrt(2)^2)", Unsure),
        ("1/(exp(log(3)) - 3)", Unsure),
        ("exp(1000)", Unsure),
    ],
)
def test_the_oracle_knows_a_value_or_says_that_it_does_not(text, expected):
    if expected in (Undefined, Unsure):
        with pytest.raises(expected):
            formula(text)({"x": 0})
    else:
        assert formula(text)({"x": 0}) == expected


def test_dynamic_programming_agrees_with_trying_every_point():
    compared = 0
    for model, _ in map(compose, range(300)):
        grids, best = [variable.grid for variable in model.variables], best_on_grid(model)
        if (
            not best.is_optimal
            or any(v.formulas for v in model.variables)
            or math.prod(map(len, grids)) > 300
        ):
            continue
        values = []
        for xs in itertools.product(*grids):
            point = {variable.name: x for variable, x in zip(model.variables, xs, strict=True)}
            try:
                value = float(model.value_at(point))
            except Undefined:
                continue
            values += [] if objection_to(model, point, value) else [model.sense * value]
        found = math.inf if best.point is None else model.sense * ball(best.value).middle
        assert found == pytest.approx(min(values, default=math.inf)), str(model)
        compared += 1
    assert compared >= 30


@pytest.mark.parametrize(
    ("lie", "kind"),
    [
        ({}, ""),
        ({"bound": 2.000001, "status": "node_limit"}, "false bound"),
        ({"bound": 1.9}, "false optimal"),
        ({"status": "infeasible"}, "false infeasible"),
        ({"status": "unbounded"}, "false unbounded"),
        ({"objective": 2.00001}, "false point"),
        ({"solution": {"x": 1}, "objective": 1.0, "bound": 1.0}, "false point"),
        ({"solution": {"x": 0}, "objective": 0.0, "bound": 0.0}, "false point"),
        ({"solution": {"x": 1.5}, "objective": 1.5, "bound": 1.5}, "false point"),
        ({"dropped_steps": ["ratios"]}, "dropped step"),
    ],
)
def test_each_lie_is_caught(lie, kind):
    """x = 0 is undefined and x = 1 breaks the row, so the optimum is 2."""
    x = Variable("x", 0, 3, (0, 1, 2, 3), is_integer=True)
    model = Model([x], [Row(("x^2",), ">=", 2)], ["x^2/x"])
    truth = {"status": "optimal", "objective": 2.0, "bound": 2.0, "solution": {"x": 2}, "message": ""}
    best = best_on_grid(replace(model, is_finite=False))
    assert fault_in(model, best, SimpleNamespace(**truth | lie), 1e-4).partition(":")[0] == kind
