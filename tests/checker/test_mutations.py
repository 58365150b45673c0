"""Real proofs with a number changed, a step dropped or two branches swapped. None may prove a false bound."""

import itertools
import math
import re
from fractions import Fraction
from random import Random

import pytest
from support.certificates import checked, diagram_proof, opening, plain, proof

from ddlang.checker.steps import Invalid
from ddlang.language.reader import read_text

CHAIN = "sin(k[1]*k[2] + 1) + sin(k[2]*k[3] + 2) + sin(k[3]*k[4] + 3) + k[2]/9"
#: Each model with its optimum, by calculus or by enumeration.
MODELS = {
    "means": ("var x in [0.5, 10]; var y in [0.5, 10]; minimize x + y; subject to x*y >= 4;", 4),
    "waves": ("var x in [0, 7]; minimize sin(x) + cos(2*x);", -2),
    "identity": ("var x; var y; minimize x^2 - x*y + y^2 - 3*x;", -3),
    "steps": (
        "var k integer in [1, 12]; var b binary; minimize mod(7*k, 5) + gamma(k/4) + b;"
        "subject to b == 0 => k <= 4;",
        min(7 * k % 5 + math.gamma(k / 4) + (k > 4) for k in range(1, 13)),
    ),
    "chain": (
        f"var k[1..4] integer in [-2, 2]; minimize {CHAIN};",
        min(eval(CHAIN, {"sin": math.sin, "k": (0, *k)}) for k in itertools.product(range(-2, 3), repeat=4)),
    ),
}
CHANGES = [lambda x: x + 1, lambda x: x - 1, lambda x: -x, lambda x: x * Fraction(101, 100), lambda x: 0]


def end_of_tree(lines, start):
    """The place after the subtree that starts here."""
    open_branches = 1
    while open_branches:
        open_branches += {"split": 1, "lemma": 1, "leaf": -1}.get(lines[start].split()[0], 0)
        start += 1
    return start


def changed(lines, place, random):
    words = lines[place].split()
    if numbers := [k for k, word in enumerate(words) if re.fullmatch(r"[-\d/]+", word)]:
        k = random.choice(numbers)
        words[k] = str(random.choice(CHANGES)(Fraction(words[k])))
    return [*lines[:place], " ".join(words), *lines[place + 1 :]]


def dropped(lines, place, _):
    return lines[:place] + lines[place + 1 :]


def swapped(lines, place, _):
    middle = end_of_tree(lines, place + 1)
    end = end_of_tree(lines, middle)
    return lines[: place + 1] + lines[middle:end] + lines[place + 1 : middle] + lines[end:]


def outcome(problem, lines):
    try:
        return plain(checked(problem, lines).bound)
    except Invalid:
        return None


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    text, best = MODELS[request.param]
    problem = read_text(text)
    # The cutoff is above the optimum, so only the steps keep the bound from being false.
    is_chain, cutoff = request.param == "chain", best + 0.5
    lines = diagram_proof(problem, cutoff)[0] if is_chain else proof(problem, cutoff, nodes=40)
    assert best - 0.01 < outcome(problem, lines) <= best + 1e-15
    assert any(line.startswith("lemma") for line in lines) == is_chain
    return problem, best, lines, range(len(opening(problem)), len(lines))


def test_no_mutant_proves_a_false_bound(case):
    (problem, best, lines, places), random = case, Random(0)
    splits = [place for place in places if lines[place].startswith("split")]
    trials = [(changed, place) for place in random.choices(places, k=50)]
    trials += [(dropped, place) for place in random.choices(places, k=12)]
    trials += [(swapped, place) for place in random.sample(splits, min(6, len(splits)))]
    bounds = [outcome(problem, mutate(lines, place, random)) for mutate, place in trials]
    assert all(bound is None or bound <= best + 1e-15 for bound in bounds)
    assert bounds.count(None) > len(bounds) / 2


def test_no_leaf_can_be_dropped(case):
    problem, _, lines, places = case
    for place in [place for place in places if lines[place] == "leaf"][-8:]:
        assert outcome(problem, dropped(lines, place, None)) is None


def test_raising_every_bound_of_the_objective_is_caught(case):
    problem, best, lines, places = case
    claim = f"range {lines[places[0] - 1].split()[1]} >= "
    false = [re.sub(rf"^{claim}\S+", f"{claim}{Fraction(best) + 1}", line) for line in lines]
    assert false != lines and outcome(problem, false) is None
