"""Says what is wrong where the parser is stuck, and what to type."""

from __future__ import annotations

import unicodedata
from typing import NamedTuple

from ddlang.errors import ModelError, Position, did_you_mean, listed
from ddlang.language.syntax.grammar import END, INFIXES, RESERVED
from ddlang.language.syntax.tokens import STRAY
from ddlang.language.syntax.tree import Token
from ddlang.language.values import shorten

STATEMENT_WORDS = ("var", "param", "set", "let", "def", "use", "check", "minimize", "maximize", "subject")

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_OPERATORS = {"+", "-", "*", "/", "^", "**"}
_RELATIONS = {"<=", ">=", "==", "=", "!=", "<", ">"}
_BEFORE_LABELS = (["subject", "to"], ["minimize"], ["maximize"])
_QUOTES = "\"'\u2018\u201c\u201e"
_STRAY_HINTS = {
    "%": "For a remainder, write `mod(a, b)`. A comment starts with `#`.",
    "&": "Write `and`.",
    "|": "For an absolute value, write `abs(x)`. In a condition, write `or`.",
    "!": "Write `not`, or `!=`. For a factorial, write `gamma(n + 1)`.",
    ".": "A range is written `1..n`, and a decimal `0.5`.",
    "\\": "A statement may run over several lines without any mark.",
    "\u2026": "A range is written `1..n`.",
    "\u2014": "For a minus sign, type `-`.",
    "\u221a": "Write `sqrt(x)`.",
    "\u2211": "Write `sum(x[i] for i in S)`.",
}
_OTHER_LANGUAGES = {
    **dict.fromkeys(("s", "st", "con", "constraint", "subj", "such"), "subject to"),
    **dict.fromkeys(("import", "include"), "use"),
    **dict.fromkeys(("variable", "variables"), "var"),
    **dict.fromkeys(("parameter", "const"), "param"),
    "min": "minimize",
    "max": "maximize",
    "function": "def",
}


class Stuck(NamedTuple):
    token: Token
    #: None at the start of a statement.
    previous: Token | None
    #: The keywords and signs that would fit, and NAME, NUMBER or STRING if those would.
    expected: set[str]
    #: The statement's tokens that are not yet part of anything complete.
    waiting: list[Token]


def end_of(token: Token) -> Position:
    return token.position._replace(column=token.position.column + len(token.text))


def missing_semicolon(last: Token) -> ModelError:
    return ModelError("a semicolon is missing", end_of(last), "End the statement with `;`.")


def explain(stuck: Stuck) -> ModelError:
    token, previous = stuck.token, stuck.previous
    if token.kind == STRAY:
        return _stray(token)
    if previous is None and "var" in stuck.expected:
        return _not_a_statement(token)
    if previous and (error := _after_value(stuck, previous) or _unclosed(stuck, previous)):
        return error
    position = end_of(previous) if previous and token.kind == END else token.position
    return ModelError(
        f"expected {_expectation(stuck.expected)}, found {_found(token)}", position, _hint(stuck)
    )


def _found(token: Token) -> str:
    return "the end of the text" if token.kind == END else f"`{shorten(token.text)}`"


def _stray(token: Token) -> ModelError:
    character = token.text
    if character in _QUOTES:
        return ModelError("this quote is never closed", token.position, "Close it on the same line.")
    shown = f"`{character}`" if character.isprintable() else "the character"
    if not (character.isascii() and character.isprintable()):
        shown += f" (U+{ord(character):04X})"
    hint = _STRAY_HINTS.get(character, "Remove it, or put it in a comment after `#`.")
    if unicodedata.decomposition(character).startswith("<super>"):
        hint = "Write a power with `^`, as in `x^2`."
    return ModelError(f"{shown} has no meaning here", token.position, hint)


def _not_a_statement(token: Token) -> ModelError:
    words = [*STATEMENT_WORDS[:-1], "subject to"]
    if token.text in ("/", "*", "**", "-"):
        hint = "A comment starts with `#`."
    elif meant := _OTHER_LANGUAGES.get(token.text.lower()):
        hint = f"Did you mean {meant}?"
    else:
        hint = did_you_mean(token.text, words)
    hint = hint or f"Start with one of: {', '.join(words)}. Each row has its own `subject to`."
    return ModelError(f"a statement cannot start with {_found(token)}", token.position, hint)


def _after_value(stuck: Stuck, previous: Token) -> ModelError | None:
    """Two values in a row: `2x`, `(a)(b)`, or a statement that runs into the next line."""
    token = stuck.token
    if "*" not in stuck.expected or not (token.kind in ("NAME", "NUMBER") or token.text == "("):
        return None
    if previous.text in STATEMENT_WORDS and token.kind == "NAME":
        hint = "Finish the statement before it, and end that with `;`."
        return ModelError(f"`{previous.text}` starts a statement inside another", previous.position, hint)
    both = f"`{shorten(previous.text)}` and `{shorten(token.text)}`"
    hint = f"To multiply, write `{shorten(previous.text)}*{shorten(token.text)}`."
    if token.text == "step" and "by" in stuck.expected:
        hint = "For a range with a step, write `0..24 by 4`."
    elif token.kind == "NUMBER" and previous.kind == "NUMBER":
        hint = "Write a number without spaces, and put commas between the items of a list."
    elif token.position.line > previous.position.line and ";" in stuck.expected:
        hint = "If a statement ends between them, add `;`."
    elif previous.kind == "NAME" and [word.text for word in stuck.waiting[:-1]] in _BEFORE_LABELS:
        hint += f" If `{shorten(previous.text)}` is a label, put `:` after it."
    return ModelError(f"an operator is missing between {both}", token.position, hint)


def _unclosed(stuck: Stuck, previous: Token) -> ModelError | None:
    token = stuck.token
    opened = [waiting for waiting in stuck.waiting if waiting.text in _CLOSERS or waiting.text in ")]}"]
    while opened and opened[-1].text not in _CLOSERS:
        del opened[-2:]
    if not opened:
        if token.text in _CLOSERS.values() and ";" in stuck.expected:
            return ModelError(f"this `{token.text}` closes nothing", token.position, "Remove it, or open it.")
        return None
    opener = opened[-1]
    closer = _CLOSERS[opener.text]
    ends = token.kind == END or token.text in (";", ")", "]", "}", *STATEMENT_WORDS)
    if not ends or closer not in stuck.expected:
        return None
    hint = f"It closes the `{opener.text}` at line {opener.position.line}, column {opener.position.column}."
    position = token.position if token.text in _CLOSERS.values() else end_of(previous)
    return ModelError(f"expected `{closer}`, found {_found(token)}", position, hint)


def _expectation(expected: set[str]) -> str:
    if {"NUMBER", "(", "+"} <= expected:
        return "a value"
    rest, choices = set(expected), []
    if "+" in rest:
        rest -= _OPERATORS | INFIXES | {"(", "[", "if", "not", "in", "and", "or", ".."}
        choices.append("an operator")
    if rest >= _RELATIONS:
        rest -= _RELATIONS | {"=>"}
        choices.append("a relation")
    words = {"NAME": "a name", "NUMBER": "a number", "STRING": "text in quotes"}
    choices += sorted(words.get(text, f"`{text}`") for text in rest)
    return listed(choices, len(choices), last=" or ") or "nothing more"


def _is_in_braces(stuck: Stuck) -> bool:
    return [token.text for token in stuck.waiting if token.text != ","][-1:] == ["{"]


def _hint(stuck: Stuck) -> str:
    found, expected = stuck.token.text, stuck.expected
    before = stuck.previous.text if stuck.previous else ""
    keyword = stuck.waiting[0].text if stuck.waiting else ""
    if found in RESERVED and "NAME" in expected and ("+" not in expected or _is_in_braces(stuck)):
        return f"`{found}` is a reserved word. Choose another name, or for a member, quote it."
    if "integer" in expected and (found in _RELATIONS or found == ","):
        return "Declare one variable at a time, with its bounds: `var x in [0, inf];`."
    if keyword == "var" and before in ("in", "union") and "[" in expected:
        return "Write bounds as `in [lower, upper]`, or values to choose from as `in {1, 2, 5}`."
    if keyword in ("var", "param") and found in ("{", "("):
        return "Indices go in square brackets: `x[i in S]`."
    if before == "=" and found in ("<", ">"):
        return f"Write `{found}=`."
    if before == "<" and found == ">":
        return "Write `!=`."
    if before == "/" and found in ("/", "*"):
        return "A comment starts with `#`. To divide and round down, write `floor(a/b)`."
    if found == ":" and "=" in expected and keyword != "subject":
        return "Write a plain `=`."
    if "else" in expected:
        return (
            "A choice is written `a if condition else b`. To leave rows out, write `[i in S if condition]`."
        )
    if found == "else":
        return "Put brackets around the choice: `(a if condition else b)`."
    if (found == "in" and "for" in expected) or (found == "{" and before in ("sum", "prod")):
        return "A loop is written `sum(x[i] for i in S)`."
    if found == "for":
        return "`for` belongs inside `sum(...)`. To repeat a row, write `subject to name[i in S]: ...`."
    if found == "," and stuck.previous and stuck.previous.kind == "NUMBER":
        return "In a model, decimals are written with a point, and thousands without a mark."
    if found == "in" and keyword == "subject":
        return "Put a test of a set in brackets: `(i in S) => ...`."
    if found == ".." and keyword == "var":
        return "Write bounds as `in [lower, upper]`, and add `integer` for whole numbers."
    if found == ":" and keyword == "set":
        return "For a range with a step, write `0..24 by 4`."
    if found in _RELATIONS and "*" in expected:
        return "A relation belongs in a row, after `subject to`, or in a condition."
    if keyword == "use" and "STRING" in expected:
        return 'Put the name of the file in quotes: `use "functions.py";`.'
    return did_you_mean(found, [word for word in expected if word.islower()]) if found.isalpha() else ""
