"""The term around an operation, as its author typed it: where it starts, and its text."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from pathlib import PurePath
from typing import NamedTuple

from ddlang.errors import Position, Source
from ddlang.model import digits
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Variable
from ddlang.model.solution import declared_name

_TOKEN = re.compile(r"""#.*|"[^"\n]*"|'[^'\n]*'|[0-9.]+[eE][-+]?[0-9]+|[\w.]+|\*\*|[<>=!]=|=>|\S""")
_NUMBER = re.compile(r"[-+ ]*[0-9.]+(?:[eE][-+]?[0-9]+)?|^-")
_OPENING, _CLOSING, _SIGNS = ("(", "[", "{"), (")", "]", "}"), ("+", "-")
_MULTIPLYING = ("*", "/", "^", "**", "@", "%")
#: These end an expression.
_STOPS = frozenset(
    [
        ",",
        ";",
        ":",
        "=",
        "<",
        ">",
        "<=",
        ">=",
        "==",
        "!=",
        "=>",
        "for",
        "if",
        "else",
        "and",
        "or",
        "not",
        "in",
        "minimize",
        "maximize",
        "to",
        "return",
    ]
)
#: Their terms stand each for itself.
_TOTALS = ("sum", "prod")
#: These files spell a term in other ways, or not at all.
_OTHER_FORMATS = (".nl", ".gms", ".lp", ".mps")
_LONGEST_TEXT, _DEEPEST, _MOST_OPERANDS = 120, 5, 4
_INFIX = {Operator.SUM: " + ", Operator.PRODUCT: "*", Operator.QUOTIENT: "/", Operator.POWER: "^"}


class Excerpt(NamedTuple):
    position: Position | None
    text: str


class _Tokens:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._lines = [0, *(match.end() for match in re.finditer("\n", source.text))]
        self._found = [match for match in _TOKEN.finditer(source.text) if match[0][0] != "#"]
        self._starts = [match.start() for match in self._found]
        self._words, self._partners = [match[0] for match in self._found], dict[int, int]()
        #: In Python, a line's end outside brackets ends the expression. These tokens come first after one.
        self._breaks: set[int] = set()
        is_python, opened = source.name.endswith(".py"), list[int]()
        for k, word in enumerate(self._words):
            if is_python and not opened and k and "\n" in source.text[self._starts[k - 1] : self._starts[k]]:
                self._breaks.add(k)
            if word in _OPENING:
                opened.append(k)
            elif word in _CLOSING and opened:
                self._partners |= {k: opened[-1], opened.pop(): k}

    def _word(self, k: int) -> str:
        return self._words[k] if 0 <= k < len(self._words) else ";"

    def _is_adding(self, k: int) -> bool:
        return self._word(k) in _SIGNS and self._word(k - 1) not in _MULTIPLYING

    def _reach(self, k: int, step: int, passes_signs: bool) -> int:
        """The last token of the expression in one direction."""
        entering, leaving = (_OPENING, _CLOSING)[::step]
        while True:
            k = self._partners.get(k, k) if self._word(k) in entering else k
            word = self._word(k + step)
            is_end = word in _STOPS or word in leaving or max(k, k + step) in self._breaks
            if is_end or (self._is_adding(k + step) and not passes_signs):
                return k
            k += step

    def term_at(self, position: Position) -> Excerpt | None:
        if not (0 < position.line <= len(self._lines) and self._words):
            return None
        first = last = max(
            0, bisect_right(self._starts, self._lines[position.line - 1] + position.column - 1) - 1
        )
        if self._word(first) in _STOPS:
            return self._line_at(position)
        is_sum = self._is_adding(first)
        while True:
            first, last = self._reach(first, -1, is_sum), self._reach(last, 1, is_sum)
            first -= self._word(first - 1) == "-" and self._word(first - 2) in (*_OPENING, *_STOPS)
            # All that a pair of brackets holds is part of the term around them.
            if self._partners.get(first - 1) != last + 1 or self._word(first - 2) in _TOTALS:
                break
            first, last, is_sum = first - 1, last + 1, False
        line = bisect_right(self._lines, self._starts[first])
        start = Position(self._source, line, self._starts[first] - self._lines[line - 1] + 1)
        pieces = [
            " " * (k > first and self._found[k - 1].end() < self._starts[k]) + self._words[k]
            for k in range(first, last + 1)
        ]
        return Excerpt(start, _shortened("".join(pieces)))

    def _line_at(self, position: Position) -> Excerpt:
        rest = self._source.text[self._lines[position.line - 1] :].partition("\n")[0]
        return Excerpt(position, _shortened(rest.partition("#")[0].strip()))


class Excerpts:
    def __init__(self, variables: Sequence[Variable], longest_source: float = math.inf) -> None:
        self._variables, self._longest_source = variables, longest_source
        self._tokens: dict[Source, _Tokens] = {}
        self._typed: dict[Position, Excerpt | None] = {}

    def term_of(self, node: Expression) -> Excerpt:
        """All the entries of an indexed term have the same."""
        position = node.position
        if position is not None and position not in self._typed:
            source, found = position.source, None
            is_short = 0 < len(source.text) <= self._longest_source
            if is_short and PurePath(source.name).suffix.lower() not in _OTHER_FORMATS:
                if source not in self._tokens:
                    self._tokens[source] = _Tokens(source)
                found = self._tokens[source].term_at(position)
            self._typed[position] = found
        return (position and self._typed[position]) or Excerpt(position, _shortened(self._spelled(node, 0)))

    def _spelled(self, node: Expression, depth: int) -> str:
        if node.operator is Operator.VARIABLE:
            return self._variables[int(node.payload)].name
        if not node.operands:
            return "pi" if node.operator is Operator.PI else f"{digits.to_float(node.payload):g}"
        if depth >= _DEEPEST:
            return "..."
        parts = [self._spelled(operand, depth + 1) for operand in node.operands[:_MOST_OPERANDS]]
        parts += ["..."] * (len(node.operands) > _MOST_OPERANDS)
        if node.operator is Operator.CALL:
            return f"{node.payload.name}({', '.join(parts)})"
        for k, operand in enumerate(node.operands[:_MOST_OPERANDS]):
            is_chain = operand.operator is node.operator is Operator.PRODUCT or node.operator is Operator.SUM
            if operand.operands and operand.operator is not Operator.CALL and not is_chain:
                parts[k] = f"({parts[k]})"
        if node.operator is Operator.NEGATE:
            return f"-{parts[0]}"
        return _INFIX[node.operator].join(parts).replace("+ -", "- ")


def integer_excerpt(variable: Variable) -> Excerpt:
    name = variable.family or declared_name(variable)
    return Excerpt(
        variable.position, "a choice between cases" if variable.is_helper else f"the integer {name}"
    )


def by_shape(terms: dict[Excerpt, list[int]]) -> dict[Excerpt, list[int]]:
    """For a model that is written out entry by entry. Terms that differ only in their numbers become one."""
    alike: dict[str, list[Excerpt]] = {}
    for term in terms:
        alike.setdefault(_NUMBER.sub("", term.text), []).append(term)
    joined = {}
    for first, *others in alike.values():
        text = f"{first.text}, and {len(others):,} like it" if others else first.text
        joined[first._replace(text=text)] = [index for term in (first, *others) for index in terms[term]]
    return joined


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."
