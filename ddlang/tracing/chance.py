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


def fixed(machine: Machine, function: Any, values: list[Any], options: dict[str, Any]) -> Any:
    """The callable to use, which for a seeded generator is that of a private one. It is refused if random."""
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if any(function is one for one in (np.random.seed, np.random.ranf, np.random.sample)):
        owner, name = np.random.rand.__self__, name if name == "seed" else "random"  # type: ignore[attr-defined]
    seeds = [*values, *options.values()]
    has_seed = bool(seeds) and all(isinstance(seed, int | np.integer | str) for seed in seeds)
    if any(function is maker for maker in _MAKERS):
        is_fixed = has_seed
    elif isinstance(owner, _GENERATORS) and name == "seed" and has_seed:
        machine.seeded[id(owner)] = (private := type(owner)()), machine.tape.gate  # type: ignore[call-arg]
        return private.seed  # type: ignore[union-attr]
    elif isinstance(owner, _GENERATORS):
        private, gate = machine.seeded.get(id(owner), (None, None))
        # Paths would take turns at one generator, so all that reach it must do so as one.
        if gate is machine.tape.gate:
            return getattr(private, name)
        if private is not None:
            raise Untraceable(
                "it draws random numbers in a branch", "Draw them all just after the seed is set."
            )
        is_fixed = False
    else:
        package = package_of(function)
        is_sampling = package in ("scipy", "pandas", "torch") and name.startswith(("rvs", "sample", "rand"))
        is_fixed = not (is_sampling or package in ("secrets", "uuid") or function is os.urandom)
    if not is_fixed:
        raise Untraceable(f"it is random: it calls {name}", HINT)
    return function


def noted(machine: Machine, function: Any, result: Any) -> Any:
    if any(function is maker for maker in _MAKERS):
        machine.seeded[id(result)] = result, machine.tape.gate
    return result
