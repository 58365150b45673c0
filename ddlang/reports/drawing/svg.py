"""Diagrams as SVG: layers from top to bottom, states in the nodes and labels on the arcs."""

from __future__ import annotations

import html
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ddlang.diagrams.diagram import leads_to_terminal
from ddlang.errors import width
from ddlang.reports.drawing.dot import Drawing
from ddlang.reports.text import printable

#: Beyond this a browser struggles, and the picture shows nothing more.
MOST_ARCS = 50_000

# A layer with more nodes than this gets dots, and one with more arcs gets no labels.
_MOST_NAMED_NODES, _MOST_LABELLED_ARCS = 24, 72
_MARGIN, _LINE, _LETTER = 20, 15, 7.2
_DOT_RADIUS, _WIDEST_DOTS = 3, 1400
_LABEL_PLACES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.19, 0.81)
_STYLE = """
text { font: 12px system-ui, sans-serif; fill: #1c2530; text-anchor: middle; dominant-baseline: central }
.title { font-size: 15px; font-weight: 600 } .title, .caption, .name { text-anchor: start }
.caption { fill: #58626e } .name { font-size: 14px; font-style: italic }
.label { font-size: 11px; fill: #a34f00; stroke: #fff; stroke-width: 4px; paint-order: stroke }
.band { fill: #f5f7f9 } path { fill: none; stroke: #6b7785 } .faint { stroke-opacity: 0.2 }
.node { fill: #e4effa; stroke: #1f6fb2; stroke-width: 1.3 }
.dead { stroke: #9aa3ad; stroke-dasharray: 4 3 } .node.dead { fill: #fff }
"""

Point = tuple[float, float]


def svg_text(title: str, drawings: Sequence[Drawing]) -> str:
    """The drawings side by side."""
    top = 2 * _MARGIN + _LINE * (1 + max(len(drawing.caption) for drawing in drawings))
    body, left, height = [text_at("title", (_MARGIN, _MARGIN + 4), title)], float(_MARGIN), 0.0
    for drawing in drawings:
        panel = _Panel(drawing)
        for number, line in enumerate(drawing.caption):
            body.append(text_at("caption", (left, _MARGIN + _LINE * (number + 1.8)), line))
        body += [f'<g transform="translate({left:.1f} {top})">', *panel.elements(), "</g>"]
        left += max(panel.width, *(0.9 * text_length(line) for line in drawing.caption)) + _MARGIN
        height = max(height, top + panel.height + _MARGIN)
    right = max(left, 1.3 * text_length(title) + 2 * _MARGIN)
    return document(title, body, right, height)


def document(title: str, body: Sequence[str], right: float, height: float, style: str = "") -> str:
    size = f'width="{right:.0f}" height="{height:.0f}" viewBox="0 0 {right:.0f} {height:.0f}"'
    head = [f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', f"<title>{escaped(title)}</title>"]
    head += [f"<style>{_STYLE}{style}</style>", '<rect width="100%" height="100%" fill="#fff"/>']
    return "\n".join([*head, *body, "</svg>", ""])


def escaped(text: str) -> str:
    return html.escape(printable(text))


def text_length(text: str) -> float:
    return _LETTER * width(printable(text))


def text_at(kind: str, place: Point, text: str) -> str:
    return f'<text class="{kind}" x="{place[0]:.1f}" y="{place[1]:.1f}">{escaped(text)}</text>'


def _on_curve(start: Point, control: Point, end: Point, share: float) -> Point:
    x, y = (
        (1 - share) ** 2 * a + 2 * share * (1 - share) * b + share**2 * c
        for a, b, c in zip(start, control, end, strict=True)
    )
    return x, y


class _Panel:
    """One diagram, laid out from (0, 0)."""

    def __init__(self, drawing: Drawing) -> None:
        self._drawing, diagram = drawing, drawing.diagram
        self._is_live = leads_to_terminal(diagram)
        self._layers = [drawing.layer_nodes(layer) for layer in range(diagram.layer_count + 1)]
        named = [nodes for nodes in self._layers if len(nodes) <= _MOST_NAMED_NODES]
        self._texts = {node: drawing.node_lines(node) for nodes in named for node in nodes}
        self._node_width = 14 + max(
            _LETTER * 2, *(text_length(t) for lines in self._texts.values() for t in lines)
        )
        self._node_height = 13 + _LINE * max(1, diagram.states.shape[1])
        counts = np.diff(diagram.arc_starts)
        self._is_labelled = counts <= _MOST_LABELLED_ARCS
        label_room = (48 if drawing.is_weighted else 20) * counts[self._is_labelled].max(initial=0)
        dot_room = min(_WIDEST_DOTS, 3 * _DOT_RADIUS * diagram.width)
        self._span = max(300, max(map(len, named)) * (self._node_width + 22), label_room, dot_room)
        self._gutter = _MARGIN + 1.1 * max(map(text_length, drawing.names))
        self._step = self._node_height + min(200, max(80, self._span / (4 if drawing.is_weighted else 6)))
        self.width = self._gutter + self._span
        self.height = self._step * diagram.layer_count + self._node_height
        self._places = {
            node: (self._gutter + self._span * (k + 0.5) / len(nodes), self._level(layer))
            for layer, nodes in enumerate(self._layers)
            for k, node in enumerate(nodes)
        }

    def _level(self, layer: float) -> float:
        return self._node_height / 2 + self._step * layer

    def elements(self) -> Iterator[str]:
        for layer, name in enumerate(self._drawing.names):
            if layer % 2 == 0:
                size = f'width="{self.width:.1f}" height="{self._step:.1f}"'
                yield f'<rect class="band" y="{self._level(layer):.1f}" {size}/>'
            yield text_at("name", (8, self._level(layer + 0.5)), name)
        for layer in range(self._drawing.diagram.layer_count):
            yield from self._arcs(layer)
        for node in self._places:
            yield from self._node(node)

    def _node(self, node: int) -> Iterator[str]:
        (x, y), lines = self._places[node], self._texts.get(node, [])
        across, down = (self._node_width / 2, self._node_height / 2) if lines else (_DOT_RADIUS,) * 2
        kind = "node" if self._is_live[node] else "node dead"
        shape = f'x="{x - across:.1f}" y="{y - down:.1f}" width="{2 * across:.1f}" height="{2 * down:.1f}"'
        tip = ", ".join(self._drawing.node_lines(node, 10))
        yield f'<rect class="{kind}" {shape} rx="14"><title>{tip}</title></rect>'
        for number, line in enumerate(lines):
            yield text_at("state", (x, y + _LINE * (number - (len(lines) - 1) / 2)), line)

    def _arcs(self, layer: int) -> Iterator[str]:
        diagram, is_labelled = self._drawing.diagram, self._is_labelled[layer]
        bundles: dict[tuple[int, int], list[int]] = defaultdict(list)
        for arc in range(diagram.arc_starts[layer], diagram.arc_starts[layer + 1]):
            bundles[diagram.tails[arc], diagram.heads[arc]].append(arc)
        taken: list[tuple[Point, str]] = []
        for (tail, head), arcs in bundles.items():
            start, end = self._places[tail], self._places[head]
            kind = " ".join(["arc"] + ["faint"] * (not is_labelled) + ["dead"] * (not self._is_live[head]))
            room = self._span / max(len(self._layers[layer]), len(self._layers[layer + 1]))
            fan = min(60.0 if len(bundles) < 6 or self._drawing.is_weighted else 34.0, room / len(arcs))
            for k, arc in enumerate(arcs):
                control = self._control(start, end, fan * (k - (len(arcs) - 1) / 2))
                course = "M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*start, *control, *end)
                yield f'<path class="{kind}" d="{course}"/>'
                if is_labelled:
                    text = self._drawing.arc_text(arc)
                    places = [_on_curve(start, control, end, share) for share in _LABEL_PLACES]
                    taken.append((min(places, key=lambda place: _overlap(place, text, taken)), text))
        yield from (text_at("label", place, text) for place, text in taken)

    @staticmethod
    def _control(start: Point, end: Point, bend: float) -> Point:
        """The midpoint, moved at a right angle so that parallel arcs fan out."""
        across, down = end[0] - start[0], end[1] - start[1]
        share = bend / math.hypot(across, down)
        return (start[0] + end[0]) / 2 + share * down, (start[1] + end[1]) / 2 - share * across


def _overlap(place: Point, text: str, taken: Sequence[tuple[Point, str]]) -> float:
    return sum(
        max(0.0, _LETTER * (len(text) + len(other)) / 2 + 2 - abs(place[0] - x))
        * max(0.0, _LINE - 2 - abs(place[1] - y))
        for (x, y), other in taken
    )
