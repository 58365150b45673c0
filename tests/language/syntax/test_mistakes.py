import pickle

import pytest

from ddlang.errors import ModelError
from ddlang.language.reader import read_text

DECLARED = "var x; var b binary; var d[1..3]; param n = 3; set S = {oil, gas}; param p[S] = 1;\n"


def error_of(text):
    with pytest.raises(ModelError) as caught:
        read_text(text, name="m.ddm")
    return caught.value


# @ marks where the caret belongs.
@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("minimize 2@x;", "write `2*x`"),
        ("minimize (x + 1)@(x - 1);", "operator is missing"),
        ("minimize @x(n + 1);", "write `x*(...)`"),
        ("minimize @d(1);", "square brackets"),
        ("minimize @tahn(x);", "Did you mean tanh?"),
        ("minimize @ln(x);", "log(x)"),
        ("minimize @X;", "Did you mean x?"),
        ("minimize @e^x;", "exp(1)"),
        ("minimize @exp;", "is a function"),
        ("minimize @w; var w;", "declared before it is used"),
        ("minimize p[@oil];", 'quote it: "oil"'),
        ("minimize x@", "semicolon is missing"),
        ("var w@ var v;", "semicolon is missing"),
        ("minimize (x + 1@;", "expected `)`"),
        ("minimize d[1@);", "expected `]`"),
        ("minimize x@);", "closes nothing"),
        ("minimize x + @;", "expected a value"),
        ('minimize p[@"oil];', "never closed"),
        ("minimize x@\u00b2;", "`^`"),
        ("minimize x @% 2;", "mod(a, b)"),
        ("@// remark", "starts with `#`"),
        ("@minimise x;", "Did you mean minimize?"),
        ("@s.t. x <= 1;", "subject to"),
        ("minimize @atan(x, 1);", "takes 1 argument, but has 2"),
        ("minimize @max(x);", "at least 2 arguments"),
        ("def f(u, v) = u; minimize @f(x);", "`f(u, v)`"),
        ("minimize exp(x @for i in S);", "does not take `for`"),
        ("minimize sum(d[i], i @in 1..3);", "for i in S"),
        ("minimize @max(x for i in {});", "too few values"),
        ("minimize @d;", "takes 1 index"),
        ("minimize @x[1];", "takes no index"),
        ("minimize @S;", "is a set"),
        ("minimize d[@1..3];", "found a set"),
        ("minimize d[@1.5];", "the index 1.5 is outside"),
        ('minimize p[@"oli"];', 'Did you mean "oil"?'),
        ("subject to r[i in 1..3]: d[@i + 1] <= 1;", "the index 4 is outside the set of d (where i = 3)"),
        ("var t[i in 1..3 if i > 1]; minimize @t[1];", "there is no t[1]"),
        ("param q[i in 1..2] = @q[2];", "there is no q[2]"),
        ("minimize d[@b + 1];", "an index cannot depend on the variable b"),
        ("minimize sum(1 for i in 1..3 if @d[2] > 0);", "a condition cannot depend on the variable d[2]"),
        ("minimize 1 if @n else 2;", "expected a condition"),
        ("minimize (@n > 1)*x;", "not a value"),
        ("minimize sum(x for s in S if s @< 1);", "cannot order"),
        ("minimize sum(x@*s for s in S);", 'found the text "oil"'),
        ("minimize x@*inf;", "cannot compute with inf"),
        ("minimize @1e999*x;", "too large"),
        ("minimize x; @maximize x;", "already has an objective"),
        ("subject to x @< 1;", "never reached"),
        ("subject to x @!= 1;", "margin"),
        ("subject to x =@< 1;", "`<=`"),
        ("subject to @x + 1;", "compares nothing"),
        ("subject to 0 <= x @>= 1;", "point the same way"),
        ("subject to c @x <= 1;", "put `:` after it"),
        ("subject to c: x <= 1; subject to @c: x >= 0;", "already used"),
        ("subject to x <= 1 @for i in S;", "name[i in S]"),
        ("subject to @x == 1 => d[1] <= 0;", "x is not binary"),
        ("subject to b == @2 => x <= 0;", "0 or 1"),
        ("subject to @x => 1;", "`>=`"),
        ("var @x;", "already declared, at m.ddm:1:5"),
        ("var @pi;", "predefined"),
        ("var @in;", "reserved"),
        ("var w @>= 0;", "in [0, inf]"),
        ("var w @integr;", "Did you mean integer?"),
        ("var w integer @binary;", "already has its type"),
        ("var w binary in [@0, 1];", "takes no bounds"),
        ("var w in [0, @x];", "as a row"),
        ("var w in [@inf, 1];", "lower bound cannot be inf"),
        ("var w start @inf;", "finite"),
        ("var w[@n];", "1..n"),
        ("var w[1..@n/2];", "whole numbers, but this is 1.5"),
        ("var w[i in S, @i in S];", "named twice"),
        ("set T = {a, @'a'};", "twice"),
        ("param @q;", "--set q="),
        ("param q = @x;", "use `let`"),
        ("param q = 1@/0;", "division by zero"),
        ("param q = @log(-1);", "outside the domain"),
        ("param q = 1@,5;", "with a point"),
        ("param q = @[1];", "is one value"),
        ("param q[S] = @[1, 2, 3];", "needs 2 items, but is given 3"),
        ("param q[S] = @{oil: 1};", "no value for q[gas]"),
        ("param q[S] = {oil: 1, @Gas: 2};", 'Did you mean "gas"?'),
        ("param q[S] = {oil: 1, gas: 2, oil: @3};", "given twice"),
        ("param q[S, S] = [@1, 2];", "q[oil,...] needs a list"),
        ('param q = 2*@load("f.csv");', "load must be all"),
        ('param q = load(@"absent.csv");', "no such file"),
        ("def f(t) = 1 + @f(t);", "cannot be recursive"),
        ("def never(t) = @u;", "u is not declared"),
        ("minimize sum(@typo for i in {});", "typo is not declared"),
        ('use @"data.csv";', "use `load`"),
    ],
)
def test_a_mistake_gets_one_error_at_its_place(marked, words):
    error = error_of(DECLARED + marked.replace("@", ""))
    assert words in f"{error.message} {error.hint}"
    assert error.position[1:] == (2, marked.index("@") + 1)
    assert len(error.errors) == 1


def test_an_error_shows_its_line_with_a_caret_and_a_hint():
    assert str(error_of("var 長さ;\n\tminimize 長さ + tahn(長さ);\n")).split("\n") == [
        "m.ddm:2:16: error: there is no function tahn",
        " 2 |     minimize 長さ + tahn(長さ);",
        "   |                     ^",
        "Did you mean tanh?",
    ]


def test_a_long_line_is_cut_around_the_caret():
    _, line, caret, _ = str(error_of("var x; minimize " + "x + " * 500 + "w" + " + x" * 500 + ";")).split(
        "\n"
    )
    assert len(line) < 140
    assert line[caret.index("^")] == "w"


def test_control_characters_in_a_model_do_not_reach_the_terminal():
    assert "\x1b" not in str(error_of("var x\x1b[2J;"))


def test_independent_errors_come_together_and_their_consequences_stay_silent():
    error = error_of(
        "var x in [0, 1]\n"
        "var y in [0, 1;\n"
        "param p[1..2] = [1];\n"
        "def f(t) = 2t;\n"
        "subject to a: x + y + p[1] + f(x) <= 1;\n"
        "subject to b: sine(x) <= z + z;\n"
    )
    assert [each.position.line for each in error.errors] == [1, 2, 3, 4, 6, 6]
    assert str(error).endswith("6 errors")
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_a_flood_of_errors_is_cut_short():
    assert str(error_of("nonsense;\n" * 1000)).endswith("stopped after 20 errors")


def test_an_empty_model_is_an_error():
    assert "no statements" in error_of("# nothing yet\n").message
