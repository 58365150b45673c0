"""`ddlang diagram`: draw a row's decision diagram, or plot its cells and cuts."""

from __future__ import annotations

import contextlib
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ddlang.api import read_problem
from ddlang.cli.flags import FILE, model_argument, no_python_flag, options_from_flags, set_flag, solver_flags
from ddlang.cli.process import stdout_reserved
from ddlang.errors import ModelError
from ddlang.files.outputs import Outputs

if TYPE_CHECKING:
    from ddlang.reports.drawing.stage_data import StageDrawing
    from ddlang.reports.drawing.subjects import Subject

_SUFFIXES = {".svg": "svg", ".dot": "dot", ".gv": "dot", ".png": "png"}
#: A drawing with the solver's own sizes is too dense to read.
_READABLE = {"cells": 4, "width": 8}
#: Those of the solver's options that shape a diagram.
_DIAGRAM_FLAGS = {"arcs", "cells", "width", "merge", "separator", "separator_steps", "rule"}
_DIAGRAM_FLAGS |= {"reduce_arcs", "remove_dead_ends"}


@click.command()
@model_argument
@click.argument("rows", nargs=-1)
@click.option(
    "--plot", is_flag=True, help="Plot the cells and cuts over the true shape (one or two variables)."
)
@click.option("--term", type=int, metavar="N", help="Show the value diagram of the row's Nth term.")
@click.option("--stages", is_flag=True, help="Show the stage diagram of the whole model, with its best path.")
@click.option(
    "--rounds",
    type=click.IntRange(min=1),
    metavar="N",
    help="Refine the stage diagram for up to N rounds.  [default: 30, or fewer for a large model]",
)
@click.option("-o", "--output", type=FILE, help="Write to this file.")
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["svg", "dot", "png"]),
    help="dot is for diagrams and png for plots.  [default: the file's suffix, or svg]",
)
@partial(solver_flags, only=_DIAGRAM_FLAGS)
@set_flag
@no_python_flag
def diagram(
    model: Path,
    rows: tuple[str, ...],
    plot: bool,
    term: int | None,
    stages: bool,
    rounds: int | None,
    output: Path | None,
    file_format: str | None,
    params: dict[str, str],
    no_python: bool,
    **flags: Any,
) -> None:
    """Draw the decision diagram of one of MODEL's ROWS, of its objective, or of several rows together.

    With --stages, or with no ROWS for a model that has several, it draws the model's stage diagram.

    Without --plot or --preset, a drawing has 4 cells and a width of 8 unless you give others.
    A long chain of stages has a width of up to 64.
    """
    stages, is_of_rows = stages or rounds is not None, bool(rows) or plot or term is not None
    if stages and is_of_rows:
        raise ModelError("a stage diagram is of the whole model", hint="Give no ROWS, --plot or --term.")
    file_format = _chosen_format(file_format, output, plot)
    may_widen = flags["preset"] == "default" and flags["width"] is None
    if not plot and flags["preset"] == "default":
        flags |= {name: value for name, value in _READABLE.items() if flags[name] is None}
    options = options_from_flags(flags)
    outputs = Outputs()
    if output:
        outputs.claim("a picture", output)
        outputs.spare(model, "the model itself")
    with stdout_reserved():
        problem = read_problem(model, params, allow_python=not no_python)
        outputs.spare_inputs(problem.inputs)
        from ddlang.reports.drawing.stage_data import NoStages, stage_drawing
        from ddlang.reports.drawing.subjects import Subject

        picture = None
        if stages or (not is_of_rows and len({row.name for row in problem.rows}) > 1):
            with contextlib.nullcontext() if stages else contextlib.suppress(NoStages):
                drawing = stage_drawing(problem, options, rounds, may_widen=may_widen)
                picture = _stage_picture(drawing, file_format)
        picture = picture or _picture(Subject(problem, rows, term, options), plot, file_format)
    if output:
        outputs.add("a picture", lambda file: file.write(picture))
        outputs.deliver()
    else:
        click.echo(picture, nl=False)


def _chosen_format(given: str | None, output: Path | None, plot: bool) -> str:
    chosen = given or (_SUFFIXES.get(output.suffix.lower()) if output else "svg")
    allowed = ("svg", "png" if plot else "dot")
    if chosen not in allowed:
        hint = f"End the file's name in .{allowed[0]} or .{allowed[1]}, or give one of those as --format."
        raise ModelError(f"a {'plot' if plot else 'diagram'} is written as {' or '.join(allowed)}", hint=hint)
    if chosen == "png" and output is None and sys.stdout.isatty():
        raise ModelError("a terminal cannot show a png file", hint="Give --output FILE.png.")
    return chosen


def _picture(subject: Subject, plot: bool, file_format: str) -> bytes:
    from ddlang.reports.drawing.dot import dot_text
    from ddlang.reports.drawing.svg import MOST_ARCS, svg_text

    if plot:
        from ddlang.reports.drawing.plot import plot as plotted

        return plotted(subject, file_format)
    drawings = subject.drawings()
    if file_format == "dot":
        return dot_text(subject.title, drawings).encode()
    if (count := sum(len(drawing.diagram.tails) for drawing in drawings)) > MOST_ARCS:
        hint = "Give a smaller --width or fewer --cells, or ask for --format dot."
        raise ModelError(f"the diagram has {count:,} arcs, and a picture takes {MOST_ARCS:,}", hint=hint)
    return svg_text(subject.title, drawings).encode()


def _stage_picture(drawing: StageDrawing, file_format: str) -> bytes:
    from ddlang.reports.drawing.stage_pictures import stage_dot, stage_svg
    from ddlang.reports.drawing.svg import MOST_ARCS

    if file_format == "dot":
        return stage_dot(drawing).encode()
    if (count := sum(len(link.pairs) for link in drawing.links)) > MOST_ARCS:
        hint = "Give a smaller --width or fewer --rounds, or ask for --format dot."
        raise ModelError(f"the diagram has {count:,} lines, and a picture takes {MOST_ARCS:,}", hint=hint)
    return stage_svg(drawing).encode()
