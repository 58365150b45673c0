"""Solve tiny models that set off several techniques at once, and print those that get a wrong answer.

python tests/composed_models.py COUNT [FIRST_SEED] [--jobs N] [--shrink] [--no-rows] [--motif NAME] [--lists]
    [--staged] [--ranges]
"""

import argparse
import functools
import gc
import multiprocessing
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

_SEEDS_A_BATCH, _BATCHES_A_NOTICE = 50, 10


def run_batch(seeds, arguments):
    """Reports of the faults, and counts by heading and name."""
    from support.composed.listing import run_lists
    from support.composed.ranging import run_ranges
    from support.composed.staged import StagedTrial
    from support.composed.trial import Trial

    if arguments.no_rows:
        from ddlang import api

        api.Solve = functools.partial(api.Solve, with_rows=False)
    # Collections would otherwise keep walking through all that scipy and sympy have loaded.
    gc.freeze()
    reports, counts, began = [], Counter(), time.process_time()
    for seed in seeds:
        trial = (StagedTrial if arguments.staged else Trial).of(seed, arguments.motif)
        if arguments.motif and arguments.motif not in trial.motifs:
            continue
        run = run_lists if arguments.lists else run_ranges if arguments.ranges else type(trial).run
        result, fault = run(trial)
        counts["models", ""] += 1
        if fault:
            counts["faults", fault.partition(":")[0]] += 1
        if fault and arguments.shrink and not (arguments.lists or arguments.ranges):
            trial = trial.shrunk()
            fault = trial.run()[1]
        if fault or result.status in arguments.show:
            reports.append(f"# seed {seed}: {fault or result.status}\n{trial}\n")
        if result is not None:
            counts["statuses", result.status + " with tight ranges" * bool(result.ranges_tight)] += 1
            # The figures of --stats have no public name. No verdict rests on them.
            for name, part in getattr(result, "_statistics", {}).items():
                counts["models in which each technique acted", name] += any(
                    count for what, count in part.counts.items() if what not in ("calls", "pivots")
                )
    return reports, counts, time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes to solve in")
    parser.add_argument("--shrink", action="store_true", help="drop what a fault does not need")
    parser.add_argument("--no-rows", action="store_true", help="skip the duals, which no verdict uses")
    parser.add_argument("--motif", help="give every model this motif")
    parser.add_argument("--lists", action="store_true", help="check the lists of --all-solutions")
    parser.add_argument("--ranges", action="store_true", help="check the ranges of --ranges")
    parser.add_argument("--staged", action="store_true", help="draw models for the stage diagram")
    parser.add_argument("--show", nargs="*", default=[], help="also print models with these statuses")
    arguments = parser.parse_args()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.count)
    batches = [seeds[k : k + _SEEDS_A_BATCH] for k in range(0, len(seeds), _SEEDS_A_BATCH)]
    counts, seconds = Counter(), 0.0
    # Unlike a Pool, it raises if a process dies.
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        outcomes = pool.map(functools.partial(run_batch, arguments=arguments), batches)
        for number, (reports, found, spent) in enumerate(outcomes, 1):
            counts.update(found)
            seconds += spent
            for report in reports:
                print(report, flush=True)
            if number % _BATCHES_A_NOTICE == 0:
                print(f"up to seed {batches[number - 1][-1]}, in {seconds:.0f} s of CPU", file=sys.stderr)
    print(f"{counts['models', '']} models from seed {seeds.start} on, in {seconds:.0f} s of CPU")
    for heading in ("models in which each technique acted", "statuses", "faults"):
        entries = [f"{name} {n}" for (kind, name), n in counts.most_common() if kind == heading and n]
        print(f"{heading}: {', '.join(entries) or 'none'}")
    return any(kind == "faults" for kind, _ in counts)


if __name__ == "__main__":
    sys.exit(main())
