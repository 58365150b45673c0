"""The relaxation with its integers kept whole, solved by HiGHS. Only its points are used, never its bound."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from ddlang import prices
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.relaxation.linear import Relaxation, Warmth

_SETTINGS = {
    "output_flag": False,
    "mip_rel_gap": 1e-4,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 2,
    # These solve MIPs of their own, which nothing can interrupt.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_MOST_POINTS = 3


def mip_points(relaxation: Relaxation, box: Matrix, warmth: Warmth, work: float) -> list[Floats]:
    """The tape's variables at the best points below the cutoff that about this much work finds."""
    context, clock, nodes = relaxation.context, relaxation.context.clock, relaxation.nodes
    box = box.copy()
    relaxation.load(box, warmth)
    rows, highs = relaxation.rows, highspy.Highs()  # type: ignore[no-untyped-call]
    limit = relaxation.cost_cutoff(min(context.primal.wanted, context.incumbent.target))
    for name, value in {
        **_SETTINGS,
        "time_limit": max(0.01, clock.limit - clock.now),
        "objective_bound": limit,
    }.items():
        highs.setOptionValue(name, value)
    # HiGHS refuses a whole model for one huge coefficient.
    row_of = np.repeat(np.arange(len(rows.sides)), np.diff(rows.starts))
    is_wild = np.bincount(row_of, np.abs(rows.values) > 1e9, len(rows.sides)) > 0
    sides, values = np.where(is_wild[:, None], [-np.inf, np.inf], rows.sides), rows.values * ~is_wild[row_of]
    sides, columns = (
        np.where(np.abs(ends) < 1e15, ends, [-np.inf, np.inf]).T.copy() for ends in (sides, box[nodes])
    )
    is_whole = np.isin(nodes, relaxation.integers).astype(np.int32)
    status = highs.passModel(
        len(nodes), len(rows.sides), len(values), int(highspy.MatrixFormat.kRowwise), 1, 0.0,
        relaxation.cost[:, 0].copy(), columns[0], columns[1], sides[0], sides[1],
        rows.starts, rows.columns, values, is_whole,
    )  # fmt: skip
    if status == highspy.HighsStatus.kError:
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
    highs.run()
    pivots = highs.getInfo().simplex_iteration_count if highs.getInfo().valid else 0
    clock.count("pivots", max(0, pivots))
    clock.charge(
        20 * (prices.LP_RUN + prices.MIP_NODE * size)
        + 3.5 * max(0, pivots) * (prices.LP_PIVOT + prices.LP_LINE * size)
    )
    if not points and highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        points.append(np.array(highs.getSolution().col_value))
    return [point[: context.program.count] for point in points[: -_MOST_POINTS - 1 : -1]]
