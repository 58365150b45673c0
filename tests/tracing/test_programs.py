"""The model that a trace is spelled out in has the function's own values, at ties and ends of domains too."""

import pytest
from random_programs import verdict


@pytest.mark.parametrize("first", range(0, 80, 20))
def test_random_programs_keep_their_values(first):
    verdicts = [verdict(seed) for seed in range(first, first + 20)]
    assert [found for found in verdicts if found.startswith("seed")] == []
    assert verdicts.count("same") >= 14


@pytest.mark.parametrize("seed", [216, 374, 438, 833, 1284])
def test_programs_with_aliases_shared_guards_and_nan_as_an_integer(seed):
    assert verdict(seed) in ("same", "refused")
