"""A plane that rests on the convexity of a whole expression cuts off no point of its graph."""

from random import Random

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK
from ddlang.compiler.bounders.curvature.facts import Curvatures
from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.search.separators.tangent_planes import Tangents

SHAPES = [
    "{0}^{p}*{1}^{q}", "{0}^{p}/{1}^{q}", "({0}*{1})^{p}*{0}^{q}", "({0}^{p} + 2*{1}^{p} + 1)^(1/{p})",
    "{0}*log({0}/{1})", "{0}*(1 - 2*log({1}/{0}))", "max({0}, {1})", "{0}*{0}^{p}", "({0} + {0}^0.5)^2",
]  # fmt: skip
OPERANDS = ["x", "y", "(x + y)", "sqrt(x)", "(y^1.5)", "(x*y)", "exp(y)", "(x - 1)"]
EXPONENTS = ["0.5", "0.25", "2", "3", "1.5", "(-1)", "(-0.5)"]


def graph_point(program, random):
    x = np.array([random.uniform(*ends) for ends in program.box[: program.count]])
    values = program.bounder.values_at(x, only_if_defined=True)
    return None if np.isnan(values).any() else values


def test_no_tangent_plane_cuts_into_the_graph():
    random, count = Random(0), 0
    for _ in range(400):
        p, q = random.choices(EXPONENTS, k=2)
        text = random.choice(SHAPES).format(*random.choices(OPERANDS, k=2), p=p, q=q)
        program = compile_problem(read_text(f"var x in [0.2, 4]; var y in [0.3, 3]; minimize {text};"))
        points = [values for _ in range(12) if (values := graph_point(program, random)) is not None]
        every = np.ones(len(program.nodes), bool)
        known = Curvatures(program.bounder, program.box, every, every * (UP_LOCK | DOWN_LOCK), Clock())
        for shape in [one for one in known.shapes if points and one.holds(program.box)]:
            beyond = points[0].copy()
            for node, weight in shape.total.terms.items():
                beyond[program.index[node]] -= 1e3 * shape.side * weight
            if (cut := Tangents(program, shape).cut(program.box, beyond)) is not None:
                sides = np.array(points)[:, cut.columns] * cut.coefficients
                assert (sides.sum(axis=1) <= cut.upper + 1e-12 * np.abs(sides).sum(axis=1)).all(), text
                count += 1
    assert count > 60
