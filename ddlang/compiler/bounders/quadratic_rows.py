"""Nodes of the second degree, multiplied out in floats. They serve heuristics, and bound nothing."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.numerics.jit import Floats, Indices

_DEEPEST_SUM = 50
_MOST_TERMS = 3_000_000


class QuadraticRows(NamedTuple):
    """Row r is its constant plus the sum of value*x[first]*x[second] over its terms.

    A linear term has the number of variables as its `second`, and the constant has it twice.
    """

    rows: Indices
    firsts: Indices
    seconds: Indices
    values: Floats


def quadratic_rows(bounder: Bounder, outputs: Indices) -> QuadraticRows | None:
    """None if one of these nodes is no polynomial of the second degree, or if they have too many terms."""
    count, size = bounder.count, len(bounder.nodes)
    if (atoms := _over_atoms(bounder, outputs)) is None:
        return None
    is_curved = (atoms.col >= count) & (atoms.col < size)
    products, of_term = np.unique(atoms.col[is_curved], return_inverse=True)
    pairs = [bounder.factors_of(node) for node in products.tolist()]
    if not all(pairs) or (factors := _over_atoms(bounder, np.array(pairs, np.int32).ravel())) is None:
        return None
    if ((factors.col >= count) & (factors.col < size)).any():
        return None
    factors = factors.tocsr()
    lengths = np.diff(factors.indptr).astype(np.int64)
    left, right = 2 * of_term, 2 * of_term + 1
    sizes = lengths[left] * lengths[right]
    if sizes.sum() > _MOST_TERMS:
        return None
    term = np.repeat(np.arange(len(sizes)), sizes)
    i, j = np.divmod(np.arange(len(term)) - (np.cumsum(sizes) - sizes)[term], lengths[right][term])
    i, j = i + factors.indptr[left][term], j + factors.indptr[right][term]
    rows = np.append(atoms.row[~is_curved], atoms.row[is_curved][term])
    ones = np.minimum(np.append(atoms.col[~is_curved], factors.indices[i]), count)
    others = np.minimum(np.append(np.full((~is_curved).sum(), count), factors.indices[j]), count)
    weights = atoms.data[is_curved][term] * factors.data[i] * factors.data[j]
    values = np.append(atoms.data[~is_curved], weights)
    firsts, seconds = np.minimum(ones, others), np.maximum(ones, others)
    return QuadraticRows(rows.astype(np.int32), firsts.astype(np.int32), seconds.astype(np.int32), values)


def _over_atoms(bounder: Bounder, outputs: Indices) -> Any:
    """A sparse row for each output, over the nodes that are no sums. One more column holds the constant."""
    nodes, operands, size = bounder.tape.nodes, bounder.tape.operands, len(bounder.nodes)
    owners = np.repeat(np.arange(size), nodes["last"] - nodes["first"])
    is_first_form = bounder.has_forms[owners] & (np.arange(len(owners)) == nodes["first"][owners])
    divisors = np.where(bounder.is_sum, nodes["divisor"], 1.0)
    weights = np.where(bounder.is_sum[owners], operands["coefficient"] / divisors[owners], is_first_form)
    is_constant = (nodes["last"] == nodes["first"]) & (np.arange(size) >= bounder.count)
    constants = np.where(bounder.is_sum | is_constant, nodes["constant"] / divisors, 0.0)
    places = np.append(owners, np.arange(size)), np.append(operands["node"], np.full(size, size))
    step = sparse.csr_array((np.append(weights, constants), places), (size + 1, size + 1))
    step.eliminate_zeros()
    is_atom = sparse.diags_array(np.append(~(bounder.is_sum | bounder.has_forms | is_constant), True) * 1.0)
    shape = len(outputs), size + 1
    pending = sparse.csr_array((np.ones(len(outputs)), (np.arange(len(outputs)), outputs)), shape)
    total = sparse.csr_array(shape)
    for _ in range(_DEEPEST_SUM):
        total, pending = total + pending @ is_atom, pending @ step
        if not pending.nnz:
            return total.tocoo()
        if pending.nnz > _MOST_TERMS:
            break
    return None
