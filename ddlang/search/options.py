"""Every setting of the solver, in one place."""

from __future__ import annotations

import math
import re
import reprlib
import sys
from dataclasses import Field, dataclass, field, fields
from typing import Any

from ddlang.errors import ModelError
from ddlang.tuning.techniques import plain_name

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {
        "relaxations": "diagrams",
        "arcs": "constant",
        "cells": 50,
        "width": 5000,
        "merge": "ranges",
        "separator": "subgradient",
        "separator_steps": 50,
        "rule": "reindex",
        "branching": "centre",
    },
}


_LARGEST_COUNT = 2**62
#: The kernels count cells, nodes and steps in 32 bits.
_LARGEST_SIZE = 2**31 - 1
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(?:([kmgt])(i?)b?)?\s*", re.IGNORECASE)


def _option(
    default: Any, meaning: str, *, choices: tuple[str, ...] = (), least: float = 0, most: float = math.inf,
    metavar: str | None = None,
) -> Any:  # fmt: skip
    metadata = {"help": meaning, "choices": choices, "least": least, "most": most, "metavar": metavar}
    return field(default=default, metadata=metadata)


def shown(value: Any) -> str:
    """A value in a message, cut short if it is long."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def checked_switch(name: str, value: Any) -> bool:
    """None, 0 and 1 will do, and so will numpy's truths. Text such as "no" would be true."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if not (value is None or (isinstance(value, int) and value in (0, 1))):
        raise ModelError(f"{name} is {shown(value)}", hint="Give True or False.")
    return bool(value)


def _checked_number(name: str, value: Any, least: float, is_count: bool) -> int | float:
    """A count may come as a float, such as 1e4."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and value >= (_LARGEST_COUNT if is_count else sys.float_info.max):
        return _LARGEST_COUNT if is_count else math.inf
    if not (is_number and value >= least and not (is_count and value % 1)):
        hint = f"Give a {'whole ' * is_count}number of at least {least}."
        raise ModelError(f"{name} is {shown(value)}", hint=hint)
    return int(value) if is_count else value


def _checked(option: Field[Any], value: Any) -> Any:
    name, kind, choices = option.name, str(option.type), option.metadata["choices"]
    if value is None and option.default is None:
        return None
    if name == "disable":
        return _names(value)
    if kind == "bool":
        return checked_switch(name, value)
    if choices and not (isinstance(value, str) and value in choices):
        raise ModelError(f"{name} is {shown(value)}", hint=f"Choose one of: {', '.join(choices)}.")
    if not kind.startswith("str"):
        number = _checked_number(name, value, option.metadata["least"], kind.startswith("int"))
        if number > (most := option.metadata["most"]):
            raise ModelError(f"{name} is {shown(value)}", hint=f"Give a whole number of at most {most:,}.")
        return number
    if name != "memory_limit" and not (isinstance(value, str) and value.strip()):
        raise ModelError(f"{name} is {shown(value)}", hint="Give it as text that is not empty.")
    return value


def _names(given: Any) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given or []
    if not (isinstance(texts, list | tuple | set | frozenset) and all(isinstance(t, str) for t in texts)):
        raise ModelError(f"disable is {given!r}", hint="Give a technique's name, or a list of names.")
    return tuple(sorted({plain_name(name) for text in texts for name in text.split(",")} - {""}))


@dataclass(frozen=True)
class Options:
    """The command's flags and `solve`'s keywords are both generated from these fields."""

    gap: float = _option(1e-4, "Stop at this relative gap.")
    abs_gap: float | None = _option(
        None,
        "Stop at this absolute gap.  [default: 1e-06, or less if the objective is small near the best point]",
    )
    feasibility_tolerance: float = _option(1e-6, "The most that a row may be missed by, for its scale.")
    time_limit: float | None = _option(None, "Stop after this many seconds.")
    node_limit: int | None = _option(None, "Stop after this many nodes.")
    all_solutions: bool = _option(False, "Find every separate point within the gap, or every root.")
    max_solutions: int = _option(100, "With --all-solutions, stop at this many.", least=1)
    separation: float | None = _option(
        None,
        "Solutions this close, for their size, may count as one.  [default: 0.01, and 1e-06 for roots]",
        least=1e-12,
    )
    ranges: float | None = _option(
        None, "Also prove each variable's range over the points this close to the optimum.", metavar="DELTA"
    )
    memory_limit: str | float | None = _option(
        None, "Stay within this much memory, such as 500MB or 4GB. A bare number is in MB.", metavar="SIZE"
    )
    workers: int | None = _option(
        None,
        "Search in this many processes. With a scheduler, on at most this many workers.",
        least=1,
        most=_LARGEST_SIZE,
    )
    scheduler: str | None = _option(None, "Search on the Dask cluster of this scheduler.", metavar="ADDRESS")
    checkpoint: str | None = _option(None, "Keep saving the search to this file.", metavar="FILE")
    resume: str | None = _option(None, "Go on from this checkpoint.", metavar="FILE")
    certificate: str | None = _option(
        None, "Write a proof of the bound, or of infeasibility, to this file.", metavar="FILE"
    )
    relaxations: str = _option(
        "all",
        "Where bounds come from: everything, diagrams alone, or everything but diagrams.",
        choices=("all", "diagrams", "no-diagrams"),
    )
    arcs: str = _option("sloped", "The bound that an arc carries.", choices=("sloped", "constant"))
    cells: int = _option(16, "Cells per variable in a diagram.", least=1, most=_LARGEST_SIZE)
    width: int = _option(256, "Most nodes in a layer of a diagram.", least=1)
    merge: str = _option(
        "ranges",
        "How a layer is brought within the width: equal state ranges, lowest states, or fewer cells.",
        choices=("ranges", "lowest", "none"),
    )
    separator: str = _option(
        "nearest", "How cuts are found in a diagram.", choices=("nearest", "subgradient", "lp")
    )
    separator_steps: int = _option(50, "Most path searches for one cut.", least=1)
    rule: str = _option(
        "best",
        "How a term is bounded on a cell. Only best and corner use monotonicity.",
        choices=("best", "factorable", "corner", "reindex"),
    )
    intersect: int = _option(1, "Rows that share one feasibility diagram.", least=1)
    reduce_arcs: bool = _option(True, "Keep only the outermost of parallel arcs.")
    remove_dead_ends: bool = _option(True, "Remove nodes that lead to no terminal.")
    branching: str = _option(
        "pseudocost", "How the variable to branch on is chosen.", choices=("pseudocost", "centre")
    )
    disable: tuple[str, ...] = _option((), "Switch off a technique, by its name in --stats.", metavar="NAME")
    known_point: str | None = _option(
        None, "For debugging: a feasible point as JSON, or its file. Names the first step that loses it."
    )

    @property
    def memory_bytes(self) -> float | None:
        if self.memory_limit is None:
            return None
        size = _SIZE.fullmatch(str(self.memory_limit))
        if size is None or float(size[1]) == 0:
            raise ModelError(
                f"memory_limit is {self.memory_limit!r}", hint="Give a size, such as 500MB or 4GB."
            )
        return float(size[1]) * math.pow(1024 if size[3] else 1000, "bkmgt".index((size[2] or "m").lower()))

    def __post_init__(self) -> None:
        for option in fields(self):
            object.__setattr__(self, option.name, _checked(option, getattr(self, option.name)))
        _ = self.memory_bytes

    @classmethod
    def from_preset(cls, preset: str = "default", **settings: Any) -> Options:
        """The preset's settings, overridden by the ones given."""
        if not (isinstance(preset, str) and preset in PRESETS):
            raise ModelError(f"there is no preset {preset!r}", hint=f"Choose one of: {', '.join(PRESETS)}.")
        return cls(**PRESETS[preset] | settings)


def most_nodes_under(options: Options) -> int:
    return _LARGEST_COUNT if options.node_limit is None else options.node_limit
