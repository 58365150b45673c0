"""A stage diagram as SVG or DOT: a chain of single values on one scale, and any other as a tree of layers."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ddlang.reports.drawing.dot import quoted, short_number
from ddlang.reports.drawing.stage_data import Layer, Link, StageDrawing
from ddlang.reports.drawing.svg import Point, document, escaped, text_at, text_length

_MARGIN, _LINE, _BOX, _ROW, _GAP = 20, 15, 18, 22, 110
_SCALE_WIDTH, _SCALE_HEIGHT, _LEAST_STEP, _BAR = 1100, 420, 12, 3
_ORANGE = "#d9660b"
_STYLE = f""".arc {{ stroke-opacity: 0.35 }} .node {{ stroke-width: 1 }}
.arc.best {{ stroke: {_ORANGE}; stroke-opacity: 1; stroke-width: 2 }}
.node.best {{ fill: #ffe3c7; stroke: {_ORANGE}; stroke-width: 1.6 }}
.heading {{ font-style: italic }} .stage {{ fill: #58626e; font-size: 11px }} .tick {{ text-anchor: end }}
.grid {{ stroke: #e3e7eb }} .point {{ fill: #1c2530 }}
"""


def _range_text(lower: float, upper: float) -> str:
    """With as many digits as tell the ends apart."""
    for digits in range(3, 8):
        if (low := short_number(lower, digits)) != (high := short_number(upper, digits)):
            return f"[{low}, {high}]"
    return low


def _cell_texts(layer: Layer) -> list[str]:
    return [" \u00d7 ".join(_range_text(*sides) for sides in cell) for cell in layer.cells.tolist()]


def _labels(drawing: StageDrawing) -> list[list[str]]:
    """Of each layer's nodes. An end is called after its stage."""
    stages = {link.head: link.stage for link in drawing.links}
    return [_cell_texts(one) if one.names else [stages.get(k, "r")] for k, one in enumerate(drawing.layers)]


def _nodes_on_path(drawing: StageDrawing) -> set[tuple[int, int]]:
    links = drawing.links
    return {
        node for one in links if one.on_path for node in zip((one.tail, one.head), one.on_path, strict=True)
    }


def stage_dot(drawing: StageDrawing) -> str:
    lines = [
        f"label={quoted([drawing.title, *drawing.caption])}; labelloc=t; rankdir=LR;",
        "node [shape=box];",
    ]
    on_path, best = _nodes_on_path(drawing), f'color="{_ORANGE}", penwidth=2'
    for k, (layer, labels) in enumerate(zip(drawing.layers, _labels(drawing), strict=True)):
        nodes = [
            f"s{k}_{cell} [label={quoted([label])}{f', {best}' * ((k, cell) in on_path)}];"
            for cell, label in enumerate(labels)
        ]
        if layer.names:
            heading = f"subgraph cluster_{k} {{ label={quoted(layer.names)};"
            nodes = [heading, *(f"  {node}" for node in nodes), "}"]
        lines += nodes
    for link in drawing.links:
        for pair in link.pairs:
            style = best if pair == link.on_path else "color=gray"
            lines.append(f"s{link.tail}_{pair[0]} -> s{link.head}_{pair[1]} [{style}];")
    return "\n".join(["digraph stages {", *(f"  {line}" for line in lines), "}", ""])


def stage_svg(drawing: StageDrawing) -> str:
    panel = _Scale(drawing) if drawing.chain else _Tree(drawing)
    caption = [*drawing.caption, *panel.notes]
    body = [text_at("title", (_MARGIN, _MARGIN + 4), drawing.title)]
    body += [text_at("caption", (_MARGIN, _MARGIN + _LINE * (k + 1.8)), one) for k, one in enumerate(caption)]
    top = 2 * _MARGIN + _LINE * (1 + len(caption))
    body += [f'<g transform="translate({_MARGIN} {top})">', *panel.elements(), "</g>"]
    width = max(panel.width, 1.3 * text_length(drawing.title), *(0.9 * text_length(one) for one in caption))
    return document(drawing.title, body, width + 2 * _MARGIN, top + panel.height + _MARGIN, _STYLE)


def _lines(link: Link, tails: list[Point], heads: list[Point]) -> Iterator[str]:
    """The best is drawn last."""
    for pair in sorted(link.pairs, key=lambda pair: pair == link.on_path):
        course = "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*tails[pair[0]], *heads[pair[1]])
        yield f'<path class="arc{" best" * (pair == link.on_path)}" d="{course}"/>'


def _box(middle: Point, size: Point, is_best: bool, tip: str) -> str:
    (x, y), (across, down) = middle, size
    shape = f'x="{x - across / 2:.1f}" y="{y - down / 2:.1f}" width="{across:.1f}" height="{down:.1f}"'
    return f'<rect class="node{" best" * is_best}" {shape} rx="2"><title>{escaped(tip)}</title></rect>'


class _Scale:
    """The states from left to right, and each cell at its true height."""

    def __init__(self, drawing: StageDrawing) -> None:
        self._drawing, layers = drawing, [drawing.layers[k] for k in drawing.chain]
        self.notes = ["The dots are the best point."] * (layers[0].best is not None)
        values = np.concatenate(
            [one.cells.ravel() for one in layers] + [one.best for one in layers if self.notes]
        )
        self._low, self._span = float(values.min()), float(np.ptp(values)) or 1.0
        self._name_room = max(text_length(one.names[0]) for one in layers) + 10
        self._left, self._step = 70.0, max(_LEAST_STEP, _SCALE_WIDTH / len(layers))
        self._places = {k: self._left + self._step * (n + 0.5) for n, k in enumerate(drawing.chain)}
        self.width = self._left + self._step * len(layers) + max(0.0, self._name_room - self._step) / 2
        self.height = _SCALE_HEIGHT + 2 * _LINE

    def _level(self, value: float) -> float:
        return _SCALE_HEIGHT * (1 - (value - self._low) / self._span)

    def _ticks(self) -> list[float]:
        unit = 10.0 ** math.floor(math.log10(self._span / 4))
        step = next(unit * k for k in (1, 2, 5, 10) if self._span / (unit * k) <= 9)
        first, last = math.ceil(self._low / step - 1e-6), math.floor((self._low + self._span) / step + 1e-6)
        return [k * step for k in range(first, last + 1)]

    def _middles(self, layer: int, side: int = 0) -> list[Point]:
        x = self._places[layer] + side * _BAR
        return [(x, self._level(value)) for value in self._drawing.layers[layer].cells.mean(axis=(1, 2))]

    def elements(self) -> Iterator[str]:
        drawing, on_path = self._drawing, _nodes_on_path(self._drawing)
        for tick in self._ticks():
            yield f'<path class="grid" d="M{self._left} {self._level(tick):.1f}H{self.width:.1f}"/>'
            yield text_at("tick", (self._left - 6, self._level(tick)), short_number(tick, 6))
        for link in drawing.links:
            if link.tail in self._places and link.head in self._places:
                side = 1 if self._places[link.tail] < self._places[link.head] else -1
                yield from _lines(link, self._middles(link.tail, side), self._middles(link.head, -side))
        named = set(drawing.chain[:: math.ceil(self._name_room / self._step)])
        for k, x in self._places.items():
            layer = drawing.layers[k]
            heights = np.diff(layer.cells[:, 0])[:, 0] * _SCALE_HEIGHT / self._span
            middles, texts = self._middles(k), _cell_texts(layer)
            # A merged cell may cover others.
            for cell in sorted(range(len(texts)), key=lambda cell: ((k, cell) in on_path, -heights[cell])):
                size = 2.0 * _BAR, max(2.0, heights[cell])
                yield _box(middles[cell], size, (k, cell) in on_path, f"{layer.names[0]}: {texts[cell]}")
            if layer.best is not None:
                yield f'<circle class="point" cx="{x:.1f}" cy="{self._level(layer.best[0]):.1f}" r="2.2"/>'
            if k in named:
                yield text_at("heading", (x, _SCALE_HEIGHT + 1.3 * _LINE), layer.names[0])


class _Tree:
    """The root on the left. A layer is a column of nodes under its names, with its branches to the right."""

    def __init__(self, drawing: StageDrawing) -> None:
        self._drawing, self._labels, self.notes = drawing, _labels(drawing), list[str]()
        layers, links = drawing.layers, drawing.links
        self._stages = {link.head: link.stage for link in links if layers[link.head].names}
        self._widths = [max(map(text_length, labels), default=0) + 12 for labels in self._labels]
        self._headings = [_LINE * (len(one.names) + 1) if one.names else 0 for one in layers]
        own = [
            self._headings[k] + _ROW * len(one.cells) + _LINE * bool(one.names)
            for k, one in enumerate(layers)
        ]
        below, depths, columns = [0.0] * len(layers), [0] * len(layers), defaultdict[int, float](float)
        for link in reversed(links):
            below[link.tail] += max(own[link.head], below[link.head])
        tops, free = [0.0] * len(layers), [max(0.0, own[0] - below[0]) / 2] * len(layers)
        tops[0] = max(0.0, below[0] - own[0]) / 2
        for link in links:
            k, room = link.head, max(own[link.head], below[link.head])
            depths[k] = depths[link.tail] + 1
            tops[k], free[k] = (free[link.tail] + (room - part) / 2 for part in (own[k], below[k]))
            free[link.tail] += room
        for k, layer in enumerate(layers):
            texts = [*layer.names, self._stages.get(k, "")]
            columns[depths[k]] = max(
                columns[depths[k]], self._widths[k], *(text_length(t) - _GAP / 2 for t in texts)
            )
        lefts = np.cumsum([0.0] + [columns[depth] + _GAP for depth in range(len(columns))])
        self._corners = [
            (lefts[depth] + columns[depth] / 2, top) for depth, top in zip(depths, tops, strict=True)
        ]
        self.width, self.height = lefts[-1] - _GAP / 2, max(own[0], below[0])

    def _middles(self, layer: int, side: int = 0) -> list[Point]:
        x, top = self._corners[layer]
        x, top = x + side * self._widths[layer] / 2, top + self._headings[layer]
        return [(x, top + _ROW * (cell + 0.5)) for cell in range(len(self._labels[layer]))]

    def elements(self) -> Iterator[str]:
        drawing, on_path = self._drawing, _nodes_on_path(self._drawing)
        for link in drawing.links:
            yield from _lines(link, self._middles(link.tail, 1), self._middles(link.head, -1))
        for k, (layer, (x, top)) in enumerate(zip(drawing.layers, self._corners, strict=True)):
            if self._stages.get(k):
                yield text_at("stage", (x, top + _LINE * 0.4), f"after {self._stages[k]}")
            for line, name in enumerate(layer.names, 1):
                yield text_at("heading", (x, top + _LINE * (line + 0.4)), name)
            for cell, (middle, label) in enumerate(zip(self._middles(k), self._labels[k], strict=True)):
                yield _box(middle, (self._widths[k], _BOX), (k, cell) in on_path, label)
                yield text_at("state", middle, label)
