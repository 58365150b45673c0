"""ONNX's two operators for regression trees. Each target becomes a call of one `Ensemble`."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ddlang.functions.ensembles import Ensemble, Leaves
from ddlang.language.networks.learners import refuse_transform
from ddlang.language.networks.rounding import Feature
from ddlang.language.networks.tensors import Algebra, Tensor, Unsupported, finite, require_reals
from ddlang.model.graph import Expression, Operator

MOST_LEAVES = 500_000
#: Leaves times the inputs that the trees test.
MOST_ENTRIES = 10_000_000
#: In the order of their numbers in TreeEnsemble.
_MODES = ("LEQ", "LT", "GTE", "GT", "EQ", "NEQ", "MEMBER")
_AGGREGATES = (b"AVERAGE", b"SUM", b"MIN", b"MAX")
_FEWER = "Train fewer or shallower trees"


class _Branch(NamedTuple):
    """Child k takes the values above `levels[k - 1]` and up to `levels[k]`."""

    feature: int
    levels: list[float]
    children: list[Hashable]


class _Forest(NamedTuple):
    """A node that is not among the branches is a leaf. Its votes are pairs of a target and a weight."""

    roots: Sequence[Hashable]
    branches: dict[Hashable, _Branch]
    votes: dict[Hashable, list[tuple[int, float]]]


def _branch(feature: int, mode: str, values: Sequence[float], true: Hashable, false: Hashable) -> _Branch:
    """Among floats, `x < t` is `x <= s` for the float s before t."""
    if any(map(math.isnan, values)):
        raise ValueError("a threshold is NaN")
    if mode not in _MODES:
        raise Unsupported(f"the test {mode} is not supported")
    sides = [false, true] if mode in ("GTE", "GT", "EQ", "MEMBER") else [true, false]
    if mode in ("LEQ", "GT"):
        return _Branch(feature, [values[0]], sides)
    if mode in ("LT", "GTE"):
        return _Branch(feature, [math.nextafter(values[0], -math.inf)], sides)
    levels = [end for value in sorted(set(values)) for end in (math.nextafter(value, -math.inf), value)]
    return _Branch(feature, levels, sides * (len(levels) // 2) + sides[:1])


def tree_ensemble_regressor(algebra: Algebra, x: Tensor, **given: Any) -> Tensor:
    """The older operator, whose nodes are numbered within each tree. The first of a tree is its root."""

    def column(name: str) -> Any:
        return (
            given[f"{name}_as_tensor"].ravel().tolist()
            if f"{name}_as_tensor" in given
            else given.get(name, [])
        )

    refuse_transform(given.get("post_transform", b"NONE"))
    roots, branches, leaves, votes = dict[int, Hashable](), {}, set(), defaultdict(list)
    names = ("treeids", "nodeids", "modes", "featureids", "values", "truenodeids", "falsenodeids")
    for tree, node, mode, feature, value, true, false in zip(
        *(column(f"nodes_{n}") for n in names), strict=True
    ):
        roots.setdefault(tree, (tree, node))
        if mode == b"LEAF":
            leaves.add((tree, node))
        else:
            test = mode.decode().removeprefix("BRANCH_")
            branches[tree, node] = _branch(feature, test, [value], (tree, true), (tree, false))
    names = ("treeids", "nodeids", "ids", "weights")  # type: ignore[assignment]
    for tree, node, target, weight in zip(*(column(f"target_{name}") for name in names), strict=True):
        votes[tree, node].append((target, weight))
    forest = _Forest([*roots.values()], branches, {leaf: votes[leaf] for leaf in leaves})  # type: ignore[arg-type]
    sums = _predict(algebra, x, forest, given["n_targets"], given.get("aggregate_function", b"SUM"))
    return algebra.elementwise(algebra.add)(sums, algebra.numbers(column("base_values") or 0.0))


def tree_ensemble(algebra: Algebra, x: Tensor, **given: Any) -> Tensor:
    """The newer operator, which numbers branches and leaves apart. Here a leaf's number is negated."""

    def column(name: str) -> list[Any]:
        return list(np.ravel(given.get(name, [])).tolist())

    refuse_transform(given.get("post_transform", 0))
    sets: list[list[float]] = [[]]
    for member in column("membership_values"):
        sets.append([]) if math.isnan(member) else sets[-1].append(member)
    branches: dict[Hashable, _Branch] = {}
    names = ("modes", "featureids", "splits", "truenodeids", "trueleafs", "falsenodeids", "falseleafs")
    for mode, feature, value, true, is_true_leaf, false, is_false_leaf in zip(
        *(column(f"nodes_{name}") for name in names), strict=True
    ):
        values = sets.pop(0) if _MODES[mode] == "MEMBER" else [value]
        children = ~true if is_true_leaf else true, ~false if is_false_leaf else false
        branches[len(branches)] = _branch(feature, _MODES[mode], values, *children)
    votes = zip(column("leaf_targetids"), column("leaf_weights"), strict=True)
    forest = _Forest(column("tree_roots"), branches, {~k: [vote] for k, vote in enumerate(votes)})
    return _predict(algebra, x, forest, given["n_targets"], _AGGREGATES[given.get("aggregate_function", 1)])


def _predict(algebra: Algebra, x: Tensor, forest: _Forest, targets: int, aggregate: bytes) -> Tensor:
    require_reals(x)
    if aggregate not in _AGGREGATES[:2]:
        raise Unsupported(f"it takes the {aggregate.decode()} of its trees, and not their SUM or AVERAGE")
    algebra.spend(targets)
    divisor = len(forest.roots) if aggregate == b"AVERAGE" else 1
    rows = [_Grid(algebra, row, forest).sums(targets) for row in x.reshape(-1, x.shape[-1])]
    return np.array([[algebra.over(total, divisor) for total in row] for row in rows], object)


class _Grid:
    """The cells into which the trees cut the sources of one sample's features."""

    def __init__(self, algebra: Algebra, row: Tensor, forest: _Forest) -> None:
        self._algebra, self._forest = algebra, forest
        levels = defaultdict(set)
        for branch in forest.branches.values():
            levels[branch.feature].update(branch.levels)
        if not all(0 <= number < len(row) for number in levels):
            raise ValueError(f"a tree tests a feature beyond the {len(row)} that it is given")
        self._features = {number: Feature(row[number]) for number in sorted(levels)}
        #: By feature and level: where the test changes, as a value of the source.
        self._cut_at: dict[int, dict[float, float]] = {}
        cuts = defaultdict[Expression, set[float]](set)
        for number, feature in self._features.items():
            found = feature.cuts(np.array(own := [*levels[number]]))
            if feature.source.operator is Operator.NUMBER:
                found = np.where(float(feature.source.payload) <= found, np.inf, -np.inf)
            self._cut_at[number] = dict(zip(own, found.tolist(), strict=True))
            cuts[feature.source].update(found[np.isfinite(found)].tolist())
        self._axes = {source: axis for axis, source in enumerate(cuts)}
        self._cuts = [sorted(own) for own in cuts.values()]

    def _children(self, branch: _Branch) -> Iterator[tuple[Hashable, int, int, int]]:
        """Each with an axis, and its first and last cell along that."""
        feature, first = self._features[branch.feature], 0
        axis, way = self._axes[feature.source], 1 if feature.rises else -1
        cuts = [self._cut_at[branch.feature][level] for level in branch.levels[::way]]
        for child, cut in zip(branch.children[::way], [*cuts, math.inf], strict=True):
            last = -1 if cut == -math.inf else bisect_left(self._cuts[axis], cut)
            yield child, axis, first, last
            first = last + 1

    def _leaves(self) -> Iterator[tuple[int, Hashable, list[int], list[int]]]:
        """Those that can be reached, each with its tree and its box."""
        forest, visits = self._forest, 0
        for tree, root in enumerate(forest.roots):
            pending = [(root, 0, [0] * len(self._cuts), [*map(len, self._cuts)])]
            while pending:
                node, depth, firsts, lasts = pending.pop()
                if (visits := visits + 1) > 2 * min(MOST_LEAVES, MOST_ENTRIES // max(1, len(self._cuts))):
                    limit = f"{MOST_LEAVES:,} leaves, and {MOST_ENTRIES:,} for leaves times inputs"
                    raise Unsupported(f"its trees are too large; the limit is {limit}. {_FEWER}")
                if node in forest.votes:
                    yield tree, node, firsts, lasts
                    continue
                if node not in forest.branches or depth > len(forest.branches):
                    raise ValueError("a branch leads to no leaf")
                for child, axis, first, last in self._children(forest.branches[node]):
                    lows, highs = firsts.copy(), lasts.copy()
                    lows[axis], highs[axis] = max(first, lows[axis]), min(last, highs[axis])
                    if lows[axis] <= highs[axis]:
                        pending.append((child, depth + 1, lows, highs))

    def sums(self, targets: int) -> list[Expression]:
        trees, nodes, firsts, lasts = zip(*self._leaves(), strict=True)
        self._algebra.spend(len(nodes) * targets // 10)
        values = np.zeros((targets, len(nodes)))
        for leaf, node in enumerate(nodes):
            for target, weight in self._forest.votes[node]:
                values[range(targets).index(target), leaf] += weight
        starts = np.cumsum([0] + [len([*own]) for _, own in groupby(trees)], dtype=np.int32)[:-1]
        axes = [axis for axis, cuts in enumerate(self._cuts) if cuts]
        if not axes:
            return [self._algebra.add(*own.tolist()) for own in finite(values)]
        boxes = [np.ascontiguousarray(np.array(ends, np.int32).T[axes]) for ends in (firsts, lasts)]
        cuts, sources = [self._cuts[axis] for axis in axes], [[*self._axes][axis] for axis in axes]
        functions = (Ensemble.of(Leaves(cuts, boxes[0], boxes[1], own, starts)) for own in finite(values))
        return [self._algebra.graph.call(function, sources) for function in functions]
