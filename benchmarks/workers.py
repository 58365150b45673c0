"""Measure what workers gain, and what a task costs the coordinator.

    python benchmarks/workers.py speedup [--workers 2] [MODEL ...]
    python benchmarks/workers.py coordinator [--workers 2] [--seconds 30]

Wall times mean something only on a quiet machine with a core for each worker.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import psutil

import ddlang

#: The box search wins the first, and only the LP tree suits the second.
WAVES = """set I = 1..{size}; var x[I] in [-3, 3];
minimize sum(sin(x[i]*x[j] + i) for i in I for j in I if i < j);"""
QUADRATIC = """set I = 1..{size}; var x[I] in [0, 1];
minimize sum((mod(i*i*j + 7*j*j + 3*i, 101) - 50)*x[i]*x[j] for i in I for j in I if i <= j);"""
MODELS = {"waves": WAVES.format(size=8), "quadratic": QUADRATIC.format(size=24)}
ENDLESS_MODELS = {"waves": WAVES.format(size=12), "quadratic": QUADRATIC.format(size=50)}


def run_command(model: Path, *flags: str) -> tuple[dict, float, float]:
    """The result, the whole command's wall time, and the CPU time of all its processes."""
    command = [sys.executable, "-m", "ddlang", "run", str(model), "--json", "--quiet", *flags]
    began, before = time.perf_counter(), os.times()
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return result, time.perf_counter() - began, cpu


def speedup(models: list[Path], workers: int, folder: Path) -> None:
    if not models:
        models = [folder / f"{name}.ddm" for name in MODELS]
        for model in models:
            model.write_text(MODELS[model.stem])
    run_command(models[0], "--node-limit", "1")  # Compiles the kernels, if need be.
    print("| model | workers | status | objective | nodes | CPU s | wall s | speed-up |\n" + "|---" * 8 + "|")
    for model in models:
        alone = None
        for count in (1, workers):
            result, wall, cpu = run_command(model, "--workers", str(count))
            alone = alone or wall
            print(
                f"| {model.stem} | {count} | {result['status']} | {result['objective']:.8g} "
                f"| {result['nodes']:,} | {cpu:.1f} | {wall:.1f} | {alone / wall:.2f} |",
                flush=True,
            )


@contextlib.contextmanager
def dask_cluster(workers: int, folder: Path) -> Iterator[tuple[str, psutil.Process]]:
    """The address and the process of a scheduler on loopback."""
    flags = ["--scheduler-file", "scheduler.json", "--host", "127.0.0.1"]
    flags += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"]] + [["worker", "--nthreads", "1", "--no-nanny"]] * workers
    with contextlib.ExitStack() as stack:
        processes = []
        for command in commands:
            words = [sys.executable, "-m", "dask", *command, *flags]
            processes.append(subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(processes[-1].wait)
            stack.callback(processes[-1].kill)
        from distributed import Client

        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=60) as client:
            client.wait_for_workers(workers, 60)
            address = client.scheduler.address
        yield address, psutil.Process(processes[0].pid)


def cost_per_task(name: str, seconds: float, scheduler: psutil.Process | None, /, **options: object) -> None:
    """All the CPU time of this process, and of the scheduler, from the moment that workers take over."""
    from ddlang.runtime.parallel.team import Team

    def times() -> tuple[float, float]:
        return time.process_time(), sum(scheduler.cpu_times()[:2]) if scheduler else 0.0

    starts, take_over = [], Team.take_over
    with mock.patch.object(Team, "take_over", lambda *given: (starts.append(times()), take_over(*given))):
        result = ddlang.parse(ENDLESS_MODELS[name]).solve(time_limit=seconds, **options)
    tasks = result._statistics["coordinating"].counts["tasks"]
    own, schedulers = (1000 * (end - start) / tasks for start, end in zip(starts[0], times(), strict=True))
    kind, shown = ("Dask", f"{schedulers:.1f}") if scheduler else ("local", "")
    print(f"| {kind} | {name} | {tasks} | {own:.2f} | {shown} |", flush=True)


def coordinator(workers: int, seconds: float, folder: Path) -> None:
    print("| workers | model | tasks | coordinator, ms a task | scheduler, ms a task |\n" + "|---" * 5 + "|")
    for name in ENDLESS_MODELS:
        cost_per_task(name, seconds, None, workers=workers)
    with dask_cluster(workers, folder) as (address, scheduler):
        for name in ENDLESS_MODELS:
            cost_per_task(name, seconds, scheduler, scheduler=address)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=["speedup", "coordinator"])
    parser.add_argument("models", nargs="*", type=Path, help="for speedup; two generated ones by default")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=30, help="for coordinator: the length of each run")
    arguments = parser.parse_intermixed_args()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as folder:
        if arguments.measure == "speedup":
            speedup(arguments.models, arguments.workers, Path(folder))
        else:
            coordinator(arguments.workers, arguments.seconds, Path(folder))


if __name__ == "__main__":
    main()
