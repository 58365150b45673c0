"""Write a problem as a scalar .ddm model that has the same values and the same domain."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

from ddlang.language.limits import room_to_read
from ddlang.language.syntax.grammar import RESERVED
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Domain, Problem, Row

_UNUSABLE = RESERVED | {"inf", "pi"}
_LINE_WIDTH = 100
#: A part gets a name of its own if it is used twice and is longer than this, or lies deeper than that.
_LONGEST_REPEATED = 40
_DEEPEST_INLINE = 30
_BREAK = re.compile(r" (?=[-+] |[<>=]= )|(?<=,) ")


class _Binding(IntEnum):
    """How tightly a text holds together. A leading minus binds like a product."""

    SUM = 0
    PRODUCT = 1
    POWER = 2
    ATOM = 3


class _Text(NamedTuple):
    text: str
    binding: _Binding = _Binding.ATOM
    depth: int = 0

    def at(self, binding: _Binding) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class _Names:
    """One namespace. A name that .ddm allows stays as it is, and any other gets a free one that is close."""

    def __init__(self, wanted: Iterable[str]) -> None:
        self._kept = {name for name in wanted if name == _identifier(name) and name not in _UNUSABLE}
        self._taken = self._kept | _UNUSABLE
        self._tries: Counter[str] = Counter()

    def claim(self, name: str) -> str:
        if name in self._kept:
            self._kept.remove(name)
            return name
        stem = candidate = _identifier(name)
        while candidate in self._taken:
            self._tries[stem] += 1
            candidate = f"{stem}_{self._tries[stem]}"
        self._taken.add(candidate)
        return candidate


def _identifier(name: str) -> str:
    """`flow[1,'oil']` gives `flow_1_oil`."""
    name = unicodedata.normalize("NFKC", name)
    if not (name.isidentifier() and re.fullmatch(r"\w+", name)):
        name = "_".join("".join(c if c.isalnum() and f"_{c}".isidentifier() else " " for c in name).split())
    return name if name.isidentifier() else f"_{name}"


def ddm_text(problem: Problem) -> str:
    with room_to_read():
        return _Writer(problem).text()


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._domains = _plain_domains(problem)
        self._hidden = {index for domain in self._domains.values() for index, _ in domain.switches}
        self._names = _Names(variable.name for variable in problem.variables)
        self._labels = _Names([problem.objective_name, *(row.name for row in problem.rows)])
        self._variables = [self._names.claim(variable.name) for variable in problem.variables]
        self._texts: dict[Expression, _Text] = {}
        self._lets: list[str] = []
        self._constant_lets: list[str] = []

    def text(self) -> str:
        problem = self._problem
        relations = list(_with_ranges_joined([row for row in problem.rows if not self._is_hidden(row)]))
        roots = [side for _, sides, _ in relations for side in sides] + problem.guards
        roots += [bound for v in problem.variables for bound in (v.lower, v.upper) if bound]
        roots += [end for one in self._domains.values() for ends in one.intervals for end in ends if end]
        self._spell(roots + ([problem.objective] if problem.objective else []))
        objective = []
        if problem.objective:
            sense = "maximize" if problem.maximize else "minimize"
            objective = [self._labelled(sense, problem.objective_name, self._texts[problem.objective].text)]
        rows = [self._row(*relation) for relation in relations]
        for guard in problem.guards:
            rows.append("# A free row: it only has to be defined.")
            rows.append(_wrapped(f"subject to 0*{self._texts[guard].at(_Binding.POWER)} == 0;"))
        variables = [self._variable(k) for k in range(len(problem.variables)) if k not in self._hidden]
        blocks = (self._constant_lets, variables, self._lets, objective, rows)
        return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"

    def _is_hidden(self, row: Row) -> bool:
        return row.ties_selectors and not self._hidden.isdisjoint(_variables_in([row]))

    def _variable(self, index: int) -> str:
        variable, name = self._problem.variables[index], self._variables[index]
        bounds = self._interval(variable.lower, variable.upper)
        words = ["var", name]
        if index in self._domains:
            pieces = [self._piece(*ends) for ends in self._domains[index].intervals]
            words += ["integer"] * variable.integer + ["in", " union ".join(pieces)]
        elif variable.integer and bounds == "[0, 1]":
            words.append("binary")
        else:
            words += ["integer"] * variable.integer
            words += ["in", bounds] * bool(variable.lower or variable.upper)
        if variable.start is not None:
            words += ["start", repr(variable.start).removesuffix(".0")]
        return " ".join(words) + ";" + _former(variable.name, name)

    def _piece(self, lower: Expression | None, upper: Expression | None) -> str:
        return "{0}" if (text := self._interval(lower, upper)) == "[0, 0]" else text

    def _interval(self, lower: Expression | None, upper: Expression | None) -> str:
        return (
            f"[{self._texts[lower].text if lower else '-inf'}, {self._texts[upper].text if upper else 'inf'}]"
        )

    def _row(self, row: Row, sides: tuple[Expression, ...], relation: str) -> str:
        body = f" {relation} ".join(self._texts[side].text for side in sides)
        if row.indicator:
            body = f"{self._variables[row.indicator[0]]} == {row.indicator[1]} => {body}"
        return self._labelled("subject to", row.name, body)

    def _labelled(self, keyword: str, name: str, body: str) -> str:
        label = self._labels.claim(name)
        return _wrapped(f"{keyword} {label}: {body};") + _former(name, label)

    def _spell(self, roots: list[Expression]) -> None:
        nodes = reachable(roots)
        uses = Counter(roots) + Counter(operand for node in nodes for operand in node.operands)
        for node in nodes:
            operands = [self._texts[operand] for operand in node.operands]
            text, binding = self._spelling(node, operands)
            depth = 1 + max((operand.depth for operand in operands), default=-1)
            if operands and (depth > _DEEPEST_INLINE or (uses[node] > 1 and len(text) > _LONGEST_REPEATED)):
                name = self._names.claim(f"part{len(self._lets) + len(self._constant_lets) + 1}")
                # Constants come first, because bounds may use them.
                keyword, block = ("param", self._constant_lets) if node.is_constant else ("let", self._lets)
                block.append(_wrapped(f"{keyword} {name} = {text};"))
                self._texts[node] = _Text(name)
            else:
                self._texts[node] = _Text(text, binding, depth)

    def _spelling(self, node: Expression, operands: list[_Text]) -> tuple[str, _Binding]:
        match node.operator:
            case Operator.NUMBER:
                text = _number(node.payload)
                return text, _Binding.PRODUCT if node.payload < 0 or "/" in text else _Binding.ATOM
            case Operator.VARIABLE:
                return self._variables[node.payload], _Binding.ATOM
            case Operator.SUM:
                first, *others = (operand.at(_Binding.PRODUCT) for operand in operands)
                signed = (f"- {term[1:]}" if term.startswith("-") else f"+ {term}" for term in others)
                return " ".join([first, *signed]), _Binding.SUM
            case Operator.NEGATE:
                text = operands[0].at(_Binding.PRODUCT)
                return f"-({text})" if text.startswith("-") else f"-{text}", _Binding.PRODUCT
            case Operator.PRODUCT | Operator.QUOTIENT:
                sign = "*" if node.operator is Operator.PRODUCT else "/"
                left, right = operands
                return left.at(_Binding.PRODUCT) + sign + right.at(_Binding.POWER), _Binding.PRODUCT
            case Operator.POWER:
                return "^".join(operand.at(_Binding.ATOM) for operand in operands), _Binding.POWER
            case Operator.CALL:
                arguments = ", ".join(operand.text for operand in operands)
                # Only a loop makes the arguments one array.
                arguments += " for _ in 1..1" if node.payload.takes_array else ""
                return f"{node.payload.name}({arguments}){node.payload.suffix}", _Binding.ATOM
            case _:
                return "pi", _Binding.ATOM


def _plain_domains(problem: Problem) -> dict[int, Domain]:
    """Those that can be declared with `union`. If other selectors are in use, all are written out."""
    if not problem.domains or problem.disjunctions:
        return {}
    others = [*problem.guards, *filter(None, [problem.objective])]
    used = _variables_in([row for row in problem.rows if not row.ties_selectors], others)
    return problem.domains if used.isdisjoint(problem.selectors()) else {}


def _variables_in(rows: list[Row], others: Iterable[Expression] = ()) -> set[int]:
    nodes = reachable([*others, *(side for row in rows for side in (row.left, row.right))])
    switches = {row.indicator[0] for row in rows if row.indicator}
    return switches | {node.payload for node in nodes if node.operator is Operator.VARIABLE}


def _with_ranges_joined(rows: list[Row]) -> Iterator[tuple[Row, tuple[Expression, ...], str]]:
    """Each statement's first row, its two or three sides, and the relation between them."""
    for _, group in groupby(rows, lambda row: (row.name, row.left, row.indicator)):
        first, *others = group
        if [first.relation, *(row.relation for row in others)] == [">=", "<="]:
            yield first, (first.right, first.left, others[0].right), "<="
        else:
            yield from ((row, (row.left, row.right), row.relation) for row in (first, *others))


def _number(value: Fraction) -> str:
    """Every digit, in the usual form for a number of that size."""
    if value.denominator == 1 and abs(value) < 10**15:
        return str(value)
    places = value.denominator.bit_length()
    scaled = value * 10**places
    if scaled.denominator != 1:
        return str(value)
    digits = str(scaled)
    significant = digits.rstrip("0")
    exact = Decimal(f"{significant}e{len(digits) - len(significant) - places}")
    return f"{exact:f}" if -5 <= exact.adjusted() < 15 else f"{exact:e}".replace("e+", "e")


def _former(name: str, written: str) -> str:
    """A comment with the name that the other tool used, escaped so that it cannot leave its line."""
    return "" if name == written else f"  # {name if name.isprintable() else ascii(name)}"


def _wrapped(statement: str) -> str:
    if len(statement) <= _LINE_WIDTH:
        return statement
    first, *pieces = _BREAK.split(statement)
    lines = [first]
    for piece in pieces:
        if len(lines[-1]) + len(piece) < _LINE_WIDTH:
            lines[-1] += f" {piece}"
        else:
            lines.append(f"    {piece}")
    return "\n".join(lines)
