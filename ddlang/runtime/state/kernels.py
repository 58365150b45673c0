"""Have every kernel ready before the clock starts."""

from __future__ import annotations

from ddlang.functions import native
from ddlang.numerics.jit import Kernel


def load_kernels() -> None:
    for kernel in Kernel.declared:
        kernel.load()
    native.compile_built_ins()
