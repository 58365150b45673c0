"""Hold the traces of random programs against their own values: `random_programs.py COUNT [FIRST_SEED]`."""

import math
import random
import sys
from collections import Counter

from support.programs import BOUNDS, GRID, program
from support.traces import Spelled, own_value

from ddlang import ModelError


def verdict(seed, points=12):
    """One of "same", "no value" and "refused", or else what is wrong."""
    text, function = program(seed)
    draw = random.Random(seed)
    grid = [[draw.choice(GRID) for _ in BOUNDS] for _ in range(points)]
    try:
        differences = Spelled(function, BOUNDS).differences(grid)
    except ModelError as error:
        if "of its paths" in error.message or "on some paths" in error.message:
            return "refused"
        if "it raises" in error.message and all(math.isnan(own_value(function, point)) for point in grid):
            return "no value"
        return f"seed {seed}: {error.position}: {error.message}\n{text}"
    return f"seed {seed}: (point, trace, function) = {differences}\n{text}" if differences else "same"


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    tally = Counter()
    for seed in range(first, first + count):
        found = verdict(seed, 30)
        tally["wrong" if found.startswith("seed") else found] += 1
        if found.startswith("seed"):
            print(found, end="\n\n", flush=True)
    print(dict(tally))
    sys.exit(bool(tally["wrong"]))
