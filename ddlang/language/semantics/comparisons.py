"""Compares constants: rationals and text exactly, and irrational values to 40 digits."""

from __future__ import annotations

import operator
from typing import Any

from ddlang.errors import ModelError
from ddlang.language.syntax import tree as s
from ddlang.language.values import Member, Rational, show
from ddlang.model import digits
from ddlang.model.exact import working_precision

_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
#: Constants that are known to 50 digits count as equal where they agree to 40.
_AGREEMENT = 1e-40


def difference(left: Any, right: Any) -> Any:
    """left - right for finite constants."""
    if isinstance(left, Rational) and isinstance(right, Rational):
        return left - right
    with working_precision():
        left, right = digits.to_value(left), digits.to_value(right)
        gap = digits.subtract(left, right)
    return 0 if abs(gap) <= _AGREEMENT * abs(digits.to_mpf(left)) else gap


def compare(left: Any, relation: s.Token, right: Any) -> bool:
    if isinstance(left, tuple):
        return bool(left == right) == (relation.text == "==")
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
