"""What a Python function refers to outside itself. Compiled code holds a copy of all that."""

from __future__ import annotations

import contextlib
import hashlib
import numbers
import sys
import types
from typing import Any

from ddlang.functions.catalog import is_standard

#: Libraries all of whose functions numba compiles in a moment, or refuses in one.
_QUICK_LIBRARIES = {"math", "cmath", "operator", "_operator", "numba"}
#: The same in numpy, beside its ufuncs. np.interp takes numba seconds, and np.linalg.solve far longer.
_QUICK_IN_NUMPY = {"empty", "zeros", "ones", "float64"}


def referenced_names(code: types.CodeType) -> set[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*map(referenced_names, inner))


def referenced_values(code: Any) -> list[Any]:
    names = sorted(referenced_names(code.__code__) & code.__globals__.keys())
    values = [code.__globals__[name] for name in names] + list(code.__defaults__ or ())
    for cell in code.__closure__ or ():
        with contextlib.suppress(ValueError):
            values.append(cell.cell_contents)
    return values


def is_helper(value: Any, caller: Any) -> bool:
    """Whether this is a Python function from the caller's own file, or from stdlib/."""
    if not isinstance(value, types.FunctionType):
        return False
    return value.__globals__ is caller.__globals__ or is_standard(value.__module__ or "")


def helpers_of(code: Any) -> list[Any]:
    """The function, and the helpers that it calls directly or not."""
    found = [code]
    for caller in found:
        found += {value for value in referenced_values(caller) if is_helper(value, caller)} - set(found)
    return found


def _is_data(value: Any) -> bool:
    return value is None or isinstance(value, numbers.Number | str | tuple) or hasattr(value, "tobytes")


def _is_quick(value: Any, attributes: set[str]) -> bool:
    if isinstance(value, types.ModuleType):
        if value.__name__ != "numpy":
            return value.__name__ in _QUICK_LIBRARIES
        members = (vars(value)[name] for name in attributes & vars(value).keys())
        return all(_is_quick(member, set()) for member in members)
    homes = {str(getattr(owner, "__module__", "")).partition(".")[0] for owner in (value, type(value))}
    if callable(value):
        name = getattr(value, "__name__", "")
        is_ufunc = hasattr(value, "nin") and getattr(sys.modules.get("numpy"), name, None) is value
        return is_ufunc or bool(homes & _QUICK_LIBRARIES) or ("numpy" in homes and name in _QUICK_IN_NUMPY)
    return _is_data(value)


def compiles_quickly(code: Any) -> bool:
    """No for code that calls SciPy, say, or reads a dict: numba would take long to refuse, or to finish."""
    if not isinstance(code, types.FunctionType):
        return _is_quick(code, set())
    return all(
        is_helper(value, caller) or _is_quick(value, referenced_names(caller.__code__))
        for caller in helpers_of(code)
        for value in referenced_values(caller)
    )


def fingerprint(code: Any) -> list[Any]:
    """Changes when the program edits data, or replaces a helper, that the function uses."""

    def summarize(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(summarize, value))
        if hasattr(value, "tobytes") and not isinstance(value, type):
            return getattr(value, "shape", None), hashlib.sha256(value.tobytes()).digest()
        return repr(value) if _is_data(value) else value if callable(value) else id(value)

    if not isinstance(code, types.FunctionType):
        return []
    callers = sorted(helpers_of(code), key=id)
    return [summarize(value) for caller in callers for value in referenced_values(caller)]
