import hashlib
from dataclasses import replace
from datetime import date
from html.parser import HTMLParser
from pathlib import Path

import pytest

import ddlang
from ddlang import Progress
from ddlang.language.reader import read_text
from ddlang.limits.clock import Clock
from ddlang.reports.page.history_chart import history_chart
from ddlang.reports.page.origin import Origin
from ddlang.reports.page.render import report_page
from ddlang.result import name_outcome, with_measures
from ddlang.runtime.measures import measure
from ddlang.search.options import Options
from ddlang.search.outcome import Outcome


def page_at(model, point, title="m.ddm", analysis="", **facts):
    problem = read_text(model)
    result = name_outcome(Outcome("optimal", 0.0, 0.0, 0.0, point, 1, 0.1, [], ""), problem.variables)
    if point:
        result = with_measures(result, problem, measure(problem, point, Clock()))
    origin = Origin(title, [], {})
    return Page(report_page(origin, problem, Options(), replace(result, **facts), analysis))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.rows, self.text, self._in_cell = set(), [], [], "", False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]
        self._in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data


def test_the_page_shows_the_point_and_binding_rows_first_and_needs_no_other_file():
    model = """var x in [0, 3]; var n integer in [1, inf]; var b binary; var z in [0, 1]; maximize x;
        let twice = 2*x;
        subject to loose: 1 <= x + n <= 9;
        subject to same: n + b == 1;
        subject to shut: z <= 5*b;
        subject to tight: 4*x*n <= 8;"""
    page = page_at(model, [2.0, 1, 0, 0.0], analysis="x*n is increasing")
    assert page.rows[1:3] == [["x", "2", "0", "3", ""], ["n", "1", "1", "inf", "integer, at lower bound"]]
    assert ["twice", "4"] in page.rows
    assert [row for row in page.rows if len(row) == 6 and row[0] != "row"] == [
        ["tight", "8", "<= 8", "0", "0.25", "tight: 4*x*n <= 8;"],
        ["same", "1", "== 1", "0", "-", "same: n + b == 1;"],
        ["loose", "3", ">= 1, <= 9", "2", "0", "loose: 1 <= x + n <= 9;"],
    ]
    assert "1 row in which every term is 0" in page.text
    assert "x*n is increasing" in page.text
    assert "svg" in page.tags
    assert all(link.startswith("#") for link in page.links)


def test_two_indices_make_a_grid_in_the_models_order():
    page = page_at(
        "set R = {(z, b), (z, a), (y, a)}; var f[R]; let g[(i, j) in R] = 2*f[i, j];", [1.0, 2.0, 3.0]
    )
    assert page.rows[:3] == [["f", "b", "a"], ["z", "1", "2"], ["y", "", "3"]]
    assert page.rows[3:] == [["g", "b", "a"], ["z", "2", "4"], ["y", "", "6"]]


def test_the_page_records_what_was_run(command, write, tmp_path):
    write("top.csv", "5\n6\n")
    text = 'param k = 1; param top[1..2] = load("top.csv"); var x in [-k, k]; subject to x^2 == top[1] - 1;'
    model, days = tmp_path / write("m.ddm", text), {date.today()}
    command("run", str(model), "--set", "k=3", "--all-solutions", "--report", "command.html")
    loaded, digest = ddlang.load(model, k=3), hashlib.sha256(Path("top.csv").read_bytes()).hexdigest()
    size = str(Path("top.csv").stat().st_size)
    write("top.csv", "changed since it was read")
    loaded.solve(all_solutions=True, report="python.html")
    for name in ("command.html", "python.html"):
        page = Page(Path(name).read_text(encoding="utf-8"))
        for row in (["k", "3"], ["top.csv", size, digest], ["1", "0", "-2"], ["2", "0", "2"]):
            assert row in page.rows
        assert all(fact in page.text for fact in (text, ddlang.__version__, "all_solutions = True"))
        assert any(day.isoformat() in page.text for day in days | {date.today()})
        assert str(tmp_path) not in page.text


@pytest.mark.parametrize("name", ["m.ddm", "missing/page.html"])
def test_python_refuses_a_bad_file_before_it_solves(name, write, scripted_engine):
    with pytest.raises(ddlang.ModelError, match=name):
        ddlang.parse("var x;").solve(report=name)
    assert not hasattr(scripted_engine, "problem")


def test_users_text_stays_text():
    markup = "</td><b>{{ 7*7 }}&amp;"
    model = f'set S = {{"{markup}"}}; var x[S]; var y[S, S]; subject to r[s in S]: x[s] <= 1;'
    page = page_at(model, [1.0, 1.0], title=markup, analysis=markup, message=markup, assumes=[markup])
    assert "b" not in page.tags
    # The title and the grid twice; then the message, assumption, variable, row, its line, model and analysis.
    assert page.text.count(markup) == 11


def test_a_run_without_a_point_says_so():
    page = page_at("var x;", None, objective=None, bound=None, gap=None)
    assert "No feasible point" in page.text
    assert not page.tags & {"svg", "table"}


def test_a_huge_table_is_cut_and_says_so():
    page = page_at("var x[1..5001];", [0.0] * 5001)
    assert page.rows[-1][0] == "x[5000]"
    assert "the first 5,000 of 5,001" in page.text


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    "history",
    [
        [Progress(1.0, None, None, 1, 0.0)],
        [Progress(1e308, -1e308, 2.0, 1, 0.1), Progress(1e-300, -1.0, 1e300, 2, 0.2)],
        [Progress(1.0, 1 - 1 / i, 1 / i, i, i / 10) for i in range(1, 100_000)],
    ],
    ids=["no bound", "extreme", "long"],
)
def test_any_history_makes_a_small_chart(history):
    chart = history_chart(history)
    assert chart.startswith("<svg")
    assert len(chart) < 200_000
