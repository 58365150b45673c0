"""A tree decomposition with small separators: eliminate by least fill, and keep only the narrowest cuts."""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ddlang.limits.deadline import in_time

#: A bag's boxes multiply with each of its variables, and a state's cells with each of its own.
MOST_BAG_VARIABLES = 14
_STATE_WEIGHTS = (1, 2, 3)
#: A bag of no more weight is searched faster whole than through a state of several variables.
_SMALL_BAG = 6


@dataclass
class Bag:
    """It shares `state` with the bag numbered `parent`, or with none. `factors` lie within it."""

    variables: set[int]
    state: frozenset[int]
    parent: int | None = None
    factors: list[int] = field(default_factory=list)


def _cliques(supports: Sequence[Collection[int]]) -> list[Bag] | None:
    """One for each variable, children first. None if one would be too large."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for support in supports:
        for variable in support:
            neighbours[variable].update(other for other in support if other != variable)

    def key(variable: int) -> tuple[int, int, int]:
        around = neighbours[variable]
        if len(around) >= MOST_BAG_VARIABLES:
            return MOST_BAG_VARIABLES**2, 0, variable
        missing = sum(len(around - neighbours[other]) - 1 for other in around)
        return missing, len(around), variable

    keys = {variable: key(variable) for variable in in_time(list(neighbours))}
    heap, place, cliques = sorted(keys.values()), dict[int, int](), list[Bag]()
    for _ in in_time(range(len(keys))):
        while (entry := heapq.heappop(heap))[2] in place or keys[entry[2]] != entry:
            pass
        variable = entry[2]
        if len(around := neighbours.pop(variable)) >= MOST_BAG_VARIABLES:
            return None
        place[variable] = len(cliques)
        cliques.append(Bag({variable, *around}, frozenset(around)))
        for other in around:
            neighbours[other] |= around
            neighbours[other] -= {other, variable}
        for other in around:
            keys[other] = key(other)
            heapq.heappush(heap, keys[other])
    for clique in cliques:
        clique.parent = min((place[variable] for variable in clique.state), default=None)
    for number, support in enumerate(supports):
        cliques[min(place[variable] for variable in support)].factors.append(number)
    return cliques


def _contracted(bags: Sequence[Bag], joining: Collection[int]) -> list[Bag]:
    """These bags join their parents."""
    kept: list[Bag] = []
    home: dict[int | None, int | None] = {None: None}
    for number, bag in reversed(list(enumerate(bags))):
        parent = home[bag.parent]
        if parent is None or number not in joining:
            kept.append(Bag(set(), bag.state, parent))
            parent = len(kept) - 1
        home[number] = parent
        kept[parent].variables |= bag.variables
        kept[parent].factors += bag.factors
    for bag in kept:
        bag.parent = None if bag.parent is None else len(kept) - 1 - bag.parent
    return kept[::-1]


def _maximal(cliques: list[Bag]) -> list[Bag]:
    """A clique that lies within a child joins it."""
    absorbing = {
        bag.parent: number
        for number, bag in enumerate(cliques)
        if bag.parent is not None and bag.state == cliques[bag.parent].variables
    }
    return _contracted(cliques, set(absorbing.values()))


def _cut_narrowly(bags: list[Bag], weights: Mapping[int, float]) -> list[Bag]:
    """Cut at states of one variable, and then at wider ones only within the pieces that are still large."""
    joining = set(range(len(bags)))
    for most in _STATE_WEIGHTS:
        tops, sizes = [0] * len(bags), [0.0] * len(bags)
        for number, bag in reversed(list(enumerate(bags))):
            is_top = bag.parent is None or number not in joining
            tops[number] = number if is_top else tops[bag.parent or 0]
            sizes[tops[number]] += sum(weights[v] for v in bag.variables if is_top or v not in bag.state)
        joining -= {
            number
            for number, bag in enumerate(bags)
            if sum(weights[v] for v in bag.state) <= most and (most == 1 or sizes[tops[number]] > _SMALL_BAG)
        }
    return _contracted(bags, joining)


def _without_twigs(bags: list[Bag], weights: Mapping[int, float]) -> list[Bag]:
    """A small leaf joins its parent if that spares the parent a third state, as with a lot's set-up."""
    states = [Counter([bag.state]) for bag in bags]
    for bag in bags:
        if bag.parent is not None:
            states[bag.parent][bag.state] += 1
    sizes, twigs = [sum(weights[v] for v in bag.variables) for bag in bags], set()
    for number, bag in enumerate(bags):
        if bag.parent is not None and states[number].total() == 1:
            around, size = states[bag.parent], sum(weights[v] for v in bag.variables - bag.state)
            is_third = around[bag.state] == 1 and len(around) - (frozenset() in around) > 2
            if is_third and sizes[bag.parent] + size <= _SMALL_BAG:
                sizes[bag.parent] += size
                del around[bag.state]
                twigs.add(number)
    return _contracted(bags, twigs)


def decompose(supports: Sequence[Collection[int]], weights: Mapping[int, float]) -> list[Bag] | None:
    """Bags that hold every support, parents first, or None if one would be too large. No support is empty.

    A continuous variable weighs 1, and an integer with few values less.
    """
    if (cliques := _cliques(supports)) is None:
        return None
    bags = _without_twigs(_cut_narrowly(_maximal(cliques), weights), weights)[::-1]
    for bag in bags:
        bag.parent = None if bag.parent is None else len(bags) - 1 - bag.parent
    return bags if all(len(bag.variables) <= MOST_BAG_VARIABLES for bag in bags) else None


def depth_first(bags: Sequence[Bag]) -> list[int]:
    """The bags' numbers, with each subtree's together."""
    children: dict[int | None, list[int]] = defaultdict(list)
    for number, bag in enumerate(bags):
        children[bag.parent].append(number)
    order, pending = [], children[None][:]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]]
    return order
