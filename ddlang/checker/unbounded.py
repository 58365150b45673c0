"""Checks the curve of an unbounded result, as docs/certificates.md specifies.

At each large enough whole t the curve must have a point that meets every bound and row of the model exactly,
and the objective at those points must improve without limit.
"""

from __future__ import annotations

import functools
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from flint import arb, arb_mat, ctx

from ddlang.checker import ranges
from ddlang.checker.jets import Evaluator, Jet, Need, unknown
from ddlang.checker.ranges import ONE, ZERO, exact
from ddlang.checker.series import Growth, T, Unproven, exactly, total, whole_multiples
from ddlang.checker.system import read_formula
from ddlang.errors import ModelError
from ddlang.model.exact import working_precision
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Row, Variable

#: The JSON form: `variables` and `steps`.
Curve = dict[str, Any]
#: Its two sides. A right side that is a Growth steers the left one.
_Equation = tuple[Expression, Expression | Growth]

MOST_NONLINEAR_UNKNOWNS = 400
_RATIO = re.compile(r"-?[0-9]{1,1000}(/[1-9][0-9]{0,1000})?")
_ZERO = exactly(ZERO)


class Rejected(Exception):
    """The message is the first fault. The numbers say what else a better curve would have to mend."""

    def __init__(
        self, message: str, step: int | None = None, rows: Sequence[int] = (), variables: Sequence[int] = ()
    ) -> None:
        super().__init__(message)
        self.step, self.rows, self.variables = step, rows, variables


@contextmanager
def precision() -> Iterator[None]:
    with working_precision(), ctx.workprec(ranges.PRECISION):
        yield


def check_curve(problem: Problem, curve: object) -> set[str]:
    """The functions whose declarations the proof assumes. It raises Rejected if there is no proof."""
    with precision():
        check = _Check(problem)
        check.follow(curve)
        check.judge()
    return check.assumed


def is_pinned(variable: Variable) -> bool:
    """Its bounds are one expression that is no plain number, such as pi. A curve leaves it out."""
    bound = variable.lower
    return bound is not None and bound is variable.upper and bound.operator is not Operator.NUMBER


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise Unproven(fault)


def _entry(items: Sequence[Any], number: object) -> Any:
    _require(isinstance(number, int | float) and number in range(len(items)), f"there is no number {number}")
    return items[int(number)]  # type: ignore[call-overload]


class _Check:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.assumed = problem, set[str]()
        self._numbers = {variable.name: k for k, variable in enumerate(problem.variables)}
        self._point: dict[int, Jet] = {}
        self._known: dict[Expression, Jet] = {}
        self._solved_rows: set[int] = set()
        self._evaluate = Evaluator(self._point, self._known, self.assumed)

    @functools.cached_property
    def _expressions(self) -> list[Expression]:
        return reachable(self._problem.expressions())

    def follow(self, curve: Any) -> None:
        """Give each variable its sequence."""
        place = None
        try:
            is_curve = isinstance(curve, dict) and curve.keys() == {"variables", "steps"}
            is_curve = is_curve and isinstance(curve["variables"], dict) and isinstance(curve["steps"], list)
            _require(is_curve, "it must have `variables` and `steps`")
            for k, variable in enumerate(self._problem.variables):
                if variable.lower and is_pinned(variable):
                    self._point[k] = self._evaluate(variable.lower)
            for name, formula in curve["variables"].items():
                self._point[self._new_variable(name)] = Jet(self._sequence(formula))
            for place, step in enumerate(curve["steps"]):  # noqa: B007
                self._take(step)
        except ArithmeticError as fault:
            raise Rejected(str(fault) if place is None else f"step {place}: {fault}", place) from None
        for k, variable in enumerate(self._problem.variables):
            if k not in self._point:
                raise Rejected(f"{variable.name} has no value")

    def _new_variable(self, name: str) -> int:
        _require(name in self._numbers, f"the model has no variable {name}")
        _require(self._numbers[name] not in self._point, f"{name} already has a value")
        return self._numbers[name]

    def _sequence(self, formula: Any) -> Growth:
        _require(isinstance(formula, str), "a formula must be text")
        if _RATIO.fullmatch(formula):
            return exactly(exact(Fraction(formula)))
        try:
            expression = read_formula(formula, ("t",))
        except ModelError as error:
            raise Unproven(f"{formula!r} is no formula in t: {error.message}") from None
        return Evaluator({0: Jet(exactly(ONE, T))}, {}, self.assumed)(expression).value

    def _take(self, step: Any) -> None:
        """Show that the equations have a solution in the unknowns, and enclose it."""
        is_step = isinstance(step, dict) and step.keys() == {"unknowns", "equations"}
        is_step = is_step and isinstance(step["unknowns"], dict) and isinstance(step["equations"], list)
        _require(is_step and 0 < len(step["unknowns"]) == len(step["equations"]), "it is no square system")
        equations = [self._equation(one) for one in step["equations"]]
        brackets = {self._new_variable(name): ends for name, ends in step["unknowns"].items()}
        if all(ends is None for ends in brackets.values()):
            found = _eliminate(self._residuals(equations, dict.fromkeys(brackets, _ZERO), Need.LINEAR))
            _require(found.keys() == brackets.keys(), "its equations do not determine its unknowns")
        else:
            found = {k: self._bracket(ends) for k, ends in brackets.items()}
            (self._change_sign if len(found) == 1 else self._contract)(equations, found)
        self._point.update((k, Jet(value)) for k, value in found.items())
        self._known.update((left, Jet(right)) for left, right in equations if isinstance(right, Growth))

    def _equation(self, one: Any) -> _Equation:
        if isinstance(one, dict) and one.keys() == {"row"}:
            row = _entry(self._problem.rows, one["row"])
            self._solved_rows.add(int(one["row"]))
            return row.left, row.right
        _require(isinstance(one, dict) and one.keys() == {"expression", "equals"}, "an equation is malformed")
        return _entry(self._expressions, one["expression"]), self._sequence(one["equals"])

    def _bracket(self, ends: Any) -> Growth:
        _require(isinstance(ends, list) and len(ends) == 2, "an unknown needs two ends")
        first, last = map(self._sequence, ends)
        _require(first.is_exact and last.is_exact, "the ends of an unknown must be sums of powers of t")
        return Growth(min(first.low, last.low), max(first.high, last.high))

    def _residuals(self, equations: list[_Equation], at: Mapping[int, Growth], need: Need) -> list[Jet]:
        point = ChainMap({k: unknown(k, value) for k, value in at.items()}, self._point)
        evaluate = Evaluator(point, self._known, self.assumed, need)
        return [
            evaluate.difference(evaluate(left), Jet(right) if isinstance(right, Growth) else evaluate(right))
            for left, right in equations
        ]

    def _change_sign(self, equations: list[_Equation], box: dict[int, Growth]) -> None:
        """The intermediate value theorem."""
        ((k, span),) = box.items()
        _, first, last = (
            self._residuals(equations, {k: x}, Need.CONTINUOUS)[0].value
            for x in (span, Growth(span.low, span.low), Growth(span.high, span.high))
        )
        has_root = first.high.sign <= 0 <= last.low.sign or last.high.sign <= 0 <= first.low.sign
        _require(has_root, "its equation is not shown to change sign")

    def _contract(self, equations: list[_Equation], box: dict[int, Growth]) -> None:
        """Krawczyk's test: a Newton step from the middle takes the box into its own interior."""
        count, ends = len(box), [(_rational(x.low), _rational(x.high)) for x in box.values()]
        _require(count <= MOST_NONLINEAR_UNKNOWNS, "it has too many unknowns")
        middle = {k: exactly((low + high) / 2) for k, (low, high) in zip(box, ends, strict=True)}
        radii = [(high - low) / 2 for low, high in ends]
        values = [
            [ranges.ball(one.value.range)] for one in self._residuals(equations, middle, Need.CONTINUOUS)
        ]
        jets = self._residuals(equations, box, Need.LIPSCHITZ)
        slopes = arb_mat([[ranges.ball(jet.slopes.get(k, _ZERO).range) for k in box] for jet in jets])
        identity = arb_mat(count, count, [int(i == j) for i in range(count) for j in range(count)])
        inverse = slopes.mid().solve(identity, nonstop=True, algorithm="approx").mid()
        offsets = arb_mat([[ranges.ball((-radius, radius))] for radius in radii])
        moves = (identity - inverse * slopes) * offsets - inverse * arb_mat(values)
        is_inside = all(moves[k, 0].abs_upper() < arb(radius) for k, radius in enumerate(radii))
        _require(is_inside, "its box is not shown to hold a solution")

    def judge(self) -> None:
        problem, faults = self._problem, list[str]()
        variables, rows = list[int](), list[int]()
        for k, variable in enumerate(problem.variables):
            with _noting(faults, variable.name, variables, k):
                self._judge_variable(variable, self._point[k].value)
        for k, row in enumerate(problem.rows):
            with _noting(faults, f"row {row.name}", rows, k):
                self._judge_row(k, row)
        with _noting(faults, problem.objective_name, [], 0):
            for guard in problem.guards:
                self._evaluate(guard)
            way = self._evaluate(problem.objective).value.divergence if problem.objective else 0
            _require(way == (1 if problem.maximize else -1), "it is not shown to improve without limit")
        if faults:
            raise Rejected(faults[0], None, rows, variables)

    def _judge_variable(self, variable: Variable, x: Growth) -> None:
        if variable.integer:
            _require(x.is_exact and whole_multiples(x.low, ONE) == x.low, "it is not shown to be whole")
        for bound, side in ((variable.lower, -1), (variable.upper, 1)) if not is_pinned(variable) else ():
            if bound is not None:
                excess = x - self._evaluate(bound).value
                is_within = excess.high.sign <= 0 if side > 0 else excess.low.sign >= 0
                _require(is_within, "it is not shown to stay within its bounds")

    def _judge_row(self, number: int, row: Row) -> None:
        """A step has shown its rows to be defined at their solution. Even a row that is off must be."""
        if number in self._solved_rows:
            return
        excess = self._evaluate(row.left).value - self._evaluate(row.right).value
        if not excess.is_exact and self._are_same(row.left, row.right):
            return
        if row.indicator and (self._point[row.indicator[0]].value - exactly(ONE * row.indicator[1])).sign:
            return
        _require(row.relation == "<=" or excess.low.sign >= 0, "it is not shown to hold")
        _require(row.relation == ">=" or excess.high.sign <= 0, "it is not shown to hold")

    def _are_same(self, left: Expression, right: Expression) -> bool:
        """The same operations on equal values, as in log(k) and log(3) at k = 3. No enclosure shows that."""
        pending, seen = [(left, right)], set[tuple[Expression, Expression]]()
        while pending:
            a, b = pair = pending.pop()
            x, y = self._evaluate(a).value, self._evaluate(b).value
            if a is b or pair in seen or (x.is_exact and x == y):
                continue
            if (a.operator, a.payload, len(a.operands)) != (b.operator, b.payload, len(b.operands)):
                return False
            seen.add(pair)
            pending += zip(a.operands, b.operands, strict=True)
        return True


@contextmanager
def _noting(faults: list[str], subject: str, numbers: list[int], number: int) -> Iterator[None]:
    try:
        yield
    except ArithmeticError as fault:
        faults.append(f"{subject}: {fault}")
        numbers.append(number)


def _rational(end: Any) -> Any:
    value = Growth(end, end).rational
    _require(value is not None, "the box of a system must have rational ends")
    return value


def _eliminate(residuals: list[Jet]) -> dict[int, Growth]:
    """Gaussian elimination of value + slopes.x == 0. Each pivot is shown not to be 0."""
    pivots: dict[int, Jet] = {}
    for value, given in residuals:
        slopes = dict(given)
        for k, pivot in pivots.items():
            if (weight := slopes.pop(k, _ZERO)).rational != 0:
                value += weight * pivot.value
                slopes |= {j: slopes.get(j, _ZERO) + weight * slope for j, slope in pivot.slopes.items()}
        usable = [k for k, slope in slopes.items() if slope.sign]
        _require(usable, "its equations are not shown to be independent")
        k = max(usable, key=lambda k: slopes[k].is_exact)
        factor = -(slopes.pop(k) ** -ONE)
        pivots[k] = Jet(factor * value, {j: factor * slope for j, slope in slopes.items()})
    found: dict[int, Growth] = {}
    for k, pivot in reversed(pivots.items()):
        found[k] = total([pivot.value, *(slope * found[j] for j, slope in pivot.slopes.items())])
    return found
