"""NumPy's ufuncs and SciPy's special functions, by name, on single numbers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ddlang.functions import catalog
from ddlang.tracing.conditions import Condition
from ddlang.tracing.refusals import Raises, Untraceable
from ddlang.tracing.symbols import (
    COMPARISONS,
    EXTREMES,
    Symbol,
    choose,
    flag,
    is_numpy,
    kind_of,
    lift,
    made,
    marked,
    truth_of,
    typed,
    widest,
)
from ddlang.tracing.tape import Tape
from ddlang.tracing.terms import Failure, Op, Term

_LARGEST_EXPONENT = math.log(sys.float_info.max)
_LOGIC = {"bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor"}
_ON_FLAGS = _LOGIC | {"add": "logical_or", "multiply": "logical_and", "invert": "logical_not"}
_ON_FLAGS |= {"maximum": "logical_or", "minimum": "logical_and"}
_KEEP_INTEGERS = {
    "add", "subtract", "multiply", "floor_divide", "remainder", "fmod", "negative", "positive", "absolute",
    "square", "sign", "maximum", "minimum", "fmax", "fmin", "invert", "conjugate", "floor", "ceil", "trunc",
}  # fmt: skip
#: Beside an infinity, only the sign of the other operand matters.
_BY_SIGN = {"add", "subtract", "multiply", "divide", *COMPARISONS.values()}
_POLES: dict[str, tuple[int, ...]] = dict.fromkeys(
    ("divide", "floor_divide", "power", "log", "log2", "log10", "k0", "k1", "exp1"), (0,)
)
_POLES |= {"log1p": (-1,), "arctanh": (-1, 1), "erfinv": (-1, 1), "ndtri": (0, 1), "ellipk": (1,)}
#: These have a pole at each whole number up to 0. They have the first value at 0, and the second below it.
_GAMMA_POLES = {"gamma": (math.inf, math.nan), "gammaln": (math.inf, math.inf), "psi": (-math.inf, math.nan)}
#: The arguments above which `math` raises OverflowError.
_OVERFLOWS = {"exp": _LARGEST_EXPONENT, "expm1": _LARGEST_EXPONENT, "gamma": 171.6243769563027}
_OVERFLOWS |= {name: _LARGEST_EXPONENT + math.log(2) for name in ("sinh", "cosh")}
_RAISING_OPERATORS = ("divide", "floor_divide", "remainder", "power")


def call(name: str, *arguments: Symbol) -> Symbol:
    """A built-in function of finite numbers."""
    tape = arguments[0].tape
    return Symbol(tape, tape.call(name, *(x.term for x in arguments)), "f", True)


def _basic(operation: Callable[..., Term]) -> Callable[..., Symbol]:
    return lambda *xs: Symbol(xs[0].tape, operation(xs[0].tape, *(x.term for x in xs)), "f", True)


def _is_nan(x: Symbol) -> Condition:
    return x.tape.failure(x.term)


def _compare(is_equation: bool, is_swapped: bool, is_negated: bool, a: Symbol, b: Symbol) -> Any:
    """Every comparison with NaN is false, except that it differs."""
    tape, logic = a.tape, a.tape.logic
    either_nan = logic.either(_is_nan(a), _is_nan(b))
    test = tape.test(*((b.term, a.term) if is_swapped else (a.term, b.term)), is_equation)
    holds = logic.opposite(test) if is_negated else test
    return flag(tape, logic.choose(either_nan, is_equation and not is_negated, holds), True)


def where(test: Any, one: Any, other: Any) -> Any:
    if not isinstance(test, Symbol):
        return one if test else other
    return choose(test.tape, truth_of(test.tape, test), one, other)


def _rint(x: Any) -> Any:
    """Halves go to the even neighbour. Each of the two staircases takes every other step."""
    return x if x.term.span.whole else np.ceil(x / 2 - 0.25) + np.floor(x / 2 + 0.25)


def _arctan2(y: Any, x: Any) -> Any:
    return where((y == 0) & (x == 0), 0.0, call("atan2", y, x))


def _times_log(x: Any, y: Any, logarithm: Any) -> Any:
    if x.term is y.term and logarithm is np.log:
        return call("xlogx", x)
    product = x * logarithm(y)
    may_fail = isinstance(product, Symbol) and (product.term.is_fallible or not product.is_finite)
    return where(x == 0, 0.0, product) if may_fail else product


def _log_gamma(x: Any) -> Any:
    return where(x >= 0, call("lgamma", x), call("log", abs(call("gamma", x))))


def _log_beta(a: Any, b: Any) -> Any:
    log_gamma = ufunc_named("gammaln")
    return log_gamma(a) + log_gamma(b) - log_gamma(a + b)


def _is_pole_of_gamma(x: Any) -> Any:
    span = x.term.span
    return x == 0 if span.lower > -1 else x <= 0 if span.whole else np.logical_and(x <= 0, x % 1 == 0)


def _beta(a: Any, b: Any) -> Any:
    gamma = partial(call, "gamma")
    return where((a >= 0) & (b >= 0), call("beta", a, b), gamma(a) * gamma(b) / gamma(a + b))


def _relative_entropy(x: Any, y: Any) -> Any:
    return where((x >= 0) & (y > 0), call("centropy", x, y), where((x == 0) & (y == 0), 0.0, math.inf))


def _box_cox(x: Any, power: Any) -> Any:
    return where(power == 0, np.log(x), np.expm1(power * np.log(x)) / power)


def _of_order(kind: str, order: Symbol, x: Symbol) -> Symbol:
    """A Bessel function."""
    if order.term.op is not Op.NUMBER or order.term.payload not in (0, 1):
        raise Untraceable(f"{kind}v is traced for the orders 0 and 1 only")
    return special(f"{kind}{order.term.payload:.0f}", x)


def _flags(join: Callable[..., Condition]) -> Callable[..., Any]:
    return lambda *xs: flag(xs[0].tape, join(xs[0].tape.logic, *(truth_of(x.tape, x) for x in xs)), True)


def _fails(x: Symbol) -> Any:
    return flag(x.tape, x.tape.failure(x.term, Failure.NOT_FINITE), True)


_SAME_NAME = (
    "exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "sin", "cos", "tan", "sinh", "cosh",
    "tanh", "floor", "ceil", "trunc", "sign", "fmod", "erf", "erfc", "gamma", "erfinv",
)  # fmt: skip
_OTHER_NAME = {
    "absolute": "abs", "fabs": "abs", "remainder": "mod", "maximum": "max", "minimum": "min",
    "logaddexp": "logsumexp", "expit": "sigmoid", "ndtr": "normcdf", "ndtri": "norminv",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}  # fmt: skip

#: Each takes finite symbols, some of which may be constant.
RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(call, name) for name in _SAME_NAME},
    **{name: partial(call, ours) for name, ours in _OTHER_NAME.items()},
    "add": _basic(Tape.add),
    "subtract": _basic(Tape.subtract),
    "multiply": _basic(Tape.multiply),
    "divide": _basic(Tape.divide),
    "power": _basic(Tape.power),
    "float_power": _basic(Tape.power),
    "negative": _basic(Tape.negate),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "invert": lambda x: -x - 1,
    "floor_divide": lambda a, b: call("floor", _basic(Tape.divide)(a, b)),
    "square": lambda x: x**2,
    "reciprocal": lambda x: np.trunc(1 / x) if x.kind == "i" else 1 / x,
    "exp2": lambda x: 2**x,
    "exp10": lambda x: 10**x,
    "rint": _rint,
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "arctan2": _arctan2,
    "deg2rad": lambda x: x * (math.pi / 180),
    "radians": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "degrees": lambda x: x * (180 / math.pi),
    "copysign": lambda a, b: where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda x, at_zero: 0 * x + where(x > 0, 1.0, where(x < 0, 0.0, at_zero)),
    "fmax": lambda a, b: where(np.logical_or(a > b, flag(b.tape, _is_nan(b))), a, b),
    "fmin": lambda a, b: where(np.logical_or(a < b, flag(b.tape, _is_nan(b))), a, b),
    "greater": partial(_compare, False, False, False),
    "less": partial(_compare, False, True, False),
    "less_equal": partial(_compare, False, False, True),
    "greater_equal": partial(_compare, False, True, True),
    "not_equal": partial(_compare, True, False, False),
    "equal": partial(_compare, True, False, True),
    "logical_and": _flags(lambda logic, a, b: logic.both(a, b)),
    "logical_or": _flags(lambda logic, a, b: logic.either(a, b)),
    "logical_xor": _flags(lambda logic, a, b: logic.choose(a, logic.opposite(b), b)),
    "logical_not": _flags(lambda logic, a: logic.opposite(a)),
    # A pole may give NaN, as 0/0 and 0*log(0) do, or an infinity. Both tests take it for their own.
    "isnan": _fails,
    "isinf": lambda x: np.logical_and(_fails(x), np.logical_not(flag(x.tape, _is_nan(x)))),
    "isfinite": lambda x: np.logical_not(_fails(x)),
    "gammaln": _log_gamma,
    "loggamma": partial(call, "lgamma"),
    "psi": lambda x: where(x >= 0, call("digamma", x), call("digamma", 1 - x) - np.pi / np.tan(np.pi * x)),
    "beta": _beta,
    "betaln": _log_beta,
    "gammaincc": lambda a, x: 1 - special("gammainc", a, x),
    "erfcinv": lambda x: -call("norminv", x / 2) / math.sqrt(2),
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "log_expit": lambda x: -call("softplus", -x),
    "xlogy": lambda x, y: _times_log(x, y, np.log),
    "xlog1py": lambda x, y: _times_log(x, y, np.log1p),
    "entr": lambda x: where(x < 0, -math.inf, -call("xlogx", x)),
    "rel_entr": _relative_entropy,
    "kl_div": lambda x, y: _relative_entropy(x, y) - x + y,
    "exprel": lambda x: where(x == 0, 1.0, np.expm1(x) / x),
    "boxcox": _box_cox,
    "pseudo_huber": lambda d, r: where(
        d > 0, d**2 * (np.sqrt(1 + (r / d) ** 2) - 1), where(d < 0, math.inf, 0.0)
    ),
    "i0e": lambda x: special("i0", x) * np.exp(-abs(x)),
    "i1e": lambda x: special("i1", x) * np.exp(-abs(x)),
    "huber": lambda d, r: where(d >= 0, call("huber", d, r), math.inf),
    "jv": partial(_of_order, "j"),
    "iv": partial(_of_order, "i"),
    "kv": partial(_of_order, "k"),
    "erfi": lambda x: 2 / math.sqrt(math.pi) * np.exp(x**2) * special("dawsn", x),
    "cosm1": lambda x: -2 * np.sin(x / 2) ** 2,
}


def ufunc_named(name: str) -> Any:
    found = getattr(np, name, None)
    if isinstance(found, np.ufunc):
        return found
    import scipy.special

    return getattr(scipy.special, name)


def has_rule(name: str) -> bool:
    return name in RULES or name in _LOGIC or bool((found := catalog.built_in(name)) and found.built_in)


def special(name: str, *arguments: Symbol) -> Symbol:
    """The built-in that has the name of one of SciPy's functions, which may have the wider domain."""
    function, theirs = catalog.built_in(name), ufunc_named(name)
    if function is None or len(arguments) != len(function.arguments):
        raise Untraceable("")
    spans = [x.term.span for x in arguments]
    inside = [
        _inside(max(s.lower, f.lower), min(s.upper, f.upper))
        for s, f in zip(spans, function.arguments, strict=True)
    ]
    for k, (span, fact) in enumerate(zip(spans, function.arguments, strict=True)):
        beyond = [
            _inside(span.lower, min(fact.lower, span.upper)),
            _inside(max(fact.upper, span.lower), span.upper),
        ]
        for x in beyond:
            if span.holds(x) and not fact.lower <= x <= fact.upper:
                value = theirs(*inside[:k], x, *inside[k + 1 :])
                if math.isfinite(value):
                    reason = f"{name} is known for {fact.name} from {fact.lower:g} to {fact.upper:g} only"
                    raise Untraceable(
                        f"{reason}, and may get {x:g}", "Bound the arguments, or clip that one."
                    )
    return call(name, *arguments)


def _inside(lower: float, upper: float) -> float:
    if math.isfinite(lower) and math.isfinite(upper):
        return lower + 0.382 * (upper - lower)
    return lower + 0.618 if math.isfinite(lower) else upper - 0.618 if math.isfinite(upper) else 0.618


def apply(tape: Tape, name: str, *values: Any, as_numpy: bool = False, raises: type | None = None) -> Any:
    """A ufunc or an operator. With `raises`, or on Python's own numbers, it raises outside its domain."""
    if not any(isinstance(value, Symbol) for value in values):
        return ufunc_named(name)(*values)
    mixed = [getattr(value, "is_mixed", False) for value in values if is_numpy(value)]
    is_mixed = not as_numpy and raises is None and bool(mixed) and all(mixed)
    as_numpy = as_numpy or (raises is None and any(map(is_numpy, values)))
    kind = widest(*map(kind_of, values))
    if kind == "b" and name in (_ON_FLAGS if as_numpy else _LOGIC):
        name = _ON_FLAGS[name]
    if name in _LOGIC or not has_rule(name):
        raise Untraceable("it computes with bits" if name in _LOGIC else "")
    symbols = [lift(tape, value) for value in values]
    if (
        is_mixed
        and name in _RAISING_OPERATORS
        and tape.is_catching()
        and _rule(name, symbols).term.is_partial
    ):
        reason = "it may divide by a 0 that is Python's on some paths and NumPy's on others, inside a `try`"
        raise Untraceable(
            reason, "Only Python's raises ZeroDivisionError. Convert the operands with `float`."
        )
    if raises is None and not as_numpy and name in _RAISING_OPERATORS:
        raises = ZeroDivisionError
    if raises is not None and any(isinstance(x, Symbol) and not x.is_finite for x in values):
        return _apart_from_extremes(tape, name, values, raises)
    if not all(x.is_finite for x in symbols) and not name.startswith("logical"):
        result = _with_extremes(
            tape, name, values, partial(apply, tape, name, as_numpy=as_numpy, raises=raises)
        )
    elif raises is not None:
        result = _strictly(tape, name, symbols, raises)
    else:
        result = _with_poles(tape, name, values, _rule(name, symbols))
    if kind_of(result) == "b" and name not in _KEEP_INTEGERS:
        kind = "b"
    elif kind != "f" and (name in _KEEP_INTEGERS or (name == "power" and symbols[1].term.span.lower >= 0)):
        kind = "i"
    else:
        kind = "f"
    if isinstance(result, Symbol) and result.is_finite:
        return marked(made(tape, result.term, kind, as_numpy), is_mixed)
    return typed(result, kind if isinstance(result, Symbol) or math.isfinite(result) else "f", as_numpy)


def whole(tape: Tape, name: str, value: Any) -> Any:
    """Rounded to an integer by this ufunc. No integer is infinite or NaN."""
    x = lift(tape, value)
    if tape.decide(tape.logic.either(x.extremes[2], _is_nan(x))):
        raise Raises(ValueError("cannot convert float NaN to integer"))
    if tape.decide(tape.logic.any(x.extremes)):
        raise Raises(OverflowError("cannot convert float infinity to integer"))
    return apply(tape, name, made(tape, x.term, x.kind))


def _rule(name: str, symbols: list[Symbol]) -> Any:
    symbols = [x if x.is_numpy else typed(x, x.kind, True) for x in symbols]
    return RULES[name](*symbols) if name in RULES else special(name, *symbols)


def _strictly(tape: Tape, name: str, symbols: list[Symbol], raises: type) -> Any:
    tape.is_strict = True
    try:
        result = _rule(name, symbols)
    finally:
        tape.is_strict = False
    if not isinstance(result, Symbol) or any(result.term is x.term for x in symbols):
        return result
    term = result.term.operands[0] if name == "floor_divide" and result.term.op is Op.CALL else result.term
    # Where a fractional power has no real value, `**` goes on with a complex one, which may never be used.
    goes_on = name == "power" and raises is ZeroDivisionError and term.is_partial
    if tape.is_catching():
        fails = term.is_partial and tape.outside(term, with_poles=True)
        if goes_on:
            fails = tape.logic.without(fails, tape.outside(term, with_poles=False))
        if name in _GAMMA_POLES:
            fails = truth_of(tape, _is_pole_of_gamma(symbols[0]))
        if tape.decide(tape.logic.without(fails, tape.logic.any(map(_is_nan, symbols)))):
            raise Raises(raises("math domain error" if raises is ValueError else "division by zero"))
        if name in _OVERFLOWS and (abs(symbols[0]) if name[-1] == "h" else symbols[0]) > _OVERFLOWS[name]:
            raise Raises(OverflowError("math range error"))
    may_be_complex = goes_on and term.operands[0].span.lower < 0 and not term.operands[1].span.whole
    if term.is_partial and not may_be_complex:
        tape.demands[term] = tape.logic.either(tape.gate, tape.demands.get(term, False))
    return result


def _with_poles(tape: Tape, name: str, values: tuple[Any, ...], result: Any) -> Any:
    """Where an operand can stay at a pole, as `max(x, 0)` can, NumPy goes on with an infinity."""
    if not (isinstance(result, Symbol) and result.term.is_fallible and result.is_finite):
        return result
    tape.numpy_may_fail()
    if name in _GAMMA_POLES and _may_stay(x := values[0]):
        return where(_is_pole_of_gamma(x), where(x == 0, *_GAMMA_POLES[name]), result)
    if name == "power":
        for operand, other, value in ((*values, 1), (*values[::-1], 0)):
            if _may_stay(operand) and _is_nan(lift(tape, other)) is not False:
                return where(operand == value, 1.0, _at_poles(name, values, result))
    if name in ("floor_divide", "remainder", "fmod") and widest(*map(kind_of, values)) != "f":
        return where(values[1] == 0, 0, result)
    return _at_poles(name, values, result)


def _may_stay(x: Any) -> bool:
    return not isinstance(x, Symbol) or x.term.is_flat


def _at_poles(name: str, values: tuple[Any, ...], result: Symbol) -> Any:
    k = int(name.endswith("divide"))
    x = values[k]
    if not (name in _POLES and (result.term.is_partial or name == "floor_divide") and _may_stay(x)):
        return result
    if k and not isinstance(x, Symbol):
        return result if x else values[0] * math.copysign(math.inf, x)
    if name == "power":
        is_pole = np.logical_and(x == 0, values[1] < 0)
        return where(is_pole, math.inf, result)
    for pole in _POLES[name]:
        at_pole = values[0] * math.inf if k else ufunc_named(name)(pole)
        result = where(x == pole, at_pole, result)
    return result


def _apart_from_extremes(tape: Tape, name: str, values: tuple[Any, ...], raises: type) -> Any:
    """An infinity gets a path of its own, on which the term that it stands in for can raise nothing."""

    def settled(x: Symbol) -> Any:
        extremes = (value for value, there in zip(EXTREMES, x.extremes, strict=True) if tape.decide(there))
        return next(extremes, made(tape, x.term, x.kind, x.is_numpy))

    values = tuple(settled(x) if isinstance(x, Symbol) else x for x in values)
    result = apply(tape, name, *values, raises=raises)
    if isinstance(result, Symbol):
        return result
    if raises is ValueError and math.isnan(result) and not any(map(np.isnan, values)):
        raise Raises(ValueError("math domain error"))
    return typed(result, kind_of(result), False)


def _with_extremes(tape: Tape, name: str, values: tuple[Any, ...], again: Callable[..., Any]) -> Any:
    for k, x in enumerate(values):
        if isinstance(x, Symbol) and not x.is_finite:
            before, after = values[:k], values[k + 1 :]
            result = again(*before, made(tape, x.term, x.kind, x.is_numpy), *after)
            for value, condition in zip(EXTREMES, x.extremes, strict=True):
                if condition is not False:
                    result = choose(tape, condition, again(*before, value, *after), result)
            return result
    k, x = next((k, x) for k, x in enumerate(values) if isinstance(x, Symbol))

    def at(number: float) -> Any:
        return ufunc_named(name)(*values[:k], number, *values[k + 1 :])

    if name in ("maximum", "minimum", "fmax", "fmin", "logaddexp") and at(1.0) == 1:
        return (
            x
            if name in ("maximum", "minimum", "logaddexp")
            else where(flag(tape, _is_nan(x)), at(math.nan), x)
        )
    is_power = name in ("power", "float_power")
    if is_power and k == 0:
        value = where(abs(x) > 1, at(2.0), where(abs(x) < 1, at(0.5), where(x > 0, at(1.0), at(-1.0))))
    elif is_power:
        above = where(x % 2 == 1, at(1.0), at(2.0)) if values[0] < 0 else at(1.0)
        value = where(x > 0, above, where(x < 0, at(-1.0), at(0.0)))
    elif name in _BY_SIGN or (
        len(values) == 2
        and not any(math.isfinite(at(v)) for v in (-1.0, 0.0, 0.5, 2.0))
        and np.array_equal(at(0.5), at(2.0), equal_nan=True)
    ):
        value = where(x > 0, at(1.0), where(x < 0, at(-1.0), at(0.0)))
    else:
        raise Untraceable(f"it takes {name} of an infinity and a value that depends on the arguments")
    return where(flag(tape, _is_nan(x)), at(math.nan), value)
