"""Restates a model as columns with ranges, linear rows, and operations.

Each feasible point, with each reading of the rounded data, gives the columns values that satisfy all three.
The converse is not needed. At a feasible point every expression is defined, even in a row that is off.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import Any

from flint import arb

from ddlang.checker import ranges
from ddlang.checker.identities import Identities
from ddlang.checker.limits import Meter
from ddlang.checker.operations import KINKS, PRIMITIVES, Operation
from ddlang.checker.ranges import ONE, REALS, ZERO, Number, Range, exact, is_empty, meet, shortened
from ddlang.checker.rows import UNIT, Form, Row, constant, single, weighted_sum
from ddlang.functions.facts import Function
from ddlang.language.reader import read_expression
from ddlang.model.graph import Expression, Graph, Operator
from ddlang.model.problem import Problem

#: Each is defined, and has the function's value, wherever the function is defined.
FORMULAS = {
    "sqr": "x^2",
    "sqrt": "x^0.5",
    "cbrt": "signpower(x, 1/3)",
    "signpower": "relu(x)^y - relu(-x)^y",
    "expm1": "exp(x) - 1",
    "log1p": "log(1 + x)",
    "log2": "log(x)/log(2)",
    "log10": "log(x)/log(10)",
    "centropy": "xlogx(x) - x*log(y)",
    "tan": "sin(x)/cos(x)",
    "acos": "pi/2 - asin(x)",
    "cosh": "(exp(x) + exp(-x))/2",
    "acosh": "asinh(sqrt(x^2 - 1)) + 0*log(x)",
    "atanh": "(log(1 + x) - log(1 - x))/2",
    "erfc": "2*normcdf(-sqrt(2)*x)",
    "normpdf": "exp(-(x^2)/2)/sqrt(2*pi)",
    "beta": "exp(lgamma(x) + lgamma(y) - lgamma(x + y))",
    "swish": "x*sigmoid(x)",
    "gelu": "x*normcdf(x)",
    "ceil": "-floor(-x)",
    "trunc": "floor(relu(x)) - floor(relu(-x))",
    "round": "floor(relu(x) + 0.5) - floor(relu(-x) + 0.5)",
    "nonzero": "abs(sign(x))",
    "mod": "y*frac(x/y)",
    "fmod": "y*(frac(relu(x/y)) - frac(relu(-x/y)))",
    "max": "x + relu(y - x)",
    "min": "x - relu(x - y)",
    "logsumexp": "x + softplus(y - x)",
    "huber": "y^2/2 - relu(abs(y) - x)^2/2 + 0*sqrt(x)",
    "unit_huber": "x^2/2 - relu(abs(x) - 1)^2/2",
}
#: Far fewer than Arb works with, so that its version does not show in a system's text.
_CONSTANT_BITS = 72
_LARGEST_CONSTANT = (2 * ONE) ** (ranges.MOST_BITS - 2)


class System:
    """Column 0 is 1, the model's variables follow, and `objective` is the column to minimize."""

    def __init__(self, problem: Problem) -> None:
        self.box: list[Range] = [(ONE, ONE), *(REALS for _ in problem.variables)]
        self.is_integer = [True, *(variable.integer for variable in problem.variables)]
        self.rows: list[Row] = []
        self.operations: list[Operation] = []
        #: For each column that stands for a form: the row that says so.
        self.definitions: dict[int, int] = {}
        #: The functions whose declarations are trusted.
        self.assumed: set[str] = set()
        self.maximize, self.variable_count = problem.maximize, len(problem.variables)
        self._shared: dict[Any, int] = {}
        #: For the columns x and exp(k*x): k.
        self._rates: dict[tuple[int, int], Number] = {}
        self._identities = Identities()
        forms: dict[Expression, Form] = {}
        variables = [single(k + 1) for k in range(len(problem.variables))]

        def form_of(expression: Expression) -> Form:
            return self._translate(expression, variables, forms)

        for column, variable in enumerate(problem.variables, 1):
            for end, side in ((variable.lower, 0), (variable.upper, 1)):
                if end is not None and (form := form_of(end)).is_constant:
                    limit = form.coefficient(UNIT)[side]
                    self._restrict(column, (REALS[0], limit) if side else (limit, REALS[1]))
        for row in problem.rows:
            sign = -ONE if row.relation == "<=" else ONE
            form = weighted_sum([(sign, form_of(row.left)), (-sign, form_of(row.right))])
            switch = {row.indicator[0] + 1: (ONE * int(row.indicator[1]),) * 2} if row.indicator else {}
            self.rows.append(Row(form, row.relation == "==", switch))
        for guard in problem.guards:
            form_of(guard)
        objective = form_of(problem.objective) if problem.objective else Form()
        self.objective = self._column(weighted_sum([(-ONE if problem.maximize else ONE, objective)]))
        for sine in [operation for operation in self.operations if operation.name == "sin"]:
            if cosine := self._shared.get(("cos", sine.operands, None)):
                squares = [(ONE, self.product(single(j), single(j))) for j in (sine.result, cosine)]
                self.rows.append(Row(weighted_sum([*squares, (-ONE, single(UNIT))]), is_equation=True))
        for own in self.rows:
            self._identities.add_row(own)

    def lines(self) -> Iterator[str]:
        """The text with which a certificate says what it is about."""
        for (lower, upper), is_integer in zip(self.box, self.is_integer, strict=True):
            yield f"column {'integer' if is_integer else 'real'} {lower} {upper}"
        yield from (f"row {row}" for row in self.rows)
        yield from (f"operation {operation}" for operation in self.operations)
        yield f"objective {self.objective} {'negated' if self.maximize else 'plain'}"

    def define_sum(self, form: Form) -> int:
        """A new column, and the equation that makes it equal to the form."""
        is_integer = not form.radii and all(self.is_integer[j] and c.q == 1 for j, c in form.middles.items())
        column = self._new_column(is_integer)
        self.definitions[column] = len(self.rows)
        self.rows.append(Row(weighted_sum([(ONE, form), (-ONE, single(column))]), is_equation=True))
        self._identities.add_row(self.rows[-1])
        return column

    def _define_operation(self, operation: Operation) -> int:
        """A new column for its result. The operation must be defined at every feasible point."""
        name, p, function = operation.name, operation.exponent, operation.function
        keeps_integers = name in (*KINKS, "product") or (p is not None and p[0].q == 1 and p[0] > 0)
        is_integer = keeps_integers and all(self.is_integer[x] for x in operation.operands)
        is_integer |= name in ("floor", "sign") or (function is not None and function.integer_valued)
        operation.result = self._new_column(is_integer)
        self.operations.append(operation)
        self._identities.add_operation(operation)
        if operation.curve:
            self._restrict(operation.operands[0], operation.curve.domain)
            self._restrict(operation.result, operation.curve.values)
        return operation.result

    def add_identity(self, form: Form, meter: Meter | None = None) -> bool:
        """Add the row form == 0, if algebra shows that it holds."""
        if is_zero := self._identities.is_zero(form, meter):
            self.rows.append(Row(form, is_equation=True))
        return is_zero

    def _translate(self, root: Expression, variables: Sequence[Form], forms: dict[Expression, Form]) -> Form:
        pending = [root]
        while pending:
            operands = self._operands(pending[-1], variables)
            if missing := [operand for operand in operands if operand not in forms]:
                pending += reversed(missing)
            elif (node := pending.pop()) not in forms:
                forms[node] = self._form(node, [forms[operand] for operand in operands], variables)
        return forms[root]

    def _operands(self, node: Expression, variables: Sequence[Form]) -> tuple[Expression, ...]:
        """log(x/y) is log(x) - log(y) if x is positive, so it gets both as its operands."""
        is_log = node.operator is Operator.CALL and node.payload.built_in and node.payload.name == "log"
        if is_log and node.operands[0].operator is Operator.QUOTIENT:
            top = node.operands[0].operands[0]
            if top.operator is Operator.VARIABLE and self._least(variables[top.payload]) > 0:
                return node.operands[0].operands
        return node.operands

    def _least(self, form: Form) -> Number:
        return -weighted_sum([(-ONE, form)]).most(self.box)

    def _form(self, node: Expression, operands: list[Form], variables: Sequence[Form]) -> Form:
        match node.operator:
            case Operator.NUMBER:
                return constant(
                    (exact(node.payload) - exact(node.doubt), exact(node.payload) + exact(node.doubt))
                )
            case Operator.PI:
                return _enclosed(ranges.around(arb.pi()))
            case Operator.VARIABLE:
                return variables[int(node.payload)]
            case Operator.SUM:
                return weighted_sum((ONE, operand) for operand in operands)
            case Operator.NEGATE:
                return weighted_sum([(-ONE, operands[0])])
            case Operator.PRODUCT:
                return self.product(*operands)
            case Operator.QUOTIENT:
                return self._quotient(*operands)
            case Operator.POWER:
                return self.power(*operands)
            case Operator.CALL:
                return self._call(node.payload, operands)

    def product(self, left: Form, right: Form) -> Form:
        if left.is_constant or right.is_constant:
            factor, other = (left, right) if left.is_constant else (right, left)
            return other.scaled(factor.coefficient(UNIT))
        for one, other in ((left, right), (right, left)):
            log = self._shared.get(("log", (*one.middles,), None))
            if log in other.middles and len(other.middles) > 1:
                terms = [single(j).scaled(other.coefficient(j)) for j in sorted(other.middles)]
                return weighted_sum((ONE, self.product(one, term)) for term in terms)
        (a, x), (b, y) = self._factored(left), self._factored(right)
        if x == y:
            return self.power(single(x), constant((2 * ONE, 2 * ONE))).scaled(ranges.times(a, b))
        for inner, outer in ((x, y), (y, x)):
            if self._shared.get(("log", (inner,), None)) == outer:
                form = self._apply("xlogx", [single(inner)])
                self._identities.add_product(self._column(form), (inner, outer))
                return form.scaled(ranges.times(a, b))
            if (rate := self._rates.get((inner, outer))) is not None:
                form = self._apply("xexp", [single(inner).scaled((rate, rate))])
                return form.scaled(ranges.times(a, b)).scaled((1 / rate, 1 / rate))
        return self._apply("product", [single(min(x, y)), single(max(x, y))]).scaled(ranges.times(a, b))

    def _quotient(self, top: Form, bottom: Form) -> Form:
        minus_one = constant((-ONE, -ONE))
        if top.is_constant or bottom.is_constant:
            return self.product(top, self.power(bottom, minus_one))
        (factor, x), y = self._factored(top), self._column(bottom)
        inverse = self._column(self.power(single(y), minus_one))
        is_new = ("product", (x, inverse), None) not in self._shared
        quotient = self._apply("product", [single(x), single(inverse)])
        if is_new:
            self.operations.append(Operation("product", (self._column(quotient), y), result=x))
        return quotient.scaled(factor)

    def power(self, base: Form, exponent: Form) -> Form:
        p = exponent.coefficient(UNIT)
        if exponent.is_constant and p in ((0, 0), (1, 1)):
            return base if p[0] else single(UNIT)
        if exponent.is_constant and (p[0] == p[1] or is_empty(ranges.whole(p))):
            return self._apply("power", [base], exponent)
        least = self._least(base)
        if least >= 0 and base is exponent:
            return self._apply("exp", [self._apply("xlogx", [base])])
        if least > 0:
            return self._apply("exp", [self.product(exponent, self._apply("log", [base]))])
        return self._apply("pow", [base, exponent])

    def _call(self, function: Function, arguments: list[Form]) -> Form:
        name = function.name if function.built_in else ""
        if function.associative and len(arguments) > 2:
            return functools.reduce(lambda old, new: self._call(function, [old, new]), arguments)
        if name in ("floor", "frac"):
            whole, rest = self._whole_and_rest(arguments[0])
            return whole if name == "floor" else rest
        if name == "log" and len(arguments) == 2:
            return weighted_sum(zip((ONE, -ONE), [self._apply(name, [x]) for x in arguments], strict=True))
        if name in PRIMITIVES:
            value, x = self._apply(name, arguments), arguments[0]
            if name == "exp" and len(x.middles) == 1 and not x.radii and not x.is_constant:
                self._rates[min(x.middles), self._column(value)] = x.middles[min(x.middles)]
            return value
        if name == "atan":
            return self._apply("quarter_atan", arguments).scaled(
                _enclosed(ranges.around(arb.pi() / 2)).coefficient(UNIT)
            )
        if name in ("min", "max") and arguments[1].is_constant:
            arguments = arguments[::-1]
        if name in FORMULAS:
            return self._translate(read_formula(FORMULAS[name], ("x", "y")), arguments, {})
        names = tuple(f"x{k + 1}" for k in range(len(arguments)))
        if name == "norm":
            text = "({})^(1/x1)".format(" + ".join(f"abs({x})^x1" for x in names[1:]))
            return self._translate(read_formula(text, names), arguments, {})
        self.assumed.add(function.name)
        if callable(function.formula):
            return self._translate(read_formula(function.formula(len(names)), names), arguments, {})
        if function.formula is not None:
            return self._translate(
                read_formula(function.formula, tuple(a.name for a in function.arguments)), arguments, {}
            )
        return self._apply("call", arguments, function=function)

    def _whole_and_rest(self, x: Form) -> tuple[Form, Form]:
        x = x if x.is_constant else single(self._column(x))
        whole = self._apply("floor", [x])
        rest = weighted_sum([(ONE, x), (-ONE, whole)])
        if rest.is_constant:
            return whole, rest
        self._restrict(column := self._column(rest), (ZERO, ONE))
        return whole, single(column)

    def _apply(
        self, name: str, operands: list[Form], exponent: Form | None = None, function: Function | None = None
    ) -> Form:
        """The form of an operation's value: a constant if it can be enclosed as one, or else a column."""
        p = exponent.coefficient(UNIT) if exponent else None
        operation = Operation(name, (), p, function)
        if all(operand.is_constant for operand in operands):
            value = operation.enclose([operand.coefficient(UNIT) for operand in operands])
            if -_LARGEST_CONSTANT < value[0] <= value[1] < _LARGEST_CONSTANT:
                return _enclosed(value)
        operation.operands = tuple(map(self._column, operands))
        key = name, operation.operands, function or (exponent and _identity(exponent))
        if key not in self._shared:
            self._shared[key] = self._define_operation(operation)
        return single(self._shared[key])

    def _factored(self, form: Form) -> tuple[Range, int]:
        """A constant and a column whose product is the form."""
        if len(form.middles) == 1:
            return form.coefficient(column := min(form.middles)), column
        return (ONE, ONE), self._column(form)

    def _column(self, form: Form) -> int:
        if list(form.middles.values()) == [ONE] and not form.radii:
            return min(form.middles)
        if (key := _identity(form)) not in self._shared:
            self._shared[key] = self.define_sum(form)
        return self._shared[key]

    def _new_column(self, is_integer: bool) -> int:
        self.box.append(REALS)
        self.is_integer.append(is_integer)
        return len(self.box) - 1

    def _restrict(self, column: int, limits: Range) -> None:
        self.box[column] = meet(self.box[column], ranges.whole(limits) if self.is_integer[column] else limits)


def _identity(form: Form) -> Form | str:
    """Two forms with radii can look the same and differ in value, so such a form equals only itself."""
    return form if form.radii else str(form)


def _enclosed(value: Range) -> Form:
    if value[0] == value[1]:
        return constant(value)
    return constant((shortened(value[0], _CONSTANT_BITS), -shortened(-value[1], _CONSTANT_BITS)))


@functools.lru_cache(maxsize=256)
def read_formula(formula: str, names: tuple[str, ...]) -> Expression:
    graph = Graph()
    return read_expression(formula, graph, {name: graph.variable(k) for k, name in enumerate(names)})
