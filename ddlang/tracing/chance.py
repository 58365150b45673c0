"""Refuses a function that draws random numbers, on whichever path it does."""

from __future__ import annotations

import os
import pickle
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from ddlang.tracing.library.table import package_of
from ddlang.tracing.machine import Machine
from ddlang.tracing.refusals import Untraceable

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_MAKERS = (*_GENERATORS, np.random.default_rng)
_TRIES = 3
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


def watched(machine: Machine, function: Any, values: list[Any], run: Callable[[], Any]) -> Any:
    """Run a library's function, which is refused if it draws from a generator that was there before."""
    if package_of(function) == "numpy" or isinstance(function, np.ufunc):
        return run()
    own = [generator for generator, gate in machine.seeded.values() if gate is machine.tape.gate]
    given = [value for value in values if isinstance(value, _GENERATORS) and value not in own]
    # Another thread may draw meanwhile, but hardly during every try.
    for _ in range(_TRIES):
        before, result = _states(given), run()
        if _states(given) == before:
            return result
    raise Untraceable(f"it is random: it calls {getattr(function, '__name__', 'a library')}", HINT)


def _states(generators: list[Any]) -> bytes:
    return pickle.dumps([random.getstate(), np.random.get_state(), generators])


def noted(machine: Machine, function: Any, result: Any) -> Any:
    if any(function is maker for maker in _MAKERS):
        machine.seeded[id(result)] = result, machine.tape.gate
    return result
