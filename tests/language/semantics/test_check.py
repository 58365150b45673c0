import subprocess
import sys

import pytest

from ddlang.language.reader import read_text
from ddlang.language.semantics.advice import advise

BOX = "var u in [0, 1]; var s in [-2, 3]; var k integer in [0.5, 4]; var free; subject to u + s + k == free;"


def warnings(text):
    return [advice.message for advice in advise(read_text(text))]


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("log(u)", "log can leave its domain (0, inf): it may range over [0, 1]"),
        ("sqrt(s + 1)", "[-1, 4]"),
        ("asin(2*u)", "its domain [-1, 1]"),
        ("log(sin(s))", "log can leave"),
        ("log(s^3 + 7)", "[-1, 34]"),
        ("centropy(u, u)", "argument 2 of centropy"),
        ("1/(k - 2)", "divide by zero"),
        ("u/0", "the divisor is 0"),
        ("s^1.5", "fractional power"),
        ("s^u", "fractional power"),
        ("u^-2", "negative power"),
        ("gamma(s - 1)", "gap in its domain"),
        ("tan(u + 4)", "gap in its domain"),
        ("sum(log(u - i) for i in 1..50)", "log can leave"),
    ],
)
def test_an_argument_that_can_leave_a_domain_gets_one_warning(term, words):
    (warning,) = warnings(f"{BOX} minimize {term};")
    assert words in warning


@pytest.mark.parametrize(
    "term",
    [
        "sqrt(u) + xlogx(u) + u^0.5 + acos(u)",
        "log(k) + 1/k + s^k + gamma(k) + gamma(u/2 - 0.75)",
        "log(1 + free^2) + sqrt(free*free) + sqrt(abs(free)) + 1/exp(free)",
        "log(2 + sin(free)) + log(cos(u)) + tan(u + 3) + log(max(s, 1)) + 1/(s - 4)",
    ],
)
def test_a_safe_argument_gets_none(term):
    assert warnings(f"{BOX} minimize {term};") == []


def test_unused_variables_are_reported_by_family():
    text = "var a; var x[1..9]; var y[1..2]; var b binary; subject to b == 1 => x[1] <= 0;"
    assert warnings(text) == [
        "the variable a is never used",
        "x[2] and 7 more of x are never used",
        "the variable y is never used",
    ]


def test_crossed_bounds_and_a_start_outside_them_are_reported():
    assert warnings("var a in [2, 1]; var b in [0, 1] start 3; minimize a + b;") == [
        "the bounds of a are crossed: [2, 1]",
        "b starts at 3, outside its bounds: [0, 1]",
    ]


def test_warnings_leave_the_exit_status_at_zero(write, command):
    write("m.ddm", "param n = 1;\nvar x[1..n] integer in [0, 1];\nminimize sum(log(x[i]) for i in 1..n);\n")
    result = command("check", "m.ddm", "--set", "n=3")
    assert result.exit_code == 0
    assert result.stdout == "m.ddm: 3 variables (3 integer), 0 rows; no errors, 1 warning\n"
    assert result.stderr.startswith("m.ddm:3:14: warning: ")


def test_errors_come_together_with_exit_status_two(write, command):
    result = command("check", write("m.ddm", "var x\nminimize 2x;\n"))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "m.ddm:1:6: error" in result.stderr
    assert "m.ddm:2:11: error" in result.stderr


def test_check_imports_neither_numba_nor_sympy(write):
    write("m.ddm", "var x in [1, 2]; minimize gamma(x) + tanh(x);")
    run = [sys.executable, "-X", "importtime", "-m", "ddlang", "check", "m.ddm"]
    imports = subprocess.run(run, capture_output=True, text=True, check=True).stderr
    assert "lark" in imports
    assert "numba" not in imports
    assert "sympy" not in imports
