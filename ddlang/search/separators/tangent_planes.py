"""Tangent planes of nodes that are convex in several inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang import prices, thresholds
from ddlang.compiler.bounders.bounder import TOO_HIGH, TOO_LOW
from ddlang.compiler.bounders.convexity import Shape, convex_shapes
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.program import Program
from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.tape import CALL, SAME
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator

_SMALL = 1e-7
_NEGLIGIBLE = 1e-6


class Tangents:
    """Bounds h = sign*node - slopes.x on a tiny box B around the point, and extends that by convexity.

    If h lies in [a, b] on B, then at t times as far from B's centre as B reaches, h >= a - t*(b - a).
    """

    def __init__(self, program: Program, shape: Shape) -> None:
        index = program.index
        self._inputs = np.array([index[node] for node in shape.inputs], np.int32)
        self._columns, self._sign = np.append(self._inputs, np.int32(index[shape.node])), shape.sign
        self._bounder = TermBounder(shape.node, shape.inputs, self._inputs.tolist(), {})
        # Convexity speaks of the points between integers too.
        self._bounder.integral[:] = False
        self._reason = f"the curvature of {shape.node.origin.description if shape.node.origin else 'a term'}"
        self._excess = shape.excess
        self.slots = 2 + len(shape.inputs)

    def cut(self, box: Matrix, values: Floats, at: Floats | None = None) -> Cut | None:
        """The tangent at these values, or `at` others, if it cuts these off."""
        lower, upper = box[self._inputs].T
        x, value = values[self._inputs], values[self._columns[-1]]
        touch, width = x if at is None else at[self._inputs], upper - lower
        if not width.max() < 1e12:
            return None
        radius = np.minimum(_SMALL * np.sqrt(width * np.maximum(width, np.abs(touch))), 0.2 * width)
        centre = np.minimum(np.maximum(touch, lower + 2 * radius), upper - 2 * radius)
        low, high = centre - radius, centre + radius
        plane = self._bounder.planes(low[None], high[None])
        a, b = float(plane.offset_lower[0]), float(plane.offset_upper[0])
        if self._excess:
            # The function that has the curvature is within this of the node, on B and at feasible points.
            largest = max(math.e, box[self._columns[-1], 1], float(plane.upper[0]))
            margin = 2 * self._excess * largest * math.log(largest)
            a, b = math.nextafter(a - 2 * margin, -math.inf), math.nextafter(b + 2 * margin, math.inf)
        reach = np.minimum(centre - low, high - centre)
        if not (plane.defined[0] and 0 <= b - a < math.inf) or (reach[width > 0] <= 0).any():
            return None
        times = 1.001 * float((width[width > 0] / reach[width > 0]).max(initial=1.0))
        side = math.nextafter((-a if self._sign > 0 else b) + times * (b - a), math.inf)
        coefficients = self._sign * np.append(plane.slopes[0], -1.0)
        is_violated = coefficients[:-1] @ x - self._sign * value - side > _NEGLIGIBLE * (1e-3 + abs(value))
        return Cut(self._columns, coefficients, side, self._reason) if is_violated else None


def _useful_shapes(relaxation: Relaxation) -> list[Shape]:
    program, has_column = relaxation.context.program, relaxation.has_column
    index, tempted = program.index, relaxation.temptations
    # A call that has a formula beside it gets its planes through that.
    twins = {operand for node in program.nodes if node.operation == SAME for operand in node.operands}
    shapes = [
        shape
        for shape in convex_shapes(program.bounder, program.box)
        if has_column[[index[node] for node in (shape.node, *shape.inputs)]].all()
        and tempted[index[shape.node]] & (TOO_LOW if shape.sign > 0 else TOO_HIGH)
        and not (shape.node.operation == CALL and shape.node in twins)
    ]
    return shapes[-thresholds.MOST_CONVEX_SHAPES :]


class TangentPlanes(Separator):
    name = "tangent planes"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and bool(_useful_shapes(relaxation))

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._sources = [Tangents(self.program, shape) for shape in _useful_shapes(relaxation)]
        self.slots = sum(source.slots for source in self._sources)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        best, places = self.context.incumbent.point, list[Floats | None]([None])
        if node.box is self.relaxation.root and best is not None:
            # Tangents at a local optimum give a convex model its bound at once.
            places.insert(0, self.program.bounder.values_at(best[self.program.free]))
        self.context.clock.charge(prices.CALL * (1 + 2 * len(places) * len(self._sources)))
        cuts = (source.cut(node.box, node.point.values, at) for at in places for source in self._sources)
        yield Separation([cut for cut in cuts if cut is not None], False)
