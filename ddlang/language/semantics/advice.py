"""Warnings about a model that is legal, but may not say what its author meant."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from ddlang.errors import ModelWarning, Position
from ddlang.functions.facts import Function
from ddlang.functions.wording import BLIND_HINT, show_blindness, show_stretch
from ddlang.language.semantics.expansion import can_be_undefined
from ddlang.language.semantics.ranges import RoughRanges, Span, within_one_period
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Domain, Problem, Variable
from ddlang.model.solution import declared_name

_INFEASIBLE = "Points where it is undefined count as infeasible. If that is not meant, tighten the bounds."
_NEVER = "It is undefined at every point, so the model is infeasible."


def advise(problem: Problem) -> list[ModelWarning]:
    """In the order of the file, and at most one of a kind for each place in it."""
    nodes = reachable(problem.expressions())
    partial = [node for node in nodes if can_be_undefined(node)]
    spans = RoughRanges(problem)
    found = [*problem.warnings, *_unused(problem, nodes), *_bounds(problem, spans), *_domains(partial, spans)]
    found += _blind_calls(nodes, spans)
    return sorted(found, key=lambda w: (w.position.source.name, *w.position[1:]) if w.position else ())


def _unused(problem: Problem, nodes: list[Expression]) -> Iterator[ModelWarning]:
    if problem.domains:
        typed = replace(problem, rows=[row for row in problem.rows if not row.ties_selectors])
        nodes = reachable(typed.expressions())
    used = {node.payload for node in nodes if node.operator is Operator.VARIABLE}
    used |= {row.indicator[0] for row in problem.rows if row.indicator}
    used |= {index for one in problem.disjunctions for index, _ in one.conditions}
    used |= {k for k, one in problem.domains.items() if any(index in used for index, _ in one.switches)}
    used |= problem.selectors()
    sizes = Counter(variable.family or variable.name for variable in problem.variables)
    families: dict[str, list[Variable]] = {}
    for index, variable in enumerate(problem.variables):
        if index not in used:
            families.setdefault(variable.family or variable.name, []).append(variable)
    for family, (first, *others) in families.items():
        if len(others) + 1 == sizes[family]:
            subject = f"the variable {family} is"
        else:
            name = declared_name(first)
            subject = f"{name} and {len(others):,} more of {family} are" if others else f"{name} is"
        yield ModelWarning(
            f"{subject} never used", first.position, "Use it in a row or the objective, or remove it."
        )


def _bounds(problem: Problem, spans: dict[Expression, Span]) -> Iterator[ModelWarning]:
    warned = set()
    for index, variable in enumerate(problem.variables):
        lower = spans[variable.lower].lower if variable.lower else -math.inf
        upper = spans[variable.upper].upper if variable.upper else math.inf
        if lower > upper:
            fault, hint = f"the bounds of {variable.name} are crossed", "This makes the model infeasible."
        elif variable.start is not None and not lower <= variable.start <= upper:
            fault, hint = f"{variable.name} starts at {variable.start:g}, outside its bounds", ""
        elif variable.start is not None and _is_in_gap(variable.start, problem.domains.get(index), spans):
            fault, hint = f"{variable.name} starts at {variable.start:g}, in a gap within its bounds", ""
        else:
            continue
        if (family := variable.family or variable.name) not in warned:
            warned.add(family)
            yield ModelWarning(f"{fault}: [{lower:g}, {upper:g}]", variable.position, hint)


def _is_in_gap(x: float, domain: Domain | None, spans: dict[Expression, Span]) -> bool:
    gaps = [(one.upper, other.lower) for one, other in pairwise(domain.intervals if domain else ())]
    return any(low and high and spans[low].upper < x < spans[high].lower for low, high in gaps)


def _blind_calls(nodes: list[Expression], spans: dict[Expression, Span]) -> Iterator[ModelWarning]:
    warned = set()
    for node in nodes:
        if node.operator is Operator.CALL and node.position not in warned:
            blind = [(k, spans[node.operands[k]]) for k in node.payload.blind_arguments]
            if places := [k for k, span in blind if span.lower < span.upper and not span.whole]:
                warned.add(node.position)
                yield ModelWarning(
                    f"{show_blindness(node.payload, places)}, which may vary", node.position, BLIND_HINT
                )


def _domains(nodes: list[Expression], spans: dict[Expression, Span]) -> Iterator[ModelWarning]:
    warned: set[Position | None] = set()
    fault_of = functools.lru_cache(maxsize=4096)(_fault)
    for node in nodes:
        if node.position and node.position in warned:
            continue
        if fault := fault_of(node.operator, node.payload, *[spans[operand] for operand in node.operands]):
            warned.add(node.position)
            if node.alias:
                fault = f"the argument of {node.alias.name} can leave {node.alias.domain}"
            yield ModelWarning(fault, node.position, _NEVER if node.is_constant else _INFEASIBLE)


def _fault(operator: Operator, function: Function, *operands: Span) -> str:
    if operator is Operator.CALL:
        return _call_fault(function, operands)
    first, second = operands
    if operator is Operator.QUOTIENT:
        reaches_zero = second.lower <= 0 <= second.upper
        return f"this can divide by zero: the divisor {_shown(second)}" if reaches_zero else ""
    if first.lower < 0 and not second.whole:
        return f"a fractional power needs a base of at least 0, but this base {_shown(first)}"
    if first.lower <= 0 <= first.upper and second.lower < 0:
        return f"a negative power needs a base other than 0, but this base {_shown(first)}"
    return ""


def _call_fault(function: Function, arguments: Sequence[Span]) -> str:
    for i, span in enumerate(arguments):
        facts = function.argument(i)
        below = span.lower < facts.lower or (span.lower == facts.lower > -math.inf and facts.lower_open)
        above = span.upper > facts.upper or (span.upper == facts.upper < math.inf and facts.upper_open)
        if below or above:
            which = f"argument {i + 1}" if len(arguments) > 1 else "the argument"
            domain = show_stretch(facts, 6)
            return f"{which} of {function.name} can leave its domain {domain}: it {_shown(span)}"
    if function.pieces and _meets_gap(function, arguments[0]):
        return f"the argument of {function.name} can reach a gap in its domain: it {_shown(arguments[0])}"
    return ""


def _meets_gap(function: Function, span: Span) -> bool:
    pieces = function.pieces
    gaps = [
        (left.upper, right.lower)
        for left, right in pairwise(pieces)
        if left.upper < right.lower or (left.upper_limit is not None and right.lower_limit is not None)
    ]
    if function.period and pieces[0].lower_limit is not None and pieces[-1].upper_limit is not None:
        gaps += [(pieces[0].lower, pieces[0].lower), (pieces[-1].upper, pieces[-1].upper)]
    parts = within_one_period(function, span)
    return any(part.lower <= high and low <= part.upper for part in parts for low, high in gaps)


def _shown(span: Span) -> str:
    lower, upper = (end if abs(end) > 1e-99 else 0.0 for end in span[:2])
    return f"is {lower:g}" if lower == upper else f"may range over [{lower:g}, {upper:g}]"
