"""The words that can stand at a place. The editor picks those that match what has been typed."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.language.syntax.grammar import load_grammar
from ddlang.language.syntax.mistakes import STATEMENT_WORDS
from ddlang.lsp import built_ins
from ddlang.lsp.document import Place
from ddlang.lsp.outline import Outline, start_of


class Suggestion(NamedTuple):
    word: str
    #: That of a declaration, or "function" for a built-in one, or "keyword".
    kind: str
    detail: str = ""


def suggestions(outline: Outline, place: Place) -> list[Suggestion]:
    """The likeliest come first: indices, then the model's own names."""
    line, column = place
    last = outline.last_from((line, column - 1))
    end = outline.span(last)[1] if last >= 0 else (0, 0)
    gap = outline.document.lines[line - 1][end[1] - 1 if end[0] == line else 0 : column - 1]
    is_typing = place <= end and outline.text(last).isidentifier()
    if "#" in gap or (place < end and not is_typing) or _is_in_open_quotes(outline, last, line):
        return []
    if place == end and outline.tokens[last].kind == "NUMBER":
        return []
    before = last - is_typing
    openers = [Suggestion("subject to" if word == "subject" else word, "keyword") for word in STATEMENT_WORDS]
    if before < 0 or outline.text(before) == ";":
        return openers
    statement = outline.statement_of(before)
    if before == statement.start and outline.text(before) in ("set", "param", "var", "let", "def", "use"):
        return []
    found = [
        Suggestion(one.name, one.kind, one.document.lines[one.start[0] - 1].strip()[:100])
        for one in [*outline.locals_at(last).values(), *outline.declarations.values()]
    ]
    found += [Suggestion(name, "param") for name in ("inf", "pi")]
    found += [Suggestion(name, "function") for name in sorted(built_ins.names())]
    words = {word for word in load_grammar().terminals if word.isalpha()} - {*STATEMENT_WORDS}
    found += [Suggestion(word, "keyword") for word in sorted(words)]
    # The statement before may only lack its semicolon.
    return found + openers * (start_of(outline.tokens[before])[0] < line)


def _is_in_open_quotes(outline: Outline, k: int, line: int) -> bool:
    while k >= 0 and outline.tokens[k].position.line == line:
        if outline.text(k) in ('"', "'"):
            return True
        k -= 1
    return False
