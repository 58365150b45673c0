"""The pictures of a fit, for a web page."""

from __future__ import annotations

from functools import partial

from ddlang.model.problem import Problem
from ddlang.model.solution import point_of
from ddlang.reports.fits.drawing import draw
from ddlang.reports.fits.finder import pictures_of
from ddlang.reports.page.svg import as_svg
from ddlang.result import Result


def fit_charts(problem: Problem, result: Result) -> list[tuple[str, str]]:
    """An <svg> element and a caption for each set of data that the model fits."""
    if result.solution is None or problem.objective is None:
        return []
    points = [point_of(problem, result.solution), *result._range_points]
    try:
        return [as_svg((9, 4.8), partial(draw, picture=one)) for one in pictures_of(problem, points)]
    except (ArithmeticError, ValueError):
        # Data at the edge of the floats have no picture, and must not cost the report.
        return []
