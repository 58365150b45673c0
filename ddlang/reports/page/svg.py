"""A matplotlib figure as an element of a web page."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure

Answer = TypeVar("Answer")

_STYLE: Any = {"svg.fonttype": "none", "font.size": 9, "text.usetex": False}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
#: Beyond this, the arithmetic of an axis overflows.
_LARGEST_VALUE = 1e150


def drawable(value: object) -> float:
    """NaN, which leaves a gap in a line, for anything that an axis cannot take."""
    return value if isinstance(value, int | float) and abs(value) < _LARGEST_VALUE else math.nan


def as_svg(size: tuple[float, float], draw: Callable[[Figure], Answer]) -> tuple[str, Answer]:
    """The <svg> element, and what `draw` returned. The size is in inches."""
    with matplotlib.rc_context(_STYLE):
        figure, document = Figure(figsize=size, layout="constrained"), io.StringIO()
        answer = draw(figure)
        figure.savefig(document, format="svg", metadata=_NO_METADATA)
    svg = document.getvalue()
    return svg[svg.index("<svg") :], answer
