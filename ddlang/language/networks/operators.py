"""ONNX's operators, on arrays of expressions."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddlang.language.networks.activations import formulas
from ddlang.language.networks.tensors import REAL_TYPES, SINGLE, Algebra, Tensor, Unsupported
from ddlang.model.graph import Expression, Operator

#: From here on, softplus(x) is x to ten digits, which is more than a float32 has.
_SOFTPLUS_IS_LINEAR = 20
_EPSILON = float(np.float32(1e-5))
_TRAINING = "it is in training mode, so export the network after model.eval()"


class _Test(NamedTuple):
    """What Greater gives: whether `left > right`."""

    left: Tensor
    right: Tensor


class Operators:
    """Each entry of `table` takes the operator's inputs in order, and its attributes by name.

    One with several outputs returns a list.
    """

    def __init__(self, algebra: Algebra, opset: int) -> None:
        self._algebra, self._opset = algebra, opset
        reductions: dict[str, Callable[..., Expression]] = {
            "Sum": algebra.add,
            "Mean": algebra.mean,
            "Prod": algebra.times,
            "SumSquare": algebra.sum_of_squares,
            "L2": lambda *terms: algebra.call("sqrt", algebra.sum_of_squares(*terms)),
            "Max": functools.partial(algebra.call, "max"),
            "Min": functools.partial(algebra.call, "min"),
        }
        self.table: dict[str, Callable[..., Any]] = {
            **{name: algebra.elementwise(formula) for name, formula in formulas(algebra).items()},
            **{f"Reduce{name}": functools.partial(self._reduce, one) for name, one in reductions.items()},
            "Pow": lambda x, y: algebra.elementwise(algebra.power)(x, self._cast(y, to=SINGLE)),
            "Softmax": self._softmax,
            "Clip": self._clip,
            "Greater": _Test,
            "Where": self._where,
            "MatMul": algebra.matmul,
            "Gemm": self._gemm,
            "BatchNormalization": self._batch_normalization,
            "LayerNormalization": self._layer_normalization,
            "Dropout": _dropout,
            "Identity": lambda x: x,
            "Cast": self._cast,
            "CastLike": lambda x, like, **_: self._cast(x, to=SINGLE if like.dtype == object else 0),
            "Constant": self._constant,
            "ConstantOfShape": self._constant_of_shape,
            "Expand": self._expand,
            "Shape": lambda x, *, start=0, end=None: np.array(x.shape[start:end], np.int64),
            "Reshape": _reshape,
            "Flatten": lambda x, *, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
            "Squeeze": lambda x, axes=None: np.squeeze(x, None if axes is None else tuple(axes)),
            "Unsqueeze": lambda x, axes: np.expand_dims(x, tuple(np.ravel(axes))),
            "Transpose": lambda x, *, perm=None: np.transpose(x, perm),
            "Concat": self._concat,
            "Gather": self._gather,
            "Slice": _slice,
            "ai.onnx.ml.ArrayFeatureExtractor": lambda x, places: self._gather(x, places.ravel(), axis=-1),
        }

    def _reduce(
        self,
        formula: Callable[..., Expression],
        x: Tensor,
        axes: Any = None,
        *,
        keepdims: int = 1,
        noop_with_empty_axes: int = 0,
    ) -> Tensor:
        """The axes are an attribute in old files and an input in new ones."""
        if axes is None or not len(axes):
            axes = () if noop_with_empty_axes else range(x.ndim)
        result = self._algebra.reduced(formula, x, axes)
        return result if keepdims else result.squeeze(tuple(axes))

    def _softmax(self, x: Tensor, *, axis: int | None = None) -> Tensor:
        """Before opset 13, it also runs over all later axes."""
        is_old = self._opset < 13
        axis = range(x.ndim)[(1 if is_old else -1) if axis is None else axis]
        powers = self.table["Exp"](x)
        total = self.table["ReduceSum"](powers, range(axis, x.ndim if is_old else axis + 1))
        result: Tensor = self.table["Div"](powers, total)
        return result

    def _clip(self, x: Tensor, min: Any = None, max: Any = None) -> Tensor:
        """Its ends are attributes in old files and inputs in new ones."""
        for name, end in (("Max", min), ("Min", max)):
            if end is not None:
                x = self.table[name](x, self._algebra.numbers(end) if isinstance(end, float) else end)
        return x

    def _where(self, test: _Test, chosen: Tensor, otherwise: Tensor) -> Tensor:
        """PyTorch writes softplus as `x if beta*x > threshold else softplus(beta*x)/beta`."""
        algebra = self._algebra

        def smooth(scaled: Expression, threshold: Expression, x: Expression, y: Expression) -> Expression:
            beta = y.operands[1] if y.operator is Operator.QUOTIENT else 1
            is_far = threshold.operator is Operator.NUMBER and threshold.payload >= _SOFTPLUS_IS_LINEAR
            softplus = algebra.over(algebra.call("softplus", scaled), beta)
            if not (is_far and scaled is algebra.times(x, beta) and y is softplus):
                raise Unsupported("Where is supported only as part of PyTorch's Softplus, with threshold=20")
            return y

        if not isinstance(test, _Test):
            raise Unsupported("Where is supported only after Greater")
        return algebra.elementwise(smooth)(*test, chosen, otherwise)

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
        times, numbers = self.table["Mul"], self._algebra.numbers
        result: Tensor = times(
            numbers(alpha), self._algebra.matmul(a.T if transA else a, b.T if transB else b)
        )
        return result if c is None else self.table["Add"](result, times(numbers(beta), c))

    def _batch_normalization(
        self,
        x: Tensor,
        *statistics: Tensor,
        epsilon: float = _EPSILON,
        momentum: float = 0.9,
        spatial: int = 1,
        training_mode: int = 0,
    ) -> Tensor:
        if training_mode or not spatial:
            raise Unsupported(_TRAINING if training_mode else "spatial=0 is not supported")
        table = self.table
        scale, bias, mean, variance = (s.reshape(-1, *[1] * (x.ndim - 2)) for s in statistics)
        factor = table["Div"](scale, table["Sqrt"](table["Add"](variance, self._algebra.numbers(epsilon))))
        result: Tensor = table["Add"](table["Mul"](factor, table["Sub"](x, mean)), bias)
        return result

    def _layer_normalization(
        self,
        x: Tensor,
        scale: Tensor,
        bias: Tensor | None = None,
        *,
        axis: int = -1,
        epsilon: float = _EPSILON,
        stash_type: int = 1,
    ) -> list[Tensor]:
        table, numbers, axes = self.table, self._algebra.numbers, range(x.ndim)[range(x.ndim)[axis] :]
        centred = table["Sub"](x, mean := table["ReduceMean"](x, axes))
        variance = table["ReduceMean"](table["Pow"](centred, numbers(2)), axes)
        inverse = table["Pow"](table["Add"](variance, numbers(epsilon)), numbers(-0.5))
        scaled = table["Mul"](scale, table["Mul"](centred, inverse))
        return [scaled if bias is None else table["Add"](scaled, bias), mean, inverse]

    def _cast(self, x: Tensor, *, to: int, **_: Any) -> Tensor:
        """The network is computed exactly, so float32 and float64 are the same."""
        if to in REAL_TYPES:
            return x if x.dtype == object else self._algebra.numbers(x)
        if x.dtype == object:
            raise Unsupported("it rounds values to another type than float32 or float64")
        return x

    def _constant(self, **attributes: Any) -> Any:
        ((name, value),) = attributes.items()
        if name not in ("value", "value_float", "value_floats", "value_int", "value_ints"):
            raise Unsupported(f"{name} is not supported")
        if name == "value":
            return value
        return self._algebra.numbers(value) if "float" in name else np.array(value)

    def _constant_of_shape(self, shape: Tensor, *, value: Tensor | None = None) -> Tensor:
        return self._expand(self._algebra.numbers(0.0) if value is None else value.reshape(()), shape)

    def _expand(self, x: Tensor, shape: Tensor) -> Tensor:
        sizes = np.broadcast_shapes(x.shape, tuple(shape))
        self._algebra.spend(math.prod(sizes))
        return np.broadcast_to(x, sizes)

    def _concat(self, *tensors: Tensor, axis: int) -> Tensor:
        self._algebra.spend(sum(tensor.size for tensor in tensors))
        return np.concatenate(tensors, axis, casting="no")

    def _gather(self, x: Tensor, places: Tensor, *, axis: int = 0) -> Tensor:
        self._algebra.spend(x.size // x.shape[axis] * places.size)
        return np.asarray(np.take(x, places, axis), x.dtype)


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


def split(
    count: int, x: Tensor, split: Sequence[int] | None = None, *, axis: int = 0, num_outputs: int = 0
) -> list[Tensor]:
    """Split, for a node with `count` outputs. Without sizes, the last part is the smallest."""
    sizes = [math.ceil(x.shape[axis] / count)] * count if split is None else split
    return np.split(x, np.cumsum(sizes)[:-1], axis)
