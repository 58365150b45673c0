"""The sets that AMPL makes of a nonconvex piecewise-linear term, with the marks that `suf_sos` reads."""

import pyomo.environ as pyo
import pytest

import ddlang

BIG_M = 1e6
MEMBER, STAND_IN = 16 + 1, 16 + 2


def write_term(at, has_ray=False, has_stand_ins=True):
    """The least value at x = `at` of a tent through (0, 0), (1, 3), (2, 4), which a ray goes on from flat."""
    m = pyo.ConcreteModel()
    places, heights = [0, 1, 2] + [1] * has_ray, [0, 3, 4] + [0] * has_ray
    members, pieces = range(len(places)), range(len(places) - 1)
    m.sos = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    m.sosref = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    # Declared out of order, so that only the weights give the order.
    m.weight = pyo.Var([1, 0, *members[2:]], domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=sum(heights[k] * m.weight[k] for k in members))
    m.rows = pyo.ConstraintList()
    m.rows.add(sum(places[k] * m.weight[k] for k in members) == at)
    m.rows.add(sum(m.weight[k] for k in range(3)) == 1)
    for k in members:
        m.sos[m.weight[k]], m.sosref[m.weight[k]] = MEMBER, k
    if has_stand_ins:
        m.piece = pyo.Var(pieces, domain=pyo.Binary)
        m.sos[m.rows.add(sum(m.piece.values()) == 1)] = STAND_IN
        for k in members:
            beside = sum(m.piece[j] for j in (k - 1, k) if j in pieces)
            m.sos[m.rows.add(m.weight[k] <= (BIG_M if k == 3 else 1) * beside)] = STAND_IN
        for k in pieces:
            m.sos[m.piece[k]] = STAND_IN
    m.write("m.nl")
    return ddlang.load("m.nl")


@pytest.mark.parametrize("has_stand_ins", [True, False])
def test_the_term_has_its_value_and_not_that_of_its_convex_hull(write, has_stand_ins):
    result = write_term(1.5, has_stand_ins=has_stand_ins).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(3.5))
    assert ("sos1.from1" in result.solution) != has_stand_ins


@pytest.mark.parametrize(("at", "value"), [(0.5, 1.5), (5 * BIG_M, 4)])
def test_a_term_without_an_end_goes_on_past_ampls_big_m(write, at, value):
    result = write_term(at, has_ray=True).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(value))
