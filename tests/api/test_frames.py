"""The scripted engine numbers the variables from 0."""

import sys

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import ddlang

MODEL = """set S = {z, a}; set ROADS = {(z, 2), (z, 1), (a, 1)};
var n integer; var d[S]; var f[ROADS]; var cube[S, 1..1, 1..2];
let twice[s in S] = 2*d[s]; subject to cap[s in S]: d[s] <= 9; subject to one: n <= 0;"""


@pytest.fixture
def result(scripted_engine):
    return ddlang.parse(MODEL).solve()


def test_a_series_has_a_level_for_each_index(result):
    assert_series_equal(result.to_series("n"), pd.Series({"n": 0}, name="n"))
    assert_series_equal(result.to_series("twice"), pd.Series({"z": 2.0, "a": 4.0}, name="twice"))
    assert_series_equal(
        result.to_series("f"), pd.Series({("z", 2): 3.0, ("z", 1): 4.0, ("a", 1): 5.0}, name="f")
    )


def test_a_frame_has_the_last_index_across_and_keeps_the_models_order(result):
    assert_frame_equal(result.to_frame("d"), pd.DataFrame({"d": [1.0, 2.0]}, ["z", "a"]))
    assert_frame_equal(result.to_frame("f"), pd.DataFrame([[3.0, 4.0], [None, 5.0]], ["z", "a"], [2, 1]))
    assert result.to_frame("cube").loc[("a", 1), 2] == 9


def test_rows_come_by_name_or_by_member(result):
    columns = {"value": [1.0, 2.0], "slack": [8.0, 7.0], "dual": [0.0, 0.0]}
    assert_frame_equal(result.rows_frame("cap"), pd.DataFrame(columns, ["z", "a"]))
    assert result.rows_frame()["dual"].isna().to_dict() == {"cap[z]": False, "cap[a]": False, "one": True}
    with pytest.raises(KeyError, match="no row 'd'"):
        result.rows_frame("d")


def test_without_pandas_the_error_says_how_to_install_it(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert result["twice"] == {"z": 2, "a": 4}
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_series("d")
