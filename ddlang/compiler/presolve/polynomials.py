"""Give polynomial parts of a sum a second form, in which their convexity or their growth shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit, as_power, quadratic_factors
from ddlang.compiler.ir.nodes import Affine, Node
from ddlang.compiler.ir.scalars import ONE, ZERO, Scalar, key_of, nearest_float, reciprocal, sign_of
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.presolve.rebuild import Presolver, Rebuild
from ddlang.numerics.tape import LINEAR, PRODUCT

TWO = Fraction(2)
#: Exact elimination in more atoms than this takes too long.
_MOST_ATOMS = 40
#: A convex form with more products than this is left with its squares alone.
_MOST_PRODUCTS_KEPT = 30
#: The terms of a higher power of a sum cancel so much that they bound little.
_MOST_DEGREE_OPENED = 8

#: For each atom, the coefficient of its product with each other atom. It is symmetric.
Products = dict[Node, dict[Node, Scalar]]


class _Summands(NamedTuple):
    """The summands of a sum, by atom. Any node but a power or a product is an atom."""

    #: The coefficient of each power.
    powers: dict[Node, dict[Fraction, Scalar]]
    products: Products
    #: For an unbounded atom, the bounded factors of each power.
    cofactors: dict[Node, dict[Fraction, Affine]]
    nodes: dict[Node, list[Node]]


def _components(products: Products) -> list[list[Node]]:
    seen: set[Node] = set()
    components = []
    for start in products:
        if start not in seen:
            seen.add(start)
            members = [start]
            for atom in members:
                members += [other for other in products[atom] if other not in seen]
                seen.update(products[atom])
            components.append(members)
    return components


class _Polynomial:
    """Powers of atoms and products of two atoms, being rewritten as `squares` plus what is left of them."""

    def __init__(self, circuit: Circuit, atoms: list[Node], summands: _Summands) -> None:
        self._circuit = circuit
        self.powers = {atom: dict(summands.powers.get(atom, {})) for atom in atoms}
        self.products = {atom: dict(summands.products.get(atom, {})) for atom in atoms}
        self._cofactors = {atom: summands.cofactors.get(atom, {}) for atom in atoms}
        self.squares = Affine()

    def _add_power(self, atom: Node, exponent: Fraction, amount: Scalar) -> None:
        self.powers[atom][exponent] = self.powers[atom].get(exponent, ZERO) + amount

    def _take_square(self, weight: Scalar, pivot: Node, others: dict[Node, Scalar], shift: Scalar) -> None:
        """Move weight*(pivot + others + shift)^2 into `squares`, and with it the pivot's products with those.

        The pivot's own powers are left to the caller, since an enclosure less itself is not zero.
        """
        self.squares.add(self._circuit.power(Affine({pivot: ONE} | others, shift), TWO), weight)
        self.squares.constant += -weight * shift * shift
        entries = list(others.items())
        for k, (atom, coefficient) in enumerate(entries):
            del self.products[atom][pivot], self.products[pivot][atom]
            share = -weight * coefficient
            self._add_power(atom, TWO, share * coefficient)
            self._add_power(atom, ONE, share * shift * TWO)
            share *= TWO
            for other, factor in entries[:k]:
                left = self.products[atom].pop(other, ZERO) + share * factor
                self.products[other].pop(atom, None)
                if left != 0:
                    self.products[atom][other] = self.products[other][atom] = left

    def complete_squares(self, sign: int, with_shifts: bool) -> None:
        """The steps of an LDL factorization that have this sign, on atoms with no higher power."""
        while True:
            pivots = [
                atom
                for atom, powers in self.powers.items()
                if self.products[atom] and sign_of(powers.get(TWO, ZERO)) == sign and max(powers) <= 2
            ]
            if not pivots:
                return
            atom = max(pivots, key=lambda pivot: abs(nearest_float(self.powers[pivot][TWO])))
            powers = self.powers[atom]
            weight, linear = powers[TWO], powers.pop(ONE, ZERO) if with_shifts else ZERO
            powers[TWO], factor = ZERO, reciprocal(weight * TWO)
            others = {other: c * factor for other, c in self.products[atom].items()}
            self._take_square(weight, atom, others, linear * factor)

    def split_products(self, sign: int, is_unbounded: Callable[[Node], bool]) -> None:
        """A bounded factor is a coefficient. Any other product is a square of this sign less two squares."""
        for atom in filter(is_unbounded, self.products):
            for other in [other for other in self.products[atom] if not is_unbounded(other)]:
                term = Affine({other: self.products[atom].pop(other)})
                self._cofactors[atom].setdefault(ONE, Affine()).add(term)
                del self.products[other][atom]
        for atom in self.products:
            for other, coefficient in list(self.products[atom].items()):
                turn = ONE if sign_of(coefficient) == sign else -ONE
                self._take_square(coefficient * (turn / 2), atom, {other: turn}, ZERO)
                self._add_power(atom, TWO, coefficient * (-turn / 2))

    def has_only_squares_of(self, sign: int) -> bool:
        squares = [powers.get(TWO, ZERO) for powers in self.powers.values()]
        is_convex = all(square == 0 or sign_of(square) == sign for square in squares)
        return is_convex and not any(self.products.values())

    def total(self, is_nested: bool) -> Affine:
        """Once no products are left. Horner's nested form has no inf - inf on an infinite range."""
        circuit, total = self._circuit, self.squares
        for atom, powers in self.powers.items():
            cofactors = self._cofactors[atom]
            exponents = sorted(
                {exponent for exponent, c in powers.items() if c != 0} | set(cofactors), reverse=True
            )
            part = Affine()
            for exponent, lower in zip(exponents, [*exponents[1:], ZERO], strict=False):
                coefficient = Affine(None, powers.get(exponent, ZERO)).add(cofactors.get(exponent, Affine()))
                if is_nested:
                    part = circuit.multiply(
                        circuit.power(Affine.of(atom), exponent - lower), part.add(coefficient)
                    )
                else:
                    part.add(circuit.multiply(circuit.power(Affine.of(atom), exponent), coefficient))
            total.add(part)
        return total


def _sorted_out(total: Affine, is_unbounded: Callable[[Node], bool]) -> _Summands:
    found = _Summands({}, {}, {}, {})
    for node, coefficient in total.terms.items():
        atom, exponent = as_power(node)
        if exponent is not ONE and exponent < 0:
            continue
        if node.operation == PRODUCT and node.operands[0] is not node.operands[1]:
            other, atom = node.operands
            if is_unbounded(other) and not is_unbounded(atom):
                other, atom = atom, other
            base, exponent = as_power(atom)
            if exponent is not ONE and exponent > 1 and is_unbounded(base) and not is_unbounded(other):
                atom = base
                found.cofactors.setdefault(atom, {}).setdefault(exponent, Affine()).add(
                    Affine({other: coefficient})
                )
                found.powers.setdefault(atom, {}).setdefault(exponent, ZERO)
            else:
                found.products.setdefault(atom, {})[other] = coefficient
                found.products.setdefault(other, {})[atom] = coefficient
        else:
            found.powers.setdefault(atom, {})[exponent] = coefficient
        found.nodes.setdefault(atom, []).append(node)
    return found


def _with_twins(circuit: Circuit, total: Affine, is_unbounded: Callable[[Node], bool]) -> Affine:
    summands, result = _sorted_out(total, is_unbounded), total.scaled(ONE)
    powers, products = summands.powers, summands.products
    lone = [[atom] for atom, found in powers.items() if len(found) > 1 and atom not in products]
    for atoms in _components(products) + lone:
        atoms.sort(key=lambda atom: not is_unbounded(atom))
        leading = [
            sign_of(found[max(found)]) for atom in atoms if (found := powers.get(atom)) and max(found) >= 2
        ]
        is_wide = is_unbounded(atoms[0])
        if len(atoms) > _MOST_ATOMS or (len(atoms) == 1 and not is_wide):
            continue
        needed = [atom for atom in atoms if is_unbounded(atom) or not is_wide]
        is_curved = all(max(powers.get(atom, [ZERO])) >= 2 for atom in needed)
        if len(atoms) > 1 and (not is_curved or (not is_wide and min(leading) < 0 < max(leading))):
            continue
        polynomial, sign = _Polynomial(circuit, atoms, summands), -1 if leading and leading[0] < 0 else 1
        polynomial.complete_squares(sign, is_wide)
        is_convex = polynomial.has_only_squares_of(sign)
        if is_convex or is_wide:
            polynomial.split_products(sign, is_unbounded)
            old = Affine({node: total.terms[node] for atom in atoms for node in summands.nodes.get(atom, [])})
            new = polynomial.total(is_wide)
            is_large = sum(len(products.get(atom, ())) for atom in atoms) > 2 * _MOST_PRODUCTS_KEPT
            stands_alone = is_convex and is_large and not all(atom.integral for atom in atoms)
            for node in old.terms:
                del result.terms[node]
            result.add(new if stands_alone else circuit.same(old, new))
    return result


class Polynomials(Presolver):
    name = "polynomials"
    operations = (LINEAR,)

    def __init__(self, rebuild: Rebuild) -> None:
        super().__init__(rebuild)
        #: The shapes of the sums that were multiplied out in vain.
        self._futile: set[Hashable] = set()

    def sum(self, total: Affine) -> Affine | None:
        is_unbounded = self.rebuild.is_unbounded
        if (expanded := self._expanded(total)) is not None:
            return expanded
        if not any(node.operation == PRODUCT or is_unbounded(node) for node in total.terms):
            return None
        result = _with_twins(self.circuit, total, is_unbounded)
        return None if result.terms == total.terms else result

    def _expanded(self, total: Affine) -> Affine | None:
        """Squares and products of sums with both signs, as in a variance, may be one convex form."""
        circuit, old, expanded = self.circuit, Affine(), Affine()
        factors = {node: pair for node in total.terms if (pair := quadratic_factors(node))}
        signs = {sign_of(total.terms[node]) for node in factors if node.operation != PRODUCT}
        is_mixed = len(signs) > 1 or (signs and any(node.operation == PRODUCT for node in factors))
        if not is_mixed or not any(one.operation == LINEAR for pair in factors.values() for one in pair):
            return None
        sums = {node: (opened(pair[0]), opened(pair[1])) for node, pair in factors.items()}
        atoms = {atom for pair in sums.values() for one in pair for atom in one.terms}
        has_sum = any(len(one.terms) > 1 for pair in sums.values() for one in pair)
        if not has_sum or len(atoms) > _MOST_ATOMS or any(atom.operands for atom in atoms):
            return None
        if (shape := self._shape(total, sums)) in self._futile:
            return None
        for node, (left, right) in sums.items():
            old.terms[node] = weight = total.terms[node]
            circuit.add_multiplied_out(expanded, left, right, weight)
        # Far out, a square is only held in by the other powers of its variables, so they must stay together.
        is_unbounded = self.rebuild.is_unbounded
        for node, weight in total.terms.items():
            base, exponent = as_power(node)
            is_joined = exponent > 0 and is_unbounded(base) and opened(base).terms.keys() <= atoms
            if is_joined and node not in sums:
                old.terms[node] = weight
                expanded.add(self._opened_power(base, exponent), weight)
        new = _with_twins(circuit, expanded, is_unbounded)
        if any(node.operation == PRODUCT for node in new.terms):
            self._futile.add(shape)
            return None
        rest = total.without(old.terms)
        if any(map(is_unbounded, atoms)):
            old, rest = (_with_twins(circuit, part, is_unbounded) for part in (old, rest))
        return rest.add(circuit.same(old, new))

    def _shape(self, total: Affine, sums: dict[Node, tuple[Affine, Affine]]) -> Hashable:
        """The same for sums that differ only in which variables of one kind they hold."""
        places: dict[Node, int] = {}

        def shape_of(line: Affine) -> Hashable:
            terms = [(places.setdefault(node, len(places)), key_of(c)) for node, c in line.terms.items()]
            return key_of(line.constant), *terms

        factors = [tuple(map(shape_of, pair)) for pair in sums.values()]
        # The weight of a square that stands apart, as on the left of a cone, decides nothing.
        uses = Counter(atom for left, right in sums.values() for atom in left.terms | right.terms)
        apart = [n for n in sums if n.operation != PRODUCT and uses[n.operands[0]] == 1]
        apart = [n for n in apart if n.operands[0] not in total.terms]
        weights = shape_of(Affine(total.terms | dict.fromkeys(apart, ONE), total.constant))
        kinds = [
            node
            if node.operands and node not in sums
            else (node in sums, node.integral, self.circuit.is_binary(node), self.rebuild.is_unbounded(node))
            for node in places
        ]
        return weights, *factors, *kinds

    def _opened_power(self, base: Node, exponent: Fraction) -> Affine:
        """A small whole power of a line in one variable, as a sum of that variable's powers."""
        line = opened(base)
        if line.only_term is None or exponent.denominator > 1 or exponent > _MOST_DEGREE_OPENED:
            return self.circuit.power(Affine.of(base), exponent)
        power = line
        for _ in range(int(exponent) - 1):
            self.circuit.add_multiplied_out(product := Affine(), power, line, ONE)
            power = product
        return power
