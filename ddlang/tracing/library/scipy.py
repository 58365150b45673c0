"""SciPy's functions other than its ufuncs. SciPy is imported only by a function that uses it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ddlang.tracing.arrays import Array, Masked, array_of, elementwise, operate, reduce, sparse_product
from ddlang.tracing.library.numpy import interp, norm, polyval
from ddlang.tracing.library.table import traces
from ddlang.tracing.refusals import Raises, Untraceable
from ddlang.tracing.scalars import apply, call, ufunc_named, where
from ddlang.tracing.symbols import Symbol
from ddlang.tracing.tape import Tape

_METRICS = {"euclidean": 2, "cityblock": 1, "chebyshev": math.inf}


@traces("scipy.rosen")
def _rosenbrock(tape: Tape, x: Any) -> Any:
    x = array_of(tape, x)
    return reduce(tape, "add", 100.0 * (x[1:] - x[:-1] ** 2.0) ** 2.0 + (1 - x[:-1]) ** 2.0, 0)


@traces("scipy.logsumexp")
def _log_sum_exp(tape: Tape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return reduce(tape, "logaddexp", a, axis, keepdims)


@traces("scipy.softmax")
def _softmax(tape: Tape, x: Any, axis: Any = None) -> Any:
    powers = operate(tape, "exp", x)
    return powers / reduce(tape, "add", powers, axis, keepdims=True)


@traces("scipy.log_softmax")
def _log_softmax(tape: Tape, x: Any, axis: Any = None) -> Any:
    return array_of(tape, x) - _log_sum_exp(tape, x, axis, keepdims=True)


@traces("scipy.softplus")
def _softplus(tape: Tape, x: Any) -> Any:
    return operate(tape, "logaddexp", 0.0, x, as_numpy=True)


@traces("scipy.factorial")
def _factorial(tape: Tape, n: Any, exact: bool = False) -> Any:
    return elementwise(tape, lambda x: where(x < 0, 0.0, apply(tape, "gamma", x + 1.0, as_numpy=True)), n)


@traces(np.i0)
def _bessel(tape: Tape, x: Any) -> Any:
    return operate(tape, "i0", x, as_numpy=True)


class Part:
    """A result of which only some parts are traced."""

    def __init__(self, what: str, real: Any = None) -> None:
        self._what, self._real = what, real

    def __getattr__(self, name: str) -> Any:
        if name != "real" or self._real is None:
            raise Untraceable(f"it uses {self._what}")
        return self._real


@traces("scipy.lambertw")
def _lambert(tape: Tape, z: Any, k: int = 0) -> Any:
    def real_part(x: Any) -> Any:
        if not isinstance(x, Symbol):
            return ufunc_named("lambertw")(x).real
        if k or not x.is_finite or x.term.span.lower < -1 / math.e:
            raise Untraceable(
                "lambertw is traced on its main branch, for arguments that cannot be below -1/e"
            )
        return call("lambertw", x)

    return Part(
        "the complex value of lambertw, of which only `.real` is traced", elementwise(tape, real_part, z)
    )


def airy(tape: Tape, x: Any) -> tuple[Any, ...]:
    def first(t: Any) -> Any:
        return call("airy_ai", t) if isinstance(t, Symbol) else ufunc_named("airy")(t)[0]

    return elementwise(tape, first, x), *[Part("a result of airy other than the first")] * 3


def _linear(name: str, tape: Tape, y: Any, *rest: Any, **options: Any) -> Any:
    """A rule of quadrature over fixed points, whose values on unit vectors are its weights."""
    import scipy.integrate

    if (values := array_of(tape, y)).cells.ndim != 1 or options.get("initial"):
        raise Untraceable("")
    weights = getattr(scipy.integrate, name)(np.eye(len(values)), *rest, **options)
    return sparse_product(tape, weights.T, values)


for _name in ("simpson", "cumulative_trapezoid"):
    traces(f"scipy.{_name}")(functools.partial(_linear, _name))


@traces("scipy._PPolyBase.__call__", "scipy.PPoly.__call__")
def _spline(tape: Tape, spline: Any, x: Any) -> Any:
    """`CubicSpline`, `PchipInterpolator` and their like."""
    from scipy.interpolate import PPoly

    if (
        not isinstance(spline, PPoly)
        or spline.c.ndim != 2
        or spline.extrapolate == "periodic"
        or spline.x[0] > spline.x[-1]
    ):
        raise Untraceable("")

    def at(t: Any) -> Any:
        value = polyval(tape, spline.c[:, -1], t - spline.x[-2])
        for k in reversed(range(len(spline.x) - 2)):
            value = where(t < spline.x[k + 1], polyval(tape, spline.c[:, k], t - spline.x[k]), value)
        return value if spline.extrapolate else where((t < spline.x[0]) | (t > spline.x[-1]), math.nan, value)

    return elementwise(tape, at, x)


@traces("scipy._Interpolator1D.__call__")
def _broken_line(tape: Tape, line: Any, x: Any) -> Any:
    """`interp1d`."""
    if getattr(line, "_kind", "") != "linear" or line.y.ndim != 1:
        raise Untraceable("")
    x, xs, ys = x if isinstance(x, Masked) else array_of(tape, x), line.x, line.y
    if line.bounds_error and reduce(tape, "logical_or", np.logical_or(x < xs[0], x > xs[-1])):
        raise Raises(ValueError("a value is outside the interpolation range"))
    if isinstance(line.fill_value, str):
        first, last = (np.diff(ys) / np.diff(xs))[[0, -1]]
        return interp(tape, x, xs, ys) + first * np.minimum(x - xs[0], 0) + last * np.maximum(x - xs[-1], 0)
    return interp(tape, x, xs, ys, *([] if line.bounds_error else np.broadcast_to(line.fill_value, 2)))


def _distances(tape: Tape, differences: Array, metric: str) -> Any:
    if metric == "sqeuclidean":
        return reduce(tape, "add", differences**2, -1)
    if metric not in _METRICS:
        raise Untraceable("")
    return norm(tape, differences, _METRICS[metric], -1)


@traces("scipy.cdist")
def _all_distances(tape: Tape, a: Any, b: Any, metric: str = "euclidean") -> Any:
    return _distances(tape, array_of(tape, a)[:, None] - array_of(tape, b), metric)


@traces("scipy.pdist")
def _pair_distances(tape: Tape, x: Any, metric: str = "euclidean") -> Any:
    points = array_of(tape, x)
    first, second = np.triu_indices(len(points), 1)
    return _distances(tape, points[first] - points[second], metric)


@traces("scipy.euclidean")
def _distance(tape: Tape, u: Any, v: Any) -> Any:
    return _distances(tape, array_of(tape, u) - v, "euclidean")


def _special(name: str) -> Callable[..., Any]:
    return lambda *values: ufunc_named(name)(*values)


def _log_of_power(z: Any, exponent: Any) -> Any:
    at_zero = where(exponent > 0, -math.inf, where(exponent < 0, math.inf, 0.0))
    return where(z == 0, at_zero, exponent * np.log(z))


_ndtr, _gammaln, _xlogy = _special("ndtr"), _special("gammaln"), _special("xlogy")
_LOG_ROOT_TAU = math.log(math.tau) / 2


class _Distribution(NamedTuple):
    """In standard form. Its formulas take a point, and then the shape parameters, which must be positive."""

    log_density: Callable[..., Any]
    cumulative: Callable[..., Any]
    shapes: tuple[str, ...] = ()
    is_positive: bool = False


_DISTRIBUTIONS = {
    "norm": _Distribution(lambda z: -(z**2) / 2 - _LOG_ROOT_TAU, _ndtr),
    "logistic": _Distribution(lambda z: -z - 2 * np.logaddexp(0.0, -z), _special("expit")),
    "cauchy": _Distribution(
        lambda z: -np.log1p(z**2) - math.log(math.pi), lambda z: 0.5 + np.arctan(z) / math.pi
    ),
    "expon": _Distribution(lambda z: -z, lambda z: -np.expm1(-z), (), True),
    "t": _Distribution(
        lambda z, n: (
            _gammaln((n + 1) / 2)
            - _gammaln(n / 2)
            - np.log(n * math.pi) / 2
            - (n + 1) / 2 * np.log1p(z**2 / n)
        ),
        lambda z, n: _special("stdtr")(n, z),
        ("df",),
    ),
    "gamma": _Distribution(
        lambda z, a: _log_of_power(z, a - 1) - z - _gammaln(a),
        lambda z, a: _special("gammainc")(a, z),
        ("a",),
        True,
    ),
    "lognorm": _Distribution(
        lambda z, s: where(z > 0, -((np.log(z) / s) ** 2) / 2 - np.log(s * z) - _LOG_ROOT_TAU, -math.inf),
        lambda z, s: _ndtr(np.log(z) / s),
        ("s",),
        True,
    ),
    "weibull_min": _Distribution(
        lambda z, c: np.log(c) + _log_of_power(z, c - 1) - z**c, lambda z, c: -np.expm1(-(z**c)), ("c",), True
    ),
}
_OF_DISTRIBUTIONS = ("pdf", "logpdf", "cdf", "sf")


def _of_distribution(method: str, tape: Tape, family: Any, x: Any, *given: Any, **named: Any) -> Any:
    if family.name not in _DISTRIBUTIONS:
        raise Untraceable("")
    log_density, cumulative, shapes, is_positive = _DISTRIBUTIONS[family.name]
    names = (*shapes, "loc", "scale")
    parameters = {"loc": 0.0, "scale": 1.0} | dict(zip(names, given, strict=False)) | named

    def at(x: Any, *values: Any) -> Any:
        *shape, location, scale = values
        z = np.divide(x - location, scale)
        if method.endswith("pdf"):
            value = where(is_positive and z < 0, -math.inf, log_density(z, *shape))
            value = np.exp(value) / scale if method == "pdf" else value - np.log(scale)
        elif method == "sf" and not is_positive:
            value = cumulative(-z, *shape)
        else:
            value = where(is_positive and z <= 0, 0.0, cumulative(z, *shape))
            value = value if method == "cdf" else 1 - value
        for positive in (*shape, scale):
            value = where(positive > 0, value, math.nan)
        return value

    return elementwise(tape, at, x, *(parameters[name] for name in names))


class Frozen:
    """A distribution whose parameters may be symbols."""

    def __init__(self, tape: Tape, family: Any, *given: Any, **named: Any) -> None:
        for method in _OF_DISTRIBUTIONS:
            setattr(
                self, method, lambda x, name=method: _of_distribution(name, tape, family, x, *given, **named)
            )


def _of_frozen(method: str, tape: Tape, frozen: Any, x: Any) -> Any:
    return _of_distribution(method, tape, frozen.dist, x, *frozen.args, **frozen.kwds)


traces("scipy.rv_generic.__call__")(Frozen)
for _method in _OF_DISTRIBUTIONS:
    traces(f"scipy.rv_continuous.{_method}")(functools.partial(_of_distribution, _method))
    traces(f"scipy.rv_frozen.{_method}", f"scipy.rv_continuous_frozen.{_method}")(
        functools.partial(_of_frozen, _method)
    )


def _of_counts(method: str, tape: Tape, family: Any, k: Any, *given: Any, **named: Any) -> Any:
    """The chance of a fixed count."""
    k, values = np.asarray(k), dict(zip(family.shapes.split(", "), given, strict=False)) | named
    if family.name not in ("poisson", "binom") or "loc" in values or len(given) > family.numargs:
        raise Untraceable("")
    if family.name == "poisson":
        mean = array_of(tape, values["mu"])
        value, is_valid = _xlogy(k, mean) - _gammaln(k + 1) - mean, mean >= 0
    else:
        n, p = np.asarray(values["n"]), array_of(tape, values["p"])
        ways = _gammaln(n + 1) - _gammaln(k + 1) - _gammaln(n - k + 1)
        value, is_valid = ways + _xlogy(k, p) + _special("xlog1py")(n - k, -p), (p >= 0) & (p <= 1)
        if method == "pmf":
            value = np.exp(ways) * p**k * (1 - p) ** (n - k)
    if (k < 0).any() or (k % 1).any() or (k > values.get("n", k)).any():
        raise Untraceable(f"it asks for the chance of a count that {family.name} cannot have")
    if method == "pmf" and family.name == "poisson":
        value = mean**k * np.exp(-mean - _gammaln(k + 1))
    return elementwise(tape, where, is_valid, value, math.nan)


for _method in ("pmf", "logpmf"):
    traces(f"scipy.rv_discrete.{_method}")(functools.partial(_of_counts, _method))


@traces("scipy.rv_continuous.ppf")
def _quantile(tape: Tape, family: Any, q: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    if family.name != "norm":
        raise Untraceable("")
    return elementwise(
        tape, lambda p, m, s: where(s > 0, m + s * _special("ndtri")(p), math.nan), q, loc, scale
    )
