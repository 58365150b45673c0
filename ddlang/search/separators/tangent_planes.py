"""Outer approximation: tangent planes of terms that are convex in several inputs."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ddlang.compiler.bounders.curvature.facts import Shape
from ddlang.compiler.ir.scalars import nearest_float
from ddlang.compiler.program import Program
from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.tuning import prices, thresholds

_SMALL = 1e-7
_NEGLIGIBLE = 1e-6
#: The cells that a Hessian may take on the whole box, and on a subproblem's.
CELLS_AT_THE_ROOT, _CELLS_BELOW = 2000, 100
#: Hessians that prove nothing may take this share of the work.
_SHARE_IN_VAIN = 0.02


class Tangents:
    """Bounds h = side*term - slopes.x on a tiny box B around the point, and extends that by convexity.

    If h lies in [a, b] on B, then at t times as far from B's centre as B reaches, h >= a - t*(b - a).
    """

    def __init__(self, program: Program, shape: Shape) -> None:
        self.shape, self._sign, terms = shape, shape.side, shape.total.terms
        self._inputs = np.array(shape.places, np.int32)
        self._terms = np.array([program.index[node] for node in terms], np.int32)
        self._weights = np.array([nearest_float(weight) for weight in terms.values()])
        self._columns, origin = np.append(self._inputs, self._terms), next(iter(terms)).origin
        self._reason = f"the curvature of {origin.description if origin else 'a term'}"
        self.slots = 2 + len(shape.inputs)

    def cut(self, box: Matrix, values: Floats, at: Floats | None = None) -> Cut | None:
        """The tangent at these values, or `at` others, if it cuts these off. The shape must hold."""
        lower, upper = box[self._inputs].T
        x, value = values[self._inputs], self._weights @ values[self._terms]
        touch, width = x if at is None else at[self._inputs], upper - lower
        if not width.max() < 1e12:
            return None
        radius = np.minimum(_SMALL * np.sqrt(width * np.maximum(width, np.abs(touch))), 0.2 * width)
        centre = np.minimum(np.maximum(touch, lower + 2 * radius), upper - 2 * radius)
        low, high = centre - radius, centre + radius
        plane = self.shape.bounder.planes(low[None], high[None])
        a, b = float(plane.offset_lower[0]), float(plane.offset_upper[0])
        if self.shape.excess:
            # The function that has the curvature is within this of the node, on B and at feasible points.
            largest = max(math.e, box[self._terms[0], 1], float(plane.upper[0]))
            margin = 2 * self.shape.excess * largest * math.log(largest)
            a, b = math.nextafter(a - 2 * margin, -math.inf), math.nextafter(b + 2 * margin, math.inf)
        reach = np.minimum(centre - low, high - centre)
        if not (plane.defined[0] and 0 <= b - a < math.inf) or (reach[width > 0] <= 0).any():
            return None
        times = 1.001 * float((width[width > 0] / reach[width > 0]).max(initial=1.0))
        side = math.nextafter((-a if self._sign > 0 else b) + times * (b - a), math.inf)
        coefficients = self._sign * np.append(plane.slopes[0], -self._weights)
        is_violated = self._sign * (plane.slopes[0] @ x - value) - side > _NEGLIGIBLE * (1e-3 + abs(value))
        return Cut(self._columns, coefficients, side, self._reason) if is_violated else None


class TangentPlanes(Separator):
    name = "tangent planes"

    @staticmethod
    def shapes(relaxation: Relaxation) -> list[Shape]:
        return relaxation.curvatures.shapes[-thresholds.MOST_CONVEX_SHAPES :]

    @classmethod
    def applies(cls, relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and bool(cls.shapes(relaxation))

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self._sources = [Tangents(self.program, shape) for shape in self.shapes(relaxation)]
        self.slots = sum(source.slots for source in self._sources)

    def _holds(self, shape: Shape, box: Matrix) -> bool:
        return shape.holds(box)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        best, places = self.context.incumbent.point, list[Floats | None]([None])
        if node.box is self.relaxation.root and best is not None:
            # Tangents at a local optimum give a convex model its bound at once.
            places.insert(0, self.program.bounder.values_at(best[self.program.free]))
        sources = [source for source in self._sources if self._holds(source.shape, node.box)]
        self.context.clock.charge(prices.CALL * (1 + 2 * len(places) * len(sources)))
        cuts = (source.cut(node.box, node.point.values, at) for at in places for source in sources)
        yield Separation([cut for cut in cuts if cut is not None], False)


class HessianPlanes(TangentPlanes):
    name = "interval Hessians"
    _work_in_vain = 0.0

    @staticmethod
    def shapes(relaxation: Relaxation) -> list[Shape]:
        return relaxation.curvatures.hessian_shapes

    def _holds(self, shape: Shape, box: Matrix) -> bool:
        clock, cells = self.context.clock, CELLS_AT_THE_ROOT if box is self.relaxation.root else _CELLS_BELOW
        before = clock.work
        is_proven = shape.holds(box, cells if self._work_in_vain <= _SHARE_IN_VAIN * before else 0)
        self._work_in_vain += 0.0 if is_proven else clock.work - before
        return is_proven
