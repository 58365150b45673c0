"""numba's lowering, less what kernels do not need.

numba copies a whole array or tuple through memory at each use, and leaves it to LLVM to take the copies apart
again. With tuples of dozens of arrays, that is much of the time to compile.
"""

from __future__ import annotations

import functools
from collections import Counter
from typing import Any

from llvmlite import ir as llvm_ir
from numba.core import analysis, cgutils, ir, types
from numba.core.lowering import Lower

_Lower: Any = Lower
_analysis: Any = analysis

_NUMBER_OF_ITEMS, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6


class _Builder(llvm_ir.IRBuilder):  # type: ignore[misc]
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """A member that was put in by this function needs no instruction."""
        whole = agg
        while type(idx) is int and type(whole) is llvm_ir.InsertValue and len(whole.indices) == 1:
            if whole.indices[0] == idx:
                return whole.value
            whole = whole.aggregate
        return super().extract_value(agg, idx, name)


def _drop_unused_aggregates(function: Any) -> None:
    """Each would be printed and parsed with its whole type."""
    pure = (llvm_ir.InsertValue, llvm_ir.ExtractValue)
    steps = [step for block in function.blocks for step in block.instructions]
    needed = [step for step in steps if type(step) not in pure]
    seen = set(map(id, needed))
    for step in needed:
        for operand in (*step.operands, *(value for value, _ in getattr(step, "incomings", ()))):
            if type(operand) in pure and id(operand) not in seen:
                seen.add(id(operand))
                needed.append(operand)
    for block in function.blocks:
        block.instructions[:] = [step for step in block.instructions if id(step) in seen]


def _is_plain(array: Any) -> bool:
    return type(array) is types.Array and array.layout == "C" and array.aligned


def _index_types(array: Any, index: Any) -> Any:
    """Those of a subscript that is only integers, in a contiguous array. Otherwise there are none."""
    is_tuple: bool = isinstance(index, types.BaseTuple)
    kinds = tuple(index) if is_tuple else (index,)
    return kinds if _is_plain(array) and all(isinstance(kind, types.Integer) for kind in kinds) else ()


class LeanLower(_Lower):  # type: ignore[misc]
    """Only for code without reference counts, and for the libraries of `libraries`."""

    def init(self) -> None:
        super().init()
        blocks = self.func_ir.blocks
        graph = _analysis.compute_cfg_from_blocks(blocks)
        dominators = graph.dominators()
        self._looping = {id(blocks[k]) for loop in graph.loops().values() for k in loop.body}
        assigned = [
            (one.target.name, k) for k, block in blocks.items() for one in block.find_insts(ir.Assign)
        ]
        counts = Counter(name for name, _ in assigned)
        homes = {name: k for name, k in assigned if counts[name] == 1}
        for k, names in _analysis.compute_use_defs(blocks).usemap.items():
            for name in names & homes.keys():
                # Blocks are lowered in the order of their labels.
                if not (homes[name] < k and homes[name] in dominators.get(k, ())):
                    del homes[name]
        # numba keeps these in registers, but finds only those that stay within one block.
        self._singly_assigned_vars = set(homes)

    def _find_singly_assigned_variable(self) -> None:
        self._blk_local_varmap: dict[str, Any] = {}

    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder = _Builder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def lower_normal_function(self, fndesc: Any) -> None:
        super().lower_normal_function(fndesc)
        _drop_unused_aggregates(self.function)
        self.library.note_function(self.function)

    def lower_block(self, block: Any) -> None:
        count = len(self.library.callees)
        super().lower_block(block)
        if id(block) in self._looping:
            self.library.looped_callees += self.library.callees[count:]

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getattr" and expr.attr == "shape" and _is_plain(self.typeof(expr.value.name)):
            return self.builder.extract_value(self.loadvar(expr.value.name), _SHAPE)
        if expr.op == "static_getitem" and expr.index_var and _is_plain(self.typeof(expr.value.name)):
            return self.lower_getitem(resty, expr, expr.value, expr.index_var, self.fndesc.calltypes[expr])
        is_length = expr.op == "call" and getattr(self.typeof(expr.func.name), "typing_key", None) is len
        if is_length and expr.args and _is_plain(self.typeof(expr.args[0].name)):
            shape = self.builder.extract_value(self.loadvar(expr.args[0].name), _SHAPE)
            return self.context.cast(self.builder, self.builder.extract_value(shape, 0), types.intp, resty)
        return super().lower_expr(resty, expr)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        array, builder = self.typeof(value.name), self.builder
        if not (count := len(_index_types(array, self.typeof(index.name)))):
            return super().lower_getitem(resty, expr, value, index, signature)
        whole = self.loadvar(value.name)
        pointer, shape = self._address(array, whole, index)
        if count == array.ndim:
            item = self.context.unpack_value(builder, array.dtype, pointer)
            return self.context.cast(builder, item, array.dtype, resty)
        members = cgutils.unpack_tuple(builder, whole, _STRIDES + 1)
        members[_NUMBER_OF_ITEMS], members[_DATA] = functools.reduce(builder.mul, shape[count:]), pointer
        strides = cgutils.unpack_tuple(builder, members[_STRIDES], array.ndim)
        members[_SHAPE:] = (cgutils.pack_array(builder, sizes[count:]) for sizes in (shape, strides))
        return self.context.cast(builder, cgutils.pack_struct(builder, members), signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        array, context, builder = self.typeof(target_var.name), self.context, self.builder
        count = len(_index_types(array, self.typeof(index_var.name)))
        if not count or count < array.ndim:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        value = context.cast(builder, self.loadvar(value_var.name), self.typeof(value_var.name), array.dtype)
        pointer, _ = self._address(array, self.loadvar(target_var.name), index_var)
        return context.pack_value(builder, array.dtype, value, pointer)

    def _address(self, array: Any, whole: Any, index: Any) -> tuple[Any, list[Any]]:
        """Where the item or row starts, and the array's shape."""
        builder, kind, given = self.builder, self.typeof(index.name), self.loadvar(index.name)
        kinds = _index_types(array, kind)
        places = (
            cgutils.unpack_tuple(builder, given, len(kinds)) if isinstance(kind, types.BaseTuple) else [given]
        )
        shape = cgutils.unpack_tuple(builder, builder.extract_value(whole, _SHAPE), array.ndim)
        offsets = []
        for axis, (place, one) in enumerate(zip(places, kinds, strict=True)):
            at = self.context.cast(builder, place, one, types.intp if one.signed else types.uintp)
            is_from_end = builder.icmp_signed("<", at, at.type(0))
            wrapped = builder.select(is_from_end, builder.add(at, shape[axis]), at)
            offsets.append(functools.reduce(builder.mul, shape[axis + 1 :], wrapped))
        offset = functools.reduce(builder.add, offsets)
        return builder.gep(builder.extract_value(whole, _DATA), [offset]), shape
