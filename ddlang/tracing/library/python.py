"""Python's built-in functions, `math` and `statistics`."""

from __future__ import annotations

import functools
import math
import operator
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from ddlang.tracing.arrays import (
    Array,
    Masked,
    Maybe,
    array_of,
    as_masked,
    condition_of,
    require_some,
    settled_items,
)
from ddlang.tracing.conditions import Condition
from ddlang.tracing.library.table import traces
from ddlang.tracing.refusals import Raises
from ddlang.tracing.scalars import apply, where, whole
from ddlang.tracing.streams import Stream, items_of
from ddlang.tracing.symbols import Symbol, choose, flag, is_number, kind_of, lift, typed
from ddlang.tracing.tape import Tape

_MATH = (
    "exp expm1 exp2 log2 log10 log1p sqrt cbrt sin cos tan sinh cosh tanh erf erfc gamma fabs fmod copysign "
    "degrees radians isnan isinf isfinite"
)
_RENAMED = {name: name for name in _MATH.split()} | {"pow": "power", "lgamma": "gammaln"}
_RENAMED |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")}


def scalar(tape: Tape, value: Any) -> Any:
    if isinstance(value, Array | Masked | np.ndarray):
        return array_of(tape, value).cells.item()
    return value


def _from_math(name: str, tape: Tape, *values: Any) -> Any:
    floats = [typed(scalar(tape, value), "f", False) for value in values]
    result = apply(tape, name, *floats, raises=ValueError)
    return typed(result, kind_of(result), False)


for _theirs, _ours in _RENAMED.items():
    traces(getattr(math, _theirs))(functools.partial(_from_math, _ours))


def _whole(name: str, tape: Tape, value: Any) -> Any:
    return typed(whole(tape, name, scalar(tape, value)), "i", False)


for _function, _ours in ((int, "trunc"), (math.trunc, "trunc"), (math.floor, "floor"), (math.ceil, "ceil")):
    traces(_function)(functools.partial(_whole, _ours))


@traces(math.log)
def _log(tape: Tape, x: Any, base: Any = None) -> Any:
    return _from_math("log", tape, x) if base is None else _log(tape, x) / _log(tape, base)


@traces(math.hypot)
def _hypot(tape: Tape, *values: Any) -> Any:
    return _from_math("sqrt", tape, _sum(tape, [value**2 for value in values]))


@traces(math.dist)
def _distance(tape: Tape, p: Any, q: Any) -> Any:
    return _hypot(tape, *(a - b for a, b in zip(p, q, strict=True)))


@traces(math.isclose)
def _is_close(tape: Tape, a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    is_close = abs(a - b) <= np.maximum(rel_tol * (size := np.maximum(abs(a), abs(b))), abs_tol)
    if not lift(tape, size).is_finite:
        is_close = where(size == math.inf, a == b, is_close)
    return typed(is_close, "b", False)


@traces(float)
def _float(tape: Tape, value: Any) -> Any:
    return typed(scalar(tape, value), "f", False)


@traces(bool, operator.truth)
def _bool(tape: Tape, value: Any) -> Any:
    return flag(tape, condition_of(tape, value))


@traces(round)
def _round(tape: Tape, number: Any, ndigits: int | None = None) -> Any:
    if ndigits is None:
        return _whole("rint", tape, number)
    return typed(rounded(number, ndigits), number.kind, number.is_numpy)


def rounded(value: Any, decimals: int) -> Any:
    scale = 10 ** abs(operator.index(decimals))
    return np.rint(value * scale) / scale if decimals >= 0 else np.rint(value / scale) * scale


def _folded(tape: Tape, combine: Callable[[Any, Any], Any], items: Any, total: Any, neutral: int) -> Any:
    for item in items_of(tape, items):
        if type(item) is Maybe and is_number(item.value):
            total = combine(total, choose(tape, item.condition, item.value, neutral))
        else:
            for value in settled_items(tape, [item]):
                total = combine(total, tape.current(value))
    return total


@traces(sum)
def _sum(tape: Tape, items: Any, start: Any = 0) -> Any:
    return _folded(tape, operator.add, items, start, 0)


@traces(math.fsum)
def _float_sum(tape: Tape, items: Any) -> Any:
    return _float(tape, _sum(tape, items))


@traces(math.prod)
def _product(tape: Tape, items: Any, *, start: Any = 1) -> Any:
    return _folded(tape, operator.mul, items, start, 1)


def count(tape: Tape, items: Any) -> Any:
    """The length of a list or an array that may lack some items."""
    flags = [flag(tape, item.condition) if type(item) is Maybe else 1 for item in items_of(tape, items)]
    return sum(flags)


@traces("statistics.mean", "statistics.fmean")
def _mean(tape: Tape, items: Any) -> Any:
    items = items_of(tape, items)
    if (size := count(tape, items)) == 0:
        raise Raises(statistics.StatisticsError("mean requires at least one data point"))
    return _sum(tape, items) / size


def _variance(lost: int, root: bool, tape: Tape, data: Any) -> Any:
    items = settled_items(tape, items_of(tape, data))
    if len(items) <= lost:
        raise Raises(statistics.StatisticsError("variance requires more data points"))
    mean = _mean(tape, items)
    variance = _sum(tape, [(item - mean) ** 2 for item in items]) / (len(items) - lost)
    return _from_math("sqrt", tape, variance) if root else variance


for _lost, _prefix in ((1, "statistics."), (0, "statistics.p")):
    traces(f"{_prefix}variance")(functools.partial(_variance, _lost, False))
    traces(f"{_prefix}stdev")(functools.partial(_variance, _lost, True))


def _quantified(is_any: bool, tape: Tape, items: Any) -> Any:
    """It stops at the first item that decides, so what a later one raises does not count."""
    logic, found = tape.logic, list[Condition]()
    for item in items.read(may_stop=True) if isinstance(items, Stream) else items_of(tape, items):
        item = item if type(item) is Maybe else Maybe(True, item)
        if isinstance(item.value, Raises):
            if tape.decide(logic.without(item.condition, logic.any(found))):
                raise item.value
            continue
        truth = condition_of(tape, item.value)
        found.append(logic.both(item.condition, truth if is_any else logic.opposite(truth)))
        if found[-1] is True:
            break
    return flag(tape, logic.any(found) if is_any else logic.opposite(logic.any(found)))


traces(any)(functools.partial(_quantified, True))
traces(all)(functools.partial(_quantified, False))


def _extreme(function: Any, tape: Tape, *values: Any, key: Any = None, **default: Any) -> Any:
    items = items_of(tape, values[0]) if len(values) == 1 else list(values)
    if key is None and not default and (masked := as_masked(tape, items)) is not None:
        require_some(masked)
        worst = math.inf if function is min else -math.inf
        items = [choose(tape, x.condition, x.value, worst) if type(x) is Maybe else x for x in items]
    items = settled_items(tape, items)
    if not (items or default):
        raise Raises(ValueError(f"{function.__name__}() arg is an empty sequence"))
    if not (items and all(map(is_number, items))):
        return function(items, key=key, **default)
    # As Python does, it keeps the earlier of two that tie, or of which one is NaN.
    best, score = items[0], items[0] if key is None else key(items[0])
    for item in items[1:]:
        other = item if key is None else key(item)
        is_better = other < score if function is min else other > score
        best, score = where(is_better, item, best), where(is_better, other, score)
    return best


traces(min)(functools.partial(_extreme, min))
traces(max)(functools.partial(_extreme, max))


def in_order(values: Any) -> Any:
    """By a sorting network, so that it takes no branch. NaN comes last."""
    values = list(values)
    for end in range(1, len(values)):
        for k in range(end, 0, -1):
            a, b = values[k - 1 : k + 1]
            swaps = np.logical_or(a > b, a != a)
            values[k - 1 : k + 1] = where(swaps, b, a), where(swaps, a, b)
    return values


@traces(sorted)
def sort(tape: Tape, items: Any, *, key: Any = None, reverse: Any = False) -> Any:
    items = settled_items(tape, items_of(tape, items))
    if key is None and all(map(is_number, items)) and any(isinstance(item, Symbol) for item in items):
        return in_order(items)[:: -1 if reverse else 1]
    return sorted(items, key=key, reverse=reverse)


@traces(list)
def _list(tape: Tape, items: Any) -> Any:
    return items_of(tape, items)


@traces(tuple)
def _tuple(tape: Tape, items: Any) -> Any:
    return tuple(settled_items(tape, items_of(tape, items)))
