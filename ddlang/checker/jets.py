"""A model's expressions along a curve, with their slopes in the variables that are being solved for."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from fractions import Fraction
from typing import NamedTuple

from ddlang.checker import asymptotes, ranges
from ddlang.checker.operations import PRIMITIVES
from ddlang.checker.ranges import ONE, ZERO, Number, Range, exact
from ddlang.checker.series import PI, Growth, Unproven, between, exactly, fraction, total
from ddlang.checker.system import FORMULAS, read_formula
from ddlang.functions.facts import Function
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator

#: These have their function's domain. They keep its rate where its argument diverges or, for xlogx, vanishes.
_FAR_FORMULAS = {
    "xlogx": "x*log(x)",
    "sinh": "(exp(x) - exp(-x))/2",
    "asinh": "sign(x)*log(abs(x) + sqrt(x^2 + 1))",
    "softplus": "relu(x) + log(1 + exp(-abs(x)))",
}
_ZERO, _ONE = exactly(ZERO), exactly(ONE)


class Need(Enum):
    """What an expression must be, as a function of the unknowns."""

    LINEAR = auto()
    CONTINUOUS = auto()
    LIPSCHITZ = auto()


class Jet(NamedTuple):
    """`slopes` has a key for each unknown that the value rests on. With CONTINUOUS only the keys count."""

    value: Growth
    slopes: Mapping[int, Growth] = {}


def unknown(number: int, value: Growth) -> Jet:
    return Jet(value, {number: _ONE})


class Evaluator:
    """`known` collects the values that rest on no unknown, and may be shared."""

    def __init__(
        self,
        point: Mapping[int, Jet],
        known: dict[Expression, Jet],
        assumed: set[str],
        need: Need = Need.CONTINUOUS,
    ) -> None:
        self._point, self._known, self._assumed, self._need = point, known, assumed, need
        self._own: dict[Expression, Jet] = {}

    def __call__(self, root: Expression) -> Jet:
        pending = [root]
        while pending:
            node = pending[-1]
            if self._found(node):
                pending.pop()
            elif missing := [operand for operand in node.operands if not self._found(operand)]:
                pending += missing
            else:
                try:
                    jet = self._apply(node, [self._own.get(one) or self._known[one] for one in node.operands])
                except Unproven as fault:
                    raise Unproven(f"{node.description}: {str(fault).rpartition(': ')[2]}") from None
                (self._own if jet.slopes else self._known)[node] = jet
        return self._own.get(root) or self._known[root]

    def _found(self, node: Expression) -> bool:
        return node in self._own or node in self._known

    def difference(self, left: Jet, right: Jet) -> Jet:
        return self._chain(left.value - right.value, [(_ONE, left), (-_ONE, right)])

    def _chain(self, value: Growth, parts: Iterable[tuple[Growth, Jet]]) -> Jet:
        """The chain rule, from the slope in each operand."""
        terms: dict[int, list[Growth]] = {}
        for factor, operand in parts:
            for k, slope in operand.slopes.items():
                terms.setdefault(k, []).extend([] if self._need is Need.CONTINUOUS else [factor * slope])
        return Jet(value, {k: total(found) for k, found in terms.items()})

    def _apply(self, node: Expression, operands: list[Jet]) -> Jet:
        match node.operator:
            case Operator.NUMBER:
                return Jet(exactly(exact(node.payload)))
            case Operator.PI:
                return Jet(exactly(ONE, PI))
            case Operator.VARIABLE:
                if node.payload not in self._point:
                    raise Unproven("it has no value yet")
                return self._point[node.payload]
            case Operator.SUM:
                return self._chain(total(one.value for one in operands), ((_ONE, one) for one in operands))
            case Operator.NEGATE:
                return self.difference(Jet(_ZERO), operands[0])
            case Operator.PRODUCT:
                return self._product(*operands)
            case Operator.QUOTIENT:
                return self._product(operands[0], self._raised(operands[1], -ONE))
            case Operator.POWER:
                return self._power(*operands)
            case Operator.CALL:
                return self._call(node.payload, operands)

    def _allow_curved(self, *operands: Jet) -> None:
        if self._need is Need.LINEAR and any(one.slopes for one in operands):
            raise Unproven("it is not linear in the unknowns")

    def _product(self, left: Jet, right: Jet) -> Jet:
        if left.slopes:
            self._allow_curved(right)
        return self._chain(left.value * right.value, [(right.value, left), (left.value, right)])

    def _raised(self, base: Jet, p: Number) -> Jet:
        self._allow_curved(base)
        has_slope = base.slopes and p and self._need is Need.LIPSCHITZ
        value = base.value**p
        if p.q != 1 and (x := base.value.rational) is not None:
            with contextlib.suppress(ArithmeticError):
                value = _if_rational(digits.power(Fraction(fraction(x)), Fraction(fraction(p)))) or value
        return self._chain(value, [(exactly(p) * base.value ** (p - 1) if has_slope else _ZERO, base)])

    def _power(self, base: Jet, exponent: Jet) -> Jet:
        if not exponent.slopes and (p := exponent.value.rational) is not None:
            return self._raised(base, p)
        if not base.slopes and base.value.rational == 0 and exponent.value.sign > 0:
            self._allow_curved(exponent)
            return self._chain(_ZERO, [(_ZERO, exponent)])
        return self._primitive("exp", self._product(exponent, self._primitive("log", base)))

    def _curved(self, found: tuple[Growth, bool], parts: Sequence[tuple[Range, Jet]]) -> Jet:
        """A function's values and whether it is continuous, and the range of its slope in each operand."""
        (value, is_continuous), parts = found, [part for part in parts if part[1].slopes]
        self._allow_curved(*(operand for _, operand in parts))
        if parts and not is_continuous:
            raise Unproven("it may not be continuous")
        if self._need is Need.LIPSCHITZ and not all(ranges.is_finite(end) for x, _ in parts for end in x):
            raise Unproven("its slope has no bound")
        return self._chain(value, [(between(slope), operand) for slope, operand in parts])

    def _primitive(self, name: str, u: Jet) -> Jet:
        found, has_slope = asymptotes.primitive(name, u.value), u.slopes and self._need is Need.LIPSCHITZ
        return self._curved(found, [(asymptotes.slope(name, u.value) if has_slope else ranges.REALS, u)])

    def _call(self, function: Function, arguments: list[Jet]) -> Jet:
        name, u = function.name if function.built_in else "", arguments[0]
        if function.associative and len(arguments) > 2:
            return functools.reduce(lambda old, new: self._call(function, [old, new]), arguments)
        if not function.built_in:
            self._assumed.add(function.name)
        if value := _exact_call(function, arguments):
            return Jet(value)
        is_far = u.value.divergence or (name == "xlogx" and u.value.sign > 0 and u.value.vanishes)
        if name in _FAR_FORMULAS and is_far:
            return self._formula(_FAR_FORMULAS[name], ("x",), arguments)
        if name in PRIMITIVES or name == "frac":
            return self._primitive(name, u)
        if name == "atan":
            return self._product(Jet(exactly(ONE / 2, PI)), self._primitive("quarter_atan", u))
        if name in ("min", "max"):
            pick, (a, b) = min if name == "min" else max, (one.value for one in arguments)
            value = Growth(pick(a.low, b.low), pick(a.high, b.high))
            way = (a - b).sign * (1 if name == "max" else -1)
            shares = [(ONE * (side * way > 0), ONE * (side * way >= 0)) for side in (1, -1)]
            return self._curved((value, True), list(zip(shares, arguments, strict=True)))
        if callable(function.formula):
            names = tuple(f"x{k + 1}" for k in range(len(arguments)))
            return self._formula(function.formula(len(names)), names, arguments)
        if function.formula is not None:
            return self._formula(function.formula, tuple(one.name for one in function.arguments), arguments)
        if name in FORMULAS:
            return self._formula(FORMULAS[name], ("x", "y"), arguments)
        self._assumed.add(function.name)
        steepest = [exact(function.argument(k).lipschitz) for k in range(len(arguments))]
        slopes = [((-most, most), one) for most, one in zip(steepest, arguments, strict=True)]
        return self._curved(asymptotes.black_box(function, [one.value for one in arguments]), slopes)

    def _formula(self, text: str, names: tuple[str, ...], arguments: list[Jet]) -> Jet:
        return Evaluator(dict(enumerate(arguments)), {}, self._assumed, self._need)(read_formula(text, names))


def _if_rational(value: object) -> Growth | None:
    return exactly(exact(value)) if isinstance(value, Fraction) else None


def _exact_call(function: Function, arguments: Sequence[Jet]) -> Growth | None:
    """No enclosure can show that log2(8) is 3."""
    point = [one.value.rational for one in arguments if not one.slopes]
    if function.exact is None or len(point) < len(arguments) or any(x is None for x in point):
        return None
    try:
        return _if_rational(digits.call(function, [Fraction(fraction(x)) for x in point]))
    except (ArithmeticError, ValueError):
        raise Unproven("it is undefined") from None
