"""The pq-formulation of pooling: what leaves a pool is made of what enters it, with a column for each path.

The path from inflow f to outflow y carries f*y/total, or nothing if the total is 0.
"""

from __future__ import annotations

from collections.abc import Iterator

from ddlang.compiler.analysis.pools import Pool, find_pools
from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.scalars import ONE, Scalar, distance_above, float_above, nearest_float
from ddlang.compiler.ir.sums import flattened
from ddlang.numerics.rounding import EPSILON
from ddlang.search.relaxation.layout import RowList
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import Lifting
from ddlang.tuning import thresholds

#: A quality, an outflow, and the node of their product.
_Load = tuple[Node, Node, Node]


def _pools(relaxation: Relaxation) -> Iterator[tuple[Pool, list[_Load]]]:
    program = relaxation.context.program
    nodes = [program.nodes[k] for k in relaxation.envelopes.nodes.tolist() if program.bounder.is_product[k]]
    products = {frozenset(node.operands): node for node in nodes}
    zeros = [k for k in program.reasons if program.limits[k].tolist() == [0, 0]] if products else []
    for pool in find_pools([flattened(program.nodes[k]) for k in zeros]):
        flows = [program.index[flow] for flow in (*pool.inflows.terms, *pool.outflows.terms)]
        pairs = [(quality, flow) for quality in pool.qualities for flow in pool.outflows.terms]
        loads = [(*pair, products[frozenset(pair)]) for pair in pairs if frozenset(pair) in products]
        if loads and (program.box[flows, 0] >= 0).all() and relaxation.has_column[flows].all():
            yield pool, loads


class PoolPaths(Lifting):
    name = "pool paths"

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and any(_pools(relaxation))

    def lift(self, rows: RowList, ranges: list[tuple[float, float]]) -> None:
        index, width = self.program.index, self.relaxation.width

        def add(node: Node, weight: Scalar, paths: dict[int, Scalar]) -> None:
            """weight*node is the sum of the paths, each times its factor."""
            factors = [-weight, *paths.values()]
            values = [nearest_float(factor) for factor in factors]
            errors = list(map(distance_above, factors, values))
            rows.add([int(self.relaxation.column_of[index[node]]), *paths], values, 0.0, 0.0, errors)

        for pool, loads in _pools(self.relaxation):
            inflows, outflows = pool.inflows.terms, pool.outflows.terms
            if len(rows.values) + len(inflows) * len(loads) > thresholds.MOST_LIFTED_ENTRIES:
                continue
            weights = inflows | outflows
            most = {flow: float_above(c) * self.program.box[index[flow], 1] for flow, c in weights.items()}
            paths = {(f, y): 0 for f in inflows for y in outflows}
            for path in paths:
                paths[path] = width + len(ranges)
                ranges.append((0.0, min(most[flow] for flow in path) * (1 + 2 * EPSILON)))
            for flow, weight in weights.items():
                add(flow, weight, {column: ONE for path, column in paths.items() if flow in path})
            for quality, y, load in loads:
                add(load, outflows[y], {paths[f, y]: given for f, given in pool.qualities[quality].items()})
