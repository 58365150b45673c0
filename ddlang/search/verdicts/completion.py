"""Complete a guess to a curve: choose the rows that must be solved along it, and a variable for each."""

from __future__ import annotations

import functools
import graphlib
import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ddlang.checker.unbounded import Curve, Rejected, is_pinned
from ddlang.model.graph import Expression, reachable
from ddlang.search.verdicts.anchors import Elimination, Shape
from ddlang.search.verdicts.curves import Guess

#: A row's number, or an expression that is pinned.
_Equation = int | Expression
#: Equations that must be solved together, by the variable of each.
_Block = dict[int, _Equation]

#: The radius of a root's bracket at each try: a share of the variable's value, and a least size.
_RADII = ((1e-9, 0.0), (1e-5, 0.0), (1e-2, 1e-6), (0.3, 0.05))
#: Each bracket must be wider than those that it rests on, so a longer chain of roots is solved as one system.
_MOST_ROOTS_IN_TURN = 3


class Completion:
    """`curve` is the next one to try, and `mend` learns from why the last was rejected."""

    def __init__(self, guess: Guess) -> None:
        self._guess, self._anchor, self._problem = guess, guess.anchor, guess.anchor.problem
        self._wanted: dict[_Equation, None] = dict.fromkeys(guess.pins)
        self._pinned = {k for k, variable in enumerate(self._problem.variables) if is_pinned(variable)}
        self._held = {*guess.held, *self._pinned}
        self._widenings = Counter[int]()
        self._blocks: list[_Block] = []

    def curve(self) -> Curve:
        self._blocks = self._with_long_chains_joined(self._in_order(self._choose_unknowns()))
        left_out = self._pinned.union(*self._blocks)
        variables = {
            variable.name: self._guess.moves.get(k) or str(self._anchor.coordinates[k])
            for k, variable in enumerate(self._problem.variables)
            if k not in left_out
        }
        return {"variables": variables, "steps": [self._step(block) for block in self._blocks]}

    def mend(self, fault: Rejected) -> bool:
        """False if there is nothing more to try."""
        if fault.step is not None:
            block = self._blocks[fault.step]
            if self._is_linear(block) or any(self._widenings[k] + 1 == len(_RADII) for k in block):
                self._held.update(block)
            else:
                self._widenings.update(block.keys())
            return True
        strayed = set(fault.variables)
        if not strayed <= set[int]().union(*self._blocks):
            return False
        missed = [k for k in fault.rows if k not in self._wanted]
        self._held |= strayed
        self._wanted |= dict.fromkeys(missed)
        return bool(strayed or missed)

    def _shape(self, equation: _Equation) -> Shape:
        if isinstance(equation, Expression):
            return self._anchor.shape(equation)
        return self._anchor.shape(self._problem.rows[equation].left, self._problem.rows[equation].right)

    def _is_linear(self, block: _Block) -> bool:
        return all(self._shape(equation).is_linear_in(block) for equation in block.values())

    @functools.cached_property
    def _equations_with(self) -> dict[int, list[int]]:
        """For each variable, the equations that are switched on and would notice if it moved."""
        found: dict[int, list[int]] = {}
        for number, row in enumerate(self._problem.rows):
            is_on = row.indicator is None or self._anchor.point[row.indicator[0]] == row.indicator[1]
            for k in self._shape(number).slopes if is_on and row.relation == "==" else ():
                found.setdefault(k, []).append(number)
        return found

    def _choose_unknowns(self) -> _Block:
        elimination, chosen = Elimination(), dict[int, _Equation]()
        pending, seen = list(self._wanted), set(self._wanted)
        for equation in pending:
            shape = self._shape(equation)
            slopes = {k: slope for k, slope in shape.slopes.items() if k not in self._held}
            if (pivot := elimination.add(slopes, functools.partial(self._rank, equation))) is not None:
                chosen[pivot] = equation
                pending += [number for number in self._equations_with.get(pivot, ()) if number not in seen]
                seen.update(self._equations_with.get(pivot, ()))
        return chosen

    def _rank(self, equation: _Equation, k: int, slope: Any) -> tuple[Any, ...]:
        """Least for the variable that is most free to follow the equation."""
        variable, x, ends = self._problem.variables[k], self._anchor.coordinates[k], self._anchor.bounds[k]
        is_moving, is_linear = k in self._guess.moving, self._shape(equation).is_linear_in([k])
        is_condition = (
            variable.is_helper and isinstance(equation, int) and self._problem.rows[equation].is_helper
        )
        return (
            not is_condition,
            variable.integer and not (is_moving and is_linear),
            x in ends and not is_moving,
            not is_linear,
            not is_moving,
            variable.integer,
            is_linear and sum(end not in (-math.inf, math.inf) for end in ends),
            is_linear and len(self._equations_with.get(k, ())),
            -abs(slope * float(x)),
        )

    def _in_order(self, chosen: _Block) -> list[_Block]:
        """The block triangular form (Dulmage and Mendelsohn): a matching, and then its strong components."""
        if not chosen:
            return []
        unknowns, equations = list(chosen), list(chosen.values())
        column = {k: j for j, k in enumerate(unknowns)}
        pairs = [
            (i, column[k]) for i, one in enumerate(equations) for k in self._shape(one).slopes if k in column
        ]
        uses = sparse.csr_array((np.ones(len(pairs)), np.array(pairs, np.int32).T), shape=(len(column),) * 2)
        own = csgraph.maximum_bipartite_matching(uses, perm_type="row")
        labels = csgraph.connected_components(uses[own], connection="strong")[1].tolist()
        blocks: dict[int, _Block] = {}
        needs: dict[int, set[int]] = {}
        for k, i, label in zip(unknowns, own.tolist(), labels, strict=True):
            blocks.setdefault(label, {})[k] = equations[i]
            inputs = {labels[column[j]] for j in self._shape(equations[i]).slopes if j in column}
            needs.setdefault(label, set()).update(inputs - {label})
        return [blocks[label] for label in graphlib.TopologicalSorter(needs).static_order()]

    def _with_long_chains_joined(self, blocks: list[_Block]) -> list[_Block]:
        moved, depths = set(self._guess.moves), dict[int, int]()
        still, others = list[_Block](), list[_Block]()
        for block in blocks:
            inputs = {k for equation in block.values() for k in self._shape(equation).slopes}
            if moved & inputs or any(isinstance(equation, Expression) for equation in block.values()):
                moved.update(block)
                others.append(block)
            else:
                depth = max(depths.get(k, 0) for k in inputs) + (not self._is_linear(block))
                depths |= dict.fromkeys(block, depth)
                still.append(block)
        if max(depths.values(), default=0) <= _MOST_ROOTS_IN_TURN:
            return blocks
        joined = {k: equation for block in still for k, equation in block.items() if depths[k]}
        return [*(block for block in still if not depths[min(block)]), joined, *others]

    def _step(self, block: _Block) -> dict[str, Any]:
        is_linear, variables = self._is_linear(block), self._problem.variables
        return {
            "unknowns": {variables[k].name: None if is_linear else list(self._bracket(k)) for k in block},
            "equations": [self._statement(equation) for equation in block.values()],
        }

    def _statement(self, equation: _Equation) -> dict[str, Any]:
        if isinstance(equation, int):
            return {"row": equation}
        number = reachable(self._problem.expressions()).index(equation)
        return {"expression": number, "equals": self._guess.pins[equation]}

    def _bracket(self, k: int) -> Iterator[str]:
        x, tries = self._anchor.coordinates[k], self._widenings[k]
        share, least = _RADII[tries]
        radius = Fraction(f"{max(share * abs(float(x)), least) or share:.0e}")
        for side in (-1, 1):
            if k in self._guess.moves:
                yield f"({self._guess.moves[k]})*{Fraction(1 + 10**tries) ** side}"
            else:
                yield str(self._anchor.within_bounds(k, x + side * radius))
