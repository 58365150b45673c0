"""Lets one kernel call the machine code of another. Calling its routines would compile them all again."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import llvmlite.binding as llvm
from numba.core import cgutils, types
from numba.extending import intrinsic

from ddlang.numerics.jit import Kernel


def linked(callee: Callable[..., Any]) -> Any:
    """For compiled code: the kernel as a function of the tuple of its arguments. It is loaded at once."""
    (compiled,) = cast(Any, cast(Kernel, callee).load()).overloads.values()
    # numba's own name for it differs from one compilation to the next, and the caller is cached.
    name, expected = f"{callee.__module__}.{callee.__name__}", compiled.signature
    llvm.add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    def call(_typing: Any, given: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            parts = zip(cgutils.unpack_tuple(builder, arguments[0]), given, expected.args, strict=True)
            values = [context.cast(builder, *part) for part in parts]
            result, convention = expected.return_type, context.call_conv
            prototype = convention.get_function_type(result, expected.args)
            function = cgutils.get_or_insert_function(builder.module, prototype, name)
            status, value = convention.call_function(builder, function, result, expected.args, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return expected.return_type(given), generate

    return intrinsic(call)


def address_of(kernel: Callable[..., None]) -> int:
    (compiled,) = cast(Any, cast(Kernel, kernel).load()).overloads.values()
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call_at(_: Any, address: Any, arguments: Any) -> Any:
    """The tuple of arguments must have just the kernel's types, which nothing checks. It returns nothing."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, list(arguments)
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, kinds).as_pointer())
        given = [builder.extract_value(values[1], k) for k in range(len(kinds))]
        convention.call_function(builder, function, types.none, kinds, given)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


call_at: Callable[[int, tuple[Any, ...]], None] = cast(Any, intrinsic)(_call_at)
