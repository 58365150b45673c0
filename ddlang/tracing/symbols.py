"""A number that depends on the function's arguments, and the choice between two numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from ddlang.tracing.conditions import Condition
from ddlang.tracing.refusals import UNKNOWN_TEXT, Untraceable
from ddlang.tracing.tape import Tape
from ddlang.tracing.terms import Op, Term

#: The values that are no real numbers.
EXTREMES = (math.inf, -math.inf, math.nan)
_ALWAYS_FINITE = (False, False, False)
#: The most values that an index may take.
_MOST_VALUES = 5000

#: The names of Python's special methods, and of the ufuncs that do the same.
OPERATORS = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "floordiv": "floor_divide",
    "mod": "remainder", "pow": "power", "and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor",
    "matmul": "matmul",
}  # fmt: skip
COMPARISONS = {
    "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal",
    "ne": "not_equal",
}  # fmt: skip
_UNARY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
_TYPES: dict[str, tuple[type, type]] = {"b": (bool, np.bool_), "i": (int, np.int64), "f": (float, np.float64)}


def _any(*_: Any) -> Any:
    """The type of each operator."""


class Symbolic:
    """Python's operators and NumPy's ufuncs, for a symbol or an array of them."""

    __slots__ = ("tape",)
    __array_priority__ = 10_000
    __pandas_priority__ = 10_000
    tape: Tape
    #: Applies a ufunc by name, given a tape and the operands. It is set by the module that knows arrays.
    operate: Callable[..., Any]

    if TYPE_CHECKING:
        # They are set below, from the tables.
        __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _any
        __pow__ = __neg__ = __abs__ = __floordiv__ = __mod__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = (
            _any
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        return Symbolic.operate(self.tape, ufunc.__name__, *operands, as_numpy=True)

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("")

    def __float__(self) -> NoReturn:
        raise Untraceable("")

    def __format__(self, _: str) -> str:
        return UNKNOWN_TEXT

    def __repr__(self) -> str:
        return UNKNOWN_TEXT

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other


def _method(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def method(self: Symbolic, *others: Any) -> Any:
        return Symbolic.operate(self.tape, name, *((*others, self) if is_reflected else (self, *others)))

    return method


for _special, _name in (OPERATORS | COMPARISONS | _UNARY).items():
    setattr(Symbolic, f"__{_special}__", _method(_name))
for _special, _name in OPERATORS.items():
    setattr(Symbolic, f"__r{_special}__", _method(_name, is_reflected=True))


class Symbol(Symbolic):
    """Its `kind` is NumPy's letter for a bool, an int or a float.

    It is one of the EXTREMES where the matching condition of `extremes` holds, and elsewhere its term.
    """

    __slots__ = ("extremes", "is_mixed", "is_numpy", "kind", "term")

    def __init__(
        self,
        tape: Tape,
        term: Term,
        kind: str = "f",
        is_numpy: bool = False,
        extremes: tuple[Condition, ...] = _ALWAYS_FINITE,
    ) -> None:
        self.tape, self.term, self.kind, self.is_numpy = tape, term, kind, is_numpy
        self.extremes = extremes if any(one is not False for one in extremes) else _ALWAYS_FINITE
        #: It is NumPy's on some paths and Python's on others, which differ in what a division by 0 does.
        self.is_mixed = False

    @property
    def is_finite(self) -> bool:
        return self.extremes is _ALWAYS_FINITE

    @property
    def specimen(self) -> Any:
        """A number of the type that it stands for."""
        return _TYPES[self.kind][self.is_numpy](1)

    def __bool__(self) -> bool:
        return self.tape.decide(truth_of(self.tape, self))

    def settled(self) -> Any:
        """Its value. Each one that it can take gets a path of its own."""
        tape, term = self.tape, self.term
        if not ((term.is_listed or term.span.whole) and self.is_finite):
            raise Untraceable("it looks something up by a number that depends on the arguments")
        while term.is_listed and term.op is Op.CHOICE:
            term = term.operands[not tape.decide(term.payload)]
        if term.op is Op.NUMBER:
            return typed(term.payload, self.kind, self.is_numpy)
        if not term.span.upper - term.span.lower <= _MOST_VALUES:
            hint = f"Bound the arguments so that it has at most {_MOST_VALUES:,}."
            raise Untraceable(
                "an index or a count depends on the arguments, and may take too many values", hint
            )
        lower, upper = math.ceil(term.span.lower), math.floor(term.span.upper)
        while lower < upper:
            middle = (lower + upper) // 2
            is_above = tape.decide(tape.test(term, tape.number(middle)))
            lower, upper = (middle + 1, upper) if is_above else (lower, middle)
        return typed(lower, self.kind, self.is_numpy)

    def __index__(self) -> int:
        if not self.term.span.whole:
            raise Untraceable("it needs a whole number, and has one that may be a fraction")
        return int(self.settled())

    def __hash__(self) -> int:
        return hash(self.settled())

    def __int__(self) -> int:
        return self.__index__()

    def __deepcopy__(self, _: Any = None) -> Symbol:
        return self

    __copy__ = __deepcopy__


_NUMBERS = (Symbol, float, int, np.floating, np.integer, np.bool_, Fraction, Decimal)


def is_number(value: Any) -> bool:
    return isinstance(value, _NUMBERS)


def kind_of(value: Any) -> str:
    if isinstance(value, Symbol):
        return value.kind
    return "b" if isinstance(value, bool | np.bool_) else "i" if isinstance(value, int | np.integer) else "f"


def is_numpy(value: Any) -> bool:
    return value.is_numpy if isinstance(value, Symbol) else isinstance(value, np.generic)


def widest(*kinds: str) -> str:
    return "f" if "f" in kinds else "i" if "i" in kinds else "b"


def lift(tape: Tape, value: Any) -> Symbol:
    if isinstance(value, Symbol):
        return value
    if not isinstance(value, _NUMBERS):
        what = "a complex number" if isinstance(value, complex) else f"a {type(value).__name__}"
        raise Untraceable(f"it computes with {what}")
    number: Any = value
    kind = kind_of(number)
    if kind != "f" or math.isfinite(number):
        return Symbol(
            tape, tape.number(float(number) if kind == "f" else int(number)), kind, is_numpy(number)
        )
    extremes = bool(number == math.inf), bool(number == -math.inf), bool(number != number)
    return Symbol(tape, tape.number(0), kind, is_numpy(number), extremes)


def typed(value: Any, kind: str, as_numpy: bool) -> Any:
    """The same number, as another type that can hold it."""
    if not isinstance(value, Symbol):
        return _TYPES[kind][as_numpy](value)
    if value.kind == kind and value.is_numpy == as_numpy and not value.is_mixed:
        return value
    return Symbol(value.tape, value.term, kind, as_numpy, value.extremes)


def made(tape: Tape, term: Term, kind: str = "f", as_numpy: bool = False) -> Any:
    """A plain number if the term is one."""
    return typed(term.payload, kind, as_numpy) if term.op is Op.NUMBER else Symbol(tape, term, kind, as_numpy)


def marked(value: Any, is_mixed: bool) -> Any:
    """For a value that is new."""
    if isinstance(value, Symbol):
        value.is_mixed = is_mixed
    return value


def flag(tape: Tape, condition: Condition, as_numpy: bool = False) -> Any:
    return made(tape, tape.choice(condition, tape.number(1), tape.number(0)), "b", as_numpy)


def truth_of(tape: Tape, value: Any) -> Condition:
    if not isinstance(value, Symbol):
        return bool(value)
    term = value.term
    return tape.logic.any([*value.extremes, tape.failure(term), tape.test(term, tape.number(0), True)])


def choose(tape: Tape, condition: Condition, one: Any, other: Any) -> Any:
    """`one if condition else other`, for numbers."""
    if isinstance(condition, bool) or one is other:
        return one if condition else other
    a, b, logic = lift(tape, one), lift(tape, other), tape.logic
    kind, as_numpy = widest(a.kind, b.kind), a.is_numpy or b.is_numpy
    if kind == "b":
        return flag(tape, logic.choose(condition, truth_of(tape, a), truth_of(tape, b)), as_numpy)
    if a.is_finite and b.is_finite:
        chosen = made(tape, tape.choice(condition, a.term, b.term), kind, as_numpy)
        return marked(chosen, a.is_numpy != b.is_numpy or a.is_mixed or b.is_mixed)
    extremes = tuple(logic.choose(condition, x, y) for x, y in zip(a.extremes, b.extremes, strict=True))
    for value, where in zip(EXTREMES, extremes, strict=True):
        if where is True:
            return typed(value, "f", as_numpy)
    condition = logic.given(condition, logic.opposite(logic.any(extremes)))
    if logic.any(a.extremes) is True or logic.any(b.extremes) is True:
        condition = logic.any(b.extremes) is True
    return Symbol(tape, tape.choice(condition, a.term, b.term), kind, as_numpy, extremes)
