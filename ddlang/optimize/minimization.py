"""`minimize`, which takes what SciPy's `differential_evolution` takes."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ddlang.language.semantics.spelling_out import decimal
from ddlang.language.values import Value
from ddlang.optimize.answer import OTHER, answer
from ddlang.optimize.task import BadArgument, Task, as_floats, read_bounds
from ddlang.search.outcome import Progress
from ddlang.tracing.evaluation import Floats

#: These steer an evolution, and mean nothing to a proof.
_OF_EVOLUTION = (
    "strategy", "maxiter", "popsize", "tol", "atol", "mutation", "recombination", "rng", "seed",
    "polish", "init", "updating",
)  # fmt: skip

#: By how much a point misses each row of a constraint.
Misses = Callable[[Floats], Floats]


def minimize(
    fun: Callable[..., Any] | None = None,
    bounds: Any = None,
    args: Any = (),
    constraints: Any = (),
    integrality: Any = None,
    x0: Any = None,
    **options: Any,
) -> OptimizeResult:
    """Find the global minimum of `fun(x, *args)` within the bounds, and prove it.

    The arguments are those of `scipy.optimize.differential_evolution`. A constraint may also be a dict, as
    for `scipy.optimize.minimize`. `options` are those of `Model.solve`, such as `gap` and `time_limit`.

    The result has `x` and `fun`, and a `bound` below which no feasible point lies. `success` means that
    the two are proven to be within the gap. A function that cannot be traced raises ModelError.
    """
    fun = options.pop("func", None) if fun is None else fun  # As `differential_evolution` names it.
    is_vectorized, callback = options.pop("vectorized", False), options.pop("callback", None)
    if not (callback is None or callable(callback)):
        raise BadArgument(f"callback needs a function, not {callback!r:.80}")
    task = Task(*read_bounds(bounds), _own_options(options), integrality)
    if x0 is not None:
        task.start_at(x0, "x0")

    def arranged(function: Any, more: Any) -> Callable[[Any], list[Any]]:
        more = extra_arguments(function, more)
        return lambda x: [x[:, None] if is_vectorized else x, *more]

    values = task.traced(fun, arranged(fun, args))
    subject, (_, is_bottomless) = task.comparisons[0].trace.subject, task.comparisons[0].trace.infinities
    if len(values) != 1:
        hint = "Return one, such as the sum of their squares. For equations, there is `ddlang.roots`."
        raise BadArgument(f"{subject.title} returns {len(values)} numbers", subject.position, hint)
    if is_bottomless:
        raise subject.refusal(
            "one of its branches returns -inf", hint="Return inf for a point that is ruled out."
        )
    listed = (
        constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    )
    misses = [_add_constraint(task, f"constraint {k + 1}", one, arranged) for k, one in enumerate(listed)]
    more = {} if callback is None else {"progress": _reporter(callback, options.get("progress"), len(task.x))}
    found = OptimizeResult(answer(task, task.solve(values[0], **more), lambda results: results[:, 0]))
    if misses and np.isfinite(found.x).all():
        found.constr = [miss(found.x) for miss in misses]
        found.constr_violation = found.maxcv = float(np.concatenate(found.constr).max(initial=0.0))
        # Far more than the rounding of any row, which the solver has met in exact numbers.
        if found.success and not found.maxcv <= 100 * task.settings.feasibility_tolerance * max(
            1, *abs(found.x)
        ):
            message = f"in floats, the best point misses a constraint by {found.maxcv:g}"
            found.update(success=False, status=OTHER, message=message)
    return found


def extra_arguments(function: Any, args: Any) -> tuple[Any, ...]:
    """Evolution and constraints unpack a list or an array. One that does not fit is a single argument."""
    if args is None or isinstance(args, tuple):
        return args or ()
    if not isinstance(args, list | range | np.ndarray):
        return (args,)
    try:
        inspect.signature(function).bind(None, *args)
    except TypeError:
        return (args,)
    except ValueError:
        pass  # It has no signature.
    return tuple(args)


def _own_options(options: dict[str, Any]) -> dict[str, Any]:
    own = {name: value for name, value in options.items() if name not in _OF_EVOLUTION}
    if own.pop("disp", False):
        own.setdefault("verbose", True)
    if callable(workers := own.get("workers")) or (np.isscalar(workers) and workers in (-1, 1)):
        del own["workers"]
    return own


def _reporter(callback: Any, progress: Any, size: int) -> Callable[[Progress], bool]:
    """It calls SciPy's kind of callback at each new best point."""
    takes_result, last = set(inspect.signature(callback).parameters) == {"intermediate_result"}, [math.inf]

    def report(state: Progress) -> bool:
        if progress is not None and progress(state):
            return True
        if state.objective is None or state._point is None or state.objective >= last[0]:
            return False
        x, last[0] = np.array(state._point[:size]), state.objective
        try:
            if takes_result:
                return bool(
                    callback(intermediate_result=OptimizeResult(x=x, fun=state.objective, bound=state.bound))
                )
            return bool(callback(x, 0.0))
        except StopIteration:
            return True

    return report


def _add_constraint(task: Task, name: str, constraint: Any, arranged: Callable[[Any, Any], Any]) -> Misses:
    if isinstance(constraint, Mapping):
        if (kind := str(constraint.get("type")).lower()) not in ("eq", "ineq") or "fun" not in constraint:
            raise BadArgument(f"{name} needs the keys 'type', which is 'eq' or 'ineq', and 'fun'")
        values, at = _traced(task, constraint["fun"], arranged(constraint["fun"], constraint.get("args", ())))
        ends = 0.0, 0.0 if kind == "eq" else math.inf
    elif not hasattr(constraint, "lb"):
        hint = "Give a NonlinearConstraint, a LinearConstraint, Bounds, or {'type': 'ineq', 'fun': g}."
        raise BadArgument(f"{name} is {constraint!r:.80}", hint=hint)
    elif hasattr(constraint, "fun"):
        (values, at), ends = (
            _traced(task, constraint.fun, arranged(constraint.fun, ())),
            (constraint.lb, constraint.ub),
        )
    else:
        matrix = getattr(constraint, "A", np.eye(len(task.x)))
        matrix = np.atleast_2d(as_floats(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name))
        if matrix.shape[1:] != (len(task.x),) or not np.isfinite(matrix).all():
            raise BadArgument(
                f"{name} needs a finite matrix with {len(task.x)} columns, one for each variable"
            )
        values, at = [combination(task, weights, task.x) for weights in matrix], matrix.__matmul__
        ends = constraint.lb, constraint.ub
    lower, upper = (as_floats(end, f"each limit of {name}", len(values)) for end in ends)
    if not ((lower < math.inf) & (upper > -math.inf)).all():
        raise BadArgument(f"{name} has a limit that no number meets")
    for k, (value, low, high) in enumerate(zip(values, lower.tolist(), upper.tolist(), strict=True)):
        label = name if len(values) == 1 else f"{name}[{k}]"
        if math.isfinite(low):
            task.add_row(label, value, "==" if low == high else ">=", low)
        if math.isfinite(high) and low != high:
            task.add_row(label, value, "<=", high)
    return lambda x: np.maximum(np.maximum(lower - (found := at(x)), found - upper), 0.0)


def _traced(task: Task, function: Any, arrange: Any) -> tuple[list[Value], Callable[[Floats], Floats]]:
    values, comparison = task.traced(function, arrange), task.comparisons[-1]
    if any(comparison.trace.infinities):
        hint = "Return a finite number on the same side of the limit."
        raise comparison.trace.subject.refusal("a branch of a constraint returns an infinity", hint=hint)
    return values, comparison.call


def combination(task: Task, weights: Floats, values: Any) -> Value:
    pairs = zip(weights.tolist(), values, strict=True)
    terms = [task.arithmetic.multiply(decimal(weight), x, task.position) for weight, x in pairs if weight]
    return task.arithmetic.add(terms, task.position)
