"""A model that is being drawn: its shared variables, a point that its rows keep, and random expressions."""

import math
import re
from fractions import Fraction
from random import Random

from support.composed.arithmetic import Ball, Undefined, Unsure, exact, formula
from support.composed.oracle import Model, Row, Variable, negated, spelled

#: In a shape, U, V and W stand for any operands, P and Q for ones that start at or just above 0, and X and Y
#: for variables. A and B are numbers, K is a positive one, E an exponent, and F and G are functions. S is an
#: operand that is 0 at the anchor, and R a relation. A letter has one meaning throughout a shape.
SHAPES = {
    "plain": ["U", "U*V", "X*Y", "F(U)", "U^E", "F(U)*V", "F(U*V)", "F(G(U) + V)", "U*V*W", "(U - V)^2"],
    "dropped domains": [
        *["sqrt(U)^2", "U/U", "exp(log(U))", "U*V/U", "0*log(U) + V", "sqrt(U)*sqrt(U)", "(U^E)^2"],
        *["1/(1/U)", "log(U) - log(U) + V", "U^0*V", "sqrt(U^2)", "log(U^2)", "(U^2)^E", "log(exp(U))"],
        *["sqrt(S)^2", "sqrt(U*V)", "log(U*V)", "U^E*U^-1", "cos(acos(U/2))", "sqrt(-S^2) + U", "U^2/U"],
    ],
    "ratios": [
        *["log(P/Q)/(A*P + B*Q)", "(A*P + B*Q)/log(P/Q)", "(log(P) - log(Q))/(P + K*Q)", "(P - Q)/log(P/Q)"],
        *["log(U/V)/(U + K*V)", "log(P/Q)/(P - Q)", "(P - K*Q)/(log(P) - log(Q))", "P*log(P/Q)"],
    ],
    "quotients": ["(A*U + B)/U", "(A*U + V)/(U + K)", "U/V", "U/(K + V^2)", "S/P", "F(S)/S", "P/(P + Q)"],
    "perspectives": ["P*F(U/P)", "P*(A/P + (U/P)^2)", "U^2/P", "V*(B + U/V + exp(U/V))", "P*sqrt(Q/P)"],
    "powers": ["P^U", "U^V", "K^U", "P^(Q/2)", "P^E*Q^E", "P^P", "(-1)^X*U", "exp(U)*exp(V)/exp(K*W)"],
    "monomials": ["P*Q^E*(P + 1)*(Q + K)^E*(P + Q)/(P + 2*Q)", "P*Q*(P + K)^0.5*(Q + 1)*(P + 3)^2*(P + Q)"],
    "logarithms": [
        *["log(exp(U) + exp(V))", "log(K + exp(U))", "log(gamma(P))", "log(gamma(P)*Q/gamma(P + Q))"],
        *["log(1/(1 + exp(-U)))", "log(1 - sigmoid(U))", "log(cosh(U))", "log(K*exp(X) + exp(A*Y) + 1)"],
        *["gamma(U)", "log(gamma(U))", "log1p(exp(U))", "gamma(40*P)/gamma(40*P + 1)"],
    ],
    "common factors": ["U*log(U)", "X*F(X + Y) + A*Y*F(X + Y)", "P*log(P) + Q*log(Q)", "(A*P + B)*log(P)"],
    "expansions": ["P*(A + B*P^2)", "P*(A + K*P^E + P^4)", "X*(2*X + Y) + Y*(X + K*Y)", "U*(K + U^2)"],
    "polynomials": ["U^2 + A*U*V + K*V^2", "U^4 + A*U^3 + B*U", "X^2 + A*X*Y + Y^2 + B*X", "U^3 + A*U^2*V"],
    "whole terms": ["U*exp(-U)", "U^2*F(U)", "F(U)/(1 + U^2)", "F(U) - G(U)", "(1 - cos(U))/U^2", "U - F(U)"],
    "kinks and jumps": [
        *["max(U, V)", "min(U, A*V)", "abs(U) - max(U, 0)", "mod(U, K)", "mod(U, V)", "floor(U/K)*V"],
        *["(U if S R 0 else V)", "(F(U) if U R V else A)", "(U*log(U) if U > 0 else 0)", "sign(S)*U"],
        *["nonzero(S) + U", "(V/S if S != 0 else B)", "ceil(K*U) - K*U"],
    ],
    "special": [
        "voigt_profile(U, 1 + V^2, K)",
        "U*voigt_profile(S, 1, V^2)",
        "huber(K, U)",
        "huber(P, S)",
        "j0(3*U)",
    ],
    "cones": ["norm(2, U, V)", "sqrt(U^2 + V^2)", "U^2 + V^2 - P*Q", "sqrt(P*Q)", "norm(1, U, S)"],
    "fits": ["(F(U) - A)^2 + (U*V - B)^2 + (V - K)^2", "(X*exp(-Y) - A)^2 + (X*exp(-Y/2) - B)^2 + (X - K)^2"],
}
SMOOTH = ["sin", "cos", "exp", "tanh", "atan", "erf", "sigmoid", "softplus", "cosh"]
_FUNCTIONS = [*SMOOTH, "sqrt", "sqrt", "log", "log", "xlogx", "abs", "abs", "relu", "floor", "round", "frac"]
_SIZES = ["1", "1", "1", "2", "2", "3", "5", "0.5", "0.25", "1.5", "0.1", "0.3", "0.7"]
_EXPONENTS = ["2", "2", "3", "4", "-1", "-2", "0.5", "1.5", "-0.5", "0.3"]
_RANGES = [(0, 1), (0, 2), (0, 4), (-1, 1), (-2, 2), (1, 3), (-3, 0), (-1, 2), ("0.5", 2), ("-0.3", "0.7")]
#: What may be unbounded on a bounded range.
_POLE = re.compile(r"/(?!\d+(\.\d+)?(?![\d.^]))|\blog|\btan|gamma|\^(?!\d)|\^[\d.]+\^")


class Draft:
    def __init__(self, seed):
        self.random = Random(seed)
        self.model = Model(sense=self.random.choice((1, 1, -1)))
        #: A point that most rows are made to keep, often with no slack. It favours zeros, ties and ends.
        self.anchor = {}
        #: The variables that motifs share, and further operands that motifs have made of them.
        self.shared, self.derived = [], []
        #: Variables with finitely many feasible values, and those whose values are bounded.
        self.finite, self.bounded = set(), set()
        self.continuous_share = self.random.choice((0, 0, 0.4, 0.4, 1))

    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, *options):
        return self.random.choice(options)

    def size(self):
        return self.random.choice(_SIZES if self.chance(0.97) else ("1000", "0.001"))

    def number(self):
        return self.pick("", "-") + self.size()

    def value(self, text):
        """At the anchor, or None."""
        try:
            value = formula(text)(self.anchor)
            return value if abs(float(value)) < 1e7 else None
        except (Undefined, Unsure, OverflowError):
            return None

    def variable(self, letter, lower, upper, grid=(), at=None, is_finite=False, **details):
        """It `is_finite` if its grid and formulas give every value that it can take."""
        name = f"{letter}{len(self.model.variables)}"
        variable = Variable(name, lower, upper, tuple(grid), **details)
        self.model.variables.append(variable)
        if at is None:
            liked = [0, grid[0], grid[-1], *(self.anchor[other.name] for other in self.shared)]
            at = self.pick(*grid, *(x for x in liked if x in grid))
        self.anchor[name] = at
        self.model.is_finite &= is_finite
        self.finite |= {name} if is_finite else set()
        self.bounded |= {name} if is_finite or None not in (lower, upper) else set()
        return variable

    def integer(self, letter, lower, upper, at=None):
        return self.variable(letter, lower, upper, range(lower, upper + 1), at, True, is_integer=True)

    def continuous(self, letter, lower, upper, count=4):
        lower, upper = exact(lower), exact(upper)
        inner = [x for x in (0, 1, -1) if lower < x < upper][:2]
        inner.append(exact(lower + Fraction(self.random.randint(1, 7), 8) * (upper - lower)))
        return self.variable(letter, lower, upper, sorted({lower, upper, *inner[: count - 2]}))

    def small_variable(self, letter="x", count=4):
        if self.chance(self.continuous_share):
            return self.continuous(letter, *self.pick(*_RANGES), count)
        if self.chance(0.08):
            grid = sorted(map(exact, self.random.sample(["-2", "-0.5", "0", "0.1", "1", "2", "3.5"], 3)))
            return self.variable(letter, grid[0], grid[-1], grid, is_finite=True, is_listed=True)
        lower = self.pick(0, 0, 0, 1, 1, -1, -1, -2, -3)
        return self.integer(letter, lower, lower + self.random.randint(1, count - 1))

    def name(self):
        return self.pick(*self.shared).name

    def shifted(self, name, by):
        return f"({name} {'+-'[by < 0]} {spelled(abs(by))})" if by else name

    def operand(self):
        if self.derived and self.chance(0.35):
            return self.pick(*self.derived)
        if self.chance(0.65):
            return self.name()
        return self.fill(self.pick("(X + A)", "(X - Y)", "(A*X + Y)", "(A*X + B)", "(X*Y)", "S", "F(X)"))

    def vanishing(self, text):
        """The text less its value at the anchor, or nearly."""
        value = self.value(text) or 0
        return self.shifted(text, -(exact(f"{float(value):.1f}") if type(value) is Ball else value))

    def fill(self, shape, **given):
        first, second = self.random.sample(self.shared * (1 + (len(self.shared) < 2)), 2)
        start = self.pick(1, 1, 1, 0, Fraction(1, 2))
        makers = dict.fromkeys("UVW", self.operand) | {
            "P": lambda: self.shifted(first.name, max(0, start - first.lower)),
            "Q": lambda: self.shifted(second.name, max(0, start - second.lower)),
            "X": lambda: first.name,
            "Y": lambda: second.name,
            "S": lambda: self.vanishing(self.name()),
            "A": self.number,
            "B": self.number,
            "K": self.size,
            "E": lambda: self.pick(*_EXPONENTS),
            "F": lambda: self.pick(*_FUNCTIONS),
            "G": lambda: self.pick(*_FUNCTIONS),
            "R": lambda: self.pick("<", "<=", "==", "!=", ">=", ">"),
        }

        def meaning(match):
            if match[0] not in given:
                given[match[0]] = makers[match[0]]()
            return given[match[0]]

        return re.sub("[A-Z]", meaning, shape)

    def expression(self, family=None, **given):
        """Now and then it is undefined at the anchor, so that the objective leads to a hole."""
        for _ in range(4):
            text = self.fill(self.pick(*SHAPES[family or self.pick("plain", "ratios", *SHAPES)]), **given)
            if self.value(text) is not None or self.chance(0.06):
                return text
        return given.get("U") or self.name()

    def is_bounded(self, text):
        names = formula(text).names
        return names <= self.finite or (names <= self.bounded and not _POLE.search(text))

    def scaled(self, text, factor=None):
        factor = factor or self.number()
        text = text if re.fullmatch(r"[\w.^*]+", text) else f"({text})"
        return {"1": text, "-1": f"-{text}"}.get(factor, f"{factor}*{text}")

    def cost(self, text, is_bounded=None):
        """Add a term to be minimized. It `is_bounded` if the rows and ranges hold it above some number."""
        self.model.is_bounded &= self.is_bounded(text) if is_bounded is None else is_bounded
        self.model.objective.append(text if self.model.sense > 0 else negated(text))

    def row(self, terms, relation, side, **details):
        on_left = self.pick(None, 1)
        self.model.rows.append(Row(tuple(terms), relation, exact(side), on_left=on_left, **details))

    def row_by_anchor(self, terms, relation=None, **details):
        """Mostly the anchor keeps it, and often only just."""
        values, relation = [*map(self.value, terms)], relation or self.pick("<=", "<=", ">=", ">=", "==")
        side = sum(value or 0 for value in values)
        if type(side) is Ball or side.denominator > 1000:
            relation = relation.replace("==", "<=")
            side = Fraction((math.ceil if relation == "<=" else math.floor)(100 * float(side)), 100)
        slack = exact(self.pick(*[0] * 14, "0.5", "0.5", 1, 1, 2, "-0.5"))
        self.row(terms, relation, side + slack * {"<=": 1, ">=": -1, "==": slack < 0}[relation], **details)

    def place(self, text):
        """In the objective, or in a row of its own."""
        if self.chance(0.7):
            self.cost(self.scaled(text))
        else:
            self.row_by_anchor([text, *[self.scaled(self.name())] * self.chance(0.5)])
