"""Words such as `San-Diego`: a difference to CPLEX, and one name to Gurobi, which goes by spaces."""

from __future__ import annotations

import re

from ddlang.errors import ModelError, ModelWarning, Position
from ddlang.formats.building import others, quoted
from ddlang.formats.lp.tokens import TOKEN, WORD, Tokens

_BY_GUROBI = re.compile(r"^\\\s*LP\s+format\W+for\s+model\s+browsing", re.MULTILINE)
_LABEL = re.compile(rf"\s*+({WORD.pattern})\s*+:")
_SPACED_SIGN = re.compile(r"\w\s++[-+]\s")
#: What no program that goes by spaces would write.
_TIGHT_RELATION = re.compile(r"\w[<>=]|[<=]\w")
_KEYWORDS = ("semi-continuous", "multi-objective", "multi-objectives")
_CHARACTERS = {"-": "hyphen", "+": "plus sign"}
_HINT = "For a sum or a difference, put spaces around the sign. For a name, write _ in its place."


def settle_names(tokens: Tokens) -> list[ModelWarning]:
    """Tell the tokens which words are one name, and refuse a file that does not show which it means."""
    words: dict[str, None] = {}
    for line in tokens.program.split("\n"):
        if label := _LABEL.match(line):
            tokens.joined_labels.update(filter(_is_joined, [label[1]]))
        words.update(dict.fromkeys(WORD.findall(line, label.end() if label else 0)))
    joined = {word: parts for word in words if _is_joined(word) and (parts := _names_in(word))}
    if not joined:
        return []
    if _BY_GUROBI.search(tokens.source.text):
        return _settle_by_spaces(tokens, words, joined)
    signed = [word for word in joined if _sign_in(word)]
    alone = {*words, *(part for word, parts in joined.items() if not _sign_in(word) for part in parts)}
    doubtful = [word for word in signed if not alone.issuperset(joined[word])]
    if not doubtful or _TIGHT_RELATION.search(tokens.program):
        return []
    has_tight_sums = len(doubtful) < len(signed) or any(word[0].isdigit() for word in joined)
    for word in doubtful if _SPACED_SIGN.search(tokens.program) and not has_tight_sums else ():
        if alone.isdisjoint(joined[word]):
            raise _ambiguous(tokens, word)
    word = doubtful[0]
    message = f"{quoted(word)} is split at its {_sign_in(word)}, though Gurobi would read one name"
    return [ModelWarning(message + others(len(doubtful)), _position(tokens, word), _HINT)]


def _settle_by_spaces(
    tokens: Tokens, words: dict[str, None], joined: dict[str, list[str]]
) -> list[ModelWarning]:
    """Somebody may have added to Gurobi's file by hand, in terms of the variables that it has."""
    names = []
    for word, parts in joined.items():
        if not all(part in words for part in parts):
            names.append(word)
        elif _sign_in(word):
            raise _ambiguous(tokens, word)
    tokens.whole_names.update(names)
    if not names:
        return []
    message = f"{quoted(names[0])} is read as one name, since Gurobi wrote this file"
    return [ModelWarning(message + others(len(names)), _position(tokens, names[0]), _HINT)]


def _is_joined(word: str) -> bool:
    first = TOKEN.match(word)
    return first is not None and first.end() < len(word) and word.lower() not in _KEYWORDS


def _names_in(word: str) -> list[str]:
    return [match["name"] for match in TOKEN.finditer(word) if match["name"]]


def _sign_in(word: str) -> str:
    signs = (match["sign"] for match in TOKEN.finditer(word))
    return next((_CHARACTERS[sign] for sign in signs if sign in _CHARACTERS), "")


def _ambiguous(tokens: Tokens, word: str) -> ModelError:
    message = f"the {_sign_in(word)} in {quoted(word)} could be an operator or a part of one name"
    return ModelError(message, _position(tokens, word), _HINT)


def _position(tokens: Tokens, word: str) -> Position:
    start = next(match.start() for match in WORD.finditer(tokens.program) if match[0] == word)
    before = tokens.program[:start]
    return Position(tokens.source, before.count("\n") + 1, start - before.rfind("\n"))
