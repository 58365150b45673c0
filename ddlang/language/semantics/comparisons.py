"""Compares constants: rationals and text exactly, and irrational values to 40 digits."""

from __future__ import annotations

import operator
from fractions import Fraction
from typing import Any

from ddlang.errors import ModelError
from ddlang.language.syntax import tree as s
from ddlang.language.values import Member, show
from ddlang.model import digits
from ddlang.model.exact import evaluate
from ddlang.model.graph import Graph

_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
#: Constants that are known to 50 digits count as equal where they agree to 40.
_AGREEMENT = 1e-40
_SCRATCH = Graph()
_LEFT_MINUS_RIGHT = _SCRATCH.sum([_SCRATCH.variable(0), _SCRATCH.negate(_SCRATCH.variable(1))])


def difference(left: Any, right: Any) -> Any:
    """left - right for finite constants, of which one at least is an mpf."""
    left, right = (Fraction(side) if isinstance(side, int) else side for side in (left, right))
    gap = evaluate(_LEFT_MINUS_RIGHT, (left, right))
    return 0 if abs(gap) <= _AGREEMENT * abs(digits.to_mpf(left)) else gap


def compare(left: Any, relation: s.Token, right: Any) -> bool:
    if not (isinstance(left, Member | float) and isinstance(right, Member | float)):
        if isinstance(left, str | float) or isinstance(right, str | float):
            left, right = (side if isinstance(side, str | float) else 0 for side in (left, right))
        else:
            left, right = difference(left, right), 0
    if relation.text in ("==", "!="):
        return bool(left == right) == (relation.text == "==")
    if isinstance(left, str) != isinstance(right, str):
        text = left if isinstance(left, str) else right
        raise ModelError(
            f"cannot order a number and the text {show(text)}", relation.position, "Use == or !=."
        )
    return bool(_TESTS[relation.text](left, right))
