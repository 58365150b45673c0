"""Write the .sol file in which AMPL, Pyomo and JuMP look for the answer. All three read its text form."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from ddlang.formats.nl.header import Header

#: Each status's result code with a point and without one. Callers go by the hundreds: solved, infeasible,
#: unbounded, and stopped at a limit. They read the 100s as optimal and drop the point of the 500s, so a
#: stalled search counts as one that met a limit.
_RESULT_CODES = {
    "optimal": (0, 0),
    "infeasible": (200, 200),
    "unbounded": (300, 300),
    "stalled": (400, 470),
    "interrupted": (401, 471),
    "time_limit": (402, 472),
    "node_limit": (404, 474),
}
#: The kinds of a real suffix on the objective, and on the problem.
_OF_OBJECTIVE, _OF_PROBLEM = 6, 7
_FIGURE = re.compile(rf"^suffix {_OF_PROBLEM} .*\n(\w+)\n0 (\S+)$", re.MULTILINE)


class Summary(NamedTuple):
    status: str
    objective: float | None
    bound: float | None


def sol_text(
    header: Header, status: str, point: Sequence[float] | None, message: str, duals: Sequence[float | None]
) -> str:
    """The file has a dual for every row or for none, so NaN stands for one that is missing."""
    # An empty line ends the message, and so does one that starts like the next section.
    lines = [f"> {line}" if line.strip().startswith("Options") else line for line in message.split("\n")]
    lines = [*filter(str.strip, lines), ""]
    values = [repr(value) for value in point or ()]
    tolerance = [] if header.tolerance is None else [repr(header.tolerance)]
    count = len(header.options) + 2 * len(tolerance)
    prices = ["NaN" if dual is None else repr(dual) for dual in duals]
    prices = prices if any(dual is not None for dual in duals) else []
    sizes = (header.rows, len(prices), header.variables, len(values))
    lines += ["Options", *map(str, (count, *header.options, *sizes)), *tolerance, *prices, *values]
    lines.append(f"objno 0 {_RESULT_CODES[status][point is None]}")
    return "\n".join(lines) + "\n"


def figures_text(header: Header, objective: float | None, bound: float | None) -> str:
    """Suffixes for the end of the file. `bestbound` is named and placed as AMPL's own solvers have it."""
    figures = [(_OF_OBJECTIVE, "bestbound", bound)] if header.objectives else []
    figures += [(_OF_PROBLEM, "bestbound", bound), (_OF_PROBLEM, "incumbent", objective)]
    return "".join(
        f"suffix {kind} 1 {len(name) + 1} 0 0\n{name}\n0 {float(value)!r}\n"
        for kind, name, value in figures
        if value is not None
    )


def summary_of(text: str) -> Summary:
    """What a file of ours says beyond the point and the duals."""
    code, _, suffixes = text.rpartition("\nobjno 0 ")[2].partition("\n")
    status = next(status for status, codes in _RESULT_CODES.items() if int(code) in codes)
    figures = {name: float(value) for name, value in _FIGURE.findall(suffixes)}
    return Summary(status, figures.get("incumbent"), figures.get("bestbound"))
