"""Has numba compile a function's Python code. Each entry point returns None if numba cannot."""

from __future__ import annotations

import dis
import math
import types
import warnings
from collections.abc import Callable
from typing import Any

import numba
from numba.core.ccallback import CFunc
from numba.core.registry import CPUDispatcher

from ddlang.functions import catalog
from ddlang.functions.calls import Role
from ddlang.functions.facts import Function
from ddlang.functions.native.loops import PollingCompiler
from ddlang.functions.native.references import helpers_of, is_helper, referenced_names
from ddlang.numerics.jit import MachineCodeCache

_BUFFER = numba.types.CPointer(numba.float64)
#: A built-in gives inf or NaN as C does. A user's function raises as Python does.
_BUILT_IN = {"error_model": "numpy", "_nrt": False}
_GUARDED = {"error_model": "python", "boundscheck": True}


def _with_helpers(code: Any, jit: Callable[[Any], Any], done: dict[Any, Any]) -> Any:
    """A copy of a function, in which the Python functions that it calls are compiled too."""

    def convert(value: Any) -> Any:
        if is_helper(value, code) and value not in done:
            done[value] = None  # Recursion is left to Python.
            done[value] = jit(_with_helpers(value, jit, done))
        return done[value] if is_helper(value, code) else value

    names = referenced_names(code.__code__) & code.__globals__.keys()
    scope = code.__globals__ | {name: convert(code.__globals__[name]) for name in names}
    cells = tuple(types.CellType(convert(cell.cell_contents)) for cell in code.__closure__ or ())
    return types.FunctionType(code.__code__, scope, code.__name__, code.__defaults__, cells)


def _helper_compiler(options: dict[str, Any], **more: Any) -> Callable[[Any], Any]:
    options = options | {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return lambda code: CPUDispatcher(code, targetoptions=dict(options), **more)


def _call_line(function: Function, role: Role) -> str:
    """Source that calls `code` on the buffer `given`, and fills the buffer `out`."""
    inputs, outputs = role.sizes(function)
    arguments = [f"given[{k}]" for k in range(inputs)]
    if role.takes_box and inputs > 2:
        arguments = [f"({', '.join(half)})" for half in (arguments[: inputs // 2], arguments[inputs // 2 :])]
    results = [f"out[{k}]" for k in range(outputs)]
    if role is Role.HESSIAN:
        width = len(function.arguments)
        results = [f"({', '.join(results[k : k + width])})" for k in range(0, outputs, width)]
    return f"{', '.join(results)} = code({', '.join(arguments)})"


def _define(lines: list[str], code: Any, filename: str) -> Any:
    scope = {"code": code, "inf": math.inf, "__name__": __name__}
    exec(compile("\n    ".join(["def entry(given, out):", *lines]), filename, "exec"), scope)
    return scope["entry"]


def _can_run_unguarded(code: Any) -> bool:
    """Compiled code that raises returns 0 to its caller, so nothing that can raise may go without a gate."""
    if not isinstance(code, types.FunctionType) or code.__defaults__:
        return False
    instructions = (step for helper in helpers_of(code) for step in dis.get_instructions(helper))
    return all(step.opname != "RAISE_VARARGS" for step in instructions)


def compile_built_in(function: Function, role: Role, folder: str) -> Any:
    """A numba cfunc, loaded from the folder or saved there. A scalar one ignores its second argument."""
    code, jit = role.code_of(function), _helper_compiler(_BUILT_IN)
    if function.native is False or not _can_run_unguarded(code):
        return None
    entry, signature = _with_helpers(code, jit, {}), numba.float64(numba.float64)
    # numba names machine symbols after functions, and all lambdas have one name.
    name = f"{function.name}_{role.value}"
    if role.sizes(function) != (1, 1):
        entry.__qualname__ = f"{name}_code"
        entry = _define([_call_line(function, role)], jit(entry), code.__code__.co_filename)
        signature = numba.void(_BUFFER, _BUFFER)
    entry.__module__, entry.__qualname__ = catalog.STDLIB, name
    return _try_compile(entry, signature, _BUILT_IN, MachineCodeCache(folder, name))


def compile_attempt(function: Function, role: Role) -> Any:
    """A cfunc for a gate. It gives up outside the domain, on an exception, and on a result not finite.

    It is never saved, since it holds a copy of whatever data the function refers to.
    """
    code = role.code_of(function)
    if isinstance(code, types.FunctionType):
        jit = _helper_compiler(_GUARDED, pipeline_class=PollingCompiler)
        code = jit(_with_helpers(code, jit, {}))
    inputs, outputs = role.sizes(function)
    inside = []
    for k in range(inputs):
        argument = function.arguments[k % len(function.arguments)]
        below = "<" if argument.lower_open or argument.lower == -math.inf else "<="
        above = "<" if argument.upper_open or argument.upper == math.inf else "<="
        inside.append(f"{argument.lower!r} {below} given[{k}] {above} {argument.upper!r}")
    finite = [f"-inf < out[{k}] < inf" for k in range(outputs)]
    finite += ["out[0] <= out[1]"] if role is Role.BOUNDS else []
    lines = [
        f"if not ({' and '.join(inside)}): return 0",
        f"try: {_call_line(function, role)}",
        "except Exception: return 0",
        f"return 1 if {' and '.join(finite)} else 0",
    ]
    return _try_compile(_define(lines, code, f"<{function.name}>"), numba.int64(_BUFFER, _BUFFER), _GUARDED)


def _try_compile(entry: Any, signature: Any, options: dict[str, Any], cache: Any = None) -> Any:
    compiled: Any = CFunc(entry, (signature.args, signature.return_type), locals={}, options=dict(options))
    compiled._cache = cache or compiled._cache
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            compiled.compile()
        except Exception:  # numba reports code that it cannot compile with many kinds of exception.
            return None
    return compiled
