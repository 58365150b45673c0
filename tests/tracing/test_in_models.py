"""`@ddlang.function` without facts."""

import math
import subprocess
import sys

import pytest

import ddlang
from ddlang.functions import catalog

CODE = """
import math
import numpy as np
import ddlang

@ddlang.function
def well(x):
    return -math.exp(-((x - 1) ** 2)) if x > 0 else 0.0

@ddlang.function()
def spread(x):
    return np.sum(np.diff(x) ** 2) + x[0]

@ddlang.function
def polar(r, angle):
    return r * math.cos(angle), r * math.sin(angle)

@ddlang.function
def series(x, n):
    return sum(x**k for k in range(n))

@ddlang.function(domain=(2, None), name="tail")
def line(x):
    return x

@ddlang.function
def raised(base, exponent):
    return np.exp(exponent * np.log(base))

@ddlang.function(lipschitz=1)
def wave(x):
    return math.sin(x)

@ddlang.function
def waves(x):
    return wave(x) + math.log(x)

@ddlang.function
def noisy(x):
    return x + np.random.rand()
"""


@pytest.fixture
def solve(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(CODE)
    monkeypatch.chdir(tmp_path)
    return lambda text: ddlang.parse(f'use "mine.py"; {text}').solve()


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("var x in [-3, 3]; minimize well(x) + well(2);", -1 - math.exp(-1)),
        ("var x[i in 1..3] in [i, i + 0.5]; minimize spread(x[i] for i in 1..3);", 1.5 + 2 * 0.75**2),
        ("var a in [0, 6]; minimize polar(2, a)[2] + polar(1, a)[1];", -math.sqrt(5)),
        ("var x in [-1, 1]; minimize series(x, 3);", 0.75),
        ("var n integer in [1, 4]; minimize series(-2, n);", -5),
        ("var x in [0, 9]; minimize tail(x);", 2),
        ("var x in [1, 2]; minimize sum(raised(t, x) for t in 0..2);", 3),
        ("var x in [0, 9]; minimize tail(x) if x > 1 else 1.5;", 1.5),
    ],
)
def test_a_traced_function_assumes_nothing(solve, text, best):
    result = solve(text)
    assert (result.status, result.assumes) == ("optimal", [])
    assert result.objective == pytest.approx(best, rel=2e-4)


def test_a_black_box_inside_it_is_assumed(solve):
    result = solve("var x in [1, 2]; minimize waves(x);")
    assert (result.objective, result.assumes) == (pytest.approx(math.sin(1), rel=1e-4), ["wave"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("polar(1, x)", "polar has 2 results"),
        ("polar(1, x)[3]", "no result 3"),
        ("polar(x)", "polar takes 2 arguments"),
        ("noisy(x)", r"mine.py:\d+:\d+: error: cannot trace noisy: it is random"),
        ("spread(x)", r"write `spread\(x\[i\] for i in I\)`"),
    ],
)
def test_a_wrong_call_is_explained(solve, call, words):
    with pytest.raises(ddlang.ModelError, match=words):
        solve(f"var x in [0, 1]; minimize {call};")


def test_the_function_is_held_against_its_trace_at_the_answer(monkeypatch):
    monkeypatch.setattr(catalog, "_DECLARED", dict(catalog._DECLARED))
    data = {"centre": 0.3}
    ddlang.function(name="bowl")(lambda x: (x - data["centre"]) ** 2)
    model = ddlang.parse("var x in [0, 1]; minimize bowl(x);")
    assert model.solve()["x"] == pytest.approx(0.3, abs=1e-3)
    data["centre"] = 0.6
    with pytest.raises(ddlang.ModelError, match="its trace has"):
        model.solve()


def test_a_file_of_the_standard_library_may_be_traced(tmp_path):
    (tmp_path / "soft.py").write_text(
        "import math, ddlang\n@ddlang.function\ndef soft(x):\n    return math.cos(x)\n"
    )
    script = f"""
import ddlang.stdlib
ddlang.stdlib.__path__.append({str(tmp_path)!r})
from ddlang.language.reader import read_text
print(read_text("var x in [0, 4]; minimize soft(x);", allow_python=False).objective.payload.name)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "cos\n"
