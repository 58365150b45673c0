"""Models whose optima are known by enumeration, and ways to watch a run from outside."""

import itertools
import math
import random
import subprocess
import sys
import time
from pathlib import Path

import psutil

SIDE = 36
_PATIENCE = 120

_ROUGH = """\
import math
import os
import time

from ddlang import function
from scenery import FOLDER, height


@function(domain=((0, 100), (0, 100)), lipschitz=(1e6, 1e6), native=False)
def rough(i, j):
    if i % 1 == j % 1 == 0:
        with open(f"{FOLDER}/{os.getpid()}.visits", "a") as visits:
            visits.write(f"{i:.0f} {j:.0f}\\n")
        if os.path.exists(f"{FOLDER}/slow"):
            time.sleep(0.005)
        if os.path.exists(f"{FOLDER}/{os.getpid()}.broken"):
            raise ValueError("out of order")
    return height(i, j)
"""


class Grid:
    """A black box on a grid of integers, so rough that any proof must evaluate it at every point.

    It records which process evaluates it where. It is slow until `hurry`, so a test can act in mid-run.
    """

    points = frozenset(itertools.product(range(1, SIDE + 1), repeat=2))
    optimum = min(math.sin(7 * i * j + 3 * i) + 0.001 * j for i, j in points)

    def __init__(self, folder):
        self.folder, self.sources = folder / "signs", folder / "sources"
        self.folder.mkdir()
        self.sources.mkdir()
        (self.sources / "rough.py").write_text(_ROUGH)
        (self.sources / "scenery.py").write_text(
            f"import math\nFOLDER = {str(self.folder)!r}\n"
            "def height(i, j):\n    return math.sin(7 * i * j + 3 * i) + 0.001 * j\n"
        )
        self.path = self.sources / "grid.ddm"
        self.path.write_text(
            f'use "rough.py";\nvar i integer in [1, {SIDE}];\nvar j integer in [1, {SIDE}];\n'
            "minimize rough(i, j);\n"
        )
        (self.folder / "slow").touch()

    def load(self):
        """The files are then removed, so that workers can only get the model from the run."""
        import ddlang

        model = ddlang.load(self.path)
        for file in self.sources.glob("*.*"):
            file.unlink()
        return model

    def hurry(self):
        (self.folder / "slow").unlink(missing_ok=True)

    def break_in(self, pid):
        (self.folder / f"{pid}.broken").touch()

    def visits(self):
        """By process. A killed one may have left half a line."""
        return {
            int(file.stem): {tuple(map(int, line.split())) for line in file.read_text().split("\n")[:-1]}
            for file in self.folder.glob("*.visits")
        }

    def busy(self, *, besides):
        """The other processes that have searched some of the grid."""
        return sorted(pid for pid, points in self.visits().items() if pid != besides and len(points) >= 8)

    def assert_solved(self, status, objective, bound):
        assert (status, objective) == ("optimal", self.optimum)
        assert self.optimum - 1e-4 <= bound <= self.optimum
        assert set().union(*self.visits().values()) >= self.points


def knapsack(size, seed=0):
    """Text and optimum. Values that follow the weights make it hard for a tree, and easy to tabulate."""
    generator = random.Random(seed)
    weights = [generator.randrange(200, 1000) for _ in range(size)]
    values, room = [weight + 100 for weight in weights], sum(weights) // 2
    best = [0] * (room + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = [max(old, lighter + value) for old, lighter in zip(best[weight:], best, strict=False)]
    return (
        f"set I = 1..{size};\nparam w[I] = {weights};\nparam v[I] = {values};\nvar x[I] binary;\n"
        f"maximize sum(v[i]*x[i] for i in I);\nsubject to sum(w[i]*x[i] for i in I) <= {room};\n"
    ), best[-1]


def waves(size, top):
    """Text and optimum of a sum over all pairs of a few integers."""
    pairs = list(itertools.combinations(range(size), 2))
    optimum = min(
        sum(math.sin(x[i] * x[j] + i + 1) for i, j in pairs)
        for x in itertools.product(range(top + 1), repeat=size)
    )
    return (
        f"set I = 1..{size};\nvar x[I] integer in [0, {top}];\n"
        "minimize sum(sin(x[i]*x[j] + i) for i in I for j in I if i < j);\n"
    ), optimum


def chain(size, top):
    """Text and optimum of a sum over neighbouring integers, by dynamic programming."""
    best = [0.0] * (top + 1)
    for i in range(1, size):
        best = [
            min(before + math.sin((x - y) / 9 + i) + math.cos(x * y / 700) for x, before in enumerate(best))
            for y in range(top + 1)
        ]
    return (
        f"var x[1..{size}] integer in [0, {top}];\n"
        f"minimize sum(sin((x[i] - x[i + 1])/9 + i) + cos(x[i]*x[i + 1]/700) for i in 1..{size - 1});\n"
    ), min(best)


def wait_until(condition):
    deadline = time.monotonic() + _PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def start_command(*words, **settings):
    return subprocess.Popen(
        [sys.executable, "-m", "ddlang", "run", "--json", *map(str, words)],
        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **settings,
    )  # fmt: skip


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


FILES = Path(__file__).parent / "files"
