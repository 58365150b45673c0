"""The special ordered sets that suffixes of a .nl file declare, as `suf_sos` of AMPL's library reads them."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

from ddlang.errors import ModelError, Position
from ddlang.formats.special_sets import SpecialSet
from ddlang.model.graph import Graph

OF_VARIABLES, OF_ROWS = 0, 1
#: The bits of AMPL's own suffix `sos`. The set's number stands above them.
_IS_SOS2, _IS_STAND_IN, _FLAG_BITS = 1, 2, 4


class SetSuffixes:
    """A modeller's sets are in `sosno` and `ref`. AMPL's own are in `sos` and `sosref`.

    AMPL makes its own of nonconvex piecewise-linear terms. For solvers that know no sets, it also writes
    binaries and rows that stand in for each, and marks them.
    """

    def __init__(self) -> None:
        self._values: dict[tuple[int, str], dict[int, Fraction]] = defaultdict(dict)
        self._positions: dict[tuple[int, str], Position | None] = {}

    def open(self, owner: int, name: str, position: Position | None) -> dict[int, Fraction] | None:
        """Where to keep a suffix's values, or None if it says nothing of sets."""
        names = {OF_VARIABLES: ("sosno", "ref", "sos", "sosref"), OF_ROWS: ("sos",)}
        if name not in names.get(owner, ()):
            return None
        self._positions[owner, name] = position
        return self._values[owner, name]

    def stand_ins(self, owner: int) -> set[int]:
        return {index for index, code in self._codes(owner).items() if code & _IS_STAND_IN}

    def ampls_own_are_spelled_out(self) -> bool:
        """Whether every set of AMPL's own has binaries that stand in for it."""
        codes = self._codes(OF_VARIABLES).values()
        spelled = {code >> _FLAG_BITS for code in codes if code & _IS_STAND_IN}
        return all(code >> _FLAG_BITS in spelled for code in codes)

    def sets(self, graph: Graph, with_ampls_own: bool) -> list[SpecialSet]:
        sets: dict[tuple[str, Fraction | int], SpecialSet] = {}

        def add(suffix: str, number: Fraction | int, width: int, index: int, weights: str) -> None:
            new = SpecialSet(f"sos{len(sets) + 1}", width, self._positions[OF_VARIABLES, suffix])
            weight = self._values[OF_VARIABLES, weights].get(index, Fraction(0))
            sets.setdefault((suffix, number), new).weights[graph.variable(index)] = weight

        for index, number in self._values[OF_VARIABLES, "sosno"].items():
            if number:
                add("sosno", number, 1 if number > 0 else 2, index, "ref")
        for index, code in self._codes(OF_VARIABLES).items() if with_ampls_own else ():
            if not code & _IS_STAND_IN:
                add("sos", code >> _FLAG_BITS, 2 if code & _IS_SOS2 else 1, index, "sosref")
        return list(sets.values())

    def _codes(self, owner: int) -> dict[int, int]:
        codes = {index: code for index, code in self._values[owner, "sos"].items() if code}
        least = 1 << _FLAG_BITS if owner == OF_VARIABLES else 1
        for code in codes.values():
            if code < least or code.denominator > 1:
                message = f"the suffix sos is for AMPL's own SOS constraints, and {code} names none of them"
                hint = "To declare a set, use the suffixes sosno and ref."
                raise ModelError(message, self._positions[owner, "sos"], hint)
        return {index: int(code) for index, code in codes.items()}
