"""NumPy's functions other than its ufuncs."""

from __future__ import annotations

import cmath
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ddlang.tracing.arrays import (
    DTYPES,
    NEUTRAL,
    Array,
    Cells,
    Masked,
    along,
    array_of,
    as_masked,
    cast,
    cells_of,
    each,
    elementwise,
    fold,
    kind_for,
    matmul,
    operate,
    plain_key,
    reduce,
    result_of,
    root_of,
    sparse_product,
    summable,
)
from ddlang.tracing.complexes import Complex, is_complex, parts_of
from ddlang.tracing.library.python import count, in_order, rounded
from ddlang.tracing.library.table import Rule, traces
from ddlang.tracing.refusals import Raises, Untraceable
from ddlang.tracing.scalars import call, where
from ddlang.tracing.streams import items_of
from ddlang.tracing.symbols import Symbol, Symbolic, is_number, lift, typed
from ddlang.tracing.tape import Tape

#: These only move the cells of their first argument, and the second lot those of a list of arrays.
_MOVING = (
    "reshape ravel transpose squeeze expand_dims swapaxes moveaxis flip fliplr flipud roll rot90 repeat tile "
    "tril triu diag diagonal diagflat take delete split array_split hsplit vsplit broadcast_to pad resize "
    "atleast_1d atleast_2d atleast_3d compress take_along_axis"
)
_JOINING = "concatenate stack hstack vstack dstack column_stack"
_REDUCTIONS = {
    "sum": "add", "prod": "multiply", "max": "maximum", "amax": "maximum", "min": "minimum",
    "amin": "minimum", "any": "logical_or", "all": "logical_and",
}  # fmt: skip
#: The most rows of a matrix of symbols that is inverted.
_MOST_ROWS = 8


def _wrapped(tape: Tape, result: Any, source: Array | None = None) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(_wrapped(tape, part, source) for part in result)
    if source is not None and isinstance(result, np.ndarray):
        if root_of(result) is root_of(source.cells):
            return source.like(result)
        return source.like(each(lambda cell: cast(tape, cell, source.kind), result))
    return result_of(tape, result)


def _moved(function: Any, tape: Tape, value: Any, *rest: Any, **options: Any) -> Any:
    rest, options = plain_key(rest), {name: plain_key(option) for name, option in options.items()}
    if isinstance(value, np.ndarray):
        return function(value, *rest, **options)
    source = array_of(tape, value)
    return _wrapped(tape, function(source.cells, *rest, **options), source)


def _joined(function: Any, tape: Tape, parts: Any, *rest: Any, **options: Any) -> Any:
    return result_of(tape, function([array_of(tape, part).cells for part in parts], *rest, **options))


def _spread(function: Any, tape: Tape, *values: Any, **options: Any) -> Any:
    """For one whose arguments are all arrays."""
    return _wrapped(tape, function(*(array_of(tape, value).cells for value in values), **options))


def _computed(function: Any, tape: Tape, value: Any, *rest: Any, **options: Any) -> Any:
    """For one that only adds and multiplies, which the cells do themselves."""
    return result_of(tape, function(summable(tape, value), *rest, **options))


def _reduced(
    name: str,
    tape: Tape,
    a: Any,
    axis: Any = None,
    *,
    dtype: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    if where is not True:
        a = _where(tape, where, a, NEUTRAL[name])
    if dtype is not None:
        a, name = _array(tape, a, dtype), "logical_or" if (name, kind_for(dtype)) == ("add", "b") else name
    if initial is not None and name in ("maximum", "minimum"):
        initial = cast(tape, initial, array_of(tape, a.values if isinstance(a, Masked) else a).kind)
    total = reduce(tape, name, a, axis, keepdims, may_be_empty=initial is not None)
    return total if initial is None else operate(tape, name, initial, total)


for _name in _MOVING.split():
    traces(getattr(np, _name))(functools.partial(_moved, getattr(np, _name)))
for _name in _JOINING.split():
    traces(getattr(np, _name))(functools.partial(_joined, getattr(np, _name)))
for _name in ("cumsum", "cumprod", "trace", "ediff1d"):
    traces(getattr(np, _name))(functools.partial(_computed, getattr(np, _name)))
for _name in ("meshgrid", "broadcast_arrays", "outer", "kron", "cross", "convolve", "inner"):
    traces(getattr(np, _name))(functools.partial(_spread, getattr(np, _name)))
for _name, _ufunc in _REDUCTIONS.items():
    traces(getattr(np, _name))(functools.partial(_reduced, _ufunc))
traces(np.dot)(functools.partial(matmul, product=np.dot))
traces(np.lib.stride_tricks.sliding_window_view)(
    functools.partial(_moved, np.lib.stride_tricks.sliding_window_view)
)


@traces(np.asarray, np.asanyarray)
def _as_array(tape: Tape, a: Any, dtype: Any = None) -> Any:
    kind = None if dtype is None or np.dtype(dtype).kind == "O" else kind_for(dtype)
    masked = as_masked(tape, a)
    return (
        array_of(tape, a, kind)
        if masked is None
        else Masked(array_of(tape, masked.values, kind), masked.mask)
    )


@traces(np.ascontiguousarray)
def _contiguous(tape: Tape, a: Any, dtype: Any = None) -> Any:
    array = _as_array(tape, a, dtype)
    return array if isinstance(array, Masked) else array.like(np.ascontiguousarray(array.cells))


def _checking_finite(rule: Any, count: int, tape: Tape, *values: Any, **options: Any) -> Any:
    """For one that raises unless its first arguments are finite. Only a handler can tell that from NaN."""
    for value in values[:count] if tape.is_catching() else ():
        if not reduce(tape, "logical_and", operate(tape, "isfinite", value)):
            raise Raises(ValueError("array must not contain infs or NaNs"))
    return rule(tape, *values, **options)


@traces(np.array, np.copy)
def _array(tape: Tape, a: Any, dtype: Any = None, *, copy: bool | None = True, ndmin: int = 0) -> Any:
    array = _as_array(tape, a, dtype)
    if isinstance(array, Masked):
        return Masked(_array(tape, array.values), array.mask) if copy else array
    cells = array.cells.copy() if copy else array.cells
    return array.like(cells[(None,) * (ndmin - cells.ndim) + (...,)])


@traces(np.fromiter)
def _from_iterable(tape: Tape, items: Any, dtype: Any, count: int = -1) -> Any:
    array = _array(tape, items_of(tape, items), dtype)
    return array if count < 0 else array[:count]


def _as_scalar(dtype: Any, tape: Tape, value: Any) -> Any:
    return cast(tape, value, kind_for(dtype)) if is_number(value) else _array(tape, value, dtype)


for _type in (np.float64, np.int64, np.int32, np.bool_):
    traces(_type)(functools.partial(_as_scalar, _type))


def specimen(tape: Tape, value: Any) -> Any:
    """A plain value of the same type and shape."""
    if isinstance(value, Symbol):
        return value.specimen
    array = array_of(tape, value)
    return np.ones(array.cells.shape, DTYPES[array.kind])


def _by_shape(function: Any, tape: Tape, value: Any, *rest: Any, **options: Any) -> Any:
    if isinstance(value, Masked) and function in (np.zeros_like, np.ones_like):
        return Masked(array_of(tape, _by_shape(function, tape, value.values, *rest, **options)), value.mask)
    return function(specimen(tape, value), *rest, **options)


_function: Any
for _function in (np.shape, np.ndim, np.size, np.isscalar, np.iscomplexobj, np.isrealobj, np.iterable):
    traces(_function)(functools.partial(_by_shape, _function))
for _function, _like in ((np.zeros_like,) * 2, (np.ones_like,) * 2, (np.empty_like, np.zeros_like)):
    traces(_function)(functools.partial(_by_shape, _like))
traces(np.real)(
    lambda tape, val: attribute(tape, val if isinstance(val, Symbolic) else array_of(tape, val), "real")
)
traces(np.imag)(
    lambda tape, val: attribute(tape, val if isinstance(val, Symbolic) else array_of(tape, val), "imag")
)
traces(complex)(lambda tape, real, imag=0.0: Complex(tape, 0.0, 1.0) * imag + real)
traces(cmath.exp)(lambda tape, z: np.exp(Complex(tape, *parts_of(z))))


@traces(np.angle, cmath.phase)
def _angle(tape: Tape, z: Any, deg: bool = False) -> Any:
    angle = np.arctan2(*parts_of(z)[::-1])
    return np.degrees(angle) if deg else angle


@traces(np.full)
def _full(tape: Tape, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    fill = _as_array(tape, fill_value, dtype)
    return fill.like(np.broadcast_to(fill.cells, plain_key(shape)).copy())


@traces(np.full_like)
def _full_like(tape: Tape, a: Any, fill_value: Any, dtype: Any = None) -> Any:
    if isinstance(a, Masked):
        return Masked(_full_like(tape, a.values, fill_value, dtype), a.mask)
    model = np.asarray(specimen(tape, a))
    return _full(tape, model.shape, fill_value, dtype or model.dtype)


def _with_whole_numbers(function: Any, tape: Tape, *values: Any, **options: Any) -> Any:
    return function(*(x.settled() if isinstance(x, Symbol) else plain_key(x) for x in values), **options)


for _function in (np.zeros, np.ones, np.eye, np.arange, np.nonzero, np.flatnonzero):
    traces(_function)(functools.partial(_with_whole_numbers, _function))


@traces(np.linspace)
def _linspace(tape: Tape, start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    shares = np.linspace(0, 1, plain_key(num), endpoint).tolist()
    return array_of(tape, [stop if share == 1 else start + share * (stop - start) for share in shares], "f")


@traces(np.append)
def _append(tape: Tape, arr: Any, values: Any, axis: Any = None) -> Any:
    return _spread(np.append, tape, arr, values, axis=axis)


@traces(np.insert)
def _insert(tape: Tape, arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    source = array_of(tape, arr)
    return _wrapped(tape, np.insert(source.cells, plain_key(obj), cells_of(tape, values), axis), source)


def stacked(maker: Any, tape: Tape, parts: Any) -> Any:
    """`np.r_[...]` and `np.c_[...]`."""
    parts = parts if isinstance(parts, tuple) else (parts,)
    return result_of(
        tape, maker[tuple(x if isinstance(x, slice | str) else cells_of(tape, x) for x in parts)]
    )


@traces(np.diff)
def _differences(tape: Tape, a: Any, n: int = 1, *rest: Any, **options: Any) -> Any:
    a = array_of(tape, a)
    if a.kind != "b":
        return _computed(np.diff, tape, a, n, *rest, **options)
    if options.keys() - {"axis"}:
        raise Untraceable("")
    for _ in range(n):
        a = _computed(np.diff, tape, a, 1, *rest, **options) != 0
    return a


@traces(np.einsum)
def _einsum(tape: Tape, subscripts: str, *operands: Any, optimize: Any = None) -> Any:
    result = result_of(tape, np.einsum(subscripts, *(summable(tape, one) for one in operands)))
    return result > 0 if all(array_of(tape, one).kind == "b" for one in operands) else result


@traces(np.tensordot)
def _tensordot(tape: Tape, a: Any, b: Any, axes: Any = 2) -> Any:
    return matmul(tape, a, b, functools.partial(np.tensordot, axes=axes))


@traces(np.vdot)
def _vdot(tape: Tape, a: Any, b: Any) -> Any:
    return matmul(tape, a, b, lambda left, right: np.dot(left.ravel(), right.ravel()))


@traces(np.where)
def _where(tape: Tape, condition: Any, *sides: Any) -> Any:
    if not sides:
        return np.where(plain_key(_array(tape, condition, bool)))
    chosen = elementwise(tape, where, condition, *sides)
    kinds = [array_of(tape, side.values if isinstance(side, Masked) else side).kind for side in sides]
    if is_number(chosen):
        return typed(chosen, max(kinds, key="bif".index), True)
    return _as_array(tape, chosen, DTYPES[max(kinds, key="bif".index)])


@traces(np.select)
def _select(tape: Tape, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(tape, condition, choice, default)
    return default


@traces(np.piecewise)
def _piecewise(tape: Tape, x: Any, condlist: Any, funclist: Any, *rest: Any) -> Any:
    x, conditions = array_of(tape, x), condlist if isinstance(condlist, list | tuple) else [condlist]
    masks = [_array(tape, condition, bool) for condition in conditions]
    otherwise = _array(tape, np.logical_not(reduce(tape, "logical_or", masks, 0)))
    result = array_of(tape, np.zeros(x.cells.shape), x.kind)
    for mask, piece in zip([*masks, otherwise], funclist, strict=False):
        if not mask.is_constant or mask.plain().any():
            result[mask] = piece(x[mask], *rest) if callable(piece) else piece
    return result


@traces(np.clip)
def _clip(
    tape: Tape,
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    *,
    min: Any = None,
    max: Any = None,
    out: Any = None,
) -> Any:
    for name, ends in (("maximum", (a_min, min)), ("minimum", (a_max, max))):
        for end in ends:
            a = a if end is None else operate(tape, name, a, end, as_numpy=True)
    if out is None:
        return a
    out[...] = a
    return out


@traces(np.round, np.around)
def _round(tape: Tape, a: Any, decimals: int = 0) -> Any:
    a = a if is_number(a) else _as_array(tape, a)
    return a if decimals >= 0 and getattr(a, "kind", "f") != "f" else rounded(a, decimals)


@traces("numpy.fix")
def _fix(tape: Tape, x: Any) -> Any:
    return operate(tape, "trunc", x, as_numpy=True)


@traces(np.sinc)
def _sinc(tape: Tape, x: Any) -> Any:
    return elementwise(
        tape, lambda cell: call("sinc", cell * math.pi) if isinstance(cell, Symbol) else np.sinc(cell), x
    )


@traces(np.isclose)
def _is_close(tape: Tape, a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    def at(x: Any, y: Any) -> Any:
        is_close = np.less_equal(abs(x - y), atol + rtol * abs(y))
        return is_close if lift(tape, y).is_finite else where(abs(y) == math.inf, np.equal(x, y), is_close)

    return elementwise(tape, at, a, b)


@traces(np.allclose)
def _all_close(tape: Tape, *values: Any, **options: Any) -> Any:
    return typed(reduce(tape, "logical_and", _is_close(tape, *values, **options)), "b", False)


@traces(np.nan_to_num)
def _nan_to_num(tape: Tape, x: Any, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    def replaced(cell: Any) -> Any:
        for end, given in ((math.inf, posinf), (-math.inf, neginf)):
            cell = where(cell == end, np.nan_to_num(end) if given is None else given, cell)
        return where(np.isnan(cell), nan, cell)

    return elementwise(tape, replaced, x)


@traces(np.nansum)
def _nansum(tape: Tape, a: Any, axis: Any = None) -> Any:
    return reduce(tape, "add", elementwise(tape, lambda cell: where(np.isnan(cell), 0.0, cell), a), axis)


@traces(np.nanmean)
def _nanmean(tape: Tape, a: Any, axis: Any = None) -> Any:
    return _nansum(tape, a, axis) / reduce(tape, "add", ~operate(tape, "isnan", a), axis)


def _ignoring_nan(name: str, tape: Tape, a: Any, axis: Any = None) -> Any:
    return along(tape, lambda line: fold(tape, name, line), array_of(tape, a).cells, axis)


traces(np.nanmax)(functools.partial(_ignoring_nan, "fmax"))
traces(np.nanmin)(functools.partial(_ignoring_nan, "fmin"))


@traces(np.array_equal)
def _array_equal(tape: Tape, a1: Any, a2: Any) -> Any:
    a, b = array_of(tape, a1), array_of(tape, a2)
    return a.cells.shape == b.cells.shape and typed(reduce(tape, "logical_and", a == b), "b", False)


@traces(np.count_nonzero)
def _count_nonzero(tape: Tape, a: Any, axis: Any = None) -> Any:
    return reduce(tape, "add", _array(tape, a, bool), axis)


def _size(tape: Tape, a: Any, axis: Any) -> Any:
    if isinstance(a, Masked):
        return count(tape, a)
    return a.cells.size if axis is None else math.prod(np.take(a.cells.shape, np.atleast_1d(axis)).tolist())


@traces(np.mean)
def _mean(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    a = _as_array(tape, a)
    return reduce(tape, "add", a, axis, keepdims) / _size(tape, a, axis)


@traces(np.average)
def _average(tape: Tape, a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(tape, a, axis)
    a, weights = array_of(tape, a), array_of(tape, weights)
    if weights.cells.ndim < a.cells.ndim:
        weights = weights.like(
            np.expand_dims(weights.cells, [k for k in range(a.cells.ndim) if k != axis % a.cells.ndim])
        )
    return reduce(tape, "add", a * weights, axis) / reduce(tape, "add", weights, axis)


@traces(np.var)
def _variance(tape: Tape, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    a = _as_array(tape, a)
    squares = (a - _mean(tape, a, axis, keepdims=axis is not None)) ** 2
    return reduce(tape, "add", squares, axis, keepdims) / np.maximum(_size(tape, a, axis) - ddof, 0)


@traces(np.std)
def _deviation(tape: Tape, *values: Any, **options: Any) -> Any:
    return np.sqrt(_variance(tape, *values, **options))


@traces(np.ptp)
def _range(tape: Tape, a: Any, axis: Any = None) -> Any:
    return reduce(tape, "maximum", a, axis) - reduce(tape, "minimum", a, axis)


def by_line(tape: Tape, function: Callable[[Any], Any], a: Any, axis: Any) -> Any:
    """Replace each line by another."""
    cells = array_of(tape, a).cells
    cells, axis = (cells.ravel(), 0) if axis is None else (cells, axis)
    return result_of(tape, np.apply_along_axis(lambda line: np.fromiter(function(line), object), axis, cells))


@traces(np.sort)
def _sort(tape: Tape, a: Any, axis: Any = -1) -> Any:
    return by_line(tape, in_order, a, axis)


@traces(np.argsort)
def _order(tape: Tape, a: Any, kind: Any = None) -> Any:
    (cells,) = np.atleast_2d(array_of(tape, a).cells)
    key = functools.cmp_to_key(lambda j, k: -1 if _sorts_before(cells[j], cells[k]) else 1)
    return np.array(sorted(range(len(cells)), key=key))


def _sorts_before(a: Any, b: Any) -> Any:
    """NaN comes last."""
    return np.less(a, b) | (np.not_equal(b, b) & np.equal(a, a))


@traces(np.quantile)
def _quantile(tape: Tape, a: Any, q: float, axis: Any = None) -> Any:
    def between(line: Cells) -> Any:
        ordered, (place, share) = in_order(line), divmod(float(q) * (len(line) - 1), 1)
        value = ordered[int(place)] * (1 - share) + (ordered[int(place) + 1] * share if share else 0)
        return where(ordered[-1] != ordered[-1], math.nan, value)

    return along(tape, between, array_of(tape, a).cells, axis)


traces(np.percentile)(lambda tape, a, q, axis=None: _quantile(tape, a, q / 100, axis))
traces(np.median)(lambda tape, a, axis=None: _quantile(tape, a, 0.5, axis))


def _place_of_extreme(is_better: Any, tape: Tape, a: Any, axis: Any = None) -> Any:
    def place(line: Cells) -> Any:
        found, best = 0, line[0]
        for k, cell in enumerate(line[1:], 1):
            test = is_better(cell, best) | ((cell != cell) & (best == best))
            found, best = where(test, k, found), where(test, cell, best)
        return found

    return along(tape, place, array_of(tape, a).cells, axis)


traces(np.argmin)(functools.partial(_place_of_extreme, np.less))
traces(np.argmax)(functools.partial(_place_of_extreme, np.greater))


@traces(np.searchsorted)
def _search_sorted(tape: Tape, a: Any, v: Any, side: str = "left") -> Any:
    marks = array_of(tape, a).cells

    def place(x: Any) -> Any:
        found: Any = len(marks)
        for k, mark in reversed(list(enumerate(marks))):
            is_past = _sorts_before(mark, x) if side == "left" else ~_sorts_before(x, mark)
            found = where(is_past, found, k)
        return typed(found, "i", True)

    return elementwise(tape, place, v)


@traces(np.digitize)
def _digitize(tape: Tape, x: Any, bins: Any, right: bool = False) -> Any:
    if (np.diff(bins) < 0).any():
        raise Untraceable("digitize is traced only over bins that rise")
    return _search_sorted(tape, bins, x, "left" if right else "right")


@traces(np.gradient)
def _gradient(tape: Tape, f: Any, *spacing: Any, edge_order: Any = 1) -> Any:
    """It is linear, so its values on unit vectors are its weights."""
    (size,) = array_of(tape, f).cells.shape
    weights = np.gradient(np.eye(size), *spacing, axis=0, edge_order=edge_order)
    return sparse_product(tape, np.asarray(weights), f)


@traces(np.polyval, "numpy.poly1d.__call__")
def polyval(tape: Tape, p: Any, x: Any) -> Any:
    x = x if is_number(x) or is_complex(x) else _as_array(tape, x)
    first, *rest = array_of(tape, p)
    return functools.reduce(lambda total, weight: total * x + weight, rest, first + 0 * x)


@traces("numpy.polyval")
def _rising_polyval(tape: Tape, x: Any, c: Any) -> Any:
    return polyval(tape, array_of(tape, c)[::-1], x)


@traces("numpy.ABCPolyBase.__call__")
def _series(tape: Tape, series: Any, x: Any) -> Any:
    offset, scale = series.mapparms()
    power_series = series.convert(series.domain, np.polynomial.Polynomial, series.window)
    return _rising_polyval(
        tape, offset + scale * (x if is_number(x) else _as_array(tape, x)), power_series.coef
    )


@traces(np.interp)
def interp(tape: Tape, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    xs, ys = (list(array_of(tape, table, "f")) for table in (xp, fp))
    if any(isinstance(mark, Symbol) for mark in xs) or any(a >= b for a, b in itertools.pairwise(xs)):
        raise Untraceable("interp is traced only over fixed points that rise")
    slopes = [(y1 - y0) / (x1 - x0) for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False)]

    def at(t: Any) -> Any:
        u = t if lift(tape, t).is_finite else _clip(tape, t, xs[0], xs[-1])
        if isinstance(u, Symbol):
            if not all(y.is_finite and tape.failure(y.term) is False for y in (lift(tape, y) for y in ys)):
                raise Untraceable("interp is traced only over values that cannot be NaN or infinite")
            # The change of slope at each point, so that a convex table gives a convex sum.
            changes = zip(xs, itertools.pairwise([0.0, *slopes, 0.0]), strict=True)
            value = sum(((after - before) * _beyond(u - mark) for mark, (before, after) in changes), ys[0])
        else:
            k = int(np.searchsorted(xs, u, "right")) - 1
            is_between = 0 <= k < len(slopes) and u != xs[k]
            value = ys[max(k, 0)] + (slopes[k] * (u - xs[k]) if is_between else 0 * u)
        value = value if left is None else where(t < xs[0], left, value)
        return value if right is None else where(t > xs[-1], right, value)

    return elementwise(tape, at, x)


def _beyond(x: Symbol) -> Any:
    lower, upper, _ = x.term.span
    return x if lower >= 0 and x.is_finite else 0 * x if upper <= 0 and x.is_finite else np.maximum(x, 0)


@traces(np.trapezoid, "scipy.trapezoid")
def _trapezoid(tape: Tape, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    heights = _moved(np.moveaxis, tape, array_of(tape, y), axis, -1)
    if x is not None and array_of(tape, x).cells.ndim > 1:
        x = _moved(np.moveaxis, tape, x, axis, -1)
    widths = dx if x is None else _computed(np.diff, tape, x)
    return reduce(tape, "add", widths * (heights[..., 1:] + heights[..., :-1]) / 2, -1)


@traces(np.apply_along_axis)
def _apply_along_axis(tape: Tape, function: Any, axis: int, arr: Any, *rest: Any, **options: Any) -> Any:
    array = array_of(tape, arr)
    cells = np.apply_along_axis(
        lambda line: cells_of(tape, function(array.like(line), *rest, **options)), axis, array.cells
    )
    return result_of(tape, cells)


@traces(np.linalg.norm)
def norm(tape: Tape, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = _as_array(tape, x, float)
    is_matrix = isinstance(axis, tuple) or (axis is None and isinstance(x, Array) and x.cells.ndim > 1)
    if is_matrix and ord not in (None, "fro"):
        raise Untraceable("of the norms of a matrix, only that of Frobenius is traced")
    if ord in (None, "fro", 2):
        return np.sqrt(reduce(tape, "add", x**2, axis, keepdims))
    if ord == math.inf and isinstance(x, Masked):
        return _reduced("maximum", tape, abs(x), axis, keepdims=keepdims, initial=0.0)
    if math.isinf(ord):
        return reduce(tape, "maximum" if ord > 0 else "minimum", abs(x), axis, keepdims)
    if ord == 0:
        return 1.0 * reduce(tape, "add", x != 0, axis, keepdims)
    return reduce(tape, "add", abs(x) ** ord, axis, keepdims) ** (1 / ord)


@traces(np.linalg.det)
def _determinant(tape: Tape, a: Any) -> Any:
    """By minors, which takes no pivot and no division."""
    cells = array_of(tape, a, "f").cells
    if cells.ndim != 2 or cells.shape[0] != cells.shape[1] or len(cells) > _MOST_ROWS:
        raise Untraceable(
            f"it needs the determinant of what is no square matrix of at most {_MOST_ROWS} rows"
        )

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Any:
        row = len(cells) - len(columns)
        terms = [
            (-1) ** k * cells[row, c] * minor(columns[:k] + columns[k + 1 :]) for k, c in enumerate(columns)
        ]
        return fold(tape, "add", terms) if columns else 1.0

    return minor(tuple(range(len(cells))))


@traces(np.linalg.inv)
def _inverse(tape: Tape, a: Any) -> Any:
    matrix = array_of(tape, a, "f")
    if matrix.is_constant:
        return np.linalg.inv(matrix.plain())
    size, whole = range(len(matrix)), _determinant(tape, matrix)
    if tape.is_catching() and whole == 0:
        raise Raises(np.linalg.LinAlgError("Singular matrix"))

    def cofactor(i: int, j: int) -> Any:
        return (-1) ** (i + j) * _determinant(
            tape, matrix.like(np.delete(np.delete(matrix.cells, i, 0), j, 1))
        )

    return array_of(tape, [[cofactor(j, i) for j in size] for i in size]) / whole


@traces(np.linalg.multi_dot)
def _chained_product(tape: Tape, arrays: Any) -> Any:
    return functools.reduce(functools.partial(matmul, tape), arrays)


@traces(np.linalg.matrix_power)
def _matrix_power(tape: Tape, a: Any, n: int) -> Any:
    return _chained_product(
        tape, [np.eye(len(a)), *[a if n > 0 else _inverse(tape, a) for _ in range(abs(n))]]
    )


@traces(np.linalg.solve)
def _solve(tape: Tape, a: Any, b: Any) -> Any:
    return matmul(tape, _inverse(tape, a), b)


traces(np.asarray_chkfinite)(functools.partial(_checking_finite, _as_array, 1))
for _name, _rule in {"norm": norm, "det": _determinant, "inv": _inverse, "solve": _solve}.items():
    traces(f"scipy.{_name}")(functools.partial(_checking_finite, _rule, 1 + (_name == "solve")))


def ufunc_method(ufunc: np.ufunc, method: str, tape: Tape, *values: Any, **options: Any) -> Any:
    name = ufunc.__name__
    if method == "reduce":
        return _reduced(name, tape, *values, *[0] * (len(values) < 2 and "axis" not in options), **options)
    if method == "outer":
        a, b = (array_of(tape, value) for value in values)
        return operate(tape, name, a[(..., *[None] * b.cells.ndim)], b, **options)
    if method == "accumulate":
        (a, *rest), combine = values, functools.partial(operate, tape, name, as_numpy=True)
        a = Array(tape, summable(tape, a), "") if name in ("add", "multiply") else a
        return by_line(
            tape, lambda line: itertools.accumulate(line, combine), a, *rest or [options.pop("axis", 0)]
        )
    if method == "at":
        target, places, amounts = values
        for place, amount in np.broadcast(plain_key(places), cells_of(tape, amounts)):
            target[place] = operate(tape, name, target[place], amount)
        return None
    if method != "__call__":
        raise Untraceable("")
    out, mask = options.pop("out", values[ufunc.nin :] or None), options.pop("where", True)
    if (
        options.keys() - {"dtype"}
        or kind_for(options.get("dtype", float)) != "f"
        or (out is None and mask is not True)
    ):
        raise Untraceable("")
    operands = [_as_scalar(float, tape, x) if options else x for x in values[: ufunc.nin]]
    result = operate(tape, name, *operands, as_numpy=True)
    if out is None:
        return result
    out = out[0] if isinstance(out, tuple) else out
    out[...] = result if mask is True else _where(tape, mask, result, out)
    return out


@traces(np.fill_diagonal)
def _fill_diagonal(tape: Tape, a: Array, val: Any) -> None:
    a[(np.arange(min(a.cells.shape)),) * a.cells.ndim] = val


@traces(np.copyto)
def _fill(tape: Tape, dst: Array, src: Any) -> None:
    dst[...] = src


def _sort_in_place(tape: Tape, a: Array, axis: Any = -1) -> None:
    a[...] = _sort(tape, a, axis)


def _to_list(tape: Tape, a: Any) -> Any:
    if is_number(a):
        return typed(a, lift(tape, a).kind, False)
    if isinstance(a, Masked):
        return items_of(tape, a)
    return (
        tape.heap.born([_to_list(tape, part) for part in a])
        if a.cells.ndim
        else _to_list(tape, a.cells.item())
    )


def _with_shape(function: Any, tape: Tape, a: Any, *shape: Any, **options: Any) -> Any:
    return _moved(function, tape, a, *(shape if len(shape) < 2 else [shape]), **options)


def _as_type(tape: Tape, a: Any, dtype: Any, copy: bool = True) -> Any:
    return _as_scalar(dtype, tape, a) if is_number(a) else _array(tape, a, dtype, copy=copy)


#: The methods of arrays that are not NumPy's functions of the same names.
METHODS: dict[str, Rule] = {
    "reshape": functools.partial(_with_shape, np.reshape),
    "transpose": functools.partial(_with_shape, np.transpose),
    "flatten": functools.partial(_moved, np.ndarray.flatten),
    "item": lambda tape, a, *place: _to_list(tape, cells_of(tape, a).item(*plain_key(place))),
    "copy": lambda tape, a: a if is_number(a) else _array(tape, a),
    "astype": _as_type,
    "tolist": _to_list,
    "fill": _fill,
    "sort": _sort_in_place,
    "conj": lambda tape, a: np.conjugate(a),
    "is_integer": lambda tape, a: typed(a % 1 == 0, "b", False),
    # A pandas Series becomes an array when it meets a symbol.
    "to_numpy": _as_array,
    "abs": lambda tape, a: abs(a),
}


def attribute(tape: Tape, value: Symbolic, name: str) -> Any:
    """One that is no method, or NotImplemented."""
    if isinstance(value, Complex) and name in ("real", "imag"):
        return getattr(value, name)
    if name == "size" and isinstance(value, Masked):
        return count(tape, value)
    if name in ("shape", "ndim", "size", "dtype", "itemsize"):
        return getattr(specimen(tape, value), name)
    if name in ("real", "values") or (name == "T" and not isinstance(value, Array)):
        return value
    if name == "T":
        return _moved(np.transpose, tape, value)
    return 0 * abs(value) if name == "imag" else NotImplemented
