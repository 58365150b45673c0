"""`curve_fit`, which takes what SciPy's takes."""

from __future__ import annotations

import functools
import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from ddlang.language.semantics.spelling_out import decimal
from ddlang.language.values import Value
from ddlang.optimize.answer import answer
from ddlang.optimize.minimization import combination
from ddlang.optimize.task import BadArgument, Task, as_floats, read_bounds
from ddlang.result import Result
from ddlang.tracing.evaluation import Floats

#: These steer a local search, and mean nothing to a proof.
_OF_LOCAL_SEARCH = (
    "method", "jac", "maxfev", "max_nfev", "ftol", "xtol", "gtol", "x_scale", "diff_step", "epsfcn", "factor",
    "diag", "col_deriv", "tr_solver", "tr_options", "jac_sparsity", "check_finite",
)  # fmt: skip
_POLISHING_STEPS = 4
_EPSILON = float(np.finfo(float).eps)


class NoFit(BadArgument, RuntimeError):
    """SciPy raises RuntimeError if it finds no parameters."""


class Fit(tuple[Any, ...]):
    """It unpacks as `popt, pcov`. `fun` is the weighted sum of squares, which cannot be below `bound`."""

    x: Floats
    pcov: Floats
    fun: float
    bound: float
    gap: float
    success: bool
    status: int
    message: str
    assumes: list[str]
    nit: int
    nfev: int
    result: Result
    #: Only if they were asked for.
    ranges: Floats

    def __repr__(self) -> str:
        return (
            f"Fit({', '.join(f'{key}={getattr(self, key)!r}' for key in ('x', 'fun', 'bound', 'success'))})"
        )


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    bounds: Any = (-math.inf, math.inf),
    *,
    absolute_sigma: bool = False,
    nan_policy: str | None = None,
    full_output: bool = False,
    **options: Any,
) -> Fit:
    """Find the parameters for which `f(xdata, *parameters)` fits `ydata` best by least squares, and prove it.

    The arguments are those of `scipy.optimize.curve_fit`. `options` are those of `Model.solve`, such as `gap`
    and `time_limit`. The result unpacks as `popt, pcov`, and its `success` means that the fit is proven best.
    """
    if options.pop("loss", "linear") != "linear":
        raise BadArgument(
            "curve_fit minimizes squares only", hint="Write any other loss for `ddlang.minimize`."
        )
    xdata, ydata, sigma = _data(xdata, ydata, sigma, nan_policy)
    lower, upper = _bounds(bounds, _parameter_count(f) if p0 is None else as_floats(p0, "p0").size)
    task = Task(
        lower, upper, {name: value for name, value in options.items() if name not in _OF_LOCAL_SEARCH}
    )
    task.start_at(_first_guess(lower, upper) if p0 is None else p0, "p0")
    values, comparison = task.traced(f, lambda p: [xdata, *p]), task.comparisons[0]
    if len(values) not in (1, len(ydata)):
        subject = comparison.trace.subject
        raise BadArgument(
            f"{subject.title} returns {len(values)} values for {len(ydata)} of ydata", subject.position
        )
    weights = _weights(sigma, len(ydata))

    def residuals(results: Floats) -> Floats:
        misses: Floats = results - ydata
        return misses @ weights.T if weights.ndim == 2 else misses / weights

    def at(point: Floats) -> Floats:
        return residuals(comparison.call(point))

    result = task.solve(_sum_of_squares(task, values * (len(ydata) // len(values)), ydata, weights))
    polish = functools.partial(_polished, at, lower=lower, upper=upper)
    found = answer(task, result, lambda results: (residuals(results) ** 2).sum(axis=1), polish)
    if not math.isfinite(found["fun"]):
        raise NoFit(f"no parameters were found: {found['message']}")
    jacobian = _jacobian(at, found["x"], lower, upper)
    spare = len(ydata) - len(lower)
    variance = 1.0 if absolute_sigma else found["fun"] / spare if spare > 0 else math.nan
    pcov = variance * _inverse_of_square(jacobian, np.isfinite([lower, upper]).any())
    if not np.isfinite(pcov).all():
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, stacklevel=2)
        pcov.fill(math.inf)
    parts: list[Any] = [found["x"], pcov]
    if full_output:
        details = {"nfev": found["nfev"], "fvec": at(found["x"])}
        parts += details, found["message"], 1 if found["success"] else 5
    fit = Fit(parts)
    vars(fit).update(found, pcov=pcov)
    return fit


def _data(xdata: Any, ydata: Any, sigma: Any, nan_policy: str | None) -> tuple[Any, Floats, Floats | None]:
    if nan_policy not in (None, "raise", "omit"):
        raise BadArgument(f"nan_policy is {nan_policy!r}", hint="Choose one of: None, 'raise', 'omit'.")
    ydata, sigma = as_floats(ydata, "ydata").ravel(), None if sigma is None else as_floats(sigma, "sigma")
    # Anything else is the function's own business. A pandas Series is as good as an array.
    if is_numeric := isinstance(xdata, list | tuple | np.ndarray) or type(xdata).__name__ == "Series":
        xdata = as_floats(xdata, "xdata")
    if not ydata.size:
        raise BadArgument("ydata must not be empty")
    if nan_policy == "omit":
        if np.shape(xdata)[-1 if is_numeric else 0 :][:1] != ydata.shape:
            raise BadArgument(f"xdata has the shape {np.shape(xdata)}, for {len(ydata)} values of ydata")
        if sigma is not None and sigma.size > 1 and set(sigma.shape) != {len(ydata)}:
            raise BadArgument(f"sigma has the shape {sigma.shape}, for {len(ydata)} values of ydata")
        kept = ~np.isnan(ydata)
        kept &= ~np.isnan(xdata).reshape(-1, len(ydata)).any(axis=0) if is_numeric else True
        xdata, ydata = xdata[..., kept] if is_numeric else xdata[kept], ydata[kept]
        if sigma is not None and sigma.size > 1:
            sigma = sigma[np.ix_(*[kept] * sigma.ndim)]
    if not (np.isfinite(ydata).all() and (not is_numeric or np.isfinite(xdata).all())):
        raise BadArgument(
            "the data must not contain infs or NaNs", hint="nan_policy='omit' leaves out each NaN."
        )
    if not ydata.size:
        raise BadArgument("each point of the data has a NaN")
    return xdata, ydata, sigma


def _parameter_count(f: Any) -> int:
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    if (count := sum(p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters) - 1) < 1:
        raise BadArgument("unable to determine the number of parameters", hint="Give p0.")
    return count


def _bounds(bounds: Any, count: int) -> tuple[Floats, Floats]:
    ends = read_bounds(bounds) if hasattr(bounds, "lb") else bounds
    if not hasattr(ends, "__len__") or len(ends) != 2:
        raise BadArgument("bounds needs two parts: the lower bounds, and the upper ones")
    return as_floats(ends[0], "the lower bound", count), as_floats(ends[1], "the upper bound", count)


@np.errstate(invalid="ignore")
def _first_guess(lower: Floats, upper: Floats) -> Floats:
    """SciPy's: the middle of the bounds, or 1 away from the only one, or 1."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    return np.select(
        [has_lower & has_upper, has_lower, has_upper], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0
    )


def _weights(sigma: Floats | None, count: int) -> Floats:
    """A divisor for each residual, or a matrix that makes them independent."""
    if sigma is None or sigma.size == 1 or sigma.shape == (count,):
        weights = as_floats(1.0 if sigma is None else sigma, "sigma", count)
        if not (weights != 0).all() or np.isnan(weights).any():
            raise BadArgument("sigma must not contain 0 or NaN")
        return weights
    if sigma.shape != (count, count):
        raise BadArgument(f"sigma has the shape {sigma.shape}, for {count} values of ydata")
    try:
        return np.tril(np.linalg.inv(np.linalg.cholesky(np.asarray_chkfinite(sigma))))
    except (np.linalg.LinAlgError, ValueError):
        raise BadArgument("sigma must be positive definite") from None


def _sum_of_squares(task: Task, values: list[Value], ydata: Floats, weights: Floats) -> Value:
    arithmetic, position = task.arithmetic, task.position
    misses = [
        arithmetic.subtract(x, decimal(y), position) for x, y in zip(values, ydata.tolist(), strict=True)
    ]
    if weights.ndim == 2:
        misses = [combination(task, row, misses) for row in weights]
    elif (weights != 1).any():
        pairs = zip(misses, weights.tolist(), strict=True)
        misses = [
            arithmetic.divide(x, decimal(weight), position) for x, weight in pairs if math.isfinite(weight)
        ]
    return arithmetic.add([arithmetic.power(x, 2, position) for x in misses], position)


def _polished(residuals: Callable[[Floats], Floats], x: Floats, lower: Floats, upper: Floats) -> Floats:
    """The gap leaves a parameter with half of its digits. Steps of Gauss and Newton give it the rest."""
    for _ in range(_POLISHING_STEPS):
        misses, jacobian = residuals(x), _jacobian(residuals, x, lower, upper) * ((lower < x) & (x < upper))
        if not (np.isfinite(misses).all() and np.isfinite(jacobian).all()):
            break
        better = np.clip(x - np.linalg.lstsq(jacobian, misses)[0], lower, upper)
        if not np.sum(residuals(better) ** 2) < np.sum(misses**2):
            break
        x = better
    return x


def _jacobian(residuals: Callable[[Floats], Floats], x: Floats, lower: Floats, upper: Floats) -> Floats:
    """By central differences, within the bounds. A step that changes too few digits is made longer."""
    columns = []
    for k, way in enumerate(np.eye(len(x))):
        for size in (abs(x[k]), *(10.0**power for power in (-6, -3, 0) if 10.0**power > abs(x[k]))):
            step = _EPSILON ** (1 / 3) * size
            before, after = (np.clip(x + sign * step * way, lower, upper) for sign in (-1, 1))
            change = residuals(after) - (first := residuals(before))
            if abs(change).max() > 1e-9 * abs(first).max() and abs(x[k]) > 1e-9 * size and step > 1e-15:
                break
        columns.append(change / (after[k] - before[k] or 1.0))
    return np.transpose(columns)


def _inverse_of_square(jacobian: Floats, is_bounded: Any) -> Floats:
    """As in SciPy, a Jacobian of low rank gives a pseudo-inverse where there are bounds, and else nothing."""
    count = jacobian.shape[1]
    if not np.isfinite(jacobian).all():
        return np.full((count, count), math.nan)
    # The rank must not depend on the units of the parameters.
    lengths = np.linalg.norm(jacobian, axis=0)
    has_full_rank = lengths.all() and np.linalg.matrix_rank(jacobian / lengths) == count
    if not (has_full_rank or is_bounded):
        return np.full((count, count), math.nan)
    scales = lengths if has_full_rank else np.ones(count)
    inverse = np.linalg.pinv(jacobian / scales, _EPSILON * max(jacobian.shape)) / scales[:, None]
    return inverse @ inverse.T
