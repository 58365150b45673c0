"""Sixty objectives in the styles that people write for SciPy. None of them knows of ddlang."""

import functools
import math
import statistics
from collections import namedtuple
from dataclasses import dataclass
from math import cos, exp, pi, sin, sqrt

import numpy as np
from numpy.linalg import norm
from scipy import special, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen
from scipy.spatial.distance import pdist
from scipy.special import erf, gammaln

#: By name: the function, its bounds, and the keywords that `differential_evolution` takes too.
CASES = {}


def case(bounds, **keywords):
    def record(function, name=None):
        CASES[name or function.__name__] = function, bounds, keywords
        return function

    return record


_noise = np.random.default_rng(1)
T = np.linspace(0, 4, 21)
DECAY = 2.5 * np.exp(-0.8 * T) + 0.3 + 0.03 * _noise.standard_normal(21)
WAVE = 1.5 * np.sin(3.1 * T + 0.7) + 0.1 * _noise.standard_normal(21)
LINE = 0.7 * T - 1 + 0.1 * _noise.standard_normal(21) + 4 * (np.arange(21) % 7 == 3)
SAMPLE = _noise.gamma(3.0, 0.7, 25)
SITES = np.array([[0.0, 0.0], [4.0, 1.0], [1.0, 5.0], [6.0, 4.0], [3.0, 3.0]])

# Plain Python and math


@case([(-3, 3), (-2, 2)])
def unpacked(p):
    x, y = p
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (-4 + 4 * y**2) * y**2


@case([(-5.12, 4)] * 6)
def math_in_a_loop(x):
    total = 10 * len(x)
    for value in x:
        total += value * value - 10 * math.cos(2 * math.pi * value)
    return total


@case([(-10, 10)] * 2)
def imported_names(x):
    return -abs(sin(x[0]) * cos(x[1]) * exp(abs(1 - sqrt(x[0] ** 2 + x[1] ** 2) / pi)))


case([(2.7, 7.5)])(lambda x: math.sin(x[0]) + math.sin(10 * x[0] / 3), "a_lambda")


@case([(-500, 500)] * 4)
def generator(x):
    return -sum(v * math.sin(math.sqrt(abs(v))) for v in x)


@case([(-20, 30)] * 3)
def enumerated(x):
    waves = math.prod(math.cos(v / math.sqrt(i)) for i, v in enumerate(x, start=1))
    return 1 + math.fsum(v**2 for v in x) / 4000 - waves


@case([(-2, 2)] * 4)
def zipped(x):
    return sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in zip(x[:-1], x[1:], strict=True))  # noqa: RUF007


@case([(0, 6), (0, 6)])
def nested_helper(x):
    def trip(site):
        return math.hypot(x[0] - site[0], x[1] - site[1])

    return sum(map(trip, SITES))


@case([(-2, 2)])
def recursion(x):
    def chebyshev(n):
        return 1 if n == 0 else x[0] if n == 1 else 2 * x[0] * chebyshev(n - 1) - chebyshev(n - 2)

    return chebyshev(6) + x[0] / 3


@case([(0.1, 0.9)])
def counted_while(x):
    level, steps = x[0], 0
    while steps < 5:
        level = 3.7 * level * (1 - level)
        steps += 1
    return level + 0.1 * x[0]


@case([(0, 3)] * 3)
def dictionaries(x):
    amounts = dict(zip(["oats", "milk", "nuts"], x, strict=True))
    prices = {"oats": 1.0, "milk": 1.5, "nuts": 4.0}
    joy = {name: math.log1p(3 * amount) for name, amount in amounts.items()}
    return (
        sum(prices[name] * amounts[name] ** 0.8 for name in prices) - 2 * statistics.fmean(joy.values()) ** 2
    )


@case([(0, 2 * pi)] * 2)
def reduced(x):
    tip = functools.reduce(lambda at, angle: (at[0] + cos(angle), at[1] + sin(angle)), x, (0.0, 0.0))
    return math.dist(tip, (2.5, 0.4)) + 0.05 * x[0]


# Branches


@case([(-3, 3), (-5, 5)], args=(T, LINE))
def huber_by_if(p, t, y):
    loss = 0.0
    for r in p[0] * t + p[1] - y:
        loss += r**2 / 2 if abs(r) < 1 else abs(r) - 0.5
    return loss


@case([(0, 300)])
def tariff(x):
    q = x[0]
    if q < 50:
        cost = 4.0 * q
    elif q < 150:
        cost = 30 + 3.2 * q
    else:
        cost = 90 + 2.6 * q
    return cost - 70 * math.sqrt(q)


@case([(-2, 2)] * 100)
def hundred_ifs(x):
    total = 0
    for i in range(100):
        if x[i] > i / 100:
            total += (x[i] - 1.5) ** 2 - 0.2
        else:
            total += math.sin(3 * x[i]) * i / 200
    return total


@case([(-2, 2), (-2, 2)])
def infinity_outside(x):
    if x[0] ** 2 + x[1] ** 2 > 2:
        return np.inf
    return x[0] * x[1] + math.sin(3 * x[0])


@case([(-1, 4), (-1, 4)])
def large_penalty(x):
    if x[0] <= 0 or x[1] <= 0:
        return 1e10
    return x[0] + 2 * x[1] - math.log(x[0]) - 3 * math.log(x[1]) + math.cos(4 * x[0])


@case([(-2, 3)])
def try_and_except(x):
    try:
        return x[0] * math.log(x[0]) + math.sin(5 * x[0])
    except ValueError:
        return 1.0


@case([(0, 6), (0, 6)])
def running_best(x):
    nearest = float("inf")
    for site in SITES:
        distance = (x[0] - site[0]) ** 2 + (x[1] - site[1]) ** 2
        if distance < nearest:
            nearest = distance
    return -nearest


@case([(-3, 3), (-3, 3)])
def minimax(p):
    return max(abs(p[0] + p[1] * t - math.exp(t)) for t in (0, 0.25, 0.5, 0.75, 1))


@case([(0, 10)] * 4)
def setup_costs(x):
    cost = sum(5 + k + 0.3 * v for k, v in enumerate(x) if v > 0)
    return cost + 2 * max(0, 17 - sum(x)) ** 2


@case([(0.5, 4)])
def loop_with_break(x):
    charge, wear = 0.0, 0.0
    for hour in range(12):  # noqa: B007
        charge += x[0]
        wear += 0.2 * x[0] ** 2
        if charge >= 9:
            break
    return hour + wear + 3 * max(9 - charge, 0)


@case([(-2, 2), (-2, 2)])
def chained_comparison(x):
    bonus = 1.5 if -0.5 <= x[0] <= 0.5 and not x[1] < 1 else 0.0
    return (x[0] - 1) ** 2 + x[1] ** 2 - bonus


# NumPy


@case([(-20, 30)] * 4)
def vectorized(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.cos(2 * np.pi * x).mean())


@case([(-3, 3)] * 5, args=(0.3,))
def slices(x, scale):
    kink = sum(v**2 / 2 if abs(v) < 1 else abs(v) - 0.5 for v in x)
    return kink + scale * np.sum(np.cos(3 * x[1:] + x[:-1])) + special.erf(x[0])


@case([(-1, 1)] * 4)
def quadratic_form(x):
    q = np.array([[1, -3, 0, 2], [-3, -1, 1, 0], [0, 1, 2, -4], [2, 0, -4, -1]])
    return x @ q @ x / 2 + np.dot([1, -1, 0.5, 0], x)


@case([(0, 6), (0, 6)])
def broadcasting(x):
    return -np.sum(1 / (norm(SITES - x, axis=1) ** 2 + np.arange(1, 6) / 5))


@case([(-2, 2)] * 3)
def filled_from_zeros(x):
    residual = np.zeros(3)
    for i in range(3):
        residual[i] = (3 - 2 * x[i]) * x[i] + 1
        if i > 0:
            residual[i] -= x[i - 1]
    residual[:-1] -= 2 * x[1:]
    return residual.dot(residual)


@case([(-2, 2)] * 4)
def where_and_clip(x):
    return np.sum(np.where(x > 0, np.sqrt(np.abs(x)), x**2) * np.cos(4 * np.clip(x, -1, 1.5)))


@case([(-1, 2)] * 3)
def where_with_a_logarithm(x):
    with np.errstate(all="ignore"):
        return np.where(x > 0, x * np.log(x), 0.0).sum() + 0.2 * (x[0] - x[1] * x[2]) ** 2


@case([(-3, 3)] * 4)
def boolean_masks(x):
    y = np.sin(2 * x)
    y[x < 0] *= 0.5
    return y.sum() + np.sum(x[x > 1] ** 2) / 10


@case([(-2.5, 2.5)])
def polynomial(x):
    return np.polyval([1, 0.3, -6, -1, 8, 0.5, 0], x[0])


@case([(0, 10), (0, 10)])
def table_lookup(x):
    efficiency = np.interp(x, [0, 2, 4, 7, 10], [0.2, 0.7, 0.6, 0.9, 0.5])
    return np.sum(x / efficiency) + 3 * (x.sum() - 9) ** 2


@case([(0, 5)] * 4)
def cumulative_sums(x):
    stock = np.cumsum(x - np.array([1, 3, 2, 2]))
    return np.sqrt(x).sum() * 3 + np.maximum(stock, 0).sum() - 6 * np.minimum(stock, 0).sum()


@case([(-1, 1)] * 4)
def reshaped(x):
    a = x.reshape(2, 2)
    return np.linalg.det(a) + 0.1 * np.trace(a.T @ a) + 0.2 * a[0, 1]


@case([(-2, 2)] * 3)
def padded_differences(x):
    path = np.concatenate(([0.0], x, [1.0]))
    return np.sum(np.diff(path) ** 2) + np.sum(np.cos(5 * path))


@case([(0, 1)] * 3)
def sorted_gaps(x):
    return np.diff(np.sort(np.r_[0, x, 1])).max() + 0.01 * x[0]


@case([(0, 1)] * 4)
def spread_out(x):
    return -pdist(np.vstack([x.reshape(2, 2), [0.3, 0.4]])).min()


@case([(0.5, 8), (0.2, 3)])
def quadrature(p):
    t = np.linspace(0, 1, 15)
    return np.trapezoid(np.sin(p[0] * t) * np.exp(-p[1] * t), t) + 0.05 * (p[1] - 1) ** 2


@case([(0.2, 5), (0.2, 5)])
def complex_impedance(p):
    s = 1j * np.array([0.5, 1.0, 2.0])
    gain = np.abs(1 / (1 + s * p[0] + s**2 * p[1]))
    return np.sum((gain - [1.0, 0.7, 0.2]) ** 2)


@case([(0, 4)] * 2)
def rounding(x):
    return np.sum(np.ceil(x) * [3, 4]) + 9 / (0.1 + x.prod()) + 0.2 * np.abs(x - np.round(x)).sum()


# Fits and likelihoods


@case([(0, 5), (0, 3), (-1, 1)], args=(T, DECAY))
def least_squares(p, t, y):
    a, rate, offset = p
    return np.sum((a * np.exp(-rate * t) + offset - y) ** 2)


@case([(0, 3), (0.5, 10), (-pi, pi)])
def frequency_fit(p):
    return np.mean((p[0] * np.sin(p[1] * T + p[2]) - WAVE) ** 2)


@case([(0.5, 10), (0.1, 3)])
def gamma_likelihood(p):
    k, scale = p
    return -np.sum((k - 1) * np.log(SAMPLE) - SAMPLE / scale - gammaln(k) - k * np.log(scale))


@case([(-5, 5), (0.1, 5)])
def stats_likelihood(p):
    return -stats.norm.logpdf(SAMPLE, loc=p[0], scale=p[1]).sum()


@case([(-8, 8), (-5, 5)])
def logistic_regression(w):
    chance, labels = special.expit(w[0] + w[1] * T), DECAY + 0.4 * WAVE < 1
    return -np.mean(labels * np.log(chance) + (1 - labels) * np.log(1 - chance))


@case([(0.1, 2), (0.1, 2)])
def euler_steps(p):
    level, levels = 2.8, []
    for _ in range(10):
        levels.append(level)
        level += 0.2 * (p[1] - p[0] * level)
    return norm(np.array(levels) - DECAY[:10]) ** 2


# SciPy's own


case([(-2, 2)] * 3)(rosen)


@case([(0, 20), (0, 10)])
def bessel(x):
    return special.j0(x[0]) * special.j1(x[1]) + 0.01 * erf(x[0] - x[1])


@case([(-3, 3)] * 3)
def smooth_maximum(x):
    return special.logsumexp([np.sin(2 * x[0]) + x[1], x[2] ** 2 - x[1], np.cos(x[0])])


# Objects and state


class Counted:
    def __init__(self, centre):
        self.centre, self.calls, self.history = np.asarray(centre), 0, []

    def __call__(self, x):
        self.calls += 1
        value = float(np.sum(np.abs((x - self.centre) * np.sin(x))) + 0.1 * np.sum((x - 2) ** 2))
        self.history.append((x.copy(), value))
        return value


case([(-6, 6)] * 2)(Counted([1.0, -2.0]), "callable_object")


@dataclass
class Can:
    radius: float
    height: float

    @property
    def volume(self):
        return pi * self.radius**2 * self.height

    def cost(self, lid=2.0):
        return 2 * pi * self.radius * (self.height + lid * self.radius)


@case([(1, 10), (1, 20)])
def a_dataclass(x):
    can = Can(*x)
    return can.cost(lid=1.5) + 5 * abs(can.volume - 330)


Gains = namedtuple("Gains", "p d")


def _settling(x, *, steps, dt):
    gains, state, cost = Gains(*x), np.array([1.0, 0.0]), 0.0
    for _ in range(steps):
        push = -gains.p * state[0] - gains.d * state[1]
        state += dt * np.array([state[1], push])
        cost += state[0] ** 2 + 0.05 * push**2
    return cost


case([(0, 5), (0, 3)])(functools.partial(_settling, steps=6, dt=0.3), "a_partial")


def _logged(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        value = function(*args, **kwargs)
        wrapper.best = min(wrapper.best, value)
        return value

    wrapper.best = math.inf
    return wrapper


@case([(-5, 10), (0, 15)])
@_logged
def decorated(x):
    assert len(x) == 2
    return (x[1] - 5.1 / (4 * pi**2) * x[0] ** 2 + 5 * x[0] / pi - 6) ** 2 + (10 - 10 / (8 * pi)) * cos(x[0])


# Constraints and integers


@case(
    [(0.05, 2), (0.25, 1.3), (2, 15)],
    constraints=NonlinearConstraint(
        lambda x: [x[1] ** 3 * x[2] / (71785 * x[0] ** 4), 140.45 * x[0] / (x[1] ** 2 * x[2])], 1, np.inf
    ),
)
def spring(x):
    return (x[2] + 2) * x[1] * x[0] ** 2


@case([(0, 1)] * 4, constraints=LinearConstraint([[1, 1, 1, 1], [3, 1, 2, 4]], [0.9, -np.inf], [1, 2.5]))
def portfolio(w):
    return np.std(w * [1, 2, 1.5, 0.5]) - w @ [0.3, 0.2, 0.25, 0.4] + 0.1 * np.sqrt(np.abs(w)).sum()


@case([(12, 60)] * 4, integrality=[True] * 4)
def gear_train(n):
    return (1 / 6.931 - n[0] * n[1] / (n[2] * n[3])) ** 2


@case([(0, 3), (1, 8)], integrality=[True, False])
def catalogue(x):
    price, strength = [(1.0, 2.0), (1.6, 3.9), (2.5, 5.0), (4.0, 9.5)][int(x[0])]
    return price * x[1] + 60 / (strength * x[1])


@case([(1, 12), (0.5, 3)], integrality=[True, False])
def count_of_stages(x):
    pressure = 1.0
    for _ in range(int(x[0])):
        pressure *= 1 + x[1] / 4
    return 2 * x[0] + x[0] * x[1] ** 2 + 0.5 * (pressure - 12) ** 2


@case([(0, 1)] * 10, integrality=True)
def knapsack(take):
    weight = np.dot(take, [23, 31, 29, 44, 53, 38, 63, 85, 89, 82])
    return 0 if weight > 165 else -np.dot(take, [92, 57, 49, 68, 60, 43, 67, 84, 87, 72])
