"""A row or term in one or two variables: its diagram's cells and cuts, over its true shape."""

from __future__ import annotations

import io
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ddlang.reports.drawing.plot_data import Graph, Region, graph_of, plotted_ranges, region_of
from ddlang.reports.drawing.subjects import Subject
from ddlang.reports.text import printable

_SHAPE, _CELL, _CELL_FILL, _CUT = "#1c2530", "#1f6fb2", "#cfe2f5", "#d9730d"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ddlang",
    "font.size": 9,
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}
_NO_METADATA = {"svg": dict.fromkeys(("Creator", "Date", "Format", "Type")), "png": {"Software": None}}
#: A step of more than this share of the range between two samples is a jump, and is not joined up.
_JUMP = 0.1
#: Beyond this a vector picture of the cells is larger than it is useful.
_MOST_VECTOR_CELLS = 3000


def plot(subject: Subject, file_format: str) -> bytes:
    """The picture as "svg" or "png"."""
    names, ranges = plotted_ranges(subject)
    is_region = len(names) == 2 and subject.term_number is None and not subject.is_objective
    names = [printable(name) for name in names]
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        # A name in a script that the font lacks is still text in SVG, and the viewer finds a font.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(
            figsize=(9, 4.4) if len(names) == 2 and not is_region else (6, 4.6), layout="constrained"
        )
        if is_region:
            _draw_region(figure.subplots(), region_of(subject, ranges), names)
        elif len(names) == 1:
            _draw_curve(figure.subplots(), graph_of(subject, ranges), names[0])
        else:
            _draw_surfaces(figure, graph_of(subject, ranges), names)
        figure.suptitle(printable(subject.title), x=0.02, ha="left", fontweight="bold", fontsize=11)
        shape = Line2D([], [], color=_SHAPE, label="true shape")
        cells = Patch(
            facecolor=_CELL_FILL, edgecolor=_CELL, label="cells on a path" if is_region else "cells' bounds"
        )
        handles = [shape, cells, Line2D([], [], color=_CUT, label="cuts")]
        figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
        document = io.BytesIO()
        figure.savefig(document, format=file_format, dpi=150, metadata=_NO_METADATA[file_format])
    return document.getvalue()


def _padded(lower: float, upper: float) -> tuple[float, float]:
    margin = 0.04 * (upper - lower) or max(0.5, 0.04 * abs(lower))
    return lower - margin, upper + margin


def _draw_region(axes: Any, region: Region, names: list[str]) -> None:
    xs, ys = region.samples
    corners = [[(a, c), (b, c), (b, d), (a, d)] for a, b, c, d in region.cells]
    cells = PolyCollection(corners, facecolors=_CELL_FILL, edgecolors=_CELL, linewidths=0.5)
    cells.set_rasterized(len(corners) > _MOST_VECTOR_CELLS)
    axes.add_collection(cells)
    points = [(a, c) for a, b, c, d in region.cells if a == b and c == d]
    axes.plot(*np.reshape(points, (-1, 2)).T, "o", markerfacecolor=_CELL_FILL, markeredgecolor=_CELL)
    if any(a == b or c == d for a, b, c, d in region.cells):
        cells.set_linewidth(2.5)
    slack = np.min(region.slacks, axis=0)
    if (slack > 0).any():
        axes.contourf(xs, ys, np.sign(np.nan_to_num(slack, nan=-1)), [0, 2], colors=[_SHAPE], alpha=0.15)
    for number, own in enumerate(region.slacks):
        # Only that part of a side's edge is drawn which keeps the other rows.
        others = [s for k, s in enumerate(region.slacks) if region.rows[k] != region.rows[number]]
        edge = np.ma.masked_where(~np.isfinite(own) | np.any([s < 0 for s in others], axis=0), own)
        if edge.count() and edge.min() < 0 <= edge.max():
            axes.contour(xs, ys, edge, [0], colors=[_SHAPE], linewidths=1.2)
    axes.add_collection(LineCollection(region.cuts, colors=_CUT, linewidths=1.4, zorder=3))
    if not region.cells:
        axes.text(0.5, 0.5, "no path: no point is feasible", ha="center", transform=axes.transAxes)
    axes.set(xlim=_padded(xs[0], xs[-1]), ylim=_padded(ys[0], ys[-1]), xlabel=names[0], ylabel=names[1])


def _draw_curve(axes: Any, graph: Graph, name: str) -> None:
    (xs,), values = graph.samples, graph.values.copy()
    lower, upper = graph.view
    values[1:][np.abs(np.diff(values)) > _JUMP * (upper - lower)] = np.nan
    axes.plot(xs, values, color=_SHAPE, linewidth=1.2, zorder=3)
    axes.add_collection(LineCollection(graph.cells, colors=_CELL, linewidths=2.2))
    points = [cell[0] for cell in graph.cells if cell[0, 0] == cell[1, 0]]
    axes.plot(*np.reshape(points, (-1, 2)).T, "o", markerfacecolor=_CELL_FILL, markeredgecolor=_CELL)
    axes.plot(xs, graph.envelope, color=_CUT, linewidth=1.4)
    for limit in graph.limits:
        axes.axhline(limit, color=_SHAPE, linewidth=0.8, linestyle="--")
    for end in graph.kept:
        axes.axvline(end, color=_CUT, linewidth=1.4)
    axes.set(xlim=_padded(xs[0], xs[-1]), ylim=_padded(lower, upper), xlabel=name, ylabel="value")


def _draw_surfaces(figure: Figure, graph: Graph, names: list[str]) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

    xs, ys = np.meshgrid(*graph.samples)
    lower, upper = _padded(*graph.view)

    def visible(values: Any) -> Any:
        return np.where((values >= lower) & (values <= upper), values, np.nan)

    left, right = figure.subplots(1, 2, subplot_kw={"projection": "3d", "computed_zorder": False})
    tiles = [cell[[0, 1, 3, 2]] for cell in graph.cells if np.isfinite(visible(cell[:, 2])).all()]
    if tiles:
        style = {"facecolors": _CELL_FILL, "edgecolors": _CELL, "linewidths": 0.4}
        left.add_collection3d(Poly3DCollection(tiles, rasterized=len(tiles) > _MOST_VECTOR_CELLS, **style))
    points = [tile[0] for tile in tiles if (tile[0] == tile[2]).all()]
    left.plot(*np.reshape(points, (-1, 3)).T, "o", markerfacecolor=_CELL_FILL, markeredgecolor=_CELL)
    if np.isfinite(envelope := visible(graph.envelope)).any():
        right.plot_surface(xs, ys, envelope, color=_CUT, alpha=0.75, linewidth=0, rcount=30, ccount=30)
    for axes in (left, right):
        axes.plot_wireframe(xs, ys, visible(graph.values), color=_SHAPE, linewidth=0.5, rcount=12, ccount=12)
        axes.set(xlabel=names[0], ylabel=names[1], zlim=(lower, upper))
        axes.set(xlim=_padded(xs.min(), xs.max()), ylim=_padded(ys.min(), ys.max()))
        axes.locator_params(nbins=4)
        axes.set_box_aspect(None, zoom=0.92)
