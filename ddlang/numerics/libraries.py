"""How the code of kernels and routines is linked, optimized and saved.

A small routine is linked into each kernel that calls it, where LLVM may inline it. A heavy one is **shared**:
it becomes machine code once, and each kernel's file in the cache holds a copy of that.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

_Library: Any = JITCodeLibrary

#: A routine with this many instructions, counting those of all that it calls, takes far longer than a call.
_HEAVY = 2500
#: A call with no more machine arguments than this is cheap. An array is seven, and a tape 36.
_FEW_ARGUMENTS = 20


class _Shared(NamedTuple):
    library: Any
    saved: Any


#: The shared routines that are loaded, by their symbols.
_SHARED: dict[str, _Shared] = {}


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


def _is_shared(library: Any) -> bool:
    return isinstance(library, RoutineLibrary) and library.is_shared


def _callees_under(library: Any, is_skipped: Callable[[Any], bool] = lambda _: False) -> list[Any]:
    """The libraries of all that its function calls, each before all that call it."""
    order: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in getattr(caller, "callees", ()):
            if callee not in order and not is_skipped(callee):
                visit(callee)
                order[callee] = None

    visit(library)
    return list(order)


def _is_heavy(library: Any) -> bool:
    return sum(getattr(one, "size", 0) for one in [library, *_callees_under(library)]) > _HEAVY


def _link(module: Any, callees: list[Any]) -> None:
    """The linker copies only what is called already, so callers go first."""
    for callee in reversed(callees):
        own = callee.own_module if isinstance(callee, RoutineLibrary) else callee._get_module_for_linking()
        module.link_in(own, preserve=True)


def saved_shared_routines(library: Any) -> dict[str, Any]:
    return {one.symbol: _SHARED[one.symbol].saved for one in _callees_under(library) if _is_shared(one)}


def load_shared_routines(codegen: Any, routines: dict[str, Any]) -> None:
    for symbol, saved in routines.items():
        if symbol not in _SHARED:
            _SHARED[symbol] = _Shared(codegen.unserialize_library(saved), saved)


class KernelLibrary(_Library):  # type: ignore[misc]
    """Its routines are made private, so that LLVM may inline them and drop the arguments that they never use.

    A tape alone is 36 arguments. Passing them all for each node took longer than the arithmetic.
    """

    _final_module: Any

    def __init__(self, codegen: Any) -> None:
        super().__init__(codegen, "ddlang")
        #: An entry for each call, and for each of those that is in a loop.
        self.callees: list[Any] = []
        self.looped_callees: list[Any] = []
        self.symbol, self.size, self.argument_count = "", 0, 0
        self.enable_object_caching()

    @property
    def has_dynamic_globals(self) -> bool:
        shared = (_SHARED[one.symbol].library for one in _callees_under(self) if _is_shared(one))
        return bool(super().has_dynamic_globals) or any(one.has_dynamic_globals for one in shared)

    def note_function(self, function: Any) -> None:
        self.symbol, self.argument_count = function.name, len(function.args)
        self.size = sum(len(block.instructions) for block in function.blocks)

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        self.callees.append(library)

    def finalize(self) -> None:
        _link(self._final_module, _callees_under(self, _is_shared))
        super().finalize()

    def _optimize_functions(self, ll_module: Any) -> None:
        """Optimizing the whole module does this too."""
        ll_module.data_layout = self._codegen._data_layout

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


class RoutineLibrary(KernelLibrary):
    """numba would link in all that each routine calls, optimize that twice, and generate code for it."""

    is_shared = False

    def finalize(self) -> None:
        module = self._final_module
        passes, builder = llvm.create_new_module_pass_manager(), self._codegen._pass_builder()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, builder)
        is_cheap_to_call = self.argument_count <= _FEW_ARGUMENTS and _is_heavy(self)
        self.is_shared = is_cheap_to_call or any(map(_is_heavy, self.looped_callees))
        if self.is_shared and self.symbol not in _SHARED:
            code = KernelLibrary(self._codegen)
            code.add_llvm_module(module.clone())
            code.callees = self.callees
            code.finalize()
            _SHARED[self.symbol] = _Shared(code, code.serialize_using_object_code())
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
        _link(module, _callees_under(self))
        return module
