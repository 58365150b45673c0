"""Gives each function machine addresses that kernels can call, compiled or through Python.

It imports the declaration's modules and `numerics.jit`, and never `checking` or `registry`.
"""

from ddlang.functions.native.callbacks import forget_failures, raise_failures
from ddlang.functions.native.entries import (
    address_of,
    addresses,
    call_address,
    compile_built_ins,
    runs_natively,
)

__all__ = [
    "address_of",
    "addresses",
    "call_address",
    "compile_built_ins",
    "forget_failures",
    "raise_failures",
    "runs_natively",
]
