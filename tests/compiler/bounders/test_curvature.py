"""Every claim of curvature is held against chords at 50 digits, and the cuts that rest on it are of use."""

import itertools
from collections import Counter
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from scipy import optimize
from support.models import solve_with

import ddlang
from ddlang.compiler.bounders.curvature.apart import Apart
from ddlang.compiler.bounders.curvature.hessians import Hessian
from ddlang.compiler.bounders.curvature.rules import SIDES, Rules
from ddlang.compiler.calculus.templates import Template
from ddlang.compiler.ir.draft import draft_of
from ddlang.compiler.ir.nodes import nodes_under
from ddlang.compiler.ir.scalars import middle_of
from ddlang.compiler.program import DROPPING, compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.model import digits, exact
from ddlang.reports.explain.explanation import explain
from ddlang.search.options import Options
from ddlang.search.portfolio import make_context
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.separators.tangent_planes import Tangents

POSITIVE = "var x in [0.5, 4]; var y in [0.25, 3]; var z in [1, 2];"
FUNCTIONS = [
    "exp",
    "exp",
    "log",
    "log",
    "cosh",
    "sqrt",
    "sigmoid",
    "normcdf",
    "normpdf",
    "erfc",
    "abs",
    "relu",
    "floor",
    "sin",
    "tan",
    "xlogx",
    "lgamma",
]
EXPONENTS = ["2", "2", "3", "4", "-1", "-2", "0.5", "0.5", "0.3", "1.5", "-0.5"]


def random_term(random, depth):
    if depth == 0 or random.random() < 0.1:
        return random.choice(["x", "y", "x", "y", "(x + 1)", "(x - y)", "(2 - y)", "2"])
    a, b = random_term(random, depth - 1), random_term(random, depth - 1)
    joined = [f"({a}*{b})", f"({a}/{b})", f"({a} + 2*{b})", f"({a} + {b} + 1)", f"({a} - {b})"]
    return random.choice(
        [*joined, *[f"({a})^{random.choice(EXPONENTS)}"] * 3, *[f"{random.choice(FUNCTIONS)}({a})"] * 2]
    )


def chords_checked(expression, constants, cell, side, power, random):
    """On how many chords side*f^power/power was defined. It must lie below each."""
    count = 0
    for _ in range(6):
        a, b = (
            [Fraction(random.choice([*ends, *[random.uniform(*ends)] * 3])) for ends in cell] for _ in "ab"
        )
        share = Fraction(random.randint(1, 7), 8)
        middle = [p + share * (q - p) for p, q in zip(a, b, strict=True)]
        try:
            values = [digits.to_mpf(exact.evaluate(expression, [*x, *constants])) for x in (a, middle, b)]
        except exact.Undefined:
            continue
        assert power == 1 or min(values) >= 0
        if power > 0 or min(values) > 0:
            p = digits.to_mpf(power)
            at_a, inside, at_b = (side * (v**p / p if power else mpmath.log(v)) for v in values)
            assert inside <= at_a + digits.to_mpf(share) * (at_b - at_a) + 1e-30 * (1 + abs(at_a) + abs(at_b))
            count += 1
    return count


def test_each_rule_holds_on_chords():
    random, counts = Random(0), Counter()
    for _ in range(180):
        draft = draft_of(read_text(f"var x; var y; minimize {random_term(random, 3)};"))
        rules = Rules(nodes_under(draft.objective.terms), lambda _: True)
        for side, node, bend in [(way, *item) for way in SIDES for item in rules.bends[way].items()]:
            inputs = sorted(bend.inputs, key=lambda one: one.serial)
            template = Template(node, inputs, lambda first, _: first)
            cell = [(0 if one in bend.positive else -2, 2.5) for one in inputs]
            with mpmath.workdps(50):
                constants = [*map(middle_of, template.constants)]
                found = chords_checked(template.expression, constants, cell, side, bend.power, random)
            counts[side, np.sign(bend.power)] += found
    assert len(counts) == 6 and min(counts.values()) > 30


JOINS = [
    "{0}*{1}", "{0}/{1}", "{0}^2/{1}", "({0} + 2*{1})", "sqrt({0}*{1})", "log({0})", "exp({0})", "xlogx({0})",
    "{0}*log({1})", "(xlogx({0}) - {0}*log({1}))", "(xlogx({0}) - {0}*log(xlogx({0})))", "centropy({0}, {1})",
    "({0}^2 + {1}^2)^0.5", "1/{0}", "abs({0} - 2)", "floor({0})", "max({0}, {1})", "{0}^0.3*{1}^0.7",
]  # fmt: skip


def test_each_shape_of_a_model_with_shared_terms_holds_on_chords(seeds=range(60)):
    held = 0
    for seed in seeds:
        random, terms = Random(seed), ["x", "y", "(x - z)"]
        for _ in range(3):
            terms.append(f"({random.choice(JOINS).format(*random.choices(terms[:2] + terms[-2:] * 2, k=2))})")
        text = f"{POSITIVE} minimize {terms[-1]} {random.choice('+-')} {terms[-2]};"
        text += f"subject to {terms[-1]} >= -9;"
        if (program := compile_problem(read_text(text), DROPPING)).is_empty:
            continue
        known = Relaxation(make_context(program, Options(), Clock())).curvatures
        for shape in (one for one in (*known.shapes, *known.hessian_shapes) if one.holds(program.box, 200)):
            term = Apart(shape.total, shape.inputs)
            template = Template(term.node, term.variables, lambda first, _: first)
            cell, constants = (
                program.box[shape.places].clip(-9, 9).tolist(),
                [*map(middle_of, template.constants)],
            )
            with mpmath.workdps(50):
                held += chords_checked(template.expression, constants, cell, shape.side, Fraction(1), random)
    assert held > 100


def test_each_definite_hessian_holds_on_chords():
    random, proofs = Random(0), Counter()
    for _ in range(90):
        bowl = random.choice(["", "", "+ 2*x^2 + y^2", "- exp(x) - exp(y)"])
        problem = read_text(f"var x; var y; minimize {random_term(random, 2)} {bowl};")
        draft = draft_of(problem)
        hessian = Hessian(Apart(draft.objective, [*draft.variables.values()]), Clock())
        for _ in range(3):
            starts = [random.choice([-2, -1, -0.25, 0, 0.5, 1, 1.5]) for _ in "xy"]
            cell = [(start, start + random.choice([0, 0.25, 0.5, 1, 1, 2])) for start in starts]
            for side in SIDES:
                if hessian.proves(side, np.array(cell, float), 25):
                    with mpmath.workdps(50):
                        proofs[side] += chords_checked(problem.objective, [], cell, side, Fraction(1), random)
    assert min(proofs[side] for side in SIDES) > 100


@pytest.mark.parametrize(
    "term", ["-abs(x)", "floor(x)", "0.001/x", "-relu(x + y)", "-sqrt(x^2)", "tan(2*x)/99"]
)
def test_a_hessian_is_not_fooled_by_a_kink_a_jump_or_a_pole(term):
    draft = draft_of(read_text(f"var x; var y; minimize 9*x^2 + 9*y^2 + x*y + {term};"))
    hessian = Hessian(Apart(draft.objective, [*draft.variables.values()]), Clock())
    assert not hessian.proves(1, np.array([[-1.0, 1.0], [-1.0, 1.0]]), 500)


@pytest.mark.parametrize(
    ("expression", "side"),
    [
        ("x^2/y", 1),
        ("1/(x*y^0.5*z^3)", 1),
        ("exp(x)/y", 1),
        ("x^0.3*y^0.7", -1),
        ("sqrt(x*y)", -1),
        ("log(x*y^2)", -1),
        ("log(1 - normcdf(x - y))", -1),
        ("sqrt((x - y)^2 + 2*(z - y)^2 + 1)", 1),
        ("(x^0.5 + y^0.5)^2", -1),
        ("1/(1/x + 2/(y^0.5*z^0.5))", -1),
        ("x*(3 + 2*log(x/y))", 1),
        ("centropy(x, y)", 1),
        ("exp(x) + exp(y) + x*y", 1),
        ("x*y - x^3 - y^3", -1),
        ("x*y", None),
        ("xlogx(x + 1) - (x + 1)*log(xlogx(x + 1))", None),
        ("x/y", None),
        ("x^0.6*y^0.6", None),
        ("sqrt(x^2 - y^2 + 20)", None),
        ("exp(x) + exp(y) + 30*x*y", None),
    ],
)
def test_tangent_planes_hold_all_over_the_box(expression, side):
    text = f"{POSITIVE} {'maximize' if side == -1 else 'minimize'} {expression};"
    program, random = compile_problem(read_text(text), DROPPING), Random(expression)
    known = Relaxation(make_context(program, Options(), Clock())).curvatures
    shapes = [*known.shapes, *known.hessian_shapes][-1:]
    assert len(shapes) == bool(side)

    def values_somewhere():
        x = [random.choice([a, b, random.uniform(a, b)]) for a, b in program.box[: program.count]]
        return program.bounder.values_at(np.array(x))

    for shape, _ in itertools.product(shapes, range(10)):
        assert shape.holds(program.box, 2000)
        point, (node, weight) = values_somewhere(), next(iter(shape.total.terms.items()))
        miss = 0.01 * (1 + abs(point[program.index[node]]))
        point[program.index[node]] -= shape.side * miss / float(weight)
        columns, coefficients, upper, _ = Tangents(program, shape).cut(program.box, point)
        assert coefficients @ point[columns] > upper + miss / 2
        assert all(coefficients @ values_somewhere()[columns] <= upper for _ in range(30))


def test_an_entropy_of_an_amount_against_its_own_xlogx_is_not_convex():
    # The first two terms are -x*log(log(x)), which is concave here, so the optimum is at an end.
    text = "var x in [3, 100]; var y in [0, 1]; minimize xlogx(x) - x*log(xlogx(x)) + 1.5*x + x*y;"
    heuristics = "least squares, local solves, multistart, LP diving, integer neighbourhoods, diving, cover"
    result = solve_with("LP tree", text, disable=f"term analysis, {heuristics}")
    best = float(150 - 100 * mpmath.log(mpmath.log(100)))
    assert result.status == "optimal" and result.bound <= best == pytest.approx(result.objective, rel=1e-4)


def test_a_term_that_is_convex_on_part_of_its_box_is_proven_only_there():
    # The determinant of the Hessian is exp(x + y) - 4.
    text = "var x in [0, 3]; var y in [0, 3]; minimize exp(x) + exp(y) + 2*x*y;"
    program = compile_problem(read_text(text), DROPPING)
    (shape,) = Relaxation(make_context(program, Options(), Clock())).curvatures.hessian_shapes
    part = program.box.copy()
    part[0, 0] = 1.5
    assert [shape.holds(box, 2000) for box in (program.box, part, program.box)] == [False, True, False]


def test_hessians_close_a_convex_model_that_no_rule_sees():
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (2, 6)).round(2)
    text = "".join(f"var x{k} in [0.5, 4]; var y{k} in [0.5, 4];" for k in range(6))
    text += "minimize " + " + ".join(f"exp(x{k}) + exp(y{k}) + x{k}*y{k}" for k in range(6)) + ";"
    text += (
        "subject to " + " + ".join(f"{a}*x{k} + {b}*y{k}" for k, (a, b) in enumerate(weights.T)) + " >= 25;"
    )
    row = optimize.LinearConstraint(weights.ravel(), 25)
    best = optimize.minimize(
        lambda v: np.exp(v).sum() + v[:6] @ v[6:],
        [3] * 12,
        bounds=[(0.5, 4)] * 12,
        constraints=row,
        tol=1e-12,
    ).fun
    result = solve_with("LP tree", text, node_limit=2)
    assert result.status == "optimal" and best * (1 - 1e-4) <= result.bound <= best + 1e-7
    assert solve_with("LP tree", text, node_limit=2, disable=["interval Hessians"]).status == "node_limit"


SPELLINGS = [
    "{g}*{x} + centropy({x}, {s})",
    "{x}*({g} + log({x}/{s}))",
    "{x}*({g} + log({x}) - log({s}))",
    "{g}*{x} - {x}*log({s}/{x})",
    "{x}*log(exp({g})*{x}) - {x}*log({s})",
]


def findings(text):
    report = explain(read_text(text))
    return sorted(report.partition("\nCurvature\n")[2].partition("\n\n")[0].split("\n"))


@pytest.mark.parametrize(("total", "count"), [("s", 1), ("(a + b + c)", 3)])
def test_every_spelling_of_relative_entropy_has_the_same_curvature(total, count):
    found = []
    for spelling in SPELLINGS:
        terms = " + ".join(spelling.format(x=x, s=total, g=-1) for x in "abc"[:count])
        ranges = "var a in [0, 9]; var b in [0, 9]; var c in [0, 9]; var s in [1, 9];"
        found.append(findings(f"{ranges} minimize {terms} + (a - s)^2 + (b - 1)^2 + (c - 2)^2;"))
    assert len(found[0]) == count and all(" is convex in (" in line for line in found[0])
    assert all(lines == found[0] for lines in found)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("is_named", [False, True])
def test_isomers_in_equilibrium_close_at_the_root(spelling, is_named):
    # With N moles in all, the least energy is -N*log(the sum of exp(-g)). That is below 0, so N is 2.
    energies, names = [1, -2, 0.5, 9, -1], "abcde"
    total = "N" if is_named else f"({' + '.join(names)})"
    text = "".join(f"var {x} in [0, inf];" for x in names) + f"subject to {' + '.join(names)} <= 2;"
    text += f"var N in [0, inf]; subject to N == {' + '.join(names)};" * is_named
    terms = " + ".join(spelling.format(x=x, s=total, g=g) for x, g in zip(names, energies, strict=True))
    result = solve_with("LP tree", f"{text} minimize 8.314*500*({terms});", node_limit=3)
    best = float(-2 * 8.314 * 500 * mpmath.log(sum(mpmath.exp(-g) for g in energies)))
    assert result.status == "optimal" and best * (1 + 1e-4) <= result.bound <= best


@pytest.mark.parametrize("spelling", SPELLINGS[:3])
def test_a_share_near_one_keeps_its_tight_range(spelling):
    # With u = r/(r + m) it is m*u*log(u)/(1 - u), which falls to -m as r grows. So m is 1/2, in the limit.
    entropy = spelling.format(x="r", s="(r + m)", g=0)
    text = f"var r in [1, 1e8]; var m in [0.1, 10]; minimize {entropy} + m^2;"
    result = ddlang.parse(text).solve(node_limit=20_000)
    assert result.status == "optimal" and result.bound <= -0.25 + 1e-8
    assert result.objective == pytest.approx(-0.25, rel=1e-4)


@pytest.mark.parametrize("spelling", SPELLINGS[:3])
def test_two_liquids_split_along_their_common_tangent(spelling):
    phases = [
        f"{spelling.format(x=a, s=s, g=0)} + {spelling.format(x=b, s=s, g=0)} + 2.5*{a}*{b}/{s}"
        for a, b, s in (("a", "b", "(a + b)"), ("c", "d", "N"))
    ]
    text = "".join(f"var {x} in [0, inf];" for x in "abcdN") + f"minimize {' + '.join(phases)};"
    result = ddlang.parse(
        text + "subject to a + c == 0.3; subject to b + d == 0.7; subject to N == c + d;"
    ).solve()
    # The energy of a mole is symmetric, so the tangent is level, at its least value.
    x = mpmath.findroot(lambda x: mpmath.log(x / (1 - x)) + 2.5 * (1 - 2 * x), 0.1)
    best = float(x * mpmath.log(x) + (1 - x) * mpmath.log(1 - x) + 2.5 * x * (1 - x))
    assert result.status == "optimal" and result.bound <= best == pytest.approx(result.objective, rel=1e-4)
