"""The tree of a proof as it grows, and its text. Only the steps on which some leaf rests are written."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ddlang.checker.ranges import Number, Range
from ddlang.checker.rows import UNIT, Form

_serials = itertools.count()


class Branch:
    """It is a leaf until it has a `split`: a column, a value and two branches."""

    __slots__ = ("needs", "split")

    def __init__(self) -> None:
        self.needs: Sequence[Step | None] = ()
        self.split: tuple[int, Number, Branch, Branch] | None = None


class Step:
    """A step among its `words` stands for the row that it made. None among its `needs` is always there."""

    __slots__ = ("branch", "inner", "needs", "serial", "words")

    def __init__(self, branch: Branch, words: Sequence[Any], needs: Sequence[Step | None]) -> None:
        self.branch, self.words, self.needs, self.serial = branch, words, needs, next(_serials)
        #: A lemma's own tree. In there the step stands for the refuted row, which has the same number.
        self.inner: Branch | None = None


def words_of(form: Form) -> list[int | Number]:
    return [word for pair in form.middles.items() for word in pair]


def lemma_step(branch: Branch, conditions: dict[int, Range], form: Form, inner: Branch) -> Step:
    given = [word for column, ends in conditions.items() for word in (column, *ends)]
    step = Step(branch, ("lemma", *given, "then", *words_of(form)), ())
    step.inner = inner
    return step


def refute_by_sum(
    branch: Branch, terms: Sequence[tuple[int | Step, Number]], ranges_used: list[Step | None]
) -> None:
    """Make a leaf of the branch. The sum of these rows must be negative on all of its box."""
    rows = [source for source, _ in terms if isinstance(source, Step)]
    total = Step(branch, ["sum", *(word for term in terms for word in term)], [*rows, *ranges_used])
    branch.needs = [Step(branch, ("range", UNIT, ">=", 2, "row", total, 1), [total])]


def tree_lines(root: Branch, first_row: int) -> Iterator[str]:
    steps_of = defaultdict(list)
    for step in sorted(_needed(root), key=lambda step: step.serial):
        steps_of[step.branch].append(step)
    numbers: dict[Step, int] = {}

    def subtree(top: Branch, rows: int) -> Iterator[str]:
        pending = [(top, rows)]
        while pending:
            branch, rows = pending.pop()
            for step in steps_of.get(branch, ()):
                yield " ".join(
                    [str(numbers[word] if isinstance(word, Step) else word) for word in step.words]
                )
                if step.words[0] != "range":
                    numbers[step], rows = rows, rows + 1
                if step.inner:
                    yield from subtree(step.inner, rows)
            if branch.split is None:
                yield "leaf"
            else:
                column, value, first, second = branch.split
                yield f"split {column} {value}"
                pending += [(second, rows), (first, rows)]

    return subtree(root, first_row)


def _needed(root: Branch) -> Iterable[Step]:
    found = set[Step]()
    pending: list[Step | Branch | None] = [root]
    while pending:
        if isinstance(one := pending.pop(), Branch):
            pending += one.split[2:] if one.split else one.needs
        elif one is not None and one not in found:
            found.add(one)
            pending += [*one.needs, one.inner]
    return found
