"""The record of a trace: operations on real numbers, and choices between them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ddlang.errors import Position
from ddlang.functions import catalog
from ddlang.functions.facts import Function
from ddlang.tracing import spans
from ddlang.tracing.conditions import Branch, Condition, Logic, Test
from ddlang.tracing.refusals import Untraceable
from ddlang.tracing.spans import Span

MOST_TERMS = 2_000_000
#: How many steps of two running sums are searched for the sum that both began with.
_MOST_STEPS_BACK = 64
_KINKED = ("abs", "mod", "fmod", "huber")


class Op(Enum):
    NUMBER = auto()
    INPUT = auto()
    #: A value that changes from call to call, such as a counter or the time.
    STATE = auto()
    ADD = auto()
    NEGATE = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    POWER = auto()
    CALL = auto()
    #: The first operand where the condition holds, and else the second. Only that one must be defined.
    CHOICE = auto()


class Failure(Enum):
    #: NumPy gives NaN.
    NAN = auto()
    #: That, or it meets a pole.
    NOT_FINITE = auto()
    #: Either of those, or Python raises an exception.
    ANY = auto()


@dataclass(slots=True, eq=False)
class Term:
    """`payload` is a NUMBER's value, an INPUT's index, a CALL's Function or a CHOICE's condition."""

    op: Op
    operands: tuple[Term, ...]
    payload: Any
    span: Span
    position: Position | None
    #: Grows with creation, so it orders operands before their users.
    serial: int
    #: Its own operation may be undefined within the ranges of its operands.
    is_partial: bool
    #: That holds for it or for something under it.
    is_fallible: bool
    #: Outside its domain it raises an exception, as `math` does, and does not give NaN.
    is_strict: bool
    #: It is a number, or a choice among numbers.
    is_listed: bool = False
    #: It may keep one value all over a region, and it may have a kink from which a sum could make that.
    is_flat: bool = False
    is_kinked: bool = False
    #: The longest chain of operations that it ends.
    depth: int = 0


class Terms:
    """Makes terms and tests, and hands back the same one for the same expression."""

    def __init__(self) -> None:
        self.logic = Logic()
        #: Where the function is in its code.
        self.position: Position | None = None
        #: Whether the operation at hand is one that raises.
        self.is_strict = False
        self._terms: dict[tuple[Any, ...], Term] = {}
        self._tests: dict[tuple[Term, Term, bool], Condition] = {}
        self._failures: dict[Failure, dict[Term, Condition]] = {kind: {} for kind in Failure}
        #: The arguments of an earlier call, to which no argument of this one is taken to be equal.
        self.earlier: set[Term] = set()
        self._serials = itertools.count()

    def _term(
        self, op: Op, operands: tuple[Term, ...], payload: Any, span: Span, is_partial: bool = False
    ) -> Term:
        key = op, operands, payload, is_partial and self.is_strict
        if (term := self._terms.get(key)) is None:
            if len(self._terms) > MOST_TERMS:
                raise Untraceable(f"it takes over {MOST_TERMS:,} operations")
            is_fallible = is_partial or any(operand.is_fallible for operand in operands)
            serial = next(self._serials)
            term = Term(op, operands, payload, span, self.position, serial, is_partial, is_fallible, key[3])
            self._terms[key], term.is_listed = term, op is Op.NUMBER
            term.depth = max([x.depth + 1 for x in operands], default=0)
            name = payload.name if op is Op.CALL else ""
            term.is_kinked = name in _KINKED or any(x.is_kinked for x in operands)
            term.is_flat = (
                any(x.is_flat for x in operands)
                or (op is not Op.NUMBER and (span.whole or span.lower == span.upper))
                or (op is Op.CHOICE or name in ("min", "max") or (op is Op.ADD and term.is_kinked))
            )
        return term

    def number(self, value: float) -> Term:
        return self._term(Op.NUMBER, (), value, Span(float(value), float(value), value % 1 == 0))

    def input(self, index: int, span: Span) -> Term:
        return self._term(Op.INPUT, (), index, span)

    def state(self, reason: str, span: Span | None = None) -> Term:
        return self._term(Op.STATE, (), (reason, next(self._serials)), span or Span())

    def add(self, a: Term, b: Term) -> Term:
        if _is(a, 0) or _is(b, 0):
            return b if _is(a, 0) else a
        return self._term(Op.ADD, (a, b), None, spans.add(a.span, b.span))

    def subtract(self, a: Term, b: Term) -> Term:
        return self.number(0) if a is b and not a.is_fallible else self.add(a, self.negate(b))

    def negate(self, a: Term) -> Term:
        if a.op is Op.NUMBER:
            return self.number(-a.payload)
        if a.op is Op.NEGATE:
            return a.operands[0]
        return self._term(Op.NEGATE, (a,), None, Span(-a.span.upper, -a.span.lower, a.span.whole))

    def multiply(self, a: Term, b: Term) -> Term:
        if _is(a, 1) or _is(b, 1):
            return b if _is(a, 1) else a
        if (_is(a, 0) and not b.is_fallible) or (_is(b, 0) and not a.is_fallible):
            return self.number(0)
        span = spans.power(a.span, Span(2, 2, True)) if a is b else spans.multiply(a.span, b.span)
        return self._term(Op.MULTIPLY, (a, b), None, span)

    def divide(self, a: Term, b: Term) -> Term:
        if _is(b, 1):
            return a
        return self._term(Op.DIVIDE, (a, b), None, spans.divide(a.span, b.span), b.span.holds(0))

    def power(self, a: Term, b: Term) -> Term:
        if _is(b, 0) or _is(b, 1) or _is(a, 1):
            return a if _is(b, 1) else self.number(1)
        is_partial = (a.span.lower < 0 and not b.span.whole) or (a.span.holds(0) and b.span.lower < 0)
        return self._term(Op.POWER, (a, b), None, spans.power(a.span, b.span), is_partial)

    def call(self, function: Function | str, *operands: Term) -> Term:
        if isinstance(function, str):
            found = catalog.built_in(function)
            assert found is not None
            function = found
        if function.built_in and function.name in ("floor", "ceil", "trunc") and operands[0].span.whole:
            return operands[0]
        ranges = [operand.span for operand in operands]
        is_partial = spans.may_leave_domain(function, ranges)
        return self._term(Op.CALL, operands, function, spans.call(function, ranges), is_partial)

    def choice(self, condition: Condition, a: Term, b: Term) -> Term:
        if isinstance(condition, bool):
            return a if condition else b
        a, b = self._where(condition, a), self._where(self.logic.opposite(condition), b)
        if a is b:
            return a
        if found := self._as_kink(condition, a, b) or self._factored(condition, a, b):
            return found
        term = self._term(Op.CHOICE, (a, b), condition, spans.hull(a.span, b.span))
        term.is_listed = a.is_listed and b.is_listed
        term.is_fallible = term.is_fallible or _is_fallible(condition)
        return term

    def _where(self, condition: Condition, term: Term) -> Term:
        """The side of a choice that the condition settles."""
        while term.op is Op.CHOICE and isinstance(side := self.logic.given(term.payload, condition), bool):
            term = term.operands[not side]
        return term

    def _as_kink(self, condition: Branch, a: Term, b: Term) -> Term | None:
        """`a if a > b else b` is max(a, b), which needs no choice."""
        test = condition.test
        if test.is_equation or not (isinstance(condition.yes, bool) and isinstance(condition.no, bool)):
            return None
        a, b = (a, b) if condition.yes else (b, a)
        if (a, b) in ((test.left, test.right), (test.right, test.left)):
            return self.call("max" if a is test.left else "min", b, a)
        if _is(test.right, 0) and a is test.left and b is self.negate(a):
            return self.call("abs", a)
        if _is(test.left, 0) and b is test.right and a is self.negate(b):
            return self.call("abs", b)
        return None

    def _factored(self, condition: Branch, a: Term, b: Term) -> Term | None:
        """A choice between s + p and s + q is s plus a choice, so each `if` of a loop is a term apart."""
        for op, combine, neutral in ((Op.ADD, self.add, 0), (Op.MULTIPLY, self.multiply, 1)):
            starts, steps = [a, b], (list[Term](), list[Term]())
            for _ in range(_MOST_STEPS_BACK):
                later = int(starts[1].serial > starts[0].serial)
                if starts[0] is starts[1] or starts[later].op is not op:
                    break
                starts[later], step = starts[later].operands
                steps[later].append(step)
            if starts[0] is starts[1] and starts[0].op not in (Op.NUMBER, Op.INPUT):
                rests = [self.number(neutral)] * 2
                for side in (0, 1):
                    for step in reversed(steps[side]):
                        rests[side] = combine(rests[side], step)
                return combine(starts[0], self.choice(condition, *rests))
        return None

    def test(self, left: Term, right: Term, is_equation: bool = False) -> Condition:
        """`left > right`, or `left != right` for an equation. It says nothing of points without a value."""
        if is_equation and (
            left.op is Op.NUMBER or (right.op is not Op.NUMBER and left.serial > right.serial)
        ):
            left, right = right, left
        if (found := self._tests.get((left, right, is_equation))) is None:
            found = self._tests[left, right, is_equation] = self._new_test(left, right, is_equation)
        return found

    def _new_test(self, left: Term, right: Term, is_equation: bool) -> Condition:
        a, b = left.span, right.span
        if a.lower > b.upper or left is right:
            return left is not right
        if not is_equation and a.upper <= b.lower:
            return False
        if is_equation and (a.upper < b.lower or a.lower == a.upper == b.lower == b.upper):
            return a.upper < b.lower
        if left.is_listed and right.is_listed:
            if left.op is Op.CHOICE:
                return self.logic.choose(
                    left.payload, *(self.test(x, right, is_equation) for x in left.operands)
                )
            return self.logic.choose(
                right.payload, *(self.test(left, x, is_equation) for x in right.operands)
            )
        may_be_cache = is_equation and self.earlier and right.op is not Op.NUMBER
        if may_be_cache and not self.earlier.isdisjoint(_walk([left, right])):
            return True
        # Between whole numbers, one test serves for both n > 2 and n >= 3.
        if (
            not is_equation
            and a.whole
            and right.op is Op.NUMBER
            and b.lower % 1 != 0.5
            and abs(b.lower) < 1e15
        ):
            return self.test(left, self.number(math.floor(b.lower) + 0.5))
        if not is_equation and b.whole and left.op is Op.NUMBER and abs(a.lower) < 1e15:
            return self.logic.opposite(self.test(right, self.number(math.ceil(a.lower) - 0.5)))
        serial = next(self._serials)
        rank = left.is_fallible or right.is_fallible, serial
        return self.logic.branch(Test(left, right, is_equation, self.position, serial, rank))

    def tests(self) -> list[Condition]:
        """Those that have been made and are open, but for any that a changing state may decide."""
        has_state = any(term.op is Op.STATE for term in self._terms.values())
        return [] if has_state else [test for test in self._tests.values() if isinstance(test, Branch)]

    def equal(self, left: Term, right: Term) -> Condition:
        return self.logic.opposite(self.test(left, right, True))

    def failure(self, root: Term, kind: Failure = Failure.NAN) -> Condition:
        """Where an operation that the term's value rests on fails in this way."""
        known, pending = self._failures[kind], [root]
        while pending:
            term = pending.pop()
            if not term.is_fallible or term in known:
                continue
            if missing := [x for x in term.operands if x.is_fallible and x not in known]:
                pending += [term, *missing]
                continue
            parts = [known.get(operand, False) for operand in term.operands]
            if term.op is Op.CHOICE:
                known[term] = self.logic.choose(term.payload, *parts)
            else:
                counts = term.is_partial and (kind is Failure.ANY or not term.is_strict)
                known[term] = self.logic.any([*parts, counts and self.outside(term, kind is not Failure.NAN)])
        return known.get(root, False)

    def outside(self, term: Term, with_poles: bool) -> Condition:
        """Where the operands are outside the domain of the term's own operation."""
        logic, zero, parts = self.logic, self.number(0), list[Condition]()
        if term.op is Op.DIVIDE or getattr(term.payload, "name", "") in ("mod", "fmod"):
            return (with_poles or term.op is Op.CALL) and self.equal(term.operands[1], zero)
        if term.op is Op.POWER:
            base, exponent = term.operands
            is_broken = exponent.op is Op.NUMBER or self.test(self.call("frac", exponent), zero)
            parts.append(not exponent.span.whole and logic.both(self.test(zero, base), is_broken))
            parts.append(with_poles and logic.both(self.equal(base, zero), self.test(zero, exponent)))
            return logic.any(parts)
        for k, x in enumerate(term.operands):
            fact = term.payload.argument(k)
            for end, is_open, way in ((fact.lower, fact.lower_open, 1), (fact.upper, fact.upper_open, -1)):
                if math.isfinite(end):
                    low, high = (self.number(end), x)[::way]
                    is_excluded = is_open and with_poles
                    parts.append(
                        logic.opposite(self.test(high, low)) if is_excluded else self.test(low, high)
                    )
        return logic.any(parts)


def _is(term: Term, value: int) -> bool:
    return term.op is Op.NUMBER and bool(term.payload == value)


def _is_fallible(condition: Branch) -> bool:
    return any(isinstance(part, Test) and part.rank[0] for part in _walk([condition], into_tests=False))


Part = Term | Test | Branch


def parts_of(part: Part) -> Sequence[Part]:
    if isinstance(part, Term):
        return (part.payload, *part.operands) if part.op is Op.CHOICE else part.operands
    if isinstance(part, Test):
        return part.left, part.right
    return [part.test, *(side for side in (part.yes, part.no) if isinstance(side, Branch))]


def _walk(roots: Iterable[Part | bool], into_tests: bool = True) -> list[Part]:
    found = list(dict.fromkeys(root for root in roots if not isinstance(root, bool)))
    seen = set(found)
    for part in found:
        for other in parts_of(part) if into_tests or not isinstance(part, Test) else ():
            if other not in seen:
                seen.add(other)
                found.append(other)
    return found


def reachable(roots: Iterable[Part | bool]) -> list[Term | Test]:
    """Every term and test under the roots, each after those that it rests on."""
    return sorted((part for part in _walk(roots) if not isinstance(part, Branch)), key=lambda x: x.serial)
