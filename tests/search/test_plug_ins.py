"""A technique is one class and one line in a table. Counting it and switching it off take no more."""

import json
import math
import time
from pathlib import Path

import numpy as np
import pytest

import ddlang
from ddlang.diagrams.cuts import Cut, Separation
from ddlang.search.core.primal import Heuristic
from ddlang.search.heuristics import HEURISTICS
from ddlang.search.portfolio import technique_names
from ddlang.search.relaxation.protocols import Separator
from ddlang.search.separators import SEPARATORS

DISC = """
var x in [-1, 1]; var y in [-1, 1]; var k integer in [0, 3];
maximize x*y + k/10; subject to x*y*(2 + sin(5*x)) + k <= 3.4; subject to x + y <= 1;
"""
ONLY_THE_TREE = ("--disable", "box-search", "--disable", "stage diagram")


class Parabola(Separator):
    name = "parabola"

    def separate(self, node):
        """With x + y <= 1 and both at least -1, x - y is at most 2."""
        yield Separation([Cut(np.array([0, 1], np.int32), np.array([1.0, -1.0]), 2.0, "the bounds")], False)


class Corner(Heuristic):
    name = "lowest corner"

    def is_due(self, hint):
        return hint.occasion == "start"

    def follow(self, hint):
        self.primal.offer(self.program.box[: self.program.count, 0])


@pytest.fixture
def outsiders():
    SEPARATORS.append(Parabola)
    HEURISTICS.insert(0, Corner)
    yield
    SEPARATORS.remove(Parabola)
    HEURISTICS.remove(Corner)


def lines_of_stats(command, model, *flags):
    lines = command("run", model, "--stats", *ONLY_THE_TREE, *flags).stdout.splitlines()
    return {line.split("  ")[0]: line for line in lines}


def test_a_separator_and_a_heuristic_from_outside_are_counted_and_can_be_disabled(command, write, outsiders):
    model = write("disc.ddm", DISC)
    lines = lines_of_stats(command, model)
    assert "calls: 1, better: 1" in lines["lowest corner"]
    assert "cuts: " in lines["parabola"] and "cuts: 0" not in lines["parabola"]
    lines = lines_of_stats(command, model, "--disable", "Parabola,lowest_corner")
    assert "LP tree" in lines and not {"parabola", "lowest corner", "box search"} & set(lines)


@pytest.mark.parametrize("name", technique_names())
def test_the_answer_is_the_same_without_any_one_technique(name):
    # For each k, x + y is least at x = y, so the cost is 2*sqrt(9 - 2*k) + 0.8*k.
    text = """var x in [0.1, 9]; var y in [0.1, 9]; var k integer in [0, 3]; var t;
        minimize t; subject to t == x + y + 0.8*k; subject to x*y + 2*k >= 9;"""
    result = ddlang.parse(text).solve(disable=name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * math.sqrt(3) + 2.4, rel=1e-4))
    assert name not in result._statistics


def test_an_unknown_name_is_refused_with_the_nearest_one(command, write):
    done = command("run", write("disc.ddm", DISC), "--disable", "tangent plains")
    assert done.exit_code == 2 and "tangent planes" in done.stderr


def test_the_manual_names_every_technique():
    manual = (Path(__file__).parents[2] / "docs" / "search.md").read_text(encoding="utf-8")
    assert [name for name in technique_names() if f"`{name}`" not in manual] == []


def test_a_run_repeats_however_fast_the_clock_goes(monkeypatch):
    text = """set I = 1..7; var x[I] in [-3, 3]; var k integer in [0, 9];
        minimize sum(sin(x[i]*x[i + 1] + i) for i in 1..6) + cos(k*sum(x[i] for i in I))/2;
        subject to sum(x[i]^2 for i in I) + k <= 14;"""

    def run():
        result = ddlang.parse(text).solve(node_limit=12_000, gap=1e-9)
        assert {"box search", "LP tree", "local solves"} <= set(result._statistics)
        return result.nodes, result.bound, result.solution

    usual, real_time = run(), time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 300 * real_time())
    assert run() == usual


def test_the_recipes_in_the_map_of_the_code_work(command, write, monkeypatch):
    text = (Path(__file__).parents[2] / "docs" / "code.md").read_text(encoding="utf-8")
    function, separator = (block.split("```")[0] for block in text.split("```python\n")[1:])
    write("gudermann.py", function)
    model = write("m.ddm", 'use "gudermann.py"; var x in [-3, 2]; minimize gudermann(x) - x/2;')
    # The slope 1/cosh(x) is 1/2 at -acosh(2), where the function is -pi/3.
    found = json.loads(command("run", model, "--json").stdout)
    assert found["objective"] == pytest.approx(math.acosh(2) / 2 - math.pi / 3, rel=1e-4)
    monkeypatch.setattr("ddlang.search.separators.SEPARATORS", table := [])
    exec(separator, {})
    monkeypatch.setattr("ddlang.search.engines.tree.bounding.SEPARATORS", table)
    assert "unit products" in lines_of_stats(command, write("disc.ddm", DISC))
