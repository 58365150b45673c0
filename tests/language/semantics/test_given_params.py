from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

MODEL = """
param n = 2;
param rate = 1;
set P = 1..n;
set F = {water, oil};
param size[P] = 0;
param flow[P, F] = 0;
var r in [rate, inf];
var s[p in P] in [size[p], inf];
var f[p in P, k in F] in [flow[p, k], inf];
"""


def values(family, **params):
    return [evaluate(v.lower) for v in read_text(MODEL, params).variables if v.family == family]


@pytest.mark.parametrize(
    "rate",
    [0.1, "0.1", " 1e-1", "1/10", "n/20", Fraction(1, 10), Decimal("0.1"), np.float32(0.1), np.array(0.1)],
    ids=repr,
)
def test_a_scalar_means_the_decimal_that_prints_for_it(rate):
    assert values("r", rate=rate) == [Fraction(1, 10)]


@pytest.mark.parametrize("n", [3, "3", 3.0, np.int64(3)], ids=repr)
def test_what_follows_from_a_param_follows_its_new_value(n):
    assert len(values("s", n=n)) == 3


@pytest.mark.parametrize(
    "size",
    [
        [5, 6],
        (5.0, 6),
        range(5, 7),
        {2: 6, "1": 5},
        np.array([5, 6]),
        pd.Series([5, 6]),
        pd.Series([6, 5], index=[2, 1]),
        pd.DataFrame({"size": [5, 6]}),
        pd.DataFrame({"pipe": [2, 1], "size": [6.0, 5.0]}),
    ],
)
def test_a_list_is_read_by_place_and_a_table_by_label(size):
    assert values("s", size=size) == [5, 6]


RECORDS = pd.DataFrame({"p": [2, 2, 1, 1], "k": ["oil", "water", "oil", "water"], "flow": [4, 3, 2, 1]})


@pytest.mark.parametrize(
    "flow",
    [
        [[1, 2], [3, 4]],
        np.array([[1.0, 2], [3, 4]]),
        {(1, "water"): 1, (1, "oil"): 2, (2, "water"): 3, (2, "oil"): 4},
        {2: {"oil": 4, "water": 3}, 1: [1, 2]},
        pd.DataFrame([[1, 2], [3, 4]]),
        pd.DataFrame({"Oil": [4, 2], "water": [3, 1]}, index=[2, 1]),
        RECORDS,
        RECORDS.set_index(["p", "k"]),
        RECORDS.set_index(["p", "k"])["flow"],
    ],
)
def test_two_indices_take_grids_and_records(flow):
    assert values("f", flow=flow) == [1, 2, 3, 4]


def test_a_set_can_be_given_and_a_declaration_may_wait_for_its_value():
    problem = read_text(
        "set S; param a[S]; var x[s in S] start a[s];", {"S": pd.Index(["b", "a"]), "a": [1, 2]}
    )
    assert [(v.name, v.start) for v in problem.variables] == [("x[b]", 1), ("x[a]", 2)]


def test_a_text_param_can_choose_the_file(write):
    write("2.csv", "7")
    problem = read_text('param file = "1.csv"; param a = load(file); minimize a;', {"file": "2.csv"})
    assert evaluate(problem.objective) == 7


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"rat": 1}, "Did you mean rate?"),
        ({"r": 1}, "has no param r"),
        ({"rate": "1,5"}, "with a point"),
        ({"rate": "fast"}, "not a number"),
        ({"rate": float("nan")}, "not a number"),
        ({"rate": None}, "not a number"),
        ({"rate": 1j}, "not a number"),
        ({"rate": 10**5000}, "too large"),
        ({"rate": [1]}, "is one value"),
        ({"n": 2.5}, "whole numbers"),
        ({"size": "1"}, "is indexed"),
        ({"size": [1]}, "needs 2 items"),
        ({"size": {1, 2}}, "not a number"),
        ({"size": {1: 1}}, "no value for size[2]"),
        ({"size": {0: 1, 1: 1}}, "the label 0"),
        ({"size": pd.Series([1, None])}, "size[2] is nan"),
        ({"size": pd.Series([1, 2], index=[1, 1])}, "given twice"),
        ({"size": np.ma.array([1, 2], mask=[0, 1])}, "not a number"),
        ({"F": "a"}, "is a set"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_value_names_its_param_and_the_cause(params, words):
    with pytest.raises(ModelError) as caught:
        read_text(MODEL, params)
    assert words in str(caught.value)
