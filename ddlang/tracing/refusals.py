"""The two ways in which an operation on symbols can end without a value."""

from __future__ import annotations

from typing import Any

from ddlang.errors import Position

#: What a symbol prints as.
UNKNOWN_TEXT = "\ufffd"
NUMPY_ERRORS_HINT = "Test the values with `np.isfinite` instead."


class Untraceable(BaseException):
    """It is no `Exception`, so that the function's own handlers cannot swallow it."""

    def __init__(self, reason: str, hint: str = "", culprit: Any = None) -> None:
        super().__init__(reason)
        self.reason = reason
        #: What to do, if a black box is not the way out.
        self.hint = hint
        #: The callable that could be declared as a black box.
        self.culprit = culprit
        self.position: Position | None = None


def is_unknown_text(value: Any) -> bool:
    return isinstance(value, str) and UNKNOWN_TEXT in value


def refuse_unknown_text(*values: Any) -> None:
    if any(map(is_unknown_text, values)):
        raise Untraceable("it looks at the text of a number that depends on the arguments")


class Raises(Exception):
    """On the path at hand, the function itself would raise `error`."""

    def __init__(self, error: BaseException) -> None:
        super().__init__(error)
        self.error = error
        self.position: Position | None = None
        #: Whether it comes from a `raise` or an `assert`.
        self.is_meant = False
