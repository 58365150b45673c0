"""Bound a model on a box that reaches infinity or a pole, where intervals give inf - inf.

Each function of something that grows gives way to a line in it, so that what is left are monomials in the
variables and their logarithms. Like ones cancel, and the one that grows fastest must outweigh the rest.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.calculus.monomials import (
    LOG_SQRT_TWO_PI,
    Atom,
    Monomial,
    Monomials,
    Sum,
    atom,
    constant,
    joined,
    product,
    total,
)
from ddlang.compiler.calculus.sizes import FAR, Range, Sizes, is_far, sum_below, widened
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import Draft
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import MINUS_ONE, ONE, ZERO, Enclosed, nearest_float, reciprocal, sign_of
from ddlang.functions.facts import Function
from ddlang.numerics.jit import Matrix
from ddlang.numerics.tape import LINEAR, UNARY

INF = math.inf
#: An exponential's tangent is taken between these. At the first, it is steep enough to outweigh its exponent.
_TANGENT_POINTS = 0.1, 300.0
#: How deep in one another functions give way to lines, and how many monomials are tried as the fastest.
_MOST_ROUNDS, _MOST_LEADERS = 4, 8
_MOST_RIDGES = 2
_LGAMMA_FROM_ONE_TO_TWO = Enclosed.between(-0.1215, 0)


class DomainEnds:
    """`root` has every node's range at the feasible points."""

    def __init__(self, draft: Draft, bounder: Bounder, root: Matrix) -> None:
        self._draft, self._bounder, self._root = draft, bounder, root
        self._unfixed: Monomials | None = None
        self._calls: dict[Function, Bounder] = {}
        self._steps = 0

    def has_pole(self, variable: int) -> bool:
        """Whether the model is undefined where that is 0."""
        return 2 * variable in self._monomials_with({}).nonzero

    def settle(self) -> int:
        """How many nodes and terms it has worked on since the last call."""
        steps, self._steps = self._steps, 0
        return steps

    def bound(self, box: Matrix, enough: float) -> float:
        """A lower bound on the objective on a box of the nodes. INF if no point of it is feasible."""
        bounder = self._bounder
        ranges = zip(bounder.nodes, box[: bounder.count].tolist(), strict=False)
        monomials = self._monomials_with({node: Fraction(low) for node, (low, high) in ranges if low == high})
        on_box = _OnBox(self, bounder, monomials, box)
        found = on_box.least(monomials.of_sum(self._draft.objective)) if enough < INF else -INF
        if found < enough and any(map(on_box.is_positive, self._excesses(monomials))):
            found = INF
        self._steps += on_box.sizes.steps
        return found

    def _monomials_with(self, fixed: dict[Node, Fraction]) -> Monomials:
        nodes = self._bounder.nodes
        if fixed or self._unfixed is None:
            found = Monomials(nodes, self._root[:, 0].tolist(), fixed)
            self._steps += sum(2 + len(found.of(node)) for node in nodes)
            if fixed:
                return found
            self._unfixed = found
        return self._unfixed

    def _excesses(self, monomials: Monomials) -> Iterator[Sum]:
        """What the rows hold at 0 or below. Their own sides are exact, unlike the tape's limits."""
        for row in self._draft.rows:
            for side, way in ((row.upper, ONE), (row.lower, MINUS_ONE)):
                if side is not None and all(node in self._bounder.index for node in row.body.terms):
                    yield monomials.of_sum(row.body.minus(Affine(None, side)).scaled(way))

    def value_and_slopes(self, function: Function, x: float, on: Range) -> tuple[Range, Range] | None:
        """None unless it is defined at x."""
        if function not in self._calls:
            circuit = Circuit()
            variable = circuit.variable(0)
            self._calls[function] = Bounder(
                [variable], [circuit.node_of(circuit.call(function, [Affine.of(variable)]))]
            )
        self._steps += 10
        bounder, ends = self._calls[function], np.array([[x], [on[0]], [on[1]]])
        value, slopes = bounder.cells(ends[:1], ends[:1], False), bounder.slopes(ends[1:2], ends[2:])
        found = (value.lower.item(), value.upper.item()), (slopes.lower.item(), slopes.upper.item())
        return found if value.defined[0] and found[0][1] - found[0][0] < INF else None


class _OnBox:
    def __init__(self, ends: DomainEnds, bounder: Bounder, monomials: Monomials, box: Matrix) -> None:
        self._ends, self._bounder, self._monomials = ends, bounder, monomials
        self.sizes = Sizes(box.tolist())
        self._lines: dict[Monomial, Sum | None] = {}

    def least(self, terms: Sum) -> float:
        for _ in range(_MOST_ROUNDS):
            opened = total(
                (self._opened(monomial) or self._beside_a_part(monomial, terms), c)
                for monomial, c in terms.items()
            )
            if opened.keys() == terms.keys():
                break
            terms = opened
        return max(
            map(
                self._least_of_monomials, [terms, *itertools.islice(self._across_ridges(terms), _MOST_RIDGES)]
            )
        )

    def _across_ridges(self, terms: Sum) -> Iterator[Sum]:
        """Smaller sums, by g*r >= g*(1 + log(r)) where that cancels g*log(x), as in a*log(a*s) + 1/s."""
        monomials, count = self._monomials, 2 * self._bounder.count
        powers = [m for m in terms if m and all(one < count and one in monomials.nonzero for one, _ in m)]
        for monomial, weight in terms.items():
            logarithms = tuple(factor for factor in monomial if factor[0] % 2)
            size = joined(monomial, logarithms, -1)
            if len(logarithms) != 1 or size not in powers or self.sizes.of(size)[0] <= 0:
                continue
            for power in (one for one in powers if self.sizes.of_term(one, terms[one])[0] >= 0):
                ratio = joined(power, size, -1)
                exponent = dict(ratio).get(logarithms[0][0] - 1)
                if (
                    exponent
                    and sign_of(share := weight * (MINUS_ONE / exponent)) > 0
                    and (logarithm := monomials.logarithm(ratio, terms[power] * reciprocal(share)))
                ):
                    line = product({size: share}, total([(logarithm, ONE), (constant(ONE), ONE)]))
                    yield total([({m: c for m, c in terms.items() if m != power}, ONE), (line, ONE)])

    def _least_of_monomials(self, terms: Sum) -> float:
        plain = {monomial: self.sizes.of_term(monomial, c)[0] for monomial, c in terms.items()}
        beside = [self._least_beside(leader, terms, plain) for leader in self._leaders(terms)]
        return max([sum_below(plain.values()), *beside])

    def is_positive(self, terms: Sum) -> bool:
        """A term that tends to 0 may never get there, as 1/n does not."""
        if all(self.sizes.of_term(monomial, c)[0] >= 0 for monomial, c in terms.items()):
            nonzero = self._monomials.nonzero
            if any(sign_of(c) and all(one in nonzero for one, _ in m) for m, c in terms.items()):
                return True
        return self.least(terms) > 0

    def _leaders(self, terms: Sum) -> list[Monomial]:
        """Each term's factors that grow, among the powers of variables and of their logarithms."""
        count, found = 2 * self._bounder.count, dict[Monomial, None]()
        for monomial in terms:
            own = (factor for factor in monomial if factor[0] < count)
            found[tuple(factor for factor in own if is_far(self.sizes.of((factor,))))] = None
        return [leader for leader in found if leader][:_MOST_LEADERS]

    def _least_beside(self, leader: Monomial, terms: Sum, plain: dict[Monomial, float]) -> float:
        """The terms that need the leader, or add to it, are bounded as multiples of it."""
        low, high = self.sizes.of(leader)
        if not (low > 0 or high < 0):
            return -INF
        sign, shares, rest = ONE if low > 0 else MINUS_ONE, [], []
        for monomial, coefficient in terms.items():
            share = self.sizes.of_term(joined(monomial, leader, -1), coefficient * sign)[0]
            if share > 0 or plain[monomial] < -FAR:
                shares.append(share)
            else:
                rest.append(plain[monomial])
        share = sum_below(shares)
        return sum_below([*rest, widened(share * min(abs(low), abs(high)))[0]]) if share >= 0 else -INF

    def _opened(self, monomial: Monomial) -> Sum | None:
        """The term with a line in place of one factor. All its exponentials count as one."""
        exponentials = tuple(factor for factor in monomial if factor[0] in self._monomials.exponents)
        for factor in [exponentials, *((one,) for one in monomial if one[1] == 1)]:
            if factor and factor not in self._lines:
                self._lines[factor] = (
                    self._tangent(factor) if factor is exponentials else self._line(factor[0][0])
                )
            if factor and (line := self._lines[factor]) is not None:
                return product({joined(monomial, factor, -1): ONE}, line)
        return None

    def _beside_a_part(self, monomial: Monomial, terms: Sum) -> Sum:
        """A positive sum's logarithm is above a part's, which may cancel another, as in log(x/(x + y))."""
        monomials, sizes, sign = self._monomials, self.sizes, sign_of(terms[monomial])
        for number, power in monomial:
            if not (number % 2 and power == 1 and sizes.of_atom(number)[0] == -INF):
                continue
            parts, rest = monomials.of(self._bounder.nodes[number // 2]), joined(monomial, ((number, 1),), -1)
            if len(parts) < 2 or any(sizes.of_term(*part)[0] < 0 for part in parts.items()):
                continue
            rivals: dict[Monomial, float] = {
                part: sign * nearest_float(terms.get(joined(rest, ((part[0][0] + 1, 1),)), ZERO))
                for part in parts
                if len(part) == 1 and part[0][0] in monomials.nonzero
            }
            part = min(rivals, key=rivals.__getitem__, default=())
            if rivals.get(part, 0) < 0 and (logarithm := monomials.logarithm(part, parts[part])):
                return product({rest: ONE}, total([(logarithm, ONE), (self._slack(), ONE)]))
        return {monomial: ONE}

    def _tangent(self, exponentials: Monomial) -> Sum | None:
        low, high = self.sizes.of(exponentials)
        if not (low > 0 and high == INF):
            return None
        # Any slope s gives exp(u) >= s*(u + 1 - log(s)).
        slope = math.exp(min(max(math.log(low), _TANGENT_POINTS[0]), _TANGENT_POINTS[1]))
        level = 1 - Fraction(widened(math.log(slope))[1])
        exponent = total((self._monomials.exponents[one], ONE * power) for one, power in exponentials)
        return total([(exponent, Fraction(slope)), (constant(level), Fraction(slope)), (self._slack(), ONE)])

    def _slack(self) -> Sum:
        """Some number that is not negative."""
        return atom(self.sizes.new_atom((0.0, INF)))

    def _line(self, number: Atom) -> Sum | None:
        if number >= 2 * len(self._bounder.nodes):
            return None
        node = self._bounder.nodes[number // 2]
        if number % 2:
            return self._logarithm_of_sum(node) if node.operation == LINEAR else None
        if node.calls("lgamma") and (found := self._log_gamma(node.operands[0])):
            return found
        is_call = node.operation == UNARY and getattr(node.payload, "built_in", False)
        return self._mean_value(node) if is_call and number not in self._monomials.exponents else None

    def _log_gamma(self, argument: Node) -> Sum | None:
        """Near 0 it is lgamma(1 + u) - log(u). Far out, Stirling's formula is at most 1/(12*u) short."""
        low, high = self.sizes.of_atom(2 * self._bounder.index[argument])
        logarithm = self._monomials.log_of_positive(argument)
        if logarithm and low == 0 and high <= 1:
            return total([(logarithm, MINUS_ONE), (constant(_LGAMMA_FROM_ONE_TO_TWO), ONE)])
        if not (logarithm and low >= 1 and high == INF):
            return None
        u, rest = (
            self._monomials.of(argument),
            Enclosed.between(0, 1 / (12 * Fraction(low))) + LOG_SQRT_TWO_PI,
        )
        return total(
            [
                (product(u, logarithm), ONE),
                (logarithm, Fraction(-1, 2)),
                (u, MINUS_ONE),
                (constant(rest), ONE),
            ]
        )

    def _mean_value(self, node: Node) -> Sum | None:
        """From the near end of the argument's range."""
        low, high = on = self.sizes.of_atom(2 * self._bounder.index[node.operands[0]])
        near, way = (low, 1) if high == INF else (high, -1)
        if (
            high - low < INF
            or abs(near) == INF
            or not (found := self._ends.value_and_slopes(node.payload, near, on))
        ):
            return None
        value, (least, most) = found
        if least == -INF and most == INF:
            return None
        step = total([(self._monomials.of(node.operands[0]), ONE), (constant(Fraction(near)), MINUS_ONE)])
        parts = [(constant(Enclosed.between(*value)), ONE)]
        if most - least < INF:
            return total([*parts, (step, Enclosed.between(least, most))])
        slope, side = (least, way) if least > -INF else (most, -way)
        return total([*parts, (step, Fraction(slope)), (self._slack(), ONE * side)])

    def _logarithm_of_sum(self, node: Node) -> Sum | None:
        """log(d*(1 + y)) is log(d) + y/(1 + t), for some t between 0 and y."""
        if not is_far(self.sizes.of_atom(2 * self._bounder.index[node])):
            return None
        terms = self._monomials.of(node)
        for leader, weight in terms.items() if len(terms) <= _MOST_LEADERS else ():
            size = self.sizes.of_term(leader, weight)
            if not (is_far(size) and (size[0] > 0 or size[1] < 0)) or any(one % 2 for one, _ in leader):
                continue
            share = {joined(m, leader, -1): c * reciprocal(weight) for m, c in terms.items() if m != leader}
            ranges = [self.sizes.of_term(monomial, c) for monomial, c in share.items()]
            low, high = sum_below(low for low, _ in ranges), -sum_below(-high for _, high in ranges)
            if (
                low > -1
                and high < FAR
                and (logarithm := self._monomials.logarithm(leader, weight)) is not None
            ):
                slopes = Enclosed.between(1 / (1 + Fraction(max(high, 0))), 1 / (1 + Fraction(min(low, 0))))
                return total([(logarithm, ONE), (share, slopes)])
        return None
