"""The order in which a square system can be solved block by block, after Dulmage and Mendelsohn."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.numerics.jit import Indices


def _supports(bounder: Bounder, equations: Indices) -> list[list[int]]:
    masks = [1 << j for j in range(bounder.count)]
    for index in range(bounder.count, len(bounder.nodes)):
        masks.append(0)
        for operand in bounder.operands_of(index):
            masks[index] |= masks[operand]
    return [[j for j in range(bounder.count) if masks[row] >> j & 1] for row in equations.tolist()]


def _matching(supports: list[list[int]]) -> dict[int, int]:
    """For as many variables as possible, an equation of its own."""
    rows: dict[int, int] = {}

    def augment(row: int, seen: set[int]) -> bool:
        for j in sorted(supports[row], key=rows.__contains__):
            if j not in seen:
                seen.add(j)
                if j not in rows or augment(rows[j], seen):
                    rows[j] = row
                    return True
        return False

    for row in range(len(supports)):
        augment(row, set())
    return rows


def stages_of(bounder: Bounder, equations: Indices) -> Indices:
    """A number for each variable. Those up to any number are determined by equations in them alone.

    Unless each variable has an equation of its own and none is left over, all numbers are 0.
    """
    count, supports = bounder.count, _supports(bounder, equations)
    if len(supports) != count or len(rows := _matching(supports)) < count:
        return np.zeros(count, np.int32)
    needs = np.zeros((count, count), bool)
    for j, row in rows.items():
        needs[j, supports[row]] = True
    for j in range(count):
        needs[needs[:, j]] |= needs[j]
    # A variable needs more than any other that it needs, unless the two are of one block.
    blocks = (needs & needs.T).argmax(axis=1) if count else 0
    return np.array(needs.sum(axis=1) * count + blocks, np.int32)
