"""The functions that one model can call."""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import inspect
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
from ddlang.files.inputs import note_what_python_opens
from ddlang.functions import catalog, variants
from ddlang.functions.checking.spot_checks import check_at_load, check_when_called
from ddlang.functions.facts import Function
from ddlang.limits.watchdog import expect_users_code

ENTRY_POINT_GROUP = "ddlang.functions"

_USED_FILE = "_ddlang_used_file_"
_file_numbers = itertools.count()


class Registry:
    """Looks in stdlib/, the model's `use` files, the running program, installed packages, stdlib/special/."""

    def __init__(self) -> None:
        self._standard = catalog.standard_declarations()
        self._used: dict[str, Function] = {}
        self._files: dict[Path, list[Function]] = {}
        self._checked: set[tuple[Function, object]] = set()
        #: Those that a spot check has shown to be false.
        self.refuted: set[Function] = set()
        #: How many results each has that returns a sequence.
        self.result_counts: dict[Function, int] = {}
        #: Those that fail their check on a number but work on an array, with that failure.
        self.array_functions: dict[Function, ModelError] = {}
        #: What the `use` files define, declared or not.
        self._namespaces: list[dict[str, Any]] = []

    def get(self, name: str) -> Function | None:
        """The function of this name, of numbers and with one value. A false one is a ModelError."""
        function = self.find(name)
        if function is not None:
            self.check(function)
            if function in self.array_functions:
                raise self.array_functions[function]
            if count := self.result_counts.get(function):
                raise function.refusal(f"{name} returns {count} results, not a real number")
        return function

    def check(self, function: Function) -> None:
        """Spot-check a user's function that a model calls, and find out what it takes and returns."""
        self._check(function, check_at_load)
        self._check(function, check_when_called)

    def parts_of(self, function: Function) -> list[Function]:
        """The function itself or each of its results, on a typical array if it takes one."""
        self._check(function, check_at_load)
        if function in self.array_functions:
            function = variants.on_array(function, variants.length_that_fits(function) or 1)
            self._check(function, check_at_load)
        count = self.result_counts.get(function, 0)
        return [variants.one_result(function, k + 1) for k in range(count)] or [function]

    def find(self, name: str) -> Function | None:
        """The same, without any check."""
        function = self._standard.get(name) or self._used.get(name) or _program_functions().get(name)
        if function is None:
            # Reading every package's metadata is slow, so it waits for a name that needs it.
            load_entry_points()
            function = _program_functions().get(name) or catalog.built_in(name)
        return function

    def by_code(self) -> dict[int, Function]:
        """The declarations by the id of their Python functions, for a trace that calls one."""
        declared = [*(function for _, function in catalog.declarations()), *self._used.values()]
        return {id(function.code): function for function in declared}

    def undeclared(self, name: str) -> Position | None:
        """Where a `use` file or the running program has a Python function of this name."""
        for namespace in (*self._namespaces, getattr(sys.modules.get("__main__"), "__dict__", {})):
            code = namespace.get(name)
            if isinstance(code, types.FunctionType) and code.__globals__ is namespace:
                return catalog.position_in(code.__code__.co_filename, code.__code__.co_firstlineno)
        return None

    def python_functions(self) -> dict[str, types.FunctionType]:
        """What the `use` files themselves define, declared or not, by name."""
        return {
            name: code
            for namespace in self._namespaces
            for name, code in namespace.items()
            if callable(code) and getattr(inspect.unwrap(code), "__globals__", None) is namespace
        }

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
        is_exempt = function.built_in or function.is_traced
        if is_exempt or (function, check) in self._checked or function in self.array_functions:
            return
        expect_users_code()
        try:
            if function not in self.result_counts:
                self._check_or_classify(function, check)
            for k in range(self.result_counts.get(function, 0)):
                self._check(variants.one_result(function, k + 1), check)
        except ModelError:
            self.refuted.add(function)
            raise
        self._checked.add((function, check))

    def _check_or_classify(self, function: Function, check: Callable[[Function], None]) -> None:
        """Only a function that fails as an ordinary one gets the extra calls that show its kind."""
        try:
            check(function)
        except ModelError as error:
            if count := variants.result_count(error, function):
                self.result_counts[function] = count
            # Code that needs a certain length raises an exception on a number.
            elif variants.length_that_fits(function, tries_many=error.__cause__ is not None):
                self.array_functions[function] = error
            else:
                raise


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
