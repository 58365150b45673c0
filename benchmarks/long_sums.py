"""Time whole commands on a probit and a censored Weibull whose observations are in a CSV file.

python benchmarks/long_sums.py [ROWS ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

PROBIT = """var b[0..4] in [-5, 5];
def term(y, u) = y*log(normcdf(u)) + (1 - y)*log(1 - normcdf(u));
maximize likelihood: sum(term(y[i], b[0] + b[1]*x1[i] + b[2]*x2[i] + b[3]*x3[i] + b[4]*x4[i]) for i in I);"""
WEIBULL = """var k in [0, 20]; var s in [0, 100];
maximize likelihood: sum(failed[i]*(log(k/s) + (k - 1)*log(t[i]/s)) - (t[i]/s)^k for i in I);"""


def probit(draw, rows):
    x = draw.normal(size=(4, rows)).round(4)
    y = 1 * (0.3 + [0.8, -0.5, 0.2, 1] @ x + draw.normal(size=rows) > 0)
    return PROBIT, {f"x{j}": column for j, column in enumerate(x, 1)} | {"y": y}


def weibull(draw, rows):
    life, end = 6 * draw.weibull(1.7, rows) + 0.001, draw.uniform(2, 20, rows)
    return WEIBULL, {"t": np.minimum(life, end).round(4), "failed": 1 * (life <= end)}


def measure(family, rows, folder):
    text, columns = family(np.random.default_rng(rows), rows)
    lines = [("id", *columns), *zip(range(1, rows + 1), *columns.values(), strict=True)]
    (folder / "data.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    params = "".join(f'param {name}[I] = load("data.csv", "{name}");\n' for name in columns)
    (folder / "model.ddm").write_text(f'set I = load("data.csv", "id");\n{params}{text}\n')
    command, began = ["ddlang", "run", str(folder / "model.ddm"), "--json", "-q"], time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        status, usage = json.load(process.stdout)["status"], os.wait4(process.pid, 0)[2]
    seconds = f"{time.monotonic() - began:6.1f} s {usage.ru_utime + usage.ru_stime:6.1f} s of CPU"
    print(f"{family.__name__:8} {rows:9,} {status:10} {seconds} {usage.ru_maxrss / 1000:6.0f} MB", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for family in (probit, weibull):
            for rows in map(int, sys.argv[1:] or (10_000, 100_000)):
                measure(family, rows, Path(name))
