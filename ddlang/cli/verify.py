"""`ddlang verify`: recheck a result's point, and its bound, without the solver."""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Any

import click

from ddlang.api import read_problem
from ddlang.cli.flags import FILE, change_flags, model_argument, no_python_flag, set_flag
from ddlang.cli.process import CHECK_FAILED
from ddlang.errors import ModelError, Position
from ddlang.language.data.decoding import read_source
from ddlang.model.check import TOLERANCE, Checker, PointCheck
from ddlang.model.problem import Problem
from ddlang.model.solution import NotListed, declared_variables, point_of
from ddlang.reports.summary import let_text
from ddlang.reports.text import number, printable
from ddlang.result import FORMAT_VERSION
from ddlang.studies.what_if import WhatIf

_OBJECTIVE_TOLERANCE = 1e-9
_RESULT_HINT = "Give a file written by `ddlang run --output FILE.json`."


@click.command()
@model_argument
@click.argument("result", type=FILE)
@set_flag
@change_flags
@no_python_flag
@click.option(
    "--feasibility-tolerance",
    type=click.FloatRange(min=0),
    default=TOLERANCE,
    show_default=True,
    help="The most that a row may be missed by, for its scale.",
)
@click.option("--certificate", type=FILE, metavar="FILE", help="Also check the bound, by this proof of it.")
@click.option("--unlimited", is_flag=True, help="Check a certificate whatever time and memory that takes.")
def verify(
    model: Path,
    result: Path,
    params: dict[str, str],
    fix: dict[str, str],
    relax: bool,
    objective: str | None,
    no_python: bool,
    feasibility_tolerance: float,
    certificate: Path | None,
    unlimited: bool,
) -> None:
    """Recheck the point in RESULT, a JSON file, against MODEL as typed, in exact or enclosed arithmetic.

    Exit status 1 means that the point is infeasible, that its objective is misstated, that the curve of an
    unbounded result proves nothing, or that the certificate does not prove the result's bound. Without a
    certificate, the bound is not checked. Of a sweep, each run is checked.
    """
    claims = _read_result(result)
    if (runs := claims.get("runs")) is not None and certificate is not None:
        raise ModelError(f"{result} is a sweep, and a certificate is for one run")
    each = [claims] if runs is None else [run for run in runs if _has_claim(run)]
    if not (certificate or any(map(_has_claim, each))):
        raise ModelError(f"{result} holds no point to verify: its status is {claims.get('status')}")
    if certificate is not None and not isinstance(claims.get("bound"), float | None):
        raise ModelError(f"the bound in {result} is not a number", hint=_RESULT_HINT)
    # A result may choose among the model's objectives, but only the user may change its feasible points.
    changes = claims.get("changes") or {}
    what_if = WhatIf(fix=fix or None, relax=relax, objective=objective or changes.get("objective"))
    missing = [f"--{name}" for name in ("fix", "relax") if changes.get(name) and not getattr(what_if, name)]
    has_failed = False
    for one in each:
        swept = {} if runs is None else {claims["sweep"]: one["value"]}
        problem = read_problem(model, params | swept, allow_python=not no_python, objective=what_if.objective)
        problem = what_if.changed(problem)
        fault, lines = _judge(problem, one, result, feasibility_tolerance, certificate, not unlimited)
        lines += [f"objective: {what_if.objective}"] if what_if.objective else []
        if fault:
            has_failed, lines = True, [f"not verified: {fault}"]
            lines += [f"The run had {' and '.join(missing)}. Give verify the same."] if missing else []
        heading = "".join(f"{name} = {let_text(value)}: " for name, value in swept.items())
        for line in lines:
            click.echo(printable(heading + line))
    if has_failed:
        sys.exit(CHECK_FAILED)


def _has_claim(claims: dict[str, Any]) -> bool:
    return claims["solution"] is not None or claims.get("curve") is not None


def _judge(
    problem: Problem, claims: dict[str, Any], path: Path, tolerance: float, certificate: Path | None,
    is_limited: bool,
) -> tuple[str, list[str]]:  # fmt: skip
    """What is wrong, or "" and the lines that say what was checked."""
    fault, lines = "", list[str]()
    if certificate is not None:
        from ddlang.cli.proofs import judge_bound

        fault, lines = judge_bound(problem, claims, certificate, is_limited=is_limited)
    if not fault and (claims.get("status") == "unbounded" or claims.get("curve") is not None):
        from ddlang.cli.proofs import judge_curve

        fault, proved = judge_curve(problem, claims)
        lines = proved + lines
    if claims["solution"] is not None and not fault:
        try:
            point = _point(problem, claims["solution"], path)
            check = Checker(problem, tolerance).check_forgiving_noise(point)
        except NotListed as stray:
            check = PointCheck(math.nan, math.inf, stray.message)
        fault = _fault(check, claims.get("objective"))
        found = [f"verified: the point is feasible, and its objective is {number(check.objective, 15)}"]
        found += [f"At worst, {check.where}, which is within the tolerance."] if check.where else []
        lines = found + lines
    return fault, lines


def _fault(check: PointCheck, claimed: float | None) -> str:
    if not check.feasible:
        return check.where
    tolerance = _OBJECTIVE_TOLERANCE
    if claimed is not None and not math.isclose(
        claimed, check.objective, rel_tol=tolerance, abs_tol=tolerance
    ):
        return f"the objective at the point is {check.objective!r}, but the result says {claimed!r}"
    return ""


def _read_result(path: Path) -> dict[str, Any]:
    source = read_source(path)
    try:
        claims = json.loads(source.text, parse_int=float)
    except json.JSONDecodeError as error:
        position = Position(source, error.lineno, error.colno)
        raise ModelError(f"this is not JSON: {error.msg}", position, _RESULT_HINT) from None
    except RecursionError:
        claims = None
    _require_result(claims, path)
    runs, name = claims.get("runs"), claims.get("sweep")
    if not (runs is None or (isinstance(runs, list) and isinstance(name, str))):
        raise ModelError(f"{path} is not a result", hint=_RESULT_HINT)
    for run in runs or ():
        _require_result(run, path)
        if not isinstance(run.get("value"), float | str):
            raise ModelError(f"a run in {path} has no value of {name}", hint=_RESULT_HINT)
    return dict(claims)


def _require_result(claims: Any, path: Path) -> None:
    if not isinstance(claims, dict) or not isinstance(claims.get("solution", 0), dict | None):
        raise ModelError(f"{path} is not a result", hint=_RESULT_HINT)
    if claims.get("format", FORMAT_VERSION) != FORMAT_VERSION:
        raise ModelError(
            f"{path} is not in result format {FORMAT_VERSION}", hint="A newer ddlang may read it."
        )
    if not isinstance(claims.get("objective"), float | None):
        raise ModelError(f"the objective in {path} is not a number", hint=_RESULT_HINT)
    if not isinstance(claims.get("changes"), dict | None):
        raise ModelError(f"{path} is not a result", hint=_RESULT_HINT)


def _point(problem: Problem, solution: dict[str, Any], path: Path) -> list[float]:
    names = [variable.name for variable in declared_variables(problem)]
    hint = "Give the model, and the --set values, that the result came from."
    for name in names:
        if not isinstance(solution.get(name), float):
            raise ModelError(f"{path} has no number for the variable {name}", hint=hint)
    if strangers := solution.keys() - names:
        raise ModelError(f"{path} has a value for {min(strangers)}, which the model lacks", hint=hint)
    return point_of(problem, solution)
