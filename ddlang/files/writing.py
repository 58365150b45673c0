"""The one way to write a user's file: beside it under another name, and then renamed over it."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import re
import stat
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

#: It writes a file's content.
Writer = Callable[[BinaryIO], object]

#: File systems allow 255 bytes, and the ending of a partial file needs some.
_LONGEST_NAME = 220
_MOST_LINKS = 40
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(\d+)(?:/task/\d+)?)/fd/(\d+)")


def write_whole(path: Path, write: Writer, keep_old_as: Path | None = None) -> None:
    """After an OSError, or a crash at any moment, the file is the whole old one or the whole new one.

    A symbolic link stays and its target is replaced. A device or a pipe is written as it is.
    """
    if is_stream(path):
        descriptor = _descriptor(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            write(stream)
        return
    target, partial = Path(os.path.realpath(path)), _partial(path)
    try:
        with _created(partial) as file:
            _take_permissions(target, partial)
            write(file)
            file.flush()
            os.fsync(file.fileno())
            if sys.platform == "win32":
                file.close()  # Elsewhere it stays locked until it has its name.
            if keep_old_as is not None and target.exists():
                target.replace(keep_old_as)
            partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def try_writing(path: Path) -> None:
    """Raise the OSError that `write_whole` would meet at its start, and leave the file as it is."""
    if path.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    with contextlib.suppress(FileNotFoundError):
        path.stat()
        # A rename would replace a file that is read-only. To open a pipe would end its reader.
        if _descriptor(path) is None and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    if not is_stream(path):
        try:
            _created(_partial(path)).close()
        except PermissionError as fault:
            raise OSError(fault.errno, f"no file can be made in its folder ({fault.strerror})") from None
        _partial(path).unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    """Whether it is a device, a pipe, or a file that the caller has opened for us, as /dev/stdout may be."""
    return os.path.exists(path) and (not os.path.isfile(path) or _descriptor(path) is not None)


def is_same_file(one: Path, other: Path) -> bool:
    """Whether two names lead to one ordinary file, which need not exist yet."""
    if os.path.exists(one) or os.path.exists(other):
        return os.path.isfile(one) and os.path.isfile(other) and one.samefile(other)
    # Only the file system knows which spellings it takes for one name.
    try:
        _created(_partial(one)).close()
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
    try:
        return os.path.exists(_partial(other))
    finally:
        _partial(one).unlink(missing_ok=True)


def remove_partial_files(path: Path) -> None:
    """What killed runs left while they wrote this file. One that is still being written is locked."""
    own = _partial(path)
    pattern = re.compile(re.escape(own.name.rsplit(".", 2)[0]) + r"\.\d+\.partial")
    with contextlib.suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(own.parent)):
            if (other := own.with_name(name)).is_file():
                with other.open("rb") as file:
                    is_abandoned = _lock(file)
                if is_abandoned:
                    other.unlink()


def _partial(path: Path) -> Path:
    folder, name = os.path.split(os.path.realpath(path))
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(name)).hexdigest()
    return Path(folder, f"{name}.{threading.get_native_id()}.partial")


def _created(partial: Path) -> BinaryIO:
    partial.unlink(missing_ok=True)
    _lock(file := partial.open("xb"))
    return file


def _lock(file: BinaryIO) -> bool:
    """False if another has the lock. Windows needs none, as it does not delete a file that is open."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as fault:
            return not isinstance(fault, BlockingIOError)
    return True


def _take_permissions(old: Path, new: Path) -> None:
    """As far as this user and this file system allow."""
    with contextlib.suppress(OSError):
        status = old.stat()
        if sys.platform != "win32":
            for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
                with contextlib.suppress(OSError):
                    os.chown(new, owner, group)
        new.chmod(stat.S_IMODE(status.st_mode))


def _descriptor(path: Path) -> int | None:
    """The number of this process's open file that the path leads to."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if (match := _DESCRIPTOR.fullmatch(str(path))) and match[1] in (None, str(os.getpid())):
            return int(match[2])
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None
