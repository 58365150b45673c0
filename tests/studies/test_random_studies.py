"""Random mixtures of the what-if flags on small models with logic, held to enumeration.

DDLANG_ALL_CASES=1 runs twenty times as many.
"""

import itertools
import json
import os
from pathlib import Path
from random import Random

import pytest

DOMAINS = {"a": (0, 1), "b": (0, 1), "m": (-1, 0, 1), "n": (0, 2, 3), "k": (-1, 0.5, 2)}
DECLARED = """param p = 1; var a binary; var b binary; var m integer in [-1, 1];
var n integer in {0} union [2, 3]; var k in {-1, 0.5, 2};"""
POINTS = [dict(zip(DOMAINS, values, strict=True)) for values in itertools.product(*DOMAINS.values())]
TERMS = ["m", "n", "k", "m + n", "a - m", "m*n", "k*b + p", "n - p*a", "(k if n > 0 else 1)", "a + b"]
COUNT = 12 * (20 if os.environ.get("DDLANG_ALL_CASES") else 1)


def random_row(random, depth):
    """Its text, and a formula for the least change of its right sides that makes it hold."""
    word = random.choice(["or", "or", "and", "=>", "", ""]) if depth else ""
    if not word:
        term, side = random.choice(TERMS), random.choice((-1, 0, 1, 2, 3))
        relation = random.choice(("<=", ">=", "=="))
        miss = {"<=": "max(0, {} - {})", ">=": "max(0, {1} - ({0}))", "==": "abs({} - {})"}[relation]
        return f"{term} {relation} {side}", miss.format(term, side)
    text, miss = random_row(random, depth - 1)
    if word == "=>":
        test = random.choice(("a == 1", "b == 0", "n > 0", "m != 0", "k < p", "a == 1 and m >= 0"))
        return f"({test} => {text})", f"({miss} if {test} else 0)"
    other, its_miss = random_row(random, depth - 1)
    return (
        f"({text} {word} {other})",
        f"min({miss}, {its_miss})" if word == "or" else f"({miss} + {its_miss})",
    )


class Study:
    def __init__(self, seed):
        random = Random(seed)
        self.rows = {f"r{k}": random_row(random, 2) for k in range(random.randint(2, 5))}
        goals = {
            label: " + ".join(f"{random.randint(-3, 3)}*({term})" for term in random.sample(TERMS, 3))
            for label in ("low", "high")
        }
        rows = "".join(f"subject to {name}: {text};\n" for name, (text, _) in self.rows.items())
        self.text = f"{DECLARED}\nminimize low: {goals['low']};\nmaximize high: {goals['high']};\n{rows}"
        label = random.choice(list(goals))
        self.goal, self.sense = goals[label], 1 if label == "low" else -1
        fixed = {name: random.choice(DOMAINS[name]) for name in random.sample("abmnk", random.randint(0, 2))}
        self.points = [point for point in POINTS if fixed.items() <= point.items()]
        self.fixes = [word for name, value in fixed.items() for word in ("--fix", f"{name}={value}")]
        start = {name: x for name, x in random.choice(POINTS).items() if name == "a" or random.random() < 0.8}
        self.flags = [*self.fixes, "--objective", label, "--elastic", "--gap", "0"]
        Path("start.json").write_text(json.dumps(start))
        self.flags += ["--start", "start.json"] * (random.random() < 0.5)

    def change(self, point, p, names):
        return sum(eval(self.rows[name][1], {"p": p}, point) for name in names)

    def feasible(self, p, names):
        return [point for point in self.points if not self.change(point, p, names)]

    def check(self, result, p):
        if not (points := self.feasible(p, self.rows)):
            assert result["status"] == "infeasible"
            conflict = set(result["conflict"])
            assert result["conflict_irreducible"] and not self.feasible(p, conflict)
            assert all(self.feasible(p, conflict - {name}) for name in conflict)
            least = min(self.change(point, p, self.rows) for point in self.points)
            assert sum(map(abs, result["violations"].values())) == pytest.approx(least, abs=1e-5)
            return
        values = [self.sense * eval(self.goal, {"p": p}, point) for point in points]
        assert (result["status"], self.sense * result["objective"]) == ("optimal", min(values))
        assert result["solution"] in points
        near = [point for point, value in zip(points, values, strict=True) if value <= min(values) + 1.25]
        for name, ends in (result.get("ranges") or {}).items():
            assert ends == [min(point[name] for point in near), max(point[name] for point in near)]
        if "solutions" in result:
            best = [point for point, value in zip(points, values, strict=True) if value == min(values)]
            assert result["complete"]
            assert sorted(result["solutions"], key=POINTS.index) == best


@pytest.mark.parametrize("seed", range(COUNT))
def test_any_mixture_of_flags_gives_the_answer_of_enumeration(command, write, seed):
    study = Study(seed)
    print(study.text, study.flags)

    def run(*more):
        done = command("run", write("m.ddm", study.text), *study.flags, *more, "-o", "r.json")
        assert done.exit_code < 2, done.output
        return json.loads(Path("r.json").read_text())

    proof = []
    match seed % 6:
        case 0:
            results = run("--sweep", "p=0,2,1")["runs"]
        case 1:
            results = [run("--ranges", "1.25")]
        case 2:
            results = [run("--all-solutions")]
        case 3:
            results = [run(*(proof := ["--certificate", "m.proof"]))]
        case 4:
            run("--checkpoint", "m.saved", "--node-limit", "1")
            results = [run("--resume", "m.saved")]
        case _:
            results = [run()]
    for result in results:
        study.check(result, result.get("value", 1))
    if proof or any(result["solution"] for result in results):
        done = command("verify", "m.ddm", "r.json", *study.fixes, *proof)
        assert done.exit_code == 0, done.output
