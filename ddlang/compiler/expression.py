"""`ddlang.bounder`: one expression over a box, compiled as the solver compiles a term."""

from __future__ import annotations

import functools
import math
import numbers
import threading
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ddlang.compiler.analysis.occurrences import Box, Occurrence, Reindexed, count_occurrences
from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.bounders.corners import RULES
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.lowering import Lowering
from ddlang.compiler.ir.nodes import Affine
from ddlang.compiler.ir.scalars import float_above, float_below
from ddlang.errors import ModelError, did_you_mean
from ddlang.functions import native
from ddlang.language.reader import read_expression
from ddlang.model.graph import Expression, Graph
from ddlang.numerics.tape import LOWER, UPPER

Ranges = Mapping[str, tuple[float, float]]

#: The analysis takes memory in proportion to the square of each of these.
MOST_VARIABLES = 2000
MOST_OCCURRENCES = 1000
_BOX_HINT = 'Write it like {"x": (0, 1), "y": (-math.inf, 2)}.'


class ExpressionBounder:
    """Proven bounds on an expression, over the points of a box at which it is defined."""

    def __init__(self, expression: str, box: Ranges, rule: str) -> None:
        if not isinstance(expression, str):
            raise ModelError(f"the expression must be text, not {type(expression).__name__}")
        self._rule, self._ranges = _checked_rule(rule), _read_box(box)
        if len(self._ranges) > MOST_VARIABLES:
            raise ModelError(
                f"the box has {len(self._ranges):,} variables, and at most {MOST_VARIABLES:,} fit"
            )
        graph, circuit = Graph(), Circuit()
        names = {name: graph.variable(k) for k, name in enumerate(self._ranges)}
        self._text, self._expression = expression, _read(expression, graph, names)
        inputs, lowering = [circuit.variable(k) for k in range(len(names))], Lowering(circuit)
        term = circuit.node_of(lowering.lower([self._expression], lambda k: Affine.of(inputs[k]))[0])
        self._functions = list(lowering.functions)
        limits, _ = Draft(circuit).limits()
        self._domain = Bounder(inputs, limits, limits)
        self._bounder = TermBounder(term, inputs, range(len(inputs)), limits)
        self._lock = threading.Lock()
        native.raise_failures(self._functions)

    def __repr__(self) -> str:
        return f"bounder({self._text!r}, {self._ranges!r}, rule={self._rule!r})"

    @functools.cached_property
    def occurrences(self) -> tuple[Occurrence, ...]:
        """Each place where a variable is written, from left to right, with its direction on the box."""
        if count_occurrences(self._expression, len(self._ranges))[self._expression] > MOST_OCCURRENCES:
            raise ModelError(
                f"the expression has more than {MOST_OCCURRENCES:,} occurrences of variables to list",
                hint="lower() and upper() still work.",
            )
        ends = np.array(list(self._ranges.values()), float).reshape(-1, 2)
        found = Reindexed(self._expression, Box(list(self._ranges), ends[:, 0], ends[:, 1])).occurrences()
        native.raise_failures(self._functions)
        return found

    def lower(self, part: Ranges | None = None, *, rule: str | None = None) -> float:
        """At most the least value on the box, or on a part of it; inf if it proves to have none."""
        return self._bounds(part, rule)[0]

    def upper(self, part: Ranges | None = None, *, rule: str | None = None) -> float:
        """At least the greatest value on the box, or on a part of it; -inf if it proves to have none."""
        return self._bounds(part, rule)[1]

    def _bounds(self, part: Ranges | None, rule: str | None) -> tuple[float, float]:
        rule = self._rule if rule is None else _checked_rule(rule)
        ends = np.array(list((self._ranges | self._read_part(part)).values()), float).reshape(-1, 2)
        box, count = self._domain.limits.copy(), len(ends)
        box[:count, LOWER] = np.maximum(box[:count, LOWER], ends[:, 0])
        box[:count, UPPER] = np.minimum(box[:count, UPPER], ends[:, 1])
        lower, upper = math.inf, -math.inf
        with self._lock:
            # The term may have lost an operation that is not defined everywhere, as sqrt(x)^2 does.
            if self._domain.narrow(box, 1):
                if rule in ("best", "corner"):
                    self._bounder.add_symbolic_derivatives()
                (lower,), (upper,) = self._bounder.ranges(
                    box[None, :count, LOWER], box[None, :count, UPPER], rule
                )
        native.raise_failures(self._functions)
        return float(lower) + 0.0, float(upper) + 0.0

    def _read_part(self, part: Ranges | None) -> dict[str, tuple[float, float]]:
        ranges = {} if part is None else _read_box(part)
        for name, (lower, upper) in ranges.items():
            if name not in self._ranges:
                raise ModelError(f"the box has no variable {name}", hint=did_you_mean(name, self._ranges))
            if lower < self._ranges[name][0] or upper > self._ranges[name][1]:
                raise ModelError(
                    f"the part's range of {name}, {lower, upper}, leaves the box's, {self._ranges[name]}",
                    hint="Make a bounder for the larger box.",
                )
        return ranges


def _read(text: str, graph: Graph, names: Mapping[str, Expression]) -> Expression:
    try:
        return read_expression(text, graph, names)
    except ModelError as fault:
        # The reader's advice is for a model, and here the box is all that declares names.
        for error in fault.errors:
            if error.hint.startswith("Declare it"):
                error.hint = "Give it a range in the box."
        fault.hint = fault.errors[0].hint
        raise


def _checked_rule(rule: str) -> str:
    if rule not in RULES:
        raise ModelError(f"rule is {rule!r}", hint=f"Choose one of: {', '.join(RULES)}.")
    return rule


def _read_box(box: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(box, Mapping):
        raise ModelError(f"a box maps names to ranges, and this is a {type(box).__name__}", hint=_BOX_HINT)
    for name in box:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ModelError(f"{name!r} cannot be the name of a variable", hint=_BOX_HINT)
    return {name: _read_range(name, given) for name, given in box.items()}


def _read_range(name: str, given: Any) -> tuple[float, float]:
    try:
        lower, upper = map(_exact_number, given if not isinstance(given, bytes | Mapping | set) else ())
    except (TypeError, ValueError):
        raise ModelError(f"the range of {name} is {given!r}, not two numbers", hint=_BOX_HINT) from None
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise ModelError(f"the range of {name}, {given!r}, holds no number", hint="Give the lower end first.")
    return (
        lower if isinstance(lower, float) else float_below(lower),
        upper if isinstance(upper, float) else float_above(upper),
    )


def _exact_number(given: Any) -> Fraction | float:
    if isinstance(given, numbers.Rational):
        return Fraction(int(given.numerator), int(given.denominator))
    if not isinstance(given, numbers.Real | Decimal) or math.isnan(given):
        raise ValueError
    return Fraction(given) if isinstance(given, Decimal) and given.is_finite() else float(given)


def bounder(expression: str, box: Ranges, *, rule: str = "best") -> ExpressionBounder:
    """Compile a .ddm expression over a box, which gives each of its variables a (lower, upper) range.

    `rule` is "best", "factorable", "corner" or "reindex", as for a solve.
    """
    return ExpressionBounder(expression, box, rule)
