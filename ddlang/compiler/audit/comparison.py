"""Send points through the typed model and the compiled one, and say where the two disagree.

Both sides are enclosures, so there is no tolerance: ranges that do not meet prove a fault. Wherever
presolve's premises hold, both must have the same values and be defined at the same points. And a feasible
point, once moved as presolve would move it, must be feasible and no worse in the compiled model.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from ddlang.compiler.audit.literal import LiteralTape
from ddlang.compiler.audit.samples import Domain
from ddlang.compiler.bounders.bounder import Bounder, Boxes
from ddlang.compiler.ir.draft import Draft, primitive_part
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.scalars import ONE, ZERO, float_above, float_below
from ddlang.compiler.layout import Layout
from ddlang.compiler.presolve.rebuild import Rebuild
from ddlang.limits.deadline import in_time
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Flags, Matrix

INF = math.inf
_FEWEST_POINTS, _MOST_POINTS = 4, 32
#: Points times nodes. It keeps the sweeps of a large model few, and their arrays small.
_MOST_VALUES = 20_000
#: A period is known only as a float, and may come of rounded data.
_PERIOD_ERROR = 1e-9
_OUTWARD = np.array([-INF, INF])
_SIDES = {"<=": (-INF, 0.0), ">=": (0.0, INF), "==": (0.0, 0.0)}


def _are_apart(first: Cube | Matrix, second: Cube | Matrix) -> Flags:
    return (first[..., 0] > second[..., 1]) | (first[..., 1] < second[..., 0])


def _is_within(inner: Cube, outer: Matrix) -> Flags:
    return (inner[..., 0] >= outer[..., 0]) & (inner[..., 1] <= outer[..., 1])


class _CompiledRows:
    """The compiled rows and the objective, each a factor times one node or unused variable, plus a shift."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        index = layout.bounder.index
        rows, places, numbers = [], [], []
        for node, constraints in in_time(layout.constraints.items()):
            for row in constraints:
                if row.row is not None:
                    rows.append(row)
                    # The problem's variables come after the tape's nodes.
                    places.append(index[node] if node in index else len(index) + node.payload)
                    pair = (primitive_part(row.body)[1], row.body.constant) if row.body.terms else (ONE, ZERO)
                    numbers.append([way(x) for x in pair for way in (float_below, float_above)])
        #: The typed row of each. The objective is numbered after them.
        self.numbers = np.array([*(row.row for row in rows), len(problem.rows)], int)
        self.is_revised = np.array([*(row.is_revised for row in rows), False])
        self.sides = np.array([*(row.floats for row in rows), (-INF, INF)])
        self._places = np.array([*places, layout.objective])
        table = np.array([*numbers, (1.0, 1.0, 0.0, 0.0)])
        self._factors, self._shifts = table[:, :2], table[:, 2:]

    def over(self, boxes: Cube, cells: Cube) -> Cube:
        nodes = np.concatenate([boxes, cells], axis=1)[:, self._places]
        first, second = nodes * self._factors[:, :1], nodes * self._factors[:, 1:]
        products, highs = np.minimum(first, second), np.maximum(first, second)
        products[..., 0] = np.minimum(products[..., 0], products[..., 1])
        products[..., 1] = np.maximum(highs[..., 0], highs[..., 1])
        return np.asarray(np.nextafter(np.nextafter(products, _OUTWARD) + self._shifts, _OUTWARD))


class _Premises:
    def __init__(self, draft: Draft) -> None:
        premises, self._choices = draft.history.premises, draft.history.choices
        self._bounder = Bounder.of([premise.node for premise in premises])
        self._ranges = np.array([(premise.lower, premise.upper) for premise in premises]).reshape(-1, 2)
        self._rows = np.array([-1 if premise.row is None else premise.row for premise in premises], int)

    def failing(self, cell: Matrix) -> set[int]:
        """The rows whose own premises may fail on a cell, and -1 if one that all of them share may."""
        boxes, _, is_defined = self._bounder.boxes_over(cell[None, self._bounder.variable_numbers])
        if not is_defined[0] or any((cell[binaries].sum(axis=0) != 1).any() for binaries in self._choices):
            return {-1}
        return set(self._rows[~_is_within(boxes[0, self._bounder.roots], self._ranges)].tolist())


class Comparison:
    def __init__(self, problem: Problem, first: Rebuild, layout: Layout) -> None:
        self._problem, self._draft, self._bounder = problem, layout.draft, layout.bounder
        self._postsolve, self._unused = layout.postsolve, layout.unused_ranges
        self._typed, self._rows = LiteralTape(problem), _CompiledRows(problem, layout)
        self._sides = np.array([*(_SIDES[row.relation] for row in problem.rows), (-INF, INF)])
        self._domain = Domain(problem, first)

        history = layout.draft.history
        recoveries = history.recoveries
        self._spent = np.array([one.row for one in recoveries if one.row is not None], int)
        self._is_reduced = bool(history.moves) or any(r.removal is not Removal.DECLARED for r in recoveries)

    @functools.cached_property
    def _premises(self) -> _Premises:
        return _Premises(self._draft)

    @np.errstate(all="ignore")
    def samples(self) -> Matrix:
        draft, size = self._draft, len(self._typed.tape.nodes) + len(self._bounder.nodes)
        # A user's function may be slow.
        is_dear = any(not function.built_in for function in draft.functions)
        count = _FEWEST_POINTS if is_dear else min(max(_FEWEST_POINTS, _MOST_VALUES // size), _MOST_POINTS)
        return self._domain.samples(draft.history.choices, count)

    @np.errstate(all="ignore")
    def first_fault(self, points: Matrix) -> str | None:
        """Points have a value for each of the problem's variables, and keep their bounds."""
        given = self._domain.cells_at(points)
        cells = self._moved(given)
        is_recovered = self._postsolve.over(cells)
        compiled = self._bounder.boxes_over(cells[:, self._bounder.variable_numbers])
        rows, typed = self._rows.over(compiled.ranges, cells), self._typed.over(cells)

        is_kept = ~compiled.is_empty & ~_are_apart(compiled.ranges, self._bounder.limits).any(axis=1)
        is_kept &= ~_are_apart(cells, self._unused).any(axis=1)
        is_met = _is_within(typed.ranges, self._sides)
        # A recovered variable is known only within rounding, and meets its row exactly somewhere in there.
        is_met[:, self._spent] = ~_are_apart(typed.ranges[:, self._spent], self._sides[self._spent])
        sides: list[tuple[Cube, Boxes, Any]] = [(cells, typed, is_met.all(axis=1) & is_recovered)]
        if self._is_reduced:
            unmoved = self._typed.over(given)
            sides.append((given, unmoved, _is_within(unmoved.ranges, self._sides).all(axis=1)))
        for at, values, meets_rows in sides:
            is_feasible = meets_rows & values.is_defined & _is_within(at, self._domain.declared).all(axis=1)
            is_worse = rows[:, -1, 0] > values.ranges[:, -1, 1]
            for k in np.flatnonzero(is_feasible & (~is_kept | is_worse)):
                words = "the objective has another value" if is_kept[k] else "a feasible point is ruled out"
                return f"{words} at {self._spelled(at[k])}"
        return self._difference(typed, compiled._replace(ranges=rows), cells, is_recovered)

    def _difference(self, typed: Boxes, compiled: Boxes, cells: Cube, is_recovered: Flags) -> str | None:
        rows, values = self._rows, typed.ranges[:, self._rows.numbers]
        is_cut = _is_within(values, self._sides[rows.numbers]) & _are_apart(compiled.ranges, rows.sides)
        is_wrong = np.where(rows.is_revised, is_cut, _are_apart(values, compiled.ranges))
        is_unmet = _are_apart(typed.ranges[:, self._spent], np.zeros(2))
        is_wrong = np.hstack([is_wrong & ~compiled.is_empty[:, None], is_unmet]) & typed.is_defined[:, None]
        is_lost = typed.is_defined & compiled.is_empty
        is_gained = typed.is_empty & compiled.is_defined
        numbers, problem = np.append(rows.numbers, self._spent), self._problem
        for k in np.flatnonzero((is_wrong.any(axis=1) | is_lost | is_gained) & is_recovered):
            if -1 in (excused := self._premises.failing(cells[k])):
                continue
            if is_lost[k] or is_gained[k]:
                return (
                    f"the model {'loses its' if is_lost[k] else 'gains a'} value at {self._spelled(cells[k])}"
                )
            for number in sorted(set(numbers[is_wrong[k]].tolist()) - excused):
                name = problem.rows[number].name if number < len(problem.rows) else "the objective"
                return f"{name} has another value at {self._spelled(cells[k])}"
        return None

    def _moved(self, given: Cube) -> Cube:
        cells = given.copy()
        for variable, lower, upper, period in self._draft.history.moves:
            x = cells[:, variable]
            if period:
                shift = np.where((lower <= x) & (x <= upper), 0.0, np.ceil((lower - x) / period) * period)
                x += shift + _PERIOD_ERROR * np.abs(shift) * [-1, 1]
                # The count of periods may overflow.
                x[~np.isfinite(x).all(axis=1)] = lower, upper
            else:
                # The cap itself lies within a float of these ends.
                x[:, 0] = x[:, 0].clip(lower, np.nextafter(upper, -INF))
                x[:, 1] = x[:, 1].clip(np.nextafter(lower, INF), upper)
        return cells

    def _spelled(self, cell: Matrix, most: int = 8) -> str:
        variables = self._problem.variables
        values = [f"{v.name} = {x:.17g}" for v, x in zip(variables[:most], cell[:, 0].tolist(), strict=False)]
        return ", ".join(values + ["..."] * (len(variables) > most)) or "its one point"
