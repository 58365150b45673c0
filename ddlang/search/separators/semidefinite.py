"""Semidefinite cuts: the square of a combination of factors is not negative, and is linear in products.

At the LP's point, each product less that of its factors' values is an entry of a matrix. An eigenvector
with a negative eigenvalue is a combination whose square the LP has below 0.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.safe_cuts import safe_cut, summed
from ddlang.tuning import prices

#: Cuts on more factors are deeper, but so dense that they slow the LP.
_MOST_FACTORS = 6
_MOST_CLIQUES, _MOST_SLOTS = 1000, 300
_LEAST_DEPTH = 1e-4
#: Sizes are kept between these, so that no coefficient underflows.
_SMALLEST, _LARGEST = 1e-30, 1e30


def _cliques(products: dict[int, dict[int, int]]) -> Iterator[list[int]]:
    """Sets of factors that have all their squares and products. Between them they hold every such product."""
    uses = Counter[int]()
    for a, b in ((low, high) for low in products for high in products[low] if low < high):
        if not uses[products[a][b]]:
            clique, common = [a, b], sorted(products[a].keys() & products[b].keys() - {a, b})
            while common and len(clique) < _MOST_FACTORS:
                clique.append(new := min(common, key=lambda c: sum(uses[products[c][k]] for k in clique)))
                common = [c for c in common if c != new and c in products[new]]
            uses.update(products[c][d] for c, d in itertools.combinations(clique, 2))
            yield clique


def _products_of_squared(relaxation: Relaxation) -> dict[int, dict[int, int]]:
    products = relaxation.products_by_factor
    return {
        a: {b: node for b, node in partners.items() if b in products[b]}
        for a, partners in products.items()
        if a in partners
    }


class SemidefiniteCuts(Separator):
    name = "semidefinite cuts"
    is_eager = True
    paying_share = 0.01

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        is_allowed = relaxation.context.options.relaxations != "diagrams"
        return is_allowed and any(_cliques(_products_of_squared(relaxation)))

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        products = _products_of_squared(relaxation)
        cliques = list(itertools.islice(_cliques(products), _MOST_CLIQUES))
        size = max(map(len, cliques))
        self._factors = np.full((len(cliques), size), -1, np.int32)
        self._products = np.full((len(cliques), size, size), -1, np.int32)
        for k, clique in enumerate(cliques):
            self._factors[k, : len(clique)] = clique
            self._products[k, : len(clique), : len(clique)] = [
                [products[a][b] for b in clique] for a in clique
            ]
        self.slots = min(2 * sum(len(clique) - 1 for clique in cliques), _MOST_SLOTS)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        values, widths = node.point.values, np.diff(node.box[self._factors])[:, :, 0]
        sizes = np.abs(values[self._factors])
        is_used = (self._factors >= 0) & (sizes < _LARGEST) & (widths > 1e-7 * sizes + _SMALLEST)
        centres = np.where(is_used & (sizes > _SMALLEST), values[self._factors], 0.0)
        scales = np.where(is_used, 1 / np.minimum(widths, 1e3 * (1 + sizes)), 0.0)
        spreads = values[self._products] - centres[:, :, None] * centres[:, None, :]
        spreads *= scales[:, :, None] * scales[:, None, :]
        roots, vectors = np.linalg.eigh(np.where(np.abs(spreads) < _LARGEST, spreads, 0.0))
        weights = np.where(np.abs(vectors) > 1e-6, vectors, 0.0) * scales[:, :, None]
        count = min(self.slots // 2, int((roots < -_LEAST_DEPTH).sum()))
        deepest = np.unravel_index(np.argsort(roots, axis=None, kind="stable")[:count], roots.shape)
        cuts = [
            self._cut(k, weights[k, :, place], centres[k], node.box, values)
            for k, place in zip(*deepest, strict=True)
        ]
        self.context.clock.charge(prices.CALL * (3 + 2 * count) + 40 * prices.NUMBER * spreads.size)
        yield Separation([cut for cut in cuts if cut], False)

    def _cut(self, clique: int, weights: Floats, centres: Floats, box: Matrix, values: Floats) -> Cut | None:
        """(weights . (factors - centres))^2 >= 0, multiplied out."""
        form = np.outer(weights, weights)
        slopes = form * centres
        nodes = np.r_[self._products[clique].ravel(), np.repeat(self._factors[clique], len(weights))]
        terms, constants = np.r_[-form.ravel(), 2 * slopes.ravel()], slopes * centres[:, None]
        upper = constants.sum() + (constants.size + 8) * EPSILON * np.abs(constants).sum()
        columns, coefficients = summed(nodes[terms != 0], terms[terms != 0])
        return safe_cut(columns, coefficients, upper, box, values, "a square is not negative")
