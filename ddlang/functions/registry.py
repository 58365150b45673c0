"""The functions that one model can call."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import itertools
import linecache
import os
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, Position
from ddlang.functions import catalog
from ddlang.functions.checking.spot_checks import check_at_load, check_when_called
from ddlang.functions.facts import Function
from ddlang.inputs import note_what_python_opens
from ddlang.watchdog import expect_users_code

ENTRY_POINT_GROUP = "ddlang.functions"

_USED_FILE = "_ddlang_used_file_"
_file_numbers = itertools.count()


class Registry:
    """Looks in stdlib/, the model's `use` files, the running program, installed packages, stdlib/special/."""

    def __init__(self) -> None:
        self._standard = catalog.standard_functions()
        self._used: dict[str, Function] = {}
        self._files: dict[Path, list[Function]] = {}
        self._checked: set[tuple[Function, object]] = set()
        #: Those that a spot check has shown to be false.
        self.refuted: set[Function] = set()
        #: What the `use` files define, declared or not.
        self._namespaces: list[dict[str, Any]] = []

    def get(self, name: str) -> Function | None:
        """The function of this name. A user's is spot-checked first, and a false one is a ModelError."""
        function = self.find(name)
        if function is not None:
            self._check(function, check_at_load)
            self._check(function, check_when_called)
        return function

    def find(self, name: str) -> Function | None:
        """The same, without any check."""
        function = self._standard.get(name) or self._used.get(name) or _program_functions().get(name)
        if function is None:
            # Reading every package's metadata is slow, so it waits for a name that needs it.
            load_entry_points()
            function = _program_functions().get(name) or catalog.built_in(name)
        return function

    def undeclared(self, name: str) -> Position | None:
        """Where a `use` file or the running program has a Python function of this name."""
        for namespace in (*self._namespaces, getattr(sys.modules.get("__main__"), "__dict__", {})):
            code = namespace.get(name)
            if isinstance(code, types.FunctionType) and code.__globals__ is namespace:
                return catalog.position_in(code.__code__.co_filename, code.__code__.co_firstlineno)
        return None

    def names(self) -> list[str]:
        load_entry_points()
        return sorted({*self._standard, *self._used, *_program_functions(), *catalog.special_files()})

    def definition_files(self) -> list[Path]:
        return catalog.stdlib_files("*.ddm")

    def load_python(self, path: str | os.PathLike[str], *, check: bool = True) -> list[Function]:
        """Run a Python file once, and add the functions that it declares to this registry alone."""
        key = Path(path).resolve()
        if key in map(Path.resolve, catalog.stdlib_files("*.py")):
            self._files[key] = [
                function
                for function in self._standard.values()
                if function.position and Path(function.position.source.name).resolve() == key
            ]
        if key.stem in catalog.special_files() and key == catalog.special_files()[key.stem].resolve():
            self._files[key] = [catalog.special_function(key.stem)]
        if key not in self._files:
            functions, namespace = _run_file(Path(path))
            self._namespaces.append(namespace)
            for function in functions:
                if function.name in self._used:
                    raise catalog.name_clash(function, self._used[function.name])
            self._used.update({function.name: function for function in functions})
            self._files[key] = functions
        for function in self._files[key] if check else ():
            self._check(function, check_at_load)
        return self._files[key]

    def _check(self, function: Function, check: Callable[[Function], None]) -> None:
        if not function.built_in and (function, check) not in self._checked:
            expect_users_code()
            try:
                check(function)
            except ModelError:
                self.refuted.add(function)
                raise
            self._checked.add((function, check))


def _program_functions() -> dict[str, Function]:
    return {
        function.name: function
        for module, function in catalog.declarations()
        if not (module.startswith(_USED_FILE) or catalog.is_standard(module))
    }


@functools.cache
def load_entry_points() -> tuple[str, ...]:
    """Import what installed packages offer. A broken one must not stop other models: return why it failed."""
    from importlib.metadata import entry_points

    own = catalog.declarations()
    failures = []
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as fault:
            cause = fault.message if isinstance(fault, ModelError) else f"{type(fault).__name__}: {fault}"
            failures.append(f"the entry point {entry.name} = {entry.value} did not load: {cause}")
    # The newest declaration of a name wins, and that should stay the program's own.
    for module, function in own:
        catalog.record(module, function)
    return tuple(failures)


def _read_code(path: Path) -> str:
    """As Python reads it, or else as Windows saves it: in UTF-16 or Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as fault:
        raise ModelError(f"cannot read {path}: {fault.strerror}") from None
    if 0 in data:
        is_big_endian = data.startswith((b"\xfe\xff", b"\0"))
        text = data.decode("utf-16-be" if is_big_endian else "utf-16-le", "replace")
    else:
        try:
            text = importlib.util.decode_source(data)
        except (SyntaxError, UnicodeDecodeError):
            text = data.decode("cp1252", "replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _run_file(path: Path) -> tuple[list[Function], dict[str, Any]]:
    """The functions that it declares, and all its names."""
    code = _read_code(path)
    note_what_python_opens()
    expect_users_code()
    # Messages quote the text that ran.
    linecache.cache[str(path)] = len(code), None, code.splitlines(keepends=True), str(path)
    module = types.ModuleType(f"{_USED_FILE}{next(_file_numbers)}")
    module.__file__ = str(path)
    folder = str(path.resolve().parent)
    # As for a script, its neighbours can be imported. Standard output is kept for results.
    sys.modules[module.__name__] = module
    sys.path.insert(0, folder)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(code, str(path), "exec", dont_inherit=True), module.__dict__)
    except ModelError:
        raise
    except (Exception, SystemExit) as fault:
        raise catalog.import_failure(fault, path) from fault
    finally:
        functions = catalog.withdraw(module.__name__)
        # A module that cannot be imported is one whose functions cloudpickle sends by value.
        sys.modules.pop(module.__name__, None)
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
    return functions, vars(module)
