"""Other tools' files as libraries of models publish them: compressed by gzip, bzip2 or xz."""

from __future__ import annotations

import importlib
import io
from pathlib import Path

from ddlang.errors import ModelError, Source
from ddlang.language import limits
from ddlang.language.data.decoding import decode, read_bytes

_SUFFIXES = (".gz", ".bz2", ".xz")
#: The standard module for each signature. Content decides, since browsers unpack a file and keep its name.
_MODULES = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}


def unpacked_name(path: Path) -> Path:
    """`model.mps` for `model.mps.gz`."""
    return path.with_suffix("") if path.suffix.lower() in _SUFFIXES else path


def read_unpacked(path: Path) -> bytes:
    data = read_bytes(path)
    module = next((name for signature, name in _MODULES.items() if data.startswith(signature)), None)
    if module is None:
        return data
    try:
        with importlib.import_module(module).open(io.BytesIO(data)) as file:
            unpacked: bytes = file.read(limits.FILE_BYTES + 1)
    except Exception as fault:  # Each module has exceptions of its own, with no common base.
        hint = "It may be damaged or cut short. Write or download it again."
        raise ModelError(f"cannot unpack {path}: {fault}", hint=hint) from None
    if len(unpacked) > limits.FILE_BYTES:
        raise limits.too_large(f"{path} has too many bytes once unpacked", limits.FILE_BYTES, None)
    return unpacked


def read_unpacked_source(path: Path) -> Source:
    return decode(read_unpacked(path), str(path))
