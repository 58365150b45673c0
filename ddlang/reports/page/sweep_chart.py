"""The objective and a few variables over the values of a swept param, as SVG for a web page."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddlang.reports.page.svg import as_svg, drawable
from ddlang.reports.sweeps import moving_names, values_of
from ddlang.reports.text import printable
from ddlang.result import Result

#: So many variables get a small chart each, under that of the objective.
_MOST_PANELS = 3
_LONGEST_LABEL, _MOST_TICKS = 30, 20
#: Positive values that span this ratio, with their median near the low end, get a logarithmic axis.
_LOGARITHMIC_SPAN = 100
_POINT, _BOUND, _NONE = "#1f6fb2", "#d9730d", "#b42318"


def sweep_chart(result: Result, objective_name: str) -> str:
    """An <svg> element, or "" if no run has a point or a bound."""
    runs = result.runs or []
    is_numeric = not any(math.isnan(drawable(run.value)) for run in runs)
    runs = sorted(runs, key=lambda run: drawable(run.value)) if is_numeric else runs
    if all(math.isnan(drawable(figure)) for run in runs for figure in (run.objective, run.bound)):
        return ""
    places = [drawable(run.value) for run in runs] if is_numeric else [float(k) for k in range(len(runs))]
    points = [values_of(run) for run in runs]
    is_drawn = (name for name in moving_names(runs) if not any(isinstance(p.get(name), str) for p in points))
    names = [name for name, _ in zip(is_drawn, range(_MOST_PANELS), strict=False)]

    def curve(axes: Axes, values: Sequence[Any], **style: Any) -> None:
        axes.plot(places, list(map(drawable, values)), linestyle="-" if is_numeric else "", **style)

    def finish(axes: Axes, title: str) -> None:
        axes.set_title(_label(title), loc="left", parse_math=False)
        axes.set_xlabel(_label(result.sweep), parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e8eb")
        if not is_numeric:
            step = 1 + len(runs) // _MOST_TICKS
            axes.set_xticks(places[::step], [_label(run.value) for run in runs[::step]], parse_math=False)
        elif places[0] > 0 and places[-1] > max(
            _LOGARITHMIC_SPAN * places[0], 5 * places[(len(places) - 1) // 2]
        ):
            axes.set_xscale("log")

    def draw(figure: Figure) -> None:
        grid = figure.add_gridspec(1 + bool(names), len(names) or 1, height_ratios=[3, 2][: 1 + bool(names)])
        top = figure.add_subplot(grid[0, :])
        curve(top, [run.bound for run in runs], color=_BOUND, marker="_", label="bound")
        curve(top, [run.objective for run in runs], color=_POINT, marker="o", ms=4, label="best point")
        if barred := [x for x, run in zip(places, runs, strict=True) if run.status == "infeasible"]:
            low = top.get_xaxis_transform()
            top.plot(barred, [0.03] * len(barred), "x", color=_NONE, transform=low, label="infeasible")
        top.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        finish(top, objective_name)
        for column, name in enumerate(names):
            axes = figure.add_subplot(grid[1, column])
            curve(axes, [point.get(name) for point in points], color=_POINT, marker="o", ms=3)
            finish(axes, name)

    return as_svg((9, 5.5 if names else 3.3), draw)[0]


def _label(text: object) -> str:
    return printable(str(text))[:_LONGEST_LABEL]
