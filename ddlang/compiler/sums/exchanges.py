"""Find interchangeable components, as of a mixture or of a sum of peaks, and keep them in one order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddlang.compiler.sums.model import SumModel
from ddlang.numerics.sums.curves import Array
from ddlang.numerics.sums.tape import Node, Op

_MOST_TRIALS = 300


class Exchange(NamedTuple):
    """The objective is the same with coordinate images[j] for each j, and 1 - x for the reflected one.

    `key` is the first coordinate that it moves, in an order that all exchanges share.
    """

    images: list[int]
    reflected: int | None
    key: int


def _pairings(pending: list[int], roles: dict[int, object]) -> Iterator[list[tuple[int, int]]]:
    if not pending:
        yield []
        return
    first, *others = pending
    for other in others:
        if roles[other] == roles[first]:
            rest = [j for j in others if j != other]
            yield from ([(first, other), *pairs] for pairs in _pairings(rest, roles))
    yield from _pairings(others, roles)


def _roles(model: SumModel) -> dict[int, object]:
    """The chains of curves above each coordinate. Only those that agree in this can be exchanged."""
    chains: dict[Node, set[tuple[str, ...]]] = {model.root: {()}}
    for node in reversed(model.nodes):
        step = (node.payload.name,) if node.op is Op.CURVE else ()
        for operand in node.operands:
            chains.setdefault(operand, set()).update((*chain, *step)[-4:] for chain in chains[node])
    coordinates = [node for node in model.nodes if node.op is Op.COORDINATE]
    return {node.payload: (chains[node], model.is_scale[node.payload]) for node in coordinates}


def exchanges_of(model: SumModel, last: list[int]) -> list[Exchange]:
    """Each is proven by the normal form. The coordinates in `last` are the last choice for a key."""
    if model.limits:
        return []
    roles, found = _roles(model), []
    shares = list(filter(model.is_share, roles))
    order = sorted(roles, key=lambda j: (j in last, j in shares, bool(model.is_scale[j]), j))
    for pairs in itertools.islice(filter(None, _pairings(order, roles)), _MOST_TRIALS):
        images = list(range(len(model.free)))
        for first, second in pairs:
            images[first], images[second] = second, first
        for reflected in [None, *(j for j in shares if images[j] == j)]:
            is_first = reflected is None or order.index(pairs[0][0]) < order.index(reflected)
            if is_first and model.is_unchanged(images, reflected):
                found.append(Exchange(images, reflected, pairs[0][0]))
    return found


def keep_in_order(model: SumModel, exchanges: list[Exchange], lower: Array, upper: Array) -> Array:
    """Drop points that have a twin in the model's box which comes earlier in lexicographic order.

    It says which boxes have no other points. One whose twins leave the box by just one end shrinks to those.
    """
    is_dropped = np.zeros(len(lower), bool)
    for images, _, key in exchanges:
        least, most = model.lower[images], model.upper[images]
        is_below, is_above = lower < least, upper > most
        is_later, leaks = lower[:, key] > upper[:, images[key]], (1 * is_below + is_above).sum(axis=1)
        is_dropped |= is_later & (leaks == 0)
        is_shrunk = (is_later & (leaks == 1))[:, None]
        lower[:] = np.where(is_shrunk & is_above, np.maximum(lower, most), lower)
        upper[:] = np.where(is_shrunk & is_below, np.minimum(upper, least), upper)
    return is_dropped
