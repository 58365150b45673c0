"""A periodic function has no twins beyond its domain."""

import pytest

import ddlang

TIDES = """
from ddlang import function

@function(domain=(0, 100), period=24, monotone="increasing", turns=[12], native=False)
def tide(t):
    return 12 - abs(t % 24 - 12)

@function(domain="(30, inf)", period=24, monotone="increasing", turns=[60, 72], native=False)
def late(t):
    return 12 - abs(t % 24 - 12)
"""


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        # The tide is 12 at t = 12 + 24*k, and 0 at t = 24*k.
        ("var t; maximize tide(t - 48);", 12),
        ("var t in [-50, 90]; maximize tide(t);", 12),
        ("var t in [-50, 90]; minimize t + 0*tide(t);", 0),
        ("var t integer in [0, 90]; minimize t + 0*late(t);", 31),
        ("var a in [0, 40]; var b in [0, 40]; minimize a*b + tide(a + b - 8);", 0),
        ("var t in {24, 36, 49}; minimize t/100 + late(t);", 1.49),
    ],
)
def test_no_step_reads_it_outside_its_domain(write, text, optimum):
    write("tides.py", TIDES)
    result = ddlang.parse('use "tides.py";' + text).solve(time_limit=60)
    assert (result.status, result.dropped_steps) == ("optimal", [])
    assert result.objective == pytest.approx(optimum, abs=2e-3)
