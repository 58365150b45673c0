"""The value of an expression's text at a point, by the manual's rules and with none of ddlang's code.

A value is an int or a Fraction if it is known exactly, and otherwise a Ball. Any question that a Ball cannot
settle, such as the side of a jump, raises Unsure. So a point counts as defined or undefined only if it is.
"""

import ast
import functools
import math
import operator
from fractions import Fraction
from typing import NamedTuple

from scipy import special
from support.composed.forest import forest_value

#: Generous for one operation on floats, and for one call of the C library.
_ROUNDING, _CALL_ERROR, _TINY = 5e-16, 1e-13, 1e-300


class Undefined(Exception):
    pass


class Unsure(Exception):
    pass


class Ball:
    """A real number that is within `radius` of `middle`."""

    __slots__ = ("middle", "radius")

    def __init__(self, middle, radius=0.0):
        self.middle, self.radius = middle, radius + _ROUNDING * abs(middle) + _TINY
        if not self.radius < 1e280:
            raise Unsure

    def __add__(self, other):
        other = ball(other)
        return Ball(self.middle + other.middle, self.radius + other.radius)

    def __mul__(self, other):
        if other == 0:
            return 0
        other = ball(other)
        radius = abs(self.middle) * other.radius + (abs(other.middle) + other.radius) * self.radius
        return Ball(self.middle * other.middle, radius)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return Ball(-self.middle, self.radius)

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __float__(self):
        return self.middle

    def __repr__(self):
        return f"{self.middle:.12g}"


def ball(x):
    return x if type(x) is Ball else Ball(float(x))


def exact(x):
    """From a decimal's text or a Fraction. Whole numbers are ints, which are many times faster."""
    x = Fraction(x)
    return x.numerator if x.denominator == 1 else x


def sign(x):
    if type(x) is not Ball:
        return (x.numerator > 0) - (x.numerator < 0)
    if abs(x.middle) <= x.radius:
        raise Unsure
    return 1 if x.middle > 0 else -1


def _sign_among_floats(x):
    """Trees round their arguments."""
    if x != 0 and abs(float(x)) < 1e-15:
        raise Unsure
    return sign(x)


def _need(is_met):
    if not is_met:
        raise Undefined


def _through(function, x):
    """For a function that is smooth on the whole of a small ball."""
    x = ball(x)
    if x.radius > 1e-6 * abs(x.middle) and x.radius > 1e-9:
        raise Unsure
    try:
        value, ends = function(x.middle), (function(x.middle - x.radius), function(x.middle + x.radius))
    except (ValueError, ZeroDivisionError):
        raise Unsure from None
    radius = 2 * max(abs(ends[0] - value), abs(ends[1] - value)) + _CALL_ERROR * abs(value)
    if radius > 1e-6 * (1 + abs(value)):
        raise Unsure
    return Ball(value, radius)


def _smooth(function, known, domain=None):
    """`known` has the arguments at which the value is rational."""

    def call(x):
        if x in known:
            return known[x]
        _need(domain is None or domain(x))
        return _through(function, x)

    return call


def _wave(function, at_zero):
    def call(x):
        if ball(x).radius > 1e-7:
            raise Unsure
        return at_zero if x == 0 else _through(function, x)

    return call


def _gentle(function):
    """One of SciPy's, where it is at most 1 in size and in every slope."""

    def call(*arguments):
        balls = [ball(x) for x in arguments]
        value = float(function(*(x.middle for x in balls)))
        return Ball(value, _CALL_ERROR + sum(x.radius for x in balls))

    return call


def _huber(delta, r):
    _need(sign(delta) >= 0)
    inner = -_max(-delta, -_abs(r))
    return inner * (_abs(r) - _divide(inner, 2))


def _floor(x):
    if type(x) is not Ball:
        return math.floor(x)
    if math.floor(x.middle - x.radius) != math.floor(x.middle + x.radius):
        raise Unsure
    return math.floor(x.middle)


def is_whole(x):
    return sign(x - _floor(x)) == 0


def _divide(top, bottom):
    _need(sign(bottom))
    if type(bottom) is Ball:
        return top * _through(lambda x: 1 / x, bottom)
    return top * Fraction(1, bottom) if type(top) is Ball else exact(Fraction(top, bottom))


def _power(base, exponent):
    if is_whole(exponent):
        if abs(exponent) > 200:
            raise Unsure
        count = abs(int(exponent))
        whole = math.prod([base] * count) if type(base) is Ball else base**count
        return _divide(1, whole) if exponent < 0 else whole
    if sign(base) <= 0:
        _need(sign(base) == 0 and sign(exponent) > 0)
        return 0
    if type(base) is not Ball and type(exponent) is Fraction and exponent.denominator == 2:
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        if root * root == base:
            return _power(exact(root), exponent.numerator)
    return _exp(exponent * _log(base))


def _abs(x):
    return Ball(abs(x.middle), x.radius) if type(x) is Ball else abs(x)


def _max(a, b):
    try:
        return a if sign(a - b) >= 0 else b
    except Unsure:
        return Ball(max(float(a), float(b)), ball(a).radius + ball(b).radius)


_exp = _smooth(math.exp, {0: 1})
_log = _smooth(math.log, {1: 0}, lambda x: sign(x) > 0)
_HALF = Fraction(1, 2)
FUNCTIONS = {
    "exp": _exp,
    "log": _log,
    "log1p": _smooth(math.log1p, {0: 0}, lambda x: sign(x + 1) > 0),
    "sqrt": lambda x: _power(x, _HALF),
    "sin": _wave(math.sin, 0),
    "cos": _wave(math.cos, 1),
    "tan": _wave(math.tan, 0),
    "atan": _smooth(math.atan, {0: 0}),
    "acos": _smooth(math.acos, {1: 0, -1: Ball(math.pi)}, lambda x: sign(_abs(x) - 1) < 0),
    "tanh": _smooth(math.tanh, {0: 0}),
    "cosh": _smooth(math.cosh, {0: 1}),
    "erf": _smooth(math.erf, {0: 0}),
    "gamma": _smooth(math.gamma, {1: 1, 2: 1, 3: 2, 4: 6}, lambda x: sign(x) > 0 or not is_whole(x)),
    "j0": lambda x: 1 if x == 0 else _gentle(special.j0)(x),
    "voigt_profile": _gentle(special.voigt_profile),
    "huber": _huber,
    "sigmoid": lambda x: _divide(1, 1 + _exp(-x)),
    "softplus": lambda x: _log(1 + _exp(x)),
    "xlogx": lambda x: 0 if x == 0 else x * _log(x),
    "abs": _abs,
    "max": _max,
    "min": lambda a, b: -_max(-a, -b),
    "relu": lambda x: _max(x, 0),
    "norm": lambda p, *xs: _power(sum(_power(_abs(x), p) for x in xs), _divide(1, p)),
    "sign": sign,
    "nonzero": lambda x: abs(sign(x)),
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "round": lambda x: sign(x) * _floor(_abs(x) + _HALF),
    "frac": lambda x: x - _floor(x),
    "forest": lambda *point: forest_value(_sign_among_floats, *point),
    "mod": lambda x, y: x - y * _floor(_divide(x, y)),
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.Pow: _power,
}
#: The signs of left - right for which each test holds.
_TESTS = {ast.Lt: (-1,), ast.LtE: (-1, 0), ast.Eq: (0,), ast.NotEq: (-1, 1), ast.GtE: (0, 1), ast.Gt: (1,)}


def _closure(node, names):
    match node:
        case ast.Name(name):
            names.add(name)
            return operator.itemgetter(name)
        case ast.Constant(number):
            value = number if isinstance(number, int) else exact(repr(number))
            return lambda _: value
        case ast.UnaryOp(ast.USub(), operand):
            inner = _closure(operand, names)
            return lambda point: -inner(point)
        case ast.BinOp(left, kind, right):
            a, operation, b = _closure(left, names), _OPERATORS[type(kind)], _closure(right, names)
            return lambda point: operation(a(point), b(point))
        case ast.Call(ast.Name(name), arguments):
            function, parts = FUNCTIONS[name], [_closure(one, names) for one in arguments]
            return lambda point: function(*[part(point) for part in parts])
        case ast.Compare(left, tests, others):
            sides = [_closure(one, names) for one in (left, *others)]
            links = list(zip(sides, tests, sides[1:], strict=False))
            return lambda point: all(sign(a(point) - b(point)) in _TESTS[type(test)] for a, test, b in links)
        case ast.BoolOp(word, operands):
            join, parts = all if type(word) is ast.And else any, [_closure(one, names) for one in operands]
            return lambda point: join(part(point) for part in parts)
        case ast.IfExp(condition, body, otherwise):
            holds, yes, no = (_closure(one, names) for one in (condition, body, otherwise))
            return lambda point: (yes if holds(point) else no)(point)
    raise SyntaxError(ast.unparse(node))


class Formula(NamedTuple):
    names: frozenset
    closure: object

    def __call__(self, point):
        try:
            return self.closure(point)
        except OverflowError:
            raise Unsure from None


def _tree(text):
    """Python's grammar for expressions is the language's, but for the sign of a power."""
    return ast.parse(text.replace("^", "**"), mode="eval").body


@functools.lru_cache(2000)
def formula(text):
    names = set()
    closure = _closure(_tree(text), names)
    return Formula(frozenset(names), closure)


def largest_part(text, point):
    """The size of the largest value met in computing it."""
    sizes = [0.0]
    for node in ast.walk(_tree(text)):
        if isinstance(node, ast.BinOp | ast.Call) or (isinstance(node, ast.Name) and node.id in point):
            try:
                sizes.append(abs(float(_closure(node, set())(point))))
            except (Undefined, Unsure, OverflowError):
                continue
    return max(sizes)
