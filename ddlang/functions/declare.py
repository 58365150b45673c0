"""The `@function` decorator: the one door for built-in functions and users' alike."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ParamSpec, Protocol, TypeVar, cast, overload

from ddlang.errors import ModelError
from ddlang.functions import catalog, shapes, variants
from ddlang.functions.facts import Argument, Curvature, Function, are_in_range
from ddlang.functions.shapes import BadFact

Declared = TypeVar("Declared", bound=Callable[..., Any])
_Facts = ParamSpec("_Facts")
Domain = str | Sequence[float | None]

#: The absolute and the relative error of a value, where a declaration states none.
DEFAULT_ERROR = 1e-12
DEFAULT_DERIVATIVE_ERROR = 1e-9

_NEEDS_A_FACT = (
    "at least one of monotone=, lipschitz=, hessian_bound=, curvature=, bounds=, pieces= or formula="
)


class _Decorator(Protocol[_Facts]):
    @overload
    def __call__(self, bare: Declared, /) -> Declared: ...
    @overload
    def __call__(self, *none: _Facts.args, **facts: _Facts.kwargs) -> Callable[[Declared], Declared]: ...


def _with_or_without_brackets(decorator: Callable[_Facts, Any]) -> _Decorator[_Facts]:
    return cast(_Decorator[_Facts], decorator)


@_with_or_without_brackets
def function(
    bare: Any = None,
    /,
    *,
    domain: Domain | Sequence[Domain | None] | None = None,
    monotone: str | Sequence[str | None] | None = None,
    turns: Sequence[float] = (),
    lipschitz: float | Sequence[float | None] | None = None,
    hessian_bound: float | Sequence[Sequence[float]] | Callable[..., Any] | None = None,
    curvature: str | None = None,
    bends: Sequence[float] = (),
    bounds: Callable[..., tuple[float, float]] | None = None,
    pieces: Sequence[Sequence[Any]] | None = None,
    formula: str | Callable[[int], str] | None = None,
    period: float | None = None,
    limits: Sequence[float | None] | None = None,
    value_range: Sequence[float | None] = (None, None),
    integer_valued: bool = False,
    derivative: Callable[..., Any] | None = None,
    derivative_formula: str | None = None,
    error: float | None = None,
    relative_error: float | None = None,
    derivative_error: float | None = None,
    derivative_relative_error: float | None = None,
    exact: Callable[..., Any] | None = None,
    variadic: bool = False,
    associative: bool = False,
    name: str | None = None,
    native: bool | None = None,
) -> Any:
    """Make a Python function usable in models. The function itself is returned unchanged.

    Without facts it is traced: run on symbols, so that the compiler sees its operations. One that cannot
    be traced is a black box, whose bounds rest on the facts stated here. It needs at least one of these:

    - `monotone`: "increasing" or "decreasing", or a tuple with one of these or None per argument.
      For one argument, the direction flips at each of `turns`.
    - `lipschitz`: the largest slope, or a tuple with one per argument.
    - `hessian_bound`: the largest second derivative along a unit direction, or a matrix of bounds.
    - `curvature`: "convex", "concave" or "linear". For one argument, it flips at each of `bends`.
    - `bounds`: f(lo, hi) returns (least, greatest) over that box; tuples for several arguments.
    - `pieces`: (lower, upper, direction, curvature, lower limit, upper limit) for each stretch.
    - `formula`: a .ddm expression in the arguments' names, with the same values and domain.

    `domain` is a closed pair (lower, upper), an interval such as "(0, inf)", or one of these per
    argument. `error` is the absolute error of a value. docs/functions.md describes every fact.
    """
    given, defaults = dict(locals()), cast(Any, function).__kwdefaults__
    is_traced = all(given[fact] is defaults[fact] for fact in defaults.keys() - {"domain", "name", "native"})
    caller = sys._getframe(1)
    module = str(caller.f_globals.get("__name__", ""))
    filename, line = caller.f_code.co_filename, caller.f_lineno
    # Only what the table-driven test can compare with exact values is trusted without being listed.
    built_in = catalog.is_standard(module) and exact is not None
    position = catalog.position_in(filename, line)
    if bare is not None and not callable(bare):
        raise ModelError(f"@function takes facts by name, such as lipschitz=1, and not {bare!r}", position)

    def read_facts(evaluate: Callable[..., Any], title: str, may_pack: bool = True) -> Function:
        _require_callables(function=evaluate, bounds=bounds, derivative=derivative, exact=exact)
        length = shapes.listed_length(domain, monotone, lipschitz, hessian_bound)
        names = _argument_names(evaluate, length)
        if is_array := may_pack and len(names) == 1 < length and not (variadic or formula):
            names = [f"{names[0]}[{k}]" for k in range(length)]
        arguments = shapes.read_arguments(names, domain, monotone, lipschitz)
        shape = shapes.read_word("curvature", curvature, Curvature)
        flips = shapes.read_points("turns", turns), shapes.read_points("bends", bends)
        cycle = None if period is None else shapes.read_number("period", period)
        if cycle is not None and not 0 < cycle < math.inf:
            raise BadFact(f"period needs a positive number, not {period!r}")
        if len(names) > 1 or variadic:
            if any(flips) or any(fact is not None for fact in (pieces, period, limits, derivative_formula)):
                raise BadFact("turns, bends, pieces, period, limits and derivative_formula need one argument")
            stretches: tuple[Any, ...] = ()
        elif pieces is None:
            stretches = shapes.cut_pieces(arguments[0], shape, *flips, limits, cycle)
        elif any(flips) or any(fact is not None for fact in (domain, monotone, curvature, limits)):
            raise BadFact("pieces takes the place of domain, monotone, turns, curvature, bends and limits")
        else:
            stretches = shapes.read_pieces(pieces, cycle)
        if stretches:
            arguments, shape = (shapes.summarize(arguments[0], stretches, cycle),), Curvature.UNKNOWN
        declared = Function(
            title,
            arguments,
            evaluate,
            stretches,
            cycle,
            shape,
            derivative,
            bounds,
            shapes.read_range("value_range", value_range),
            bool(integer_valued),
            *_read_errors("", error, relative_error, DEFAULT_ERROR),
            *_read_errors(
                "derivative_", derivative_error, derivative_relative_error, DEFAULT_DERIVATIVE_ERROR
            ),
            exact=exact and _kept_to_domain(exact, arguments),
            formula=formula,
            derivative_formula=derivative_formula,
            variadic=bool(variadic or associative),
            associative=bool(associative),
            **shapes.read_hessian(hessian_bound, len(names)),
        )
        if is_array and variants.takes_only_a_number(declared):
            return read_facts(evaluate, title, may_pack=False)
        return variants.packed(declared) if is_array else declared

    def declare(evaluate: Declared) -> Declared:
        title = getattr(evaluate, "__name__", "") if name is None else name
        if not isinstance(title, str) or not title.isidentifier():
            raise ModelError(f"{title!r} cannot name a function", position, 'Pass name="..." to @function.')
        try:
            declared = read_facts(evaluate, title)
            if not is_traced:
                _require_complete(declared)
        except BadFact as fault:
            raise ModelError(f"in the declaration of {title}: {fault}", position) from None
        summary = (getattr(evaluate, "__doc__", None) or "").strip().partition("\n")[0]
        declared = replace(declared, is_traced=is_traced, code=evaluate)
        declared = replace(declared, built_in=built_in, summary=summary, native=native, position=position)
        # Built-ins' formulas call each other by name, so nothing may take a built-in's place.
        if not catalog.is_standard(module) and title in catalog.standard_functions():
            raise catalog.name_clash(declared, catalog.standard_functions()[title])
        catalog.record(module, declared)
        return evaluate

    return declare if bare is None else declare(bare)


def _require_callables(**given: Any) -> None:
    for fact, value in given.items():
        if value is not None and not callable(value):
            raise BadFact(f"{fact} needs a Python function, not {value!r}")


def _argument_names(evaluate: Callable[..., Any], length: int) -> list[str]:
    """The parameters without a default. Where Python cannot tell, as for a ufunc, the facts do."""
    try:
        parameters = list(inspect.signature(evaluate).parameters.values())
    except (TypeError, ValueError):
        parameters = [inspect.Parameter("x", inspect.Parameter.VAR_POSITIONAL)]
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if required := [p.name for p in positional if p.default is p.empty]:
        return required
    if not positional and all(p.kind != p.VAR_POSITIONAL for p in parameters):
        raise BadFact("it needs at least one argument")
    count = length or getattr(evaluate, "nin", 1)
    return [f"x{k + 1}" for k in range(count)] if count > 1 else ["x"]


def _read_errors(prefix: str, absolute: Any, relative: Any, default: float) -> tuple[float, float]:
    """A stated relative error stands alone. A stated absolute one leaves room for rounding large values."""
    if relative is None:
        absolute, relative = default if absolute is None else absolute, default
    errors = (
        shapes.read_number(f"{prefix}error", 0 if absolute is None else absolute, 0),
        shapes.read_number(f"{prefix}relative_error", relative, 0),
    )
    if errors[0] == math.inf or errors[1] >= 1:
        raise BadFact(f"{prefix}error must be finite, and {prefix}relative_error below 1")
    return errors


def _require_complete(declared: Function) -> None:
    if not declared.has_own_bounds and declared.formula is None:
        raise BadFact(f"values alone prove no bound; state {_NEEDS_A_FACT}")
    if declared.associative and len(declared.arguments) != 2:
        raise BadFact("an associative function has two required arguments")
    if declared.variadic and not declared.associative and declared.formula is None:
        raise BadFact("a variadic function needs associative=True or a formula")
    if declared.formula is not None:
        if declared.variadic and not callable(declared.formula):
            raise BadFact("a variadic function's formula is a function from the argument count to text")
        if not declared.variadic and not isinstance(declared.formula, str):
            raise BadFact(f"formula needs the text of an expression, not {declared.formula!r}")
    if not isinstance(declared.derivative_formula, str | None):
        raise BadFact(
            f"derivative_formula needs the text of an expression, not {declared.derivative_formula!r}"
        )


def _kept_to_domain(exact: Callable[..., Any], arguments: tuple[Argument, ...]) -> Callable[..., Any]:
    has_ends = any(math.isfinite(one.lower) or math.isfinite(one.upper) for one in arguments)

    def exact_in_domain(*point: Any) -> Any:
        if has_ends and not are_in_range(arguments, point[0] if isinstance(point[0], list) else point):
            raise ValueError("outside the domain")
        return exact(*point)

    return exact_in_domain
