"""Read a sum of squares as residuals (c.basis + rest)/divisor, for the parameters c that enter linearly."""

from __future__ import annotations

from fractions import Fraction

from ddlang.compiler.sums.algebra import Algebra
from ddlang.compiler.sums.model import SumModel
from ddlang.compiler.sums.nodes import ONE, Affine, added, hull_of, is_data, scaled, terms_of
from ddlang.model.tables import Irregular
from ddlang.numerics.sums.curves import SQUARE
from ddlang.numerics.sums.projection import Residuals, Separable
from ddlang.numerics.sums.tape import Node, Op

#: Each box's bound visits every corner of their ranges.
_MOST_LINEAR = 7


class _Nonlinear(Exception):
    pass


def separable_form(model: SumModel) -> Separable | None:
    """None unless the objective is a constant plus squares with positive weights."""
    algebra, squares = model.algebra, list[tuple[Node, Affine, Node | None]]()
    for term in terms_of(model.objective):
        node, weight = term.operands[0] if term.op is Op.TOTAL else term, {None: model.objective[term]}
        if node.op is Op.PRODUCT and node.operands[0].op is Op.DATA:
            weight, node = scaled({node.operands[0]: ONE}, model.objective[term]), node.operands[1]
            if node.table != term.operands[0].table and term.op is Op.TOTAL:
                return None
        if term.op is Op.DATA:
            continue
        if node.payload is not SQUARE or hull_of(weight)[0] < 0:
            return None
        squares.append((algebra.node_of(weight), *_over_divisor(algebra, algebra.opened(node.operands[0]))))
    in_divisors = {j for _, _, divisor in squares if divisor for j in algebra.sources[divisor]}
    linear: list[int] = []
    for j in range(len(model.free)):
        try:
            if j not in in_divisors and len(linear) < _MOST_LINEAR:
                for _, numerator, _ in squares:
                    _by_parameter(algebra, numerator, {*linear, j})
                linear.append(j)
        except _Nonlinear:
            pass
    groups = []
    for factor, numerator, divisor in squares:
        parts = _by_parameter(algebra, numerator, set(linear))
        square = algebra.curve(SQUARE, {divisor: ONE}) if divisor else {None: ONE}
        nodes = [algebra.node_of(parts.get(j, {})) for j in [*linear, None]] + [algebra.node_of(square)]
        groups.append(Residuals(max(node.table for node in [factor, *nodes]), factor, nodes))
    offset = hull_of({node: c for node, c in model.objective.items() if is_data({node: c})})[0]
    return Separable(groups, linear, [j for j in range(len(model.free)) if j not in linear], offset)


def _over_divisor(algebra: Algebra, residual: Affine) -> tuple[Affine, Node | None]:
    """As a numerator over a divisor that all its terms share, but for the data."""
    varying = [algebra.monomial({node: ONE}).powers for node in terms_of(residual) if node.op is not Op.DATA]
    for node in varying[0] if varying else ():
        if node.op is not Op.DATA and all(powers.get(node) == -1 for powers in varying):
            try:
                terms = [algebra.multiply({term: c}, algebra.opened(node)) for term, c in residual.items()]
            except Irregular:
                break
            return added(*terms), node
    return residual, None


def _by_parameter(algebra: Algebra, value: Affine, linear: set[int]) -> dict[int | None, Affine]:
    """The factor of each linear parameter, and under None the rest."""

    def is_touched(node: Node | None) -> bool:
        return node is not None and node.op is not Op.DATA and not linear.isdisjoint(algebra.sources[node])

    parts: dict[int | None, Affine] = {}
    for term, coefficient in value.items():
        found: dict[int | None, Affine] = {None: {term: coefficient}}
        if is_touched(term):
            monomial = algebra.monomial({term: coefficient})
            touched = list(filter(is_touched, monomial.powers))
            if (
                len(touched) != 1
                or monomial.powers[touched[0]] != 1
                or any(map(is_touched, monomial.exponent))
            ):
                raise _Nonlinear
            if (factor := touched[0]).op not in (Op.COORDINATE, Op.LINEAR):
                raise _Nonlinear
            rest = algebra.built(monomial._replace(powers=monomial.powers | {factor: Fraction(0)}))
            found = {factor.payload: rest} if factor.op is Op.COORDINATE else {}
            if factor.op is Op.LINEAR:
                inner = _by_parameter(algebra, algebra.opened(factor), linear)
                found = {j: algebra.multiply(part, rest) for j, part in inner.items()}
        for j, part in found.items():
            parts[j] = added(parts.get(j, {}), part)
    return parts
