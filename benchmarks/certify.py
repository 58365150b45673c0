"""Solve each model with and without a certificate, check the certificate, and print a table of the costs.

python benchmarks/certify.py FOLDER ... [--time-limit 20] [--only NAME ...]

All times, and the limit too, are CPU seconds of this process, so a busy machine changes them little.
"""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import ddlang
from ddlang.api import read_problem
from ddlang.cli.proofs import judge_bound
from ddlang.limits import clock

CLOSED = ("optimal", "infeasible")
HEADINGS = "suite", "models", "closed", "certified", "cost", "checking, s", "size, kB"


class Measured(NamedTuple):
    is_closed: bool
    is_certified: bool = False
    #: The certified run's time as a multiple of the plain run's.
    cost: float = 0.0
    checking: float = 0.0
    kilobytes: float = 0.0


def timed(model: ddlang.Model, **options: object) -> tuple[ddlang.Result, float]:
    start = time.process_time()
    return model.solve(**options), time.process_time() - start


def measure(path: Path, limit: float, certificate: Path) -> Measured:
    model = ddlang.load(path)
    plain = model.solve(time_limit=limit)
    if plain.status not in CLOSED:
        print(f"{path.stem}: {plain.status} without a certificate", file=sys.stderr, flush=True)
        return Measured(is_closed=False)
    # The first run of a model fills caches that would flatter the second.
    before = timed(model, time_limit=limit)[1]
    result, after = timed(model, time_limit=limit, certificate=certificate)
    start = time.process_time()
    fault, _ = judge_bound(read_problem(path), {"status": result.status, "bound": result.bound}, certificate)
    if fault:
        sys.exit(f"{path}: {fault}")
    checking, size = time.process_time() - start, certificate.stat().st_size / 1000
    figures = f"{before:.2f} s plain, {after:.2f} s certified, {checking:.2f} s to check, {size:,.1f} kB"
    print(f"{path.stem}: {result.status}, {figures}", file=sys.stderr, flush=True)
    return Measured(True, result.status == plain.status, after / before, checking, size)


def row(name: str, measured: list[Measured]) -> str:
    certified = [one for one in measured if one.is_certified]
    cells = [name, len(measured), sum(one.is_closed for one in measured), len(certified)]
    for field, style in (("cost", ".1f"), ("checking", ".2f"), ("kilobytes", ",.1f")):
        values = [getattr(one, field) for one in certified]
        cells.append(f"{statistics.median(values):{style}} / {max(values):{style}}" if values else "")
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--only", nargs="+", help="the models to run, without their suffix")
    given = parser.parse_args()
    by_cpu = mock.patch.object(clock, "time", SimpleNamespace(perf_counter=time.process_time))
    with by_cpu, tempfile.TemporaryDirectory() as scratch:
        certificate, suites = Path(scratch, "proof"), {}
        # Imports and the loading of kernels are no part of any model's time.
        ddlang.parse("var x in [0, 9]; var y in [0, 9]; minimize sin(x*y) + x;").solve(
            certificate=certificate
        )
        for folder in given.folders:
            paths = [p for p in sorted(folder.iterdir()) if p.suffix in (".ddm", ".gms", ".nl")]
            chosen = [path for path in paths if given.only is None or path.stem in given.only]
            suites[folder.name] = [measure(path, given.time_limit, certificate) for path in chosen]
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    for name, measured in [*suites.items(), ("all", [one for suite in suites.values() for one in suite])]:
        print(row(name, measured))
    print("\nThe last three columns give the median and the worst of the certified models.")


if __name__ == "__main__":
    main()
