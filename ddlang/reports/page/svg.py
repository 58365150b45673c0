"""A matplotlib figure as an element of a web page."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure

Answer = TypeVar("Answer")

_STYLE: Any = {"svg.fonttype": "none", "font.size": 9, "text.usetex": False}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def as_svg(size: tuple[float, float], draw: Callable[[Figure], Answer]) -> tuple[str, Answer]:
    """The <svg> element, and what `draw` returned. The size is in inches."""
    with matplotlib.rc_context(_STYLE):
        figure, document = Figure(figsize=size, layout="constrained"), io.StringIO()
        answer = draw(figure)
        figure.savefig(document, format="svg", metadata=_NO_METADATA)
    svg = document.getvalue()
    return svg[svg.index("<svg") :], answer
