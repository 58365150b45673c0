"""The checkpoint format, which docs/long-runs.md describes. Every later release must read version 1."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ddlang import __version__
from ddlang.errors import ModelError
from ddlang.files.writing import write_whole
from ddlang.runtime.state.frontiers import Holdings
from ddlang.runtime.state.identity import Probes
from ddlang.search.core.engine import Frontier

VERSION = 1
_MAGIC = b"ddlang checkpoint "
_CHECKSUM_BYTES = 32
#: Of a frontier's four arrays.
_TYPES = ("<f8", "<i4", "<i4", "<f8")


@dataclass
class Checkpoint:
    """Values are in the sense of minimization.

    In `holdings`, a number below `variables` is that variable of the problem. Any other is `variables`
    plus an inner node of the tape whose digest is `tape`.
    """

    model: str
    probes: Probes
    variables: int
    tape: str
    nodes: int
    #: No feasible point is below it.
    bound: float
    #: No feasible point that the subproblems leave out is below it.
    floor: float
    objective: float
    point: list[float] | None
    holdings: Holdings


def is_checkpoint(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _parts(checkpoint: Checkpoint) -> Iterator[Any]:
    header = {
        "written_by": __version__,
        **{key: getattr(checkpoint, key) for key in ("model", "probes", "variables", "tape", "nodes")},
        # JSON has no infinite numbers.
        **{key: repr(float(getattr(checkpoint, key))) for key in ("bound", "floor", "objective")},
        "point": checkpoint.point,
        "searches": [
            {"name": name, "subproblems": len(frontier.bounds), "ranges": len(frontier.nodes)}
            for name, frontier in checkpoint.holdings.items()
        ],
    }
    yield _MAGIC + f"{VERSION}\n{json.dumps(header, allow_nan=False)}\n".encode()
    for frontier in checkpoint.holdings.values():
        for array, kind in zip(frontier, _TYPES, strict=True):
            yield np.ascontiguousarray(array, kind).ravel().data


def write_checkpoint(path: Path, checkpoint: Checkpoint, keep_old_as: Path | None = None) -> None:
    def write(file: BinaryIO) -> None:
        checksum = hashlib.sha256()
        for part in _parts(checkpoint):
            checksum.update(part)
            file.write(part)
        file.write(checksum.digest())

    write_whole(path, write, keep_old_as)


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file:
            return _read(file, path)
    except OSError as fault:
        raise ModelError(f"cannot read the checkpoint {path}: {fault.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise _damaged(path, "its contents do not fit the format") from None


def _damaged(path: Path, cause: str) -> ModelError:
    hint = "Use an intact copy, copied as binary data, or start again without resuming."
    return ModelError(f"the checkpoint {path} is damaged: {cause}", hint=hint)


def _read(file: BinaryIO, path: Path) -> Checkpoint:
    first = file.readline(len(_MAGIC) + 12)
    if not first.startswith(_MAGIC):
        raise ModelError(f"{path} is not a ddlang checkpoint" + ("" if first else ": it is empty"))
    line, rest = file.readline(), memoryview(file.read())
    checksum = hashlib.sha256(first + line)
    checksum.update(body := rest[:-_CHECKSUM_BYTES])
    if (version := first[len(_MAGIC) :].strip()).isdigit() and int(version) > VERSION:
        raise ModelError(
            f"the checkpoint {path} has format {int(version)}, and this ddlang reads up to {VERSION}",
            hint="Resume it with the release that wrote it, or a later one.",
        )
    if checksum.digest() != rest[-_CHECKSUM_BYTES:]:
        raise _damaged(path, "it was cut short or changed")
    header = json.loads(line)
    checkpoint = Checkpoint(
        str(header["model"]),
        {name: [[*map(float, row)] for row in rows if row] for name, rows in header["probes"].items()},
        _count(header["variables"]),
        str(header["tape"]),
        _count(header["nodes"]),
        _number(header["bound"]),
        _number(header["floor"]),
        _number(header["objective"]),
        None if header["point"] is None else [*map(_number, header["point"])],
        _read_holdings(header["searches"], body),
    )
    _require(checkpoint.point is None or len(checkpoint.point) == checkpoint.variables)
    return checkpoint


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _count(value: object) -> int:
    _require(isinstance(value, int) and value >= 0)
    return int(str(value))


def _number(value: Any) -> float:
    _require(not math.isnan(number := float(value)))
    return number


def _read_holdings(searches: Any, body: memoryview) -> Holdings:
    holdings, offset = Holdings(), 0
    for search in searches:
        count, size = _count(search["subproblems"]), _count(search["ranges"])
        arrays: list[NDArray[Any]] = []
        for kind, length in zip(_TYPES, (count, count + 1, size, 2 * size), strict=True):
            arrays.append(np.frombuffer(body, kind, length, offset).astype(kind[1:]))
            offset += arrays[-1].nbytes
        bounds, starts, nodes, ranges = arrays
        _require(starts[0] == 0 and starts[-1] == size and (starts[:-1] <= starts[1:]).all())
        _require((nodes >= 0).all() and not np.isnan(bounds).any() and not np.isnan(ranges).any())
        holdings[str(search["name"])] = Frontier(bounds, starts, nodes, ranges.reshape(-1, 2))
    _require(offset == len(body))
    return holdings
