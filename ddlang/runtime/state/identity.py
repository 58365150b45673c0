"""Tell whether two problems, or two tapes, are the same."""

from __future__ import annotations

import hashlib
import inspect
import io
import math
import tokenize
import types
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from ddlang.compiler.program import Program
from ddlang.functions import calls
from ddlang.functions.budget import Budget
from ddlang.functions.facts import Function
from ddlang.functions.native import references
from ddlang.functions.samples import domain_points
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem

#: By function: rows of its arguments, each followed by its value there.
Probes = dict[str, list[list[float]]]

_PROBES, _SECONDS_TO_PROBE = 64, 1.0


def all_expressions(problem: Problem) -> list[Expression]:
    """Operands first, with those of the variables' bounds."""
    ends = [end for variable in problem.variables for end in (variable.lower, variable.upper) if end]
    return reachable(problem.expressions() + ends)


def black_boxes(expressions: Iterable[Expression]) -> list[Function]:
    called = {node.payload for node in expressions if node.operator is Operator.CALL}
    return sorted((function for function in called if not function.built_in), key=lambda one: one.label)


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode("utf-8", "surrogatepass")).hexdigest()


def _source(code: Any) -> str:
    """Without decorators, comments and white space. It is empty if Python cannot find it."""
    try:
        text = inspect.getsource(code)
        lines = text.split("\n")
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type == tokenize.COMMENT:
                lines[token.start[0] - 1] = lines[token.start[0] - 1][: token.start[1]]
    except (OSError, TypeError, SyntaxError, tokenize.TokenError):
        return ""
    text = "".join("".join(lines).split())
    return text[max(0, text.find(f"def{code.__name__}(")) :]


def _declaration(function: Function) -> str:
    """The facts and the code on which bounds rest. Checkpoints depend on this staying as it is."""
    numbers: list[Any] = [function.period, function.curvature, *function.value_range]
    numbers += [function.integer_valued, function.absolute_error, function.relative_error]
    for one in function.arguments:
        numbers += [one.lower, one.upper, one.lower_open, one.upper_open, one.direction, one.lipschitz]
    for piece in function.pieces:
        numbers += [piece.lower, piece.upper, piece.direction, piece.curvature]
        numbers += [piece.lower_limit, piece.upper_limit]
    if function.has_hessian_bound:
        numbers += [function.hessian_bound, *(entry for row in function.hessian_matrix for entry in row)]
    codes = [function.evaluate, function.derivative, function.bounds, function.formula, function.hessian_on]
    written = [code for code in codes if isinstance(code, types.FunctionType)]
    sources = sorted({_source(helper) for code in written for helper in references.helpers_of(code)})
    formula = function.formula if isinstance(function.formula, str) else ""
    return _digest(formula, *("" if x is None else float(x).hex() for x in numbers), *sources)


def model_digest(problem: Problem) -> str:
    """Of the mathematics as typed, data included. Names, places and start values do not count.

    Checkpoints depend on this staying as it is.
    """
    expressions = all_expressions(problem)
    declared = {function: _declaration(function) for function in black_boxes(expressions)}
    digests: dict[Expression | None, str] = {None: ""}
    for node in expressions:
        payload = node.payload
        if node.operator is Operator.NUMBER:
            payload = f"{payload.numerator:x}/{payload.denominator:x}"
        elif node.operator is Operator.CALL:
            payload = payload.label + declared.get(payload, "")
        digests[node] = _digest(node.operator.name, str(payload), *(digests[one] for one in node.operands))
    return _digest(
        ("maximize" if problem.maximize else "minimize") + digests[problem.objective],
        *(f"{one.integer:d} {digests[one.lower]} {digests[one.upper]}" for one in problem.variables),
        *(f"{digests[row.left]}{row.relation}{digests[row.right]} {row.indicator}" for row in problem.rows),
        *sorted({digests[guard] for guard in problem.guards}),
    )


def probe(functions: Sequence[Function]) -> Probes:
    """Values of the black boxes, which show a change in the data that their code reads."""
    probes: Probes = {}
    for function in functions:
        points = domain_points(function, _PROBES // 2)
        trials = Budget(_SECONDS_TO_PROBE).trials(points[:: 1 + len(points) // _PROBES], 2)
        rows = [[*point, calls.call(function, calls.Role.VALUE, point)[0]] for point in trials]
        probes[function.label] = [row for row in rows if math.isfinite(row[-1])]
    return probes


def changed_value(functions: Sequence[Function], probes: Probes) -> str:
    """A call whose value is no longer the same, or "" if there is none."""
    for function in functions:
        for *point, old in probes.get(function.label, []):
            if len(point) == len(function.arguments):
                new = calls.call(function, calls.Role.VALUE, point)[0]
                if not abs(new - old) <= 2 * function.error_of(old):
                    return f"{function.show_call(point)} was {old!r} and is now {new!r}"
    return ""


def tape_digest(program: Program) -> str:
    """Where it is the same, each node number stands for the same expression."""
    digest = hashlib.sha256(repr(program.free).encode())
    for table in (program.tape.nodes, program.tape.operands):
        for column in table.dtype.names or ():
            digest.update(table[column].tobytes())
    for node in program.nodes:
        if isinstance(node.payload, Function):
            digest.update(f"{node.payload.label} ".encode())
        elif isinstance(node.payload, Fraction):
            digest.update(f"{node.payload.numerator:x}/{node.payload.denominator:x} ".encode())
    return digest.hexdigest()
