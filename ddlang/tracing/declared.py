"""Calls of functions that are declared with `@function`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Sequence
from math import inf
from typing import Any

from ddlang.functions import variants
from ddlang.functions.facts import Function
from ddlang.tracing.arrays import array_of, elementwise
from ddlang.tracing.machine import Machine
from ddlang.tracing.refusals import Raises, Untraceable
from ddlang.tracing.symbols import Symbol, is_number, lift


def keep_to_domain(machine: Machine, declared: Function, values: Sequence[Any]) -> None:
    """For one that is traced. A path outside its domain ends, whatever `except` clauses wait."""
    for k, value in enumerate(values[: len(declared.arguments)]):
        cells = array_of(machine.tape, value).cells.flat if _has_domain(declared) else ()
        for j, x in enumerate(cells):
            machine.has_domain = True
            if not (fact := declared.argument(j if declared.takes_array else k)).contains(x):
                machine.end_path(
                    ValueError(f"{fact.name} is outside the domain that {declared.name} declares")
                )


def _has_domain(function: Function) -> bool:
    return function.has_holes or any(one.lower > -inf or one.upper < inf for one in function.arguments)


def black_box(machine: Machine, declared: Function, values: list[Any], options: dict[str, Any]) -> Any:
    """Its call stays a call, which the solver bounds by the declared facts."""
    tape, registry = machine.tape, machine.registry
    if options:
        try:
            bound = inspect.signature(declared.code).bind(*values, **options)
        except TypeError as error:
            raise Raises(error) from None
        values = [*bound.args, *[None] * len(bound.kwargs)]
    registry.check(declared)
    machine.has_domain |= not declared.built_in and _has_domain(declared)
    if len(values) == 1 and not is_number(values[0]):
        cells = list(array_of(tape, values[0]).cells.flat)
        if declared.takes_array:
            values = cells
        elif declared in registry.array_functions or variants.length_that_fits(declared):
            declared, values = variants.on_array(declared, len(cells)), cells
            registry.check(declared)
    if len(values) != (count := len(declared.arguments)) and not (declared.variadic and len(values) > count):
        hint = "Its facts hold for the parameters without a default, so pass just those."
        raise Untraceable(f"{declared.name} is declared for {count} numbers, and gets {len(values)}", hint)

    def at(function: Function, *point: Any) -> Symbol:
        symbols = [lift(tape, x) for x in point]
        if not all(x.is_finite for x in symbols):
            raise Untraceable(f"{function.name} may get an infinity or NaN", "Give it finite numbers.")
        return Symbol(tape, tape.call(function, *(x.term for x in symbols)), "f", True)

    results = [
        elementwise(tape, functools.partial(at, part), *values) for part in registry.parts_of(declared)
    ]
    return array_of(tape, results) if declared in registry.result_counts else results[0]
