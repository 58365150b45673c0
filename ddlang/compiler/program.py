"""Compile a problem into the one tape that every part of the search works on."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Collection, Iterable

import numpy as np

from ddlang.compiler.analysis.profiles import fill_table
from ddlang.compiler.analysis.rays import outer_faces
from ddlang.compiler.audit.blame import steps_to_blame
from ddlang.compiler.audit.comparison import Comparison
from ddlang.compiler.bounders.derivatives import SparseDerivatives, TooDense
from ddlang.compiler.bounders.monotonicity import RepeatingTerms
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.assembly import Limits
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node, nodes_under
from ddlang.compiler.ir.tables import TermTable
from ddlang.compiler.layout import Layout
from ddlang.compiler.presolve import rounds_of
from ddlang.compiler.presolve.choices import Choices
from ddlang.compiler.presolve.coefficients import Coefficients
from ddlang.compiler.presolve.cofactors import Cofactors
from ddlang.compiler.presolve.congruences import Congruences
from ddlang.compiler.presolve.elimination import Elimination
from ddlang.compiler.presolve.homogeneous import HomogeneousTerms
from ddlang.compiler.presolve.kernel_sums import first_draft
from ddlang.compiler.presolve.monotone import MonotoneVariables
from ddlang.compiler.presolve.periods import Periods
from ddlang.compiler.presolve.piecewise.presolver import PiecewiseFunctions
from ddlang.compiler.presolve.rebuild import INFERENCE_ROUNDS, Rebuild, WrongSteps
from ddlang.compiler.presolve.whole_terms import WholeTerms
from ddlang.compiler.typed_rows import TypedRows
from ddlang.functions import native
from ddlang.limits.clock import Clock
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Cube, Floats, Matrix
from ddlang.numerics.tape import LINEAR, PRODUCT, VARIABLE
from ddlang.system.collecting import without_collecting

#: These presolvers drop feasible points, though never all the best ones.
DROPPING = (MonotoneVariables.name, Periods.name)
#: Without these, every variable and row stays as it was typed.
ELIMINATING = (
    *DROPPING,
    PiecewiseFunctions.name,
    HomogeneousTerms.name,
    *(kind.name for kind in (Elimination, Cofactors, Congruences, Coefficients, WholeTerms, Choices)),
)
AUDIT = "audit"


class Program(Layout):
    """Minimize node `objective` of the bounder's tape, with every node defined and within its `limits`.

    The tape's `count` variables are the problem's variables numbered `free`. The others are defined by rows,
    fixed, or unused. `box` is `limits` after bound inference, unless that left no point and it `is_empty`.
    """

    is_refuted = False  # By the audit, which may still be looking for the step to blame.

    def __init__(self, problem: Problem, first: Rebuild, draft: Draft) -> None:
        super().__init__(draft, len(problem.variables))
        self.problem, self.functions = problem, draft.functions
        #: The draft before any reduction.
        self.original, self._original_bounder = first.old, first.bounder
        bounder = self.bounder
        self.tape, self.nodes, self.index = bounder.tape, bounder.nodes, bounder.index
        self.count, self.limits, self.integral = bounder.count, bounder.limits, bounder.integral
        #: The rows and bounds behind the limit of each node that has any.
        self.reasons = {self.index[n]: found for n, found in self.constraints.items() if n in self.index}
        self.box, self.is_analysed = self.limits.copy(), False
        lower, upper = self.unused_ranges.T
        self.is_empty = not ((lower <= upper).all() and bounder.narrow(self.box, INFERENCE_ROUNDS))
        self._comparison: Comparison | None = None
        self._repeating: RepeatingTerms | None = None

    def start_audit(self, first: Rebuild, clock: Clock) -> None:
        with clock.part(AUDIT):
            self._comparison = Comparison(self.problem, first, self)
            samples = self._comparison.samples()
        self.audit(samples, clock)

    def end_audit(self) -> None:
        """For a worker. The run audits the points that it is told of, and it alone can start again."""
        self._comparison = None

    def audit(self, points: Matrix, clock: Clock) -> None:
        """Raise WrongSteps if presolve has changed the model at one of these points of the problem."""
        if self._comparison is None or not np.isfinite(points).all():
            return
        with clock.part(AUDIT):
            clock.count("points", len(points))
            if (fault := self._comparison.first_fault(points)) is not None:
                native.raise_failures(self.functions)
                self.is_refuted = True
                raise WrongSteps(steps_to_blame(self.problem, self.draft.history.steps, points), fault)

    def analyse(self, clock: Clock) -> None:
        """Fill the tables of whole terms, once. Every bounder then knows more, and `box` may shrink."""
        if self.is_analysed:
            return
        self.is_analysed, calls = True, dict[TermTable, list[int]]()
        for node in self.nodes:
            if isinstance(node.payload, TermTable):
                calls.setdefault(node.payload, []).append(self.index[node.operands[0]])
        for table, inputs in calls.items():
            box = self.limits.copy()
            box[: self.count] = self.box[: self.count]
            with clock.part(WholeTerms.name):
                if self.bounder.narrow(box, 0) and not clock.is_up:
                    fill_table(table, float(box[inputs, 0].min()), float(box[inputs, 1].max()), clock)
        box = self.box.copy()
        if calls and self.bounder.narrow(box, INFERENCE_ROUNDS):
            self.box[:] = box

    def repeating_terms(self, clock: Clock) -> RepeatingTerms:
        self._repeating = self._repeating or RepeatingTerms(self.bounder, clock)
        return self._repeating

    def outer_faces(self) -> Cube | None:
        """Where the best points' rays end, if the model gains along rays."""
        history, typed = self.draft.history, self._original_bounder
        # A ratio that is still whole needs no two weights to cancel, which irrational ones cannot.
        is_as_typed = not (history.moves or history.recoveries) and np.array_equal(
            typed.limits[: typed.count], self.limits[: self.count]
        )
        return outer_faces(self.original, typed) if is_as_typed else outer_faces(self.draft, self.bounder)

    def ranges_under(self, roots: Iterable[Node], box: Matrix) -> Limits:
        known = [node for node in nodes_under(roots) if node in self.index]
        return dict(zip(known, box[[self.index[node] for node in known]].tolist(), strict=True))

    def bounder_of(self, part: Affine, support: frozenset[Node]) -> TermBounder:
        inputs, term = sorted(support, key=self.index.__getitem__), self.draft.circuit.node_of(part)
        return TermBounder(
            term, inputs, [self.index[node] for node in inputs], self.ranges_under([term], self.limits)
        )

    @functools.cached_property
    def split_count(self) -> int:
        """How many variables may need splits: the integers, and those under a nonlinear operation."""
        curved = nodes_under(node for node in self.nodes if node.operands and node.operation != LINEAR)
        return len(
            {node for node in curved if node.operation == VARIABLE}
            | {node for node in self.nodes[: self.count] if node.integral}
        )

    def is_denser_than(self, width: int) -> bool:
        """Whether the objective multiplies too many pairs of variables for a graph of this treewidth."""
        most = width * self.count
        return int(self.bounder.is_product.sum()) > most and self._pair_count > most

    @functools.cached_property
    def _pair_count(self) -> int:
        nodes = nodes_under([self.nodes[self.objective]])
        products = (node.operands for node in nodes if node.operation == PRODUCT)
        return sum(x.operation == VARIABLE == y.operation for x, y in products)

    @functools.cached_property
    def derivatives(self) -> SparseDerivatives | None:
        """Of each node with a limit or under a step function, then of the objective. None if too dense."""
        is_output = np.isfinite(self.limits[:, 0]) | np.isfinite(self.limits[:, 1])
        is_output[[self.bounder.operands_of(step)[0] for step in self.bounder.steps]] = True
        outputs = np.append(self.count + np.flatnonzero(is_output[self.count :]), self.objective)
        try:
            return SparseDerivatives(self.bounder, outputs.astype(np.int32))
        except TooDense:
            return None

    @functools.cached_property
    def typed(self) -> TypedRows:
        return TypedRows(self.original, self._original_bounder)

    @functools.cached_property
    def units(self) -> Floats:
        """For each node: 1, or the size of its values where these are all smaller."""
        box = self.bounder.box_over(self.box[: self.count])
        return np.abs(self.box if box is None else box).max(axis=1).clip(1e-300, 1.0)  # type: ignore[no-any-return]

    def modest_box(self) -> Matrix:
        """The variables' ranges, with an infinite end moved to near the smallest value."""
        box = self.box[: self.count]
        nearest = np.clip(0.0, box[:, :1], box[:, 1:])
        return np.where(np.isfinite(box), box, nearest + [-1, 1] * (1 + np.abs(nearest)))

    def random_point(self, box: Matrix, random: np.random.Generator) -> Floats:
        """Uniform in a box of modest width, and otherwise spread over magnitudes near its smallest corner."""
        count = self.count
        lower, upper = box[:count].T
        share, nearest = random.random(count), np.clip(0.0, lower, upper)
        reach = 10 ** random.uniform(0, 2, count) * (1 + np.abs(nearest))
        is_modest = upper - lower < 1e4 * (1 + np.abs(nearest))
        low = np.where(is_modest, lower, np.maximum(lower, nearest - reach))
        high = np.where(is_modest, upper, np.minimum(upper, nearest + reach))
        point: Floats = low + share * (high - low)
        return point


@without_collecting()
def compile_problem(
    problem: Problem,
    disabled: Collection[str] = (),
    clock: Clock | None = None,
    on_round: Callable[[Rebuild], None] = lambda _: None,
) -> Program:
    """Raises Refuted if a pair of bounds rules every point out, and WrongSteps if the audit finds a fault."""
    clock = clock or Clock()
    rounds = rounds_of(first_draft(problem, disabled, clock), disabled, clock)
    first = next(rounds)
    for rebuild in itertools.chain([first], rounds):
        draft = rebuild.new
        on_round(rebuild)
    program = Program(problem, first, draft)
    program.start_audit(first, clock)
    return program
