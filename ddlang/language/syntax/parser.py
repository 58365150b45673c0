"""Runs the grammar's tables over the tokens, a statement at a time, and goes on after an error.

Lark's own loop over the same tables takes several times as long, which shows on a large model.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ddlang.errors import ModelError, Source
from ddlang.language import limits
from ddlang.language.syntax.grammar import END, RESERVED, Reduction, State, load_grammar
from ddlang.language.syntax.mistakes import STATEMENT_WORDS, Stuck, end_of, explain, missing_semicolon
from ddlang.language.syntax.tokens import tokenize
from ddlang.language.syntax.tree import Node, Statement, Token, Unreadable

#: No level of nesting leaves more than this many symbols waiting.
_MOST_WAITING = 8 * limits.NESTING


def parse_statements(source: Source) -> Iterator[Statement | ModelError]:
    """Each statement, and each syntax error, in the order of the file."""
    _check_length(source)
    parser = _Parser(source)
    while parser.token.kind != END:
        if parser.token.text == ";":
            parser.advance()
        else:
            yield from parser.statement()


def parse_value(source: Source) -> Node:
    _check_length(source)
    return _Parser(source).value()


def _check_length(source: Source) -> None:
    if len(source.text) > limits.OPERATORS and sum(map(source.text.count, "+-*/^,([{;")) > limits.OPERATORS:
        hint = "Use sets and sums, and keep data in files for `load`."
        raise limits.too_large(f"{source.name} has too many operators", limits.OPERATORS, None, hint)


class _Parser:
    def __init__(self, source: Source) -> None:
        self._grammar = load_grammar()
        self._tokens = tokenize(source)
        self._states: list[State] = []
        self._values: list[Any] = []
        self.token = self._previous = next(self._tokens)

    def advance(self) -> None:
        self._previous, self.token = self.token, next(self._tokens, self.token)

    def value(self) -> Node:
        self._begin("value")
        if not self._run() and not (self.token.kind == END and self._finish("value")):
            raise explain(self._stuck())
        value: Node = self._values[0]
        return value

    def statement(self) -> Iterator[Statement | ModelError]:
        self._begin("statement")
        keyword = self.token
        try:
            if not self._run():
                if not (self._starts_statement() and self._accepts("SEMICOLON")):
                    raise explain(self._stuck())
                yield missing_semicolon(self._previous)
                self._feed(Token("SEMICOLON", ";", end_of(self._previous)))
            self._finish("statement")
        except limits.LimitError:
            raise
        except ModelError as error:
            yield error
            yield Unreadable(keyword.position, self._declared_name(), None, keyword.text)
            self._skip_statement(keyword)
        else:
            yield self._values[0]

    def _begin(self, start: str) -> None:
        self._states, self._values = [self._grammar.starts[start]], []

    def _run(self) -> bool:
        """Take tokens up to and including a semicolon. False if one does not fit, which stays current."""
        states, values, tokens = self._states, self._values, self._tokens
        token, previous = self.token, self._previous
        try:
            while True:
                kind = token[0]
                action: Any = states[-1].get(kind)
                if action is None and token.text.isalpha() and token.text not in RESERVED and kind != "STRAY":
                    kind = "NAME"
                    action = states[-1].get(kind)
                while type(action) is Reduction:
                    symbol, length, build = action
                    if length == 1:
                        if build is not None:
                            values[-1] = build(values[-1])
                        state: Any = states[-2][symbol]
                        states[-1] = state
                    else:
                        state = self._reduce(symbol, length, build)
                    action = state.get(kind)
                if action is None:
                    return False
                states.append(action)
                values.append(token)
                if len(values) > _MOST_WAITING:
                    raise limits.too_deep(token.position)
                previous, token = token, next(tokens)
                if kind == "SEMICOLON":
                    return True
        finally:
            self.token, self._previous = token, previous

    def _reduce(self, symbol: str, length: int, build: Any) -> Any:
        states, values = self._states, self._values
        cut = len(values) - length
        if build is not None:
            values[cut:] = (build(*values[cut:]),)
        state: Any = states[cut][symbol]
        states[cut + 1 :] = (state,)
        return state

    def _feed(self, token: Token) -> None:
        while isinstance(action := self._states[-1][token.kind], Reduction):
            self._reduce(*action)
        self._states.append(action)
        self._values.append(token)

    def _finish(self, start: str) -> bool:
        while isinstance(action := self._states[-1].get(END), Reduction):
            self._reduce(*action)
        return len(self._states) == 2 and self._states[1] is self._states[0][start]

    def _accepts(self, kind: str) -> bool:
        states: list[Any] = self._states.copy()
        while isinstance(action := states[-1].get(kind), Reduction):
            del states[len(states) - action.length :]
            states.append(states[-1][action.symbol])
        return action is not None

    def _starts_statement(self) -> bool:
        return self.token.kind == END or self.token.text in STATEMENT_WORDS

    def _stuck(self) -> Stuck:
        kinds = [*self._grammar.terminals.items(), *((kind, kind) for kind in ("NAME", "NUMBER", "STRING"))]
        expected = {text for text, kind in kinds if self._accepts(kind)}
        waiting = [value for value in self._values if isinstance(value, Token)]
        return Stuck(self.token, self._previous if self._values else None, expected, waiting)

    def _declared_name(self) -> str:
        match self._values[1:2]:
            case [Token(text=name)] | [(_, str(name), _)]:
                return name
        return ""

    def _skip_statement(self, first: Token) -> None:
        """Go to just after the next semicolon, or to a keyword that starts a line, whichever is first."""
        if self.token is first:
            self.advance()
        while self.token.kind != END and self._previous.text != ";":
            if self._starts_statement() and self.token.position.line > self._previous.position.line:
                return
            self.advance()
