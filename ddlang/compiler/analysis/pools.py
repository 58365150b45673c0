"""Find pools: flows come in, are mixed, and go out with the same qualities."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE, Scalar, is_definite, reciprocal, sign_of, times
from ddlang.compiler.ir.sums import flattened, ratio_of_terms
from ddlang.numerics.tape import PRODUCT

#: A pool's total is seldom more than a row or two away from its flows.
_MOST_FORMS = 12


class Pool(NamedTuple):
    """Two sums of flows with positive weights, which are equal.

    A quality times that total is the sum of the weighted inflows, each times its own quality.
    """

    inflows: Affine
    outflows: Affine
    qualities: dict[Node, dict[Node, Scalar]]


def _mixing(row: Affine) -> Iterator[tuple[Node, Affine, Affine]]:
    """w, a total and a load, if the equation says that w*total = load."""
    products = {node: c for node, c in row.terms.items() if node.operation == PRODUCT}
    load = Affine({node: c for node, c in row.terms.items() if node not in products})
    for quality in next(iter(products)).operands if products and load.terms else ():
        if all(quality in node.operands for node in products):
            total = Affine()
            for node, c in products.items():
                total.add(flattened(node.operands[node.operands[0] is quality]), -c)
            if total.terms and not total.constant:
                sign = ONE if sign_of(next(iter(total.terms.values()))) > 0 else -ONE
                yield quality, total.scaled(sign), load.scaled(sign)


def _has_positive_weights(total: Affine) -> bool:
    return bool(total.terms) and all(sign_of(c) > 0 and is_definite(c) for c in total.terms.values())


def _equal_sums(total: Affine, rows_with: dict[Node, list[Affine]]) -> list[Affine]:
    """The total, and what balances make it equal to. All have positive weights."""
    forms = [total] if _has_positive_weights(total) else []
    for form in forms:
        for row in rows_with.get(next(iter(form.terms)), ()):
            ratio = ratio_of_terms(
                form, Affine({node: c for node, c in row.terms.items() if node in form.terms})
            )
            if ratio is not None and len(forms) < _MOST_FORMS:
                other = Affine({node: c for node, c in row.terms.items() if node not in form.terms}).scaled(
                    -ratio
                )
                is_new = all(other.terms.keys() != known.terms.keys() for known in forms)
                forms += [other] if is_new and _has_positive_weights(other) else []
    return forms


def find_pools(equations: list[Affine]) -> list[Pool]:
    """Each equation is a sum that is 0. The flows' signs are left for the caller to check."""
    rows, rows_with = [row for row in equations if not row.constant], dict[Node, list[Affine]]()
    for row in rows:
        for node in () if any(node.operation == PRODUCT for node in row.terms) else row.terms:
            rows_with.setdefault(node, []).append(row)
    pools: dict[tuple[frozenset[tuple[Node, Scalar]], ...], Pool] = {}
    for quality, total, load in (found for row in rows for found in _mixing(row)):
        forms = _equal_sums(total, rows_with)
        inflows = next((form for form in forms if load.terms.keys() <= form.terms.keys()), None)
        for outflows in forms if inflows and len(inflows.terms) > 1 else ():
            if inflows and len(outflows.terms) > 1 and outflows.terms.keys().isdisjoint(inflows.terms):
                unit = reciprocal(min(inflows.terms.items(), key=lambda term: term[0].serial)[1])
                sums = inflows.scaled(unit), outflows.scaled(unit)
                pool = pools.setdefault(tuple(frozenset(one.terms.items()) for one in sums), Pool(*sums, {}))
                pool.qualities[quality] = {
                    flow: times(c, reciprocal(inflows.terms[flow])) for flow, c in load.terms.items()
                }
    return list(pools.values())
