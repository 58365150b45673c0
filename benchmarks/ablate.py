"""Switch off each technique in turn, on the models where it takes part, and compare the counted work.

python benchmarks/ablate.py FOLDER ... [--work 5] [--only NAME ...]

Work is counted, not timed, so the table repeats, also on a busy machine.
"""

import argparse
import math
from pathlib import Path

import ddlang
from ddlang.limits.clock import Clock
from ddlang.search.portfolio import technique_names

SHIFT = 0.1
CLOSED = ("optimal", "infeasible", "unbounded")


def run(model: ddlang.Model, limit: float, disabled: str = "") -> tuple[float | None, set[str]]:
    """The work that closed the model, if any did, and the techniques that achieved something."""
    Clock.work_limit = limit
    result = model.solve(disable=disabled)
    parts = result._statistics
    active = {
        name for name, part in parts.items() if any(n for what, n in part.counts.items() if what != "calls")
    }
    return sum(part.work for part in parts.values()) if result.status in CLOSED else None, active


def summary(works: list[float | None], limit: float) -> str:
    mean = math.exp(sum(math.log(SHIFT + (limit if work is None else work)) for work in works) / len(works))
    return f"{sum(work is not None for work in works)}, {mean - SHIFT:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--work", type=float, default=5.0)
    parser.add_argument("--only", nargs="+", default=technique_names(), help="commas join names into one row")
    given = parser.parse_args()
    paths = [
        p for folder in given.folders for p in sorted(folder.iterdir()) if p.suffix in (".ddm", ".gms", ".nl")
    ]
    usual = {path: run(ddlang.load(path), given.work) for path in paths}
    print("| without | models | closed with it, mean work | without it | only with | only without |")
    for names in given.only:
        chosen = [path for path in paths if usual[path][1] & set(names.split(","))]
        works = {path: (usual[path][0], run(ddlang.load(path), given.work, names)[0]) for path in chosen}
        if works:
            sides = [summary([pair[side] for pair in works.values()], given.work) for side in range(2)]
            sides += [
                " ".join(
                    p.stem for p, pair in works.items() if pair[side] is not None and pair[1 - side] is None
                )
                for side in range(2)
            ]
            print(f"| {names} | {len(works)} | {' | '.join(sides)} |", flush=True)


if __name__ == "__main__":
    main()
