import pytest

import ddlang
from ddlang.language.reader import read_text
from ddlang.search.relaxation.alternatives import disjunctions_of

TASKS = """set I = 1..{n}; param length[i in I] = 1 + mod(3*i, 5); var at[I] in [0, inf]; var span;
minimize span; subject to [i in I]: at[i] + length[i] <= span;
subject to [i in I, j in I if i < j]: at[i] + length[i] <= at[j] or at[j] + length[j] <= at[i];"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("subject to x <= 1 or x >= 2;", [[(4, 0), (4, 1)]]),
        ("subject to x <= 1 or x >= 5 or x == 3;", [[(4, 1), (5, 1), (6, 1)]]),
        ("subject to a == 1 => x <= 1; subject to a == 0 => x >= 2;", [[(1, 0), (1, 1)]]),
        (
            "subject to a + b == 1; subject to a == 1 => x <= 1; subject to b == 1 => x >= 2;",
            [[(1, 1), (2, 1)]],
        ),
        ("minimize a; subject to a == 1 => x <= 1;", []),
        ("subject to a == 1 => x <= 1 or x >= 2;", []),
        ("minimize 1 if x > 2 else x;", []),
    ],
)
def test_binaries_that_only_switch_rows_are_found(text, expected):
    assert disjunctions_of(read_text(f"var x; var a binary; var b binary; var c binary; {text}")) == expected


def test_tasks_on_one_machine_are_put_end_to_end_at_the_root():
    result = ddlang.parse(TASKS.format(n=10)).solve(node_limit=1)
    assert result.objective == pytest.approx(sum(1 + 3 * i % 5 for i in range(1, 11)), rel=1e-5)
