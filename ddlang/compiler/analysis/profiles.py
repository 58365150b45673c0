"""Fill the table of a term in one variable, with cells that are finest where its lines are worst."""

from __future__ import annotations

import numpy as np

from ddlang.compiler.analysis.singularities import Approach, Removal, is_settled, suspect_points
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.compiler.ir.tables import MOST_CELLS, TermTable
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.rounding import EPSILON, INF, TINY
from ddlang.numerics.tabulated import ABOVE, BELOW, GREATEST, LEAST, LEFT, RIGHT, SLOPE
from ddlang.tuning import prices

#: A cell's error, as a share of its values. On boxes smaller than a cell, the term's own lines take over.
_TOLERANCE = 1e-5
_MOST_ROUNDS, _MOST_PARTS = 24, 8
#: Two cells are kept for what lies outside the range.
_ROOM = MOST_CELLS - 2
_HALVINGS = 0.5 ** np.arange(12)[:, None]
_UNKNOWN = [-INF, INF, 0.0, -INF, INF]


class _Profile:
    def __init__(self, table: TermTable, lower: float, upper: float, clock: Clock) -> None:
        self._bounder, self._clock = TermBounder(table.term, [table.input], [0], {}), clock
        self.repairs: list[Approach | Removal] = []
        term, variable = table.term, table.input
        for point in (
            [] if variable.integral and upper - lower < _ROOM else suspect_points(term, lower, upper)
        ):
            margin = 1e-9 * (abs(float(point)) or min(1.0, upper - lower))
            (cell,) = self.cells(
                np.array(
                    [
                        [
                            max(lower, float_below(point) - margin),
                            min(upper, float_above(point) + margin),
                            *_UNKNOWN,
                        ]
                    ]
                ),
                False,
            )
            if not is_settled(cell[LEAST], cell[GREATEST]):
                clock.charge(prices.SINGULARITY)
                sides = [-1] * (lower < point) + [1] * (point < upper)
                self.repairs.append(Removal.at(term, point) or Approach(term, variable, point, sides))
        for side, end in ((-1, lower), (1, upper)):
            if abs(end) > 1e30 and side * end > 0:
                clock.charge(prices.SINGULARITY)
                self.repairs.append(Approach(term, variable, side * INF, [side]))

    def cells(self, cells: Matrix, is_repaired: bool = True) -> Matrix:
        """Bound them in place, within the ranges that they have."""
        found = self._bounder.planes(cells[:, [LEFT]], cells[:, [RIGHT]])
        cells[:, LEAST], cells[:, GREATEST] = (
            np.maximum(cells[:, LEAST], found.lower),
            np.minimum(cells[:, GREATEST], found.upper),
        )
        cells[:, SLOPE], cells[:, BELOW], cells[:, ABOVE] = (
            found.slopes[:, 0],
            found.offset_lower,
            found.offset_upper,
        )
        for repair in self.repairs if is_repaired else ():
            repair.improve(cells)
        self._clock.charge(
            (1 + len(self.repairs)) * (8 * prices.CALL + 6 * len(cells) * self._bounder.sweep_work)
        )
        return cells


def _parts(cells: Matrix) -> Floats:
    """Into how many parts to cut each cell, within half of the room that is left."""
    left, right, least, greatest = cells[:, : GREATEST + 1].T
    errors = np.fmin(cells[:, ABOVE] - cells[:, BELOW], greatest - least)
    middles = cells[:, SLOPE] * 0.5 * (left + right) + 0.5 * (cells[:, ABOVE] + cells[:, BELOW])
    sizes = np.abs(np.where(np.isfinite(middles), middles, 0.5 * (least + greatest)))
    is_bounded = errors < INF
    typical = np.median(sizes[is_bounded]) if is_bounded.any() else 1.0
    wanted = np.sqrt(np.where(is_bounded, errors / (_TOLERANCE * (sizes + 0.1 * typical + TINY)), 0.0))
    # Only the edge of a stretch without bounds is worth a closer look.
    is_edge = ~is_bounded & (np.convolve(is_bounded, [1, 1, 1])[1:-1] + (len(cells) < 16) > 0)
    can_split = right - left > 1e-9 * np.abs(np.clip(0.0, left, right)) + 1e-30
    can_split &= (left < 1e300) & (right > -1e300)
    tries = np.fmin(np.fmax(np.ceil(wanted * _HALVINGS), 1), _MOST_PARTS)
    tries = np.where(can_split, np.where(is_edge, 3, tries), 1)
    fits = tries.sum(axis=1) - len(cells) <= (_ROOM - len(cells)) / 2
    return np.asarray(tries[fits.argmax()]) if fits.any() else np.ones(len(cells))


def _cut(cells: Matrix, parts: Floats) -> Matrix:
    """Evenly, or by orders of magnitude in a cell that spans many."""
    counts = parts.astype(int)
    new, total = np.repeat(cells, counts, axis=0), np.repeat(parts, counts)
    number = np.arange(len(new)) - np.repeat(np.cumsum(counts) - counts, counts)
    left, right = new[:, LEFT], new[:, RIGHT]
    low, high = np.arcsinh(left), np.arcsinh(right)
    near = np.clip(0.0, low, high)
    low, high = np.maximum(low, near - 6 - np.abs(near)), np.minimum(high, near + 6 + np.abs(near))
    is_wide = ~(right - left < 1e3 * (1 + np.abs(np.sinh(near))))
    marks = np.where(
        is_wide, np.sinh(low + (high - low) * number / total), left + (right - left) * number / total
    )
    inner = np.flatnonzero(number)
    new[inner, LEFT] = new[inner - 1, RIGHT] = marks.clip(left.clip(-1e300), right.clip(None, 1e300))[inner]
    return new


def _at_integers(profile: _Profile, lower: float, upper: float) -> Matrix:
    """A cell for each value. Its slope leads to the next, which guides the lines of an LP."""
    x = np.arange(lower, upper + 1)
    cells = profile.cells(np.column_stack([x, x, np.tile(_UNKNOWN, (len(x), 1))]))
    cells[:-1, SLOPE] = np.nan_to_num(np.diff(cells[:, LEAST]), posinf=0.0, neginf=0.0).clip(-1e100, 1e100)
    offsets = cells[:, [LEAST, GREATEST]] - (cells[:, SLOPE] * x)[:, None]
    sizes = np.abs(offsets) + np.abs(cells[:, SLOPE] * x)[:, None]
    cells[:, [BELOW, ABOVE]] = offsets + [-1, 1] * (4 * EPSILON * sizes + TINY)
    return cells


@np.errstate(all="ignore")
def fill_table(table: TermTable, lower: float, upper: float, clock: Clock) -> None:
    """For inputs in this range. Of any others it goes on knowing nothing."""
    profile = _Profile(table, lower, upper, clock)
    if table.input.integral and upper - lower < _ROOM:
        cells = _at_integers(profile, lower, upper)
    else:
        cells = profile.cells(np.array([[lower, upper, *_UNKNOWN]]))
        for _ in range(_MOST_ROUNDS):
            cells = cells[cells[:, LEAST] <= cells[:, GREATEST]]
            if not len(cells) or (parts := _parts(cells)).max() == 1 or clock.is_up:
                break
            cells, is_new = _cut(cells, parts), np.repeat(parts > 1, parts.astype(int))
            cells[is_new] = profile.cells(cells[is_new])
    cells = cells[cells[:, LEAST] <= cells[:, GREATEST]]
    # No float lies between the range and these two, and a range that stays within it never touches them.
    outside = [[-INF, np.nextafter(lower, -INF), *_UNKNOWN], [np.nextafter(upper, INF), INF, *_UNKNOWN]]
    table.fill(np.vstack([outside[0], cells, outside[1]])[int(lower == -INF) : -1 if upper == INF else None])
    table.findings[:] = [repair.words for repair in profile.repairs if repair.words]
    clock.count("cells", len(cells))
    clock.count("singularities", len(table.findings))
