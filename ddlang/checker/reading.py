"""Reads a certificate line by line, and checks each step as it comes."""

from __future__ import annotations

import gzip
import hashlib
import re
import zlib
from collections.abc import Iterator, Sized
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple, cast

from flint import ctx, fmpq

from ddlang.checker import steps
from ddlang.checker.limits import MOST_EXPONENT, Meter, TooCostly, size_of
from ddlang.checker.operations import Operation
from ddlang.checker.ranges import INF, ONE, PRECISION, Number, Range, is_empty, meet
from ddlang.checker.rows import Form, Row, constant, single, weighted_sum
from ddlang.checker.steps import LOWER, UPPER, Invalid
from ddlang.checker.system import System
from ddlang.model.problem import Problem

HEADING = "ddlang-certificate 1"
SIDES = (">=", "<=")
_NUMBER, _INDEX = re.compile(r"-?[0-9]+(/[1-9][0-9]*)?"), re.compile(r"[0-9]{1,18}")
_LONGEST_LINE, _PIECE = 2**26, 2**16
#: In the meter's units: the work of any step and of enclosing a function, and the room of any row or step.
_STEP, _ENCLOSURE, _ROOM = 8, 8, 4


class Proved(NamedTuple):
    #: No feasible point has a lower objective, negated if it is maximized. INF means that there is none.
    bound: Number
    #: The SHA-256 of the system's text.
    digest: str
    assumed: list[str]
    steps: int
    leaves: int


def check_certificate(problem: Problem, path: Path, *, is_limited: bool = True) -> Proved:
    """It raises Invalid, naming the line, unless every step holds and the leaves cover the model's box."""
    with ctx.workprec(PRECISION), open(path, "rb") as packed:
        system, count = System(problem), 0
        meter = Meter(packed, len(system.box), sum(map(_room, system.rows)), is_limited=is_limited)
        file = gzip.GzipFile("", "rb", fileobj=cast(BinaryIO, meter))

        def lines() -> Iterator[str]:
            nonlocal count
            while first := file.readline(_PIECE):
                count, pieces = count + 1, [first]
                meter.unpack(len(first))
                while not pieces[-1].endswith(b"\n"):
                    pieces.append(file.readline(_PIECE))
                    meter.unpack(len(pieces[-1]))
                    if not pieces[-1] or len(pieces) * _PIECE > _LONGEST_LINE:
                        raise Invalid("the line has no end")
                yield b"".join(pieces).decode("utf-8", "replace").rstrip("\r\n")

        try:
            return _check(system, lines(), meter)
        except Invalid as fault:
            raise Invalid(f"line {max(count, 1)}: {fault}") from None
        except TooCostly as fault:
            advice = "If you trust its source, check it with --unlimited."
            raise Invalid(f"line {count}: it is beyond the check's limits, as {fault}. {advice}") from None
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise Invalid(f"line {count + 1}: the file is cut short, damaged or not a certificate") from None


def _check(system: System, lines: Iterator[str], meter: Meter) -> Proved:
    if next(lines, "") != HEADING:
        raise Invalid(f'it does not start with "{HEADING}", so it is not in a format that this ddlang reads')
    digest = hashlib.sha256()
    for expected in system.lines():
        meter.unpack(-len(expected.encode()) - 1)  # The model's own text is free.
        if (found := next(lines, "")) != expected:
            raise Invalid(
                f'it is about another model: it has "{found[:80]}" where this has "{expected[:80]}"'
            )
        digest.update(f"{expected}\n".encode())
    count, held, known = 0, 0, len(system.rows)
    while (words := next(lines, "").split())[:1] != ["cutoff"]:
        meter.spend(_STEP + len(words))
        _extend(system, words, meter)
        # A definition is kept as a column, as a rule of algebra and as a key.
        held += 3 * (_ROOM + sum(map(_room, system.rows[known:])))
        meter.hold(held)
        count, known = count + 1, len(system.rows)
    tree = _Tree(system, INF if words[1:] == ["inf"] else _number(" ".join(words[1:]), meter), meter, held)
    for text in lines:
        if tree.is_covered:
            raise Invalid("it goes on after the last leaf")
        tree.take(text.split())
        count += 1
    if not tree.is_covered:
        raise Invalid("it ends with a branch that has no leaf")
    return Proved(tree.bound, digest.hexdigest(), sorted(system.assumed), count, tree.leaves)


def _extend(system: System, words: list[str], meter: Meter) -> None:
    """The steps before the cutoff. They define only what has a value everywhere, so they lose no point."""
    match words:
        case ["define", "sum", *terms]:
            system.define_sum(_form(terms, system, meter))
        case ["define", "product", x, y]:
            system.product(single(_index(x, system.box)), single(_index(y, system.box)))
        case ["define", "power", x, exponent] if (n := _number(exponent, meter)).q == 1 and n >= 2:
            if n > MOST_EXPONENT and meter.is_limited:
                raise TooCostly(f"an exponent is above {MOST_EXPONENT:,}")
            system.power(single(_index(x, system.box)), constant((n, n)))
        case ["identity", *terms]:
            if not system.add_identity(_form(terms, system, meter), meter):
                raise Invalid("the terms are not shown to cancel")
        case ["sum", *terms]:
            system.rows.append(_sum(terms, system.rows, system.box, meter))
        case _:
            raise Invalid("this is neither a definition, an identity, a sum nor the cutoff")


class _Return(NamedTuple):
    """How far to go back after a subtree, and what follows: a second branch, or a lemma's row."""

    changes: int
    rows: int
    held: int
    second: tuple[int, Number] | Row


class _Tree:
    """The present branch: its box and rows, and the way back to each split or lemma that is not finished."""

    def __init__(self, system: System, cutoff: Number, meter: Meter, held: int) -> None:
        #: `held` is the room that the branch takes.
        self._meter, self._held = meter, held
        self._system, self._box, self._rows = system, list(system.box), list(system.rows)
        self._trail: list[tuple[int, Range]] = []
        self._waiting: list[_Return] = []
        self._open_lemmas = 0
        self._is_empty = any(map(is_empty, self._box))
        self.bound, self.leaves, self.is_covered = cutoff, 0, False
        self._narrow(system.objective, UPPER, cutoff)

    def take(self, words: list[str]) -> None:
        meter = self._meter
        meter.spend(_STEP + len(words))
        meter.hold(self._held)
        if words == ["leaf"]:
            self._close()
            return
        if self._is_empty:
            raise Invalid("only a leaf may follow an empty range")
        match words:
            case ["split", column, value]:
                self._split(_index(column, self._box), _number(value, meter))
            case ["range", column, (">=" | "<=") as side, value, *reason]:
                self._range(_index(column, self._box), SIDES.index(side), _number(value, meter), reason)
            case ["line", operation, ("1" | "-1") as sign, offset, *numbers]:
                values = [_number(word, meter) for word in (offset, *numbers)]
                self._line(self._operation(operation, len(numbers)), int(sign), values[0], values[1:])
            case ["sum", *terms]:
                self._add(_sum(terms, self._rows, self._box, meter))
            case ["lemma", *rest] if "then" in rest:
                middle = rest.index("then")
                conditions = _conditions(rest[:middle], self._box, meter)
                self._lemma(conditions, _form(rest[middle + 1 :], self._system, meter))
            case _:
                raise Invalid("this is not a step")

    def _split(self, column: int, value: Number) -> None:
        first, second = steps.halves(value, self._system.is_integer[column])
        self._waiting.append(_Return(len(self._trail), len(self._rows), self._held, (column, second)))
        self._narrow(column, UPPER, first)

    def _lemma(self, conditions: dict[int, Range], form: Form) -> None:
        """The subtree that follows must refute the conditions together with form <= 0."""
        row = Row(form, conditions=conditions)
        self._waiting.append(_Return(len(self._trail), len(self._rows), self._held, row))
        self._open_lemmas += 1
        self._add(Row(weighted_sum([(-ONE, form)])))
        for column, ends in conditions.items():
            for side in (LOWER, UPPER):
                self._narrow(column, side, ends[side])

    def _range(self, column: int, side: int, value: Number, reason: list[str]) -> None:
        match reason:
            case ["row", row, weight]:
                form = _sum([row, weight], self._rows, self._box, self._meter).form
                follows = _is_within(steps.implied(form, self._box, column, self._meter), side, value)
            case ["result", number] if (operation := self._operation(number)).result == column:
                follows = _is_within(steps.enclosure(operation, self._box), side, value)
            case ["operand", number] if (operation := self._operation(number)).name == "product":
                follows = _is_within(steps.factor(operation, self._box, column), side, value)
            case ["operand", number]:
                follows = steps.is_excluded(self._operation(number), self._box, column, side, value)
            case _:
                raise Invalid("this is not a reason for that column's range")
        if not follows:
            raise Invalid(f"the range of column {column} does not follow from {' '.join(reason[:2])}")
        self._narrow(column, side, value)

    def _line(self, operation: Operation, sign: int, offset: Number, numbers: list[Number]) -> None:
        operands = [self._box[x] for x in operation.operands]
        weights, hints = numbers[: len(operands)], numbers[len(operands) :]
        if len(weights) < len(operands) or operation.least(sign, weights, operands, hints) < -offset:
            raise Invalid(f"the line is not shown to bound the {operation.name} of column {operation.result}")
        self._add(steps.line(operation, sign, weights, offset))

    def _close(self) -> None:
        self.leaves += 1
        if not self._is_empty:
            if self._open_lemmas:
                raise Invalid("a leaf of a lemma has no empty range")
            self.bound = min(self.bound, self._box[self._system.objective][LOWER])
        if not self._waiting:
            self.is_covered = True
            return
        changes, rows, self._held, second = self._waiting.pop()
        while len(self._trail) > changes:
            changed, before = self._trail.pop()
            self._box[changed] = before
        del self._rows[rows:]
        self._is_empty = False
        if isinstance(second, Row):
            self._open_lemmas -= 1
            self._add(second)
        else:
            self._narrow(second[0], LOWER, second[1])

    def _add(self, row: Row) -> None:
        self._rows.append(row)
        self._held += _room(row)

    def _narrow(self, column: int, side: int, value: Number) -> None:
        self._held += _ROOM + (0 if value is INF else size_of(value))
        self._trail.append((column, self._box[column]))
        self._box[column] = meet(
            self._box[column], steps.limited(side, value, self._system.is_integer[column])
        )
        self._is_empty |= is_empty(self._box[column])

    def _operation(self, word: str, points: int = 1) -> Operation:
        """It is about to be evaluated on the box, at so many points."""
        operation = self._system.operations[_index(word, self._system.operations)]
        for column in operation.operands:
            for end in self._box[column]:
                self._meter.count(end, _ENCLOSURE * points)
        return operation


def _room(row: Row) -> int:
    numbers = chain(row.form.middles.values(), row.form.radii.values(), *row.conditions.values())
    return _ROOM + sum(map(size_of, numbers))


def _pairs(words: list[str], table: Sized, meter: Meter) -> list[tuple[Number, int]]:
    if len(words) % 2:
        raise Invalid("a weight is missing")
    pairs = zip(words[::2], words[1::2], strict=True)
    return [(_number(weight, meter), _index(word, table)) for word, weight in pairs]


def _conditions(words: list[str], box: list[Range], meter: Meter) -> dict[int, Range]:
    if len(words) % 3:
        raise Invalid("a condition needs a column and two ends")
    triples = zip(words[::3], words[1::3], words[2::3], strict=True)
    return {_index(j, box): (_number(low, meter), _number(high, meter)) for j, low, high in triples}


def _form(words: list[str], system: System, meter: Meter) -> Form:
    pairs = _pairs(words, system.box, meter)
    return weighted_sum(((weight, single(column)) for weight, column in pairs), meter)


def _sum(words: list[str], rows: list[Row], box: list[Range], meter: Meter) -> Row:
    return steps.combination([(weight, rows[k]) for weight, k in _pairs(words, rows, meter)], box, meter)


def _is_within(found: Range, side: int, value: Number) -> bool:
    return is_empty(found) or bool(found[LOWER] >= value if side == LOWER else found[UPPER] <= value)


def _number(word: str, meter: Meter) -> Number:
    if not _NUMBER.fullmatch(word):
        raise Invalid(f'"{word[:40]}" is not a number')
    # Before it is parsed. One within the limit has fewer digits than that, even as a fraction.
    if len(word) > meter.most_bits:
        raise TooCostly(f"a number has {len(word):,} digits")
    meter.count(number := fmpq(word))
    return number


def _index(word: str, table: Sized) -> int:
    if not _INDEX.fullmatch(word) or int(word) >= len(table):
        raise Invalid(f'nothing has the number "{word[:40]}" here')
    return int(word)
