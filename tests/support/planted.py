"""Random models around a planted feasible point, each also written in other units and with rounded data."""

import re
from dataclasses import dataclass
from fractions import Fraction
from random import Random

import mpmath

import ddlang

#: Written so that both ddlang and Python read them, with ^ for a power. Each is defined for u and v above 0.
_TERMS = [
    *["{u}"] * 4,
    *["{u}*{v}"] * 3,
    "{u}^2",
    "({u} - {c})^2",
    "({u} - {c})^3",
    "({u} - {v})^2",
    "{u}/{v}",
    "1/{u}",
    "{u}/({u} + {c})",
    "sqrt({u})",
    "{u}^{c}",
    "log({u})",
    "{u}*log({u})",
    "exp(-{c}*{u})",
    "exp({u}/4)*{v}",
    "sin({c}*{u})",
    "cos({u} + {v})",
    "tanh({u} - {v})",
    "erf({u} - {c})",
    "gamma({u}/2)",
    "abs({u} - {c})",
    "max({u}, {c}*{v})",
    "min({u}, {v})",
    "1/({u} - {v} + 1/7)^2/100",
]
_FUNCTIONS = {name: getattr(mpmath, name) for name in "sqrt log exp sin cos tanh erf gamma".split()}  # noqa: SIM905
_NUMBER = re.compile(r"<(.*?)>")


def _value(text, point):
    """By mpmath alone. A number is written <p/q>."""
    source = re.sub(r"(?<![\w.])(\d+)(?![\w.])", r"mpf(\1)", _NUMBER.sub(r"(\1)", text)).replace("^", "**")
    with mpmath.workdps(40):
        names = {f"x{k}": mpmath.mpf(x.numerator) / x.denominator for k, x in enumerate(map(Fraction, point))}
        return eval(source, _FUNCTIONS | {"mpf": mpmath.mpf}, names)


@dataclass
class Planted:
    """A row is its body, its relation, and how much room it has at `point`."""

    ranges: list
    integers: set
    point: list
    rows: list
    objective: str
    sense: str

    @property
    def value(self):
        return float(_value(self.objective, self.point))

    def worst_miss(self, point):
        misses = [0.0]
        for body, relation, room in self.rows:
            rise = float(_value(body, point) - _value(body, self.point))
            misses.append({"<=": rise - room, ">=": -rise - room, "==": abs(rise)}[relation])
        return max(misses)


def plant(seed):
    random = Random(f"planted {seed}")
    count = random.randint(1, 4)
    integers = {k for k in range(count) if random.random() < 0.3}
    ranges, point = [], []
    for k in range(count):
        step = Fraction(1, 1 if k in integers else random.choice([1, 2, 3, 7, 10]))
        lower = step * random.randint(1, 3)
        steps = random.randint(1, int(5 / step))
        ranges.append((lower, lower + steps * step))
        point.append(lower + step * random.choice([0, steps, *[random.randint(0, steps)] * 3]))

    def number(most):
        bottom = random.choice([1, 1, 2, 3, 6, 7, 10])
        return f"<{random.randint(1, most * bottom)}/{bottom}>"

    def body(most):
        terms = [
            random.choice(_TERMS).format(
                u=f"x{random.randrange(count)}", v=f"x{random.randrange(count)}", c=number(2)
            )
            for _ in range(random.randint(1, most))
        ]
        return " ".join(f"{random.choice('+-')} {number(3)}*({term})" for term in terms).removeprefix("+ ")

    while True:
        relations = [random.choice(["<=", ">=", "=="]) for _ in range(random.randint(0, 3))]
        rows = [(body(3), one, 0 if one == "==" else random.choice([0, 0, 0.5, 2])) for one in relations]
        model = Planted(ranges, integers, point, rows, body(4), random.choice(["minimize", "maximize"]))
        try:
            if all(abs(_value(text, point)) < 1e4 for text in [model.objective, *(row[0] for row in rows)]):
                return model
        except ZeroDivisionError:
            continue


class Spelling:
    """One way to write a model down. Without a seed, it is the plain one with exact numbers."""

    def __init__(self, model, seed=None):
        self.model, random = model, Random(f"spelling {seed}")
        count, is_plain = len(model.point), seed is None

        def unit():
            return Fraction(10) ** (0 if is_plain or random.random() < 0.3 else random.randint(-9, 9))

        self.units = [1 if k in model.integers else unit() for k in range(count)]
        self.shifts = [0 if is_plain else random.choice([0, 0, 0, -3, 20, 273]) for _ in range(count)]
        self.objective_unit, self.is_rounded = unit(), not is_plain and random.random() < 0.6
        variables = [self._variable(k) for k in range(count)]
        rows = [self._row(*row, unit(), random) for row in model.rows]
        if not is_plain:
            random.shuffle(variables)
            random.shuffle(rows)
        objective = f"{model.sense} {float(self.objective_unit):g}*({self._written(model.objective)});"
        self.text = "\n".join([*variables, objective, *rows])

    def _number(self, value):
        return f"({float(value):.15g})" if self.is_rounded else f"({value})"

    def _variable(self, k):
        lower, upper = (self._number((end + self.shifts[k]) * self.units[k]) for end in self.model.ranges[k])
        return f"var x{k}{' integer' * (k in self.model.integers)} in [{lower}, {upper}];"

    def _written(self, text):
        def original(match):
            k = int(match[1])
            scaled = match[0] if self.units[k] == 1 else f"{float(1 / self.units[k]):g}*{match[0]}"
            return f"({scaled} - ({self.shifts[k]}))" if self.shifts[k] else f"({scaled})"

        return _NUMBER.sub(lambda match: self._number(Fraction(match[1])), re.sub(r"x(\d)", original, text))

    def _row(self, body, relation, room, unit, random):
        room = -room if relation == ">=" else room
        side = _NUMBER.sub(
            r"(\1)", re.sub(r"x(\d)", lambda match: f"({self.model.point[int(match[1])]})", body)
        )
        side = f"{float(unit):g}*({side} + ({room}))"
        if self.is_rounded:
            value = (_value(body, self.model.point) + room) * unit.numerator / unit.denominator
            short = mpmath.nstr(value, 15).lstrip("-0.").partition("e")[0].replace(".", "").rstrip("0")
            # A number that happens to round to few digits would be taken as exact.
            side = (
                mpmath.nstr(value, 15)
                if len(short) >= 12 and abs(value) < 1e11 and abs(value / float(unit)) > 1e-20
                else side
            )
        left = f"{float(unit):g}*({self._written(body)})"
        return (
            f"subject to {random.choice([f'{left} {relation} {side}', f'{left} - ({side}) {relation} 0'])};"
        )

    def solve(self, **options):
        """The result, and its objective, bound and point in the plain model's units."""
        result = ddlang.parse(self.text).solve(**options)
        objective, bound = (
            None if x is None else x / float(self.objective_unit) for x in (result.objective, result.bound)
        )
        scales = list(enumerate(zip(self.units, self.shifts, strict=True)))
        point = result.solution and [Fraction(result[f"x{k}"]) / unit - shift for k, (unit, shift) in scales]
        return result, objective, bound, point


def fault_of(seed, **limits):
    """What is wrong with the answers to one model in two spellings, or "", and their statuses."""
    model = plant(seed)
    sign, answers = 1 if model.sense == "minimize" else -1, []
    for spelling in (Spelling(model), Spelling(model, seed)):
        result, objective, bound, point = spelling.solve(**limits)
        answers.append((result.status, objective, bound))
        # Only the pole of the last term lets an objective grow without limit.
        if result.status == "infeasible" or (result.status == "unbounded" and "1/7)" not in model.objective):
            fault = f"it says {result.status}"
        elif bound is not None and sign * (bound - model.value) > 1e-12 * (1 + abs(model.value)):
            fault = f"the bound {bound} passes the planted point's {model.value}"
        elif point and abs(objective) < 1e6 and model.worst_miss(point) > 1e-7:
            fault = f"the point misses a row by {model.worst_miss(point)}"
        else:
            continue
        return f"{fault}\n{spelling.text}", answers
    for (status, objective, _), (other_status, better, _) in (answers, answers[::-1]):
        # The gap, and what the released absolute gap is at the plain model's scale.
        is_beaten = (
            status == "optimal"
            and better is not None
            and sign * (objective - better) > 3e-4 * abs(objective) + 1e-5
        )
        if is_beaten or (status, other_status) == ("optimal", "unbounded"):
            return f"the designs differ: {answers}\n{Spelling(model).text}\n\n{spelling.text}", answers
    return "", answers
