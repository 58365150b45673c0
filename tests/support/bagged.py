"""Random models whose terms and rows form a tree of small bags, for the prover's diagram."""

import itertools
from fractions import Fraction
from random import Random

from support.expressions import Expressions
from support.models import Case
from support.truth import objective_if_feasible, value_at

import ddlang
from ddlang.language.reader import read_text
from ddlang.model import digits

_MOST_POINTS = 100
_FACTORS = ["1", "-1", "0.9", "2", "pi", "0.3333333333333333"]
_PARENTS = {
    "chain": lambda random, k: k - 1,
    "star": lambda random, k: 0,
    "tree": lambda random, k: random.randrange(k),
    "blocks": lambda random, k: k,
}


class _Stages:
    """Each stage has a state, and may have a control that follows from its state and its parent's."""

    def __init__(self, seed):
        random = self.random = Random(f"bagged {seed}")
        self.is_discrete, self.lines, self.choices, self.binaries = random.random() < 0.5, [], [], []
        count, parent = random.randint(4, 6), _PARENTS[random.choice(list(_PARENTS))]
        self.bags = [["x0"], *([f"x{k}", f"x{parent(random, k)}"] for k in range(1, count))]
        for k in range(count):
            size, lower = (
                random.choice((2, 2, 3) if count > 4 else (2, 3, 3)),
                random.choice((0, 0, 1, -1, -2)),
            )
            is_integer = self.is_discrete or random.random() < 0.25
            self.lines.append(f"var x{k} {'integer' * is_integer} in [{lower}, {lower + size - 1}];")
            parts = 1 if is_integer else 8
            self.choices.append([lower + Fraction(n, parts) for n in range(parts * (size - 1) + 1)])
            self.binaries += [f"x{k}"] * (is_integer and (lower, size) == (0, 2))
        if self.is_discrete:
            self.points = [list(point) for point in itertools.product(*self.choices)]
        else:
            self.points = [[*map(random.choice, self.choices)] for _ in range(_MOST_POINTS // 2)]
        self.anchor = random.choice(self.points)

    def values(self, text, points):
        objective = read_text("\n".join([*self.lines, f"minimize {text};"])).objective
        return [value_at(objective, point) for point in points]

    def term(self, names):
        """One that has a modest value at the anchor."""
        for _ in range(8):
            text = Expressions(self.random, names).sum(1, 2)
            try:
                (value,) = self.values(text, [self.anchor])
            except ddlang.ModelError:
                continue
            if value is not None and abs(value) < 1e3:
                return text
        return names[0]

    def add_control(self, bag):
        name, (state, parent) = f"u{len(self.anchor)}", (bag[0], bag[-1])
        factor, bend = self.random.choice(_FACTORS[:4]), self.random.choice((0, 0.5))
        text = f"{state} - {factor}*{parent} + {bend}*{parent}^2"
        for point, value in zip(self.points, self.values(text, self.points), strict=True):
            point.append(value)
        self.lines += [f"var {name} in [-3, 4];", f"subject to {name} == {text};"]
        bag.append(name)

    def add_row(self, text, names):
        random, (value,) = self.random, self.values(text, [self.anchor])
        relation, switches = random.choice(("<=", ">=", "==")), [b for b in self.binaries if b in names]
        if isinstance(value, Fraction) and value.denominator < 10**9 and random.random() < 0.7:
            side = f"{value.numerator}/{value.denominator}"
        else:
            relation = relation.replace("==", "<=")
            side = f"{digits.to_float(value) + random.uniform(-0.5, 1) * (1 if relation == '<=' else -1):.3g}"
        switch = (
            f"{random.choice(switches)} == {random.randrange(2)} => "
            if switches and random.random() < 0.4
            else ""
        )
        self.lines.append(f"subject to {switch}{text} {relation} {side};")


def bagged_case(seed):
    stages = _Stages(seed)
    random, bags = stages.random, stages.bags
    for bag in bags:
        if random.random() < 0.3:
            stages.add_control(bag)
        if random.random() < 0.25:
            stages.add_row(stages.term(bag), bag)
    for _ in range(random.choice((0, 0, 1, 1, 2))):
        is_linear = random.random() < 0.5
        parts = [f"{random.choice(_FACTORS)}*{bag[0]}" if is_linear else stages.term(bag[:1]) for bag in bags]
        stages.add_row(" + ".join(parts), ["x0"] * (random.random() < 0.2))
    terms = [f"{stages.term(bag)} + {random.choice(_FACTORS)}*{bag[0]}*{bag[-1]}" for bag in bags]
    if random.random() < 0.15:
        terms.append(f"({' + '.join(bag[0] for bag in bags)})^2/4")
    if random.random() < 0.95:
        stages.lines.append(f"{random.choice(('minimize', 'maximize'))} {' + '.join(terms)};")
    problem = read_text(text := "\n".join(stages.lines))
    values = ((objective_if_feasible(problem, point), point) for point in stages.points)
    feasible = sorted(
        (pair for pair in values if pair[0] is not None), key=lambda pair: digits.to_float(pair[0])
    )
    return Case(text, problem, feasible, stages.is_discrete)
