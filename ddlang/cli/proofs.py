"""For `ddlang verify`: hold a result's claim against what its curve or a certificate proves."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from ddlang.checker.ranges import INF, exact, float_below
from ddlang.checker.reading import check_certificate
from ddlang.checker.steps import Invalid
from ddlang.checker.unbounded import Rejected, check_curve
from ddlang.language.values import count
from ddlang.model.problem import Problem


def judge_curve(problem: Problem, claims: dict[str, Any]) -> tuple[str, list[str]]:
    """What is wrong, or "" and the lines that say what was proved. Earlier releases wrote no curve."""
    if "curve" not in claims:
        return "", ["not checked: that the objective improves without limit"]
    if claims["curve"] is None:
        return "the result says unbounded, but has no curve", []
    if claims.get("status") != "unbounded" or claims.get("bound") is not None:
        return "the result has a curve, which goes only with the status unbounded and no bound", []
    try:
        assumed = check_curve(problem, claims["curve"])
    except Rejected as fault:
        return f"the curve proves nothing: {fault}", []
    way = "rises" if problem.maximize else "falls"
    lines = [f"proved: the objective {way} without limit along the curve, where every row holds exactly"]
    return "", lines + [f"assumes: the declared facts and values of {', '.join(sorted(assumed))}"] * bool(
        assumed
    )


def judge_bound(
    problem: Problem, claims: dict[str, Any], certificate: Path, *, is_limited: bool = True
) -> tuple[str, list[str]]:
    """What is wrong, or "" and the lines that say what was proved."""
    try:
        proved = check_certificate(problem, certificate, is_limited=is_limited)
    except Invalid as fault:
        return f"{certificate}, {fault}", []
    sign, beyond = (-1, "above") if problem.maximize else (1, "below")
    status, claimed, reached = claims.get("status"), claims.get("bound"), float_below(proved.bound)
    if proved.bound is INF:
        finding = "no point is feasible"
    elif reached > -math.inf:
        finding = f"no feasible point has an objective {beyond} {sign * reached + 0.0!r}"
    else:
        finding = "nothing about the objective"
    if status == "infeasible" and proved.bound is not INF:
        return f"the result says infeasible, but the certificate proves only this: {finding}", []
    if status == "optimal" and claimed is None:
        return "the result says optimal, but has no bound", []
    if claimed is not None and (math.isnan(claimed) or exact(sign * claimed) > proved.bound):
        return f"the result's bound is {claimed!r}, but the certificate proves only this: {finding}", []
    size = f"{count(len(problem.variables), 'variable')} and {count(len(problem.rows), 'row')}"
    assumed = f"the declared facts and values of {', '.join(proved.assumed)}" if proved.assumed else "nothing"
    return "", [
        f"proved: {finding}",
        f"model: {size}, SHA-256 {proved.digest}",
        f"steps: {proved.steps:,}, leaves: {proved.leaves:,}",
        f"assumes: {assumed}",
    ]
