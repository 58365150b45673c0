"""Refuses a function that draws random numbers, on whichever path it does."""

from __future__ import annotations

import os
import random
from typing import Any

import numpy as np

from ddlang.tracing.library.table import package_of
from ddlang.tracing.machine import Machine
from ddlang.tracing.refusals import Untraceable

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_MAKERS = (*_GENERATORS, np.random.default_rng)
SAME_EACH_TIME = "A bound can be proven only of a function that gives the same value each time."
HINT = f"{SAME_EACH_TIME} Draw the numbers once, outside it, and pass them in."


def refuse_if_random(machine: Machine, function: Any, values: list[Any], options: dict[str, Any]) -> None:
    """A generator that the function makes from a fixed seed gives the same numbers in each call."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if any(function is maker for maker in _MAKERS):
        seeds = [*values, *options.values()]
        is_fixed = bool(seeds) and all(isinstance(seed, int | np.integer | str) for seed in seeds)
    elif isinstance(owner, _GENERATORS):
        # The paths would take turns at one generator, so all that reach it must do so as one.
        is_fixed = id(owner) in machine.seeded and machine.seeded[id(owner)][1] is machine.tape.gate
    else:
        is_library = package_of(function) in ("secrets", "uuid") or function is os.urandom
        is_fixed = not (
            is_library or (name in ("rvs", "sample") and package_of(function) in ("scipy", "pandas"))
        )
    if name == "seed" and (isinstance(owner, _GENERATORS) or function is np.random.seed):
        hint = (
            "Use a generator of its own, such as `np.random.default_rng(0)`, or draw the numbers outside it."
        )
        raise Untraceable("it seeds a random generator that others share", hint)
    if not is_fixed:
        raise Untraceable(f"it is random: it calls {name}", HINT)


def noted(machine: Machine, function: Any, result: Any) -> Any:
    if any(function is maker for maker in _MAKERS):
        machine.seeded[id(result)] = result, machine.tape.gate
    return result
