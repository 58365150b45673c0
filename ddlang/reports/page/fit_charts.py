"""The pictures of a fit, for a web page."""

from __future__ import annotations

from functools import partial

from ddlang.model.problem import Problem
from ddlang.model.solution import point_of
from ddlang.reports.fits.drawing import draw
from ddlang.reports.fits.finder import pictures_of
from ddlang.reports.fits.terms import sampled
from ddlang.reports.page.svg import as_svg
from ddlang.result import Result


def fit_charts(problem: Problem, result: Result) -> list[tuple[str, str]]:
    """An <svg> element and a caption for each set of data that the model fits."""
    if result.solution is None or problem.objective is None:
        return []
    points = [point_of(problem, result.solution), *result._range_points]
    part, rows = sampled(problem)
    note = f" They are a random part of the {rows:,} that were fitted." * bool(rows)
    try:
        charts = [as_svg((9, 4.8), partial(draw, picture=one)) for one in pictures_of(part, points)]
        return [(svg, caption + note) for svg, caption in charts]
    except (ArithmeticError, ValueError):
        # Data at the edge of the floats have no picture, and must not cost the report.
        return []
