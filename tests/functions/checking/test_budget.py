"""Spot checks of a slow function, on a clock that only its calls move."""

import math
from contextvars import copy_context

import pytest

from ddlang import ModelError
from ddlang.functions import budget
from ddlang.functions.checking import probes, spot_checks
from ddlang.system.notices import notices_to

RISING = {"monotone": "increasing", "domain": (0, 3)}


class FakeClock:
    def __init__(self):
        self.now, self.calls = 0.0, 0

    def slow(self, code, seconds=1.0):
        def call(*point):
            self.now, self.calls = self.now + seconds, self.calls + 1
            return code(*point)

        return call


@pytest.fixture
def clock(monkeypatch):
    clock = FakeClock()
    for module in (budget, probes, spot_checks):
        monkeypatch.setattr(module, "monotonic", lambda: clock.now)
    return clock


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4, 7, 100])
def test_with_time_enough_each_item_is_tried_once(count):
    assert sorted(budget.Budget().trials(range(count), 0)) == list(range(count))


def test_a_second_a_call_costs_a_few_calls_and_is_reported(declare, clock):
    shown = []
    with notices_to(shown.append):
        declare(clock.slow(math.atan), **RISING)
    assert 3 <= clock.calls <= 7
    assert shown[0].startswith("Checking the facts declared of f")
    assert f"tried at only {clock.calls} points" in shown[-1]


def test_a_slow_first_call_costs_no_points(declare, clock):
    declare(clock.slow(math.atan, 0), **RISING)
    usual, shown = clock.calls, []

    def warms_up(x):
        return clock.slow(math.atan, 60 * (clock.calls == usual))(x)

    with notices_to(shown.append):
        declare(warms_up, **RISING)
    assert clock.calls == 2 * usual > 200
    assert "only" not in "".join(shown)


@pytest.mark.parametrize("fact", ["derivative", "bounds"])
def test_a_slow_derivative_or_enclosure_is_rationed_too(declare, clock, fact):
    code = {"derivative": math.exp, "bounds": lambda a, b: (math.exp(a), math.exp(b))}[fact]
    declare(math.exp, **RISING, curvature="convex", **{fact: clock.slow(code)})
    assert 1 <= clock.calls <= 8


def test_the_checks_leave_most_of_a_time_limit_to_the_search(declare, clock):
    context = copy_context()
    context.run(spot_checks.DEADLINE.set, 4.0)
    context.run(declare, clock.slow(math.atan, 0.02), **RISING)
    assert 0.9 <= clock.now <= 1.1


@pytest.mark.parametrize(
    ("code", "facts", "complaint"),
    [
        (math.sin, RISING, "increasing"),
        (lambda x: math.sin(5 * x), {"domain": (0, 3), "lipschitz": 1}, "slopes of at most"),
        (math.atan, {**RISING, "curvature": "convex"}, "above the chord"),
        (math.atan, {**RISING, "turns": [2]}, "decreasing"),
        (math.atan, {**RISING, "derivative": math.cos}, "with a derivative"),
        (math.atan, {**RISING, "derivative_formula": "x"}, "with a derivative_formula"),
        (math.atan, {**RISING, "formula": "x"}, "the formula gives"),
        (math.atan, {**RISING, "bounds": lambda a, b: (a, b)}, "with bounds"),
        (math.atan, {**RISING, "value_range": (0, 1)}, "values in"),
        (math.sin, {"lipschitz": 1, "period": 6}, "the period"),
        (lambda x, y, z: x + y - x * z, {**RISING, "monotone": (None, "increasing", "increasing")}, "in x3"),
        (lambda x, y: x * y, {"domain": (0, 3), "curvature": "concave"}, "all its arguments together"),
    ],
)
def test_the_fewest_calls_still_try_every_fact(declare, clock, code, facts, complaint):
    if code.__name__ == "<lambda>" and code.__code__.co_argcount > 1:
        facts = {**facts, "domain": [facts["domain"]] * code.__code__.co_argcount}
    with pytest.raises(ModelError, match=complaint):
        declare(clock.slow(code, 100), **facts)
    assert clock.calls <= 20
