"""Random small models, and the judgement of a solver's answer against enumeration."""

import itertools
import json
import math
from contextlib import nullcontext
from dataclasses import dataclass
from fractions import Fraction
from random import Random
from unittest import mock

from support.expressions import Expressions
from support.ranges import random_point
from support.truth import is_at_most, is_certain, objective_if_feasible, value_at

import ddlang
from ddlang.language.reader import read_text
from ddlang.model import digits
from ddlang.model.check import check_point
from ddlang.search import portfolio
from ddlang.search.core.witness import LostPoint
from ddlang.search.engines.boxes.search import BoxSearch
from ddlang.search.engines.chain import ChainSearch
from ddlang.search.engines.stages.search import StageSearch
from ddlang.search.engines.tree.search import Tree

INF = math.inf
#: By name: the engines that run, or None for the solver's own choice, and the options.
ENGINES = {
    "default": (None, {}),
    "box search": ([BoxSearch], {}),
    "LP tree": ([Tree], {}),
    "chain diagram": ([ChainSearch], {}),
    "stage diagram": ([StageSearch], {}),
    "block diagram": ([StageSearch], {}),
    "paper": (None, {"preset": "paper", "cells": 8, "width": 40}),
}
KINDS = ("integer", "mixed", "chain", "polynomial", "wild", "blocks", "squares", "term")
#: The kind of model that a diagram needs.
SUITED = {"chain diagram": "integer", "stage diagram": "chain", "block diagram": "blocks"}
_MOST_POINTS = 150
_RANGES = [(0, 1), (-1, 1), (0, 3), (-2, 3), (0.1, 2), (-3, -0.5), (1, 4), (-4, 4), (0, 10), (0.3, 0.3)]
_WILD_RANGES = [
    (-INF, INF),
    (0, INF),
    (-INF, 2),
    (-1e9, 1e9),
    (0, 1e-9),
    (1e6, 1e6 + 5),
    (0, 700),
    (1e-9, 1e9),
]


def solve_with(engine, text, **options):
    """A model with no variable left has only the box search."""
    kinds, settings = ENGINES[engine]
    usual = portfolio.in_use

    def chosen(table, disabled, subject):
        return (
            list(kinds)
            if table is portfolio.ENGINES and subject.program.count
            else usual(table, disabled, subject)
        )

    with mock.patch.object(portfolio, "in_use", chosen) if kinds else nullcontext():
        return ddlang.parse(text).solve(**settings | options)


@dataclass
class Case:
    """`feasible` has (objective, point) pairs, best first. With `is_complete`, there are no others."""

    text: str
    problem: object
    feasible: list
    is_complete: bool

    def is_sure_of(self, point):
        """Whether 50 digits are enough to judge the point."""
        return all(
            is_certain(lambda part=part: value_at(part, point)) for part in self.problem.expressions()
        ) and is_certain(lambda: objective_if_feasible(self.problem, point))

    def learn(self, solution):
        """One engine's answer is a better test of the others' bounds than any sample."""
        point = [Fraction(x) for x in solution.values()]
        if (objective := objective_if_feasible(self.problem, point)) is not None:
            self.feasible.append((objective, point))
            self.feasible.sort(key=lambda pair: digits.to_float(pair[0]))

    def best(self):
        return next((pair for pair in self.feasible[:5] if self.is_sure_of(pair[1])), None)


class _Maker:
    def __init__(self, kind, seed):
        self.random, self.kind = Random(f"{kind} {seed}"), kind
        self.lines, self.names, self.choices, self.binaries = [], [], [], []
        self.is_discrete = kind == "integer" or (kind in SUITED.values() and self.random.random() < 0.6)
        self.definitions, self.products = [], []

    def add_variable(self, most_values):
        random, name = self.random, f"x{len(self.names)}"
        self.names.append(name)
        if self.is_discrete or random.random() < 0.35:
            size = random.randint(min(2, most_values), most_values)
            lower = 0 if size == 2 and random.random() < 0.7 else random.randint(-4, 2)
            self.choices.append(range(lower, lower + size))
            self.binaries += [name] if (lower, size) == (0, 2) else []
            self.lines.append(f"var {name} integer in [{lower}, {lower + size - 1}];")
        else:
            unusual = {
                "wild": _WILD_RANGES,
                "polynomial": _WILD_RANGES[:3],
                "term": _WILD_RANGES[:3] + _RANGES,
            }.get(self.kind, _RANGES)
            self.choices.append(random.choice(unusual if random.random() < 0.6 else _RANGES))
            self.lines.append("var {} in [{!r}, {!r}];".format(name, *self.choices[-1]))

    def points(self):
        if self.is_discrete:
            return [list(point) for point in itertools.product(*self.choices)]
        return [[self._sample(choice) for choice in self.choices] for _ in range(_MOST_POINTS // 3)]

    def _sample(self, choice):
        if isinstance(choice, range):
            return self.random.choice(choice)
        # As the decimal that it prints as, so that an end of the range is the bound as typed.
        if self.kind == "polynomial":
            choice = max(choice[0], -3), min(choice[1], 3)
        return Fraction(repr(float(random_point(self.random, *choice))))

    def expression(self, count):
        random = self.random
        depth, wildness = random.choice((1, 1, 2, 2, 3)), 0.25 if self.kind == "wild" else 0.0
        if self.kind == "polynomial" and random.random() < 0.8:
            return Expressions(random, self.names).polynomial() + random.choice(["", *self.products])
        if self.kind == "blocks":
            # One term for all, at times, so that the blocks are copies.
            terms = [Expressions(random, ["X"]).term(2) for _ in range(random.choice((1, len(self.names))))]
            return " + ".join(
                term.replace("X", name) for term, name in zip(itertools.cycle(terms), self.names)
            )
        if self.kind == "squares" and count > 2:
            model, data = Expressions(random, [*self.names, "X"]).sum(2, 2), Expressions(random, [])
            return " + ".join(f"({model.replace('X', data.number())} - {data.number()})^2" for _ in range(4))
        if self.kind == "term":
            return Expressions(random, self.names, 0.05).singular()
        if self.kind != "chain":
            return Expressions(random, self.names, wildness).sum(count, depth)
        pairs = list(itertools.pairwise(self.names))
        chosen = pairs if count > 2 else [random.choice(pairs)]
        return " + ".join(Expressions(random, pair).sum(1, 2) for pair in chosen)

    def defined_expression(self, count, anchor):
        """One that has a modest value at the anchor, and that value."""
        for _ in range(8):
            text = self.expression(count)
            try:
                problem = read_text("\n".join([*self.lines, f"minimize {text};"]))
            except ddlang.ModelError:
                continue
            value = value_at(problem.objective, anchor)
            if value is not None and abs(value) < (1e200 if self.kind == "wild" else 1e6):
                return text, value
        return self.names[0], anchor[0]

    def add_definition(self, anchor):
        """A variable that a row defines, or that an inequality holds back."""
        random, name = self.random, f"y{len(self.definitions)}"
        text, value = self.defined_expression(random.randint(1, 2), anchor)
        near = min(max(digits.to_float(value), -1e300), 1e300)
        bounds = random.choice(
            ["", "", f" in [{near - 2:.3g}, inf]", f" in [{near - 1:.3g}, {near + 3:.3g}]"]
        )
        factor, relation = (
            random.choice(["1", "-1", "3", "0.1"]),
            random.choice(["==", "==", "==", ">=", "<="]),
        )
        self.lines += [f"var {name}{bounds};", f"subject to {name}: {name} {relation} ({text})/{factor};"]
        self.definitions.append(f"({text})/{factor}")
        self.names += [name] if self.kind != "chain" else []
        self.is_discrete &= relation == "=="

    def add_cofactor(self, anchor):
        """A free variable that occurs only times one factor. Its definition is for the enumeration alone."""
        random, name = self.random, f"y{len(self.definitions)}"
        factor, (text, _) = random.choice(self.names), self.defined_expression(1, anchor)
        self.lines += [f"var {name};", f"subject to {factor}*({name} + 1) == {text};"]
        self.definitions.append(f"({text})/{factor} - 1")
        self.products += [f" + {factor}*{name}", f" + sin({factor}*(2*{name} - {self.names[0]}))"]
        self.is_discrete = False

    def values_after(self, points):
        """Add the value of the last definition to each point."""
        problem = read_text("\n".join([*self.lines, f"minimize {self.definitions[-1]};"]))
        for point in points:
            point.append(None if None in point else value_at(problem.objective, point))

    def add_row(self, anchor):
        random = self.random
        text, value = self.defined_expression(random.randint(1, 2), anchor)
        relation, side = random.choice(["<=", "<=", ">=", ">=", "=="]), digits.to_float(value)
        if isinstance(value, Fraction) and value.denominator < 10**9 and random.random() < 0.6:
            side = f"{value.numerator}/{value.denominator}"
        else:
            relation = relation.replace("==", "<=")
            side = f"{side + random.uniform(-0.3, 1.5) * (1 if relation == '<=' else -1):.3g}"
        is_switched = self.binaries and random.random() < 0.25
        switch = f"{random.choice(self.binaries)} == {random.randrange(2)} => " if is_switched else ""
        self.lines.append(f"subject to {switch}{text} {relation} {side};")


def random_case(kind, seed):
    maker = _Maker(kind, seed)
    random = maker.random
    count = random.randint(3, 5) if kind in SUITED.values() else 1 if kind == "term" else random.randint(1, 4)
    has_copies = kind == "blocks" and random.random() < 0.5
    for _ in range(count):
        state = random.getstate()
        maker.add_variable(min(60, int(_MOST_POINTS ** (1 / count))))
        if has_copies:
            random.setstate(state)
    points = maker.points()
    anchor = random.choice(points)
    for _ in range(random.choice((0, 0, 0, 1, 2)) if kind not in SUITED.values() else 0):
        if None not in anchor:
            (maker.add_cofactor if kind == "polynomial" and not maker.products else maker.add_definition)(
                anchor
            )
            maker.values_after(points)
    anchor = next((point for point in [anchor, *points] if None not in point), [x or 0 for x in anchor])
    for _ in range(random.choice((0, 1, 1, 2, 3))):
        maker.add_row(anchor)
    if random.random() < 0.95:
        text, _ = maker.defined_expression(
            3 if kind in ("chain", "squares") else random.randint(1, 3), anchor
        )
        maker.lines.append(f"{random.choice(['minimize', 'maximize'])} {text};")
    text = "\n".join(maker.lines)
    problem, feasible = read_text(text), []
    for point in points:
        if None not in point and (objective := objective_if_feasible(problem, point)) is not None:
            feasible.append((objective, point))
    feasible.sort(key=lambda pair: digits.to_float(pair[0]))
    return Case(text, problem, feasible, maker.is_discrete)


def _known_point(case, point):
    """As JSON, if floats can stand for it."""
    floats = [digits.to_float(x) for x in point]
    if any(x != y for x, y in zip(point[: len(floats)], floats, strict=True)):
        rounded = objective_if_feasible(case.problem, floats) if all(map(math.isfinite, floats)) else None
        if rounded is None or not case.is_sure_of(floats):
            return None
    return json.dumps({v.name: x for v, x in zip(case.problem.variables, floats, strict=True)})


def judge(case, engine, is_followed=True, **limits):
    """The result, and what is wrong with it in words, or "". Following a point rules out some reductions."""
    first = next(iter(case.feasible), None)
    result, fault = _judged_by(first, case, engine, is_followed, limits)
    # To be sure of a point can take seconds, and only a fault needs it.
    if fault and (best := case.best()) is not first:
        return _judged_by(best, case, engine, is_followed, limits)
    return result, fault


def _judged_by(best, case, engine, is_followed, limits):
    try:
        result = solve_with(
            engine,
            case.text,
            known_point=_known_point(case, best[1]) if best and is_followed else None,
            **limits,
        )
    except LostPoint as fault:
        return None, f"{fault.message}: {[digits.to_float(x) for x in best[1]]}"
    return result, _fault(case, best, result)


def _fault(case, best, result):
    sign = -1 if case.problem.maximize else 1
    if best is not None:
        shown = f"{sign * digits.to_float(best[0])!r} at {[digits.to_float(x) for x in best[1]]}"
        if result.status == "infeasible":
            return f"infeasible, but it has {shown}"
        if result.bound is not None and not is_at_most(sign * result.bound, best[0]):
            return f"the bound {result.bound!r} cuts off {shown}"
    if result.solution is not None:
        check = check_point(case.problem, list(result.solution.values()))
        if not check.feasible or check.objective != result.objective:
            return f"the point is not as claimed: {check}"
    if result.status == "optimal" and abs(result.objective - result.bound) > max(
        1e-6, 1e-4 * abs(result.objective)
    ):
        return f"optimal, with {result.objective} and a bound of {result.bound}"
    if result.status == "unbounded" and case.is_complete:
        return "unbounded, with finitely many points"
    return "" if result.message or result.status == "optimal" else f"{result.status}, with no message"
