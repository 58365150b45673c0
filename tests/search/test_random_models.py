"""Each engine on its own agrees with enumeration. tests/random_models.py runs the same check for longer."""

import functools

import pytest
from support.models import ENGINES, KINDS, SUITED, judge, random_case

from ddlang.model import digits

case_of = functools.cache(random_case)


@pytest.mark.parametrize(
    ("kind", "engine"),
    [(k, e) for k in KINDS for e in ENGINES if SUITED.get(e, k) == k and (e != "paper" or k in KINDS[:5])],
)
def test_no_answer_to_a_random_model_is_wrong(kind, engine):
    for seed in range(1 if kind == "blocks" else 6):
        case = case_of(kind, seed)
        result, fault = judge(case, engine, seed % 3 > 0, node_limit=5 if engine == "paper" else 40)
        assert not fault, case.text
        assert result.status != "time_limit"


@pytest.mark.parametrize("engine", [engine for engine in ENGINES if engine not in SUITED])
def test_integer_models_are_solved_to_the_optimum_of_enumeration(engine):
    for seed in range(8):
        case = case_of("integer", seed)
        result, fault = judge(case, engine)
        assert not fault, case.text
        if case.is_complete and case.feasible:
            best = digits.to_float(case.feasible[0][0]) * (-1 if case.problem.maximize else 1)
            assert (result.status, result.objective) == ("optimal", pytest.approx(best, 1e-4, 1e-5)), (
                case.text
            )
        elif case.is_complete:
            assert result.status == "infeasible", case.text
