"""Calls a function's Python code, and turns whatever goes wrong there into a located error."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import StrEnum
from typing import Any

from ddlang.errors import ModelError
from ddlang.functions.catalog import position_of
from ddlang.functions.facts import Function
from ddlang.functions.hangs import calls_user
from ddlang.limits.watchdog import GIVE_UP, stop_if_struck

#: Only the search along an unbounded variable gets beyond this.
_FAR = 1e15
_HINT = 'Fix the function, or declare a domain that leaves this point out; "(0, 1]" has an open end.'


class SeveralResults(ModelError):
    """A call returned a sequence of numbers where one was wanted."""

    count = 0


class Role(StrEnum):
    """The callables of a function. The last two take a box: all the lows, then all the highs."""

    VALUE = "evaluate"
    DERIVATIVE = "derivative"
    BOUNDS = "bounds"
    HESSIAN = "hessian_on"

    @property
    def takes_box(self) -> bool:
        return self in (Role.BOUNDS, Role.HESSIAN)

    def code_of(self, function: Function) -> Any:
        return getattr(function, self.value)

    def sizes(self, function: Function) -> tuple[int, int]:
        """How many numbers go in, and how many come out."""
        count = len(function.arguments)
        outputs = {Role.VALUE: 1, Role.DERIVATIVE: count, Role.BOUNDS: 2, Role.HESSIAN: count * count}
        return 2 * count if self.takes_box else count, outputs[self]


@calls_user("point")
def unchecked(function: Function, *point: float) -> float:
    """For a caller that deals with any exception itself."""
    return function.evaluate(*point)


@calls_user("point")
def value_at(function: Function, point: Sequence[float]) -> float:
    """The value at a point of the domain. It is NaN, for unknown, only after an overflow very far out."""
    if GIVE_UP:  # The last call may have swallowed the exception that ends the run.
        stop_if_struck()
    try:
        result: Any = function.evaluate(*point)
    except (Exception, SystemExit) as fault:
        if isinstance(fault, OverflowError) and max(map(abs, point)) > _FAR:
            return math.nan
        raise _raised(function, function.show_call(point), fault) from fault
    if isinstance(result, float) and result == result:
        return float(result)
    try:
        return _numbers(function, function.show_call(point), [result], 1)[0]
    except ModelError as error:
        if isinstance(result, tuple | list) or getattr(result, "ndim", 0) == 1:
            several = SeveralResults(error.message, error.position, error.hint)
            several.count = len(result)
            raise several from None
        raise


@calls_user("point", Role.DERIVATIVE)
def gradient_at(function: Function, point: Sequence[float]) -> list[float]:
    """The declared derivative. It is NaN where it does not exist, as that of sqrt does not at 0."""
    assert function.derivative is not None
    if GIVE_UP:
        stop_if_struck()
    count = len(function.arguments)
    try:
        result = function.derivative(*point)
    except (ArithmeticError, ValueError):
        return [math.nan] * count
    except (Exception, SystemExit) as fault:
        raise _raised(function, f"the derivative of {function.show_call(point)}", fault) from fault
    results = (result,) if count == 1 and not isinstance(result, tuple | list) else result
    if _are_floats(results, count):
        return [*map(float, results)]
    what = f"the derivative of {function.show_call(point)}"
    return _numbers(function, what, results, count, allow_nan=True)


@calls_user("box", Role.BOUNDS)
def bounds_on(function: Function, lows: Sequence[float], highs: Sequence[float]) -> list[float]:
    """The declared enclosure. It need not cope with a box that is infinite or touches an open end."""
    assert function.bounds is not None
    if GIVE_UP:
        stop_if_struck()
    box = (lows[0], highs[0]) if len(lows) == 1 else (tuple(lows), tuple(highs))
    try:
        try:
            result = function.bounds(*box)
        except OverflowError:
            return [-math.inf, math.inf]
        except (Exception, SystemExit) as fault:
            raise _raised(function, f"bounds{box} of {function.name}", fault) from fault
        if _are_floats(result, 2) and result[0] <= result[1]:
            lower, upper = map(float, result)
        else:
            lower, upper = _numbers(function, f"bounds{box} of {function.name}", result, 2)
    except ModelError:
        if function.is_defined_at(lows) and function.is_defined_at(highs):
            raise
        return [-math.inf, math.inf]
    if lower > upper and lower - upper > function.error_of(lower) + function.error_of(upper):
        message = f"bounds{box} of {function.name} returned {result!r}, with the greater number first"
        raise function.refusal(message)
    return [min(lower, upper), max(lower, upper)]


@calls_user("box", Role.HESSIAN)
def hessian_on(function: Function, lows: Sequence[float], highs: Sequence[float]) -> list[float]:
    """The declared bounds on the second derivatives in a box, row by row. An infinite one is no claim."""
    assert function.hessian_on is not None
    box, size = (tuple(lows), tuple(highs)), len(lows) ** 2
    what = f"hessian_bound{box} of {function.name}"
    try:
        rows = function.hessian_on(*box)
        entries = [entry for row in rows for entry in row]
    except (ArithmeticError, ValueError):
        return [math.inf] * size
    except (Exception, SystemExit) as fault:
        raise _raised(function, what, fault) from fault
    return [abs(x) if x == x else math.inf for x in _numbers(function, what, entries, size, allow_nan=True)]


def call(function: Function, role: Role, inputs: Sequence[float]) -> list[float]:
    """Any role on any inputs. Outside the domain nothing is called, and the answer is NaN."""
    if not role.takes_box:
        if not function.is_defined_at(inputs):
            return [math.nan] * role.sizes(function)[1]
        return [value_at(function, inputs)] if role is Role.VALUE else gradient_at(function, inputs)
    count = len(function.arguments)
    lows = [max(x, argument.lower) for x, argument in zip(inputs[:count], function.arguments, strict=True)]
    highs = [min(x, argument.upper) for x, argument in zip(inputs[count:], function.arguments, strict=True)]
    if not all(low <= high for low, high in zip(lows, highs, strict=True)):
        return [math.nan] * role.sizes(function)[1]
    return (bounds_on if role is Role.BOUNDS else hessian_on)(function, lows, highs)


def is_overflow(error: ModelError) -> bool:
    return isinstance(error.__cause__, OverflowError)


def _raised(function: Function, what: str, fault: BaseException) -> ModelError:
    position = function.position and (position_of(fault, function.position.source.name) or function.position)
    return ModelError(f"{what} raised {type(fault).__name__}: {fault}", position, _HINT)


def _are_floats(results: Any, count: int) -> bool:
    """The usual case, which needs no conversion and no message prepared."""
    return type(results) is tuple and len(results) == count and all(isinstance(x, float) for x in results)


def _to_float(number: Any) -> float:
    # float() would read text, and would drop the imaginary part of numpy's complex numbers.
    if isinstance(number, str | bytes) or getattr(number, "imag", None):
        raise TypeError
    try:
        return float(number.item() if getattr(number, "ndim", 0) else number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _numbers(function: Function, what: str, results: Any, count: int, allow_nan: bool = False) -> list[float]:
    try:
        numbers = [_to_float(result) for result in results]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != count:
        is_one = count == 1 and results
        shown, wanted = (results[0], "a real number") if is_one else (results, f"{count} numbers")
        raise function.refusal(f"{what} returned {shown!r}, not {wanted}")
    if not allow_nan and any(map(math.isnan, numbers)):
        raise function.refusal(f"{what} returned NaN", _HINT)
    return numbers
