"""Runs `ddlang.minimize` beside SciPy's `differential_evolution`, on the functions of python_functions.py.

    python benchmarks/beside_evolution.py [--time-limit 5] [NAME ...]

Evolution has found a minimum if it is within 1e-4 of the proven one.
The exit status is 1 if it beats a bound.
"""

import argparse
import statistics
import sys
import time
import warnings

from python_functions import CASES
from scipy.optimize import differential_evolution

import ddlang


def timed(solver, function, bounds, **keywords):
    start = time.process_time()
    return solver(function, bounds, **keywords), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--time-limit", type=float, default=5.0)
    given = parser.parse_args()
    ddlang.minimize(lambda x: x[0] ** 4 - x[0], [(-1, 1)])  # The kernels load, or compile, once.
    proven, found, wrong, seconds = 0, 0, 0, ([], [])
    print(f"{'':24}{'ddlang':>16}{'bound':>16}{'seconds':>9}{'evolution':>16}{'seconds':>9}")
    for name in given.names or CASES:
        function, bounds, keywords = CASES[name]
        try:
            ours, spent = timed(ddlang.minimize, function, bounds, time_limit=given.time_limit, **keywords)
        except ddlang.ModelError as error:
            print(f"{name:24}refused: {error.message}")
            continue
        end = time.process_time() + given.time_limit
        with warnings.catch_warnings(action="ignore"):
            options = {"rng": 0, "callback": lambda *_, end=end, **__: time.process_time() > end}
            theirs, taken = timed(differential_evolution, function, bounds, **options, **keywords)
        size, is_feasible = max(1.0, abs(ours.fun)), theirs.get("maxcv", 0) == 0
        is_found = is_feasible and theirs.fun <= ours.fun + 1e-4 * size
        is_wrong = is_feasible and theirs.fun < ours.bound - 1e-9 * size
        proven, found, wrong = proven + ours.success, found + is_found, wrong + is_wrong
        seconds[0].append(spent)
        seconds[1].append(taken)
        notes = " open" * (not ours.success) + " missed" * (not is_found) + " WRONG" * int(is_wrong)
        print(
            f"{name:24}{ours.fun:16.8g}{ours.bound:16.8g}{spent:9.2f}{theirs.fun:16.8g}{taken:9.2f}{notes}",
            flush=True,
        )
    ours, theirs = map(statistics.median, seconds)
    print(f"Of {len(given.names or CASES)}, ddlang proves {proven}, in a median of {ours:.2f} CPU seconds.")
    print(f"Evolution finds {found}, in a median of {theirs:.2f}.")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
