"""A sum of kernels as one function, whose compiled code is `numerics.radial` bound to its data."""

from __future__ import annotations

import ctypes
import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.ir.tables import BoundCode
from ddlang.functions.facts import Argument
from ddlang.functions.native.gates import bind_data
from ddlang.numerics import radial
from ddlang.numerics.rounding import EPSILON

#: Values are computed in pairs of floats if their error would be above this share of their spread.
_NOTICEABLE = 1e-8
_VALUE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Kernels(NamedTuple):
    """The sum of weight*kernel(q), where q adds up factor*(x - centre)^2 over the axes."""

    kind: int
    shape: Fraction
    factors: tuple[Fraction, ...]
    weights: tuple[Fraction, ...]
    centres: tuple[tuple[Fraction, ...], ...]


def _pair(number: Fraction) -> tuple[float, float]:
    return float(number), float(number - Fraction(float(number)))


@functools.lru_cache(maxsize=16)
def radial_sum(kernels: Kernels) -> BoundCode:
    count, axes = len(kernels.weights), len(kernels.factors)
    rows = [[weight, *centre] for weight, centre in zip(kernels.weights, kernels.centres, strict=True)]
    numbers = [
        kernels.shape,
        kernels.shape and 1 / kernels.shape,
        *kernels.factors,
        *(x for row in rows for x in row),
    ]
    data = np.concatenate([[count, axes, kernels.kind, 0.0, 0.0, 1.0], np.ravel([*map(_pair, numbers)])])
    table = data[radial.FACTORS + 2 * axes :: 2].reshape(count, 1 + axes)
    weights, centres = table[:, 0], table[:, 1:]
    total = data[radial.TOTAL] = (1 + 1e-9) * float(np.abs(weights).sum())
    (value, plane), owner = bind_data(data.ctypes.data, [code.address for code in radial.compiled()])

    def evaluate(*point: float) -> float:
        given, result = np.array(point, float), np.zeros(1)
        _VALUE(value)(given.ctypes.data, result.ctypes.data)
        return float(result[0])

    # The squared norm is the sum of weight*f(centre). Centres are rounded here, and no slope is 1.5 norms.
    values = np.array([evaluate(*centre) for centre in centres])
    error = (radial.PRECISE_ERROR * total + 4 * EPSILON * float(np.abs(values).max())) * total
    shift = EPSILON * float(np.sqrt(centres**2 @ np.array(kernels.factors, float)).max())
    norm = math.sqrt(max(0.0, math.fsum(weights * values)) + error) + 1.5 * shift * total
    norm = data[radial.NORM] = min((1 + 1e-9) * norm, total) if norm < math.inf else total
    is_precise = data[radial.IS_PRECISE] = radial.plain_error(axes) * total > _NOTICEABLE * float(
        np.ptp(values)
    )
    errors = {
        "absolute_error": (radial.PRECISE_ERROR if is_precise else radial.plain_error(axes)) * total,
        "relative_error": EPSILON,
    }
    addresses = {"value_address": value, "plane_address": plane, "arity": axes}
    return BoundCode(
        f"{count}_kernels",
        tuple(Argument(f"x{k + 1}") for k in range(axes)),
        evaluate,
        value_range=(-norm, norm),
        built_in=True,
        fields=errors | addresses | {"least": -norm, "greatest": norm, "third": math.inf},
        owners=[data, owner],
        cost=count * (0.1 + 0.025 * axes + 0.1 * is_precise),
    )
