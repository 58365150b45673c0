"""--sweep. A fence around an area A is 2*sqrt(A) long, and none fits once A is above 100."""

import csv
import json
import math
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest

import ddlang
from ddlang import ModelError
from ddlang.studies.solving import Solve


def test_each_value_has_a_result(command, product_model):
    done = command("run", product_model, "--sweep", "area=1,200,9/4", "--json", "-o", "r.json")
    result = json.loads(done.stdout)
    assert (result["status"], result["sweep"], result["solution"]) == ("optimal", "area", None)
    assert [run["value"] for run in result["runs"]] == [1, 200, "9/4"]
    assert [run["objective"] for run in result["runs"][::2]] == pytest.approx([2, 3], rel=1e-4)
    assert result["runs"][1]["conflict"] == ["room"]
    verified = command("verify", product_model, "r.json")
    assert (verified.exit_code, verified.stdout.count("verified")) == (0, 2)
    result["runs"][0]["value"] = 2
    Path("r.json").write_text(json.dumps(result))
    assert "area = 2: not verified" in command("verify", product_model, "r.json").stdout
    assert "is a sweep" in command("run", product_model, "--start", "r.json").stderr


def test_the_table_the_csv_and_the_report(command, product_model):
    flags = "--sweep", "area=1:121:3", "-o", "r.csv", "--report", "r.html", "--ranges", "0", "--elastic"
    lines = [line.split() for line in command("run", product_model, *flags).stdout.splitlines()]
    assert lines[0] == ["area", "status", "objective", "bound", "gap", "seconds", "x", "y"]
    assert [line[:2] for line in lines[1:4]] == [["1", "optimal"], ["61", "optimal"], ["121", "infeasible"]]
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert float(rows[1]["least x"]) <= math.sqrt(61) <= float(rows[1]["greatest x"])
    assert rows[2]["objective"] == "" and float(rows[2]["change of loose"]) == pytest.approx(1, rel=1e-2)
    page = Path("r.html").read_text()
    assert page.count("<svg") == 1 and "The sweep of area" in page and "No feasible point" not in page


def test_text_stays_text(command, write):
    write(
        "m.ddm", 'param kind = "a"; var x in [0, 2]; maximize x; subject to x <= (1 if kind == "=b" else 2);'
    )
    command("run", "m.ddm", "--sweep", "kind==b,<i>$^$", "-o", "r.csv", "--report", "r.html")
    assert "\n'=b,optimal,1" in Path("r.csv").read_text() and "<i>" not in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("sweep", "values"),
    [
        ("area=0.3:0.9:3", [0.3, 0.6, 0.9]),
        ({"area": np.array([4, 1])}, [4, 1]),
        ({"area": range(1, 3)}, [1, 2]),
    ],
)
def test_values_from_python(product_model, sweep, values):
    runs = ddlang.load(product_model, area=50).solve(sweep=sweep).runs
    assert [run.value for run in runs] == values
    assert [run.objective for run in runs] == pytest.approx(2 * np.sqrt(values), rel=1e-4)


def test_a_sweep_prints_and_shows_as_its_table(product_model):
    result = ddlang.load(product_model).solve(sweep="area=1,4")
    assert str(result).startswith("area  status") and "<th>4</th><td>optimal</td>" in result._repr_html_()


def test_each_run_starts_from_the_last_point(product_model, monkeypatch):
    starts, usual = [], Solve._search

    def search(self, problem):
        starts.append([variable.start for variable in problem.variables])
        return usual(self, problem)

    monkeypatch.setattr(Solve, "_search", search)
    first = ddlang.load(product_model).solve(sweep="area=4,200,9", start={"x": 3, "y": 3}).runs[0]
    assert starts == [[3, 3], *[list(first.solution.values())] * 2]


def test_a_last_optimum_does_not_hide_a_new_one():
    """The wells at -1 and 1 are tilted one way and then the other."""
    model = ddlang.parse("param tilt = 0; var x in [-2, 2]; minimize 9*(x^2 - 1)^2 + tilt*x;")
    assert [round(run["x"]) for run in model.solve(sweep="tilt=1,-1,1").runs] == [-1, 1, -1]


def test_a_size_an_entry_and_an_objective():
    text = """param n = 2; param c[i in 1..n] = i; var x[1..n] in [0, 1];
    minimize low: sum(c[i]*x[i] for i in 1..n); maximize high: sum(c[i]*x[i] for i in 1..n);"""
    model = ddlang.parse(text)
    runs = model.solve(sweep="n=3,1,4", objective="high", fix={"x[1]": 0}).runs
    assert [run.objective for run in runs] == [5, 0, 9]
    assert [run.objective for run in model.solve(sweep={"c[2]": [-1, -2]}).runs] == [-1, -2]


def test_a_models_python_file_runs_once_and_its_folder_is_remembered(write, monkeypatch):
    write("f.py", "import ddlang\nopen('log', 'a').write('x')\n@ddlang.function\ndef f(x): return x*x\n")
    model = ddlang.load(write("m.ddm", 'use "f.py"; param p = 1; var x in [p, 5]; minimize f(x);'))
    home = Path.cwd()
    os.mkdir("other")
    monkeypatch.chdir("other")
    assert [run.objective for run in model.solve(sweep="p=2,3").runs] == [4, 9]
    assert (home / "log").read_text() == "x" and not Path("log").exists()


def test_a_stop_keeps_the_runs_that_are_done(product_model):
    stop = threading.Event()

    def progress(state):
        if (state.bound or 0) > 7:
            stop.set()

    result = ddlang.load(product_model).solve(sweep="area=9,16,25", stop=stop, progress=progress)
    assert (result.status, len(result.runs), result.runs[0].status) == ("interrupted", 2, "optimal")
    assert "1 not run" in result.message


def test_ctrl_c_keeps_them_too(command, product_model, monkeypatch):
    usual = Solve.run

    def run(self):
        if self.previous is not None:
            signal.raise_signal(signal.SIGINT)
        return usual(self)

    monkeypatch.setattr(Solve, "run", run)
    done = command("run", product_model, "--sweep", "area=1,4,9", "--json")
    assert done.exit_code == 130
    assert [run["status"] for run in json.loads(done.stdout)["runs"]] == ["optimal", "interrupted"]


def test_so_does_a_value_that_cannot_be_read(command, product_model):
    done = command("run", product_model, "--sweep", "area=1,four,9", "--json")
    assert done.exit_code == 2 and "for area = four" in done.stderr
    assert len(json.loads(done.stdout)["runs"]) == 1
    with pytest.raises(ModelError, match="four") as error:
        ddlang.load(product_model).solve(sweep="area=1,four")
    assert error.value.result.runs[0].objective == pytest.approx(2, rel=1e-4)


def test_limits_are_for_each_run(product_model):
    result = ddlang.load(product_model).solve(sweep="area=2,3", node_limit=0)
    assert [result.status, *(run.status for run in result.runs)] == ["node_limit"] * 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("area", "Write NAME=A,B,C"),
        ("area=1:2", "Write NAME=A,B,C"),
        ("area=1:x:3", "Write NAME=A,B,C"),
        ("area=1:2:0.5", "is no step"),
        ("area=1:2:1e9", "cannot have 1e+09 values"),
        ("area=1,,2", "empty value"),
        ("aera=1,2", "Did you mean area?"),
        ("area=1,2 --set area=3", "both set and swept"),
        ("area=1,2 --sweep area=3", "only one param"),
        ("area=1,2 --certificate proof", "cannot have --certificate"),
        ("area=1,2 --checkpoint saved", "cannot have --checkpoint"),
        ("area=1,2 --resume saved", "cannot have --resume"),
    ],
)
def test_misuse_is_a_clear_error(command, product_model, flags, words):
    done = command("run", product_model, "--sweep", *flags.split())
    assert (done.exit_code, done.stdout) == (2, "") and words in done.stderr


@pytest.mark.parametrize(
    "sweep", [{"area": []}, {"area": 3}, {"area": [None]}, {"area": [1], "b": [2]}, {1: [1]}]
)
def test_misuse_from_python(product_model, sweep):
    with pytest.raises(ModelError, match="sweep"):
        ddlang.load(product_model).solve(sweep=sweep)
