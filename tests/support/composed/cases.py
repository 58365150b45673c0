"""Random functions of one inner expression, typed by cases."""

_POINTS = ["0", "0", "1", "1", "-1", "2", "-2", "0.5", "-0.5", "0.1", "0.3", "-0.3", "1.5", "1/3"]
_SIZES = ["1", "1", "2", "0.5", "0.3", "3", "-1", "-2", "-0.7"]
_RELATIONS = ["<", "<=", ">", ">="] * 3 + ["==", "!="]
_TESTS = [*["U R P"] * 4, *["abs(U) R P"] * 3, "U^2 R P", "abs(U - P) R 1", "K*U R P", "P R U", "U^4 R P"]
_TESTS += ["abs(abs(U) - 1) R P", "(K*U + P)^2 R 1", "1 - U^2 R P", "U + P R 2*U", "exp(U) R 2"]
_TOTAL = ["P", "K*U", "K*U + P", "U^2/2", "K*abs(U) + P", "K*U^2 + P*U", "(U - P)^2", "exp(K*U)", "U^3"]
_TOTAL += ["sin(U)*U", "1/(1 + U^2)", "(1 - U^2)^3", "max(U, P)", "abs(K*U) - U^2"]
_PARTIAL = ["sqrt(U)", "log(U)", "1/U", "sqrt(U - P)", "log(abs(U))", "K/(U - P)", "sqrt(abs(U))", "U/U"]
_PARTIAL += ["U*log(U)", "sqrt(U)^2", "0*log(U + 1)", "sqrt(1 - U^2)", "floor(U)", "sqrt(2 - U)", "U^-2"]
#: In these the branches meet.
_JOINED = [
    "(U^2/2 if abs(U) <= D else D*abs(U) - D^2/2)",
    "(D*abs(U) - D^2/2 if U < -D or U > D else U^2/2)",
    "(U^2 if U^2 <= D else 2*sqrt(D)*abs(U) - D)",
    "(1 - (1 - (U/D)^2)^3 if -D <= U <= D else 1)",
    "(D*abs(U) if abs(U) <= D else ((6*D*abs(U) - U^2 - D^2)/4 if abs(U) <= 3*D else 2*D^2))",
    "(U - D if U < D else D*log(U/D))",
]


def _filled(random, shape, inner):
    pools = {"P": _POINTS, "K": _SIZES, "D": ["1", "0.5", "0.3", "2", "0.1234567890123457"]}
    for letter, pool in pools.items():
        shape = shape.replace(letter, f"({random.choice(pool)})")
    return shape.replace("R", random.choice(_RELATIONS)).replace("U", inner)


def by_cases(random, inner, depth=2):
    if random.random() < 0.15:
        return _filled(random, random.choice(_JOINED), inner)
    tests = [_filled(random, random.choice(_TESTS), inner) for _ in range(random.choice((1, 1, 1, 2)))]
    chosen, otherwise = (
        by_cases(random, inner, depth - 1)
        if depth and random.random() < 0.15
        else _filled(random, random.choice(_PARTIAL if random.random() < 0.25 else _TOTAL), inner)
        for _ in range(2)
    )
    return f"({chosen} if {random.choice([' and ', ' or ']).join(tests)} else {otherwise})"
