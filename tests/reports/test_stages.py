"""A model's stages in `ddlang explain` and `ddlang diagram`."""

import itertools
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ddlang.language.reader import read_text
from ddlang.reports.drawing.stage_data import stage_drawing
from ddlang.reports.explain.explanation import explain
from ddlang.search.options import Options

CHAIN = """set T = 1..8; var u[T] integer in [0, 2]; var s[T] in [10, 14];
maximize gain: sum(sin(t*u[t] + s[t]) for t in T);
subject to stock[t in T]: s[t] == (s[t - 1] if t > 1 else 12) + 1 - u[t];"""
STAR = """set S = 1..5; var size in [1, 4]; var x[S] in [0, 3];
minimize cost: size + sum(sin(k*x[k]*size) for k in S);
subject to fits[k in S]: x[k] <= size;"""
TREE = """set N = 1..15; var h[N] in [0, 3];
minimize cost: sum(sin(k*h[k]*h[floor(k/2)]) for k in N if k > 1);"""
BLOCKS = "set B = 1..{}; var x[B] in [0, 3]; minimize cost: sum(sin(k*x[k]) + x[k]^2/9 for k in B);"
PATH = """set T = 1..60; var x[T] in [0, 3];
minimize cost: sum(sin(t*x[t]*x[t - 1]) for t in T if t > 1);
subject to ramp[t in T if t > 1]: x[t] - x[t - 1] <= 1;"""
SVG = "{http://www.w3.org/2000/svg}"


def section(model):
    found = re.search(r"\nStages\n(.*?)\n\n", explain(read_text(model)), re.DOTALL)
    return found and [re.sub(" +", " ", line).strip() for line in found[1].splitlines()]


def budgets(blocks, count):
    return (
        BLOCKS.format(blocks) + f"subject to use[r in 1..{count}]: sum((2 + sin(r*k))*x[k] for k in B) <= 40;"
    )


TIED = budgets(20, 3).replace("sin(k*x[k])", "sin(k*x[k]*x[max(1, k - 1)])")


def elements(svg, tag, kind):
    return [one for one in ElementTree.fromstring(svg).iter(SVG + tag) if one.get("class") == kind]


def test_a_chain_is_told_by_its_stocks():
    shape, states, holds = section(CHAIN)[:3]
    assert shape == "shape a chain of 8 stages"
    assert states == "states s[1]; s[2]; ...; s[7] (7 in all)"
    assert holds == "a stage holds u[2], s[1] and s[2]"


def test_stars_trees_and_parts_are_told_apart():
    assert section(STAR) == ["shape a star of 5 stages", "state size", "a stage holds x[1] and size"]
    assert section(TREE)[:2] == ["shape a tree of 14 stages", "states h[1]; h[2]; ...; h[7] (7 in all)"]
    assert section(BLOCKS.format(6)) == ["shape 6 independent parts", "a stage holds x[1]"]


RECURRENCE = """set T = 1..8; var u[T] in [-1, 1];
let level[t in T] = tanh((level[t - 1] if t > 1 else 0) + u[t]);
minimize cost: sum(sin(3*t*level[t]) + u[t]^2 for t in T);"""
ELIMINATED = """set T = 1..8; var u[T] in [-1, 1]; var level[T];
minimize cost: sum(sin(t*level[t]) + u[t]^2 for t in T);
subject to step[t in T]: level[t] == 100 - 5*tanh((level[t - 1] - 100 if t > 1 else 0)/5 + u[t]);"""


def test_an_inner_value_is_spelled_without_all_that_came_before():
    assert re.search(r"; tanh\((\(\.\.\.\) \+ u\[7\]|u\[7\] \+ \(\.\.\.\))\)", section(RECURRENCE)[1])


def test_an_inner_value_has_the_name_and_the_units_of_the_variable_that_it_replaced():
    assert re.search(r"level\[7\] .* defined by step", explain(read_text(ELIMINATED)))
    assert "; level[7]" in section(ELIMINATED)[1]
    layers = stage_drawing(read_text(ELIMINATED), Options(width=4), 3).layers
    [layer] = [one for one in layers if one.names == ["level[7]"]]
    assert 95 <= layer.cells.min() < layer.cells.max() <= 105


def test_wide_rows_are_named_as_summed_or_priced():
    lines = section(
        BLOCKS.format(20).replace("] in", "] integer in")
        + "subject to use[r in 1..1]: sum(x[k] for k in B) == 30;"
    )
    assert lines[1].startswith("states partial sum 1 of use[1]; partial sum 2 of use[1]; ...")
    assert lines[-1] == "summed rows use[1]"
    assert section(budgets(60, 3))[-1] == "priced rows use[1], use[2] and use[3]"


def test_rows_too_many_to_price_are_named():
    [line] = section(TIED)
    assert "none, but there would be about 19 without use[1], use[2] and use[3], which reach" in line


def test_rows_that_reach_across_a_chain_are_named_and_its_own_are_not():
    links = "subject to link[k in 1..3]: prod(x[k + 3*j] + 1 for j in 0..17) <= 1000;"
    assert section(PATH + links) == ["none, but there would be about 59 without link[1], link[2] and link[3]"]


def test_a_wide_row_that_does_no_harm_is_not_blamed():
    rows = """subject to smooth[t in 3..60]: x[t] + x[t - 1] + x[t - 2] <= 8;
    subject to far: sin(sum(x[4*j] for j in 1..15)) <= 0.5;
    subject to total: sum(x[t] for t in T) <= 100;"""
    [line] = section(PATH + rows)
    assert line.endswith(" without far")


def test_short_rows_between_far_variables_are_blamed_until_the_rest_has_stages():
    links = {k: f"x[{2 * k}] + x[{60 - 11 * k % 29}]*x[{1 + 17 * k % 59}] <= 4" for k in range(1, 15)}

    def told(without):
        return section(PATH + "".join(f"subject to l{k}: {links[k]};" for k in links if k not in without))

    [line] = told(())
    assert "ramp" not in line
    assert told([*map(int, re.findall(r"\bl(\d+)", line))])[0].startswith("shape")


def test_variables_without_a_range_are_named():
    model = PATH.replace("var x[T] in [0, 3];", "var x[T] in [0, 3]; var y;").replace(
        "cost:", "cost: sin(y*x[1]) +"
    )
    assert section(model) == ["none, but there would be about 60 with a finite range for y"]


def test_a_wide_term_is_named():
    [line] = section(PATH.replace("cost:", "cost: sin(sum(x[t] for t in T)) +"))
    assert line.startswith("none: a term of cost ties 60 values together")


def test_small_and_dense_models_have_no_such_section():
    assert section("var x in [0, 1]; var y; minimize f: sin(x*y);") is None
    dense = "set N = 1..16; var x[N] in [0, 1]; minimize f: sum(sin(i*j)*x[i]*x[j] for i in N for j in N);"
    assert section(dense) is None


def best_plan():
    plans = []
    for plan in itertools.product(range(3), repeat=8):
        stocks = [*itertools.accumulate((1 - u for u in plan), initial=12)][1:]
        if 10 <= min(stocks) <= max(stocks) <= 14:
            plans.append(
                (sum(math.sin(t * u + s) for t, u, s in zip(range(1, 9), plan, stocks, strict=True)), stocks)
            )
    return max(plans)


def test_a_chain_is_drawn_with_the_best_plan_on_its_path():
    gain, stocks = best_plan()
    drawing = stage_drawing(read_text(CHAIN), Options(), 100)
    best, bound = map(float, re.search(r"best (\S+), bound (\S+)\.$", drawing.caption[0]).groups())
    assert best == pytest.approx(gain, rel=1e-6)
    assert best <= bound <= gain * (1 + 2e-4)
    assert [drawing.layers[k].names for k in drawing.chain] == [[f"s[{t}]"] for t in range(1, 8)]
    assert [drawing.layers[k].best[0] for k in drawing.chain] == pytest.approx(stocks[:-1])
    cells = {0: 0}
    for link in drawing.links:
        assert link.on_path in link.pairs
        assert link.on_path[0] == cells[link.tail]
        cells[link.head] = link.on_path[1]
    for k, stock in zip(drawing.chain, stocks, strict=False):
        lower, upper = drawing.layers[k].cells[cells[k], 0]
        assert lower - 1e-6 <= stock <= upper + 1e-6


def test_a_model_with_stages_and_several_rows_needs_no_flag(command, write):
    svg = command("diagram", write("m.ddm", CHAIN)).stdout
    assert elements(svg, "text", "title")[0].text == "gain: a chain of 8 stages"
    assert [one.text for one in elements(svg, "text", "heading")] == [f"s[{t}]" for t in range(1, 8)]
    assert len(elements(svg, "rect", "node best")) == len(elements(svg, "circle", "point")) == 7
    assert len(elements(svg, "path", "arc best")) == 6


@pytest.mark.parametrize(("model", "lines"), [(STAR, 1 + 5), (TREE, 1 + 14), (BLOCKS.format(6), 6)])
def test_svg_and_dot_have_one_best_line_for_each_stage_and_keep_to_the_width(command, write, model, lines):
    flags = write("m.ddm", model), "--stages", "--width", "4", "--rounds", "8"
    svg, dot = (command("diagram", *flags, "--format", kind).stdout for kind in ("svg", "dot"))
    assert len(elements(svg, "path", "arc best")) == len(re.findall("->.*penwidth", dot)) == lines
    assert len(elements(svg, "path", "arc")) == len(re.findall("->.*gray", dot))
    assert max(map(int, re.findall(r"s\d+_(\d+)", dot))) < 4


def test_names_stay_text(command, write):
    model = """set S = {"<b>&amp; \\\\N", b, c, d}; set D = {"<i>"};
    var size[D] in [1, 4]; var x[S] in [0, 3];
    minimize cost: sum(sin(3*x[k]*size["<i>"]) for k in S);"""
    path = write("m.ddm", model)
    svg = command("diagram", path, "--rounds", "2").stdout
    assert any("<b>&amp; \\" in one.text for one in elements(svg, "text", "state"))
    assert "<i>" in elements(svg, "text", "heading")[0].text
    assert command("diagram", path, "--rounds", "2", "-o", "d.dot").exit_code == 0
    assert "<b>&amp;amp; \\\\" in Path("d.dot").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        (STAR, ["--stages", "--plot"], "is of the whole model"),
        (STAR, ["--rounds", "2", "fits[1]"], "is of the whole model"),
        (TIED, ["--stages"], "there would be about 19 without use[1]"),
        (TIED, [], "the model has several rows"),
        (STAR + "subject to never: size >= 5;", ["--stages"], "there is nothing to draw"),
    ],
)
def test_what_cannot_be_drawn_is_an_error(command, write, model, flags, message):
    run = command("diagram", write("m.ddm", model), *flags)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr
