"""The tree of a proof as it grows, and its text. Only the steps on which some leaf rests are written."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ddlang.checker.ranges import Number

_serials = itertools.count()


class Branch:
    """It is a leaf until it has a `split`: a column, a value and two branches."""

    __slots__ = ("needs", "split")

    def __init__(self) -> None:
        self.needs: Sequence[Step | None] = ()
        self.split: tuple[int, Number, Branch, Branch] | None = None


class Step:
    """A step among its `words` stands for the row that it made. None among its `needs` is always there."""

    __slots__ = ("branch", "needs", "serial", "words")

    def __init__(self, branch: Branch, words: Sequence[Any], needs: Sequence[Step | None]) -> None:
        self.branch, self.words, self.needs, self.serial = branch, words, needs, next(_serials)


def tree_lines(root: Branch, first_row: int) -> Iterator[str]:
    steps_of = defaultdict(list)
    for step in sorted(_needed(root), key=lambda step: step.serial):
        steps_of[step.branch].append(step)
    numbers: dict[Step, int] = {}
    pending = [(root, first_row)]
    while pending:
        branch, rows = pending.pop()
        for step in steps_of[branch]:
            yield " ".join(str(numbers[word] if isinstance(word, Step) else word) for word in step.words)
            if step.words[0] != "range":
                numbers[step], rows = rows, rows + 1
        if branch.split is None:
            yield "leaf"
        else:
            column, value, first, second = branch.split
            yield f"split {column} {value}"
            pending += [(second, rows), (first, rows)]


def _needed(root: Branch) -> Iterable[Step]:
    branches, found = [root], set[Step]()
    pending: list[Step | None] = []
    for branch in branches:
        if branch.split is None:
            pending += branch.needs
        else:
            branches += branch.split[2:]
    while pending:
        if (step := pending.pop()) is not None and step not in found:
            found.add(step)
            pending += step.needs
    return found
