"""Judge a point against the model as typed. A row's tolerance follows its own scale, whatever the unit."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from ddlang.model import digits, enclosure
from ddlang.model.enclosure import Enclosure, Span
from ddlang.model.exact import Undefined, enclose, evaluate, working_precision
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Row, Variable
from ddlang.model.sensitivity import Sensitivity, Sizes, harmless_signs, is_delicate
from ddlang.model.table_values import refined
from ddlang.model.values import Values
from ddlang.system.collecting import without_collecting

INF = math.inf
TOLERANCE = 1e-6
#: What rounding leaves of a row, as a share of what its variables contribute.
ROUNDING = 1e-14
#: The tolerance stops growing with a row's scale at 1, and grows again from here.
_LARGE_TERM = 1e3
#: A point this close to a pole, a jump or an edge is printed with all its digits, as ten could pass it.
_PRINTED_SHARE = 1e-9
#: A value that underflows is as good as 0.
_UNDERFLOW = 1e-290
_SMALLEST = math.ulp(0.0)
#: With more expressions than this, collecting garbage would slow a check down.
_LONG = 10_000
#: The signs of left - right that miss a row.
_MISSING_SIGNS = {"<=": (1,), ">=": (-1,), "==": (1, -1)}
#: An enum's members are slow to look up.
_VARIABLE, _CALL, _SUMS = Operator.VARIABLE, Operator.CALL, (Operator.SUM, Operator.NEGATE)


class RowCheck(NamedTuple):
    left: float
    right: float
    #: The size of the largest term, or infinite for a row that its indicator switches off.
    largest: float
    #: left - right, rounded once, or 0 for a row that its indicator switches off.
    residual: float
    #: By how much the row is missed. The rest is worked out only for a point that misses a row.
    miss: float
    #: The misses that rounded data explains, and that the variables' own rounding does.
    doubt: float = 0.0
    noise: float = 0.0
    #: The miss as a share of the row's tolerance.
    share: float = 0.0

    @property
    def is_binding(self) -> bool:
        return abs(self.residual) <= TOLERANCE * self.largest < INF


@dataclass(frozen=True)
class PointCheck:
    """How a point fares. `violation` is the worst row's miss as a share of its tolerance, so 1 is the limit.

    It is infinite, and `objective` is NaN, if a bound or integrality is missed or anything is undefined.
    """

    objective: float
    violation: float
    #: The worst fault in words, or "" if every row holds exactly.
    where: str
    rows: list[RowCheck] = field(default_factory=list)
    #: A miss is large beside its row's own constant. Far enough out, rounding hides any miss.
    is_coarse: bool = False
    #: The point is so near a pole, a jump or an edge that its last digits matter.
    is_delicate: bool = False
    #: The variables that cannot move to meet a missed row without passing one.
    pinned: frozenset[int] = frozenset()

    @property
    def feasible(self) -> bool:
        return self.violation <= 1

    @property
    def is_polished(self) -> bool:
        """Whether rounding explains every miss."""
        return self.feasible and all(row.miss <= row.doubt + row.noise for row in self.rows)


class _OutsideBox(Exception):
    pass


def _terms(row: Row) -> list[Expression]:
    pending, seen, sums = [row.left, row.right], {row.left, row.right}, _SUMS
    for node in pending:
        if node.operator in sums:
            pending += [operand for operand in node.operands if operand not in seen]
            seen.update(node.operands)
    return [node for node in pending if node.operator not in sums]


def _bound_and_doubt(bound: Expression | None, default: float) -> tuple[float, float]:
    if bound is None or bound.operator is Operator.NUMBER:
        return (default, 0.0) if bound is None else (digits.to_float(bound.payload), bound.doubt)
    order = reachable([bound])
    doubts = {node: node.doubt for node in order if node.doubt}
    if doubts:
        values = enclose(order, [], [])[0]
        doubts = Sensitivity(order, values, values.floats(), set(order)).forward(doubts)
    return digits.to_float(evaluate(bound)), doubts.get(bound, 0.0)


class Checker:
    """`ranges` has the floats that each variable may take, which for an integer are whole."""

    def __init__(self, problem: Problem, tolerance: float = TOLERANCE) -> None:
        self._problem, self._tolerance = problem, tolerance
        firsts: dict[object, int] = {}
        #: For each variable, the first that is declared alike.
        self._kinds = [
            firsts.setdefault((v.lower, v.upper, v.integer, v.thresholds), k)
            for k, v in enumerate(problem.variables)
        ]
        kinds = {k: problem.variables[k] for k in firsts.values()}
        ends = {
            k: (_bound_and_doubt(v.lower, -INF), _bound_and_doubt(v.upper, INF)) for k, v in kinds.items()
        }
        ranges = {k: self._range(v, *ends[k]) for k, v in kinds.items()}
        self._ends, self.ranges = [ends[k] for k in self._kinds], [ranges[k] for k in self._kinds]
        self._order = list(problem.nodes())
        self._variables = {n.payload: n for n in self._order if n.operator is _VARIABLE}
        self._continuous = {n for k, n in self._variables.items() if not problem.variables[k].integer}
        self._black_boxes = [n for n in self._order if n.operator is _CALL and n.payload.exact is None]
        self._rounded = [node for node in self._order if node.doubt]
        self._moving = {*self._rounded, *self._black_boxes, *self._continuous}
        for marked in (self._continuous, self._moving):
            for node in self._order:
                if not marked.isdisjoint(node.operands):
                    marked.add(node)
        jumping = self._continuous - harmless_signs(self._order, problem.expressions())
        # A quotient's pole is out of reach if no continuous variable moves its divisor.
        self._delicate = [
            node
            for node in self._order
            if node in jumping
            and is_delicate(node)
            and (node.operator is not Operator.QUOTIENT or node.operands[1] in self._continuous)
        ]
        self._terms = [_terms(row) for row in problem.rows]
        sides = [side for row in problem.rows for side in (row.left, row.right)]
        #: How fast the others move decides nothing, and the objective may be most of a model.
        self._watched = reachable(sides + [one for node in self._delicate for one in node.operands])
        self._pairs: list[tuple[Expression, Expression | None]] = [(r.left, r.right) for r in problem.rows]
        self._pairs += [(problem.objective, None)] if problem.objective else []

    @staticmethod
    def _range(
        variable: Variable, lower: tuple[float, float], upper: tuple[float, float]
    ) -> tuple[float, float]:
        (low, below), (high, above) = lower, upper
        if variable.integer:
            return -((below - low) // 1) if low > -INF else low, (high + above) // 1 if high < INF else high
        return (high, low) if high < low <= high + below + above else (low, high)

    def check(self, point: Sequence[float]) -> PointCheck:
        """Judge a point, given as one float for each variable."""
        with working_precision(), without_collecting() if len(self._order) > _LONG else nullcontext():
            check = self._check(point, as_printed=False)
            if (
                check.feasible
                and check.is_delicate
                and any(Fraction(repr(x)) != x for x in map(float, point))
            ):
                printed = self._check(point, as_printed=True)
                if not printed.feasible:
                    return replace(printed, where=f"at the decimals printed, {printed.where}")
                if not math.isclose(
                    printed.objective, check.objective, rel_tol=TOLERANCE, abs_tol=0.1 * TOLERANCE
                ):
                    where = f"at the decimals printed, the objective is {printed.objective:.9g}"
                    return replace(check, violation=INF, where=f"{where} and not {check.objective:.9g}")
            return check

    def check_forgiving_noise(self, point: Sequence[float]) -> PointCheck:
        """Other solvers write 1e-12 for 0. Such a point passes if it is as good and feasible with 0 there."""
        check = self.check(point)
        for noise in (1e-14, 1e-10, self._tolerance) if check.rows and not check.feasible else ():
            tidy = self.check([0.0 if abs(x) < noise else x for x in point])
            if tidy.feasible and math.isclose(
                tidy.objective, check.objective, rel_tol=TOLERANCE, abs_tol=noise
            ):
                return replace(check, violation=tidy.violation)
        return check

    def values(
        self, point: Sequence[float], pairs: Sequence[tuple[Expression, Expression | None]]
    ) -> tuple[dict[Expression, float], list[float]] | None:
        """Every value under the pairs, and each pair's difference. None if the point gives them none."""
        with working_precision(), suppress(_OutsideBox, Undefined):
            coordinates = self._coordinates(point, False)
            order = reachable(x for x in coordinates if isinstance(x, Expression))
            order += reachable(side for pair in pairs for side in pair if side)
            values, differences = enclose(order, coordinates, pairs)
            return values.floats(), [enclosure.to_float(difference) for difference in differences]
        return None

    def beside(
        self, point: Sequence[float], shifts: Mapping[int, Fraction]
    ) -> tuple[list[float], float] | None:
        """The rows' residuals and the objective, once some variables have moved by less than floats can."""
        with working_precision(), suppress(_OutsideBox, Undefined):
            coordinates = [
                Fraction(x) + shifts[k] if k in shifts else self._coordinate(k, x, False)
                for k, x in enumerate(point)
            ]
            first = reachable(x for x in coordinates if isinstance(x, Expression))
            found = list(map(enclosure.to_float, enclose(first + self._order, coordinates, self._pairs)[1]))
            rows = zip(self._problem.rows, found, strict=False)
            objective = found[-1] if self._problem.objective else 0.0
            return [residual if _is_on(row, point) else 0.0 for row, residual in rows], objective
        return None

    def with_helpers(self, point: Sequence[float]) -> list[float]:
        """The point with each condition's helper as that has it. Where this fails, so does the check."""
        rows = [row for row in self._problem.rows if row.is_helper and not row.ties_selectors]
        truths = {row.left.payload: row.right for row in rows if row.indicator is None}
        with working_precision(), suppress(_OutsideBox, Undefined):
            coordinates = [truths.get(k) or self._coordinate(k, x, False) for k, x in enumerate(point)]
            # A variable's node is newer than its bounds, and a helper's than its condition.
            order = reachable(x for x in coordinates if isinstance(x, Expression))
            values = enclose(order, coordinates, [])[0]
            return [enclosure.to_float(values[truths[k]]) if k in truths else x for k, x in enumerate(point)]
        return list(point)

    def _coordinates(self, point: Sequence[float], as_printed: bool) -> list[Fraction | Expression]:
        """Variables that are declared alike and have one value get the very same object."""
        found: dict[tuple[int, float], Fraction | Expression] = {}
        keys = list(zip(self._kinds, map(float, point), strict=False))
        for number, key in enumerate(keys):
            if key not in found:
                found[key] = self._coordinate(number, key[1], as_printed)
        return [found[key] for key in keys]

    def _coordinate(self, number: int, x: float, as_printed: bool) -> Fraction | Expression:
        """The float's value, or the bound's where the float stands for a bound that no float equals."""
        variable, (lowest, highest) = self._problem.variables[number], self.ranges[number]
        if not math.isfinite(x):
            raise _OutsideBox(f"{variable.name} is {x}")
        if variable.integer and not (x.is_integer() and lowest <= x <= highest):
            raise _OutsideBox(f"{variable.name} is {x!r}, which is not an integer within its bounds")
        is_decimal = (as_printed or x in variable.thresholds) and not variable.integer
        value = Fraction(repr(x)) if is_decimal else Fraction(*x.as_integer_ratio())
        (low, _), (high, _) = self._ends[number]
        if low < x < high:
            return value
        stands_for: Fraction | Expression = value
        for bound, (end, doubt), outward in zip(
            (variable.lower, variable.upper), self._ends[number], (-1, 1), strict=True
        ):
            if outward * (x - end) > doubt and not lowest <= x <= highest:
                side = "above its upper" if outward > 0 else "below its lower"
                raise _OutsideBox(f"{variable.name} is {x!r}, {side} bound {end!r}")
            if bound and x == end and outward * digits.subtract(value, evaluate(bound)) > 0:
                if variable.integer and not doubt:
                    raise _OutsideBox(f"{variable.name} is {x!r}, which is not an integer within its bounds")
                stands_for = value if variable.integer else bound
        if isinstance(stands_for, Expression) and variable.lower and variable.upper and lowest == highest:
            room = digits.to_float(digits.subtract(evaluate(variable.upper), evaluate(variable.lower)))
            if -room > sum(doubt for _, doubt in self._ends[number]):
                raise _OutsideBox(f"the bounds of {variable.name} are crossed")
        return stands_for

    def _check(self, point: Sequence[float], as_printed: bool) -> PointCheck:
        problem = self._problem
        try:
            coordinates = self._coordinates(point, as_printed)
            first = reachable(x for x in coordinates if isinstance(x, Expression))
            values, differences = enclose(first + self._order, coordinates, self._pairs)
            objective = enclosure.to_float(differences[-1]) if problem.objective else 0.0
            if problem.objective and problem.has_tables:
                objective = refined(problem.objective, values)
        except _OutsideBox as fault:
            return PointCheck(math.nan, INF, str(fault))
        except Undefined as fault:
            return PointCheck(math.nan, INF, _describe(problem, fault))
        floats, rows = values.floats(), []
        for row, terms, difference in zip(problem.rows, self._terms, differences, strict=False):
            is_on = _is_on(row, point)
            difference = difference if is_on else Fraction(0)
            largest = min(max(map(abs, map(floats.__getitem__, terms))), sys.float_info.max) if is_on else INF
            residual, miss = enclosure.to_float(difference), self._miss(row, difference, values)
            rows.append(RowCheck(floats[row.left], floats[row.right], largest, residual, miss))
        check = PointCheck(objective, 0.0, "", rows)
        if not (self._delicate or any(row.miss for row in rows)):
            return check
        sensitivity = Sensitivity(self._watched, values, floats, self._moving)
        sizes = sensitivity.forward(
            {n: abs(point[k]) + _UNDERFLOW for k, n in self._variables.items() if n in self._continuous}
        )
        check = self._weigh_misses(check, sensitivity, sizes, point)
        return self._mind_singularities(check, sensitivity, sizes, point) if check.feasible else check

    def _miss(self, row: Row, difference: Enclosure, values: Values) -> float:
        """It is never 0 by underflow. Where no digits can tell, a curve may still be short of its limit."""
        signs = _MISSING_SIGNS[row.relation]
        if not isinstance(difference, Span):
            top = difference.numerator
            is_missed = top != 0 and (1 if top > 0 else -1) in signs
        elif not enclosure.holds_zero(difference):
            is_missed = (1 if enclosure.middle(difference) > 0 else -1) in signs
        else:
            is_curved = any(
                isinstance(values[node], Span) and node.operator in (Operator.CALL, Operator.POWER)
                for node in reachable([row.left, row.right])
                if node in self._continuous
            )
            return _SMALLEST if is_curved and any(difference[sign > 0][1] for sign in signs) else 0.0
        return max(abs(enclosure.to_float(difference)), _SMALLEST) if is_missed else 0.0

    def _can_move(self, row: Row) -> bool:
        return row.left in self._continuous or row.right in self._continuous

    def _doubts(self, sensitivity: Sensitivity, point: Sequence[float]) -> Sizes:
        """Twice the doubt of the data, since the point may be at the very end of what that allows."""
        doubts = {node: 2 * node.doubt for node in self._rounded}
        for node in self._black_boxes:
            value = sensitivity.floats[node]
            doubts[node] = node.payload.error_of(value) + 4 * sys.float_info.epsilon * abs(value)
        for k, node in self._variables.items():
            if (self._ends[k][0][1] or self._ends[k][1][1]) and node in self._continuous:
                doubts[node] = 2 * sum(doubt for end, doubt in self._ends[k] if abs(point[k] - end) <= doubt)
        return sensitivity.forward(doubts) if doubts else doubts

    def _weigh_misses(
        self, check: PointCheck, sensitivity: Sensitivity, sizes: Sizes, point: Sequence[float]
    ) -> PointCheck:
        doubts, rows, worst, is_coarse = self._doubts(sensitivity, point), [], (0.0, ""), False
        for row, terms, found in zip(self._problem.rows, self._terms, check.rows, strict=True):
            size = sizes.get(row.left, 0.0) + sizes.get(row.right, 0.0)
            doubt = doubts.get(row.left, 0.0) + doubts.get(row.right, 0.0)
            rows.append(found := RowCheck(*found[:5], doubt, ROUNDING * size))
            if not found.miss:
                continue
            ceiling = max(1.0, found.largest / _LARGE_TERM)
            allowed = self._tolerance * min(max(found.largest, size), ceiling) if self._can_move(row) else 0.0
            allowed = max(allowed, min(found.doubt + found.noise, TOLERANCE * ceiling))
            share = found.miss / allowed if allowed else INF
            rows[-1] = RowCheck(*found[:7], share)
            if share > worst[0] or not worst[1]:
                worst = share, f"{row.name} is missed by {found.miss:.3g}"
            constant = max((abs(sensitivity.floats[term]) for term in terms if term.is_constant), default=0.0)
            is_coarse |= found.miss > TOLERANCE * min(1.0, constant or 1.0)
        return PointCheck(check.objective, *worst, rows, is_coarse)

    def _mind_singularities(
        self, check: PointCheck, sensitivity: Sensitivity, sizes: Sizes, point: Sequence[float]
    ) -> PointCheck:
        """A tolerance never carries a point across a pole, a jump or the edge of a domain."""
        if not self._delicate:
            return check
        missed = [
            (row, one.miss) for row, one in zip(self._problem.rows, check.rows, strict=True) if one.miss
        ]
        misses = {
            side: miss
            for row, miss in sorted(missed, key=lambda pair: pair[1])
            for side in (row.left, row.right)
        }
        near, crossed = self._within_reach(check, sensitivity, sizes, sensitivity.backward(misses))
        if crossed:
            moves: Sizes = {}
            for row, miss in missed:
                for node, move in sensitivity.newton_moves(row.left, row.right, miss).items():
                    moves[node] = max(moves.get(node, 0.0), move)
            near, crossed = self._within_reach(check, sensitivity, sizes, moves)
        pinned = self._continuous_variables(list(crossed))
        check = replace(check, is_delicate=bool(near), pinned=frozenset(pinned))
        for row, miss in missed if pinned else ():
            inside = self._continuous_variables([row.left, row.right])
            if inside & pinned and all(k in pinned or point[k] in self.ranges[k] for k in inside):
                node = next(crossed[one] for one in crossed if self._continuous_variables([one]) & inside)
                where = (
                    f"{row.name} is missed by {miss:.3g}, which may be enough to pass a pole, jump or edge of"
                )
                return replace(check, violation=INF, where=f"{where} {node.description}")
        return check

    def _within_reach(
        self, check: PointCheck, sensitivity: Sensitivity, sizes: Sizes, moves: Sizes
    ) -> tuple[list[Expression], dict[Expression, Expression]]:
        """The operations with a singularity nearby, and each operand that such moves take past one."""
        reach = sensitivity.forward(
            {n: min(4 * moves[n], sizes[n]) for n in self._variables.values() if n in moves and n in sizes}
        )
        wider = {node: reach.get(node, 0.0) + _PRINTED_SHARE * size for node, size in sizes.items()}
        near = [node for node in self._delicate if sensitivity.is_crossed(node, wider, True)]
        is_rough = not check.is_polished
        return near, {
            operand: node for node in near for operand in sensitivity.is_crossed(node, reach, is_rough)
        }

    def _continuous_variables(self, roots: Sequence[Expression]) -> set[int]:
        return {
            n.payload for n in reachable(roots) if n.operator is Operator.VARIABLE and n in self._continuous
        }


def _is_on(row: Row, point: Sequence[float]) -> bool:
    return row.indicator is None or point[row.indicator[0]] == row.indicator[1]


def check_point(problem: Problem, point: Sequence[float], tolerance: float = TOLERANCE) -> PointCheck:
    return Checker(problem, tolerance).check(point)


def _describe(problem: Problem, fault: Undefined) -> str:
    holders = {fault.expression}
    for node in reachable(problem.expressions()):
        if not holders.isdisjoint(node.operands):
            holders.add(node)
    owners = [row.name for row in problem.rows if row.left in holders or row.right in holders]
    owners += [problem.objective_name] if problem.objective in holders else []
    place = f" at {fault.expression.position}" if fault.expression.position else ""
    if (alias := fault.expression.alias) and alias.domain:
        return f"the argument of {fault.expression.description} is outside {alias.domain}"
    return f"{owners[0] if owners else 'an expression'} is undefined{place}: {fault.reason}"
