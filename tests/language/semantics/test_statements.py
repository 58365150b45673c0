import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest

from ddlang.errors import ModelError
from ddlang.functions.registry import Registry
from ddlang.language.reader import read_file, read_text
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate


def declared(text):
    def end(bound):
        return bound and evaluate(bound)

    return {v.name: (end(v.lower), end(v.upper), v.integer, v.start) for v in read_text(text).variables}


def test_variables_take_bounds_types_and_start_values_in_any_order():
    assert declared(
        """
        param top[1..2] = [inf, 9];
        var free; var b binary start 1; var n start 2 in [-3, 5] integer;
        var h[i in 1..2] in [-inf, top[i]] start 10*i;
        var t in [0.1, 1/3];
        """
    ) == {
        "free": (None, None, False, None),
        "b": (0, 1, True, 1),
        "n": (-3, 5, True, 2),
        "h[1]": (None, None, False, 10),
        "h[2]": (None, 9, False, 20),
        "t": (Fraction(1, 10), Fraction(1, 3), False, None),
    }


def test_start_values_may_leave_entries_out():
    starts = [start for *_, start in declared("var x[1..2, {a, b}] start {(2, a): 5, 1: {b: 7}};").values()]
    assert starts == [None, 7, 5, None]


def test_an_irrational_bound_is_not_rounded_to_a_float():
    lower = declared("param r = sqrt(2); var x in [r, 2];")["x"][0]
    with mpmath.workdps(60):
        assert abs(lower - mpmath.sqrt(2)) < 1e-45


def test_crossed_bounds_are_left_for_the_solver_to_call_infeasible():
    assert declared("var x in [4, 1];")["x"][:2] == (4, 1)


def test_entries_are_named_and_indexed_by_their_members():
    problem = read_text('var f[i in 1..2, k in {oil, "b 2", 0.50} if i == 1 or k == "oil"];')
    assert [(v.name, v.family, v.index) for v in problem.variables] == [
        ("f[1,oil]", "f", (1, "oil")),
        ("f[1,b 2]", "f", (1, "b 2")),
        ("f[1,0.5]", "f", (1, "0.5")),
        ("f[2,oil]", "f", (2, "oil")),
    ]


def test_members_with_commas_never_share_a_name():
    assert len(declared('var x[{"a,b", a}, {c, "b,c"}];')) == 4


def test_rows_keep_their_labels_relations_and_indicators():
    problem = read_text(
        """
        var x[1..3]; var on[1..3] binary;
        maximize x: x[1];
        subject to taper[p in 1..3 if p > 1]: x[p] <= x[p - 1];
        subject to band: 9 >= x[1] >= 1;
        subject to x[1] = 2;
        subject to [p in {3}]: on[p] == 1 => 0 <= x[p] <= 1;
        subject to off: (0 == on[1]) => (x[1] >= 0);
        """
    )
    assert (problem.maximize, problem.objective_name) == (True, "x")
    assert [(row.name, row.relation, row.indicator) for row in problem.rows] == [
        ("taper[2]", "<=", None),
        ("taper[3]", "<=", None),
        ("band", ">=", None),
        ("band", ">=", None),
        ("row 3", "==", None),
        ("row 4[3]", "<=", (5, 1)),
        ("row 4[3]", "<=", (5, 1)),
        ("off", ">=", (3, 0)),
    ]
    assert check_point(problem, [2, 2, 2, 0, 0, 0]).feasible
    assert not check_point(problem, [2, 2, 2, 0, 0, 1]).feasible


def test_a_choice_binds_tighter_than_a_rows_relation():
    (row,) = read_text("var x; subject to x <= 1 if 1 > 2 else 5;").rows
    assert evaluate(row.right) == 5


def test_an_infinite_side_drops_only_its_own_half_of_a_range():
    (row,) = read_text("var x; subject to -inf <= x <= 3;").rows
    assert evaluate(row.right) == 3


@pytest.mark.parametrize(
    "data",
    [
        "[[1, 2], [3, 4],]",
        "{1: [1, 2], 2: {b: 4, a: 3}}",
        '{(1, a): 1, ("1", b): 2, (2, "a"): 3, (2, b): 2*i}',
        '2*i - (1 if k == "a" else 0)',
    ],
)
def test_a_param_is_the_same_however_it_is_written(data):
    text = f"set K = {{a, b}}; param p[i in 1..2, k in K] = {data}; var x[i in 1..2, k in K] start p[i, k];"
    assert [start for *_, start in declared(text).values()] == [1, 2, 3, 4]


def test_a_used_file_is_read_once_and_finds_files_from_its_own_folder(write):
    Path("lib").mkdir()
    write("lib/k.csv", "7\n")
    write("lib/base.ddm", 'param k = load("k.csv"); param n = 1;')
    write("lib/more.ddm", 'use "base.ddm"; def f(t) = k*t + n;')
    write("m.ddm", 'use "lib\\more.ddm"; use "lib/base.ddm"; var x; minimize f(x);')
    assert evaluate(read_file(Path("m.ddm"), {"n": "2"}).objective, [3]) == 23


BLACK_BOX = """
from pathlib import Path
from ddlang import function

Path("ran").touch()

@function(monotone="increasing")
def twice(t):
    return 2*t
"""


def test_a_python_file_adds_its_functions_to_that_model_alone(write):
    write("box.py", BLACK_BOX)
    problem = read_text('use "box.py"; var x; minimize twice(x);')
    assert evaluate(problem.objective, [4]) == 8
    assert problem.registry.get("twice")
    with pytest.raises(ModelError, match="no function twice"):
        read_text("var x; minimize twice(x);")


@pytest.mark.parametrize("used", ["box.py", "indirect.ddm", "BOX.PY"])
def test_forbidden_python_is_never_run(write, used):
    write("box.py", BLACK_BOX)
    write("BOX.PY", BLACK_BOX)
    write("indirect.ddm", 'use "box.py";')
    with pytest.raises(ModelError, match="may not execute") as caught:
        read_text(f'use "{used}"; var x; minimize twice(x);', allow_python=False)
    assert len(caught.value.errors) == 1
    assert not Path("ran").exists()


def test_defs_of_the_standard_library_need_no_use_and_keep_their_params(write, monkeypatch):
    write("a.ddm", "param k = 10; def outer(t) = k*inner(t);")
    write("b.ddm", "def inner(t) = t + 1;")
    monkeypatch.setattr(Registry, "definition_files", lambda _: [Path("a.ddm"), Path("b.ddm")])
    assert evaluate(read_text("param k = 2; var x; minimize outer(k*x);").objective, [3]) == 70


def test_reading_leaves_the_interpreter_as_it_was():
    import gc

    before = sys.getrecursionlimit(), gc.isenabled()
    with pytest.raises(ModelError):
        read_text("var;")
    assert (sys.getrecursionlimit(), gc.isenabled()) == before
