"""A model as plain data, the best point on its grid, and the check of any point. It imports no ddlang."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from support.composed.arithmetic import Ball, Undefined, Unsure, ball, formula, is_whole, largest_part, sign
from support.composed.forest import forest_file

#: A wider layer is cut down to its best states, and the enumeration is then not complete.
_MOST_STATES = 48
_TOLERANCE = 1e-6
_ALLOWED_SIGNS = {"<=": (-1, 0), "==": (0,), ">=": (0, 1)}


def spelled(number):
    """As a short decimal if it is one."""
    if number.denominator == 1:
        return str(number)
    text = repr(float(number))
    return text if len(text) < 11 and Fraction(text) == number else f"({number})"


def added(terms):
    return " + ".join(terms).replace("+ -", "- ") or "0"


def negated(term):
    is_product = term[0] == "-" and all(
        term.count("(", 0, k) > term.count(")", 0, k) for k, letter in enumerate(term) if letter == " "
    )
    return term[1:] if is_product else f"-({term})"


@dataclass(frozen=True)
class Variable:
    """An infinite end is None. It is tried at the `grid`, and at its `formulas` in earlier variables."""

    name: str
    lower: object
    upper: object
    grid: tuple = ()
    formulas: tuple = ()
    is_integer: bool = False
    #: Declared as one of the grid's values.
    is_listed: bool = False
    #: It cannot lie between these two, by more than a row's tolerance.
    gap: tuple = ()

    def admits(self, x):
        return (
            (self.lower is None or sign(x - self.lower) >= 0)
            and (self.upper is None or sign(x - self.upper) <= 0)
            and (not self.is_integer or is_whole(x))
            and (not self.is_listed or x in self.grid)
            and not (self.gap and self.gap[0] + _TOLERANCE < float(x) < self.gap[1] - _TOLERANCE)
        )

    def __str__(self):
        if self.is_listed:
            return f"var {self.name} in {{{', '.join(map(spelled, self.grid))}}};"
        lower = "-inf" if self.lower is None else spelled(self.lower)
        upper = "inf" if self.upper is None else spelled(self.upper)
        ends = "" if self.lower is None and self.upper is None else f" in [{lower}, {upper}]"
        if self.gap:
            below, above = map(spelled, self.gap)
            first = f"{{{lower}}}" if below == lower else f"[{lower}, {below}]"
            ends = f" in {first} union [{above}, {upper}]"
        return f"var {self.name}{' integer' * self.is_integer}{ends};"


@dataclass(frozen=True)
class Row:
    terms: tuple
    relation: str
    side: object
    #: A binary's name, and the value at which the row must hold.
    switch: tuple = ()
    #: A variable whose formulas are derived to make this row tight, which no Ball could show.
    solved_for: str = ""
    #: How many of the terms are typed on the left. The others are moved to the right.
    on_left: int | None = None
    #: The row in other words, which the solver gets.
    typed: str = ""

    def holds(self, total, point):
        if self.switch and point[self.switch[0]] != self.switch[1]:
            return True
        if type(point.get(self.solved_for)) is Ball:
            return True
        return sign(total - self.side) in _ALLOWED_SIGNS[self.relation]

    def __str__(self):
        if self.typed:
            return f"subject to {self.typed};"
        switch = "{} == {} => ".format(*self.switch) if self.switch else ""
        left = self.terms[: self.on_left]
        right = [*map(negated, self.terms[len(left) :]), *[spelled(self.side)] * bool(self.side)]
        return f"subject to {switch}{added(left)} {self.relation} {added(right)};"


@dataclass
class Model:
    variables: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    objective: list = field(default_factory=list)
    #: 1 to minimize, and -1 to maximize.
    sense: int = 1
    #: Whether the objective is known to have a finite bound, and whether the grids hold an optimum if any.
    is_bounded: bool = True
    is_finite: bool = True

    def __str__(self):
        goal = f"{'minimize' if self.sense > 0 else 'maximize'} {added(self.objective)};"
        text = "\n".join([*map(str, self.variables), *[goal] * bool(self.objective), *map(str, self.rows)])
        return f'use "{forest_file()}" as forest;\n{text}' if "forest(" in text else text

    def value_at(self, point):
        return sum(formula(term)(point) for term in self.objective)


class Best(NamedTuple):
    """A point that is surely feasible, or None. If it `is_optimal`, the model has no better one."""

    point: dict | None
    value: object
    is_optimal: bool


class _Term:
    """`row` is None in the objective. It remembers its values, since many states share them."""

    def __init__(self, text, row):
        self.formula, self.row, self._values = formula(text), row, {}
        self.names = tuple(self.formula.names)

    def at(self, point):
        key = tuple([id(point[name]) for name in self.names])
        if key not in self._values:
            # The point is kept so that no id is used again.
            self._values[key] = self.formula(point), point
        return self._values[key][0]


def _layers(model):
    """For each variable: the terms and rows that it completes, and the variables still needed after it."""
    place = {variable.name: k for k, variable in enumerate(model.variables)}
    terms, rows, needed = ([[] for _ in place] for _ in range(3))

    def last_of(names):
        last = max([0, *map(place.get, names)])
        for name in names:
            for k in range(place[name], last):
                needed[k].append(name)
        return last

    def add(text, row):
        term = _Term(text, row)
        terms[last := last_of(term.names)].append(term)
        return last

    for text in model.objective:
        add(text, None)
    for number, row in enumerate(model.rows):
        last = max(add(text, number) for text in row.terms)
        others = [name for name in (*row.switch[:1], row.solved_for) if name]
        rows[last_of([model.variables[last].name, *others]) if others else last].append(number)
    for variable in model.variables:
        for text in variable.formulas:
            last_of([variable.name, *formula(text).names])
    return zip(model.variables, terms, rows, map(set, needed), strict=True)


def best_on_grid(model):
    """Dynamic programming. A state is the variables that are still needed, and the rows' partial sums."""
    states, is_complete = [(0.0, {}, {})], model.is_finite
    for variable, terms, rows, needed in _layers(model):
        following, solvers = {}, [_Term(text, None) for text in variable.formulas]
        for cost_before, point_before, sums_before in states:
            for candidate in (*variable.grid, *solvers):
                try:
                    is_solved = type(candidate) is _Term
                    x = candidate.at(point_before) if is_solved else candidate
                    if is_solved and not variable.admits(x):
                        continue
                    cost, point, sums = cost_before, {**point_before, variable.name: x}, sums_before.copy()
                    for term in terms:
                        if term.row is None:
                            cost += model.sense * float(term.at(point))
                        else:
                            sums[term.row] = sums.get(term.row, 0) + term.at(point)
                    if not all(model.rows[k].holds(sums.pop(k), point) for k in rows):
                        continue
                except Undefined:
                    continue
                except (Unsure, OverflowError):
                    is_complete = False
                    continue
                key = (*[id(point[name]) for name in needed], *sums.values())
                if key not in following or cost < following[key][0]:
                    following[key] = cost, point, sums
        states = sorted(following.values(), key=lambda state: state[0])
        if len(states) > _MOST_STATES:
            # Half go by their cost, and the rest are spread out, since the cheapest often break a later row.
            half = _MOST_STATES // 2
            states, is_complete = states[:half] + states[half :: len(states) // half], False
    if not states:
        return Best(None, None, is_complete)
    try:
        return Best(states[0][1], model.value_at(states[0][1]), is_complete)
    except (Unsure, OverflowError):
        return Best(None, None, False)


def objection_to(model, point, objective):
    """Why the point is surely not feasible with this objective, within the manual's tolerances, or ""."""
    for part in (*model.variables, *model.rows, model):
        try:
            if isinstance(part, Variable):
                if not part.admits(point[part.name]):
                    return f"it breaks `{part}`"
            elif isinstance(part, Row):
                if miss := _miss(part, point):
                    return f"it misses `{part}` by {miss:.3g}"
            else:
                value = ball(model.value_at(point))
                if abs(value.middle - objective) > value.radius + 1e-9 * max(1, abs(objective)):
                    return f"its objective is {value.middle!r}"
        except Undefined:
            return f"`{'the objective' if part is model else part}` is undefined there"
        except (Unsure, OverflowError):
            continue
    return ""


def _miss(row, point):
    excess = ball(sum(formula(term)(point) for term in row.terms) - row.side)
    if row.switch and point[row.switch[0]] != row.switch[1]:
        return 0
    miss = abs(excess.middle) - excess.radius
    if miss <= _TOLERANCE or sign(excess) in _ALLOWED_SIGNS[row.relation]:
        return 0
    return miss if miss > 1e-9 * largest_part(added(row.terms), point) else 0
