"""The `%%ddm` cell and a result's display, in a real IPython."""

import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import ddlang

# By the inequality of means, x + y is least at x = y = sqrt(area).
FENCE = "param area;\nvar x in [0.5, 10]; var y in [0.5, 10];\nminimize x + y;\nsubject to x*y >= area;"


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        # IPython puts its own in place of this.
        patch.setitem(sys.modules, "__main__", sys.modules["__main__"])
        config = Config({"HistoryManager": {"enabled": False}})
        started = InteractiveShell.instance(
            config=config, ipython_dir=str(tmp_path_factory.mktemp("ipython"))
        )
        assert started.run_cell("%load_ext ddlang").success
        yield started
        InteractiveShell.clear_instance()


def tables(shell, result):
    root = ElementTree.fromstring(shell.display_formatter.format(result)[0]["text/html"])
    return [[[cell.text for cell in row] for row in table.iter("tr")] for table in root.iter("table")]


def test_a_cell_is_solved_with_the_notebooks_data(shell, capsys):
    shell.run_cell("area = 9; x = 'not a param'")
    shown = shell.run_cell(f"%%ddm best --model fence --gap 0.001%\n{FENCE}").result
    assert shown is shell.user_ns["best"] and shown.objective == pytest.approx(6, rel=1e-5)
    assert isinstance(shell.user_ns["fence"], ddlang.Model)
    assert "status     optimal" in (printed := capsys.readouterr().out) and "\nx  " in printed
    assert shell.run_cell(f"%%ddm --set area=16\n{FENCE}").result.objective == pytest.approx(8, rel=1e-4)
    assert isinstance(shell.run_cell(f"%%ddm --no-solve\n{FENCE}").result, ddlang.Model)


def test_a_cell_can_ask_what_if(shell):
    shell.run_cell("area = 9; guess = {'x': 3, 'y': 3}")
    fixed = shell.run_cell(f"%%ddm --fix x=1 --start guess\n{FENCE}").result
    assert fixed.objective == pytest.approx(10, rel=1e-4)
    runs = shell.run_cell(f"%%ddm --sweep area=1,4\n{FENCE}").result.runs
    assert [run.objective for run in runs] == pytest.approx([2, 4], rel=1e-4)


def test_an_error_names_its_line_in_the_cell_and_has_no_traceback(shell, capsys):
    run = shell.run_cell("%%ddm\nvar x;\nminimize y;")
    assert isinstance(run.error_in_exec, ddlang.ModelError)
    printed = capsys.readouterr().out
    assert "<model>:3:10: error: y is not declared" in printed and "Traceback" not in printed


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("--gapp 1", "--gap"),
        ("2nd", "cannot be the name"),
        ("best --no-solve", "--model best"),
        ("--set 'a=1", "quote"),
        ("--time-limit soon", "not a valid float"),
    ],
)
def test_a_wrong_flag_is_a_usage_error(shell, capsys, line, complaint):
    assert not shell.run_cell(f"%%ddm {line}\nvar x in [0, 1];").success
    assert complaint in capsys.readouterr().err


def test_a_result_shows_as_tables_in_which_names_stay_text(shell):
    result = ddlang.parse(
        'set S = {"<b>&amp;", "$x$"}; var k[S] integer in [1, 2]; var g[S, 1..2] integer in [3, 4];'
        "maximize sum(k[s] - sum(g[s, j] for j in 1..2) for s in S);"
    ).solve()
    figures, listed, grid = tables(shell, result)
    assert [line[:2] for line in figures] == [["status", "objective"], ["optimal", "-8"]]
    assert listed == [["variable", "value"], ["k[<b>&amp;]", "2"], ["k[$x$]", "2"]]
    assert grid == [["g", "1", "2"], ["<b>&amp;", "3", "3"], ["$x$", "3", "3"]]
    assert "k[<b>&amp;]    2" in str(result)


def test_long_empty_and_listed_results_show_too(shell):
    long = ddlang.parse("var x[1..500] in [1, 2]; minimize sum(x[i] for i in 1..500);").solve()
    assert len(tables(shell, long)[1]) == 41 and "Not all is shown" in long._repr_html_()
    assert str(long).endswith("460 nonzero. to_json() has them all.")
    assert len(tables(shell, ddlang.parse("var x in [0, 1]; subject to x >= 2;").solve())[0]) == 2
    both = ddlang.parse("var k integer in [-3, 3]; subject to k^2 == 4;").solve(all_solutions=True)
    assert sorted(line[2] for line in tables(shell, both)[1][1:]) == ["-2", "2"]
    ranged = ddlang.parse("var k integer in [-3, 3]; minimize k^2;").solve(ranges=1.5)
    assert tables(shell, ranged)[1][1] == ["k", "0", "-1", "1"]


def test_the_manuals_cells_run(shell, capsys):
    page = (Path(__file__).parents[2] / "docs" / "editors.md").read_text("utf-8")
    cells = re.findall(r"(?s)```ipython\n(.*?)```", page)
    assert all(shell.run_cell(cell).success for cell in cells)
    assert capsys.readouterr().out.endswith(cells[-1].partition("# ")[2])
