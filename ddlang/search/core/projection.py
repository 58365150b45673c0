"""The shortest move onto linearized rows, as an LP. It is the Newton step of restoration and of polishing."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Floats


class Move(NamedTuple):
    step: Floats
    #: By how much the rows are still missed, in all.
    miss: float
    pivots: int


class Projection:
    """With `is_warm`, each LP starts from the last one's basis. The settings are those of HiGHS."""

    def __init__(self, is_warm: bool, **settings: Any) -> None:
        self._highs, self._is_warm = make_highs(presolve="off", **settings), is_warm
        self._basis: Any = None

    def shortest(
        self, entries: tuple[Any, Any, Floats], sides: Any, reaches: Floats, costs: Floats,
        seconds: float = math.inf,
    ) -> Move | None:  # fmt: skip
        """`entries` are rows, columns and slopes. None if the LP is not solved.

        `reaches` and `costs` are for each variable's move up and down, then each row's miss below and above.
        """
        (rows, columns, slopes), height, highs = entries, sides.shape[1], self._highs
        width, every_row = len(costs) // 2 - height, np.arange(height)
        rows = np.concatenate([rows, rows, every_row, every_row])
        order = np.argsort(rows, kind="stable")
        columns = np.concatenate([columns, columns + width, 2 * width + np.arange(2 * height)])[order]
        slopes = np.concatenate([slopes, -slopes, np.ones(height), -np.ones(height)])[order]
        starts = np.searchsorted(rows[order], np.arange(height + 1))
        if not pass_model(highs, costs, (0 * costs, reaches), sides, (starts, columns, slopes)):
            return None
        if self._basis is not None:
            highs.setBasis(self._basis)
        pivots = run_within(highs, seconds)
        if highs.getModelStatus() != STATUS.kOptimal:
            return None
        self._basis = highs.getBasis() if self._is_warm else None
        found = np.array(highs.getSolution().col_value)
        return Move(found[:width] - found[width : 2 * width], float(found[2 * width :].sum()), pivots)
