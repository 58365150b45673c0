"""Apply the table: check a row's condition, note it as a premise, and build its result."""

from __future__ import annotations

import math
from collections import defaultdict

from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ZERO, float_below, sign_of
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.compiler.presolve.rewrites.finders import NEVER_BILINEAR, Letter, Match, Site, Survey
from ddlang.compiler.presolve.rewrites.formulas import formula
from ddlang.compiler.presolve.rewrites.table import REWRITES, Rewrite
from ddlang.numerics.tape import LINEAR, POWER, PRODUCT, QUOTIENT, UNARY
from ddlang.tuning.techniques import plain_name

_LEAST = {">": math.ulp(0.0), ">=": 0.0}


def _is_bilinear(product: Node, operands: list[Affine]) -> bool:
    """Whether it was and is x*y."""
    for old, new in zip(product.operands, operands, strict=True):
        if old.operands or len(new.terms) != 1 or new.constant is not ZERO or next(iter(new.terms)).operands:
            return False
    return True


class Rewriter(Presolver):
    """Each row is counted and switched off under its own technique's name."""

    name = "rewrites"
    operations = (LINEAR, PRODUCT, QUOTIENT, POWER, UNARY)
    counts_itself = True

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        self._survey, self._rows = Survey(rebuild), defaultdict[int, list[Rewrite]](list)
        for row in REWRITES:
            for operation in row.operations if plain_name(row.technique) not in rebuild.disabled else ():
                self._rows[operation].append(row)
        self._bilinear_rows = [row for row in self._rows[PRODUCT] if row.finder not in NEVER_BILINEAR]

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        is_plain = (
            node.operation == PRODUCT and _is_bilinear(node, operands) and not self._survey.is_geometric
        )
        site = Site(self._survey, node, operands)
        for row in self._bilinear_rows if is_plain else self._rows[node.operation]:
            for match in row.finder(site):
                if self._holds(row, match):
                    plain = self.rebuild.own_operation(node, operands) if row.is_twin else None
                    result = self._result(row, match)
                    return result if plain is None else self.circuit.same(plain, result)
        return None

    def sum(self, total: Affine) -> Affine | None:
        result = total
        for row in self._rows[LINEAR]:
            site = Site(self._survey, self.rebuild.current, [result])
            matches = [match for match in row.finder(site) if self._holds(row, match)]
            if matches:
                result = result.without({term for match in matches for term in match.terms})
            for match in matches:
                result.add(self._result(row, match))
        return None if result is total else result

    def _holds(self, row: Rewrite, match: Match) -> bool:
        needs: list[tuple[Letter, float]] = []
        for name, relation, _ in map(str.split, filter(None, row.condition.split(","))):
            letters = match.letters[name]
            for one in letters if isinstance(letters, list) else [letters]:
                if relation != "!=":
                    needs.append((one, _LEAST[relation]))
                elif isinstance(one, Node | Affine) or not sign_of(one):
                    return False
        if not all(self._lowest(letter) >= least for letter, least in needs):
            return False
        for letter, least in needs:
            if isinstance(letter, Node) and not letter.calls("exp"):
                self.rebuild.assume(letter, least, math.inf)
        return True

    def _lowest(self, letter: Letter) -> float:
        if isinstance(letter, Node):
            # An exponential's range reaches 0 where it underflows.
            return _LEAST[">"] if letter.calls("exp") else self._survey.lowest(letter)
        return -math.inf if isinstance(letter, Affine) else float_below(letter)

    def _result(self, row: Rewrite, match: Match) -> Affine:
        values = {
            name: [*map(self._value, letters)] if isinstance(letters, list) else self._value(letters)
            for name, letters in match.letters.items()
        }
        with self.rebuild.as_rewrite(row.technique):
            return formula(row.result)(self.circuit, values, 0)

    def _value(self, letter: Letter) -> Affine:
        if isinstance(letter, Node):
            return self.rebuild.values[letter]
        return letter if isinstance(letter, Affine) else Affine(None, letter)
