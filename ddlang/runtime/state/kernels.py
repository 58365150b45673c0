"""Compile every kernel at the first run, so that no later one waits. A second process takes half of them."""

from __future__ import annotations

import contextlib
import functools
import os

import ddlang.search.portfolio  # noqa: F401  (It declares the kernels.)
from ddlang.functions import native
from ddlang.numerics.jit import Kernel
from ddlang.runtime.state.second_compiler import second_compiler


def _missing() -> list[Kernel]:
    """Those that share most of their code are next to each other, at the front."""
    return sorted((kernel for kernel in Kernel.declared if not kernel.is_ready), key=lambda one: -one.breadth)


@functools.cache
def compile_kernels() -> None:
    """A kernel that is in the cache loads itself when it is first called."""
    missing = _missing()
    with second_compiler() if len(missing) > 2 and (os.cpu_count() or 1) > 1 else contextlib.nullcontext():
        for kernel in missing:
            kernel.load()
        native.compile_built_ins()


def compile_from_the_back() -> None:
    native.compile_built_ins()
    for last in reversed(_missing()):
        last.load()
