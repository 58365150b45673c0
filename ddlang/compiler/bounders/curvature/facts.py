"""What the search asks about curvature: convex shapes, perspectives and cones."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.bounders.bounder import DOWN_LOCK, UP_LOCK, Bounder
from ddlang.compiler.bounders.curvature.apart import Apart
from ddlang.compiler.bounders.curvature.hessians import Hessian
from ddlang.compiler.bounders.curvature.perspectives import Perspective, perspectives_of
from ddlang.compiler.bounders.curvature.rules import SIDES, Rules
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.circuit import as_power, quadratic_factors
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.scalars import ONE, ZERO, ends, float_above, float_below, nearest_float, sign_of
from ddlang.compiler.ir.sums import group_by_support, opened
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Flags, Floats, Indices, Matrix
from ddlang.numerics.tape import CALL, CONCAVE, CONVEX, LINEAR, POWER, PRODUCT, QUOTIENT, SAME
from ddlang.tuning import thresholds

#: Exponents that were meant to add up to 1 may exceed it by their rounding.
_MOST_EXCESS = Fraction(1, 10**11)
_MOST_HESSIAN_INPUTS = 4
#: Hessians are given up once this many more terms have failed than have passed.
_MOST_FAILURES = 3
#: A term is kept if so few cells show its curvature on the box less this share at each end.
_CELLS_OF_A_CORE, _RIM = 25, 0.25
_LOCKS = {CONVEX: UP_LOCK, CONCAVE: DOWN_LOCK}


@dataclass
class Shape:
    """side*total is convex in the inputs, on a box where it `holds`. The total's coefficients are floats.

    With an `excess`, that is so for the total to the power 1/(1 + excess).
    """

    total: Affine
    side: int
    inputs: list[Node]
    #: The places of the inputs, and of those that must be at least 0.
    places: list[int]
    positive: list[int] = field(default_factory=list)
    excess: float = 0.0
    hessian: Hessian | None = None
    _proven: Matrix | None = None

    def holds(self, box: Matrix, most_cells: int = 0) -> bool:
        if self.hessian is None:
            return bool((box[self.positive, 0] >= 0).all())
        cell, proven = box[self.places], self._proven
        if proven is not None and ((proven[:, 0] <= cell[:, 0]) & (cell[:, 1] <= proven[:, 1])).all():
            return True
        if is_proven := most_cells > 0 and self.hessian.proves(self.side, cell, most_cells):
            self._proven = cell
        return is_proven

    @functools.cached_property
    def bounder(self) -> TermBounder:
        term = self.hessian.term if self.hessian else Apart(self.total, self.inputs)
        return TermBounder(term.node, term.variables, self.places, {})


class Cone(NamedTuple):
    """The sum of weight*u^2 is at most scale*y*z. `nodes` are the u, and then y and z, which may be one."""

    nodes: Indices
    weights: Floats
    scale: float
    row: int


class Curvatures:
    """For the nodes that are `relaxed`, within `box`, on the sides of their `locks`."""

    def __init__(self, bounder: Bounder, box: Matrix, relaxed: Flags, locks: Indices, clock: Clock) -> None:
        self._bounder, self._index, self._box, self._clock = bounder, bounder.index, box, clock
        self._relaxed, self._locks = relaxed, locks

    @functools.cached_property
    def _rules(self) -> Rules:
        is_possible = ((self._box[:, 0] >= 0) | (self._box[:, 1] > 0)).tolist()
        return Rules(in_time(self._bounder.nodes), lambda node: is_possible[self._index[node]])

    def _is_relaxed(self, *nodes: Node) -> bool:
        return all(self._relaxed[self._index[node]] for node in nodes)

    @functools.cached_property
    def perspectives(self) -> list[Perspective]:
        found = (one for node in self._bounder.nodes for one in perspectives_of(node))
        return [
            one for one in found if self._is_relaxed(one.node) and self._box[self._index[one.factor], 0] >= 0
        ]

    @functools.cached_property
    def shapes(self) -> list[Shape]:
        """Those that rules find, where the envelopes of single operations do not show the curvature."""
        nodes, index, shapes = self._bounder.nodes, self._index, []
        # A call that has a formula beside it gets its planes through that.
        twins = {operand for node in nodes if node.operation == SAME for operand in node.operands}
        for side in SIDES:
            for node, bend in self._rules.bends[side].items():
                if bend.is_plain or not self._locks[index[node]] & _LOCKS[side]:
                    continue
                excess = max(ZERO, 1 / bend.power - 1) if side == CONCAVE and bend.power > 0 else ZERO
                is_bent = bend.is_at_least(side) or 0 < excess <= _MOST_EXCESS
                is_spare = node.operation == CALL and node in twins
                # A power of a multiple of a power gains too little for its rows.
                is_spare |= len(bend.inputs) == 1 and all(map(_is_power_or_multiple, bend.inner))
                if is_bent and not is_spare and self._is_relaxed(node, *bend.inputs):
                    inputs = sorted(bend.inputs, key=index.__getitem__)
                    places, positive = ([index[one] for one in part] for part in (inputs, bend.positive))
                    shapes.append(Shape(Affine.of(node), side, inputs, places, positive, float_above(excess)))
        shapes += self._relative_entropies()
        return sorted(shapes, key=lambda shape: index[next(iter(shape.total.terms))])

    def _relative_entropies(self) -> Iterator[Shape]:
        """xlogx(x) - x*log(s), which is the perspective of xlogx. Presolve gives every spelling this form."""
        nodes, index = self._bounder.nodes, self._index
        owns = {node.operands[0]: node for node in nodes if node.calls("xlogx")}
        served = {one.scaled.only_term[0] for one in self.perspectives if one.scaled.only_term}
        for node in nodes if owns else ():
            for x, call in (node.operands, node.operands[::-1]) if node.operation == PRODUCT else ():
                is_open = x in owns and x not in served and self._locks[index[node]] & DOWN_LOCK
                # As an input, xlogx(x) would no longer be a function of x.
                is_apart = is_open and call.calls("log") and call.operands[0] not in (x, owns[x])
                if is_apart and self._is_relaxed(node, owns[x]):
                    inputs = [x, *call.operands]
                    yield Shape(
                        Affine({node: -ONE, owns[x]: ONE}), CONVEX, inputs, [index[n] for n in inputs]
                    )

    @functools.cached_property
    def hessian_shapes(self) -> list[Shape]:
        """Groups of summands in a few variables, which no rule settles, and which bend on much of the box."""
        shapes, failures = list[Shape](), 0
        for lock, support, part in self._unsettled_groups():
            inputs = sorted(support, key=self._index.__getitem__)
            places = [self._index[node] for node in inputs]
            total = Affine({node: Fraction(nearest_float(c)) for node, c in part.terms.items()})
            hessian, cell = Hessian(Apart(total, inputs), self._clock), self._box[places]
            nearest = np.clip(0.0, cell[:, :1], cell[:, 1:])
            cell = np.where(np.isinf(cell), nearest + [-1, 1] * (1 + abs(nearest)), cell)
            side, core = hessian.likely_side(cell), cell @ [[1 - _RIM, _RIM], [_RIM, 1 - _RIM]]
            if side and lock & _LOCKS[side] and hessian.proves(side, core, _CELLS_OF_A_CORE):
                shapes.append(Shape(total, side, inputs, places, hessian=hessian))
            else:
                failures += 1
            if failures == len(shapes) + _MOST_FAILURES or len(shapes) == thresholds.MOST_CONVEX_SHAPES:
                break
        return shapes

    def _unsettled_groups(self) -> Iterator[tuple[int, frozenset[Node], Affine]]:
        nodes, locks = self._bounder.nodes, self._locks.tolist()
        settled = {node for shape in self.shapes for node in shape.total.terms}
        settled.update(one.node for one in self.perspectives)
        # Those with a product of several variables in them, for which only splits would close the gap.
        unsettled: set[Node] = set()
        for node in nodes:
            if node.support and len(node.support) > 1 and node not in settled:
                is_joint = node.operation in (PRODUCT, QUOTIENT, POWER)
                inner = [operand in unsettled for operand in node.operands]
                if is_joint or (all if node.operation == SAME else any)(inner):
                    unsettled.add(node)
        roots = set(self._bounder.roots.tolist())
        for index, node in in_time(enumerate(nodes)) if unsettled else ():
            is_whole = node.operation == LINEAR or index in roots
            if not (locks[index] and is_whole) or unsettled.isdisjoint((node, *node.operands)):
                continue
            if all(not one.operands or _is_quadratic(one) for one in opened(node).terms):
                continue
            terms = {
                term: c
                for term, c in opened(node).terms.items()
                if term.operands and 0 < len(term.support or ()) <= _MOST_HESSIAN_INPUTS
            }
            for support, part in group_by_support(Affine(terms)):
                is_open = not unsettled.isdisjoint(part.terms) and _may_be_definite(part, support)
                if is_open and self._is_relaxed(*part.terms):
                    yield locks[index], support, part

    def cones(self) -> Iterator[Cone]:
        """Rows that hold squares below a product or a square: a convex norm below a concave mean."""
        limits, nodes = self._bounder.limits, self._bounder.nodes
        for side, sign in enumerate((-ONE, ONE)):
            for row in np.flatnonzero(int(sign) * limits[:, side] <= 0).tolist():
                node = nodes[row]
                if node.operation == LINEAR and all(term.operands for term in node.operands):
                    yield from self._cone(row, opened(node).scaled(sign))

    def _cone(self, row: int, total: Affine) -> Iterator[Cone]:
        squares = [term for term, c in total.terms.items() if as_power(term)[1] == 2 and sign_of(c) > 0]
        if not squares or len(squares) + 1 != len(total.terms) or ends(total.constant)[0] < 0:
            return
        (other,) = total.terms.keys() - squares
        factors = quadratic_factors(other) if sign_of(total.terms[other]) < 0 else ()
        places = [self._index[node] for node in (*(term.operands[0] for term in squares), *factors)]
        is_apart = len(set(places)) == len(squares) + len(set(factors))
        if factors and is_apart and (self._box[places[-2:], 0] >= 0).all():
            weights = np.array([float_below(total.terms[term]) for term in squares])
            yield Cone(np.array(places, np.int32), weights, float_above(-total.terms[other]), row)


def _is_power_or_multiple(node: Node) -> bool:
    is_multiple = node.operation == LINEAR and len(node.operands) == 1 and node.payload[1] == 0
    return is_multiple or as_power(node)[0] is not node


def _is_quadratic(term: Node) -> bool:
    factors = quadratic_factors(term)
    return bool(factors) and not any(one.operands for factor in factors for one in opened(factor).terms)


def _is_linear_in(variable: Node, term: Node) -> bool:
    """Whether it reaches the variable only through sums, numerators, and one factor of each product."""
    for node in nodes_under([term]):
        inner = [variable in (operand.support or ()) for operand in node.operands]
        is_scaled = (
            not all(inner) if node.operation == PRODUCT else node.operation == QUOTIENT and not inner[1]
        )
        if any(inner) and node.operation != LINEAR and not is_scaled:
            return False
    return True


def _may_be_definite(part: Affine, support: frozenset[Node]) -> bool:
    """Not if it is linear in some variable. And quadratics have a presolver of their own."""
    is_flat = any(all(_is_linear_in(variable, term) for term in part.terms) for variable in support)
    return not is_flat and not all(map(_is_quadratic, part.terms))
