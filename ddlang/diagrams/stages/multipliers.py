"""The slopes at which a point is stationary in every bag. They are hints: any slopes give valid bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ddlang.compiler.ir.scalars import nearest_float
from ddlang.compiler.program import Program
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.linear_model import LinearModel
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Matrix
from ddlang.tuning import prices

#: A row or a bound counts as active within this share of each range.
_REGION = 1e-5


class Multipliers(NamedTuple):
    """The slopes of what each edge sends, and the prices of the sums."""

    slopes: Matrix
    prices: Floats
    #: The point, in all the diagram's variables.
    values: Floats


def state_values(program: Program, layout: StageLayout, x: Floats) -> Floats:
    """Of all the diagram's variables, from the tape's."""
    values = np.zeros(len(layout.box))
    values[: len(program.nodes)] = program.bounder.values_at(x)
    for variable, (before, part) in layout.found.additions.items():
        added = sum(nearest_float(c) * values[program.index[node]] for node, c in part.terms.items())
        values[variable] = added + (0.0 if before is None else values[before])
    return values


def multipliers_at(program: Program, layout: StageLayout, x: Floats, clock: Clock) -> Multipliers | None:
    values, tree = np.nan_to_num(state_values(program, layout, x)), layout.tree
    if (solution := LinearModel(layout, clock).solve(values, _REGION * np.diff(layout.box)[:, 0])) is None:
        return None
    weights = solution.weights
    # The last column takes the axes that a state lacks.
    gradients = np.pad((weights[:, :, None] * solution.slopes).sum(axis=1), ((0, 0), (0, 1)))
    slopes, totals = np.zeros(tree.axes.shape), np.zeros(layout.axis_variables.shape)
    for edge, bag in reversed(list(enumerate(layout.edge_bags.tolist()))):
        state, axes = tree.states[edge], tree.axes[edge]
        if edge > tree.first_edge[bag]:
            gradients[bag, axes] += totals[state]
            slopes[edge] = -totals[state]
        else:
            slopes[edge] = gradients[bag, axes]
            totals[state] += slopes[edge]
    clock.charge(0.1 * prices.CALL * len(slopes))
    found = Multipliers(slopes, weights[0, : len(layout.bags.prices)], values)
    return found if np.abs(np.append(slopes, found.prices)).max() < 1e50 else None
