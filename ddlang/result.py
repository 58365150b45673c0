"""What a solve returns, in the model's own names."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from ddlang.limits.clock import PartStatistics
from ddlang.model.problem import Problem, Variable
from ddlang.model.solution import declared_name, solution_at
from ddlang.reports import frames
from ddlang.runtime.measures import Measures, RowResult, finite
from ddlang.search.outcome import Favourite, Obstacle, Outcome, Progress, Status

if TYPE_CHECKING:
    from ddlang.runtime.ranges import Ranges
    from ddlang.runtime.solutions.listing import Solutions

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
    _families: dict[str, dict[Any, Any]] = field(default_factory=dict, repr=False)
    _is_delicate: bool = field(default=False, repr=False)
    _closing_gap: float | None = field(default=None, repr=False)
    #: Each row's value, slack and dual at the solution, keyed `metal` or `demand[oil]`.
    rows: dict[str, RowResult] | None = field(default=None, repr=False)
    #: Each `let`'s value at the solution, keyed in the same way.
    lets: dict[str, float | str | None] | None = field(default=None, repr=False)

    #: If all solutions were asked for: each one, best first, and whether it is proven that there is no other.
    solutions: list[dict[str, float]] | None = field(default=None, repr=False)
    complete: bool | None = field(default=None, repr=False)
    #: For each of them: its objective, and how far it reaches in each continuous variable.
    objectives: list[float] | None = field(default=None, repr=False)
    reaches: list[dict[str, float]] | None = field(default=None, repr=False)
    #: For each of them, whether it is proven that the equations have exactly one root within that reach.
    unique: list[bool] | None = field(default=None, repr=False)
    _row_families: dict[str, dict[Any, RowResult]] = field(default_factory=dict, repr=False)
    #: Whether the watchdog ended the run.
    _is_cut: bool = field(default=False, repr=False)
    #: The proof of `unbounded`, which `ddlang verify` checks.
    curve: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def closed_by(self) -> Literal["relative", "absolute"] | None:
        """Which gap an `optimal` result is within. It is the relative one if both are met."""
        if self.status != "optimal":
            return None
        return "relative" if self._closing_gap is None else "absolute"

    #: The steps of presolve that disagreed with the model as typed. The answer was found without them.
    dropped_steps: list[str] = field(default_factory=list, repr=False)

    #: If asked for: each variable's `[least, greatest]` over the points near the optimum. None is no limit.
    ranges: dict[str, list[float | None]] | None = field(default=None, repr=False)
    #: Whether they are also proven to be no wider than the gap allows. They hold either way.
    ranges_tight: bool | None = field(default=None, repr=False)
    #: Points at which their ends are reached, in the solver's variables.
    _range_points: list[list[float]] = field(default_factory=list, repr=False)

    #: Of an infeasible model: rows that cannot hold together, and whether it is shown that each is needed.
    conflict: list[str] | None = field(default=None, repr=False)
    conflict_irreducible: bool | None = field(default=None, repr=False)
    #: With `elastic`: what to add to each row's right side, and whether the total is proven to be least.
    violations: dict[str, float] | None = field(default=None, repr=False)
    violations_least: bool | None = field(default=None, repr=False)
    #: Of an open run: the few terms that hold most of the gap.
    obstacles: list[Obstacle] | None = field(default=None, repr=False)
    #: The `objective`, `relax` and `fix` that the run was given, if any. The result is about that model.
    changes: dict[str, Any] | None = field(default=None, repr=False)
    #: Of a sweep: the param's name, and a result for each of its values.
    sweep: str | None = field(default=None, repr=False)
    runs: list[Result] | None = field(default=None, repr=False)
    #: Of each of those: the param's value.
    value: int | float | str | None = field(default=None, repr=False)
    _favourite: Favourite | None = field(default=None, repr=False)

    # Without this, Python would iterate by asking for result[0], result[1], ...
    __iter__ = None

    def __getitem__(self, name: str) -> Any:
        """A variable's or a let's value. With indices, a dict from member (or tuple of them) to value."""
        if self.runs is not None:
            raise KeyError(f"a sweep has no one {name!r}: read it from each of its runs")
        if self.solution is None:
            raise KeyError(f"there is no solution to read {name!r} from: the status is {self.status}")
        for values in (self.solution, self.lets or {}):
            if name in values:
                return values[name]
        if name in self._families:
            return dict(self._families[name])
        raise KeyError(f"the model has no variable {name!r}")

    def __str__(self) -> str:
        from ddlang.reports.notebook import result_text

        return result_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ddlang.reports.notebook import result_html

        return result_html(self)

    def to_series(self, name: str) -> Any:
        """A variable or a let as a pandas Series, with one level for each index."""
        return frames.series(name, self._entries(name))

    def to_frame(self, name: str) -> Any:
        """A variable or a let as a pandas DataFrame. Of several indices, the last goes across."""
        return frames.grid(name, self._entries(name))

    def rows_frame(self, label: str | None = None) -> Any:
        """Value, slack and dual as a pandas DataFrame: of every row by name, or of one label's by member."""
        if self.rows is None:
            raise KeyError(f"there are no rows to read: the status is {self.status}")
        if label is None:
            return frames.records(self.rows, RowResult._fields)
        if label not in self._row_families and label not in self.rows:
            raise KeyError(f"the model has no row {label!r}")
        return frames.records(self._row_families.get(label) or {label: self.rows[label]}, RowResult._fields)

    def _entries(self, name: str) -> dict[Any, Any]:
        found = self[name]
        return found if isinstance(found, dict) else {name: found}

    def to_json(self) -> str:
        """The object that `ddlang run --json` prints."""
        return json.dumps(self._facts(), allow_nan=False)

    def _facts(self) -> dict[str, Any]:
        keys = ["value"] if self.value is not None else []
        keys += ["status", "objective", "bound", "gap", "closed_by", "nodes", "seconds", "assumes", "message"]
        keys += ["solution", "curve"]
        keys += ["ranges", "ranges_tight"] if self.ranges_tight is not None else []
        keys += (
            ["solutions", "complete", "objectives", "reaches", "unique"] if self.solutions is not None else []
        )
        keys += ["dropped_steps"] if self.dropped_steps else []
        keys += ["conflict", "conflict_irreducible"] if self.conflict is not None else []
        keys += ["violations", "violations_least"] if self.violations_least is not None else []
        keys += ["changes"] if self.changes else []
        facts = {"format": FORMAT_VERSION} | {key: getattr(self, key) for key in keys}
        rows = None if self.rows is None else {name: row._asdict() for name, row in self.rows.items()}
        facts |= {"rows": rows, "lets": self.lets}
        if self.obstacles is not None:
            facts["obstacles"] = [obstacle._asdict() for obstacle in self.obstacles]
        if self.runs is not None:
            facts |= {"sweep": self.sweep, "runs": [run._facts() for run in self.runs]}
        return facts


def name_outcome(outcome: Outcome, variables: Sequence[Variable]) -> Result:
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
        dropped_steps=list(outcome.dropped_steps),
        curve=outcome.curve,
        _favourite=outcome.favourite,
    )


def with_measures(result: Result, problem: Problem, measures: Measures) -> Result:
    from ddlang.language.values import entry_name, spell

    def index_of(key: tuple[Any, ...]) -> Any:
        members = tuple(member if isinstance(member, int) else spell(member) for member in key)
        return members if len(members) > 1 else members[0]

    lets = {
        name: {index_of(key): measures.lets[entry_name(name, key)] for key in entries}
        for name, entries in problem.lets.items()
        if () not in entries
    }
    rows: dict[str, dict[Any, RowResult]] = {}
    for row in problem.rows:
        if row.key:
            rows.setdefault(row.name.partition("[")[0], {})[index_of(row.key)] = measures.rows[row.name]
    families = result._families | lets
    return replace(result, rows=measures.rows, lets=measures.lets, _families=families, _row_families=rows)


def with_ranges(result: Result, variables: Sequence[Variable], ranges: Ranges | None) -> Result:
    """None is for a model that has no optimum."""
    if ranges is None:
        return replace(result, ranges_tight=False)
    is_finite = abs(ranges.bounds) < float("inf")
    ends: list[dict[str, float | None]] = []
    for values, is_known in zip(ranges.bounds.T.tolist(), is_finite.T.tolist(), strict=True):
        named = solution_at(
            variables, [x if known else 0.0 for x, known in zip(values, is_known, strict=True)]
        )
        endless = [declared_name(one) for one, known in zip(variables, is_known, strict=True) if not known]
        ends.append({**named, **dict.fromkeys(endless)})
    part = ranges.statistics
    return replace(
        result,
        ranges={name: [least, ends[1][name]] for name, least in ends[0].items()},
        ranges_tight=ranges.is_tight,
        message="; ".join(filter(None, [result.message, ranges.message])),
        nodes=result.nodes + ranges.nodes,
        seconds=result.seconds + (part.seconds if part else 0.0),
        _statistics=result._statistics | ({"ranges": part} if part else {}),
        _range_points=[point.tolist() for point in ranges.points],
    )


def with_solutions(result: Result, variables: Sequence[Variable], solutions: Solutions) -> Result:
    found = solutions.found
    return replace(
        result,
        solutions=[solution_at(variables, one.point.tolist()) for one in found],
        complete=solutions.is_complete,
        objectives=[one.objective + 0.0 for one in found],
        unique=[one.is_unique for one in found],
        reaches=[
            {v.name: r for v, r in zip(variables, one.reach.tolist(), strict=True) if r} for one in found
        ],
    )
