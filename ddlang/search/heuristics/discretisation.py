"""Rows and binaries that make a MIP follow nonconvex operations more closely than their envelopes do.

One factor of each product is held to a few values, which makes the product linear. A function of one argument
is interpolated between a few. The result restricts and approximates the model, so it gives only points.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.numerics.jit import Floats, Matrix
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.mip import Extension

#: An integer with no more values than this keeps them all.
_MOST_VALUES = 8
#: An endless range ends at this many times the size of the reference value.
_REACH = 10.0


class Discretisation:
    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._bounder = relaxation, relaxation.context.program.bounder
        bounder, root = self._bounder, relaxation.root
        is_binary = bounder.integral & (root[:, 1] - root[:, 0] <= 1)
        #: Each is a product's node and its factors. A quotient's numerator is such a product.
        self._products: list[tuple[int, int, int]] = []
        self._curves: dict[int, list[int]] = {}
        self._bounders: dict[int, Bounder] = {}
        for node in relaxation.envelopes.nodes.tolist():
            operands = bounder.operands_of(node)
            if is_binary[operands].any() or not relaxation.locks[node]:
                continue
            if bounder.is_product[node]:
                self._products.append((node, operands[0], operands[1]))
            elif bounder.is_quotient[node]:
                self._products.append((operands[0], node, operands[1]))
            elif bounder.is_univariate[node] and relaxation.locks[node] & ~bounder.lock_met_by_tangents(
                node, root
            ):
                self._curves.setdefault(operands[0], []).append(node)
        self._uses = Counter(factor for product in self._products for factor in product[1:])

    def cover(self, box: Matrix, prefers_shared: bool) -> list[int]:
        """The arguments of the functions, and a factor of each product that has none fixed."""
        chosen, way = dict.fromkeys(self._curves), -1 if prefers_shared else 1
        for _, *factors in self._products:
            if not any(factor in chosen or box[factor, 0] == box[factor, 1] for factor in factors):
                chosen[min(factors, key=lambda one: (way * self._uses[one], way * one))] = None
        return list(chosen)

    def extension(self, free: list[int], box: Matrix, reference: Floats) -> Extension:
        """For these nodes of a cover. Their values in `reference` stay possible."""
        added, column_of = Extension(self._relaxation.width), self._relaxation.column_of
        spread = _REACH * (1 + np.abs(reference))
        ends = np.where(np.isfinite(box), box, reference[:, None] + np.outer(spread, [-1, 1]))
        is_open = box[:, 1] - box[:, 0] > 1e-5 * (1 + np.abs(reference))
        products: dict[int, list[tuple[int, int]]] = {node: [] for node in free if is_open[node]}
        for node, one, other in self._products:
            one, other = (one, other) if one in products else (other, one)
            if one in products and is_open[other]:
                products[one].append((node, other))
        for node, own in products.items():
            if not own and node not in self._curves:
                continue
            values = self._values(node, ends[node, 0], ends[node, 1], reference[node])
            weights = added.columns(len(values), 0.0, 1.0, is_whole=bool(own))
            added.row(weights, np.ones(len(values)), 1.0, 1.0)
            added.equate(column_of[node], weights, values)
            for curve in self._curves.get(node, ()):
                added.equate(column_of[curve], weights, self._heights(curve, values))
            if not own:
                added.keep_adjacent(weights)
            for product, other in own:
                lower, upper = ends[other]
                parts = added.columns(len(values), min(0.0, lower), max(0.0, upper), is_whole=False)
                added.equate(column_of[other], parts, np.ones(len(values)))
                added.equate(column_of[product], parts, values)
                for part, weight in zip(parts, weights, strict=True):
                    added.row([part, weight], [1.0, -upper], -np.inf, 0.0)
                    added.row([part, weight], [1.0, -lower], 0.0, np.inf)
        return added

    def _values(self, node: int, lower: float, upper: float, reference: float) -> Floats:
        is_integer, middle = self._bounder.integral[node], min(max(reference, lower), upper)
        if is_integer and upper - lower < _MOST_VALUES:
            return np.arange(lower, upper + 1)
        shares = self._relaxation.context.primal.random.uniform(0.05, 0.5, 2)
        values = np.array([lower, middle, upper, *(middle + shares * (np.array([lower, upper]) - middle))])
        return np.unique(
            np.rint([*values, max(lower, middle - 1), min(upper, middle + 1)]) if is_integer else values
        )

    def _heights(self, curve: int, values: Floats) -> Floats:
        if curve not in self._bounders:
            node = self._bounder.nodes[curve]
            self._bounders[curve] = Bounder(node.operands, [node])
        bounder = self._bounders[curve]
        return np.array([bounder.values_at(x)[bounder.roots[0]] for x in values[:, None]])
