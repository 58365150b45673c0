"""What monotonicity adds to a box that the other bounds have left open. A step that fails rests."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.numerics.backward import EMPTY
from ddlang.numerics.dominance import Dominance, drop_dominated
from ddlang.numerics.jit import Matrix, Record, routine
from ddlang.numerics.monotonicity import Terms, tighten_terms
from ddlang.numerics.steady import parted_by_steadiness
from ddlang.numerics.tape import LOWER, Tape, Workspace, make_workspace, record_type

#: A step sits out `rest` boxes, of which `left` remain. Its attempts are counted in `tried` and `paid`.
PACE = record_type(integers="rest left credit tried paid")
#: The places of the paces. The last only counts the boxes that were bounded again.
DOMINANCE, TERMS, REPEATS = STEPS = range(3)
#: A step with this many boxes left to sit out is off.
NEVER = 2**62
_LONGEST_REST = 255
#: How many failures one success is worth, for the test and for the terms.
_CREDITS = 6, 1
#: The share of some range that must go for the box to be bounded again.
_WORTH_A_BOUND = 0.2


class Directions(NamedTuple):
    #: The terms that every forward sweep narrows, and those that wait for a box to be left open.
    steady: Terms
    terms: Terms
    dominance: Dominance
    paces: Annotated[NDArray[Any], PACE, 1]


def make_directions(tape: Tape, terms: Terms, root: Matrix, tests_dominance: bool) -> Directions:
    """`root` has every node's range on the whole search."""
    steady, terms = parted_by_steadiness(terms, root[:, LOWER])
    paces, count = np.zeros(len(STEPS), PACE), len(tape.nodes)
    paces["left"][[DOMINANCE, TERMS]] = NEVER * (not tests_dominance), NEVER * (not len(terms.terms))
    paces["credit"][[DOMINANCE, TERMS]] = _CREDITS
    room = Dominance(make_workspace(tape), np.zeros((count, 2)), np.zeros(count, np.int32))
    return Directions(steady, terms, room, paces)


@routine
def _is_due(pace: Record) -> bool:
    pace.left -= 1
    return bool(pace.left < 0)


@routine
def note(pace: Record, has_paid: bool) -> None:
    """A rest below 0 is credit: so many failures cost no rest."""
    if has_paid:
        pace.rest = max(min(pace.rest, 0) - pace.credit, -10 * pace.credit)
    else:
        pace.rest = min(max(pace.rest + 1, 2 * pace.rest + 1), _LONGEST_REST)
    pace.left = pace.rest
    pace.tried += 1
    pace.paid += has_paid


@routine
def follow_directions(
    tape: Tape, space: Workspace, limits: Matrix, objective: int, directions: Directions
) -> tuple[bool, int]:
    """Whether the box can go, and else the step after which it is worth bounding again, or -1."""
    paces = directions.paces
    if _is_due(paces[DOMINANCE]):
        found = drop_dominated(tape, space, limits, objective, directions.dominance)
        note(paces[DOMINANCE], found > 0)
        if found > 0:
            return found == EMPTY, DOMINANCE
    if _is_due(paces[TERMS]):
        share = tighten_terms(tape, space, directions.terms, True)
        if share != EMPTY and share > _WORTH_A_BOUND:
            return False, TERMS
        note(paces[TERMS], share == EMPTY)
        return share == EMPTY, -1
    return False, -1
