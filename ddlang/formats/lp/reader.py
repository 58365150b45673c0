"""Read an .lp file. HiGHS's reader has no quadratic rows, drops small coefficients and names no place."""

from __future__ import annotations

import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

from ddlang.errors import ModelError, Position, Source
from ddlang.formats.building import CUT_SHORT_HINT, Names, others, quoted
from ddlang.formats.compression import read_unpacked_source
from ddlang.formats.lp.names import settle_names
from ddlang.formats.lp.tokens import COLON, Tokens
from ddlang.formats.matrix import Limit, Matrix
from ddlang.formats.special_sets import SpecialSet
from ddlang.language import limits
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Relation, Row, Variable

_SECTION = re.compile(
    r"""(?: (?P<refused>general[ \t]+constraints?|gencons|pwlobj|pwl|user[ \t]+cuts|scenario
                       |m(?:in|ax)\w*[ \t]+multi-objectives?)
          | (?P<minimize>min(?:imi[sz]e|imum)?) | (?P<maximize>max(?:imi[sz]e|imum)?)
          | (?P<rows>subject[ \t]+to:?|such[ \t]+that|s\.t\.|st\.?
                    |lazy[ \t]+constraints(?:[ \t]+-?[0-9](?=[ \t]*\n))?)
          | (?P<bounds>bounds?) | (?P<general>gen(?:erals?)?|integers?) | (?P<binary>bin(?:ary|aries)?)
          | (?P<semi>semi(?:s|-continuous)?) | (?P<sos>sos) | (?P<end>end)
        )(?!\S)(?![ \t]*(?:[:<>=]|free\b))""",
    re.IGNORECASE | re.VERBOSE,
)
_TWO_COLONS = re.compile(r"\s*+:\s*+:")
_SET_HEADING = re.compile(r"\s*+:\s*+[sS][12]\s*+:\s*+:")
_INDICATOR = re.compile(r"\s*+=\s*+[0-9.]++\s*+<?->")
_ANOTHER_RELATION = re.compile(r"[^\n:<>=]*+[<>=]")
_INFINITE_SIDE = re.compile(
    r"[-+\s]*+inf(?:inity)?\s*+[<>=]{1,2}+" + _ANOTHER_RELATION.pattern, re.IGNORECASE
)
_GLPKS_CONSTANT = re.compile(r"^\\\* constant term = (\S+) \*\\", re.MULTILINE)
_FLIPPED: dict[Relation, Relation] = {"<=": ">=", ">=": "<=", "==": "=="}
_DIALECT_HINT = "ddlang reads CPLEX's .lp format, and not lp_solve's."


def read_lp(path: Path) -> Problem:
    with limits.room_to_read():
        return _File(read_unpacked_source(path)).read()


class _File:
    def __init__(self, source: Source) -> None:
        self._matrix = Matrix(source)
        self._tokens = Tokens(source)
        self._source = source
        #: Each row as typed: its label or "", and the limits that it gave.
        self._typed_rows: list[tuple[str, list[Row]]] = []
        self._binaries: list[Variable] = []

    def read(self) -> Problem:
        tokens, matrix = self._tokens, self._matrix
        if (heading := self._heading()) is None or heading.lastgroup not in (
            "minimize",
            "maximize",
            "refused",
        ):
            raise tokens.unexpected("Minimize or Maximize", _DIALECT_HINT)
        if tokens.program[-4:].lower().split() != ["end"]:
            last = Position(self._source, tokens.program.count("\n") + 1, 1)
            raise ModelError("the file does not close with End", last, CUT_SHORT_HINT)
        matrix.problem.warnings += settle_names(tokens)
        self._enter(heading)
        self._objective(maximize=heading.lastgroup == "maximize")
        items: dict[str | None, Callable[[], None]] = {
            "rows": self._row,
            "bounds": self._bound,
            "general": self._general,
            "binary": lambda: self._binaries.append(self._listed()),
            "semi": lambda: matrix.semicontinuous.add(self._listed().name),
            "sos": self._set_item,
        }
        while (heading := self._heading()) and heading.lastgroup != "end":
            if heading.lastgroup in ("minimize", "maximize"):
                raise ModelError("this is a second objective", tokens.position())
            self._enter(heading)
            while not self._heading(in_list=heading.lastgroup in ("general", "binary", "semi")):
                matrix.position = tokens.position()
                items[heading.lastgroup]()
        if not tokens.accept("end"):
            raise tokens.unexpected("+, - or a section such as Subject To")
        tokens.take("end", "nothing after End")
        self._name_rows()
        self._finish_bounds()
        self._warn_of_constant()
        return matrix.finish()

    def _warn_of_constant(self) -> None:
        text = self._source.text
        if comment := _GLPKS_CONSTANT.search(text):
            position = Position(self._source, text.count("\n", 0, comment.start()) + 1, 1)
            message = (
                f"GLPK put the objective's constant, {quoted(comment[1])}, in a comment, so it is left out"
            )
            self._matrix.warn(message, position, "Add it to the objective, and delete the comment.")

    def _heading(self, in_list: bool = False) -> re.Match[str] | None:
        """The section that starts here. An indented word that names a variable is that variable."""
        tokens = self._tokens
        if not (tokens.starts_line and (heading := _SECTION.match(tokens.program, tokens.start))):
            return None
        if heading[0] in self._matrix.columns and heading.end() < len(tokens.program):
            if tokens.is_indented():
                return None
            if in_list and not tokens.is_among_indented_lines():
                message = f"{quoted(heading[0])} could be a variable or the start of a section"
                raise ModelError(message, tokens.position(), "Indent the variables, or rename this one.")
        return heading

    def _enter(self, heading: re.Match[str]) -> None:
        self._matrix.position = self._tokens.position()
        if heading.lastgroup == "refused":
            raise self._matrix.error(f"the section {quoted(heading[0])} is not supported")
        self._tokens.seek(heading.end())

    def _label(self) -> str:
        tokens = self._tokens
        if tokens.kind not in ("name", "number") or self._heading() or not tokens.is_before(COLON):
            return ""
        label = tokens.take(tokens.kind, "a label")
        tokens.accept(":")
        return label

    def _objective(self, maximize: bool) -> None:
        problem = self._matrix.problem
        problem.maximize, problem.objective_name = maximize, self._label() or problem.objective_name
        problem.objective = self._matrix.sum(*self._terms(self._term))

    def _sign(self) -> int:
        sign = 1
        while self._tokens.text in ("+", "-"):
            sign *= -1 if self._tokens.take("sign", "a sign") == "-" else 1
        return sign

    def _terms(self, term: Callable[[int], Expression]) -> list[Expression]:
        tokens = self._tokens
        if tokens.kind == "relation" or tokens.text.startswith("]") or self._heading():
            return []
        terms = [term(self._sign())]
        while tokens.text in ("+", "-"):
            terms.append(term(self._sign()))
        return terms

    def _coefficient(self, sign: int) -> Fraction:
        tokens, matrix = self._tokens, self._matrix
        matrix.position = tokens.position()
        return sign * matrix.value(tokens.take("number", "") if tokens.kind == "number" else "1")

    def _term(self, sign: int) -> Expression:
        tokens, matrix = self._tokens, self._matrix
        if tokens.accept("["):
            total = matrix.sum(*self._terms(self._quadratic_term))
            if not tokens.text.startswith("]"):
                raise tokens.unexpected("+, - or ]")
            if tokens.take("sign", "]").endswith("/"):
                if not (tokens.accept("2") or tokens.accept("2.0")):
                    raise tokens.unexpected("2")
                total = matrix.quotient(total, matrix.number(2))
            return total if sign > 0 else matrix.negate(total)
        is_number, coefficient = tokens.kind == "number", self._coefficient(sign)
        if is_number and (tokens.kind != "name" or self._heading()):
            return matrix.number(coefficient)
        term = matrix.term(coefficient, tokens.take("name", "a number or a variable"))
        if tokens.text in ("*", "^"):
            raise tokens.unexpected("+ or -", "Quadratic terms go in brackets: [ x ^ 2 + 3 x * y ].")
        return term

    def _quadratic_term(self, sign: int) -> Expression:
        tokens = self._tokens
        coefficient, name = self._coefficient(sign), tokens.take("name", "a variable")
        if tokens.accept("*"):
            return self._matrix.term(coefficient, name, tokens.take("name", "a variable"))
        if not (tokens.accept("^") and tokens.accept("2")):
            raise tokens.unexpected("^ 2, or * and a variable")
        return self._matrix.term(coefficient, name, name)

    def _relation(self) -> Relation:
        text = self._tokens.take("relation", "<=, >= or =")
        return "<=" if "<" in text else ">=" if ">" in text else "=="

    def _number(self) -> str:
        tokens, sign = self._tokens, "-" if self._sign() < 0 else ""
        self._matrix.position = tokens.position()
        is_infinite = tokens.text.lower() in ("inf", "infinity")
        return sign + tokens.take("name" if is_infinite else "number", "a number")

    def _starts_with_limit(self) -> bool:
        return self._tokens.kind != "name" or self._tokens.text.lower() in ("inf", "infinity")

    def _row(self) -> None:
        tokens, matrix = self._tokens, self._matrix
        position, indicator = tokens.position(), None
        if not tokens.starts_line and self._typed_rows and not tokens.is_before(COLON):
            raise tokens.unexpected("a new line", "The right side of a row is one number.")
        label, first = self._label(), len(matrix.problem.rows)
        if tokens.is_before(_INDICATOR):
            switch, _ = tokens.take("name", "a variable"), self._relation()
            indicator = matrix.indicator(switch, self._number())
            if not tokens.accept("->"):
                raise tokens.unexpected("->", "An indicator that works both ways is not supported.")
        sides: list[tuple[Relation, Limit]] = []
        if _INFINITE_SIDE.match(tokens.program, tokens.start):
            limit = matrix.limit(self._number())
            sides.append((_FLIPPED[self._relation()], limit))
        body = matrix.sum(*self._terms(self._term))
        if (
            not sides
            and body.is_constant
            and tokens.kind == "relation"
            and tokens.is_before(_ANOTHER_RELATION)
        ):
            sides.append((_FLIPPED[self._relation()], matrix.side(matrix.constant(body, "this side"))))
            body = matrix.sum(*self._terms(self._term))
        sides.append((self._relation(), matrix.limit(self._number())))
        matrix.position = position
        for relation, limit in sides:
            matrix.add_row(label, body, relation, limit, indicator)
        self._typed_rows.append((label, matrix.problem.rows[first:]))

    def _name_rows(self) -> None:
        """A label belongs to the first row that has it. A row without one is named for its place."""
        names, seen, repeats = Names(label for label, _ in self._typed_rows), {""}, []
        for place, (label, rows) in enumerate(self._typed_rows, 1):
            if label in seen:
                name = names.fresh(label or f"c{place}")
                for row in rows:
                    row.name = name
                repeats += [(label, rows[0])] if label and rows else []
            seen.add(label)
        if repeats:
            label, row = repeats[0]
            message = f"an earlier row has the name {quoted(label)}, so this one is {quoted(row.name)}"
            self._matrix.warn(message + others(len(repeats)), row.position, "Give each row its own name.")

    def _bound(self) -> None:
        tokens, matrix = self._tokens, self._matrix
        sides: list[tuple[Relation, Limit]] = []
        if self._starts_with_limit():
            limit = matrix.limit(self._number())
            sides.append((_FLIPPED[self._relation()], limit))
        name = tokens.take("name", "a variable")
        if not sides and tokens.accept("free"):
            sides += [(">=", matrix.limit("-inf")), ("<=", matrix.limit("inf"))]
        elif not sides or tokens.kind == "relation":
            sides.append((self._relation(), matrix.limit(self._number())))
        for relation, limit in sides:
            matrix.bound(name, relation, limit)

    def _listed(self) -> Variable:
        return self._matrix.variable(self._tokens.take("name", "a variable"))

    def _general(self) -> None:
        self._listed().integer = True

    def _set_item(self) -> None:
        """`name: S1 ::` starts a set, and `x: 3` is a member with its weight."""
        tokens, matrix = self._tokens, self._matrix
        if tokens.is_before(_SET_HEADING) or tokens.is_before(_TWO_COLONS):
            name = f"sos{len(matrix.special_sets) + 1}" if tokens.is_before(_TWO_COLONS) else self._label()
            width = 1 if tokens.accept("s1") else 2 if tokens.accept("s2") else 0
            if not (width and tokens.accept(":") and tokens.accept(":")):
                raise tokens.unexpected("S1:: or S2::")
            matrix.special_sets.append(SpecialSet(name, width, matrix.position))
        elif name := self._label():
            matrix.add_member(name, self._number())
        else:
            raise tokens.unexpected("a variable with its weight, such as x: 1")

    def _finish_bounds(self) -> None:
        matrix = self._matrix
        zero, one = matrix.number(0), matrix.number(1)
        for variable in self._binaries:
            lower, upper, variable.integer = variable.lower, variable.upper, True
            variable.lower = lower if lower and lower.payload > 0 else zero
            variable.upper = upper if upper and upper.payload < 1 else one
        if negative := matrix.negative_by_upper_bound():
            name = negative[0].name
            message = f"{quoted(name)} has a negative upper bound, and the default lower bound of 0"
            hint = f"To allow negative values, write -inf <= {name} among the bounds."
            matrix.warn(message + others(len(negative)), negative[0].position, hint)
