"""The machine addresses at which kernels call functions.

For one argument, value and derivative are `double f(double x, double unused)`. Everything else is
`void f(const double *in, double *out)`: n numbers in and the value out; n in and the gradient out;
n lows and n highs in, and two bounds or a matrix out. NaN means unknown, or outside the domain.
"""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from numba.core.compiler_lock import global_compiler_lock

from ddlang.errors import ModelError
from ddlang.files.cache import digest_of, read_cached, write_cached
from ddlang.functions import calls, catalog
from ddlang.functions.budget import Budget
from ddlang.functions.calls import Role
from ddlang.functions.facts import Function
from ddlang.functions.hangs import calls_user
from ddlang.functions.ledger import LEDGERS, Ledger
from ddlang.functions.native import compiling, references
from ddlang.functions.native.callbacks import Callback
from ddlang.functions.native.gates import build_gate
from ddlang.functions.samples import domain_points
from ddlang.limits.clock import loading
from ddlang.limits.watchdog import shielded
from ddlang.numerics import jit

_BUFFER = ctypes.POINTER(ctypes.c_double)
_CALLBACK = ctypes.CFUNCTYPE(None, _BUFFER, _BUFFER)
_ATTEMPT = ctypes.CFUNCTYPE(ctypes.c_int64, _BUFFER, _BUFFER)
_SCALAR = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)
_SECONDS_TO_COMPARE = 1.0


class Addresses(NamedTuple):
    """0 where the function has no such callable."""

    value: int
    derivative: int
    bounds: int


class _Entry(NamedTuple):
    address: int
    is_native: bool
    #: Whatever owns the memory behind the address.
    owners: list[object]
    #: What the compiled code took a copy of, if it is a user's.
    fingerprint: list[Any] | None = None


_ENTRIES: dict[tuple[Function, Role], _Entry] = {}
#: Replaced entries, whose addresses an older tape may still hold.
_RETIRED: list[_Entry] = []


def addresses(function: Function) -> Addresses:
    """The addresses stay valid as long as the process runs."""
    return Addresses(*(address_of(function, role) for role in (Role.VALUE, Role.DERIVATIVE, Role.BOUNDS)))


def address_of(function: Function, role: Role) -> int:
    return _entry(function, role).address if role.code_of(function) else 0


def runs_natively(function: Function) -> bool:
    return _entry(function, Role.VALUE).is_native


def call_address(function: Function, role: Role, inputs: Sequence[float]) -> list[float]:
    """Call a function as a kernel does."""
    address = (_ENTRIES.get((function, role)) or _entry(function, role)).address
    if role.sizes(function) == (1, 1):
        return [_SCALAR(address)(inputs[0], inputs[0])]
    outputs = (ctypes.c_double * role.sizes(function)[1])()
    _CALLBACK(address)((ctypes.c_double * len(inputs))(*inputs), outputs)
    return list(outputs)


@functools.cache
def compile_built_ins() -> None:
    """Fill the cache once, so that a later model loads only what it calls and waits for no compiler."""
    receipt = jit.machine_code_name(_cache_of_built_ins(), "complete")
    if read_cached(receipt) is None:
        for function in catalog.standard_functions().values():
            if function.built_in:
                addresses(function)
        write_cached(receipt, b"")


@functools.cache
def _cache_of_built_ins() -> str:
    """A built-in holds the code of its helpers in other files, so the folder is named for all of them."""
    paths = [*catalog.stdlib_files("*.py"), *catalog.stdlib_files("special/*.py")]
    paths += [Path(compiling.__file__), Path(jit.__file__)]
    return f"functions/{digest_of(*(path.read_bytes() for path in paths))}"


def _entry(function: Function, role: Role) -> _Entry:
    with global_compiler_lock:
        entry = _ENTRIES.get((function, role))
        if entry and entry.fingerprint not in (None, references.fingerprint(role.code_of(function))):
            _RETIRED.append(entry)
            entry = None
        if entry is None:
            entry = _ENTRIES[function, role] = _built_in_entry(function, role) or _gated_entry(function, role)
        return entry


def _built_in_entry(function: Function, role: Role) -> _Entry | None:
    if not function.built_in:
        return None
    with loading(), shielded():
        compiled = compiling.compile_built_in(function, role, _cache_of_built_ins())
    return _Entry(compiled.address, True, [compiled]) if compiled else None


def _gated_entry(function: Function, role: Role) -> _Entry:
    code = role.code_of(function)
    attempt = None
    # Compiled code checks only the ends of the domain.
    if not function.has_holes and (
        references.compiles_quickly(code) if function.native is None else function.native
    ):
        attempt = compiling.compile_attempt(function, role)
        attempt = attempt if attempt and _agrees_with_python(function, role, attempt.address) else None
    callback = _CALLBACK(Callback(function, role).run)
    fallback = ctypes.cast(callback, ctypes.c_void_p).value or 0
    sizes = role.sizes(function)
    ledger = None if function.built_in else LEDGERS.setdefault((function, role), Ledger(*sizes))
    address, engine = build_gate(attempt.address if attempt else 0, fallback, *sizes, ledger)
    fingerprint = references.fingerprint(code) if attempt else None
    return _Entry(address, attempt is not None, [attempt, callback, engine], fingerprint)


@calls_user("point")
def _agrees_with_python(function: Function, role: Role, attempt: int) -> bool:
    """numba's arithmetic is not quite Python's: its integers wrap around at 64 bits, for one."""
    points = domain_points(function, 24)
    if role.takes_box:
        points = [(*map(min, a, b), *map(max, a, b)) for a, b in zip(points, points[3:], strict=False)]
    outputs = (ctypes.c_double * role.sizes(function)[1])()
    for point in Budget(_SECONDS_TO_COMPARE).trials(points, 3):
        if not _ATTEMPT(attempt)((ctypes.c_double * len(point))(*point), outputs):
            continue
        try:
            expected = calls.call(function, role, point)
        except ModelError as error:
            if calls.is_overflow(error):
                continue  # Compiled code carries on with inf, as numpy would.
            return False
        pairs = zip(outputs, expected, strict=True)
        if not all(math.isinf(b) or abs(a - b) <= function.error_of(a) / 2 for a, b in pairs):
            return False
    return True
