"""Arrays over memory that numba does not own, for code that is called by address."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic


def _array_at(_typing: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from numba.np.arrayobj import populate_array

        array = context.make_array(signature.return_type)(context, builder)
        size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(pointer.dtype)))
        data = builder.bitcast(arguments[0], array.data.type)
        populate_array(array, data, [arguments[1]], [size], size, None)
        return array._getvalue()

    return types.Array(pointer.dtype, 1, "C")(pointer, types.int64), generate


def _on_stack(_typing: Any, count: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.alloca(ir.DoubleType(), size=arguments[0])

    return types.CPointer(types.float64)(types.int64), generate


#: So many elements from a pointer on. numba's own `carray` needs its reference counting.
array_at: Any = intrinsic(_array_at)
#: Room for so many floats, until the caller returns.
on_stack: Any = intrinsic(_on_stack)
