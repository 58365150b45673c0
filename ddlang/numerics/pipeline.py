"""The passes that take a kernel or a routine from bytecode to machine code: numba's own, cut down.

Kernels have no closures, context managers, generators or array expressions, and count no references.
"""

from __future__ import annotations

import hashlib
from typing import Any

import llvmlite.binding as llvm
from numba.core import funcdesc, typed_passes, types, typing, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass

from ddlang.numerics.lowering import LeanLower, callees_under

_Library: Any = JITCodeLibrary
_Context: Any = typing.Context
_NativeLowering: Any = typed_passes.NativeLowering
_Compiler: Any = CompilerBase
_register_pass: Any = register_pass

_SIGNATURES: dict[tuple[Any, ...], Any] = {}


def _outline(module: Any, with_functions: bool) -> Any:
    """A module that defines the same public names, and holds no code."""
    hidden = (llvm.Linkage.private, llvm.Linkage.internal)
    forms = [('@"{}" = common global i8* null\n', module.global_variables)]
    forms += [('define void @"{}"() {{ unreachable }}\n', module.functions)] if with_functions else []
    lines = (
        form.format(one.name)
        for form, values in forms
        for one in values
        if not one.is_declaration and one.linkage not in hidden and (with_functions or "NumbaEnv" in one.name)
    )
    outline = llvm.parse_assembly("".join(lines))
    outline.triple = module.triple
    return outline


class _KernelLibrary(_Library):  # type: ignore[misc]
    """Its routines are made private, so that LLVM may inline them and drop the arguments that they never use.

    A tape alone is 36 arguments. Passing them all took longer than the arithmetic.
    """

    def __init__(self, codegen: Any) -> None:
        super().__init__(codegen, "ddlang")
        self.callees: list[Any] = []
        self.enable_object_caching()

    def _optimize_functions(self, ll_module: Any) -> None:
        """Optimizing the whole module does this too."""
        ll_module.data_layout = self._codegen._data_layout

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        self.callees.append(library)

    def finalize(self) -> None:
        self._link_callees(self._final_module)
        super().finalize()

    def _link_callees(self, module: Any) -> None:
        """The linker copies only what is called already, so callers go first."""
        for callee in callees_under(self):
            own = (
                callee.own_module if isinstance(callee, _RoutineLibrary) else callee._get_module_for_linking()
            )
            module.link_in(own, preserve=True)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                # An internal one keeps its symbol, and other code would bind to it with the old arguments.
                function.linkage = llvm.Linkage.private
        # Without their unused arguments and their paths for exceptions, routines are quicker to inline.
        first = llvm.create_new_module_pass_manager()
        first.add_ipsccp_pass()
        first.add_simplify_cfg_pass()
        first.add_dead_arg_elimination_pass()
        first.add_dead_code_elimination_pass()
        first.run(self._final_module, self._codegen._pass_builder())
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """numba would save the bitcode too, and parse it in every run. Nothing links to a kernel."""
        outline = _outline(self._final_module, with_functions=True)
        return self.name, "object", (self._get_compiled_object(), outline.as_bitcode())


class _RoutineLibrary(_KernelLibrary):
    """A routine only ever runs as part of a kernel, which links and optimizes it.

    numba would link in all that each one calls, optimize that twice, and generate code for it.
    """

    def finalize(self) -> None:
        module = self._final_module
        passes, builder = llvm.create_new_module_pass_manager(), self._codegen._pass_builder()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        # numba still sets the variable that holds its environment, so that must exist.
        self.own_module, self._final_module = module, _outline(module, with_functions=False)
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """For code that numba compiles in its own way, such as a black box."""
        self._ensure_finalized()
        module = self.own_module.clone()
        self._link_callees(module)
        return module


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
    """numba's own spells out every field of every argument."""
    digest = hashlib.sha256(funcdesc.default_mangler(name, kinds, **more).encode()).hexdigest()[:16]
    return str(funcdesc.default_mangler(f"{name}_{digest}", ()))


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
    library = _KernelLibrary

    def __init__(self, typing_context: Any, *arguments: Any) -> None:
        super().__init__(_Typing(typing_context), *arguments)
        self.state.targetctx.mangler = _short_name
        self.state.library = self.library(self.state.targetctx.codegen())

    def define_pipelines(self) -> list[Any]:
        manager = PassManager("ddlang")
        for one in _PASSES:
            manager.add_pass(one, one.__name__)
        manager.finalize()
        return [manager]


class RoutineCompiler(KernelCompiler):
    library = _RoutineLibrary
