"""The calling protocol, with a scripted search behind it."""

from pathlib import Path

import pytest
from formats.samples import TANK, binary_nl

import ddlang


def sections():
    message, _, rest = Path("tank.sol").read_text(encoding="utf-8").partition("\n\n")
    return message, rest.splitlines()


@pytest.mark.parametrize("stub", ["tank", "tank.nl"])
@pytest.mark.parametrize("content", [TANK.encode(), binary_nl(TANK)], ids=["text", "binary"])
def test_the_answer_has_the_options_the_sizes_the_point_and_the_code(command, scripted_engine, stub, content):
    Path("tank.nl").write_bytes(content)
    scripted_engine.answer = {"point": [0.1 + 0.2, 2.0, -1e-30, 1.0, 4.0]}
    result = command(stub, "-AMPL")
    message, lines = sections()
    assert (result.exit_code, result.stdout) == (0, message + "\n")
    assert message.startswith(f"ddlang {ddlang.__version__}: optimal, objective 2, bound 1.5")
    assert lines[:9] == ["Options", "3", "1", "1", "0", "3", "0", "5", "5"]
    assert [float(line) for line in lines[9:14]] == [0.1 + 0.2, 2, -1e-30, 1, 4]
    assert lines[14:] == ["objno 0 0"]


@pytest.mark.parametrize("point", [None, [1.0] * 5], ids=["no point", "point"])
@pytest.mark.parametrize(
    ("status", "hundreds"),
    [
        ("infeasible", 2),
        ("unbounded", 3),
        ("time_limit", 4),
        ("node_limit", 4),
        ("interrupted", 4),
        ("stalled", 4),
    ],
)
def test_each_status_has_its_range_of_codes(command, write, scripted_engine, status, hundreds, point):
    scripted_engine.answer = {"status": status, "point": point, "message": "Options\n\nwere few"}
    assert command(write("tank.nl", TANK), "-AMPL").exit_code == 0
    message, lines = sections()
    assert not any(line.startswith("Options") for line in message.splitlines())
    assert (lines[8], len(lines)) == (("5", 15) if point else ("0", 10))
    assert int(lines[-1].split()[2]) // 100 == hundreds


def test_a_tolerance_in_the_header_is_handed_back(command, write, scripted_engine):
    command(write("tank.nl", TANK.replace("g3 1 1 0", "g3 1 3 0 0.25")), "-AMPL")
    assert sections()[1][:10] == ["Options", "5", "1", "3", "0", "3", "0", "5", "5", "0.25"]


def test_arguments_override_the_environment(command, write, scripted_engine, monkeypatch):
    monkeypatch.setenv("ddlang_options", "gap 0.5 time_limit = 7 merge='lowest' wantsol=1")
    assert (
        command(write("tank.nl", TANK), "-AMPL", "gap=1e-2", "node-limit=3", "reduce_arcs=0").exit_code == 0
    )
    options = scripted_engine.options
    assert (options.gap, options.time_limit, options.node_limit) == (0.01, 7, 3)
    assert (options.merge, options.reduce_arcs) == ("lowest", False)


def test_options_are_read_as_pyomo_passes_them(command, write, scripted_engine, monkeypatch):
    monkeypatch.setenv("ddlang_options", 'checkpoint="my runs/a=1.ckpt" node_limit=10000.0')
    settings = "checkpoint=my runs/a=1.ckpt", "node_limit=1e4", "timelimit=5 gap=0.5"
    assert command(write("tank.nl", TANK), "-AMPL", *settings).exit_code == 0
    options = scripted_engine.options
    assert (options.checkpoint, options.node_limit) == ("my runs/a=1.ckpt", 10_000)
    assert (options.time_limit, options.gap) == (5, 0.5)


@pytest.mark.parametrize("point", [None, [1.0] * 5], ids=["no point", "point"])
def test_a_time_limit_with_a_point_has_the_words_that_jump_looks_for(command, write, scripted_engine, point):
    scripted_engine.answer = {"status": "time_limit", "point": point}
    command(write("tank.nl", TANK), "-AMPL")
    assert ("time limit, feasible solution" in sections()[0]) == bool(point)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("time_limt=5", "Did you mean time_limit"),
        ("node_limit=1.5", "node_limit"),
        ("gap=wide", "gap"),
        ("gap", "option=value"),
        ("gap=-1", "gap"),
    ],
)
def test_a_bad_option_is_an_error_and_gives_no_answer(command, write, setting, words):
    result = command(write("tank.nl", TANK), "-AMPL", setting)
    assert (result.exit_code, Path("tank.sol").exists()) == (2, False)
    assert words in result.stderr


def test_v_prints_the_version(command):
    assert command("-v").stdout == f"ddlang {ddlang.__version__}\n"
