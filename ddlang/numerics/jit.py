"""How kernels are declared, compiled and cached.

A `kernel` is called from Python and has the one signature that its annotations spell. A `routine` is
called only from compiled code. Neither allocates: callers pass every array, which spares them
reference counting and keeps compilation short.
"""

from __future__ import annotations

import functools
import gc
import glob
import os
import pickle
import re
import sys
import threading
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba.core import serialize, types
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime.nrt import rtsys
from numpy.typing import NDArray

from ddlang.files.cache import cache_folder, digest_of, read_cached, write_cached
from ddlang.limits.clock import loading
from ddlang.numerics.libraries import load_shared_routines, saved_shared_routines
from ddlang.numerics.pipeline import KernelCompiler, RoutineCompiler
from ddlang.system.collecting import without_collecting
from ddlang.system.notices import notice

Floats = Annotated[NDArray[np.float64], np.float64, 1]
Matrix = Annotated[NDArray[np.float64], np.float64, 2]
Cube = Annotated[NDArray[np.float64], np.float64, 3]
Indices = Annotated[NDArray[np.int32], np.int32, 1]
Flags = Annotated[NDArray[np.bool_], np.bool_, 1]
#: One element of a structured array. Inside a kernel it is a reference, and its fields are attributes.
Record = Any

Compiled = TypeVar("Compiled", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parent.parent
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_LOCK = threading.RLock()


class _Routine(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile the routine again for each literal argument, and for each width of integer.
        kinds = map(types.unliteral, args)
        return super().get_call_template([types.int64 if one == types.int32 else one for one in kinds], kws)


class _Entry(CPUDispatcher):
    def typeof_pyval(self, val: Any) -> Any:
        """numba asks this once in a process for each kind of argument."""
        with loading():
            return super().typeof_pyval(val)


def routine(function: Compiled) -> Compiled:
    options = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Compiled, _Routine(function, targetoptions=options, pipeline_class=RoutineCompiler))


def _numba_type(annotation: Any) -> Any:
    if typing.get_origin(annotation) is Annotated:
        element, dimensions = annotation.__metadata__
        return types.Array(numba.from_dtype(np.dtype(element)), dimensions, "C")
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    members = typing.get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(member) for member in members], annotation)


@functools.cache
def _source(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")


@functools.cache
def _imports(module: str) -> list[str]:
    return re.findall(r"^from (ddlang\.[\w.]+) import", _source(module), re.MULTILINE)


@functools.cache
def _digest(module: str) -> str:
    return digest_of(_source(module))


def _modules_under(module: str) -> list[str]:
    modules = [module]
    for name in modules:
        modules += [other for other in dict.fromkeys(_imports(name)) if other not in modules]
    return modules


def _cache_of(module: str) -> str:
    """A kernel holds the code of its callees in other files, so the folder is named for all of them."""
    return f"kernels/{digest_of(str(_PACKAGE), *map(_digest, _modules_under(module)))}"


def machine_code_name(folder: str, name: str) -> str:
    """The name in the cache of what this Python and numba compile for this processor."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    return f"{folder}/{name}.{digest_of(numba.__version__, sys.version)}.{digest_of(processor)}.nbc"


class MachineCodeCache(NullCache):
    """Keeps one compiled function. numba's own cache would run damaged code, and fails on a damaged index."""

    def __init__(self, folder: str, name: str) -> None:
        self._name = machine_code_name(folder, name)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if content := read_cached(self._name):
            # numba would first import all that it can compile, which takes half a second.
            rtsys.initialize(target_context)
            routines, own = pickle.loads(content)
            load_shared_routines(target_context.codegen(), routines)
            return CompileResult._rebuild(target_context, *own)
        path = cache_folder() / self._name
        if not os.path.lexists(path):
            is_elsewhere = glob.glob(glob.escape(str(path.with_suffix("").with_suffix(""))) + ".*.nbc")
            reason = " again, as the cached ones are for another processor" if is_elsewhere else ""
            notice(f"Compiling kernels{reason}. This happens once, and takes about a minute.")
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # Such code holds addresses of this process.
        if not cres.library.has_dynamic_globals:
            write_cached(self._name, serialize.dumps((saved_shared_routines(cres.library), cres._reduce())))


class Kernel:
    """Loads itself from the cache, or compiles itself, when it is first needed."""

    declared: typing.ClassVar[list[Kernel]] = []

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None
        functools.update_wrapper(self, function)
        Kernel.declared.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)

    @property
    def is_ready(self) -> bool:
        """Whether it needs no compiling, unless the cache is damaged."""
        name = machine_code_name(_cache_of(self._function.__module__), self._function.__name__)
        return self._compiled is not None or os.path.lexists(cache_folder() / name)

    @property
    def breadth(self) -> int:
        """From how many modules it may draw code."""
        return len(_modules_under(self._function.__module__))

    def load(self) -> Callable[..., Any]:
        with _LOCK, loading(), without_collecting():
            if self._compiled is None:
                self._compiled = self._compile()
                # All that compiling left behind is still in the youngest generation.
                gc.collect(0)
            return self._compiled

    def _compile(self) -> Callable[..., Any]:
        hints = typing.get_type_hints(self._function, include_extras=True)
        signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
        dispatcher: Any = _Entry(
            self._function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=KernelCompiler
        )
        dispatcher._cache = MachineCodeCache(_cache_of(self._function.__module__), self._function.__name__)
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(Callable[..., Any], dispatcher)


def compiled_apart(function: Callable[..., None], *records: np.dtype[Any]) -> Any:
    """Code that kernels call at its `address`, on pointers to records. It is compiled only if needed."""
    pointers = tuple(types.CPointer(numba.from_dtype(record)) for record in records)
    options = {"error_model": "numpy", "_nrt": False}
    compiled: Any = CFunc(
        function, (pointers, types.void), locals={}, options=options, pipeline_class=KernelCompiler
    )
    compiled._cache = MachineCodeCache(_cache_of(function.__module__), function.__name__)
    with _LOCK, loading():
        compiled.compile()
    return compiled


def kernel(function: Compiled) -> Compiled:
    return cast(Compiled, Kernel(function))
