"""How soon `ddlang lsp` answers an edit of a model of 500 lines, with little data and with much.

python benchmarks/editing.py
"""

from __future__ import annotations

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.editor import Editor

UNITS, EDITS = 62, 5


def plant(periods: int) -> str:
    """Eight lines for each generator."""
    lines = [f"set T = 1..{periods};", 'param need[T] = load("need.csv");']
    for k in range(UNITS):
        lines += [
            f"# Generator {k}",
            f"param top{k} = {50 + k};",
            f"var on{k}[T] binary;",
            f"var p{k}[T] in [0, top{k}];",
            f"let cost{k} = sum({1 + k % 7}*p{k}[t]^2/100 + abs(sin(p{k}[t]/9)) + 20*on{k}[t] for t in T);",
            f"subject to most{k}[t in T]: p{k}[t] <= top{k}*on{k}[t];",
            f"subject to least{k}[t in T]: p{k}[t] >= 10*on{k}[t];",
            f"subject to ramp{k}[t in T if t > 1]: p{k}[t] - p{k}[t - 1] <= 15;",
        ]
    lines.append(f"subject to supply[t in T]: {' + '.join(f'p{k}[t]' for k in range(UNITS))} >= need[t];")
    lines.append(f"minimize {' + '.join(f'cost{k}' for k in range(UNITS))};")
    return "\n".join(lines) + "\n"


def median_seconds(action: Callable[[int], object], times: int) -> str:
    def once(k: int) -> float:
        started = time.perf_counter()
        action(k)
        return time.perf_counter() - started

    return f"{statistics.median(map(once, range(times))):.3f}"


def measure(folder: Path, periods: int) -> list[str]:
    (folder / "need.csv").write_text("".join(f"{900 + t % 24 * 40}\n" for t in range(periods)))
    uri, text = (folder / "plant.ddm").as_uri(), plant(periods)
    with Editor() as editor:

        def edit(last_line: str, word: str) -> None:
            editor.type(uri, text + last_line)
            editor.messages(uri, lambda found: any(word in one["message"] for one in found))

        edit("var spare;", "never used")
        row = [
            f"{2 * UNITS * periods:,}",
            median_seconds(lambda k: edit(f"var spare{k};", "never used"), EDITS if periods < 100 else 1),
            median_seconds(lambda k: edit(f"let slip = neeed[{k}];", "not declared"), EDITS),
            median_seconds(lambda _: editor.at("completion", uri, 7, 30), EDITS),
        ]
        while "range" not in editor.at("hover", uri, 6, 40)["contents"]["value"]:
            pass
        return [*row, median_seconds(lambda k: editor.at("hover", uri, 14 + 8 * k, 40), EDITS)]


if __name__ == "__main__":
    print("| variables | all messages | a misspelt name | completion | hover |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for size in (1, 24, 672):
            print(f"| {' | '.join(measure(Path(scratch), size))} |", flush=True)
