"""Second differences of a function's values, and the checks of `hessian_bound` that rest on them.

A second difference is an average of second derivatives, so one that exceeds a bound disproves it.
"""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Sequence
from typing import NamedTuple

from ddlang.functions import calls
from ddlang.functions.checking.probes import ROUNDING, Probe, Sample
from ddlang.functions.facts import Function
from ddlang.functions.samples import Point

#: Where a bound is attained, cancellation in ordinary code would else be enough to exceed it.
_ROOM = 1 + 1e-4
#: Steps, as shares of an argument's size.
SHARES = (2.0**-7, 2.0**-3, 2.0**-10)
#: A step may be cut into this many parts, and the points stay exact.
_GRID = 64


class Bend(NamedTuple):
    """An estimate of a second derivative, give or take the noise, and the samples that it is made of."""

    value: float
    noise: float
    samples: list[Sample]


def bend_of(a: Sample, middle: Sample, b: Sample, before: float, after: float) -> Bend:
    """From three samples on a line, and the distances between them."""
    scale = 2 / (before + after)
    return _weighted([a, middle, b], [scale / before, -scale / before - scale / after, scale / after])


def _weighted(samples: list[Sample], weights: Sequence[float]) -> Bend:
    pairs = list(zip(weights, samples, strict=True))
    noise = sum(abs(weight) * (one.error + ROUNDING * abs(one.value)) for weight, one in pairs)
    return Bend(sum(weight * one.value for weight, one in pairs), noise, samples)


def _hold(probe: Probe, bend: Bend, most: float, what: str) -> None:
    if abs(bend.value) - bend.noise > most * _ROOM:
        evidence = f"{probe.show(*bend.samples)}, which takes one of {abs(bend.value):.6g}"
        probe.refuse(f"to have {what} of at most {most!r}", evidence)


def check_bend_along(probe: Probe, axis: int, line: list[Sample]) -> None:
    """The samples are sorted along one argument, and agree in the others."""
    most, name = probe.function.most_bend(axis), probe.function.arguments[axis].name
    for stride in (32, 8, 2, 1) if most < math.inf else ():
        for a, middle, b in zip(line, line[stride:], line[2 * stride :], strict=False):
            before, after = middle.point[axis] - a.point[axis], b.point[axis] - middle.point[axis]
            if min(before, after) > 1e-7 * max(abs(middle.point[axis]), 1e-90) and before + after < 1e100:
                _hold(probe, bend_of(a, middle, b, before, after), most, f"second derivatives in {name}")


class Stencil:
    """Points around one near the given one, all exactly on a grid and within the domain."""

    def __init__(self, probe: Probe, near: Point, share: float) -> None:
        self._probe = probe
        self.steps, self.centre = [], []
        for x, argument in zip(near, probe.function.arguments, strict=True):
            # A built-in is checked at every scale.
            size = max(abs(x), 1e-100 if probe.function.built_in and x else 1.0)
            step = 2.0 ** math.floor(math.log2(share * min(size, argument.upper - argument.lower, 1e100)))
            x = min(max(x, argument.lower + 1.5 * step), argument.upper - 1.5 * step)
            self.steps.append(step)
            self.centre.append(x - math.fmod(x, step / _GRID))
        self.is_exact = all(abs(x) < 2.0**45 * step for x, step in zip(self.centre, self.steps, strict=True))

    def _at(self, moves: dict[int, float]) -> Sample | None:
        pairs = enumerate(zip(self.centre, self.steps, strict=True))
        return self._probe.at(tuple(x + moves.get(k, 0) * step for k, (x, step) in pairs))

    def along(self, moves: dict[int, float]) -> Bend | None:
        """In the direction of so many steps in each argument."""
        a, middle, b = (self._at({k: side * move for k, move in moves.items()}) for side in (-1, 0, 1))
        length = math.hypot(*(move * self.steps[k] for k, move in moves.items()))
        return bend_of(a, middle, b, length, length) if a and middle and b and self.is_exact else None

    def entry(self, i: int, j: int) -> Bend | None:
        if i == j:
            return self.along({i: 1})
        signs = list(itertools.product((-1, 1), repeat=2))
        corners = [sample for a, b in signs if (sample := self._at({i: a, j: b}))]
        weights = [a * b / 4 / self.steps[i] / self.steps[j] for a, b in signs]
        return _weighted(corners, weights) if len(corners) == 4 and self.is_exact else None

    def entries(self, fewest: int) -> dict[tuple[int, int], Bend]:
        """Those on and above the diagonal that there is time for."""
        pairs = list(itertools.combinations_with_replacement(range(len(self.steps)), 2))
        return {
            pair: bend for pair in self._probe.budget.trials(pairs, fewest) if (bend := self.entry(*pair))
        }

    def sharpest(self, entries: dict[tuple[int, int], Bend]) -> Bend | None:
        """Along the direction in which these entries bend most."""
        import numpy as np

        matrix = np.zeros((len(self.steps),) * 2)
        for (i, j), bend in entries.items():
            matrix[i, j] = matrix[j, i] = bend.value if abs(bend.value) < 1e150 else 0.0
        values, vectors = np.linalg.eigh(matrix)
        moves = vectors[:, np.abs(values).argmax()] / self.steps
        return self.along(dict(enumerate((np.rint(_GRID * moves / np.abs(moves).max()) / _GRID).tolist())))


def _matrix_around(function: Function, stencil: Stencil, generator: random.Random) -> Sequence[float]:
    """The declared bounds, row by row, on some box that holds the stencil."""
    if function.hessian_on is None:
        return [entry for row in function.hessian_matrix for entry in row]
    pairs = list(zip(stencil.centre, stencil.steps, strict=True))
    box = [x + side * step * generator.choice((1, 1, 4, 50)) for side in (-1, 1) for x, step in pairs]
    return calls.call(function, calls.Role.HESSIAN, box)


def check_hessian(probe: Probe, samples: list[Sample], count: int) -> None:
    """For several arguments, whose mixed derivatives no line along one of them shows."""
    function, generator = probe.function, random.Random(0)
    names = [argument.name for argument in function.arguments]
    chosen = generator.choices(samples, k=max(3, min(12 * count, 2400) // len(names) ** 2)) if samples else []
    for number, sample in enumerate(probe.budget.trials(chosen, 1)):
        stencil = Stencil(probe, sample.point, SHARES[number % len(SHARES)])
        entries = stencil.entries(1)
        if function.hessian_bound < math.inf:
            if bend := stencil.sharpest(entries):
                _hold(probe, bend, function.hessian_bound, "second derivatives")
            continue
        matrix = _matrix_around(function, stencil, generator)
        for (i, j), bend in entries.items():
            which = names[i] if i == j else f"{names[i]} and {names[j]}"
            _hold(probe, bend, matrix[i * len(names) + j], f"second derivatives in {which}")
