"""The best point, the bound and the gap over time, as SVG for a web page."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ddlang.reports.page.svg import as_svg, drawable
from ddlang.reports.text import percent
from ddlang.search.outcome import Progress

_MOST_STATES = 1000
#: A logarithmic axis has no zero, so a closed gap is drawn here.
_SMALLEST_GAP = 1e-10


def history_chart(history: Sequence[Progress]) -> str:
    """An <svg> element, or "" if the run never had a point or a bound."""
    stride = len(history) // _MOST_STATES + 1
    states = [*history[:-1:stride], *history[-1:]]
    objectives = [drawable(state.objective) for state in states]
    bounds = [drawable(state.bound) for state in states]
    if all(map(math.isnan, objectives + bounds)):
        return ""
    seconds = [state.seconds for state in states]
    gaps = [drawable(None if state.gap is None else max(state.gap, _SMALLEST_GAP)) for state in states]

    def draw(figure: Figure) -> None:
        gap_axes, value_axes = figure.subplots(1, 2, sharex=True)
        _draw_gaps(gap_axes, seconds, gaps)
        _draw_steps(value_axes, seconds, objectives, "best point", "#1f6fb2")
        _draw_steps(value_axes, seconds, bounds, "bound", "#d9730d")
        value_axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        for axes, title in ((gap_axes, "Gap"), (value_axes, "Objective")):
            axes.set(xlabel="seconds", xlim=(0, 1.03 * seconds[-1] or 1))
            axes.set_title(title, loc="left")
            axes.spines[["top", "right"]].set_visible(False)
            axes.grid(color="#e6e8eb")

    return as_svg((9, 3), draw)[0]


def _draw_gaps(axes: Axes, seconds: list[float], gaps: list[float]) -> None:
    if all(map(math.isnan, gaps)):
        axes.text(0.5, 0.5, "no finite gap", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
        return
    _draw_steps(axes, seconds, gaps, "gap", "#2f3740")
    known = [gap for gap in gaps if not math.isnan(gap)]
    axes.set_yscale("log")
    # A span of two decades or more always holds a labelled tick.
    axes.set_ylim(min(known) / 10, max(known) * 10)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: percent(gap)))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _draw_steps(axes: Axes, seconds: list[float], values: list[float], label: str, colour: str) -> None:
    axes.step(seconds, values, where="post", label=label, color=colour, marker="o", markevery=[-1], ms=4)
