"""What the ways of searching have in common."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ddlang.compiler.bounders import monotonicity
from ddlang.compiler.program import Program
from ddlang.diagrams.stages.structure import Stages, find_stages
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix
from ddlang.numerics.rounding import INF
from ddlang.search.core.incumbent import Incumbent
from ddlang.search.core.primal import Primal
from ddlang.search.core.witness import Witness
from ddlang.search.options import Options
from ddlang.search.outcome import Favourite
from ddlang.tuning import prices
from ddlang.tuning.techniques import Technique

_LP_SAMPLES = 12


class Endless(NamedTuple):
    """A curve that the checker has accepted, in words and as a result holds it."""

    words: str
    curve: dict[str, Any]


class LpSample(NamedTuple):
    """An LP point of an open subproblem, with a value for each node of the tape."""

    work: float
    bound: float
    values: Floats
    #: The relaxed operations, the ways in which each may err to its gain, and the objective's slope in each.
    nodes: Indices
    locks: Indices
    prices: Floats
    fractional: Indices


class Context:
    """What the engines of one run share."""

    def __init__(self, program: Program, options: Options, clock: Clock, known: list[float] | None) -> None:
        self.program, self.options, self.clock = program, options, clock
        self.incumbent = Incumbent(program, options, clock)
        self.primal = Primal(program, self.incumbent, clock)
        self.witness = Witness(program, known)
        #: Why the objective is unbounded, once that is proven.
        self.endless: Endless | None = None
        self.lp_samples: deque[LpSample] = deque(maxlen=_LP_SAMPLES)
        self.favourite: Favourite | None = None
        #: Starts a search of another problem on the same clock. None if that plainly has no point.
        self.spawn: Callable[[Problem, Options], Search | None]

    @functools.cached_property
    def stages(self) -> Stages | None:
        return find_stages(self.program)

    @functools.cached_property
    def start(self) -> Frontier:
        """The whole box, or the faces that its rays end on. These drop points, but not all the best."""
        if self.witness.is_on or not monotonicity.is_wanted(self.options):
            return Frontier.whole()
        if (faces := self.program.outer_faces()) is None:
            return Frontier.whole()
        with self.clock.part(monotonicity.NAME):
            self.clock.count("faces that rays end on", len(faces))
        return Frontier.of_boxes([-INF] * len(faces), faces)


class Search(Protocol):
    """A portfolio of engines, as seen from one of another."""

    context: Context

    @property
    def bound(self) -> float: ...
    @property
    def nodes(self) -> int: ...
    @property
    def status(self) -> str | None: ...
    @property
    def is_paused(self) -> bool: ...
    def take_turn(self, most_nodes: int) -> None: ...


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
    def of_boxes(cls, bounds: Any, boxes: Any) -> Frontier:
        """Each box has a range for every variable of the tape."""
        number, count = len(bounds), len(boxes[0]) if len(boxes) else 0
        starts, nodes = np.arange(number + 1) * count, np.tile(np.arange(count), number)
        ranges = np.array(boxes, float).reshape(-1, 2)
        return cls(np.array(bounds, float), starts.astype(np.int32), nodes.astype(np.int32), ranges)

    def boxes(self, root: Matrix) -> Cube:
        """The variables' ranges in each subproblem, within those of the root."""
        boxes, is_variable = np.tile(root, (len(self.bounds), 1, 1)), self.nodes < len(root)
        places = np.repeat(np.arange(len(boxes)), np.diff(self.starts))[is_variable], self.nodes[is_variable]
        np.maximum.at(boxes[:, :, 0], places, self.ranges[is_variable, 0])
        np.minimum.at(boxes[:, :, 1], places, self.ranges[is_variable, 1])
        return boxes

    @classmethod
    def whole(cls, bound: float = -np.inf) -> Frontier:
        return cls.of([(bound, np.zeros(0, np.int32), np.zeros((0, 2)))])


class Unsuited(Exception):
    """An engine has found, on a closer look than `applies` takes, that the model lacks its structure."""


class Engine(Technique):
    """A complete search. Every feasible point at or below the cutoff lies in a subproblem that it holds.

    A subproblem is open, or set aside because its bound closes the gap or because it cannot be split.
    As it stands here, it holds one subproblem, the whole box, and cannot share it.
    """

    #: The share of the work that it keeps while it trails the other engines.
    least_share = 0.1
    #: Its share while no other engine is ahead, and while one is only just.
    full_share, near_share = 1.0, 0.7
    #: Until it has done this many nodes, its bound says little of its promise.
    nodes_to_show = 0
    #: It starts before the terms are analysed.
    is_quick = False
    #: It works on the model as typed. During its lead, no term is analysed and nothing explores.
    needs_no_tape = False
    #: It starts only after the others have done this much work, or can do no more.
    work_to_wait = 0.0
    #: While it can go on, no later engine starts before it has done this much work.
    lead = 0.0

    @staticmethod
    def goes_first(context: Context) -> bool:
        """Whether it suits the model so well that it starts ahead of its place."""
        return False

    @staticmethod
    def gives_way(context: Context) -> bool:
        """Whether, when its turn to start has come, the LP tree should start before it."""
        return False

    def __init__(self, context: Context) -> None:
        self.context, self.nodes = context, 0
        #: The lowest subproblem that could not be split: its bound, and its variables' ranges.
        self.stuck: tuple[float, Matrix] | None = None
        #: The last call of `step` only began one, for the sake of the time.
        self.is_mid_step = False
        self._bound, self._is_open = INF, False
        self._narrowings = context.incumbent.narrowings

    @property
    def bound(self) -> float:
        """The least bound of all that it holds, and infinite if it holds nothing."""
        return self._bound

    @property
    def plan(self) -> str:
        """What it has made of the model, in a user's words."""
        return ""

    @property
    def open_count(self) -> int:
        """How many subproblems are left to work on."""
        return int(self._is_open)

    def step(self, most_nodes: int) -> None:
        """A short stretch of work, which it charges to the clock."""
        raise NotImplementedError

    def advance(self, until: float, most_nodes: int, seconds: float = INF) -> bool:
        """Take steps until the clock's work is that, or for that many nodes.

        False: it has only paused, after these seconds. Going on then gives just what no pause would have.
        """
        clock, incumbent = self.context.clock, self.context.incumbent
        first, pause, is_over = self.nodes, clock.now + seconds, not self.open_count
        with clock.part(self.name):
            while not (is_over or clock.is_up):
                self.step(first + most_nodes - self.nodes)
                if not self.is_mid_step:
                    clock.charge(prices.CALL)
                    bound = self.bound
                    self.context.primal.check_waiting(not self.open_count or self.stuck is not None, bound)
                    is_over = clock.work >= until or bound >= incumbent.target
                is_over |= not self.open_count or self.nodes >= first + most_nodes
                if clock.now >= pause:
                    break
            clock.count("nodes", self.nodes - first)
        return is_over or clock.is_up

    def follow_gap(self) -> None:
        """Go on if it has run out of work only because the gap was wider when it set subproblems aside."""
        incumbent = self.context.incumbent
        if self._narrowings < incumbent.narrowings and not self.open_count:
            self._narrowings = incumbent.narrowings
            if self.bound < incumbent.target <= (self.stuck[0] if self.stuck else INF):
                self.reopen()

    def reopen(self) -> None:
        """Open again what it has set aside."""

    def absorb(self, frontier: Frontier) -> None:
        """Take on more subproblems. A new engine has none."""
        if len(frontier.bounds):
            self._bound, self._is_open = min(self._bound, float(frontier.bounds.min())), True

    def give(self, count: int) -> Frontier:
        """Hand over up to this many open subproblems, about half of the most promising ones among them."""
        return Frontier.of([])

    def snapshot(self) -> Frontier:
        """A copy of all that it holds, open or set aside."""
        return Frontier.whole(self.bound)

    def save_memory(self) -> None:
        """Go depth first from now on."""
