"""Find the letters of the table's patterns. A finder only looks: the table alone says what is built."""

from __future__ import annotations

import functools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.bounders.curvature.perspectives import scaled_argument
from ddlang.compiler.ir.circuit import as_power, exponents_of
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE, ZERO, Scalar, is_definite, nearest_float, readings, sign_of
from ddlang.compiler.ir.sums import flattened, opened, ratio_of_terms, variables_under
from ddlang.compiler.presolve.geometric import MOST_FACTORS, is_geometric
from ddlang.compiler.presolve.rebuild import Rebuild
from ddlang.functions.facts import Function
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import PRODUCT, QUOTIENT, UNARY, VARIABLE

#: A gamma beyond this is about to overflow.
_HUGE = 1e100
#: A shorter monomial does as well with its products and its tangent planes.
_FEWEST_FACTORS = 6
#: Each factor of a rising factorial takes a logarithm.
_MOST_RISING_FACTORS = 200
#: With fewer Gaussian kernels, the tight ranges of their own squares are worth more.
_FEWEST_KERNELS = 24
#: Expanded terms that are larger than this cancel too much in a kernel's exponent.
_LARGEST_TERM = 40

#: A number, a sum of new nodes, or an old node. Of these only a sum can have no condition.
Letter = Scalar | Affine | Node


class Match(NamedTuple):
    letters: Mapping[str, Letter | list[Letter]]
    #: In a sum: the terms that make up the pattern.
    terms: Sequence[Node] = ()


class Survey:
    """What finders ask about the old draft as a whole."""

    def __init__(self, rebuild: Rebuild) -> None:
        self.rebuild = rebuild

    def lowest(self, node: Node) -> float:
        return self.rebuild.ranges.get(node, [-math.inf])[0]

    @functools.cached_property
    def has_gamma(self) -> bool:
        return any(node.calls("gamma") for node in self.rebuild.old.circuit.guards)

    @functools.cached_property
    def has_quotient(self) -> bool:
        return any(node.operation == QUOTIENT for node in self.rebuild.old.circuit.guards)

    @functools.cached_property
    def has_many_kernels(self) -> bool:
        exponents = [node.operands[0] for node in self.rebuild.bounder.nodes if node.calls("exp")]
        return sum(len(_shifted_squares(opened(node))) > 1 for node in exponents) >= _FEWEST_KERNELS

    @functools.cached_property
    def is_geometric(self) -> bool:
        return is_geometric(self.rebuild)

    @functools.cached_property
    def slacks(self) -> set[Hashable]:
        """The outlines of the rows' and bounds' slacks whose signs interval arithmetic would miss."""
        old = self.rebuild.old
        limited = [one for one in [*old.bounds.values(), *old.rows] if not one.is_plain_range]
        sides = [(one.body, side) for one in limited for side in (one.lower, one.upper) if side is not None]
        return {_outline(body.minus(Affine(None, side))) for body, side in sides if body.terms}

    @functools.cached_property
    def kept_monomials(self) -> set[Node]:
        """Those that are part of a longer one, or feed a jump or pole."""
        products = [node for node in self.rebuild.bounder.nodes if node.operation in (PRODUCT, QUOTIENT)]
        parts = {operand for node in products for operand in node.operands}
        return parts | self.rebuild.under_singularities() if len(products) >= _FEWEST_FACTORS - 1 else parts


class Site:
    """An old node with its new operands. For a sum, the one operand is the whole new sum."""

    __slots__ = ("_node", "operands", "survey")

    def __init__(self, survey: Survey, node: Node | None, operands: list[Affine]) -> None:
        self.survey, self._node, self.operands = survey, node, operands

    @property
    def node(self) -> Node:
        assert self._node is not None
        return self._node


def _as_weights(exponents: Sequence[Fraction]) -> list[Letter]:
    """As a factor, a rounded exponent must stand for all its readings."""
    return [readings(exponent, doubt_of(exponent)) for exponent in exponents]


def _gammas(site: Site, product: Node, least_reach: float) -> Iterator[Match]:
    exponents, survey = exponents_of(product), site.survey
    gammas = [base for base in exponents if base.calls("gamma") and survey.lowest(base.operands[0]) > 0]
    if any(survey.rebuild.ranges[base][1] > least_reach for base in gammas):
        others = [base for base in exponents if base not in gammas]
        g, e = (_as_weights([exponents[base] for base in bases]) for bases in (gammas, others))
        yield Match({"u": [base.operands[0] for base in gammas], "g": g, "x": [*others], "e": e})


def logarithm_of_gammas(site: Site) -> Iterator[Match]:
    if site.survey.has_gamma and site.node.calls("log"):
        yield from _gammas(site, site.node.operands[0], 0.0)


def huge_gammas(site: Site) -> Iterator[Match]:
    if site.survey.has_gamma:
        yield from _gammas(site, site.node, _HUGE)


def rising_factorials(site: Site) -> Iterator[Match]:
    """Calls of lgamma whose arguments differ by whole numbers, and whose weights add up to 0."""
    total, families = site.operands[0], dict[Hashable, dict[Fraction, Node]]()
    for term in (term for term in total.terms if term.calls("lgamma")):
        argument = opened(term.operands[0])
        if isinstance(shift := argument.constant, Fraction) and all(
            map(is_definite, argument.terms.values())
        ):
            families.setdefault((frozenset(argument.terms.items()), shift % 1), {})[shift] = term
    for family in families.values():
        first, weight = min(family), sum((total.terms[term] for term in family.values()), ZERO)
        if weight == 0 and max(family) - first <= _MOST_RISING_FACTORS:
            u, w = list[Letter](), list[Letter]()
            for step in range(int(max(family) - first)):
                weight += -total.terms[family[first + step]] if first + step in family else ZERO
                u.append(opened(family[first].operands[0]).minus(Affine(None, Fraction(-step))))
                w.append(weight)
            yield Match({"u": u, "w": w}, [*family.values()])


def _ratio_under(site: Site, name: str) -> Iterator[Match]:
    """Two linear parts, where the bottom is a level of noise and several variables."""
    if site.survey.has_quotient and site.node.calls(name):
        total = opened(site.node.operands[0])
        ratio, p = total.only_term or (None, ZERO)
        if ratio is not None and ratio.operation == QUOTIENT:
            top, bottom = map(flattened, ratio.operands)
            is_linear = all(one.operation == VARIABLE for one in top.terms | bottom.terms)
            if is_linear and len(bottom.terms) > 1 and sign_of(bottom.constant) > 0:
                yield Match({"c": total.constant, "p": p, "a": ratio.operands[0], "b": ratio.operands[1]})


def log_of_ratio(site: Site) -> Iterator[Match]:
    return _ratio_under(site, "log")


def log2_of_ratio(site: Site) -> Iterator[Match]:
    return _ratio_under(site, "log2")


def log1p_of_ratio(site: Site) -> Iterator[Match]:
    return _ratio_under(site, "log1p")


def perspective(site: Site) -> Iterator[Match]:
    for factor, other in (site.operands, site.operands[::-1]) if site.survey.has_quotient else ():
        if not factor.terms or not any(term.operands for term in other.terms):
            continue
        t = site.survey.rebuild.new.circuit.node_of(factor)
        over_t = {n: c for n, c in other.terms.items() if n.operation == QUOTIENT and n.operands[1] is t}
        calls = other.without(over_t).terms
        if all(scaled_argument(t, term) is not None for term in calls):
            tops: list[Letter] = [Affine.of(term.operands[0]) for term in over_t]
            letters = {
                "p": [*over_t.values()],
                "a": tops,
                "q": [*calls.values()],
                "f": [*map(Affine.of, calls)],
            }
            yield Match({"t": factor, "c": other.constant, **letters})  # type: ignore[dict-item]


def _log_ratio(total: Affine) -> tuple[Affine, Affine, Scalar] | None:
    """a, b and k, if it is k*log(a/b) or k*(log(a) - log(b))."""
    terms = list(total.terms.items())
    if total.constant != 0 or not terms or not all(node.calls("log") and sign_of(c) for node, c in terms):
        return None
    inner, k = [node.operands[0] for node, _ in terms], terms[0][1]
    # Two enclosures may be equal and stand for different numbers.
    if len(terms) == 2 and k + terms[1][1] == 0:
        return Affine.of(inner[0]), Affine.of(inner[1]), k
    if len(terms) == 1 and inner[0].operation == QUOTIENT:
        return Affine.of(inner[0].operands[0]), Affine.of(inner[0].operands[1]), k
    return None


def _combination(total: Affine, a: Affine, b: Affine) -> tuple[Scalar, Scalar] | None:
    """p and q with total = p*a + q*b, where neither is 0."""
    rows = [(a.constant, b.constant, total.constant)]
    rows += [
        (a.terms.get(node, ZERO), b.terms.get(node, ZERO), total.terms.get(node, ZERO))
        for node in a.terms | b.terms
    ]
    for (a1, b1, t1), (a2, b2, t2) in ((first, second) for first in rows[:4] for second in rows[:4]):
        if isinstance(determinant := a1 * b2 + -(a2 * b1), Fraction) and determinant:
            p, q = (t1 * b2 + -(t2 * b1)) * (1 / determinant), (a1 * t2 + -(a2 * t1)) * (1 / determinant)
            is_exact = total.minus(a.scaled(p)).minus(b.scaled(q)).exact_value == 0
            return (p, q) if is_exact and p != 0 != q else None
    return None


def _beside_log_ratio(site: Site, line: Affine, logarithm: Affine, is_difference: bool) -> Iterator[Match]:
    if (found := _log_ratio(logarithm)) is not None:
        a, b, k = found
        sums = [flattened(site.survey.rebuild.new.circuit.node_of(one)) for one in (line, a, b)]
        if (weights := _combination(*sums)) is not None and (not is_difference or sum(weights, ZERO) == 0):
            yield Match({"a": a, "b": b, "k": k, "p": weights[0], "q": weights[1]})


def log_mean(site: Site) -> Iterator[Match]:
    return _beside_log_ratio(site, site.operands[0], site.operands[1], False)


def inverse_log_mean(site: Site) -> Iterator[Match]:
    return _beside_log_ratio(site, site.operands[1], site.operands[0], True)


def linear_fraction(site: Site) -> Iterator[Match]:
    top, bottom = site.operands
    if (k := ratio_of_terms(top, bottom)) is not None:
        yield Match({"k": k, "x": bottom, "r": top.minus(bottom.scaled(k))})


def variable_power(site: Site) -> Iterator[Match]:
    if site.operands[1].exact_value is None:
        yield Match({"x": site.node.operands[0], "y": site.operands[1]})


def power_of_integers(site: Site) -> Iterator[Match]:
    if all(operand.integral for operand in site.node.operands):
        yield from variable_power(site)


def two_exponentials(site: Site) -> Iterator[Match]:
    terms = [operand.only_term for operand in site.operands if operand.constant == 0]
    found = [term for term in terms if term and term[0].calls("exp") and sign_of(term[1])]
    if len(found) == 2 and not site.survey.is_geometric:
        (first, p), (second, q) = found
        yield Match({"a": opened(first.operands[0]), "p": p, "b": opened(second.operands[0]), "q": q})


def _monomial(site: Site) -> dict[Node, Fraction]:
    """Its exponents, or none unless it is long or a term of a geometric program."""
    node, survey = site.node, site.survey
    if node.operation == UNARY and (as_power(node)[0] is node or not survey.is_geometric):
        return {}
    if survey.is_geometric:
        return exponents_of(node, MOST_FACTORS)
    if node.integral or not any(one.operands for one in node.operands) or node in survey.kept_monomials:
        return {}
    exponents = exponents_of(node, MOST_FACTORS)
    return exponents if len(exponents) >= _FEWEST_FACTORS else {}


def long_monomial(site: Site) -> Iterator[Match]:
    if exponents := _monomial(site):
        yield Match({"x": [*exponents], "e": _as_weights([*exponents.values()])})


def maximized_monomial(site: Site) -> Iterator[Match]:
    if sign_of(site.survey.rebuild.old.objective.terms.get(site.node, ONE)) < 0:
        exponents = _monomial(site)
        degree = Fraction(math.ceil(sum(exponents.values())))
        if degree >= 2 and not any(map(doubt_of, exponents.values())):
            yield Match({"x": [*exponents], "e": [*exponents.values()], "d": degree})


def _shifted_squares(exponent: Affine) -> dict[Node, Affine]:
    """Each square of one shifted variable, with its base."""
    bases = {node: opened(node.operands[0]) for node in exponent.terms if as_power(node)[1] == 2}
    return {
        node: base
        for node, base in bases.items()
        if base.only_term and base.only_term[0].operation == VARIABLE and base.constant
    }


def gaussian_kernel(site: Site) -> Iterator[Match]:
    if not (site.node.calls("exp") and site.survey.has_many_kernels):
        return
    exponent, rebuild, squares = site.operands[0], site.survey.rebuild, dict[Node, tuple[Letter, ...]]()
    for square, base in _shifted_squares(exponent).items():
        ((x, slope),), weight = base.terms.items(), exponent.terms[square]
        reach = max(map(abs, rebuild.ranges[rebuild.old.variables[x.payload]]))
        size = max(abs(nearest_float(slope)) * reach, abs(nearest_float(base.constant)))
        if abs(nearest_float(weight)) * size * size <= _LARGEST_TERM:
            squares[square] = weight, slope, Affine.of(x), base.constant
    if squares:
        columns = map(list, zip(*squares.values(), strict=True))
        yield Match({"r": exponent.without(squares), **dict(zip("wsxc", columns, strict=True))})


def times_own_powers(site: Site) -> Iterator[Match]:
    """A factor that is not negative, times powers of itself with weights of one sign."""
    for old, factor, other in zip(site.node.operands, site.operands, site.operands[::-1], strict=True):
        is_sum = len(other.terms) + (other.constant != 0) > 1
        if not is_sum or site.survey.lowest(old) < 0 or len(set(map(sign_of, other.terms.values()))) > 1:
            continue
        ratios: list[Letter] = []
        for term in other.terms:
            base = opened(as_power(term)[0])
            k = None if as_power(term)[0] is term else ratio_of_terms(factor, base)
            if not isinstance(k, Fraction) or factor.minus(base.scaled(k)).exact_value != 0:
                break
            ratios.append(k)
        else:
            e: list[Letter] = [as_power(term)[1] for term in other.terms]
            yield Match({"x": factor, "c": other.constant, "w": [*other.terms.values()], "k": ratios, "e": e})


def _by_factor(total: Affine) -> dict[Node, dict[Node, Affine]]:
    """For each call f(u): the terms f(u)*x in which u has the variables of x, each with its x."""
    groups: dict[Node, dict[Node, Affine]] = {}
    for node in total.terms:
        for factor, other in (node.operands, node.operands[::-1]) if node.operation == PRODUCT else ():
            is_call = factor.operation == UNARY and isinstance(factor.payload, Function)
            if is_call and factor.support and other.support and other.support <= factor.support:
                groups.setdefault(factor, {})[node] = opened(other)
                break
    return groups


def entropy(site: Site) -> Iterator[Match]:
    total = site.operands[0]
    for factor, members in _by_factor(total).items():
        cofactor, u = Affine(), opened(factor.operands[0])
        for term, other in members.items() if factor.calls("log") else ():
            cofactor.add(other, total.terms[term])
        if (k := ratio_of_terms(cofactor, u)) is not None:
            yield Match({"k": k, "u": u, "r": cofactor.minus(u.scaled(k))}, [*members])


def common_factor(site: Site) -> Iterator[Match]:
    total = site.operands[0]
    for factor, members in _by_factor(total).items():
        if len(members) > 1:
            weights: list[Letter] = [total.terms[term] for term in members]
            yield Match({"f": Affine.of(factor), "w": weights, "x": [*members.values()]}, [*members])


def _outline(total: Affine) -> Hashable:
    """The same for all multiples of a sum, in the old nodes and the new."""
    sizes = sorted(abs(nearest_float(c)) for c in [*total.terms.values(), total.constant])
    inputs = frozenset(variable.payload for node in total.terms for variable in variables_under(node))
    return inputs, tuple(f"{size / (sizes[-1] or 1):.9g}" for size in sizes)


def multiplied_slack(site: Site) -> Iterator[Match]:
    total, groups = site.operands[0], dict[Node, dict[Node, Node]]()
    for term in total.terms:
        for m, x in (term.operands, term.operands[::-1]) if term.operation == PRODUCT else ():
            if m.operation == VARIABLE and site.survey.rebuild.is_unbounded(m):
                groups.setdefault(m, {})[term] = x
    taken: set[Node] = set()
    for m, members in groups.items():
        c, terms = total.terms.get(m, ZERO), [*members, *([m] if m in total.terms else [])]
        if len(terms) < 2 or not taken.isdisjoint(terms):
            continue
        slack = Affine(None, c)
        for term, x in members.items():
            slack.add(opened(x), total.terms[term])
        if _outline(slack) in site.survey.slacks:
            taken.update(terms)
            weights: list[Letter] = [total.terms[term] for term in members]
            factors: list[Letter] = [*map(opened, members.values())]
            yield Match({"m": Affine.of(m), "c": c, "w": weights, "x": factors}, terms)


#: These find nothing in a bare x*y, outside a geometric program. Most of a large model may be such products.
NEVER_BILINEAR = frozenset(
    [huge_gammas, perspective, two_exponentials, long_monomial, maximized_monomial, times_own_powers]
)
