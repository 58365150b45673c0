"""Read a sum of squares as residuals (c.basis + rest)/divisor, for the parameters c that enter linearly."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddlang.compiler.sums.algebra import Algebra
from ddlang.compiler.sums.model import SumModel
from ddlang.compiler.sums.nodes import (
    ONE,
    Affine,
    added,
    combined,
    constant,
    hull_of,
    is_data,
    minus,
    scaled,
    terms_of,
)
from ddlang.model.tables import Irregular
from ddlang.numerics.sums.curves import EXP, LOG, SQUARE, power
from ddlang.numerics.sums.points import values_at
from ddlang.numerics.sums.projection import Residuals, Separable
from ddlang.numerics.sums.tape import SHARED, Datum, Node, Op, Rows, nodes_under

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
    factors = [node for node in groups[0].parts[:-2] if node.payload is EXP] if len(groups) == 1 else []
    ratios = {node: pair for node in factors if (pair := _from_top_row(model, node.operands[0]))}
    return Separable(groups, linear, [j for j in range(len(model.free)) if j not in linear], offset, ratios)


def _from_top_row(model: SumModel, exponent: Node) -> tuple[Node, Node] | None:
    """Its value in the row where it tends to be largest, and the difference from that in one piece.

    In a*exp(b/(x + c)) the exponent may be in the thousands, and only those differences shape the curve.
    """
    algebra, nodes = model.algebra, nodes_under([exponent])
    if exponent.table == SHARED or not any(node.op is Op.CURVE and node.table != SHARED for node in nodes):
        return None
    size = model.sizes[exponent.table]
    data = {node: Datum(*[node.payload[0]] * 5) for node in nodes if node.op is Op.DATA}
    middle = np.nan_to_num(0.5 * (model.lower + model.upper), posinf=1.0, neginf=0.0).clip(
        model.lower, model.upper
    )
    row = int(np.broadcast_to(values_at(nodes, Rows(data), middle[None])[exponent], (1, size)).argmax())
    found: dict[Node, tuple[Affine, Affine]] = {}
    for node in nodes:
        own, parts = algebra.opened(node), [found[operand] for operand in node.operands]
        if node.table == SHARED:
            found[node] = own, {}
        elif node.op is Op.DATA:
            top = {algebra.data((node, row), SHARED, *(end[0, row] for end in node.payload)): ONE}
            found[node] = top, minus({node: ONE}, top)
        elif node.op is Op.LINEAR:
            tops, changes = (zip(side, node.payload[0], strict=True) for side in zip(*parts, strict=True))
            found[node] = added(combined(tops), constant(node.payload[1])), combined(changes)
        elif node.op is Op.PRODUCT:
            (x, dx), (y, dy) = parts
            change = added(algebra.multiply(dx, algebra.opened(node.operands[1])), algebra.multiply(x, dy))
            found[node] = algebra.multiply(x, y), change
        elif node.payload in (LOG, power(-ONE)):
            x, dx = parts[0]
            share = algebra.multiply(dx, inverse := algebra.power(x, -ONE))
            if node.payload is LOG:
                found[node] = algebra.curve(LOG, x), algebra.curve(LOG, added(constant(1), share))
            else:
                found[node] = inverse, scaled(algebra.multiply(share, own), -1)
        else:
            return None
    return algebra.node_of(found[exponent][0]), algebra.node_of(found[exponent][1])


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
