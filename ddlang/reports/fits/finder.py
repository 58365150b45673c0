"""Whether a model is a fit, and what to draw of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddlang.model.problem import Problem
from ddlang.reports.fits.likelihoods import likelihood
from ddlang.reports.fits.pictures import Picture
from ddlang.reports.fits.regressions import regressions
from ddlang.reports.fits.template import Array, Params
from ddlang.reports.fits.terms import FEWEST_ROWS, groups_of
from ddlang.search.ranges.hull import declared_ranges

_MOST_CURVES = 25
#: A nearby point moves each value by these shares of itself, and of 1 or its range.
_OWN_SHARE, _PLAIN_SHARE = 0.1, 0.02


# Curves leave their domains, and numpy would print a warning about each.
@np.errstate(all="ignore")
def pictures_of(problem: Problem, points: Sequence[Sequence[float]]) -> list[Picture]:
    """The first of the points is the solution. The others get a curve each."""
    graph, arrays = problem.graph.fork(), [np.array(point, float) for point in points[:_MOST_CURVES]]
    try:
        if sum(map(len, groups := groups_of(problem, graph))) < FEWEST_ROWS:
            return []
        params = Params(problem.params)
        helpers = {k for k, variable in enumerate(problem.variables) if variable.is_helper}
        found: list[Picture] = list(regressions(graph, groups, arrays, params, helpers))
        one = None if found else likelihood(graph, groups, arrays, _nearby(problem, arrays[0]), params)
    except RecursionError:
        return []
    return [one] if one else found


def _nearby(problem: Problem, point: Array) -> list[Array]:
    lower, upper = declared_ranges(problem).T
    steps = _OWN_SHARE * np.abs(point) + _PLAIN_SHARE * np.minimum(1.0, upper - lower)
    steps *= np.random.default_rng(0).uniform(0.5, 1, len(point)) * [not x.integer for x in problem.variables]
    # Half way to a bound at most, as a bound may be a pole.
    return [np.clip(point + sign * steps, (lower + point) / 2, (upper + point) / 2) for sign in (1, -1)]
