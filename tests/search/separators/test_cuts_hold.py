"""Every cut at the root holds at all the feasible points that enumeration and sampling find."""

import itertools
from collections import Counter

import numpy as np
import pytest

from ddlang.compiler.program import compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.search.core.engine import Context
from ddlang.search.engines.tree.bounding import Bounding
from ddlang.search.options import Options
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode

SWITCHES = "".join(f"var z{k} binary; var x{k} in [0, 4]; var y{k} in [0, 20];" for k in range(3))


def weighted(random, term, low=1, high=9):
    return " + ".join(f"{random.uniform(low, high):.2f}*{term.format(k)}" for k in range(3))


def each(row):
    return "".join(f"subject to {row.format(k)};" for k in range(3))


def knapsacks(random):
    rows = [
        f"subject to {weighted(random, 'n{0}', -3)} + {weighted(random, 'x{0}', -1, 1)} "
        f"<= {random.uniform(5, 15):.1f};"
        for _ in range(3)
    ]
    variables = "".join(f"var n{k} integer in [-1, 3]; var x{k} in [0, 4];" for k in range(3))
    return (
        variables
        + "".join(rows)
        + f"maximize {weighted(random, 'n{0}')} + {weighted(random, 'x{0}', -1, 1)};"
    )


def switched(random, row, cost="y{0}"):
    demand = f"subject to {weighted(random, 'x{0}', 1, 2)} >= 4;"
    return (
        SWITCHES
        + each(row)
        + demand
        + f"minimize {weighted(random, cost)} + {weighted(random, 'z{0}', 5, 20)};"
    )


def blends(random):
    """Flows x of the qualities q, with the sums that a row times a quality gives."""
    variables = "".join(f"var x{k} in [-1, 4]; var q{k} in [0.5, 3];" for k in range(3))
    rows = "".join(
        f"subject to {weighted(random, term, -0.5, 2)} <= {side};"
        for term, side in (("x{0}", 4), ("q{0}", 4.3))
    )
    costs = " + ".join(weighted(random, f"q{k}*x{{0}}", -3, 1) for k in range(3))
    return variables + rows + f"var z binary; minimize {costs} + z*x0 + {weighted(random, 'x{0}^2', -1, 1)};"


def modes(random):
    """Each mode caps the flows, and the first two exclude each other."""
    caps = [
        f"subject to x{j} <= 4 - {random.uniform(0.5, 4):.2f}*{literal};"
        for j in range(3)
        for literal in ("z0", "z1", "(1 - z2)")
    ]
    gains = f"{weighted(random, 'x{0}', 1, 2)} + {weighted(random, 'z{0}', 2, 4)} - 9*z2"
    return SWITCHES + "".join(caps) + f"subject to z0 + z1 <= 1; maximize {gains};"


FAMILIES = {
    "clique cuts": modes,
    "row products": blends,
    "Gomory cuts": knapsacks,
    "rounding cuts": lambda random: switched(random, "x{0} <= 3.5*z{0}", "x{0}"),
    "on-off cuts": lambda random: switched(random, "x{0} <= 4*z{0}", "(exp(x{0}) + x{0}^2)"),
    "implied bounds": lambda random: switched(random, "exp(x{0}) <= 1 + y{0}*z{0}", "x{0}"),
    "cone cuts": lambda random: switched(random, "0.7*x{0}^2 <= y{0}*z{0}"),
    "perspective cuts": lambda random: switched(
        random, "(x{0}/(0.001 + z{0}) - log(1 + y{0}/(0.001 + z{0})))*(0.001 + z{0}) <= 0"
    ),
}


def feasible_values(program, random):
    """Each node's value at many feasible points, some of them on the boundary."""
    box, bounder = program.limits[: program.count], program.bounder
    is_whole = program.integral[: program.count]

    def is_feasible(x):
        values = bounder.values_at(x)
        return ((program.limits[:, 0] <= values) & (values <= program.limits[:, 1])).all()

    for integers in itertools.product(*(np.arange(lower, upper + 1) for lower, upper in box[is_whole])):
        shares = random.uniform(-0.5, 1.3, (max(8, 1500 >> 2 * int(np.ptp(box[is_whole]))), program.count))
        points = box[:, 0] + shares.clip(0, 1) * (box[:, 1] - box[:, 0])
        points[:, is_whole] = integers
        for inside, outside in itertools.islice(zip(filter(is_feasible, points), points, strict=False), 12):
            for _ in range(8):
                middle = 0.5 * (inside + outside)
                inside, outside = (middle, outside) if is_feasible(middle) else (inside, middle)
            yield bounder.values_at(inside)


@pytest.mark.parametrize("name", FAMILIES)
def test_no_cut_loses_a_feasible_point(name, monkeypatch):
    made, cuts_of = Counter(), Bounding._cuts_of

    def checked(self, separator, node):
        cuts = cuts_of(self, separator, node)
        made[separator.name] += len(cuts)
        for cut in cuts:
            assert (values[:, cut.columns] @ cut.coefficients).max() <= cut.upper + 1e-9, separator.name
        return cuts

    monkeypatch.setattr(Bounding, "_cuts_of", checked)
    for seed in range(4):
        random = np.random.default_rng(seed)
        program = compile_problem(read_text(FAMILIES[name](random)), ["monotone variables"])
        values = np.array(list(feasible_values(program, random)))
        bounding = Bounding(relaxation := Relaxation(Context(program, Options(), Clock(), None)))
        with np.errstate(all="ignore"):
            node = bounding.bound(
                LpNode(relaxation.root, relaxation.cold_start(bounding.cut_slots), -np.inf), 20, 1e-3
            )
        assert node.bound <= values[:, program.objective].min() + 1e-9
    assert made[name] > 0
