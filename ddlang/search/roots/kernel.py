"""Branch and prune, depth first. Every solution stays in a box of the stack, or is in one that is covered."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.jit import Cube, Floats, Indices, Matrix, kernel, routine
from ddlang.numerics.rounding import INF, WHOLE_LIMIT
from ddlang.numerics.smears import measure_smears
from ddlang.numerics.tape import LOWER, UPPER, Nodes, Tape, Workspace, record_type
from ddlang.numerics.univariate import halfway
from ddlang.search.roots.contraction import Bench, converge, copy_ranges, gain, shave_some
from ddlang.search.roots.newton import Rows

#: Why the kernel returned. The box on top of the stack is the one that is SMALL, or cannot be split.
PAUSED, SMALL, STUCK = range(3)

#: Roots tend to be round numbers, and one on a cut would be in both parts.
_CUT = 0.47
#: A box whose variables lost this share on average is contracted again before it is split.
_WORTH_A_REPEAT = 0.3
#: A variable holds up the later stages until its range is below this share of its size.
_SETTLED = 1e-3
#: The ranks of settled and of small variables, after those of all stages.
_SETTLED_RANK, _SMALL_RANK = 2**40, 2**41

STATE = record_type(integers="size covered nodes objective")
States = Annotated[NDArray[Any], STATE, 1]


class Stack(NamedTuple):
    #: The first `size` are open. Each has a range for each variable.
    boxes: Cube
    #: For each box, the share of its variables' sizes below which it is SMALL.
    fineness: Floats
    #: In the first `covered` boxes, only points whose `objective` is at most the box's ceiling are sought.
    covers: Cube
    ceilings: Floats
    states: States
    #: A range for each node, which holds at every solution.
    limits: Matrix
    #: For each variable: the width of its bounds, and its stage. Lower stages are split first.
    spans: Floats
    stages: Indices


@routine
def _ceiling_of(box: Matrix, covers: Cube, ceilings: Floats, count: int) -> float:
    ceiling = INF
    for k in range(count):
        j = 0
        while j < len(box) and covers[k, j, LOWER] <= box[j, LOWER] and box[j, UPPER] <= covers[k, j, UPPER]:
            j += 1
        if j == len(box) and ceilings[k] < ceiling:
            ceiling = ceilings[k]
    return ceiling


@routine
def _cut_of(lower: float, upper: float, is_integer: bool) -> float:
    """Where to split a range, or INF if it cannot be. An integer's lower part ends here."""
    middle = halfway(lower, upper)
    if is_integer:
        middle = np.floor(middle)
        return middle if lower <= middle < upper and abs(middle) < WHOLE_LIMIT else INF
    aside = lower + _CUT * (upper - lower)
    if middle == 0.5 * lower + 0.5 * upper and lower < aside < upper:
        return aside
    return middle if lower < middle < upper else INF


@routine
def _choose(nodes: Nodes, stack: Stack, smears: Floats, top: int) -> tuple[int, bool]:
    """The variable to split or -1, and whether the box is small."""
    chosen, best, first, fineness = -1, -1.0, _SMALL_RANK, stack.fineness[top]
    for j in range(len(stack.spans)):
        lower, upper, is_integer = stack.boxes[top, j, LOWER], stack.boxes[top, j, UPPER], nodes[j].integral
        if _cut_of(lower, upper, is_integer) < INF:
            share = (upper - lower) / min(max(lower, -upper, 1.0), stack.spans[j])
            share = share if share < 1 and not is_integer else 1.0
            rank = (
                _SMALL_RANK if share <= fineness else _SETTLED_RANK if share < _SETTLED else stack.stages[j]
            )
            score = smears[j] + 1e-9 * share
            if rank < first or (rank == first and score > best):
                chosen, best, first = j, score, rank
    return chosen, first == _SMALL_RANK


@kernel
def prune_boxes(
    tape: Tape, space: Workspace, rows: Rows, bench: Bench, stack: Stack, work: float, nodes: int
) -> int:
    """Go on until the stack is empty or full, `work` or `nodes` is reached, or a box needs a look."""
    state, count = stack.states[0], tape.variable_count
    while 0 < state.size < len(stack.boxes) and bench.accounts[0].work < work and state.nodes < nodes:
        top = state.size - 1
        box = stack.boxes[top]
        state.nodes += 1
        copy_ranges(stack.limits, bench.box, len(bench.box))
        copy_ranges(box, bench.box, count)
        ceiling = _ceiling_of(box, stack.covers, stack.ceilings, state.covered)
        bench.box[state.objective, UPPER] = min(bench.box[state.objective, UPPER], ceiling)
        has_points = ceiling > -INF and converge(tape, space, rows, bench)
        has_points = has_points and shave_some(tape, space, rows.nodes, bench)
        # The next gain is measured from the box as it was.
        gain(box, bench.widths)
        copy_ranges(bench.box, box, count)
        lowered = _ceiling_of(box, stack.covers, stack.ceilings, state.covered)
        if not has_points or lowered == -INF:
            state.size -= 1
            continue
        if gain(box, bench.widths) > _WORTH_A_REPEAT * count or lowered < ceiling:
            continue
        measure_smears(tape, bench.box, rows.nodes, bench.smears)
        split, is_small = _choose(tape.nodes, stack, bench.smears, top)
        if is_small:
            return STUCK if split < 0 else SMALL
        is_integer, other = tape.nodes[split].integral, stack.boxes[top + 1]
        cut = _cut_of(box[split, LOWER], box[split, UPPER], is_integer)
        copy_ranges(box, other, count)
        # The part that is nearer to 0 comes first, so that an endless tail comes last.
        below, above = (other, box) if cut >= 0 else (box, other)
        below[split, UPPER], above[split, LOWER] = cut, cut + 1.0 if is_integer else cut
        stack.fineness[top + 1] = stack.fineness[top]
        state.size += 1
    return PAUSED
