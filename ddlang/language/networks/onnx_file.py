"""Reads an ONNX file, and runs its graph on variables."""

from __future__ import annotations

import functools
import math
import os
from collections import ChainMap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from google.protobuf.message import DecodeError

from ddlang.errors import ModelError, Position
from ddlang.files.inputs import note_input
from ddlang.language import limits
from ddlang.language.data.decoding import read_bytes
from ddlang.language.networks.learners import Learners
from ddlang.language.networks.operators import Operators, split
from ddlang.language.networks.rounding import as_single, without_marks
from ddlang.language.networks.tensors import REAL_TYPES, SINGLE, Algebra, Tensor, Unsupported
from ddlang.language.networks.trees import tree_ensemble, tree_ensemble_regressor
from ddlang.model.graph import Expression

MOST_BYTES = 50_000_000
MOST_WEIGHTS = 200_000
MOST_NODES = 10_000
#: Before this version, operators broadcast by other rules.
_OLDEST_OPSET = 7
_STANDARD_DOMAINS = ("", "ai.onnx")
_TREES = {
    "ai.onnx.ml.TreeEnsembleRegressor": tree_ensemble_regressor,
    "ai.onnx.ml.TreeEnsemble": tree_ensemble,
}
#: These run over training points, or compare with numbers.
_OVER_DATA = ("Scan", "CDist", "SVMRegressor", "TreeEnsembleRegressor", "TreeEnsemble")
#: These give float32 whatever they are given.
_ALWAYS_SINGLE = ("Scaler", "LinearRegressor", "SVMRegressor", "TreeEnsembleRegressor")
_AGAIN = "Export or download it again."
_SMALLER = "A global search suits up to a few hundred neurons, trees, or points of a Gaussian process."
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
    return _Run(path, model.graph, versions[0] if versions else _OLDEST_OPSET).formulas()


def _operator_of(node: Any) -> str:
    return str(node.op_type) if node.domain in _STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"


def _nodes_of(graph: Any) -> Iterator[Any]:
    """With those in the bodies of loops."""
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from _nodes_of(attribute.g) if attribute.HasField("g") else ()


def _before_trees(graph: Any) -> set[str]:
    """The tensors from which the features of trees are computed."""
    names: set[str] = set()
    for node in reversed(graph.node):
        if _operator_of(node) in _TREES or not names.isdisjoint(node.output):
            names.update(node.input)
    return names


class _Run:
    def __init__(self, path: Path, graph: Any, opset: int) -> None:
        self._path = path
        self._graph = graph
        self._algebra = algebra = Algebra(folds=any(node.op_type in _OVER_DATA for node in graph.node))
        self._table = Operators(algebra, opset).table | Learners(algebra).table
        self._table |= {name: functools.partial(read, algebra) for name, read in _TREES.items()}
        self._table |= {"Scan": self._scan, "Split": split}
        self._values: ChainMap[str, Any] = ChainMap()
        self._before_trees = _before_trees(graph)
        #: The tensors of float32.
        self._singles: set[str] = set()
        self._shapes: list[tuple[int, ...]] = []
        self._count = 0
        #: What is being read, for messages.
        self._place = ""

    def formulas(self) -> Formulas:
        graph = self._graph
        self._require_supported()
        try:
            self._load(graph)
            for given in graph.input:
                self._place, declared = f"the input {given.name!r}", given.type.tensor_type
                if given.name not in self._values:
                    self._store(given.name, self._input(declared), declared.elem_type == SINGLE)
            self._run(graph)
            outputs = []
            for wanted in graph.output:
                self._place = f"the output {wanted.name!r}"
                outputs += self._output(wanted.name)
        except Unsupported as fault:
            raise ModelError(f"in {self._path}, {self._place} cannot be used: {fault}") from None
        except _DAMAGE as fault:
            raise ModelError(f"{self._path} is damaged at {self._place}: {fault}", hint=_AGAIN) from None
        return Formulas(
            self._shapes, without_marks(self._algebra.graph, outputs) if self._before_trees else outputs
        )

    def _require_supported(self) -> None:
        path, nodes = self._path, [*_nodes_of(self._graph)]
        attributes = [attribute for node in nodes for attribute in node.attribute]
        graphs = [self._graph, *(attribute.g for attribute in attributes if attribute.HasField("g"))]
        tensors = [tensor for graph in graphs for tensor in graph.initializer]
        if (count := len(nodes) + len(tensors) + len(self._graph.input)) > MOST_NODES:
            raise limits.too_large(f"{path} has {count:,} nodes and tensors", MOST_NODES, None, _SMALLER)
        if unknown := sorted({_operator_of(node) for node in nodes} - self._table.keys()):
            named = f"operator{'s' * (len(unknown) > 1)} {', '.join(map(repr, unknown[:10]))}"
            hint = (
                "It reads regressions: dense networks, Gaussian processes, support vectors and sums of trees."
            )
            raise ModelError(f"{path} uses the {named}, which ddlang does not support", hint=hint)
        if any(graph.sparse_initializer for graph in graphs):
            raise ModelError(f"{path} has sparse tensors, which ddlang does not support")
        tensors += [a.t for a in attributes if a.HasField("t") and a.name == "value"]
        if sum(_size(tensor.dims) for tensor in tensors) > MOST_WEIGHTS:
            raise limits.too_large(f"{path} has too many weights", MOST_WEIGHTS, None, _SMALLER)

    def _load(self, graph: Any) -> None:
        for tensor in graph.initializer:
            self._place = f"the tensor {tensor.name!r}"
            self._store(tensor.name, self._tensor(tensor), tensor.data_type == SINGLE)

    def _store(self, name: str, value: Any, is_single: bool) -> None:
        if is_single and getattr(value, "dtype", None) == np.dtype(object):
            self._singles.add(name)
            value = as_single(self._algebra, value) if name in self._before_trees else value
        self._values[name] = value

    def _tensor(self, tensor: Any) -> Tensor:
        array = self._array(tensor)
        return self._algebra.numbers(array) if array.dtype.kind == "f" else array

    def _array(self, tensor: Any) -> Tensor:
        if min(tensor.dims, default=0) < 0:
            raise ValueError("it has a negative size")
        kind = onnx.helper.tensor_dtype_to_np_dtype(tensor.data_type)
        if kind.kind not in "fiub":
            raise Unsupported(f"it holds values of the type {kind}")
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            if (length := _size(tensor.dims) * kind.itemsize) > MOST_BYTES:
                raise Unsupported(f"its data has too many bytes; the limit is {MOST_BYTES:,}")
            tensor.raw_data = self._external_bytes(tensor, length)
            tensor.data_location = onnx.TensorProto.DEFAULT
        return onnx.numpy_helper.to_array(tensor)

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
        self._algebra.spend(10 * (size := _size(shape)))
        variables = [self._algebra.graph.variable(self._count + k) for k in range(size)]
        self._shapes.append(shape)
        self._count += size
        return np.array(variables, object).reshape(shape)

    def _value(self, name: str) -> Any:
        if name not in self._values:
            raise ValueError(f"nothing before it computes {name!r}")
        return self._values[name]

    def _run(self, graph: Any) -> None:
        for count, node in enumerate(graph.node, 1):
            self._place = f"node {repr(node.name) if node.name else count} ({_operator_of(node)})"
            results = self._apply(node)
            for name, result in zip(
                node.output, results if isinstance(results, list) else [results], strict=False
            ):
                self._algebra.spend(getattr(result, "size", 0))
                self._store(name, result, self._gives_singles(node))

    def _apply(self, node: Any) -> Any:
        operator, attributes = _operator_of(node), {}
        inputs = [self._value(name) if name else None for name in node.input]
        for one in node.attribute:
            read = self._tensor if one.name == "value" else self._array
            attributes[one.name] = read(one.t) if one.HasField("t") else onnx.helper.get_attribute_value(one)
        if operator == "Split":
            inputs.insert(0, len(node.output))
        if operator == "ai.onnx.ml.Scaler":
            attributes["rounds"] = node.input[0] in self._singles and node.output[0] in self._before_trees
        return self._table[operator](*inputs, **attributes)

    def _gives_singles(self, node: Any) -> bool:
        if node.op_type == "Cast":
            return any(one.name == "to" and one.i == SINGLE for one in node.attribute)
        if node.op_type.startswith("Constant"):
            return all(one.t.data_type == SINGLE for one in node.attribute if one.HasField("t"))
        return (
            node.op_type in _ALWAYS_SINGLE
            or node.input[node.op_type in ("CastLike", "Where")] in self._singles
        )

    def _scan(
        self, *inputs: Tensor, body: Any, num_scan_inputs: int, **layout: Sequence[int]
    ) -> list[Tensor]:
        """A loop over the rows of the last inputs. skl2onnx writes distances so."""
        if any(map(any, layout.values())):
            raise Unsupported("it scans backward, or along another axis than the first")
        count, place, rows = len(inputs) - num_scan_inputs, self._place, []
        states = list(inputs[:count])
        self._values = self._values.new_child()
        self._load(body)
        for step in range(len(inputs[-1])):
            self._algebra.spend(10 * len(body.node) + 10)
            given = [*states, *(tensor[step, ...] for tensor in inputs[count:])]
            self._values.update(zip((one.name for one in body.input), given, strict=True))
            self._run(body)
            results = [self._value(wanted.name) for wanted in body.output]
            states = results[:count]
            rows.append(results[count:])
        self._values, self._place = self._values.parents, place
        return states + [np.stack(column) for column in zip(*rows, strict=True)]

    def _output(self, name: str) -> list[Expression]:
        tensor = self._value(name)
        if not isinstance(tensor, np.ndarray) or tensor.dtype != object or not tensor.size:
            raise Unsupported("it holds no real numbers")
        self._algebra.spend(tensor.size)
        return list(tensor.flat)


def _size(dimensions: Any) -> int:
    """numpy allows 64 dimensions, so a longer list fails there."""
    return math.prod(max(size, 1) for size in dimensions[:65]) if all(dimensions) else 0
