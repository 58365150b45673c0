"""What a default run knows of whole terms, and which techniques it would start, from the run's own code."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ddlang.compiler.analysis.occurrences import Box
from ddlang.compiler.calculus.spelling import columns, spell, spell_interval
from ddlang.compiler.calculus.templates import Template
from ddlang.compiler.ir.nodes import Node
from ddlang.compiler.ir.sums import variables_under
from ddlang.compiler.ir.tables import TermTable
from ddlang.compiler.presolve import step_names
from ddlang.compiler.program import Program
from ddlang.language.values import count
from ddlang.limits.clock import Clock
from ddlang.numerics.jit import Floats, Matrix
from ddlang.numerics.tabulated import ABOVE, BELOW, GREATEST, LEAST, LEFT, RIGHT, SLOPE
from ddlang.reports.explain.term_report import as_typed
from ddlang.search.core.engine import Engine
from ddlang.search.options import Options
from ddlang.search.portfolio import Portfolio, make_context

_MOST_TABLES, _MOST_STRETCHES = 8, 6


def spelled(term: Node, inputs: list[Node], names: list[str]) -> str:
    template = Template(term, inputs, as_typed)
    return spell(template.expression, Box(names, np.zeros(0), np.zeros(0), template.constants).name)


def in_variables(node: Node, name: Callable[[int], str]) -> str:
    variables = sorted(variables_under(node), key=lambda one: one.payload)
    return spelled(node, variables, [name(one.payload) for one in variables])


def _stretches(cells: Matrix, signs: Floats, words: tuple[str, str]) -> str:
    cells, signs = cells[signs != 0], signs[signs != 0]
    starts = np.flatnonzero(np.diff(signs, prepend=0))
    if not 0 < len(starts) <= _MOST_STRETCHES:
        return ""
    ends = [f" to about {x:.3g}" for x in cells[starts[1:], LEFT]] + [""]
    return ", then ".join(words[int(signs[k] > 0)] + end for k, end in zip(starts, ends, strict=True))


def _table_rows(table: TermTable) -> list[tuple[str, str]]:
    cells = table.cells[1 : 1 + int(table.cells[0, 0])]
    cells = cells[np.isfinite(cells[:, [LEAST, GREATEST]]).any(axis=1)] if len(cells) > 1 else cells
    if not len(cells):
        return [("table", "no cell has a bound")]
    lines = cells[np.isfinite(cells[:, ABOVE] - cells[:, BELOW]) & (cells[:, SLOPE] != 0)]
    span, values = (cells[0, LEFT], cells[-1, RIGHT]), (cells[:, LEAST].min(), cells[:, GREATEST].max())
    rows = [
        (
            "table",
            f"{count(len(cells), 'cell')} on {spell_interval(*span)}, "
            f"with values in {spell_interval(*values)}",
        )
    ]
    rows.append(("its lines", _stretches(lines, np.sign(lines[:, SLOPE]), ("fall", "rise"))))
    rows.append(("", _stretches(lines[1:], np.sign(np.diff(lines[:, SLOPE])), ("bend down", "bend up"))))
    return [row for row in rows if row[1]] + [("proven", finding) for finding in table.findings]


@np.errstate(all="ignore")
def whole_terms(program: Program, name: Callable[[int], str]) -> list[str]:
    uses: dict[TermTable, list[Node]] = {}
    for node in program.nodes:
        if isinstance(node.payload, TermTable):
            uses.setdefault(node.payload, []).append(node.operands[0])
    lines = []
    for table, (first, *others) in list(uses.items())[:_MOST_TABLES]:
        inner = in_variables(first, name)
        more = f" and {count(len(others), 'other')}" if others else ""
        lines.append(f"{spelled(table.term, [table.input], ['u'])}, for u = {inner}{more}")
        lines += [f"  {line}" for line in columns(_table_rows(table))]
    return lines + [f"and {count(len(uses) - _MOST_TABLES, 'more term')}"] * (len(uses) > _MOST_TABLES)


@np.errstate(all="ignore")
def started_engines(program: Program, clock: Clock) -> list[Engine]:
    portfolio = Portfolio(make_context(program, Options(), clock))
    return [engine for engine in [portfolio.start_next() for _ in list(portfolio.waiting)] if engine]


def search_plan(program: Program, engines: list[Engine]) -> list[str]:
    used = [name for name in step_names() if name in program.draft.history.steps]
    return columns(
        [("presolve", ", ".join(used) or "no rewriting"), *((engine.name, engine.plan) for engine in engines)]
    )
