"""Bounds from the direction of each occurrence of an input, for terms that repeat one.

Each term has a re-indexed copy, in which every occurrence is a node of its own. One backward sweep of
slopes gives each its direction. Monotone inputs then go to corners, and the others' occurrences are grouped,
as by Araya, Neveu and Trombettoni. A term counts only on a box where it is defined throughout.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray

from ddlang.numerics.backward import EMPTY, narrow
from ddlang.numerics.forward import enclose_node
from ddlang.numerics.intervals import Interval, multiply
from ddlang.numerics.jit import Cube, Floats, Matrix, Record, kernel, routine
from ddlang.numerics.rounding import INF, add_down, add_up, div_up, mul_down, mul_up
from ddlang.numerics.slopes import local_slopes
from ddlang.numerics.sweeps import load_limits
from ddlang.numerics.tape import LOWER, UPPER, Nodes, Operands, Tape, Workspace, record_type

#: A term's copy is the nodes `first` to `last`, exclusive: its occurrences, and from `inner` on its
#: operations. After a failure it sits out `rest` boxes, of which `left` remain.
TERM = record_type(integers="node first inner last first_input last_input rest left", flags="is_steady")
#: An input's occurrences are the nodes `first` to `last`. It lies in [lower, upper], and the face in hand has
#: [low, high] of that. The term's slopes in it lie in [least_slope, greatest_slope]. A steady term has this
#: `direction` in it, unless that is 0, wherever no input is negative.
INPUT = record_type("lower upper low high least_slope greatest_slope", "node first last direction")
#: The entries of a tally: nodes swept, terms tried, terms whose range shrank, and inputs that shrank.
SWEPT, TRIED, TIGHTENED, SHRUNK = TALLY = range(4)
#: The columns of a face's description, for each input: its ends, and then what is known of the slopes.
LEAST_SLOPE, GREATEST_SLOPE = 2, 3
#: The share of a range that must go for a term to have paid.
WORTH_IT = 0.1
_LONGEST_REST = 32
#: Fixing some inputs can make the term monotone in others, so directions are found again on the face.
_ROUNDS_ON_A_CELL = 3
#: Where a box ends at a turning point, rounding leaves a trace of the wrong slope. That is paid for instead.
_SLIGHT = 1e-9
#: The first columns of `slopes` hold on the whole box, and these on a face.
_ON_FACE = 2


class Terms(NamedTuple):
    """The copies use the functions of the tape that they were made from."""

    terms: Annotated[NDArray[Any], TERM, 1]
    inputs: Annotated[NDArray[Any], INPUT, 1]
    nodes: Nodes
    operands: Operands
    space: Workspace
    slopes: Matrix
    tally: Floats


@routine
def _evaluate(copies: Tape, terms: Terms, term: Record) -> bool:
    """Whether it is defined all over its occurrences' ranges."""
    terms.tally[SWEPT] += term.last - term.inner
    for index in range(term.inner, term.last):
        target = terms.space.ranges[index]
        target.lower, target.upper = -INF, INF
        if not (enclose_node(copies, terms.space, index) and target.defined):
            return False
    return True


@routine
def _load_face(terms: Terms, term: Record) -> None:
    for place in range(term.first_input, term.last_input):
        source = terms.inputs[place]
        for index in range(source.first, source.last):
            terms.space.ranges[index].lower, terms.space.ranges[index].upper = source.low, source.high


@routine
def _sweep_slopes(copies: Tape, terms: Terms, term: Record, column: int) -> None:
    """The term's slopes in each of its nodes. What cannot move has the slope 0."""
    slopes, ranges = terms.slopes, terms.space.ranges
    terms.tally[SWEPT] += 2 * (term.last - term.inner)
    for index in range(term.first, term.last):
        slopes[index, column] = slopes[index, column + 1] = 1.0 if index == term.last - 1 else 0.0
    for index in range(term.last - 1, term.inner - 1, -1):
        lower, upper, node = slopes[index, column], slopes[index, column + 1], copies.nodes[index]
        for k in range(node.first, node.last if lower != 0 or upper != 0 else 0):
            below = copies.operands[k].node
            if ranges[below].lower < ranges[below].upper:
                low, high = local_slopes(copies, ranges, index, k)
                low, high = multiply(lower, upper, low, high)
                slopes[below, column] = add_down(slopes[below, column], low)
                slopes[below, column + 1] = add_up(slopes[below, column + 1], high)


@routine
def _signed(lower: float, upper: float, sign: int) -> Interval:
    return (lower, upper) if sign > 0 else (-upper, -lower)


@routine
def _total_slopes(slopes: Matrix, source: Record, column: int) -> Interval:
    lower = upper = 0.0
    for index in range(source.first, source.last):
        lower, upper = add_down(lower, slopes[index, column]), add_up(upper, slopes[index, column + 1])
    return max(lower, source.least_slope), min(upper, source.greatest_slope)


@routine
def _to_corner(source: Record, lower: float, upper: float) -> float:
    """Send an input to the finite end that these slopes favour. It returns what that may lose, or -1."""
    against, width = max(min(-lower, upper), 0.0), add_up(source.high, -source.low)
    if against > 0 and not (against <= _SLIGHT * min(max(-lower, upper), 1.0) and width < INF):
        return -1.0
    if -lower <= upper and source.low > -INF:
        source.high = source.low
    elif -lower >= upper and source.high < INF:
        source.low = source.high
    else:
        return -1.0
    return mul_up(against, width) if against > 0 else 0.0


@routine
def _slopes_of_kind(slopes: Matrix, source: Record, column: int, sign: int, direction: int) -> Interval:
    """The sum over the occurrences with this direction, where 0 is none."""
    lower = upper = 0.0
    for index in range(source.first, source.last):
        low, high = _signed(slopes[index, column], slopes[index, column + 1], sign)
        if direction == (1 if low >= 0 else -1 if high <= 0 else 0):
            lower, upper = add_down(lower, low), add_up(upper, high)
    return lower, upper


@routine
def _group(terms: Terms, source: Record, column: int, sign: int) -> float:
    """Write each occurrence as a mix of a rising variable, a falling one and a free one. It returns the loss.

    The first then goes to its low end and the second to its high end, which leaves each a shorter range.
    """
    rising = _slopes_of_kind(terms.slopes, source, column, sign, 1)
    falling = _slopes_of_kind(terms.slopes, source, column, sign, -1)
    mixed = _slopes_of_kind(terms.slopes, source, column, sign, 0)
    width = add_down(source.high, -source.low)
    if not width + rising[1] - falling[0] + mixed[1] - mixed[0] < 1e150:
        return 0.0
    # For each kind of occurrence: the shares that go to the low end and to the high end.
    lows, highs = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)
    if rising[0] + falling[0] >= 0:
        lows, highs = (1.0, 1.0, min(1.0, (rising[0] + falling[0]) / (1e-300 - mixed[0]))), (0.0, 0.0, 0.0)
    elif rising[1] + falling[1] <= 0:
        lows, highs = (0.0, 0.0, 0.0), (1.0, 1.0, min(1.0, -(rising[1] + falling[1]) / (1e-300 + mixed[1])))
    else:
        determinant = rising[1] * falling[0] - rising[0] * falling[1]
        up = -falling[1] * (rising[0] + falling[0]) / determinant
        down = -rising[0] * (rising[1] + falling[1]) / determinant
        if 0 <= up <= 1 and 0 <= down <= 1:
            lows, highs = (add_down(1.0, -up), down, 0.0), (up, add_down(1.0, -down), 0.0)
    for index in range(source.first, source.last):
        low, high = _signed(terms.slopes[index, column], terms.slopes[index, column + 1], sign)
        kind, target = 0 if low >= 0 else 1 if high <= 0 else 2, terms.space.ranges[index]
        target.lower = add_down(source.low, mul_down(highs[kind], width))
        target.upper = add_up(source.high, -mul_down(lows[kind], width))
    rise = fall = 0.0
    for kind in range(3):
        slopes = (rising, falling, mixed)[kind]
        rise = add_down(rise, mul_down(lows[kind], slopes[0]))
        fall = add_up(fall, mul_up(highs[kind], slopes[1]))
    return mul_up(add_up(max(-rise, 0.0), max(fall, 0.0)), add_up(source.high, -source.low))


@routine
def _least(copies: Tape, terms: Terms, term: Record, sign: int, rounds: int) -> tuple[float, float]:
    """A lower bound on sign*term, and by how much its least value may be below that on the face in hand."""
    for place in range(term.first_input, term.last_input):
        source = terms.inputs[place]
        source.low, source.high = source.lower, source.upper
    loss, column = 0.0, 0
    for turn in range(rounds):
        has_moved = is_free = False
        for place in range(term.first_input, term.last_input):
            source = terms.inputs[place]
            if source.low < source.high:
                lower, upper = _total_slopes(terms.slopes, source, column)
                lower, upper = _signed(lower, upper, sign)
                cost = _to_corner(source, lower, upper)
                has_moved, is_free = has_moved or cost >= 0, is_free or cost < 0
                loss = add_up(loss, max(cost, 0.0))
        _load_face(terms, term)
        if turn + 1 == rounds or not (has_moved and is_free and _evaluate(copies, terms, term)):
            break
        column = _ON_FACE
        _sweep_slopes(copies, terms, term, column)
    total_loss = loss
    for place in range(term.first_input, term.last_input):
        source = terms.inputs[place]
        if source.low < source.high and source.last - source.first > 1:
            total_loss = add_up(total_loss, _group(terms, source, column, sign))
    if not _evaluate(copies, terms, term):
        return -INF, INF
    root = terms.space.ranges[term.last - 1]
    return add_down(_signed(root.lower, root.upper, sign)[0], -total_loss), loss


@routine
def _find_directions(copies: Tape, terms: Terms, term: Record) -> bool:
    """On the inputs' whole ranges. False if the term may be undefined there."""
    for place in range(term.first_input, term.last_input):
        source = terms.inputs[place]
        source.low, source.high = source.lower, source.upper
    _load_face(terms, term)
    if not _evaluate(copies, terms, term):
        return False
    _sweep_slopes(copies, terms, term, 0)
    for place in range(term.first_input, term.last_input):
        source = terms.inputs[place]
        source.least_slope, source.greatest_slope = _total_slopes(terms.slopes, source, 0)
    return True


@routine
def _shrink_inputs(tape: Tape, space: Workspace, terms: Terms, term: Record, sign: int, room: float) -> float:
    """No monotone input can go so far from its best end that sign*term rises by more than `room`."""
    share = 0.0
    for place in range(term.first_input, term.last_input if room < INF else 0):
        source = terms.inputs[place]
        least, greatest = _signed(source.least_slope, source.greatest_slope, sign)
        lower, upper = -INF, INF
        if least > 0 and source.lower > -INF:
            upper = add_up(source.lower, div_up(room, least))
        if greatest < 0 and source.upper < INF:
            lower = add_down(source.upper, -div_up(room, -greatest))
        cut = narrow(tape.nodes[source.node], space.ranges[source.node], lower, upper)
        terms.tally[SHRUNK] += cut > WORTH_IT
        share = max(share, cut)
    return share


@routine
def tighten_steady(tape: Tape, space: Workspace, terms: Terms, term: Record) -> float:
    """Narrow a steady term's node to its values at two corners. It returns -1 if an input may be negative."""
    copies = Tape(terms.nodes, terms.operands, tape.functions, tape.pieces, tape.arguments, 0)
    lower, upper = -INF, INF
    for sign in range(1, -2, -2):
        for place in range(term.first_input, term.last_input):
            source = terms.inputs[place]
            low, high = space.ranges[source.node].lower, space.ranges[source.node].upper
            if low < 0:
                return -1.0
            source.low = high if sign * source.direction < 0 and high < INF else low
            source.high = low if sign * source.direction > 0 else high
        _load_face(terms, term)
        if _evaluate(copies, terms, term):
            root = terms.space.ranges[term.last - 1]
            lower, upper = (root.lower, upper) if sign > 0 else (lower, root.upper)
    target = space.ranges[term.node]
    # The operands' ranges allow all that is left, so there is nothing to pass back to them.
    was_binding = target.binding
    share = narrow(tape.nodes[term.node], target, lower, upper)
    target.binding = was_binding
    terms.tally[TIGHTENED] += share > WORTH_IT
    return share


@routine
def _tighten(tape: Tape, space: Workspace, terms: Terms, term: Record, shrinks: bool) -> float:
    if term.is_steady:
        share = tighten_steady(tape, space, terms, term)
        if share >= 0:
            return share
    copies = Tape(terms.nodes, terms.operands, tape.functions, tape.pieces, tape.arguments, 0)
    for place in range(term.first_input, term.last_input):
        source = terms.inputs[place]
        source.lower, source.upper = space.ranges[source.node].lower, space.ranges[source.node].upper
        source.least_slope, source.greatest_slope = -INF, INF
    if not _find_directions(copies, terms, term):
        return 0.0
    node, target, own, below = tape.nodes[term.node], space.ranges[term.node], 0.0, 0.0
    for sign in range(1, -2, -2):
        least = _least(copies, terms, term, sign, 1)[0]
        lower, upper = _signed(least, INF, sign)
        own = max(own, narrow(node, target, lower, upper))
        if own == EMPTY:
            return EMPTY
        if shrinks:
            room = add_up(_signed(target.lower, target.upper, sign)[1], -least)
            below = max(below, _shrink_inputs(tape, space, terms, term, sign, room))
            if below == EMPTY:
                return EMPTY
    terms.tally[TIGHTENED] += own > WORTH_IT
    return max(own, below)


@routine
def note_gain(term: Record, share: float) -> None:
    term.left = term.rest = term.rest // 4 if share > WORTH_IT else min(2 * term.rest + 1, _LONGEST_REST)


@routine
def tighten_terms(tape: Tape, space: Workspace, terms: Terms, shrinks: bool) -> float:
    """Narrow each term's node, and its inputs if it `shrinks`. It returns the largest share cut, or EMPTY."""
    most = 0.0
    for term in terms.terms:
        term.left -= 1
        if term.left < 0:
            terms.tally[TRIED] += 1
            share = _tighten(tape, space, terms, term, shrinks)
            note_gain(term, share)
            if share == EMPTY:
                return EMPTY
            most = max(most, share)
    return most


@kernel
def tighten_boxes(
    tape: Tape, space: Workspace, terms: Terms, boxes: Cube, shrinks: bool, faces: Cube
) -> float:
    """Narrow boxes whose nodes have ranges, in place. One with no point gets an empty range at its last node.

    With `faces` there is one term, and only its inputs need ranges. It is bounded as well as can be, and
    faces[2*box + (0 below, 1 above)] gets the face that holds that extreme, with the loss in a last row.
    """
    most = 0.0
    for k in range(len(boxes)):
        box = boxes[k]
        load_limits(space, box)
        if len(faces):
            share = _bound_on_faces(tape, space, terms, faces[2 * k : 2 * k + 2])
        else:
            share = tighten_terms(tape, space, terms, shrinks)
        for index in range(len(box)):
            box[index, LOWER], box[index, UPPER] = space.ranges[index].lower, space.ranges[index].upper
        if share == EMPTY:
            box[-1, LOWER], box[-1, UPPER] = INF, -INF
        most = max(most, share)
    return most


@routine
def _bound_on_faces(tape: Tape, space: Workspace, terms: Terms, faces: Cube) -> float:
    copies = Tape(terms.nodes, terms.operands, tape.functions, tape.pieces, tape.arguments, 0)
    term = terms.terms[0]
    for source in terms.inputs:
        source.lower, source.upper = space.ranges[source.node].lower, space.ranges[source.node].upper
        source.least_slope = faces[0, source.node, LEAST_SLOPE]
        source.greatest_slope = faces[0, source.node, GREATEST_SLOPE]
    if _find_directions(copies, terms, term):
        target = space.ranges[term.node]
        for side in range(2):
            least, faces[side, -1, 0] = _least(copies, terms, term, 1 - 2 * side, _ROUNDS_ON_A_CELL)
            lower, upper = _signed(least, INF, 1 - 2 * side)
            target.lower, target.upper = max(target.lower, lower), min(target.upper, upper)
            for source in terms.inputs:
                faces[side, source.node, LOWER], faces[side, source.node, UPPER] = source.low, source.high
    return 0.0
