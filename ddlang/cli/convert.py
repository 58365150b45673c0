"""`ddlang convert`: write another tool's model as .ddm."""

from __future__ import annotations

from pathlib import Path

import click

from ddlang.api import MODEL_SUFFIXES, model_suffix, read_problem
from ddlang.cli.flags import FILE, model_argument
from ddlang.errors import ModelError
from ddlang.files.outputs import Outputs
from ddlang.formats.ddm.writer import ddm_text
from ddlang.reports.text import printable


@click.command()
@model_argument
@click.option("-o", "--output", type=FILE, metavar="FILE", help="Write to FILE in place of standard output.")
def convert(model: Path, output: Path | None) -> None:
    """Write MODEL, a .nl, scalar .gms, .lp or .mps file, as a .ddm model with the same meaning."""
    if model_suffix(model) not in MODEL_SUFFIXES[1:]:
        raise ModelError(f"{model} is not a .nl, .gms, .lp or .mps file")
    if output and model_suffix(output) in MODEL_SUFFIXES[1:]:
        raise ModelError(f"cannot write {output}: convert writes .ddm only", hint="End its name in .ddm.")
    problem = read_problem(model)
    text = f"# Converted from {printable(model.name)}\n\n{ddm_text(problem)}"
    if output:
        outputs = Outputs()
        outputs.claim("a model", output)
        outputs.spare_inputs(problem.inputs)
        outputs.add_text("a model", lambda: text)
        outputs.deliver()
    else:
        click.echo(text, nl=False)
