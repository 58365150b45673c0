"""Solve one model with one solver, and write the answer as JSON. `compare.py` runs this once for each pair.

    python benchmarks/peers.py SOLVER MODEL TIME_LIMIT GAP ANSWER.json

ddlang reads the file for every solver, so each gets the same expressions.
"""

import functools
import json
import math
import operator
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from reduced_space import definitions

from ddlang.api import Model, read_problem
from ddlang.model.exact import evaluate
from ddlang.model.graph import Expression, Operator, reachable
from ddlang.model.problem import Problem, Variable

Answer = dict[str, Any]
Functions = dict[str, Callable[..., Any]]

ABSOLUTE_GAP = 1e-6
#: MAiNGO takes no infinite bound.
MAINGO_REACH = 1e9
#: A range this wide only stands for a missing one.
WIDE_RANGE = 2e6

ARITHMETIC = {
    Operator.SUM: lambda *terms: functools.reduce(operator.add, terms),
    Operator.NEGATE: operator.neg,
    Operator.PRODUCT: operator.mul,
    Operator.QUOTIENT: operator.truediv,
}
RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}


class Unsupported(Exception):
    pass


def with_derived(own: Functions) -> Functions:
    """A peer's own functions, and those that can be written exactly with them."""
    exp, log, magnitude = own["exp"], own["log"], own["abs"]
    derived: Functions = {
        "sqr": lambda x: own["^"](x, 2),
        "log10": lambda x: log(x) / math.log(10),
        "log2": lambda x: log(x) / math.log(2),
        "tanh": lambda x: 1 - 2 / (exp(2 * x) + 1),
        "normpdf": lambda x: exp(-0.5 * own["^"](x, 2)) / math.sqrt(2 * math.pi),
        "centropy": lambda x, y: x * log(x / y),
        "signpower": lambda x, p: x * own["^"](magnitude(x), p - 1),
        "min": lambda x, y: (x + y - magnitude(x - y)) / 2,
        "max": lambda x, y: (x + y + magnitude(x - y)) / 2,
    }
    if "erf" in own:
        derived["normcdf"] = lambda x: (1 + own["erf"](x / math.sqrt(2))) / 2
    return derived | own


def translate(
    roots: Iterable[Expression], variables: Sequence[Any], own: Functions
) -> dict[Expression | None, Any]:
    """Each expression in a peer's terms. A missing objective is 0."""
    functions, made = with_derived(own), dict[Expression | None, Any]({None: 0.0})
    for node in reachable(roots):
        operands = [made[operand] for operand in node.operands]
        if node.is_constant:
            made[node] = float(evaluate(node))
        elif node.operator is Operator.VARIABLE:
            made[node] = variables[node.payload]
        elif node.operator is Operator.POWER:
            base, exponent = operands
            is_whole = isinstance(exponent, float) and exponent.is_integer()
            made[node] = functions["^"](base, int(exponent) if is_whole else exponent)
        elif node.operator is not Operator.CALL:
            made[node] = ARITHMETIC[node.operator](*operands)
        elif code := functions.get(node.payload.name):
            made[node] = functools.reduce(code, operands) if node.payload.associative else code(*operands)
        else:
            raise Unsupported(node.payload.name)
    return made


def bounds_of(variable: Variable, reach: float) -> tuple[float, float]:
    lower = -reach if variable.lower is None else float(evaluate(variable.lower))
    return lower, reach if variable.upper is None else float(evaluate(variable.upper))


def with_ddlang(problem: Problem, time_limit: float, gap: float) -> Answer:
    result = Model(problem).solve(time_limit=time_limit, gap=gap, abs_gap=ABSOLUTE_GAP)
    return {key: getattr(result, key) for key in ("status", "objective", "bound", "seconds")}


def with_scip(problem: Problem, time_limit: float, gap: float) -> Answer:
    import pyscipopt as scip

    def power(base: Any, exponent: Any) -> Any:
        if not isinstance(exponent, int | float):
            return scip.exp(exponent * (math.log(base) if isinstance(base, float) else scip.log(base)))
        # PySCIPOpt would multiply out a power of a sum.
        return scip.scip.buildGenExprObj(base) ** exponent

    model = scip.Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": gap, "limits/absgap": ABSOLUTE_GAP})
    variables = []
    for variable in problem.variables:
        lower, upper = bounds_of(variable, model.infinity())
        kind = "C" if not variable.integer else "B" if (lower, upper) == (0, 1) else "I"
        variables.append(model.addVar(lb=lower, ub=upper, vtype=kind))
    own = {name: getattr(scip, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
    made = translate(problem.expressions(), variables, own | {"abs": abs, "^": power})
    for row in problem.rows:
        excess = scip.Expr() + made[row.left] - made[row.right]
        if row.indicator is None:
            model.addCons(RELATIONS[row.relation](excess, 0))
            continue
        # SCIP's indicator rows are linear inequalities.
        linear, (switch, state) = model.addVar(lb=None), row.indicator
        model.addCons(excess == linear)
        for sign in {"<=": [1], ">=": [-1], "==": [1, -1]}[row.relation]:
            model.addConsIndicator(sign * linear <= 0, variables[switch], activeone=bool(state))
    # SCIP's objective is linear.
    objective = model.addVar(lb=None)
    model.addCons(RELATIONS["<=" if problem.maximize else ">="](objective - made[problem.objective], 0))
    model.setObjective(objective, "maximize" if problem.maximize else "minimize")
    model.optimize()
    return {
        "status": model.getStatus().replace("gaplimit", "optimal"),
        "objective": model.getObjVal() if model.getNSols() else None,
        "bound": None if model.isInfinity(abs(model.getDualbound())) else model.getDualbound(),
        "seconds": model.getSolvingTime(),
    }


def with_maingo(problem: Problem, time_limit: float, gap: float) -> Answer:
    import maingopy as maingo

    names = "exp log sqrt sqr sin cos tan asin acos atan sinh cosh tanh erf erfc xlogx min max"
    own = {name: getattr(maingo, name) for name in names.split()} | {"abs": maingo.fabs, "^": maingo.pow}
    sign = -1 if problem.maximize else 1

    ranges = [bounds_of(one, MAINGO_REACH) for one in problem.variables]
    wide = {k for k, (lower, upper) in enumerate(ranges) if upper - lower >= WIDE_RANGE}
    defined = definitions(problem, {k for k in wide if not problem.variables[k].integer})
    kept = sorted(set(range(len(ranges))) - {one.variable for one in defined})
    spent = {id(one.row) for one in defined}

    class Translated(maingo.MAiNGOmodel):
        def get_variables(self) -> list[Any]:
            kinds = {False: maingo.VT_CONTINUOUS, True: maingo.VT_INTEGER}
            return [
                maingo.OptimizationVariable(maingo.Bounds(*ranges[k]), kinds[problem.variables[k].integer])
                for k in kept
            ]

        def evaluate(self, variables: Sequence[Any]) -> Any:
            values, result = [maingo.FFVar(0)] * len(ranges), maingo.EvaluationContainer()
            for k, variable in zip(kept, variables, strict=True):
                values[k] = variable
            for k, row, slope in defined:
                rest = translate([row.left, row.right], values, own)
                values[k] = (maingo.FFVar(0) + rest[row.right] - rest[row.left]) / slope
                for side, end in zip((-1, 1), bounds_of(problem.variables[k], math.inf), strict=True):
                    if math.isfinite(end):
                        result.ineq.push_back(side * (values[k] - end))
            made = translate(problem.expressions(), values, own)
            result.objective = maingo.FFVar(0) + sign * made[problem.objective]
            for row in (row for row in problem.rows if id(row) not in spent):
                excess = maingo.FFVar(0) + made[row.left] - made[row.right]
                if row.indicator:
                    excess *= values[row.indicator[0]] if row.indicator[1] else 1 - values[row.indicator[0]]
                rows = result.eq if row.relation == "==" else result.ineq
                rows.push_back(-excess if row.relation == ">=" else excess)
            return result

    # MAiNGO would wrap an exception from inside its own call.
    for node in reachable(problem.expressions()):
        if (
            node.operator is Operator.CALL
            and not node.is_constant
            and node.payload.name not in with_derived(own)
        ):
            raise Unsupported(node.payload.name)
    model = Translated()  # It must outlive the solver, which holds no reference to it.
    solver = maingo.MAiNGO(model)
    settings = {"maxTime": time_limit, "maxwTime": time_limit, "epsilonR": gap, "epsilonA": ABSOLUTE_GAP}
    for name, value in (settings | {"loggingDestination": 0, "writeResultFile": 0}).items():
        solver.set_option(name, float(value))
    status = solver.solve()
    has_point = status in (maingo.GLOBALLY_OPTIMAL, maingo.FEASIBLE_POINT)
    return {
        "status": {maingo.GLOBALLY_OPTIMAL: "optimal", maingo.INFEASIBLE: "infeasible"}.get(
            status, "stopped"
        ),
        "objective": sign * solver.get_objective_value() if has_point else None,
        "bound": None if status == maingo.INFEASIBLE else sign * solver.get_final_LBD(),
        "seconds": solver.get_wallclock_solution_time(),
    }


def without_steps(problem: Problem) -> Problem:
    """The binary of an `if` keeps its two indicator rows, and may be either value where its test ties."""
    sides = Counter(row.name for row in problem.rows if row.is_helper and row.indicator)
    return replace(problem, rows=[row for row in problem.rows if row.indicator or sides[row.name] < 2])


SOLVERS = {"ddlang": with_ddlang, "scip": with_scip, "maingo": with_maingo}


def main(solver: str, model: str, time_limit: str, gap: str, destination: str) -> None:
    problem = read_problem(Path(model))
    try:
        answer = SOLVERS[solver](
            problem if solver == "ddlang" else without_steps(problem), float(time_limit), float(gap)
        )
    except Unsupported as lack:
        answer = {"status": f"no {lack}"}
    Path(destination).write_text(json.dumps(answer | {"maximize": problem.maximize}), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
