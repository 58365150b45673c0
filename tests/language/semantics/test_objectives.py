import pytest

from ddlang.api import Model
from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.check import check_point

TRIP = "var v in [0, 4]; minimize hours: 100/v; maximize spare: 20 - (v - 1)^2;"


@pytest.mark.parametrize(
    ("label", "best", "lets"),
    [(None, 25, {"spare": 11}), ("hours", 25, {"spare": 11}), ("spare", 20, {"hours": 100})],
)
def test_one_objective_is_used_and_the_others_are_lets(label, best, lets):
    result = Model(read_text(TRIP, objective=label)).solve()
    assert result.objective == pytest.approx(best)
    assert result.lets == pytest.approx(lets, rel=1e-4)


def test_an_objective_that_is_not_chosen_must_be_defined():
    problem = read_text(TRIP, objective="spare")
    assert problem.objective_labels == ["hours", "spare"]
    assert [check_point(problem, [v]).feasible for v in (0, 1)] == [False, True]


def test_an_objective_hides_no_variable_or_let():
    text = "var x; let a = 2*x; minimize first: x; minimize a: a; minimize x: -x; minimize b: x; let b = 1;"
    assert list(read_text(text).lets) == ["a", "b", "objective x", "objective b"]


@pytest.mark.parametrize(
    ("text", "label", "said"),
    [
        (TRIP, "hour", "Did you mean hours? Its objectives are: hours, spare."),
        ("var x;", "cost", "has no objective 'cost'"),
        (TRIP, 2, "must be the label of an objective, not 2"),
        ("var x; minimize a: x; maximize x;", None, "give each a label"),
        ("var x; minimize a: x; maximize a: x;", None, "the label a is already used"),
    ],
)
def test_misuse_is_explained(text, label, said):
    with pytest.raises(ModelError) as raised:
        read_text(text, objective=label)
    assert said in str(raised.value)
