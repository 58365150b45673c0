"""The hull of a diagram as a unit flow, and the dual of that, which is the exact cut-generating LP."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ddlang.diagrams.diagram import ROOT
from ddlang.diagrams.paths import Network
from ddlang.numerics.highs import STATUS, make_highs, pass_model
from ddlang.numerics.jit import Floats
from ddlang.numerics.rounding import INF

_LP_TOLERANCE = 1e-9


def flow_matrix(network: Network) -> Any:
    """A column per arc. Rows give each node's outflow less its inflow, then the flow's point and value."""
    node_count, layer_count = len(network.lengths), len(network.arc_starts) - 1
    layers = np.arange(layer_count).repeat(np.diff(network.arc_starts))
    ones = np.ones(len(layers))
    rows: list[Any] = [
        network.tails,
        network.heads,
        node_count + layers,
        np.full(len(layers), node_count + layer_count),
    ]
    entries = np.concatenate([ones, -ones, network.labels, network.weights])
    matrix = scipy.sparse.csc_array(
        (entries, (np.concatenate(rows), np.tile(np.arange(len(layers)), len(rows)))),
        shape=(node_count + layer_count + 1, len(layers)),
    )
    matrix.eliminate_zeros()
    return matrix


def _minimize(costs: Floats, bounds: tuple[Floats, Floats], matrix: Any, sides: tuple[Floats, Floats]) -> Any:
    """An optimal point, or None."""
    solver = make_highs(primal_feasibility_tolerance=_LP_TOLERANCE, dual_feasibility_tolerance=_LP_TOLERANCE)
    rows = scipy.sparse.csr_array(matrix)
    if not pass_model(solver, costs, bounds, sides, (rows.indptr, rows.indices, rows.data)):
        return None
    solver.run()
    is_solved = solver.getModelStatus() == STATUS.kOptimal
    return np.array(solver.getSolution().col_value) if is_solved else None


def flow_to(network: Network, target: Floats) -> Floats | None:
    """A unit flow whose point is the target and whose value is no higher, if the LP finds one."""
    supplies = np.zeros(len(network.lengths))
    supplies[ROOT], supplies[-1] = 1.0, -1.0
    lower, upper = np.concatenate([supplies, target[:-1], [-INF]]), np.concatenate([supplies, target])
    zeros = np.zeros(len(network.tails))
    flow: Floats | None = _minimize(zeros, (zeros, zeros + INF), flow_matrix(network), (lower, upper))
    return flow


def deepest_direction(network: Network, target: Floats) -> tuple[Floats, float]:
    """The direction in [-1, 1]^n in which the target is furthest outside, and how far.

    The LP's columns are a potential per node, which bounds the longest path to it, and the direction.
    """
    node_count, arc_count = len(network.lengths), len(network.tails)
    costs = np.concatenate([np.zeros(node_count - 1), [1.0], -target])
    upper = np.concatenate([[0.0], np.full(node_count - 1, INF), np.ones(len(target))])
    lower = -upper
    upper[-1] = 0.0
    sides = np.full(arc_count, -INF), np.zeros(arc_count)
    solution = _minimize(costs, (lower, upper), flow_matrix(network).T, sides)
    if solution is None:
        return np.zeros(len(target)), 0.0
    return solution[node_count:], -float(costs @ solution)
