"""A sweep of 20 values beside 20 separate solves in the same process, in CPU seconds.

python benchmarks/sweeps.py [EXAMPLE ...]
"""

import math
import sys
import time
from pathlib import Path

import numpy as np

import ddlang

EXAMPLES = Path(__file__).parents[1] / "examples"
#: For each example: a param, and its first and last value.
SWEEPS = {
    "cooling": ("water", 40, 50),
    "looped_main": ("pressure", 20, 28),
    "options": ("radius", 2, 4),
    "pipes": ("roughness", 0.00005, 0.00025),
    "quarkonium": ("tension", 0.1, 0.3),
    "reservoir": ("start", 3, 5),
}
COUNT = 20


def measure(example):
    """The seconds of the solves and of the sweep, which must give the same answers."""
    path, (name, first, last) = EXAMPLES / f"{example}.ddm", SWEEPS[example]
    values = np.linspace(first, last, COUNT).round(8).tolist()
    # This loads the kernels.
    ddlang.load(path).solve()
    began = time.process_time()
    apart = [ddlang.load(path, {name: value}).solve() for value in values]
    middle = time.process_time()
    runs = ddlang.load(path).solve(sweep={name: values}).runs
    ended = time.process_time()
    for one, run in zip(apart, runs, strict=True):
        assert one.status == run.status
        assert math.isclose(one.objective or 0, run.objective or 0, rel_tol=2e-4, abs_tol=2e-6)
    return middle - began, ended - middle


def main():
    print(f"{'example':12}  {'solves':>7}  {'sweep':>7}  ratio")
    totals = np.zeros(2)
    for example in sys.argv[1:] or SWEEPS:
        apart, together = measure(example)
        totals += apart, together
        print(f"{example:12}  {apart:7.2f}  {together:7.2f}  {together / apart:5.2f}", flush=True)
    print(f"{'all':12}  {totals[0]:7.2f}  {totals[1]:7.2f}  {totals[1] / totals[0]:5.2f}")


if __name__ == "__main__":
    main()
