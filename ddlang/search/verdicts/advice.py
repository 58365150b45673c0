"""What a modeller could do about a term that holds a gap."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.errors import listed
from ddlang.functions.facts import Function
from ddlang.functions.wording import BLIND_HINT, show_blindness
from ddlang.model.problem import Problem
from ddlang.numerics.jit import Floats
from ddlang.search.core.engine import Context

_MOST_NAMES = 4
#: A range or a big M is wide if it is so many times the values at the best point.
_WIDE = 20.0
#: Short of that, a range has room to spare if it is so many times the spread of those values.
_SPARE = 1.25
#: An argument that spans so many periods is worth a word.
_MANY_PERIODS = 3.0
#: A declared error beyond this share of the allowed gap may keep it open.
_TELLING_ERROR = 0.1


def _families(problem: Problem, numbers: Iterable[int]) -> dict[str, list[int]]:
    """One entry alone goes by its own name."""
    families: dict[str, list[int]] = {}
    for number in numbers:
        if not ((one := problem.variables[number]).is_helper or one.listed):
            families.setdefault(one.family or one.name, []).append(number)
    return {name if own[1:] else problem.variables[own[0]].name: own for name, own in families.items()}


def _hull(ranges: Mapping[int, Sequence[float]], numbers: list[int]) -> tuple[float, float]:
    return min(ranges[k][0] for k in numbers), max(ranges[k][1] for k in numbers)


def _range_in_words(name: str, lower: float, upper: float, values: Floats) -> str:
    least, most = values.min() + 0.0, values.max() + 0.0
    found = f"is {least:.3g}" if least == most else f"is within [{least:.3g}, {most:.3g}]"
    return f"{name} ranges over [{lower:.3g}, {upper:.3g}], and {found} at the best point"


def wide_variables(
    problem: Problem, ranges: Mapping[int, Sequence[float]], point: Floats | None
) -> str | None:
    """`ranges` are by the variables' numbers. An indexed variable is judged as a whole."""
    endless: dict[str, list[str]] = {}
    wide = []
    for name, numbers in _families(problem, ranges).items():
        lower, upper = _hull(ranges, numbers)
        if math.isinf(lower) or math.isinf(upper):
            wanted = "a lower bound" if upper < math.inf else "an upper bound" if lower > -math.inf else ""
            endless.setdefault(wanted or "finite bounds", []).append(name)
        elif point is not None and upper - lower > _WIDE * (np.abs(point[numbers]).max() or 1.0):
            wide.append(_range_in_words(name, lower, upper, point[numbers]))
    if endless:
        return " ".join(f"Give {listed(names, _MOST_NAMES)} {wanted}." for wanted, names in endless.items())
    return f"Tighten the bounds, if you know better ones: {'; '.join(wide[:_MOST_NAMES])}." if wide else None


class Adviser:
    """If it `is_singular`, the terms have no finite range or jump, where others are only relaxed loosely."""

    def __init__(self, context: Context, is_singular: bool) -> None:
        self._context, self._program, self._is_singular = context, context.program, is_singular

    def advice(self, indices: list[int]) -> str | None:
        """For the nodes of the tape that stand for one term, with the heaviest first."""
        program = self._program
        if indices[0] < program.count:
            return self._for_integers(indices)
        nodes = [program.nodes[index] for index in indices]
        under = [index for node in nodes_under(nodes) if (index := program.index[node]) < program.count]
        ranges = {program.free[index]: program.box[index].tolist() for index in under}
        bounds = wide_variables(program.problem, ranges, self._context.incumbent.point)
        found = [self._for_function(nodes[0]), bounds or self._for_argument(indices)]
        return " ".join(filter(None, found)) or self._for_spare_room(ranges)

    def _for_spare_room(self, ranges: Mapping[int, Sequence[float]]) -> str | None:
        """A term's relaxation is as loose as its variables' ranges are wide."""
        problem, point = self._program.problem, self._context.incumbent.point
        families = _families(problem, [k for k in ranges if not problem.variables[k].integer])
        if not families:
            return None
        words = f"Its relaxation tightens with narrower bounds on {listed(list(families), _MOST_NAMES)}."
        if point is None:
            return words
        spare = [
            _range_in_words(name, *ends, point[numbers])
            for name, numbers in families.items()
            if np.ptp(ends := _hull(ranges, numbers)) > _SPARE * np.ptp(point[numbers])
        ]
        return f"{words} Now {'; '.join(spare[:_MOST_NAMES])}." if spare else words

    def _for_integers(self, indices: list[int]) -> str | None:
        program, point = self._program, self._context.incumbent.point
        if not (program.box[indices] == [0, 1]).all():
            ranges = {program.free[k]: program.box[k].tolist() for k in indices}
            return wide_variables(program.problem, ranges, point)
        binaries = [program.free[k] for k in indices]
        return (None if point is None else self._for_big_m(binaries, point)) or self._for_binaries(binaries)

    def _for_binaries(self, binaries: list[int]) -> str | None:
        variables = [self._program.problem.variables[k] for k in binaries[: _MOST_NAMES - 1]]
        if any(one.is_helper or one.listed for one in variables):
            return None
        names = listed([one.name for one in variables])
        return f"The LP is least decided about {names}. Hold those that you can decide, with --fix."

    def _for_big_m(self, binaries: list[int], point: Floats) -> str | None:
        """The rows of one label are judged together, since most of them may be switched off."""
        typed, rows = self._program.typed, self._program.problem.rows
        slopes, is_own = np.abs(typed.at(point)[1]), np.isin(typed.columns, binaries)
        is_integer = np.array([one.integer for one in self._program.problem.variables])[typed.columns]
        rests = np.bincount(typed.rows, slopes * np.abs(point[typed.columns]) * ~is_integer, len(rows) + 1)
        labels = [row.name.partition("[")[0] for row in rows]
        sizes, factors = dict.fromkeys(labels, 0.0), dict.fromkeys(labels, 0.0)
        largest = np.zeros(len(rows) + 1)
        np.maximum.at(largest, typed.rows[is_own], slopes[is_own])
        for row, label, rest, factor in zip(rows, labels, rests, largest, strict=False):
            if not (row.is_helper or row.indicator):
                sizes[label], factors[label] = max(sizes[label], rest), max(factors[label], factor)
        for label in sorted(factors, key=factors.__getitem__, reverse=True):
            if 0 < _WIDE * sizes[label] < factors[label]:
                return (
                    f"Make the big M in {label} smaller, if you can: it is {factors[label]:.3g}, and "
                    f"the row's other terms come to at most {sizes[label]:.3g} at the best point."
                )
        return None

    def _for_function(self, node: Node) -> str | None:
        function, incumbent = node.payload, self._context.incumbent
        if not isinstance(function, Function) or function.built_in or function.position is None:
            return None
        if blind := function.blind_arguments:
            return f"{show_blindness(function, blind)}. {BLIND_HINT}"
        if function.absolute_error > _TELLING_ERROR * incumbent.allowed_gap(incumbent.objective):
            return f"{function.name} has a declared error of {function.absolute_error:g}. Allow a wider gap."
        bends = [piece.curvature for piece in function.pieces] or [function.curvature]
        if all(bends) or function.has_hessian_bound or function.formula:
            return None
        return (
            f"The facts of {function.name} bound it only to first order. Declare its hessian_bound or its "
            "curvature, or declare no facts so that it is traced."
        )

    def _for_argument(self, indices: list[int]) -> str | None:
        program = self._program
        for index in indices:
            period = getattr(program.nodes[index].payload, "period", None)
            width = float(np.ptp(program.box[program.bounder.operands_of(index)[:1]])) if period else 0.0
            if period and _MANY_PERIODS * period < width < math.inf:
                return f"Its argument spans {width / period:.3g} periods. Narrower bounds would help."
        if self._is_singular:
            return "It has a pole, a jump or no finite range. Bound its argument away from there."
        return None
