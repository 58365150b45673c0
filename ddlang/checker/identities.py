"""Shows that a linear form is 0, by writing its columns out as polynomials in earlier ones."""

from __future__ import annotations

from collections.abc import Iterable

from ddlang.checker.limits import Meter, size_of
from ddlang.checker.operations import Operation
from ddlang.checker.ranges import ONE, ZERO, Number
from ddlang.checker.rows import UNIT, Form, Row

#: The coefficient of each product of columns, which are in falling order and may repeat.
Polynomial = dict[tuple[int, ...], Number]

MOST_DEGREE = 64
_MOST_TERMS = 200_000


class Identities:
    """Each rule says that a column times a product of others, none of which is 0, equals a polynomial."""

    def __init__(self) -> None:
        self._rules: dict[int, tuple[tuple[int, ...], Polynomial]] = {}

    def add_operation(self, operation: Operation) -> None:
        """Its result must be newer than its operands."""
        z, operands, p = operation.result, operation.operands, operation.exponent
        if operation.name == "product":
            self.add_product(z, operands)
        elif p and p[0] == p[1] and p[0].q == 1 and abs(p[0]) <= MOST_DEGREE:
            factors = operands * abs(int(p[0]))
            self._rules.setdefault(z, ((), {factors: ONE}) if p[0] > 0 else (factors, {(): ONE}))

    def add_product(self, column: int, factors: tuple[int, ...]) -> None:
        if column > max(factors):
            self._rules.setdefault(column, ((), {factors: ONE}))

    def add_row(self, row: Row) -> None:
        if row.is_equation and not (row.conditions or row.form.radii or row.form.is_constant):
            last = max(middles := row.form.middles)
            self._rules.setdefault(
                last, ((), {(j,): -c / middles[last] for j, c in middles.items() if j != last})
            )

    def is_zero(self, form: Form, meter: Meter | None = None) -> bool:
        """The last column goes first, so none comes back. False only means that this did not show it."""
        polynomial = _collected((((j,), c) for j, c in form.middles.items()), meter)
        while polynomial:
            last = max(polynomial)[:1]
            if not last or last[0] not in self._rules or max(map(len, polynomial)) > 8 * MOST_DEGREE:
                return False
            divisor, value = self._rules[last[0]]
            if len(polynomial) * len(value) > _MOST_TERMS:
                return False
            terms = (
                (factors + term[1:], weight * c) if term[:1] == last else (divisor + term, c)
                for term, c in polynomial.items()
                for factors, weight in (value.items() if term[:1] == last else [((), ONE)])
            )
            polynomial = _collected(terms, meter)
        return True


def _collected(terms: Iterable[tuple[tuple[int, ...], Number]], meter: Meter | None) -> Polynomial:
    found: Polynomial = {}
    size = 0
    for factors, c in terms:
        term = tuple(sorted((j for j in factors if j != UNIT), reverse=True))
        found[term] = found.get(term, ZERO) + c
        if meter:
            meter.count(found[term], 2 + len(factors) // 8)
            meter.hold(size := size + size_of(c) + len(factors) // 16)
    return {term: c for term, c in found.items() if c}
