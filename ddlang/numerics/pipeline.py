"""The passes that take a kernel or a routine from bytecode to machine code: numba's own, cut down.

Kernels have no closures, context managers, generators or array expressions, and count no references.
"""

from __future__ import annotations

from typing import Any

from numba.core import funcdesc, typed_passes, types, untyped_passes
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.typing.context import Context

from ddlang.files.cache import digest_of
from ddlang.numerics.libraries import KernelLibrary, RoutineLibrary
from ddlang.numerics.lowering import LeanLower

_Context: Any = Context
_NativeLowering: Any = typed_passes.NativeLowering
_Compiler: Any = CompilerBase
_register_pass: Any = register_pass

_SIGNATURES: dict[tuple[Any, ...], Any] = {}


class _Typing(_Context):  # type: ignore[misc]
    """Inference asks about each operation in every round, and numba tries all its templates each time."""

    def __init__(self, shared: Any) -> None:
        self.__dict__ = shared.__dict__

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if kws or not all(isinstance(one, types.Type) for one in args):
            return super().resolve_function_type(func, args, kws)
        if (signature := _SIGNATURES.get(key := (func, *args))) is None:
            signature = _SIGNATURES[key] = super().resolve_function_type(func, args, kws)
        return signature


@_register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(_NativeLowering):  # type: ignore[misc]
    _name = "ddlang_lowering"
    lowering_class = LeanLower


def _short_name(name: str, kinds: Any, **more: Any) -> str:
    """numba's own spells out every argument, and numbers the records differently in each process."""
    return str(funcdesc.default_mangler(f"{name}_{digest_of([*map(str, kinds)], more)}", ()))


def _lasting_name(name: str, kinds: Any, **more: Any) -> str:
    """The same in every process, unless several functions may have this name."""
    return _short_name(name, kinds, **more) if "<" in name else _short_name(name, kinds)


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class KernelCompiler(_Compiler):  # type: ignore[misc]
    library = KernelLibrary
    mangler = staticmethod(_short_name)

    def __init__(self, typing_context: Any, *arguments: Any) -> None:
        super().__init__(_Typing(typing_context), *arguments)
        self.state.targetctx.mangler = self.mangler
        self.state.library = self.library(self.state.targetctx.codegen())

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("ddlang")
        for one in _PASSES:
            manager.add_pass(one, one.__name__)
        manager.finalize()
        return [manager]


class RoutineCompiler(KernelCompiler):
    library = RoutineLibrary
    mangler = staticmethod(_lasting_name)
