"""RLT cuts, after Sherali and Adams: a linear row times a factor's distance from its bound.

This is the first level of Sherali and Adams. A term whose product is missing is first replaced by its bound.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import EPSILON
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.safe_cuts import safe_cut
from ddlang.tuning import prices, thresholds

#: The sign of the row and that of the factor: 1 takes the row's upper side, or the factor less its lower end.
_WAYS = [(1, 1), (1, -1), (-1, 1), (-1, -1)]


def _pairs(relaxation: Relaxation) -> Iterator[tuple[int, int, list[int]]]:
    """A row, a factor, and the factor's product with each of the row's terms, or -1."""
    rows, partners = relaxation.rows, relaxation.products_by_factor
    for row in range(relaxation.sum_count if partners else 0):
        terms = relaxation.nodes[rows.columns[rows.starts[row] : rows.starts[row + 1]]].tolist()
        counts = Counter(factor for term in terms for factor in partners.get(term, ()))
        for factor, found in counts.items():
            if found >= max(2, len(terms) / 3):
                yield row, factor, [partners[factor].get(term, -1) for term in terms]


class RowProducts(Separator):
    name = "row products"
    is_eager = True
    paying_share = 1e-6

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and any(_pairs(relaxation))

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        rows, pairs, size = relaxation.rows, [], 0
        for pair in _pairs(relaxation):
            if (size := size + len(pair[2])) > thresholds.MOST_ROW_PRODUCT_TERMS:
                break
            pairs.append(pair)
        numbers, self._factors = np.array([pair[:2] for pair in pairs], int).reshape(-1, 2).T
        lengths = np.diff(rows.starts)[numbers]
        self._starts, self._pair = np.append(0, np.cumsum(lengths)), np.repeat(np.arange(len(pairs)), lengths)
        entries = np.arange(len(self._pair)) + (rows.starts[numbers] - self._starts[:-1])[self._pair]
        self._terms = relaxation.nodes[rows.columns[entries]]
        self._values, self._errors, self._sides = (
            rows.values[entries],
            rows.errors[entries],
            rows.sides[numbers],
        )
        self._products = np.array([product for pair in pairs for product in pair[2]], int)
        self.slots = min(2 * len(pairs), thresholds.MOST_ROW_PRODUCT_CUTS)

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        box, x, is_known = node.box, node.point.values, self._products >= 0

        def totals(parts: Floats) -> Floats:
            return np.bincount(self._pair, parts, len(self._factors)).astype(float)

        known = self._values * is_known
        of_terms, of_products = totals(known * x[self._terms]), totals(known * x[self._products])
        sizes = totals(np.abs(known * x[self._products])) + 1e-3 * totals(np.abs(known))
        at_ends = np.where(is_known, 0.0, self._values * box[self._terms].T)
        sides = {
            1: self._sides[:, 1] - totals(np.minimum(*at_ends)),
            -1: totals(np.maximum(*at_ends)) - self._sides[:, 0],
        }
        ends, factors = box[self._factors].T, x[self._factors]
        shifted, distances = of_products - ends * of_terms, factors - ends
        depths = np.array(
            [way * (sign * shifted - sides[sign] * distances)[int(way < 0)] for sign, way in _WAYS]
        )
        depths = np.where(np.isfinite(depths), depths / sizes, 0.0)
        best, deepest = depths.argmax(axis=0), depths.max(axis=0)
        chosen = np.argsort(-deepest, kind="stable")[: min(self.slots // 2, int((deepest > 1e-4).sum()))]
        cuts = [self._cut(k, _WAYS[best[k]], box, x) for k in chosen.tolist()]
        self.context.clock.charge(prices.CALL * (4 + 2 * len(cuts)) + 40 * prices.NUMBER * len(known))
        yield Separation([cut for cut in cuts if cut], False)

    def _cut(self, pair: int, signs: tuple[int, int], box: Matrix, x: Floats) -> Cut | None:
        part, factor, (sign, way) = slice(*self._starts[pair : pair + 2]), self._factors[pair], signs
        terms, products, values = self._terms[part], self._products[part], sign * self._values[part]
        errors, is_known = self._errors[part], products >= 0
        ends = (values[:, None] + errors[:, None] * [-1, 1])[~is_known, :, None] * box[terms[~is_known], None]
        least, side = ends.min(axis=(1, 2)), sign * self._sides[pair, int(sign > 0)]
        side += (len(terms) + 4) * EPSILON * (abs(side) + np.abs(least).sum()) - least.sum()
        end, values, errors = box[factor, int(way < 0)], way * values[is_known], errors[is_known]
        nodes, places = np.unique(
            np.concatenate([products[is_known], terms[is_known], [factor]]), return_inverse=True
        )
        middles = np.concatenate([values, -end * values, [-way * side]])
        radii = np.concatenate([errors, abs(end) * errors, [0.0]]) * (1 + 8 * EPSILON) + 8 * EPSILON * np.abs(
            middles
        )
        coefficients = np.bincount(places, middles)[:, None] + np.bincount(places, radii)[:, None] * [-1, 1]
        upper = -way * side * end
        if not np.isfinite(coefficients).all():
            return None
        reason = "a row times a factor's distance from its bound"
        return safe_cut(
            nodes.astype(np.int32), coefficients, upper + 2 * EPSILON * abs(upper), box, x, reason
        )
