"""No output replaces an input, tears an older file, or takes the answer with it when it fails."""

import json
import os
import shutil
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import onnx
import pytest

import ddlang
from ddlang.files import writing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="links, pipes and limits on a file's size")

FORMATS = Path(__file__).parents[1] / "formats" / "files"
EVERYTHING = """
use "shared.ddm"; use "own.py"; use "net.onnx" as net;
param cost[1..2] = load("cost.csv");
var x in [0, 1];
minimize cost[1]*twice(x) + rate(x) + net(x);
subject to cap: x^2 <= 1;
"""
OWN = """
import json, ddlang, neighbour
with open("rate.json") as file:
    RATE = json.load(file)

@ddlang.function(monotone="increasing")
def rate(x):
    return RATE * x
"""


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.suffix != ".pyc"}


@pytest.fixture
def model(write, scripted_engine):
    write("shared.ddm", "def twice(x) = 2*x;")
    write("own.py", OWN)
    write("neighbour.py", "LIMIT = 1\n")
    write("rate.json", "3")
    write("cost.csv", "1,5\n2,7\n")
    write("point.json", '{"x": 0}')
    x, y = (onnx.helper.make_tensor_value_info(name, onnx.TensorProto.DOUBLE, [1]) for name in "xy")
    weights = onnx.numpy_helper.from_array(np.array([2.0]), "w")
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node("Mul", ["x", "w"], ["y"])], "g", [x], [y], [weights]
    )
    onnx.save(
        onnx.helper.make_model(graph),
        "net.onnx",
        save_as_external_data=True,
        location="w.data",
        size_threshold=0,
    )
    Path("sub/deep").mkdir(parents=True)
    scripted_engine.during = lambda: pytest.fail("the search started")
    yield write("m.ddm", EVERYTHING)
    sys.modules.pop("neighbour", None)


def assert_refused(command, *words, saying="will not write"):
    before, done = contents(), command(*words)
    assert (done.exit_code, done.stdout) == (2, "") and saying in done.stderr
    assert contents() == before


@pytest.mark.parametrize(
    "name", ["cost.csv", "sub/../cost.csv", "{here}/cost.csv", "soft.csv", "hard.csv", "jump/../../cost.csv"]
)
def test_an_input_is_refused_under_any_name(command, model, name):
    Path("soft.csv").symlink_to("cost.csv")
    Path("hard.csv").hardlink_to("cost.csv")
    Path("jump").symlink_to("sub/deep")
    assert_refused(command, "run", model, "-o", name.format(here=Path.cwd()), saying="the input")


@pytest.mark.parametrize(
    "name", ["m.ddm", "shared.ddm", "own.py", "neighbour.py", "rate.json", "net.onnx", "w.data", "point.json"]
)
def test_every_kind_of_input_is_spared(command, model, name):
    Path("out.json").symlink_to(name)
    assert_refused(
        command, "run", model, "--known-point", "point.json", "-o", "out.json", saying=": it is the"
    )


@pytest.mark.parametrize(
    "words", ["run --report", "run --certificate", "run --checkpoint", "diagram --format svg -o"]
)
def test_every_kind_of_output_spares_an_input(command, model, words):
    Path("out.html").symlink_to("cost.csv")
    name, *flags = words.split()
    assert_refused(command, name, model, *flags, "out.html", saying="the input")


@pytest.mark.parametrize("option", ["report", "certificate", "checkpoint"])
@pytest.mark.parametrize("read", [ddlang.load, lambda name: ddlang.parse(Path(name).read_text())])
def test_python_spares_an_input_from_another_folder_too(model, monkeypatch, option, read):
    loaded = read(model)
    monkeypatch.chdir("sub")
    Path("out.html").symlink_to("../cost.csv")
    with pytest.raises(ddlang.ModelError, match=r"it is the input .*cost\.csv"):
        loaded.solve(**{option: "out.html"})


@pytest.mark.parametrize("name", ["tank.nl", "tank.col", "tank.row"])
def test_the_files_of_a_nl_model_are_spared(command, name):
    for path in FORMATS.glob("tank.*"):
        shutil.copy(path, ".")
    Path("tank.sol").symlink_to(name)
    assert_refused(command, "convert", "tank.nl", "-o", "tank.sol")
    assert_refused(command, "tank", "-AMPL")


@pytest.mark.parametrize("exists", [False, True])
def test_two_outputs_cannot_share_a_file(command, model, exists):
    Path("page.html").symlink_to("sub/../out.json")
    if exists:
        Path("out.json").touch()
    for flag in ("--report", "--certificate", "--checkpoint"):
        assert_refused(command, "run", model, "-o", "out.json", flag, "page.html", saying="cannot hold both")


def test_only_its_own_checkpoints_replace_the_one_that_a_run_resumes(command, product_model):
    for _ in range(2):
        command("run", product_model, "--checkpoint", "saved")
    Path("out.json").symlink_to("saved")
    assert_refused(command, "run", product_model, "--resume", "saved", "-o", "out.json")
    assert_refused(command, "run", product_model, "--resume", "saved.previous", "--checkpoint", "saved")
    assert command("run", product_model, "--resume", "saved", "--checkpoint", "./saved").exit_code == 0


def test_a_run_that_is_abandoned_before_it_knows_its_inputs_replaces_nothing(command, write):
    write("stop.py", "raise KeyboardInterrupt\n")
    write("m.ddm", 'use "stop.py"; param cost[1..2] = load("cost.csv"); var x;')
    done = command("run", "m.ddm", "-o", write("cost.csv", "1,5\n2,7\n"))
    assert "interrupted" in done.stdout and "not read to its end" in done.stderr
    assert Path("cost.csv").read_text() == "1,5\n2,7\n"


@pytest.fixture
def full_disk(monkeypatch):
    """No file grows beyond 40 bytes while it is entered. Python ignores the signal, so a write fails."""
    import contextlib
    import resource

    monkeypatch.setattr("sys.dont_write_bytecode", True)  # Python would leave torn .pyc files.

    @contextlib.contextmanager
    def limited():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (40, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.mark.parametrize(
    ("words", "files", "answer"),
    [
        ("run product.ddm -o r.json --report r.html --certificate proof", "r.json r.html proof", "optimal"),
        ("run product.ddm -o r.csv", "r.csv", "optimal"),
        ("tank -AMPL", "tank.sol", "optimal"),
        ("convert tank.nl -o tank.ddm", "tank.ddm", ""),
        ("diagram product.ddm room -o room.svg", "room.svg", ""),
    ],
)
def test_a_failed_write_keeps_the_old_file_and_the_answer(
    command, product_model, full_disk, words, files, answer
):
    shutil.copy(FORMATS / "tank.nl", ".")
    Path(product_model).write_text(
        Path(product_model).read_text() + "var a_name_that_fills_the_disk in [0, 1];"
    )
    assert command(*words.split()).exit_code == 0
    before = contents()
    with full_disk():
        done = command(*words.split())
    assert done.exit_code == 2 and answer in done.stdout and contents() == before
    assert all(f"cannot write {name}: File too large" in done.stderr for name in files.split())


@pytest.mark.parametrize("lost", ["r.json", "r.html", "proof"])
def test_one_failed_output_costs_no_other(command, product_model, monkeypatch, lost):
    replace = Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda old, new: replace(old, "no/folder" if new.name == lost else new)
    )
    done = command(
        "run", product_model, "--json", "-o", "r.json", "--report", "r.html", "--certificate", "proof"
    )
    assert (done.exit_code, json.loads(done.stdout)["objective"]) == (2, pytest.approx(4))
    assert set(os.listdir()) == {product_model, "r.json", "r.html", "proof"} - {lost}


def test_python_returns_the_answer_though_its_files_cannot_be_written(product_model, full_disk):
    loaded = ddlang.load(product_model)
    loaded.solve(certificate="proof", report="r.html")
    before = contents()
    with pytest.warns(ddlang.ModelWarning, match="cannot write") as caught, full_disk():
        result = loaded.solve(certificate="proof", report="r.html")
    assert (result.status, result.objective, len(caught)) == ("optimal", pytest.approx(4), 2)
    assert "cannot write proof" in result.message and contents() == before


def put(name, content=b"new"):
    writing.try_writing(Path(name))
    writing.write_whole(Path(name), lambda file: file.write(content))


def test_a_file_keeps_its_permissions_and_the_links_to_it(write):
    Path(write("real", "old")).chmod(0o640)
    Path("link").symlink_to("real")
    put("link")
    assert Path("link").is_symlink() and Path("real").read_bytes() == b"new"
    assert stat.S_IMODE(Path("real").stat().st_mode) == 0o640
    put(longest := "n" * 255)
    assert Path(longest).stat().st_mode == Path(write("plain", "")).stat().st_mode
    assert set(os.listdir()) == {"real", "link", "plain", longest}


def test_a_pipe_and_a_device_are_written_as_they_are(write):
    os.mkfifo("pipe")
    got = []
    reader = threading.Thread(target=lambda: got.append(Path("pipe").read_bytes()), daemon=True)
    reader.start()
    put("pipe")
    reader.join(30)
    assert got == [b"new"] and Path("pipe").is_fifo()
    assert writing.is_stream(Path(os.devnull)) and not writing.is_same_file(
        Path(os.devnull), Path(os.devnull)
    )


def test_standard_output_that_goes_to_a_file_is_added_to(write):
    with open(write("log", "earlier\n"), "a") as log:
        words = ["convert", FORMATS / "blend.lp", "-o", "/dev/stdout"]
        subprocess.run([sys.executable, "-m", "ddlang", *words], stdout=log, check=True)
    assert Path("log").read_text().startswith("earlier\n# Converted from blend.lp")


def test_what_a_killed_run_left_is_removed_and_what_another_is_writing_is_not(write):
    def tidy_meanwhile(file):
        file.write(b"new")
        writing.remove_partial_files(Path("out"))

    write("out.123.partial", "torn")
    writing.write_whole(Path("out"), tidy_meanwhile)
    assert contents() == {Path("out"): b"new"}
