"""Reads the ledgers of a run's functions from time to time, and has their calls checked.

A search that trusts a fact computes few values: two, for a monotone function. So it also fills in the ranges
that the run has reached, for as long as that is cheap. None of this changes the search.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from time import perf_counter

import numpy as np

from ddlang.errors import ModelError
from ddlang.functions import native
from ddlang.functions.calls import Role
from ddlang.functions.checking import spot_checks
from ddlang.functions.checking.probes import Probe
from ddlang.functions.checking.recorded import NOISE, Array, Recorded, thinned
from ddlang.functions.facts import Curvature, Function
from ddlang.functions.ledger import LEDGERS

#: The checks take this share of the time, and none comes sooner than this after the last.
_SHARE, _SHORTEST_PAUSE = 0.03, 0.05
_SECONDS_TO_FILL = 0.04
#: Rows that are kept for later checks, and points to fill in, evenly and then where the values bend most.
_KEPT, _FILLED, _ZOOMS, _ZOOMED, _CHORDS = 1024, 512, 8, 8, 32
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Watched:
    def __init__(self, function: Function) -> None:
        self._function, self._count = function, len(function.arguments)
        self._read = dict.fromkeys(Role, 0)
        for role in Role:
            if ledger := LEDGERS.get((function, role)):
                self._read[role] = ledger.count
                ledger.forget_extremes()
        self._kept, self._end = np.zeros((0, self._count + 1)), 0.0

    def _news(self, role: Role) -> Array:
        if (ledger := LEDGERS.get((self._function, role))) is None or ledger.count == self._read[role]:
            return np.zeros((0, sum(role.sizes(self._function))))
        rows, count = np.ctypeslib.as_array(ledger.cells).reshape(-1, ledger.width), ledger.count
        places = np.arange(max(self._read[role], count - ledger.size), count) % ledger.size
        self._read[role] = count
        found: Array = np.concatenate([rows[ledger.size :], rows[places]])
        return found[np.isfinite(found).all(axis=1)]

    def check(self, seconds_to_fill: float) -> None:
        rows = np.concatenate([self._kept, self._news(Role.VALUE)])
        gradients, boxes = self._news(Role.DERIVATIVE), self._news(Role.BOUNDS)
        if len(rows) + len(gradients) + len(boxes) > len(self._kept):
            Recorded(self._function, rows).check(gradients, boxes)
        if len(rows) and seconds_to_fill:
            self._fill(rows, seconds_to_fill)
            rows = np.concatenate([self._outline(rows), self._news(Role.VALUE)])
            Recorded(self._function, rows).check(gradients, boxes)
        self._kept = self._outline(rows)

    def _outline(self, rows: Array) -> Array:
        ends = [*rows.argmin(axis=0), *rows.argmax(axis=0)] if len(rows) else []
        return np.concatenate([rows[ends], thinned(rows, _KEPT)])

    def _fill(self, rows: Array, seconds: float) -> None:
        """The calls go through the gate, which records them."""
        self._end, points = perf_counter() + seconds, rows[:, :-1]
        bases = points[[rows[:, -1].argmin(), rows[:, -1].argmax()]]
        if self._function.curvature:
            self._try_chords(points, bases)
        count = max(8, _FILLED // (self._count * min(2, self._count)))
        for base, axis in itertools.product(bases[: self._count], range(self._count)):
            self._sweep(base, axis, _spread(points[:, axis].min(), points[:, axis].max(), count))
        # The run itself never needed these points, so a failure there is none of its own.
        with contextlib.suppress(ModelError):
            native.raise_failures([self._function])
        if perf_counter() < self._end:
            with contextlib.suppress(_Failed):
                spot_checks.check_slopes_at(_Forgiving(self._function), [*map(tuple, bases.tolist())])

    def _values(self, points: Array) -> Iterator[float]:
        for point in points.tolist():
            is_late = perf_counter() >= self._end
            yield math.nan if is_late else native.call_address(self._function, Role.VALUE, point)[0]

    def _sweep(self, base: Array, axis: int, places: Array) -> None:
        x, y = np.zeros(0), np.zeros(0)
        for _ in range(1 + _ZOOMS if perf_counter() < self._end else 0):
            points = np.tile(base, (len(places), 1))
            points[:, axis] = places
            x, order = np.unique(np.append(x, places), return_index=True)
            y = np.append(y, [*self._values(points)])[order]
            slopes = np.diff(y) / np.diff(x)
            bends = np.nan_to_num(np.abs(np.diff(slopes)) / (np.abs(slopes[1:]) + np.abs(slopes[:-1])))
            k = bends.argsort()[-_ZOOMED:]
            places = np.concatenate([x[k] / 2 + x[k + 1] / 2, x[k + 1] / 2 + x[k + 2] / 2])

    def _try_chords(self, points: Array, bases: Array) -> None:
        """Three recorded points are seldom on one line, unless it is parallel to an axis."""
        curvature, others = self._function.curvature, thinned(points, _CHORDS)
        for a, b in zip(others, itertools.cycle([*bases, *others[:0:-1]]), strict=False):
            # On this grid the midpoint is exact.
            grid = 4 * np.spacing(np.maximum(np.abs(a), np.abs(b)))
            a, b = np.trunc(a / grid) * grid, np.trunc(b / grid) * grid
            triple = np.array([a, a / 2 + b / 2, b])
            first, middle, last = self._values(triple)
            above = middle - first / 2 - last / 2
            wrong = abs(above) if curvature is Curvature.LINEAR else curvature * above
            if wrong > NOISE * (abs(first) + abs(middle) + abs(last)):
                spot_checks.check_midpoint(Probe(self._function), *map(tuple, triple.tolist()))


class _Failed(Exception):
    pass


class _Forgiving(Probe):
    def _value(self, point: tuple[float, ...]) -> float:
        try:
            return super()._value(point)
        except ModelError:
            raise _Failed from None


def _spread(lower: float, upper: float, count: int) -> Array:
    """Half of them evenly, and half by orders of magnitude. Any first few cover the whole range."""
    shares = (0.5 + _GOLDEN * np.arange(count)) % 1
    unit = max(lower, -upper, 1e-6 * max(upper, -lower), 1e-300)
    ends = np.arcsinh(np.array([lower, upper]) / unit)
    by_size = unit * np.sinh(ends[0] + shares * (ends[1] - ends[0]))
    places: Array = np.where(np.arange(count) % 2, by_size, lower * (1 - shares) + upper * shares)
    return places.clip(lower, upper)


class Vigil:
    """It sees the calls from when it is made. A contradiction is a ModelError."""

    def __init__(self, functions: Sequence[Function]) -> None:
        self._watched = [_Watched(function) for function in dict.fromkeys(functions)]
        self._due, self._has_filled = perf_counter() + _SHORTEST_PAUSE, False

    def check_if_due(self) -> None:
        if self._watched and perf_counter() >= self._due:
            self.check(fills=not self._has_filled)

    @np.errstate(all="ignore")
    def check(self, *, fills: bool) -> None:
        """If it `fills`, it makes calls of its own too."""
        began, self._has_filled = perf_counter(), self._has_filled or fills
        for watched in self._watched:
            watched.check(_SECONDS_TO_FILL / len(self._watched) if fills else 0.0)
        spent = perf_counter() - began
        self._due = perf_counter() + max(_SHORTEST_PAUSE, 0.0 if fills else spent / _SHARE)
