"""Text to tokens. Signs and spaces pasted from a document count as the plain ones."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Iterator

from ddlang.errors import Position, Source
from ddlang.language.syntax.grammar import END, load_grammar
from ddlang.language.syntax.tree import Token

#: The kind of a character that starts no token.
STRAY = "STRAY"

MINUS_SIGNS = "\u2010\u2011\u2012\u2013\u2212\ufe63"
INVISIBLE = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
#: Signs that stand for two characters, or for a word.
LIGATED_SIGNS = {
    **dict.fromkeys("\u2264\u2266\u2a7d", "<="),
    **dict.fromkeys("\u2265\u2267\u2a7e", ">="),
    **dict.fromkeys("\u21d2\u27f9", "=>"),
    "\u2260": "!=",
    "\u2208": "in",
    "\u221e": "inf",
}
#: One character for one, so that columns stay as they are.
PLAIN_CHARACTERS = {
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width forms
    **dict.fromkeys(map(ord, MINUS_SIGNS), "-"),
    **dict.fromkeys(map(ord, "\u00d7\u00b7\u2217\u2219\u22c5"), "*"),
    **dict.fromkeys(map(ord, "\u00f7\u2044\u2215"), "/"),
    **dict.fromkeys(map(ord, INVISIBLE + "\u1680\u202f\u205f\u3000"), " "),
    **dict.fromkeys(range(0x2000, 0x200B), " "),
    0x02C6: "^",
    0x037E: ";",
}
_LIGATURES = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFB00, 0xFB07)}


@functools.cache
def _token_pattern() -> re.Pattern[str]:
    grammar = load_grammar()
    signs = sorted((text for text in grammar.terminals if not text.isalpha()), key=len, reverse=True)
    named = [f"(?P<{kind}>{grammar.patterns[kind]})" for kind in ("NAME", "NUMBER", "STRING", "COMMENT")]
    choices = [*named, f"(?P<SIGN>{'|'.join(map(re.escape, signs))})", rf"(?P<{STRAY}>\S)"]
    return re.compile(rf"\s*+(?:{'|'.join(choices)})")


def tokenize(source: Source) -> Iterator[Token]:
    """Every token, and then one END. A keyword has its own kind wherever it stands."""
    terminals, find_all = load_grammar().terminals, _token_pattern().finditer
    # This loop runs for each token, and a named tuple's own constructor takes twice as long.
    new = tuple.__new__
    position = Position(source, 1, 1)
    for number, line in enumerate(source.text.split("\n"), 1):
        plain = line.isascii()
        for match in find_all((line if plain else line.translate(PLAIN_CHARACTERS)).rstrip()):
            kind = match.lastgroup or STRAY
            text = match[kind]
            if kind == "COMMENT":
                break
            position = new(Position, (source, number, match.start(kind) + 1))
            if not plain:
                kind, text, position = _beyond_ascii(kind, text, position, line)
            yield new(Token, (terminals.get(text, kind), text, position))
    yield Token(END, "", position)


def _beyond_ascii(kind: str, text: str, position: Position, line: str) -> tuple[str, str, Position]:
    if kind == "STRING":
        return kind, line[position.column - 1 : position.column - 1 + len(text)], position
    if text in LIGATED_SIGNS:
        return "NAME", LIGATED_SIGNS[text], position
    if kind != "NAME" or text.isascii():
        return kind, text, position
    if text.isidentifier():
        return kind, unicodedata.normalize("NFC", text.translate(_LIGATURES)), position
    offset = next(i for i, c in enumerate(text) if not (f"_{c}" if i else c).isidentifier())
    return STRAY, text[offset], position._replace(column=position.column + offset)
