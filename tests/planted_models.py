"""Solve planted models in two spellings each, and print those that get a wrong answer.

python tests/planted_models.py COUNT [FIRST_SEED]
"""

import argparse
import sys
import traceback
from collections import Counter

from support.planted import Spelling, fault_of, plant


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("first_seed", type=int, nargs="?", default=1000)
    parser.add_argument("--time-limit", type=float, default=0.5, help="for each solve")
    parser.add_argument(
        "--show-open", action="store_true", help="also print models that one spelling leaves open"
    )
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        try:
            fault, answers = fault_of(seed, time_limit=arguments.time_limit)
        except Exception:
            fault, answers = traceback.format_exc(-4), []
        statuses = [answer[0] for answer in answers]
        counts["wrong" if fault else " and ".join(statuses)] += 1
        if fault or (arguments.show_open and set(statuses) - {"optimal", "unbounded"}):
            print(
                f"# seed {seed}: {fault or answers}\n{'' if fault else Spelling(plant(seed), seed).text}\n",
                flush=True,
            )
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    return counts["wrong"] > 0


if __name__ == "__main__":
    sys.exit(main())
