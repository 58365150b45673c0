"""Every declaration made in this process, by the module that made it, and the standard library."""

from __future__ import annotations

import copyreg
import functools
import importlib
import linecache
import traceback
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, Position, Source
from ddlang.functions.facts import Function

STDLIB = "ddlang.stdlib"

#: By (module, name), oldest first. Declaring a name again, as a notebook does, replaces it.
_DECLARED: dict[tuple[str, str], Function] = {}


def record(module: str, function: Function) -> None:
    _DECLARED.pop((module, function.name), None)
    _DECLARED[module, function.name] = function


def declarations() -> list[tuple[str, Function]]:
    return [(module, function) for (module, _), function in list(_DECLARED.items())]


def withdraw(module: str) -> list[Function]:
    """Remove a module's declarations, and return them."""
    return [_DECLARED.pop(key) for key in list(_DECLARED) if key[0] == module]


def is_standard(module: str) -> bool:
    return module.startswith(STDLIB + ".")


def stdlib_files(pattern: str) -> list[Path]:
    folders = importlib.import_module(STDLIB).__path__
    return sorted(path for folder in folders for path in Path(folder).glob(pattern) if path.name[0] != ".")


def position_in(filename: str, line: int) -> Position:
    linecache.checkcache(filename)
    return Position(Source(filename, "".join(linecache.getlines(filename))), line, 1)


def position_of(fault: BaseException, filename: str) -> Position | None:
    """The last line of this file that was reached."""
    frames = traceback.walk_tb(fault.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == filename]
    return position_in(filename, lines[-1]) if lines else None


def import_failure(fault: BaseException, path: Path) -> ModelError:
    if isinstance(fault, SyntaxError) and fault.filename and fault.lineno:
        position = position_in(fault.filename, fault.lineno)._replace(column=max(fault.offset or 1, 1))
        return ModelError(f"this is not valid Python: {fault.msg}", position)
    message = f"running {path.name} raised {type(fault).__name__}: {fault}"
    return ModelError(message, position_of(fault, str(path)))


@functools.cache
def standard_functions() -> dict[str, Function]:
    """What the Python files in stdlib/ declare. A file whose name starts with _ holds only helpers."""
    for path in stdlib_files("[!_]*.py"):
        try:
            importlib.import_module(f"{STDLIB}.{path.stem}")
        except ModelError:
            raise
        except Exception as fault:
            raise import_failure(fault, path) from fault
    found: dict[str, Function] = {}
    for module, function in declarations():
        if is_standard(module) and found.setdefault(function.name, function) is not function:
            raise name_clash(function, found[function.name])
    return found


def name_clash(function: Function, earlier: Function) -> ModelError:
    where = "as a built-in" if earlier.built_in else f"at {earlier.position}"
    hint = 'Rename it, or pass name="..." to @function.'
    return function.refusal(f"the function {function.name} is already declared {where}", hint)


def _standard_function(name: str) -> Function:
    return standard_functions()[name]


def _reduce(function: Function) -> Any:
    """A built-in travels to another process by name, so that it finds its compiled code there."""
    if function.built_in and standard_functions().get(function.name) is function:
        return _standard_function, (function.name,)
    return function.__reduce_ex__(2)


copyreg.pickle(Function, _reduce)
