"""Hold the bounds of random sums over data against their values at 50 digits, and print the faults.

python tests/summed_models.py COUNT [FIRST_SEED] [--runs]
"""

import argparse
import sys
from collections import Counter

from support import summed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--runs", action="store_true", help="solve each model, with the other techniques too")
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
        try:
            fault = (summed.run_fault if arguments.runs else summed.bounds_fault)(seed)
        except Exception as error:
            fault = f"it raised {error!r}"
        counts["sound" if fault is None else fault if fault == "irregular" else "faults"] += 1
        if fault not in (None, "irregular"):
            print(
                f"# seed {seed}: {fault}\n{summed.model_text(seed, is_bounded=arguments.runs)}\n", flush=True
            )
    print(dict(counts))
    sys.exit(bool(counts["faults"]))


if __name__ == "__main__":
    main()
