"""Kernels that are compiled only once a model needs them."""

from __future__ import annotations

import functools
from typing import Any

from ddlang.limits.watchdog import shielded


@functools.cache
def loaded(kernel: Any) -> Any:
    """Compiling is no part of the time limit."""
    with shielded():
        return kernel.load()
