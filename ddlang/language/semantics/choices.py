"""`a if condition else b`, where the condition may hold variables.

Each such comparison gets a binary helper, which a row makes exactly 1 where it holds and 0 elsewhere.
The search branches on the helper, so it never has to close in on the jump.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from fractions import Fraction
from typing import TYPE_CHECKING

from ddlang.errors import Position
from ddlang.language import limits
from ddlang.language.semantics.comparisons import compare
from ddlang.language.semantics.piecewise import built_in, mark_threshold
from ddlang.language.semantics.ranges import RoughRanges
from ddlang.language.syntax import tree as s
from ddlang.language.values import Value
from ddlang.model.disjunctions import truth_of
from ddlang.model.graph import Alias, Expression, Operator, reachable
from ddlang.model.problem import Interval, Problem, Relation, Row, Variable

if TYPE_CHECKING:
    from ddlang.language.semantics.evaluator import Evaluator, Scope

#: 0, 1, or an expression that is one of the two at every point.
Truth = Value

_MOST_RATIO = 1000
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


class Choices:
    def __init__(self, evaluator: Evaluator, problem: Problem, *, has_variables: bool) -> None:
        """A lone expression has no list of variables to add a helper to, and keeps the step itself."""
        self._evaluator, self._arithmetic = evaluator, evaluator.arithmetic
        self._problem, self._has_variables = problem, has_variables
        #: The helper of each step.
        self._helpers: dict[Expression, Expression] = {}
        self._ranges = RoughRanges(problem)

    def value(self, node: s.Choice, scope: Scope) -> Value:
        evaluator, arithmetic = self._evaluator, self._arithmetic
        truth = self.truth(node.condition, scope)
        if not isinstance(truth, Expression):
            return evaluator.value(node.chosen if truth else node.otherwise, scope)
        with arithmetic.only_if(truth, node.position):
            chosen = evaluator.expression(node.chosen, scope)
        with arithmetic.only_if(arithmetic.opposite(truth, node.position), node.position):
            otherwise = evaluator.expression(node.otherwise, scope)
        return self.between(truth, chosen, otherwise, node.position)

    def between(self, truth: Expression, chosen: Expression, otherwise: Expression, at: Position) -> Value:
        if not self._are_alike(chosen, otherwise):
            return self._arithmetic.select(truth, chosen, otherwise, at)
        value = self._arithmetic.shifted(truth, chosen, otherwise, at)
        self._problem.hulls[value] = chosen, otherwise
        return value

    def comparison(self, left: Value, relation: str, right: Value, position: Position) -> Truth:
        """For one that was not typed."""
        token = s.Token("", relation, position)
        if varies(left) or varies(right):
            return self._compared(left, token, right)
        first, second = (self._evaluator.constant(side, position, "a condition") for side in (left, right))
        return int(compare(first, token, second))

    def _are_alike(self, *branches: Expression) -> bool:
        """b + z*(a - b) has the tighter relaxation, but a b that is far larger than a would drown it."""
        if not self._has_variables or any(branch.is_constant for branch in branches):
            return False
        small, large = sorted(max(-self._ranges[one].lower, self._ranges[one].upper) for one in branches)
        return large < _MOST_RATIO * small

    def variable_in(self, value: Expression) -> int:
        """A declared variable that the value depends on."""
        steps = {helper: step for step, helper in self._helpers.items()}
        while (node := next(n for n in reachable([value]) if n.operator is Operator.VARIABLE)) in steps:
            value = steps[node]
        owners = (k for k, one in self._problem.domains.items() if (node.payload, 1) in one.switches)
        return next(owners, int(node.payload))

    def truth(self, node: s.Node, scope: Scope) -> Truth:
        if isinstance(node, s.Comparison):
            return self._chain(node, scope)
        if isinstance(node, s.Membership):
            return self._membership(node, scope)
        assert isinstance(node, s.Logic)
        # `a or b` is `not (not a and not b)`.
        truth: Truth = 1
        for operand in node.operands:
            with self._arithmetic.only_if(truth, node.position):
                part = self.truth(operand, scope)
            truth = self._both(truth, part if node.word == "and" else self._not(part, node), node)
            if truth == 0:
                break
        return self._not(truth, node) if node.word == "or" else truth

    def _not(self, truth: Truth, node: s.Node | s.Token) -> Truth:
        return self._arithmetic.opposite(truth, node.position)

    def _both(self, one: Truth, other: Truth, node: s.Node) -> Truth:
        if not isinstance(one, Expression):
            return other if one else 0
        if not isinstance(other, Expression):
            return one if other else 0
        return self._problem.graph.product(one, other, node.position)

    def _chain(self, test: s.Comparison, scope: Scope) -> Truth:
        evaluator = self._evaluator
        truth: Truth = 1
        left = evaluator.value(test.sides[0], scope)
        for place in range(len(test.relations)):
            with self._arithmetic.only_if(truth, test.position):
                right = evaluator.value(test.sides[place + 1], scope)
            if (truth := self._both(truth, self.link(test, place, left, right), test)) == 0:
                break
            left = right
        return truth

    def link(self, test: s.Comparison, place: int, left: Value, right: Value) -> Truth:
        """Of one relation in a chain, given its two sides."""
        if varies(left) or varies(right):
            return self._compared(left, test.relations[place], right)
        pairs = zip((left, right), test.sides[place:], strict=False)
        first, second = (self._evaluator.constant(side, at.position, "a condition") for side, at in pairs)
        return int(self._evaluator.compares(first, test, test.relations[place], second))

    def _membership(self, test: s.Membership, scope: Scope) -> Truth:
        value = self._evaluator.value(test.member, scope)
        if not varies(value):
            return int(self._evaluator.holds(test, scope))
        members = self._evaluator.sets.members(test.members, scope)
        self._evaluator.spend(len(members), test.position)
        self._evaluator.set_aside.append(self._arithmetic.expression(value, test.position))
        equals = s.Token("", "==", test.position)
        truths = [self._compared(value, equals, member) for member in members]
        return self._arithmetic.add([truth for truth in truths if truth != 0], test.position)

    def _compared(self, left: Value, relation: s.Token, right: Value) -> Truth:
        if not varies(left):
            left, relation, right = right, relation._replace(text=_MIRRORED[relation.text]), left
        assert isinstance(left, Expression)
        if isinstance(right, float):
            self._evaluator.set_aside.append(left)
            return int(compare(0, relation, right))
        if isinstance(right, int | Fraction) and self._has_variables:
            left, right = self._by_place(left, right)
            if left.operator is Operator.VARIABLE:
                if (truth := self._by_bounds(left, relation, right)) is not None:
                    return truth
                mark_threshold(self._problem, left, right)
        sides = left, self._arithmetic.expression(right, relation.position)
        first, second = sides[::-1] if relation.text in ("<", ">=") else sides
        truth = self._helper(first, second, relation.text in ("==", "!="), relation.position)
        return truth if relation.text in ("<", ">", "!=") else self._not(truth, relation)

    def _by_place(self, side: Expression, number: int | Fraction) -> tuple[Expression, int | Fraction]:
        """A listed value is compared by its place, since floats cannot show that it equals a decimal."""
        values, place = self._evaluator.catalogues.get(side, ((), side))
        if not (values and isinstance(place, Expression) and place.operator is Operator.VARIABLE):
            return side, number
        return place, Fraction(bisect_left(values, number) + bisect_right(values, number) + 1, 2)

    def _by_bounds(self, node: Expression, relation: s.Token, number: int | Fraction) -> Truth | None:
        """The truth, if the variable's bounds or its selected interval decide it, or it is a binary."""
        variable = self._problem.variables[node.payload]
        lower, upper = _end(variable.lower, -1), _end(variable.upper, 1)
        if variable.integer and (lower, upper) == (0, 1):
            at_lower, at_upper = (compare(end, relation, number) for end in (lower, upper))
            if at_lower != at_upper:
                return node if at_upper else self._not(node, relation)
        truth = _throughout(Interval(variable.lower, variable.upper), variable.integer, relation, number)
        if truth is not None or not (domain := self._problem.domains.get(node.payload)):
            return truth
        truths = [
            int(compare(number, relation, number))
            if _end(one.lower, -1) == _end(one.upper, 1) == number
            else _throughout(one, variable.integer, relation, number)
            for one in domain.intervals
        ]
        if None in truths or len(set(truths)) == 1:
            return None if None in truths else truths[0]
        graph = self._problem.graph
        chosen = [switch for switch, truth in zip(domain.switches, truths, strict=True) if truth]
        return graph.sum([truth_of(graph, switch) for switch in chosen], relation.position)

    def _helper(
        self, left: Expression, right: Expression, is_equation: bool, position: Position
    ) -> Expression:
        """1 where left > right, or for an equation where the two differ."""
        problem, graph = self._problem, self._problem.graph
        difference = graph.sum([left, graph.negate(right, position)], position)
        step = difference
        for name in ["nonzero"] if is_equation else ["sign", "relu"]:
            step = graph.call(built_in(name), [step], position)
            step.alias = Alias("the condition")
        if not self._has_variables:
            return step
        if step not in self._helpers:
            if max(len(problem.variables), len(problem.rows)) >= limits.ENTRIES:
                raise limits.too_large(
                    "the model has too many variables and choices", limits.ENTRIES, position
                )
            index, name = len(problem.variables), f"condition {len(self._helpers) + 1} (line {position.line})"
            ends = graph.number(0), graph.number(1)
            problem.variables.append(Variable(name, *ends, True, None, position, is_helper=True))
            helper = self._helpers[step] = graph.variable(index, position)
            problem.rows.append(Row(name, helper, "==", step, position, is_helper=True))
            # These follow from that row, but a relaxation can use them.
            relations: list[Relation] = ["=="] if is_equation else ["<=", ">="]
            for state, relation in enumerate(relations):
                problem.rows.append(
                    Row(name, left, relation, right, position, (index, state), is_helper=True)
                )
        return self._helpers[step]


def varies(value: Value) -> bool:
    return isinstance(value, Expression) and not value.is_constant


def _throughout(interval: Interval, is_whole: bool, relation: s.Token, number: int | Fraction) -> int | None:
    """The truth of a comparison with a number, if it is the same all over the interval."""
    lower, upper = _end(interval.lower, -1), _end(interval.upper, 1)
    if relation.text in ("==", "!="):
        is_met = lower <= number <= upper and not (is_whole and number.denominator > 1)
        return None if is_met else int(relation.text == "!=")
    at_lower, at_upper = (int(compare(end, relation, number)) for end in (lower, upper))
    return at_lower if at_lower == at_upper else None


def _end(bound: Expression | None, side: int) -> Fraction | float:
    """Infinite unless the bound is an exact number."""
    is_exact = bound is not None and bound.operator is Operator.NUMBER and not bound.doubt
    return bound.payload if bound and is_exact else side * float("inf")
