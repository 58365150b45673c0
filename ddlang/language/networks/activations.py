"""ONNX's elementwise operators, as formulas. The defaults of their attributes are float32."""

from __future__ import annotations

import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ddlang.language.networks.tensors import Algebra, Term, Unsupported
from ddlang.model.graph import Expression

_BUILT_IN = (
    "Abs",
    "Cos",
    "Erf",
    "Exp",
    "Log",
    "Max",
    "Min",
    "Relu",
    "Sigmoid",
    "Sin",
    "Softplus",
    "Sqrt",
    "Tanh",
)
_LEAK, _HARD_SLOPE, _SELU_ALPHA, _SELU_GAMMA = np.array([0.01, 0.2, 1.67326319, 1.05070102], "f4").tolist()


def formulas(algebra: Algebra) -> dict[str, Callable[..., Expression]]:
    add, minus, times, over, call = algebra.add, algebra.minus, algebra.times, algebra.over, algebra.call

    def depth(x: Expression) -> Expression:
        """How far it is below 0."""
        return call("relu", algebra.negate(x))

    def leaky_relu(x: Expression, alpha: Term = _LEAK) -> Expression:
        return minus(call("relu", x), times(alpha, depth(x)))

    def elu(x: Expression, *, alpha: float = 1.0) -> Expression:
        return add(call("relu", x), times(alpha, call("expm1", algebra.negate(depth(x)))))

    def hard_sigmoid(x: Expression, *, alpha: Term = _HARD_SLOPE, beta: float = 0.5) -> Expression:
        return call("max", call("min", add(times(alpha, x), beta), 1), 0)

    def gelu(x: Expression, *, approximate: bytes = b"none") -> Expression:
        if approximate == b"none":
            return call("gelu", x)
        if approximate != b"tanh":
            raise Unsupported("approximate is neither none nor tanh")
        cubic = add(x, times(Fraction("0.044715"), algebra.power(x, 3)))
        return times(0.5, x, add(1, call("tanh", times(call("sqrt", over(2, algebra.graph.pi())), cubic))))

    return {
        **{name: functools.partial(call, name.lower()) for name in _BUILT_IN},
        "Add": add,
        "Sum": add,
        "Mean": algebra.mean,
        "Sub": minus,
        "Mul": times,
        "Div": over,
        "Neg": algebra.negate,
        "Reciprocal": lambda x: over(1, x),
        "LeakyRelu": leaky_relu,
        "PRelu": leaky_relu,
        "Elu": elu,
        "Celu": lambda x, *, alpha=1.0: times(alpha, elu(over(x, _positive(alpha)))),
        "Selu": lambda x, *, alpha=_SELU_ALPHA, gamma=_SELU_GAMMA: times(gamma, elu(x, alpha=alpha)),
        "Gelu": gelu,
        "Mish": lambda x: times(x, call("tanh", call("softplus", x))),
        "Softsign": lambda x: over(x, add(1, call("abs", x))),
        "HardSigmoid": hard_sigmoid,
        "HardSwish": lambda x: times(x, hard_sigmoid(x, alpha=Fraction(1, 6))),
    }


def _positive(alpha: float) -> float:
    if alpha <= 0:
        raise Unsupported("alpha is not positive")
    return alpha
