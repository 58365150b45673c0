"""An LP with further columns and rows, which whoever loads it never sees."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.numerics.rounding import INF
from ddlang.numerics.sparse import Rows
from ddlang.search.relaxation.lp import Lp, LpAnswer
from ddlang.simplex.layout import Basis


class LiftedLp:
    def __init__(self, clock: Clock, rows: Rows, ranges: Matrix) -> None:
        self._lp, self._rows, self._ranges = Lp(clock), rows, ranges
        self.basis, self.unbounded_columns = self._lp.basis, self._lp.unbounded_columns

    def load(self, rows: Rows, box: Matrix, reference: Floats, basis: Basis | None = None) -> None:
        self._width, self._height, end = len(box), len(rows.sides), rows.starts[-1]
        more = self._rows._replace(starts=end + self._rows.starts[1:])
        joined = Rows._make(map(np.concatenate, zip(rows, more, strict=True)))  # type: ignore[arg-type]
        self._lp.load(joined, np.vstack([box, self._ranges]), np.append(reference, self._ranges[:, 0]), basis)

    def minimize(self, cost: Matrix, cutoff: float = INF) -> LpAnswer:
        answer, width = self._lp.minimize(self._padded(cost), cutoff), self._width
        if answer.point is None or answer.duals is None or answer.reduced is None:
            return answer
        return replace(
            answer,
            point=answer.point[:width],
            duals=answer.duals[: self._height],
            reduced=answer.reduced[:width],
        )

    def tableau_rows(self, columns: Indices) -> Iterator[Floats]:
        return (multipliers[: self._height] for multipliers in self._lp.tableau_rows(columns))

    def far_point(self, cost: Matrix, reach: float) -> Floats | None:
        point = self._lp.far_point(self._padded(cost), reach)
        return None if point is None else point[: self._width]

    def _padded(self, cost: Matrix) -> Matrix:
        return np.vstack([cost, np.zeros_like(self._ranges)])
