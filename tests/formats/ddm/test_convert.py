import random
import re
from fractions import Fraction as F
from importlib import resources
from pathlib import Path

import pytest
from formats.samples import FILES, TANK, gms_program, nl_objective, numbers_at

import ddlang
from ddlang.api import read_problem
from ddlang.formats.ddm.writer import ddm_text
from ddlang.model.check import check_point
from ddlang.model.exact import Undefined, evaluate

GRAMMAR = resources.files("ddlang.grammar").joinpath("ddm.lark").read_text(encoding="utf-8")
WORDS = sorted({*re.findall(r'"([a-z]+)"', GRAMMAR), "pi", "inf", "load", "sum", "gamma"})


def test_a_nl_file_becomes_a_model_that_a_person_can_read(command):
    assert command("convert", str(FILES / "tank.nl")).stdout.splitlines() == [
        "# Converted from tank.nl",
        "",
        "var radius in [0.5, 4] start 1.25;",
        "var rings integer in [1, 6];",
        "var lid_a_b;  # lid['a b']",
        "var valve binary;",
        "var bolts integer in [0, inf] start 2;",
        "",
        "minimize cost: 1.5*(radius*rings + 0.1*radius) + gamma(radius) + 7 - 0.3*valve + 2*bolts;",
        "",
        "subject to volume: radius^2*rings >= 8;",
        "subject to weight: 1 <= radius*rings + 0.1*radius - lid_a_b <= 20.5;",
        "subject to parts: lid_a_b + 2.5*valve - bolts == 3;",
    ]


@pytest.mark.parametrize("name", ["tank.nl", "pipes.gms"])
def test_a_converted_file_is_the_same_model(command, name):
    assert command("convert", str(FILES / name), "-o", "out.ddm").exit_code == 0
    point = [F(k, 3) for k in range(1, 8)]
    assert numbers_at(read_problem(Path("out.ddm")), point) == numbers_at(read_problem(FILES / name), point)


def random_expression(rng, depth):
    if not depth or rng.random() < 0.15:
        return rng.choice(["v0", "v1", "n2", "n-3", "n0.5", "n-1", "n0"])
    code, count = rng.choice([(0, 2), (1, 2), (2, 2), (3, 2), (5, 2), (16, 1), (15, 1)])
    return ",".join([f"o{code}", *(random_expression(rng, depth - 1) for _ in range(count))])


def value_or_none(expression, point):
    try:
        return float(evaluate(expression, point))
    except Undefined:
        return None


def test_brackets_keep_the_values_and_the_domain_of_random_expressions(read):
    rng, compared = random.Random(0), 0
    for _ in range(200):
        problem = read("nl", nl_objective(random_expression(rng, 3)))
        expected = value_or_none(problem.objective, [-2, 3])
        assert value_or_none(read("ddm", ddm_text(problem)).objective, [-2, 3]) == pytest.approx(expected)
        compared += expected is not None
    assert compared > 100


@pytest.mark.parametrize(
    "number", ["0.1", "-1e-7", "1.5e300", "123456789012345678901234567890.123456789", "1e15"]
)
def test_numbers_keep_every_digit(read, number):
    assert evaluate(read("ddm", ddm_text(read("nl", nl_objective(f"n{number}")))).objective) == F(number)


@pytest.mark.parametrize(
    "names",
    [
        ["x[1]", "x_1", "x(1)", "1", "größe"],
        ["a;b", "#", "c\x1b[0m", "x²", "x2"],
        *([*WORDS, *"abcd"][start : start + 5] for start in range(0, len(WORDS), 5)),
    ],
)
def test_any_names_become_distinct_legal_ones(read, names):
    Path("model.col").write_text("\n".join(names), encoding="utf-8")
    Path("model.row").write_text("\n".join(names[:4]), encoding="utf-8")
    problem = read("nl", TANK)
    text = ddm_text(problem)
    assert text.replace("\n", "").isprintable()
    assert numbers_at(read("ddm", text), [1, 2, 3, 4, 5]) == numbers_at(problem, [1, 2, 3, 4, 5])


def test_shared_parts_are_written_once(read):
    chain = "".join(f"V{k + 1} 0 0,o0,v{k},o15,v{k}," for k in range(1, 101))
    text = ddm_text(read("nl", nl_objective("v101", defined=100, before=chain)))
    assert len(text) < 10_000
    assert evaluate(read("ddm", text).objective, [0, 1]) == 2**100


def test_deep_and_long_expressions_are_written_in_short_lines(read):
    expression = "abs(1 + " * 1000 + "x" + ")" * 1000 + " + y" * 1000
    text = ddm_text(
        read("gms", gms_program(expression, after="x.up = " + "(1 + " * 99 + "1" + ")" * 99 + ";"))
    )
    assert max(map(len, text.splitlines())) <= 110
    problem = read("ddm", text)
    assert (evaluate(problem.rows[0].left, [1, 2, 0]), evaluate(problem.variables[0].upper)) == (3001, 100)


def test_the_domain_of_a_free_row_is_kept(read):
    problem = read("ddm", ddm_text(read("gms", gms_program("log(x)").replace("=e=", "=n="))))
    assert [check_point(problem, [x, 0, 5]).feasible for x in (1, -1)] == [True, False]


def test_a_bad_model_leaves_the_output_file_alone(command, write):
    write("out.ddm", "var kept;")
    result = command("convert", write("cut.nl", TANK[:-9]), "-o", "out.ddm")
    assert (result.exit_code, Path("out.ddm").read_text()) == (2, "var kept;")
    assert "cut short" in result.stderr


def test_convert_does_not_write_over_its_input(command, write):
    assert command("convert", write("tank.nl", TANK), "-o", "tank.nl").exit_code == 2
    assert Path("tank.nl").read_text() == TANK


def test_a_file_and_its_conversion_solve_to_the_optimum(command):
    """A flow of 4 needs a diameter of 1, and the head then holds without a pump: the cost is 2.5."""
    command("convert", str(FILES / "pipes.gms"), "-o", "out.ddm")
    for path in (FILES / "pipes.gms", "out.ddm"):
        result = ddlang.load(path).solve()
        assert (result.status, result.objective) == ("optimal", pytest.approx(2.5, rel=2e-4))
