"""Divides the checker's system into a tree of bags. Partial sums carry the objective and the wide rows."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ddlang.checker import steps
from ddlang.checker.ranges import ONE, ZERO, Number, nearest_float
from ddlang.checker.rows import UNIT, Form, single, weighted_sum
from ddlang.checker.system import System
from ddlang.compiler.analysis import decomposition
from ddlang.prover.record import words_of

#: A row counts as wide past the first of these numbers of variables that leaves a tree.
_WIDE_ROWS = (8, 5, 3)
_MOST_WIDE_ROWS = 6
#: Splitting does as well on a model with fewer bags, or with more of its variables in one.
_LEAST_BAGS, _LARGEST_SHARE = 3, 0.67
#: An integer with this many values is as hard to cover as a continuous variable.
_MANY_VALUES = 16


class Side(NamedTuple):
    """sign*row >= 0, for the system's row of this number."""

    number: int
    sign: int


@dataclass
class Bag:
    """It shares `state` with its parent. The column `total` is the objective's part in it and below it."""

    parent: int | None
    state: list[int]
    variables: list[int]
    children: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    total: int = UNIT


class Supports:
    """The variables on which each column depends. A long sum inside a function counts as a variable."""

    def __init__(self, system: System) -> None:
        self._system = system
        #: The operation that defines a column.
        self.operations = {o.result: k for k, o in enumerate(system.operations) if o.result > max(o.operands)}
        self.variables = {j for j in range(1, system.variable_count + 1) if len({*system.box[j]}) > 1}
        self._supports: list[frozenset[int]] = []
        for j in range(len(system.box)):
            support = self.of(self.sources(j))
            if len(support) > _WIDE_ROWS[1] and j in system.definitions and j != system.objective:
                self.variables.add(j)
            self._supports.append(frozenset([j]) if j in self.variables else support)

    def of(self, columns: Iterable[int]) -> frozenset[int]:
        return frozenset[int]().union(*(self._supports[j] for j in columns))

    def sources(self, column: int) -> list[int]:
        """The columns from which it is computed."""
        system = self._system
        if column in self.operations:
            return list(system.operations[self.operations[column]].operands)
        if column in self.variables or column not in system.definitions:
            return []
        return [j for j in system.rows[system.definitions[column]].form.middles if j != column]


class Tree:
    """Parents come first. It extends the system in place, and `lines` do the same for a checker."""

    def __init__(
        self, system: System, supports: Supports, bags: list[Bag], homes: dict[frozenset[int], int]
    ) -> None:
        self.system, self.supports, self.bags, self._homes = system, supports, bags, homes
        self.lines: list[str] = []
        #: Rows that each limit one partial sum, with its column.
        self.limits: list[tuple[int, int]] = []
        #: It says that the objective is the root's total, but for the radii of rounded data.
        self.objective_row = -1

    def add_row(self, number: int) -> None:
        self.bags[self._homes[self.supports.of(_columns(self.system, number))]].rows.append(number)

    def add_wide_row(self, number: int) -> None:
        """Its partial sums join the states, up to the lowest bag that has all of its terms below it."""
        parts, system = self._parts(self.system.rows[number].form), self.system
        sums: dict[int, int] = {}
        terms = [(number, ONE)]
        for place, bag in reversed(list(enumerate(self.bags))):
            below = {child: sums.pop(child) for child in bag.children if child in sums}
            for child, column in below.items():
                self.bags[child].state.append(column)
                bag.variables.append(column)
            if place in parts or len(below) > 1:
                sums[place] = column = self._define(parts.pop(place, Form()), below.values())
                bag.variables.append(column)
                bag.rows.append(system.definitions[column])
                terms.append((system.definitions[column], -ONE))
            elif below:
                (sums[place],) = below.values()
            if not parts and len(sums) == 1:
                self.limits.append((self._sum(terms), sums[place]))
                return

    def add_objective(self, form: Form) -> None:
        parts, system = self._parts(form), self.system
        parts[0].middles[UNIT] = form.middles.get(UNIT, ZERO)
        terms = (
            [(system.definitions[system.objective], -ONE)] if system.objective in system.definitions else []
        )
        for place, bag in reversed(list(enumerate(self.bags))):
            bag.total = self._define(parts[place], [self.bags[child].total for child in bag.children])
            terms.append((system.definitions[bag.total], ONE))
        self.objective_row = self._sum(terms)

    def _parts(self, form: Form) -> defaultdict[int, Form]:
        parts: defaultdict[int, Form] = defaultdict(Form)
        for j, c in form.middles.items():
            if j != UNIT and c:
                parts[self._homes[self.supports.of([j])]].middles[j] = c
        return parts

    def _define(self, own: Form, below: Iterable[int]) -> int:
        form = weighted_sum([(ONE, own), *((ONE, single(column)) for column in below)])
        self.lines.append(" ".join(map(str, ["define sum", *words_of(form)])))
        return self.system.define_sum(form)

    def _sum(self, terms: list[tuple[int, Number]]) -> int:
        rows = self.system.rows
        rows.append(steps.combination([(weight, rows[k]) for k, weight in terms], self.system.box))
        self.lines.append("sum " + " ".join(f"{k} {weight}" for k, weight in terms))
        return len(rows) - 1


def find_tree(system: System, row_count: int) -> Tree | None:
    """With the model's own rows, which come first among those that define no column."""
    supports, defining = Supports(system), set(system.definitions.values())
    rows = [k for k in range(len(system.rows)) if k not in defining][:row_count]
    rows += [system.definitions[j] for j in sorted(supports.variables) if j in system.definitions]
    objective = single(system.objective)
    if system.objective in system.definitions:
        objective = weighted_sum(
            [(ONE, objective), (ONE, system.rows[system.definitions[system.objective]].form)]
        )
    spans = {k: supports.of(_columns(system, k)) for k in rows}
    pieces = {k: [supports.of([j]) for j in _columns(system, k)] for k in rows}
    tried = []
    for most in _WIDE_ROWS:
        wide = [k for k in rows if len(spans[k]) > max(most, 2 * max(map(len, pieces[k]), default=0) - 1)]
        narrow = [k for k in rows if k not in wide] if len(wide) <= _MOST_WIDE_ROWS else None
        if narrow is None or wide in tried:
            continue
        tried.append(wide)
        factors = [spans[k] for k in narrow] + [supports.of([j]) for j in objective.middles]
        factors += [piece for k in wide for piece in pieces[k]]
        if tree := _tree(system, supports, list(dict.fromkeys(filter(None, factors)))):
            for number in narrow:
                tree.add_row(number)
            for number in wide:
                # Leaving a row out loses no point.
                if not system.rows[number].conditions:
                    tree.add_wide_row(number)
            tree.add_objective(objective)
            return tree
    return None


def _columns(system: System, number: int) -> list[int]:
    return [*system.rows[number].form.middles, *system.rows[number].conditions]


def _tree(system: System, supports: Supports, factors: list[frozenset[int]]) -> Tree | None:
    weights = {j: _weight(system, j) for factor in factors for j in factor}
    if max(map(len, factors), default=math.inf) > _WIDE_ROWS[0]:
        return None
    found = decomposition.decompose(factors, weights) or []
    if len(found) < _LEAST_BAGS or max(len(bag.variables) for bag in found) > _LARGEST_SHARE * len(weights):
        return None
    bags: list[Bag] = []
    homes = {frozenset[int](): 0}
    latest: dict[tuple[int | None, frozenset[int]], int] = {}
    for place, bag in enumerate(found):
        # Siblings with one state form a chain, so that no bag has many children and there is one root.
        parent = latest.get((bag.parent, bag.state), bag.parent)
        latest[bag.parent, bag.state] = place
        bags.append(Bag(parent, sorted(bag.state), sorted(bag.variables)))
        homes |= {factors[factor]: place for factor in bag.factors}
        if parent is not None:
            bags[parent].children.append(place)
    return Tree(system, supports, bags, homes)


def _weight(system: System, column: int) -> float:
    low, high = map(nearest_float, system.box[column])
    return min(1.0, math.log(max(2.0, high - low + 1), _MANY_VALUES)) if system.is_integer[column] else 1.0
