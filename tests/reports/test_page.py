from html.parser import HTMLParser

import pytest

from ddlang import Progress, Result
from ddlang.language.reader import read_text
from ddlang.reports.page.history_chart import history_chart
from ddlang.reports.page.render import report_page


class Page(HTMLParser):
    def __init__(self, model, point, title="m.ddm", analysis="", **facts):
        super().__init__()
        self.tags, self.links, self.rows, self.text, self._in_cell = set(), [], [], "", False
        problem = read_text(model)
        solution = point and {v.name: x for v, x in zip(problem.variables, point, strict=True)}
        self.feed(report_page(title, problem, Result("optimal", solution=solution, **facts), analysis))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]
        self._in_cell = tag == "td"
        if tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data


def test_the_page_shows_the_point_and_the_binding_rows_and_needs_no_other_file():
    model = """var x in [0, 2]; var n integer in [1, inf];
        subject to same: x == n + 1;
        subject to tight: x*n <= 2;
        subject to loose: x + n <= 9;"""
    page = Page(model, [2.0, 1], analysis="x*n is increasing", objective=0.0, bound=0.0, gap=0.0)
    assert [row for row in page.rows if row] == [
        ["x", "2", "0", "2", "at upper bound"],
        ["n", "1", "1", "inf", "integer, at lower bound"],
        ["tight", "2", "<=", "2", "subject to tight: x*n <= 2;"],
        ["same", "2", "==", "2", "subject to same: x == n + 1;"],
    ]
    assert "x*n is increasing" in page.text
    assert "svg" in page.tags
    assert all(link.startswith("#") for link in page.links)


def test_users_text_stays_text():
    markup = "</td><b>{{ 7*7 }}&amp;"
    model = f'set S = {{"{markup}"}}; var x[S]; subject to r[s in S]: x[s] <= 1;'
    page = Page(model, [1.0], title=markup, analysis=markup, message=markup, assumes=[markup])
    assert "b" not in page.tags
    # The title twice; then the message, assumption, variable, row, quoted line and analysis.
    assert page.text.count(markup) == 8


def test_a_run_without_a_point_says_so():
    page = Page("var x;", None)
    assert "No feasible point" in page.text
    assert not page.tags & {"svg", "table"}


def test_a_huge_table_is_cut_and_says_so():
    page = Page("var x[1..5001];", [0.0] * 5001)
    assert page.rows[-1][0] == "x[5000]"
    assert "the first 5,000 variables" in page.text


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
