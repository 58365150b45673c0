"""Where compiled code is kept. It is never inside the installation, which may be read-only.

Each file starts with a digest of its name and content, since damaged machine code or parser tables may
load without complaint and then give wrong answers. No fault of the cache stops a run.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

from ddlang.system.notices import notice

_SEAL_BYTES = hashlib.sha256().digest_size


def _candidates() -> list[Path]:
    folders = [Path(chosen).absolute()] if (chosen := os.environ.get("DDLANG_CACHE")) else []
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    base = Path(os.environ.get(variable) or os.path.expanduser("~/.cache"))
    if base.is_absolute():
        folders.append(base / "ddlang")
    if hasattr(os, "getuid"):
        folders.append(Path(tempfile.gettempdir()) / f"ddlang-{os.getuid()}")
    return folders


def _objection_to(folder: Path) -> str | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The cache holds code that we run, so another user's folder will not do.
        if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
            return "it belongs to another user"
        tempfile.TemporaryFile(dir=folder).close()
    except FileExistsError:
        return "it is not a folder"
    except OSError as fault:
        return f"it cannot be written ({fault.strerror})"
    return None


@functools.cache
def _choose_folder() -> tuple[Path, list[str]]:
    ignored: list[str] = []
    for folder in _candidates():
        if (objection := _objection_to(folder)) is None:
            return folder, [f"{complaint} Using {folder}." for complaint in ignored]
        ignored.append(f"Ignoring the cache {folder}: {objection}.")
    folder = Path(tempfile.mkdtemp(prefix="ddlang-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder, [*ignored, "Each run will compile afresh until DDLANG_CACHE names a folder of your own."]


def cache_folder() -> Path:
    """A writable folder of this user's, which outlives the process if any such folder exists."""
    folder, complaints = _choose_folder()
    for complaint in complaints:
        notice(complaint)
    return folder


def digest_of(*sources: object) -> str:
    """Part of a file's name, which changes with anything that the file is made from."""
    return hashlib.sha256(repr(sources).encode()).hexdigest()[:20]


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def read_cached(name: str) -> bytes | None:
    """What was written under this name, unless it is missing or damaged."""
    path = cache_folder() / name
    if not os.path.lexists(path):
        return None
    with contextlib.suppress(OSError):
        sealed = path.read_bytes() if path.is_file() else b""
        if sealed[:_SEAL_BYTES] == _seal(name, content := sealed[_SEAL_BYTES:]):
            return content
    notice(f"The cache in {cache_folder()} has a damaged file, which is being rebuilt.")
    return None


def write_cached(name: str, content: bytes) -> None:
    """Other processes see the whole file or none of it."""
    path = cache_folder() / name
    draft = path.with_name(f"{os.urandom(8).hex()}.tmp")
    try:
        _make_way_for(name)
        draft.write_bytes(_seal(name, content) + content)
        draft.replace(path)
    except OSError as fault:
        notice(
            f"Cannot write to the cache in {cache_folder()} ({fault.strerror}), so the next run is slow too."
        )
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _make_way_for(name: str) -> None:
    """Undo damage to the cache's own tree: a file for a folder, a locked folder, a folder for a file."""
    root = cache_folder()
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    for folder in (root / parent for parent in reversed(Path(name).parents[:-1])):
        if os.path.lexists(folder) and not folder.is_dir():
            folder.unlink()
        folder.mkdir(exist_ok=True)
        if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
            folder.chmod(0o700)
    if (root / name).is_dir():
        shutil.rmtree(root / name, ignore_errors=True)
