"""Read AMPL's .nl format, in its text and binary forms, as in David Gay's "Writing .nl Files"."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import CUT_SHORT_HINT, Builder, quoted
from ddlang.formats.compression import read_unpacked, unpacked_name
from ddlang.formats.nl.expressions import ExpressionReader
from ddlang.formats.nl.fields import BinaryFields, Fields, TextFields
from ddlang.formats.nl.header import COMPLEMENTARITY_HINT, HEADER_LINES, Groups, Header, read_header
from ddlang.formats.nl.sets import OF_ROWS, OF_VARIABLES, SetSuffixes
from ddlang.formats.special_sets import add_special_sets
from ddlang.language import limits
from ddlang.language.data.decoding import decode, read_source
from ddlang.language.semantics.piecewise import mark_threshold
from ddlang.model.graph import Expression, Operator
from ddlang.model.problem import Problem, Relation, Row, Variable

_BINARY_HEADER = re.compile(rb"b(?:[^\n]{0,4096}\n){0,%d}" % HEADER_LINES)
_SUFFIX_OWNER, _REAL_SUFFIX = 3, 4
_JUMP_OPTIONS = (1, 1, 0)


@dataclass(frozen=True)
class NlModel:
    """The problem's first variables are the file's, in its order, which is the order of a .sol file."""

    problem: Problem
    header: Header
    row_names: list[str]


class _Range(NamedTuple):
    lower: Fraction | None
    upper: Fraction | None
    position: Position | None


class _Entry(NamedTuple):
    variable: Expression
    coefficient: Fraction


def read_nl(path: Path) -> NlModel:
    """Read a .nl file, with the names in the .col and .row files beside it if they are there."""
    fields: Fields
    data = read_unpacked(path)
    if binary := _BINARY_HEADER.match(data):
        header = read_header(TextFields(Source(str(path), binary[0].decode(errors="replace"))))
        fields = BinaryFields(str(path), data, binary.end(), big_endian=header.big_endian)
    else:
        fields = TextFields(decode(data, str(path)))
        header = read_header(fields)
    del data, binary
    for count, what in ((header.variables, "variables"), (header.rows, "constraints")):
        if count > fields.room():
            message = f"the header declares {count:,} {what}, which a file of this size cannot hold"
            raise ModelError(message, header.position, CUT_SHORT_HINT)
        if count > limits.ENTRIES:
            raise limits.too_large(f"the header declares {count:,} {what}", limits.ENTRIES, header.position)
    stub = unpacked_name(path)
    columns = _read_names(stub.with_suffix(".col"), header.variables, header.defined_variables)
    rows = _read_names(stub.with_suffix(".row"), header.rows, header.objectives)
    rows = rows or [f"c{index + 1}" for index in range(header.rows)]
    with limits.room_to_read():
        segments = _Segments(fields, header)
        segments.read()
        return NlModel(segments.finish(columns, rows), header, rows[: header.rows])


def _read_names(path: Path, needed: int, optional: int) -> list[str] | None:
    if not path.is_file():
        return None
    source = read_source(path)
    hint = "It may be left over from another model. Write it again, or delete it."
    names: dict[str, None] = {}
    line_number = 0
    for line_number, line in enumerate(source.text.rstrip().split("\n"), 1):
        if (name := line.strip()) in names:
            raise ModelError(
                f"the name {quoted(name)} is given twice", Position(source, line_number, 1), hint
            )
        if name:
            names[name] = None
    if len(names) not in (needed, needed + optional):
        message = f"this file has {len(names)} names, and the .nl file beside it needs {needed}"
        raise ModelError(message, Position(source, line_number, 1), hint)
    return list(names)


class _Segments:
    """The body of the file. Its segments may come in any order."""

    def __init__(self, fields: Fields, header: Header) -> None:
        self._fields = fields
        self._header = header
        self._problem = Problem()
        self._builder = Builder(self._problem.graph)
        self._expressions = ExpressionReader(fields, header, self._builder)
        #: These two are keyed by the segment's letter, then by its index.
        self._nonlinear: dict[str, dict[int, Expression]] = {"C": {}, "O": {}}
        self._linear: dict[str, dict[int, list[_Entry]]] = {"J": {}, "G": {}}
        self._ranges: dict[str, list[_Range]] = {}
        self._starts: dict[int, float] = {}
        self._known_entries: dict[str, _Entry] = {}
        self._set_suffixes = SetSuffixes()

    def read(self) -> None:
        fields, header = self._fields, self._header
        while not fields.at_end():
            match letter := fields.letter():
                case "C" | "O":
                    self._read_nonlinear(letter)
                case "J" | "G":
                    index = self._new_index(letter, self._linear[letter])
                    self._linear[letter][index] = self._read_entries(fields.count())
                case "b" | "r":
                    if letter in self._ranges:
                        raise fields.error(f"this is a second {letter} segment")
                    count = header.variables if letter == "b" else header.rows
                    self._ranges[letter] = [self._read_range() for _ in range(count)]
                case "V":
                    self._read_defined_variable()
                case "F":
                    self._expressions.declare_function()
                case "S":
                    self._read_suffix()
                case "x":
                    self._starts |= self._read_starts(header.variables, "variable")
                case "d":
                    self._read_starts(header.rows, "constraint")
                case "k" | "K":
                    for _ in range(fields.count()):
                        fields.record()
                        fields.integer()
                case _:
                    raise fields.error(f"expected the letter of a segment, found {quoted(letter)}")
        self._require_complete()

    def _new_index(self, letter: str, seen: dict[int, Expression] | dict[int, list[_Entry]]) -> int:
        if letter in "CJ":
            index = self._fields.index(self._header.rows, "constraint")
        else:
            index = self._fields.index(self._header.objectives, "objective")
        if index in seen:
            raise self._fields.error(f"this is a second {letter}{index} segment")
        return index

    def _read_nonlinear(self, letter: str) -> None:
        index = self._new_index(letter, self._nonlinear[letter])
        if letter == "O":
            if (sense := self._fields.integer()) not in (0, 1):
                raise self._fields.error(f"expected 0 to minimize or 1 to maximize, found {sense}")
            self._problem.maximize = sense == 1
        self._nonlinear[letter][index] = self._expressions.read()

    def _read_entries(self, count: int) -> list[_Entry]:
        recall, known = self._fields.recall, self._known_entries
        return [recall(known) or self._read_entry() for _ in range(count)]

    def _read_entry(self) -> _Entry:
        fields = self._fields
        fields.record()
        return fields.note(self._known_entries, _Entry(self._expressions.variable(), fields.number()))

    def _read_defined_variable(self) -> None:
        header, defined = self._header, self._expressions.defined
        index = self._fields.index(header.variables + header.defined_variables, "variable")
        if index < header.variables or index in defined:
            raise self._fields.error(f"variable {index} exists already, so it cannot be defined here")
        count = self._fields.count()
        self._fields.integer()  # The one row that uses it, if only one does.
        entries = self._read_entries(count)
        defined[index] = self._body(self._expressions.read(), entries, self._fields.position())

    def _read_range(self) -> _Range:
        fields = self._fields
        kind = fields.letter()
        if kind == "5":
            raise fields.error("complementarity constraints are not supported", COMPLEMENTARITY_HINT)
        if kind not in "01234":
            raise fields.error(f"expected a kind of bound, 0 to 4, found {quoted(kind)}")
        if kind == "4":
            value = fields.number()
            return _Range(value, value, fields.position())
        lower = self._read_bound(-1) if kind in "02" else None
        upper = self._read_bound(1) if kind in "01" else None
        return _Range(lower, upper, fields.position())

    def _read_bound(self, outward: int) -> Fraction | None:
        value = self._fields.limit()
        if isinstance(value, Fraction):
            return value
        if value * outward < 0:
            raise self._fields.error(f"{'an upper' if outward > 0 else 'a lower'} bound cannot be {value}")
        return None

    def _read_starts(self, size: int, what: str) -> dict[int, float]:
        starts = {}
        for _ in range(self._fields.count()):
            self._fields.record()
            index, value = self._fields.index(size, what), self._fields.limit()
            if isinstance(value, Fraction):
                starts[index] = float(value)
        return starts

    def _read_suffix(self) -> None:
        """Other suffixes than those of SOS are advice to a solver, and leave the model as it is."""
        fields, header = self._fields, self._header
        kind, count, name = fields.integer(), fields.count(), fields.name()
        owner = kind & _SUFFIX_OWNER
        kept = self._set_suffixes.open(owner, name, fields.position())
        size, what = (header.rows, "constraint") if owner == OF_ROWS else (header.variables, "variable")
        for _ in range(count):
            fields.record()
            if kept is not None:
                index = fields.index(size, what)
                kept[index] = fields.number() if kind & _REAL_SUFFIX else Fraction(fields.integer())
            else:
                fields.integer()
                (fields.limit if kind & _REAL_SUFFIX else fields.integer)()

    def _stand_ins_are_exact(self) -> bool:
        """Where a piecewise-linear term has no end, AMPL's rows end it at a big M, and its set does not."""
        suffixes, linear = self._set_suffixes, self._linear["J"]
        entries = (entry for row in suffixes.stand_ins(OF_ROWS) for entry in linear.get(row, []))
        return suffixes.ampls_own_are_spelled_out() and all(abs(one.coefficient) == 1 for one in entries)

    def _require_complete(self) -> None:
        """A file has no end mark, so only the header's counts can show that segments are missing."""
        header = self._header
        for letter, count in (("C", header.rows), ("O", header.objectives)):
            if len(self._nonlinear[letter]) < count:
                index = min(set(range(count)) - self._nonlinear[letter].keys())
                raise self._fields.error(f"the file ends without a {letter}{index} segment", CUT_SHORT_HINT)
        for letter, count in (("b", header.variables), ("r", header.rows)):
            if count and letter not in self._ranges:
                raise self._fields.error(f"the file ends without its {letter} segment", CUT_SHORT_HINT)
        for letter, count in (("J", header.row_entries), ("G", header.objective_entries)):
            if (found := sum(map(len, self._linear[letter].values()))) < count:
                message = f"the file ends with {found} of the {count} entries of its {letter} segments"
                raise self._fields.error(message, CUT_SHORT_HINT)

    def finish(self, column_names: list[str] | None, row_names: list[str]) -> Problem:
        problem, header = self._problem, self._header
        self._add_variables(column_names)
        for variable, number in self._expressions.logic.thresholds:
            mark_threshold(problem, variable, number)
        needs_sets = not self._stand_ins_are_exact()
        for index in self._set_suffixes.stand_ins(OF_VARIABLES) if needs_sets else ():
            problem.variables[index].lower = problem.variables[index].upper = self._builder.number(0)
        dropped = self._set_suffixes.stand_ins(OF_ROWS) if needs_sets else set()
        for index, sides in enumerate(self._ranges.get("r", [])):
            if index in dropped:
                continue
            body = self._body(self._nonlinear["C"][index], self._linear["J"].get(index, []), sides.position)
            self._add_rows(row_names[index], body, sides)
        if header.objectives:
            nonlinear = self._nonlinear["O"][0]
            problem.objective = self._body(nonlinear, self._linear["G"].get(0, []), nonlinear.position)
            if len(row_names) > header.rows:
                problem.objective_name = row_names[header.rows]
        add_special_sets(problem, self._builder, self._set_suffixes.sets(problem.graph, needs_sets))
        return problem

    def _add_variables(self, names: list[str] | None) -> None:
        header, variables = self._header, self._problem.variables
        first_integer = header.variables - header.linear_integers
        first_binary = first_integer - header.linear_binaries
        for index, (lower, upper, position) in enumerate(self._ranges.get("b", [])):
            if first_binary <= index < first_integer:
                lower = Fraction(0) if lower is None else max(lower, Fraction(0))
                upper = Fraction(1) if upper is None else min(upper, Fraction(1))
            low, high = (
                None if x is None else self._problem.graph.number(x, position) for x in (lower, upper)
            )
            name = names[index] if names else f"x{index + 1}"
            variables.append(
                Variable(name, low, high, index >= first_binary, self._starts.get(index), position)
            )
        for end, count in zip(self._group_ends(), header.group_integers, strict=True):
            for variable in variables[end - count : end]:
                variable.integer = True

    def _group_ends(self) -> Groups:
        """Where each group of nonlinear variables ends.

        JuMP gives the groups' sizes in place of their ends, and puts the larger group last. A file is read
        that way only if it has JuMP's header and its rows and objective hold exactly such groups.
        """
        header = self._header
        both, rows, objective = ends = header.group_ends
        if header.has_comments or header.options != _JUMP_OPTIONS or len(self._starts) < header.variables:
            return ends
        if header.defined_variables or both in (rows, objective):
            return ends
        last = rows + objective - both
        by_jump = Groups(both, rows, last) if objective > rows else Groups(both, last, objective)
        nonlinear_rows = [
            entries for row, entries in self._linear["J"].items() if row < header.nonlinear_rows
        ]
        for lists, size, end in (
            (nonlinear_rows, rows, by_jump.rows),
            (list(self._linear["G"].values()), objective, by_jump.objective),
        ):
            held = {entry.variable.payload for entries in lists for entry in entries}
            if held != {*range(both), *range(end - (size - both), end)}:
                return ends
        return by_jump

    def _body(self, nonlinear: Expression, entries: list[_Entry], position: Position | None) -> Expression:
        """A coefficient of 0 only marks a variable of the nonlinear part, and a part of 0 means none."""
        self._builder.position = position
        limits.require_room(self._builder.graph, position)
        terms = [self._builder.scaled(factor, variable) for variable, factor in entries if factor]
        if nonlinear.operator is Operator.SUM:
            return self._builder.sum(*nonlinear.operands, *terms)
        if nonlinear.operator is Operator.NUMBER:
            return self._builder.sum(*terms, nonlinear) if nonlinear.payload else self._builder.sum(*terms)
        return self._builder.sum(nonlinear, *terms)

    def _add_rows(self, name: str, body: Expression, span: _Range) -> None:
        lower, upper, position = span
        if lower is None and upper is None:
            self._problem.guards.append(body)
        sides: list[tuple[Relation, Fraction | None]]
        sides = [("==", lower)] if lower == upper else [(">=", lower), ("<=", upper)]
        for relation, side in sides:
            if side is not None:
                self._problem.rows.append(Row(name, body, relation, self._builder.number(side), position))
