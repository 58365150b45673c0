"""The relaxation with its integers kept whole, solved by HiGHS. Only its points are used, never its bound."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Floats, Matrix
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
_MOST_POINTS = 3


def mip_points(relaxation: Relaxation, box: Matrix, warm_start: WarmStart, work: float) -> list[Floats]:
    """The tape's variables at the best points below the cutoff that about this much work finds."""
    context, clock, nodes = relaxation.context, relaxation.context.clock, relaxation.nodes
    box = box.copy()
    relaxation.load(box, warm_start)
    limit = relaxation.cost_cutoff(min(context.primal.wanted, context.incumbent.target))
    rows, highs = relaxation.rows, make_highs(with_callbacks=True, objective_bound=limit, **_SETTINGS)
    # HiGHS refuses a whole model for one huge coefficient.
    row_of = np.repeat(np.arange(len(rows.sides)), np.diff(rows.starts))
    is_wild = np.bincount(row_of, np.abs(rows.values) > 1e9, len(rows.sides)) > 0
    sides, values = np.where(is_wild[:, None], [-np.inf, np.inf], rows.sides), rows.values * ~is_wild[row_of]
    sides, columns = (
        np.where(np.abs(ends) < 1e15, ends, [-np.inf, np.inf]).T.copy() for ends in (sides, box[nodes])
    )
    is_whole, cost = np.isin(nodes, relaxation.integers), relaxation.cost[:, 0].copy()
    if not pass_model(highs, cost, columns, sides, (rows.starts, rows.columns, values), is_whole):
        return []
    size = float((columns[0] < columns[1]).sum() + np.isfinite(sides).any(axis=0).sum())
    points, spent = list[Floats](), 0.0

    def check(event: Any) -> None:
        """HiGHS tells its pivots only at the end. Until then its checks stand for them."""
        nonlocal spent
        spent += prices.LP_RUN + size * (
            prices.MIP_NODE if event.data_out.mip_node_count else prices.MIP_ROUND
        )
        event.interrupt(spent > work or clock.is_up)

    highs.setOptionValue("mip_max_nodes", int(work / (prices.MIP_NODE * size + prices.LP_RUN)) + 1)
    highs.cbMipInterrupt += check
    highs.cbMipImprovingSolution += lambda event: points.append(np.array(event.data_out.mip_solution))
    pivots = run_within(highs, clock.limit - clock.now)
    clock.count("pivots", pivots)
    pivoting = 3.5 * pivots * (prices.LP_PIVOT + prices.LP_LINE * size)
    has_cut = highs.getInfo().valid and highs.getInfo().mip_node_count > 0
    clock.charge(20 * (prices.LP_RUN + prices.MIP_NODE * size) + max(pivoting, spent * has_cut))
    if not points and highs.getModelStatus() == STATUS.kOptimal:
        points.append(np.array(highs.getSolution().col_value))
    return [point[: context.program.count] for point in points[: -_MOST_POINTS - 1 : -1]]
