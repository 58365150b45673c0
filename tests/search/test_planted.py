"""The quick mode of tests/planted_models.py."""

import pytest
from support.planted import fault_of


@pytest.mark.parametrize("first_seed", range(0, 120, 20))
def test_a_planted_point_is_never_cut_off_and_units_leave_the_design_alone(first_seed):
    statuses = []
    for seed in range(first_seed, first_seed + 20):
        fault, answers = fault_of(seed, node_limit=2000)
        assert not fault, f"seed {seed}: {fault}"
        statuses += [answer[0] for answer in answers]
    assert statuses.count("optimal") + statuses.count("unbounded") >= 36
