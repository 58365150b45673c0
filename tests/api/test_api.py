"""What goes into the search from Python, and how its answer reads."""

import signal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import ddlang
from ddlang.model.exact import evaluate
from ddlang.search.options import Options

STATE = ddlang.Progress(2.0, 1.0, 0.5, 3, 0.1)
TABLE_MODEL = """
set R = {a, b}; set C = 1..2;
param top[R, C] = [[0, 0], [0, 0]];
var x[r in R, c in C] in [0, top[r, c]];
"""


def upper_bounds(model, engine):
    model.solve()
    return [evaluate(variable.upper) for variable in engine.problem.variables]


def test_the_public_names_are_these_and_each_exists():
    assert ddlang.__all__ == [
        "Model",
        "ModelError",
        "ModelWarning",
        "Progress",
        "Result",
        "bounder",
        "curve_fit",
        "function",
        "load",
        "minimize",
        "parse",
        "roots",
    ]
    assert all(callable(getattr(ddlang, name)) for name in ddlang.__all__)


@pytest.mark.parametrize(
    "table",
    [
        [[1, 2], [3, 0.1]],
        np.array([[1, 2], [3, 0.1]]),
        {("b", 2): 0.1, ("a", 1): 1, ("a", 2): 2, ("b", 1): 3},
        {"b": {2: 0.1, 1: 3}, "a": {1: 1, 2: 2}},
        pd.DataFrame({2: [0.1, 2], 1: [3, 1]}, index=["b", "a"]),
        pd.Series({("b", 2): 0.1, ("a", 1): 1, ("a", 2): 2, ("b", 1): 3}),
    ],
    ids=["lists", "array", "dict", "dicts", "frame", "series"],
)
def test_a_table_may_come_in_any_usual_form(table, scripted_engine):
    assert upper_bounds(ddlang.parse(TABLE_MODEL, top=table), scripted_engine) == [1, 2, 3, Fraction(1, 10)]


@pytest.mark.parametrize("table", [np.ones((2, 3)), np.array([[1, 2], [3, np.nan]]), {("a", 1): 1}, object()])
def test_a_table_that_does_not_fit_is_refused_by_name(table):
    with pytest.raises(ddlang.ModelError, match="top"):
        ddlang.parse(TABLE_MODEL, top=table)


def test_params_may_have_any_name(scripted_engine):
    text = "param text = 0; param lambda = 0; var x in [0, text]; var y in [0, lambda];"
    assert upper_bounds(ddlang.parse(text, {"lambda": np.int64(2)}, text=1), scripted_engine) == [1, 2]


def test_errors_are_the_commands_own(command, write):
    path = write("bad.ddm", "var x;\nminimize x + y;\n")
    with pytest.raises(ddlang.ModelError) as caught:
        ddlang.load(path)
    assert (caught.value.position.line, caught.value.position.column) == (2, 14)
    assert command("run", path).stderr == f"{caught.value}\n"


def test_options_are_checked(scripted_engine):
    model = ddlang.parse("var x;")
    model.solve(preset="paper", gap=np.float32(0.5), node_limit=np.int64(3))
    assert scripted_engine.options == Options.from_preset("paper", gap=0.5, node_limit=3)
    with pytest.raises(ddlang.ModelError, match="Did you mean time_limit"):
        model.solve(timelimit=5)
    with pytest.raises(ddlang.ModelError, match="gap"):
        model.solve(gap="small")


def test_results_are_read_by_name_or_by_family(scripted_engine):
    result = ddlang.parse("set F = {oil, gas}; var n integer; var d[1..2]; var flow[1..1, F];").solve()
    assert result.solution == {"n": 0, "d[1]": 1, "d[2]": 2, "flow[1,oil]": 3, "flow[1,gas]": 4}
    assert type(result["n"]) is int
    assert result["d"] == {1: 1, 2: 2}
    assert result["flow"] == {(1, "oil"): 3, (1, "gas"): 4}
    assert pd.Series(result["flow"]).unstack().loc[1, "gas"] == 4
    with pytest.raises(KeyError, match="no variable 'e'"):
        result["e"]


def test_reading_a_missing_solution_gives_the_status(scripted_engine):
    scripted_engine.answer = {"status": "infeasible", "point": None}
    with pytest.raises(KeyError, match="infeasible"):
        ddlang.parse("var x;").solve()["x"]


def test_nothing_is_printed_unless_asked(scripted_engine, capfd):
    scripted_engine.during = lambda: (scripted_engine.notify("compiling"), scripted_engine.progress(STATE))
    model = ddlang.parse("var x;")
    model.solve()
    assert capfd.readouterr() == ("", "")
    model.solve(verbose=True)
    out, err = capfd.readouterr()
    assert (out, err.split()[0], err.split()[-1]) == ("", "compiling", "50%")


@pytest.fixture
def set_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda handler: signal.signal(signal.SIGINT, handler)
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_in_a_search_returns_its_best_point(scripted_engine, set_handler):
    scripted_engine.during = lambda: (scripted_engine.progress(STATE), signal.raise_signal(signal.SIGINT))
    result = ddlang.parse("var x;").solve()
    assert (result.status, result.objective) == ("interrupted", 2)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_before_the_search_is_raised_even_if_a_library_disguises_it(scripted_engine, set_handler):
    def disguise():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise SystemError from None

    scripted_engine.during = disguise
    with pytest.raises(KeyboardInterrupt):
        ddlang.parse("var x;").solve()


def test_a_programs_own_ctrl_c_handler_is_left_in_charge(scripted_engine, set_handler):
    presses = []
    set_handler(lambda number, frame: presses.append(number))
    scripted_engine.during = lambda: signal.raise_signal(signal.SIGINT)
    assert ddlang.parse("var x;").solve().status == "optimal"
    assert presses == [signal.SIGINT]
