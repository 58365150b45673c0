"""What cannot be traced is refused at its own line, and tracing leaves everything as it was."""

import math
import random
import threading
import time
import types
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special
from scipy.cluster import vq
from support.traces import Spelled

from ddlang import ModelError

BOUNDS = [(0, 1)] * 2


def refusal(function, bounds=BOUNDS):
    with pytest.raises(ModelError) as caught:
        Spelled(function, bounds)
    position = caught.value.position
    assert position.source.name == __file__
    return caught.value, position.source.text.splitlines()[position.line - 1]


def test_an_unknown_call_is_named_at_its_line_with_the_declaration_of_a_black_box():
    def helper(v):
        return special.struve(1, v)

    def cost(x):
        return helper(x[0]) + x[1]

    error, line = refusal(cost)
    assert error.message == "cannot trace cost: it calls scipy.special.struve, which is not traced"
    assert "special.struve(1, v)" in line
    assert "@ddlang.function(lipschitz=L)\n    def cost(x): ..." in error.hint


def test_a_handler_does_not_swallow_a_refusal():
    def cost(x):
        try:
            return integrate.quad(lambda t: math.exp(x[0] * t), 0, 1)[0]
        except Exception:
            return 0.0

    error, line = refusal(cost)
    assert "quad" in error.message
    assert "integrate.quad" in line


_shared = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [random.random, np.random.rand, _shared.normal, lambda: np.random.default_rng().random(), time.time],
)
def test_chance_is_refused_even_where_no_sample_goes(draw):
    def cost(x):
        return x[1] + (1e-30 * draw() if 0.123456 < x[0] < 0.123457 else 0)

    error, _ = refusal(cost)
    assert "it is random" in error.message or "the time" in error.message


class Annealed:
    def __init__(self):
        self.calls, self.seen, self.counts = 0, [], {"all": 0}

    def by_counter(self, x):
        self.calls += 1
        return x[0] + (self.calls > 10**6)

    def by_list(self, x):
        self.seen.append(x[0])
        return x[0] + (len(self.seen) > 10**6)

    def by_dict(self, x):
        self.counts["all"] += 1
        return x[0] + self.counts["all"] // 10**6

    def by_memory(self, x):
        self.calls = max(self.calls, x[0])
        return x[1] - self.calls


@pytest.mark.parametrize("name", ["by_counter", "by_list", "by_dict", "by_memory"])
def test_state_that_matters_is_refused_even_before_it_shows(name):
    error, _ = refusal(getattr(Annealed(), name))
    assert "state" in error.message


def test_state_that_does_not_matter_is_left_without_symbols():
    log, buffer, best = [], np.zeros(2), math.inf

    def cost(x):
        nonlocal best
        buffer[:] = x
        log.append(value := buffer @ buffer)
        if value < best:
            best = value
            print(f"{len(log)}: {value:.3f}")
        return value

    spelled = Spelled(cost, BOUNDS)
    assert len(log) == spelled.task.calls
    assert {type(value) for value in [*log, best, *buffer]} == {np.float64}


def test_another_thread_sees_math_and_numpy_as_they_are():
    seen = []

    def look():
        seen.append((math.sin, np.zeros, type(np.zeros(2)[0]), np.geterr()["divide"]))

    class Looker(threading.Thread):
        run = staticmethod(look)

    def cost(x):
        thread = Looker()
        thread.start()
        thread.join()
        return math.sin(x[0]) + np.zeros(2)[0]

    look()
    Spelled(cost, BOUNDS)
    assert len(seen) > 2
    assert set(seen) == {seen[0]}


def divides_by_either_zero(x):
    try:
        return 1 / max(0, x[0] - 1e-9)
    except ZeroDivisionError:
        return -1


def newton(x):
    root = 1.0
    while abs(root * root - x[0] - 1) > 1e-12:
        root -= (root * root - x[0] - 1) / (2 * root)
    return root


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (divides_by_either_zero, "on some paths"),
        (lambda x: f"{x[0]:.9f}" == "0.123456789", "the text of a number"),
        (lambda x: is_rare(x) and str(x[1]).startswith("-"), "the text of a number"),
        (lambda x: is_rare(x) and len(str(x[1])), "the text of a number"),
        (lambda x: is_rare(x) and "{x}".format(**locals()) != "", "locals()"),
        (lambda x: (np.arange(2) << int(x[0])).sum(), "on symbols"),
        (newton, "number of rounds"),
        (lambda x: x.astype(np.float32).sum(), "float32"),
        (lambda x: float(f"{x[0]:.2f}"), "on symbols"),
        (lambda x: x[5], "raises IndexError"),
        (lambda x: x[0] if x[1] < 0.99999 else undefined, "raises NameError"),  # noqa: F821
        (lambda x: None, "returns None"),
        (lambda x: x[0] * 1j, "returns a complex number"),
        (lambda x: abs((float(x[0]) - 2) ** 0.5), "its trace has no value"),
    ],
)
def test_other_refusals_say_why(function, words):
    assert words in refusal(function)[0].message


@pytest.mark.parametrize(
    "pair", [((1, 2), (3, 4)), ([1], [2]), (np.ones(2), np.zeros(2)), (np.inf, 1.5), (False, 1.5)]
)
def test_a_merged_value_is_not_taken_for_a_third_object(pair):
    def cost(x):
        chosen = pair[0] if 0.3 < x[0] < 0.30001 else pair[1]
        return -1 if chosen is pair[0] else x[1]

    assert "`is`" in refusal(cost)[0].message


def test_a_loop_over_a_list_that_one_path_shortens_is_refused():
    def cost(x):
        items, total = [1, 2, 3], 0
        for item in items:
            total += item
            if 0.3 < x[0] < 0.30001:
                items.remove(item)
        return total

    assert "changes a list while it loops" in refusal(cost)[0].message


@pytest.mark.parametrize("draw", [np.random.ranf, np.random.sample, time.time_ns])
def test_chance_on_a_narrow_branch_is_refused(draw):
    assert "same value each time" in refusal(lambda x: draw() if 0.3 < x[0] < 0.30001 else x[1])[0].hint


def test_the_comparison_looks_into_a_rare_branch():
    def cost(x):
        # Python makes this power complex, and the trace gives it no value.
        return -abs(float(-x[0]) ** 0.5) if abs(x[0] - 0.3) < 0.005 else x[1]

    assert "its trace has no value" in refusal(cost)[0].message


def test_the_comparison_looks_into_the_edge_of_a_domain():
    series = pd.Series([1.0, 2, 3])
    # The sum of a Series skips NaN, and that of its trace does not.
    assert "its trace has no value" in refusal(lambda x: np.sqrt(series * x[0] - 0.01).sum())[0].message


def is_rare(x):
    return 0.3 < x[0] < 0.30001


class Forgetful:
    def __init__(self):
        self.last, self.mode, self.marks, self.generator = 0.0, None, {}, None

    def by_last_point(self, x):
        last, self.last = self.last, x[1]
        return -last if is_rare(x) else x[1]

    def by_first_call(self, x):
        is_first, self.mode = self.mode is None, "warm"
        return 5 if is_first and is_rare(x) else x[1]

    def by_rare_mark(self, x):
        value = -1 if "seen" in self.marks and is_rare(x) else x[1]
        if is_rare(x - 0.3):
            self.marks["seen"] = True
        return value

    def by_late_generator(self, x):
        self.generator = self.generator or np.random.default_rng(0)
        return x[1] - (self.generator.random() < 1e-5)


@pytest.mark.parametrize("name", [name for name in vars(Forgetful) if name.startswith("by_")])
def test_state_that_only_a_narrow_branch_shows_is_refused(name):
    assert "same value each time" in refusal(getattr(Forgetful(), name))[0].hint


def test_caches_and_records_are_fine_whether_empty_or_filled():
    table, squares, state = {}, {}, types.SimpleNamespace(x=None, value=0, best=1.0, best_x=None)

    def by_point(x):
        if (key := tuple(x)) not in table:
            table[key] = x[0] * x[1]
        return table[key]

    def by_whole_number(x):
        if (key := int(3 * x[0])) not in squares:
            squares[key] = key**2
        return squares[key] + x[1]

    def by_last_point(x):
        if state.x is None or not np.array_equal(x, state.x):
            state.x, state.value = x.copy(), x[0] * x[1]
        return state.value

    def with_record(x):
        if x[0] < state.best:
            state.best, state.best_x = x[0], x.copy()
        return x[0]

    for function in (by_point, by_whole_number, by_last_point, with_record) * 2:
        assert Spelled(function, BOUNDS).differences([(0.1, 0.7), (0.9, 0.2)]) == []


@pytest.mark.parametrize("generator", [None, _shared])
def test_chance_within_a_library_is_refused(generator):
    def by_clusters(x):
        return vq.kmeans(np.arange(9.0), 2, 1, seed=generator)[1] if is_rare(x) else x[1]

    assert "it is random" in refusal(by_clusters)[0].message


def test_a_handler_of_numpys_errors_is_refused_if_numpy_raises_them():
    def root(x):
        try:
            return np.sqrt(x[0] - 1e-9)
        except (FloatingPointError, RuntimeWarning):
            return -1

    def with_filter(x):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return root(x)

    filters = list(warnings.filters)
    assert "set to raise" in refusal(with_filter)[0].message
    assert warnings.filters == filters
    with np.errstate(all="raise"):
        assert "set to raise" in refusal(root)[0].message
