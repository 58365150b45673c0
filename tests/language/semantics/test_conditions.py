import json

import pytest

import ddlang
from ddlang.errors import ModelError
from ddlang.language.reader import read_file, read_text
from ddlang.model.exact import evaluate

SETS = """set P = {coal, gas, wind}; set GREEN = {Wind}; set FOSSIL = {coal, oil}; set M = {Jan, Feb, Mar};
param T = 4; param off = 0; param mode = "slow"; param pick = "Gas"; set ENDS = {1, T};
param kind[P] = {coal: "base", gas: "peak", wind: "base"};
def burns(f) = 1 if f == "coal" else 0;
"""
SURPRISING = 'set P = {coal};\nvar x[P] in [0, 1];\nminimize sum(x[p] for p in P if p == "Coal");\n'


def count_where(condition):
    """The share of the 36 combinations that pass, and the warnings."""
    problem = read_text(f"{SETS} minimize sum(1/36 for p in P, m in M, t in 1..T if {condition});")
    return evaluate(problem.objective) * 36, [f"{w.message} {w.hint}" for w in problem.warnings]


@pytest.mark.parametrize(
    ("condition", "passing", "words"),
    [
        ('p == "Coal"', 0, 'Did you mean "coal"?'),
        ('"oil" != p', 36, 'no member can match "oil"'),
        ("p == pick", 0, 'Did you mean "gas"?'),
        ("p == 1", 0, "no member can match 1"),
        ('t == "T"', 0, "Only whole numbers"),
        ("t in {1, T}", 9, "t == T"),
        ("t + 1 not in {T}", 36, "T is a name and not its value"),
        ("t in ENDS", 9, "t == T"),
        ("p in {coal, Gas}", 12, 'Did you mean "gas"?'),
        ("p in GREEN", 0, 'Did you mean "wind"?'),
        ('kind[p] == "Base"', 0, 'Did you mean "base"?'),
        ('m <= "Feb"', 12, '`ord(m, S) <= ord("Feb", S)`'),
    ],
)
def test_a_surprising_condition_keeps_its_meaning_and_warns_once(condition, passing, words):
    passed, (warning,) = count_where(condition)
    assert passed == passing
    assert words in warning


@pytest.mark.parametrize(
    ("condition", "passing"),
    [
        ('t > 9 and p == "coal"', 0),
        ("t == 1 or t == T", 18),
        ("t == off", 0),
        ('mode == "fast"', 0),
        ("p in FOSSIL", 12),
        ('kind[p] == "peak"', 12),
        ("burns(p) == 1", 12),
        ('ord(m, M) <= ord("Feb", M)', 24),
    ],
)
def test_a_sound_condition_gets_no_warning(condition, passing):
    assert count_where(condition) == (passing, [])


def test_a_slip_in_a_def_is_found():
    (warning,) = read_text('set P = {coal}; def f(p) = 1 if p == "Coal" else 0;').warnings
    assert warning.message == 'no member can match "Coal"'


def test_ord_counts_from_one_in_any_set():
    text = 'set Y = 2020..2030; set M = {Jan, Feb}; minimize 10*ord(2024, Y) + ord("Feb", M);'
    assert evaluate(read_text(text).objective) == 52


def test_ord_is_not_reserved():
    assert evaluate(read_text("param ord = 2; def ord(a) = 3*a; minimize ord(ord);").objective) == 6


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ('ord("Apr", M)', "not a member of M"),
        ("ord(1)", "takes 2 arguments"),
        ("ord(1, T)", "not a set"),
        ("max(1, a=2)", "only load takes"),
    ],
)
def test_a_bad_call_is_refused(call, words):
    with pytest.raises(ModelError, match=words):
        read_text(f"{SETS} minimize {call};")


def test_a_warning_reaches_python():
    with pytest.warns(ddlang.ModelWarning, match="<model>:3:38: warning: no member") as caught:
        model = ddlang.parse(SURPRISING)
    assert caught[0].filename == __file__
    assert model.warnings == [caught[0].message]


def test_a_warning_reaches_standard_error_and_leaves_json_whole(write, command, scripted_engine):
    for words in (("check",), ("run", "--json", "--quiet")):
        result = command(*words, write("m.ddm", SURPRISING))
        assert result.stderr.count("m.ddm:3:38: warning: no member") == 1
    assert json.loads(result.stdout)["status"] == "optimal"


def test_a_model_in_a_legacy_encoding_warns_until_it_states_it(tmp_path):
    path = tmp_path / "m.ddm"
    path.write_bytes("var газ;".encode("cp1251"))
    assert "# encoding:" in read_file(path).warnings[0].hint
    path.write_bytes("# encoding: cp1251\nvar газ;".encode("cp1251"))
    problem = read_file(path)
    assert (problem.variables[0].name, problem.warnings) == ("газ", [])
