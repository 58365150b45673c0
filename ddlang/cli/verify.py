"""`ddlang verify`: recheck a result's point, and its bound, without the solver."""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Any

import click

from ddlang.api import read_problem
from ddlang.cli.flags import FILE, model_argument, no_python_flag, set_flag
from ddlang.cli.process import CHECK_FAILED
from ddlang.errors import ModelError, Position
from ddlang.language.data.decoding import read_source
from ddlang.model.check import TOLERANCE, Checker, PointCheck
from ddlang.model.problem import Problem
from ddlang.model.solution import NotListed, declared_variables, point_of
from ddlang.reports.text import number, printable
from ddlang.result import FORMAT_VERSION

_OBJECTIVE_TOLERANCE = 1e-9
_RESULT_HINT = "Give a file written by `ddlang run --output FILE.json`."


@click.command()
@model_argument
@click.argument("result", type=FILE)
@set_flag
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
    no_python: bool,
    feasibility_tolerance: float,
    certificate: Path | None,
    unlimited: bool,
) -> None:
    """Recheck the point in RESULT, a JSON file, against MODEL as typed, in exact or enclosed arithmetic.

    Exit status 1 means that the point is infeasible, that its objective is misstated, that the curve of an
    unbounded result proves nothing, or that the certificate does not prove the result's bound. Without a
    certificate, the bound is not checked.
    """
    claims = _read_result(result)
    if claims["solution"] is None and certificate is None and claims.get("curve") is None:
        raise ModelError(f"{result} holds no point to verify: its status is {claims.get('status')}")
    if certificate is not None and not isinstance(claims.get("bound"), float | None):
        raise ModelError(f"the bound in {result} is not a number", hint=_RESULT_HINT)
    problem = read_problem(model, params, allow_python=not no_python)
    fault, lines = "", list[str]()
    if certificate is not None:
        from ddlang.cli.proofs import judge_bound

        fault, lines = judge_bound(problem, claims, certificate, is_limited=not unlimited)
    if not fault and (claims.get("status") == "unbounded" or claims.get("curve") is not None):
        from ddlang.cli.proofs import judge_curve

        fault, proved = judge_curve(problem, claims)
        lines = proved + lines
    if claims["solution"] is not None and not fault:
        try:
            point = _point(problem, claims["solution"], result)
            check = Checker(problem, feasibility_tolerance).check_forgiving_noise(point)
        except NotListed as stray:
            check = PointCheck(math.nan, math.inf, stray.message)
        fault = _fault(check, claims.get("objective"))
        found = [f"verified: the point is feasible, and its objective is {number(check.objective, 15)}"]
        found += [f"At worst, {check.where}, which is within the tolerance."] if check.where else []
        lines = found + lines
    for line in [f"not verified: {fault}"] if fault else lines:
        click.echo(printable(line))
    if fault:
        sys.exit(CHECK_FAILED)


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
    if not isinstance(claims, dict) or not isinstance(claims.get("solution", 0), dict | None):
        raise ModelError(f"{path} is not a result", hint=_RESULT_HINT)
    if claims.get("format", FORMAT_VERSION) != FORMAT_VERSION:
        raise ModelError(
            f"{path} is not in result format {FORMAT_VERSION}", hint="A newer ddlang may read it."
        )
    if not isinstance(claims.get("objective"), float | None):
        raise ModelError(f"the objective in {path} is not a number", hint=_RESULT_HINT)
    return claims


def _point(problem: Problem, solution: dict[str, Any], path: Path) -> list[float]:
    names = [variable.name for variable in declared_variables(problem)]
    hint = "Give the model, and the --set values, that the result came from."
    for name in names:
        if not isinstance(solution.get(name), float):
            raise ModelError(f"{path} has no number for the variable {name}", hint=hint)
    if strangers := solution.keys() - names:
        raise ModelError(f"{path} has a value for {min(strangers)}, which the model lacks", hint=hint)
    return point_of(problem, solution)
