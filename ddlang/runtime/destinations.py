"""The files that a run's options name, held against each other and against the model's."""

from __future__ import annotations

import os
from pathlib import Path

from ddlang.files.outputs import Outputs
from ddlang.files.writing import is_same_file
from ddlang.model.problem import Problem
from ddlang.search.options import Options

CERTIFICATE = "a certificate"
_CHECKPOINT = "a checkpoint"


def claim_destinations(problem: Problem, options: Options, outputs: Outputs) -> None:
    """Refuse, before any work is done, an output that would replace an input or another output."""
    if options.certificate is not None:
        outputs.claim(CERTIFICATE, Path(options.certificate))
    if options.checkpoint is not None:
        # A search goes on though the disk is too full for its checkpoints.
        outputs.claim(_CHECKPOINT, Path(options.checkpoint), must_be_writable=False)
        if old := place_for_old_checkpoint(Path(options.checkpoint), options.resume):
            outputs.claim("the previous checkpoint", old, must_be_writable=False)
    if options.resume is not None:
        outputs.spare(Path(options.resume), "the checkpoint to resume", but_for=_CHECKPOINT)
    if options.known_point is not None:
        outputs.spare(Path(options.known_point), "the known point")
    outputs.spare_inputs(problem.inputs)


def place_for_old_checkpoint(path: Path, resume: str | None) -> Path | None:
    """Where the file that is there now is kept, unless the run goes on from it."""
    if os.path.isfile(path) and path.stat().st_size and not (resume and is_same_file(path, Path(resume))):
        return Path(f"{os.path.realpath(path)}.previous")
    return None
