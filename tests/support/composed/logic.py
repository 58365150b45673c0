"""Motifs of the language's logic: rows joined by `or`, `and` and `=>`, and unions of intervals.

The oracle sees such a row as one term that is at most 0: `or` is a minimum, and `and` a maximum.
"""

import functools
import math
from fractions import Fraction

from support.composed.arithmetic import exact
from support.composed.oracle import Row, spelled

_EXCESS = {"<=": "{0} - ({1})", ">=": "({1}) - ({0})", "==": "abs({0} - ({1}))"}


def _limit(draft, is_kept):
    """As it is typed, and its excess. If it `is_kept`, the anchor keeps it, mostly only just."""
    text = draft.pick(draft.name(), draft.fill("A*X + B*Y"), draft.fill("X - Y"), draft.expression())
    value, relation = draft.value(text) or 0, draft.pick("<=", "<=", ">=", ">=", "==")
    if not isinstance(value, int | Fraction) or value.denominator > 1000:
        relation = relation.replace("==", "<=")
        value = Fraction((math.ceil if relation == "<=" else math.floor)(100 * float(value)), 100)
    slack = exact(draft.pick(0, 0, 0, "0.5") if is_kept else draft.pick(-1, -1, -2, "-0.5", 1))
    side = spelled(value + slack * {"<=": 1, ">=": -1, "==": not is_kept}[relation])
    return f"{text} {relation} {side}", _EXCESS[relation].format(text, side)


def _logic(draft, is_kept, depth, word=None):
    word = word or draft.pick("or", "and", "and", "=>", *["limit"] * 5)
    if word == "limit" or not depth:
        return _limit(draft, is_kept)
    if word == "=>":
        # `x == 0` alone is refused there, unless x is whole.
        test = draft.fill(draft.pick("X R Y", "2*S R 0", "S > 0", "S >= 0", "X + Y R A"))
        test = f"{draft.integer('z', 0, 1).name} == {draft.pick(0, 1)}" if draft.chance(0.4) else test
        text, excess = _logic(draft, is_kept, depth - 1)
        return f"({test} => {text})", f"min({excess}, (1 if {test} else 0))"
    count = draft.pick(2, 2, 3)
    kept = draft.random.randrange(count)
    parts = [_logic(draft, is_kept and (word == "and" or k == kept), depth - 1) for k in range(count)]
    texts, excesses = zip(*parts, strict=True)
    join = "min({}, {})" if word == "or" else "max({}, {})"
    return f"({f' {word} '.join(texts)})", functools.reduce(join.format, excesses)


def either(draft):
    for _ in range(draft.pick(1, 1, 2)):
        text, excess = _logic(draft, True, 2, draft.pick("or", "or", "or", "=>"))
        draft.model.rows.append(Row((excess,), "<=", 0, typed=text[1:-1]))
    draft.cost(draft.fill("A*X + B*Y"))


def semicontinuous(draft):
    """A variable with a gap in its range, which is often a fixed charge's test too."""
    ends = draft.pick(
        (0, 0, 1, 3), (0, 0, 2, 4), (0, 0, "0.3", 1), (-2, -1, 0, 0), (-1, 0, 2, 3), (0, 1, 3, 3)
    )
    lower, below, above, upper = ends = [*map(exact, ends)]
    is_integer = draft.chance(0.3) and all(type(end) is int for end in ends)
    middles = [exact(Fraction(lower + below) / 2), exact(Fraction(above + upper) / 2)]
    grid = sorted(x for x in {*ends, *middles} if type(x) is int or not is_integer)
    name = draft.variable(
        "s", lower, upper, grid, is_finite=is_integer, is_integer=is_integer, gap=(below, above)
    ).name
    middle = spelled(exact(Fraction(below + above) / 2))
    draft.cost(draft.fill(draft.pick(f"K*(T - {middle})^2", "A*T*U", "A*T", "sin(2*T)"), T=name))
    if draft.chance(0.6):
        end = spelled(draft.pick(below, below, above, upper))
        draft.cost(draft.fill(f"(A if T R {end} else B*T)", T=name))
    if draft.chance(0.6):
        draft.row_by_anchor([name, draft.scaled(draft.operand())])
    draft.derived.append(name)
