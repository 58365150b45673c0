"""Reads an ONNX file, and runs its graph on variables."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from google.protobuf.message import DecodeError

from ddlang.errors import ModelError, Position
from ddlang.inputs import note_input
from ddlang.language import limits
from ddlang.language.data.decoding import read_bytes
from ddlang.language.networks.operators import REAL_TYPES, Operators, Tensor, Unsupported
from ddlang.model.graph import Expression

MOST_BYTES = 20_000_000
MOST_WEIGHTS = 200_000
MOST_NODES = 10_000
#: Before this version, operators broadcast by other rules.
_OLDEST_OPSET = 7
_STANDARD_DOMAINS = ("", "ai.onnx")
_AGAIN = "Export or download it again."
_SMALLER = "A global search suits networks of up to a few hundred neurons."
#: What numpy and onnx raise where shapes, types, indices or attributes make no sense.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


class Formulas(NamedTuple):
    """A network's outputs, in variables that count from 0 through all its inputs."""

    input_shapes: list[tuple[int, ...]]
    outputs: list[Expression]


def read_network(path: Path, position: Position) -> Formulas:
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        raise limits.too_large(f"{path} has too many bytes", MOST_BYTES, None, _SMALLER)
    model = onnx.ModelProto()
    try:
        model.ParseFromString(read_bytes(path, position))
    except DecodeError:
        model.Clear()
    versions = [opset.version for opset in model.opset_import if opset.domain in _STANDARD_DOMAINS]
    if not (model.opset_import and model.graph.input and model.graph.output):
        raise ModelError(f"{path} is not an ONNX file, or is damaged or cut short", hint=_AGAIN)
    if versions and versions[0] < _OLDEST_OPSET:
        hint = f"Export it with opset {_OLDEST_OPSET} or later."
        raise ModelError(f"{path} has opset {versions[0]}, which is too old", hint=hint)
    return _Run(path, model.graph).formulas()


def _operator_of(node: Any) -> str:
    return str(node.op_type) if node.domain in _STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"


class _Run:
    def __init__(self, path: Path, graph: Any) -> None:
        self._path = path
        self._graph = graph
        self._operators = Operators()
        self._values: dict[str, Any] = {}
        self._shapes: list[tuple[int, ...]] = []
        self._count = 0

    def formulas(self) -> Formulas:
        graph, values = self._graph, self._values
        self._require_supported()
        place = ""
        try:
            for tensor in graph.initializer:
                place = f"the tensor {tensor.name!r}"
                values[tensor.name] = self._tensor(tensor)
            for given in graph.input:
                place = f"the input {given.name!r}"
                if given.name not in values:
                    values[given.name] = self._input(given.type.tensor_type)
            for count, node in enumerate(graph.node, 1):
                place = f"node {repr(node.name) if node.name else count} ({_operator_of(node)})"
                values[node.output[0]] = self._apply(node)
            outputs = []
            for wanted in graph.output:
                place = f"the output {wanted.name!r}"
                outputs += self._output(wanted.name)
        except Unsupported as fault:
            raise ModelError(f"in {self._path}, {place} cannot be used: {fault}") from None
        except _DAMAGE as fault:
            raise ModelError(f"{self._path} is damaged at {place}: {fault}", hint=_AGAIN) from None
        return Formulas(self._shapes, outputs)

    def _require_supported(self) -> None:
        graph, path, known = self._graph, self._path, self._operators.table
        if (count := len(graph.node) + len(graph.initializer) + len(graph.input)) > MOST_NODES:
            raise limits.too_large(f"{path} has {count:,} nodes and tensors", MOST_NODES, None, _SMALLER)
        if unknown := sorted({_operator_of(node) for node in graph.node} - known.keys()):
            named = f"operator{'s' * (len(unknown) > 1)} {', '.join(map(repr, unknown[:10]))}"
            hint = "It reads dense layers and scalers, with activations such as Tanh, Sigmoid and Relu."
            raise ModelError(f"{path} uses the {named}, which ddlang does not support", hint=hint)
        if graph.sparse_initializer:
            raise ModelError(f"{path} has sparse tensors, which ddlang does not support")
        constants = [a.t for node in graph.node for a in node.attribute if a.HasField("t")]
        if (count := sum(_size(tensor.dims) for tensor in [*graph.initializer, *constants])) > MOST_WEIGHTS:
            raise limits.too_large(f"{path} has too many weights", MOST_WEIGHTS, None, _SMALLER)

    def _tensor(self, tensor: Any) -> Tensor:
        if min(tensor.dims, default=0) < 0:
            raise ValueError("it has a negative size")
        kind = onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type)
        if kind.kind not in "fiub":
            raise Unsupported(f"it holds values of the type {kind}")
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            tensor.raw_data = self._external_bytes(tensor, _size(tensor.dims) * kind.itemsize)
            tensor.data_location = onnx.TensorProto.DEFAULT
        array = onnx.numpy_helper.to_array(tensor)
        return self._operators.numbers(array) if kind.kind == "f" else array

    def _external_bytes(self, tensor: Any, length: int) -> bytes:
        entries = {entry.key: entry.value for entry in tensor.external_data}
        name, folder = entries.get("location", ""), self._path.parent
        path = Path(os.path.realpath(folder / name))
        if not path.is_relative_to(os.path.realpath(folder)):
            raise Unsupported(f"its data is in {name!r}, which is outside the network's folder")
        try:
            if not path.is_file():
                raise Unsupported(f"its data is in {name!r}, and there is no such file beside the network")
            note_input(path)
            with path.open("rb") as file:
                file.seek(int(entries.get("offset", 0)))
                data = file.read(length)
        except OSError as fault:
            raise Unsupported(f"cannot read {name!r}: {fault.strerror}") from None
        if not len(data) == length == int(entries.get("length", length)):
            raise ValueError(f"{name!r} does not hold its {length} bytes")
        return data

    def _input(self, declared: Any) -> Tensor:
        """A first dimension that is left open counts the samples, of which there is one."""
        if declared.elem_type not in REAL_TYPES:
            raise Unsupported("it is not of float32 or float64")
        sizes = [max(dimension.dim_value, 0) for dimension in declared.shape.dim]
        if not declared.HasField("shape") or 0 in sizes[1:]:
            raise Unsupported("the file does not give its size")
        shape = tuple(size or 1 for size in sizes)
        self._operators.spend(10 * (size := _size(shape)))
        variables = [self._operators.graph.variable(self._count + k) for k in range(size)]
        self._shapes.append(shape)
        self._count += size
        return np.array(variables, object).reshape(shape)

    def _value(self, name: str) -> Any:
        if name not in self._values:
            raise ValueError(f"nothing before it computes {name!r}")
        return self._values[name]

    def _apply(self, node: Any) -> Any:
        inputs = [self._value(name) if name else None for name in node.input]
        attributes = {
            a.name: self._tensor(a.t) if a.HasField("t") else onnx.helper.get_attribute_value(a)
            for a in node.attribute
        }
        result = self._operators.table[_operator_of(node)](*inputs, **attributes)
        self._operators.spend(getattr(result, "size", 0))
        return result

    def _output(self, name: str) -> list[Expression]:
        tensor = self._value(name)
        if not isinstance(tensor, np.ndarray) or tensor.dtype != object or not tensor.size:
            raise Unsupported("it holds no real numbers")
        self._operators.spend(tensor.size)
        return list(tensor.flat)


def _size(dimensions: Any) -> int:
    """numpy allows 64 dimensions, so a longer list fails there."""
    return math.prod(max(size, 1) for size in dimensions[:65]) if all(dimensions) else 0
