"""Finds a state of a simulation that several terms of a sum have as a factor.

On ranges, `b*s*i - g*i` adds up the errors that i has gathered, where `i*(b*s - g)` lets them cancel. Over
many steps, that difference grows exponentially.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ddlang.tracing.terms import Op, Term

#: A term counts as a state if it ends a chain of this many operations. Formulas stay as they are written.
_LEAST_DEPTH = 24
_MOST_TERMS = 8
_MOST_FACTORS = 6


class Product(NamedTuple):
    sign: int
    factors: list[Term]
    divisors: list[Term]


def _product(term: Term) -> Product:
    sign, factors, divisors, pending = 1, list[Term](), list[Term](), [term]
    while pending:
        part = pending.pop()
        if part.op not in (Op.MULTIPLY, Op.NEGATE, Op.DIVIDE) or len(factors) + len(pending) >= _MOST_FACTORS:
            factors.append(part)
        elif part.op is Op.DIVIDE:
            pending.append(part.operands[0])
            divisors.append(part.operands[1])
        else:
            sign = -sign if part.op is Op.NEGATE else sign
            pending += reversed(part.operands)
    return Product(sign, factors, divisors)


def factored(summands: Sequence[Term]) -> tuple[Term, list[Product], list[Term]] | None:
    """The state, what it multiplies, and the other terms."""
    if len(summands) > _MOST_TERMS or all(term.depth < _LEAST_DEPTH for term in summands):
        return None
    products = [_product(term) for term in summands]
    counts = Counter(x for one in products for x in dict.fromkeys(one.factors) if x.depth >= _LEAST_DEPTH)
    state = max(counts, key=counts.__getitem__, default=None)
    if state is None or counts[state] < 2:
        return None
    others = [term for term, one in zip(summands, products, strict=True) if state not in one.factors]
    cofactors = [one for one in products if state in one.factors]
    for one in cofactors:
        one.factors.remove(state)
    return state, cofactors, others
