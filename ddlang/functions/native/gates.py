"""A few machine instructions between a kernel and code that can fail.

When a ctypes callback raises, its result is whatever was in memory, and Ctrl-C can make it raise
before its first line. So a gate fills the result with NaN, which kernels read as unknown, and only
then calls Python. If there is compiled code, the gate tries that first, and asks Python only about
the points at which it gave up. The gate of a user's function also writes each call into a ledger.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from ddlang.functions.ledger import BEGUN, GREATEST, IS_BUSY, LEAST, Ledger
from ddlang.functions.native.loops import must_give_up

_DOUBLE = ir.DoubleType()
_INDEX = ir.IntType(64)
_BUFFERS = [_DOUBLE.as_pointer()] * 2


def _call(builder: Any, address: int, result: Any, buffers: Any) -> Any:
    pointer = builder.inttoptr(_INDEX(address), ir.FunctionType(result, _BUFFERS).as_pointer())
    return builder.call(pointer, buffers)


def _define_vector(module: Any, attempt: int, callback: int, outputs: int, name: str) -> Any:
    gate = ir.Function(module, ir.FunctionType(ir.VoidType(), _BUFFERS), name)
    builder = ir.IRBuilder(gate.append_basic_block())
    if attempt:
        succeeded = builder.icmp_signed("!=", _call(builder, attempt, _INDEX, gate.args), _INDEX(0))
        # The user's own `except` may have caught a loop's giving up, and made up a value.
        with builder.if_then(builder.and_(succeeded, builder.not_(must_give_up(builder)))):
            builder.ret_void()
    for k in range(outputs):
        builder.store(_DOUBLE(math.nan), builder.gep(gate.args[1], [_INDEX(k)]))
    _call(builder, callback, ir.VoidType(), gate.args)
    builder.ret_void()
    return gate


def _define_recorded(module: Any, inner: Any, ledger: Ledger) -> Any:
    gate = ir.Function(module, ir.FunctionType(ir.VoidType(), _BUFFERS), "vector")
    builder = ir.IRBuilder(gate.append_basic_block())
    header = builder.inttoptr(_INDEX(ctypes.addressof(ledger.header)), _INDEX.as_pointer())
    cells = builder.inttoptr(_INDEX(ctypes.addressof(ledger.cells)), _DOUBLE.as_pointer())
    inputs, width = ledger.inputs, ledger.width

    def at(start: Any, offset: int) -> Any:
        return builder.gep(start, [_INDEX(offset)])

    def copy(source: Any, target: Any, count: int) -> None:
        for k in range(count):
            builder.store(builder.load(at(source, k)), at(target, k))

    count = builder.load(at(header, BEGUN))
    row = builder.gep(cells, [builder.mul(builder.and_(count, _INDEX(ledger.size - 1)), _INDEX(width))])
    copy(gate.args[0], row, inputs)
    builder.store(builder.add(count, _INDEX(1)), at(header, BEGUN))
    builder.store(_INDEX(1), at(header, IS_BUSY))
    builder.call(inner, gate.args)
    builder.store(_INDEX(0), at(header, IS_BUSY))
    copy(gate.args[1], at(row, inputs), width - inputs)
    for place, beats in ((LEAST, "<"), (GREATEST, ">")):
        record = at(cells, (ledger.size + place) * width)
        is_record = builder.fcmp_ordered(beats, builder.load(gate.args[1]), builder.load(at(record, inputs)))
        with builder.if_then(is_record):
            copy(row, record, width)
    builder.ret_void()
    return gate


def _define_scalar(module: Any, vector: Any) -> None:
    gate = ir.Function(module, ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE]), "scalar")
    builder = ir.IRBuilder(gate.append_basic_block())
    argument, result = builder.alloca(_DOUBLE), builder.alloca(_DOUBLE)
    builder.store(gate.args[0], argument)
    builder.call(vector, [argument, result])
    builder.ret(builder.load(result))


def _compiled(module: Any) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine


def bind_data(data: int, targets: Sequence[int]) -> tuple[list[int], object]:
    """For each `void f(data *, a *, b *)`, the address of one of a and b alone; and their owner."""
    module, pointer = ir.Module(), _DOUBLE.as_pointer()
    for k, target in enumerate(targets):
        bound = ir.Function(module, ir.FunctionType(ir.VoidType(), _BUFFERS), f"bound{k}")
        builder = ir.IRBuilder(bound.append_basic_block())
        code = builder.inttoptr(_INDEX(target), ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer())
        builder.call(code, [builder.inttoptr(_INDEX(data), pointer), *bound.args])
        builder.ret_void()
    engine = _compiled(module)
    return [engine.get_function_address(f"bound{k}") for k in range(len(targets))], engine


def build_gate(
    attempt: int, callback: int, inputs: int, outputs: int, ledger: Ledger | None = None
) -> tuple[int, object]:
    """The gate's address, and the object that owns its memory.

    `callback` is `void f(const double *in, double *out)`. `attempt` is 0, or has the same arguments and
    returns a 64-bit integer that is 0 if it gave up.
    """
    module = ir.Module()
    vector = _define_vector(module, attempt, callback, outputs, "unrecorded" if ledger else "vector")
    _define_scalar(module, _define_recorded(module, vector, ledger) if ledger else vector)
    engine = _compiled(module)
    return engine.get_function_address("scalar" if inputs == outputs == 1 else "vector"), engine
