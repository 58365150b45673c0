import io
import os
from pathlib import Path

import numpy as np
import pytest

from ddlang.errors import ModelError
from ddlang.language import limits
from ddlang.language.reader import read_file, read_text
from ddlang.model.exact import evaluate

DOUBLING = "def f0(t) = t;" + "".join(f"def f{i + 1}(t) = f{i}(2*t) + f{i}(2*t + 1);" for i in range(60))
CHAINED = "def f0(t) = t;" + "".join(f"def f{i + 1}(t) = f{i}(t);" for i in range(3000))
HOPELESS = {
    "calls": ("minimize " + "sin(" * 200_000 + "x" + ")" * 200_000 + ";", "nested too deeply"),
    "signs": ("minimize " + "-" * 5000 + "x;", "nested too deeply"),
    "powers": ("minimize " + "x^" * 5000 + "x;", "nested too deeply"),
    "conditions": ("minimize x if " + "not " * 5000 + "1 > 0 else x;", "nested too deeply"),
    "lists": ("param a = " + "[" * 5000 + "]" * 5000 + ";", "nested too deeply"),
    "defs": (CHAINED, "nested too deeply"),
    "grid": ("var y[1..100000, 1..100000];", "10,000,000,000 combinations"),
    "triangle": ("minimize sum(x for i in 1..100000, j in 1..i);", "combinations"),
    "filtered": ("var y[i in 1..100000, j in 1..100000 if abs(i - j) < 1];", "too many steps"),
    "sums": ("minimize sum(sum(x*i*j for j in 1..100000) for i in 1..100000);", "too many steps"),
    "rows": ("subject to [i in 1..100000]: sum(x*j for j in 1..100000) <= i;", "too many steps"),
    "growing": ("subject to [i in 1..100000]: sum(x*j for j in 1..i) <= i;", "too many steps"),
    "range": ("set S = 1..1e300;", "too many members"),
    "tower": ("minimize 9^9^9^9*x;", "too large"),
    "exponentials": ("var y in [0, exp(exp(exp(exp(9))))];", "too large"),
    "squares": ("param a[i in 1..99] = 9 if i == 1 else a[i - 1]*a[i - 1]; var y[1..a[99]];", "too large"),
    "exponent": ("minimize 1e-99999999999*x;", "too close to zero"),
    "digits": ("minimize 0." + "3" * 5000 + ";", "too many digits"),
    "operators": ("minimize x" + "+x" * limits.OPERATORS + ";", "too many operators"),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_model_is_refused(name):
    text, words = HOPELESS[name]
    with pytest.raises(ModelError, match=words):
        read_text("var x;" + text)


@pytest.mark.parametrize(
    ("limit", "text", "words"),
    [
        ("STEPS", DOUBLING + "minimize f60(1);", "too many steps"),
        ("NODES", "var x;" + DOUBLING + "minimize f60(x);", "too many operations"),
        ("NODES", "var x; minimize sum(i*x for i in 1..900);", "too many operations"),
        ("ENTRIES", "var x[1..600]; var y[1..600];", "too many variables"),
        ("ENTRIES", "subject to [1..600]: 0 <= 1 <= 2;", "too many rows"),
        ("ALL_ENTRIES", "param a[1..600] = 0; param b[1..600] = 0;", "too many entries"),
        ("TABLE_CELLS", 'set S = load("long.csv");', "too many cells"),
        ("FILE_BYTES", 'set S = load("long.csv");', "too many bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_gradual_growth_stops_at_its_limit(write, monkeypatch, limit, text, words):
    write("long.csv", "1\n" * 2000)
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(ModelError, match=f"{words}.*the limit is 1,000"):
        read_text(text)


def test_a_million_terms_load():
    problem = read_text("var x[1..1000]; minimize sum(x[j] for i in 1..1000, j in 1..1000);")
    assert len(problem.objective.operands) == 10**6


def test_work_that_is_done_once_is_not_charged_for_every_entry():
    long_sum = "sum(j for j in 1..20000)"
    problem = read_text(
        f"param a[1..20000] = [{long_sum}{', 1' * 19999}];"
        "param b[i in 1..20000] = sum(j for j in 1..20000*i) if i == 1 else 0;"
        "minimize a[1] + b[1];"
    )
    assert evaluate(problem.objective) == 20000 * 20001


def test_a_thousand_levels_of_brackets_load_and_a_long_product_is_no_nesting():
    horner = "1 + x*(" * 1000 + "1" + ")" * 1000
    problem = read_text(f"var x; minimize {horner} + {'*'.join(['x'] * 5000)};")
    assert evaluate(problem.objective, [1]) == 1002


def test_the_deepest_loops_and_choices_that_are_allowed_do_load():
    depth = limits.NESTING // 4 - 1
    text = "sum(1 for i in 1..1 if 0 < " * depth + "1" + ")" * depth
    assert evaluate(read_text(f"minimize {text};").objective) == 1


def test_files_that_use_each_other_are_refused(write):
    write("a.ddm", 'use "b.ddm";')
    write("b.ddm", 'use "./a.ddm";')
    with pytest.raises(ModelError, match=r"b\.ddm:1:5.*use each other"):
        read_file(Path("a.ddm"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_model_does_not_wait_for_a_pipe(write):
    os.mkfifo("t.csv")
    with pytest.raises(ModelError, match="not an ordinary file"):
        read_text('param a = load("t.csv");')


def test_deep_json_and_an_array_that_claims_a_trillion_values_are_refused(write):
    write("t.json", "[" * 200_000)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    Path("t.npy").write_bytes(header.getvalue())
    with pytest.raises(ModelError, match="nested too deeply"):
        read_text('param a[1..2] = load("t.json");')
    with pytest.raises(ModelError, match="too many values"):
        read_text('param a[1..2] = load("t.npy");')
