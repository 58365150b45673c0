"""Python rounds a model's numbers before Pyomo writes them."""

import pyomo.environ as pyo
import pytest


@pytest.mark.parametrize(
    ("upper", "row", "sense"),
    [
        (9, lambda n: n / 3 >= 1, pyo.minimize),
        (9, lambda n: n / 3 == 1, pyo.minimize),
        (0.3 / 0.1, lambda n: n >= 0, pyo.maximize),
    ],
)
def test_three_is_found(answer_pyomo, upper, row, sense):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, upper))
    m.row, m.goal = pyo.Constraint(expr=row(m.n)), pyo.Objective(expr=m.n, sense=sense)
    assert (answer_pyomo(m), m.n.value) == (pyo.TerminationCondition.optimal, 3)


def test_a_large_maximum_is_not_called_unbounded(answer_pyomo):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(bounds=(0, None))
    m.goal = pyo.Objective(expr=m.n * pyo.exp(-m.n / 1e18), sense=pyo.maximize)
    assert answer_pyomo(m, "node_limit=2000") != pyo.TerminationCondition.unbounded
    assert m.n.value == pytest.approx(1e18, rel=0.02)
