"""Solve random models with each engine and with a certificate, and print those that get a wrong answer.

python tests/random_models.py SECONDS [FIRST_SEED]
"""

import argparse
import itertools
import sys
import time
import traceback
from collections import Counter
from random import Random

from support.bagged import bagged_case
from support.certificates import certified, diagram_bound, overreach
from support.models import ENGINES, KINDS, SUITED, judge, random_case

CERTIFIED = "certified"


def verdict(case, engine, is_followed, time_limit):
    try:
        result, fault = judge(case, engine, is_followed, time_limit=time_limit, node_limit=20_000)
    except Exception:
        return "crashed", traceback.format_exc(-4)
    if not fault and result.solution:
        case.learn(result.solution)
    if not fault and result.seconds > time_limit + 5:
        return "overran", f"it took {result.seconds:.1f} s"
    return ("wrong" if fault else result.status), fault


def certified_verdict(case, time_limit):
    try:
        result, fault = certified(case.text, time_limit=3 * time_limit, node_limit=20_000)
        fault = fault or overreach(case, nodes=40, seconds=time_limit)
        fault = fault or overreach(case, diagram_bound, work=time_limit)
    except Exception:
        return "crashed", traceback.format_exc(-4)
    return ("wrong" if fault else result.status), fault


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seconds", type=float)
    parser.add_argument("first_seed", type=int, nargs="?", default=1000)
    parser.add_argument("--time-limit", type=float, default=0.3, help="for each solve")
    parser.add_argument(
        "--show", nargs="*", default=[], help="also print models that end with these statuses"
    )
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    parser.add_argument("--engines", nargs="+", default=[*ENGINES, CERTIFIED], choices=[*ENGINES, CERTIFIED])
    arguments = parser.parse_args()
    end, counts, models = time.monotonic() + arguments.seconds, Counter(), 0
    for seed, kind in ((s, k) for s in itertools.count(arguments.first_seed) for k in arguments.kinds):
        if time.monotonic() > end:
            break
        case, models = random_case(kind, seed), models + 1
        # The certificate comes last, to be held against the best point that any engine found.
        for engine in [*Random(seed).sample(list(ENGINES), len(ENGINES)), CERTIFIED]:
            if SUITED.get(engine, kind) == kind and engine in arguments.engines:
                if engine == CERTIFIED:
                    # The proof's diagram gets shapes that the other kinds lack.
                    case = bagged_case(seed) if kind == "chain" and seed % 2 else case
                    status, fault = certified_verdict(case, arguments.time_limit)
                else:
                    status, fault = verdict(case, engine, seed % 2 == 0, arguments.time_limit)
                counts[engine, status] += 1
                if fault or (status in arguments.show and engine == "default"):
                    print(f"# {kind} {seed}, {engine}: {status}: {fault}\n{case.text}\n", flush=True)
    print(f"{models} models, up to seed {seed}, and {counts.total()} solves")
    for engine in arguments.engines:
        print(
            f"{engine}:",
            ", ".join(f"{n} {status}" for (name, status), n in counts.most_common() if name == engine),
        )
    return any(status in ("wrong", "crashed", "overran") for _, status in counts)


if __name__ == "__main__":
    sys.exit(main())
