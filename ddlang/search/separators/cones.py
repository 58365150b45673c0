"""Second-order cones: a row that holds a sum of squares below a product or a square.

If the sum of c*u^2 is at most d*y*z, with y and z at least 0, then for any r the inequalities of Cauchy and
of the means give 2*(the sum of r*c*u) <= d*y + (the sum of c*r^2)*z.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.cuts import Separation
from ddlang.numerics.rounding import EPSILON
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.safe_cuts import rounded, safe_cut
from ddlang.tuning import prices

_MOST_CUTS = 400


class ConeCuts(Separator):
    name = "cone cuts"
    is_eager = True
    paying_share = 0.005

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and any(relaxation.curvatures.cones())

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._cones = cones = list(relaxation.curvatures.cones())
        self._bases, self._weights = (
            np.concatenate([c.nodes[:-2] for c in cones]),
            np.concatenate([c.weights for c in cones]),
        )
        self._owners = np.repeat(np.arange(len(cones)), [len(cone.weights) for cone in cones])
        self._factors, self._scales = (
            np.array([c.nodes[-2:] for c in cones]).T,
            np.array([c.scale for c in cones]),
        )
        self.slots = min(2000, 20 + 3 * len(self._bases))

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        values, cuts = node.point.values, []
        squares, (y, z) = (
            np.bincount(self._owners, self._weights * values[self._bases] ** 2),
            values[self._factors],
        )
        misses = np.sqrt(squares) - np.sqrt(np.abs(self._scales * y * z))
        for k in np.argsort(-misses, kind="stable")[: min(_MOST_CUTS, int((misses > 1e-6).sum()))].tolist():
            nodes, weights, scale, _ = self._cones[k]
            # The cut holds with y and z in either role. Dividing by the larger keeps it tame.
            nodes = nodes if z[k] >= y[k] else np.append(nodes[:-2], nodes[:-3:-1])
            directions = values[nodes[:-2]] / max(y[k], z[k], 1e-3 * np.sqrt(squares[k] / scale))
            reach = (weights @ directions**2) * (1 + (len(weights) + 4) * EPSILON)
            coefficients = np.append(2 * directions * weights, [-scale, -reach])
            if nodes[-1] == nodes[-2]:
                directions *= np.sqrt(scale / reach)
                reach = (weights @ directions**2) * (1 + (len(weights) + 4) * EPSILON)
                nodes, coefficients = nodes[:-1], np.append(2 * directions * weights, -scale - reach)
            cuts.append(safe_cut(nodes, rounded(coefficients), 0.0, node.box, values, "a cone"))
        self.context.clock.charge(prices.CALL * (2 + 2 * len(cuts)))
        yield Separation([cut for cut in cuts if cut], False)
