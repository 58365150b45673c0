"""Conditions on a function's arguments, as reduced ordered binary decision diagrams (Bryant).

Equal conditions are the same object, so the two sides of a branch add up to just what held before it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from ddlang.errors import Position
from ddlang.tracing.refusals import Untraceable

if TYPE_CHECKING:
    from ddlang.tracing.terms import Term

_MOST_STEPS = 2_000_000


@dataclass(slots=True, eq=False)
class Test:
    """`left > right`, or `left != right` for an equation."""

    left: Term
    right: Term
    is_equation: bool
    position: Position | None
    serial: int
    #: Its place in a diagram. Tests that always have an answer come first, so that they shield the others.
    rank: tuple[bool, int]


@dataclass(slots=True, eq=False)
class Branch:
    test: Test
    yes: Condition
    no: Condition

    def __deepcopy__(self, _: object) -> Branch:
        return self


Condition: TypeAlias = bool | Branch


class Logic:
    def __init__(self) -> None:
        self._branches: dict[tuple[Test, Condition, Condition], Branch] = {}
        self._results: dict[tuple[Condition, ...], Condition] = {}

    def branch(self, test: Test, yes: Condition = True, no: Condition = False) -> Condition:
        if yes is no:
            return yes
        if (found := self._branches.get((test, yes, no))) is None:
            found = self._branches[test, yes, no] = Branch(test, yes, no)
        return found

    def choose(self, condition: Condition, yes: Condition, no: Condition) -> Condition:
        if isinstance(condition, bool):
            return yes if condition else no
        if yes is no:
            return yes
        if yes is True and no is False:
            return condition
        if (found := self._results.get((condition, yes, no))) is None:
            if len(self._results) > _MOST_STEPS:
                raise Untraceable("its conditions depend on each other in too many ways")
            test = condition.test
            for other in (yes, no):
                if isinstance(other, Branch) and other.test.rank < test.rank:
                    test = other.test
            (a, b), (c, d), (e, f) = _sides(condition, test), _sides(yes, test), _sides(no, test)
            found = self.branch(test, self.choose(a, c, e), self.choose(b, d, f))
            self._results[condition, yes, no] = found
        return found

    def both(self, one: Condition, other: Condition) -> Condition:
        return self.choose(one, other, False)

    def either(self, one: Condition, other: Condition) -> Condition:
        return self.choose(one, True, other)

    def opposite(self, condition: Condition) -> Condition:
        return self.choose(condition, False, True)

    def without(self, one: Condition, other: Condition) -> Condition:
        return self.choose(other, False, one)

    def any(self, conditions: Iterable[Condition]) -> Condition:
        # From the last, each step puts one test on top.
        found: Condition = False
        for condition in reversed(list(conditions)):
            found = self.either(condition, found)
        return found

    def all(self, conditions: Iterable[Condition]) -> Condition:
        return self.opposite(self.any(map(self.opposite, conditions)))

    def given(self, condition: Condition, known: Condition) -> Condition:
        """A simpler condition that is the same wherever `known` holds (Coudert and Madre's restrict)."""
        if isinstance(condition, bool) or isinstance(known, bool):
            return condition
        if (found := self._results.get((condition, known))) is None:
            test, (yes, no) = condition.test, _sides(known, condition.test)
            if known.test.rank < test.rank:
                found = self.given(condition, self.either(known.yes, known.no))
            elif yes is False or no is False:
                found = self.given(condition.no, no) if yes is False else self.given(condition.yes, yes)
            else:
                found = self.branch(test, self.given(condition.yes, yes), self.given(condition.no, no))
            self._results[condition, known] = found
        return found


def _sides(condition: Condition, test: Test) -> tuple[Condition, Condition]:
    if isinstance(condition, Branch) and condition.test is test:
        return condition.yes, condition.no
    return condition, condition


def branches_of(condition: Condition) -> list[Branch]:
    """Each one before those that it leads to."""
    found = [condition] if isinstance(condition, Branch) else []
    seen = set(found)
    for branch in found:
        for side in (branch.yes, branch.no):
            if isinstance(side, Branch) and side not in seen:
                seen.add(side)
                found.append(side)
    return sorted(found, key=lambda branch: branch.test.rank)
