"""Read an .mps file. HiGHS's reader has no quadratic rows, drops small coefficients and names no place."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import CUT_SHORT_HINT, others, quoted
from ddlang.formats.compression import read_unpacked_source
from ddlang.formats.matrix import Limit, Matrix
from ddlang.formats.special_sets import SpecialSet
from ddlang.language import limits
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Relation

_RELATIONS: dict[str, Relation] = {"L": "<=", "G": ">=", "E": "=="}
_SEMICONTINUOUS = ("SC", "SI")
_BOUNDS: dict[str, Relation] = {"UP": "<=", "UI": "<=", "LO": ">=", "LI": ">=", "FX": "=="}
_BOUNDS |= dict.fromkeys(_SEMICONTINUOUS, "<=")
#: The lower and the upper bound that these set, with no value given.
_IMPLIED_BOUNDS = {"FR": ("-inf", "inf"), "MI": ("-inf", ""), "PL": ("", "inf"), "BV": ("0", "1")}
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_FIXED_WIDTH = 61
_END = re.compile(r"^ENDATA\b", re.MULTILINE | re.IGNORECASE)
#: Old quadratic models append the matrix to a whole linear file, with a NAME and an ENDATA of its own.
_APPENDED_MATRIX = re.compile(
    r"[^\n]*+\s++(?:NAME\b[^\n]*+\s++)?(?=(?:QUADOBJ|QMATRIX|QSECTION)\b)", re.IGNORECASE
)
_DOLLAR = re.compile(r"(?<=\s)\$\S*")
#: Where the third and the fifth field start in the fixed form, counted from 0.
_COMMENT_COLUMNS = (14, 39)
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[+-]?[0-9]+$)")
_BY_GLPK = re.compile(r"\* Problem:.*\n(?:\*.*\n)*?\* Format: +(?:Free|Fixed) MPS")
#: These list one triangle of a symmetric matrix, and the others list all of it.
_TRIANGLES = ("QUADOBJ", "QSECTION")


def read_mps(path: Path) -> Problem:
    source = read_unpacked_source(path)
    with limits.room_to_read():
        try:
            return _File(source, str.split).read()
        except limits.LimitError:
            raise
        except ModelError as error:
            # Only in the fixed form may a name hold spaces, and only then do the forms differ.
            number = error.position.line if error.position else 1
            line = source.text.split("\n", number)[number - 1]
            if _fixed_fields(line) == line.split():
                raise
        return _File(source, _fixed_fields).read()


def _fixed_fields(line: str) -> list[str]:
    match = _FIXED_FIELDS.fullmatch(line.ljust(_FIXED_WIDTH))
    return [name for name in map(str.strip, match.groups()) if name] if match else line.split()


class _Matrix(Matrix):
    def value(self, text: str) -> Fraction:
        """Fortran writes `1.0D3` for 1000."""
        return super().value(_FORTRAN_EXPONENT.sub("e", text) if "D" in text or "d" in text else text)


@dataclass
class _Row:
    kind: str
    position: Position | None
    terms: list[Expression] = field(default_factory=list)
    #: As typed, by the section that gives it: RHS or RANGES.
    numbers: dict[str, str] = field(default_factory=dict)
    indicator: tuple[int, int] | None = None


class _File:
    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self._source = source
        self._split = split
        self._matrix = _Matrix(source)
        self._rows: dict[str, _Row] = {}
        self._section = ""
        self._objective = ""
        self._has_sense = False
        self._in_integers = False
        #: The name of the one vector in each of RHS, RANGES and BOUNDS.
        self._vectors: dict[str, str] = {}
        self._has_bounds: set[str] = set()
        #: The column at hand and its rows so far, and the places where a column or an entry came again.
        self._last_column, self._last_rows = "", set[str]()
        self._repeats: dict[str, Position | None] = {}
        #: The quadratic section at hand: its row, and its entries with their places.
        self._quadratic_row = ""
        self._entries: list[tuple[str, str, Fraction, Position | None]] = []
        self._readers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(("RHS", "RANGES"), self._row_numbers),
            "BOUNDS": self._bound,
            "SOS": self._set_item,
            **dict.fromkeys((*_TRIANGLES, "QMATRIX", "QCMATRIX"), self._quadratic_entry),
            "INDICATORS": self._indicator,
        }

    def read(self) -> Problem:
        matrix, lines = self._matrix, self._source.text.split("\n")
        left_out, last_line = self._ends()
        for number, line in enumerate(lines[: last_line - 1], 1):
            matrix.position = Position(self._source, number, 1)
            if number in left_out or line.startswith("*") or not (fields := self._fields(line)):
                continue
            if line[0].isspace() or not self._starts_section(fields):
                if self._section not in self._readers:
                    raise matrix.error(f"expected a section such as ROWS, found {quoted(fields[0])}")
                self._readers[self._section](fields)
        self._close_quadratic()
        self._check_tail(lines, last_line)
        self._add_rows()
        self._finish_bounds()
        for name, position in list(self._repeats.items())[:1]:
            message = f"{quoted(name)} is listed again, and is taken as one variable whose entries add up"
            hint = "If there are two, give each its own name."
            matrix.warn(message + others(len(self._repeats)), position, hint)
        if lines[0].startswith("*SENSE:Max") and not self._has_sense:
            matrix.problem.maximize = True
            message = "the objective is maximized, as PuLP's comment says, though other solvers minimize it"
            matrix.warn(message, Position(self._source, 1, 1), "To say it outright, add a line OBJSENSE MAX.")
        return matrix.finish()

    def _ends(self) -> tuple[range, int]:
        """The lines between the linear model and an appended matrix, and the line of the last ENDATA."""
        text = self._source.text

        def line_at(offset: int) -> int:
            return text.count("\n", 0, offset) + 1

        left_out = range(0)
        if (end := _END.search(text)) and (appended := _APPENDED_MATRIX.match(text, end.end())):
            left_out = range(line_at(end.start()), line_at(appended.end()))
            end = _END.search(text, appended.end())
        if not end:
            last = Position(self._source, line_at(len(text.rstrip())), 1)
            raise ModelError("the file does not close with ENDATA", last, CUT_SHORT_HINT)
        return left_out, line_at(end.start())

    def _check_tail(self, lines: list[str], last_line: int) -> None:
        """Libraries keep notes after ENDATA, such as IMPORTANCES. More of a model there must not get lost."""
        numbered = enumerate(lines[last_line:], last_line + 1)
        tail = [(number, line) for number, line in numbered if line.strip() and not line.startswith("*")]
        for number, line in tail:
            if not line[0].isspace() and (word := line.split()[0].upper()) in ("NAME", *self._readers):
                message = f"expected nothing after ENDATA that belongs to a model, found {word}"
                hint = "Move it before ENDATA, or delete it."
                raise ModelError(message, Position(self._source, number, 1), hint)
        if tail:
            position = Position(self._source, tail[0][0], 1)
            self._matrix.warn("what follows ENDATA is ignored", position, "Delete it to silence this.")

    def _fields(self, line: str) -> list[str]:
        """From the third field on, a `$` starts a comment, unless it starts a name that was declared."""
        for dollar in _DOLLAR.finditer(line) if "$" in line else ():
            before = line[: dollar.start()]
            if self._split is _fixed_fields and dollar.start() not in _COMMENT_COLUMNS:
                continue
            is_name = dollar[0] in self._rows or dollar[0] in self._matrix.columns
            if len(before.split(None, 2)) >= 2 and not is_name:
                return self._split(before)
        return self._split(line)

    def _starts_section(self, fields: list[str]) -> bool:
        """In the free form, data too may start in the first column."""
        word, rest = fields[0].upper(), fields[1:]
        if word == "QCMATRIX" and " ".join(rest) in self._rows:
            rest = [" ".join(rest)]
        # PuLP puts OBJSENSE first.
        if word == "NAME" and (not self._section or (self._section == "OBJSENSE" and self._has_sense)):
            return True
        if word not in self._readers or len(rest) > 1:
            if word == "CSECTION" or (not rest and self._section not in ("", "OBJSENSE", "OBJNAME")):
                raise self._matrix.error(f"the section {quoted(fields[0])} is not supported")
            return False
        self._close_quadratic()
        self._section = word
        self._quadratic_row = rest[0] if rest and word in ("QCMATRIX", "QSECTION") else self._objective
        if word == "QCMATRIX" and not rest:
            raise self._matrix.error("expected the name of a row after QCMATRIX")
        if word == "QSECTION" and self._quadratic_row != self._objective:
            raise self._matrix.error(
                "QSECTION is supported only for the objective", "Use QCMATRIX for a row."
            )
        if word in ("OBJSENSE", "OBJNAME") and rest:
            self._readers[word](rest)
        return True

    def _require_count(self, fields: list[str], what: str, *counts: int) -> None:
        if len(fields) not in counts:
            raise self._matrix.error(f"expected {what}, found {quoted(' '.join(fields))}")

    def _known_row(self, name: str) -> _Row:
        if name not in self._rows:
            raise self._matrix.error(f"there is no row {quoted(name)} under ROWS")
        return self._rows[name]

    def _pairs(self, fields: list[str]) -> Iterator[tuple[_Row, str]]:
        return zip(map(self._known_row, fields[::2]), fields[1::2], strict=True)

    def _sense(self, fields: list[str]) -> None:
        if not re.fullmatch("M(IN|AX)(IMI[SZ]E)?", word := " ".join(fields).upper()):
            raise self._matrix.error(f"expected MIN or MAX, found {quoted(word)}")
        self._matrix.problem.maximize, self._has_sense = word.startswith("MAX"), True

    def _objective_name(self, fields: list[str]) -> None:
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        matrix = self._matrix
        self._require_count(fields, "a kind of row and its name", 2)
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", *_RELATIONS):
            raise matrix.error(f"expected N, L, G or E, found {quoted(fields[0])}")
        if name in self._rows:
            raise matrix.error(f"the row {quoted(name)} is declared twice")
        if len(self._rows) >= limits.ENTRIES:
            raise limits.too_large("there are too many rows", limits.ENTRIES, matrix.position)
        self._rows[name] = _Row(kind, matrix.position)
        if kind == "N" and not self._objective:
            self._objective = name

    def _column(self, fields: list[str]) -> None:
        matrix = self._matrix
        self._require_count(fields, "a variable, then one or two rows with a number each", 3, 5)
        if fields[1].upper() == "'MARKER'":
            if (marker := fields[2].upper()) not in ("'INTORG'", "'INTEND'"):
                raise matrix.error(f"the marker {quoted(fields[2])} is not supported")
            self._in_integers = marker == "'INTORG'"
            return
        self._note_repeat(fields[0], fields[1::2])
        matrix.variable(fields[0]).integer |= self._in_integers
        for row, text in self._pairs(fields[1:]):
            if coefficient := matrix.value(text):
                row.terms.append(matrix.term(coefficient, fields[0]))

    def _note_repeat(self, name: str, rows: list[str]) -> None:
        """That is how two variables of one name look."""
        is_back = name != self._last_column and name in self._matrix.columns
        if name != self._last_column:
            self._last_column, self._last_rows = name, set()
        expected = len(self._last_rows) + len(rows)
        self._last_rows.update(rows)
        if is_back or len(self._last_rows) < expected:
            self._repeats.setdefault(name, self._matrix.position)

    def _require_one_vector(self, name: str) -> None:
        if (first := self._vectors.setdefault(self._section, name)) != name:
            message = f"{self._section} has a second vector, {quoted(name)}, beside {quoted(first)}"
            raise self._matrix.error(message, "Keep the one to solve with.")

    def _row_numbers(self, fields: list[str]) -> None:
        self._require_count(fields, "one or two rows with a number each", 2, 3, 4, 5)
        if len(fields) % 2:
            self._require_one_vector(fields.pop(0))
        for row, text in self._pairs(fields):
            self._matrix.limit(text)
            if row.numbers.setdefault(self._section, text) != text:
                raise self._matrix.error(f"this row has another number under {self._section} already")

    def _bound(self, fields: list[str]) -> None:
        matrix, kind, rest = self._matrix, fields[0].upper(), fields[1:]
        sides: list[tuple[Relation, str]]
        if kind in _SEMICONTINUOUS and self._is_bare(rest):
            sides = []
        elif kind in _BOUNDS:
            self._require_count(fields, f"{kind}, a variable and a number", 3, 4)
            sides = [(_BOUNDS[kind], rest.pop())]
        elif kind in _IMPLIED_BOUNDS:
            self._require_count(fields, f"{kind} and a variable", 2, 3, 4)
            sides = [(">=", _IMPLIED_BOUNDS[kind][0]), ("<=", _IMPLIED_BOUNDS[kind][1])]
            # Some writers add a number all the same.
            if len(rest) == 3 or (
                len(rest) == 2 and rest[0] in matrix.columns and rest[1] not in matrix.columns
            ):
                matrix.limit(rest.pop())
        else:
            raise matrix.error(f"expected a kind of bound, such as UP or LO, found {quoted(fields[0])}")
        if len(rest) > 1:
            self._require_one_vector(rest[0])
        self._has_bounds.add(name := rest[-1])
        matrix.variable(name).integer |= kind in ("BV", "LI", "UI", "SI")
        if kind in _SEMICONTINUOUS:
            matrix.semicontinuous.add(name)
        for relation, text in sides:
            if text:
                matrix.bound(name, relation, matrix.limit(text))

    def _is_bare(self, fields: list[str]) -> bool:
        """Whether these are a variable with no number after it, perhaps after the vector's name."""
        columns = self._matrix.columns
        return len(fields) in (1, 2) and [name in columns for name in fields] in ([True], [False, True])

    def _set_item(self, fields: list[str]) -> None:
        matrix = self._matrix
        if fields[0] in ("S1", "S2") and not (fields[0] in matrix.columns and matrix.special_sets):
            names = [name for name in fields[1:] if name != "SOS"] or [f"sos{len(matrix.special_sets) + 1}"]
            matrix.special_sets.append(SpecialSet(names[0], int(fields[0][1]), matrix.position))
            return
        if fields[0] in ("S1", "S2"):
            raise matrix.error(
                f"{fields[0]} could be a variable or the start of a set", "Rename the variable."
            )
        fields = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
        self._require_count(fields, "a variable and its weight", 2)
        matrix.add_member(*fields)

    def _quadratic_entry(self, fields: list[str]) -> None:
        self._require_count(fields, "two variables and a number", 3)
        self._known_row(self._quadratic_row)
        self._entries.append((fields[0], fields[1], self._matrix.value(fields[2]), self._matrix.position))

    def _close_quadratic(self) -> None:
        """A row has x'Qx, and the objective half of that."""
        matrix, section, entries = self._matrix, self._section, self._entries
        totals: dict[tuple[str, str], Fraction] = {}
        for first, second, value, _ in entries:
            totals[first, second] = totals.get((first, second), 0) + value
        position = matrix.position
        for first, second, value, matrix.position in entries:
            if section in _TRIANGLES and first != second and (second, first) in totals:
                raise matrix.error(f"{section} lists one triangle, and this entry is in both", "Use QMATRIX.")
            if section == "QMATRIX" and totals[first, second] != totals.get((second, first), 0):
                raise matrix.error(
                    "QMATRIX lists both triangles, and they differ here", "For one, use QUADOBJ."
                )
            term = matrix.term(value, *sorted((first, second)))
            is_halved = section == "QMATRIX" or (section in _TRIANGLES and first == second)
            self._rows[self._quadratic_row].terms.append(
                matrix.quotient(term, matrix.number(2)) if is_halved else term
            )
        matrix.position, self._entries = position, []

    def _indicator(self, fields: list[str]) -> None:
        self._require_count(fields, "IF, a row, a variable and 0 or 1", 4)
        if fields[0].upper() != "IF" or (row := self._known_row(fields[1])).indicator:
            raise self._matrix.error("expected IF, and a row that has no indicator yet")
        row.indicator = self._matrix.indicator(*fields[2:])

    def _add_rows(self) -> None:
        matrix = self._matrix
        if self._objective:
            row = self._known_row(self._objective)
            constant = -matrix.value(row.numbers.get("RHS", "0"))
            matrix.problem.objective = matrix.sum(*row.terms, *[matrix.number(constant)] * bool(constant))
            matrix.problem.objective_name = self._objective
            if constant and _BY_GLPK.match(self._source.text):
                message = (
                    f"the objective's constant is read as {float(constant):.15g}, "
                    "but GLPK wrote this file and gives it the other sign"
                )
                matrix.warn(message, row.position, "To get GLPK's objective, negate this row's RHS entry.")
        for name, row in self._rows.items():
            matrix.position = row.position
            for relation, limit in self._sides(row) if row.kind != "N" else ():
                matrix.add_row(name, matrix.sum(*row.terms), relation, limit, row.indicator)

    def _sides(self, row: _Row) -> list[tuple[Relation, Limit]]:
        matrix = self._matrix
        side, text = matrix.limit(row.numbers.get("RHS", "0")), row.numbers.get("RANGES")
        if text is None or isinstance(side, float):
            return [(_RELATIONS[row.kind], side)]
        width = matrix.limit(text.lstrip("+-"))
        if row.kind == "G" or (row.kind == "E" and not text.startswith("-")):
            return [(">=", side), ("<=", math.inf if isinstance(width, float) else matrix.sum(side, width))]
        return [
            (">=", -math.inf if isinstance(width, float) else matrix.difference(side, width)),
            ("<=", side),
        ]

    def _finish_bounds(self) -> None:
        """Solvers disagree on these defaults, so none is silent."""
        matrix, variables = self._matrix, self._matrix.problem.variables
        if bare := [v for v in variables if v.integer and v.name not in self._has_bounds]:
            for variable in bare:
                variable.upper = matrix.number(1)
            message = f"the integer variable {quoted(bare[0].name)} has no bounds, so it is taken as binary"
            matrix.warn(message + others(len(bare)), bare[0].position, "Give it a BV, UP or PL bound.")
        if low := matrix.negative_by_upper_bound():
            for variable in low:
                variable.lower = None
            message = (
                f"{quoted(low[0].name)} has only a negative upper bound, so its lower one is not 0 but -inf"
            )
            matrix.warn(message + others(len(low)), low[0].position, "Give it an MI or LO bound.")
        if plain := [v for v in matrix.without_lower_bound() if v.lower and v.name in matrix.semicontinuous]:
            message = f"the semicontinuous variable {quoted(plain[0].name)} has no lower bound, so that is 0"
            hint = "Some solvers take 1. Give it an LO bound."
            matrix.warn(message + others(len(plain)), plain[0].position, hint)
        capped = [v for v in variables if v.name in matrix.semicontinuous and v.upper and not v.upper.payload]
        if shut := [v for v in capped if v.lower and v.lower.payload >= 0]:
            message = (
                f"the semicontinuous variable {quoted(shut[0].name)} has an upper bound of 0, so it is 0"
            )
            hint = "If that was to mean no bound, leave the number out."
            matrix.warn(message + others(len(shut)), shut[0].position, hint)
