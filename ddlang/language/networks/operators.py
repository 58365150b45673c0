"""ONNX's operators, on arrays of expressions. Shapes and indices are arrays of integers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddlang.functions.catalog import standard_functions
from ddlang.model.graph import Expression, Graph, Operator

Tensor: TypeAlias = NDArray[Any]

#: ONNX's numbers for float32 and float64.
REAL_TYPES = (1, 11)
MOST_OPERATIONS = 1_000_000
_FUNCTIONS = ("Abs", "Erf", "Exp", "Log", "Relu", "Sigmoid", "Softplus", "Sqrt", "Tanh")
#: From here on, softplus(x) is x to ten digits, which is more than a float32 has.
_SOFTPLUS_IS_LINEAR = 20


class Unsupported(Exception):
    """A legal use of an operator, which ddlang cannot spell out."""


class _Test(NamedTuple):
    """What Greater gives: whether `left > right`."""

    left: Tensor
    right: Tensor


class Operators:
    """Each entry of `table` takes the operator's inputs in order, and its attributes by name."""

    def __init__(self) -> None:
        self.graph = Graph()
        self._operations = 0
        each = self._elementwise
        self.table: dict[str, Callable[..., Any]] = {
            **{name: each(self._caller(name.lower())) for name in _FUNCTIONS},
            "Add": each(self._add),
            "Sub": each(self._subtract),
            "Mul": each(self._times),
            "Div": each(self._over),
            "Neg": each(lambda x: self.graph.negate(x)),
            "Reciprocal": each(lambda x: self._over(self._number(1), x)),
            "Max": each(self._caller("max")),
            "Min": each(self._caller("min")),
            "LeakyRelu": self._leaky_relu,
            "Clip": self._clip,
            "Greater": _Test,
            "Where": self._where,
            "MatMul": self._matmul,
            "Gemm": self._gemm,
            "BatchNormalization": self._batch_normalization,
            "Dropout": _dropout,
            "Identity": lambda x: x,
            "Cast": self._cast,
            "CastLike": lambda x, like, **_: self._cast(x, to=REAL_TYPES[0] if like.dtype == object else 0),
            "Constant": self._constant,
            "Shape": lambda x, *, start=0, end=None: np.array(x.shape[start:end], np.int64),
            "Reshape": _reshape,
            "Flatten": lambda x, *, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
            "Squeeze": lambda x, axes=None: np.squeeze(x, None if axes is None else tuple(axes)),
            "Unsqueeze": lambda x, axes: np.expand_dims(x, tuple(np.ravel(axes))),
            "Transpose": lambda x, *, perm=None: np.transpose(x, perm),
            "Concat": self._concat,
            "Gather": self._gather,
            "Slice": _slice,
            "ai.onnx.ml.Scaler": self._scaler,
            "ai.onnx.ml.LinearRegressor": self._linear_regressor,
            "ai.onnx.ml.ArrayFeatureExtractor": lambda x, places: self._gather(x, places.ravel(), axis=-1),
        }

    def spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise Unsupported(f"the network has too many operations; the limit is {MOST_OPERATIONS:,}")

    def numbers(self, values: Any) -> Tensor:
        if not np.isfinite(array := np.asarray(values, np.float64)).all():
            raise ValueError("a weight is infinite or NaN")
        self.spend(array.size)
        return np.asarray(np.frompyfunc(self._number, 1, 1)(array), object)

    def _number(self, value: float) -> Expression:
        """A weight is the very float that the file holds, however many digits that has."""
        return self.graph.number(Fraction(value), doubt=0.0)

    def _elementwise(self, make: Callable[..., Expression]) -> Callable[..., Tensor]:
        def apply(*tensors: Tensor) -> Tensor:
            _require_reals(*tensors)
            self.spend(len(tensors) * math.prod(np.broadcast_shapes(*(x.shape for x in tensors))))
            return np.asarray(np.frompyfunc(make, len(tensors), 1)(*tensors), object)

        return apply

    def _caller(self, name: str) -> Callable[..., Expression]:
        function = standard_functions()[name]
        if function.associative:
            return lambda *xs: functools.reduce(lambda a, b: self.graph.call(function, [a, b]), xs)
        return lambda x: self.graph.call(function, [x])

    def _add(self, a: Expression, b: Expression) -> Expression:
        return self.graph.sum([a, b])

    def _subtract(self, a: Expression, b: Expression) -> Expression:
        return self.graph.sum([a, self.graph.negate(b)])

    def _times(self, a: Expression, b: Expression) -> Expression:
        return b if _is(a, 1) else a if _is(b, 1) else self.graph.product(a, b)

    def _over(self, a: Expression, b: Expression) -> Expression:
        return a if _is(b, 1) else self.graph.quotient(a, b)

    def _leaky_relu(self, x: Tensor, *, alpha: float = float(np.float32(0.01))) -> Tensor:
        table = self.table
        below = table["Mul"](self.numbers(alpha), table["Relu"](table["Neg"](x)))
        result: Tensor = table["Sub"](table["Relu"](x), below)
        return result

    def _clip(self, x: Tensor, min: Any = None, max: Any = None) -> Tensor:
        """Its ends are attributes in old files and inputs in new ones."""
        for name, end in (("Max", min), ("Min", max)):
            if end is not None:
                x = self.table[name](x, self.numbers(end) if isinstance(end, float) else end)
        return x

    def _where(self, test: _Test, chosen: Tensor, otherwise: Tensor) -> Tensor:
        """PyTorch writes softplus as `x if beta*x > threshold else softplus(beta*x)/beta`."""
        softplus = self._caller("softplus")

        def smooth(scaled: Expression, threshold: Expression, x: Expression, y: Expression) -> Expression:
            beta = y.operands[1] if y.operator is Operator.QUOTIENT else self._number(1)
            is_far = threshold.operator is Operator.NUMBER and threshold.payload >= _SOFTPLUS_IS_LINEAR
            if not (is_far and scaled is self._times(x, beta) and y is self._over(softplus(scaled), beta)):
                raise Unsupported("Where is supported only as part of PyTorch's Softplus, with threshold=20")
            return y

        if not isinstance(test, _Test):
            raise Unsupported("Where is supported only after Greater")
        return self._elementwise(smooth)(*test, chosen, otherwise)

    def _matmul(self, a: Tensor, b: Tensor) -> Tensor:
        _require_reals(a, b)
        if b.ndim > 2:
            raise Unsupported("its second factor has more than two dimensions")
        if a.shape[-1] != b.shape[0]:
            raise ValueError(f"the shapes {a.shape} and {b.shape} do not fit")
        rows, columns = a.reshape(-1, len(b)), b.reshape(len(b), -1).T
        self.spend(rows.size * len(columns))
        sums = [self.graph.sum([*map(self._times, column, row)]) for row in rows for column in columns]
        return np.array(sums, object).reshape(a.shape[:-1] + b.shape[1:])

    def _gemm(
        self,
        a: Tensor,
        b: Tensor,
        c: Tensor | None = None,
        *,
        alpha: float = 1.0,
        beta: float = 1.0,
        transA: int = 0,
        transB: int = 0,
    ) -> Tensor:
        times, product = self.table["Mul"], self._matmul(a.T if transA else a, b.T if transB else b)
        result: Tensor = times(self.numbers(alpha), product)
        return result if c is None else self.table["Add"](result, times(self.numbers(beta), c))

    def _batch_normalization(
        self,
        x: Tensor,
        *statistics: Tensor,
        epsilon: float = float(np.float32(1e-5)),
        momentum: float = 0.9,
        spatial: int = 1,
        training_mode: int = 0,
    ) -> Tensor:
        if training_mode or not spatial:
            raise Unsupported(_TRAINING if training_mode else "spatial=0 is not supported")
        table = self.table
        scale, bias, mean, variance = (s.reshape(-1, *[1] * (x.ndim - 2)) for s in statistics)
        factor = table["Div"](scale, table["Sqrt"](table["Add"](variance, self.numbers(epsilon))))
        result: Tensor = table["Add"](table["Mul"](factor, table["Sub"](x, mean)), bias)
        return result

    def _cast(self, x: Tensor, *, to: int, **_: Any) -> Tensor:
        """The network is computed exactly, so float32 and float64 are the same."""
        if to in REAL_TYPES:
            return x if x.dtype == object else self.numbers(x)
        if x.dtype == object:
            raise Unsupported("it rounds values to another type than float32 or float64")
        return x

    def _constant(self, **attributes: Any) -> Any:
        ((name, value),) = attributes.items()
        if name not in ("value", "value_float", "value_floats", "value_int", "value_ints"):
            raise Unsupported(f"{name} is not supported")
        return value if name == "value" else self.numbers(value) if "float" in name else np.array(value)

    def _concat(self, *tensors: Tensor, axis: int) -> Tensor:
        self.spend(sum(tensor.size for tensor in tensors))
        return np.concatenate(tensors, axis, casting="no")

    def _gather(self, x: Tensor, places: Tensor, *, axis: int = 0) -> Tensor:
        self.spend(x.size // x.shape[axis] * places.size)
        return np.asarray(np.take(x, places, axis), x.dtype)

    def _scaler(self, x: Tensor, *, offset: Sequence[float], scale: Sequence[float]) -> Tensor:
        result: Tensor = self.table["Mul"](self.numbers(scale), self.table["Sub"](x, self.numbers(offset)))
        return result

    def _linear_regressor(
        self,
        x: Tensor,
        *,
        coefficients: Sequence[float],
        intercepts: Sequence[float] = (0.0,),
        targets: int = 1,
        post_transform: bytes = b"NONE",
    ) -> Tensor:
        if post_transform != b"NONE":
            raise Unsupported("post_transform is not supported")
        weights = self.numbers(coefficients).reshape(targets, -1)
        return self._gemm(x, weights, self.numbers(intercepts), transB=1)


_TRAINING = "it is in training mode, so export the network after model.eval()"


def _is(x: Expression, number: int) -> bool:
    return x.operator is Operator.NUMBER and x.payload == number


def _require_reals(*tensors: Tensor) -> None:
    if any(not isinstance(tensor, np.ndarray) or tensor.dtype != object for tensor in tensors):
        raise Unsupported("it computes with integers or truth values")


def _dropout(x: Tensor, ratio: Any = None, training_mode: Any = None, *, seed: int = 0) -> Tensor:
    if training_mode:
        raise Unsupported(_TRAINING)
    return x


def _reshape(x: Tensor, shape: Tensor, *, allowzero: int = 0) -> Tensor:
    return x.reshape([size if size or allowzero else x.shape[k] for k, size in enumerate(shape)])


def _slice(x: Tensor, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Tensor:
    if steps is not None and min(steps) < 0:
        raise Unsupported("it steps backward")
    parts = [slice(None)] * x.ndim
    for k, axis in enumerate(range(len(starts)) if axes is None else axes):
        parts[axis] = slice(starts[k], ends[k], None if steps is None else steps[k])
    return x[tuple(parts)]
