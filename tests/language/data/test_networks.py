"""Tables of tuples and of text, sets from a line, and tables with more than the sets need."""

import numpy as np
import pandas as pd
import pytest

from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

ROADS = "id,to,from,km,note\n1,B,A,3,\n2,A,B,4,steep\n3,C,B,7,\n"
KM = {("A", "B"): 3, ("B", "A"): 4, ("B", "C"): 7}
PAIRS = "{(A, B), (B, A), (B, C)}"


@pytest.fixture
def read(write):
    """A param's values by key, and the warnings."""

    def read_param(content, members, data='load("t.csv")', **params):
        write("t.csv", content)
        text = f"set S = {members};\nparam km[S] = {data};\nvar x[s in S] in [km[s], inf];"
        problem = read_text(text, params)
        values = {v.index if v.index[1:] else v.index[0]: evaluate(v.lower) for v in problem.variables}
        return values, " ".join(warning.message for warning in problem.warnings)

    return read_param


@pytest.mark.parametrize(
    ("content", "members", "data"),
    [
        (ROADS, 'load("t.csv", "from", "to")', 'load("t.csv", "km")'),
        (ROADS, 'load("t.csv", "from", "to") ', 'load("t.csv")'),
        (ROADS, PAIRS, 'load("t.csv", "km", labels="from, to")'),
        (ROADS, PAIRS, 'load("t.csv", "km", labels="")'),
        ("B,C,7\nA,B,3\nB,A,4\n", PAIRS, 'load("t.csv")'),
        (",A,B,C\nA,,3,-\nB,4,,7\n", PAIRS, 'load("t.csv")'),
        ("from,to,km\nA,B,3\nB,A,\n", PAIRS, 'load("t.csv") default 4 if 1 > 0 else 0'),
    ],
)
def test_a_table_of_pairs(read, content, members, data):
    assert read(content, members, data, **({"km[B,C]": 7} if "default" in data else {})) == (KM, "")


def test_a_label_in_two_spellings_gets_a_warning(read):
    warnings = read("from,to\nAyr,Ely\nely,Rye\n", 'load("t.csv", "from", "to")', "0")[1]
    assert warnings == '"ely" and "Ely" are taken as different members'


def test_a_subset_keeps_the_headings_of_its_set(write):
    write("t.csv", ROADS)
    problem = read_text("""set R = load("t.csv", "from", "to"); set S = {r for r in R diff {(B, A), (B, C)}};
    param km[S] = load("t.csv", extra="skip"); minimize km["A", "B"];""")
    assert (evaluate(problem.objective), problem.warnings) == (3, [])


@pytest.mark.parametrize(
    ("content", "members", "data", "expected", "words"),
    [
        ("a,1\nb,2\nc,3\n", "{c, a}", "", {"c": 3, "a": 1}, '"b" is not in the set, so 1 line is skipped'),
        ("x,n,km\n5,a,1\n6,b,n/a\n7,c,3\n", "{c}", "", {"c": 3}, "2 lines are skipped"),
        ("t,km\n3,30\n2,20\n9,90\n1,10\n5,50\n", "1..2", "", {1: 10, 2: 20}, "3 lines are skipped"),
        ("day,dose\nMon,9\nTue,2\nWed,1\n", "1..2", ', "dose"', {1: 9, 2: 2}, "the first 2 of 3 lines"),
        (
            "from,to,km\nA,B,3\nB,C,4\nB,B,5\nA,C,6\n",
            "{(A, B), (B, C)}",
            "",
            None,
            '("B", "B") is not in the set',
        ),
        (",A,B,C\nA,,3,\nB,5,,4\nC,1,,\n", "{(A, B), (B, C)}", "", None, "1 column is skipped"),
    ],
)
def test_what_is_no_members_is_skipped_with_a_warning(read, content, members, data, expected, words):
    expected = expected or {("A", "B"): 3, ("B", "C"): 4}
    values, warnings = read(content, members, f'load("t.csv"{data})')
    assert values == expected and words in warnings
    assert read(content, members, f'load("t.csv"{data}, extra="skip")') == (expected, "")


@pytest.mark.parametrize(
    ("content", "members", "data", "words"),
    [
        ("coal,1\ngass,2\noil,3\n", "{coal, gas, oil}", 'load("t.csv") default 0', 'Did you mean "gas"'),
        ("oil,1\nwind,2\n", "{coal, gas}", 'load("t.csv") default 0', "not in the set"),
        ("day,km\nMon,n/a\nTue,2\nWed,1\nThu,5\n", "1..2", 'load("t.csv")', "n/a"),
        ("from,to,km\nB,A,3\n", 'load("t.csv", "from", "too")', "0", 'no column "too"'),
        ("from,to,km\nB,A,3\nC,,4\nC,D,5\n", 'load("t.csv", "from", "to")', "0", "t.csv:3:3: .* no member"),
        ("from,to,km\nA,B,3\nA,B,4\n", "{(A, B)}", 'load("t.csv")', "given twice"),
        ("1,2\n3,4\n", "{(A, B), (B, A)}", 'load("t.csv")', "t.csv"),
        ("a,b\n1,2\n", 'load("t.csv", row=4)', "0", "nothing in line 4"),
        ("a,b\n1,2\n", "{a}", 'load("t.csv", row=1)', "for a set only"),
    ],
)
def test_a_doubtful_table_is_refused(read, content, members, data, words):
    with pytest.raises(ModelError, match=words):
        read(content, members, data)


@pytest.mark.parametrize(
    ("content", "options", "expected", "words"),
    [
        ("plant,Jan,Feb,note\ncoal,1,2,old\n", "row=1", ["Jan", "Feb"], ""),
        ("Title\n\n,2019,2024\n1,5,6\n", "row=3", [2019, 2024], ""),
        ("id,oil,gas\n1,5,6\n2,7,8\n", "row=1", ["oil", "gas"], ""),
        ("oil,gas\n5,6\n7,8\n", "row=1", ["oil", "gas"], '"oil" is taken as a member'),
        ("oil,gas\n1,6\n2,8\n", 'row=1, labels=""', ["oil", "gas"], ""),
        ("pipe,oil\n10,6\n20,8\n", 'row=1, labels="pipe"', ["oil"], ""),
        ("p,a,b,Total\nx,1,2,3\ny,5,6,11\n", "row=1", ["a", "b"], "skipped as a total"),
    ],
)
def test_a_set_from_a_line(read, content, options, expected, words):
    values, warnings = read(content, f'load("t.csv", {options})', "0")
    assert list(values) == expected and words in warnings and bool(words) == bool(warnings)


def zones(data, **params):
    text = f"set P = {{coal, gas}}; param zone[P] = {data}; var x[p in P, {{zone[p] for k in 1..1}}];"
    return [v.index[1] for v in read_text(text, params).variables]


@pytest.mark.parametrize(
    ("content", "data"),
    [
        ("plant,cost,area\ngas,2,coal\ncoal,1,north\n", 'load("t.csv", "area")'),
        ("zone;plant\nnorth;coal\ncoal;gas\n", 'load("t.csv")'),
        ("plant,area\ncoal,north\ngas,coal\noil,west\n", 'load("t.csv", extra="skip")'),
        ("coal,north\ngas,coal\n", 'load("t.csv")'),
        ("plant,zone\ncoal,\ngas,coal\n", 'load("t.csv") default "north"'),
    ],
)
def test_a_param_of_text(write, content, data):
    write("t.csv", content)
    assert zones(data) == ["north", "coal"]


def test_text_among_numbers_must_be_asked_for(write):
    write("t.csv", "plant,zone\ncoal,7\ngas,B2\n")
    with pytest.raises(ModelError, match='add `values="text"`'):
        zones('load("t.csv")')
    assert zones('load("t.csv", values="text")') == [7, "B2"]


def test_text_and_tuples_from_json_and_pandas(write, read):
    write("t.json", '{"zone": {"coal": "n", "gas": "s"}, "roads": [["A", "B"], ["B", "A"], ["B", "C"]]}')
    assert (
        zones('load("t.json", "zone")') == zones("0", zone=pd.Series({"gas": "s", "coal": "n"})) == ["n", "s"]
    )
    assert read("", 'load("t.json", "roads")', "[3, 4, 7]") == (KM, "")


FRAME = pd.DataFrame({"km": [3, 4, 7], "to": list("BAC"), "from": list("ABB"), "note": ["", "steep", ""]})


@pytest.mark.parametrize("pairs", [FRAME[["from", "to"]], pd.MultiIndex.from_frame(FRAME[["from", "to"]])])
@pytest.mark.parametrize(
    "km",
    [
        FRAME,
        FRAME.km,
        FRAME[::-1],
        FRAME[["to", "from", "km"]].rename(columns={"km": "length"}),
        FRAME.set_index(["to", "from"]),
        FRAME.pivot(index="from", columns="to", values="km"),
        np.array([3, 4, 7]),
        KM,
    ],
)
def test_pairs_from_pandas(read, pairs, km):
    assert read("", "{}", "0", S=pairs, km=km) == (KM, "")


def test_a_series_may_have_more_labels_and_dates_for_labels(read):
    days = pd.date_range("2024-03-01", periods=3)
    values, warnings = read("", "{}", "0", S=days[:2], km=pd.Series([5, 6, 7], days))
    assert values == {"2024-03-01": 5, "2024-03-02": 6} and '"2024-03-03" is not in the set' in warnings
