"""Find sums of one radial kernel at many centres in the model as typed, and make each a single function.

It comes before the first draft, in which a constant argument could no longer be told from a centre.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from ddlang.compiler.ir.draft import Draft, draft_of
from ddlang.limits.clock import Clock, loading
from ddlang.limits.deadline import in_time
from ddlang.model.graph import Expression, Graph, Operator, reachable
from ddlang.model.problem import Problem
from ddlang.tuning import prices
from ddlang.tuning.techniques import plain_name

NAME = "kernel sums"
#: Fewer terms are bounded well enough one by one. The norm's work grows with the square of their number.
_FEWEST_TERMS, _MOST_TERMS = 40, 4000
_MOST_AXES = 16
#: Pairs of floats hold numbers between these sizes, and centres up to so many of the kernel's lengths.
_SMALLEST, _LARGEST, _FARTHEST_CENTRE = 1e-40, 1e40, 1e8

#: A linear combination. The constant is the weight of None.
Combination = dict[Expression | None, Fraction]
#: By axis: its factor and its centre.
Distance = dict[Expression, tuple[Fraction, Fraction]]


class _Kernel(NamedTuple):
    """A multiple of the kernel of `numerics.radial` that has this name."""

    kind: str
    distance: Distance
    shape: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)


def _number(node: Expression) -> Fraction | None:
    if node.operator is Operator.NEGATE:
        return None if (inner := _number(node.operands[0])) is None else -inner
    return node.payload if node.operator is Operator.NUMBER and not node.doubt else None


def _argument(node: Expression | None, name: str) -> Expression | None:
    is_call = node and node.operator is Operator.CALL and node.payload.built_in and node.payload.name == name
    return node.operands[0] if node and is_call else None


def _combination(root: Expression, most: float = 200) -> Combination:
    """It opens at most so many sums and multiples."""
    found, pending = Combination(), [(root, Fraction(1))]
    while pending:
        node, weight = pending.pop()
        numbers = [*map(_number, node.operands[:2])] if (most := most - 1) > 0 else []
        if (value := _number(node)) is not None:
            found[None] = found.get(None, 0) + weight * value
        elif numbers and node.operator in (Operator.SUM, Operator.NEGATE):
            pending += [
                (x, weight if node.operator is Operator.SUM else -weight) for x in reversed(node.operands)
            ]
        elif numbers and node.operator is Operator.PRODUCT and (factor := numbers[0] or numbers[1]):
            pending.append((node.operands[bool(numbers[0])], weight * factor))
        elif numbers and node.operator is Operator.QUOTIENT and numbers[1]:
            pending.append((node.operands[0], weight / numbers[1]))
        else:
            found[node] = found.get(node, 0) + weight
    return found


def _base_of_square(node: Expression | None) -> Expression | None:
    if node and node.operator is Operator.POWER and _number(node.operands[1]) == 2:
        return node.operands[0]
    return (
        node.operands[0]
        if node and node.operator is Operator.PRODUCT and len({*node.operands}) == 1
        else None
    )


def _root(total: Combination) -> tuple[Fraction, Expression] | None:
    """a and q, if it is a*sqrt(q)."""
    square = _argument(next(iter(total)), "sqrt") if len(total) == 1 else None
    return (next(iter(total.values())), square) if square else None


def _distance(total: Combination, scale: Fraction, may_be_root: bool = True) -> Distance | None:
    """The scale times the sum, if that is one of positive multiples of (axis - centre)^2."""
    found: Distance = {}
    for square, weight in total.items():
        if (base := _base_of_square(square)) is None:
            return None
        if may_be_root and len(total) == 1 and (root := _root(_combination(base))):
            return _distance(_combination(root[1]), scale * weight * root[0] ** 2, False)
        if base.operator is Operator.QUOTIENT and (length := _number(base.operands[1])):
            base, weight = base.operands[0], weight / length**2
        axis, centre = base, Fraction(0)
        for one, other in (base.operands, base.operands[::-1]) if _is_pair(base) else ():
            if (shift := _number(other)) is not None:
                axis, centre = one, -shift
                break
        if axis in found or not _SMALLEST < scale * weight < _LARGEST:
            return None
        if not abs(centre) < _LARGEST or centre * centre * scale * weight > _FARTHEST_CENTRE**2:
            return None
        found[axis] = scale * weight, centre
    return found or None


def _is_pair(node: Expression) -> bool:
    return node.operator is Operator.SUM and len(node.operands) == 2


def _matern(factor: Expression, decay: Expression) -> _Kernel | None:
    exponent = _argument(decay, "exp")
    if not (exponent and (root := _root(total := _combination(exponent))) and root[0] < 0):
        return None
    rate, polynomial = -root[0], _combination(factor)
    scale = polynomial.pop(None, Fraction(0))
    distance = _distance(_combination(root[1]), rate * rate, False)
    if not (scale and distance and polynomial.pop(next(iter(total)), 0) == scale * rate):
        return None
    if polynomial and _distance(polynomial, 3 / scale) != distance:
        return None
    return _Kernel("MATERN_5" if polynomial else "MATERN_3", distance, scale=scale)


def _kernel(node: Expression) -> _Kernel | None:
    if exponent := _argument(node, "exp"):
        distance = _distance(_combination(exponent), Fraction(-1))
        return _Kernel("GAUSSIAN", distance) if distance else None
    if node.operator is Operator.POWER and (power := _number(node.operands[1])) and 1e-9 < -power < 1e9:
        base = _combination(node.operands[0])
        distance = _distance(base, -power) if base.pop(None, 0) == 1 else None
        return _Kernel("RATIONAL", distance, -power) if distance else None
    if node.operator is Operator.PRODUCT:
        return _matern(*node.operands) or _matern(*node.operands[::-1])
    return None


def _as_calls(graph: Graph, total: Expression, clock: Clock) -> list[Expression] | None:
    """The sum's terms, with a call for each large group of like kernels. None if it has no such group."""
    terms = _combination(total, 20 * len(total.operands))
    groups: dict[tuple[Any, ...], list[tuple[Expression, Fraction, Any]]] = defaultdict(list)
    for node, weight in in_time(terms.items()):
        if node and (kernel := _kernel(node)) and _SMALLEST < abs(weight * kernel.scale) < _LARGEST:
            axes = sorted(kernel.distance, key=lambda axis: axis.serial)
            factors, centre = zip(*map(kernel.distance.__getitem__, axes), strict=True)
            groups[kernel.kind, kernel.shape, factors, *axes].append((node, weight * kernel.scale, centre))
    calls = []
    for (kind, shape, factors, *axes), members in groups.items():
        if len(members) >= _FEWEST_TERMS and len(axes) <= _MOST_AXES:
            with loading():
                from ddlang.compiler.ir.radial_sums import Kernels, radial_sum
                from ddlang.numerics import radial

            nodes, weights, centres = zip(*members, strict=True)
            if len(axes) == 1:
                # Only a function of several arguments has a plane.
                axes, factors, centres = (
                    [*axes, graph.number(0)],
                    factors * 2,
                    tuple((*c, Fraction(0)) for c in centres),
                )
            function = radial_sum(Kernels(getattr(radial, kind), shape, factors, weights, centres))
            clock.charge(len(nodes) * (prices.FUNCTION * function.cost + 100 * prices.FRACTION))
            clock.count("terms", len(nodes))
            calls.append(graph.call(function, axes, total.position))
            for node in nodes:
                del terms[node]
    numbers = {node: graph.number(weight, doubt=0.0) for node, weight in terms.items()} if calls else {}
    return [*calls, *(graph.product(x, node) if node else x for node, x in numbers.items())] or None


def _holds_kernel(term: Expression) -> bool:
    return any(node and _kernel(node) for node in _combination(term, 20))


def _candidates(expressions: Sequence[Expression]) -> set[Expression]:
    """Long sums with a kernel in the middle. A variance has one for each kernel, and those stay."""
    lengths = range(_FEWEST_TERMS, _MOST_TERMS + 1)
    sums = {x for x in expressions if x.operator is Operator.SUM and len(x.operands) in lengths}
    for product in expressions if sums else ():
        has_sum = product.operator is Operator.PRODUCT and not sums.isdisjoint(product.operands)
        if has_sum and any(factor not in sums and _holds_kernel(factor) for factor in product.operands):
            sums.difference_update(product.operands)
    return {total for total in sums if _holds_kernel(total.operands[len(total.operands) // 2])}


def _with_kernel_sums(problem: Problem, clock: Clock) -> Problem:
    """Kernels are defined everywhere, and each axis stays an argument, so no condition is lost."""
    expressions, graph = problem.nodes(), Graph(first_serial=len(problem.graph))
    made: dict[Expression, Expression] = {}
    candidates = _candidates(expressions)
    for node in in_time(expressions) if candidates else ():
        new = node
        if made and not made.keys().isdisjoint(node.operands):
            new = graph.node(
                node.operator, tuple(made.get(x, x) for x in node.operands), node.payload, node.position
            )
            new.alias = node.alias
        if node in candidates:
            with clock.part(NAME):
                new = graph.sum(terms, node.position) if (terms := _as_calls(graph, new, clock)) else new
        if new is not node:
            made[node] = new
    if not made:
        return problem
    return replace(
        problem,
        rows=[
            replace(row, left=made.get(row.left, row.left), right=made.get(row.right, row.right))
            for row in problem.rows
        ],
        objective=problem.objective and made.get(problem.objective, problem.objective),
        guards=[made.get(guard, guard) for guard in problem.guards],
    )


def seems_to_apply(problem: Problem, disabled: Collection[str]) -> bool:
    """To the objective, at a glance."""
    roots = [problem.objective] if problem.objective and plain_name(NAME) not in disabled else []
    return bool(_candidates(reachable(roots)))


def first_draft(problem: Problem, disabled: Collection[str], clock: Clock) -> Draft:
    restated = problem if plain_name(NAME) in disabled else _with_kernel_sums(problem, clock)
    draft = draft_of(restated)
    draft.history.steps += [NAME] * (restated is not problem)
    return draft
