"""What the LP tree's propagators, separators and other techniques must do, and what they work on.

Each is made once for a `Relaxation`, which `applies` also gets. The tree times it, counts its gains, and
checks them against a known point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from ddlang.diagrams.cuts import Separation
from ddlang.numerics.jit import Matrix
from ddlang.numerics.survey import LpPoint
from ddlang.search.relaxation.layout import RowList
from ddlang.search.relaxation.linear import Relaxation, WarmStart
from ddlang.search.relaxation.lp import LpAnswer
from ddlang.tuning import thresholds
from ddlang.tuning.techniques import Technique


@dataclass
class LpNode:
    """A subproblem in hand. `bound` is infinite if no point is below the cutoff."""

    box: Matrix
    warm_start: WarmStart
    bound: float
    #: The last LP that gave a point, if any did.
    point: LpPoint | None = None
    answer: LpAnswer | None = None
    #: The LP is unbounded, so the point lies on a made-up bound and says nothing of where to split.
    is_unbounded: bool = False
    #: The share of its gap that rounds with cuts have closed.
    closed_by_cuts: float = 0.0


class Split(NamedTuple):
    """One child has node <= `below`, and the other node >= `above`.

    `sizes` say how much each child is expected to change, in the unit of the node's pseudo-costs.
    """

    node: int
    below: float
    above: float
    sizes: tuple[float, float] = (0.0, 0.0)
    is_fractional: bool = False

    def narrowed(self, box: Matrix, side: int) -> Matrix:
        child = box.copy()
        child[self.node, 1 - side] = self.above if side else self.below
        return child


class LpTechnique(Technique):
    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.context = relaxation, relaxation.context
        self.program = relaxation.context.program


class Propagator(LpTechnique):
    stage: ClassVar[
        Literal[
            "before the LP",
            "after each LP",
            "after the LP",
            "between root rounds",
            "when an LP proves nothing",
        ]
    ]
    #: What proves its tightenings, in a user's words.
    reason: ClassVar[str]

    def narrow(self, node: LpNode) -> bool:
        """Shrink the node's box in place, losing no point at or below the cutoff. False: there is none."""
        raise NotImplementedError


class Separator(LpTechnique):
    #: The rows of the LP that are kept for its cuts.
    slots = 10
    #: It also runs in the rounds that still gain from new tangents.
    is_eager = False
    #: It rests after a round of cuts that closes less than this share of the gap.
    paying_share = 0.03

    def separate(self, node: LpNode) -> Iterator[Separation]:
        """Cuts that hold on the node's box and cut off its point. They use only nodes with a column."""
        raise NotImplementedError


class Lifting(LpTechnique):
    """Columns that are no nodes, with rows that stand for more cuts than a separator could find."""

    def lift(self, rows: RowList, ranges: list[tuple[float, float]]) -> None:
        """Add rows over the LP's columns, and a range for each new one. Those are numbered after the rest."""
        raise NotImplementedError


class LpHeuristic(LpTechnique):
    """A costly search for points that starts from the LP's. Those that find better ones get more turns."""

    #: It goes first while there is no point, and otherwise last.
    is_for_first_point = False
    #: Its part of these heuristics' work, before there is a point and after.
    weights = 1.0, 1.0
    #: The work that the tree must have had.
    earliest_work = thresholds.WORK_BEFORE_MIP

    def notice_root(self, node: LpNode) -> None:
        """After each round of work on the whole box."""

    def search(self, node: LpNode, turn: int) -> None:
        """`turn` counts its earlier calls. It offers what it finds to the context's `primal`."""
        raise NotImplementedError


#: It solves both children of a split, for their bounds.
StrongBranching = Callable[[Split], list[float]]


class BranchingRule(LpTechnique):
    def choose(self, node: LpNode, strong_branch: StrongBranching | None) -> Split | None:
        """None leaves the choice to the next rule. `strong_branch` is None once it is over its budget."""
        raise NotImplementedError

    def learn(self, split: Split, side: int, before: float, after: float) -> None:
        """Hear how a child's bound came out."""
