"""A function's facts in words, for listings and refusals."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from ddlang.errors import listed
from ddlang.functions.facts import Argument, Curvature, Direction, Function, Piece

#: More pieces than this are counted, and not listed, in a one-line description.
_FEW = 4
BLIND_HINT = (
    "Give every argument that varies an entry in monotone= or lipschitz=, or state hessian_bound=, "
    "curvature= or bounds=. `ddlang functions --suggest FILE.py` proposes facts."
)


def show_stretch(stretch: Argument | Piece, digits: int = 10) -> str:
    opening = "[" if math.isfinite(stretch.lower) and stretch.contains(stretch.lower) else "("
    closing = "]" if math.isfinite(stretch.upper) and stretch.contains(stretch.upper) else ")"
    return f"{opening}{stretch.lower:.{digits}g}, {stretch.upper:.{digits}g}{closing}"


def show_signature(function: Function) -> str:
    names = [argument.name for argument in function.arguments] + ["..."] * function.variadic
    inside = ", ".join(names)
    return f"{function.name}({f'[{inside}]' if function.takes_array else inside}){function.suffix}"


def show_domain(function: Function) -> str:
    limited = [a for a in function.arguments if a.lower > -math.inf or a.upper < math.inf]
    parts = [f"{argument.name} in {show_stretch(argument, 6)}" for argument in limited]
    if not parts and function.is_traced:
        return "wherever it has a value"
    if not parts and not function.has_own_bounds:
        return "wherever its formula is defined"
    extent = f"for {', '.join(parts)}" if parts else "everywhere"
    return f"{extent} but at poles or gaps" if function.has_holes else extent


def show_blindness(function: Function, places: Sequence[int]) -> str:
    names = listed([function.arguments[k].name for k in places])
    return f"{function.name} is declared with no usable fact for {names}"


def _word(fact: Direction | Curvature) -> str:
    return fact.name.lower() if fact else "unknown"


def _runs(pieces: tuple[Piece, ...], fact: str) -> str:
    """Such as "convex to 0, then concave"."""
    runs = [(key, list(run)[-1].upper) for key, run in itertools.groupby(pieces, lambda p: getattr(p, fact))]
    if len(runs) > _FEW:
        return f"{fact} known on {sum(bool(key) for key, _ in runs)} stretches"
    if fact == "curvature" and len(runs) == 1 < len(pieces) and runs[0][0] == Curvature.LINEAR:
        return "piecewise linear"
    words = [f"{_word(key)} to {end:.6g}" for key, end in runs[:-1]] + [_word(runs[-1][0])]
    return ", then ".join(words) if any(key for key, _ in runs) else ""


def show_facts(function: Function) -> str:
    """The facts that bounds rest on, briefly."""
    arguments, values = function.arguments, Piece(*function.value_range)
    if function.pieces:
        facts = [_runs(function.pieces, "direction"), _runs(function.pieces, "curvature")]
        if function.period and any(facts):
            facts = [f"in the period from {function.pieces[0].lower:.6g}, {'; '.join(filter(None, facts))}"]
    else:
        facts = [f"{_word(a.direction)} in {a.name}" for a in arguments if a.direction]
        facts.append(_word(function.curvature) if function.curvature else "")
    for argument in arguments:
        if argument.lipschitz < math.inf:
            where = f" in {argument.name}" if len(arguments) > 1 else ""
            facts.append(f"slope at most {argument.lipschitz:.6g}{where}")
    facts += [
        f"second derivatives at most {function.hessian_bound:.6g}"
        if function.hessian_bound < math.inf
        else "",
        "a bound on each second derivative" if function.hessian_matrix or function.hessian_on else "",
        f"period {function.period:.6g}" if function.period else "",
        f"values in {show_stretch(values, 6)}" if values != Piece(-math.inf, math.inf) else "",
        "integer values" if function.integer_valued else "",
        "bounds callback" if function.bounds else "",
        "derivative" if function.derivative else "",
        "formula" if function.formula else "",
        "traced" if function.is_traced else "",
    ]
    return "; ".join(filter(None, facts))


def list_details(function: Function) -> list[tuple[str, str]]:
    """Labelled lines with everything that was declared."""
    formula, blind = function.formula, function.blind_arguments
    if function.is_traced:
        details = [("meaning", function.summary), ("defined", show_domain(function))]
        details += [("facts", "none: it is traced"), ("declared", f"at {function.position}")]
        return [(label, text) for label, text in details if text]
    details = [
        ("meaning", function.summary),
        ("defined", show_domain(function)),
        ("facts", show_facts(function)),
        ("no fact for", listed([function.arguments[k].name for k in blind]) if blind else ""),
        ("formula", formula(len(function.arguments)) if callable(formula) else formula or ""),
        ("derivative", function.derivative_formula or ""),
        ("hessian", "; ".join(" ".join(f"{x:.6g}" for x in row) for row in function.hessian_matrix)),
        ("error", f"{function.absolute_error:.2g} + {function.relative_error:.2g}*|value|"),
        ("declared", "built in" if function.built_in else f"at {function.position}"),
    ]
    for piece in function.pieces:
        words = [_word(fact) for fact in (piece.direction, piece.curvature) if fact] or ["no shape"]
        for end, limit in ((piece.lower, piece.lower_limit), (piece.upper, piece.upper_limit)):
            if limit is not None and not math.isnan(limit):
                words.append(f"tends to {limit:.10g} at {end:.10g}")
        details.append(("piece", f"{show_stretch(piece)}: {', '.join(words)}"))
    return [(label, text) for label, text in details if text]
