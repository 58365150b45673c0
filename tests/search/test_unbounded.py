"""The verdict `unbounded`: when it is given, and the curve that a result carries for `verify`."""

import json
import math

import pytest
from search.unbounded_table import BOUNDED, UNBOUNDED

import ddlang
from ddlang.checker import unbounded as checker
from ddlang.language.reader import read_text

BOXES = """
import math
from ddlang import function

@function(domain="(0, inf)", monotone="increasing", curvature="concave", limits=(-math.inf, math.inf))
def gain(x):
    return math.log(x)

@function(lipschitz=1, value_range=(-1, 1))
def ripple(x):
    return math.sin(x)

@function(period=3, pieces=[(0, 1.5, "decreasing", "convex"), (1.5, 3, "increasing", "convex")])
def tooth(x):
    return abs(x % 3 - 1.5) - 1
"""


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_model_is_proven_so(name):
    result = ddlang.parse(UNBOUNDED[name]).solve(node_limit=100_000)
    assert (result.status, result.bound) == ("unbounded", None)
    assert checker.check_curve(read_text(UNBOUNDED[name]), json.loads(result.to_json())["curve"]) == set()


@pytest.mark.parametrize("name", BOUNDED)
def test_a_model_that_only_looks_unbounded_has_its_optimum(name):
    text, best = BOUNDED[name]
    result = ddlang.parse(text).solve(node_limit=100_000)
    assert (result.status, result.curve) == ("optimal", None)
    assert result.objective == pytest.approx(best, rel=1e-4)


def test_no_point_turns_the_rounding_of_a_row_into_profit():
    text = "var a in [0, 1]; var m in [0, 1e20]; maximize m*a - 0.1*m + a; subject to a <= 0.1;"
    assert ddlang.parse(text).solve(node_limit=2000).objective <= 0.1 + 1e-5


def test_no_run_says_unbounded_without_the_checker(monkeypatch):
    def refuse(*_):
        raise checker.Rejected("no")

    monkeypatch.setattr(checker, "check_curve", refuse)
    result = ddlang.parse("var x; minimize x;").solve(node_limit=3000)
    assert result.status in ("stalled", "node_limit") and result.curve is None


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("var x in [1, inf]; maximize gain(x);", "gain"),
        ("var x in [0, 1]; minimize gain(x) + x;", "gain"),
        ("var x; minimize x + 5*ripple(x);", "ripple"),
        ("var x in [0, 1]; var z; minimize x*z; subject to ripple(x) == 0.4;", "ripple"),
        ("var x in [0, inf]; minimize x*tooth(x);", "tooth"),
    ],
)
def test_a_curve_through_a_black_box_assumes_its_facts(command, write, text, name):
    write("boxes.py", BOXES)
    model = write("m.ddm", f'use "boxes.py"; {text}')
    command("run", model, "-o", "r.json", "--node-limit", "100000")
    assert f"assumes: the declared facts and values of {name}" in command("verify", model, "r.json").stdout


@pytest.fixture
def ray(command, write):
    """A model, and a function that verifies its result with some keys changed, or dropped for `...`."""
    model = write("m.ddm", "var x in [0, inf]; var y; maximize x - y; subject to y^2 + y == 3;")
    result = json.loads(command("run", model, "--json", "--certificate", "m.proof").stdout)

    def verify(*flags, **changes):
        kept = {key: value for key, value in (result | changes).items() if value is not ...}
        return command("verify", model, write("r.json", json.dumps(kept)), *flags)

    return result, verify


def test_verify_proves_an_unbounded_result_with_or_without_its_certificate(ray):
    for done in (ray[1](), ray[1]("--certificate", "m.proof")):
        assert done.exit_code == 0 and "proved: the objective rises without limit" in done.stdout


def test_verify_rejects_a_changed_claim(ray):
    result, verify = ray
    for changes in (
        {"curve": result["curve"] | {"variables": {"x": "1 - 1/t"}}},
        {"curve": {"variables": {"x": "t", "y": repr((math.sqrt(13) - 1) / 2)}, "steps": []}},
        {"curve": None},
        {"curve": "x"},
        {"status": "optimal"},
    ):
        done = verify(**changes)
        assert done.exit_code == 1 and done.stdout.startswith("not verified: "), changes


def test_an_earlier_release_s_result_verifies_with_its_claim_unchecked(ray):
    done = ray[1](curve=..., closed_by=...)
    assert done.exit_code == 0 and "not checked: that the objective improves" in done.stdout


def test_a_resumed_run_proves_it_again(tmp_path):
    model, path = ddlang.parse(UNBOUNDED["irrational_pole"]), tmp_path / "run.ckpt"
    assert model.solve(checkpoint=path).status == "unbounded"
    again = model.solve(resume=path, node_limit=100_000)
    assert again.status == "unbounded" and again.curve["steps"]
