"""What the term at a place comes to: its value, or its range and its direction in each variable."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from ddlang.errors import ModelError, Position
from ddlang.functions.registry import Registry
from ddlang.language import limits
from ddlang.language.semantics.evaluator import Scope
from ddlang.language.semantics.expansion import Expander
from ddlang.language.semantics.statements import Reading
from ddlang.language.semantics.symbols import where
from ddlang.language.syntax import tree as s
from ddlang.language.values import Value, count, show, show_set
from ddlang.lsp import built_ins
from ddlang.lsp.document import Document
from ddlang.lsp.outline import Outline
from ddlang.lsp.walking import parts
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem
from ddlang.reports.text import table

_WHOLE_STATEMENTS = ("let", "param", "minimize", "maximize")


@dataclass(slots=True)
class _Seen:
    """The first value that a node had, and how many it had."""

    value: Value
    scope: Scope
    times: int = 1


class Findings(NamedTuple):
    #: Of a function that a `use` file declares, or of a set.
    facts: str = ""
    term: str = ""


def findings(text: str, path: Path | None, allow_python: bool, k: int, stamp: int) -> Findings:
    """For the outline's token `k`. A new `stamp` says that the model's files may have changed."""
    with limits.room_to_read():
        expansion = _expansion(text, path, allow_python, stamp)
        return Findings(expansion.facts(k), expansion.term(k))


@functools.lru_cache(maxsize=1)
def _expansion(text: str, path: Path | None, allow_python: bool, stamp: int) -> _Expansion:
    return _Expansion(Document(text, path), allow_python)


class _Expansion:
    """All of a model that can be expanded in spite of its errors."""

    def __init__(self, document: Document, allow_python: bool) -> None:
        self._outline, self._registry = Outline(document), Registry()
        self._problem = Problem(registry=self._registry, text=document.source.text)
        self._seen: dict[s.Node, _Seen] = {}
        expander = Expander(self._problem)
        rules = expander.evaluator.rules
        rules |= {kind: self._noting(rule) for kind, rule in rules.items() if kind not in (s.Literal, s.Text)}
        reading = Reading(expander, self._registry, {}, allow_python=allow_python)
        with contextlib.suppress(ModelError, RecursionError):
            reading.read_model(document.source, document.folder, document.path)
        self._symbols = reading.namespace.symbols

    def _noting(self, rule: Callable[[Any, Scope], Value]) -> Callable[[Any, Scope], Value]:
        def noted(node: s.Node, scope: Scope) -> Value:
            value = rule(node, scope)
            if seen := self._seen.get(node):
                seen.times += 1
            else:
                self._seen[node] = _Seen(value, dict(scope))
            return value

        return noted

    def facts(self, k: int) -> str:
        declared = self._outline.declaration_of(k)
        name = self._outline.text(k)
        if self._outline.is_call(k) and (not declared or declared.kind == "python"):
            function = self._registry.find(name)
            return built_ins.facts_of(function) if function and not function.built_in else ""
        symbol = self._symbols.get(name)
        if declared and declared.kind == "set" and symbol and symbol.members:
            return f"{count(len(symbol.members), 'member')}: {show_set(symbol.members)}"
        return ""

    def term(self, k: int) -> str:
        """The smallest term around the token that is more than a variable. A heading stands for its body."""
        outline = self._outline
        statement, k = outline.statement_of(k), outline.opener_of(k)
        extents = {
            node: self._extent(node)
            for node, seen in self._seen.items()
            if outline.holds(node.position) and self._token(node.position) in statement
            if not isinstance(seen.value, tuple)
        }
        around = [node for node, extent in extents.items() if k in extent and not self._is_plain(node)]
        if around:
            node = min(around, key=lambda node: len(extents[node]))
        elif extents and k <= statement.start + 1 and outline.text(statement.start) in _WHOLE_STATEMENTS:
            node = max(extents, key=lambda node: (extents[node].stop, len(extents[node])))
            if outline.text(statement.start) == "param" and outline.text(statement.start + 2) != "=":
                return ""
        else:
            return ""
        return self._described(self._seen[node])

    def _token(self, position: Position) -> int:
        return self._outline.last_from((position.line, position.column))

    def _extent(self, node: s.Node) -> range:
        tokens = [self._token(part) for part in parts(node) if isinstance(part, Position)]
        return range(min(tokens), max(tokens) + 1)

    def _is_plain(self, node: s.Node) -> bool:
        """A variable, or the minus before a term of a sum."""
        value = self._seen[node].value
        is_variable = isinstance(value, Expression) and value.operator is Operator.VARIABLE
        return is_variable or isinstance(node, s.Negate)

    def _described(self, seen: _Seen) -> str:
        which = f"the first of {seen.times:,}{where(seen.scope)}" if seen.times > 1 else ""
        if isinstance(value := seen.value, Expression):
            from ddlang.lsp.analysis import analyse  # It brings the solver's kernels.

            rows = analyse(value, self._problem)
        else:
            rows = [("value", f"{float(value):.10g}" if isinstance(value, Fraction) else show(value))]
        return table(rows + [("", which)] * bool(which), "<<")
