"""What the ways of searching have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ddlang.compiler.program import Program
from ddlang.numerics.jit import Floats, Indices, Matrix
from ddlang.search.clock import Clock
from ddlang.search.incumbent import Incumbent
from ddlang.search.options import Options
from ddlang.search.primal import Primal
from ddlang.search.unbounded import Unboundedness
from ddlang.search.witness import Witness


@dataclass
class Context:
    """What the engines of one run share."""

    program: Program
    options: Options
    clock: Clock
    incumbent: Incumbent
    primal: Primal
    witness: Witness
    unboundedness: Unboundedness


class Frontier(NamedTuple):
    """Open subproblems, each with a proven bound.

    Subproblem k narrows the tape's nodes `nodes[starts[k]:starts[k + 1]]` to the same rows of `ranges`.
    """

    bounds: Floats
    starts: Indices
    nodes: Indices
    ranges: Matrix

    @classmethod
    def of(cls, parts: Sequence[tuple[float, Indices, Matrix]]) -> Frontier:
        return cls(
            np.array([bound for bound, _, _ in parts], float),
            np.cumsum([0] + [len(nodes) for _, nodes, _ in parts]).astype(np.int32),
            np.concatenate([np.zeros(0), *(nodes for _, nodes, _ in parts)]).astype(np.int32),
            np.concatenate([np.zeros((0, 2)), *(ranges for _, _, ranges in parts)]),
        )

    @classmethod
    def whole(cls) -> Frontier:
        return cls.of([(-np.inf, np.zeros(0, np.int32), np.zeros((0, 2)))])


class Engine(Protocol):
    """A complete search. Every feasible point at or below the cutoff lies in a subproblem that it holds.

    A subproblem is open, or set aside because its bound closes the gap or because it cannot be split.
    """

    name: str
    nodes: int

    @property
    def bound(self) -> float:
        """The least bound of all that it holds, and infinite if it holds nothing."""

    @property
    def open_count(self) -> int:
        """How many subproblems are left to work on."""

    @property
    def stuck(self) -> tuple[float, Matrix] | None:
        """The lowest subproblem that could not be split: its bound, and its variables' ranges."""

    def advance(self, until: float, most_nodes: int) -> None:
        """Work until that time on the clock, or for that many nodes."""

    def absorb(self, frontier: Frontier) -> None:
        """Take on more subproblems. A new engine has none."""

    def give(self, count: int) -> Frontier:
        """Hand over up to this many open subproblems, about half of the most promising ones among them."""

    def snapshot(self) -> Frontier:
        """A copy of all that it holds, open or set aside."""

    def save_memory(self) -> None:
        """Go depth first from now on."""
