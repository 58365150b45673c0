"""Solves the small LPs of many arcs at once, by the dual simplex method. Its answers are only hints."""

from __future__ import annotations

import numpy as np

from ddlang.prover.planes import Array

_TOLERANCE = 1e-10
#: A row's norm is at least this share of its side.
_LEAST_NORM = 1e-6
_PIVOTS_FOR_A_COLUMN = 4


def minimize_each(lines: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Each LP minimizes its first line over its box, where its other lines are at most 0.

    It returns the points, the weights of those other lines, and whether they show that there is no point.
    """
    count, rows, size = len(lines), lines.shape[1] - 1, lines.shape[2]
    scaled, sides = lines * (high - low)[:, None], -np.einsum("arv,av->ar", lines[:, 1:], low)
    norms = np.abs(scaled[:, 1:]).max(axis=2, initial=0) + _LEAST_NORM * np.abs(sides) + 1e-200
    # The columns are the variables scaled to [0, 1], the slacks and the sides. The last row has the costs.
    tableau = np.zeros((count, rows + 1, size + rows + 1))
    tableau[:, :-1, :size], tableau[:, :-1, -1] = scaled[:, 1:] / norms[:, :, None], sides / norms
    tableau[:, :-1, size:-1], tableau[:, -1, :size] = np.eye(rows), scaled[:, 0]
    basis, is_high = np.tile(np.arange(size, size + rows), (count, 1)), tableau[:, -1, :-1] < 0
    points, weights, is_empty = np.zeros((count, size + rows)), np.zeros((count, rows)), np.zeros(count, bool)
    which = np.arange(count)
    for _ in range(_PIVOTS_FOR_A_COLUMN * (size + rows)):
        each = np.arange(len(which))
        basic = tableau[:, :-1, -1] - np.einsum("arv,av->ar", tableau[:, :-1, :-1], is_high)
        points[which], weights[which] = is_high, tableau[:, -1, size:-1]
        points[which[:, None], basis] = basic
        misses = np.maximum(-basic, np.where(basis < size, basic - 1, 0))
        if not (is_open := misses.max(axis=1, initial=0) > _TOLERANCE).any():
            break
        leaving = misses.argmax(axis=1)
        is_over, row = basic[each, leaving] > 0, tableau[each, leaving]
        signed = np.where(is_over[:, None], -row[:, :-1], row[:, :-1])
        helps = np.where(is_high, signed, -signed)
        helps[each[:, None], basis] = 0
        ratios = np.where(helps > _TOLERANCE, (np.abs(tableau[:, -1, :-1]) + 1e-100) / helps, np.inf)
        entering = ratios.argmin(axis=1)
        is_stuck = is_open & (ratios[each, entering] == np.inf)
        weights[which[is_stuck]], is_empty[which[is_stuck]] = signed[is_stuck, size:], True
        row /= row[each, entering, None]
        tableau -= tableau[each, :, entering][:, :, None] * row[:, None]
        tableau[each, leaving] = row
        is_high[each, basis[each, leaving]], is_high[each, entering] = is_over, False
        basis[each, leaving] = entering
        which, tableau, basis, is_high = (
            one[is_open & ~is_stuck] for one in (which, tableau, basis, is_high)
        )
    return low + points[:, :size].clip(0, 1) * (high - low), weights.clip(0) / norms, is_empty
