"""A diagram with its texts, ready to draw, and its DOT form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ddlang.diagrams.diagram import ROOT, Diagram, leads_to_terminal
from ddlang.reports.text import printable


class Drawing(NamedTuple):
    diagram: Diagram
    #: The variable of each layer.
    names: Sequence[str]
    #: Lines that say what the diagram stands for.
    caption: Sequence[str]
    #: The last arcs' weights are shown after their labels.
    is_weighted: bool = False

    def node_lines(self, node: int, digits: int = 3) -> list[str]:
        """A line per state."""
        if node == self.diagram.terminal:
            return ["t"]
        states = [short_number(state, digits) for state in self.diagram.states[node]]
        return states or ["r"] * (node == ROOT)

    def arc_text(self, arc: int, digits: int = 3) -> str:
        label, weight = (
            short_number(row[arc], digits) for row in (self.diagram.labels, self.diagram.weights)
        )
        is_shown = self.is_weighted and (self.diagram.weights[arc] != 0 or arc >= self.diagram.arc_starts[-2])
        return f"{label}: {weight}" if is_shown else label

    def layer_nodes(self, layer: int) -> list[int]:
        """Highest state first. The layer after the last holds the terminal."""
        starts = [*self.diagram.node_starts, self.diagram.terminal + 1]
        return sorted(
            range(starts[layer], starts[layer + 1]), key=lambda n: (-self.diagram.states[n]).tolist()
        )


def short_number(value: float, digits: int = 3) -> str:
    """Whole digits are kept up to a million. What outward rounding leaves of a zero is shown as 0."""
    if abs(value) < 1e-290:
        return "0"
    if 10**digits <= abs(value) + 0.5 < 1e6:
        return f"{value:.0f}"
    return f"{value:.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def quoted(lines: Sequence[str]) -> str:
    # Graphviz reads backslash codes and HTML entities even within quotes.
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines) + '"'


def dot_text(title: str, drawings: Sequence[Drawing]) -> str:
    lines = ["digraph diagram {", f"  label={quoted([title])}; labelloc=t;", "  node [shape=ellipse];"]
    for number, drawing in enumerate(drawings):
        lines += [f"  subgraph cluster_{number} {{", f"    label={quoted(drawing.caption)};"]
        lines += [f"    {line}" for line in _dot_lines(drawing, f"d{number}")]
        lines.append("  }")
    return "\n".join([*lines, "}", ""])


def _dot_lines(drawing: Drawing, prefix: str) -> list[str]:
    diagram, lines = drawing.diagram, []
    styles = ["" if is_live else ", style=dashed" for is_live in leads_to_terminal(diagram)]
    for layer in range(diagram.layer_count + 1):
        nodes = drawing.layer_nodes(layer)
        lines += [f"{prefix}_{n} [label={quoted(drawing.node_lines(n, 6))}{styles[n]}];" for n in nodes]
        lines.append(f'{prefix}_layer{layer} [shape=none, label="", width=0];')
        lines.append(f"{{rank=same; {prefix}_layer{layer}; {' '.join(f'{prefix}_{n};' for n in nodes)}}}")
    for layer, name in enumerate(drawing.names):
        lines.append(
            f"{prefix}_layer{layer} -> {prefix}_layer{layer + 1} [label={quoted([name])}, color=none];"
        )
    for arc, (tail, head) in enumerate(zip(diagram.tails, diagram.heads, strict=True)):
        label = quoted([drawing.arc_text(arc, 6)])
        lines.append(f"{prefix}_{tail} -> {prefix}_{head} [label={label}{styles[head]}];")
    return lines
