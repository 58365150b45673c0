"""Users' functions, each known by as few facts as will do. Their `exact` values are the tests' truth."""

# One function to a line, however long.
# ruff: noqa: E501

import math
from math import inf, pi

import mpmath

from ddlang import function
from ddlang.model import digits


def _wedge(m, x):
    return min(x * x, (x - 2) * (x - 2))


def _arches(m, x):
    return (x % 1) * (1 - x % 1)


def _bowls(m, x):
    return (x % 2 - 1) ** 2


_WEDGE = [(-3, 0, "decreasing", "convex"), (0, 1, "increasing", "convex"), (1, 5, None, "convex")]
_STAIR = [(-9, 1, "increasing", "convex", None, math.e), (1, 9, "increasing", "concave")]
_BOX = (-50, 50)

#: By name: the code, as a function of `math` or `mpmath` and the arguments, and its facts.
OF_ONE = {
    "rising": (lambda m, x: m.atan(x) + (x >= 1), {"monotone": "increasing"}),
    "falling": (lambda m, x: -m.log(x), {"monotone": "decreasing", "domain": "(0, inf)"}),
    "turning": (lambda m, x: x**3 - 3 * x, {"monotone": "increasing", "turns": [-1, 1], "domain": _BOX}),
    "sloped": (lambda m, x: m.sin(x) + m.cos(2 * x), {"lipschitz": 3, "domain": _BOX}),
    "sloped_and_rising": (lambda m, x: m.tanh(x), {"lipschitz": 1, "monotone": "increasing"}),
    "smooth": (lambda m, x: m.sin(x) + m.cos(2 * x), {"hessian_bound": 5, "domain": _BOX}),
    "smooth_inside": (lambda m, x: x * x - m.cos(x), {"hessian_bound": 3, "domain": "(-3, 5)"}),
    "smooth_arches": (_arches, {"period": 1, "hessian_bound": 2}),
    "bowl": (lambda m, x: abs(x - 1) + x * x, {"curvature": "convex", "domain": _BOX}),
    "dome": (lambda m, x: m.sqrt(x) - x, {"curvature": "concave", "domain": (0, inf)}),
    "line": (lambda m, x: 2 - x / 4, {"curvature": "linear"}),
    "barrier": (lambda m, x: -m.log(x) - m.log(2 - x), {"curvature": "convex", "domain": "(0, 2)"}),
    "bent": (lambda m, x: x**3, {"curvature": "concave", "bends": [0], "domain": _BOX}),
    "boxed": (lambda m, x: m.tanh(x), {"bounds": lambda lo, hi: (math.tanh(lo), math.tanh(hi))}),
    "wave": (lambda m, x: m.cos(x), {"period": 2 * pi, "monotone": "decreasing", "turns": [pi]}),
    "sloped_wave": (lambda m, x: m.sin(x), {"period": 2 * pi, "lipschitz": 1}),
    "hours": (lambda m, x: 12 - abs(x % 24 - 12), {"period": 24, "monotone": "increasing", "turns": [12]}),
    "saw": (lambda m, x: m.fmod(x, 3) + 3 * (m.fmod(x, 3) < 0), {"period": 3, "monotone": "increasing", "limits": (None, 3)}),
    "arches": (_arches, {"period": 1, "curvature": "concave"}),
    "bowls": (_bowls, {"period": 2, "curvature": "convex"}),
    "stair": (lambda m, x: m.exp(x) if x < 1 else m.log(x), {"pieces": _STAIR}),
    # At a kink each derivative is a true one-sided slope, and so wrong for the piece on the other side.
    "wedge": (_wedge, {"pieces": _WEDGE, "derivative": lambda x: 2 * x if x <= 1 else 2 * x - 4}),
    "sloped_arches": (_arches, {"period": 1, "curvature": "concave", "derivative": lambda x: 1 - 2 * (x % 1)}),
    "rectified": (
        lambda m, x: abs(m.sin(x)),
        {"period": pi, "curvature": "concave", "derivative": lambda x: math.cos(x) * (1 if math.sin(x) > 0 else -1)},
    ),
}  # fmt: skip

OF_TWO = {
    "up_down": (lambda m, x, y: m.atan(x) - m.tanh(y) + (x > 0), {"monotone": ("increasing", "decreasing")}),
    "ratio": (lambda m, x, y: m.atan(x / y), {"monotone": ("increasing", "decreasing"), "domain": ((0, inf), "(0, inf)")}),
    "sloped_pair": (lambda m, x, y: 2 * m.sin(x / 2) * m.cos(y), {"lipschitz": (1, 2)}),
    "half_known": (lambda m, x, y: m.tanh(x) + m.sin(y), {"monotone": ("increasing", None), "lipschitz": (None, 1)}),
    "saddle": (lambda m, x, y: x * y, {"hessian_bound": 1, "domain": (_BOX, "(-3, 5)")}),
    "smooth_pair": (lambda m, x, y: m.sin(x) * m.cos(2 * y), {"hessian_bound": [[1, 2], [2, 4]], "domain": _BOX}),
    "smooth_bowl": (
        lambda m, x, y: (x - y) ** 2,
        {"hessian_bound": 4, "curvature": "convex", "derivative": lambda x, y: (2 * (x - y), 2 * (y - x)), "domain": _BOX},
    ),
    "cone": (lambda m, x, y: abs(x - y) + m.sqrt(x * x + y * y), {"curvature": "convex", "domain": (_BOX, _BOX)}),
    "mean": (lambda m, x, y: m.sqrt(x * y), {"curvature": "concave", "domain": ((0, 50), (0, 50))}),
    "sheet": (lambda m, x, y: x - 2 * y, {"curvature": "linear", "domain": (_BOX, _BOX)}),
    "lead": (
        lambda m, x, y: m.tanh(x - y),
        {"bounds": lambda lo, hi: (math.tanh(lo[0] - hi[1]), math.tanh(hi[0] - lo[1]))},
    ),
}  # fmt: skip


def declare(name):
    code, facts = (OF_ONE | OF_TWO)[name]

    def exact(*point):
        with mpmath.workprec(2200):
            return code(mpmath, *map(digits.to_mpf, point))

    evaluate = (lambda x: code(math, x)) if name in OF_ONE else (lambda x, y: code(math, x, y))
    function(name=name, native=False, exact=exact, **facts)(evaluate)
