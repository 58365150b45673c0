"""What a plot shows, as numbers. Cells and cuts come from the same diagrams and separators as a run's."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddlang.diagrams.cells import divide
from ddlang.diagrams.cuts import RowCuts
from ddlang.diagrams.diagram import Diagram
from ddlang.diagrams.hull import Hull
from ddlang.diagrams.inputs import Inputs
from ddlang.diagrams.values import grid_of, lower_planes, value_diagram
from ddlang.errors import ModelError
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.tape import LOWER, UPPER
from ddlang.reports.drawing.subjects import Subject

#: Beyond this, the arithmetic of an axis overflows.
_LARGEST_VALUE = 1e100
_CURVE_SAMPLES, _SURFACE_SAMPLES, _REGION_SAMPLES = 801, 61, 161
_MOST_CELLS = 256

Cell = tuple[float, float, float, float]


class Region(NamedTuple):
    """Rows in two variables. A cell is (left, right, bottom, top), and a cut is the two ends of its edge."""

    samples: list[Floats]
    #: For each side of each row, by how much each sample keeps it, and the row that the side belongs to.
    slacks: list[Matrix]
    rows: list[int]
    cells: list[Cell]
    cuts: list[Matrix]


class Graph(NamedTuple):
    """A function of one or two variables. A cell has a row per corner: its coordinates, then the bound."""

    samples: list[Floats]
    values: NDArray[np.float64]
    cells: list[Matrix]
    #: The best of the cuts at each sample.
    envelope: NDArray[np.float64]
    view: tuple[float, float]
    #: For a whole row: its limits, and the ends of the range that its diagrams keep.
    limits: list[float]
    kept: list[float]


def plotted_ranges(subject: Subject) -> tuple[list[str], Matrix]:
    """The names and ranges of the subject's variables, if they can be plotted."""
    is_whole = subject.term_number is None
    inputs = (
        RowCuts(subject.program, subject.nodes, subject.options).inputs if is_whole else subject.term()[1]
    )
    names, ranges = [*map(subject.name_of, inputs.columns)], subject.box[inputs.columns]
    if len(names) > 2:
        hint = f"Choose a term with --term. {subject.term_list()}" if len(subject.nodes) == 1 else ""
        raise ModelError(
            f"a plot takes one or two variables, not the {len(names)} of {subject.title}", hint=hint
        )
    if len(subject.nodes) > 1 and (len(names) == 1 or subject.is_objective):
        raise ModelError("only rows in two variables share a plot", hint="Name one row, or the objective.")
    for name, (lower, upper) in zip(names, ranges, strict=True):
        if not -_LARGEST_VALUE < lower <= upper < _LARGEST_VALUE:
            raise ModelError(f"the range of {name} cannot be plotted", hint=f"Give {name} finite bounds.")
    if subject.options.cells > _MOST_CELLS:
        raise ModelError("there are too many cells to plot", hint=f"Give --cells at most {_MOST_CELLS}.")
    return names, ranges


def _sampled(inputs: Inputs, ranges: Matrix, count: int) -> tuple[list[Floats], Any, Any]:
    """The samples of each axis, the grid's points, and the nodes' values there. The first axis is fastest."""
    samples = [np.linspace(lower, upper, count) for lower, upper in ranges]
    grid = np.stack(np.meshgrid(*samples), axis=-1)
    values = np.array([inputs.values_at(point) for point in grid.reshape(-1, len(ranges))])
    values[~(np.abs(values) < _LARGEST_VALUE)] = np.nan
    return samples, grid, values.reshape(*grid.shape[:-1], -1)


def region_of(subject: Subject, ranges: Matrix) -> Region:
    options, box = subject.options, subject.box
    rows = RowCuts(subject.program, subject.nodes, dataclasses.replace(options, reduce_arcs=False))
    samples, _, values = _sampled(rows.inputs, ranges, _REGION_SAMPLES)
    slacks, owners = [], []
    for node, sign in itertools.chain(*rows.groups):
        if np.isfinite(limit := box[node, UPPER if sign > 0 else LOWER]):
            slacks.append(sign * (limit - values[..., subject.nodes.index(node)]))
            owners.append(node)
    across, down = (list(zip(*divide(d, options.cells), strict=True)) for d in rows.inputs.domains(box))
    cells = [(*x, *y) for x in across for y in down]
    outline = [*map(np.array, itertools.product(*ranges))]
    outline = [outline[k] for k in (0, 1, 3, 2)]
    for group in range(len(rows.groups)):
        diagram = rows.diagram(group, box)
        cells = _cells_on_paths(diagram, cells)
        layers = np.vstack([ranges, [-np.inf, np.inf]])[: diagram.layer_count]
        outline = [] if diagram.is_empty else _cut_down(outline, Hull(diagram, layers), subject)
    edges = [np.array(pair) for pair in itertools.pairwise(outline + outline[:1])]
    cuts = [edge for edge in edges if not (edge[:, :, None] == ranges).all(axis=0).any()]
    return Region(samples, slacks, owners, cells, cuts)


def _cells_on_paths(diagram: Diagram, cells: list[Cell]) -> list[Cell]:
    """Those whose corners are paths through one node."""
    first, second = slice(*diagram.arc_starts[:2]), slice(*diagram.arc_starts[1:3])
    nodes: list[dict[float, set[int]]] = [{}, {}]
    for found, ends, arcs in ((nodes[0], diagram.heads, first), (nodes[1], diagram.tails, second)):
        for label, node in zip(diagram.labels[arcs].tolist(), ends[arcs].tolist(), strict=True):
            found.setdefault(label, set()).add(node)
    return [
        cell
        for cell in cells
        if set.intersection(*(nodes[k // 2].get(label, set()) for k, label in enumerate(cell)))
    ]


def _cut_down(outline: list[Floats], hull: Hull, subject: Subject) -> list[Floats]:
    """Separate the polygon's corners from the hull, and clip it by each cut, until none is found."""
    inside: set[bytes] = set()
    padding = np.zeros(hull.diagram.layer_count - 2)
    for _ in range(8 * subject.options.cells + 16):
        corner = next((corner for corner in outline if corner.tobytes() not in inside), None)
        if corner is None:
            break
        inside.add(corner.tobytes())
        if face := hull.separate(np.concatenate([corner, padding]), None, subject.options):
            outline = outline if face.bounds_value else _clipped(outline, face.prices[:2], face.upper)
    return outline


def _clipped(outline: list[Floats], prices: Floats, upper: float) -> list[Floats]:
    corners = []
    for start, end in itertools.pairwise(outline + outline[:1]):
        before, after = prices @ start - upper, prices @ end - upper
        if before <= 0:
            corners.append(start)
        if before * after < 0:
            corners.append(start + (end - start) * before / (before - after))
    return corners


def graph_of(subject: Subject, ranges: Matrix) -> Graph:
    (term, inputs), sign, options = subject.term(), subject.term_sign, subject.options
    count = _CURVE_SAMPLES if len(ranges) == 1 else _SURFACE_SAMPLES
    samples, grid, node_values = _sampled(inputs, ranges, count)
    values, domains = node_values[..., 0], inputs.domains(subject.box)
    planes = lower_planes(term, grid_of(domains, options), options)
    cells = []
    for lows, highs, slopes, offset in zip(*planes, strict=True):
        corners = np.array([*itertools.product(*zip(lows, highs, strict=True))])
        if abs(offset) < _LARGEST_VALUE:
            cells.append(np.column_stack([corners, sign * (offset + corners @ slopes)]))
    envelope = np.full(values.shape, np.nan)
    limits: list[float] = []
    kept: list[float] = []
    if subject.term_number is None and not subject.is_objective:
        limits, kept = _limits_and_kept_range(subject)
    elif not (diagram := value_diagram(term, domains, options)).is_empty:
        hull, stride = Hull(diagram, ranges), count // (40 if len(ranges) == 1 else 12)
        for point in grid[(slice(stride // 2, None, stride),) * len(ranges)].reshape(-1, len(ranges)):
            if (face := hull.separate(point, -np.inf, options)) and face.bounds_value:
                envelope = np.fmax(envelope, grid @ face.prices - face.upper)
    view = _view(sign * values, np.concatenate([limits, *(cell[:, -1] for cell in cells)]))
    return Graph(samples, sign * values, cells, sign * envelope, view, limits, kept)


def _limits_and_kept_range(subject: Subject) -> tuple[list[float], list[float]]:
    rows, box = RowCuts(subject.program, subject.nodes, subject.options), subject.box.copy()
    limits = [limit for limit in box[subject.nodes[0]].tolist() if abs(limit) < _LARGEST_VALUE]
    return limits, box[rows.inputs.columns[0]].tolist() if rows.filter(box) else []


def _view(values: NDArray[np.float64], others: Floats) -> tuple[float, float]:
    """A range that shows the values and the others, except for what a pole throws far out."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 1.0
    low, high = np.percentile(values, [3, 97])
    reach = 1.5 * (high - low) or np.inf
    shown = np.concatenate([values, others])
    return max(float(shown.min()), float(low - reach)), min(float(shown.max()), float(high + reach))
