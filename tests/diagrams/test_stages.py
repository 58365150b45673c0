"""The stage diagram: the structure that it finds, and its answers against enumeration."""

import math
import random
from collections import Counter

import pytest
from support.composed.staged import StagedTrial
from support.models import solve_with

from ddlang.compiler.program import compile_problem
from ddlang.diagrams.stages.layout import StageLayout
from ddlang.diagrams.stages.store import ArcStore
from ddlang.diagrams.stages.structure import find_stages
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.search.options import Options
from ddlang.tuning import thresholds

WAVES = "var x[1..12] in [0, 3]; minimize sum(sin(x[i]*x[i + 1] + i) for i in 1..11);"


def layout_of(text):
    program = compile_problem(read_text(text))
    return StageLayout(program, find_stages(program), Options(), Clock())


def states_of(layout):
    """How many states have each number of variables and of bags."""
    bags = Counter(layout.tree.states.tolist())
    return Counter((len(variables), bags[k]) for k, variables in enumerate(layout.state_variables) if k)


def test_a_chain_has_a_state_between_neighbours_and_one_tape():
    layout = layout_of(WAVES)
    assert (layout.count, states_of(layout), len(layout.tapes)) == (11, {(1, 2): 10}, 1)


def test_each_shape_has_a_tape():
    terms = [f"{i}*{'sin' if i % 2 else 'cos'}(x[{i}]*x[{i + 1}] + {i})" for i in range(2, 12)]
    layout = layout_of(f"var x[2..12] in [0, 3]; minimize {' + '.join(terms)};")
    assert [len(tape.bags) for tape in layout.tapes] == [5, 5]


def test_scenarios_share_one_state():
    layout = layout_of("var d in [0, 3]; var y[1..9] in [0, 3]; minimize sum(sin(d*y[s] + s) for s in 1..9);")
    assert (layout.count, states_of(layout)) == (9, {(1, 9): 1})


def test_a_tree_of_pipes_has_a_state_at_each_junction():
    pipes = " + ".join(f"sin(h[{i}]*h[{i // 2}] + {i})" for i in range(2, 16))
    layout = layout_of(f"var h[1..15] in [0, 3]; minimize {pipes};")
    assert {size for size, _ in states_of(layout)} == {1} and states_of(layout)[1, 3] == 6


@pytest.mark.parametrize(
    ("kind", "relation", "budgets", "summed", "priced"),
    [("integer", "==", 1, 1, 0), ("integer", "<=", 1, 0, 1), ("", "==", 1, 0, 1), ("integer", "==", 3, 0, 3)],
)
def test_few_equations_in_whole_numbers_are_summed_and_other_wide_rows_priced(
    kind, relation, budgets, summed, priced
):
    found = layout_of(
        f"var x[1..20] {kind} in [0, 3]; minimize sum(sin(i*x[i]) for i in 1..20);"
        f"subject to budget[k in 1..{budgets}]: sum(x[i]^k for i in 1..20) {relation} 20*k;"
    ).found
    assert (len(set(found.summed.values())), len(found.priced)) == (summed, priced)


def test_a_chain_is_found_in_shuffled_flat_rows():
    rows = [f"subject to x{i}*x{i + 1} + sin(x{i}) >= 1.{i};" for i in range(15)]
    variables = [f"var x{i} in [0, 3];" for i in range(16)]
    for lines in (rows, variables):
        random.Random(1).shuffle(lines)
    cost = " + ".join(f"cos(3*x{i})" for i in range(16))
    layout = layout_of("\n".join([*variables, *rows, f"minimize {cost};"]))
    assert (layout.count, states_of(layout)) == (15, {(1, 2): 14})


def test_no_answer_to_a_staged_model_is_wrong():
    closed = Counter()
    for seed in range(55):
        trial = StagedTrial.of(seed)
        result, fault = trial.run()
        assert not fault, f"seed {seed}: {fault}\n{trial}"
        part = result._statistics.get("stage diagram")
        closed[trial.motifs[0]] += bool(part and part.counts.get("arcs") and result.status == "optimal")
    assert len(+closed) >= 5 and closed.total() >= 12


def test_a_row_too_large_for_its_line_loses_no_point():
    """Each row says little more than x[i] + x[i + 1] <= -3."""
    x = [-1.9, -2, -1.1, -1.95, -1.05, -2]
    result = solve_with(
        "stage diagram",
        "var x[1..6] in [-2, -1]; minimize sum(sin(3*x[i]*x[i + 1] + i) for i in 1..5);"
        "subject to r[i in 1..5]: 1e120*cos(x[i]*x[i + 1]/1000) + 1e118*(x[i] + x[i + 1]) <= 1e120 - 3e118;",
        disable=["local solves", "multistart"],
    )
    assert result.status == "optimal"
    assert result.bound <= sum(math.sin(3 * x[i] * x[i + 1] + i + 1) for i in range(5))


def test_a_bag_with_many_states_keeps_within_the_memory(monkeypatch):
    """One round may halve each of the hub's arcs ten times."""
    sizes, swap = [], ArcStore.swap
    monkeypatch.setattr(thresholds, "ROOMY_BYTES", 3_000_000)
    monkeypatch.setattr(
        ArcStore, "swap", lambda store, count: swap(store, count) or sizes.append(store.bytes)
    )
    result = solve_with(
        "stage diagram",
        "set I = 1..10; var h[I] in [0, 3]; var y[I] in [0, 3]; var z[I] in [0, 3];"
        "minimize sum(h[i]*h[j]/1e6 for i in I for j in I if i < j)"
        " + sum(sin(3*h[i]*y[i] + i) + cos(2*y[i]*z[i] + i) + h[i]*y[i]/5 for i in I);",
    )
    assert result.status == "stalled" and result.bound >= -21 and max(sizes) <= 3_000_000
