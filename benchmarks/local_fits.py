"""Count how often SciPy's local fit from a random start misses the optimum of each model in a folder.

A sum of squares gets `least_squares`, which is what `curve_fit` calls with bounds. Any other objective gets
`minimize` with L-BFGS-B and exact gradients. Both have their default settings. Starts are uniform within the
bounds, and the optima are those of the folder's expected.csv.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from compare import read_expected
from scipy import optimize

from ddlang.api import read_problem
from ddlang.compiler.program import DROPPING, compile_problem
from ddlang.model.graph import Operator
from ddlang.model.problem import Problem
from ddlang.reports.fits.template import Template
from ddlang.reports.fits.terms import summands
from ddlang.search.ranges.hull import declared_ranges

#: A fit misses if its value is worse than the best by this share, which is ten times the solvers' gap.
MISS = 1e-3
#: What the solver is told where the objective has no value, so that it can step back.
PENALTY = 1e10

#: From a start to the objective at the end, in the sense of minimization.
Fit = Callable[[np.ndarray], float]


def least_squares(problem: Problem, bounds: np.ndarray) -> Fit | None:
    terms = summands(problem.objective, -1 if problem.maximize else 1)
    if problem.rows or not all(
        sign > 0 and term.operator is Operator.POWER and term.operands[1].payload == 2 for sign, term in terms
    ):
        return None
    residuals = Template([term.operands[0] for _, term in terms])

    def fit(start: np.ndarray) -> float:
        try:
            return 2 * optimize.least_squares(residuals.at, start, bounds=bounds.T).cost
        except ValueError:
            return np.inf

    return fit


def quasi_newton(problem: Problem, bounds: np.ndarray) -> Fit:
    program = compile_problem(problem, DROPPING)
    if program.draft.rows:
        raise SystemExit("a model has a choice that presolve cannot write as a function")
    bounder, outputs = program.bounder, np.array([program.objective], np.int32)

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        value = bounder.values_at(x, only_if_defined=True)[program.objective]
        gradient = bounder.gradients_at(x, outputs)[0]
        return (value, gradient) if abs(value) < PENALTY and np.isfinite(gradient).all() else (PENALTY, 0 * x)

    free = program.free
    return lambda start: optimize.minimize(value_and_gradient, start[free], jac=True, bounds=bounds[free]).fun


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--starts", type=int, default=100, help="for each model (default: 100)")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run just these models")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    counts = []
    for name, expected in read_expected(given.folder / "expected.csv").items():
        if given.only and name not in given.only:
            continue
        problem = read_problem(given.folder / f"{name}.ddm")
        bounds, best = declared_ranges(problem), float(expected["best"]) * (-1 if problem.maximize else 1)
        if not np.isfinite(bounds).all() or any(not row.is_helper for row in problem.rows):
            parser.error(f"{name} needs finite bounds and no rows")
        squares = least_squares(problem, bounds)
        fit = squares or quasi_newton(problem, bounds)
        starts = np.random.default_rng(0).uniform(*bounds.T, (given.starts, len(bounds)))
        counts.append(sum(not fit(start) <= best + MISS * abs(best) for start in starts))
        method = "least_squares" if squares else "L-BFGS-B"
        print(f"{name:20}{method:16}{counts[-1]:5} of {given.starts} miss", flush=True)
    models = f"{sum(map(bool, counts))} of {len(counts)} models"
    print(f"\n{sum(counts)} of {given.starts * len(counts)} fits miss, in {models}")


if __name__ == "__main__":
    main()
