"""Bounds a bag's nonlinear terms from below by a plane on a box, as a lemma."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ddlang.checker import ranges
from ddlang.checker.ranges import ONE, ZERO, Number, exact, nearest_float
from ddlang.checker.rows import UNIT, Form, Row, constant, single, weighted_sum
from ddlang.prover.estimates import estimate_of
from ddlang.prover.planes import Array, proven_line, proven_slope
from ddlang.prover.propagation import Inequality, Relation
from ddlang.prover.record import Step, lemma_step, refute_by_sum
from ddlang.prover.stages.bags import Supports
from ddlang.prover.state import State

#: The form of a lemma that says that its conditions cannot hold.
NEVER = constant((-ONE, -ONE))
_LARGEST = 1e100
_SHARES = np.linspace(0, 1, 9)


class Plane(NamedTuple):
    """Its height is inf where a term has no value, and -inf if there is no lemma."""

    slopes: list[float]
    height: float
    lemma: Step | None
    #: About how far the term rises above the plane, by the variable that is to blame.
    errors: list[float]


class Term:
    """A sum of columns that are functions of a few `variables`."""

    def __init__(self, root: State, supports: Supports, form: Form) -> None:
        self._root, self._form, system = root, form, root.system
        self.variables = sorted(supports.of(form.middles))
        self._sources: dict[int, list[int]] = {}
        pending = list(form.middles)
        while pending:
            if (j := pending.pop()) not in self._sources and (sources := supports.sources(j)):
                self._sources[j] = sources
                pending += sources
        self._inner, self._operations = sorted(self._sources, reverse=True), supports.operations
        operands = {j for sources in self._sources.values() for j in sources}
        self._enclosed = [j for j in reversed(self._inner) if j in operands]
        self._rules: dict[int, list[Inequality] | Relation] = {
            j: Relation(self._operations[j], system.operations[self._operations[j]])
            if (number := system.definitions.get(j)) is None
            else [Inequality(system.rows[number], number, sign) for sign in (1, -1)]
            for j in self._inner
        }
        #: A measure of what one plane costs.
        self.size = len(self._inner)

    def plane(self, box: list[list[float]]) -> Plane:
        """Ranges go up through the operations, and then each is replaced by a line, the last one first."""
        conditions = {
            j: (exact(low), exact(high)) for j, (low, high) in zip(self.variables, box, strict=True)
        }
        root, state, flat = self._root.branch, self._root.supposing(conditions), [0.0] * len(box)
        for column in self._enclosed:
            self._enclose(state, column)
        terms: list[tuple[int | Step, Number]] = []
        form, errors = self._form, defaultdict[int, float](float)
        for column in self._inner:
            if state.is_empty:
                break
            weight = form.middles.get(column, ZERO)
            found, error = self._row(state, column, weight > 0) if weight else (None, 0.0)
            if found:
                terms.append((found[0], weight / found[1].form.middles[column]))
                form = weighted_sum([(ONE, form), (-terms[-1][1], found[1].form)])
            self._blame(state, column, errors[column] + abs(nearest_float(weight)) * error, errors)
        if state.is_empty:
            return Plane(flat, math.inf, lemma_step(root, conditions, NEVER, state.branch), flat)
        slopes = [_short(nearest_float(form.middles.get(j, ZERO))) for j in self.variables]
        tilt = Form({j: exact(slope) for j, slope in zip(self.variables, slopes, strict=True)})
        rest = weighted_sum([(ONE, tilt), (-ONE, form)])
        height = math.nextafter(ranges.float_below(-rest.most(state.box)), -math.inf) - 1 / _LARGEST
        if not abs(height) < _LARGEST:
            return Plane(flat, -math.inf, None, [_LARGEST] * len(box))
        above = weighted_sum([(ONE, self._form), (-ONE, tilt), (-exact(height), single(UNIT))])
        lemma = lemma_step(root, conditions, above, state.branch)
        refute_by_sum(state.branch, [*terms, (lemma, ONE)], state.reasons(rest.middles))
        blames = [errors[j] if errors[j] < _LARGEST else _LARGEST for j in self.variables]
        return Plane(slopes, height, lemma, blames)

    def values_at(self, points: Array) -> Array:
        """In floats, or nan. There is a row for each variable."""
        system = self._root.system
        values: dict[int, Any] = dict(zip(self.variables, points, strict=True))

        def total(form: Form, without: int | None = None) -> Any:
            terms = ((nearest_float(c), j) for j, c in form.middles.items() if j != without)
            return sum(c * values.get(j, self._root.low[j]) for c, j in terms)

        for column in reversed(self._inner):
            if (number := system.definitions.get(column)) is not None:
                values[column] = total(system.rows[number].form, column)
                continue
            operation = system.operations[self._operations[column]]
            x, *others = (values.get(j, self._root.low[j]) for j in operation.operands)
            estimate = estimate_of(operation)
            values[column] = (
                estimate.value(np.asarray(x))
                if estimate
                else x * others[0]
                if operation.name == "product"
                else np.nan
            )
        return np.asarray(total(self._form))

    def _enclose(self, state: State, column: int) -> None:
        if isinstance(rule := self._rules[column], Relation):
            if not state.is_empty:
                rule.enclose(state)
        else:
            for inequality in rule:
                inequality.derive(state, column)

    def _row(self, state: State, column: int, is_below: bool) -> tuple[tuple[int | Step, Row] | None, float]:
        """What replaces the column, if anything, and about how much that loses."""
        system, low, high = state.system, state.low, state.high
        if (number := system.definitions.get(column)) is not None:
            return (number, system.rows[number]), 0.0
        number, sign = self._operations[column], 1 if is_below else -1
        operation = system.operations[number]
        if operation.name == "product":
            x, y = operation.operands
            weights = [exact(-sign * _short(low[j] / 2 + high[j] / 2)) for j in (y, x)]
            found = proven_line(state, number, sign, weights, [], state.reasons((x, y)))
            error = (high[x] - low[x]) * (high[y] - low[y]) / 2
        elif estimate := estimate_of(operation):
            start, end = low[operation.operands[0]], high[operation.operands[0]]
            places = start + (end - start) * _SHARES
            values = estimate.value(places)
            slope = _short((values[-1] - values[0]) / (places[-1] - start))
            found = proven_slope(state, number, estimate, sign, slope)
            offset = nearest_float(found[1].form.middles.get(UNIT, ZERO)) if found else 0.0
            error = float((sign * (values - slope * places)).max()) + offset
        else:
            found = None
        if found is None:
            self._enclose(state, column)
        return found, error if found else high[column] - low[column]

    def _blame(self, state: State, column: int, error: float, errors: dict[int, float]) -> None:
        """Pass an error on to the column's sources, by what each adds to its width."""
        sources, system = self._sources[column], state.system
        shares = [state.high[j] - state.low[j] for j in sources]
        if (number := system.definitions.get(column)) is not None:
            middles = system.rows[number].form.middles
            shares = [
                share * abs(nearest_float(middles[j])) for j, share in zip(sources, shares, strict=True)
            ]
        else:
            shares = [float(share > 0) for share in shares]
        if total := sum(shares):
            for j, share in zip(sources, shares, strict=True):
                errors[j] += error * share / total if share else 0.0


def terms_of(root: State, supports: Supports, form: Form) -> list[Term]:
    """One for each greatest set of variables that a column of the form depends on."""
    groups: dict[frozenset[int], Form] = {}
    for j in sorted(form.middles, key=lambda j: -len(supports.of([j]))):
        support = supports.of([j])
        home = next((key for key in groups if support <= key), support)
        groups.setdefault(home, Form()).middles[j] = form.middles[j]
    return [Term(root, supports, part) for part in groups.values()]


def _short(x: float) -> float:
    """Any slope gives a valid line, and a short one gives a shorter proof."""
    return float(np.float32(x)) if abs(x) < 1e30 else 0.0
