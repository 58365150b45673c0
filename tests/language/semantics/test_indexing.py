"""Ranges with a step, indexed sets, checks, arrays as arguments, interp, and coupled recurrences."""

import itertools
from fractions import Fraction

import pytest
from scipy.interpolate import RegularGridInterpolator

import ddlang
from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.check import check_point
from ddlang.model.exact import evaluate
from ddlang.model.solution import point_of

DATA = """set NODES = {A, B, C}; set ROADS = {(A, B), (B, C), (A, C)}; set K = 1..3;
set NEAR[n in NODES] = {k for k in NODES if (n, k) in ROADS};
param need[NODES] = [-1, 0, 1]; param xs[K] = [0, 2, 5]; param ys[1..2] = [20, 10];
param grid[K, 1..2] = [[1, 4], [7, -2], [0, 3]]; var x[K] in [0, 5]; var b binary;
def total(z) = sum(z[k] for k in K);
"""


def members(text, declarations="", **params):
    problem = read_text(f"{DATA} {declarations} var v[{text}];", params)
    return " ".join(v.name[2:-1] for v in problem.variables if v.family == "v")


def value(text, declarations=""):
    return evaluate(read_text(f"{DATA} {declarations} minimize {text};").objective)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0..24 by 8", "0 8 16 24"),
        ("1..6 by 2", "1 3 5"),
        ("5..0 by -2", "5 3 1"),
        ("5..0 by 2", ""),
        ("0..0.3 by 0.1", "0 0.1 0.2 0.3"),
        ("0.5..2 by 1", "0.5 1.5"),
        ("0..4 by 1 + 1 union {1}", "0 2 4 1"),
        ("i in 2..3, i..0 by -2", "2,2 2,0 3,3 3,1"),
        ('NEAR["A"]', "B C"),
        ("n in NODES, NEAR[n]", "A,B A,C B,C"),
        ("n in NODES, NODES diff NEAR[n] if card(NEAR[n]) == 1", "B,A B,B"),
        ('{n for n in NODES if "C" in NEAR[n]}', "A B"),
        ("{(t, prevw(t, 0..8 by 4), nextw(t, 0..8 by 4)) for t in 0..8 by 4}", "0,8,4 4,0,8 8,4,0"),
        ("{(k, nextw(k, NEAR[n])) for n in NODES, k in NEAR[n]}", "B,C C,B C,C"),
    ],
)
def test_a_set_has_its_members_in_order(text, expected):
    assert members(text) == expected


def test_an_indexed_set_can_be_listed_or_given_or_hold_tuples():
    listed = "set OUT[NODES] = {A: {(A, B), (A, C)}, B: {}, C: ROADS diff {(A, B), (A, C)}};"
    assert members("n in NODES, (i, j) in OUT[n]", listed) == "A,A,B A,A,C C,B,C"
    assert members("n in NODES, NEAR[n]", NEAR={"A": [], "B": [1], "C": ["A"]}) == "B,1 C,A"
    assert members('r in ROADS, VIA[r] if r == ("A", "B")', "set VIA[(i, j) in ROADS] = NEAR[j];") == "A,B,C"
    sizes = read_text("set S[i in 1..2] = {i*k for k in 0..2}; var v[i in 1..2] in S[i];").variables
    assert [evaluate(sizes[0].upper), sizes[1].listed.values] == [2, (0, 2, 4)]


@pytest.mark.parametrize(
    ("text", "declarations", "expected"),
    [
        ("total(xs)", "", 7),
        ("total(grid[k, 2] for k in K)", "", 5),
        ("f(2, grid[2])", "def f(c, z) = c*z[1] + z[2];", 12),
        ("f(grid)", "def g(z) = z[1] - z[2]; def f(m) = sum(g(m[k]) for k in K);", 3),
        ("f(xs) + f(twice)", "let twice[k in K] = 2*xs[k]; def f(z) = card({k for k in K if z[k] > 3});", 3),
        ("f(km)", "param km[ROADS] = [3, 4, 9]; def f(xs) = sum(xs[r] for r in ROADS);", 16),
        ("interp(15, ys, grid[2])", "", 2.5),
        ("f(1, xs, squares)", "param squares[k in K] = xs[k]^2; def f(t, u, v) = interp(t, u, v);", 2),
        ("interp(1, 15, xs, ys, grid)", "", 2.5),
        ("interp(3, r[2], r[2])", "param r[i in 1..2, k in 0..i] = 2*k;", 3),
    ],
)
def test_an_array_can_be_an_argument(text, declarations, expected):
    assert value(text, declarations) == expected


def test_a_long_sum_in_a_def_of_an_array_stays_a_table():
    text = """param y[r in 1..2, i in 1..1000] = r*i; var m in [0, 2000];
        def misfit(z) = sum((z[i] - m)^2 for i in 1..1000); minimize misfit(y[2]);"""
    problem = read_text(text, keeps_tables=True)
    assert problem.has_tables
    assert check_point(problem, [1]).objective == pytest.approx(sum((2 * i - 1) ** 2 for i in range(1, 1001)))


def test_a_grid_is_bilinear_within_and_undefined_outside():
    reference = RegularGridInterpolator(([0, 2, 5], [20, 10]), [[1, 4], [7, -2], [0, 3]])
    for q, h in itertools.product((0, 0.5, 2, 4.25, 5), (10, 12.5, 20)):
        for arguments in ("q, h", f"{q}, h", f"q, {h}"):
            problem = read_text(f"{DATA} var q; var h; minimize interp({arguments}, xs, ys, grid);")
            assert check_point(problem, [0, 0, 0, 0, q, h]).objective == pytest.approx(reference((q, h)))
    result = ddlang.parse(f"{DATA} var q; var h; maximize interp(q, h, xs, ys, grid);").solve()
    assert (result.status, result.objective, result["q"]) == ("optimal", pytest.approx(7), pytest.approx(2))


EPIDEMIC = """param n = {n}; var b in [0, 1];
let S[k in 0..n] = 1 if k == 0 else S[k - 1] - b*S[k - 1]*J[k - 1];
param g = 0.25;
let J[k in 0..n] = 0.01 if k == 0 else J[k - 1]*(1 + b*S[k - 1] - g);
minimize S[n] + 2*J[n];"""


@pytest.mark.parametrize("n", [3, 4000])
def test_coupled_recurrences_have_the_values_of_a_loop(n):
    s, j = 1, 0.01
    for _ in range(n):
        s, j = s - 0.5 * s * j, j * (1 + 0.5 * s - 0.25)
    assert check_point(read_text(EPIDEMIC.format(n=n)), [0.5]).objective == pytest.approx(s + 2 * j)


def test_three_params_can_be_coupled():
    coupled = """param p[k in 0..9] = 1 if k == 0 else p[k - 1] + r[k - 1];
        param q[k in 0..9] = p[k] + r[k]; param r[k in 0..9] = 1 if k == 0 else q[k - 1]/2;"""
    p, r = 1, Fraction(1)
    for _ in range(9):
        p, r = p + r, (p + r) / 2
    assert value("q[9]", coupled) == p + r


def test_a_coupled_entry_must_be_defined_even_if_a_branch_asks_for_it():
    problem = read_text("var t; let a[k in 1..1] = c[k] if t > 1 else 0; let c[k in 1..1] = log(t);")
    assert [check_point(problem, point_of(problem, {"t": t})).feasible for t in (-1, 0.5)] == [False, True]


def test_checks_that_hold_add_nothing():
    checks = """check sum(need[n] for n in NODES) == 0; check rising[k in K if k > 1]: xs[k - 1] < xs[k];
        check [n in NODES]: need[n] < 0 => card(NEAR[n]) > 0 and n not in NEAR[n];"""
    assert read_text(DATA + checks).rows == []
    with pytest.raises(ModelError, match="this check fails: 4 == 0 is false"):
        read_text(DATA + checks, {"need[B]": 4})


def test_the_new_words_are_still_names():
    text = """param by = 2; param check[1..by] = by; set union = 1..by by by; def prevw(t, u) = t*u;
        param nextw = 3; var v in union; subject to check: check[by] >= v;
        minimize by + prevw(by, nextw) + check[1];"""
    assert evaluate(read_text(text).objective) == 10


# @ marks where the caret belongs.
@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("set S = 1..9 by @0;", "a step of 0"),
        ("set S = 0..1 by @pi;", "exact numbers, but this is irrational"),
        ("set S = 0..1 by @b;", "cannot depend on the variable b"),
        ("set S = @0..1 by 1e-9;", "too many members"),
        ("set S = 0..9 @step 2;", "`0..24 by 4`"),
        ("set S = 0..9 by 3; param p[S] = 1; minimize p[@1];", "The set is 0..9 by 3."),
        ("var v[@NEAR];", "NEAR takes 1 index, but has none"),
        ('var v[@NODES["A"]];', "NODES takes no index, but has 1"),
        ('var v[NEAR[@"D"]];', '"D" is outside the set of NEAR'),
        ('minimize @NEAR["A"];', "`for i in NEAR[...]`"),
        ("var v[@xs[1]];", "`1..xs[...]`"),
        ("set S[NODES] = @{A: K, B: K};", "no set for S[C]"),
        ("set S[1..2] = {1: K, 2: @ROADS};", "have 2 parts, and others have 1"),
        ("set S = @{A: K};", "has no index, but is given a table"),
        ('set S[K] = @load("f.csv");', "Load a set of pairs"),
        ("set @S[K];", "S has no value"),
        (
            "check c[k in K]: 0 <= k and @xs[k] < 1/3;",
            "c fails (where k = 2): 2 < 0.3333333333333333 is false",
        ),
        ("check [k in K]: @xs[k] < 1;", "It fails in 1 more case."),
        ('check @"D" in NODES;', '"D" is not in {"A", "B", "C"}'),
        ("check @x[1] >= 0;", "a check is of data, and cannot depend on the variable x[1]"),
        ("check @xs[1];", "expected a condition"),
        ("var v in {0} union [1, @b];", "a bound cannot depend"),
        ("var v in @{off} union [1, 2];", 'must be numbers, not "off"'),
        ("var v in {0} union @2..5;", "`in [lower, upper]`"),
        ("var v binary in @{0} union [1, 2];", "takes no bounds"),
        ("var v in {0} union [1, 2]; param p = @1 if v > 0 else 0;", "the variable v"),
        ("minimize total(@b);", "argument 1 of total must be an array with 1 index, but this is one value"),
        ("minimize total(@grid);", "but this is an array with 2 indices"),
        ("minimize total(@2*x);", "must be an array"),
        ("minimize total(@K);", "K is a set"),
        ("minimize total(1 @for i in K, j in K);", "this loop has 2"),
        ("def f(z) = z[1] + @z;", "z is one value here, but an array with 1 index earlier"),
        ("def f(z) = z[@7]; minimize f(xs);", "7 is outside the set of xs"),
        ("def f(z) = z + 1; minimize f(@x);", "x takes 1 index, but has none"),
        ("def f(z) = @typo; minimize f(x);", "typo is not declared"),
        ("minimize interp(b, ys, @grid[4]);", "there is no grid[4]"),
        ("minimize @interp(b, xs, grid[1]);", "xs and grid[1] have different indices"),
        ("minimize @interp(b, b, ys, xs, grid);", "grid does not fit the grid of ys and xs"),
        ("minimize @interp(b, xs, ys, grid);", "takes 3 or 5 arguments, but has 4"),
        ("minimize interp(b, xs, @x);", "x is a var"),
        ("def f(z) = @interp(b, xs, z); minimize f(x);", "cannot depend on the variable x[1]"),
        ("minimize interp(b, @9, xs, ys, grid);", "9 is outside the table ys"),
        ("let s[k in K] = t[k]; let t[k in K] = @s[k];", "none can rest on itself"),
        ("let s[k in K] = t[@k + 1]; let t[K] = 1;", "4 is outside the set of t"),
        ("let s[k in K] = @t[k, k]; let t[K] = 1;", "t takes 1 index, but has 2"),
        ("let s[k in K] = t[k]; minimize @s[1]; let t[K] = 1;", "Move this after"),
        ("let s[k in K] = t[k]; let t[K] = @typo; minimize s[1];", "typo is not declared"),
        ("let s[k in K] = t[k]; let t[K] = 1 +@; minimize s[1];", "expected a value"),
        ("let s[k in K] = @t[k]; var t[K];", "declared before it is used"),
        ("let s = @t[1]; let t[K] = 1;", "declared before it is used"),
        ("minimize prevw(@4, K);", "4 is not a member of K"),
        ("minimize @nextw(K);", "takes 2 arguments"),
        ("subject to x[1] <= 1 or @b;", "For a binary, write `b == 1`"),
        ("subject to x[1] <= 1 or x[2] @< 1;", "cannot use `<`"),
        ("subject to b == 1 and @x[2] == 1 => x[1] <= 1;", "x[2] is not binary"),
        ("subject to x[1] <= 1 or@;", "expected a value"),
        ("subject to [k in K]: k @in K => x[k] <= 1;", "in brackets"),
        ("minimize 1 if (@b == 1 => b == 1) else 0;", "`not a or b`"),
    ],
)
def test_a_mistake_gets_one_error_at_its_place(marked, words):
    with pytest.raises(ModelError) as caught:
        read_text(DATA + marked.replace("@", ""))
    error = caught.value
    assert words in f"{error.message} {error.hint}"
    assert (len(error.errors), *error.position[1:]) == (1, 6, marked.index("@") + 1)
