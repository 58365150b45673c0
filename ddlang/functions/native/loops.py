"""Lets the watchdog end a loop in a user's compiled function, where no signal handler would ever run."""

from __future__ import annotations

import ctypes
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.analysis import compute_cfg_from_blocks
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from ddlang.limits.watchdog import GIVE_UP

_WORD = ir.IntType(64)
_Lower: Any = Lower
_NativeLowering: Any = NativeLowering
_Compiler: Any = Compiler
_register_pass: Any = register_pass
_flow_graph: Any = compute_cfg_from_blocks


def must_give_up(builder: Any) -> Any:
    """The load is atomic, so that it is not moved out of a loop."""
    flag = builder.inttoptr(_WORD(ctypes.addressof(GIVE_UP)), _WORD.as_pointer())
    return builder.icmp_signed("!=", builder.load_atomic(flag, "monotonic", 8), _WORD(0))


class _Polling(_Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        self._heads = [self.blocks[head] for head in _flow_graph(self.blocks).loops()]

    def pre_block(self, block: Any) -> None:
        if any(block is head for head in self._heads):
            with cgutils.if_unlikely(self.builder, must_give_up(self.builder)):
                self.return_exception(TimeoutError)
        super().pre_block(block)


@_register_pass(mutates_CFG=True, analysis_only=False)
class _PollingLowering(_NativeLowering):  # type: ignore[misc]
    _name = "ddlang_polling_lowering"
    lowering_class = _Polling


class PollingCompiler(_Compiler):  # type: ignore[misc]
    """Each round of each loop looks at the flag."""

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        manager.passes = [
            (_PollingLowering if step is NativeLowering else step, title) for step, title in manager.passes
        ]
        manager.finalize()
        return [manager]
