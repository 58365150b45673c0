import gc
import itertools
import os
import sys
import sysconfig
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import hypothesis
import pytest
import threadpoolctl
from click.testing import CliRunner
from support.effort import ALL_CASES

from ddlang.cli.main import _OBJECTS_BETWEEN_COLLECTIONS, main
from ddlang.search.outcome import Outcome
from ddlang.system.processes import ONE_THREAD

hypothesis.settings.register_profile("repeatable", derandomize=True, deadline=None)
hypothesis.settings.load_profile("repeatable")

# Programs that call `ddlang` by name must find this installation, activated or not.
os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", os.defpath)])

# Idle threads of a linear algebra library spin, and take the core of another test process.
os.environ.update(ONE_THREAD)
threadpoolctl.threadpool_limits(1)
# What imports make stays to the end, so the garbage collector need never look at it.
gc.disable()


#: Slow tests with many like cases. Every third case runs, and all do with DDLANG_ALL_CASES=1.
SWEEPS = {
    "test_no_answer_to_a_random_model_is_wrong",
    "test_integer_models_are_solved_to_the_optimum_of_enumeration",
    "test_every_declared_fact_survives_the_audit",
    "test_values_are_mpmaths_and_every_fact_survives_the_audit",
    "test_no_bound_on_a_black_box_cuts_off_a_sample",
    "test_a_planted_point_is_never_cut_off_and_units_leave_the_design_alone",
    "test_a_mixed_model_keeps_a_valid_bound_whatever_the_lp_says",
    "test_a_killed_run_resumes_to_the_optimum",
    "test_a_reply_that_is_lost_loses_no_subproblem",
    "test_tables_with_bytes_swapped",
    "test_a_curve_through_a_black_box_assumes_its_facts",
    "test_a_random_model_loses_no_point_to_the_compiler",
    "test_a_saved_table_never_reads_back_different",
    "test_no_mutant_proves_a_false_bound",
    "test_a_cap_keeps_an_optimum",
    "test_a_model_closes_at_the_optimum_that_scipy_finds",
    "test_the_optimum_is_that_of_enumeration_even_on_a_threshold",
    "test_linear_costs_and_rows_give_the_best_of_a_linear_program_for_each_cell",
    "test_random_programs_keep_their_values",
    "test_no_diagram_cuts_off_a_point_of_a_random_model",
}


def pytest_collection_modifyitems(config, items):
    seen, kept, left_out = Counter(), [], []
    for item in items:
        name = getattr(item, "originalname", "")
        is_thinned = name in SWEEPS and not ALL_CASES
        (left_out if is_thinned and seen[name] % 3 else kept).append(item)
        seen[name] += 1
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


def pytest_collection_finish():
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.enable()


_FOLDER_NUMBERS = itertools.count()


@pytest.fixture
def tmp_path(tmp_path_factory):
    """pytest's own also moves a link for each folder, which takes longer than most tests."""
    return tmp_path_factory.mktemp(f"test{next(_FOLDER_NUMBERS)}", numbered=False)


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Makes an empty folder the working one, and writes files into it."""
    monkeypatch.chdir(tmp_path)

    def write_file(name, text):
        Path(name).write_text(text, encoding="utf-8")
        return name

    return write_file


@pytest.fixture
def command(write):
    """Runs the command in this process, in the folder of `write`."""
    return lambda *words: CliRunner().invoke(main, words, prog_name="ddlang", catch_exceptions=False)


class ScriptedEngine:
    """Stands in for the search, in tests of what goes into it and of what is made of its answer."""

    def __init__(self):
        self.answer = {}
        self.during = lambda: None

    def solve(self, problem, options, progress=None, stop=None, notify=None, spent=0.0):
        self.problem, self.options, self.spent = problem, options, spent
        self.progress, self.stop, self.notify = progress, stop, notify
        self.during()
        status = "interrupted" if stop.is_set() else "optimal"
        point = [float(i) for i in range(len(problem.variables))]
        usual = {"status": status, "objective": 2.0, "bound": 1.5, "gap": 0.25, "point": point}
        return Outcome(**usual | {"nodes": 7, "seconds": 0.5, "assumes": [], "message": ""} | self.answer)


@pytest.fixture
def scripted_engine(monkeypatch):
    engine = ScriptedEngine()
    monkeypatch.setitem(sys.modules, "ddlang.runtime.solve", SimpleNamespace(solve=engine.solve))
    return engine


@pytest.fixture
def product_model(write):
    """By the inequality of means x + y >= 2*sqrt(area), so the optimum is 4, at x = y = 2."""
    return write(
        "product.ddm",
        "param area = 4;\nvar x in [0.5, 10];\nvar y in [0.5, 10];\nminimize fence: x + y;\n"
        "subject to room: x*y >= area;\nsubject to loose: x <= 9;\n",
    )


@pytest.fixture
def endless_model(write):
    """Its optimum is 1, but slopes alone prove that only on more than 1e20 cells."""
    write(
        "flat.py",
        "from ddlang import function\n\n"
        "@function(lipschitz=(1,) * 6)\n"
        "def flat(a, b, c, d, e, f):\n    return 1.0\n",
    )
    return write(
        "endless.ddm",
        'use "flat.py";\nvar x[1..6] in [0, 1];\nminimize flat(x[1], x[2], x[3], x[4], x[5], x[6]);\n',
    )
