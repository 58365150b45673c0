"""The compiled program, after simplification, inference and elimination, keeps every feasible point."""

import math

import numpy as np
import pytest
from support.enclosures import EFFORT
from support.models import KINDS, random_case
from support.truth import is_at_most

from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.program import DROPPING, ELIMINATING, compile_problem
from ddlang.language.reader import read_text
from ddlang.model import digits
from ddlang.numerics.sweeps import propagate
from ddlang.numerics.tape import make_workspace


def keeps(program, objective, point):
    """Whether the floats around the point survive propagation, with no worse an objective."""
    box = program.box.copy()
    for j, index in enumerate(program.free):
        x = digits.to_float(point[index])
        low, high = (
            (x, x) if x == point[index] else (math.nextafter(x, -math.inf), math.nextafter(x, math.inf))
        )
        box[j] = max(box[j, 0], low), min(box[j, 1], high)
    is_open = propagate(program.tape, make_workspace(program.tape), box, 5)
    return is_open and is_at_most(float(box[program.objective, 0]), objective)


@pytest.mark.parametrize("kind", KINDS)
def test_a_random_model_loses_no_point_to_the_compiler(kind):
    total = 0
    for seed in range(100, 100 + 20 * EFFORT):
        case = random_case(kind, seed)
        for eliminate in (True, False):
            try:
                program = compile_problem(case.problem, DROPPING if eliminate else ELIMINATING)
            except Refuted:
                program = None
            for objective, point in case.feasible[:20]:
                is_kept = program is not None and not program.is_empty and keeps(program, objective, point)
                assert is_kept or not case.is_sure_of(point), (case.text, point)
                total += 1
    assert total > 100


def compiled(text):
    return compile_problem(read_text(text))


def free_names(program):
    return [program.problem.variables[index].name for index in program.free]


@pytest.mark.parametrize("order", [(1, 2, 3, 4, 5), (5, 4, 3, 2, 1), (3, 5, 1, 4, 2)])
def test_propagation_follows_a_chain_of_rows_in_any_order(order):
    rows = "".join(f"subject to x[{k + 1}]^2 >= x[{k}]^2 + {2 * k + 1};" for k in order)
    text = f"var x[1..6] in [1, 7]; minimize sum(x[k] for k in 1..6); {rows}"
    box = compile_problem(read_text(text), ELIMINATING).box[:6]
    assert box == pytest.approx(np.array([(k, math.sqrt(k * k + 13)) for k in range(1, 7)]))


def test_defined_variables_are_eliminated_and_recovered():
    program = compiled(
        "var x in [0, 2]; var y; var z; minimize z; subject to 2*y == x^2; subject to z == y + x^3;"
    )
    assert free_names(program) == ["x"]
    assert program.full_point(np.array([2.0])).tolist() == [2, 2, 10]


def test_the_bounds_of_an_eliminated_variable_still_hold():
    program = compiled("var x in [0, 9]; var y in [1, 4]; minimize x; subject to y == x^2;")
    assert free_names(program) == ["x"] and program.box[0] == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "var y integer; minimize y; subject to y == 3*x;",
        "var y; minimize x; subject to y == x^2*exp(y);",
        "var y in [0.5, inf]; minimize y; subject to y >= x^2;",
        "var y; maximize y; subject to y >= x^2;",
        "var y; minimize y + y^2; subject to y >= x^2 - 5;",
        "var y; minimize y; subject to y >= x^2; subject to y >= 1 - x^2;",
        "var y; minimize y + 0*log(y - 3); subject to y >= x^2;",
    ],
)
def test_a_variable_that_its_row_does_not_settle_stays(text):
    assert "y" in free_names(compiled("var x in [0, 1];" + text))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("var x in [2, 1];", "the bounds of x are crossed"),
        ("var k integer in [0.2, 0.8];", "no integer lies within the bounds of k"),
    ],
)
def test_what_is_ruled_out_at_once_is_named(text, reason):
    with pytest.raises(Refuted, match=reason):
        compiled(text)


def test_a_row_of_integers_is_rounded_exactly():
    program = compiled("var i integer; var j integer in [0, 0]; minimize i; subject to 0.1*i + 0.3*j >= 0.7;")
    assert program.box[0, 0] == 7


@pytest.mark.parametrize(("pairs", "is_dense"), [("j > i", True), ("j == i + 1 or j == i + 2", False)])
def test_only_an_objective_with_more_pairs_than_a_narrow_graph_has_is_dense(pairs, is_dense):
    # A graph of treewidth 2 on 8 vertices has at most 13 edges, as the band has. The clique has 28.
    terms = f"(i - 2*j + 5.5)*x[i]*x[j] for i in 1..8 for j in 1..8 if {pairs}"
    assert compiled(f"var x[1..8] in [-1, 1]; minimize sum({terms});").is_denser_than(2) == is_dense


def test_the_states_of_a_long_recurrence_take_room_in_proportion_to_their_number(monkeypatch):
    monkeypatch.setattr("ddlang.compiler.presolve.elimination._MOST_TERMS_COPIED", 100)
    program = compiled(
        "var u[1..200] in [0, 1]; var x[0..200]; subject to x[0] == 0; minimize (x[200] - 3)^2;"
        "subject to step[t in 1..200]: x[t] == x[t - 1] + t*u[t];"
    )
    assert sum(len(one.value.terms) for one in program.draft.history.recoveries) < 10 * 200
    assert program.full_point(np.ones(200))[-1] == 200 * 201 / 2
