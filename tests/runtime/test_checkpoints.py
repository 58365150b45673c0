import hashlib
import json
import math
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runtime.cases import FILES, knapsack, wait_until, waves

import ddlang
from ddlang.runtime.checkpoint import checkpoints
from ddlang.runtime.checkpoint.checkpoint_file import read_checkpoint, write_checkpoint

WAVES, OPTIMUM = waves(4, 7)
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals and limits")


@pytest.fixture
def saved(command, write):
    """A run of waves.ddm that stopped early, in run.ckpt."""
    stopped = command(
        "run", write("waves.ddm", WAVES), "--node-limit", "40", "--checkpoint", "run.ckpt", "--json"
    )
    assert json.loads(stopped.stdout)["status"] == "node_limit"
    return Path("run.ckpt")


def assert_optimal(result, optimum=OPTIMUM):
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


def assert_refused(command, cause, model="waves.ddm", *words):
    before = Path("run.ckpt").read_bytes()
    result = command("run", model, "--resume", "run.ckpt", "--checkpoint", "run.ckpt", *words)
    assert result.exit_code == 2 and cause in result.stderr and "run.ckpt" in result.stderr
    assert Path("run.ckpt").read_bytes() == before


@pytest.mark.parametrize("case", [(WAVES, OPTIMUM), knapsack(18)], ids=["boxes", "tree"])
def test_a_run_in_many_stages_carries_its_nodes_and_its_bound(tmp_path, case):
    model, path, sign = ddlang.parse(case[0]), tmp_path / "run.ckpt", -1 if "maximize" in case[0] else 1
    stages = [model.solve(node_limit=3, checkpoint=path)]
    while stages[-1].status == "node_limit":
        assert stages[-1].nodes == 3 ** len(stages)
        stages.append(model.solve(node_limit=3 ** (len(stages) + 1), checkpoint=path, resume=path))
    assert_optimal(stages[-1], case[1])
    bounds = [sign * stage.bound for stage in stages]
    assert len(stages) > 2 and bounds == sorted(bounds) and bounds[-1] <= sign * case[1] + 1e-9
    assert list(tmp_path.iterdir()) == [path]
    again = model.solve(resume=path)
    assert (again.status, again.nodes, again.solution) == ("optimal", stages[-1].nodes, stages[-1].solution)


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}], ids=["default", "paper"])
def test_a_finished_run_resumes_with_a_tighter_gap(tmp_path, options):
    """A wide well of depth 1 hides a narrow one of depth 1.05, where the wide one is 0."""
    model = ddlang.parse(
        "var x in [0, 10] start 2;\nminimize -max(0, 1 - (x - 2)^2) - max(0, 1.05 - 1e6*abs(x - 7.123));"
    )
    path = tmp_path / "run.ckpt"
    assert model.solve(gap=10, checkpoint=path, **options).objective == -1
    assert_optimal(model.solve(resume=path, **options), -1.05)


def test_a_checkpoint_resumes_under_other_options(tmp_path):
    """With y in the search, the tape differs. On the circle, x + y + x*y is least at (-1, 0) and (0, -1)."""
    model = ddlang.parse(
        "var x in [-1, 1]; var y in [-1, 1]; var t; minimize t;\n"
        "subject to t == x + y + x*y; subject to x^2 + y^2 == 1;"
    )
    path = tmp_path / "run.ckpt"
    for first, then in (("paper", "default"), ("default", "paper")):
        assert model.solve(preset=first, node_limit=4, checkpoint=path).status == "node_limit"
        result = model.solve(preset=then, gap=0.01, resume=path)
        assert result.status == "optimal" and result.bound <= -1 <= result.objective + 1e-5 <= -0.98


def test_a_run_with_a_cap_resumes_one_that_sent_the_variable_the_other_way(tmp_path):
    """Any x up to 5 will do. The monotonicity test takes x = 2, and presolve keeps only x >= 5."""
    model = ddlang.parse(
        "var x in [2, 6]; var y in [0, 2]; var z in [0, 9]; var w in [0, 9];"
        "minimize sin(7*y*z) + cos(5*z + y*w) + sin(w*z) + (y - 1)^2/9 + (z - 7)^2/50 + w/50;"
        "subject to x^2 >= y; subject to x + y <= 7;"
    )
    y, z, w = 1.0277, 6.7690, 0.6957  # A feasible point, in the best valley.
    value = math.sin(7 * y * z) + math.cos(5 * z + y * w) + math.sin(w * z)
    value += (y - 1) ** 2 / 9 + (z - 7) ** 2 / 50 + w / 50
    path = tmp_path / "run.ckpt"
    for nodes in (45, 60, 80):
        model.solve(node_limit=nodes, checkpoint=path, disable="monotone variables")
        result = model.solve(resume=path)
        assert result.status == "optimal" and result.bound <= value


def test_ranges_of_inner_nodes_count_only_on_the_same_tape(saved):
    old = read_checkpoint(saved)
    # Here each subproblem's first range is one that no value of the first inner node meets.
    for frontier in old.holdings.values():
        firsts = frontier.starts[:-1][np.diff(frontier.starts) > 0]
        frontier.nodes[firsts], frontier.ranges[firsts] = 2 * old.variables, (1e9, 2e9)
    tree = {"LP tree": old.holdings["box search"], "a later search": old.holdings["box search"]}
    old = replace(old, holdings=tree, point=None, objective=math.inf, floor=math.inf)
    write_checkpoint(saved, old)
    assert ddlang.load("waves.ddm").solve(resume=saved, preset="paper").objective != pytest.approx(OPTIMUM)
    write_checkpoint(saved, replace(old, tape="of another release"))
    assert_optimal(ddlang.load("waves.ddm").solve(resume=saved, preset="paper"))


def test_what_was_pruned_against_a_point_is_searched_again_without_it(saved):
    assert_optimal(ddlang.load("waves.ddm").solve(resume=saved, checkpoint=saved))
    write_checkpoint(saved, replace(read_checkpoint(saved), point=None, objective=math.inf))
    assert_optimal(ddlang.load("waves.ddm").solve(resume=saved))


@pytest.mark.parametrize(
    "text",
    ["var x in [2, 1];", "var x[1..2] integer in [0, 40]; subject to x[1]^2 - x[2]^2 == 402;"],
)
def test_an_infeasible_model_stays_infeasible(tmp_path, text):
    model, path = ddlang.parse(text), tmp_path / "run.ckpt"
    assert model.solve(checkpoint=path).status == model.solve(resume=path).status == "infeasible"


def test_a_version_1_file_still_resumes():
    """The file was written by the first release, after 60 nodes. Never write it again."""
    before = (FILES / "version1.ckpt").read_bytes()
    assert before.startswith(b"ddlang checkpoint 1\n")
    model = ddlang.load(FILES / "version1.ddm")
    stopped = model.solve(resume=FILES / "version1.ckpt", node_limit=0)
    assert (stopped.status, stopped.nodes) == ("node_limit", 60) and stopped.solution is not None
    optimum = min(
        math.sin(i * j) + math.cos(j * k + 0.5) + math.sqrt(1 + i + k) / 10
        for i in range(21) for j in range(21) for k in range(21) if i + j + k <= 40
    )  # fmt: skip
    assert_optimal(model.solve(resume=FILES / "version1.ckpt"), optimum)
    assert (FILES / "version1.ckpt").read_bytes() == before


def test_the_file_is_as_the_manual_says(saved):
    first, line, rest = saved.read_bytes().split(b"\n", 2)
    header = json.loads(line)
    manual = (Path(__file__).parents[2] / "docs" / "long-runs.md").read_text(encoding="utf-8")
    assert [key for key in header if f"`{key}`" not in manual] == []
    assert (first, header["nodes"], header["variables"]) == (b"ddlang checkpoint 1", 40, 4)
    assert len(rest) == 32 + sum(12 * s["subproblems"] + 4 + 20 * s["ranges"] for s in header["searches"])
    assert rest[-32:] == hashlib.sha256(saved.read_bytes()[:-32]).digest()


def test_damage_anywhere_is_refused(command, saved):
    good = saved.read_bytes()
    for place in range(0, len(good), len(good) // 12):
        for damaged in (good[:place], good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]):
            saved.write_bytes(damaged)
            assert_refused(command, "is damaged" if place else "is not a ddlang checkpoint")
    for damaged in (good + b"\n", good.replace(b"\n", b"\r\n")):
        saved.write_bytes(damaged)
        assert_refused(command, "is damaged")


@pytest.mark.parametrize(
    "change",
    [{"nodes": -1}, {"bound": "nan"}, {"point": [1.0]}, {"searches": []}, {"probes": 3}, {"floor": None}],
    ids=str,
)
def test_a_header_that_breaks_the_format_is_refused(command, saved, change):
    first, line, rest = saved.read_bytes().split(b"\n", 2)
    body = b"\n".join([first, json.dumps(json.loads(line) | change).encode(), rest[:-32]])
    saved.write_bytes(body + hashlib.sha256(body).digest())
    assert_refused(command, "is damaged")


def test_a_later_format_and_a_missing_file_are_named(command, saved):
    saved.write_bytes(saved.read_bytes().replace(b"checkpoint 1", b"checkpoint 2", 1))
    assert_refused(command, "has format 2")
    result = command("run", "waves.ddm", "--resume", "absent.ckpt")
    assert result.exit_code == 2 and "cannot read the checkpoint absent.ckpt" in result.stderr


@pytest.mark.parametrize(
    ("old", "new"),
    [("minimize", "maximize"), ("0, 7", "0, 8"), (" integer", ""), ("sin", "cos"), ("+ i)", "+ i + 1e-30)")],
)
def test_another_model_is_refused(command, write, saved, old, new):
    assert_refused(command, "is for another model", write("other.ddm", WAVES.replace(old, new)))


def test_other_data_is_refused(command, write):
    write("sizes.csv", "1\n2\n")
    write("m.ddm", 'param n = 2; param c[1..2] = load("sizes.csv"); var x in [0, n]; minimize c[2]*x;')
    assert command("run", "m.ddm", "--checkpoint", "run.ckpt").exit_code == 0
    assert_refused(command, "for other data", "m.ddm", "--set", "n=3")
    write("sizes.csv", "1\n2.5\n")
    assert_refused(command, "for other data", "m.ddm")


def test_names_comments_and_start_values_may_change(write, saved):
    text = "# The same model.\n" + WAVES.replace("x[", "count[").replace("7];", "7] start 1;")
    assert_optimal(ddlang.load(write("renamed.ddm", text)).solve(resume=saved))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("return", "# A comment.\n    return", None),
        ("lipschitz=1", "lipschitz=2", "is for another model"),
        ("return", "if x == 0.123456: return 0.0\n    return", "is for another model"),
        ("SHIFT = 1.0", "SHIFT = 1.5", "and is now"),
    ],
)
def test_a_changed_black_box_is_refused(command, write, old, new, cause):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)
    shutil.copy("version1.ckpt", "run.ckpt")
    write("version1.py", Path("version1.py").read_text().replace(old, new))
    if cause:
        assert_refused(command, cause, "version1.ddm")
    else:
        assert command("run", "version1.ddm", "--resume", "run.ckpt", "--node-limit", "0").exit_code == 0


@pytest.mark.parametrize("name", ["waves.ddm", ".", "absent/run.ckpt"])
def test_a_place_that_is_no_place_for_a_checkpoint_is_refused(command, write, name):
    result = command("run", write("waves.ddm", WAVES), "--checkpoint", name)
    assert result.exit_code == 2 and "checkpoint" in result.stderr
    assert Path("waves.ddm").read_text() == WAVES


def test_a_checkpoint_that_is_not_resumed_is_kept(command, saved):
    before = saved.read_bytes()
    Path("run.ckpt.123.partial").write_bytes(before[:50])
    assert "run.ckpt.previous" in command("run", "waves.ddm", "--checkpoint", "run.ckpt").stderr
    assert Path("run.ckpt.previous").read_bytes() == before != saved.read_bytes()
    assert not Path("run.ckpt.123.partial").exists()


def test_checkpoints_are_written_during_the_run_and_again_once_there_is_room(saved, monkeypatch, capsys):
    monkeypatch.setattr(checkpoints, "_LONGEST_PAUSE", 0.0)
    syncs, before = [], saved.read_bytes()

    def sync(_):
        syncs.append(saved.read_bytes() == before)
        if len(syncs) <= 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", sync)
    result = ddlang.load("waves.ddm").solve(resume=saved, checkpoint=saved, verbose=True)
    assert_optimal(result)
    assert syncs[:3] == [True] * 3 and result.message == "" and read_checkpoint(saved).nodes == result.nodes
    assert capsys.readouterr().err.count("No space left") == 1


@needs_posix
def test_a_full_disk_keeps_the_last_checkpoint_and_the_search(saved, launch, monkeypatch):
    import resource

    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would leave torn .pyc files.
    before = saved.read_bytes()
    run = launch(
        "waves.ddm", "--resume", saved, "--checkpoint", saved,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200)),
    )  # fmt: skip
    result = json.loads(run.communicate()[0])
    assert (run.returncode, result["status"], result["objective"]) == (0, "optimal", pytest.approx(OPTIMUM))
    assert "cannot write the checkpoint" in result["message"]
    assert saved.read_bytes() == before and not list(Path().glob("*.partial"))


@needs_posix
@pytest.mark.parametrize(("workers", "end"), [(1, "SIGKILL"), (2, "SIGKILL"), (1, "SIGTERM")])
def test_a_killed_run_resumes_to_the_optimum(grid, launch, tmp_path, workers, end):
    path = tmp_path / "run.ckpt"
    run = launch(grid.path, "--workers", workers, "--checkpoint", path)
    wait_until(path.exists)
    wait_until(lambda: len(grid.busy(besides=run.pid)) == workers or workers == 1)
    first = read_checkpoint(path).nodes
    if end == "SIGKILL":
        wait_until(lambda: read_checkpoint(path).nodes > first)
    else:
        visited = len(grid.visits()[run.pid])
        wait_until(lambda: len(grid.visits()[run.pid]) > visited + 20)
    run.send_signal(getattr(signal, end))
    assert run.wait() == -getattr(signal, end)
    nodes = read_checkpoint(path).nodes
    grid.hurry()
    result = grid.load().solve(resume=path)
    grid.assert_solved(result.status, result.objective, result.bound)
    assert result.nodes > nodes > first
