"""Whatever is in stdlib/ is tested here, without being named."""

import math
from fractions import Fraction

import mpmath
import pytest

import ddlang
from ddlang.functions import catalog, native
from ddlang.functions.checking.audit import audit
from ddlang.functions.registry import Registry
from ddlang.language.reader import read_expression
from ddlang.model.graph import Graph

STANDARD = catalog.standard_functions()


@pytest.mark.parametrize("name", sorted(STANDARD))
def test_every_declared_fact_survives_the_audit(name):
    function = STANDARD[name]
    audit(function)
    assert native.runs_natively(function) or not function.built_in


def test_the_model_reader_accepts_every_formula_and_definition():
    for function in STANDARD.values():
        names = [argument.name for argument in function.arguments]
        texts = [function.formula, function.derivative_formula]
        if function.variadic:
            names, texts = ["x1", "x2", "x3"], [function.formula and function.formula(3)]
        graph = Graph()
        variables = {name: graph.variable(k) for k, name in enumerate(names)}
        assert all(read_expression(text, graph, variables).operands for text in texts if text)
    for path in Registry().definition_files():
        ddlang.parse(f'use "{path.as_posix()}"; var x;')


def test_every_documented_built_in_exists():
    names = """exp log log10 log2 log1p expm1 sqrt sqr cbrt sin cos tan asin acos atan sinh cosh tanh asinh
    acosh atanh erf erfc normcdf normpdf gamma lgamma digamma beta centropy xlogx mod fmod abs sign floor ceil
    round trunc frac min max signpower sigmoid softplus relu swish gelu norm nonzero"""
    assert all(STANDARD[name].built_in for name in names.split())


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("mod", "-7 3", "2"),
        ("mod", "7 -3", "-2"),
        ("mod", "0.3 0.1", "0"),
        ("fmod", "-7 3", "-1"),
        ("fmod", "7 -3", "1"),
        ("frac", "-0.25", "0.75"),
        ("floor", "-0.5", "-1"),
        ("ceil", "-0.5", "0"),
        ("trunc", "-1.9", "-1"),
        ("round", "2.5", "3"),
        ("round", "-0.5", "-1"),
        ("round", "0.499", "0"),
        ("sign", "0", "0"),
        ("nonzero", "1e-400", "1"),
        ("sqrt", "0.09", "0.3"),
        ("cbrt", "-0.027", "-0.3"),
        ("log10", "0.001", "-3"),
        ("log2", "1024", "10"),
        ("gamma", "6", "120"),
        ("beta", "2 3", "1/12"),
        ("centropy", "0 5", "0"),
        ("xlogx", "0", "0"),
        ("signpower", "-4 1.5", "-8"),
        ("norm", "2 3 -4", "5"),
        ("norm", "1 1 -2 3", "6"),
        ("min", "3 1 2", "1"),
        ("max", "3 1 4", "4"),
        ("normcdf", "0", "0.5"),
    ],
)
def test_rational_values_are_exact(name, arguments, expected):
    value = STANDARD[name].exact(*map(Fraction, arguments.split()))
    assert (type(value), value) == (Fraction, Fraction(expected))


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("normcdf", mpmath.ncdf),
        ("normpdf", mpmath.npdf),
        ("erf", mpmath.erf),
        ("erfc", mpmath.erfc),
        ("gamma", mpmath.gamma),
        ("softplus", lambda x: mpmath.log(1 + mpmath.exp(x))),
        ("swish", lambda x: x * mpmath.sigmoid(x)),
        ("gelu", lambda x: x * mpmath.ncdf(x)),
    ],
)
def test_exact_values_have_the_working_precision_for_either_kind_of_argument(name, reference):
    with mpmath.workdps(50):
        for x in (mpmath.mpf(-2.75), Fraction(-11, 4)):
            assert mpmath.almosteq(STANDARD[name].exact(x), reference(mpmath.mpf(-2.75)), 1e-48)


@pytest.mark.parametrize(
    "call",
    ["log 0", "log1p -1", "sqrt -1e-400", "acos 1.00000000000000000001", "atanh 1", "gamma 0", "gamma -300",
     "lgamma -0.5", "digamma -0.5", "beta 1 0", "centropy 0 0", "centropy -1 -1", "mod 1 0", "fmod 0 0",
     "signpower 1 0", "norm -1 1 2"],
)  # fmt: skip
def test_exact_refuses_points_outside_the_domain(call):
    name, *arguments = call.split()
    with pytest.raises((ValueError, ArithmeticError)):
        STANDARD[name].exact(*map(Fraction, arguments))


def test_gamma_turns_within_a_few_roundings_of_where_digamma_is_zero():
    turns = [piece.upper for piece in STANDARD["gamma"].pieces if piece.upper_limit is None]
    assert [math.floor(turn) for turn in turns] == [*range(-170, 0), 1]
    with mpmath.workdps(30):
        for turn in turns:
            step = 4 * math.ulp(turn)
            assert mpmath.digamma(turn - step) < 0 < mpmath.digamma(turn + step)


@pytest.mark.parametrize(
    "name", sorted(name for name, f in STANDARD.items() if f.exact and len(f.pieces) > 1)
)
def test_turns_and_bends_lie_within_a_rounding_of_the_true_ones(name):
    function = STANDARD[name]
    with mpmath.workprec(400):
        for left, right in list(zip(function.pieces, function.pieces[1:], strict=False))[-6:]:
            if left.upper_limit is not None or function.integer_valued:
                continue
            for piece, side in ((left, -1), (right, 1)):
                x = Fraction(left.upper) + side * 4 * Fraction(math.ulp(max(abs(left.upper), 1)))
                steps = (Fraction(k, 2**90) for k in (-1, 0, 1))
                before, at, after = (mpmath.mpmathify(function.exact(x + step)) for step in steps)
                assert piece.direction * (after - before) >= 0
                assert piece.curvature * (before - 2 * at + after) >= 0
