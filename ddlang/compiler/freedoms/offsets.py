"""Take out a variable that only offsets distances from one point, such as a radius or a clock's bias.

Far away, each distance and the offset grow without end, and no box shows that their difference stays small.
Here one such difference is the variable, and each of the others is that plus a difference of distances. In
those the leading squares cancel exactly, by sqrt(P) - sqrt(Q) = (P - Q)/(sqrt(P) + sqrt(Q)).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddlang.compiler.freedoms.quadratics import Quadratic, degree_of, quadratic_product, total_of
from ddlang.compiler.freedoms.restatement import Copy, Restatement, value_with
from ddlang.compiler.freedoms.scaling import in_homogeneous_coordinates
from ddlang.compiler.ir.draft import draft_of
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO
from ddlang.compiler.program import Program
from ddlang.limits.clock import Clock
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.tuning import prices

#: With a narrower range, the offset keeps the point near enough for boxes.
_WIDE = 500.0
_MOST_OFFSETS_TRIED = 8


class _Root(NamedTuple):
    weight: Fraction
    radicand: Quadratic


class _Form(NamedTuple):
    """A quadratic, plus multiples of square roots of quadratics."""

    quadratic: Quadratic
    roots: dict[Expression, _Root]
    #: The variables that are typed in it, even if they cancel.
    variables: frozenset[int] = frozenset()

    @property
    def number(self) -> Fraction | None:
        return None if self.roots or degree_of(self.quadratic) else self.quadratic.get((), ZERO)

    def part_with(self, index: int) -> Quadratic:
        return {monomial: c for monomial, c in self.quadratic.items() if index in monomial}


def _combined(parts: Iterable[tuple[_Form, Fraction]]) -> _Form:
    parts, roots = list(parts), dict[Expression, _Root]()
    for form, factor in parts:
        for call, (weight, radicand) in form.roots.items():
            roots[call] = _Root(factor * weight + (roots[call].weight if call in roots else ZERO), radicand)
    return _Form(total_of((form.quadratic, factor) for form, factor in parts), roots)


def _form(part: Expression, operands: list[_Form]) -> _Form | None:
    kind, numbers = part.operator, [form.number for form in operands]
    if kind in (Operator.NUMBER, Operator.VARIABLE):
        value: Quadratic = {(): part.payload} if kind is Operator.NUMBER else {(part.payload,): ONE}
        return None if part.doubt else _Form(total_of([(value, ONE)]), {})
    if kind in (Operator.SUM, Operator.NEGATE):
        return _combined((form, ONE if kind is Operator.SUM else MINUS_ONE) for form in operands)
    if kind is Operator.QUOTIENT:
        return _combined([(operands[0], 1 / numbers[1])]) if numbers[1] else None
    if kind is Operator.PRODUCT and (factor := numbers[0] or numbers[1]):
        return _combined([(operands[bool(numbers[0])], factor)])
    if not operands or any(form.roots for form in operands):
        return None
    name = part.payload.name if kind is Operator.CALL and part.payload.built_in else ""
    exponent = numbers[1] if kind is Operator.POWER else {"sqr": 2 * ONE, "sqrt": ONE / 2}.get(name)
    first, *others = (form.quadratic for form in operands)
    if kind is Operator.PRODUCT or exponent == 2:
        product = quadratic_product(first, first if exponent else others[0])
        return None if product is None else _Form(product, {})
    if name == "norm" and numbers[0] == 2 and all(degree_of(other) <= 1 for other in others):
        squares = [quadratic_product(other, other) for other in others]
        first = total_of((square, ONE) for square in squares if square is not None)
        exponent = None if None in squares else ONE / 2
    return _Form({}, {part: _Root(ONE, first)}) if exponent == ONE / 2 and degree_of(first) == 2 else None


def _with_zero_sides(typed: Problem) -> Problem:
    copy = Copy(typed)
    problem, graph = copy.problem(copy.of(typed.expressions())), copy.graph
    for row in problem.rows:
        row.left, row.right = graph.sum([row.left, graph.negate(row.right)]), copy.number(0)
    return problem


def _outermost_forms(problem: Problem) -> dict[Expression, _Form]:
    """The model sees its variables only through these."""
    forms: dict[Expression, _Form] = {}
    seen = dict.fromkeys(problem.expressions())
    for part in reachable(seen):
        operands = [forms[operand] for operand in part.operands if operand in forms]
        if len(operands) == len(part.operands) and (form := _form(part, operands)) is not None:
            own = [part.payload] if part.operator is Operator.VARIABLE else []
            forms[part] = form._replace(variables=frozenset(own).union(*(one.variables for one in operands)))
        else:
            seen |= dict.fromkeys(part.operands)
    return {part: forms[part] for part in seen if part in forms}


def _differences(forms: dict[Expression, _Form], index: int) -> dict[Expression, tuple[Fraction, _Form]]:
    """Each form with the variable as m times the first, plus a rest whose leading squares cancel."""
    radicands = [root.radicand for form in forms.values() for root in form.roots.values()]
    holders = {part: form for part, form in forms.items() if index in form.variables}
    if len(holders) < 2 or any(index in monomial for radicand in radicands for monomial in radicand):
        return {}
    first = next(iter(holders.values()))
    grows = first.roots or any(len(other) == 2 and index not in other for other in first.quadratic)
    if not (grows and first.part_with(index)):
        return {}
    (monomial, unit), *_ = first.part_with(index).items()
    found, leading = {}, [root.radicand for root in first.roots.values()][:1]
    for part, form in holders.items():
        multiple = form.quadratic.get(monomial, ZERO) / unit
        rest = _combined([(form, ONE), (first, -multiple)])
        gaps = [
            total_of([(root.radicand, ONE), (leading[0], MINUS_ONE)])
            for root in rest.roots.values()
            if leading
        ]
        is_level = len(gaps) == len(rest.roots) and not sum(root.weight for root in rest.roots.values())
        if rest.part_with(index) or not is_level or max(map(degree_of, [rest.quadratic, *gaps])) > 1:
            return {}
        found[part] = multiple, rest
    return found


def _restated(problem: Problem, index: int, differences: dict[Expression, tuple[Fraction, _Form]]) -> Problem:
    """The variable becomes the first form. One reference is taken off all roots, whose weights cancel."""
    copy = Copy(problem)
    graph, roots = (
        copy.graph,
        {call: root for _, rest in differences.values() for call, root in rest.roots.items()},
    )
    calls, excesses = copy.of(roots), {}
    for call, root in roots.items():
        first = next(iter(roots))
        # With the 1, the divisor is never 0.
        reference = graph.sum([graph.power(calls[first], copy.number(2)), copy.number(1)])
        gap = total_of([(root.radicand, ONE), (roots[first].radicand, MINUS_ONE), ({(): ONE}, MINUS_ONE)])
        divisor = graph.sum([calls[call], graph.power(reference, copy.number(ONE / 2))])
        excesses[call] = graph.quotient(copy.polynomial(gap), divisor)
    replaced = {
        part: graph.sum(
            [
                copy.polynomial(rest.quadratic | {(index,): multiple}),
                *(graph.product(copy.number(w), excesses[call]) for call, (w, _) in rest.roots.items() if w),
            ]
        )
        for part, (multiple, rest) in differences.items()
    }
    restated = copy.problem(copy.of(problem.expressions(), replaced))
    restated.variables[index] = replace(restated.variables[index], lower=None, upper=None, start=None)
    return restated


def _back(first: Expression, index: int, inner: Restatement, point: Floats) -> Iterator[Floats]:
    """The first form is a quadratic in the offset, which three values determine."""
    for guess in inner.back(point):
        low, middle, high = (value_with(first, guess, index, x) - guess[index] for x in (-1.0, 0.0, 1.0))
        curvature, slope = 0.5 * (low + high) - middle, 0.5 * (high - low)
        curvature = 0.0 if abs(curvature) < 1e-6 * abs(slope) else curvature
        if math.isfinite(curvature) and np.isfinite(np.divide([slope, middle], curvature or slope)).all():
            for root in sorted(np.roots([curvature, slope, middle]).real, reverse=True):
                yield np.where(np.arange(len(guess)) == index, root, guess)


def without_offset(program: Program, clock: Clock) -> Iterator[Restatement]:
    typed, draft = program.problem, program.original
    wide = [
        index
        for index, node in draft.variables.items()
        if not (node.integral or np.ptp(draft.bounds[index].floats) < _WIDE)
    ]
    if not 1 < len(wide) <= _MOST_OFFSETS_TRIED or any(row.indicator or row.is_helper for row in typed.rows):
        return
    clock.charge(prices.COMPILED_NODE * len(typed.graph))
    forms = _outermost_forms(problem := _with_zero_sides(typed))
    for index in wide:
        if differences := _differences(forms, index):
            restated = _restated(problem, index, differences)
            plain = Restatement(restated, lambda point: [point], "")
            inner = next(in_homogeneous_coordinates(restated, draft_of(restated), [index], clock), plain)
            words = ", and ".join(filter(None, [f"takes out {typed.variables[index].name}", inner.words]))
            yield Restatement(
                inner.problem, functools.partial(_back, next(iter(differences)), index, inner), words
            )
            return
