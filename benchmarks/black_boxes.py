"""Boxes needed to prove the minimum of one black box, known by `lipschitz` or by `hessian_bound`.

python benchmarks/black_boxes.py [--nodes 300000]
"""

import argparse
import math

import ddlang

GAPS = (1e-2, 1e-4, 1e-6)


def rough_bowl(x):
    """On [-2, 2], no slope is above 3.4, and no second derivative along a unit direction above 4.8."""
    total = 0.0
    for k in range(len(x)):
        total += 0.5 * x[k] ** 2 + 0.3 * math.sin(3 * x[k] + k + 1) + 0.25 * math.cos(x[k] - x[k - 1])
    return total


def boxes(name: str, count: int, gap: float, most: int) -> str:
    model = ddlang.parse(f"var x[1..{count}] in [-2, 2]; minimize {name}(x[i] for i in 1..{count});")
    result = model.solve(gap=0, abs_gap=gap, node_limit=most, disable="LP-tree")
    return f"{result.nodes:,}" if result.status == "optimal" else f"> {most:,}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=300_000)
    most = parser.parse_args().nodes
    facts = {"lipschitz": 3.4, "hessian_bound": 4.8}
    for fact, bound in facts.items():
        ddlang.function(name=f"by_{fact}", domain=(-2, 2), **{fact: bound})(rough_bowl)
    print("| arguments | fact |", *(f"gap {gap:g} |" for gap in GAPS))
    print("|---" * (2 + len(GAPS)) + "|")
    for count in (2, 3, 4, 5):
        for fact in facts:
            cells: list[str] = []
            for gap in GAPS:
                is_lost = cells and cells[-1].startswith(">")
                cells.append(cells[-1] if is_lost else boxes(f"by_{fact}", count, gap, most))
            print(f"| {count} | `{fact}` |", *(f"{cell} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
