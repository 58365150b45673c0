"""A Python function that takes an array or returns several results, as functions of numbers with one value.

The solver knows only those. Each variant has the declaration's name and facts, and code of its own that
packs the array and picks the result.
"""

from __future__ import annotations

import functools
import math
import random
import types
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any

from ddlang.errors import ModelError
from ddlang.functions import calls
from ddlang.functions.facts import Argument, Function
from ddlang.functions.samples import spread
from ddlang.functions.shapes import is_sequence

#: The lengths of array that a function is tried on, where its declaration gives none.
_LENGTHS = (3, 2, *range(4, 101))
_SECONDS_TO_TRY = 2.0


def _wrapped(code: Any, parameters: Sequence[str], arrays: Sequence[Sequence[str]], pick: str) -> Any:
    """Calls `code` on arrays of these entries, or else on the parameters themselves.

    It is written out, and shares the globals of `code`, so that numba compiles both as it would the one.
    """
    if code is None:
        return None
    import numpy as np

    lines = [f"def call({', '.join(parameters)}):"]
    for number, entries in enumerate(arrays):
        lines += [f"    array{number} = empty({len(entries)})"]
        lines += [f"    array{number}[{k}] = {entry}" for k, entry in enumerate(entries)]
    given = [f"array{number}" for number in range(len(arrays))] or parameters
    lines += [f"    return code({', '.join(given)}){pick}", "return call"]
    scope: dict[str, Any] = {}
    exec("\n    ".join(["def make(code, empty):", *lines]), scope)
    call = scope["make"](code, np.empty)
    return types.FunctionType(call.__code__, getattr(code, "__globals__", {}), closure=call.__closure__)


def _rewired(function: Function, packs: bool, pick: str) -> Function:
    count = len(function.arguments)
    point, box = [f"x{k}" for k in range(count)], ["lows", "highs"]
    corners = [[f"{end}[{k}]" for k in range(count)] if count > 1 else [end] for end in box]
    at_point, on_box = ([point], corners) if packs else ([], [])
    exact = function.exact
    return replace(
        function,
        evaluate=_wrapped(function.evaluate, point, at_point, pick),
        derivative=_wrapped(function.derivative, point, at_point, pick),
        bounds=_wrapped(function.bounds, box, on_box, pick),
        # A fact, which holds for every result.
        hessian_on=_wrapped(function.hessian_on, box, on_box, "") if packs else function.hessian_on,
        exact=exact and _wrapped(_listing(exact) if packs else exact, point, [], pick),
    )


def _listing(exact: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *point: exact(list(point))


def packed(function: Function) -> Function:
    """The function whose arguments are the entries of the one array that its code takes."""
    return replace(_rewired(function, True, ""), takes_array=True)


def may_take_array(function: Function) -> bool:
    """Whether the facts of its one argument could as well be those of each entry of an array."""
    if function.built_in or function.takes_array or function.variadic or len(function.arguments) > 1:
        return False
    return len(function.pieces) == 1 and not (function.period or function.formula or function.result)


@functools.cache
def on_array(function: Function, length: int) -> Function:
    (argument,), (piece,) = function.arguments, function.pieces
    entries = tuple(replace(argument, name=f"{argument.name}[{k}]") for k in range(length))
    if length == 1:
        return packed(replace(function, arguments=entries, derivative_formula=None))
    several = replace(function, arguments=entries, pieces=(), curvature=piece.curvature)
    return packed(replace(several, derivative_formula=None))


@functools.cache
def one_result(function: Function, result: int) -> Function:
    """Results count from 1."""
    return replace(_rewired(function, False, f"[{result - 1}]"), result=result)


def _outcome(function: Function, point: Sequence[float]) -> list[float] | None:
    """Its results, or None if it gives no numbers."""
    import numpy as np

    try:
        with np.errstate(all="ignore"):
            given: Any = calls.unchecked(function, *point)
        return [*map(float, given if is_sequence(given) else [given])]
    except (Exception, SystemExit):
        return None


def _inner_points(function: Function) -> list[tuple[float, ...]]:
    """Three, with moderate entries where the domain has any."""
    generator, pools = random.Random(0), [_places(replace(one, name="")) for one in function.arguments]
    return [tuple(map(generator.choice, pools)) for _ in range(3)]


@functools.lru_cache(maxsize=64)
def _places(argument: Argument) -> list[float]:
    places = spread(argument, 8)
    return [x for x in places[1:-1] if 1e-2 <= abs(x) <= 10] or places


def length_that_fits(function: Function, *, tries_many: bool = True) -> int | None:
    """The length of an array that it makes something of, other than by working on each entry alone."""
    if not may_take_array(function):
        return None
    end = monotonic() + _SECONDS_TO_TRY
    for length in _LENGTHS if tries_many else _LENGTHS[:1]:
        variant = on_array.__wrapped__(function, length)
        first, *others = _inner_points(variant)
        if (results := _outcome(variant, first)) is not None:
            is_constant = all(_outcome(variant, point) == results for point in others)
            return None if is_constant or _is_elementwise(function, first[0], results) else length
        if monotonic() > end:
            break
    return None


def _is_elementwise(function: Function, first: float, results: list[float]) -> bool:
    alone = _outcome(function, [first])
    return len(results) > 1 and alone is not None and math.isclose(alone[0], results[0])


def takes_only_a_number(function: Function) -> bool:
    """For a declaration that lists facts for several arguments, of code with one parameter."""
    point, alone = _inner_points(function)[0], replace(function, arguments=(Argument("x"),))
    if _outcome(alone, point[:1]) is None:
        return False
    results = _outcome(packed(function), point)
    return results is None or _is_elementwise(alone, point[0], results)


def result_count(error: ModelError, function: Function) -> int:
    """How many results the function has, if that is why its check failed, and else 0."""
    is_whole = function.result is None and not function.variadic
    return error.count if isinstance(error, calls.SeveralResults) and is_whole else 0
