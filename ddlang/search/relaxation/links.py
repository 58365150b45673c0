"""Linear rows that steps and kinks obey everywhere, and that their envelopes on a box cannot show."""

from __future__ import annotations

from fractions import Fraction

from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.scalars import bits_of
from ddlang.compiler.ir.sums import opened
from ddlang.compiler.program import Program
from ddlang.search.relaxation.layout import RowList

#: The limits of f(u) - u.
_STAIRS = {"floor": (-1.0, 0.0), "ceil": (0.0, 1.0), "round": (-0.5, 0.5), "trunc": (-1.0, 1.0)}
#: |u| is the first number times f(u), plus the second times u.
_KINKS = {"abs": (1, 0), "relu": (2, -1)}


def add_links(program: Program, relaxed: list[int], rows: RowList) -> None:
    first_kinks: dict[object, tuple[Node, Fraction]] = {}
    for node in (program.nodes[index] for index in relaxed):
        name = getattr(node.payload, "name", "")
        if name in _STAIRS and node.calls(name):
            rows.add([program.index[node], program.index[node.operands[0]]], [1.0, -1.0], *_STAIRS[name])
        elif name in _KINKS and node.calls(name) and (found := _direction_of(node.operands[0])):
            other, size = first_kinks.setdefault(found[0], (node, found[1]))
            if other is not node and bits_of(ratio := found[1] / size) < 50:
                terms = dict[int, float]()
                for kink, factor in ((node, ratio.denominator), (other, -ratio.numerator)):
                    for part, weight in zip((kink, *kink.operands), _KINKS[kink.payload.name], strict=True):
                        terms[program.index[part]] = terms.get(program.index[part], 0.0) + weight * factor
                terms = {index: value for index, value in terms.items() if value}
                rows.add(list(terms), list(terms.values()), 0.0, 0.0)


def _direction_of(argument: Node) -> tuple[object, Fraction] | None:
    """What all multiples of an exact sum have in common, and this one's size."""
    total = opened(argument)
    numbers = [c for c in (*total.terms.values(), total.constant) if isinstance(c, Fraction)]
    if len(numbers) <= len(total.terms) or not numbers[0]:
        return None
    return (*total.terms, *(c / numbers[0] for c in numbers)), abs(numbers[0])
