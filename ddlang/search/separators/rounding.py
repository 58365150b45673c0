"""Mixed-integer rounding cuts: Gomory's from the tableau, and others from a few rows of the model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddlang.diagrams.cuts import Cut, Separation
from ddlang.numerics.jit import Floats, Indices
from ddlang.numerics.rounding import INF
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode, Separator
from ddlang.search.relaxation.rounding_kernel import Rounding, round_rows
from ddlang.search.relaxation.safe_cuts import depth_of, safe_cut
from ddlang.tuning import prices

_MOST_CUTS, _MOST_SUMS = 60, 60
_LONGEST_ROW = 100
_MOST_PARALLEL = 0.9
_MOST_ROWS_ADDED = 4
_WIDEST_SPREAD = 1e6


class _RoundingCuts(Separator):
    paying_share = 0.15

    @staticmethod
    def applies(relaxation: Relaxation) -> bool:
        return relaxation.context.options.relaxations != "diagrams" and len(relaxation.integers) > 0

    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation)
        self.slots = min(400, 10 + len(relaxation.integers))

    def sums(self, node: LpNode, rounding: Rounding) -> Iterator[tuple[Indices, Floats]]:
        """Rows, and their multipliers."""
        raise NotImplementedError

    def separate(self, node: LpNode) -> Iterator[Separation]:
        assert node.point is not None
        relaxation, values, cuts = self.relaxation, node.point.values, []
        if node.box is not relaxation.root or node.is_unbounded or not len(relaxation.fractional(values)):
            return
        rounding, width = self._rounding(node), relaxation.width
        for chosen, multipliers in self.sums(node, rounding):
            upper = round_rows(relaxation.rows, chosen, multipliers, rounding)
            self.context.clock.charge(prices.CALL + prices.NUMBER * (len(rounding.point) + 30 * len(chosen)))
            if upper < INF:
                self.context.clock.charge(2 * prices.CALL)
                used = np.flatnonzero(np.logical_or(*rounding.coefficients[:width].T))
                cut = safe_cut(
                    relaxation.nodes[used],
                    rounding.coefficients[used],
                    upper,
                    node.box,
                    values,
                    "rounding a sum of rows",
                )
                sizes = np.abs(cut.coefficients) if cut else np.zeros(0)
                if cut and 0 < len(sizes) <= 30 + width / 10 and sizes.max() < _WIDEST_SPREAD * sizes.min():
                    cuts.append(cut)
        yield Separation(_unlike(cuts, values), False)

    def _rounding(self, node: LpNode) -> Rounding:
        assert node.point is not None
        rows, nodes = self.relaxation.rows, self.relaxation.nodes
        x, is_whole, height = node.point.values[nodes], self.program.integral[nodes], len(rows.sides)
        row_of = np.repeat(np.arange(height), np.diff(rows.starts))
        breaks = (rows.values != np.rint(rows.values)) | (rows.errors > 0) | ~is_whole[rows.columns]
        is_whole = np.append(is_whole, np.bincount(row_of, breaks, height) == 0)
        ranges = np.vstack([node.box[nodes], rows.sides])
        ranges[is_whole] = np.stack([np.ceil(ranges[is_whole, 0]), np.floor(ranges[is_whole, 1])], axis=1)
        point = np.append(x, np.bincount(row_of, rows.values * x[rows.columns], height).astype(np.float64))
        size = len(point)
        return Rounding(
            ranges, point, is_whole, np.zeros((size, 2)), np.zeros(size, np.int32), *np.zeros((3, size))
        )


def _unlike(cuts: list[Cut], point: Floats) -> list[Cut]:
    """The deepest ones, without any that is nearly parallel to a deeper one."""
    cuts = sorted(cuts, key=lambda cut: -depth_of(cut, point) / len(cut.columns) ** 0.25)
    directions, kept = np.zeros((len(point), _MOST_CUTS)), list[Cut]()
    for cut in cuts:
        direction = cut.coefficients / np.linalg.norm(cut.coefficients)
        if len(kept) < _MOST_CUTS and (direction @ directions[cut.columns]).max() < _MOST_PARALLEL:
            directions[cut.columns, len(kept)] = direction
            kept.append(cut)
    return kept


class GomoryCuts(_RoundingCuts):
    name = "Gomory cuts"

    def sums(self, node: LpNode, rounding: Rounding) -> Iterator[tuple[Indices, Floats]]:
        x = rounding.point[: self.relaxation.width]
        fractions = np.abs(x - np.rint(x)) * rounding.is_whole[: len(x)]
        columns = np.argsort(-fractions, kind="stable")[: min(_MOST_SUMS, int((fractions > 0.03).sum()))]
        for multipliers in self.relaxation.lp.tableau_rows(columns.astype(np.int32)):
            chosen = np.flatnonzero(multipliers).astype(np.int32)
            yield chosen, multipliers[chosen]


class RoundingCuts(_RoundingCuts):
    """Rows are added to a tight one so as to cancel the continuous columns that are between their bounds."""

    name = "rounding cuts"

    def sums(self, node: LpNode, rounding: Rounding) -> Iterator[tuple[Indices, Floats]]:
        rows, width, clock = self.relaxation.rows, self.relaxation.width, self.context.clock
        rooms = np.abs(rounding.point[:, None] - rounding.ranges).min(axis=1)
        is_inner = (rooms[:width] > 1e-6) & ~rounding.is_whole[:width]
        x = rounding.point[:width]
        is_fractional = rounding.is_whole[:width] & (np.abs(x - np.rint(x)) > 1e-3)
        entries, holders = {}, dict[int, list[int]]()
        tight = np.flatnonzero(rooms[width:] < 1e-6 * (1 + np.abs(rounding.point[width:])))
        is_live = (is_inner[rows.columns] | is_fractional[rows.columns]) & (np.abs(rows.values) > 1e-7)
        starts = np.append(0, np.cumsum(is_live))[rows.starts]
        lengths, columns, values = (
            np.diff(starts)[tight],
            rows.columns[is_live].tolist(),
            rows.values[is_live].tolist(),
        )
        tight = tight[np.argsort(lengths, kind="stable")][
            (lengths == 0).sum() : (lengths <= _LONGEST_ROW).sum()
        ]
        for row, start, end in zip(
            tight.tolist(), starts[tight].tolist(), starts[tight + 1].tolist(), strict=True
        ):
            entries[row] = dict(zip(columns[start:end], values[start:end], strict=True))
            for column in entries[row]:
                holders.setdefault(column, []).append(row)
        clock.charge(0.05 * prices.CALL * len(entries))
        # A row that ties one continuous column to fractional integers is a variable bound.
        bounding = {
            column: row
            for row, entry in reversed(entries.items())
            for column in entry
            if is_inner[column] and len(entry) == 2 and any(is_fractional[j] for j in entry)
        }
        firsts = [
            row
            for row, entry in entries.items()
            if row < self.relaxation.sum_count and any(is_fractional[j] or j in bounding for j in entry)
        ]
        for start in self.context.primal.random.permutation(firsts)[:_MOST_SUMS].tolist():
            weights, total = {start: 1.0}, dict(entries[start])
            for _ in range(_MOST_ROWS_ADDED):
                whole = weights | {
                    bounding[j]: -c / entries[bounding[j]][j]
                    for j, c in total.items()
                    if j in bounding and bounding[j] not in weights
                }
                chosen, multipliers = np.array(list(whole), np.int32), np.array(list(whole.values()))
                yield from ((chosen, multipliers), (chosen, -multipliers))
                choices = [
                    (j in bounding, -rooms[j], j, row)
                    for j in total
                    if is_inner[j]
                    for row in holders[j][:4]
                    if row not in whole
                ]
                if not choices:
                    break
                *_, column, row = min(choices, key=lambda choice: choice[:2])
                weights[row] = -total[column] / entries[row][column]
                total = {
                    j: c
                    for j in total | entries[row]
                    if abs(c := total.get(j, 0.0) + weights[row] * entries[row].get(j, 0.0)) > 1e-9
                }
