"""Motifs, each of which sets off some presolvers, cuts or engines, and the models composed of them."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

from support.composed.arithmetic import exact, formula
from support.composed.cases import by_cases
from support.composed.draft import SMOOTH, Draft
from support.composed.freedoms import amplitudes, items, offset, phase, ratio
from support.composed.logic import either, semicontinuous
from support.composed.oracle import added, spelled

#: On a grid, these refute any finite bound on an objective that falls along a ray or into a pole.
_FAR = (10**3, 10**30)
_WITH_TREES = [
    "forest(X, Y)",
    "forest(U, V)",
    "(forest(X, Y) + A*X)",
    "(forest(X, Y) + A*forest(Y, U))",
    "X*forest(U, Y)",
]
_NEAR = (Fraction(1, 250), Fraction(1, 10**30))


def term(draft):
    text = draft.expression()
    draft.place(draft.expression(U=f"({text})") if draft.chance(0.12) else text)


def cases(draft):
    """For piecewise functions."""
    text = by_cases(draft.random, draft.operand())
    draft.place(draft.expression("plain", U=text) if draft.chance(0.25) else text)


def _defined(draft, text, relation="==", lower=None, upper=None, is_integer=False):
    """A new variable that one row sets equal to the text, or holds on one side of it."""
    factor = "1" if is_integer else draft.pick("1", "2", draft.size())
    solved, is_equation = f"({text})/{factor}", relation == "=="
    name = draft.variable(
        "t",
        lower,
        upper,
        [end for end in (lower, upper) if end is not None and not is_equation],
        at=draft.value(solved) or 0,
        is_finite=is_equation and formula(text).names <= draft.finite,
        formulas=(solved,),
        is_integer=is_integer,
    ).name
    draft.row([draft.scaled(name, factor), draft.scaled(text, "-1")], relation, 0, solved_for=name)
    draft.bounded |= {name} if is_equation and draft.is_bounded(text) else set()
    return name


def definition(draft):
    """For elimination. The variable becomes an operand of later motifs."""
    is_integer = draft.chance(0.15)
    text = draft.fill(draft.pick("2*X - Y", "X*Y + 1", "floor(U)")) if is_integer else draft.expression()
    near = float(draft.value(text) or 0)
    lower = draft.pick(None, None, None, min(0, math.floor(near)), math.floor(near) - 1)
    name = _defined(draft, text, "==", lower, draft.pick(None, None, math.ceil(near) + 2), is_integer)
    draft.derived.append(name)
    if draft.chance(0.7):
        draft.place(draft.expression("plain", U=name))


def epigraph(draft):
    """For tight inequalities and monotone variables."""
    text = draft.expression()
    name = _defined(draft, text, ">=", draft.pick(None, 0, -1), draft.pick(None, None, 5, 1000))
    rising = draft.fill(draft.pick("K*T", "K*T", "T^3", "exp(T/4)", "max(T, A)", "T + floor(T)"), T=name)
    draft.cost(rising, draft.is_bounded(text) or name in draft.bounded)
    if draft.chance(0.3):
        draft.row_by_anchor([name, draft.scaled(draft.operand())], draft.pick("<=", ">="))


def cofactor(draft):
    """A free variable that occurs only times a factor, which can be 0 where the rest of its row is."""
    factor = draft.fill(draft.pick("X", "S", "S", "S", "S^2", "(S*Y)", "(X - Y)", "P", "sin(S)"))
    rest = draft.pick(
        draft.vanishing(f"({draft.expression(draft.pick('plain', 'polynomials', None))})"),
        draft.fill(draft.pick("S", "S*U", "A*Z", "Z*U", "(S + A*Z)"), Z=factor),
    )
    weight, shift = draft.pick("1", draft.number()), draft.pick("0", "0", draft.fill("U"))
    solved = f"(({rest})/({factor}) - {shift})/{weight}"
    name = draft.variable("v", None, None, (0, 1), draft.value(solved) or 0, formulas=(solved,)).name
    partner = draft.scaled(name, weight) if shift == "0" else f"({weight}*{name} + {shift})"
    draft.row([f"{factor}*({partner})", draft.scaled(rest, "-1")], "==", 0, solved_for=name)
    match draft.pick("alone", "product", "reported", "operand"):
        case "product":
            draft.place(draft.expression("plain", U=f"({factor}*{name})"))
        case "reported":
            _defined(draft, draft.expression("plain", U=name))
        case "operand":
            draft.derived.append(draft.pick(name, f"({factor}*{name})"))


def switch(draft):
    """A binary that lets a quantity be above 0, by a big M or an indicator."""
    on = draft.integer("z", 0, 1).name
    amount = draft.continuous("q", 0, draft.pick(1, 3, 10), 3).name
    draft.anchor[amount] *= draft.anchor[on]
    big = draft.pick("2", "10", "1000", "100000")
    if draft.chance(0.3):
        draft.row([amount], "<=", 0, switch=(on, 0))
    else:
        draft.row([amount, f"-{big}*{on}"], "<=", 0)
    draft.cost(draft.scaled(on, draft.size()))
    shape = draft.pick("K*T^2 - 2*T", "T^2/(Z + 0.001) - T", "A*T*U", "-sqrt(T)", "exp(T/2) - 3*T")
    draft.cost(draft.fill(shape, T=amount, Z=on))
    if draft.chance(0.6):
        draft.row_by_anchor([amount, draft.scaled(draft.operand())], ">=")


def disjunction(draft):
    on = draft.integer("z", 0, 1).name
    for value in (0, 1)[: draft.pick(1, 2)]:
        text = draft.pick(draft.expression(), draft.fill("A*X + B*Y"))
        if draft.chance(0.5):
            draft.row_by_anchor([text], switch=(on, value))
        else:
            off = f"(1 - {on})" if value else on
            draft.row_by_anchor([text, f"-{draft.pick(4, 50, 10**4)}*{off}"], "<=")
    draft.cost(draft.scaled(draft.pick(on, f"{on}*{draft.name()}")))


def choice(draft):
    """Exactly one of some binaries is 1, and their weighted sum is an operand."""
    count = draft.pick(3, 3, 4)
    chosen = draft.random.randrange(count)
    names = [draft.integer("z", 0, 1, at=int(k == chosen)).name for k in range(count)]
    draft.row(names, "==", 1)
    weights = draft.random.sample(["0", "1", "2", "3", "-1", "0.5", "0.1", "0.3", "7"], count)
    size = f"({added(map(draft.scaled, names, weights))})"
    draft.derived.append(size)
    draft.place(draft.expression(U=size, P=size))
    draft.cost(draft.scaled(draft.pick(*names)))


def period(draft):
    lower, upper = draft.pick((None, None), (0, None), (None, -2), (-20, 30), (3, 12), (1, 7), (-40, -1))
    start = lower if lower is not None else (upper or 0) - 13
    grid = [x for x in draft.random.sample(range(start, start + 14), 6) if upper is None or x <= upper]
    angle = draft.variable("a", lower, upper, sorted({start, *grid})).name
    waves = ["sin(K*T + U)", "cos(T)*U", "sin(T) + A*cos(K*T)", "mod(T, 3)", "frac(K*T)", "sin(T)*cos(T/2)"]
    for _ in range(draft.pick(1, 1, 2)):
        text = draft.fill(draft.pick(*waves, "sqrt(sin(T/2))", "cos(T)/(2 + sin(K*T))"), T=angle)
        if draft.chance(0.75):
            draft.cost(draft.scaled(text), draft.is_bounded(text.replace(angle, "1")))
        else:
            draft.row_by_anchor([text])


def congruence(draft):
    a, b = draft.pick(3, 7, 11, -13, 23), draft.pick(20, 25, -32, 45)
    lower = draft.pick(0, -30)
    at, other = draft.random.randint(lower, lower + 70), draft.name()
    c = b * draft.pick(0, 1, -2) if other in draft.finite else 0
    side = a * at + b * draft.random.randint(-3, 3) + c * math.floor(draft.anchor[other])
    grid = [x for x in range(lower, lower + 71) if (side - a * x) % b == 0]
    is_finite = not c or all(x.denominator == 1 for one in draft.shared for x in one.grid)
    first = draft.variable("n", lower, lower + 70, grid, at, is_finite, is_integer=True).name
    solved = f"({side} - {a}*{first} - {c}*{other})/{b}"
    ends = draft.pick((-60, 60), (-60, 60), (0, None), (None, None))
    second = draft.variable(
        "n", *ends, (), draft.value(solved), is_finite, formulas=(solved,), is_integer=True
    )
    draft.row([f"{a}*{first}", f"{b}*{second.name}", *[f"{c}*{other}"] * bool(c)], "==", side)
    draft.cost(draft.fill(draft.pick("A*T/10", "(T/10 - U)^2", "sin(T)*X"), T=draft.pick(first, second.name)))


def knapsack(draft):
    """For coefficients, probing, rounding cuts and products of rows."""
    names = [variable.name for variable in draft.shared] + [draft.integer("z", 0, draft.pick(1, 1, 3)).name]
    for _ in range(draft.pick(1, 2)):
        draft.row_by_anchor([f"{draft.pick(1, 2, 3, 5, 7, -2, -4, 12, 1.5)}*{name}" for name in names])
    draft.cost(draft.scaled(draft.pick(names[-1], f"{names[-1]}*{names[0]}")))


def products(draft):
    """For odd cycles, semidefinite cuts and polynomials."""
    names = [variable.name for variable in draft.shared]
    names = names[:1] + [draft.continuous("y", *draft.pick((0, 1), (-1, 1)), 2).name for _ in range(3)]
    pairs = draft.pick(itertools.combinations, itertools.combinations_with_replacement)(names, 2)
    terms = [draft.scaled(f"{a}*{b}") for a, b in pairs]
    if draft.chance(0.25):
        draft.row_by_anchor(terms)
    for text in [*terms * draft.chance(0.8), *map(draft.scaled, names)]:
        draft.cost(text)


def convex(draft):
    """For tangent planes, Hessians, cones and perspectives. A row holds a convex function down."""
    first, second = (draft.continuous("y", draft.pick(0, "0.25"), draft.pick(2, 4), 3).name for _ in range(2))
    shapes = ["X^2 + K*Y^2 - T*Z", "X^2 + Z^2 - T^2", "norm(2, U, T) - Z", "T*exp(X/T) - Z", "U^2/T - Z"]
    shapes += ["T*log(T/Z) + X", "X - T^0.3*Z^0.6", "T*((Z/T)^2 + A*Z/T) - X", "X - T*log(1 + Z/T)"]
    shapes += ["exp(T) + exp(Z) + A*T*Z - 9", "T^4 + Z^4 + A*T^2*Z - X", "exp(U)/T - Z", "X - log(T*Z^E)"]
    shapes += [
        "X - 1/(K/T + 1/Z)",
        "xlogx(T) - T*log(Z) + X",
        "X - log(Z - Z*erf(U))",
        "-log(1 + erf(U)) - T",
    ]
    draft.anchor[first] = draft.anchor[first] or 2
    text = draft.fill(draft.pick(*shapes, *shapes[:2]), T=first, Z=second)
    if draft.chance(0.6):
        draft.row([text], "<=", 0)
    else:
        draft.row_by_anchor([text], "<=")
    for name in (first, second, draft.name()):
        draft.cost(draft.scaled(name, draft.pick(draft.size(), draft.number())))


def mixture(draft):
    """For homogeneous terms: amounts, their total, and terms of degree 1 or nearly so."""
    ends = [(0, 2), (0, 2), (0, 1), ("0.25", 3), (-1, 2)]
    names = [draft.continuous("y", *draft.pick(*ends), 3).name for _ in range(draft.pick(2, 2, 3))]
    draft.anchor[names[0]] = draft.anchor[names[0]] or 1
    parts = [draft.scaled(name, draft.pick("1", "1", "1", "2", "0.5")) for name in names]
    total = f"({' + '.join(parts)})"
    if draft.chance(0.3):
        named = draft.variable("t", draft.pick(0, None), None, at=draft.value(total), formulas=(total,)).name
        draft.row([*parts, f"-{named}"], "==", 0)
        total = named
    entropy = ["T*log(T/N)", "T*(A + log(K*T/N))", "xlogx(T) - T*log(N)", "T*(log(T) - log(N) + X)"]
    entropy = draft.pick(
        *entropy, "T*log(N/T)", "T*log(T^2/N)", "xlogx(T) - xlogx(N)/2", "T*log(T/(T + K*Z))"
    )
    terms = [draft.fill(entropy, T=a, Z=b, N=total) for a, b in itertools.pairwise([*names, names[0]])]
    excess = ["A*T*Z/N", "A*T*Z*(T + K*Z)/N^2", "A*T*Z/(K*T + Z)", "N*F(T/N)", "T*Z/(N + 1)", "A*T^2*Z/N"]
    terms = terms * draft.chance(0.8) + [draft.fill(draft.pick(*excess), T=names[0], Z=names[1], N=total)]
    if draft.chance(0.25):
        draft.row_by_anchor(terms)
    else:
        draft.cost(f"({' + '.join(terms)})")
    if draft.chance(0.5):
        draft.row_by_anchor([draft.scaled(name) for name in (*names, draft.name())])
    draft.cost(draft.scaled(names[-1]))


def _endless(draft):
    """A variable with an infinite end, and an operand that goes from 0 to infinity with it."""
    way = draft.pick(1, 1, -1)
    grid = sorted(way * x for x in (0, 1, 4, *_FAR))
    name = draft.variable("m", *(0, None)[::way], grid, at=0, is_integer=draft.chance(0.2)).name
    return name if way > 0 else f"(-{name})"


def level(draft):
    """A ray whose slope a row holds at or above 0. At times the slope can be just below."""
    growth = draft.fill(draft.pick("M", "M", "M", "M^2", "sqrt(M)", "log(1 + M)"), M=_endless(draft))
    limit, way = exact(draft.pick("0.1", "0.2", "0.3", "0.7", "0.9", "0.5", "1/3")), draft.pick(1, -1)
    name = draft.variable("a", 0, 1, (0, limit, 1), at=limit).name
    weight = exact(draft.size())
    relation = draft.pick("==", *[">=" if way > 0 else "<="] * 3)
    if draft.chance(0.75):
        draft.row([draft.scaled(name, spelled(weight))], relation, weight * limit)
    else:
        draft.row([f"{name}^2"], relation, limit**2)
    tilt = draft.pick(0, 0, 0, 0, Fraction(1, 1000), Fraction(-1, 1000))
    shape = draft.pick("M*T - C*M", "M*T - C*M", "M*(T - C)")
    slope = draft.fill(shape, M=growth, T=name, C=spelled(limit + way * tilt))
    draft.cost(draft.scaled(slope, str(way)), tilt <= 0)
    draft.cost(draft.scaled(name, draft.pick(str(way), draft.number())))


def ray(draft):
    """An objective that falls along a ray, unless a later term, a row or a domain stops it."""
    m = _endless(draft)
    falling = draft.pick("-K*M", "-sqrt(M)", "-log(1 + M)", "-M + A*sin(M)", "-M*(2 + cos(M))", "-M*P")
    match draft.pick("open", "open", "outgrown", "row", "domain", "parallel", "levels off"):
        case "open":
            draft.cost(draft.fill(draft.pick(falling, "M*U", "M*sin(M)", "sqrt(M)*A - M^E"), M=m), False)
            if draft.chance(0.5):
                row = draft.pick("sin(M)", "sqrt(M) + X", "M*X", "exp(-M) + X", "X/(1 + M)", "mod(M, 2)")
                draft.row_by_anchor([draft.fill(row, M=m)])
        case "outgrown":
            rising = draft.pick("0.001*M^2", "K*M^1.5", "exp(M/9)", "0.1*M*log(1 + M)", "K*M^4 - M^3")
            draft.cost(draft.fill(f"{falling} + {rising}", M=m), True)
        case "row":
            row = draft.pick("M - 2*sin(M)", "log(1 + M)", "M^2 - 9*M", "-exp(-M/50)*9 + 7", "M*(1 + X^2)")
            draft.row([draft.fill(row, M=m)], "<=", draft.pick(3, 6))
            draft.cost(draft.fill(falling, M=m), True)
        case "domain":
            guard = draft.pick("0*sqrt(900 - M)", "sqrt(1000 - M)^2/1000", "exp(log(2000 - M))/1000")
            draft.cost(draft.fill(f"{falling} + {guard}", M=m), True)
        case "parallel":
            other, slope = _endless(draft), draft.size()
            draft.row([m, f"-{slope}*{other}"], "<=", draft.pick(0, 1, "0.1"))
            draft.cost(draft.fill(draft.pick("C*N - M", "3*C*N - 3*M"), C=slope, M=m, N=other), True)
        case "levels off":
            shape = draft.pick("-atan(M)", "K/(1 + M)", "-M/(K + M)", "sqrt(M^2 + 1) - M", "exp(-M)*P")
            draft.cost(draft.fill(shape, M=m), True)


def pole(draft):
    """A quantity that is infinite at a point. The objective falls with it, unless a higher power wins."""
    centre = exact(draft.pick(0, 1, 3, 10, -25, "7.3"))
    grid = sorted(centre + way * step for way in (-1, 1) for step in (*_NEAR, 1))
    name = draft.variable("p", grid[0], grid[-1], grid, at=grid[-1]).name
    gaps = [draft.shifted(name, -centre)]
    if draft.chance(0.75):
        defined = _defined(draft, gaps[0])
        gaps += [defined, defined, f"({draft.model.rows[-1].terms[0]})"]
    shapes = ["1/T", "1/T", "1/T", "A/T", "1/(K*T)", "log(abs(T))", "1/sqrt(T)", "cos(T)/T", "1/tanh(T)"]
    text = draft.scaled(draft.fill(draft.pick(*shapes), T=draft.pick(*gaps, *gaps[-1:] * 2)))
    if draft.chance(0.75):
        weight = draft.pick("0.001", "0.002", "0.01")
        higher = draft.fill(
            draft.pick("C/T^2", "C/T^2", "C/T^4", "C*(1/T)^2"), T=draft.pick(*gaps[:3]), C=weight
        )
        draft.cost(f"{text} + {higher}", True)
    else:
        draft.cost(text, False)


def free_polynomial(draft):
    """Free variables under a polynomial whose even leading powers outgrow the rest."""
    grid = (-2, -1, 0, Fraction(1, 2), 1, 3)
    first, second = (draft.variable("u", None, None, draft.random.sample(grid, 4)).name for _ in range(2))
    shapes = ["T^4 + A*T^3 + B*T*Z + Z^2", "T^2 + T*Z + Z^2 + A*T*X", "(T - X)^2 + K*(Z - T^2)^2"]
    shapes += ["T^4 + Z^4 + A*T^2*Z + B*T*Z^2", "(T - Z)^4 + Z^4 + A*T^3 + T*Z*X"]
    draft.cost(
        draft.fill(
            draft.pick(
                *shapes, "abs(T - X) + cosh(Z + T) + 0.5*Z", "max(T, -Z) - min(T, Z) + abs(Z - X)*3 + abs(T)"
            ),
            T=first,
            Z=second,
        ),
        True,
    )


def _like(draft, variable):
    details = {"is_integer": variable.is_integer, "is_listed": variable.is_listed}
    ends, is_finite = (variable.lower, variable.upper), variable.name in draft.finite
    return draft.variable("b", *ends, variable.grid, is_finite=is_finite, **details)


def _in_one(draft):
    """A shape in T alone."""
    shapes = ["F(K*T + A)", "A*T^2 + B*T", "F(T) + A*T^2", "T*F(T)", "A*T^3 + T", "abs(T - A)", "-(T - A)^2"]
    return draft.fill(draft.pick(*shapes), T="T", F=draft.pick(*SMOOTH, "sin", "cos", "abs", "floor"))


def copies(draft):
    """Blocks that one row ties together. They are alike, but for one that may differ in any one way."""
    lower = draft.pick(-2, -1, -1, 0)
    members = [draft.integer("b", lower, lower + 3) if draft.chance(0.6) else draft.small_variable("b")]
    members += [_like(draft, members[0]) for _ in range(draft.pick(3, 4, 5))]
    names, shape = (
        [member.name for member in members],
        _in_one(draft) + draft.pick("", " - 0.3*T^2", " + sin(2*T)"),
    )
    load = draft.pick("T", "T", "T", "2*T", "T^2")
    costs, loads = ([one.replace("T", name) for name in names] for one in (shape, load))
    k = draft.pick(0, -1, -1, draft.random.randrange(len(names)))
    odd = members[k]
    cut = draft.pick(*odd.grid[1:-1] or odd.grid)
    draft.anchor[odd.name] = cut
    above, below = draft.shifted(odd.name, -cut), f"({spelled(cut)} - {odd.name})"
    match draft.pick("none", "domain", "domain", "domain", "hole", "hole", "range", "row", "cost"):
        case "domain":
            same = draft.pick(f"(sqrt({above})^2 + {spelled(cut)})", f"({spelled(cut)} - sqrt({below})^2)")
            same = draft.pick(same, f"({odd.name} + 0*log({draft.pick(above, below)} + 0.5))")
            texts, one = draft.pick((costs, shape), (loads, load))
            texts[k] = one.replace("T", same)
        case "hole":
            hole = draft.shifted(odd.name, -draft.pick(odd.grid[0], odd.grid[-1]))
            loads[k] = f"{loads[k]}*({hole}/{hole})"
        case "range" if not odd.is_listed and (not odd.is_integer or cut > odd.lower):
            narrow = replace(odd, upper=cut, grid=tuple(x for x in odd.grid if x <= cut))
            draft.model.variables[draft.model.variables.index(odd)] = narrow
        case "row":
            draft.row_by_anchor([_in_one(draft).replace("T", odd.name)])
        case "cost":
            costs[k] = draft.scaled(costs[k], draft.pick("1.01", "0.9", "-1"))
    for text in costs:
        draft.cost(text)
    draft.row_by_anchor(loads + [draft.name()] * draft.chance(0.15), draft.pick("==", "==", "<=", ">="))


def chain(draft):
    names = [draft.name(), *(draft.small_variable("c", 4).name for _ in range(draft.pick(2, 3, 4)))]
    family = draft.pick("plain", "plain", "polynomials", "kinks and jumps", "dropped domains", "quotients")
    for a, b in itertools.pairwise(names):
        link = {"U": a, "V": b, "W": a, "X": a, "Y": b, "P": f"({a} + 4)", "Q": f"({b} + 4)"}
        draft.cost(draft.scaled(draft.expression(family, S=draft.vanishing(b), **link)))
        draft.cost(draft.fill(draft.pick("A*X*Y", "A*Y", "K*(X - Y)^2"), **link))
        if draft.chance(0.25):
            draft.row_by_anchor([draft.fill(draft.pick("X - Y", "X*Y", "X^2 + A*Y"), **link)])


def island(draft):
    """A part that shares no variable with the rest."""
    shared, derived = draft.shared, draft.derived
    draft.shared, draft.derived = [draft.small_variable("w", 3) for _ in range(2)], []
    draft.cost(draft.fill("A*X*Y + B*X"))
    draft.pick(term, term, definition, cofactor)(draft)
    draft.shared, draft.derived = shared, derived


def posynomials(draft):
    """A geometric program, which is a whole model."""
    grids = [(Fraction(1, 2), 1, 2), (1, 2, 4), (1, 3)]
    names = [draft.variable("g", grid[0], grid[-1], grid).name for grid in draft.random.choices(grids, k=6)]
    names.insert(0, draft.shared[0].name)
    for a, b in itertools.pairwise(names):
        monomials = [
            f"{draft.size()}*{a}^{draft.pick(1, -1, 2, 0.5)}*{b}^{draft.pick(1, -1, -2)}" for _ in "ab"
        ]
        draft.cost(monomials[0], True)
        if draft.chance(0.3):
            draft.row_by_anchor([monomials[1], draft.scaled(b, draft.size())], "<=")


def dense_quadratic(draft):
    """A convex form with enough products to be factored in floats."""
    names = [draft.continuous("d", *draft.pick((0, 1), (-1, 1)), 2).name for _ in range(9)]
    lines = [[draft.pick(-1, 1, 2) for _ in names] for _ in range(3)]
    for (i, a), (j, b) in itertools.combinations_with_replacement(enumerate(names), 2):
        weight = sum(line[i] * line[j] for line in lines) * (2 - (i == j)) + (i == j) * draft.pick(0, 1)
        draft.cost(f"{weight}*{a}*{b}")
    for name in names:
        draft.cost(f"{draft.pick(-30, -9, 9, 30)}*{name}")


def kernels(draft):
    """Enough Gaussians for their squares to be shared."""
    a, b = draft.name(), draft.small_variable("y", 3).name
    for _ in range(24):
        draft.cost(draft.fill("C*exp(-K*(T - A)^2 - 0.5*(Z - B)^2)", C=draft.number(), T=a, Z=b))


def process(draft):
    """Enough kernels of one shape to be bounded as a whole."""
    a, b = draft.operand(), draft.small_variable("y", 3).name
    shape = draft.pick("exp(-({0}))", "(1 + {0})^-2", "(1 + sqrt({0}))*exp(-sqrt({0}))")
    square = f"{draft.pick('0.1', '1', '3')}*({a} - ({{}}))^2 + 0.5*({b} - ({{}}))^2"
    centres = draft.random.sample([*itertools.product([k / 2 for k in range(-4, 5)], repeat=2)], 41)
    draft.place(f"({' + '.join(f'{draft.number()}*{shape.format(square.format(*c))}' for c in centres)})")


def trees(draft):
    """Often with a second call, and with linear terms and rows in the arguments."""
    for _ in range(draft.pick(1, 1, 2)):
        draft.place(draft.fill(draft.pick(*_WITH_TREES)))
    if draft.chance(0.4):
        draft.row_by_anchor([draft.fill("A*X + B*Y")])


def pool(draft):
    """Two flows are mixed, and two leave with the mixture's quality."""
    a, b, c = (draft.variable("f", 0, 2, (0, 1, 2), at=0).name for _ in range(3))
    d = draft.variable("f", 0, 4, at=0, formulas=(f"{a} + {b} - {c}",)).name
    draft.row([a, b, f"-{c}", f"-{d}"], "==", 0)
    load = f"{a} + 3*{b}"
    quality = draft.variable("k", 1, 3, (1,), at=1, formulas=(f"({load})/({c} + {d})",)).name
    draft.row([f"{quality}*({c} + {d})", f"-({load})"], "==", 0)
    for outflow in (c, d):
        draft.row([f"{quality}*{outflow}", f"-{draft.pick(1.5, 2, 2.5)}*{outflow}"], "<=", draft.pick(0, 1))
        draft.cost(draft.fill("-(2 + K)*T", T=outflow))
    draft.cost(draft.fill("3*T + K*Z + A*X*T", T=a, Z=b))


def shares(draft):
    """Ratios of positive sums, whose directions follow from elasticities, and rising factorials."""
    shapes = [
        "P/(P + K*Q)",
        "P*Q/(K + P + Q)",
        "P^2/(P + Q)^1.5",
        "Q*log(Q/(Q + P))",
        "P*Q/(P + Q)*P/(P + K)",
    ]
    draft.place(draft.fill(draft.pick(*shapes, "log(gamma(P + 3)/gamma(P)) - 3*log(P + Q)")))


def rates(draft):
    """Links that interfere. Most of them gain along rays, and the others just fail to."""
    powers = [draft.continuous("p", *draft.pick((0, 1), (0, 2), ("0.1", "0.3"))).name for _ in range(2)]
    powers.append(draft.shared[0].name)
    for own in powers:
        noise = " + ".join(
            [draft.pick("0.1", "1", "0"), *(draft.scaled(p, draft.size()) for p in powers if p != own)]
        )
        noise = _defined(draft, noise, "==", draft.pick(None, 0)) if draft.chance(0.15) else noise
        signal = draft.pick(*[f"9*{own}"] * 6, f"(1 + {own})", f"{own}^2")
        shapes = ["-log(1 + T/(Z))", "-log1p(T/(Z))", "log(Z) - log(T + Z)", "-T/(Z)", "-atan(T/(Z))"]
        draft.cost(draft.fill(draft.pick(*shapes * 3, "T/(Z)", "log(Z) - log(T + Z + 1)"), T=signal, Z=noise))
        if draft.chance(0.15):
            draft.row_by_anchor([draft.pick(f"{signal}/({noise})", noise, f"sqrt(2)*{own} + {noise}")])
    if draft.chance(0.3):
        draft.cost(draft.scaled(draft.continuous("u", 0, 1, 2).name, draft.pick("0", "1", "-1")))


def scale(draft):
    """A scale from 0 or to infinity, whose logarithm pulls against a power."""
    grid = (_NEAR[1], _NEAR[0], Fraction(1, 2), 2, *_FAR)[: draft.pick(4, 6)]
    size = draft.variable("s", 0, 2 if grid[-1] == 2 else None, grid, at=2).name
    shapes = ["(X - A)^2/T^2", "abs(X - A)/T", "log(1 + ((X - A)/T)^2)", "(K/T)^X - X*log(K/T)", "exp(X/T)"]
    for _ in range(draft.pick(1, 2, 3)):
        draft.cost(draft.fill(f"K*log(T) + {draft.pick(*shapes, 'X/T - 1/T', 'X*log(T)')}", T=size))


#: How often each is drawn. The costly ones are rare.
MOTIFS = {
    term: 30,
    definition: 12,
    cofactor: 10,
    epigraph: 5,
    cases: 3,
    switch: 3,
    disjunction: 4,
    either: 4,
    semicontinuous: 3,
    choice: 3,
    period: 3,
    congruence: 2,
    knapsack: 4,
    products: 2,
    convex: 4,
    mixture: 2,
    level: 2,
    ray: 2,
    pole: 2,
    free_polynomial: 1,
    copies: 4,
    chain: 3,
    island: 2,
    posynomials: 0.3,
    dense_quadratic: 0.1,
    kernels: 0.1,
    pool: 0.4,
    amplitudes: 0.3,
    phase: 0.5,
    offset: 0.3,
    ratio: 1,
    items: 0.7,
    shares: 2,
    rates: 0.5,
    scale: 0.5,
    # These compile kernels of their own, so they come only when they are asked for.
    process: 0,
    trees: 0,
}


def compose(seed, wanted=None):
    """A model, and the names of its motifs. The first is the one that is `wanted`, if any."""
    draft = Draft(seed)
    motifs = draft.random.choices(list(MOTIFS), list(MOTIFS.values()), k=draft.pick(1, 2, 2, 2, 2, 3))
    motifs[0] = next((motif for motif in MOTIFS if motif.__name__ == wanted), motifs[0])
    if whole := [motif for motif in motifs if motif in (posynomials, rates, scale)][:1]:
        others = [motif for motif in motifs if motif not in (*whole, posynomials)]
        has_company = whole != [posynomials] and draft.chance(0.5)
        draft.shared, motifs = [draft.continuous("x", 1, 3)], whole + others[:has_company]
    else:
        count = 1 if copies in motifs else draft.pick(1, 2, 2, 2, 2, 3)
        for _ in range(count):
            draft.shared.append(draft.small_variable("x", 5 - (count > 2) * 2))
    for motif in motifs:
        motif(draft)
    # A lost point shows only if it is the best, so the objective often leads to the anchor.
    lure = draft.pick("A*X", "A*X", "K*abs(S)", "9*abs(S)", "9*S^2", "") if not whole else ""
    for variable in draft.shared if lure else ():
        draft.cost(draft.fill(lure, X=variable.name, S=draft.vanishing(variable.name)))
    return draft.model, [motif.__name__ for motif in motifs]
