"""The files that one run writes. None may be an input or another output, and none is lost with another."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ddlang.errors import ModelError, SeveralErrors
from ddlang.files.writing import (
    Writer,
    is_same_file,
    is_stream,
    remove_partial_files,
    try_writing,
    write_whole,
)


class Outputs:
    """Each file is known by its role, such as "a report". All are claimed before the work starts."""

    def __init__(self) -> None:
        #: As the user spelled it, and from the root, since a user's function may change the working folder.
        self._paths: dict[str, tuple[Path, Path]] = {}
        self._waiting: dict[str, Writer] = {}
        self._knows_inputs = False

    def claim(self, role: str, path: Path, *, must_be_writable: bool = True) -> None:
        for other_role, (_, other) in self._paths.items():
            if other_role != role and is_same_file(other, path):
                hint = "Give each a file of its own."
                raise ModelError(f"{path} cannot hold both {other_role} and {role}", hint=hint)
        if must_be_writable:
            with _blaming(path):
                try_writing(path)
        self._paths[role] = path, path.absolute()

    def spare(self, path: Path, what: str, but_for: str = "") -> None:
        """Refuse each output so far that is this input, except the one in the role `but_for`."""
        for role, (given, output) in self._paths.items():
            if role != but_for and os.path.isfile(output) and is_same_file(output, path):
                hint = "Give the output another name."
                raise ModelError(f"will not write {role} over {given}: it is {what}", hint=hint)

    def spare_inputs(self, inputs: Iterable[Path]) -> None:
        """These are all the files that the model was read from."""
        for path in dict.fromkeys(inputs):
            self.spare(path, f"the input {path}")
        self._knows_inputs = True

    def add(self, role: str, write: Writer) -> None:
        """It is called in `deliver`."""
        self._waiting[role] = write

    def add_text(self, role: str, text: Callable[[], str]) -> None:
        self.add(role, lambda file: file.write(encoded(text())))

    def deliver(self, show_answer: Callable[[], object] = lambda: None) -> None:
        """Show the answer, then write the files in the order of their claims. Failures are raised last."""
        steps = [show_answer]
        steps += [partial(self._write, role) for role in self._paths if role in self._waiting]
        failures: list[Exception] = []
        for step in steps:
            try:
                step()
            except Exception as failure:
                failures.append(failure)
        # A closed pipe ends a command in silence, which must not hide a file that is missing.
        failures = [one for one in failures if not isinstance(one, BrokenPipeError)] or failures
        errors = [one for one in failures if isinstance(one, ModelError)]
        if len(errors) > 1:
            raise SeveralErrors(errors)
        if failures:
            raise (errors or failures)[0]

    def _write(self, role: str) -> None:
        (given, path), write = self._paths[role], self._waiting.pop(role)
        with _blaming(given):
            if not is_stream(path):
                if not self._knows_inputs and path.exists() and path.stat().st_size:
                    reason = "the model was not read to its end, so this may be one of its inputs"
                    raise ModelError(f"will not write {role} over {given}: {reason}")
                remove_partial_files(path)
            write_whole(path, write)


def encoded(text: str) -> bytes:
    return text.replace("\n", os.linesep).encode(errors="backslashreplace")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        raise ModelError(f"cannot write {path}: {fault.strerror or fault}") from None
