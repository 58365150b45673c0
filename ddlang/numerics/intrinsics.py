"""The few machine operations that numba has no Python spelling for."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_DOUBLE = ir.DoubleType()


def _fused_multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


def _load(_typing: Any, address: Any, place: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(builder.gep(builder.inttoptr(arguments[0], _DOUBLE.as_pointer()), [arguments[1]]))

    return types.float64(types.int64, types.int64), generate


def _call_scalar(_typing: Any, address: Any, x: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE])
        return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), [arguments[1]] * 2)

    return types.float64(types.int64, types.float64), generate


def _vector_call(builder: Any, address: Any, inputs: Any, outputs: Any) -> None:
    prototype = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * 2)
    builder.call(builder.inttoptr(address, prototype.as_pointer()), [inputs, outputs])


def _call_vector(_typing: Any, address: Any, inputs: Any, outputs: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (1, 2)
        )
        _vector_call(builder, arguments[0], first.data, second.data)
        return context.get_dummy_value()

    return types.void(types.int64, inputs, outputs), generate


def _call_pair(_typing: Any, address: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        memory = cgutils.alloca_once(builder, _DOUBLE, size=4)
        slots = [cgutils.gep(builder, memory, k) for k in range(4)]
        builder.store(arguments[1], slots[0])
        builder.store(arguments[2], slots[1])
        _vector_call(builder, arguments[0], slots[0], slots[2])
        return context.make_tuple(builder, signature.return_type, [builder.load(s) for s in slots[2:]])

    return types.UniTuple(types.float64, 2)(types.int64, types.float64, types.float64), generate


def _call_records(_typing: Any, address: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointers = [builder.bitcast(record, _DOUBLE.as_pointer()) for record in arguments[1:]]
        _vector_call(builder, arguments[0], *pointers)
        return context.get_dummy_value()

    return types.void(types.int64, first, second), generate


#: a*b + c with one rounding.
fma: Any = intrinsic(_fused_multiply_add)
#: A number in the array of floats at an address.
load: Any = intrinsic(_load)
#: Calls `double f(double x, double unused)` at an address.
call_scalar: Any = intrinsic(_call_scalar)
#: Calls `void f(const double *in, double *out)` at an address, on two arrays.
call_vector: Any = intrinsic(_call_vector)
#: The same, from two numbers to two numbers.
call_pair: Any = intrinsic(_call_pair)
#: The same, on the addresses of two records.
call_records: Any = intrinsic(_call_records)
