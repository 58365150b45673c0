"""Read a scalar GAMS program: one without sets, such as GAMS's CONVERT solver and MINLPLib write."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ddlang.errors import ModelError, ModelWarning, Position, Source
from ddlang.formats.building import Builder, others, quoted
from ddlang.formats.compression import read_unpacked_source
from ddlang.formats.gms.expressions import ExpressionReader
from ddlang.formats.gms.functions import GamsFunctions
from ddlang.formats.gms.symbols import VARIABLE_TYPES, Equation, Model, Scalar, Symbols, Unknown, Value
from ddlang.formats.gms.tokens import SCALAR_HINT, Kind, Tokens
from ddlang.language import limits
from ddlang.language.semantics.ranges import RoughRanges
from ddlang.model.disjunctions import make_semicontinuous
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Relation, Row, Variable

_RELATIONS: dict[str, Relation] = {"=e=": "==", "=l=": "<=", "=g=": ">="}
_REFUSED_RELATIONS = {"=x=": "external", "=c=": "conic", "=b=": "Boolean"}
_REFUSED_TYPES = {"sos1": "SOS1", "sos2": "SOS2"}
_INDEXED = ("set", "sets", "singleton", "alias", "table", "loop")
_DECLARATIONS = ("variable", "equation", "scalar", "parameter", "model", "option")
_KEYWORDS = {*_DECLARATIONS, *(f"{word}s" for word in _DECLARATIONS), "solve", "display"}
_KEYWORDS |= {*VARIABLE_TYPES, *_REFUSED_TYPES, *_INDEXED}
_MODEL_TYPES = ("lp", "nlp", "dnlp", "qcp", "mip", "minlp", "miqcp", "cns")
_RELAXED_TYPES = ("rmip", "rminlp", "rmiqcp")
_COMPLEMENTARITY_TYPES = ("mcp", "mpec", "rmpec")
_SENSES = {
    start + ending: start == "max"
    for start in ("min", "max")
    for ending in ("", "imize", "imise", "imizing", "imising")
}
_OLD_INTEGER_BOUND = 100


def read_gms(path: Path) -> Problem:
    """The model that the program's Solve statement hands to a solver."""
    with limits.room_to_read():
        return _Program(read_unpacked_source(path)).read()


class _Program:
    def __init__(self, source: Source) -> None:
        self._problem = Problem()
        self._tokens = tokens = Tokens(source)
        self._builder = builder = Builder(self._problem.graph)
        self._symbols = symbols = Symbols(tokens, builder)
        self._functions = GamsFunctions(builder, self._least_value)
        self._expressions = ExpressionReader(tokens, builder, self._functions, symbols)
        self._caps_integers = False
        self._bases: dict[Expression, Position | None] = {}

    def read(self) -> Problem:
        tokens = self._tokens
        while not tokens.accept("solve"):
            if tokens.kind is Kind.END:
                raise tokens.unexpected("a Solve statement")
            if not tokens.accept(";"):
                self._statement()
        model, relaxed = self._solve()
        # What comes later cannot change the model, unless it solves another.
        while tokens.kind is not Kind.END:
            if tokens.word == "solve":
                raise tokens.error("more than one Solve statement is not supported", "Keep the one to solve.")
            tokens.advance()
        for equation in model.equations.values():
            self._add_rows(equation)
        self._problem.variables = [self._finished(unknown, relaxed) for unknown in self._symbols.unknowns]
        for unknown in self._symbols.unknowns:
            if unknown.is_semicontinuous and not (relaxed or unknown.relaxed):
                make_semicontinuous(self._problem, unknown.index)
        self._warn_of_bases()
        return self._problem

    def _least_value(self, index: int) -> Expression | None:
        unknown = self._symbols.unknowns[index]
        lower = unknown.variable.lower
        if unknown.is_semicontinuous and lower and self._builder.constant(lower, "a bound") > 0:
            return self._builder.number(0)
        return lower

    def _warn_of_bases(self) -> None:
        ranges = RoughRanges(self._problem)
        if places := [place for base, place in self._bases.items() if ranges[base].lower < 0]:
            message = "GAMS defines x**y only for x >= 0, so this power's base is kept from being negative"
            hint = "To allow that, write power(x, n). To say it outright, give a lower bound of 0."
            self._problem.warnings.append(ModelWarning(message + others(len(places)), places[0], hint))

    def _statement(self) -> None:
        tokens, word = self._tokens, self._tokens.word
        self._builder.position = tokens.position()
        if word in _INDEXED:
            raise tokens.error(f"indexed GAMS is not supported: this is a {word} statement", SCALAR_HINT)
        if word in _REFUSED_TYPES:
            hint = "Write them with binary variables."
            raise tokens.error(f"{_REFUSED_TYPES[word]} variables are not supported", hint)
        if tokens.accept(*VARIABLE_TYPES):
            if not tokens.accept("variable", "variables"):
                raise tokens.unexpected("Variable")
            self._declarations(partial(self._variable, word))
        elif tokens.accept("variable", "variables"):
            self._declarations(partial(self._variable, None))
        elif tokens.accept("equation", "equations"):
            self._declarations(lambda name, place: self._symbols.declare(name, Equation(name, place), place))
        elif tokens.accept("scalar", "scalars", "parameter", "parameters"):
            self._declarations(self._scalar)
        elif tokens.accept("model", "models"):
            self._declarations(self._model)
        elif tokens.accept("option", "options", "display"):
            self._options()
        elif word in self._symbols.table:
            self._definition_or_assignment()
        elif tokens.kind is Kind.NAME:
            message = f"{quoted(tokens.text)} is neither a declared name nor a supported statement"
            raise tokens.error(message, SCALAR_HINT)
        else:
            raise tokens.unexpected("a statement")
        # GAMS lets a keyword end the statement before it.
        if tokens.word not in _KEYWORDS:
            tokens.expect(";")

    def _declarations(self, declare: Callable[[str, Position], object]) -> None:
        tokens = self._tokens
        while True:
            position = self._builder.position = tokens.position()
            if tokens.word in _KEYWORDS:
                raise tokens.unexpected("a name")
            name = self._symbols.take_unindexed("a name")
            tokens.skip_description()
            declare(name, position)
            on_new_line = tokens.kind is Kind.NAME and tokens.starts_line() and tokens.word not in _KEYWORDS
            if not (tokens.accept(",") or on_new_line) or tokens.word == ";":
                return

    def _variable(self, type_name: str | None, name: str, position: Position) -> None:
        tokens, symbols = self._tokens, self._symbols
        new = Unknown(len(symbols.unknowns), Variable(name, position=position), set())
        unknown = symbols.declare(name, new, position)
        assert isinstance(unknown, Unknown)
        if type_name:
            symbols.set_type(unknown, type_name)
        if tokens.accept("/"):
            while not tokens.accept("/"):
                symbols.set_attribute(unknown, tokens.take_name("an attribute or '/'").lower(), self._datum())
                tokens.accept(",")

    def _scalar(self, name: str, position: Position) -> None:
        scalar = self._symbols.declare(name, Scalar(), position)
        assert isinstance(scalar, Scalar)
        if self._tokens.accept("/"):
            scalar.value = self._datum()
            self._tokens.expect("/")

    def _datum(self) -> Value:
        tokens = self._tokens
        sign = -1 if tokens.word == "-" else 1
        tokens.accept("+", "-")
        if tokens.accept("inf"):
            return sign * math.inf
        return self._builder.number(0 if tokens.accept("eps") else sign * tokens.take_number())

    def _model(self, name: str, position: Position) -> None:
        tokens, model, removing = self._tokens, Model({}), False
        tokens.expect("/")
        while True:
            members = self._symbols.take_equations()
            if removing:
                for key in members:
                    model.equations.pop(key, None)
            else:
                model.equations |= members
            if tokens.word == ".":
                raise tokens.error("complementarity (an equation paired with a variable) is not supported")
            if tokens.accept("/"):
                break
            removing = tokens.word == "-"
            if not (tokens.accept(",", "+", "-") or tokens.starts_line()):
                raise tokens.unexpected("',' or '/'")
        self._symbols.declare(name, model, position)

    def _options(self) -> None:
        """Options and displays are for GAMS and its solvers, but for the few that change the model."""
        tokens = self._tokens
        while tokens.word not in (";", "solve") and tokens.kind is not Kind.END:
            if tokens.word in self._symbols.table and tokens.starts_assignment():
                raise tokens.unexpected("';' before this statement")
            if tokens.word in ("clear", "kill"):
                raise tokens.error(f"the option {tokens.word} is not supported")
            if tokens.word in _KEYWORDS and tokens.starts_line():
                return
            if tokens.accept("intvarup"):
                tokens.expect("=")
                if tokens.word not in ("0", "1"):
                    raise tokens.unexpected("0 or 1, the values of intVarUp that are supported")
                self._caps_integers = tokens.word == "1"
            tokens.advance()

    def _definition_or_assignment(self) -> None:
        tokens, position = self._tokens, self._tokens.position()
        name, symbol = self._symbols.take_declared("a name")
        if isinstance(symbol, Equation) and tokens.accept(".."):
            if symbol.definition is not None:
                raise ModelError(f"the equation {quoted(name)} is defined twice", position)
            symbol.definition, symbol.position = tokens.start, position
            tokens.skip_expression()
        elif isinstance(symbol, Scalar):
            tokens.expect("=")
            symbol.value = self._assigned_value()
        elif tokens.word == ".":
            attribute = self._symbols.take_attribute()
            tokens.expect("=")
            if isinstance(symbol, Model):
                return self._options()
            value = self._assigned_value()
            self._builder.position = position
            self._symbols.set_attribute(symbol, attribute, value)
        else:
            raise tokens.unexpected("'..'" if isinstance(symbol, Equation) else "an attribute such as .lo")

    def _assigned_value(self) -> Value:
        tokens, builder, start = self._tokens, self._builder, self._tokens.start
        builder.position = tokens.position()
        sign = -1 if tokens.word == "-" else 1
        tokens.accept("+", "-")
        alone = math.inf if tokens.accept("inf") else self._symbols.take_value()
        if isinstance(alone, float):
            return sign * alone
        tokens.seek(start)
        value = self._expressions.read()
        builder.position = tokens.position(start)
        builder.constant(value, "an assigned value")
        return value

    def _solve(self) -> tuple[Model, bool]:
        """Returns the model, and whether its integrality is dropped."""
        tokens, position = self._tokens, self._tokens.position()
        name, model = self._symbols.take_declared("a model")
        if not isinstance(model, Model):
            raise ModelError(f"{quoted(name)} is not a model", position)
        model_type = ""
        while not model_type or (self._problem.objective is None and model_type != "cns"):
            if not model_type and tokens.accept("using", "use", "us"):
                model_type = self._model_type()
            elif self._problem.objective is None and tokens.word in _SENSES:
                self._objective()
            else:
                raise tokens.unexpected("minimizing or maximizing" if model_type else "using")
        # Without a semicolon or a line break, the last name may be the start of a longer one.
        if not (tokens.accept(";") or tokens.starts_line()):
            raise tokens.unexpected("';'")
        return model, model_type in _RELAXED_TYPES

    def _model_type(self) -> str:
        tokens, word = self._tokens, self._tokens.word
        if word in _COMPLEMENTARITY_TYPES:
            raise tokens.error(f"complementarity ({word.upper()}) models are not supported")
        if not tokens.accept(*_MODEL_TYPES, *_RELAXED_TYPES):
            raise tokens.unexpected("a supported model type, such as NLP or MINLP")
        return word

    def _objective(self) -> None:
        tokens, problem = self._tokens, self._problem
        problem.maximize = _SENSES[tokens.take_name("a sense").lower()]
        position = tokens.position()
        name, symbol = self._symbols.take_declared("the objective variable")
        if not isinstance(symbol, Unknown):
            raise ModelError(f"the objective must be a variable, and {quoted(name)} is not", position)
        problem.objective = problem.graph.variable(symbol.index, position)

    def _add_rows(self, equation: Equation) -> None:
        tokens, rows = self._tokens, self._problem.rows
        if equation.definition is None:
            raise ModelError(f"the equation {quoted(equation.name)} is never defined", equation.position)
        tokens.seek(equation.definition)
        self._functions.bases.clear()
        left, relation = self._expressions.read(), tokens.word
        if relation in _REFUSED_RELATIONS:
            raise tokens.error(f"{_REFUSED_RELATIONS[relation]} equations ({tokens.text}) are not supported")
        if not tokens.accept(*_RELATIONS, "=n="):
            raise tokens.unexpected("an operator, =E=, =L= or =G=")
        right = self._expressions.read()
        if tokens.word != ";":
            raise tokens.unexpected("an operator or ';'")
        if relation in _RELATIONS:
            rows.append(Row(equation.name, left, _RELATIONS[relation], right, equation.position))
        else:
            self._problem.guards += [left, right]
        self._bases |= self._functions.bases
        for count, base in enumerate(self._functions.bases, 1):
            name = f"{equation.name}.base{count}"
            rows.append(Row(name, base, ">=", self._builder.number(0), base.position))

    def _finished(self, unknown: Unknown, relaxed: bool) -> Variable:
        variable, builder = unknown.variable, self._builder
        builder.position = variable.position
        if unknown.type in ("integer", "semiint") and self._caps_integers and variable.upper is None:
            variable.upper = builder.number(_OLD_INTEGER_BOUND)
        if unknown.type == "binary":
            for bound in (variable.lower, variable.upper):
                if bound is None or not 0 <= builder.constant(bound, "a bound") <= 1:
                    message = f"the binary variable {quoted(variable.name)} has a bound outside [0, 1]"
                    raise builder.error(message, "Declare it as an integer variable.")
        if unknown.is_semicontinuous and (relaxed or unknown.relaxed):
            variable.lower = self._least_value(unknown.index)
            if variable.upper and builder.constant(variable.upper, "a bound") < 0:
                variable.upper = builder.number(0)
        variable.integer &= not (relaxed or unknown.relaxed)
        return variable
