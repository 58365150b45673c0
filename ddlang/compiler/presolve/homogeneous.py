"""Write homogeneous terms as perspectives: a total times a function of shares, such as s*xlogx(x/s).

That second form shows the curvature however the term was spelled, and has a range where the total is 0.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.circuit import as_power, exponents_of
from ddlang.compiler.ir.draft import Constraint, Draft
from ddlang.compiler.ir.history import Removal
from ddlang.compiler.ir.nodes import Affine, Node, joint_support, nodes_under
from ddlang.compiler.ir.scalars import ONE, ZERO, Scalar, ends, reciprocal, sign_of, times
from ddlang.compiler.ir.sums import opened, variables_under
from ddlang.compiler.presolve.elimination import Elimination
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.model.rounded import doubt_of
from ddlang.numerics.tape import LINEAR, POWER, PRODUCT, QUOTIENT, UNARY, VARIABLE
from ddlang.tuning.techniques import plain_name

Lowest = Callable[[Node], float]

#: An amount with more totals, as in a likelihood, gains more from one xlogx for all than from its shares.
_MOST_TOTALS = 8


class _Log(NamedTuple):
    """weight*factor*log(base). It is 0 where a factor that is its own base is 0."""

    weight: Scalar
    factor: Node
    base: Node


def _is_total(node: Node) -> bool:
    """Whether it adds up continuous variables, with positive weights."""
    if node.operation != LINEAR or len(node.operands) < 2 or node.payload[1] != 0:
        return False
    is_plain = all(one.operation == VARIABLE and not one.integral for one in node.operands)
    return is_plain and all(sign_of(weight) > 0 for weight in node.payload[0])


def _divisors(nodes: Iterable[Node]) -> Iterator[Node]:
    """None of these is 0 where the nodes are defined."""
    for node in nodes:
        base, exponent = as_power(node)
        if node.operation == QUOTIENT or exponent < 0:
            powers = exponents_of(node.operands[1] if node.operation == QUOTIENT else base)
            yield from (one for one, power in powers.items() if power > 0)


def _degree(term: Node) -> Fraction | None:
    """d, if it is proven to grow as t^d when all variables are multiplied by t > 0."""
    degrees: dict[Node, Fraction] = {}
    for node in nodes_under([term]):
        inner, exponent = [degrees[operand] for operand in node.operands], as_power(node)[1]
        if not any(inner):
            degrees[node] = Fraction(node.operation == VARIABLE)
        elif node.operation in (PRODUCT, QUOTIENT):
            degrees[node] = inner[0] + (inner[1] if node.operation == PRODUCT else -inner[1])
        elif node.operation == LINEAR and len(set(inner)) == 1 and node.payload[1] == 0:
            degrees[node] = inner[0]
        elif exponent != 1 and not doubt_of(exponent):
            degrees[node] = inner[0] * exponent
        else:
            return None
    return degrees[term]


def _named_totals(draft: Draft) -> dict[Node, Constraint]:
    """The variables that a row defines as the total of a mixture, each with that row."""
    guards = draft.circuit.guards
    logged = {guard.operands[0] for guard in guards if guard.calls("log") or guard.calls("xlogx")}
    candidates = {node for node in (*logged, *_divisors(guards)) if node.operation == VARIABLE}
    rows: dict[Node, Constraint] = {}
    for row in draft.rows if candidates else ():
        terms = row.body.terms
        if row.is_equation and len(terms) > 2 and not candidates.isdisjoint(terms) and row.body.constant == 0:
            signs = {node: sign_of(c) for node, c in terms.items()}
            if all(node.operation == VARIABLE and not node.integral for node in terms):
                balance = sum(signs.values())
                rows |= {n: row for n in terms if n in candidates and signs[n] * balance == 2 - len(terms)}
    found: dict[Node, Constraint] = {}
    for term in (term for body in draft.bodies() for term in body.terms) if rows else ():
        for total in rows.keys() & (term.support or ()):
            members = rows[total].body.terms.keys()
            if term.operands and (term.support or set()) <= members:
                is_entropy = members <= logged and term.operation == PRODUCT
                if is_entropy or (_degree(term) == 1 and total in _divisors(nodes_under([term]))):
                    found[total] = rows[total]
    return {total: row for total, row in found.items() if len(found.keys() & row.body.terms) == 1}


class _Parts:
    """A sum with its logarithms multiplied out. It only looks, and builds no node."""

    def __init__(self, total: Affine, lowest: Lowest) -> None:
        self._lowest = lowest
        self.logs: list[_Log] = []
        #: Each weight*factor*log(number).
        self.shifts: list[tuple[Scalar, Node, Scalar]] = []
        #: Each weight times one or two factors.
        self.others: list[tuple[Scalar, tuple[Node, ...]]] = []
        #: The bases that the typed model keeps above 0.
        self.positive: set[Node] = set()
        #: Whether each of the logs was already a term of its own.
        self.is_spelled_out = True
        self._terms, self._terms_of_logs, self._terms_of_others = total.terms, list[Node](), list[Node]()
        for term, weight in total.terms.items():
            if not self._take_apart(term, weight):
                self.others.append((weight, (term,)))
            self._terms_of_logs += [term] * (len(self.logs) - len(self._terms_of_logs))
            self._terms_of_others += [term] * (len(self.others) - len(self._terms_of_others))

    def _take_apart(self, term: Node, weight: Scalar) -> bool:
        if term.calls("xlogx"):
            self.logs.append(_Log(weight, term.operands[0], term.operands[0]))
            return True
        for factor, other in (term.operands, term.operands[::-1]) if term.operation == PRODUCT else ():
            bracket = opened(other)
            found = {call: self._powers(call.operands[0]) for call in bracket.terms if call.calls("log")}
            if any(found.values()):
                self.is_spelled_out &= other.calls("log") and found[other] == [(other.operands[0], ONE)]
                self.others.append((times(weight, bracket.constant), (factor,)))
                for inner, c in bracket.terms.items():
                    for base, exponent in found.get(inner) or ():
                        self._add(times(times(weight, c), exponent), factor, base)
                    if not found.get(inner):
                        self.others.append((times(weight, c), (factor, inner)))
                return True
        return False

    def _add(self, weight: Scalar, factor: Node, base: Node | Scalar) -> None:
        if isinstance(base, Node):
            self.logs.append(_Log(weight, factor, base))
            self.positive.add(base)
        else:
            self.shifts.append((weight, factor, base))

    def _powers(self, node: Node) -> list[tuple[Node | Scalar, Fraction]]:
        """The node as a product of powers of positive numbers and of nodes that are not negative."""
        pending, powers = [(node, ONE)], list[tuple[Node | Scalar, Fraction]]()
        for product, outer in pending:
            for base, exponent in exponents_of(product).items():
                total = opened(base)
                inner, scale = total.only_term or (base, ZERO)
                if doubt_of(exponent) or not exponent:
                    return []
                if inner is not base and total.constant == 0 and sign_of(scale) > 0:
                    powers.append((scale, outer * exponent))
                    pending.append((inner, outer * exponent))
                elif self._lowest(base) >= 0:
                    powers.append((base, outer * exponent))
                else:
                    return []
        return powers

    def _totals(self, factors: tuple[Node, ...]) -> list[Node]:
        """The mixtures of all its variables that a term of degree 1 divides by."""
        if not all(factor.support for factor in factors):
            return []
        support = frozenset[Node]().union(*(factor.support or () for factor in factors))
        divisors = _divisors(nodes_under(factors))
        totals = [one for one in divisors if one.support == support and self.is_mixture(one)]
        degrees = [_degree(factor) for factor in factors] if totals else [None]
        return totals if None not in degrees and sum(filter(None, degrees)) == 1 else []

    def is_mixture(self, node: Node) -> bool:
        return _is_total(node) and all(self._lowest(one) >= 0 for one in node.operands)

    def quotients(self) -> Iterator[tuple[int, Node]]:
        """The numbers of the other terms that have degree 1, each with a total that it divides by."""
        for k, (_, factors) in enumerate(self.others):
            if factors[-1].operands and (totals := self._totals(factors)):
                yield k, totals[0]

    def entropies(self) -> dict[int, dict[Node, Scalar]]:
        """The numbers of the logs that are sums of w*x*log(s), where each x*log(x) occurs against w."""
        own = {(log.base, sign_of(log.weight)) for log in self.logs if log.factor is log.base}
        found: dict[int, dict[Node, Scalar]] = {}
        for k, (weight, factor, base) in enumerate(self.logs):
            side, parts = -sign_of(weight), opened(factor)
            is_whole = factor is not base and (factor, side) in own
            amounts: dict[Node, Scalar] = (
                {factor: ONE} if is_whole else parts.terms if parts.constant == 0 else {}
            )
            is_paired = all(x is not base and (x, side * sign_of(c)) in own for x, c in amounts.items())
            is_positive = base in self.positive or self._lowest(base) > 0
            # A term in one variable gets a table.
            is_joint = (support := joint_support([*amounts, base])) is None or len(support) > 1
            if side and amounts and is_paired and is_positive and is_joint:
                found[k] = {x: -times(weight, c) for x, c in amounts.items()}
        return found

    def homogeneous(self) -> Affine:
        """The terms that have a share in an entropy, a quotient or a mixture of two."""
        entropies, quotients = self.entropies(), dict(self.quotients())
        amounts = {x for weights in entropies.values() for x in weights}
        totals = [*quotients.values(), *(self.logs[k].base for k in entropies)]
        pairs = {total.support for total in totals if len(total.operands) == 2 and self.is_mixture(total)}
        terms = {self._terms_of_others[k] for k in quotients}
        for k, (log, term) in enumerate(zip(self.logs, self._terms_of_logs, strict=True)):
            if k in entropies or term.support in pairs or (log.factor is log.base and log.base in amounts):
                terms.add(term)
        return Affine({term: weight for term, weight in self._terms.items() if term in terms})


class HomogeneousTerms(Presolver):
    name = "homogeneous terms"
    operations = (LINEAR, PRODUCT, QUOTIENT, POWER, UNARY)

    @staticmethod
    def applies(draft: Draft) -> bool:
        guards = draft.circuit.guards
        if _named_totals(draft):
            return True
        divides = any(map(_is_total, _divisors(guards)))
        if not divides and not any(guard.calls("log") or guard.calls("xlogx") for guard in guards):
            return False
        bodies = [body for body in draft.bodies() if any(node.operands for node in body.terms)]
        nodes = nodes_under(node for body in bodies for node in body.terms)
        inner = {one for node in nodes if node.operation != LINEAR for one in node.operands if one.operands}

        def is_in_a_positive_range(node: Node) -> bool:
            lower, upper = draft.bounds[node.payload].floats if node.operation == VARIABLE else (0, 0)
            return lower > 0 and upper < math.inf

        for total in (*bodies, *map(opened, inner)):
            parts = _Parts(total, lambda _: 1.0)
            bases = [parts.logs[k].base for k in parts.entropies()]
            is_tame = len(set(bases)) == len(bases) and all(is_in_a_positive_range(base) for base in bases)
            if (bases and not (is_tame and parts.is_spelled_out)) or (divides and any(parts.quotients())):
                return True
        return False

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        self._old: dict[Node, Node] = {}
        named = {} if plain_name(Elimination.name) in rebuild.disabled else _named_totals(rebuild.old)
        self.removed = self._named = named

    def define(self) -> None:
        for total, row in self._named.items():
            value = row.body.without({total}).scaled(-reciprocal(row.body.terms[total]))
            self.rebuild.remove(total, Removal.DEFINED, self.rebuild.rebuilt(value), row.row)

    def _lowest(self, node: Node) -> float:
        """Of a new node. It is a premise, if it is at least 0."""
        old = self.rebuild.old.variables[node.payload] if node.operation == VARIABLE else self._old.get(node)
        if old is None or (lowest := self.rebuild.ranges[old][0]) < 0:
            return -1.0
        self.rebuild.assume(old, lowest, math.inf)
        return lowest

    def operation(self, node: Node, operands: list[Affine]) -> Affine | None:
        for old, new in zip(node.operands, operands, strict=True):
            if old in self.rebuild.ranges:
                self._old[self.circuit.node_of(new)] = old
        improved = [self.sum(operand) if len(operand.terms) == 1 else None for operand in operands]
        if not any(improved):
            return None
        return self.rebuild.own_operation(node, [a or b for a, b in zip(improved, operands, strict=True)])

    def sum(self, total: Affine) -> Affine | None:
        taken = _Parts(total, self._lowest).homogeneous()
        if not taken.terms:
            return None
        parts = _Parts(taken, self._lowest)
        quotients = dict(parts.quotients())
        with self.rebuild.as_rewrite(self.name):
            circuit, result = self.circuit, total.without(taken.terms)
            for weight, factor, number in parts.shifts:
                logarithm = circuit.built_in("log", Affine(None, number))
                result.add(circuit.multiply(opened(factor), logarithm), weight)
            others = [self._product(factors).scaled(weight) for weight, factors in parts.others]
            result.add(self._binary_mixtures(parts, others, quotients))
            for k, term in enumerate(others):
                may_vanish = k in quotients and self._lowest(quotients[k]) <= 0
                result.add(self._over_its_total(term, quotients[k]) if may_vanish else term)
            return result.add(self._entropies(parts))

    def _product(self, factors: tuple[Node, ...]) -> Affine:
        first = opened(factors[0])
        return first if len(factors) == 1 else self.circuit.multiply(first, opened(factors[1]))

    def _times_log(self, factor: Affine, base: Affine, is_own: bool) -> Affine:
        call = self.circuit.built_in
        return call("xlogx", base) if is_own else self.circuit.multiply(factor, call("log", base))

    def _spelled_out(self, logs: list[_Log], values: dict[Node, Affine] | None = None) -> Affine:
        total = Affine()
        for weight, *nodes in logs:
            factor, base = (self.circuit.copy(opened(n), values) if values else opened(n) for n in nodes)
            total.add(self._times_log(factor, base, nodes[0] is nodes[1]), weight)
        return total

    def _share(self, part: Node, total: Node) -> Affine:
        """part/total, for a total of which it is known to be a part."""
        share = self.circuit.divide(opened(part), Affine.of(total))
        # The domain of this unused call keeps the share's range finite where the total may be 0.
        self.circuit.built_in("asin", share)
        return share

    def _entropies(self, parts: _Parts) -> Affine:
        """The logarithms. Each xlogx(x) - x*log(s) gets s*xlogx(x/s) beside it, unless it is tame."""
        circuit, found, by_total = self.circuit, parts.entropies(), defaultdict[Node, Affine](Affine)
        result = self._spelled_out([log for k, log in enumerate(parts.logs) if k not in found])
        for k, weights in found.items():
            by_total[parts.logs[k].base].add(Affine(weights))
        uses = Counter(x for amounts in by_total.values() for x in amounts.terms)
        for s, amounts in by_total.items():
            pairs = [(_Log(w, x, x), _Log(-w, x, s)) for x, w in amounts.terms.items()]
            plain = self._spelled_out([log for pair in pairs for log in pair])
            result = result.minus(self._spelled_out([own for own, _ in pairs]))
            # The analysis of curvature sees a lone pair. Those of one total are merged later, and lose that.
            is_tame = len(pairs) < 2 and self._lowest(s) > 0
            # Where x is a part of s, the two terms nearly cancel, and only the share has a tight range.
            is_tame &= all(
                uses[x] > _MOST_TOTALS or variables_under(x).isdisjoint(variables_under(s))
                for x in amounts.terms
            )
            if is_tame and not any(map(self.rebuild.is_unbounded, plain.terms)):
                result.add(plain)
                continue
            perspective, sizes = Affine(), opened(s).terms
            may_vanish = self._lowest(s) <= 0 and parts.is_mixture(s)
            for x, weight in amounts.terms.items():
                is_part = may_vanish and ends(sizes.get(x, ZERO))[0] >= 1
                share = self._share(x, s) if is_part else circuit.divide(opened(x), opened(s))
                perspective.add(circuit.multiply(opened(s), circuit.built_in("xlogx", share)), weight)
            result.add(circuit.same(plain, perspective))
        return result

    def _over_its_total(self, term: Affine, divisor: Node) -> Affine:
        circuit, least = self.circuit, min(ends(weight)[0] for weight in divisor.payload[0])
        total = circuit.node_of(opened(divisor).scaled(1 / least))
        values = {x: self._share(x, total) for x in divisor.operands} | {divisor: Affine(None, least)}
        return circuit.same(term, circuit.multiply(Affine.of(total), circuit.copy(term, values)))

    def _binary_mixtures(self, parts: _Parts, others: list[Affine], quotients: dict[int, Node]) -> Affine:
        """Terms in a and b are (a + b) times one function of a's share. They leave the lists."""
        circuit, result = self.circuit, Affine()
        totals = [
            *quotients.values(),
            *filter(parts.is_mixture, (parts.logs[k].base for k in parts.entropies())),
        ]
        for pair in dict.fromkeys(total.operands for total in totals if len(total.operands) == 2):
            members = [k for k, total in quotients.items() if total.operands == pair]
            logs = [
                log
                for log in parts.logs
                if all(node in pair or (node.operands == pair and _is_total(node)) for node in log[1:])
            ]
            # Scaling a and b by t adds t*log(t) times this.
            defect = Affine()
            for weight, factor, _ in logs:
                defect.add(opened(factor), weight)
            logs = [] if defect.terms else logs
            if not members and len({log.base for log in logs}.difference(pair)) < 2:
                continue
            total = circuit.node_of(Affine(dict.fromkeys(pair, ONE)))
            share = self._share(pair[0], total)
            values = {pair[0]: share, pair[1]: Affine(None, ONE).minus(share)}
            plain, inner = self._spelled_out(logs), self._spelled_out(logs, values)
            for k in members:
                plain.add(others[k])
                inner.add(circuit.copy(others[k], values))
                others[k] = Affine()
                del quotients[k]
            parts.logs = [log for log in parts.logs if log not in logs]
            perspective = circuit.multiply(Affine.of(total), Affine(inner.terms))
            result.add(circuit.same(plain, perspective.add(opened(total), inner.constant)))
        return result
