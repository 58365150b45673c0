"""Limits hold whatever the run is doing. Each function here would otherwise hold it for ever, or for 40 s."""

import json
import math
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import ddlang
from ddlang.limits import watchdog
from ddlang.model import check
from ddlang.runtime import solve
from ddlang.runtime.checkpoint.checkpoint_file import read_checkpoint
from ddlang.runtime.parallel import team
from ddlang.studies import solving

MODEL = "var x in [-3, 3]; var y in [-3, 3]; minimize bowl(x, y); subject to x + y <= 5;"
NEAR = "abs(x - 1.23456) < 1e-3 and abs(y + 0.7) < 1e-3"
FILE = """\
import math, os, re, sys, time
from ddlang import function

@function(domain=(-3, 3), lipschitz=12, native={native})
def bowl(x, y):
    if {when}:
        {hang}
    return (x - 1.23456)**2 + (y + 0.7)**2
"""
HANGS = {
    "sleeps": "time.sleep(40)",
    "spins": "while True: pass",
    "spins natively": "while y < 5: y = math.sin(y)",
    "swallows": "try: time.sleep(40)\n        except BaseException: return -100.0",
}


@pytest.fixture
def bowl(write):
    def model(hang, when=NEAR):
        write("bowl.py", FILE.format(hang=HANGS.get(hang, hang), when=when, native=hang == "spins natively"))
        return write("bowl.ddm", f'use "bowl.py"; {MODEL}')

    return model


@pytest.fixture
def cut_on_hang(monkeypatch):
    """The time is up once a call hangs, however slow the machine is until then."""
    cut = watchdog.Watchdog._cut

    def cut_early(self):
        if self._hang(sys._current_frames().get(self._target)):
            self._start = -self._time_limit
        return cut(self)

    monkeypatch.setattr(watchdog.Watchdog, "_cut", cut_early)


@pytest.fixture
def time_is_up():
    """Ends the time of the run that calls it, and then takes 40 s without a look at any clock."""

    def stall(*_, **__):
        watchdog.current()._start = -1e6
        time.sleep(40)

    return stall


def assert_hung_at_the_minimum(status, message, solution, objective, bound):
    assert status == "time_limit"
    x, y = map(float, re.search(r"the call bowl\((.*), (.*)\) had not returned", message).groups())
    assert (x, y) == pytest.approx((1.23456, -0.7), abs=1e-3)
    assert objective == pytest.approx((solution["x"] - 1.23456) ** 2 + (solution["y"] + 0.7) ** 2)
    assert bound <= 0 < objective


def assert_hung(result):
    assert_hung_at_the_minimum(result.status, result.message, result.solution, result.objective, result.bound)


@pytest.mark.usefixtures("cut_on_hang")
@pytest.mark.parametrize("hang", HANGS)
def test_a_call_that_hangs_is_named_and_the_best_point_kept(bowl, hang):
    handler, threads = signal.getsignal(watchdog._SIGNAL), threading.active_count()
    assert_hung(ddlang.load(bowl(hang)).solve(time_limit=30, checkpoint="run.ckpt"))
    assert read_checkpoint(Path("run.ckpt")).bound <= 0
    assert (signal.getsignal(watchdog._SIGNAL), watchdog.GIVE_UP.value) == (handler, 0)
    assert threading.active_count() <= threads
    assert ddlang.load(bowl("pass")).solve(abs_gap=1).status == "optimal"


@pytest.mark.usefixtures("cut_on_hang")
def test_a_loop_is_ended_on_another_thread_too(bowl):
    model, results = ddlang.load(bowl("spins")), []
    thread = threading.Thread(target=lambda: results.append(model.solve(time_limit=30)), daemon=True)
    thread.start()
    thread.join(35)
    assert_hung(*results)


@pytest.mark.usefixtures("cut_on_hang")
def test_a_hang_in_a_spot_check_is_named(bowl, command):
    result = json.loads(command("run", bowl("sleeps", "x == 1"), "--json", "--time-limit", "30").stdout)
    assert result["status"] == "time_limit"
    assert "still being read; the call bowl(1.0, " in result["message"]


@pytest.mark.usefixtures("cut_on_hang")
def test_a_point_whose_check_hangs_is_not_returned(bowl):
    in_check = "sys._getframe(2).f_code.co_name == '_call_black_box'"
    result = ddlang.load(bowl("sleeps", in_check)).solve(time_limit=30)
    assert (result.status, result.solution) == ("time_limit", None)
    assert "no feasible point found; the call bowl(" in result.message


@pytest.mark.usefixtures("cut_on_hang")
def test_a_run_that_is_cut_short_claims_no_more_than_its_certificate(bowl, tmp_path):
    result = ddlang.load(bowl("sleeps")).solve(time_limit=60, certificate="proof.gz", report="run.html")
    assert (result.status, result.bound, result.gap) == ("time_limit", None, None)
    assert result.solution and not (tmp_path / "proof.gz").exists()
    assert "had not returned" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_a_hang_in_a_worker_is_named(bowl, monkeypatch):
    stop, listen = threading.Event(), team.Team.listen
    monkeypatch.setattr(team.Team, "listen", lambda one, *wait: (listen(one, *wait), one.hang and stop.set()))
    model = ddlang.load(bowl("sleeps", "'pytest' not in sys.modules"))
    result = model.solve(workers=2, abs_gap=0, gap=0, stop=stop, time_limit=30)
    assert result.status == "interrupted" and "; the call bowl(" in result.message
    assert result.bound <= 0 <= result.objective


def test_a_worker_holds_its_own_values_against_the_facts(bowl):
    model = ddlang.load(bowl("return 50.0", "'pytest' not in sys.modules and int(1e6 * x) % 2"))
    with pytest.raises(ddlang.ModelError, match=r"bowl is declared to have slopes .* = 50.0"):
        model.solve(workers=2, abs_gap=0, gap=0, time_limit=60)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a POSIX timer")
def test_the_command_ends_even_in_native_code_that_keeps_the_interpreter_locked(bowl):
    words = ["ddlang", "run", bowl("sum(range(10**13))", "x == 1"), "--json", "--time-limit", "1.5"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=30, check=True)
    assert json.loads(done.stdout)["status"] == "time_limit"


def test_compiling_is_cut_short(product_model, monkeypatch, time_is_up):
    monkeypatch.setattr(solve, "compile_for", time_is_up)
    result = ddlang.load(product_model).solve(time_limit=30)
    assert (result.status, result.bound) == ("time_limit", None) and "being compiled" in result.message


@pytest.mark.parametrize(("module", "step"), [(solve, "_message"), (solving, "measure")])
def test_work_after_the_search_is_cut_short_and_the_answer_kept(
    product_model, monkeypatch, time_is_up, module, step
):
    monkeypatch.setattr(module, step, time_is_up)
    began, result = time.monotonic(), ddlang.load(product_model).solve(time_limit=30)
    assert (result.status, result.objective, result.rows) == ("optimal", pytest.approx(4), None)
    assert time.monotonic() < began + 30


def test_duals_that_are_cut_short_leave_the_rows(product_model, monkeypatch, time_is_up):
    monkeypatch.setattr("ddlang.runtime.duals.stationary.duals_at", time_is_up)
    result = ddlang.load(product_model).solve(time_limit=30)
    assert result.rows["loose"] == (pytest.approx(2, abs=0.1), pytest.approx(7, abs=0.1), None)


@pytest.mark.parametrize(
    ("step", "goal"),
    [
        ("collection.Collection._cover", "subject to x^2 == 2"),
        ("optima.Optima._cover", "maximize x^2; subject to x^2 <= 2"),
    ],
)
def test_a_list_of_solutions_that_is_cut_short_is_incomplete(monkeypatch, time_is_up, step, goal):
    monkeypatch.setattr(f"ddlang.runtime.solutions.{step}", time_is_up)
    result = ddlang.parse(f"var x in [-2, 2]; {goal};").solve(time_limit=30, all_solutions=True)
    assert result.complete is False and "there may be more" in result.message
    assert [abs(one["x"]) for one in result.solutions] == [pytest.approx(math.sqrt(2))]


@pytest.mark.parametrize(
    ("step", "stage"), [("cli.run.read_quietly", "read"), ("runtime.solve.compile_for", "compiled")]
)
def test_the_memory_limit_holds_before_the_search(product_model, command, monkeypatch, step, stage):
    def grow(*_, **__):
        held = []
        for _ in range(1000):
            held.append(b"x" * 10**6)
            time.sleep(0.002)
        pytest.fail("it took 1 GB")

    monkeypatch.setattr(f"ddlang.{step}", grow)
    limit = watchdog.resident_bytes() / 1e6 + 50
    result = json.loads(command("run", product_model, "--json", "--memory-limit", str(limit)).stdout)
    assert result["status"] == "interrupted"
    assert re.fullmatch(f"stopped at the memory limit of .* still being {stage}", result["message"])


def test_the_check_of_a_point_goes_over_the_rows_once_for_all_edges(monkeypatch):
    model = ddlang.parse("var x[1..30] in [0, 1]; minimize sum(x[i]^1.3 for i in 1..30);")
    looks, is_polished = [], check.PointCheck.is_polished.fget
    monkeypatch.setattr(
        check.PointCheck, "is_polished", property(lambda one: looks.append(1) or is_polished(one))
    )
    assert check.check_point(model._problem, [0.0] * 30).is_delicate
    assert len(looks) <= 2


def test_a_slow_start_leaves_the_model_its_time(monkeypatch, tmp_path):
    """Of nine seconds of start-up 1.7 count, and an import of ours that takes a while longer does not."""
    (tmp_path / "slow_library.py").write_text("import time; time.sleep(1.2)")
    monkeypatch.syspath_prepend(tmp_path)
    ours = {"__name__": "ddlang.late"}
    exec("def work():\n    import slow_library\n    return 'done'", ours)
    assert watchdog.Watchdog(1, None, lambda _: "cut", spent=9).guard(ours["work"]) == "done"
    del sys.modules["slow_library"]
