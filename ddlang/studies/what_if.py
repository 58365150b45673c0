"""What a run may ask of a model besides its optimum as typed. Each field is a flag and a keyword."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ddlang.errors import ModelError, listed
from ddlang.model.problem import Problem
from ddlang.model.solution import declared_name
from ddlang.model.variants import relaxed, with_fixed
from ddlang.result import Result
from ddlang.search.options import checked_switch, shown

_MOST_NAMES = 4


@dataclass(frozen=True)
class WhatIf:
    #: A file, a Result, or values by name.
    start: Any = None
    fix: Mapping[str, Any] | None = None
    relax: bool = False
    objective: str | None = None
    elastic: bool = False

    def __post_init__(self) -> None:
        for name in ("relax", "elastic"):
            object.__setattr__(self, name, checked_switch(name, getattr(self, name)))
        if not (isinstance(self.start, str | os.PathLike | Result | None) or hasattr(self.start, "items")):
            hint = 'Give a result, the name of a file, or values such as {"x": 1}.'
            raise ModelError(f"start is {shown(self.start)}", hint=hint)
        if not (self.fix is None or hasattr(self.fix, "items")):
            raise ModelError(f"fix is {shown(self.fix)}", hint='Give values by name, such as {"x": 1}.')
        if not isinstance(self.objective, str | None):
            raise ModelError(f"objective is {shown(self.objective)}", hint="Give the label of an objective.")

    def changed(self, problem: Problem) -> Problem:
        """The problem to solve, from the one that was read with this objective."""
        problem = relaxed(problem) if self.relax else problem
        if self.fix is None:
            return problem
        from ddlang.studies.values import fixed_values

        return with_fixed(problem, fixed_values(problem, self.fix))

    def changes(self, problem: Problem) -> dict[str, Any] | None:
        """For a result's record. `problem` is the changed one."""
        changes = {"objective": self.objective, "relax": self.relax, "fix": self._fixed(problem)}
        return {name: value for name, value in changes.items() if value} or None

    def _fixed(self, problem: Problem) -> dict[str, float]:
        if self.fix is None:
            return {}
        from ddlang.studies.values import held_values

        return held_values(problem, self.fix)

    def remark(self, problem: Problem) -> str:
        """What `relax` has left of the changed problem's integers."""
        names = [declared_name(one) for one in problem.variables if one.integer and not one.is_helper]
        if not (self.relax and names):
            return ""
        return f"not relaxed, since a switch of a row is on or off: {listed(names, _MOST_NAMES)}"
