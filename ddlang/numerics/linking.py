"""Call one kernel from another by its address, so that its code is not compiled a second time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

from numba.core import types
from numba.extending import intrinsic

from ddlang.numerics.jit import Kernel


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
