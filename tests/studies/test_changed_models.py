"""--fix, --relax, --objective and --start. Each expected value is derived or enumerated."""

# ruff: noqa: E501

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddlang
from ddlang import ModelError
from ddlang.search.options import Options

WORTH, WEIGHT = (10, 13, 7), (4, 6, 3)
SACK = """
set I = {a, b, c};
param worth[I] = [10, 13, 7];
param weight[I] = [4, 6, 3];
var take[I] binary;
maximize gain: sum(worth[i]*take[i] for i in I);
minimize load: sum(weight[i]*take[i] for i in I);
subject to room: sum(weight[i]*take[i] for i in I) <= 9;
subject to some: sum(take[i] for i in I) >= 1;
"""
#: Filling by worth per weight takes a, c and a third of b.
RELAXED_GAIN = 10 + 7 + 13 / 3
WAVY = (
    "var x in [0, 10]; var y in [0, 10]; minimize sin(3*x) + sin(3*y) + (x + y)/10; subject to r: x + y >= 1;"
)


def best_gain(is_allowed=lambda take: True):
    takes = [one for one in itertools.product((0, 1), repeat=3) if np.dot(one, WEIGHT) <= 9]
    return max(np.dot(take, WORTH) for take in takes if is_allowed(take))


def test_a_fix_holds_for_one_solve_only():
    model = ddlang.parse(SACK)
    result = model.solve(fix={"take[a]": 1})
    assert (result.objective, result.changes) == (best_gain(lambda take: take[0]), {"fix": {"take[a]": 1}})
    assert (model.solve().objective, model.solve().changes) == (best_gain(), None)


@pytest.mark.parametrize(
    "fix",
    [{"take[c]": 1, "take": 0}, {"take": {"a": 0, "b": 0}}, {"take": pd.Series({"a": 0, "b": 0})}],
)
def test_a_fix_takes_a_whole_variable_or_its_members(fix):
    assert ddlang.parse(SACK).solve(fix=fix)["take"] == {"a": 0, "b": 0, "c": 1}


def test_a_float_stands_for_a_bound_or_a_fraction_that_it_rounds():
    model = ddlang.parse("var x in [0, pi]; var y in [0, 1]; minimize x; subject to 3*y == 1;")
    assert model.solve(fix={"x": math.pi, "y": 1 / 3}).objective == pytest.approx(math.pi)
    assert model.solve(fix={"x": "pi/2", "y": "1/3"}).objective == pytest.approx(math.pi / 2)


def test_a_list_is_fixed_at_a_member_and_relaxed_to_its_span():
    model = ddlang.parse("var d in {1, 2.5, 7}; minimize (d - 4)^2;")
    assert model.solve(fix={"d": 7}).objective == 9
    assert model.solve(relax=True)["d"] == pytest.approx(4, abs=1e-2)
    assert model.solve(relax=True, fix={"d": 5.5}).objective == pytest.approx(2.25)


def test_a_switch_stays_whole_and_the_message_says_so():
    text = "var on binary; var n integer in [0, 9]; maximize n + on; subject to 2*n <= 7; subject to on == 1 => n <= 1;"
    result = ddlang.parse(text).solve(relax=True)
    assert result.solution == {"on": 0, "n": pytest.approx(3.5)} and "not relaxed" in result.message


def test_another_objective_is_chosen_and_the_rest_are_lets():
    model = ddlang.parse(SACK)
    first, second = model.solve(), model.solve(objective="load")
    assert (first.objective, first.lets) == (best_gain(), {"load": 9})
    assert (second.objective, second.lets) == (min(WEIGHT), {"gain": 7})


@pytest.mark.parametrize(
    ("flags", "objective"),
    [(["--relax"], RELAXED_GAIN), (["--fix", "take[a]=1"], 17), (["--objective", "load"], 3)],
)
def test_a_changed_model_is_certified_and_verified_as_such(command, write, flags, objective):
    write("sack.ddm", SACK)
    command("run", "sack.ddm", *flags, "--certificate", "proof", "-o", "r.json")
    assert json.loads(Path("r.json").read_text())["objective"] == pytest.approx(objective, rel=1e-4)
    assert command("verify", "sack.ddm", "r.json", "--certificate", "proof", *flags).exit_code == 0
    plain = command("verify", "sack.ddm", "r.json", "--certificate", "proof")
    if flags[0] == "--objective":
        assert plain.exit_code == 0 and "objective: load" in plain.stdout
    else:
        assert plain.exit_code == 1 and f"The run had {flags[0]}" in plain.stdout


def test_a_checkpoint_fits_only_the_same_changes(write):
    model = ddlang.parse(SACK)
    model.solve(relax=True, checkpoint="saved")
    assert model.solve(relax=True, resume="saved").objective == pytest.approx(RELAXED_GAIN, rel=1e-4)
    with pytest.raises(ModelError, match="saved"):
        model.solve(resume="saved")


def test_ranges_and_lists_are_those_of_the_changed_model():
    model = ddlang.parse("var x in [-2, 2]; var n integer in [1, 4]; subject to x^2 == n;")
    assert sorted(round(one["x"]) for one in model.solve(fix={"n": 1}, all_solutions=True).solutions) == [
        -1,
        1,
    ]
    assert model.solve(fix={"x": 1.5}, relax=True, ranges=0).ranges["n"] == pytest.approx([2.25, 2.25])


def test_other_formats_can_be_changed_too(write):
    model = ddlang.load(
        write("m.lp", "Maximize\n gain: x + y\nSubject To\n c: 2 x + 2 y <= 3\nBinary\n x y\nEnd\n")
    )
    assert model.solve(relax=True, objective="gain").objective == pytest.approx(1.5)
    assert model.solve(fix={"x": 1}, start={"y": 0}).solution == {"x": 1, "y": 0}
    with pytest.raises(ModelError, match="no objective 'cost'"):
        model.solve(objective="cost")
    with pytest.raises(ModelError, match="has no param 'p'"):
        model.solve(sweep="p=1,2")


def test_minimize_takes_the_keywords():
    arguments = lambda x: (x[0] - 1.5) ** 2 + x[1], [(0, 3), (0, 3)]
    found = ddlang.minimize(*arguments, integrality=[1, 0], relax=True, fix={"x[1]": 2})
    assert found.fun == pytest.approx(2, rel=2e-4)
    with pytest.raises(ModelError, match="params to sweep"):
        ddlang.minimize(*arguments, sweep="p=1,2")


def test_a_long_sum_keeps_its_table_under_a_fix_and_a_start():
    data = np.sin(np.arange(400.0)).round(3)
    text = "set I = 1..400; param y[I]; var a in [-5, 5]; var b in [-5, 5]; minimize sum((a + b - y[i])^2 for i in I);"
    model = ddlang.parse(text, y=data)
    for more in ({}, {"disable": "sums over data"}):
        result = model.solve(fix={"b": 1}, start={"a": 0}, **more)
        assert result.objective == pytest.approx(400 * data.var(), rel=2e-4)


@pytest.mark.parametrize(
    "limit",
    [{"time_limit": 0}, {"node_limit": 0, "disable": "start values"}, {"gap": 9, "disable": "start values"},
     {"node_limit": 0, "all_solutions": True}, {"node_limit": 0, "ranges": 1}],
)  # fmt: skip
def test_a_feasible_start_is_never_returned_worse(limit):
    result = ddlang.parse(WAVY).solve(start={"x": 1.5597, "y": 1.5597}, **limit)
    assert result.objective <= 2 * math.sin(3 * 1.5597) + 0.31194 + 1e-12
    assert "no feasible point" not in result.message


def test_a_start_that_leans_on_the_tolerance_is_moved_onto_its_rows():
    model = ddlang.parse("var x in [0, 2]; minimize x; subject to x^2 >= 2;")
    result = model.solve(start={"x": 1.4142135}, node_limit=0, disable="start values")
    assert result["x"] == pytest.approx(math.sqrt(2), abs=1e-14)


def test_a_start_in_part_is_filled_in():
    result = ddlang.parse(SACK).solve(start={"take[b]": 1}, node_limit=0, disable="start values")
    assert result.objective == best_gain(lambda take: take[1])


@pytest.mark.parametrize("file", ["r.json", "r.csv"])
def test_what_a_run_wrote_is_a_start(command, write, file):
    write("sack.ddm", SACK)
    command("run", "sack.ddm", "-o", file)
    done = command("run", "sack.ddm", "--start", file, "--time-limit", "0", "--json")
    assert json.loads(done.stdout)["objective"] == best_gain()
    assert "it is the start" in command("run", "sack.ddm", "--start", file, "-o", file).stderr


@pytest.mark.parametrize(
    "text",
    [
        "x,1.5\ny,2\n",
        "\ufeffName;Wert\r\nx;1,5\r\ny;2\r\n",
        "x\t1.5\ny\t2",
        "A title\nvalue,variable\n1.5,x\n2,y\n",
        '{"x": 1.5, "y": 2}',
    ],
)
def test_a_start_may_come_from_a_spreadsheet(write, text):
    result = ddlang.parse(WAVY).solve(start=write("s.txt", text), node_limit=0, disable="start values")
    assert result.solution == {"x": 1.5, "y": 2}


def test_a_start_that_is_not_feasible_is_a_hint(command, write):
    write("s.csv", "take[a],1\ntake[b],1\ntake[c],1\ntake[d],1\n")
    done = command("run", write("sack.ddm", SACK), "--start", "s.csv", "--json")
    assert json.loads(done.stdout)["objective"] == best_gain()
    assert "room is missed by 4" in done.stderr and "take[d]" in done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--fix tak=1", "Did you mean take?"),
        ("--fix take[d]=1", "run from take[a] to take[c]"),
        ("--fix take[a]=0.5", "not a whole number"),
        ("--fix take[a]=2", "outside its bounds [0, 1]"),
        ("--fix take[a]=yes", "no finite number"),
        ("--fix take[a]=1/0", "no finite number"),
        ("--fix load=3", "is a let"),
        ("--fix take", "not NAME=VALUE"),
        ("--objective laod", "Did you mean load?"),
        ("--start nowhere.json", "nowhere.json"),
        ("--start stray.csv", "stray.csv:2:1: error: the start names tkae[b]"),
        ("--start twice.csv", "twice.csv:2:1: error: the start has a second value"),
        ("--start word.csv", "word.csv:1:9"),
        ("--start empty.csv", "has no values"),
        ("--start none.json", "its status is infeasible"),
        ("--start torn.json", "torn.json:1:14: error: this is not JSON"),
        ("--start nan.json", "no finite number"),
    ],
)
def test_misuse_is_a_clear_error(command, write, flags, words):
    files = {
        "stray.csv": "take[a],1\ntkae[b],1", "twice.csv": "take[a],1\ntake[a],0", "empty.csv": "variable,value\n",
        "word.csv": "take[b],yes\ntake[a],1", "none.json": '{"status": "infeasible", "solution": null}',
        "torn.json": '{"solution": ', "nan.json": '{"solution": {"take[a]": NaN}}',
    }  # fmt: skip
    for name, text in files.items():
        write(name, text)
    done = command("run", write("sack.ddm", SACK), *flags.split())
    assert done.exit_code == 2 and words in done.stderr


@pytest.mark.parametrize(
    ("text", "words"), [("{1, 2.5, 7}", "not one of its values"), ("{0} union [5, 9]", "outside its domain")]
)
def test_a_fix_must_be_in_the_domain(text, words):
    with pytest.raises(ModelError, match=words):
        ddlang.parse(f"var d in {text}; minimize d;").solve(fix={"d": 3})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("intersect", 1.5), ("cells", "9"), ("cells", 10**12), ("node_limit", 2.5), ("workers", True),
        ("gap", True), ("gap", math.nan), ("gap", None), ("time_limit", [1]), ("all_solutions", "no"),
        ("merge", np.zeros(2)), ("memory_limit", []), ("checkpoint", 3), ("preset", []), ("relax", "no"),
        ("elastic", 2), ("fix", ["x=1"]), ("start", [1.0]), ("objective", 1), ("sweep", [1, 2]),
        ("progress", 1), ("stop", True), ("verbose", "no"),
    ],
)  # fmt: skip
def test_each_keywords_type_is_checked_at_the_door(name, value):
    with pytest.raises(ModelError, match=name):
        ddlang.parse("var x in [0, 1];").solve(**{"preset": "paper", name: value})


def test_a_count_may_be_a_whole_float():
    options = Options(node_limit=1e4, max_solutions=math.inf, all_solutions=1)
    assert (type(options.node_limit), options.node_limit, options.all_solutions) == (int, 10_000, True)
