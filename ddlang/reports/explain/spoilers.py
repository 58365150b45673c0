"""Why a model has no stages, where a small change would give it some."""

from __future__ import annotations

import copy
import re
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np

from ddlang.compiler.analysis.decomposition import MOST_BAG_VARIABLES
from ddlang.compiler.ir.nodes import nodes_under
from ddlang.compiler.ir.sums import flattened, variables_under
from ddlang.compiler.program import Program
from ddlang.diagrams.stages.structure import Stages, find_stages
from ddlang.errors import listed
from ddlang.numerics.rounding import WHOLE_LIMIT
from ddlang.numerics.tape import VARIABLE
from ddlang.reports.names import Names, one_line

#: With fewer variables or stages than these, nobody misses the stages.
_FEW_VARIABLES, _FEW_STAGES = 12, 4
#: The search for rows looks for stages this often at most, and at this many operands in all.
_MOST_TRIALS, _MOST_OPERANDS = 40, 100_000
_MOST_SPOILERS, _MOST_NAMES = 32, 6
_FINITE = 1e6


def why_no_stages(names: Names) -> list[str]:
    """Nothing for a small model, or for one that is tied together all over."""
    program = names.program
    if program.count < _FEW_VARIABLES:
        return []
    infinite = np.flatnonzero(np.abs(program.box[: program.count]).max(axis=1) >= WHOLE_LIMIT)
    needs = []
    if len(infinite):
        program = copy.copy(program)
        program.box = np.where(np.abs(program.box) < WHOLE_LIMIT, program.box, [-_FINITE, _FINITE])
        unbounded = [names.variable(program.free[k]) for k in infinite]
        needs.append(f"with a finite range for {listed(unbounded, _MOST_NAMES)}")
    found = find_stages(program)
    if found is not None and found.has_too_many_prices:
        rows = listed(names.rows(found.priced), _MOST_NAMES)
        needs.append(f"without {rows}, which {'reach' if found.priced[1:] else 'reaches'} across them")
    elif found is None:
        if size := _widest_term(program):
            term = f"a term of {one_line(program.problem.objective_name)} ties {size} values together"
            return [f"none: {term}, and a stage holds at most {MOST_BAG_VARIABLES}"]
        spoilers, found = _spoilers(program, names)
        needs.append(f"without {listed(names.rows(spoilers), _MOST_NAMES)}")
    if found is None or not needs or len(found.stages) < _FEW_STAGES:
        return []
    return [f"none, but there would be about {len(found.stages):,} {' and '.join(needs)}"]


def _widest_term(program: Program) -> int:
    """How many values a term of the objective takes, if too many. A shared one counts once."""
    uses = Counter(operand for node in program.nodes for operand in node.operands)
    shared = {node for node, count in uses.items() if count > 1 or node.operation == VARIABLE}
    terms = flattened(program.nodes[program.objective]).terms
    most = max((len(shared.intersection(nodes_under([term], shared))) for term in terms), default=0)
    return most if most > MOST_BAG_VARIABLES else 0


def _spoilers(program: Program, names: Names) -> tuple[list[int], Stages | None]:
    """A few rows' nodes, and the stages without them. It drops a doubling number, then puts some back."""
    trials = min(_MOST_TRIALS, _MOST_OPERANDS // (1 + len(program.tape.operands)))

    def without(rows: list[int]) -> Stages | None:
        nonlocal trials
        if (trials := trials - 1) < 0 or (found := find_stages(program, ignored=set(rows))) is None:
            return None
        return None if found.has_too_many_prices else found

    rows = [node for node in program.reasons if node >= program.count]
    suspects = sorted(rows, key=_reach(program, names), reverse=True)[:_MOST_SPOILERS] if trials else []
    dropped, found = list[int](), None
    while found is None and len(dropped) < len(suspects):
        found = without(dropped := suspects[: max(1, 2 * len(dropped))])
    size = len(dropped) // 2
    while found is not None and size:
        for start in reversed(range(0, len(dropped), size)):
            if (rest := dropped[:start] + dropped[start + size :]) and (fewer := without(rest)):
                dropped, found = rest, fewer
        size //= 2
    # Where most rows must go, they are the model and not a flaw in it.
    if len(dropped) > max(_MOST_NAMES, len(rows) // 2):
        return [], None
    return sorted(dropped, key=lambda node: program.reasons[node][0].row or 0), found


def _reach(program: Program, names: Names) -> Callable[[int], float]:
    """For a row's node: its variables as typed, times how far apart they lie among those of their names."""
    families = defaultdict(list)
    for number, variable in enumerate(program.problem.variables):
        families[re.split(r"[\[\d]", variable.name)[0]].append(number)
    places = {v: k / len(family) for family in families.values() if family[1:] for k, v in enumerate(family)}
    bodies = {row.row: row.body for row in program.original.rows}
    # The bounds of an eliminated variable stand for the row that defined it.
    defining = {
        id(b): names.recoveries[k].row for k, b in program.draft.bounds.items() if k in names.recoveries
    }

    def reach(node: int) -> float:
        reason = program.reasons[node][0]
        body = bodies.get(defining.get(id(reason), reason.row))
        variables = {one.payload for term in (body.terms if body else ()) for one in variables_under(term)}
        spread = [places[variable] for variable in variables if variable in places] or [0.0]
        return len(variables) * (max(spread) - min(spread) + 1 / len(program.problem.variables))

    return reach
