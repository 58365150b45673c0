"""One term's operations, with a table of the data that it is summed over."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ddlang.numerics.sums.curves import INF, ROUNDING, TINY, Array

#: The table of a node that is the same in every row.
SHARED = -1


class Op(Enum):
    COORDINATE = auto()
    DATA = auto()
    LINEAR = auto()
    PRODUCT = auto()
    CURVE = auto()
    #: log(exp(a) + exp(b)). Its third operand is b - a.
    SOFT_MAXIMUM = auto()
    #: The sum of its operand over the rows of its table.
    TOTAL = auto()


@dataclass(eq=False, slots=True)
class Node:
    """`payload` is a coordinate's number, a curve, or a LINEAR's coefficients and constant.

    Its values are within `least` and `most` on the whole box. DATA has `payload`, a range for each row.
    """

    op: Op
    operands: tuple[Node, ...]
    payload: Any
    serial: int
    table: int = SHARED
    least: float = -INF
    most: float = INF

    def __hash__(self) -> int:
        return self.serial


class Datum(NamedTuple):
    """For each group of rows: the true mean is within `error` of `mean`, and each value within `spread`."""

    mean: Array
    error: Array
    spread: Array
    lower: Array
    upper: Array


def nodes_under(roots: Iterable[Node]) -> list[Node]:
    """Operands first."""
    found = list(dict.fromkeys(roots))
    seen = set(found)
    for node in found:
        found += (new := [operand for operand in dict.fromkeys(node.operands) if operand not in seen])
        seen.update(new)
    return sorted(found, key=lambda node: node.serial)


@dataclass
class Rows:
    """The data, with equal or near-equal rows taken as one. `counts` has each table's sizes of groups."""

    data: dict[Node, Datum] = field(default_factory=dict)
    counts: dict[int, Array] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return max(1, sum(counts.size for counts in self.counts.values()))

    def work(self, nodes: Iterable[Node]) -> int:
        """How many values these nodes have at one point."""
        return sum(self.counts[node.table].size if node.table != SHARED else 1 for node in nodes)


def grouped(nodes: list[Node], sizes: dict[int, int], cells: int = 0) -> Rows:
    """Rows are one group if they share one of so many cells in each column, or without cells if equal."""
    rows, leaves = Rows(), [node for node in nodes if node.op is Op.DATA]
    for table, size in {**sizes, SHARED: 1}.items():
        own = [node for node in leaves if node.table == table]
        keys = np.array([node.payload[0][0] for node in own] or [np.zeros(size)])
        if cells:
            keys -= keys.min(axis=1, keepdims=True)
            keys = np.floor(keys / (keys.max(axis=1, keepdims=True) + TINY) * (cells - 0.5))
        order = np.lexsort(keys)
        starts = np.flatnonzero(np.append(True, np.diff(keys[:, order]).any(axis=0)))
        counts = np.diff(np.append(starts, size)).astype(float)[None]
        for node in own:
            low, high = (end[:, order] for end in node.payload)
            lower, upper = np.minimum.reduceat(low, starts, 1), np.maximum.reduceat(high, starts, 1)
            mean = np.clip(np.add.reduceat(0.5 * low + 0.5 * high, starts, 1) / counts, lower, upper)
            size_of_values = np.maximum(-lower, upper)
            error = np.maximum.reduceat(high - low, starts, 1) + (ROUNDING + 3e-16 * counts) * size_of_values
            spread = np.maximum(upper - mean, mean - lower) + ROUNDING * size_of_values
            rows.data[node] = Datum(
                mean, np.minimum(error, spread) if cells and table != SHARED else spread, spread, lower, upper
            )
        if table != SHARED:
            rows.counts[table] = counts
    return rows


def over_rows(values: Array) -> Array:
    return np.add.reduce(values, axis=-1, keepdims=True)
