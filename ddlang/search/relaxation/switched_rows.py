"""Fit a binary's coefficient in a row of the LP to what the row can reach with it off and on."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddlang.compiler.ir.scalars import float_below
from ddlang.numerics.jit import Cube
from ddlang.numerics.rounding import INF
from ddlang.search.relaxation.linear import Relaxation

_WORTH_IT = 0.01


class SwitchedRows:
    """A row is fitted once, since after that it is no longer the sum whose ranges are known."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._row_of = relaxation, dict(relaxation.row_of)
        self._sums_with: dict[int, list[int]] = {}
        program = relaxation.context.program
        for index in self._row_of:
            terms = program.bounder.operands_of(index)
            if np.isinf(program.limits[index]).any() and len(set(terms)) == len(terms):
                for term in terms:
                    self._sums_with.setdefault(term, []).append(index)

    def fit(self, binary: int, boxes: Cube) -> int:
        """`boxes` are the root's where the binary is 0 and where it is 1. It counts the rows that gain."""
        sums = [index for index in self._sums_with.get(binary, ()) if index in self._row_of]
        return sum(self._fit(index, binary, boxes[:, index].tolist()) for index in sums)

    def _fit(self, index: int, binary: int, ranges: list[list[float]]) -> bool:
        relaxation, row = self._relaxation, self._row_of[index]
        rows = relaxation.own_rows
        side = int(rows.sides[row, 1] < INF)
        sign, old = (-1.0, 1.0)[side], rows.sides[row, side]
        off, on = (min(sign * relaxation.row_sides(index, *ends)[side], sign * old) for ends in ranges)
        columns = rows.columns[rows.starts[row] : rows.starts[row + 1]].tolist()
        entry = rows.starts[row] + columns.index(relaxation.column_of[binary])
        if not _WORTH_IT * abs(rows.values[entry]) < abs(off - on) < INF:
            return False
        least = Fraction(sign * rows.values[entry]) - Fraction(rows.errors[entry])
        weight = float_below(least + Fraction(off) - Fraction(on))
        rows.values[entry], rows.errors[entry], rows.sides[row, side] = sign * weight, 0.0, sign * off
        del self._row_of[index]
        return True
