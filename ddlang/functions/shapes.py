"""Reads the words and numbers of a declaration into arguments and pieces.

A fact that makes no sense raises `BadFact`, to which the decorator adds the name and the place.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Sequence, Sized
from dataclasses import replace
from typing import Any, TypeVar

from ddlang.functions.facts import Argument, Curvature, Direction, Piece

Word = TypeVar("Word", Direction, Curvature)

_INTERVAL = re.compile(r"\s*([\[(])([^,]+),([^,]+)([\])])\s*")
_FLIPPED = {Curvature.CONVEX: Curvature.CONCAVE, Curvature.CONCAVE: Curvature.CONVEX}


class BadFact(ValueError):
    """A fact in a form that cannot be read, or facts that do not fit together."""


def is_sequence(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0


def read_number(fact: str, given: Any, least: float = -math.inf) -> float:
    try:
        number = float(given)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(given, bool) or not number >= least:
        wanted = "a number" if least == -math.inf else f"a number of at least {least:g}"
        raise BadFact(f"{fact} needs {wanted}, not {given!r}")
    return number


def read_pair(fact: str, given: Any) -> tuple[Any, Any]:
    if not is_sequence(given) or len(pair := tuple(given)) != 2:
        raise BadFact(f"{fact} needs a pair (lower, upper), not {given!r}")
    return pair[0], pair[1]


def read_range(fact: str, given: Any) -> tuple[float, float]:
    first, second = read_pair(fact, given)
    lower = -math.inf if first is None else read_number(fact, first)
    upper = math.inf if second is None else read_number(fact, second)
    if not lower < upper:
        raise BadFact(f"{fact} needs its lower end below its upper end, not {given!r}")
    return lower, upper


def read_word(fact: str, given: Any, kind: type[Word]) -> Word:
    words = {member.name.lower(): member for member in kind if member}
    if given is None:
        return kind(0)
    if not isinstance(given, str) or given not in words:
        raise BadFact(f"{fact} is {' or '.join(map(repr, words))}, not {given!r}")
    return words[given]


def _read_domain(name: str, given: Any) -> Argument:
    if given is None:
        return Argument(name)
    if not isinstance(given, str):
        return Argument(name, *read_range("domain", given))
    if not (match := _INTERVAL.fullmatch(given)):
        raise BadFact(f'domain is a pair (lower, upper) or an interval such as "(0, 1]", not {given!r}')
    lower, upper = read_range("domain", (match[2], match[3]))
    return Argument(
        name, lower, upper, match[1] == "(" and lower > -math.inf, match[4] == ")" and upper < math.inf
    )


def lists_domains(domain: Any) -> bool:
    """Whether `domain` has one entry per argument, and is not itself one pair of numbers."""
    return is_sequence(domain) and any(isinstance(part, str) or is_sequence(part) for part in domain)


def _per_argument(fact: str, given: Any, count: int, is_list: bool) -> list[Any]:
    entries = list(given) if is_list else [given] * count
    if len(entries) != count:
        raise BadFact(f"{fact} needs one entry for each of {count} argument(s), and has {len(entries)}")
    return entries


def read_arguments(names: Sequence[str], domain: Any, monotone: Any, lipschitz: Any) -> tuple[Argument, ...]:
    domains = _per_argument("domain", domain, len(names), lists_domains(domain))
    directions = _per_argument("monotone", monotone, len(names), is_sequence(monotone))
    slopes = _per_argument("lipschitz", lipschitz, len(names), is_sequence(lipschitz))
    return tuple(
        replace(
            _read_domain(name, extent),
            direction=read_word("monotone", direction, Direction),
            lipschitz=math.inf if slope is None else read_number("lipschitz", slope, 0),
        )
        for name, extent, direction, slope in zip(names, domains, directions, slopes, strict=True)
    )


def read_hessian(given: Any, count: int) -> dict[str, Any]:
    """The fields of a Function for `hessian_bound`: a number, a matrix, or a function of a box."""
    if callable(given):
        if count == 1:
            raise BadFact("hessian_bound is a number where there is one argument")
        return {"hessian_on": given}
    if not is_sequence(given):
        return {} if given is None else {"hessian_bound": read_number("hessian_bound", given, 0)}
    rows = given.tolist() if hasattr(given, "tolist") else list(given)
    if len(rows) != count or not all(is_sequence(row) and len(row) == count for row in rows):
        raise BadFact(f"hessian_bound is a number, or a matrix of {count} by {count}, not {given!r}")
    matrix = tuple(tuple(read_number("each entry of hessian_bound", x, 0) for x in row) for row in rows)
    if matrix != tuple(zip(*matrix, strict=True)) or max(map(max, matrix)) == math.inf:
        raise BadFact(f"the matrix of hessian_bound must be symmetric and finite, not {given!r}")
    return {"hessian_matrix": matrix} if count > 1 else {"hessian_bound": matrix[0][0]}


def listed_length(domain: Any, *others: Any) -> int:
    """For how many arguments the facts have an entry each, or 0 if none is such a list."""
    listed = [fact for fact in others if is_sequence(fact)] + ([domain] if lists_domains(domain) else [])
    return next((len(fact) for fact in listed if isinstance(fact, Sized)), 0)


def read_points(fact: str, given: Any) -> list[float]:
    points = [read_number(fact, point) for point in (given if is_sequence(given) else [given])]
    if not all(map(math.isfinite, points)) or any(a >= b for a, b in itertools.pairwise(points)):
        raise BadFact(f"{fact} needs finite numbers in increasing order, not {given!r}")
    return points


def _read_limit(given: Any) -> float | None:
    if given is None or (isinstance(given, float) and math.isnan(given)):
        return given
    return read_number("a limit", given)


def read_pieces(given: Any, period: float | None) -> tuple[Piece, ...]:
    pieces = []
    for entry in given if is_sequence(given) else [given]:
        if not is_sequence(entry) or len(entry) not in (3, 4, 6):
            raise BadFact(
                f"a piece is (lower, upper, direction), then its curvature, then two limits; not {entry!r}"
            )
        lower, upper, direction, curvature, first, last = (*entry, None, None, None)[:6]
        shape = read_word("a direction", direction, Direction), read_word("curvature", curvature, Curvature)
        pieces.append(Piece(*read_range("a piece", (lower, upper)), *shape, *map(_read_limit, (first, last))))
    if not pieces or any(a.upper > b.lower for a, b in itertools.pairwise(pieces)):
        raise BadFact("pieces must be in increasing order and must not overlap")
    if period is not None and not math.isclose(pieces[-1].upper - pieces[0].lower, period, rel_tol=1e-15):
        raise BadFact("with a period, the pieces must span exactly one period")
    return tuple(pieces)


def _one_period(argument: Argument, period: float, points: list[float]) -> Argument:
    """The period that turns and bends describe: the one from 0 if possible, else one that holds them all."""
    for start in (0.0, argument.lower, argument.upper - period, *(x - period for x in points[-1:])):
        ends = start, start + period
        is_inside = all(math.isfinite(end) and argument.contains(end) for end in ends)
        if is_inside and all(ends[0] <= point <= ends[1] for point in points):
            return Argument(argument.name, *ends, direction=argument.direction)
    raise BadFact("the domain must hold one whole period, and that period all turns and bends")


def cut_pieces(
    argument: Argument,
    curvature: Curvature,
    turns: list[float],
    bends: list[float],
    limits: Any,
    period: float | None,
) -> tuple[Piece, ...]:
    """Direction flips at each turn, and curvature at each bend. One on an end of the domain is no flip."""
    if turns and not argument.direction:
        raise BadFact("turns needs monotone=, the direction before the first turn")
    if bends and curvature not in _FLIPPED:
        raise BadFact('bends needs curvature="convex" or "concave", the shape before the first bend')
    points = sorted({*turns, *bends})
    extent = argument if period is None else _one_period(argument, period, points)
    for point in points:
        if not extent.lower <= point <= extent.upper:
            raise BadFact(f"the turn or bend at {point!r} is outside the domain")
    pieces, direction = [], argument.direction
    for lower, upper in itertools.pairwise(sorted({extent.lower, *points, extent.upper})):
        pieces.append(Piece(lower, upper, direction, curvature))
        direction = Direction(-direction) if upper in turns else direction
        curvature = _FLIPPED[curvature] if upper in bends else curvature
    first, last = map(_read_limit, read_pair("limits", (None, None) if limits is None else limits))
    if period is None:
        first = _limit_at(extent.lower, extent.lower_open, first)
        last = _limit_at(extent.upper, extent.upper_open, last)
    pieces[0] = replace(pieces[0], lower_limit=first)
    pieces[-1] = replace(pieces[-1], upper_limit=last)
    return tuple(pieces)


def _limit_at(end: float, is_open: bool, limit: float | None) -> float | None:
    if is_open:
        return math.nan if limit is None else limit
    if limit is not None and math.isfinite(end):
        raise BadFact(f'the domain includes {end!r}, so it has no limit there; an open end reads "(0, 1]"')
    return limit


def summarize(argument: Argument, pieces: tuple[Piece, ...], period: float | None) -> Argument:
    """The argument with only what holds across all of its pieces."""
    if period is not None:
        return replace(argument, direction=Direction.UNKNOWN)
    is_joined = all(
        a.upper == b.lower and a.upper_limit is None and b.lower_limit is None and a.direction == b.direction
        for a, b in itertools.pairwise(pieces)
    )
    first, last = pieces[0], pieces[-1]
    return replace(
        argument,
        lower=first.lower,
        upper=last.upper,
        lower_open=first.lower_limit is not None and first.lower > -math.inf,
        upper_open=last.upper_limit is not None and last.upper < math.inf,
        direction=first.direction if is_joined else Direction.UNKNOWN,
    )
