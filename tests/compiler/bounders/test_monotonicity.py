"""Directions of occurrences in a search: no range that they give excludes a value, and they do tighten."""

import itertools
import math
from fractions import Fraction
from functools import partial
from random import Random

import numpy as np
import pytest
from support.expressions import Expressions
from support.truth import is_certain, is_within, objective_if_feasible, value_at

import ddlang
from ddlang.compiler.bounders.monotonicity import MonotoneTerms
from ddlang.compiler.program import ELIMINATING, compile_problem
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.numerics.monotonicity import TIGHTENED

SHAPES = [
    "{0}/({0} + {1})", "{0}*{1}/(1 + {0} + {1})", "{0} - sin({0})*{1}", "{0}*exp(-{0})*{1} + 3*{0}",
    "max({0}, {1}) - {0}/2", "floor({0}) - {0}*{1}", "abs({0} - {1}) + 2*{0} - {1}",
    "{0}*log({0}/({0} + {1}))", "{0}^3 - {0}*{1} - 2*{0}", "({0} - {1})/({0}*{1})",
    "{0}^2*{1}/({0} + 2*{1})^1.5", "{0}*{1}/({0} + {1})*{0}/({0} + 3*{1}*z)", "({0} + z)/({0}*{1} + {1}/{0})",
]  # fmt: skip


def random_term(random):
    parts = Expressions(random, ["x", "y", "z"])
    inner = [random.choice(["x", "y", "z", "exp(x)", "(y + z)", "(x*z)", parts.term(1)]) for _ in range(2)]
    return f"{random.choice(SHAPES).format(*inner)} + {random.choice(['0', 'x', parts.term(2)])}"


def random_range(random, lower, upper):
    ends = [
        random.choice([lower, upper, random.uniform(lower, upper), random.uniform(lower, upper)])
        for _ in "ab"
    ]
    return sorted(ends)


def test_no_tightened_range_excludes_a_value():
    tightened = held = 0
    for seed in range(80):
        random = Random(seed)
        lower, upper = random.choice([(0.25, 4), (0, 3), (-2, 3)])
        text = (
            "".join(f"var {name} in [{lower}, {upper}];" for name in "xyz")
            + f"minimize {random_term(random)};"
        )
        problem = read_text(text)
        program = compile_problem(problem, ELIMINATING)
        if program.is_empty:
            continue
        terms = MonotoneTerms(program.repeating_terms(Clock()), "here")
        for _ in range(3):
            cell = np.array([random_range(random, lower, upper) for _ in "xyz"])
            points = [
                [random.choice([a, b, random.uniform(a, b)]) for a, b in cell.tolist()] for _ in range(8)
            ]
            values = [value_at(problem.objective, point) for point in points]
            # A cutoff lets the inputs shrink too.
            known = sorted(float(value) for value in values if value is not None)
            cutoff = known[len(known) // 2] if known and random.random() < 0.5 else math.inf
            box = program.limits.copy()
            box[: program.count], box[program.objective, 1] = cell[program.free], cutoff
            terms.terms.terms["left"] = 0
            is_open = program.bounder.narrow(box, 0)
            before = box.copy()
            is_open = is_open and terms.narrow(box) is not None
            tightened += is_open and bool((box != before).any())
            for point, value in zip(points, values, strict=True):
                if value is not None and value < cutoff:
                    x, (least, most) = np.array(point)[program.free], box[program.objective]
                    is_kept = is_open and ((box[: len(x), 0] <= x) & (x <= box[: len(x), 1])).all()
                    if not (is_kept and is_within(least, value, most)):
                        assert not is_certain(partial(value_at, problem.objective, point)), text
                    held += 1
    assert tightened > 60 and held > 600


def narrowed(text):
    program = compile_problem(read_text(text), ELIMINATING)
    terms, box = MonotoneTerms(program.repeating_terms(Clock()), "here"), program.box.copy()
    terms.narrow(box)
    return box[program.objective].tolist()


def test_a_monotone_variable_goes_to_its_corner():
    # Its derivative 3*x^2 - y is positive, so it runs from 8 - 2*2 to 27 - 3*1.
    assert narrowed("var x in [2, 3]; var y in [1, 2]; minimize x^3 - x*y;") == pytest.approx([4, 24])


def test_occurrences_that_disagree_are_grouped():
    # With y = 1 this is the example of Araya, Neveu and Trombettoni, whose plain range is [-8.2, 10.608].
    lower, upper = narrowed("var x in [-1.2, 1]; minimize -x^3 + 2*x^2 + 6*x;")
    assert -5.48 < lower <= -3.05 and 7 <= upper < 7.01


@pytest.mark.parametrize(
    ("term", "least", "most"),
    [
        ("x/(x + y)", 1 / 101, 100 / 101),
        ("x*y/(x + y)", 1 / 2, 50),
        ("y^0.5/(1 + x + 2*y)^0.25", 1 / 103**0.25, 10 / 202**0.25),
    ],
)
def test_elasticities_show_the_directions_that_slopes_miss(term, least, most):
    text = f"var x in [1, 100]; var y in [1, 100]; minimize {term};"
    assert narrowed(text) == pytest.approx([least, most])


def test_a_black_box_takes_part_by_its_declared_direction(write):
    write(
        "own.py",
        "import ddlang\n\n@ddlang.function(lipschitz=1)\ndef wobble(x):\n    return abs(x % 2 - 1)\n",
    )
    write("model.ddm", 'use "own.py"; var x in [0, 3]; minimize 2*x + wobble(x);')
    program = compile_problem(ddlang.load("model.ddm")._problem, ELIMINATING)
    terms, box = MonotoneTerms(program.repeating_terms(Clock()), "here"), program.box.copy()
    terms.narrow(box)
    assert box[program.objective].tolist() == pytest.approx([1, 6], abs=1e-6)
    assert terms.terms.tally[TIGHTENED] == 0


def counts_of(text, **options):
    statistics = ddlang.parse(text).solve(**options)._statistics
    return statistics["monotonicity"].counts if "monotonicity" in statistics else {}


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(Clock, "work_limit", 0.6)


def shares(count, total):
    """Each of some plants splits its feed between two uses, with a saturating yield."""
    lines = [f"var a[1..{count}] in [1, 9]; var b[1..{count}] in [1, 9];"]
    term = "(3 + k/7)*a[k]*b[k]/(20 + a[k] + b[k]) + 4*sin(a[k] - k)*cos(b[k])"
    lines.append(f"maximize sum({term} for k in 1..{count});")
    return "".join(lines) + f"subject to sum(a[k]*b[k] for k in 1..{count}) <= {total};"


@pytest.mark.usefixtures("little_work")
def test_a_default_run_tightens_ranges_in_boxes_in_the_lp_tree_and_in_cells():
    counts = counts_of(shares(4, 90))
    assert counts["ranges cut in boxes"] > 0 and counts["ranges cut in cells"] > 0
    # Too many variables for boxes, and too closely tied for diagrams.
    counts = counts_of(
        "var x[1..14] in [2, 3];"
        "minimize sum(sin(x[i]^3 - 3*x[i]*x[j] + j)"
        " for i in 1..14 for j in 1..14 if i < j <= i + 7);",
        node_limit=3,
    )
    assert counts["ranges cut in the LP tree"] > 0


@pytest.mark.usefixtures("little_work")
@pytest.mark.parametrize(
    "options", [{"disable": "monotonicity"}, {"rule": "factorable"}, {"rule": "reindex"}]
)
def test_it_can_be_switched_off(options):
    assert counts_of(shares(4, 90), node_limit=2000, **options) == {}


def test_no_optimum_is_dominated():
    """The box search alone, against a grid and against the points that it finds without monotonicity."""
    dominated, others = (
        0,
        "LP tree, block diagram, chain diagram, stage diagram, components, monotone variables, second order",
    )
    for seed in range(20):
        random = Random(seed)
        lower, kind = random.choice([0, 1, -2]), random.choice(["", "", "integer"])
        text = f"var x in [{lower}, 3]; var y in [{lower}, 3]; var z {kind} in [{lower}, 3];"
        text += f"minimize sin(3*x*y) + cos(2*y*z + x) + atan({random_term(random)});"
        text += random.choice(["", f"subject to {random_term(random)} <= 1;", "subject to x*y + z >= 2;"])
        problem, result = read_text(text), ddlang.parse(text).solve(disable=others, node_limit=1500)
        counts = result._statistics.get("monotonicity")
        dominated += bool(counts and counts.counts.get("boxes dominated"))
        grid = [lower, 0, 1, 2, 3] if kind else [lower, 0.5, 1.25, 2, 3]
        for point in itertools.product([lower, 1, 1.75, 2.5, 3], [lower, 1.5, 3], grid):
            if min(point) >= lower and (value := objective_if_feasible(problem, point)) is not None:
                assert result.status != "infeasible", text
                assert result.bound is None or result.bound <= value + 1e-12, text
        plain = ddlang.parse(text).solve(disable=f"{others}, monotonicity", node_limit=1500)
        assert result.bound is None or plain.objective is None or result.bound <= plain.objective + 1e-9, text
    assert dominated >= 4


@pytest.mark.parametrize(
    ("row", "objective", "value"),
    [
        ("x >= 0.1", "floor(10*x)/30 + x/100 + sin(5*x - 0.45)^2", 1 / 30 + 0.001 + math.sin(0.05) ** 2),
        ("3*x >= 1", "ceil(3*x)/10 + x/100 + sin(5*x - 1.6)^2", 0.1 + 1 / 300 + math.sin(1 / 15) ** 2),
        ("-x <= -0.1", "ceil(10*x)/10 + x/100 + sin(5*x - 0.45)^2", 0.101 + math.sin(0.05) ** 2),
    ],
)
def test_the_monotonicity_test_keeps_a_bound_that_no_float_equals(row, objective, value):
    """Each value is the objective where the row is tight."""
    result = ddlang.parse(f"var x in [0, 30]; minimize {objective}; subject to {row};").solve(node_limit=2000)
    assert result.bound <= value + 1e-12


LINKS = "var p in [0, 1]; var q in [0, 2]; var r in [0, 0.3];"
RATES = "log(1 + 9*p/(0.1 + q + r)) + log(1 + 7*q/(0.1 + 2*p + r)) + log(1 + 8*r/(0.2 + p + q))"


@pytest.mark.parametrize(
    ("model", "has_faces"),
    [
        (f"maximize {RATES};", True),
        (f"maximize ({RATES})/log(2); subject to p/(1 + q + r) >= 0.1;", True),
        ("maximize log(1 + p + q) - log(1 + q) + r;", True),
        (f"minimize {RATES};", False),
        (f"maximize {RATES} - p;", False),
        (f"maximize {RATES}; subject to p + q + r <= 1;", False),
        ("maximize log(3 + p + q) - log(1 + q) + r;", False),
        ("maximize (1 + p + r)/(0.1 + p + q);", False),
        (f"maximize {RATES}; subject to sqrt(2)*p + pi*q >= 0.1;", True),
        (f"maximize {RATES}; subject to p + q/log(2) <= 1;", False),
    ],
)
def test_only_a_model_that_gains_along_rays_is_searched_on_its_faces(model, has_faces):
    program = compile_problem(read_text(LINKS + model), ELIMINATING)
    faces = program.outer_faces()
    assert (faces is not None) == has_faces
    random = Random(model)
    for _ in range(10 * has_faces):
        point = np.array([random.uniform(0, end) for end in (1, 2, 0.3)])
        twin = np.minimum(point / (point / (1, 2, 0.3)).max(), (1, 2, 0.3))
        assert ((faces[..., 0] <= twin) & (twin <= faces[..., 1])).all(axis=1).any()
        if (value := objective_if_feasible(program.problem, point.tolist())) is not None:
            assert objective_if_feasible(program.problem, twin.tolist()) <= value


@pytest.mark.parametrize("extra", ["var spare in [0, 1];", "subject to sqrt(2)*p + pi*q >= 0.1;"])
def test_faces_allow_an_unused_variable_and_irrational_weights(extra):
    # With q = r = 0 it rises to 9/1.1 at p = 1. More of q would mix in the lower ratio 2.
    result = ddlang.parse(f"{LINKS} {extra} maximize (9*p + q)/(0.1 + q/2 + p + r);").solve()
    assert result.status == "optimal" and result.bound >= 9 / 1.1 - 1e-12
    assert result.objective == pytest.approx(9 / 1.1, rel=1e-4)


def test_a_face_reaches_back_to_an_end_that_is_known_only_roughly():
    text = f"{LINKS} maximize {RATES}; subject to p + 1e7*pi <= 0.5 + 1e7*pi;"
    lower, upper = compile_problem(read_text(text), ELIMINATING).outer_faces()[0, 0]
    assert 0.49 < lower <= 0.5 <= upper


RAY_SHAPES = [
    "{0}", "{0}", "{0}", "log(1 + {0})", "floor(3*{0})", "min({0}, {1})", "{0}*{1}", "sqrt({0})",
    "-exp(-{0})", "abs({0} - 1)", "frac({0})", "-1/({0} + 0.5)", "1/({0} - 0.5)", "({0} - 1)*{1}",
    "({0} - 1)^3", "sign({0})",
]  # fmt: skip


def random_ratio(random):
    a, b = (
        " + ".join([random.choice(levels), *random.sample(["p", "2*q", "pi*r"], random.randint(1, 3))])
        for levels in (["0", "0", "0", "1"], ["1", "1", "0.1", "0"])
    )
    return random.choice([*[f"(({a})/({b}))"] * 2, f"(log({a} + {b}) - log({b}))", "p", "(-q)"])


def test_no_point_is_better_than_its_twin_on_a_face(seeds=range(150)):
    held = 0
    for seed in seeds:
        random = Random(seed)
        terms = [random.choice(RAY_SHAPES).format(random_ratio(random), random_ratio(random)) for _ in "ab"]
        text = f"{LINKS} maximize {random_ratio(random)} + {terms[0]};"
        text += random.choice(["", f"subject to {terms[1]} {random.choice(['>=', '>=', '<='])} 0.5;"])
        program = compile_problem(problem := read_text(text), ELIMINATING)
        if program.is_empty or program.count < 3 or (faces := program.outer_faces()) is None:
            continue
        ends = [Fraction(1), Fraction(2), Fraction(3, 10)]
        for _ in range(8):
            shares = [Fraction(random.randint(0, 8), 9) for _ in ends]
            point = [share * end for share, end in zip(shares, ends, strict=True)]
            twin = [x / (max(shares) or 1) for x in point]
            if (value := objective_if_feasible(problem, point)) is not None:
                assert ((faces[..., 0] <= twin) & (twin <= faces[..., 1])).all(axis=1).any(), text
                assert float(objective_if_feasible(problem, twin)) <= float(value) + 1e-12, (text, point)
                held += 1
    assert held > 75
