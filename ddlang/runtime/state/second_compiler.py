"""The process that shares the first compilation. It imports nothing heavy until it is sure to end with us."""

from __future__ import annotations

import contextlib
import os
import subprocess
import threading
from collections.abc import Iterator

from ddlang.system.processes import die_with_parent, start_python


@contextlib.contextmanager
def second_compiler() -> Iterator[None]:
    try:
        process = start_python(
            __name__, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
    except OSError:
        yield
        return
    with process:
        try:
            yield
        finally:
            process.kill()


def _end_with_input() -> None:
    """Nothing is ever sent, and the pipe closes however the parent ends."""
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    die_with_parent()
    threading.Thread(target=_end_with_input, daemon=True).start()

    from ddlang.runtime.state.kernels import compile_from_the_back

    compile_from_the_back()
