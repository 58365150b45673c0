"""Random expressions, as text."""

SMOOTH = (
    "exp sin cos tanh atan erf sigmoid softplus sqr cosh sinh asinh normcdf normpdf swish gelu expm1 erfc"
)
PARTIAL = "log sqrt tan gamma lgamma digamma asin acos acosh atanh xlogx log1p log2 log10"
ROUGH = "abs relu floor ceil round trunc sign nonzero frac cbrt"
PAIRS = "min max min max mod fmod centropy beta signpower norm"
_PLAIN_NUMBERS = ["1", "2", "3", "0.5", "0.1", "0.3", "1.5", "2.5", "7", "0.25", "(1/3)", "pi", "0"]
_WILD_NUMBERS = ["1e-9", "1e9", "1e-17", "1e17", "1e300", "1e-300", "sqrt(2)", "exp(1)", "1e6", "1e-5"]
_EXPONENTS = ["2", "2", "2", "3", "4", "-1", "-2", "0.5", "1.5", "(1/3)", "-0.5", "0", "1", "0.7", "5", "-3"]
#: Shapes that a simplifier is tempted by.
_IDENTITIES = [
    "({0}/{0})", "({0} - {0})", "({0}*{0})", "sqrt({0})^2", "exp(log({0}))", "({0}^2)^0.5", "({0}*{1}/{0})",
    "(0*{0})", "(1/(1/{0}))", "(({0} + 1)*({0} - 2))", "({0}*(1 - {0}))", "({0}^2*{1}*{0}^-1)",
    "({0}^0.5*{0}^1.5)", "({0}/(1 + {0}^2))", "((2*{0})^3)^-1", "({0}*{1} - {1}*{0})",
    "log(0.5 + 3*exp({0}))", "log1p(exp({0}))", "log(2*exp({0}))", "({0}*log({0}))",
    "(({0} + 2)/(3*{0} - 1))", "sqrt({0}^2 + 2*{1}^2 + 1)", "({0}^2/{1})", "sqrt({0}*{1})",
    "({0}*log({0}/{1}))",
    "({0}*log({0} + {1}) + {1}*log({0} + {1}))", "({0}*exp({0}*{1}) - 2*{1}*exp({0}*{1}))",
]  # fmt: skip


class Expressions:
    """`wildness` is the share of constants that are huge, tiny or irrational."""

    def __init__(self, random, names, wildness=0.0):
        self._random, self._names, self._wildness = random, names, wildness

    def number(self):
        random = self._random
        text = random.choice(_WILD_NUMBERS if random.random() < self._wildness else _PLAIN_NUMBERS)
        return f"(-{text})" if random.random() < 0.3 else text

    def term(self, depth):
        random = self._random
        if depth == 0:
            name, kind = random.choice(self._names), random.random()
            if kind < 0.6:
                return name
            return f"({self.number()}*{name} + {self.number()})" if kind < 0.92 else self.number()
        first, second = self.term(depth - 1), self.term(random.randrange(depth))
        shape = random.choices(
            [
                "({0} + {1})", "({0} - {1})", "({0}*{1})", "({0}/{1})", "({0}^{1})",
                f"({{0}}^{random.choice(_EXPONENTS)})", f"({self.number()}*{{0}} + {{1}})",
                *(f"{random.choice(names.split())}({{0}})" for names in (SMOOTH, PARTIAL, ROUGH)),
                f"{random.choice(PAIRS.split())}({{0}}, {{1}})", random.choice(_IDENTITIES),
            ],
            [2, 2, 5, 2, 1, 4, 2, 5, 2, 3, 2, 2],
        )[0]  # fmt: skip
        return "(" + shape.format(first, second) + ")"

    def sum(self, count, depth):
        terms = [self.term(self._random.randint(0, depth)) for _ in range(count)]
        return " + ".join(
            f"{self.number()}*{term}" if self._random.random() < 0.5 else term for term in terms
        )

    def polynomial(self):
        """Squares that may make it convex, with products, higher powers and linear terms."""
        random, names = self._random, self._names
        sign = random.choice(("", "", "-"))
        terms = [f"{sign}{random.choice((1, 2, 0.5, 3))}*{x}^{random.choice((2, 2, 2, 4))}" for x in names]
        for _ in range(random.randint(1, 4)):
            shape = random.choice(
                ("{0}", "{0}*{1}", "{0}*{1}", "{0}^3", "{0}*sin({1})", "{0}^0.5", "({0}*{1})^2")
            )
            terms.append(f"{self.number()}*" + shape.format(random.choice(names), random.choice(names)))
        return " + ".join(terms)

    def singular(self):
        """Uses one variable several times, often with 0/0, a pole, a jump or a limit at infinity."""
        random, x = self._random, random_shift(self._random, self._names[0])
        zeros = [
            "{0}",
            "sin({0})",
            "(exp({0}) - 1)",
            "log(1 + {0})",
            "(1 - cos({0}))",
            "tanh({0})",
            "{0}^2",
            "abs({0})",
        ]
        top, bottom = (random.choice(zeros).format(x) for _ in range(2))
        step, other = (random.choice(["floor", "ceil", "round", "sign", "trunc"]) for _ in range(2))
        shapes = [
            f"{top}/{bottom}", f"(1/{top} - 1/{bottom})", f"{top}*exp({self.number()}*{x})", f"{x}^{top}",
            f"({step}({x}) - {other}({random.choice((1, 2, -1))}*{x}))", f"({x}^2 + {x})/({x}^2 + 1)",
            f"({x}^-4 - {x}^-2)", f"(log({x}) - {top})", f"exp({top}/{bottom})",
            f"({self.term(2)}*{self.term(2)})",
        ]  # fmt: skip
        return f"{random.choice(shapes)} + {random.choice(['0', self.term(1)])}"


def random_shift(random, name):
    return random.choice([name, name, f"({name} - 0.3)", f"(2*{name} + 1)", f"(1 - {name})"])
