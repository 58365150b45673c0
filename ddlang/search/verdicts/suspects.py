"""Cheap guesses at what makes a problem infeasible. They are only hints: a search must confirm each."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.draft import draft_of
from ddlang.compiler.ir.scalars import nearest_float
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.highs import STATUS, make_highs, pass_model, run_within
from ddlang.numerics.jit import Matrix
from ddlang.tuning import prices

#: A variable's number, and 0 for its lower bound or 1 for its upper.
Side = tuple[int, int]

_ROUNDS, _SWEEPS_CHARGED = 200, 10
#: A row with a smaller share of the largest multiplier takes no part in a Farkas proof.
_LEAST_MULTIPLIER = 1e-9


class Suspects:
    """One tape for the problem as typed, on which rows and bounds are switched on and off."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._draft = draft = draft_of(problem)
        limits = replace(draft, rows=[]).limits()[0]
        bodies = [draft.circuit.node_of(row.body) for row in draft.rows]
        terms = [term for row in draft.rows for term in row.body.terms]
        self._bounder = bounder = Bounder(list(draft.variables.values()), [*limits, *bodies, *terms], limits)
        self._nodes = np.array([bounder.index[body] for body in bodies], int)
        self._sides = np.array([row.floats for row in draft.rows]).reshape(-1, 2)
        clock.charge(prices.COMPILED_NODE * len(bounder.nodes))

    def is_refuted_by_rows(self, names: Collection[str]) -> bool:
        """Whether bound propagation leaves no point, with only these of the user's rows."""
        is_on = np.array([row.is_helper or row.name in names for row in self._problem.rows], bool)
        return self._is_refuted(self._bounder.limits.copy(), is_on)

    def is_refuted_without(self, sides: Collection[Side]) -> bool:
        """The same with all the rows, and without these bounds. A fixed variable counts as needing both."""
        box, variables = self._bounder.limits.copy(), self._draft.variables
        if any(index not in variables for index, _ in sides):
            return False
        for index, side in sides:
            box[self._bounder.index[variables[index]], side] = np.inf if side else -np.inf
        return self._is_refuted(box, slice(None))

    def _is_refuted(self, box: Matrix, rows: np.ndarray | slice) -> bool:
        np.maximum.at(box[:, 0], self._nodes[rows], self._sides[rows, 0])
        np.minimum.at(box[:, 1], self._nodes[rows], self._sides[rows, 1])
        self._clock.charge(prices.CALL + _SWEEPS_CHARGED * self._bounder.sweep_work)
        return bool((box[:, 0] > box[:, 1]).any()) or not self._bounder.narrow(box, _ROUNDS)

    def in_farkas_proof(self) -> set[str]:
        """The rows that refute the LP in which each nonlinear term is a free column within its range."""
        bounder, bodies, clock = self._bounder, [row.body for row in self._draft.rows], self._clock
        if not bounder.narrow(box := bounder.limits.copy(), 0):
            return set()
        nodes = np.array([bounder.index[term] for body in bodies for term in body.terms], int)
        used, columns = np.unique(nodes, return_inverse=True)
        values = np.array([nearest_float(value) for body in bodies for value in body.terms.values()])
        starts = np.cumsum([0, *(len(body.terms) for body in bodies)])
        sides = self._sides.T - [nearest_float(body.constant) for body in bodies]
        highs = make_highs(presolve="off")
        if not pass_model(highs, np.zeros(len(used)), box[used].T, sides, (starts, columns, values)):
            return set()
        pivots = run_within(highs, clock.limit - clock.now)
        clock.charge(prices.LP_RUN + prices.LP_ENTRY * len(values) + prices.LP_PIVOT * pivots)
        if highs.getModelStatus() != STATUS.kInfeasible:
            return set()
        sizes = np.abs(highs.getDualRay()[2])
        rows = np.flatnonzero(sizes > _LEAST_MULTIPLIER * sizes.max(initial=0.0))
        return {self._problem.rows[k].name for k in rows}
