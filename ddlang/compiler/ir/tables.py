"""Turn a function's facts into the table rows that kernels read."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.scalars import nearest_float
from ddlang.functions import native
from ddlang.functions.calls import Role
from ddlang.functions.facts import Argument, Curvature, Direction, Function, Piece
from ddlang.model.rounded import doubt_of
from ddlang.numerics.jit import Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.numerics.tabulated import COLUMNS
from ddlang.numerics.tape import ARGUMENT, FUNCTION, PIECE

INF = math.inf
MOST_CELLS = 512
# Rounding an exponent p costs |p*log(x)|/2 ulps, and that logarithm is below 745 if the power is finite.
_ROUNDED_EXPONENT_ERROR = 400 * EPSILON
_LARGEST_LOGARITHM = 760
_LARGEST_EXPONENT = 2**40
_FIELDS = FUNCTION.names or ()
#: From this field on, a function's row has its first piece, its last, and its first argument.
_PLACES = _FIELDS.index("first_piece")
#: Bounds on the third derivatives of built-in functions, as the fields of a FUNCTION spell them.
THIRD_DERIVATIVES = {
    "exp": (0.0, 1.0, False),
    "expm1": (1.0, 1.0, False),
    "sinh": (1.0, 1.0, False),
    "cosh": (0.0, 1.0, False),
    "log": (2.0, 0.0, True),
    "log2": (2.9, 0.0, True),
    "log10": (0.87, 0.0, True),
    "sin": (1.0, 0.0, False),
    "cos": (1.0, 0.0, False),
    "atan": (2.0, 0.0, False),
    "tanh": (2.0, 0.0, False),
    "sigmoid": (0.125, 0.0, False),
    "softplus": (0.097, 0.0, False),
    "erf": (2.26, 0.0, False),
    "erfc": (2.26, 0.0, False),
    "normcdf": (0.4, 0.0, False),
    "normpdf": (0.56, 0.0, False),
    "log_ndtr": (0.3, 0.0, False),
    "dawsn": (4.0, 0.0, False),
    "j0": (0.43, 0.0, False),
    "j1": (0.375, 0.0, False),
    "i0": (0.0, 1.0, False),
    "i1": (0.51, 1.0, False),
}
THIRDS_PER_ROOM = {"tanh": 8.0, "sigmoid": 1.0, "softplus": 1.0}


@dataclass(frozen=True, eq=False)
class BoundCode(Function):
    """A function that the compiler has made of many terms. Its machine code is bound to their data."""

    #: Its entries in the table of functions, and what owns the memory behind them.
    fields: dict[str, Any] = field(kw_only=True)
    owners: list[object] = field(kw_only=True)
    #: Its work in a pass of intervals, in that of built-in functions.
    cost: float = field(kw_only=True)

    @property
    def blind_arguments(self) -> list[int]:
        return []


@dataclass(frozen=True, eq=False)
class TermTable(Function):
    """Stands for `term`, a node in the one variable `input` of another circuit. At first it knows nothing.

    It only ever serves as the second way to compute a value.
    """

    input: Node = field(kw_only=True)
    term: Node = field(kw_only=True)
    cells: Matrix = field(default_factory=lambda: np.zeros((1 + MOST_CELLS, COLUMNS)))
    #: What its analysis has found, in a user's words.
    findings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, term: Node, variable: Node) -> TermTable:
        whole = (Piece(-INF, INF),)
        table = cls("table", (Argument("u"),), float, whole, built_in=True, input=variable, term=term)
        table.fill(np.array([[-INF, INF, -INF, INF, 0.0, -INF, INF]]))
        return table

    def fill(self, cells: Matrix) -> None:
        self.cells[1 : 1 + len(cells)], self.cells[0, 0] = cells, len(cells)


def is_plain_exponent(exponent: Fraction) -> bool:
    """Kernels treat some exponents specially, so a table holds none that is rounded to one of them."""
    rounded = nearest_float(exponent)
    return 1e-9 < abs(rounded) < _LARGEST_EXPONENT and (
        rounded.as_integer_ratio() == exponent.as_integer_ratio() or not (4 * rounded).is_integer()
    )


@functools.lru_cache(maxsize=512)
def power_pieces(exponent: Fraction) -> tuple[Piece, ...]:
    is_convex = exponent > 1 or exponent < 0
    curvature = Curvature.CONVEX if is_convex else Curvature.CONCAVE
    direction = Direction.INCREASING if exponent > 0 else Direction.DECREASING
    at_zero, at_infinity = (None, INF) if exponent > 0 else (INF, 0.0)
    right = Piece(0.0, INF, direction, curvature, at_zero, at_infinity)
    if exponent.denominator != 1:
        return (right,)
    mirror = -1 if exponent.numerator % 2 else 1
    limits = mirror * at_infinity, None if at_zero is None else mirror * at_zero
    return Piece(-INF, 0.0, Direction(-mirror * direction), Curvature(mirror * curvature), *limits), right


def _pieces_on(function: Function | Fraction, lower: float, upper: float) -> list[Piece]:
    """Those that a range touches, or none if the function may jump on it."""
    pieces = (
        power_pieces(function)
        if isinstance(function, Fraction)
        else ()
        if function.period
        else function.pieces
    )
    touched = [piece for piece in pieces if piece.lower < upper and piece.upper > lower]
    has_ends = all(
        math.isinf(end) or any(p.contains(end) for p in touched) or not any(p.contains(end) for p in pieces)
        for end in (lower, upper)
    )
    is_joined = all(a.contains(b.lower) and b.contains(b.lower) for a, b in itertools.pairwise(touched))
    return touched if has_ends and is_joined else []


def direction_on(function: Function | Fraction, lower: float, upper: float) -> int:
    """1 if it is proven to rise on a range, wherever it is defined there, -1 if to fall, and else 0."""
    directions = {piece.direction for piece in _pieces_on(function, lower, upper)}
    return int(directions.pop()) if len(directions) == 1 else 0


def bend_on(function: Function | Fraction, lower: float, upper: float) -> int:
    """1 if all its pieces on a range are convex, -1 if concave, and else 0. A kink may go the other way."""
    if not isinstance(function, Fraction) and function.built_in and function.name in ("abs", "relu"):
        return 1
    bends = {piece.curvature for piece in _pieces_on(function, lower, upper)}
    return 1 if bends == {Curvature.CONVEX} else -1 if bends == {Curvature.CONCAVE} else 0


def is_total(function: Function | Fraction) -> bool:
    """Whether it is defined everywhere."""
    if isinstance(function, Fraction):
        return function.denominator == 1 and function >= 0
    is_endless = all(hull == (-INF, INF) for hull in domain_hulls(function))
    return is_endless and not function.has_holes


def domain_hulls(function: Function | Fraction) -> list[tuple[float, float]]:
    if isinstance(function, Fraction):
        return [(-INF if function.denominator == 1 else 0.0, INF)]
    if len(function.arguments) > 1 or function.period:
        return [(argument.lower, argument.upper) for argument in function.arguments]
    return [(function.pieces[0].lower, function.pieces[-1].upper)]


def _is_exact_at(function: Function, x: int) -> bool:
    if function.exact is None or len(function.arguments) > 1:
        return False
    try:
        value = function.exact(Fraction(x))
        return isinstance(value, Fraction) and value == function.evaluate(float(x))
    except (ValueError, ArithmeticError):
        return False


def _power_fields(exponent: Fraction) -> dict[str, Any]:
    doubt = _LARGEST_LOGARITHM * doubt_of(exponent)
    error = doubt + (4 * EPSILON if float(exponent) == exponent else _ROUNDED_EXPONENT_ERROR)
    is_odd = exponent.denominator == 1 and exponent.numerator % 2 == 1
    is_plain = (4 * exponent).denominator == 1
    return {
        "exponent": float(exponent),
        "lipschitz": INF,
        "least": -INF if is_odd else 0.0,
        "greatest": INF,
        "relative_error": error,
        "derivative_relative_error": 8 * EPSILON if is_plain else 4 * (_ROUNDED_EXPONENT_ERROR + doubt),
        # A power that underflows is multiplied by the exponent.
        "derivative_absolute_error": 1e-290,
        "third_per_value": math.prod(abs(float(exponent) - k) + 1e-9 for k in range(3)),
        "third_per_room": INF,
        "is_third_relative": True,
        "exact_at_zero": exponent > 0,
        "exact_at_one": True,
        "has_holes": exponent.denominator == 1 and exponent < 0,
    }


@functools.cache
def _hessian_table(function: Function) -> Matrix:
    """Kept for good, since tapes hold its address."""
    return np.array(function.hessian_matrix, float)


def _plane_fields(function: Function) -> dict[str, Any]:
    from ddlang.numerics.taylor import plane_address

    return {
        "plane_address": plane_address(),
        "hessian_address": native.address_of(function, Role.HESSIAN),
        "hessian_table": _hessian_table(function).ctypes.data if function.hessian_matrix else 0,
        "arity": len(function.arguments),
    }


def _declared_fields(function: Function) -> dict[str, Any]:
    if isinstance(function, TermTable):
        return {"table": function.cells.ctypes.data, "third": INF}
    if isinstance(function, BoundCode):
        return function.fields
    addresses = native.addresses(function)
    corners = [function.period or 0.0] + [end for p in function.pieces for end in (p.lower, p.upper)]
    is_dyadic = function.period is None or all(
        abs(x) <= 64 and (8 * x).is_integer() for x in map(float, corners)
    )
    names = ("absolute_error", "relative_error", "derivative_absolute_error", "derivative_relative_error")
    built_in = function.name if function.built_in else ""
    third = THIRD_DERIVATIVES.get(built_in, (INF, 0.0, False))
    return {name: getattr(function, name) for name in names} | {
        **dict(zip(("third", "third_per_value", "is_third_relative"), third, strict=True)),
        "third_per_room": THIRDS_PER_ROOM.get(built_in, INF),
        "value_address": addresses.value,
        "derivative_address": addresses.derivative,
        "bounds_address": addresses.bounds,
        "period": function.period or 0.0,
        "fuzz": 0.0 if is_dyadic else 4 * EPSILON,
        "lipschitz": function.arguments[0].lipschitz,
        "least": function.value_range[0],
        "greatest": function.value_range[1],
        "curvature": function.curvature,
        "may_have_kinks": not function.built_in and (len(function.pieces) > 1 or bool(function.period)),
        "exact_at_zero": _is_exact_at(function, 0),
        "exact_at_one": _is_exact_at(function, 1),
        "has_steps": function.integer_valued,
        "has_bend": function.hessian_bound < INF,
        "bend": function.hessian_bound,
        **(_plane_fields(function) if function.has_hessian_bound and not function.pieces else {}),
        "has_holes": function.has_holes,
    }


def _piece_row(piece: Piece) -> tuple[Any, ...]:
    limits = [math.nan if limit is None else limit for limit in (piece.lower_limit, piece.upper_limit)]
    lower_open = piece.lower_limit is not None or piece.lower == -INF
    upper_open = piece.upper_limit is not None or piece.upper == INF
    return piece.lower, piece.upper, *limits, piece.direction, piece.curvature, lower_open, upper_open


def _argument_row(a: Argument) -> tuple[Any, ...]:
    lower_open, upper_open = a.lower_open or a.lower == -INF, a.upper_open or a.upper == INF
    return a.lower, a.upper, a.lipschitz, *[math.nan] * 7, a.direction, lower_open, upper_open


class _Entry(NamedTuple):
    """A function's rows. Its own does not yet have the places of the others."""

    row: tuple[Any, ...]
    pieces: list[tuple[Any, ...]]
    arguments: list[tuple[Any, ...]]


def _entry_of(function: Function | Fraction) -> _Entry:
    if isinstance(function, Fraction):
        fields, pieces, arguments = _power_fields(function), power_pieces(function), []
    else:
        fields, pieces = _declared_fields(function), function.pieces
        arguments = [*map(_argument_row, function.arguments)]
    fields |= {"memo_left": math.nan, "memo_right": math.nan}
    return _Entry(tuple(fields.get(name, 0) for name in _FIELDS), [*map(_piece_row, pieces)], arguments)


#: For powers and built-ins. A user's function may be compiled again, and a table is filled in place.
_lasting_entry_of = functools.lru_cache(maxsize=512)(_entry_of)


class FunctionTables:
    """Collects one row for each function or constant exponent that a tape uses."""

    def __init__(self) -> None:
        self._numbers: dict[Function | tuple[int, int], int] = {}
        self._rows: list[tuple[Any, ...]] = []
        self._pieces: list[tuple[Any, ...]] = []
        self._arguments: list[tuple[Any, ...]] = []

    def number_of(self, function: Function | Fraction) -> int:
        key = function if isinstance(function, Function) else function.as_integer_ratio()
        if key not in self._numbers:
            self._numbers[key] = len(self._rows)
            self._add(function)
        return self._numbers[key]

    def arrays(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        return (
            np.array(self._rows, FUNCTION),
            np.array(self._pieces, PIECE),
            np.array(self._arguments, ARGUMENT),
        )

    def _add(self, function: Function | Fraction) -> None:
        is_lasting = getattr(function, "built_in", True) and not isinstance(function, TermTable)
        row, pieces, arguments = (_lasting_entry_of if is_lasting else _entry_of)(function)
        places = len(self._pieces), len(self._pieces) + len(pieces), len(self._arguments)
        self._rows.append(row[:_PLACES] + places + row[_PLACES + len(places) :])
        self._pieces += pieces
        self._arguments += arguments
