"""Values that a user gives to variables by name: those of `--start` and of `--fix`."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from ddlang.errors import ModelError, Position, Source, did_you_mean
from ddlang.language.data.decoding import read_source
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.cells import read_sheet
from ddlang.language.data.sheets.numerals import Numerals, is_number
from ddlang.language.reader import read_expression
from ddlang.language.values import entry_name, shorten, show_set
from ddlang.model import digits
from ddlang.model.exact import Undefined, evaluate
from ddlang.model.graph import Expression
from ddlang.model.problem import Problem, Variable
from ddlang.model.solution import NotListed, declared_name, place_between, place_of, solution_at
from ddlang.result import Result
from ddlang.system.notices import notice

_START_HINT = "Give a result, or a CSV file with a variable and its value in each line."


class Given(NamedTuple):
    name: str
    value: Any
    position: Position | None = None


def _plain(name: str) -> str:
    """`flow[1, 'oil']` and `flow[1,oil]` are the same."""
    return "".join(c for c in name if not c.isspace() and c not in "\"'")


class _Variables:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._numbers = {declared_name(v): k for k, v in enumerate(problem.variables) if not v.is_helper}
        self._families: dict[str, list[int]] = {}
        self._spellings: dict[str, list[int]] = {}
        for name, number in self._numbers.items():
            self._spellings.setdefault(_plain(name), []).append(number)
            if "[" in name:
                self._families.setdefault(name.partition("[")[0], []).append(number)

    def named(self, name: str) -> list[int]:
        """One variable, or all the entries of an indexed one."""
        if name in self._numbers:
            return [self._numbers[name]]
        alike = self._spellings.get(_plain(name), [])
        return alike if len(alike) == 1 else self._families.get(name, [])

    def is_entry(self, name: str) -> bool:
        return "[" in name and name.partition("[")[0] in self._families

    def unknown(self, given: Given, role: str) -> ModelError:
        family = given.name.partition("[")[0]
        hint = did_you_mean(given.name, [*self._families, *self._numbers])
        if family in self._problem.lets:
            hint = f"{family} is a let. A row can hold it at a value."
        elif self.is_entry(given.name):
            first, last = (self._problem.variables[self._families[family][k]] for k in (0, -1))
            hint = f"Its entries run from {declared_name(first)} to {declared_name(last)}."
        hint = hint or "Name a variable as a result's solution does. A param's value goes in --set."
        return ModelError(
            f"{role} {shorten(given.name)}, which is no variable of the model", given.position, hint
        )


def flattened(values: Mapping[Any, Any]) -> Iterator[Given]:
    """An indexed variable may have a dict or a Series by member, as a result gives it."""
    for name, value in values.items():
        if not isinstance(name, str):
            raise ModelError(f"{shorten(repr(name))} is no name of a variable", hint='Write {"x": 1}.')
        if hasattr(value, "items"):
            for key, entry in value.items():
                yield Given(entry_name(name, key if isinstance(key, tuple) else (key,)), entry)
        else:
            yield Given(name, value)


def _finite(given: Given, role: str) -> float:
    value = given.value.item() if getattr(given.value, "shape", None) == () else given.value
    if not (isinstance(value, int | float | Fraction) and -sys.float_info.max <= value <= sys.float_info.max):
        shown = shorten(repr(value))
        raise ModelError(f"{role} {given.name} the value {shown}, which is no finite number", given.position)
    return float(value)


def start_values(problem: Problem, start: Any, *, is_strict: bool = True) -> dict[int, float]:
    """By the variables' numbers. Unless it `is_strict`, any name may be unknown."""
    variables, values, strays = _Variables(problem), dict[int, float](), list[Given]()
    for given in _start_entries(start, variables):
        if not (numbers := variables.named(given.name)):
            if is_strict and not variables.is_entry(given.name):
                raise variables.unknown(given, "the start names")
            strays.append(given)
        for number in numbers:
            value, listed = _finite(given, "the start gives"), problem.variables[number].listed
            values[number] = place_between(listed, value) if listed else value
    if is_strict and strays:
        if not values:
            raise variables.unknown(strays[0], "the start names")
        more = f" and {len(strays) - 1:,} more" if strays[1:] else ""
        notice(f"Left out of the start, as the model lacks them: {strays[0].name}{more}.")
    if is_strict and not values:
        raise ModelError("the start has no values", hint=_START_HINT)
    return values


def _start_entries(start: Any, variables: _Variables) -> Iterator[Given]:
    if isinstance(start, Result):
        return _result_entries(
            {"solution": start.solution, "status": start.status, "runs": start.runs}, "start"
        )
    if not isinstance(start, str | os.PathLike):
        return flattened(start)
    source = read_source(Path(start))
    if not source.text.lstrip().startswith(("{", "[")) and Path(start).suffix.lower() != ".json":
        return _csv_entries(source, variables)
    try:
        found = json.loads(source.text)
    except json.JSONDecodeError as error:
        position = Position(source, error.lineno, error.colno)
        raise ModelError(f"this is not JSON: {error.msg}", position, _START_HINT) from None
    except (RecursionError, ValueError):
        found = None
    if not isinstance(found, dict):
        raise ModelError(f"{source.name} is not a result", hint=_START_HINT)
    is_result = isinstance(found.get("solution", 0), dict | None)
    return _result_entries(found, source.name) if is_result else flattened(found)


def _result_entries(result: Mapping[str, Any], name: str) -> Iterator[Given]:
    if result.get("runs") is not None:
        raise ModelError(f"{name} is a sweep, which has no one point", hint="Start from one of its runs.")
    if result["solution"] is None:
        raise ModelError(f"{name} holds no point to start from: its status is {result.get('status')}")
    return flattened(result["solution"])


def _csv_entries(source: Source, variables: _Variables) -> Iterator[Given]:
    """Further columns, such as those of ranges, are passed over. So is a line without a value."""
    request = Request(Path(source.name), (), Position(source, 1, 1), [])
    sheet = read_sheet(source, request, spaces=True)
    rows, (names, values) = list(sheet.rows), (0, 1)
    while rows and not any(variables.named(cell.text) or is_number(cell.text) for cell in rows[0][:2]):
        headings = [cell.text.lower() for cell in rows.pop(0)]
        if {"variable", "value"} <= set(headings):
            names, values = headings.index("variable"), headings.index("value")
    if rows and [cell.text for cell in rows[0][:2]] == ["variable", "value"]:
        del rows[0]
    pairs = [(row[names], row[values]) for row in rows if len(row) > max(names, values) and row[values].text]
    numerals, seen = Numerals([cell for _, cell in pairs], sheet.delimiter, request), set[str]()
    for label, cell in pairs:
        # A name that looks like a formula was written with a quote before it.
        name = label.text[1:] if label.text[:2] in ("'=", "'+", "'-", "'@") else label.text
        if name in seen:
            raise ModelError(f"the start has a second value for {shorten(name)}", label.position)
        seen.add(name)
        try:
            yield Given(name, numerals.read(cell.text, cell.position, name.strip), label.position)
        except ModelError as fault:
            raise ModelError(fault.message, fault.position, _START_HINT) from None


def fixed_values(problem: Problem, fix: Mapping[str, Any]) -> dict[int, Expression]:
    """The constant at which to hold each variable, by its number. One entry overrides its whole family."""
    from ddlang.model.check import Checker

    variables, ranges, held = _Variables(problem), Checker(problem).ranges, dict[int, Expression]()
    for given in sorted(flattened(fix), key=lambda one: "[" in one.name):
        if not (numbers := variables.named(given.name)):
            raise variables.unknown(given, "fix names")
        constant, value = _constant(problem, given)
        for number in numbers:
            _require_in_domain(problem, number, value)
            held[number] = _held_at(problem, problem.variables[number], ranges[number], constant, value)
    return held


def held_values(problem: Problem, fix: Mapping[str, Any]) -> dict[str, float]:
    """Each variable that is fixed, by name, in the problem that holds it so."""
    variables = _Variables(problem)
    numbers = {number for given in flattened(fix) for number in variables.named(given.name)}
    held = [problem.variables[number] for number in sorted(numbers)]
    return solution_at(held, [digits.to_float(evaluate(one.lower)) for one in held if one.lower])


def _constant(problem: Problem, given: Given) -> tuple[Expression, float]:
    """Text is an expression, and a float the decimal that Python prints."""
    if not isinstance(given.value, str):
        value = _finite(given, "fix gives")
        exact = given.value if isinstance(given.value, int | Fraction) else repr(value)
        return problem.graph.number(Fraction(exact)), value
    try:
        constant = read_expression(given.value, problem.graph, {})
        if math.isfinite(value := digits.to_float(evaluate(constant))):
            return constant, value
    except (ModelError, Undefined):
        pass
    message = f"cannot fix {given.name} at `{shorten(given.value)}`, which is no finite number"
    raise ModelError(message, hint="Give a number, such as 2.5 or 1/3.")


def _require_in_domain(problem: Problem, number: int, value: float) -> None:
    if number not in problem.domains:
        return
    for lower, upper in problem.domains[number].intervals:
        is_below = lower is not None and value < digits.to_float(evaluate(lower))
        if not is_below and (upper is None or value <= digits.to_float(evaluate(upper))):
            return
    variable = problem.variables[number]
    raise ModelError(
        f"cannot fix {variable.name} at {value:.15g}, which is outside its domain", variable.position
    )


def _held_at(
    problem: Problem, variable: Variable, ends: tuple[float, float], constant: Expression, value: float
) -> Expression:
    def refusal(reason: str, hint: str = "") -> ModelError:
        message = f"cannot fix {declared_name(variable)} at {value:.15g}, which is {reason}"
        return ModelError(message, variable.position, hint)

    if listed := variable.listed:
        try:
            return problem.graph.number(place_of(listed, value))
        except NotListed:
            if variable.integer or not listed.values[0] <= value <= listed.values[-1]:
                raise refusal("not one of its values", f"They are {show_set(listed.values)}.") from None
            return problem.graph.number(Fraction(repr(place_between(listed, value))))
    if variable.integer and not value.is_integer():
        raise refusal("not a whole number", "Give one, or add --relax.")
    if not ends[0] <= value <= ends[1]:
        raise refusal(f"outside its bounds [{ends[0] + 0.0:.15g}, {ends[1]:.15g}]")
    if variable.integer:
        return problem.graph.number(int(value), doubt=0.0)
    # A float at a bound stands for the bound, which it may miss by rounding.
    return (variable.lower if value == ends[0] else variable.upper if value == ends[1] else None) or constant
