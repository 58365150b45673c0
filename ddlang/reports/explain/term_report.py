"""What the compiler finds out about one term, as lines of text."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ddlang.compiler.analysis.occurrences import Box, Reindexed, count_occurrences, variable_directions
from ddlang.compiler.bounders.term import TermBounder
from ddlang.compiler.calculus.spelling import columns, shortened, spell, spell_interval
from ddlang.compiler.calculus.templates import Template
from ddlang.compiler.ir.nodes import Node, nodes_under
from ddlang.numerics.tape import CALL

_MOST_OCCURRENCES = 16
_MOST_VARIABLES_LISTED = 12
#: Nodes times variables, which is what a term's analysis costs.
_MOST_WORK = 500_000

#: From the cheapest on, so that a bound is credited to the simplest rule that gives it.
_RULE_NAMES = {
    "reindex": "re-indexing",
    "corner": "the corner rule",
    "factorable": "the factorable relaxation",
    "best": "the corner rule and the factorable relaxation together",
}


def as_typed(first: Node, second: Node) -> Node:
    return second if second.operation == CALL else first


def describe_term(term: Node, inputs: Sequence[Node], box: Box) -> list[str]:
    """The term, and then its indented analysis. `box` describes the inputs."""
    template = Template(term, inputs, as_typed)
    box = box._replace(constants=template.constants)
    title, size = spell(template.expression, box.name), len(nodes_under([term]))
    if size * len(inputs) > _MOST_WORK:
        return [title, f"  too large to analyse here: {size:,} nodes in {len(inputs):,} variables"]
    directions = variable_directions(template.expression, box)
    whole = [(name, *direction) for name, direction in zip(box.names, directions, strict=True)]
    rows = _occurrence_rows(template, box)
    rows += _labelled(
        "whole term", shortened(columns(whole[:_MOST_VARIABLES_LISTED]), len(whole), "variable")
    )
    rows += _rule_rows(TermBounder(term, inputs, range(len(inputs)), {}), box)
    return [title, *(f"  {line}" for line in columns(rows))]


def _labelled(label: str, lines: Sequence[str]) -> list[tuple[str, str]]:
    return [("" if k else label, line) for k, line in enumerate(lines)]


def _occurrence_rows(template: Template, box: Box) -> list[tuple[str, str]]:
    count = count_occurrences(template.expression, len(box.names))[template.expression]
    if count > _MOST_OCCURRENCES:
        amount = f"{count:,}" if count < 10**9 else "over a billion"
        return [("re-indexed", f"{amount} occurrences, too many to list")]
    reindexed = Reindexed(template.expression, box)
    names = [f"y{k + 1}" for k in range(count)]
    listed = [
        (f"{name} = {occurrence.variable}", occurrence.direction, occurrence.reason)
        for name, occurrence in zip(names, reindexed.occurrences(), strict=True)
    ]
    form = spell(reindexed.expression, reindexed.box._replace(names=names).name, room=400)
    return [("re-indexed", form), *_labelled("occurrences", columns(listed))]


def _rule_rows(bounder: TermBounder, box: Box) -> list[tuple[str, str]]:
    bounder.add_symbolic_derivatives()
    ranges = {}
    for rule in _RULE_NAMES:
        (lower,), (upper,) = bounder.ranges(box.lows[None], box.highs[None], rule)
        ranges[rule] = lower, upper
    below, above = (
        next(_RULE_NAMES[rule] for rule, ends in ranges.items() if math.isclose(ends[side], best))
        for side, best in enumerate(ranges["best"])
    )
    tried = ", ".join(f"{rule} {spell_interval(*ranges[rule])}" for rule in ranges if rule != "best")
    return [
        ("rules tried", tried),
        ("rule chosen", below if below == above else f"{below} below, {above} above"),
        ("range", spell_interval(*ranges["best"])),
    ]
