"""The grammar, as the LALR tables that Lark makes of it."""

from __future__ import annotations

import functools
import io
import re
import sys
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import lark
from lark.parsers.lalr_analysis import Shift

from ddlang.files.cache import digest_of, read_cached, write_cached
from ddlang.language.syntax import builder

END = "$END"
#: Other keywords are names wherever the keyword cannot stand.
RESERVED = frozenset({"and", "or", "not", "if", "else", "for", "in"})
#: These are keywords only between two values or sets.
INFIXES = frozenset({"by", "default", "union", "diff", "inter"})


class Reduction(NamedTuple):
    symbol: str
    length: int
    #: None passes the only child on.
    build: Callable[..., Any] | None


#: For each symbol that may come next: the state to go to, or the reduction to make first.
State = dict[str, "State | Reduction"]


class Grammar(NamedTuple):
    #: The first state of a statement, and of a lone value.
    starts: dict[str, State]
    #: The terminal of each keyword and sign.
    terminals: dict[str, str]
    #: The regular expressions of NAME, NUMBER, STRING and COMMENT.
    patterns: dict[str, str]


def grammar_text() -> str:
    return resources.files("ddlang.grammar").joinpath("ddm.lark").read_text(encoding="utf-8")


def _parser(starts: list[str]) -> lark.Lark:
    # Lark's own cache would load tables with a flipped bit.
    name = f"grammar-{digest_of(grammar_text(), starts, lark.__version__, sys.version)}.lark"
    if saved := read_cached(name):
        return lark.Lark.load(io.BytesIO(saved))
    parser = lark.Lark(grammar_text(), parser="lalr", lexer="basic", start=starts)
    parser.save(tables := io.BytesIO())
    write_cached(name, tables.getvalue())
    return parser


@functools.cache
def load_grammar() -> Grammar:
    starts = ["statement", "value"]
    parser = _parser(starts)
    table = parser.parse_interactive("", "value").parser_state.parse_conf.parse_table
    states: dict[Any, State] = {number: {} for number in table.states}
    for number, actions in table.states.items():
        for symbol, (action, target) in actions.items():
            states[number][sys.intern(str(symbol))] = (
                states[target] if action is Shift else _reduction(target)
            )
    terminals = [(sys.intern(str(terminal.name)), terminal.pattern) for terminal in parser.terminals]
    return Grammar(
        {start: states[table.start_states[start]] for start in starts},
        {pattern.value: name for name, pattern in terminals if pattern.type == "str"},
        {
            name: pattern.value
            for name, pattern in terminals
            if re.fullmatch("[A-Z]+", name) and pattern.type == "re"
        },
    )


def _reduction(rule: Any) -> Reduction:
    build = getattr(builder, rule.alias) if rule.alias else None
    return Reduction(sys.intern(str(rule.origin.name)), len(rule.expansion), build)
