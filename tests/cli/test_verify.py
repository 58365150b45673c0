import json
from pathlib import Path

import pytest


@pytest.fixture
def verify(command, write, product_model):
    return lambda claims, *flags: command(
        "verify", product_model, write("r.json", json.dumps(claims)), *flags
    )


def test_a_feasible_point_with_its_true_objective_passes(verify):
    done = verify({"objective": 5, "solution": {"y": 4, "x": 1}})
    assert (done.exit_code, done.stdout) == (0, "verified: the point is feasible, and its objective is 5\n")


def test_a_miss_within_the_tolerance_passes_and_is_named(verify):
    done = verify({"solution": {"x": 2, "y": 2 - 2e-7}})
    assert done.exit_code == 0
    assert "room is missed by 4e-07" in done.stdout


@pytest.mark.parametrize(
    ("objective", "x", "y", "cause"),
    [
        (3, 1, 2, "room is missed by 2"),
        (10.4, 0.4, 10, "x is 0.4, below its lower bound"),
        (3.999, 2, 2, "is 4.0, but the result says 3.999"),
        (4, float("nan"), 2, "x is nan"),
        (float("nan"), 2, 2, "says nan"),
    ],
)
def test_a_false_claim_fails_with_its_cause(verify, objective, x, y, cause):
    done = verify({"objective": objective, "solution": {"x": x, "y": y}})
    assert done.exit_code == 1
    assert cause in done.stdout


def test_set_changes_the_model_that_is_checked(verify):
    assert verify({"solution": {"x": 2, "y": 2}}, "--set", "area=5").exit_code == 1


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ([1, 2], "is not a result"),
        ({"status": "infeasible", "solution": None}, "its status is infeasible"),
        ({"solution": {"x": 2}}, "variable y"),
        ({"solution": {"x": 2, "y": True}}, "variable y"),
        ({"solution": {"x": 2, "y": 2, "z": 0}}, "value for z"),
        ({"format": 2, "solution": {"x": 2, "y": 2}}, "format"),
        ({"objective": "4", "solution": {"x": 2, "y": 2}}, "not a number"),
    ],
)
def test_a_file_that_is_no_result_for_this_model_is_bad_input(verify, claims, cause):
    done = verify(claims)
    assert done.exit_code == 2
    assert cause in done.stderr


def test_a_truncated_result_is_located(command, write, product_model):
    done = command("verify", product_model, write("r.json", '{"solution":\n {"x": 2,'))
    assert done.exit_code == 2
    assert "r.json:2:" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_that_a_windows_shell_redirected_is_read(command, product_model, encoding):
    Path("r.json").write_text('{"solution": {"x": 2, "y": 2}}\r\n', encoding=encoding)
    assert command("verify", product_model, "r.json").exit_code == 0


@pytest.mark.parametrize(
    ("text", "point", "cause"),
    [
        ("var k integer; var j integer; subject to r: 10*k - 7*j == 1;", {"k": 7e9, "j": 1e10}, "by 1"),
        ("var x; subject to r: 1e-9*x >= 1e-9;", {"x": 0.5}, "r is missed by 5e-10"),
        ("var x; minimize 1/(x - 2); subject to r: x >= 2;", {"x": 2 - 1e-9}, "pass a pole"),
    ],
)
def test_no_tolerance_hides_a_miss_that_matters(command, write, text, point, cause):
    done = command("verify", write("m.ddm", text), write("r.json", json.dumps({"solution": point})))
    assert done.exit_code == 1 and cause in done.stdout


def test_the_tolerance_can_be_set(verify):
    claims = {"solution": {"x": 2, "y": 2 - 2e-7}}
    assert verify(claims, "--feasibility-tolerance", "1e-8").exit_code == 1
