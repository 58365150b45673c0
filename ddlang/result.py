"""What a solve returns, in the model's own names."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ddlang.clock import PartStatistics
from ddlang.model.problem import Variable
from ddlang.model.solution import declared_name, solution_at
from ddlang.runtime.measures import Measures, RowResult, finite
from ddlang.search.outcome import Outcome, Progress, Status

#: Grows only if a key of the JSON form changes its meaning or goes away.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Result:
    """The best point found and what is proven about it. A number that is not finite is None."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    #: Every variable's value, keyed `x` or `flow[1,oil]`. Integer variables are ints.
    solution: dict[str, float] | None = field(default=None, repr=False)
    nodes: int = 0
    seconds: float = 0.0
    assumes: list[str] = field(default_factory=list)
    message: str = ""
    history: list[Progress] = field(default_factory=list, repr=False)
    _statistics: dict[str, PartStatistics] = field(default_factory=dict, repr=False)
    _families: dict[str, dict[Any, float]] = field(default_factory=dict, repr=False)
    _is_delicate: bool = field(default=False, repr=False)
    _closing_gap: float | None = field(default=None, repr=False)
    #: Each row's value, slack and dual at the solution, keyed `metal` or `demand[oil]`.
    rows: dict[str, RowResult] | None = field(default=None, repr=False)
    #: Each `let`'s value at the solution, keyed in the same way.
    lets: dict[str, float | str | None] | None = field(default=None, repr=False)

    # Without this, Python would iterate by asking for result[0], result[1], ...
    __iter__ = None

    def __getitem__(self, name: str) -> Any:
        """One variable's value, or for an indexed variable a dict from member (or tuple of them) to value."""
        if self.solution is None:
            raise KeyError(f"there is no solution to read {name!r} from: the status is {self.status}")
        if name in self.solution:
            return self.solution[name]
        if name in self._families:
            return dict(self._families[name])
        raise KeyError(f"the model has no variable {name!r}")

    def to_json(self) -> str:
        """The object that `ddlang run --json` prints."""
        keys = ("status", "objective", "bound", "gap", "nodes", "seconds", "assumes", "message", "solution")
        facts = {"format": FORMAT_VERSION} | {key: getattr(self, key) for key in keys}
        rows = None if self.rows is None else {name: row._asdict() for name, row in self.rows.items()}
        return json.dumps(facts | {"rows": rows, "lets": self.lets}, allow_nan=False)


def name_outcome(outcome: Outcome, variables: Sequence[Variable], measures: Measures | None = None) -> Result:
    solution: dict[str, float] | None = None
    families: dict[str, dict[Any, float]] = {}
    if outcome.point is not None:
        solution = solution_at(variables, outcome.point)
        for variable in variables:
            if index := variable.index:
                value = solution[declared_name(variable)]
                families.setdefault(variable.family, {})[index if len(index) > 1 else index[0]] = value
    return Result(
        status=outcome.status,
        objective=finite(outcome.objective),
        bound=finite(outcome.bound),
        gap=finite(outcome.gap),
        solution=solution,
        nodes=int(outcome.nodes),
        seconds=float(outcome.seconds),
        assumes=list(outcome.assumes),
        message=outcome.message,
        history=outcome.history,
        _statistics=outcome.statistics,
        _families=families,
        _is_delicate=outcome.is_delicate,
        _closing_gap=outcome.closing_gap,
        rows=measures.rows if measures else None,
        lets=measures.lets if measures else None,
    )
