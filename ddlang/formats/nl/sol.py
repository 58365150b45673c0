"""Write the .sol file in which AMPL, Pyomo and JuMP look for the answer. All three read its text form."""

from __future__ import annotations

from collections.abc import Sequence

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
