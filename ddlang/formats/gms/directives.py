"""GAMS's first pass: comments, `$` lines and `%name%`. Every line keeps its number."""

from __future__ import annotations

import re
from typing import NamedTuple

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import quoted

#: These shape the listing file or relax a check, and leave the model as it is.
_HARMLESS = re.compile(
    r"s?title|hidden|remark|eject|lines|single|double|log|label"
    r"|(?:on|off)(?:listing|digit|(?:sym|uel)(?:xref|list)|upper|dollar|include|empty|warning)"
)
_DIRECTIVE = re.compile(r"\$\s*(\w*)\s*(.*)", re.DOTALL)
_VALUE = r"""("[^"]*"|'[^']*'|[^\s="']+)"""
_CONDITION = re.compile(
    rf"(not\s+)?(?:set(?:global|local)?\s+(\w+)|{_VALUE}\s*==\s*{_VALUE}|gamsversion\s+[0-9]+)\s*(.*)",
    re.IGNORECASE | re.DOTALL,
)
_SETTING = re.compile(r"(\w+)\s*=?\s*(.*)", re.DOTALL)
_REFERENCE = re.compile(r"%([\w.]+)%")
_USER_PARAMETER = re.compile(r"gams\.u(?:ser)?[1-5]")
_LONGEST_SETTING = 255
_MOST_CONDITIONS = 20
#: What ends a comment, and the text of another file, such as a solver's options.
_BLOCKS = {"ontext": "offtext", **dict.fromkeys(("onecho", "onechos", "onechov"), "offecho")}


class _Skip(NamedTuple):
    """Lines are passed over from one directive to another."""

    start: str
    end: str
    label: str
    position: Position

    def describe_end(self) -> str:
        return f"${self.end} {self.label}".strip()

    def ends_at(self, line: str) -> bool:
        match = _DIRECTIVE.match(line.lstrip()[1:] if line.lstrip().startswith("$$") else line)
        return bool(match and match[1].lower() == self.end and self.label in ("", _label_in(match[2])))


def _label_in(text: str) -> str:
    return "".join(text.lower().split()[:1])


def program_text(source: Source) -> str:
    """What is left of a file for the parser. Only a line with `$if` or `%name%` has its columns moved."""
    return _FirstPass(source).run()


class _FirstPass:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._line_number = 0
        self._settings: dict[str, str] = {}
        self._growth = 0
        self._skipping: _Skip | None = None
        self._last_column: int | None = None
        self._skip_next = False
        self._exited = False
        self._marks = {"eolcom": ("!!",), "inline": ("/*", "*/")}
        self._marks_on: set[str] = set()
        self._comment_start: re.Pattern[str] | None = None
        self._open_comment: Position | None = None

    def run(self) -> str:
        kept = []
        for line in self._source.text.split("\n"):
            self._line_number += 1
            kept.append(self._without_comments(self._interpret(line)))
            if self._exited:
                break
        if skip := self._skipping:
            raise ModelError(f"this ${skip.start} has no {skip.describe_end()} after it", skip.position)
        if self._open_comment:
            raise ModelError("this comment is never closed", self._open_comment)
        return "\n".join(kept)

    def _here(self, column: int = 1) -> Position:
        return Position(self._source, self._line_number, column)

    def _interpret(self, line: str) -> str:
        if self._skipping:
            self._skipping = None if self._skipping.ends_at(line) else self._skipping
            return ""
        if self._skip_next:
            self._skip_next = False
            return ""
        if not line.startswith("$"):
            line = line[: self._last_column]
        if self._open_comment:
            return line
        if line.startswith("*"):
            return ""
        if "%" in line:
            line = _REFERENCE.sub(self._value_of, line)
        if line.lstrip().startswith("$$"):
            line = line.lstrip()[1:]
        for _ in range(_MOST_CONDITIONS):
            if not (match := _DIRECTIVE.match(line)):
                return line
            line = self._obey(match[1].lower(), match[2].rstrip())
        raise ModelError(f"this line has more than {_MOST_CONDITIONS} conditions", self._here())

    def _value_of(self, reference: re.Match[str]) -> str:
        name = reference[1].lower()
        value = self._settings.get(name, "" if _USER_PARAMETER.fullmatch(name) else reference[0])
        self._growth += len(value) - len(reference[0])
        if self._growth > len(self._source.text) + 10**6:
            raise ModelError("%name% references more than double the size of this file", self._here())
        return value

    def _obey(self, name: str, rest: str) -> str:
        """Returns what is left of the line."""
        if name in ("if", "ifi"):
            return self._decide(rest, ignore_case=name == "ifi")
        if name in ("set", "setglobal", "setlocal") and (setting := _SETTING.fullmatch(rest)):
            if len(setting[2]) > _LONGEST_SETTING:
                raise ModelError(f"this value is longer than {_LONGEST_SETTING} characters", self._here())
            self._settings[setting[1].lower()] = _unquoted(setting[2])
        elif name in _BLOCKS:
            self._skipping = _Skip(name, _BLOCKS[name], "", self._here())
        elif name == "goto" and rest:
            self._skipping = _Skip(name, "label", _label_in(rest), self._here())
        elif name == "maxcol" and re.fullmatch("[0-9]{1,9}", rest):
            self._last_column = int(rest) or None
        elif name in ("exit", "stop"):
            self._exited = True
        elif name in ("eolcom", "inlinecom", "oneolcom", "offeolcom", "oninline", "offinline"):
            self._set_comment_marks(name, tuple(rest.split()))
        elif not _HARMLESS.fullmatch(name):
            hint = "GAMS's CONVERT solver writes any model as one scalar file, which ddlang reads."
            raise ModelError(f"the directive {quoted('$' + name)} is not supported", self._here(), hint)
        return ""

    def _decide(self, condition: str, *, ignore_case: bool) -> str:
        if not (match := _CONDITION.fullmatch(condition)):
            hint = "$if may ask whether a name is set, test gamsVersion, or compare two strings with ==."
            raise ModelError("this kind of $if is not supported", self._here(), hint)
        negated, name, left, right, rest = match.groups()
        if name:
            holds = name.lower() in self._settings
        elif left is None:
            holds = True  # It asks for a version of GAMS, and we follow the newest.
        else:
            left, right = _unquoted(left), _unquoted(right)
            if unknown := next((r for r in _REFERENCE.finditer(left + right) if "." in r[1]), None):
                raise ModelError(f"only GAMS knows the value of {quoted(unknown[0])}", self._here())
            holds = left.lower() == right.lower() if ignore_case else left == right
        if holds != bool(negated):
            return rest
        # A condition with nothing after it governs the next line.
        self._skip_next = not rest
        return ""

    def _set_comment_marks(self, name: str, marks: tuple[str, ...]) -> None:
        kind = "eolcom" if "eolcom" in name else "inline"
        if name in ("eolcom", "inlinecom"):
            if len(marks) != len(self._marks[kind]) or any(len(mark) > 2 for mark in marks):
                example = " ".join(self._marks[kind])
                raise ModelError(f"expected comment marks such as ${name} {example}", self._here())
            self._marks[kind] = marks
        self._marks_on = self._marks_on - {kind} if name.startswith("off") else self._marks_on | {kind}
        starts = [f"(?P<{on}>{re.escape(self._marks[on][0])})" for on in sorted(self._marks_on)]
        self._comment_start = re.compile("|".join([*starts, "\"[^\"]*\"|'[^']*'"])) if starts else None

    def _without_comments(self, line: str) -> str:
        if not self._comment_start:
            return line
        pieces: list[str] = []
        done = 0
        while True:
            if self._open_comment:
                closer = self._marks["inline"][-1]
                if (end := line.find(closer, done)) < 0:
                    return "".join(pieces)
                pieces.append(" " * (end + len(closer) - done))
                self._open_comment, done = None, end + len(closer)
            match = self._comment_start.search(line, done)
            if not match or match.lastgroup == "eolcom":
                return "".join([*pieces, line[done : match.start() if match else len(line)]])
            pieces += [line[done : match.start()], " " * len(match[0]) if match.lastgroup else match[0]]
            self._open_comment, done = self._here(match.start() + 1) if match.lastgroup else None, match.end()


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
