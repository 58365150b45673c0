"""The stages that a run has found, in the user's own names."""

from __future__ import annotations

from collections.abc import Sequence

from ddlang.compiler.calculus.spelling import columns
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.errors import listed
from ddlang.reports.names import Names
from ddlang.reports.stage_tree import StageTree

_MOST_NAMES = 6


def _ends(words: Sequence[str], between: str) -> str:
    return between.join(words if len(words) <= 4 else [*words[:2], "...", words[-1]])


def describe_stages(layout: StageLayout, names: Names) -> list[str]:
    tree, found = StageTree(layout, names), layout.found
    order = tree.chain or sorted(range(1, len(layout.state_variables)), key=lambda k: sorted(tree.state(k)))
    states = [listed([one.name for one in sorted(tree.state(state))], _MOST_NAMES) for state in order]
    rows = [("shape", tree.shape)]
    if states:
        distinct = list(dict.fromkeys(states))
        total = f" ({len(states):,} in all)" if len(distinct) > 4 or len(distinct) < len(states) else ""
        rows.append(("states" if len(states) > 1 else "state", _ends(distinct, "; ") + total))
    sizes = [len(stage.variables) for stage in found.stages]
    usual = max(set(sizes), key=sizes.count)
    for size in sorted({usual, max(sizes)}):
        title = "a stage holds" if size == usual else "the largest"
        stage = min((k for k in range(len(sizes)) if sizes[k] == size), key=tree.place)
        rows.append((title, listed(tree.holds(stage), _MOST_NAMES)))
    for title, nodes in (("summed rows", sorted(set(found.summed.values()))), ("priced rows", found.priced)):
        if nodes:
            rows.append((title, listed(names.rows(nodes), _MOST_NAMES)))
    return columns(rows)
