"""The time limit and Ctrl-C while a model is read. Each file here would never finish on its own."""

import json
import signal

import pytest

from ddlang.cli import solving
from ddlang.limits import watchdog

WAITS = "import time\nwhile True: time.sleep(1000)\n"
SPINS = "while True: pass\n"
SWALLOWS = (
    "import time\ntry:\n    while True: time.sleep(1000)\nexcept BaseException:\n    while True: pass\n"
)
CHECKED = "import time, ddlang\n@ddlang.function(lipschitz=1)\ndef f(x):\n    while True: time.sleep(1000)\n"


@pytest.mark.parametrize(
    "code", [WAITS, SPINS, SWALLOWS, CHECKED], ids=["waits", "spins", "swallows", "checked"]
)
def test_a_limit_that_expires_while_loading_is_a_finished_run(command, write, monkeypatch, code):
    monkeypatch.setattr(watchdog, "_LEAST_TO_CUT", 0.0)
    monkeypatch.setattr(watchdog, "_GRACE", 0.2)
    write("slow.py", code)
    handler = signal.getsignal(signal.SIGINT)
    done = command("run", write("m.ddm", 'use "slow.py"; var x;'), "--json", "--time-limit", "0")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["status"], result["bound"], result["solution"]) == (
        0,
        "time_limit",
        None,
        None,
    )
    assert "still being read" in result["message"]
    assert signal.getsignal(signal.SIGINT) is handler


def test_ctrl_c_in_a_spot_check_is_no_time_limit(command, write):
    write("f.py", CHECKED.replace("while True:", "import signal; signal.raise_signal(signal.SIGINT);"))
    done = command("run", write("m.ddm", 'use "f.py"; var x;'), "--json", "--time-limit", "1000")
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (130, "interrupted")


@pytest.mark.parametrize(("reading", "spent"), [(0.5, 0), (31, 30)])
def test_reading_counts_after_its_first_second(
    command, product_model, scripted_engine, monkeypatch, reading, spent
):
    monkeypatch.setattr(solving, "monotonic", iter([0, reading]).__next__)
    command("run", product_model, "--time-limit", "1000")
    assert scripted_engine.spent == spent
