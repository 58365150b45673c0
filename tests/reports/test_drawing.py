"""`ddlang diagram`: its drawings, its plots and its errors."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ddlang.language.reader import read_text
from ddlang.reports.drawing.dot import dot_text, short_number
from ddlang.reports.drawing.plot_data import graph_of, plotted_ranges, region_of
from ddlang.reports.drawing.subjects import Subject
from ddlang.search.options import Options

EXAMPLE = """var x1 integer in [0, 2]; var x2 binary; var x3 in [1, 2];
subject to example: -x1^2 - x2 - x1*x3 <= -2;"""
SEVERAL = """var x in [-2, 2]; var y in [-2, 2]; var k integer in [-3, 4]; var free;
maximize gain: sin(2*x)*cos(y);
subject to curve: y == tanh(2*x);
subject to disc: x^2 + y^2 <= 1.1;
subject to pole: gamma(x + 0.5) <= 1;
subject to wide: x*y + sin(2*k) <= 3;
subject to open: free*x >= -1;
subject to never: x^2 + y^2 + exp(x) <= -1;
subject to always: 1 <= 2;
subject to nowhere: sqrt(-1 - x^2) + y <= 1;"""
MEMBER = "<b>$a$ &amp; \\\\N 水"
ODD_NAMES = f"""set S = {{"{MEMBER}", b}}; var v[S] in [0, 2];
subject to r[s in S]: v[s]^2 + v["b"]*v[s] <= 3;"""


def texts(svg, kind=None):
    found = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return [element.text for element in found if kind in (None, element.get("class"))]


def subject(text, *rows, term=None, **options):
    return Subject(read_text(text), rows, term, Options(**options))


def test_the_papers_example_is_drawn_with_its_states_and_labels(command, write):
    svg = command("diagram", write("m.ddm", EXAMPLE), "--preset", "paper", "--no-remove-dead-ends").stdout
    assert texts(svg, "state") == ["0", "0", "-1", "-4", "0", "-1", "-2", "-4", "-5", "t"]
    assert texts(svg, "label") == [*"012", *"01" * 3, *"12" * 4]
    assert texts(svg, "name") == ["x1", "x2", "x3"]
    assert svg.count('class="node dead"') == 1


def test_dot_has_the_same_arcs_and_is_chosen_by_the_suffix(command, write):
    assert command("diagram", write("m.ddm", EXAMPLE), "--preset", "paper", "-o", "d.dot").exit_code == 0
    dot = Path("d.dot").read_text(encoding="utf-8")
    states = dict(re.findall(r'^ *d0_(\d+) \[label="(.*?)"', dot, re.MULTILINE))
    arcs = [
        (states[a], label, states[b])
        for a, b, label in re.findall(r'd0_(\d+) -> d0_(\d+) \[label="(.*?)"', dot)
    ]
    assert arcs[:4] == [("0", "0", "0"), ("0", "1", "-1"), ("0", "2", "-4"), ("0", "1", "-1")]
    assert len(arcs) == 3 + 5 + 8


def test_an_equation_has_two_diagrams_and_an_intersection_one():
    assert len(subject(SEVERAL, "curve").drawings()) == 2
    (both,) = subject(SEVERAL, "curve", "disc").drawings()
    assert len(both.node_lines(0)) == len(both.caption) == 3


def test_a_term_shows_its_weights(command, write):
    svg = command("diagram", write("m.ddm", "var k integer in [1, 3]; minimize k^3;"), "--term", "1").stdout
    assert texts(svg, "label") == ["1: 1", "2: 8", "3: 27"]


def test_a_dense_layer_is_drawn_without_texts(command, write):
    svg = command("diagram", write("m.ddm", SEVERAL), "disc", "--cells", "200", "--width", "200").stdout
    assert texts(svg, "state") == ["0", "t"]
    assert texts(svg, "label") == []


@pytest.mark.parametrize("flags", [(), ("--plot",)])
def test_names_stay_text_in_svg(command, write, flags):
    problem = read_text(ODD_NAMES)
    svg = command("diagram", write("m.ddm", ODD_NAMES), problem.rows[0].name, *flags).stdout
    assert "<b>$a$ &amp;" in problem.variables[0].name
    assert {problem.variables[0].name, problem.rows[0].name} <= set(texts(svg))


def test_names_stay_text_in_dot():
    (drawing,) = subject(EXAMPLE).drawings()
    dot = dot_text('a"];\n', [drawing._replace(names=["\\N", "&lt;", "x"])])
    assert all(f"label={label}" in dot for label in (r'"a\"];\\n"', r'"\\N"', '"&amp;lt;"'))


@pytest.mark.parametrize(
    ("value", "text"),
    [(-2e-308, "0"), (1234.5678, "1235"), (1 / 3, "0.333"), (2e9, "2e9"), (-math.inf, "-inf")],
)
def test_numbers_are_short(value, text):
    assert short_number(value) == text


def test_a_plot_of_a_disc_shows_the_cells_that_meet_it_and_their_hull():
    disc = subject(SEVERAL, "disc", cells=4)
    region = region_of(disc, plotted_ranges(disc)[1])
    nearest = {-2: 1, -1: 0, 0: 0, 1: 1}
    meeting = {(x, x + 1, y, y + 1) for x in nearest for y in nearest if nearest[x] + nearest[y] <= 1.1}
    assert set(region.cells) == meeting
    assert len(region.cuts) == 4
    assert np.abs(region.cuts).sum(axis=2) == pytest.approx(3)


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_plot_of_an_objective_keeps_its_sense(sense, sign):
    objective = subject(f"var x in [-2, 2]; {sense} x^4 - 2*x^2 + 1;", cells=64)
    graph = graph_of(objective, plotted_ranges(objective)[1])
    (x,) = graph.samples
    assert graph.values == pytest.approx((x**2 - 1) ** 2, abs=1e-12)
    assert (sign * (graph.values - graph.envelope) >= -1e-12).all()
    assert graph.envelope[len(x) // 2] == pytest.approx(0 if sign > 0 else 9, abs=0.1)


@pytest.mark.parametrize("row", ["gain", "curve", "pole", "never", "nowhere"])
def test_rows_of_every_kind_can_be_drawn_and_plotted(command, write, row):
    model = write("m.ddm", SEVERAL)
    assert row in texts(command("diagram", model, row).stdout)
    assert "cuts" in texts(command("diagram", model, row, "--plot", "--cells", "4").stdout)


def test_a_plot_can_be_a_png_file(command, write):
    command("diagram", write("m.ddm", SEVERAL), "wide", "--plot", "--term", "2", "-o", "p.png")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ((), "Name one of: gain, curve"),
        (("dics",), "Did you mean disc?"),
        (("always",), "always depends on no variable"),
        (("wide", "--plot"), "The terms are: 1 in x, y; 2 in k."),
        (("wide", "--term", "3"), "there is no term 3"),
        (("wide", "disc", "--term", "1"), "--term takes one row"),
        (("open", "--plot"), "Give free finite bounds."),
        (("disc", "--plot", "--format", "dot"), "a plot is written as svg or png"),
        (("disc", "-o", "d.pdf"), "a diagram is written as svg or dot"),
        (("disc", "-o", "missing/d.svg"), "cannot write"),
        (("disc", "-o", "m.ddm", "--format", "svg"), "is the model itself"),
        (("disc", "--cells", "900", "--width", "900", "--no-reduce-arcs"), "Give a smaller --width"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(command, write, words, complaint):
    result = command("diagram", write("m.ddm", SEVERAL), *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr
    assert Path("m.ddm").read_text(encoding="utf-8") == SEVERAL
