"""What a model was made from, noted as it is read, since its files may change during a run."""

from __future__ import annotations

import hashlib
import os
import reprlib
from collections.abc import Mapping
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

from ddlang.model.problem import Problem


class File(NamedTuple):
    #: From the model's folder, so that the page tells nothing of the folders above it.
    name: str
    size: int
    digest: str


class Origin(NamedTuple):
    title: str
    files: list[File]
    params: dict[str, str]


def origin_of(problem: Problem, path: Path | None, params: Mapping[str, Any]) -> Origin:
    folder, files = path.parent if path else Path(), {}
    for one in dict.fromkeys([path, *problem.files] if path else problem.files):
        # A workbook's name may end in that of a sheet, and a pipe cannot be read twice.
        one = one if os.path.exists(one) else Path(str(one).rpartition("#")[0])
        if os.path.isfile(one) and one not in files:
            name = one.relative_to(folder).as_posix() if one.is_relative_to(folder) else one.name
            with one.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            files[one] = File(one.name if os.path.isabs(name) else name, one.stat().st_size, digest)
    described = {str(name): _described(value) for name, value in params.items()}
    return Origin(path.name if path else "A model from Python", list(files.values()), described)


def _described(value: Any) -> str:
    if isinstance(value, str | Number):
        return str(value)
    short = reprlib.Repr()
    short.maxlist = short.maxtuple = short.maxdict = short.maxset = 30
    plain = getattr(value, "to_dict", None) or getattr(value, "tolist", None)
    return short.repr(plain() if plain else value)
