"""Motifs with a freedom, which a bound, a row or a stray term often takes away again."""

import itertools
from fractions import Fraction

_HALF = Fraction(1, 2)


def amplitudes(draft):
    """A fit whose free linear parameters are large at its best point, where a factor is nearly 0."""
    small = Fraction(1, draft.pick(2, 10, 100))
    rate = draft.variable("k", small, 2, (small, 1, 2), at=draft.pick(small, small, 1)).name
    sizes = [draft.pick(-300, -7, 2, 40) for _ in range(draft.pick(1, 1, 2))]
    names = [draft.variable("c", None, None, (0, size), at=size).name for size in sizes]
    shapes = draft.pick(("sin(T*Z)", "cos(T*Z)"), ("exp(-T*Z)", "1"), ("Z^T", "Z"), ("1/(Z + T)", "sqrt(Z)"))
    for time in (1, 2, 3, 5):
        curve = " + ".join(
            f"{c}*{draft.fill(s, T=str(time), Z=rate)}" for c, s in zip(names, shapes, strict=False)
        )
        residual = draft.vanishing(f"({curve})")
        draft.cost(draft.pick(f"{residual}^2", f"{residual}^2", f"abs({residual})"), True)


def phase(draft):
    lower, upper = draft.pick((0, 7), (0, 6), (-3, 3), (0, 1), (None, None), (2, None))
    grid = [x for x in range(-3, 8) if (lower is None or x >= lower) and (upper is None or x <= upper)]
    angle, rate = draft.variable("p", lower, upper, grid).name, draft.continuous("w", 1, 2).name
    shape = draft.pick("T*Z + H", "T*Z - 2*H", "Z*(T - H)", "(T + H)/Z", "3*(T*Z + H/2)")
    for time in draft.random.sample(range(1990, 1997), 3):
        harmonic = draft.pick(*["1"] * 8, "2", "-1", "0.5", "1.5")
        wave = f"{draft.pick('sin', 'cos')}({harmonic}*({draft.fill(shape, T=str(time), Z=rate, H=angle)}))"
        draft.cost(draft.pick(f"9*{draft.vanishing(wave)}^2", draft.scaled(wave)), True)
    if draft.chance(0.15):
        draft.place(draft.fill(draft.pick("T", "sin(T^2)", "T*cos(T + Z)", "sin(T*Z)"), T=angle, Z=rate))


def offset(draft):
    """Distances from a free point, less a radius. The anchor may be far out."""
    far = draft.pick(0, 0, 30, -1000)
    x, y = (draft.variable("c", None, None, (-1, 0, 2, far or 1), at=at).name for at in (far or 1, 0))
    radius = draft.variable("d", draft.pick(None, 0), None, (0, 1, 3, abs(far) + 2), at=abs(far) + 2).name
    shape = draft.pick("sqrt(T^2 + Z^2) - H", "H - norm(2, T, Z)", "(T^2 + Z^2)^0.5/2 + H", "T^2 + Z^2 - H^2")
    for _ in range(3):
        a, b = (draft.shifted(name, draft.random.randint(-3, 3)) for name in (x, y))
        own = draft.pick(*[shape] * 12, f"2*({shape})", f"{shape} + T", f"({shape}) + H", "sqrt(2*T^2) - H")
        residual = f"({draft.fill(own, T=a, Z=b, H=radius)})"
        if draft.chance(0.8):
            draft.cost(draft.pick("{}^2", "abs{}").format(f"({draft.vanishing(residual)})"), True)
        else:
            draft.row_by_anchor([residual])


def ratio(draft):
    ranges = [(0, 2), (0, 4), (-1, 2), (-3, 0), (None, None), (0, None), (1, None), (None, -1)]
    names = []
    for lower, upper in draft.random.choices(ranges, k=2):
        values = (-1000, -3, -1, 0, Fraction(1, 100), _HALF, 1, 2, 4, 1000)
        grid = [x for x in values if (lower is None or x >= lower) and (upper is None or x <= upper)]
        names.append(draft.variable("r", lower, upper, grid).name)
    shapes = [
        *["(A*T + B*Z)/sqrt(T^2 + K*Z^2)", "(A*T + Z + B)/sqrt(T^2 + Z^2 + K)", "T*Z/(T^2 + K*Z^2)"],
        *["max(T, A*Z + B)/norm(1, T, Z)", "(T^3 + A*Z)/(abs(T)^3 + Z^2)", "sqrt(T*Z)/(abs(T) + abs(Z))"],
        *["log(T^2 + K*Z^2) - 2*log(abs(T) + abs(Z))", "F(T/norm(2, T, Z))", "(T + A)/(1 + T^2 + Z^2)"],
        *["sign(T)*Z^2*(T^2 + Z^2)^-1", "relu(T - Z)/(K + sqrt(T^2 + Z^2))", "T*cos(Z)/(abs(T) + abs(Z))"],
    ]
    draft.cost(draft.scaled(draft.fill(draft.pick(*shapes), T=names[0], Z=names[1])), False)
    if draft.chance(0.5):
        draft.row_by_anchor([names[0], draft.scaled(draft.pick(names[1], f"{names[1]}^2"))])


def items(draft):
    """Points on a line or in a plane, with terms in their distances."""
    axes, ends = draft.pick("u", "uv", "uv"), draft.pick((-1, 1), (-2, 2), (0, 2), (-1, 2))
    is_whole, points = draft.chance(0.15), []
    for _ in range(4 - len(axes) + draft.chance(0.4)):
        lower, upper = draft.pick(*[ends] * 9, (0, 1))
        grid = range(lower, upper + 1)
        points.append(
            [draft.variable(a, lower, upper, grid, None, is_whole, is_integer=is_whole).name for a in axes]
        )
    measure = draft.pick("(T - Z)^2", "(T - Z)^2", "(T - Z)^2", "abs(T - Z)", "T*Z")
    pull = draft.fill(draft.pick("(T - 2)^2", "A*T", "abs(T - 1)", "-sqrt(T + 9)", "max(-T, -4)"), T="#")
    for first, second in itertools.combinations(points, 2):
        parts = [draft.fill(measure, T=a, Z=b) for a, b in zip(first, second, strict=True)]
        distance = f"({' + '.join(parts)}{draft.pick(*[''] * 14, ' + ' + parts[0], ' + 1')})"
        draft.cost(pull.replace("#", distance), True)
    side, kind = draft.pick(1, 2, 4), draft.pick("", "", "<=", ">=")
    for point in points if kind else ():
        draft.row([f"{name}^2" for name in point], kind, draft.pick(*[side] * 9, 1))
    if draft.chance(0.2):
        draft.place(draft.fill(draft.pick("T", "T^2", "T*X", "sqrt(T)"), T=draft.pick(*draft.pick(*points))))
