"""What `ddlang run` hands to the search, and what it makes of the answer."""

import csv
import json
import math
import signal
from dataclasses import fields
from pathlib import Path

import pytest

from ddlang.limits.clock import PartStatistics
from ddlang.model.exact import evaluate
from ddlang.search.options import Options
from ddlang.search.outcome import Progress

STATE = Progress(2.0, 1.0, 0.5, 3, 0.1)


def test_every_option_is_a_flag_and_is_documented(command):
    shown = command("run", "--help").stdout
    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text(encoding="utf-8")
    flags = ["--" + option.name.replace("_", "-") for option in fields(Options)]
    assert [flag for flag in flags if flag not in shown] == []
    assert [flag for flag in flags if flag not in manual] == []


def test_flags_override_the_preset(command, product_model, scripted_engine):
    command("run", product_model, "--cells", "9", "--preset", "paper", "--no-reduce-arcs", "--gap", "0")
    assert scripted_engine.options == Options.from_preset("paper", cells=9, reduce_arcs=False, gap=0)
    command("run", product_model, "--gap", "0.7%")
    assert scripted_engine.options.gap == 0.007


def test_set_overrides_a_param(command, product_model, scripted_engine):
    command("run", product_model, "--set", "area=0.1")
    assert evaluate(scripted_engine.problem.rows[0].right) * 10 == 1


def test_json_is_strict_and_alone_on_standard_output(command, product_model, scripted_engine):
    scripted_engine.answer = {"status": "time_limit", "bound": -math.inf, "gap": math.nan, "message": "why"}
    scripted_engine.during = lambda: (print("chatter"), scripted_engine.progress(STATE))
    done = command("run", product_model, "--json", "--stats")
    assert done.exit_code == 0
    assert json.loads(done.stdout) == {
        "format": 1,
        "status": "time_limit",
        "objective": 2,
        "bound": None,
        "gap": None,
        "closed_by": None,
        "nodes": 7,
        "seconds": 0.5,
        "assumes": [],
        "message": "why",
        "solution": {"x": 0, "y": 1},
        "curve": None,
        "rows": None,
        "lets": None,
    }
    assert "chatter" in done.stderr
    assert "50%" in done.stderr


def test_quiet_shows_neither_progress_nor_notices(command, product_model, scripted_engine):
    scripted_engine.during = lambda: (scripted_engine.notify("compiling"), scripted_engine.progress(STATE))
    assert "compiling" in command("run", product_model).stderr
    assert command("run", product_model, "--quiet").stderr == ""


def test_stats_give_each_parts_share(command, product_model, scripted_engine):
    scripted_engine.answer = {"statistics": {"lp": PartStatistics(0.125, {"solves": 1200}, 0.1)}}
    last_line = command("run", product_model, "--stats").stdout.splitlines()[-1]
    assert last_line.split() == ["lp", "0.125", "25%", "0.100", "solves:", "1,200"]


def test_output_writes_json_or_csv(command, write, scripted_engine):
    model = write("m.ddm", 'set S = {"a,b", é}; var x[S]; var n integer;')
    scripted_engine.answer = {"point": [0.1 + 0.2, -0.0, 3.0]}
    printed = command("run", model, "--json", "--output", "out.json").stdout
    assert Path("out.json").read_text() == printed
    command("run", model, "--output", "OUT.CSV")
    with open("OUT.CSV", encoding="utf-8-sig", newline="") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert names == ("variable", *json.loads(printed)["solution"])
    assert values == ("value", "0.30000000000000004", "0.0", "3")


def test_a_failed_write_does_not_lose_the_result(command, product_model, scripted_engine):
    scripted_engine.during = Path("out.json").mkdir
    done = command("run", product_model, "--json", "--output", "out.json")
    assert (done.exit_code, json.loads(done.stdout)["objective"]) == (2, 2)
    assert "cannot write out.json" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.ddm"], "absent.ddm"),
        (["."], "error"),
        (["product.ddm", "--gap", "-1"], "gap"),
        (["product.ddm", "--gap", "nan"], "gap"),
        (["product.ddm", "--node-limit", "many"], "--node-limit"),
        (["product.ddm", "--set", "area"], "NAME=VALUE"),
        (["product.ddm", "--set", "aera=2"], "aera"),
        (["product.ddm", "--output", "product.ddm"], ".json or .csv"),
        (["product.ddm", "--report", "product.ddm"], ".html"),
        (["product.ddm", "--output", "absent/out.csv"], "cannot write"),
    ],
)
def test_bad_usage_is_refused_before_the_search(command, product_model, scripted_engine, words, cause):
    scripted_engine.during = lambda: pytest.fail("the search started")
    done = command("run", *words, "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr


def test_a_bad_model_is_located_and_leaves_the_old_output_alone(command, write):
    write("out.json", "yesterday")
    done = command("run", write("bad.ddm", "var x;\nminimize x + y;\n"), "--output", "out.json")
    assert done.exit_code == 2
    assert "bad.ddm:2:14" in done.stderr
    assert "^" in done.stderr
    assert Path("out.json").read_text() == "yesterday"


def test_no_python_refuses_the_file_without_running_it(command, write):
    write("mark.py", "open('ran', 'w').close()\n")
    done = command("run", write("m.ddm", 'use "mark.py"; var x;'), "--no-python")
    assert done.exit_code == 2
    assert "mark.py" in done.stderr
    assert not Path("ran").exists()


def test_a_bug_of_ours_shows_a_traceback_only_on_request(
    command, product_model, scripted_engine, monkeypatch
):
    scripted_engine.during = lambda: 1 / 0
    monkeypatch.delenv("DDLANG_TRACEBACK", raising=False)
    done = command("run", product_model)
    assert done.exit_code == 70
    assert done.stderr.startswith("internal error: ZeroDivisionError")
    monkeypatch.setenv("DDLANG_TRACEBACK", "1")
    assert command("run", product_model).stderr.startswith("Traceback")


@pytest.mark.parametrize(
    ("searching", "presses", "objective"), [(True, 1, 2), (True, 2, None), (False, 1, None)]
)
def test_ctrl_c_prints_a_result(command, product_model, scripted_engine, searching, presses, objective):
    def press():
        if searching:
            scripted_engine.progress(STATE)
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)

    scripted_engine.during = press
    done = command("run", product_model, "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["status"], result["objective"]) == (130, "interrupted", objective)


def test_a_model_in_place_of_a_command_gets_a_hint(command, product_model):
    done = command(product_model)
    assert done.exit_code == 2
    assert "ddlang run product.ddm" in done.stderr
