"""The relaxation with its integers kept whole, solved by HiGHS. Only its points are used, never its bound."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.sparse import Rows
from ddlang.search.relaxation.layout import RowList
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.tuning import prices

_SETTINGS = {
    "mip_rel_gap": 1e-4,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 2,
    # These solve MIPs of their own, which nothing can interrupt.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_MOST_POINTS = 2
_GAP_OF_OTHER_COSTS = 0.1
_LARGEST_COEFFICIENT, _LARGEST_END = 1e9, 1e15


class MipAnswer(NamedTuple):
    #: In the LP's columns, with the best first.
    points: list[Floats]
    #: The MIP was solved to the end.
    is_exhausted: bool


class Extension:
    """Further columns and rows for one MIP."""

    def __init__(self, width: int) -> None:
        self._width, self.rows = width, RowList()
        self.ranges: list[tuple[float, float]] = []
        self.is_whole: list[bool] = []
        #: In place of the LP's own, for its columns.
        self.cost: Floats | None = None

    def columns(self, count: int, lower: float, upper: float, *, is_whole: bool) -> list[int]:
        first = self._width + len(self.ranges)
        self.ranges += [(lower, upper)] * count
        self.is_whole += [is_whole] * count
        return list(range(first, first + count))

    def row(self, columns: list[int], values: Iterable[float], lower: float, upper: float) -> None:
        self.rows.add(columns, list(values), lower, upper)

    def equate(self, column: int, others: list[int], values: Floats) -> None:
        self.row([column, *others], [-1.0, *values], 0.0, 0.0)

    def keep_adjacent(self, weights: list[int]) -> None:
        """At most two of these are above 0, and they are neighbours."""
        for k, is_past in enumerate(self.columns(max(0, len(weights) - 2), 0.0, 1.0, is_whole=True), 1):
            self.row([is_past, *weights[k + 1 :]], [-1.0] + [1.0] * len(weights[k + 1 :]), -np.inf, 0.0)
            self.row([is_past, *weights[:k]], [1.0] * (k + 1), -np.inf, 1.0)


def mip_points(
    relaxation: Relaxation, box: Matrix, warm_start: WarmStart, work: float, added: Extension | None = None
) -> MipAnswer:
    """The best points below the cutoff that about this much work finds."""
    context, clock = relaxation.context, relaxation.context.clock
    relaxation.load(box := box.copy(), warm_start)
    limit = relaxation.cost_cutoff(min(context.primal.wanted, context.incumbent.target))
    highs = make_highs(with_callbacks=True, objective_bound=limit, **_SETTINGS)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", limit == np.inf)
    added = added or Extension(relaxation.width)
    if added.cost is not None:
        highs.setOptionValue("mip_rel_gap", _GAP_OF_OTHER_COSTS)
    if (size := _pass(highs, relaxation, box, added)) is None:
        return MipAnswer([], False)
    points, checks = list[Floats](), 0

    def check(event: Any) -> None:
        """HiGHS tells its pivots only at the end. Until then its checks at the root stand for them."""
        nonlocal checks
        checks += not event.data_out.mip_node_count
        event.interrupt(checks * size * prices.MIP_ROUND > work or clock.is_up)

    highs.setOptionValue("mip_max_nodes", int(work / (prices.MIP_NODE * size + 2 * prices.LP_RUN)) + 1)
    highs.cbMipInterrupt += check
    highs.cbMipImprovingSolution += lambda event: points.append(np.array(event.data_out.mip_solution))
    clock.count("pivots", pivots := run_within(highs, clock.limit - clock.now))
    clock.charge(
        (20 + checks + 0.1 * len(added.rows.sides)) * prices.LP_RUN
        + prices.LP_ENTRY * len(relaxation.rows.values)
        + (2 + 0.4 * checks) * size * prices.MIP_ROUND
        + pivots * (5 * prices.LP_PIVOT + prices.LP_LINE * size)
    )
    status = highs.getModelStatus()
    if not points and status == STATUS.kOptimal:
        points.append(np.array(highs.getSolution().col_value))
    # Its heuristics also report points above the cutoff.
    points = [x for point in points if (x := point[: relaxation.width]) @ relaxation.cost[:, 0] <= limit]
    return MipAnswer(points[: -_MOST_POINTS - 1 : -1], status in (STATUS.kOptimal, STATUS.kInfeasible))


def _pass(highs: Any, relaxation: Relaxation, box: Matrix, added: Extension) -> float | None:
    """The number of entries that presolve is likely to leave, or None if HiGHS refuses the model."""
    more = added.rows.compressed()
    more = more._replace(starts=more.starts[1:] + relaxation.rows.starts[-1])
    pairs: Iterable[tuple[Any, Any]] = zip(relaxation.rows, more, strict=True)
    rows = Rows._make(np.concatenate(pair) for pair in pairs)
    ranges = np.vstack([box[relaxation.nodes], np.reshape(added.ranges, (-1, 2))])
    # HiGHS refuses a whole model for one huge coefficient.
    row_of = np.repeat(np.arange(len(rows.sides)), np.diff(rows.starts))
    is_wild = np.bincount(row_of, ~(np.abs(rows.values) < _LARGEST_COEFFICIENT), len(rows.sides)) > 0
    values = np.where(is_wild[row_of], 0.0, rows.values)
    sides, columns = (
        np.where(np.abs(ends) < _LARGEST_END, ends, [-np.inf, np.inf]).T.copy()
        for ends in (np.where(is_wild[:, None], np.inf, rows.sides), ranges)
    )
    is_whole = np.append(np.isin(relaxation.nodes, relaxation.integers), added.is_whole)
    cost = np.append(relaxation.cost[:, 0] if added.cost is None else added.cost, np.zeros(len(added.ranges)))
    if not pass_model(highs, cost, columns, sides, (rows.starts, rows.columns, values), is_whole):
        return None
    is_live = (columns[0] < columns[1])[rows.columns] & (values != 0)
    is_binding = (np.bincount(row_of, is_live, len(rows.sides)) > 1) & np.isfinite(sides).any(axis=0)
    return float((is_live & is_binding[row_of]).sum())
