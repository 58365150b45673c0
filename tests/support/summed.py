"""Random sums over data. Their values come from the model as typed, at 50 digits."""

import math
import random
import re
from fractions import Fraction

import numpy as np

import ddlang
from ddlang.compiler.sums.exchanges import exchanges_of, keep_in_order
from ddlang.compiler.sums.model import SumModel
from ddlang.limits.clock import Clock
from ddlang.model import exact
from ddlang.model.tables import Irregular
from ddlang.numerics.sums.tape import grouped, nodes_under
from ddlang.search.engines.sums.bounding import SumBounder, inner_points
from ddlang.search.engines.sums.convex import bound_from
from ddlang.search.engines.sums.descent import descend

RANGES = {
    "a": ["[-2, 2]", "[0, 3]", "[-inf, inf]", "[-3, 0]", "[0, inf]"],
    "b": ["[-2, 2]", "[0, 3]", "[-inf, inf]", "[-1, 0.5]"],
    "s": ["[0, 4]", "[0.1, 3]", "[0, inf]", "[0.5, 1]"],
    "w": ["[0, 1]", "[0.1, 0.9]", "[0.2, 0.7]"],
}
#: A is any expression and P one that is not negative.
#: The columns are x, t (positive), n (a count) and d (0 or 1).
ANY = [
    *["a", "b", "(x[i] - a)", "(a + b*x[i])", "(a*t[i])", "((x[i] - b)/s)"] * 2,
    *["(A + A)", "(A - A)", "(A*A)", "(A/P)", "(A/A)", "P", "-A", "(x[i]*A)", "(d[i]*A)", "((1 - d[i])*A)"],
    *["log(P)", "log(P + P)", "log(P*P)", "log(A)", "log(1 + A^2)", "log(1 - normcdf(A))", "log1p(P)"],
    *["log(1 - sigmoid(A))", "log(w*P + (1 - w)*P)", "log(w*normpdf(A) + (1 - w)*exp(A))", "logsumexp(A, A)"],
    *["lgamma(P)", "xlogx(P)", "sin(A)", "cos(A)", "atan(A)", "tanh(A)", "erf(A)", "sinh(A)", "expm1(A)"],
    *[
        "A^3",
        "A^-1",
        "max(A, A)",
        "min(A, x[i])",
        "((s - 1)*A)",
        "log10(P)",
        "(softplus(a*x[i]) - d[i]*a*x[i])",
    ],
    *["log_ndtr(A)", "((pi + 1)*A)", "((t[i]^b - 1)/b)", "(A*(1 - exp(-a*P))/a)", "(log(1 + b*A)/b)"],
]
POSITIVE = [
    *["s", "w", "t[i]", "(1 - w)", "(t[i]/s)", "(s + n[i])", "n[i]"],
    *[
        "exp(A)",
        "A^2",
        "A^-2",
        "sqrt(P)",
        "P^1.5",
        "P^-0.5",
        "P^s",
        "P^a",
        "(P*P)",
        "(P/P)",
        "(P + P)",
        "abs(A)",
    ],
    *["normpdf(A)", "normcdf(A)", "sigmoid(A)", "softplus(A)", "(1/(1 + exp(A)))", "exp(-A^2)", "relu(A)"],
    *["(exp(A)/(2 + exp(A)))", "cosh(A)", "gamma(P)", "beta(P, s)", "erfc(A)"],
]
FITS = [
    "(a*C + b*C - x[i])^2", "(a*exp(C) - x[i])^2", "((a + b*x[i])/(C + t[i]) - x[i])^2",
    "t[i]*(a*C + b - C)^2",
    "(a*exp(9*b/(t[i] + s)) - n[i])^2", "(a*(t[i] + s)^(3*b/w) - t[i])^2",
    "(A - x[i])^2",
    "(a*exp(-s*t[i]) + b*exp(-w*t[i]) - x[i])^2", "((a*C - n[i])/t[i])^2",
]  # fmt: skip
CURVED = ["(s*x[i])", "sin(s*t[i])", "exp(-w*t[i])", "(x[i] - w)/s", "t[i]^s", "log(s + t[i])", "(w*x[i]^2)"]
TWINS = [
    "-log(w*normpdf(x[i] - a) + (1 - w)*normpdf(x[i] - b))", "(exp(a*t[i]) + exp(b*t[i]) - n[i])^2",
    "-log(w*normpdf(x[i] - a) + (1 - w)*normpdf(x[i] + b))", "(sin(a*x[i]) + sin(b*x[i]) - x[i])^2",
]  # fmt: skip
#: U is one linear predictor throughout.
LIKELIHOODS = [
    "P*exp(U) - n[i]*U", "t[i]*exp(U) - n[i]*(U + log(t[i]))", "n[i]*U - exp(2*U)", "softplus(U) - d[i]*U",
    "n[i]*(softplus(U) - U) + s*softplus(U)", "-log_ndtr(U) + (U - x[i])^2",
    "-log(w*d[i] + (1 - w)*exp(n[i]*U - exp(U)))", "log(s) + log(1 + ((x[i] - a)/s)^2)",
    "log(s) + (1 + 1/b)*log(1 + b*(x[i] - a)/s) + (1 + b*(x[i] - a)/s)^(-1/b)",
]  # fmt: skip
PREDICTORS = ["(a + b*x[i])", "(a - b*t[i] + d[i])", "(b*x[i])"]
#: Some models measure x and a from here, so that their terms cancel.
OFFSET = 10**6


def _filled(pattern, draw, depth):
    kinds = {"A": ANY if depth else ANY[:6], "P": POSITIVE if depth else POSITIVE[:7], "C": CURVED}
    return "".join(
        f"({_filled(draw.choice(kinds[letter]), draw, depth - 1)})" if letter in kinds else letter
        for letter in pattern
    )


def model_text(seed, *, is_bounded=False):
    draw = random.Random(seed)
    size = draw.randint(7, 12)
    columns = {
        "x": lambda: round(draw.gauss(0, 1.5), 2),
        "t": lambda: round(draw.uniform(0.05, 3), 2),
        "n": lambda: draw.randint(0, 4),
        "d": lambda: draw.randint(0, 1),
    }
    data = {name: [one() for _ in range(size)] for name, one in columns.items()}
    pattern = draw.choice([*["A", "A + A", "-A", "P - A"] * 4, *FITS, *TWINS, *LIKELIHOODS])
    term = _filled(pattern.replace("U", draw.choice(PREDICTORS)), draw, draw.randint(1, 2))
    choices = RANGES
    if draw.random() < 0.15:
        data["x"], choices = [x + OFFSET for x in data["x"]], RANGES | {"a": [[OFFSET - 2, OFFSET + 2]]}
        term = re.sub(r"\b(a\b|x\[i])", rf"(\1 - {OFFSET})", term)
    lines = [f"param {name}[1..{size}] = {values};" for name, values in data.items()]
    for name, ranges in choices.items():
        ranges = [one for one in ranges if not (is_bounded and "inf" in one)]
        lines.append(f"var {name} in {draw.choice(ranges)};")
    total = f"sum({term} for i in 1..{size})"
    outer = draw.choice([*["T"] * 8, "T/s^2 + 5*log(s)", "sqrt(1 + T^2)", "T + a^2"]).replace("T", total)
    lines.append(f"{draw.choice(['minimize'] * 5 + ['maximize'])} f: {outer};")
    lines += ["subject to order: a + w <= b + s^2;"] * (draw.random() < 0.1)
    return "\n".join(lines)


def value_at(problem, point):
    """In the sense of minimization, and infinite if the point is not feasible."""
    try:
        if any(exact.evaluate(row.left, point) > exact.evaluate(row.right, point) for row in problem.rows):
            return math.inf
        value = float(exact.evaluate(problem.objective, point))
    except (ArithmeticError, TypeError):
        return math.inf
    return -value if problem.maximize else value


def _boxes(model, draw, count):
    """Of all sizes, some of them at an end of the model's box."""
    shape = count, len(model.lower)
    middle = np.clip(draw.normal(size=shape) * 1.5 + OFFSET * (model.lower > 1e3), model.lower, model.upper)
    reach = 10 ** draw.uniform(-3, 0.5, (count, 1)) * draw.uniform(0.3, 1, shape)
    reach = np.where(draw.random((2, *shape)) < draw.choice([0.06, 0.06, 0.4]), np.inf, reach)
    return np.maximum(middle - reach[0], model.lower), np.minimum(middle + reach[1], model.upper)


def _within_typed_bounds(problem, point):
    ends = [[end and end.payload for end in (one.lower, one.upper)] for one in problem.variables]
    return [
        min(max(x, x if lower is None else lower), x if upper is None else upper)
        for x, (lower, upper) in zip(map(Fraction, point), ends, strict=True)
    ]


@np.errstate(all="ignore")
def bounds_fault(seed, count=6):
    """A bound that is above a value on its box, or None. It is "irregular" for a model without a table."""
    problem, draw = ddlang.parse(model_text(seed))._problem, np.random.default_rng(seed)
    try:
        model = SumModel(problem)
    except Irregular:
        return "irregular"
    bounder = SumBounder(model, Clock(), projects=True, groups=False)
    nodes = nodes_under([model.root, *model.limits, *(bounder.squares.nodes if bounder.squares else ())])
    bounder.levels.insert(0, grouped(nodes, model.sizes, 3))
    lower, upper = _boxes(model, draw, count)
    ways = [bounder.bound] + [bounder.by_quadratics] * bool(bounder.squares)
    found = [way(lower, upper, level, math.inf if seed % 2 else 1e3) for way in ways for level in (0, 1)]
    start = inner_points(lower[0], upper[0])
    overall = bound_from(bounder, descend(bounder, start, -1, math.inf)[1]) if model.is_convex else -math.inf
    for k in range(count):
        inner = inner_points(lower[k], upper[k])
        corner = np.where(draw.random(len(inner)) < 0.5, lower[k], upper[k])
        corner = np.where(np.isinf(corner), inner + np.sign(corner) * 10 ** draw.uniform(-1, 1.5), corner)
        bound = max(one.bounds[k] for one in found)
        bound = max(bound, overall, bounder.bound_by_tangents(lower[k], upper[k], inner))
        for x in (found[1].points[k], corner, inner):
            value = value_at(problem, _within_typed_bounds(problem, model.point_at(x)))
            # The point itself is rounded, where a coordinate is a logarithm.
            if bound > value + 1e-12 * (1 + abs(value)):
                return f"the bound {bound} on {lower[k]} to {upper[k]} is above the value {value} at {x}"
    exchanges = exchanges_of(model, [])
    inner = inner_points(lower, upper)
    is_dropped = keep_in_order(model, exchanges, lower, upper) | ((inner < lower) | (inner > upper)).any(
        axis=1
    )
    for x in inner[is_dropped]:
        twins = [np.where(np.arange(len(x)) == one.reflected, 1 - x, x[one.images]) for one in exchanges]
        twins = [y for y in twins if ((model.lower <= y) & (y <= model.upper)).all()]
        values = [value_at(problem, _within_typed_bounds(problem, model.point_at(y))) for y in (x, *twins)]
        if not any(math.isclose(values[0], value, rel_tol=1e-9) for value in values[1:]):
            return f"{x} was dropped, and has no twin"
    return None


def run_fault(seed, time_limit=2):
    """A whole run, with every technique, against sampled points and the best one of the other engines."""
    model, draw = ddlang.parse(model_text(seed, is_bounded=True)), random.Random(seed)
    problem, result = (
        model._problem,
        model.solve(time_limit=time_limit, node_limit=3000, disable="box search"),
    )
    if result.bound is None and result.status != "infeasible":
        return None
    bound = math.inf if result.bound is None else -result.bound if problem.maximize else result.bound
    ends = [(one.lower.payload, one.upper.payload) for one in problem.variables]
    points = [[draw.choice([*two, *[Fraction(draw.uniform(*two))] * 2]) for two in ends] for _ in range(30)]
    rival = model.solve(time_limit=time_limit, node_limit=50, disable="sums over data").solution
    points += [_within_typed_bounds(problem, [rival[name] for name in RANGES])] if rival else []
    for point in points:
        if bound > (value := value_at(problem, point)) + 1e-9 * (1 + abs(value)):
            return f"the bound {bound} is above the value {value} at {list(map(float, point))}"
    return None
