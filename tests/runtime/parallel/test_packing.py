import pytest

from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.runtime.parallel.packing import pack_problem, unpack_problem
from ddlang.runtime.state.identity import tape_digest
from ddlang.search.options import Options
from ddlang.search.portfolio import compile_for


@pytest.mark.parametrize("row", ["", "subject to x <= y or x >= 3 or y == 0;"])
def test_a_worker_compiles_choices_and_disjunctions_as_the_run_does(row):
    problem = read_text(
        f"var x in [-5, 5]; var y in {{0}} union [1, 2]; minimize (x^2 if x < 1 else x + sin(x)) + x*y; {row}"
    )
    ours, theirs = (
        compile_for(one, Options(), Clock()) for one in (problem, unpack_problem(pack_problem(problem)))
    )
    assert tape_digest(ours) == tape_digest(theirs)
