"""On random expressions and boxes, no bound excludes an exact value and no claimed direction is false."""

import itertools
import math
import random
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddlang
from ddlang.compiler.bounders.corners import RULES
from ddlang.compiler.ir.draft import Refuted
from ddlang.compiler.ir.sums import flattened, variables_under
from ddlang.compiler.program import DROPPING, compile_problem
from ddlang.functions import catalog
from ddlang.language.reader import read_expression, read_text
from ddlang.model import digits, exact
from ddlang.model.graph import Graph

STANDARD = catalog.standard_functions()
OF_ONE = [*sorted(name for name, f in STANDARD.items() if len(f.arguments) == 1), "ripple", "bowl", "tooth"]
OF_TWO = ["min", "max", "mod", "fmod", "centropy", "signpower", "beta", "norm", "surplus"]
VARIABLE = re.compile(r"\b[xy]\b")
# Far above the noise of 50 digits, and far below that of a float.
NOISE = mpmath.mpf("1e-35")


@pytest.fixture(scope="module", autouse=True)
def black_boxes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(catalog, "_DECLARED", dict(catalog._DECLARED))
        for name, code, facts in [
            ("ripple", lambda x: abs(abs(x) - 1), {"lipschitz": 1}),
            ("bowl", lambda x: (x - 1) * (x - 1), {"curvature": "convex", "domain": (-99, 99)}),
            ("surplus", lambda x, y: math.floor(x) - y, {"monotone": ("increasing", "decreasing")}),
            (
                "tooth",
                lambda x: x if x < 1 else x - 2,
                {"pieces": [(-9, 1, "increasing", "linear", None, 1), (1, 9, "increasing", "linear")]},
            ),
        ]:
            ddlang.function(name=name, native=False, exact=code, **facts)(code)
        yield


def compound(parts):
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), parts),
        st.builds("({} {} {})".format, parts, st.sampled_from("+-*/"), st.sampled_from("xy")),
        st.builds("{}({})".format, st.sampled_from(OF_ONE), parts),
        st.builds(
            "({})^{}".format, parts, st.sampled_from(["2", "3", "4", "-1", "-2", "0.5", "1.5", "x", "y"])
        ),
        st.builds("{}({}, {})".format, st.sampled_from(OF_TWO), parts, parts),
    )


parts = st.recursive(
    st.sampled_from(["x", "y", "x", "y", "x", "1", "2", "0.3", "(-17)"]), compound, max_leaves=3
)
expressions = st.builds("{} {} {}".format, parts, st.sampled_from("+-*/"), parts)
starts = st.sampled_from([-3, -1, -0.5, 0, 0.25, 1, 2, math.pi / 2]) | st.floats(-6, 6).map(
    lambda x: round(x, 2)
)
ranges = st.builds(lambda x, width: (x, x + width), starts, st.sampled_from([1, 0.5, 2, 0.125, 5, 1e-3, 0]))
boxes = st.fixed_dictionaries({"x": ranges, "y": ranges})


def evaluator(text, names):
    graph = Graph()
    expression = read_expression(text, graph, {name: graph.variable(k) for k, name in enumerate(names)})

    def value_at(point):
        try:
            value = exact.evaluate(expression, [Fraction(x) for x in point])
        except exact.Undefined:
            return None
        return digits.to_mpf(value)

    return value_at


def samples(lower, upper, chance):
    special = [x for x in (-1, 0, 1, 2) if lower < x < upper]
    return sorted({lower, upper, *special, *(min(chance.uniform(lower, upper), upper) for _ in range(3))})


def is_at_most(a, b):
    return a <= b or a - b <= NOISE * (1 + min(abs(a), abs(b)))


@settings(max_examples=130)
@given(expressions, boxes)
def test_no_rule_excludes_a_value(text, box):
    bounder, value_at, chance = ddlang.bounder(text, box), evaluator(text, box), random.Random(0)
    bounds = {rule: (bounder.lower(rule=rule), bounder.upper(rule=rule)) for rule in RULES}
    with mpmath.workdps(50):
        for point in itertools.product(*(samples(*ends, chance) for ends in box.values())):
            if (value := value_at(point)) is not None:
                for rule, (lower, upper) in bounds.items():
                    assert is_at_most(lower, value) and is_at_most(value, upper), (rule, point)


@settings(max_examples=130)
@given(expressions, boxes)
def test_each_claimed_direction_is_true(text, box):
    occurrences, numbers = ddlang.bounder(text, box).occurrences, itertools.count()
    assert [o.variable for o in occurrences] == VARIABLE.findall(text)
    reindexed = VARIABLE.sub(lambda _: f"y{next(numbers)}", text)
    value_at, chance = evaluator(reindexed, [f"y{k}" for k in range(len(occurrences))]), random.Random(0)
    choices = [samples(*box[o.variable], chance) for o in occurrences]
    with mpmath.workdps(50):
        for (k, occurrence), _ in itertools.product(enumerate(occurrences), range(3)):
            point = [chance.choice(values) for values in choices]
            along = [value_at([*point[:k], x, *point[k + 1 :]]) for x in choices[k]]
            for a, b in itertools.pairwise(value for value in along if value is not None):
                assert occurrence.direction in ("decreasing", "mixed") or is_at_most(a, b), (k, point)
                assert occurrence.direction in ("increasing", "mixed") or is_at_most(b, a), (k, point)


@settings(max_examples=50)
@given(expressions, parts)
def test_no_rule_excludes_a_feasible_point_of_a_models_integer_cells(text, row):
    model = f"var x integer in [-3, 3]; var y integer in [0, 3]; minimize {text}; subject to {row} <= 1;"
    try:
        program = compile_problem(read_text(model), DROPPING)
    except Refuted:
        return
    objective = program.nodes[program.objective]
    term = program.bounder_of(flattened(objective), variables_under(objective))
    term.add_symbolic_derivatives()
    used = [program.free[place] for place in term.variables]
    cells = np.array(list(itertools.product([(-3, 3), (-3, -1), (0, 1), (1, 3)], [(0, 3), (0, 1), (2, 3)])))
    bounds = [term.ranges(cells[:, used, 0], cells[:, used, 1], rule) for rule in RULES]
    value_at, row_at = evaluator(text, "xy"), evaluator(row, "xy")
    with mpmath.workdps(50):
        for point in itertools.product(range(-3, 4), range(4)):
            value, side = value_at(point), row_at(point)
            if value is not None and side is not None and side <= 1 - NOISE:
                inside = ((cells[:, :, 0] <= point) & (point <= cells[:, :, 1])).all(axis=1)
                for lower, upper in bounds:
                    assert is_at_most(lower[inside].max(), value), point
                    assert is_at_most(value, upper[inside].min()), point
