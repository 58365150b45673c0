"""The known-point option names a step that is broken on purpose, and no step that is sound."""

# ruff: noqa: E501

import json

import numpy as np
import pytest
from support.models import solve_with

import ddlang
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.diagrams.cuts import RowCuts
from ddlang.diagrams.stages.diagram import StageDiagram
from ddlang.search.core.witness import LostPoint
from ddlang.search.engines.boxes import search as box_search
from ddlang.search.propagators.intervals import Intervals
from ddlang.search.propagators.lp_tightening import LpTightening
from ddlang.search.propagators.reduced_costs import ReducedCosts
from ddlang.search.relaxation.linear import Relaxation

# The wells are too narrow to be found early, and the optimum is at their centres.
MODEL = """
var x in [-4, 4]; var y in [-4, 4]; var z in [-4, 4];
minimize sin(x*y) + sin(y*z) - 9*exp(-1e6*(x - 2.3)^2) - 9*exp(-1e6*(y - 1.7)^2) - 9*exp(-1e6*(z - 3.1)^2);
subject to x*y >= 1;
"""
POINT = json.dumps({"x": 2.3, "y": 1.7, "z": 3.1})


def spoil(monkeypatch, owner, name, damage):
    """Run the real step, and then let `damage` have its result and its arguments."""
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: damage(real(*given, **named), *given))


def cut_off_x(box, result):
    box[0, 1] = min(box[0, 1], 2.0)
    return result


def halve_boxes(result, tape, space, model, directions, store, *_):
    store.boxes[:, tape.variable_count] = np.minimum(store.boxes[:, tape.variable_count], 2.0)
    return result


def lower_cuts(found, *_):
    return found._replace(cuts=[cut._replace(upper=cut.upper - 1e3) for cut in found.cuts])


def raise_arcs(_, diagram, *__):
    diagram.arcs.facts["through"] += 50


def cut_off_in_node(is_open, _, node):
    return cut_off_x(node.box, is_open)


BREAKAGES = {
    "bound inference": ("default", Bounder, "narrow", lambda ok, _, box, rounds: ok if rounds < 50 else cut_off_x(box, ok)),
    "the box search": ("box search", box_search, "search_boxes", halve_boxes),
    "propagation": ("LP tree", Intervals, "narrow", cut_off_in_node),
    "an LP bound": ("LP tree", Relaxation, "objective_bound", lambda bound, *_: bound + 15),
    "reduced costs": ("LP tree", ReducedCosts, "narrow", cut_off_in_node),
    "LP tightening": ("LP tree", LpTightening, "narrow", cut_off_in_node),
    "diagram cuts, through the diagram of": ("paper", RowCuts, "separate", lower_cuts),
    "diagram cuts, which found the box empty": ("paper", RowCuts, "separate", lambda found, *_: found._replace(is_empty=True)),
    "the stage diagram": ("stage diagram", StageDiagram, "renew", raise_arcs),
}  # fmt: skip


@pytest.mark.parametrize("step", BREAKAGES)
def test_a_broken_step_is_named(monkeypatch, step):
    engine, *place = BREAKAGES[step]
    spoil(monkeypatch, *place)
    with pytest.raises(LostPoint) as caught:
        solve_with(engine, MODEL, known_point=POINT, node_limit=200)
    assert caught.value.message.startswith(f"the known point was lost by {step}")


@pytest.mark.parametrize("engine", ["default", "box search", "LP tree", "stage diagram", "paper"])
def test_no_sound_step_is_named(engine):
    result = solve_with(engine, MODEL, known_point=POINT, node_limit=10)
    assert result.bound <= np.sin(2.3 * 1.7) + np.sin(1.7 * 3.1) - 27


@pytest.mark.parametrize(
    ("point", "complaint"),
    [
        ('{"x": 2, "y": 1}', "no value for z"),
        ('{"x": 0, "y": 0, "z": 0}', "not feasible"),
        ("{", "cannot read"),
    ],
)
def test_a_bad_point_is_refused(point, complaint):
    with pytest.raises(ddlang.ModelError, match=complaint):
        ddlang.parse(MODEL).solve(known_point=point)


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("var x in [0, 1]; var y in [1, 4]; maximize beta(x, y) + y;", {"x": 1e-300, "y": 2}),
        ("var x in [-inf, -1]; var y in [9, 10]; minimize x/(x + 0.3) + x*y;", {"x": -1.7e308, "y": 9}),
    ],
)
def test_a_point_that_plain_floats_misjudge_raises_no_false_alarm(text, point):
    assert solve_with("LP tree", text, known_point=json.dumps(point)).status == "unbounded"
