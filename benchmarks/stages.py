"""Time staged models at one length and at ten times that, each in a process of its own.

python benchmarks/stages.py [FAMILY ...]
"""

import json
import math
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

SEEDS, TIME_LIMIT = (0, 1, 2), 60


def table(name: str, values: list[float]) -> str:
    return f"param {name}[T] = [{', '.join(f'{value:.2f}' for value in values)}];\n"


def prices(length: int, draw: random.Random) -> str:
    return table("price", [50 - 25 * math.cos(math.pi * t / 12) + draw.gauss(0, 6) for t in range(length)])


def reservoir(length: int, draw: random.Random) -> str:
    return f"""{prices(length, draw)}{table("inflow", [draw.uniform(45, 75) for _ in range(length)])}
    var flow[T] in [0, 150]; var stock[T] in [1, 6];
    maximize sum(price[t]*flow[t]*(0.93 - 0.5*(flow[t]/110 - 1)^2)
        *(40 + 12*sqrt(stock[t]) - 0.0002*flow[t]^2)/100 for t in T);
    subject to water[t in T]: stock[t] == (stock[t - 1] if t > 1 else 4) + 0.0036*(inflow[t] - flow[t]);
    subject to stock[{length}] >= 4;"""


def battery(length: int, draw: random.Random) -> str:
    return f"""{prices(length, draw)}
    var fill[T] in [0, 10]; var draw[T] in [0, 10]; var fills[T] binary; var stock[T] in [4, 40];
    maximize sum(price[t]*(draw[t] - fill[t]) - 2*(fill[t] + draw[t])^1.3*(0.5 + stock[t]/40) for t in T);
    subject to charge[t in T]: stock[t] == (stock[t - 1] if t > 1 else 20)
        + (0.97 - 0.006*fill[t])*fill[t] - draw[t]/(0.97 - 0.006*draw[t]);
    subject to filling[t in T]: fill[t] <= 10*fills[t];
    subject to drawing[t in T]: draw[t] <= 10*(1 - fills[t]);
    subject to stock[{length}] >= 20;"""


def lots(length: int, draw: random.Random) -> str:
    return f"""{table("demand", [draw.uniform(30, 70) for _ in range(length)])}
    var lot[T] in [0, 150]; var stock[T] in [0, 200];
    minimize sum(40*sqrt(lot[t]) + 0.8*stock[t] for t in T);
    subject to kept[t in T]: stock[t] == 0.97*(stock[t - 1] if t > 1 else 20) + lot[t] - demand[t];"""


def scenarios(length: int, draw: random.Random) -> str:
    columns = {"price": (26, 32), "cost": (9, 12), "market": (110, 150)}
    data = "".join(
        table(name, [draw.uniform(*ends) for _ in range(length)]) for name, ends in columns.items()
    )
    return f"""{data}
    var size in [5, 200]; var area in [5, 200]; var feed[T] in [10, 250]; var heat[T] in [320, 400];
    let reacted[t in T] = feed[t]*4e8*exp(-6500/heat[t])*size/(feed[t] + 4e8*exp(-6500/heat[t])*size);
    let made[t in T] = reacted[t]*feed[t]/(feed[t] + 2e11*exp(-9800/heat[t])*size);
    maximize sum(price[t]*made[t] - cost[t]*feed[t] for t in T)/{length} - 30*size^0.6 - 15*area^0.65;
    subject to sold[t in T]: made[t] <= market[t];
    subject to cooled[t in T]: 40*reacted[t] <= area*(heat[t] - 300);"""


FAMILIES = {reservoir: 24, battery: 24, lots: 52, scenarios: 3}


def measured(text: str) -> tuple[float, float, bool]:
    """The seconds that the run reports, its peak memory in MB, and whether it closed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ddm").write_text(text)
        command = ["run", "model.ddm", "--time-limit", str(TIME_LIMIT), "--output", "result.json"]
        run = subprocess.Popen(
            [sys.executable, "-m", "ddlang", *command],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        peak = os.wait4(run.pid, 0)[2].ru_maxrss / 1024
        result = json.loads(Path(folder, "result.json").read_text())
    return result["seconds"], peak, result["status"] == "optimal"


if __name__ == "__main__":
    for family, short in FAMILIES.items():
        for length in (short, 10 * short) if family.__name__ in (sys.argv[1:] or [family.__name__]) else ():
            runs = [measured(f"set T = 1..{length};" + family(length, random.Random(k))) for k in SEEDS]
            times = "  ".join(
                f"{seconds:5.1f}{'' if is_closed else ' open'}" for seconds, _, is_closed in runs
            )
            print(
                f"{family.__name__:10} {length:4}  {times} s  {max(run[1] for run in runs):5.0f} MB",
                flush=True,
            )
