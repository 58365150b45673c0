"""GAMS's functions, each spelled out in ours so that it keeps its values and its domain."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial

from ddlang.errors import Position, did_you_mean
from ddlang.formats.building import Builder, quoted
from ddlang.formats.gms.tokens import SCALAR_HINT
from ddlang.model.graph import Expression, Operator

_SAME = "abs beta ceil cos cosh exp floor gamma log log10 log2 sigmoid sign sin sinh sqr sqrt tan tanh"
_OUR_NAMES = {name: name for name in _SAME.split()} | {
    "arccos": "acos",
    "arcsin": "asin",
    "arctan": "atan",
    "errorf": "normcdf",
    "loggamma": "lgamma",
    "mod": "fmod",
    "signpower": "signpower",
}
_INDEXED_OPERATIONS = frozenset(("sum", "prod", "smin", "smax", "sand", "sor", "ord", "card", "sameas"))

_CENTROPY_SHIFT = Fraction(1, 10**20)
#: Where y is at least this, the default shift moves centropy(x, y) by less than 1e-20 + 1e-14*x.
_FAR_FROM_ZERO = Fraction(1, 10**6)


class GamsFunctions:
    """`bases` collects the expressions that GAMS needs to be at least 0 and our own power does not."""

    def __init__(self, builder: Builder, lower_bound: Callable[[int], Expression | None]) -> None:
        self._builder = b = builder
        self._lower_bound = lower_bound
        #: Each with the place of its power.
        self.bases: dict[Expression, Position | None] = {}
        #: The least and the most arguments that each takes, and how it is made.
        self._spelled_out: dict[str, tuple[int, int | None, Callable[..., Expression]]] = {
            **dict.fromkeys(("rpower", "vcpower", "cvpower"), (2, 2, self.real_power)),
            "power": (2, 2, self._integer_power),
            "centropy": (2, 3, self._centropy),
            "div": (2, 2, b.quotient),
            "edist": (1, None, lambda *xs: b.call("sqrt", b.sum(*(b.call("sqr", x) for x in xs)))),
            "entropy": (1, 1, lambda x: b.negate(b.call("xlogx", x))),
            "frac": (1, 1, lambda x: b.call("fmod", x, b.number(1))),
            "logbeta": (2, 2, lambda x, y: b.call("log", b.call("beta", x, y))),
            "max": (1, None, lambda *xs: b.extreme("max", *xs)),
            "min": (1, None, lambda *xs: b.extreme("min", *xs)),
            "poly": (2, None, self._polynomial),
            "round": (1, 2, partial(b.to_places, partial(b.call, "round"))),
            "trunc": (1, 1, b.truncated),
        }

    def require_known(self, name: str) -> None:
        known = _OUR_NAMES.keys() | self._spelled_out.keys()
        if name.lower() in _INDEXED_OPERATIONS:
            raise self._builder.error(f"indexed GAMS is not supported: {name} works on a set", SCALAR_HINT)
        if name.lower() not in known:
            hint = did_you_mean(name, sorted(known))
            raise self._builder.error(f"the function {quoted(name)} is not supported", hint)

    def call(self, name: str, arguments: list[Expression]) -> Expression:
        if name.lower() in _OUR_NAMES:
            count = 2 if name.lower() in ("beta", "mod", "signpower") else 1
            self._builder.require_count(name, len(arguments), count, count)
            return self._builder.call(_OUR_NAMES[name.lower()], *arguments)
        least, most, make = self._spelled_out[name.lower()]
        self._builder.require_count(name, len(arguments), least, most)
        return make(*arguments)

    def real_power(self, base: Expression, exponent: Expression) -> Expression:
        """`x**y`, which GAMS leaves undefined for a negative x even where y is whole."""
        if base.is_constant:
            if self._builder.constant(base, "the base") < 0:
                raise self._builder.error("GAMS defines x**y only for x >= 0", "Write power(x, n).")
        elif not self._is_at_least(base, Fraction(0)) and not self._is_fractional(exponent):
            self.bases.setdefault(base, self._builder.position)
        return self._builder.power(base, exponent)

    def _is_fractional(self, exponent: Expression) -> bool:
        return exponent.is_constant and self._builder.constant(exponent, "the exponent").denominator != 1

    def _is_at_least(self, expression: Expression, least: Fraction) -> bool:
        is_variable = expression.operator is Operator.VARIABLE
        bound = self._lower_bound(expression.payload) if is_variable else expression
        return bool(bound and bound.is_constant and self._builder.constant(bound, "this argument") >= least)

    def _integer_power(self, base: Expression, exponent: Expression) -> Expression:
        if self._builder.constant(exponent, "the exponent of power").denominator != 1:
            raise self._builder.error("the exponent of power must be a whole number", "Write x**y.")
        return self._builder.power(base, exponent)

    def _centropy(self, x: Expression, y: Expression, shift: Expression | None = None) -> Expression:
        """x*log((x + z)/(y + z)), written around our centropy, whose convexity the solver knows."""
        b = self._builder
        size = _CENTROPY_SHIFT if shift is None else b.constant(shift, "the third argument of centropy")
        if size < 0:
            raise b.error("the third argument of centropy must be at least 0")
        if not size or (size <= _CENTROPY_SHIFT and self._is_at_least(y, _FAR_FROM_ZERO)):
            return b.call("centropy", x, y)
        shift = shift or b.number(size)
        top, bottom = b.sum(x, shift), b.sum(y, shift)
        excess = b.product(shift, b.difference(b.call("log", top), b.call("log", bottom)))
        return b.difference(b.call("centropy", top, bottom), excess)

    def _polynomial(self, x: Expression, constant: Expression, *coefficients: Expression) -> Expression:
        b = self._builder
        powers = [x, *(b.power(x, b.number(degree)) for degree in range(2, len(coefficients) + 1))]
        return b.sum(constant, *map(b.product, coefficients, powers))
