"""Declarations that samples of a function support, for `ddlang functions --suggest`. They prove nothing."""

from __future__ import annotations

import inspect
import itertools
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ddlang.errors import ModelError
from ddlang.functions import calls, catalog, variants
from ddlang.functions.budget import Budget
from ddlang.functions.checking.bending import SHARES, Bend, Stencil, bend_of
from ddlang.functions.checking.probes import ROUNDING, Probe, Sample
from ddlang.functions.declare import DEFAULT_ERROR, function
from ddlang.functions.facts import Argument, Function, Piece
from ddlang.functions.registry import Registry
from ddlang.functions.samples import Point

Range = tuple[float, float]
Facts = dict[str, Any]

#: Where no domain is given, the first of these on which the function has values.
_USUAL_RANGES = ((-10.0, 10.0), (0.0, 10.0), (0.01, 10.0), (1.0, 10.0), (-1.0, 1.0), (0.0, 1.0), (0.01, 0.99))
_SECONDS = 10.0
_LINES, _POINTS_ON_LINE, _STENCILS, _ZOOMS = 12, 48, 120, 12
#: A bound is this much above the largest sample. One that grows more than this under a zoom has no bound.
_MARGIN, _MOST_GROWTH = 1.25, 16.0
#: Nor has one that still grows so much in each of the last steps.
_LAST_GROWTH = 1.03
_LARGEST_MATRIX = 6


class Suggestion(NamedTuple):
    facts: Facts
    points: int
    #: The arguments that the facts say nothing of.
    blind: list[str]


class _Measures(NamedTuple):
    """Of one result. The sets hold the signs that were seen."""

    rises: list[set[int]]
    bends: set[int]
    slopes: list[float]
    matrix: list[list[float]]
    sharpest: float


def parameters_of(code: Callable[..., Any]) -> list[str]:
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = inspect.signature(code).parameters.values()
    return [p.name for p in parameters if p.kind in kinds and p.default is p.empty]


def _bare(name: str, code: Callable[..., Any], ranges: Sequence[Range]) -> Function:
    """With a domain and no facts. Several ranges for one parameter make it an array."""
    names = parameters_of(code)
    is_array = len(names) == 1 < len(ranges)
    names = [f"{names[0]}[{k}]" for k in range(len(ranges))] if is_array else names
    if len(ranges) not in (1, len(names)):
        raise ModelError(f"it has {len(names)} arguments, and --domain is given {len(ranges)} times")
    arguments = tuple(Argument(one, *ends) for one, ends in zip(names, itertools.cycle(ranges), strict=False))
    pieces = (Piece(*ranges[0]),) * (len(names) == 1)
    bare = Function(name, arguments, code, pieces, absolute_error=DEFAULT_ERROR, relative_error=DEFAULT_ERROR)
    if is_array:
        return variants.packed(bare)
    return variants.on_array(bare, length) if (length := variants.length_that_fits(bare)) else bare


def _points(bare: Function, count: int) -> list[Point]:
    """The centre, two corners, and then random ones."""
    generator, size = random.Random(0), len(bare.arguments)
    shares = [[share] * size for share in (0.5, 0, 1)] + [
        [generator.random() for _ in range(size)] for _ in range(count)
    ]
    return [
        tuple(_at_share(one, share) for one, share in zip(bare.arguments, row, strict=True)) for row in shares
    ]


def _at_share(argument: Argument, share: float) -> float:
    return min(argument.upper, argument.lower + share * (argument.upper - argument.lower))


def _results(bare: Function) -> list[Function]:
    centre = _points(bare, 0)[0]
    try:
        first, parts = calls.value_at(bare, centre), [bare]
    except calls.SeveralResults as several:
        if not several.count:
            raise
        parts = [variants.one_result(bare, k + 1) for k in range(several.count)]
        first = calls.value_at(parts[0], centre)
    if abs(calls.value_at(parts[0], centre) - first) > bare.error_of(first):
        raise ModelError(f"two calls of {parts[0].show_call(centre)} gave different values")
    return parts


def _chord(samples: Sequence[Sample], axis: int) -> Bend:
    """The slope through two samples, or the second derivative through three."""
    gaps = [b.point[axis] - a.point[axis] for a, b in itertools.pairwise(samples)]
    if len(samples) == 3:
        return bend_of(samples[0], samples[1], samples[2], *gaps)
    a, b = samples
    noise = a.error + b.error + ROUNDING * (abs(a.value) + abs(b.value))
    return Bend((b.value - a.value) / gaps[0], noise / gaps[0], [a, b])


def _chords(line: list[Sample], axis: int, order: int) -> list[Bend]:
    return [_chord(line[k : k + order + 1], axis) for k in range(len(line) - order)]


def _size(bend: Bend) -> float:
    return abs(bend.value) if abs(bend.value) > bend.noise else 0.0


def _signs(chords: list[Bend]) -> set[int]:
    return {1 if chord.value > 0 else -1 for chord in chords if _size(chord)}


def _largest(probe: Probe, chords: list[Bend], axis: int) -> float:
    """It zooms in on the largest, which keeps growing at a jump, a kink or a vertical tangent."""
    if not chords:
        return math.inf
    worst = max(chords, key=_size)
    sizes = [_size(worst)]
    for _ in range(_ZOOMS if sizes[0] else 0):
        base, places = worst.samples[0].point, [sample.point[axis] for sample in worst.samples]
        places = sorted({*places, *(a / 2 + b / 2 for a, b in itertools.pairwise(places))})
        line = [sample for x in places if (sample := probe.at((*base[:axis], x, *base[axis + 1 :])))]
        worst = max(_chords(line, axis, len(worst.samples) - 1), key=_size, default=worst)
        if worst.noise > 0.01 * abs(worst.value):
            break
        sizes.append(_size(worst))
    is_growing = len(sizes) > 3 and all(b > _LAST_GROWTH * a for a, b in itertools.pairwise(sizes[-3:]))
    return math.inf if is_growing or max(sizes) > _MOST_GROWTH * sizes[0] else max(sizes)


def _measure(probe: Probe, seconds: float) -> _Measures:
    bare = probe.function
    count, rises, bends, slopes = len(bare.arguments), [], set(), []
    matrix = [[0.0] * count for _ in range(count)]
    for axis, argument in enumerate(bare.arguments):
        probe.budget, lines = Budget(seconds / 2 / count), []
        steps = _POINTS_ON_LINE * (_LINES if count == 1 else 1)
        places = [_at_share(argument, k / steps) for k in range(steps + 1)]
        for base in probe.budget.trials(_points(bare, _LINES - 3)[: _LINES if count > 1 else 1], 1):
            lines.append(probe.take([(*base[:axis], x, *base[axis + 1 :]) for x in places], 5))
        first, second = (
            [chord for line in lines for chord in _chords(line, axis, order)] for order in (1, 2)
        )
        rises.append(_signs(first))
        bends |= _signs(second)
        slopes.append(_largest(probe, first, axis))
        matrix[axis][axis] = _largest(probe, second, axis)
    probe.budget, sharpest = Budget(seconds / 2), max(map(max, matrix))
    for point in probe.budget.trials(_points(bare, _STENCILS if count > 1 else 0), 1):
        stencil = Stencil(probe, point, SHARES[0])
        for (i, j), bend in (entries := stencil.entries(1)).items():
            matrix[i][j] = matrix[j][i] = max(matrix[i][j], _size(bend))
        sharpest = max(sharpest, _size(found) if (found := stencil.sharpest(entries)) else 0.0)
    return _Measures(rises, bends, slopes, matrix, sharpest)


def _rounded_up(size: float) -> float | None:
    """With the margin, and to two digits."""
    if not 0 < size < 1e300:
        return None if size else 0
    unit = 10.0 ** (math.floor(math.log10(size * _MARGIN)) - 1)
    return _tidy(float(f"{math.ceil(size * _MARGIN / unit - 1e-3) * unit:.2g}"))


def _tidy(x: float) -> float:
    return int(x) if x.is_integer() and abs(x) < 1e6 else x


def _for_each(entries: Sequence[Any]) -> Any:
    return entries[0] if len(set(entries)) == 1 else tuple(entries)


def _hessian_bound(measures: Sequence[_Measures], widths: Sequence[float]) -> Any:
    """The number or the matrix, whichever bounds the whole domain more closely."""
    pairs = list(itertools.product(range(len(widths)), repeat=2))
    entries = {(i, j): max(one.matrix[i][j] for one in measures) for i, j in pairs}
    sharpest = max(one.sharpest for one in measures)
    by_matrix = sum(entries[i, j] * widths[i] * widths[j] for i, j in pairs)
    if len(widths) <= _LARGEST_MATRIX and 1.5 * by_matrix < sharpest * sum(w * w for w in widths) < math.inf:
        return [[_rounded_up(entries[i, j]) for j in range(len(widths))] for i in range(len(widths))]
    return _rounded_up(sharpest)


def _facts_from(measures: Sequence[_Measures], arguments: Sequence[Argument]) -> Facts:
    """Those that hold for every result."""
    axes = range(len(arguments))
    rises = [frozenset().union(*(one.rises[k] for one in measures)) for k in axes]
    bends = frozenset().union(*(one.bends for one in measures))
    facts = {
        "monotone": _for_each([_word(signs, "increasing", "decreasing", None) for signs in rises]),
        "curvature": _word(bends, "convex", "concave", "linear"),
        "lipschitz": _for_each([_rounded_up(max(one.slopes[k] for one in measures)) for k in axes]),
        "hessian_bound": _hessian_bound(measures, [one.upper - one.lower for one in arguments]),
    }
    return {fact: value for fact, value in facts.items() if value is not None}


def _word(signs: frozenset[int], positive: str, negative: str, neither: str | None) -> str | None:
    return None if len(signs) == 2 else positive if 1 in signs else negative if signs else neither


def _survives(code: Callable[..., Any], facts: Facts) -> bool:
    """Whether a model could load it. Those checks try other points, and crowd the domain's ends."""
    try:
        function(name="suggested", **facts)(code)
        Registry().check(catalog.withdraw(__name__)[0])
    except ModelError:
        return False
    return True


def _enlarged(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(map(_enlarged, value))
    return value and _rounded_up(2 * value)


def _surviving(code: Callable[..., Any], domain: Facts, facts: Facts) -> Iterator[tuple[str, Any]]:
    for fact, value in facts.items():
        trials = [value, _enlarged(value)] if fact in ("lipschitz", "hessian_bound") else [value]
        yield from itertools.islice(((fact, x) for x in trials if _survives(code, domain | {fact: x})), 1)


def _suggest_on(name: str, code: Callable[..., Any], ranges: Sequence[Range]) -> Suggestion:
    bare = _bare(name, code, ranges)
    probes = [Probe(replace(part, pieces=())) for part in _results(bare)]
    facts = _facts_from([_measure(probe, _SECONDS / len(probes)) for probe in probes], bare.arguments)
    ends = [(_tidy(one.lower), _tidy(one.upper)) for one in bare.arguments]
    # The facts of an array hold for this length alone, which a list fixes.
    domain: Facts = {"domain": ends if bare.takes_array else _for_each(ends)}
    if facts and not _survives(code, domain | facts):
        facts = dict(_surviving(code, domain, facts))
    blind = [one.name for one in bare.arguments]
    if facts:
        function(name="suggested", **domain, **facts)(code)
        blind = [blind[k] for k in catalog.withdraw(__name__)[0].blind_arguments]
    return Suggestion(domain | facts, sum(len(probe.seen()) for probe in probes), blind)


def suggest(name: str, code: Callable[..., Any], ranges: Sequence[Range]) -> Suggestion:
    """On finite ranges, one for all arguments or one each, or else on usual ones. Or raise a ModelError."""
    failures = []
    for trial in [ranges] if ranges else [[one] for one in _USUAL_RANGES]:
        try:
            return _suggest_on(name, code, trial)
        except ModelError as error:
            failures.append(error)
    raise failures[0]
