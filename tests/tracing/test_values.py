"""Each part of Python, NumPy and SciPy that is traced, against its own values."""

import bisect
import cmath
import copy
import enum
import functools
import itertools
import math
import operator
import random
import statistics
import types
from collections import defaultdict, deque

import numpy as np
import pytest
import scipy.linalg
from scipy import integrate, interpolate, sparse, special, stats
from scipy.spatial import distance
from support.traces import Spelled

pytestmark = pytest.mark.filterwarnings("ignore:Mean of empty", "ignore:All-NaN", "ignore:Degrees of")

BOUNDS = [(-2, 2)] * 3
POINTS = [
    (0, 0, 0), (1, 1, 1), (-2, -2, -2), (2, 2, 2), (0.5, -0.5, 1.5), (-1.5, 0, 0.5), (1, 0.25, -1),
    (0, 1, -2), (1.37, 0.61, 0.23), (-0.83, 1.91, -0.47), (0.29, -1.13, 1.77),
]  # fmt: skip
A = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
W = np.array([1.0, 2, 4])

Mode = enum.IntEnum("Mode", "ON OFF")

PYTHON = [
    lambda x: round(x[0]) + 4 * round(x[1], 1) + int(x[2]),
    lambda x: x[0] // 0.5 + x[1] % -0.75 + sum(divmod(x[2], 1.5)),
    lambda x: (x[0] > 0) + (x[1] > 0),
    lambda x: (float(x[0]) > 0) + (float(x[1]) > 0),
    lambda x: ~(x[0] > 0) + 2 * ~int(x[1]),
    lambda x: math.log(x[0], 3) + math.pow(x[1], 2) + math.atan2(x[1], x[2]),
    lambda x: math.atan2(x[0], x[1]) + math.copysign(1, x[2]) + math.lgamma(x[2] + 0.125),
    lambda x: math.hypot(*x) + math.dist(x, W) + math.isclose(x[0], x[1]),
    lambda x: max(x, key=abs) + 2 * min(x.tolist()) + 4 * sorted(x, key=lambda v: v * v)[0],
    lambda x: max((v for v in x if v > 0), default=-3) + next((k for k, v in enumerate(x) if v < 0), 9),
    lambda x: min(v for v in x if v > 0),
    lambda x: len([v for v in x if v > 0]) + sum(filter(lambda v: v < 1, x)) + statistics.mean(x),
    lambda x: functools.reduce(operator.mul, x) + sum(a * b for a, b in itertools.combinations(x, 2)),
    lambda x: list(itertools.accumulate(x, max))[1] + W[bisect.bisect([-1, 1], x[0])],
    lambda x: {0: 5.0, 1: 7.0}.get(int(x[0]), x[1]) + (x[2] in {0.5, 2}),
    lambda x: any(math.log(v) > 0 for v in x) + 2 * any(map(math.sqrt, x)),
    lambda x: next(math.log(v) for v in x if v != 0),
    lambda x: 1.0 in (math.sqrt(v) for v in x),
    lambda x: sum(a * b for a, b in zip([1, 2], (math.sqrt(v) for v in x), strict=False)),
    lambda x: [1, 2][int(x[0] + 2)],
    lambda x: math.exp(-math.sqrt(x[0] if x[0] > 0 else math.inf)) + 1 / (int(x[1]) or math.inf),
    lambda x: min(1, math.sin(x[0] if x[0] > 0 else math.inf)),
    lambda x: x[1] + ((Mode.ON if x[0] > 0 else Mode.OFF) is Mode.ON),
    lambda x: isinstance(x[0], float) + isinstance(x, np.ndarray) + np.isscalar(x[1]) + x.ndim + x[0],
    lambda x: abs((x[0] + 1j) / (2 + 1j * x[1]) ** 2) + cmath.exp(1j * x[2]).imag + complex(x[0], 2).real,
    lambda x: np.abs(np.sum(W * np.exp(1j * x))) + np.angle(3 + 1j * x[0]) + (W * 1j @ x).imag,
]
NUMPY = [
    lambda x: np.where(x > 0, np.log(x), 0).sum(),
    lambda x: np.where(x != 0, np.sin(x) / x, 1) @ W,
    lambda x: np.where((x[0] / x[1] > 1) & (x[1] > 0), 1, 2),
    lambda x: 1 if np.sqrt(x[0]) > 1 else 2,
    lambda x: max(0.5, np.sqrt(x[0])) + np.fmin(np.arccos(x[1]), 1),
    lambda x: np.maximum(0.5, np.sqrt(x[0])),
    lambda x: np.nansum(x * np.log(x)) + np.nan_to_num(np.sqrt(x[0]), nan=7),
    lambda x: 5 if not np.isfinite(np.log(x[0]) / x[1]) else x[2],
    lambda x: np.exp(-1 / np.floor(abs(x[0]))) + min(1, np.log(np.ceil(abs(x[1]))) ** 2),
    lambda x: np.maximum(np.log(np.maximum(x, 0)), -5) @ W + np.exp(-1 / (x[0] + abs(x[0]))),
    lambda x: np.arctan(x[0] / np.clip(x[1], 0, 1)) + min(3, np.maximum(x[2], 0) ** -2),
    lambda x: np.clip(x, 0, np.inf) @ W + np.minimum(np.where(x > 1, np.inf, x), 3).sum(),
    lambda x: np.select([x < -1, x < 1], [-x, x**2], 3) @ W + np.sinc(x).sum(),
    lambda x: np.piecewise(x, [x < 0, x > 1], [lambda v: -v, 4, lambda v: np.sqrt(v)]) @ W,
    lambda x: np.mean(x[x > 0]),
    lambda x: x[x < 1].size + np.prod(x[x > 0]) + W[x < 0].sum() + np.linalg.norm(x[x > 0] - 1),
    lambda x: x[x > 0][0] + len(np.where(x > 0)[0]),
    lambda x: x.astype(int) @ W + np.rint(x) @ W**2 + np.fix(x[0]) + x.round(1).sum(),
    lambda x: np.var(x, ddof=1) + np.ptp(x) + np.average(x, weights=W) + np.median(x) + x.argmax(),
    lambda x: sum(np.linalg.norm(x, order) for order in (None, 1, 3, np.inf, -np.inf, 0)),
    lambda x: np.linalg.solve(A, x) @ W + np.linalg.inv(A + np.diag(x**2))[0, 1] + scipy.linalg.norm(x),
    lambda x: np.einsum("i,ij,j", x, A, x) + np.outer(x, W)[1, 2] + np.cross(x, W)[0] + np.vdot(x, x),
    lambda x: (sparse.csr_array(A) @ x)[1] + np.tensordot(A, x, 1)[0] + np.kron(x, W)[4] + np.inner(x, W),
    lambda x: np.convolve(x, [1, 2])[2] + np.cumprod(x)[2] + np.maximum.accumulate(x) @ W,
    lambda x: np.subtract.outer(x, x)[0, 2] + np.add.reduce(x) + np.pad(x, 1)[1:4] @ W + np.tile(x, 2)[4],
    lambda x: np.triu(np.tile(x, (3, 1))).sum(axis=0) @ W + np.append(x, 1)[3] + np.insert(x, 1, 5)[2],
    lambda x: np.interp(2 * x, [-1, 0, 3], [2, -1, 1], left=9) @ W + np.interp(0.5, [0, 1, 2], x),
    lambda x: (
        np.poly1d([1, 2, 3])(x[0]) + np.polyval(x, 2) + np.polynomial.Chebyshev([1, 2, 3], [0, 4])(x[1])
    ),
    lambda x: W[np.searchsorted([-1, 1], x)] @ W + x[np.argsort(x)] @ W + np.digitize(x[0], [0, 1]),
    lambda x: np.linspace(x[0], x[1], 5)[3] + np.full(2, x[2]).sum() + np.full_like(x, 2)[0],
    lambda x: np.vectorize(lambda v: v if v > 0 else 0.5 * v)(x) @ W + np.isclose(x[0], x[1]),
    lambda x: np.apply_along_axis(np.max, 1, A * x) @ W + np.gradient(x) @ W + np.sign(x) @ W,
    lambda x: np.heaviside(x, 0.25) @ W + np.hypot(x[0], 1) + np.cbrt(x[1]) + np.logaddexp(x[0], x[2]),
    lambda x: x[0] ** x[1],
    lambda x: np.percentile(x, 30) + np.sum(x, where=x > 0) + np.array_equal(x, [1, 1, 1]),
    lambda x: np.nanmean(np.sqrt(x)) + np.nanmax(np.sqrt(x) * W) + statistics.stdev(x),
    lambda x: np.median(np.sqrt(x) * W),
    lambda x: np.max(x[x > 0], initial=-1) + np.nan_to_num(np.var(x[x > 0], ddof=1), nan=7),
    lambda x: np.diff(x > 0).sum() + 4 * np.einsum("i,i", x > 0, x > -1),
    lambda x: (
        np.sqrt(x)[x > 0].astype(int).sum() + np.vectorize(math.log)(np.r_[x, 2][np.r_[x, 2] > 0]).sum()
    ),
    lambda x: np.piecewise(x, [x > 0], [interpolate.interp1d([0, 2], [1, 3]), np.ones_like]) @ W,
    lambda x: np.piecewise(x, [x > 0], [lambda v: v - v.max(), lambda v: np.full_like(v, 2)]) @ W,
    lambda x: (
        np.int64(3) % x.astype(int)[0] + np.int64(3) // x.astype(int)[1] + min(1, 3 // np.ceil(x[2] ** 2))
    ),
    lambda x: np.argsort(np.sqrt(x) * W)[0] + 4 * np.searchsorted([0.3, 0.9], np.sqrt(x[0])),
    lambda x: np.interp(y := np.where(x > 0, np.inf, x), [-1, 1], [1, -2]) @ W + np.isclose(y[0], np.inf),
    lambda x: (
        np.minimum(1 / abs(np.subtract.outer(x + 5 * W, x + 5 * W)), 9).sum() + np.clip(x, 0, 1, out=x)[0]
    ),
    lambda x: np.linalg.matrix_power(np.outer(x, W), 2)[0, 1] + np.linalg.multi_dot([x, A, x]),
]
SCIPY = [
    lambda x: special.gammaln(x + 0.125) @ W + special.digamma(x[0] + 0.125) + special.factorial(x[1]),
    lambda x: special.xlogy(x[0], x[1]) + special.xlog1py(x[1], x[2]),
    lambda x: special.rel_entr(x[0], x[1]),
    lambda x: special.kl_div(x[0], x[1]) + special.entr(x[2]),
    lambda x: special.expit(x[0]) + special.log_expit(x[1]) + special.ndtri(special.ndtr(x[2])),
    lambda x: special.logit(x[0]) + special.erfcinv(x[1]) + special.exprel(x[2]),
    lambda x: special.boxcox(x[0] + 3, x[1]) + special.beta(x[0] + 0.125, 2.25) + special.betaln(x[1] + 3, 2),
    lambda x: special.huber(x[0], x[1]) + special.pseudo_huber(1.5, x[2]),
    lambda x: special.softmax(x) @ W + special.logsumexp(x) + special.log_softmax(x)[0],
    lambda x: (
        special.j0(x[0]) + special.i0e(x[1]) + special.jv(1, x[2]) + special.airy(x[0])[0] + np.i0(x[1])
    ),
    lambda x: special.voigt_profile(x[0], x[1] + 2.5, 0.5) + special.gammaincc(2.5, x[2]),
    lambda x: special.lambertw(x[0] ** 2).real + special.ellipk(x[1]) + special.k0(x[2]),
    lambda x: stats.norm.pdf(x[0], x[1], x[2]) + stats.norm(x[1], 2).cdf(x[0]) + stats.norm(1, 2).sf(x[2]),
    lambda x: stats.gamma.pdf(x[0], 2.5, scale=2) + stats.expon.cdf(x[1]) + stats.t.logpdf(x[2], 4),
    lambda x: stats.lognorm.pdf(x[0], 0.5) + stats.weibull_min.sf(x[1], 2) + stats.logistic.logpdf(x[2]),
    lambda x: stats.poisson.logpmf(3, x[0]) + stats.binom.pmf(2, 5, x[1] / 2) + stats.cauchy.cdf(x[2]),
    lambda x: integrate.simpson(x, x=W) + integrate.cumulative_trapezoid(x, W, initial=0) @ W,
    lambda x: interpolate.CubicSpline([-1, 0, 1, 1.5], [1, 0, 2, 1])(x) @ W,
    lambda x: interpolate.interp1d([-1, 0, 1.5], W)(x[0]),
    lambda x: sum(
        interpolate.interp1d([-1, 0, 1], W, bounds_error=False, fill_value=fill)(x[0])
        for fill in (7, "extrapolate")
    ),
    lambda x: distance.cdist([x], A).sum() + distance.euclidean(x, W) + integrate.trapezoid(x, W),
]


def _line(function):
    return f"line {function.__code__.co_firstlineno}"


@pytest.mark.parametrize("function", [*PYTHON, *NUMPY, *SCIPY], ids=_line)
def test_a_library_call_keeps_its_values(function):
    assert Spelled(function, BOUNDS).differences(POINTS) == []


def views_share_memory(x):
    grid = np.zeros((2, 3))
    row, column = grid[1], grid.T[2]
    row[:] = x
    if x[0] > 1.75:
        column *= 3
    np.add(row, 1, out=row, where=x > 0)
    return grid.ravel() @ np.arange(6)


def an_alias_survives_a_merge(x):
    a, b = np.zeros(2), np.ones(2)
    chosen = a if x[0] > 1.75 else b
    chosen[0] = 5
    return a[0] + 2 * b[0]


def an_integer_array_truncates(x):
    counts = np.zeros_like(np.arange(3))
    counts[:] = 1.5 * x
    return counts @ W


def a_loop_reads_what_it_wrote(x):
    levels, total = np.ones(4), 0
    for k, level in enumerate(levels[:3]):
        total += level
        if x[k] > 1.75:
            levels[k + 1] = 7
    return total


def handlers_give_values(x):
    try:
        try:
            value = 1 / float(x[0]) + math.sqrt(x[1])
        except ZeroDivisionError:
            value = -5
        finally:
            extra = x[2]
    except ValueError:
        return -7 + extra
    return value + extra


def an_unused_call_still_raises(x):
    root = math.sqrt(x[0])
    return root if x[1] > 0 else 0


def containers(x):
    recent, totals = deque([0.0], maxlen=2), defaultdict(float)
    for v in x:
        recent.append(v)
        totals["up" if v > 0 else "down"] += v
    first, *rest = copy.deepcopy(list(x))
    return sum(recent) + totals["up"] - 2 * totals["down"] + first * rest[-1]


def generators_and_closures(x):
    total = 0

    def positive():
        nonlocal total
        for v in x:
            if v > 0:
                total += 1
                yield v
        yield from [0.5]

    return sum(k * v for k, v in enumerate(list(positive()))) + total


def a_loop_leaves_a_generator_early(x):
    for root in (math.sqrt(v) for v in x):
        if root > 0.6:
            break
    return root


def changes_by_other_doors(x):
    holder, items = types.SimpleNamespace(value=1), [1]
    if x[0] > 1.75:
        setattr(holder, "value", 5)  # noqa: B010
        list.append(items, 2)
        operator.setitem(items, 0, 7)
    return holder.value + sum(items)


def a_simulation_whose_state_is_factored_out(x):
    s, i = 0.9, 0.1
    for _ in range(12):
        new = x[0] * s * i / (4 + x[2])
        s, i = s - new, i + new - i * x[1] / 4 + -(i * i) / 8
    return s + 2 * i


def a_loop_that_ranges_end(x):
    value, steps = abs(x[0]) * 10, 0
    while value > 1:
        value, steps = value / 2, steps + 1
    return value + steps


def a_seeded_generator(x):
    random.seed(1)
    return np.random.default_rng(3).random(3) @ x + random.random()


def a_cache(x, known={}):  # noqa: B006
    if (key := tuple(x)) not in known:
        known[key] = x[0] * x[1]
    return known[key]


def a_loop_indexes_the_selection_that_it_reads(x):
    kept, total = [v for v in x if v > 0], 0
    for v in kept:
        total += v * kept[0]
    return total


def loops_see_what_one_path_wrote(x):
    table, items, array, note, total = {"a": x[0], "b": x[1]}, [0.0] * 3, np.zeros(3), "", 0
    for v in table.values():
        total += v
        table["b"] = -5 if v > 1 else table["b"]
    for v in reversed(array):
        total, array[0] = total + v, x[2]
    for k, v in enumerate(items):
        total += v
        if k < 2 and x[k] > 1:
            items[k + 1], note = -7, "written"
    return total + len(note)


@np.errstate(all="ignore")
def an_array_that_was_written_to_is_found_in_containers(x):
    array = np.zeros(3)
    array[0] = x[0]
    table = {"a": array}
    parts = sum(table.values()) + (A[:2] * [array, array])[0] + copy.deepcopy(table)["a"]
    return parts @ W + sum(itertools.chain.from_iterable([array])) + (lambda a, b: a is b)(array, array)


def a_key_depends_on_the_arguments(x):
    table = {}
    table[int(x[0])] = x[1]
    return table.get(1, 5)


def literal_patterns(x):
    match int(x[0]):
        case 0:
            return x[1]
        case 1 | 2:
            return 5
    return None


@pytest.mark.parametrize(
    "function",
    [
        views_share_memory, an_alias_survives_a_merge, an_integer_array_truncates, a_loop_reads_what_it_wrote,
        handlers_give_values, an_unused_call_still_raises, containers, generators_and_closures,
        a_loop_that_ranges_end, a_seeded_generator, a_cache, literal_patterns, changes_by_other_doors,
        a_loop_leaves_a_generator_early, a_simulation_whose_state_is_factored_out,
        a_loop_indexes_the_selection_that_it_reads, loops_see_what_one_path_wrote,
        an_array_that_was_written_to_is_found_in_containers, a_key_depends_on_the_arguments,
    ],
)  # fmt: skip
def test_a_statement_keeps_its_meaning(function):
    assert Spelled(function, BOUNDS).differences(POINTS) == []


DOSES = np.array([0.0, 1, 2])
SPARSE = sparse.csr_array(A)


def a_bare_raise_keeps_each_paths_own_error(x):
    try:
        try:
            return 1 / math.floor(x[0]) + math.log(x[1])
        except Exception:
            raise
    except ZeroDivisionError:
        return -1
    except ValueError:
        return -2


def libraries_raise_their_own_errors(x):
    total = 0
    for attempt in (
        lambda: np.linalg.inv(np.diag([np.floor(x[0]), 1]))[0, 0],
        lambda: statistics.mean([float(v) for v in x[:2] if v > 0]),
        lambda: math.gamma(math.floor(x[1])),
        lambda: scipy.linalg.norm(np.sqrt(x[:2])),
    ):
        try:
            total += attempt()
        except ValueError:
            total -= 7
    return total


def a_complex_power_is_never_used(x):
    root = float(x[0]) ** 0.5
    return -1 if x[0] < 0 else root


def a_selection_changes_in_place(x):
    alias = selection = x[x > 0]
    copied = selection.copy()
    selection *= 2
    return alias.sum() + 10 * copied.sum()


def a_library_writes_on_one_path(x):
    values, gaps = np.array([-1.0, 2]), np.array([np.nan, 2])
    if x[0] > 0:
        np.cumsum(values, 0, None, values)
        np.nan_to_num(gaps, copy=False)
    return values.sum() + 10 * np.isnan(gaps).sum()


class Vector:
    def __init__(self):
        self.cells, self.scale = np.zeros(2), 1

    def __iter__(self):
        return iter(self.cells)

    def __len__(self):
        return int(self.cells[0] > 0)

    def __contains__(self, value):
        return self.cells[1] > value

    def __getattr__(self, name):
        return self.cells[1]

    @functools.cached_property
    def double(self):
        return 2 * self.scale


def special_methods_see_their_own_path(x):
    vector = Vector()
    vector.cells[:] = x[:2]
    if x[0] > 0:
        object.__setattr__(vector, "scale", 5)
        return vector.double + sum(vector) + len(vector)
    return vector.double + vector.last + (0 in vector) + bool(vector)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.exp(-(x[0] + 3) / DOSES).sum() + np.arctan(x[1] / -DOSES)[0],
        lambda x: np.sum(1 / (1 + ((x[0] + 3) / DOSES) ** x[1]) + 1 / (1 + DOSES ** x[0])),
        lambda x: np.exp(-special.gammaln(np.floor(x[0]))) + 1 / special.gamma(np.maximum(x[1], 0)),
        lambda x: np.sqrt(x[0]) ** np.floor(x[1]),
        lambda x: np.nan_to_num((x[0] + 3) ** np.where(x[1] > 0, np.nan, 1.0), nan=-4),
        lambda x: np.gradient(np.array([1, 2, x[1], np.sqrt(x[0])]))[0],
        lambda x: (SPARSE @ np.array([1, x[1], np.sqrt(x[0])]))[0] + (x @ SPARSE)[1],
        lambda x: bool(kept := [v for v in x[:2] if v > 0]) + 2 * any([kept]) + 4 * ((kept, 1) == ([], 1)),
        lambda x: math.isclose(x[0] if x[1] > 0 else math.inf, 1) + globals()["DOSES"][1],
        lambda x: np.add(x[0] > 0, x[1] > 0, dtype=float) + np.sum(x > 0, dtype=bool),
        a_bare_raise_keeps_each_paths_own_error, libraries_raise_their_own_errors,
        a_complex_power_is_never_used, a_selection_changes_in_place, a_library_writes_on_one_path,
        special_methods_see_their_own_path,
    ],
)  # fmt: skip
def test_a_branch_that_no_sample_takes_keeps_its_meaning(function):
    spelled = Spelled(lambda x: function(x) if 0.3 < x[2] < 0.30001 else 0, BOUNDS)
    assert spelled.differences([(a, b, 0.300005) for a, b, _ in POINTS]) == []


def test_a_hundred_ifs_are_a_hundred_choices():
    def function(x):
        out, kept, state = np.zeros(100), [], np.ones(2)
        for k, v in enumerate(x):
            if v > 0.5:
                out[k], state = v**2, 0.5 * state
                kept.append(v)
            state += 0.01
        return out.sum() + sum(kept) + state[0]

    spelled = Spelled(function, [(0, 1)] * 100)
    assert spelled.choices == 100
    assert spelled.differences(np.random.default_rng(0).random((2, 100))) == []


def test_a_branch_that_only_picks_the_larger_value_needs_no_choice():
    def function(x):
        worst = -math.inf
        for v in x:
            if (size := -v if v < 0 else v) > worst:
                worst = size
        return worst

    spelled = Spelled(function, BOUNDS)
    assert (spelled.choices, spelled.differences(POINTS)) == (0, [])
