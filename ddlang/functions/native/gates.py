"""A few machine instructions between a kernel and code that can fail.

When a ctypes callback raises, its result is whatever was in memory, and Ctrl-C can make it raise
before its first line. So a gate fills the result with NaN, which kernels read as unknown, and only
then calls Python. If there is compiled code, the gate tries that first, and asks Python only about
the points at which it gave up.
"""

from __future__ import annotations

import math
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(64)
_BUFFERS = [_DOUBLE.as_pointer()] * 2


def _call(builder: Any, address: int, result: Any, buffers: Any) -> Any:
    pointer = builder.inttoptr(_INDEX(address), ir.FunctionType(result, _BUFFERS).as_pointer())
    return builder.call(pointer, buffers)


def _define_vector(module: Any, attempt: int, callback: int, outputs: int) -> Any:
    gate = ir.Function(module, ir.FunctionType(ir.VoidType(), _BUFFERS), "vector")
    builder = ir.IRBuilder(gate.append_basic_block())
    if attempt:
        succeeded = builder.icmp_signed("!=", _call(builder, attempt, _INDEX, gate.args), _INDEX(0))
        with builder.if_then(succeeded):
            builder.ret_void()
    for k in range(outputs):
        builder.store(_DOUBLE(math.nan), builder.gep(gate.args[1], [_INDEX(k)]))
    _call(builder, callback, ir.VoidType(), gate.args)
    builder.ret_void()
    return gate


def _define_scalar(module: Any, vector: Any) -> None:
    gate = ir.Function(module, ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE]), "scalar")
    builder = ir.IRBuilder(gate.append_basic_block())
    argument, result = builder.alloca(_DOUBLE), builder.alloca(_DOUBLE)
    builder.store(gate.args[0], argument)
    builder.call(vector, [argument, result])
    builder.ret(builder.load(result))


def build_gate(attempt: int, callback: int, inputs: int, outputs: int) -> tuple[int, object]:
    """The gate's address, and the object that owns its memory.

    `callback` is `void f(const double *in, double *out)`. `attempt` is 0, or has the same arguments and
    returns a 64-bit integer that is 0 if it gave up.
    """
    module = ir.Module()
    _define_scalar(module, _define_vector(module, attempt, callback, outputs))
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine.get_function_address("scalar" if inputs == outputs == 1 else "vector"), engine
