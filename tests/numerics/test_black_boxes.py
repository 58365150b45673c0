"""Bounds on users' functions, from point values and declared facts alone."""

import math

import pytest
from support import black_boxes
from support.enclosures import check_random_boxes, marks_of
from support.tapes import Taped

from ddlang.functions import catalog
from ddlang.functions.registry import Registry


@pytest.fixture
def declared(monkeypatch):
    catalog.standard_functions()
    monkeypatch.setattr(catalog, "_DECLARED", dict(catalog._DECLARED))

    def declare(name):
        black_boxes.declare(name)
        return Registry().get(name)

    return declare


@pytest.mark.parametrize("name", black_boxes.OF_ONE)
def test_a_black_box_of_one_argument_stays_within_its_bounds(declared, name):
    function = declared(name)
    check_random_boxes(Taped(f"{name}(x)", function=function), 50, marks_of(function))


@pytest.mark.parametrize("name", black_boxes.OF_TWO)
def test_a_black_box_of_two_arguments_stays_within_its_bounds(declared, name):
    check_random_boxes(Taped(f"{name}(x, y)", "xy", function=declared(name)), 80)


@pytest.mark.parametrize(
    ("name", "interval", "expected"),
    [
        ("wedge", (1, 4), (0, 4)),
        ("sloped_arches", (2, 3), (0, 0.25)),
        ("arches", (-5, -4), (0, 0.25)),
        ("arches", (4, 5), (0, 0.25)),
        ("rectified", (0, 3), (0, 1)),
        ("bowl", (-1, 2), (0.75, 5)),
        ("barrier", (0, 2), (0, math.inf)),
    ],
)
def test_curvature_alone_gives_the_true_range_even_from_a_kink(declared, name, interval, expected):
    function = declared(name)
    assert Taped(f"{name}(x)", function=function).enclose(interval) == pytest.approx(expected, abs=1e-2)
