"""The linear relaxation of a program on a box."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ddlang.compiler.bounders.curvature.facts import Curvatures
from ddlang.compiler.ir.scalars import float_below
from ddlang.diagrams.cuts import Cut, RowCuts
from ddlang.functions import native
from ddlang.limits.deadline import in_time
from ddlang.numerics.envelopes import POINT, SLOPE, TANGENTS, Envelopes, fill_envelopes, row_count
from ddlang.numerics.jit import Cube, Floats, Indices, Matrix
from ddlang.numerics.sparse import Rows
from ddlang.numerics.survey import LpPoint, survey
from ddlang.search.core.engine import Context
from ddlang.search.relaxation.alternatives import Alternatives
from ddlang.search.relaxation.layout import RowList, is_plain_sum, locks, nonlinear_rows, relaxed_nodes
from ddlang.search.relaxation.lifted import LiftedLp
from ddlang.search.relaxation.links import add_links
from ddlang.search.relaxation.lp import Lp, LpAnswer
from ddlang.simplex.layout import Basis
from ddlang.tuning import prices
from ddlang.tuning.techniques import in_use

if TYPE_CHECKING:
    from ddlang.search.relaxation.tree_sums import Passed, TreeSum

INF = math.inf
_FRACTIONAL = 1e-6


@functools.lru_cache(maxsize=64)
def _side_below(limit: float, divisor: float, constant: float) -> float:
    if not limit - constant > -INF:
        return -INF
    return float_below(Fraction(limit) * Fraction(divisor) - Fraction(constant))


@dataclass
class WarmStart:
    """What a subproblem inherits. The cuts hold only within it; the rest merely saves time."""

    lines: Cube
    reference: Floats
    cuts: tuple[Cut | None, ...]
    basis: Basis | None = None
    #: What each sum of trees passes on. It is replaced, and never changed.
    passed: dict[TreeSum, Passed] = field(default_factory=dict)

    def copy(self) -> WarmStart:
        return WarmStart(self.lines.copy(), self.reference, self.cuts, self.basis, self.passed)


class Relaxation:
    """Columns are nodes of the tape."""

    def __init__(self, context: Context) -> None:
        program, kind = context.program, context.options.relaxations
        self.context, self._program = context, program
        #: The whole box, as the root has narrowed it.
        self.root = program.box.copy()
        self.locks = locks(program)
        is_leaf = np.array(
            [kind == "diagrams" and not is_plain_sum(program, k) for k in range(len(program.nodes))]
        )
        is_relaxed, self.has_column = relaxed_nodes(program, is_leaf, kind != "diagrams")
        self.nodes = np.flatnonzero(self.has_column).astype(np.int32)
        rows, relaxed = RowList(), np.flatnonzero(is_relaxed & ~is_leaf).tolist()
        #: The row of each sum that is a limit and nothing else.
        self.row_of: dict[int, int] = {}
        self._add_sums(rows, relaxed)
        add_links(program, relaxed, rows)
        #: The first rows are the model's own sums and links. The envelopes follow, and then the cuts.
        self.sum_count = len(rows.sides)
        self.envelopes = self._add_envelopes(rows, relaxed)
        bounder = program.bounder
        operands = {
            operand
            for node in self.envelopes.nodes.tolist()
            if self.locks[node] & ~bounder.lock_met_by_tangents(node, program.box)
            for operand in bounder.operands_of(node)
        }
        #: The operands whose ranges limit how close the envelopes can get.
        self.operands: Indices = np.array(sorted(operands), np.int32)
        self.width, self.column_of = len(self.nodes), np.full(len(program.nodes), -1, np.int32)
        self.column_of[self.nodes] = np.arange(self.width)
        #: What probing has found: a binary, some nodes, and their ranges where it is 0 and where it is 1.
        self.implications: dict[int, tuple[Indices, Cube]] = {}
        over_nodes = rows.compressed()
        #: `rows` are those last loaded: these, and then the cuts.
        self.own_rows = self.rows = over_nodes._replace(columns=self.column_of[over_nodes.columns])
        self.cost, self._has_cutoff = self._cost(), False
        self._loaded_cuts: tuple[Cut | None, ...] = ()
        self.cost_cutoff = functools.lru_cache(maxsize=1)(self._cost_cutoff)
        self.lp: Lp | LiftedLp = Lp(context.clock)
        self._space = program.bounder.space
        nodes = program.tape.nodes
        is_switch = program.integral & bounder.is_sum & (nodes["last"] - nodes["first"] > 1)
        switches = np.flatnonzero(is_switch & (self.root == [0, 1]).all(axis=1))
        integers = np.concatenate([context.primal.integers, program.bounder.steps, switches]).astype(np.int32)
        #: The integers, the steps, and the sums that are 0 or 1, as far as they have a column.
        self.integers: Indices = integers[self.has_column[integers]]
        self.alternatives = [
            one(context, self.integers) for one in in_use([Alternatives], context.options.disable, context)
        ]

    @functools.cached_property
    def row_diagrams(self) -> list[RowCuts]:
        """A separator and a propagator share them, as each is built once for a box."""
        program, options = self._program, self.context.options
        rows, size = nonlinear_rows(program), options.intersect
        return [RowCuts(program, rows[k : k + size], options) for k in range(0, len(rows), size)]

    @functools.cached_property
    def tree_sums(self) -> list[TreeSum]:
        # Its kernel is compiled only for a model that has trees.
        from ddlang.search.relaxation.tree_sums import tree_sums

        return tree_sums(self.context, self.locks)

    @functools.cached_property
    def curvatures(self) -> Curvatures:
        program = self._program
        return Curvatures(program.bounder, program.box, self.has_column, self.locks, self.context.clock)

    def fractional(self, values: Floats) -> Indices:
        """The integers and steps that are not whole at a point."""
        if not len(self.integers):
            return self.integers
        x = values.take(self.integers)
        return self.integers[np.abs(x - np.rint(x)) > _FRACTIONAL]

    def for_rounding(self, values: Floats, box: Matrix) -> Floats:
        """An LP's point as heuristics and branching should see it."""
        for alternatives in self.alternatives:
            with self.context.clock.part(alternatives.name):
                values = alternatives.judged(values, box)
        return values

    def _add_sums(self, rows: RowList, relaxed: list[int]) -> None:
        program, self._objective_row = self._program, None
        for index in in_time(relaxed):
            node, operands = program.tape.nodes[index], program.bounder.operands_of(index)
            if program.bounder.has_forms[index]:
                for operand in operands:
                    rows.add([index, operand], [1.0, -1.0], 0.0, 0.0)
            elif program.bounder.is_sum[index]:
                part = program.tape.operands[node["first"] : node["last"]]
                values, errors = part["coefficient"].tolist(), part["error"].tolist()
                if self.has_column[index]:
                    sides = -node["constant_upper"], -node["constant"]
                    rows.add([*operands, index], [*values, -node["divisor"]], *sides, [*errors, 0.0])
                else:
                    row = rows.add(operands, values, *self.row_sides(index, *program.limits[index]), errors)
                    if index == program.objective:
                        self._objective_row = row
                    else:
                        self.row_of[index] = row

    def row_sides(self, index: int, lower: float, upper: float) -> tuple[float, float]:
        """The limits of a sum's node, as limits on its terms alone."""
        node = self._program.tape.nodes[index]
        divisor, least, most = node["divisor"], node["constant"], node["constant_upper"]
        return _side_below(lower, divisor, most), 0.0 - _side_below(-upper, divisor, -least)

    def _add_envelopes(self, rows: RowList, relaxed: list[int]) -> Envelopes:
        bounder, nodes, first_rows = self._program.bounder, [], []
        is_straight = bounder.is_sum | bounder.has_forms
        for index in in_time(relaxed):
            if not is_straight[index] and (operands := bounder.operands_of(index)):
                nodes.append(index)
                first_rows.append(len(rows.sides))
                for _ in range(row_count(bounder.tape, index)):
                    rows.add([index, *operands], [0.0] * (1 + len(operands)), -INF, INF)
        first_rows.append(len(rows.sides))
        return Envelopes(np.array(nodes, np.int32), np.array(first_rows, np.int32), self.locks[nodes])

    def _cost(self) -> Matrix:
        cost, rows, row = np.zeros((self.width, 2)), self.own_rows, self._objective_row
        if row is None:
            cost[self.column_of[self._program.objective]] = 1.0
        else:
            entries = slice(rows.starts[row], rows.starts[row + 1])
            values, errors = rows.values[entries], rows.errors[entries]
            for side, outward in enumerate((-1.0, 1.0)):
                widened = np.nextafter(values + outward * errors, outward * INF)
                cost[rows.columns[entries], side] = np.where(errors > 0, widened, values)
        return cost

    def cold_start(self, cut_slots: int) -> WarmStart:
        lines = np.full((len(self.envelopes.nodes), TANGENTS, 2), math.nan)
        is_unary = self._program.bounder.is_univariate[self.envelopes.nodes]
        lines[is_unary, 0, POINT], lines[is_unary, 1, POINT] = -INF, INF
        return WarmStart(lines, np.zeros(self.width), (None,) * cut_slots)

    def aim_at(self, warm_start: WarmStart, x: Floats) -> None:
        """Tangents at a local optimum give a convex model its bound at once.

        They leave the LP flat there, so one more stands in for each infinite end.
        """
        tape = self._program.tape
        nodes = tape.nodes[self.envelopes.nodes]
        unary = np.flatnonzero(self._program.bounder.is_univariate[self.envelopes.nodes])
        operands = tape.operands["node"][nodes["first"][unary]]
        points = self._program.bounder.values_at(x)[operands]
        warm_start.lines[unary, -1, POINT], warm_start.lines[unary, -1, SLOPE] = points, math.nan
        for side, way in enumerate((-1, 1)):
            is_open = np.isinf(self.root[operands, side])
            beside = points + way * np.maximum(1.0, 0.1 * np.abs(points))
            warm_start.lines[unary[is_open], side] = math.nan
            warm_start.lines[unary[is_open], side, POINT] = beside[is_open]

    def load(self, box: Matrix, warm_start: WarmStart, *, with_cutoff: bool = False) -> None:
        program = self._program
        fill_envelopes(program.tape, self._space, box, self.envelopes, warm_start.lines, self.own_rows)
        native.raise_failures(program.functions)
        self.context.clock.charge(prices.CALL + 6 * program.bounder.sweep_work)
        rows = self.rows_with(warm_start.cuts, box[program.objective, 1] if with_cutoff else None)
        self.lp.load(rows, box.take(self.nodes, axis=0), warm_start.reference, warm_start.basis)

    def rows_with(self, cuts: tuple[Cut | None, ...], cutoff: float | None = None) -> Rows:
        """Set `rows`, with the envelopes as they were last filled."""
        program = self._program
        if self._objective_row is not None and (cutoff is not None or self._has_cutoff):
            lower, upper = program.limits[program.objective]
            upper = upper if cutoff is None else cutoff
            self.own_rows.sides[self._objective_row] = self.row_sides(program.objective, lower, upper)
        self._has_cutoff = cutoff is not None
        self.rows = self._with_cuts(cuts) if cuts else self.own_rows
        return self.rows

    def _with_cuts(self, slots: tuple[Cut | None, ...]) -> Rows:
        rows = self.own_rows
        if slots is not self._loaded_cuts:
            cuts = [cut for cut in slots if cut is not None]
            ends = rows.starts[-1] + np.cumsum([0 if cut is None else len(cut.columns) for cut in slots])
            nodes = np.concatenate([self.nodes[:0], *[cut.columns for cut in cuts]])
            sides = np.empty((len(rows.sides) + len(slots), 2))
            sides[len(rows.sides) :, 0] = -INF
            sides[len(rows.sides) :, 1] = [INF if cut is None else cut.upper for cut in slots]
            self._loaded_cuts, self._longer_rows = (
                slots,
                Rows(
                    np.concatenate([rows.starts, ends], dtype=np.int32),
                    np.concatenate([rows.columns, self.column_of[nodes]]),
                    np.concatenate([rows.values, *[cut.coefficients for cut in cuts]]),
                    np.concatenate([rows.errors, np.zeros(len(nodes))]),
                    sides,
                ),
            )
        self._longer_rows.values[: len(rows.values)] = rows.values
        self._longer_rows.sides[: len(rows.sides)] = rows.sides
        return self._longer_rows

    @property
    def objective_form(self) -> tuple[float, float]:
        """The objective is at least the LP's cost plus the first of these, over the second."""
        node = self._program.tape.nodes[self._program.objective]
        return (0.0, 1.0) if self._objective_row is None else (node["constant"], node["divisor"])

    def objective_bound(self, bound: float) -> float:
        """From a bound on the LP's cost to one on the objective's node."""
        if self._objective_row is None or not math.isfinite(bound):
            return bound
        node = self._program.tape.nodes[self._program.objective]
        total = math.nextafter(bound + node["constant"], -INF)
        return float(total if node["divisor"] == 1 else math.nextafter(total / node["divisor"], -INF))

    def _cost_cutoff(self, cutoff: float) -> float:
        return (
            cutoff
            if self._objective_row is None
            else self.row_sides(self._program.objective, -INF, cutoff)[1]
        )

    def room(self, answer: LpAnswer) -> float:
        """By how much the LP's cost may exceed its proven bound, at a point that is still sought."""
        cutoff = self.context.incumbent.cutoff
        if not math.isfinite(answer.bound + cutoff):
            return INF
        return math.nextafter(max(0.0, self.cost_cutoff(cutoff) - answer.bound), INF)

    def node_values(self, point: Floats) -> Floats:
        values = np.zeros(len(self._program.nodes))
        values[self.has_column] = point
        return values

    def survey(self, box: Matrix, warm_start: WarmStart, answer: LpAnswer) -> tuple[LpPoint, float, float]:
        """Put new lines into `warm_start`. Returns the point with its blame, and their gain and depth."""
        assert answer.point is not None
        size, program = len(self._program.nodes), self._program
        unit = 1.0 if self._objective_row is None else 1 / program.tape.nodes["divisor"][program.objective]
        reduced = np.zeros(size) if answer.reduced is None else unit * self.node_values(answer.reduced[:, 0])
        duals = np.zeros(len(self.rows.sides)) if answer.duals is None else unit * answer.duals
        point = LpPoint(self.node_values(answer.point), reduced, duals, np.zeros(size), np.zeros(size))
        gain, depth = survey(
            program.tape, self._space, box, self.envelopes, warm_start.lines, self.own_rows, point
        )
        self.context.clock.charge(prices.CALL + 6 * program.bounder.sweep_work)
        return point, gain, depth

    def drop_idle_cuts(self, warm_start: WarmStart, point: LpPoint) -> None:
        slots = zip(warm_start.cuts, self._loaded_cuts, point.duals[len(self.own_rows.sides) :], strict=True)
        warm_start.cuts = tuple(cut if cut is not loaded or dual else None for cut, loaded, dual in slots)

    @functools.cached_property
    def products_by_factor(self) -> dict[int, dict[int, int]]:
        """The node of each product or square, under one factor and then the other."""
        program, found = self.context.program, dict[int, dict[int, int]]()
        for index in self.envelopes.nodes.tolist():
            if factors := program.bounder.factors_of(index):
                found.setdefault(factors[0], {})[factors[1]] = index
                found.setdefault(factors[1], {})[factors[0]] = index
        return found

    def place_cuts(self, warm_start: WarmStart, cuts: Sequence[Cut], point: LpPoint) -> None:
        """New cuts take the empty slots, and then those of the cuts with the most slack."""
        first, rows = len(self.own_rows.sides), self.rows
        entries = slice(rows.starts[first], None)
        products = rows.values[entries] * point.values[self.nodes[rows.columns[entries]]]
        totals = np.append(0.0, np.cumsum(products))[rows.starts[first:] - rows.starts[first]]
        duals = point.duals[first:]
        idleness = np.where(duals != 0, -np.abs(duals), rows.sides[first:, 1] - np.diff(totals))
        # Cuts placed since the LP was loaded have yet to be tried.
        idleness[[new is not old for new, old in zip(warm_start.cuts, self._loaded_cuts, strict=True)]] = -INF
        slots = list(warm_start.cuts)
        for slot, cut in zip(np.argsort(idleness)[::-1], cuts, strict=False):
            slots[slot] = cut
        warm_start.cuts = tuple(slots)
