"""The pass that lays every node's line, with the steady terms narrowed on the way."""

from __future__ import annotations

import numpy as np

from ddlang.numerics.backward import EMPTY
from ddlang.numerics.forward import enclose_node, restrict
from ddlang.numerics.jit import Floats, routine
from ddlang.numerics.lines import linearize_node, set_variable_form
from ddlang.numerics.monotonicity import Terms, note_gain, tighten_steady
from ddlang.numerics.rounding import INF
from ddlang.numerics.tape import Tape, Workspace


def parted_by_steadiness(terms: Terms, lowest: Floats) -> tuple[Terms, Terms]:
    """Those that are steady wherever no node is below its `lowest`, and the others."""
    signed, every = np.append(0, np.cumsum(lowest[terms.inputs["node"]] < 0)), terms.terms
    is_steady = every["is_steady"] & (signed[every["first_input"]] == signed[every["last_input"]])
    return terms._replace(terms=every[is_steady]), terms._replace(terms=every[~is_steady])


@routine
def lay_lines(tape: Tape, space: Workspace, steady: Terms) -> bool:
    """A steady term is narrowed before its line is laid, which makes that line closer too."""
    for index in range(tape.variable_count):
        if not restrict(tape.nodes[index], space.ranges[index], -INF, INF):
            return False
        set_variable_form(space, index)
    place = 0
    for index in range(tape.variable_count, len(tape.nodes)):
        if not enclose_node(tape, space, index):
            return False
        if place < len(steady.terms) and steady.terms[place].node == index:
            term, place = steady.terms[place], place + 1
            term.left -= 1
            if term.left < 0:
                share = tighten_steady(tape, space, steady, term)
                note_gain(term, share)
                if share == EMPTY:
                    return False
        if not linearize_node(tape, space, index):
            return False
    return True
