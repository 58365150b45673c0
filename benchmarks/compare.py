"""Run ddlang and its peers on each .ddm, .nl and .gms file in a folder, and compare their answers.

If the folder has an expected.csv, an answer that contradicts it counts as wrong, and not as solved.
"""

import argparse
import csv
import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

PACKAGES = {"ddlang": "ddlang", "scip": "pyscipopt", "maingo": "maingopy"}
SHIFT = 0.1
#: How far a bound or a point may pass the best known value. Solvers meet rows only within a tolerance.
RELATIVE_SLACK, ABSOLUTE_SLACK = 1e-4, 1e-5
#: Beyond twice the time limit, for reading the model and for ddlang's first run.
SECONDS_TO_START = 60


class Run(NamedTuple):
    verdict: str
    has_point: bool
    #: The time limit, unless the model was solved.
    seconds: float


def ask(solver: str, model: Path, time_limit: float, gap: float) -> dict[str, Any]:
    """In a process of its own, since a solver may crash or ignore its limit."""
    script = Path(__file__).with_name("peers.py")
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer.json")
        words = map(str, [sys.executable, script.resolve(), solver, model.resolve(), time_limit, gap, answer])
        try:
            done = subprocess.run(
                list(words), cwd=folder, capture_output=True, timeout=2 * time_limit + SECONDS_TO_START
            )
        except subprocess.TimeoutExpired:
            return {"status": "overran"}
        if not answer.exists():
            complaint = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            print(f"{solver} on {model.name}: {complaint or done.returncode}", file=sys.stderr)
            return {"status": "failed"}
        return dict(json.loads(answer.read_text(encoding="utf-8")))


def is_wrong(answer: dict[str, Any], expected: dict[str, str]) -> bool:
    if answer["status"] in ("optimal", "infeasible", "unbounded") and answer["status"] != expected["status"]:
        return True
    if not expected["best"] or "maximize" not in answer:
        return False
    best, sign = float(expected["best"]), -1 if answer["maximize"] else 1
    slack = max(ABSOLUTE_SLACK, RELATIVE_SLACK * abs(best))
    bound, objective = answer.get("bound"), answer.get("objective")
    # A value of the kind "known" is only the best seen so far.
    is_too_good = (
        objective is not None and expected.get("kind") != "known" and sign * (best - objective) > slack
    )
    return is_too_good or (bound is not None and sign * (bound - best) > slack)


def judge(answer: dict[str, Any], expected: dict[str, str] | None, time_limit: float) -> Run:
    status, has_point = answer["status"], answer.get("objective") is not None
    if expected and is_wrong(answer, expected):
        return Run("WRONG", False, time_limit)
    if "seconds" not in answer:
        return Run(status, False, time_limit)
    if status in ("optimal", "infeasible", "unbounded"):
        return Run("solved", has_point, answer["seconds"])
    return Run("open" if has_point else "no point", has_point, time_limit)


def summary(runs: list[Run]) -> str:
    verdicts, points = [run.verdict for run in runs], sum(run.has_point for run in runs)
    mean = statistics.geometric_mean(run.seconds + SHIFT for run in runs) - SHIFT
    solved, wrong = verdicts.count("solved"), verdicts.count("WRONG")
    return f"{solved} of {len(runs)} solved, {points} with a point, {wrong} wrong, mean {mean:.2f} s"


def read_expected(path: Path) -> dict[str, dict[str, str]]:
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines() if path.exists() else [])
    return {row.get("name") or Path(row["file"]).stem: row for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--solvers", nargs="+", choices=PACKAGES, default=list(PACKAGES))
    parser.add_argument("--time-limit", type=float, default=10, help="seconds for each run (default: 10)")
    parser.add_argument("--gap", type=float, default=1e-4, help="the relative gap (default: 1e-4)")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run just these models")
    given = parser.parse_args()
    if absent := [PACKAGES[name] for name in given.solvers if not importlib.util.find_spec(PACKAGES[name])]:
        parser.error(f"pip install {' '.join(absent)}, or choose other --solvers")
    files = [path for path in sorted(given.folder.glob("*")) if path.suffix in (".ddm", ".nl", ".gms")]
    expected = read_expected(given.folder / "expected.csv")
    if missing := sorted({*(given.only or expected)} - {path.stem for path in files}):
        parser.error(
            f"{given.folder} lacks {', '.join(missing)}. docs/benchmarks.md says how to get the files."
        )
    if not files:
        parser.error(f"{given.folder} holds no .ddm, .nl or .gms file")

    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    runs: dict[str, list[Run]] = {solver: [] for solver in given.solvers}
    print(f"{'model':28}" + "".join(f"{solver:>14}" for solver in runs))
    for model in (path for path in files if not given.only or path.stem in given.only):
        cells = []
        for solver, done in runs.items():
            answer = ask(solver, model, given.time_limit, given.gap)
            done.append(run := judge(answer, expected.get(model.stem), given.time_limit))
            cells.append(f"{run.seconds:.2f} s" if run.verdict == "solved" else run.verdict)
        print(f"{model.stem:28}" + "".join(f"{cell:>14}" for cell in cells), flush=True)
    print("", *(f"{solver}: {summary(done)}" for solver, done in runs.items()), sep="\n")


if __name__ == "__main__":
    main()
