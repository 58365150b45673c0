"""The runner that puts ddlang beside its peers."""

import csv
import importlib.util
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from ddlang.api import read_problem

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
COMPARE = runpy.run_path(str(BENCHMARKS / "compare.py"))


@pytest.mark.parametrize("solver", COMPARE["PACKAGES"])
def test_a_solver_is_judged_by_the_expected_values(write, product_model, solver):
    if not importlib.util.find_spec(COMPARE["PACKAGES"][solver]):
        pytest.skip("the peers are optional")
    write("squares.ddm", "var n integer in [0, 9]; maximize n + tanh(n - 7); subject to n^2 <= 50;")
    write("expected.csv", "name,status,best\nproduct,optimal,3\nsquares,optimal,7\n")
    words = [sys.executable, BENCHMARKS / "compare.py", ".", "--solvers", solver]
    lines = subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[1].split() == ["product", "WRONG"]
    assert lines[-1].startswith(f"{solver}: 1 of 2 solved, 1 with a point, 1 wrong")


@pytest.mark.parametrize(
    ("answer", "kind", "verdict"),
    [
        ({"status": "time_limit", "objective": 9, "bound": 11}, "", "open"),
        ({"status": "time_limit", "objective": None, "bound": 9}, "", "WRONG"),
        ({"status": "optimal", "objective": 11, "bound": 11}, "", "WRONG"),
        ({"status": "optimal", "objective": 11, "bound": 11}, "known", "solved"),
        ({"status": "infeasible"}, "", "WRONG"),
    ],
)
def test_verdicts_on_a_maximum_of_ten(answer, kind, verdict):
    expected = {"status": "optimal", "best": "10", "kind": kind}
    assert COMPARE["judge"](answer | {"maximize": True, "seconds": 1}, expected, 5).verdict == verdict


def test_the_mean_is_geometric_and_shifted():
    runs = [COMPARE["Run"]("solved", True, 0.9), COMPARE["Run"]("no point", False, 3.9)]
    assert COMPARE["summary"](runs) == "1 of 2 solved, 1 with a point, 0 wrong, mean 1.90 s"


@pytest.mark.parametrize("suite", ["special", "practice", "estimates"])
def test_a_generated_suite_has_each_model_that_it_lists(suite):
    folder = BENCHMARKS / "suites" / suite
    rows = csv.DictReader((folder / "expected.csv").read_text().splitlines())
    assert {row["name"] for row in rows} == {path.stem for path in folder.glob("*.ddm")}


def test_a_variable_is_substituted_once_an_equation_is_linear_in_it_alone(write):
    model = write(
        "net.ddm",
        "var x in [0, 1]; var h; var y; var z; minimize y + z;"
        "subject to 3*h == 2 - y/4; subject to 2*h == tanh(x); subject to z*x + z == 1;",
    )
    found = runpy.run_path(str(BENCHMARKS / "reduced_space.py"))["definitions"](
        read_problem(Path(model)), {1, 2, 3}
    )
    assert [(one.variable, one.slope) for one in found] == [(1, 2), (2, 0.25)]


@pytest.mark.parametrize("solver", ["scip", "maingo"])
def test_a_peer_gets_a_choice_as_indicator_rows(write, solver):
    if not importlib.util.find_spec(COMPARE["PACKAGES"][solver]):
        pytest.skip("the peers are optional")
    model = write("cases.ddm", "var x in [0, 4]; minimize (x - 3)^2 + (5 if x^2 > 4 else 0);")
    answer = COMPARE["ask"](solver, Path(model), 10, 1e-4)
    assert (answer["status"], answer["objective"]) == ("optimal", pytest.approx(1, abs=1e-3))


def test_local_fits_miss_from_the_basin_of_the_worse_minimum(write, monkeypatch, capsys):
    write("bowl.ddm", "var x in [-2, 2]; minimize (x - 1)^2 + (x + 1)^2;")
    write("wells.ddm", "var x in [-2, 2]; minimize (x^2 - 1)^2 + (0.1*x - 0.1)^2 + (0*x - 0.1)^2;")
    write("cases.ddm", "var x in [-2, 2]; maximize -1 - (x^2/2 if abs(x) <= 1 else abs(x) - 0.5);")
    write("expected.csv", "name,status,best\nbowl,optimal,2\nwells,optimal,0.01\ncases,optimal,-1\n")
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr(sys, "argv", ["local_fits.py", ".", "--starts", "20"])
    runpy.run_path(str(BENCHMARKS / "local_fits.py"))["main"]()
    lines = capsys.readouterr().out.splitlines()
    bowl, wells, cases = (int(line.split()[2]) for line in lines[:3])
    assert bowl == cases == 0 and 4 <= wells <= 16
