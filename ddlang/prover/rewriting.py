"""Other ways to write the rows that single operations bound badly. Each adds steps before the tree."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable

from ddlang.checker import steps
from ddlang.checker.identities import MOST_DEGREE
from ddlang.checker.ranges import ONE, ZERO, Number, nearest_float
from ddlang.checker.rows import UNIT, Form, Row, constant, single, weighted_sum
from ddlang.checker.system import System

#: A column, and the coefficient of each of its whole powers.
Series = tuple[int, dict[int, Number]]

_MOST_SQUARES = 40
_MOST_EXPANDED_TERMS = 400
#: Integers with fewer values than this are quicker to enumerate than to rewrite.
_MANY_VALUES = 1000
_MOST_INTEGER_ROWS = 20
#: Longer coefficients would make the proof slow to check.
_MOST_BITS = 1000


class Rewriter:
    """It extends the system in place. `lines` are the steps that do the same for a checker."""

    def __init__(self, system: System) -> None:
        self._system, self.lines = system, list[str]()
        self._made = {o.result: o for o in system.operations if o.result > max(o.operands)}
        self._sums = {
            column: weighted_sum([(ONE, form), (ONE, single(column))])
            for column, number in system.definitions.items()
            if not (form := system.rows[number].form).radii
        }
        self._series: dict[int, Series] = {}
        for column in range(len(system.box)):
            self._series[column] = self._as_series(column) or (column, {1: ONE})
        rows = [number for number, row in enumerate(system.rows) if not row.conditions]
        self._cancel_divisors()
        self._join_parallel_rows(rows)
        self._reduce_integer_equations(rows)
        for number in rows:
            for sign in (ONE, -ONE) if system.rows[number].is_equation else (ONE,):
                self._rewrite(number, sign)

    def _rewrite(self, number: int, sign: Number) -> None:
        terms = [(sign, number)]
        for find in (self._squares, self._nested_polynomials, self._common_logarithms):
            form = weighted_sum((weight, self._system.rows[k].form) for weight, k in terms)
            terms += [(ONE, row) for zero in list(find(form)) if (row := self._identity(zero)) is not None]
        if len(terms) > 1:
            self._sum(terms)

    def _squares(self, form: Form) -> Iterable[Form]:
        """Each concave quadratic part, as a sum of squares."""
        blocks: list[tuple[set[int], list[tuple[int, Form, Form]]]] = []
        for j in form.middles:
            if (o := self._made.get(j)) and (o.name == "product" or o.exponent == (2, 2)):
                left, right = (self._sums.get(x) or single(x) for x in (o.operands[0], o.operands[-1]))
                columns, members = {*left.middles, *right.middles} - {UNIT}, [(j, left, right)]
                for block in [block for block in blocks if block[0] & columns]:
                    blocks.remove(block)
                    columns, members = columns | block[0], members + block[1]
                blocks.append((columns, members))
        for columns, members in blocks:
            is_plain = all(self._made[j].name == "power" and form.middles[j] < 0 for j, _, _ in members)
            size = max(len(left.middles) * len(right.middles) for _, left, right in members)
            if not is_plain and 1 < len(columns) <= _MOST_SQUARES and size <= _MOST_EXPANDED_TERMS:
                matrix: defaultdict[int, defaultdict[int, Number]] = defaultdict(
                    lambda: defaultdict(lambda: ZERO)
                )
                for j, left, right in members:
                    for x, a in left.middles.items():
                        for y, b in right.middles.items():
                            matrix[x][y] += form.middles[j] * a * b / 2
                            matrix[y][x] += form.middles[j] * a * b / 2
                if (squares := _concave_squares(matrix, sorted(columns, reverse=True))) is not None:
                    terms = [(d, single(self._power(self._column(line), 2))) for d, line in squares]
                    terms += [(2 * matrix[UNIT][x], single(x)) for x in columns] + [
                        (matrix[UNIT][UNIT], single(UNIT))
                    ]
                    yield weighted_sum(terms + [(-form.middles[j], single(j)) for j, _, _ in members])

    def _nested_polynomials(self, form: Form) -> Iterable[Form]:
        """Horner's form shows which power wins toward infinity or at a pole."""
        powers: defaultdict[tuple[int, bool], dict[int, int]] = defaultdict(dict)
        for j in form.middles:
            base, series = self._series.get(j, (j, {1: ONE}))
            if j != UNIT and list(series.values()) == [ONE] and (n := min(series)):
                powers[base, n < 0][abs(n)] = j
        for (base, is_inverse), columns in powers.items():
            low, high = map(nearest_float, self._system.box[base])
            step = min(columns) if is_inverse else 1
            is_unbounded = low <= 0 <= high if is_inverse else high - low == math.inf
            # With the upper ends, what rounded data leaves of a power cannot grow the harmful way.
            weights = {n: form.coefficient(j)[1] for n, j in columns.items()}
            degrees = sorted(columns, reverse=True)
            if (
                len(degrees) > 1
                and is_unbounded
                and weights[degrees[0]] < 0
                and math.gcd(step, *degrees) == step
            ):
                x, nested = columns[step] if is_inverse else base, Form()
                for n, lower in zip(degrees, [*degrees[1:], 0], strict=True):
                    factor = weighted_sum([(ONE, nested), (weights[n], single(UNIT))])
                    nested = self._times(factor, self._power(x, (n - lower) // step))
                yield weighted_sum([(ONE, nested), *((-weights[n], single(j)) for n, j in columns.items())])

    def _common_logarithms(self, form: Form) -> Iterable[Form]:
        """x*log(s) + y*log(s) as one product, which is the convex s*log(s) if s is x + y."""
        groups: defaultdict[int, dict[int, int]] = defaultdict(dict)
        for j in form.middles:
            if (product := self._made.get(j)) and product.name == "product":
                for x, log in (product.operands, product.operands[::-1]):
                    if log in self._made and self._made[log].name == "log":
                        groups[log][x] = j
        for log, products in groups.items():
            if len(products) > 1:
                factor = Form({x: form.middles[j] for x, j in products.items()})
                inner = self._made[log].operands[0]
                for row in self._system.rows:
                    if row.is_equation and row.form.middles.keys() == {inner, *products}:
                        first = min(products)
                        ratio = factor.middles[first] / (row.form.middles[first] or ONE)
                        rest = weighted_sum([(ONE, factor), (-ratio, row.form)])
                        factor = rest if len(rest.middles) == 1 and not rest.radii else factor
                        break
                ratio = factor.middles[min(factor.middles)]
                if ratio:
                    joined = self._times(factor.scaled((1 / ratio, 1 / ratio)), log)
                    yield weighted_sum(
                        [(ratio, joined), *((-form.middles[j], single(j)) for j in products.values())]
                    )

    def _join_parallel_rows(self, numbers: list[int]) -> None:
        """With a column for x - y, the row x >= y becomes a range of that column, exactly."""
        first_of: dict[str, int] = {}
        defined = {number: column for column, number in self._system.definitions.items()}
        for number in sorted(numbers, key=lambda number: number not in defined):
            form = self._system.rows[number].form
            own = {j: c for j, c in form.middles.items() if j not in (UNIT, defined.get(number))}
            if len(own) > 1 and not form.radii:
                key = str(Form({j: c / own[min(own)] for j, c in own.items()}))
                if key in first_of:
                    self._without(number, min(own), first_of[key])
                elif number in defined:
                    first_of[key] = number

    def _cancel_divisors(self) -> None:
        """A quotient such as ((1 + r)^n - 1)/r is a polynomial, which has no pole."""
        for z, operation in list(self._made.items()):
            base, series = self._series[z]
            divides = any(min(self._series[x][1], default=0) < 0 for x in operation.operands)
            if operation.name == "product" and base != z and divides and min(series, default=0) >= 0:
                terms = [(c, single(self._power(base, n))) for n, c in series.items()]
                self._identity(weighted_sum([*terms, (-ONE, single(z))]))

    def _as_series(self, column: int) -> Series | None:
        operation, form = self._made.get(column), self._sums.get(column)
        parts = [self._series[j] for j in (operation.operands if operation else form.middles if form else ())]
        bases = {base for base, _ in parts} - {UNIT}
        if column == UNIT or len(bases) != 1:
            return (UNIT, {0: ONE}) if column == UNIT else None
        factors = [series for _, series in parts]
        if form:
            terms = [
                (n, w * c)
                for w, one in zip(form.middles.values(), factors, strict=True)
                for n, c in one.items()
            ]
            return bases.pop(), _collected(terms)
        assert operation is not None
        if (p := operation.exponent) and p[0] == p[1] and p[0].q == 1 and abs(p[0]) <= MOST_DEGREE:
            if p[0] < 0 and len(factors[0]) != 1:
                return None
            factors = [{-n: 1 / c for n, c in factors[0].items()} if p[0] < 0 else factors[0]] * abs(
                int(p[0])
            )
        elif operation.name != "product":
            return None
        product = {0: ONE}
        for factor in factors:
            product = _collected((m + n, a * b) for m, a in product.items() for n, b in factor.items())
            if any(abs(n) > MOST_DEGREE or c.height_bits() > _MOST_BITS for n, c in product.items()):
                return None
        return bases.pop(), product

    def _reduce_integer_equations(self, numbers: list[int]) -> None:
        """Euclid's algorithm, with a new integer for each quotient, leaves rows that rounding can settle."""
        system = self._system

        def is_wide(row: Row) -> bool:
            widths = [nearest_float(system.box[j][1] + -system.box[j][0]) for j in row.form.middles]
            is_whole = all(system.is_integer[j] and j <= system.variable_count for j in row.form.middles)
            return (
                row.is_equation
                and is_whole
                and not row.form.radii
                and sum(w > _MANY_VALUES for w in widths) > 1
            )

        solved: list[tuple[int, int]] = []
        for number in [k for k in numbers if is_wide(system.rows[k])][:_MOST_INTEGER_ROWS]:
            for column, other in solved:
                number = self._without(number, column, other)
            while terms := {j: c for j, c in system.rows[number].form.middles.items() if j != UNIT}:
                least = min(terms, key=lambda j: abs(terms[j]))
                quotients = {j: q for j, c in terms.items() if (q := (c / terms[least]).round() * ONE)}
                if len(terms) == 1 or abs(terms[least]) == 1:
                    solved.append((least, number))
                    break
                self._column(Form(quotients))
                solved.append((least, len(system.rows) - 1))
                number = self._without(number, least, len(system.rows) - 1)

    def _without(self, number: int, column: int, other: int) -> int:
        own, others = (self._system.rows[k].form.middles.get(column) for k in (number, other))
        return self._sum([(ONE, number), (-own / others, other)]) if own and others else number

    def _times(self, factor: Form, x: int) -> Form:
        if factor.is_constant:
            return single(x).scaled(factor.coefficient(UNIT))
        y = self._column(factor)
        self.lines.append(f"define product {y} {x}")
        return self._system.product(single(y), single(x))

    def _power(self, x: int, n: int) -> int:
        if n < 2:
            return (UNIT, x)[n]
        self.lines.append(f"define power {x} {n}")
        return min(self._system.power(single(x), constant((n * ONE, n * ONE))).middles)

    def _column(self, form: Form) -> int:
        if list(form.middles.values()) == [ONE]:
            return min(form.middles)
        self.lines.append(f"define sum {_pairs(form.middles.items())}")
        return self._system.define_sum(form)

    def _identity(self, zero: Form) -> int | None:
        if not zero.middles or not self._system.add_identity(zero):
            return None
        self.lines.append(f"identity {_pairs(zero.middles.items())}")
        return len(self._system.rows) - 1

    def _sum(self, terms: list[tuple[Number, int]]) -> int:
        rows = self._system.rows
        rows.append(steps.combination([(weight, rows[k]) for weight, k in terms], self._system.box))
        self.lines.append(f"sum {_pairs((k, weight) for weight, k in terms)}")
        return len(rows) - 1


def _pairs(pairs: Iterable[tuple[int, Number]]) -> str:
    return " ".join(f"{number} {weight}" for number, weight in pairs)


def _collected(terms: Iterable[tuple[int, Number]]) -> dict[int, Number]:
    return weighted_sum((c, single(n)) for n, c in terms).middles


def _concave_squares(
    matrix: defaultdict[int, defaultdict[int, Number]], columns: list[int]
) -> list[tuple[Number, Form]] | None:
    """Complete the square in each column in turn. The matrix keeps what is left, which is linear."""
    squares = []
    for place, x in enumerate(columns):
        pivot, later = matrix[x][x], [y for y in columns[place + 1 :] if matrix[x][y]]
        if pivot > 0 or (later and not pivot):
            return None
        if pivot:
            line = {y: matrix[x][y] / pivot for y in (x, *later)}
            for y in later:
                for z in later:
                    matrix[y][z] -= pivot * line[y] * line[z]
            squares.append((pivot, Form(line)))
    return squares
