"""Each example reaches an optimum that is worked out here by other means."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from scipy import integrate, optimize, special

import ddlang

EXAMPLES = Path(__file__).parents[2] / "examples"


def grid(name):
    return np.loadtxt(EXAMPLES / "data" / name, delimiter=",", ndmin=2)


def table(name):
    return pd.read_csv(EXAMPLES / "data" / name, index_col=0)


def solved(name, optimum, sense=1, **params):
    # The limit only keeps a broken search from hanging the suite.
    result = ddlang.load(EXAMPLES / name, **params).solve(time_limit=120)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert sense * result.bound <= sense * optimum + 1e-11 * abs(optimum)
    return result


def least_from_many_starts(objective, bounds, starts):
    points = np.random.default_rng(0).uniform(*np.transpose(bounds), (starts, len(bounds)))
    return min(optimize.minimize(objective, point, bounds=bounds, tol=1e-12).fun for point in points)


def test_first():
    # Heat grows with height, so the height is as great as the metal allows.
    def most_heat(fins):
        thickness = np.linspace(0.2, min(3, 100 / fins - 4), 20_001)
        height = np.minimum(120, 900 / (fins * thickness))
        return np.max(fins * np.sqrt(thickness) * np.tanh(0.016 * height / np.sqrt(thickness)))

    fins = max(range(2, 24), key=most_heat)  # 24 of the thinnest are too wide
    assert solved("first.ddm", most_heat(fins), sense=-1)["fins"] == fins


def test_kiln():
    def waiting(orders):
        total = free = 0
        for arrives, takes, urgency in orders:
            begins = max(free, arrives)
            total, free = total + urgency * (begins - arrives) ** 2, begins + takes
        return total

    orders = zip([0, 1, 3, 4, 9, 10], [7, 3, 2, 6, 2, 4], [1, 3, 2, 1, 4, 2], strict=True)
    solved("kiln.ddm", min(map(waiting, itertools.permutations(orders))))


def test_network():
    first, second, last = (grid(f"layer{number}.csv") for number in (1, 2, 3))

    def output(x):
        hidden = np.tanh(second @ np.append(np.tanh(first @ np.append(x, 1)), 1))
        return last[0] @ np.append(hidden, 1)

    result = solved("network.ddm", least_from_many_starts(output, [(-2, 2), (-1, 1)], 40))
    # The network has learnt its function, whose least value is -1.0316.
    camel = runpy.run_path(str(EXAMPLES / "train_network.py"))["camel"]
    assert camel(*result["x"].values()) == pytest.approx(-1.0316, abs=0.01)


def test_surrogate():
    session = onnxruntime.InferenceSession(EXAMPLES / "data" / "reactor.onnx")
    centre, reach = np.array([355, 50, 1.25]), np.array([25, 40, 0.75])
    box = centre - reach, centre + reach
    # A grid that closes in on its best point.
    for _ in range(12):
        axes = np.linspace(*np.clip([centre - reach, centre + reach], *box), 31).T
        points = np.stack(np.meshgrid(*axes), -1).reshape(-1, 3).astype(np.float32)
        product, waste = session.run(None, {"X": points})[0].reshape(-1, 2).T
        kelvin, minutes, catalyst = points.T
        profit = (900 * product - 120 * catalyst - 2 * (kelvin - 300)) * 60 / (minutes + 30)
        # The margin covers onnxruntime's rounding to float32.
        profit = np.where(waste <= 0.12 - 1e-6, profit.astype(float) * (1 - 1e-6), -np.inf)
        centre, reach = points[profit.argmax()], reach / 2
    solved("surrogate.ddm", profit.max(), sense=-1)


def test_balancing():
    # Iterative proportional fitting converges to the table of least cross-entropy.
    old, totals = table("flows.csv"), table("totals.csv")
    new = old
    for _ in range(100):
        new = new.mul(totals.sales / new.sum(axis=1), axis=0)
        new = new.mul(totals.purchases / new.sum(axis=0), axis=1)
    result = solved("balancing.ddm", special.rel_entr(new, old).to_numpy().sum())
    assert result["flow"] == pytest.approx(new.stack().to_dict(), rel=0.02, abs=0.5)


def test_options():
    strike, years, calls, puts = table("book.csv").to_numpy().T
    spread = np.diag([6, 0.04, 0.005]) @ np.linalg.cholesky([[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 1]])

    def value(polar):
        radius, across, up = polar
        move = radius * np.array([np.cos(across) * np.cos(up), np.sin(across) * np.cos(up), np.sin(up)])
        spot, volatility, rate = [100, 0.25, 0.03] + spread @ move
        discounted, deviation = strike * np.exp(-rate * years), volatility * np.sqrt(years)
        d1 = np.log(spot / discounted) / deviation + deviation / 2
        d2 = d1 - deviation
        call = spot * special.ndtr(d1) - discounted * special.ndtr(d2)
        put = discounted * special.ndtr(-d2) - spot * special.ndtr(-d1)
        return calls @ call + puts @ put

    solved("options.ddm", least_from_many_starts(value, [(0, 3), (-4, 4), (-2, 2)], 30))


@pytest.mark.parametrize("momentum", [0, 1])
def test_quarkonium(momentum):
    # The radial integrals by quadrature, with no gamma function.
    def energy(trial):
        size, shape = trial

        def u(r):
            return r ** (momentum + 1) * np.exp(-((r / size) ** shape) / 2)

        def density(r):
            growth = (momentum + 1 - shape * (r / size) ** shape / 2) / r
            kinetic = (growth**2 + momentum * (momentum + 1) / r**2) / (2 * 0.92)
            return u(r) ** 2 * (kinetic - 0.52 / r + 0.18 * r)

        norm = integrate.quad(lambda r: u(r) ** 2, 0, np.inf, epsrel=1e-11)[0]
        return integrate.quad(density, 0, np.inf, epsrel=1e-11)[0] / norm

    solved("quarkonium.ddm", least_from_many_starts(energy, [(0.5, 4), (1, 3)], 3), l=momentum)


def test_timetable():
    changing, dwell = table("transfers.csv").to_numpy(), [6, 9, 4, 12, 7]
    minutes = np.arange(60)
    totals = []
    for second in minutes:
        leaves, total = [0, second, *np.ix_(minutes, minutes, minutes)], 0
        for i, j in itertools.permutations(range(5), 2):
            later = leaves[j] - leaves[i]
            total = total + np.where(later % 60 >= 3, changing[i, j] * ((later + dwell[i] - 4) % 60), np.inf)
        totals.append(total.min())
    solved("timetable.ddm", min(totals))


@pytest.mark.parametrize("most", [2, 3])
def test_sparse_fit(most):
    features, response = grid("features.csv"), grid("response.csv")
    squares, subset = min(
        (np.linalg.lstsq(features[:, subset], response)[1][0], subset)
        for subset in itertools.combinations(range(8), most)
    )
    weights = solved("sparse_fit.ddm", squares, most=most)["weight"]
    assert tuple(j - 1 for j, weight in weights.items() if weight != 0) == subset


def test_pipes():
    def head_loss(diameter, length, flow):
        speed = flow / (np.pi * diameter**2 / 4)

        def colebrook(f):
            return f**-0.5 + 2 * np.log10(0.00015 / diameter / 3.7 + 2.51e-6 / (speed * diameter * f**0.5))

        return optimize.brentq(colebrook, 0.001, 1, xtol=1e-16) * length / diameter * speed**2 / (2 * 9.81)

    pipes, sizes = table("pipes.csv"), np.arange(4, 21)
    losses = [[head_loss(0.025 * size, *pipe) for size in sizes] for pipe in pipes.to_numpy()]
    trunk, north, farm, village, south = np.ix_(*losses)
    head = trunk + np.maximum(north + np.maximum(farm + 32, village + 38), south + 25)
    laying = sum(np.ix_(*[900 * length * (0.025 * sizes) ** 1.4 for length in pipes.length]))
    cost = np.where(head <= 100, laying + 12000 * head, np.inf)
    assert solved("pipes.ddm", cost.min()).assumes == ["friction"]


def test_looped_main():
    # Every choice of sizes, with the one free flow of the loop found by bisection.
    sheets = pd.read_excel(EXAMPLES / "data" / "looped_main.xlsx", sheet_name=None, engine="openpyxl")
    nodes, length, catalogue = sheets["Nodes"][1:], sheets["Pipes"].length.to_numpy(), sheets["Catalogue"]
    mill, quay, heath, orchard, farm = nodes.demand
    sizes = np.array([*itertools.product(range(len(catalogue)), repeat=6)])
    resistance = (10.67 * length / 130**1.852 / catalogue.bore.to_numpy()[sizes] ** 4.87).T
    low, high = np.full(len(sizes), -0.1), np.full(len(sizes), 0.1)
    for _ in range(24):
        east = (low + high) / 2
        west = quay + heath + orchard + farm - east
        flow = np.array(np.broadcast_arrays(mill + east + west, east, west, east - quay, west - heath, farm))
        loss = resistance * np.sign(flow) * np.abs(flow) ** 1.852
        is_over = loss[1] + loss[3] > loss[2] + loss[4]
        low, high = np.where(is_over, low, east), np.where(is_over, east, high)
    paths = [[0], [0, 1], [0, 2], [0, 1, 3], [0, 1, 3, 5]]
    holds = [100 - loss[path].sum(0) >= ground + 25 for path, ground in zip(paths, nodes.ground, strict=True)]
    cost = np.where(np.all(holds, 0), catalogue.price.to_numpy()[sizes] @ length, np.inf)
    bores = solved("looped_main.ddm", cost.min())["bore"]
    assert list(bores.values()) == list(catalogue.bore[sizes[cost.argmin()]])


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ddm")), ids=lambda path: path.stem)
def test_each_example_is_indexed_tested_and_free_of_warnings(command, path):
    assert f"]({path.name})" in (EXAMPLES / "README.md").read_text(encoding="utf-8")
    assert f"test_{path.stem}" in globals()
    assert "no errors, no warnings" in command("check", str(path)).output


def test_mixture():
    minutes = pd.read_csv(EXAMPLES / "data" / "durations.csv").minutes.to_numpy()

    def loss(x):
        bells = np.exp(-(((minutes[:, None] - x[1:3]) / x[3]) ** 2) / 2) / (x[3] * np.sqrt(2 * np.pi))
        return -np.log(bells @ [x[0], 1 - x[0]]).sum()

    solved(
        "mixture.ddm", -least_from_many_starts(loss, [(0.05, 0.95), (1, 6), (1, 6), (0.2, 2)], 8), sense=-1
    )


def test_dispatch():
    # The cost is concave between two valves, so at an optimum all plants but one are at a valve or a limit.
    plants = list(table("plants.csv").itertuples())

    def cost(plant, x):
        ripple = plant.ripple * np.abs(np.sin(np.pi * (x - plant.least) / plant.valves))
        return plant.price * x + plant.wear * x**2 + ripple

    least = np.append(0.0, np.full(2400, np.inf))
    for plant in plants:
        outputs = range(plant.least, plant.most + 1)
        least = np.min([np.append(np.full(x, np.inf), least[:-x]) + cost(plant, x) for x in outputs], axis=0)
    solved("dispatch.ddm", least[2400])


def used_stages(result):
    return result._statistics["stage diagram"].counts["arcs dropped"] > 0


def test_reservoir():
    # A dynamic programme over whole flows, which keep the stock on a grid. Its plan is then polished.
    price, inflow = table("week.csv").to_numpy().T
    step, flows = 0.0036 * 3, np.arange(151)
    stocks = 4 + step * np.arange(-int(3 / step), int(2 / step) + 1)

    def revenue(price, flow, stock):
        return 3 * price * 0.00981 * (0.93 - 0.5 * (flow / 110 - 1) ** 2) * (40 + 12 * np.sqrt(stock)) * flow

    ahead, choices = np.where(stocks >= 4, 0.0, -np.inf), []
    for t in reversed(range(len(price))):
        after = np.arange(len(stocks))[:, None] + int(inflow[t]) - flows
        within = after.clip(0, len(stocks) - 1)
        totals = np.where(after == within, revenue(price[t], flows, stocks[within]) + ahead[within], -np.inf)
        ahead, choices = totals.max(axis=1), [totals.argmax(axis=1), *choices]
    level, plan = int(3 / step), []
    for choice, gain in zip(choices, inflow, strict=True):
        plan.append(choice[level])
        level += int(gain) - plan[-1]

    drawn = step * np.tri(len(price))
    full, least = 4 + drawn @ inflow, np.append(np.ones(len(price) - 1), 4)
    polished = optimize.minimize(
        lambda flow: -revenue(price, flow, full - drawn @ flow).sum() / 100,
        plan,
        method="SLSQP",
        bounds=[(0, 150)] * len(price),
        constraints=optimize.LinearConstraint(drawn, full - 6 + 1e-7, full - least - 1e-7),
    )
    assert -100 * polished.fun == pytest.approx(ahead[int(3 / step)], rel=1e-3)
    assert used_stages(solved("reservoir.ddm", -100 * polished.fun, sense=-1))


def test_cooling():
    # For a design, each day's fan is found on a grid that closes in. So is the design itself.
    hours, outside, heat, price = table("days.csv").to_numpy().T[:, :, None]

    def cost(area, chiller):
        centre, reach = np.full(hours.shape, 31.0), 29.0
        for _ in range(7):
            air = (centre + reach * np.linspace(-1, 1, 41)).clip(2, 60)
            left = heat - air * (45 - outside) * (1 - np.exp(-0.02 * area / air**0.4))
            power = np.where(left <= chiller, 0.0004 * air**3 + 0.25 * left.clip(0), np.inf)
            centre, reach = np.take_along_axis(air, power.argmin(axis=1)[:, None], 1), reach / 10
        return 260 * area**0.8 + 190 * chiller**0.7 + (hours * price)[:, 0] @ power.min(axis=1)

    def least_chiller(area):
        return max(0, (heat - 60 * (45 - outside) * (1 - np.exp(-0.02 * area / 60**0.4))).max()) + 1e-9

    centre, reach = np.array([310.0, 200.0]), np.array([290.0, 200.0])
    for _ in range(6):
        offsets = np.array([*itertools.product(np.linspace(-1, 1, 9), repeat=2)])
        designs = (centre + reach * offsets).clip([20, 0], [600, 400])
        costs = [cost(area, least_chiller(area) + spare) for area, spare in designs]
        centre, reach = designs[np.argmin(costs)], reach / 3
    assert used_stages(solved("cooling.ddm", min(costs)))


def test_curve_fit():
    hours, level = table("blood_levels.csv").reset_index().to_numpy().T

    def squares(x):
        return np.sum((x[0] * (np.exp(-x[2] * hours) - np.exp(-x[1] * hours)) - level) ** 2)

    result = solved("curve_fit.ddm", least_from_many_starts(squares, [(0, 100), (0, 10), (0, 10)], 20))
    assert result["absorption"] > result["clearance"]
