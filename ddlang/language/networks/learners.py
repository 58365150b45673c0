"""The operators in which scikit-learn's scalers, linear models and kernel methods are exported."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ddlang.language.networks.rounding import as_single
from ddlang.language.networks.tensors import Algebra, Tensor, Unsupported, require_reals
from ddlang.model.graph import Expression


class Learners:
    """Its `table` is like that of `Operators`."""

    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.table: dict[str, Callable[..., Any]] = {
            "ai.onnx.ml.Scaler": self._scaler,
            "ai.onnx.ml.Imputer": _imputer,
            "ai.onnx.ml.LinearRegressor": self._linear_regressor,
            "ai.onnx.ml.SVMRegressor": self._support_vectors,
            "com.microsoft.CDist": self._distances,
        }

    def _scaler(
        self, x: Tensor, *, offset: Sequence[float], scale: Sequence[float], rounds: bool = False
    ) -> Tensor:
        """`rounds` marks that the difference is a float32, for trees that follow."""
        algebra = self._algebra
        shifted = algebra.elementwise(algebra.minus)(x, algebra.numbers(offset))
        shifted = as_single(algebra, shifted) if rounds else shifted
        return algebra.elementwise(algebra.times)(algebra.numbers(scale), shifted)

    def _linear_regressor(
        self,
        x: Tensor,
        *,
        coefficients: Sequence[float],
        intercepts: Sequence[float] = (0.0,),
        targets: int = 1,
        post_transform: bytes = b"NONE",
    ) -> Tensor:
        refuse_transform(post_transform)
        algebra = self._algebra
        products = algebra.matmul(np.atleast_2d(x), algebra.numbers(coefficients).reshape(targets, -1).T)
        return algebra.elementwise(algebra.add)(products, algebra.numbers(intercepts))

    def _support_vectors(
        self,
        x: Tensor,
        *,
        coefficients: Sequence[float],
        rho: Sequence[float],
        support_vectors: Sequence[float] = (),
        n_supports: int = 0,
        kernel_type: bytes = b"LINEAR",
        kernel_params: Sequence[float] = (0.0, 0.0, 0.0),
        one_class: int = 0,
        post_transform: bytes = b"NONE",
    ) -> Tensor:
        """Without support vectors, the coefficients are those of a linear model."""
        refuse_transform(post_transform)
        if one_class:
            raise Unsupported("it is a one-class detector, and no regression")
        algebra, x = self._algebra, np.atleast_2d(x)
        if n_supports:
            vectors = algebra.numbers(support_vectors).reshape(n_supports, -1)
            gamma, shift, degree = algebra.numbers(kernel_params)
            kernels: dict[bytes, Callable[[Expression], Expression]] = {
                b"LINEAR": lambda dot: dot,
                b"POLY": lambda dot: algebra.power(algebra.add(algebra.times(gamma, dot), shift), degree),
                b"SIGMOID": lambda dot: algebra.call("tanh", algebra.add(algebra.times(gamma, dot), shift)),
                b"RBF": lambda square: algebra.call("exp", algebra.times(algebra.negate(gamma), square)),
            }
            if kernel_type not in kernels:
                raise Unsupported(f"the kernel {kernel_type.decode()} is not supported")
            inner = self._distances(x, vectors) if kernel_type == b"RBF" else algebra.matmul(x, vectors.T)
            x = algebra.elementwise(kernels[kernel_type])(inner)
        return self._linear_regressor(x, coefficients=coefficients, intercepts=rho[:1])

    def _distances(self, a: Tensor, b: Tensor, *, metric: bytes = b"sqeuclidean") -> Tensor:
        """From each row of a to each row of b."""
        if metric not in (b"sqeuclidean", b"euclidean"):
            raise Unsupported(f"the metric {metric.decode()} is not supported")
        if a.ndim != 2 or a.shape[1:] != b.shape[1:]:
            raise ValueError(f"the shapes {a.shape} and {b.shape} do not fit")
        algebra = self._algebra
        differences = algebra.elementwise(algebra.minus)(a[:, None], b[None])
        squares = algebra.reduced(algebra.sum_of_squares, differences, [2])[:, :, 0]
        return algebra.elementwise(lambda x: algebra.call("sqrt", x) if metric == b"euclidean" else x)(
            squares
        )


def _imputer(x: Tensor, *, replaced_value_float: float = 0.0, **_: Any) -> Tensor:
    """No variable is ever NaN."""
    require_reals(x)
    if not math.isnan(replaced_value_float):
        raise Unsupported("it replaces another value than NaN")
    return x


def refuse_transform(post_transform: bytes | int) -> None:
    """Runtimes do not agree on what it means for a regression."""
    if post_transform not in (b"NONE", 0):
        raise Unsupported("post_transform is not supported")
