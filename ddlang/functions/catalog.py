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
_SPECIAL = f"{STDLIB}.special."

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
    """Those of stdlib/ that have facts, which the solver itself may call."""
    return {name: function for name, function in standard_declarations().items() if not function.is_traced}


@functools.cache
def standard_declarations() -> dict[str, Function]:
    """What the Python files in stdlib/ declare. A file whose name starts with _ holds only helpers."""
    for path in stdlib_files("[!_]*.py"):
        _import(f"{STDLIB}.{path.stem}", path)
    found: dict[str, Function] = {}
    for module, function in declarations():
        is_common = is_standard(module) and not module.startswith(_SPECIAL)
        if is_common and found.setdefault(function.name, function) is not function:
            raise name_clash(function, found[function.name])
    return found


@functools.cache
def special_files() -> dict[str, Path]:
    """The files of stdlib/special/, by the name of the function that each declares."""
    return {path.stem: path for path in stdlib_files("special/[!_]*.py")}


@functools.cache
def special_function(name: str) -> Function:
    _import(_SPECIAL + name, path := special_files()[name])
    if (_SPECIAL + name, name) not in _DECLARED:
        raise ModelError(f"{path} does not declare {name}", hint="Name the file after its function.")
    return _DECLARED[_SPECIAL + name, name]


def built_in(name: str) -> Function | None:
    """The standard library's function of this name, whatever users have declared."""
    return standard_functions().get(name) or (special_function(name) if name in special_files() else None)


def _import(module: str, path: Path) -> None:
    try:
        importlib.import_module(module)
    except ModelError:
        raise
    except Exception as fault:
        raise import_failure(fault, path) from fault


def name_clash(function: Function, earlier: Function) -> ModelError:
    where = "as a built-in" if earlier.built_in else f"at {earlier.position}"
    hint = 'Rename it, or pass name="..." to @function.'
    return function.refusal(f"the function {function.name} is already declared {where}", hint)


def _reduce(function: Function) -> Any:
    """A built-in travels to another process by name, so that it finds its compiled code there."""
    if function.built_in and built_in(function.name) is function:
        return built_in, (function.name,)
    return function.__reduce_ex__(2)


copyreg.pickle(Function, _reduce)
