"""A trained network as a function of the model: `use "net.onnx" as net;`, then `net(a, b)[2]`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from ddlang.errors import ModelError, Position
from ddlang.language import limits
from ddlang.language.semantics.arithmetic import Arithmetic
from ddlang.language.semantics.library import FORMS
from ddlang.language.semantics.symbols import Definition
from ddlang.language.syntax import tree as s
from ddlang.language.values import Member, count, show
from ddlang.model.graph import Alias, Expression, Operator, reachable


@dataclass(slots=True, eq=False)
class Network(Definition):
    """In place of a body it has an expression for each output, in a graph of its own."""

    input_shapes: list[tuple[int, ...]] = field(default_factory=list)
    outputs: list[Expression] = field(default_factory=list)

    def check(self, call: s.Call) -> ModelError | None:
        """What is wrong with a call, as far as shows before it is expanded."""
        if call.output is None and len(self.outputs) > 1:
            hint = f"Choose one, counting from 1: `{self.name}(...)[1]`."
            return ModelError(f"{self.name} has {len(self.outputs)} outputs", call.position, hint)
        return None if call.loops else self._miscount(len(call.arguments), call.position)

    def expand(
        self, arithmetic: Arithmetic, arguments: Sequence[Expression], output: Member, position: Position
    ) -> Expression:
        if error := self._miscount(len(arguments), position):
            raise error
        if not isinstance(output, int) or not 1 <= output <= len(self.outputs):
            message = f"{self.name} has {count(len(self.outputs), 'output')}, and no output {show(output)}"
            raise ModelError(message, position, "They count from 1.")
        limits.require_room(graph := arithmetic.graph, position)
        made: dict[Expression, Expression] = {}
        for part in (parts := reachable([self.outputs[output - 1]])):
            operands = tuple(made[operand] for operand in part.operands)
            if part.operator is Operator.VARIABLE:
                made[part] = arguments[part.payload]
            # These three can fail, which must not count in a branch that is not taken.
            elif part.operator is Operator.CALL:
                made[part] = arithmetic.call(part.payload, operands, position)
                if part.payload.is_stepwise:
                    made[part].alias = Alias(self.name)
            elif part.operator is Operator.QUOTIENT:
                made[part] = arithmetic.expression(
                    arithmetic.divide(operands[0], operands[1], position), position
                )
            elif part.operator is Operator.POWER:
                is_whole = operands[1].operator is Operator.NUMBER and operands[1].payload.denominator == 1
                exponent = int(operands[1].payload) if is_whole else operands[1]
                made[part] = arithmetic.expression(
                    arithmetic.power(operands[0], exponent, position), position
                )
            else:
                made[part] = graph.node(part.operator, operands, part.payload, position)
        if _never_fails(parts):
            arithmetic.never_failing.update(made[part] for part in parts if part.operands)
        return made[self.outputs[output - 1]]

    def _miscount(self, given: int, position: Position) -> ModelError | None:
        if given == (wanted := sum(map(math.prod, self.input_shapes))):
            return None
        hint = f"Its input has the shape {' and '.join(str(list(shape)) for shape in self.input_shapes)}."
        if any(len(shape) > 1 and shape[0] > 1 for shape in self.input_shapes):
            hint += " If the first size is a batch, export the network with a batch of 1."
        message = f"{self.name} takes {count(wanted, 'argument')}, but has {given or 'none'}"
        return ModelError(message, position, hint)


def _never_fails(parts: Sequence[Expression]) -> bool:
    """By signs. It suffices for a Gaussian process's deviation, which a `let` may then report for free."""
    signs: dict[Expression, int | None] = {}
    for part in parts:
        inner = [signs[operand] for operand in part.operands]
        name = part.payload.name if part.operator is Operator.CALL else part.operator.name
        last = part.operands[-1].payload if part.operands else None
        if name == "NUMBER":
            signs[part] = -1 if part.payload < 0 else 1
        elif name == "NEGATE":
            signs[part] = inner[0] and -inner[0]
        elif name in ("VARIABLE", "SUM"):
            signs[part] = inner[0] if len(set(inner)) == 1 else None
        elif name == "PRODUCT" or (name == "QUOTIENT" and isinstance(last, Fraction) and last):
            signs[part] = inner[0] and inner[1] and inner[0] * inner[1]
        elif (
            (
                name == "POWER"
                and isinstance(last, Fraction)
                and (last == 2 or _is_above_zero(part.operands[0], signs))
            )
            or (name, *inner) in (("sqrt", 1), ("exp", -1))
            or (name == "max" and 1 in inner)
        ):
            signs[part] = 1
        else:
            return False
    return True


def _is_above_zero(total: Expression, signs: dict[Expression, int | None]) -> bool:
    has_number = any(term.operator is Operator.NUMBER and term.payload for term in total.operands)
    return total.operator is Operator.SUM and signs[total] == 1 and has_number


def define_network(statement: s.Use, path: Path, definitions: dict[str, Definition]) -> None:
    if statement.alias is None:
        hint = f'Write `use "{statement.name}" as net;` and call it as `net(...)`.'
        raise ModelError("a network needs a name", statement.position, hint)
    if path.suffix.lower() != ".onnx":
        hint = "The functions in a .py or .ddm file keep their own names."
        raise ModelError("`as` names the network in an .onnx file", statement.alias.position, hint)
    name, position = statement.alias.text, statement.alias.position
    if (earlier := definitions.get(name)) or name in FORMS:
        state = f"already defined, at {earlier.position}" if earlier else "part of the language"
        raise ModelError(f"{name} is {state}", position, "Choose another name.")
    try:
        from ddlang.language.networks.onnx_file import read_network
    except ImportError:
        message = f"reading {path} needs the onnx package, which is not installed"
        raise ModelError(message, statement.position, "Install it with: pip install 'ddlang[onnx]'") from None
    try:
        shapes, outputs = read_network(path, statement.position)
    except ModelError as error:
        error.position = statement.position
        raise
    size = len(reachable(outputs))
    definitions[name] = Network(name, position, [], None, size, input_shapes=shapes, outputs=outputs)
