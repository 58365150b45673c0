"""What a text declares, and where each name is in scope. It goes by tokens, so half a statement will do."""

from __future__ import annotations

import ast
import contextlib
import os
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ddlang.errors import ModelError, Position
from ddlang.language import limits
from ddlang.language.data.decoding import read_source
from ddlang.language.syntax.grammar import END, RESERVED
from ddlang.language.syntax.mistakes import STATEMENT_WORDS
from ddlang.language.syntax.tokens import LIGATED_SIGNS, tokenize
from ddlang.language.syntax.tree import Token
from ddlang.lsp.document import Document, Place

_DECLARING = ("set", "param", "var", "let", "def")
_OPENERS, _CLOSERS = ("(", "[", "{"), (")", "]", "}")
_MOST_LINES_QUOTED, _MOST_COLUMNS_QUOTED = 12, 160


class Declaration(NamedTuple):
    #: A statement's keyword, or "index", "argument", "network" or "python".
    kind: str
    name: str
    document: Document
    start: Place
    end: Place
    #: The first and the last line of its statement.
    lines: tuple[int, int]

    @property
    def is_function(self) -> bool:
        return self.kind in ("def", "network", "python")

    def quoted(self) -> str:
        """Its lines, with the comments just above them."""
        lines, (first, last) = self.document.lines, self.lines
        top = first - 1
        while top and first - top <= _MOST_LINES_QUOTED and lines[top - 1].lstrip().startswith("#"):
            top -= 1
        shown = lines[top : min(last, first + _MOST_LINES_QUOTED - 1)]
        shown = [x if len(x) <= _MOST_COLUMNS_QUOTED else f"{x[:_MOST_COLUMNS_QUOTED]} ..." for x in shown]
        return "\n".join(shown + ["..."] * (last - first >= _MOST_LINES_QUOTED))


def start_of(token: Token) -> Place:
    return token.position.line, token.position.column


def is_name(token: Token) -> bool:
    """Most keywords can be names too."""
    return token.text.isidentifier() and token.text not in RESERVED


class Outline:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.tokens = [token for token in tokenize(document.source) if token.kind != END]
        self._starts = [*map(start_of, self.tokens)]
        self._firsts = [k for k in range(len(self.tokens)) if self._starts_statement(k)]
        self.statements = [*map(range, self._firsts, [*self._firsts[1:], len(self.tokens)])]

    def text(self, k: int) -> str:
        return self.tokens[k].text if 0 <= k < len(self.tokens) else ""

    def _starts_statement(self, k: int) -> bool:
        """After a semicolon, or at a keyword that starts a line, where the one before it lacks its own."""
        if k == 0 or self.tokens[k - 1].text == ";":
            return True
        if self.tokens[k].text not in STATEMENT_WORDS or self._starts[k - 1][0] == self._starts[k][0]:
            return False
        return k + 1 < len(self.tokens) and (is_name(after := self.tokens[k + 1]) or after.kind == "STRING")

    def span(self, k: int) -> tuple[Place, Place]:
        """As typed: the token for a pasted sign or a composed accent has another length."""
        (line, column), token = self._starts[k], self.tokens[k]
        typed, end = self.document.lines[line - 1], column - 1 + len(token.text)
        if typed[column - 1] in LIGATED_SIGNS:
            end = column
        elif token.kind == "NAME" and not typed.isascii():
            end = column
            while end < len(typed) and f"_{typed[end]}".isidentifier():
                end += 1
        return (line, column), (line, end + 1)

    def last_from(self, place: Place) -> int:
        """The last token that starts at the place or before it, or -1."""
        return bisect_right(self._starts, place) - 1

    def token_at(self, place: Place) -> int | None:
        """The token that holds the place, or else one that ends just there."""
        k = self.last_from(place)
        return k if k >= 0 and place <= self.span(k)[1] else None

    def name_at(self, place: Place) -> int | None:
        """A cursor between a name and a sign is at the name."""
        last = self.last_from(place)
        touching = (k for k in (last, last - 1) if k >= 0 and place <= self.span(k)[1])
        return next((k for k in touching if self.tokens[k].text.isidentifier()), None)

    def statement_of(self, k: int) -> range:
        return self.statements[bisect_right(self._firsts, k) - 1]

    def file_named(self, k: int) -> Path:
        """The path that a string would stand for."""
        return self.document.folder / self.text(k)[1:-1].replace("\\", "/")

    def mention_of(self, path: Path) -> Place:
        """Where a file is named, or else the first `use`, through which it may have come."""
        strings = (k for k, token in enumerate(self.tokens) if token.kind == "STRING")
        naming = [
            k for k in strings if self.file_named(k).name.partition("#")[0] == path.name.partition("#")[0]
        ]
        return next((self._starts[k] for k in [*naming, *self.uses]), (1, 1))

    @cached_property
    def uses(self) -> list[int]:
        """The strings after `use`."""
        strings = (one[1] for one in self.statements if len(one) > 1 and self.text(one[0]) == "use")
        return [k for k in strings if self.tokens[k].kind == "STRING"]

    def _declaration(self, kind: str, k: int) -> Declaration:
        statement = self.statement_of(k)
        lines = self._starts[statement[0]][0], self._starts[statement[-1]][0]
        return Declaration(kind, self.text(k), self.document, *self.span(k), lines)

    def _own_declarations(self) -> Iterator[Declaration]:
        for statement in self.statements:
            words = [self.text(k) for k in statement[:4]]
            if len(words) > 1 and words[0] in _DECLARING and is_name(self.tokens[statement[1]]):
                yield self._declaration(words[0], statement[1])
            elif len(words) > 3 and (words[0], words[2]) == ("use", "as"):
                yield self._declaration("network", statement[3])

    @cached_property
    def declarations(self) -> dict[tuple[str, bool], Declaration]:
        """By name and by whether it is a function, with those of the files that it uses. None is run."""
        found: list[Declaration] = []
        outlines, seen = [self], {str(self.document.path)}
        for outline in outlines:
            found += outline._own_declarations()
            for k in outline.uses:
                path = outline.file_named(k)
                with contextlib.suppress(ModelError, ValueError):
                    if path.suffix.lower() in (".ddm", ".py") and os.path.realpath(path) not in seen:
                        seen.add(os.path.realpath(path))
                        used = Document(read_source(path, outline.tokens[k].position).text, path)
                        if path.suffix.lower() == ".py":
                            found += _python_functions(used)
                        elif len(outlines) <= limits.USE_DEPTH:
                            outlines.append(Outline(used))
        return {(one.name, one.is_function): one for one in reversed(found)}

    def locals_at(self, k: int) -> dict[str, Declaration]:
        """The indices and arguments in scope at a token. The innermost of a name counts."""
        bound = [(len(scope), kind, name) for kind, name, scope in self._bindings(k) if k in scope]
        bound.sort(reverse=True)
        return {self.text(name): self._declaration(kind, name) for _, kind, name in bound}

    def _bindings(self, at: int) -> Iterator[tuple[str, int, range]]:
        """A name that is bound after `for` lasts as long as its brackets, and any other for its statement."""
        statement = self.statement_of(at)
        heading = statement.start + (3 if self.text(statement.start) == "subject" else 2)
        for bracket, inside, scope in self._brackets(statement):
            words = [self.text(k) for k in inside]
            if bracket == heading and self.text(statement.start) == "def":
                yield from (("argument", k, statement) for k in inside if is_name(self.tokens[k]))
                continue
            is_heading = self.text(bracket) == "[" and bracket in (heading - 1, heading)
            has_loops = is_heading
            for place, word in enumerate(["[", *words]):
                has_loops |= word == "for"
                if has_loops and (place == 0 or word in (",", "for")) and place < len(inside):
                    names = self._bound_from(inside[place])
                    yield from (("index", k, statement if is_heading else scope) for k in names)

    def _brackets(self, statement: range) -> Iterator[tuple[int, list[int], range]]:
        """Each opening bracket, the tokens directly within it, and all that it spans."""
        waiting: list[tuple[int, list[int]]] = []
        for k in statement:
            if self.text(k) in _CLOSERS and waiting:
                bracket, inside = waiting.pop()
                yield bracket, inside, range(bracket, k)
                continue
            if waiting:
                waiting[-1][1].append(k)
            if self.text(k) in _OPENERS:
                waiting.append((k, []))
        yield from ((bracket, inside, range(bracket, statement.stop)) for bracket, inside in waiting)

    def opener_of(self, k: int) -> int:
        """Of a closing bracket. Any other token stands for itself."""
        return next(
            (bracket for bracket, _, span in self._brackets(self.statement_of(k)) if span.stop == k), k
        )

    def _bound_from(self, k: int) -> Sequence[int]:
        """The names of `i in ...` or `(i, j) in ...`, if that is what starts here."""
        if self.text(k) != "(":
            return [k] if is_name(self.tokens[k]) and self.text(k + 1) == "in" else []
        end = k + 2
        while self.text(end) == ",":
            end += 2
        is_binder = (self.text(end), self.text(end + 1)) == (")", "in")
        return [name for name in range(k + 1, end, 2) if is_binder and is_name(self.tokens[name])]

    def is_call(self, k: int) -> bool:
        return self.text(k + 1) == "(" or self.text(k - 1) == "as"

    def declaration_of(self, k: int) -> Declaration | None:
        if self.is_call(k):
            return self.declarations.get((self.text(k), True))
        return self.locals_at(k).get(self.text(k)) or self.declarations.get((self.text(k), False))

    def holds(self, position: Position) -> bool:
        return position.source.name == self.document.source.name


def _python_functions(document: Document) -> Iterator[Declaration]:
    """Those that have a decorator, as a declared one must."""
    try:
        module = ast.parse(document.source.text)
    except (SyntaxError, RecursionError, MemoryError):
        return
    for node in module.body:
        if isinstance(node, ast.FunctionDef) and node.decorator_list:
            head = node.body[0]
            last = head.end_lineno if ast.get_docstring(node) else head.lineno - 1
            column = document.lines[node.lineno - 1].find(node.name, len("def")) + 1
            span = (node.lineno, column), (node.lineno, column + len(node.name))
            lines = node.decorator_list[0].lineno, max(node.lineno, last or 0)
            yield Declaration("python", node.name, document, *span, lines)
