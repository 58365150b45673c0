"""Write seeded chains, tanh networks, dispatch and inventory models of growing size.

python benchmarks/generate.py FOLDER
"""

import random
import sys
from pathlib import Path

CHAIN_LENGTHS = (10, 30, 100, 300)
#: Inputs, and neurons in each of two hidden layers.
NETWORK_SHAPES = ((2, 16), (3, 16), (4, 16), (5, 16), (3, 32), (3, 64))
BLOCK_COUNTS = (10, 40, 100, 400)


def chain(length: int) -> str:
    draw = random.Random(length).uniform
    terms = [
        f"{draw(0.5, 2):.2f}*sin({draw(0.5, 1.5):.2f}*x{k}*x{k + 1} + {draw(0, 6):.2f})"
        f" + {draw(0.5, 2):.2f}*tanh({draw(1, 3):.2f}*x{k} - x{k + 1}) + 0.1*x{k}^2"
        for k in range(length - 1)
    ]
    variables = "".join(f"var x{k} in [-2, 2];\n" for k in range(length))
    return variables + "minimize cost: " + "\n    + ".join(terms) + ";\n"


def network(inputs: int, neurons: int) -> str:
    draw = random.Random(100 * inputs + neurons).gauss

    def weighted(names: list[str]) -> str:
        return " + ".join(f"({draw(0, 1.5 / len(names) ** 0.5):.3f})*{name}" for name in names)

    names = [f"x{k}" for k in range(inputs)]
    lines = [f"var {name} in [-2, 2];" for name in names]
    for layer in "gh":
        lines += [f"let {layer}{k} = tanh({weighted(names)} + ({draw(0, 0.5):.3f}));" for k in range(neurons)]
        names = [f"{layer}{k}" for k in range(neurons)]
    return "\n".join([*lines, f"minimize output: {weighted(names)};\n"])


def dispatch(units: int, kinds: int | None = None) -> str:
    """With `kinds`, the units are copies of that many."""
    draw, plants = random.Random(units).uniform, []
    for _ in range(kinds or units):
        least = round(draw(20, 120))
        costs = f"{draw(0.001, 0.005):.5f}*p^2 + {draw(7, 10):.2f}*p"
        valves = f"abs({draw(100, 300):.0f}*sin({draw(0.035, 0.085):.4f}*({least} - p)))"
        plants.append((least, least + round(draw(80, 380)), f"{costs} + {valves}"))
    plants = [plants[k % len(plants)] for k in range(units)]
    demand = round(sum(0.4 * least + 0.6 * most for least, most, _ in plants))
    lines = [f"var p{k} in [{least}, {most}];" for k, (least, most, _) in enumerate(plants)]
    cost = "\n    + ".join(plant[2].replace("p", f"p{k}") for k, plant in enumerate(plants))
    balance = " + ".join(f"p{k}" for k in range(units))
    return "\n".join([*lines, f"minimize cost: {cost};", f"subject to balance: {balance} == {demand};\n"])


def inventory(items: int) -> str:
    draw, lines, costs, shortfalls, stocks, total = random.Random(items).uniform, [], [], [], [], 0
    for k in range(items):
        demand = round(draw(1000, 20000))
        spread, total = round(demand * draw(0.01, 0.03)), total + demand
        lines += [f"var q{k} in [10, 10000];", f"var z{k} in [0, 4];"]
        stocks.append(f"(q{k}/2 + {spread}*z{k})")
        costs.append(f"{round(demand * draw(30, 150))}/q{k} + {draw(5, 20):.1f}*{stocks[-1]}")
        shortfalls.append(f"{demand * spread}*(normpdf(z{k}) - z{k}*(1 - normcdf(z{k})))/q{k}")
    lines.append("minimize cost: " + "\n    + ".join(costs) + ";")
    lines.append("subject to fill: " + "\n    + ".join(shortfalls) + f" <= {0.015 * total:.0f};")
    return "\n".join([*lines, f"subject to space: {' + '.join(stocks)} <= {600 * items};\n"])


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for length in CHAIN_LENGTHS:
        (folder / f"chain_{length:03}.ddm").write_text(chain(length), encoding="utf-8")
    for count in BLOCK_COUNTS:
        for name, text in (
            ("dispatch", dispatch(count)),
            ("copies", dispatch(count, 4)),
            ("inventory", inventory(count)),
        ):
            (folder / f"{name}_{count:03}.ddm").write_text(text, encoding="utf-8")
    for inputs, neurons in NETWORK_SHAPES:
        (folder / f"network_{inputs}x{neurons}.ddm").write_text(network(inputs, neurons), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
