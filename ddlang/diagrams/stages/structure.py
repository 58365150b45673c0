"""Find a program's stages: small bags of variables, joined into a tree by the states that they share.

A state's variable is one of the tape's, an inner node such as the value of a recurrence, or a partial sum of
a wide row. The other wide rows are priced.
"""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from ddlang.compiler.analysis.decomposition import MOST_BAG_VARIABLES, Bag, decompose, depth_first
from ddlang.compiler.bounders.bounder import boxes_over
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.compiler.ir.sums import flattened
from ddlang.compiler.program import Program
from ddlang.limits.deadline import in_time
from ddlang.numerics.jit import Flags
from ddlang.numerics.rounding import WHOLE_LIMIT
from ddlang.tuning import thresholds

#: A row counts as wide past the first of these numbers of variables that leaves a tree.
_WIDE_ROWS = (MOST_BAG_VARIABLES, 6, 3)
#: Each partial sum is one more variable in every state, and they may take this many values together.
_MOST_PARTIAL_SUMS, _MOST_COUNTS = 2, 2000
#: With more of the variables in one bag, the tree gains too little over the box search.
_LARGEST_SHARE = 0.67
#: An integer with this many values is as hard to cover as a continuous variable.
_MANY_VALUES = 16

Range = tuple[float, float]


class Row(NamedTuple):
    node: Node
    sides: Range


class Stage(NamedTuple):
    """`inputs` stand for the `variables` in its sums and rows. The first sum is the objective's."""

    parent: int | None
    state: list[int]
    variables: list[int]
    inputs: list[Node]
    sums: list[Node]
    rows: list[Row]


class Stages(NamedTuple):
    """Parents come first. A variable is numbered as a node of the tape, and a partial sum after those."""

    stages: list[Stage]
    ranges: dict[int, Range]
    #: The nodes of the wide rows that are priced, and of the row behind each partial sum.
    priced: list[int]
    summed: dict[int, int]
    #: Each partial sum, as the one before it, if any, and what it adds to that.
    additions: dict[int, tuple[int | None, Affine]]
    #: The constant of each sum, which no bag holds.
    constants: list[Range]

    @property
    def has_states(self) -> bool:
        return any(stage.state for stage in self.stages)

    @property
    def has_too_many_prices(self) -> bool:
        return self.has_states and thresholds.STAGES_FOR_A_PRICE * len(self.priced) > len(self.stages)


def _can_bind(program: Program) -> Flags:
    """For each node, whether its limits say more than the variables' ranges do."""
    found = boxes_over(program.tape, program.bounder.space, program.box[None, : program.count])
    ranges = [-math.inf, math.inf] if found.is_empty[0] else found.ranges[0]
    return np.asarray((program.limits * [1, -1] > np.multiply(ranges, [1, -1])).any(axis=1))


class _Graph:
    """The tape's nodes as functions of the variables. With `lifts`, shared inner nodes are variables too."""

    def __init__(self, program: Program, lifts: bool) -> None:
        self.program, self.circuit = program, program.draft.circuit
        is_limited = _can_bind(program)
        self.rows: list[int] = (program.count + np.flatnonzero(is_limited[program.count :])).tolist()
        uses = np.bincount(program.tape.operands["node"], minlength=len(program.nodes)) + is_limited
        can_lift = (uses > 1) & (np.abs(program.box).max(axis=1) < WHOLE_LIMIT) & lifts
        self.supports: list[frozenset[int] | None] = [frozenset([k]) for k in range(program.count)]
        #: The variables from which each lifted node is computed.
        self.lifted: dict[int, frozenset[int]] = {}
        for index in in_time(range(program.count, len(program.nodes))):
            support = self._joint(program.bounder.operands_of(index))
            if can_lift[index] and support and len(support) + (max(support) >= program.count) > 2:
                self.lifted[index], support = support, frozenset([index])
            self.supports.append(support)
        self._stops = {program.nodes[index] for index in self.lifted}

    def _joint(self, operands: Sequence[int]) -> frozenset[int] | None:
        joint: frozenset[int] = frozenset()
        for operand in operands:
            if (support := self.supports[operand]) is None or len(
                joint := joint | support
            ) > MOST_BAG_VARIABLES:
                return None
        return joint

    def terms_of(self, index: int) -> Affine:
        return flattened(self.program.nodes[index], self._stops)

    def support_of(self, node: Node) -> frozenset[int] | None:
        return self.supports[self.program.index[node]]

    def is_wide(self, row: int, most: int) -> bool:
        """Only a sum of several narrow terms can be taken apart."""
        if (support := self.supports[row]) is None or len(support) <= most:
            return support is None
        parts = [self.support_of(node) or () for node in self.terms_of(row).terms]
        return 2 * max(map(len, parts), default=0) <= len(support)


class _Factors:
    """What must lie within a bag: each term of a sum, each narrow row, and each lifted node's definition."""

    def __init__(self, graph: _Graph, wide: list[int]) -> None:
        self.graph, program = graph, graph.program
        self.sums = {index: graph.terms_of(index) for index in (program.objective, *wide)}
        self.supports: list[frozenset[int] | None] = []
        #: For each factor: a term of the sum at that node, a row, or a lifted node.
        self.kinds: list[tuple[int, Node] | Row | int] = []
        for index, total in self.sums.items():
            for node in total.terms:
                self.add((index, node), graph.support_of(node))
        for row in graph.rows:
            # A limit on a wide objective is left out.
            if row not in graph.lifted and (row not in self.sums or not graph.is_wide(row, _WIDE_ROWS[-1])):
                self.add(Row(program.nodes[row], tuple(program.limits[row])), graph.supports[row])
        for index, support in graph.lifted.items():
            self.add(index, support | {index})
        used = {variable for support in self.supports for variable in support or ()}
        self.nodes = {variable: program.nodes[variable] for variable in used}
        self.ranges: dict[int, Range] = {variable: tuple(program.box[variable]) for variable in used}
        self.summed: dict[int, int] = {}
        self.additions: dict[int, tuple[int | None, Affine]] = {}

    def add(self, kind: tuple[int, Node] | Row | int, support: frozenset[int] | None) -> None:
        self.kinds.append(kind)
        self.supports.append(support)

    def bags(self) -> list[Bag] | None:
        if not self.nodes or None in self.supports or np.abs([*self.ranges.values()]).max() >= WHOLE_LIMIT:
            return None
        weights = {
            variable: min(1.0, math.log(max(2.0, upper - lower + 1), _MANY_VALUES))
            if self.nodes[variable].integral
            else 1.0
            for variable, (lower, upper) in self.ranges.items()
        }
        anywhere = [min(self.nodes)]
        bags = decompose([support or anywhere for support in self.supports], weights)
        is_tree = bags and max(len(bag.variables) for bag in bags) <= _LARGEST_SHARE * len(self.nodes)
        return bags if is_tree else None

    def parts(self, bag: Bag, index: int) -> Affine:
        """A bag's terms of one sum."""
        terms, kinds = self.sums[index].terms, (self.kinds[factor] for factor in bag.factors)
        return Affine({k[1]: terms[k[1]] for k in kinds if type(k) is tuple and k[0] == index})

    def new_variable(self, is_integer: bool, ahead: int = 0) -> Node:
        """The circuit knows a variable only by its number, so that is odd just for an integer."""
        return self.graph.circuit.variable(-2 * (len(self.nodes) + ahead) - is_integer, is_integer)

    def sum_partially(self, row: int, bags: Sequence[Bag]) -> bool:
        """Replace a wide row by a chain of narrow ones. False if a partial sum has no finite range."""
        graph, program = self.graph, self.graph.program
        parts = [part for k in depth_first(bags) if (part := self.parts(bags[k], row)).terms]
        before: int | None = None
        for part in parts:
            support = {v for node in part.terms for v in graph.support_of(node) or ()}
            total, (lower, upper) = Affine().add(part), _range_of(part, program)
            if before is not None:
                total.add(Affine.of(self.nodes[before]))
                support.add(before)
                lower = math.nextafter(lower + self.ranges[before][0], -math.inf)
                upper = math.nextafter(upper + self.ranges[before][1], math.inf)
            if part is parts[-1]:
                total.constant = self.sums[row].constant
                self.add(Row(graph.circuit.node_of(total), tuple(program.limits[row])), frozenset(support))
                break
            if not max(-lower, upper) < WHOLE_LIMIT:
                return False
            variable = len(program.nodes) + len(self.summed)
            self.nodes[variable] = node = self.new_variable(graph.circuit.node_of(total).integral)
            self.ranges[variable] = (math.ceil(lower), math.floor(upper)) if node.integral else (lower, upper)
            self.summed[variable], self.additions[variable], before = row, (before, part), variable
            tie = graph.circuit.node_of(total.minus(Affine.of(node)))
            self.add(Row(tie, (0.0, 0.0)), frozenset([*support, variable]))
        del self.sums[row]
        return True


def _range_of(total: Affine, program: Program) -> Range:
    ends = program.box[[program.index[node] for node in total.terms]]
    factors = np.array([(float_below(c), float_above(c)) for c in total.terms.values()])
    products = np.nan_to_num(ends[:, :, None] * factors[:, None, :], nan=0.0).reshape(-1, 4)
    margin = 1e-12 * np.abs(products).sum()
    return float(products.min(axis=1).sum() - margin), float(products.max(axis=1).sum() + margin)


def _stages(factors: _Factors, bags: list[Bag]) -> Stages:
    circuit, stages = factors.graph.circuit, list[Stage]()
    in_states = {variable for bag in bags for variable in bag.state}
    for bag in in_time(bags):
        sums = [factors.parts(bag, index) for index in factors.sums]
        kinds = [factors.kinds[factor] for factor in sorted(bag.factors)]
        rows = [kind for kind in kinds if isinstance(kind, Row)]
        inputs = {variable: factors.nodes[variable] for variable in sorted(bag.variables)}
        for index in (kind for kind in kinds if isinstance(kind, int)):
            node = inputs.pop(index)
            if index in in_states:
                inputs[index] = factors.new_variable(node.integral, 1 + index)
                rows.append(Row(circuit.node_of(Affine.of(node).minus(Affine.of(inputs[index]))), (0.0, 0.0)))
            elif np.isfinite(sides := factors.graph.program.limits[index]).any():
                rows.append(Row(node, tuple(sides)))
        nodes = [circuit.node_of(part) for part in sums]
        stages.append(Stage(bag.parent, sorted(bag.state), list(inputs), list(inputs.values()), nodes, rows))
    constants = [
        (float_below(total.constant), float_above(total.constant)) for total in factors.sums.values()
    ]
    return Stages(
        stages, factors.ranges, list(factors.sums)[1:], factors.summed, factors.additions, constants
    )


def _are_counts(program: Program, rows: list[int]) -> bool:
    """Equations in whole numbers with few values. Prices leave a wide gap on them, and partial sums none."""
    sides, wholes = program.limits[rows], [flattened(program.nodes[row]) for row in rows]
    if len(rows) > _MOST_PARTIAL_SUMS or not (program.integral[rows] & (sides[:, 0] == sides[:, 1])).all():
        return False
    return math.prod(np.diff(_range_of(whole, program))[0] for whole in wholes) <= _MOST_COUNTS


def _found(graph: _Graph, wide: list[int]) -> Stages | None:
    factors = _Factors(graph, wide)
    if (bags := factors.bags()) is None or len(wide) >= len(bags):
        return None
    if wide and _are_counts(graph.program, wide) and not any(bag.state for bag in bags):
        longer = _Factors(graph, wide)
        if all(longer.sum_partially(row, bags) for row in wide) and (chain := longer.bags()):
            return _stages(longer, chain)
    return _stages(factors, bags)


def find_stages(program: Program, *, ignored: Container[int] = ()) -> Stages | None:
    """The tree that leaves the fewest rows wide, or None. Every variable must have a finite range.

    The rows at the `ignored` nodes are left out, to learn whether they spoil the tree.
    """
    if program.is_denser_than(MOST_BAG_VARIABLES):
        return None
    graphs = [_Graph(program, lifts=False), _Graph(program, lifts=True)]
    trials = {}
    for graph in graphs[: 1 + bool(graphs[1].lifted)]:
        graph.rows = [row for row in graph.rows if row not in ignored]
        for most in _WIDE_ROWS:
            wide = [row for row in graph.rows if row != program.objective and graph.is_wide(row, most)]
            if len(wide) <= thresholds.MOST_PRICED_ROWS:
                trials[len(wide), bool(graph.lifted)] = graph, wide
    found = (_found(*trials[key]) for key in sorted(trials))
    return next(filter(None, found), None)
