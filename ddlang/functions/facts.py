"""Everything the solver knows about a function, in the one form that declarations reduce to."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from ddlang.errors import ModelError, Position


class Direction(IntEnum):
    """Monotonicity. It need not be strict, and it says nothing about continuity."""

    DECREASING = -1
    UNKNOWN = 0
    INCREASING = 1


class Curvature(IntEnum):
    """Any known curvature also promises continuity, up to and including closed ends."""

    CONCAVE = -1
    UNKNOWN = 0
    CONVEX = 1
    LINEAR = 2


@dataclass(frozen=True)
class Piece:
    """A stretch on which a function of one argument keeps its direction and curvature.

    A finite end without a limit is closed: the function is evaluated there, and the piece's facts
    include that point. An end with a limit is open, and the limit is what values approach from inside
    (infinite at a pole; NaN if unknown). A point that no piece includes is outside the domain.
    An infinite end may have a limit too.
    """

    lower: float
    upper: float
    direction: Direction = Direction.UNKNOWN
    curvature: Curvature = Curvature.UNKNOWN
    lower_limit: float | None = None
    upper_limit: float | None = None

    def contains(self, x: Any) -> bool:
        above = x >= self.lower if self.lower_limit is None else x > self.lower
        return bool(above and (x <= self.upper if self.upper_limit is None else x < self.upper))


@dataclass(frozen=True)
class Argument:
    """The facts about one argument. An open end is outside the domain."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    lower_open: bool = False
    upper_open: bool = False
    direction: Direction = Direction.UNKNOWN
    lipschitz: float = math.inf

    def contains(self, x: Any) -> bool:
        above = x > self.lower if self.lower_open else x >= self.lower
        return bool(above and (x < self.upper if self.upper_open else x <= self.upper))


def are_in_range(arguments: Sequence[Argument], point: Sequence[Any]) -> bool:
    """The last argument also stands for any further ones."""
    return all(arguments[min(k, len(arguments) - 1)].contains(x) for k, x in enumerate(point))


@dataclass(frozen=True, eq=False)
class Function:
    """A declared function.

    A computed value v is within `absolute_error + relative_error*|v|` of the true one, give or take
    underflow; `derivative_*_error` say the same of `derivative`. At a kink, `derivative` may return
    any value between the one-sided slopes.
    """

    name: str
    arguments: tuple[Argument, ...]
    evaluate: Callable[..., float]
    #: One argument: sorted pieces that tile the domain, or exactly one period if there is one.
    pieces: tuple[Piece, ...] = ()
    period: float | None = None
    #: Several arguments: the curvature over the whole domain.
    curvature: Curvature = Curvature.UNKNOWN
    derivative: Callable[..., Any] | None = None
    bounds: Callable[..., tuple[float, float]] | None = None
    #: Contains every true value.
    value_range: tuple[float, float] = (-math.inf, math.inf)
    integer_valued: bool = False
    absolute_error: float = 0.0
    relative_error: float = 0.0
    derivative_absolute_error: float = 0.0
    derivative_relative_error: float = 0.0
    #: The value at Fraction or mpmath arguments: a Fraction where that is exact, else an mpf at the
    #: working precision. Raises ValueError or ArithmeticError outside the domain.
    exact: Callable[..., Any] | None = None
    #: A .ddm expression in the arguments' names with the same values and the same domain. A variadic
    #: function maps its argument count n to such an expression in x1, ..., xn.
    formula: str | Callable[[int], str] | None = None
    #: One argument: the derivative as a .ddm expression, for symbolic analysis.
    derivative_formula: str | None = None
    #: Takes len(arguments) or more arguments. With `associative`, f(a, b, c) is f(f(a, b), c).
    variadic: bool = False
    associative: bool = False
    #: False for a user's function, whose declaration a result lists as an assumption.
    built_in: bool = False
    summary: str = ""
    #: Whether numba should try to compile it. None means if that looks quick.
    native: bool | None = None
    #: It has no facts. It is run on symbols, and a model gets the operations that it does.
    is_traced: bool = False
    #: The Python function that was declared, which `evaluate` may wrap.
    code: Any = None
    #: Where it was declared.
    position: Position | None = None
    #: No second derivative along a unit direction is larger in size. For one argument, within each piece.
    hessian_bound: float = math.inf
    #: Several arguments: a bound on the size of each second derivative, or such a matrix for a given box.
    hessian_matrix: tuple[tuple[float, ...], ...] = ()
    hessian_on: Callable[..., Any] | None = None
    #: Of a variant: whether the arguments are the entries of one array, and which of several results it is.
    takes_array: bool = False
    result: int | None = None

    @property
    def has_hessian_bound(self) -> bool:
        return self.hessian_bound < math.inf or bool(self.hessian_matrix) or self.hessian_on is not None

    @property
    def blind_arguments(self) -> list[int]:
        """The places of those that no fact covers. The function has no bound while one of them varies."""
        if (
            self.is_traced
            or self.pieces
            or self.curvature
            or self.bounds
            or self.formula
            or self.has_hessian_bound
        ):
            return []
        return [k for k, one in enumerate(self.arguments) if not one.direction and one.lipschitz == math.inf]

    def most_bend(self, axis: int) -> float:
        """A bound on the second derivative in one argument, all over the domain."""
        return self.hessian_matrix[axis][axis] if self.hessian_matrix else self.hessian_bound

    @property
    def suffix(self) -> str:
        """What follows the brackets of a call."""
        return "" if self.result is None else f"[{self.result}]"

    @property
    def label(self) -> str:
        """Its name, and what tells it from the other variants of one declaration."""
        return self.name + (f"/{len(self.arguments)}" if self.takes_array else "") + self.suffix

    @property
    def has_own_bounds(self) -> bool:
        """Whether the facts bound the function without the help of its formula."""
        shaped = any(piece.direction or piece.curvature for piece in self.pieces)
        sloped = any(argument.direction or argument.lipschitz < math.inf for argument in self.arguments)
        return shaped or sloped or bool(self.curvature) or self.bounds is not None or self.has_hessian_bound

    @property
    def is_stepwise(self) -> bool:
        """Whether it is constant between its jumps."""
        return self.integer_valued

    @functools.cached_property
    def has_jumps(self) -> bool:
        """Whether it has steps, or a piece ends where only its neighbour has a value."""
        joints = itertools.pairwise(self.pieces + (self.pieces[:1] if self.period else ()))
        return self.is_stepwise or any(
            (left.upper_limit is None) != (right.lower_limit is None) for left, right in joints
        )

    @functools.cached_property
    def has_holes(self) -> bool:
        """Whether the pieces leave out a point between the ends of the domain.

        One period ends where the next starts, even if rounding has left its pieces a little short.
        """
        joints = list(itertools.pairwise(self.pieces))
        if any(left.upper < right.lower for left, right in joints):
            return True
        joints += [(self.pieces[-1], self.pieces[0])] if self.period else []
        return any(left.upper_limit is not None and right.lower_limit is not None for left, right in joints)

    def argument(self, place: int) -> Argument:
        """The last argument also stands for any further ones."""
        return self.arguments[min(place, len(self.arguments) - 1)]

    def is_defined_at(self, point: Sequence[float]) -> bool:
        """A point that rounds onto a hole when moved by whole periods is in it, as for `x % period`."""
        if not (all(map(math.isfinite, point)) and are_in_range(self.arguments, point)):
            return False
        if not self.pieces:
            return True
        x, start, end = point[0], self.pieces[0].lower, self.pieces[-1].upper
        if self.period is not None and not start < x < end:
            x = start if x == end else start + (x - start) % self.period
            if not start < x < end:
                return self.pieces[0].lower_limit is None or self.pieces[-1].upper_limit is None
        return any(piece.contains(x) for piece in self._pieces_around(x))

    def _pieces_around(self, x: float) -> tuple[Piece, ...]:
        first = bisect.bisect_left(self.pieces, x, key=lambda piece: piece.upper)
        return self.pieces[max(first - 1, 0) : first + 2]

    def room_around(self, x: float) -> float:
        """The distance from x to the nearest end of a piece, other than x itself."""
        ends = (end for piece in self._pieces_around(x) for end in (piece.lower, piece.upper))
        return min((abs(x - end) for end in ends if end != x), default=math.inf)

    def is_piece_end(self, x: float) -> bool:
        return any(x in (piece.lower, piece.upper) for piece in self._pieces_around(x))

    def error_of(self, value: float) -> float:
        """How far the true value may be from this computed one."""
        return self.absolute_error + self.relative_error * abs(value)

    def refusal(self, message: str, hint: str = "") -> ModelError:
        """An error at the declaration."""
        return ModelError(message, self.position, hint)

    def show_call(self, point: Sequence[float]) -> str:
        numbers = ", ".join(map(repr, point))
        return f"{self.name}({f'[{numbers}]' if self.takes_array else numbers}){self.suffix}"
