"""Sets of tuples, computed sets, the functions of a set's order, and defaults."""

import itertools
import random

import pytest

from ddlang.errors import ModelError
from ddlang.language import limits
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

NETWORK = """set NODES = {A, B, C}; set ROADS = {(A, B), (B, C), (A, C)};
param km[ROADS] = [3, 4, 9]; var flow[ROADS] in [0, 9];
"""


def members(text, **params):
    problem = read_text(f"{NETWORK} var x[{text}];", params)
    return " ".join(v.name[2:-1] for v in problem.variables if v.family == "x")


def value(text, declarations="", params=None):
    return evaluate(read_text(f"{NETWORK} {declarations} minimize {text};", params).objective)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ROADS", "A,B B,C A,C"),
        ("{(i, j) for (i, j) in ROADS if km[i, j] > 3}", "B,C A,C"),
        ("{(j, i) for (i, j) in ROADS}", "B,A C,B C,A"),
        ("{i for (i, j) in ROADS}", "A B"),
        ("{(r, t) for r in ROADS, t in 1..2 if km[r] == 4}", "B,C,1 B,C,2"),
        ("{k/2 for k in 1..3}", "0.5 1 1.5"),
        ("(NODES union {D}) diff {A}", "B C D"),
        ("{C, A} union NODES inter {B}", "C A B"),
        ("1..5 diff 2..3 union {9}", "1 4 5 9"),
        ("ROADS inter {(A, C), (C, A)} union {}", "A,C"),
        ("n in NODES, {j for (i, j) in ROADS if i == n}", "A,B A,C B,C"),
        ("t in 1..2, (i, j) in ROADS if (i, j) != first(ROADS) and t > 1", "2,B,C 2,A,C"),
        ("i in NODES, j in NODES if i != j and (i, j) not in ROADS", "B,A C,A C,B"),
        ('{(-1, "x y"), (2.5, z)}', "-1,x y 2.5,z"),
    ],
)
def test_a_set_has_these_members_in_this_order(text, expected):
    assert members(text) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("card(ROADS) + 10*card({}) + 100*card(3..7 diff {4})", 403),
        ("km[first(ROADS)] + 10*km[last(ROADS)]", 93),
        ('km[prev("C", NODES), next("B", NODES)]', 4),
        ('km[next(("A", "B"), ROADS)] + 10*ord(("A", "C"), ROADS)', 34),
        ("ord(5, 3..9) + 10*prev(5, 3..9) + 100*next(8, {1, 8, 2})", 243),
        ("sum(k*next(k, k..9) for k in 1..2)", 8),
    ],
)
def test_the_functions_of_a_set(text, expected):
    assert value(text) == expected


@pytest.mark.parametrize(
    ("declaration", "params", "expected"),
    [
        ("param a[n in NODES] = {A: -1, C: 1} default 0;", {}, [-1, 0, 1]),
        ("param a[n in NODES] = {B: 7} default ord(n, NODES);", {}, [1, 7, 3]),
        ("param a[NODES] default 2;", {"a": {"C": 5}, "a[A]": "1/2"}, [0.5, 2, 5]),
        ("param a[NODES] = [1, 2, 3];", {'a[ "b" ]': 8}, [1, 8, 3]),
        ("param a[ROADS] = {(A, B): 1, B: {C: 2}} default 6;", {"a[A, C]": "km[first(ROADS)]"}, [1, 2, 3]),
        ("param a[{2}, ROADS] = [[4, 5, 6]];", {"a[2,B,C]": 0}, [4, 0, 6]),
    ],
)
def test_defaults_and_single_entries(declaration, params, expected):
    index = declaration.partition("[")[2].partition("]")[0].removeprefix("n in ").split(", ")
    names = ["u", "v"][: len(index)]
    loops = ", ".join(f"{name} in {members}" for name, members in zip(names, index, strict=True))
    problem = read_text(f"{NETWORK} {declaration} var x[{loops}] start a[{', '.join(names)}];", params)
    assert [v.start for v in problem.variables[3:]] == expected


def test_an_entry_that_holds_text_is_set_to_text():
    declarations = 'param zone[NODES] = {A: "n", B: "s", C: "n"};'
    assert value('card({n for n in NODES if zone[n] == "s"})', declarations, {"zone[C]": "s"}) == 2


@pytest.mark.parametrize("roads", [[], [("x", "y")]])
def test_a_given_set_of_tuples_may_be_empty(roads):
    text = "set R; var f[R]; var g[(i, j) in R]; minimize sum(f[i, j] + g[i, j] for (i, j) in R);"
    assert len(read_text(text, {"R": roads}).variables) == 2 * len(roads)


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("set S = {(A, B), @C};", "has 1 part"),
        ("set S = {(A, B), @(A, B)};", "twice"),
        ("set S = {@a + 1};", "must be a name, a number or text"),
        ("set S = ROADS @union NODES;", "2 parts"),
        ("set S = NODES union @3;", "expected a set"),
        ("var x[(@i, j, k) in ROADS];", "3 parts"),
        ('var x[(i, @"B") in ROADS];', "expected a name"),
        ("var x[n in NODES, (i, j) in ROADS] start sum(1 for (k, @n) in ROADS);", "if k == n"),
        ("minimize sum(@r for r in ROADS);", "found a tuple"),
        ("minimize @(1,5);", "decimals"),
        ("minimize sum(@flow[i] for i in NODES);", "takes 2 indices"),
        ('minimize @flow["B", "B"];', "there is no flow[B,B]"),
        ('minimize 1 if @"A" in ROADS else 0;', "1 part"),
        ('minimize km[@prev("A", NODES), "B"];', "nothing comes before"),
        ("minimize @last(1..0);", "is empty"),
        ("minimize next(@4, 1..3);", "not a member"),
        ("minimize @card(NODES, ROADS);", "takes 1 argument"),
        ("param a[ROADS] = {(B, B): @1} default 0;", '("B", "B") is not in the set'),
        ("param a[NODES] = {@D: 1} default 0;", "is not in the set"),
        ("param a[ROADS] = {A: @[1, 2]};", "needs labels"),
        ("param a[ROADS] = @[1, 2];", "needs 3 items"),
    ],
)
def test_a_mistake_is_located(marked, words):
    with pytest.raises(ModelError) as caught:
        read_text(NETWORK + marked.replace("@", ""))
    assert words in str(caught.value)
    assert caught.value.position[1:] == (3, marked.index("@") + 1)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("km[A]", "takes 2 indices"),
        ("km[A,D]", '"D" is not in the set'),
        ("km[B,B]", "leaves it out"),
        ("kms[A,B]", "Did you mean km"),
        ("NODES[A]", "is a set"),
    ],
)
def test_setting_an_entry_that_is_not_there_is_refused(name, words):
    with pytest.raises(ModelError, match=words):
        read_text(NETWORK, {name: "1"})


def test_one_name_in_two_spellings_gets_a_warning():
    text = "set N = {Ayr, Ely}; set R = {(ayr, Ely)}; var x[n in N, (i, j) in R if i == n];"
    assert '"ayr" is spelled another way' in str(*read_text(text).warnings)


@pytest.mark.parametrize("word", ["union", "diff", "inter", "default", "card", "first", "next", "interp"])
def test_a_new_word_may_be_any_name(word):
    text = """param W = 2; def W(t) = t + W; set S = {W} union {b}; param p[S] = {W: W} default W;
    var x in [0, W] start W; minimize W: W(W) - W*p["W"] + sum(W for W in 1..2);"""
    assert evaluate(read_text(text.replace("W", word)).objective) == 4 - 4 + 3
    assert read_text(f"set {word} = {{a}}; var x[{word} union {word}];").variables[0].name == "x[a]"


@pytest.mark.parametrize(
    ("loop", "test"),
    [
        ("(i, j) in R if j == n", lambda i, j, n: j == n),
        ("(i, j) in R if i > 2 and n + 1 == i", lambda i, j, n: i > 2 and n + 1 == i),
        ("(i, j) in R if i == n or j == n", lambda i, j, n: n in (i, j)),
        ("(i, j) in R if i == n or j < 2", lambda i, j, n: i == n or j < 2),
        ("(i, j) in R if i > 1 and half[i - 1] == n", lambda i, j, n: i > 1 and (i - 1) // 2 == n),
        ("(i, j) in R if n > 1 and i == whole[n - 1]", lambda i, j, n: n > 1 and i == n - 1),
        ("(i, j) in R if root[j] == n", lambda i, j, n: j == n * n),
        ("i in n..n, j in N if (i, j) in R", lambda i, j, n: i == n),
        ("j in n..n, i in N if (i, j) in R", lambda i, j, n: j == n),
    ],
)
def test_a_slice_has_just_what_passes_its_condition(loop, test):
    pairs = sorted(random.Random(1).sample(list(itertools.product(range(1, 13), repeat=2)), 50))
    text = f"""set N = 1..12; set R; param half[k in N] = floor(k/2); param whole[k in N] = k;
    param root[k in N] = sqrt(k); var x[n in N, {loop}];"""
    found = [v.index for v in read_text(text, {"R": pairs}).variables]
    expected = [(n, i, j) for n in range(1, 13) for i, j in pairs if test(i, j, n)]
    assert found == ([(n, j, i) for n, i, j in expected] if loop[0] == "j" else expected)


def test_slices_take_steps_in_proportion_to_the_tuples(write, monkeypatch):
    count = 2000
    write("r.csv", "from,to,km\n" + "".join(f"n{k},n{(7 * k + 1) % count},{k}\n" for k in range(count)))
    monkeypatch.setattr(limits, "STEPS", 100 * count)
    problem = read_text("""set R = load("r.csv", "from", "to"); param km[R] = load("r.csv", "km");
    set N = {i for (i, j) in R}; var flow[R];
    subject to [n in N]: sum(flow[i, j] for (i, j) in R if j == n)
        == sum(flow[n, j] for j in N if (n, j) in R);
    subject to [n in N if n in N diff {n0}]: card({r for r in R if km[r] == ord(n, N)}) <= 1;""")
    assert len(problem.rows) == 2 * count - 1
