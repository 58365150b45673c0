"""Complex numbers and arrays, as a real and an imaginary part."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ddlang.tracing.refusals import Untraceable
from ddlang.tracing.symbols import Symbolic
from ddlang.tracing.tape import Tape

_MOST_POWER = 100


class Complex(Symbolic):
    """Its parts have one shape, and are its own, so nothing can write to them."""

    __slots__ = ("imag", "real")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tape: Tape, real: Any, imag: Any) -> None:
        self.tape = tape
        self.real, self.imag = (real + np.zeros(_shape(imag))[()], imag + np.zeros(_shape(real))[()])

    def __getitem__(self, key: Any) -> Complex:
        return Complex(self.tape, self.real[key], self.imag[key])

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[Complex]:
        return map(self.__getitem__, range(len(self)))

    def __bool__(self) -> bool:
        return bool((self.real != 0) | (self.imag != 0))


def _shape(part: Any) -> tuple[int, ...]:
    return tuple(getattr(getattr(part, "cells", part), "shape", ()))


def is_complex(value: Any) -> bool:
    return isinstance(value, Complex | complex) or (isinstance(value, np.ndarray) and value.dtype.kind == "c")


def parts_of(value: Any) -> tuple[Any, Any]:
    return (value.real, value.imag) if is_complex(value) else (value, 0.0)


def _product(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return a * c - b * d, a * d + b * c


def _quotient(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    size = c**2 + d**2
    return (a * c + b * d) / size, (b * c - a * d) / size


def _power(a: Any, b: Any, n: Any, imag: Any) -> tuple[Any, Any]:
    if not (
        not isinstance(n, Symbolic | np.ndarray) and imag == 0 and n in range(-_MOST_POWER, _MOST_POWER + 1)
    ):
        raise Untraceable("it raises a complex number to a power that is no small whole number")
    result = 1 + 0 * a, 0 * b
    for _ in range(abs(int(n))):
        result = _product(*result, a, b)
    return result if n >= 0 else _quotient(1.0, 0.0, *result)


_RULES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "add": lambda a, b, c, d: (a + c, b + d),
    "subtract": lambda a, b, c, d: (a - c, b - d),
    "multiply": _product,
    "divide": _quotient,
    "power": _power,
    "square": lambda a, b: _product(a, b, a, b),
    "negative": lambda a, b: (-a, -b),
    "positive": lambda a, b: (a, b),
    "conjugate": lambda a, b: (a, -b),
    "exp": lambda a, b: (np.exp(a) * np.cos(b), np.exp(a) * np.sin(b)),
}


def operate_on_complex(tape: Tape, name: str, *operands: Any) -> Any:
    if name == "matmul":
        (a, b), (c, d) = ((x.real, x.imag) if is_complex(x) else (x, 0 * x) for x in operands)
        return Complex(tape, a @ c - b @ d, a @ d + b @ c)
    parts = [part for operand in operands for part in parts_of(operand)]
    if name == "absolute":
        return np.hypot(*parts)
    if name not in _RULES:
        raise Untraceable(f"it takes {name} of a complex number")
    return Complex(tape, *_RULES[name](*parts))
