"""An irreducible infeasible subset (IIS) of a model's rows, by Chinneck's deletion filter, and its bounds.

A row is dropped only once a search has proven the rest infeasible, so the set in hand is always a conflict.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ddlang.compiler.bounders.bounder import Bounder
from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.draft import ASK_IF_ROUNDED, VERY_LITTLE, Refuted, draft_of
from ddlang.errors import listed
from ddlang.limits.clock import Clock
from ddlang.limits.deadline import OutOfTime
from ddlang.model import digits
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.parts import Part, Parts
from ddlang.model.problem import Problem, Variable
from ddlang.model.solution import declared_name
from ddlang.model.variants import without_objective
from ddlang.search.verdicts.suspects import Side, Suspects
from ddlang.tuning import thresholds

Item = TypeVar("Item")


class Verdict(NamedTuple):
    #: None if the search proved neither.
    is_infeasible: bool | None
    point: list[float] | None = None


#: Searches a problem with this multiple of the usual work.
Trial = Callable[[Problem, float], Verdict]

_MOST_GUARDS_TRIED = 500
#: Past this many names, the members of an indexed row are counted.
_MOST_NAMES = 100
#: Up to this many rows or bounds, trying each costs less than a guess does.
_FEW = 6
#: A row whose trial was undecided gets one more, with so many times the work.
_SECOND_EFFORT = 4.0


class Conflict(NamedTuple):
    rows: list[str]
    #: For each row, a feasible point was found for the others.
    is_irreducible: bool
    words: str


def _filter(items: list[Item], is_infeasible: Callable[[list[Item]], bool | None], size: int) -> None:
    """Drop blocks of this size from the list, then of half that, while the rest is infeasible."""
    while size >= 1:
        start = 0
        while start < len(items):
            if is_infeasible(items[:start] + items[start + size :]):
                del items[start : start + size]
            else:
                start += size
        size = min(size // 2 if size < 4 else (size + 1) // 2, len(items))


def _all_of(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        families = Counter(name.partition("[")[0] for name in names if "[" in name)
        names = [name for name in names if "[" not in name] + [
            f"{n} of {name}[...]" for name, n in families.items()
        ]
    return listed(names, _MOST_NAMES)


class ConflictSearch:
    """For a problem that is proven infeasible. It ends once the clock is up."""

    def __init__(self, problem: Problem, trial: Trial, clock: Clock) -> None:
        self._problem, self._trial, self._clock = problem, trial, clock
        self._rows = list(dict.fromkeys(row.name for row in problem.rows if not row.is_helper))
        self._needed: set[str] = set()
        self._is_background_feasible = False
        self._bounds, self._remark = "the variables' bounds", ""

    @property
    def so_far(self) -> Conflict:
        """The watchdog may ask between any two lines of the search."""
        rows = list(self._rows)
        if not rows:
            return Conflict([], True, self._remark)
        is_irreducible = self._is_background_feasible and self._needed.issuperset(rows)
        claim = f"rows {_all_of(rows)} cannot hold together" if rows[1:] else f"row {rows[0]} cannot hold"
        claim += f" within {self._bounds}" if self._bounds else ""
        claim += "" if is_irreducible else "; fewer rows may be enough"
        return Conflict(rows, is_irreducible, claim + self._remark)

    def run(self) -> Conflict:
        with suppress(OutOfTime):
            try:
                whole = without_objective(self._problem)
                parts = Parts(replace(whole, guards=_doubtful_guards(whole)))
            except Refuted:
                # The solve has said which variable's bounds leave it no value.
                self._rows = []
                return self.so_far
            if self._has_feasible_background(parts.background.problem):
                self._filter_rows(parts)
                part, clock = parts.with_rows(self._rows), self._clock
                clock.work_limit = min(clock.work_limit, 2 * clock.work + thresholds.CONFLICT_WORK)
                self._remark = self._margin(part.problem)
                self._filter_bounds(part)
        return self.so_far

    def _stop_if_up(self) -> None:
        if self._clock.is_up:
            raise OutOfTime

    def _search(self, problem: Problem, effort: float = 1.0) -> Verdict:
        self._stop_if_up()
        return self._trial(problem, effort)

    def _has_feasible_background(self, background: Problem) -> bool:
        """False only if that is disproven. There is then no row to name."""
        is_infeasible: bool | None = not self._rows
        if self._rows and background.expressions():
            is_infeasible = self._search(background, _SECOND_EFFORT).is_infeasible
        self._is_background_feasible = is_infeasible is False
        if is_infeasible:
            self._rows, culprit = [], _undefined_operation(background)
            if culprit or not any(row.ties_selectors for row in background.rows):
                self._remark = f"{culprit or 'some expression'} is undefined at every point within "
                self._remark += "the variables' bounds"
            else:
                self._remark = "no point lies within the variables' domains"
        return not is_infeasible

    def _filter_rows(self, parts: Parts) -> None:
        def is_infeasible(kept: list[str], effort: float = 1.0) -> bool | None:
            dropped = set(self._rows).difference(kept)
            if not kept:
                verdict: bool | None = False
            elif self._needed & dropped:
                return False
            else:
                verdict = self._search(parts.with_rows(kept).problem, effort).is_infeasible
            if verdict is False and len(dropped) == 1:
                self._needed |= dropped
            return verdict

        is_guessed = False
        if len(self._rows) > _FEW:
            guess = self._guessed_rows(parts.with_rows(self._rows).problem)
            is_guessed = bool(guess) and (guess == self._rows or bool(is_infeasible(guess, _SECOND_EFFORT)))
            self._rows = guess if is_guessed else self._rows
        # Few rows of a good guess can be spared, so blocks of them would be tried in vain.
        _filter(self._rows, is_infeasible, 1 if is_guessed else (len(self._rows) + 1) // 2)
        if not self._needed.issuperset(self._rows):
            _filter(self._rows, lambda kept: is_infeasible(kept, _SECOND_EFFORT), 1)

    def _guessed_rows(self, whole: Problem) -> list[str]:
        suspects, rows, clock = Suspects(whole, self._clock), list(self._rows), self._clock
        most = 0.5 * (clock.work + clock.work_limit), 0.5 * (clock.now + clock.limit)

        def is_refuted(kept: list[str]) -> bool:
            if clock.work > most[0] or clock.now > most[1] or clock.is_up:
                raise OutOfTime
            return suspects.is_refuted_by_rows(set(kept))

        if proof := suspects.in_farkas_proof():
            rows = [name for name in rows if name in proof]
        if not suspects.is_refuted_by_rows(set(rows)):
            return rows if proof else []
        with suppress(OutOfTime):
            _filter(rows, is_refuted, len(rows))
        return rows

    def _filter_bounds(self, part: Part) -> None:
        problem, domains = part.problem, self._problem.domains
        switches = {row.indicator[0] for row in problem.rows if row.indicator}
        in_rows = _variables_under(
            [side for r in problem.rows if not r.is_helper for side in (r.left, r.right)]
        )
        binaries = {k for k, one in enumerate(problem.variables) if _is_binary(one) and not one.is_helper}
        whole = [k for k in in_rows if part.numbers[k] in domains or (k in binaries and len(binaries) > _FEW)]
        # These keep their bounds, which are named only where they hold a variable at one value.
        kept = {*whole, *switches, *(k for k, one in enumerate(problem.variables) if one.listed)}
        held = [k for k in kept if _is_fixed(problem.variables[k])]
        every = [
            (k, side)
            for k, one in enumerate(problem.variables)
            for side, end in enumerate((one.lower, one.upper))
            if end and not (k in kept or one.is_helper)
        ]

        def is_infeasible(kept: list[Side]) -> bool | None:
            variables = list(problem.variables)
            for k, side in set(every).difference(kept):
                variables[k] = (
                    replace(variables[k], upper=None) if side else replace(variables[k], lower=None)
                )
            return self._search(replace(problem, variables=variables)).is_infeasible

        def is_refuted(kept: list[Side]) -> bool:
            self._stop_if_up()
            return suspects.is_refuted_without(set(every).difference(kept))

        sides = list(every)
        with suppress(OutOfTime):
            guess = [side for side in every if side[0] in in_rows]
            if len(every) > _FEW and (suspects := Suspects(problem, self._clock)).is_refuted_without(()):
                _filter(guess := list(every), is_refuted, len(every))
            sides = guess if guess == every or is_infeasible(guess) else sides
            _filter(sides, is_infeasible, len(sides) if sides == every else 1)
        bounds = _bounds_in_words(problem.variables, sorted([*sides, *((k, 0) for k in held)]))
        named = [f"the bound{'s' * (len(bounds) > 1)} {_all_of(bounds)}"] if bounds else []
        families = list(
            dict.fromkeys(problem.variables[k].family or problem.variables[k].name for k in whole)
        )
        named += [f"the domain of {listed(families)}"] if families else []
        self._bounds = ", and ".join(named)

    def _margin(self, problem: Problem) -> str:
        """Let every row be missed by one amount, and make that amount least."""
        graph, rows = problem.graph, []
        miss = graph.variable(len(problem.variables))
        for row in problem.rows:
            if row.is_helper:
                rows.append(row)
                continue
            if row.relation != ">=":
                rows.append(replace(row, relation="<=", right=graph.sum([row.right, miss])))
            if row.relation != "<=":
                rows.append(replace(row, relation=">=", left=graph.sum([row.left, miss])))
        variables = [*problem.variables, Variable("miss", graph.number(0))]
        point = self._search(replace(problem, variables=variables, rows=rows, objective=miss)).point
        checks = [] if point is None else check_point(problem, point[:-1]).rows
        if not any(row.miss for row in checks) or any(row.miss > VERY_LITTLE * row.largest for row in checks):
            return ""
        return f"; the margin is only {max(row.miss for row in checks):.3g}. {ASK_IF_ROUNDED}"


def _variables_under(roots: list[Expression]) -> dict[int, None]:
    return dict.fromkeys(node.payload for node in reachable(roots) if node.operator is Operator.VARIABLE)


def _is_binary(variable: Variable) -> bool:
    return variable.integer and [end and end.payload for end in (variable.lower, variable.upper)] == [0, 1]


def _is_fixed(variable: Variable) -> bool:
    return variable.lower is not None and variable.lower is variable.upper


def _bounds_in_words(variables: Sequence[Variable], sides: list[Side]) -> list[str]:
    words = []
    for index, side in sides:
        variable = variables[index]
        end = variable.upper if side else variable.lower
        assert end is not None
        value = digits.to_float(evaluate(end))
        value = float(variable.listed.values[int(value) - 1]) if variable.listed else value
        relation = "==" if _is_fixed(variable) else "<=" if side else ">="
        words.append(f"{declared_name(variable)} {relation} {value:.15g}")
    return list(dict.fromkeys(words))


def _doubtful_guards(problem: Problem) -> list[Expression]:
    """The operations under the guards that ranges alone do not show to be defined within the bounds."""
    draft = draft_of(replace(problem, rows=[]))
    guards = list(dict.fromkeys(draft.circuit.guards))
    if not guards:
        return []
    bounder = Bounder.of(guards, replace(draft, circuit=Circuit()).limits()[0])
    if not bounder.narrow(bounder.limits.copy(), 0):
        return problem.guards
    origins = [guard.origin for guard in guards if not bounder.was_defined[bounder.index[guard]]]
    return problem.guards if None in origins else list(dict.fromkeys(filter(None, origins)))


def _undefined_operation(problem: Problem) -> str:
    """The first operation that ranges alone show to have no value."""
    draft = draft_of(problem)
    limits, _ = replace(draft, circuit=Circuit()).limits()
    for guard in list(dict.fromkeys(draft.circuit.guards))[:_MOST_GUARDS_TRIED]:
        bounder = Bounder.of([guard], limits)
        if not bounder.narrow(bounder.limits, 0):
            return guard.origin.description if guard.origin else ""
    return ""
