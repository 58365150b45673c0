"""Random rows and terms under random options. The truth is mpmath's, at points chosen first."""

from fractions import Fraction

import mpmath
import numpy as np
from diagrams.support import SEPARATORS, Model, excess
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ddlang.diagrams.hull import Hull
from ddlang.search.options import Options

NAMES = "xyz"
SHAPES = {
    "{0}": lambda a, b: a,
    "{0}^2": lambda a, b: a**2,
    "{0}^3": lambda a, b: a**3,
    "{0}*{1}": lambda a, b: a * b,
    "tanh({0} - {1})": lambda a, b: mpmath.tanh(a - b),
    "sin(3*{0})": lambda a, b: mpmath.sin(3 * a),
    "{0}*exp({1})": lambda a, b: a * mpmath.exp(b),
    "abs({0} + {1})": lambda a, b: abs(a + b),
    "floor({0})": lambda a, b: mpmath.floor(a),
    "mod({0}, 1.5)": lambda a, b: a % 1.5,
    "{1}/({0} - 0.3)": lambda a, b: b / (a - mpmath.mpf("0.3")),
    "sqrt({0} + 1)": lambda a, b: mpmath.sqrt(a + 1),
}

sums = st.lists(
    st.tuples(
        st.sampled_from(["1", "-1", "0.1", "-2.7", "30"]),
        st.sampled_from(list(SHAPES)),
        st.permutations(NAMES),
    ),
    min_size=1,
    max_size=4,
    unique_by=lambda summand: summand[1],
)
options = st.fixed_dictionaries(
    {
        "arcs": st.sampled_from(["sloped", "constant"]),
        "cells": st.sampled_from([8, 1, 2, 5]),
        "width": st.sampled_from([100, 1, 3, 10]),
        "merge": st.sampled_from(["ranges", "lowest", "none"]),
        "separator": st.sampled_from(SEPARATORS),
        "rule": st.sampled_from(["best", "factorable", "corner", "reindex"]),
        "reduce_arcs": st.booleans(),
        "remove_dead_ends": st.booleans(),
    }
)


@st.composite
def boxes(draw):
    """Declarations, a point within them, and random points to separate. Eighths often hit a cell's end."""
    text, point, others = "", {}, []
    random = np.random.default_rng(draw(st.integers(0, 99)))
    for name in NAMES:
        lower, length, is_integer = draw(st.integers(-3, 1)), draw(st.integers(1, 6)), draw(st.booleans())
        value = lower + length * draw(st.integers(0, 8).map(lambda k: k / 8) | st.floats(0, 1, width=16))
        point[name] = round(value) if is_integer else value
        upper = draw(st.sampled_from([lower + length] * 9 + ["inf"]))
        text += f"var {name} {'integer' * is_integer} in [{lower}, {upper}];"
        others.append(random.uniform(lower, lower + length, 4))
    return text, point, [dict(zip(NAMES, values, strict=True)) for values in np.transpose(others)]


def spell(summands):
    return " + ".join(f"{factor}*{shape.format(*names)}" for factor, shape, names in summands)


def true_value(summands, point):
    """To 50 digits. An example in which the sum is undefined at the point is discarded."""
    with mpmath.workdps(50):
        values = [
            mpmath.mpf(factor) * SHAPES[shape](*(mpmath.mpf(point[name]) for name in names[:2]))
            for factor, shape, names in summands
        ]
        assume(all(isinstance(value, mpmath.mpf) for value in values))
        return Fraction(mpmath.nstr(mpmath.fsum(values), 45))


def exact_point(model, values, objective=None):
    point = {column: values[name] for column, name in enumerate(model.names)}
    return {model.program.objective: objective} | point


def float_point(model, values, objective=0.0):
    return model.point(objective, **{name: values[name] for name in model.names})


#: Covers the truth's own last digits, and is far below any rounding of floats.
SLACK = Fraction(1, 10**35)


@settings(max_examples=90)
@given(boxes(), st.lists(st.tuples(sums, st.sampled_from("<>=")), min_size=1, max_size=2), options)
def test_no_diagram_cut_or_filter_loses_a_point_on_the_edge_of_its_rows(box, rows, chosen):
    text, feasible, others = box
    for number, (summands, relation) in enumerate(rows):
        value = true_value(summands, feasible)
        for sign, spelling in (("<", "<= {} + 1e-35"), (">", ">= {} - 1e-35")):
            if relation in (sign, "="):
                text += f"subject to {'ab'[number]}{'lu'[sign == '<']}: {spell(summands)} "
                text += spelling.format(value) + ";"
    model = Model(text)
    names = [name for name in model.rows if name != "objective"]
    assume(names)
    row, truth = model.row_cuts(*names, **chosen), exact_point(model, feasible)
    for other in others:
        separation = row.separate(model.box, float_point(model, other))
        assert not separation.is_empty
        assert all(excess(cut, truth) <= 0 for cut in separation.cuts)
    columns = row.inputs.columns
    for group in range(len(row.groups)):
        diagram = row.diagram(group, model.box)
        assert diagram.width <= chosen["width"]
        assert Hull(diagram, model.box[columns]).contains(float_point(model, feasible)[columns])
    assert row.filter(model.box)
    assert all(model.box[column, 0] <= truth[column] <= model.box[column, 1] for column in columns)


@settings(max_examples=70)
@given(boxes(), sums, options)
def test_no_cut_on_the_objective_loses_a_point(box, summands, chosen):
    text, feasible, others = box
    model = Model(f"{text} minimize {spell(summands)};")
    truth = exact_point(model, feasible, true_value(summands, feasible) + SLACK)
    row = model.row_cuts("objective", **chosen)
    for other in [feasible, *others]:
        separation = row.separate(model.box, float_point(model, other, -1e3))
        assert not separation.is_empty
        assert all(excess(cut, truth) <= 0 for cut in separation.cuts)


@settings(max_examples=80)
@given(boxes(), sums, options)
def test_no_face_of_a_value_diagram_rises_above_its_term(box, summands, chosen):
    text, feasible, others = box
    model, value = Model(f"{text} minimize {spell(summands)};"), true_value(summands, feasible)
    columns = model.row_cuts("objective").inputs.columns
    assume(len(columns))
    hull, truth = model.value_hull(**chosen), exact_point(model, feasible)
    assert hull.diagram.width <= chosen["width"]
    for other in [feasible, *others]:
        if face := hull.separate(float_point(model, other)[columns], -1e3, Options(**chosen)):
            total = sum(
                Fraction(price) * Fraction(truth[k]) for price, k in zip(face.prices, columns, strict=True)
            )
            assert total - face.bounds_value * (value + SLACK) <= Fraction(face.upper)


@settings(max_examples=60)
@given(boxes(), sums)
def test_the_separators_and_the_flow_agree_on_who_is_outside(box, summands):
    text, feasible, others = box
    model = Model(f"{text} subject to r: {spell(summands)} <= {true_value(summands, feasible)} + 1e-35;")
    assume("r" in model.rows)
    row = model.row_cuts(cells=5)
    columns = row.inputs.columns
    hull = Hull(row.diagram(0, model.box), model.box[columns])
    for other in others:
        point = float_point(model, other)[columns]
        faces = {
            name: hull.separate(point, None, Options(separator=name, separator_steps=20000))
            for name in SEPARATORS
        }
        is_outside = not hull.contains(point)
        assert {name: face is not None for name, face in faces.items()} == dict.fromkeys(faces, is_outside)
        assert all(face.prices @ point > face.upper for face in faces.values() if face)
