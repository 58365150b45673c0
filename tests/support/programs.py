"""Random Python programs of three arguments, in the styles that people write."""

import math
import random

import numpy as np

#: Halves and whole numbers, so that sums are exact in floats and many points tie.
GRID = [-2.0, -1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0]
BOUNDS = [(-2, 2)] * 3

_PRELUDE = """
def helper(u, v):
    if u > v:
        return u - v
    for step in range(2):
        if v > step:
            break
        u = u + 0.5
    return u

def bump(items, k, v):
    if v > 0:
        items[k] += v

class Box:
    def __init__(self, v):
        self.v = v
    @property
    def twice(self):
        return 2 * self.v
"""
_NUMBERS = [
    "{n} + {n}", "{n} - {n}", "{n} * {n}", "-{n}", "abs({n})", "{n} / 2", "{n} ** 2", "min({n}, {n})",
    "max({n}, {n}, {n})", "{n} if {c} else {n}", "helper({n}, {n})", "{n} // 0.5", "{n} % 1.5", "round({n})",
    "int({n})", "math.floor({n})", "math.ceil({n})", "np.round({n})", "np.sign({n})", "np.clip({n}, -1, 0.5)",
    "math.fmod({n}, 1.5)", "float({c})", "2 * ({c})", "{n} and {n}", "{n} or {n}",
    "np.where({c}, {n}, {n})[()]", "np.sum({a})", "np.max({a})", "({a}).min()", "np.dot({a}, {a})",
    "({a})[1]", "sorted({a})[1]", "sum(items)", "len(items)", "items[-1]", "max(items)",
    "sum(v for v in {a} if v > {n})", "np.sum(w[w > {n}])", "np.argmax({a})", "x[np.argmin({a})]",
    "[3, 1, 2][int({c}) + int({c})]", "box.twice", "table['k']", "np.count_nonzero({a} > 0)",
    "np.interp({n}, [-1, 0, 1], [1, -1, 0.5])", "np.heaviside({n}, 0.5)", "np.median({a})",
    "np.polyval([1, -1, 0.5], {n})", "np.fmax({f}, {n})", "max({n}, {f})", "np.nan_to_num({f})",
    "np.where({c}, {f}, {n})[()]",
]  # fmt: skip
#: These have no value somewhere, and are floats of NumPy's or raise there.
_FAILING = [
    "np.sqrt({n}) * 0 + {n}",
    "math.sqrt({n}) * 0",
    "np.arcsin({n}) * 0",
    "0 * math.log({n})",
    "0 / float({n})",
]
_ARRAYS = [
    "{a} + {a}", "{a} * {n}", "np.abs({a})", "({a})[::-1]", "np.roll({a}, 1)",
    "np.where({a} > {n}, {a}, {n})", "np.maximum({a}, {n})", "np.array([{n}, {n}, 1.0])", "np.sort({a})",
    "np.cumsum({a})", "np.floor({a})", "np.array([v if v < {n} else -v for v in {a}])", "({a} > 0) * 1.5",
    "{a} if {c} else {a}",
]  # fmt: skip
_CONDITIONS = [
    "{n} < {n}", "{n} <= {n}", "{n} > {n}", "{n} >= {n}", "{n} == {n}", "{n} != {n}", "{n} < {n} <= {n}",
    "{c} and {c}", "{c} or {c}", "not {c}", "np.any({a} > {n})", "all(v < {n} for v in {a})", "{n} in (0, 1)",
    "{f} > {n}", "{f} <= {n}", "np.isnan({f})", "any(math.sqrt(v) > {n} for v in {a})",
]  # fmt: skip
_STATEMENTS = [
    "a = {n}", "b = {n}", "a += {n}", "b *= {n}", "a, b = b, {n}", "w[{k}] = {n}", "w += {a}",
    "w[1:] = ({a})[:2]", "w[w > {n}] = {n}", "w = 1.0 * {a}", "view[0] = {n}", "items.append({n})",
    "items[0] = {n}", "bump(w, {k}, {n})", "bump(items, 0, {n})", "box.v = {n}", "table['k'] += {n}",
    "counts[{k}] = {n}", "a = {f}",
]  # fmt: skip


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, template, depth):
        head, *rest = template.split("{")
        return head + "".join(self.part(piece[0], depth) + piece[2:] for piece in rest)

    def part(self, kind, depth):
        pick = self.random.choice
        if kind == "k":
            return pick("012")
        if kind == "n" and (depth <= 0 or self.random.random() < 0.3):
            return pick(["x[0]", "x[1]", "x[2]", "a", "b", "w[0]", "w[2]", "0", "1", "0.5", "(-1)"])
        if kind == "a" and (depth <= 0 or self.random.random() < 0.5):
            return pick(["x", "w"])
        choices = {"n": _NUMBERS, "f": _FAILING, "a": _ARRAYS, "c": _CONDITIONS[: None if depth > 0 else 6]}
        return f"({self.fill(pick(choices[kind]), depth - 1)})"

    def block(self, depth, is_in_loop=False):
        count = self.random.randint(1, 2)
        return ["    " + line for _ in range(count) for line in self.statement(depth, is_in_loop)]

    def statement(self, depth, is_in_loop):
        draw, test = self.random.random() if depth else 1, self.part("c", 1)
        if draw < 0.3:
            lines = [f"if {test}:", *self.block(depth - 1, is_in_loop)]
            for word in (f"elif {self.part('c', 1)}:", "else:"):
                lines += [word, *self.block(depth - 1, is_in_loop)] * (self.random.random() < 0.4)
            return lines
        if draw < 0.4:
            head = self.random.choice(
                ["for i in range(2):", "for i, b in enumerate(x):", "for b in w[w > 0]:"]
            )
            return [head, *self.block(depth - 1, True)]
        if draw < 0.5:
            exits = [f"return {self.part('n', 1)}", "return np.inf", "raise ValueError"]
            return [
                f"if {test}:",
                "    " + self.random.choice(exits + ["break", "continue"] * 2 * is_in_loop),
            ]
        if draw < 0.56:
            risk = f"    a = {self.fill(self.random.choice(_FAILING[1::2]), 1)}"
            body = self.block(depth - 1, is_in_loop)
            return ["try:", *body, risk, "except ValueError:", *self.block(depth - 1, is_in_loop)]
        return [self.fill(self.random.choice(_STATEMENTS), 2)]


def program(seed):
    """Its text and its function, which has no source file."""
    writer = Writer(seed)
    lines = [
        "def f(x):",
        "    a, b, w, items = x[0], 0.5, np.zeros(3), [x[1]]",
        "    view, box, table, counts = w[1:], Box(x[2]), {'k': 1}, np.zeros(3, int)",
        *writer.block(2),
        *writer.block(2),
        "    kept = w @ [4, 8, 16] + sum(items) + box.v + table['k'] + counts.sum()",
        f"    return a + 2 * b + kept + {writer.part('n', 2)}",
    ]
    names = {"np": np, "math": math}
    exec(_PRELUDE + (text := "\n".join(lines)), names)
    return text, names["f"]
