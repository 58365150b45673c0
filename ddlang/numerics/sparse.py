"""The rows of an LP, as kernels read and write them."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.numerics.jit import Floats, Indices, Matrix


class Rows(NamedTuple):
    """Sparse rows within their sides. Each true coefficient is within its error of the stored one."""

    starts: Indices
    columns: Indices
    values: Floats
    errors: Floats
    sides: Matrix
