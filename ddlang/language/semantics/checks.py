"""`check`: a claim about the data, which is an error where it fails."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ddlang.errors import ModelError
from ddlang.language.semantics.comparisons import compare
from ddlang.language.semantics.evaluator import Evaluator, NotConstant, Scope
from ddlang.language.semantics.symbols import where
from ddlang.language.syntax import tree as s
from ddlang.language.values import Key, Member, count, show, show_set
from ddlang.model import digits


def run_check(statement: s.Check, keys: Sequence[Key], evaluator: Evaluator) -> None:
    """The error is for the first failure, and counts the others."""
    scope: Scope = {}
    try:
        cases = evaluator.each(statement.loops, keys, scope)
        failures = [dict(scope) for _ in cases if not evaluator.holds(statement.claim, scope)]
    except NotConstant as fault:
        message = f"a check is of data, and cannot depend on the variable {fault.variable}"
        raise ModelError(message, fault.position, "For a row, write `subject to`.") from None
    if failures:
        part, reason = _reason(statement.claim, failures[0], evaluator)
        subject = f"the check {statement.name}" if statement.name else "this check"
        others = f"It fails in {count(len(failures) - 1, 'more case')}. " * (len(failures) > 1)
        message = f"{subject} fails{where(failures[0])}{reason and ': '}{reason}"
        raise ModelError(message, part.position, f"{others}Correct the data, or the check.")


def _reason(claim: s.Node, scope: Scope, evaluator: Evaluator) -> tuple[s.Node, str]:
    """The part of a false claim that is to blame, and its values."""
    if isinstance(claim, s.Comparison):
        sides = (evaluator.constant(evaluator.value(side, scope), side.position, "") for side in claim.sides)
        for (left, right), relation in zip(pairwise(sides), claim.relations, strict=True):
            if not compare(left, relation, right):
                return claim, f"{_shown(left)} {relation.text} {_shown(right)} is false"
    if isinstance(claim, s.Membership):
        member, members = (
            evaluator.element(claim.member, scope, ""),
            evaluator.sets.members(claim.members, scope),
        )
        return claim, f"{show(member)} is not in {show_set(members)}"
    if isinstance(claim, s.Logic) and claim.word == "and":
        return _reason(
            next(one for one in claim.operands if not evaluator.holds(one, scope)), scope, evaluator
        )
    if isinstance(claim, s.Logic) and claim.word == "or":
        return _reason(claim.operands[-1], scope, evaluator)
    return claim, ""


def _shown(value: Any) -> str:
    if isinstance(value, Member | tuple | float) and not (isinstance(value, Fraction) and "/" in show(value)):
        return show(value)
    return repr(digits.to_float(value))
