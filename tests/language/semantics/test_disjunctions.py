"""`or`, `and`, `not` and `=>` between rows, and variables in a union of intervals, held to enumeration."""

import itertools
import json
import math
import operator
from pathlib import Path
from random import Random

import pytest

import ddlang
from ddlang.formats.ddm.writer import ddm_text
from ddlang.language.reader import read_text
from ddlang.language.semantics.advice import advise
from ddlang.model.check import check_point
from ddlang.model.solution import point_of

RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
STRICT = {"<": operator.lt, ">": operator.gt, "!=": operator.ne}
DECLARED = "var a binary; var b binary; var m integer in [-1, 1]; var n integer in {0} union [2, 3];"
POINTS = [dict(zip("abmn", p, strict=True)) for p in itertools.product((0, 1), (0, 1), (-1, 0, 1), (0, 2, 3))]
TERMS = ["a", "b", "a", "b", "m", "n", "n", "m + n", "a - m", "m*n", "1"]


def random_logic(random, depth, is_wanted=True):
    """Its text, and its truth as a function of a point."""
    if not depth or random.random() < 0.2:
        relations, term = RELATIONS if is_wanted else RELATIONS | STRICT, random.choice(TERMS)
        sign = random.choice([*relations, "=="])
        side = random.randint(0, 1 if term in "ab" else 2)
        return f"{term} {sign} {side}", lambda point: relations[sign](eval(term, {}, point), side)
    word = random.choice(["or", "or", "or", "and", "=>", "not"])
    text, first = random_logic(random, depth - 1, is_wanted != (word in ("=>", "not")))
    if word == "not":
        return f"not ({text})", lambda point: not first(point)
    other, second = random_logic(random, depth - 1, is_wanted)
    join = {"or": operator.or_, "and": operator.and_, "=>": operator.le}[word]
    return f"({text} {word} {other})", lambda point: join(first(point), second(point))


def is_feasible(problem, **point):
    return check_point(problem, point_of(problem, point)).feasible


def solved(text, **options):
    result = ddlang.parse(text).solve(**options)
    assert result.status == "optimal", result.message
    return result


def test_a_point_is_feasible_just_where_the_logic_holds():
    for seed in range(40):
        text, holds = random_logic(Random(seed), 3)
        problem = read_text(f"{DECLARED} subject to {text};")
        for point in POINTS[seed % 2 :: 2]:
            assert is_feasible(problem, **point) == holds(point), (text, point)


@pytest.mark.parametrize("seed", range(12))
def test_random_logic_is_solved_to_the_optimum_of_enumeration(seed):
    random = Random(f"solve {seed}")
    rows = [random_logic(random, 3) for _ in range(2)]
    objective = " + ".join(f"{random.randint(-5, 5)}*{term}" for term in ("a", "b", "m", "n", "m*n"))
    text = f"{DECLARED} minimize {objective};" + "".join(f"subject to {row};" for row, _ in rows)
    values = [eval(objective, {}, point) for point in POINTS if all(holds(point) for _, holds in rows)]
    result = ddlang.parse(text).solve()
    assert (result.status, result.objective) == (("optimal", min(values)) if values else ("infeasible", None))


def test_a_job_shop_without_a_horizon_has_the_makespan_of_enumeration():
    routes, times = [[0, 1, 2], [0, 2, 1], [1, 2, 0]], [[3, 2, 2], [2, 1, 4], [4, 3, 1]]
    best = math.inf
    for turns in set(itertools.permutations([0, 0, 0, 1, 1, 1, 2, 2, 2])):
        done, job_ends, machine_ends = [0] * 3, [0] * 3, [0] * 3
        for j in turns:
            machine = routes[j][done[j]]
            job_ends[j] = machine_ends[machine] = max(job_ends[j], machine_ends[machine]) + times[j][done[j]]
            done[j] += 1
        best = min(best, max(job_ends))
    result = solved(f"""
        set J = 1..3; set K = 1..3; param on[J, K] = {routes}; param time[J, K] = {times};
        var at[J, K] in [0, inf]; var span; minimize span;
        subject to order[j in J, k in K]: at[j, k] + time[j, k] <= (at[j, k + 1] if k < 3 else span);
        subject to apart[i in J, a in K, j in J, b in K if i < j and on[i, a] == on[j, b]]:
            at[i, a] + time[i, a] <= at[j, b] or at[j, b] + time[j, b] <= at[i, a];""")
    assert result.objective == pytest.approx(best)
    assert (len(result.solution), len(result.rows)) == (10, 18)


def test_a_packing_has_the_height_of_enumeration():
    sizes = [(3, 2), (2, 3), (1, 2), (2, 1)]

    def fits(height, taken, rest):
        if not rest:
            return True
        (w, h), *others = rest
        corners = itertools.product(range(4 - w + 1), range(height - h + 1))
        boxes = (set(itertools.product(range(x, x + w), range(y, y + h))) for x, y in corners)
        return any(fits(height, taken | box, others) for box in boxes if not box & taken)

    result = solved(f"""
        set I = 1..4; param w[I] = {[w for w, _ in sizes]}; param h[I] = {[h for _, h in sizes]};
        var x[i in I] in [0, 4 - w[i]]; var y[I] in [0, inf]; minimize max(y[i] + h[i] for i in I);
        subject to [i in I, j in I if i < j]:
            x[i] + w[i] <= x[j] or x[j] + w[j] <= x[i] or y[i] + h[i] <= y[j] or y[j] + h[j] <= y[i];""")
    assert result.objective == pytest.approx(next(h for h in range(9) if fits(h, set(), sizes)))


def test_a_unit_commitment_has_the_cost_of_enumeration():
    units, demands = [(20, 50, 1, 30), (10, 30, 2, 5), (5, 15, 4, 0)], [12, 70, 28, 8]

    def cost(on, demand):
        running = list(itertools.compress(units, on))
        total, demand = (
            sum(lo * price + fee for lo, _, price, fee in running),
            demand - sum(u[0] for u in running),
        )
        for lo, hi, price, _ in running if demand >= 0 else ():
            total, demand = total + price * min(hi - lo, demand), demand - min(hi - lo, demand)
        return math.inf if demand else total

    plans = itertools.product(itertools.product((0, 1), repeat=3), repeat=4)
    best = min(
        sum(map(cost, plan, demands))
        for plan in plans
        if not any(plan[t - 1][g] and not (plan[t - 2][g] or plan[t][g]) for t in range(4) for g in (0, 1))
    )
    lo, hi, price, fee = map(list, zip(*units, strict=True))
    result = solved(f"""
        set G = 1..3; set T = 0..18 by 6; param demand[T] = {demands};
        param lo[G] = {lo}; param hi[G] = {hi}; param price[G] = {price}; param fee[G] = {fee};
        var p[g in G, T] in {{0}} union [lo[g], hi[g]];
        minimize sum(price[g]*p[g, t] + (fee[g] if p[g, t] > 0 else 0) for g in G, t in T);
        subject to meet[t in T]: sum(p[g, t] for g in G) == demand[t];
        subject to up[g in 1..2, t in T]:
            p[g, prevw(t, T)] == 0 and p[g, t] > 0 => p[g, nextw(t, T)] >= lo[g];""")
    assert result.objective == pytest.approx(best)


@pytest.mark.parametrize(
    ("text", "status", "best"),
    [
        ("var x; var y; minimize (x - 1e7)^2 + y^2; subject to x + 2 <= y or y + 3 <= x;", "optimal", 0),
        ("var x; var y; minimize x^2 + y^2; subject to x + 2 <= y or y + 3 <= x;", "optimal", 2),
        ("var x; maximize x; subject to x <= 1 or 5 <= x <= 1e12;", "optimal", 1e12),
        ("var x; maximize x; subject to x <= 1 or x >= 5;", "unbounded", None),
        ("var x in {0} union [2, inf]; maximize x;", "unbounded", None),
        ("var x in [2, 4]; subject to x <= 1 or x >= 5;", "infeasible", None),
        ("var x; minimize x; subject to x >= 3 or log(x) >= 9 or x <= -1;", "optimal", 3),
        ("var x; minimize x^2; subject to x >= 3 and log(x - 4) <= 0 or x <= inf;", "optimal", 16),
        ("var x in [0, 9]; var y in [0, 9]; maximize x + y; subject to x > 2 => y <= 1;", "optimal", 11),
        ("var x in [0, 9]; var y in [0, 9]; maximize x + y; subject to x >= 2 => y <= 1;", "optimal", 11),
    ],
)
def test_no_bound_is_invented_and_every_alternative_must_be_defined(text, status, best):
    result = ddlang.parse(text).solve()
    assert result.status == status
    assert best is None or result.objective == pytest.approx(best, rel=1e-4, abs=1e-5)


def test_the_data_decide_a_part_and_leave_out_those_after_it():
    problem = read_text("""
        set S = {a, b}; var on[1..2] binary; var x[1..2];
        subject to one[t in 1..2]: t > 1 and on[t - 1] == 1 => x[t] <= 0;
        subject to two[s in S]: s == "a" or x[1] <= 0;
        subject to never: 1 == 2 or 3 <= 2;""")
    assert [(row.name, row.indicator) for row in problem.rows] == [
        ("one[2]", (0, 1)),
        ("two[b]", None),
        ("never", None),
    ]
    assert not is_feasible(problem, **{"on[1]": 0, "on[2]": 0, "x[1]": 0, "x[2]": 0})


def test_an_alternative_may_ask_for_a_value_that_the_bounds_rule_out():
    text = "param most; var n integer in [0, most]; maximize n; subject to n == 0 or n == 5;"
    assert [ddlang.parse(text, most=most).solve()["n"] for most in (1, 5)] == [0, 5]


def test_a_row_reports_the_alternative_that_holds():
    result = solved("""
        var x in [-9, 9]; var y in {0} union [2, 5]; var b binary; minimize (x - 1)^2 + (y - 1.5)^2 + b;
        subject to out: x <= -4 or x >= 3;
        subject to loose: x >= 3 or y <= 7;
        subject to both: x <= 8 and y <= 4;
        subject to off: b == 1 and y > 0 => x <= 0 or y >= 4;""")
    assert result.solution == pytest.approx({"x": 3, "y": 2, "b": 0})
    expected = {"out": (3, 0, 4), "loose": (2, 5, 0), "both": (2, 2, 0), "off": (3, None, 0)}
    assert result.rows == {name: pytest.approx(row, abs=1e-6) for name, row in expected.items()}


def test_each_solution_is_listed_once_though_two_alternatives_hold():
    text = "var m integer in [0, 2]; var n integer in [0, 2]; subject to m <= 0 or n <= 0 or m + n <= 1;"
    found = ddlang.parse(text).solve(all_solutions=True).solutions
    assert sorted(tuple(one.values()) for one in found) == [(0, 0), (0, 1), (0, 2), (1, 0), (2, 0)]


def test_the_commands_take_the_new_forms(command, write):
    write(
        "m.ddm",
        """var x in [0, 9] start 4; var y in {0} union [2, 5] start 2; minimize (x - 2)^2 + (y - 1.5)^2;
        subject to apart: x + 2 <= y or y + 1 <= x or x >= 8;""",
    )
    assert command("check", "m.ddm").output == "m.ddm: 2 variables, 1 row; no errors, no warnings\n"
    assert command("explain", "m.ddm").exit_code == 0
    run = command("run", "m.ddm", "--output", "r.json", "--certificate", "c.proof", "--report", "r.html")
    result = json.loads(Path("r.json").read_text())
    assert result["objective"] == pytest.approx(1.25, rel=1e-4)
    assert "selector" not in run.output + json.dumps(result)
    assert command("verify", "m.ddm", "r.json", "--certificate", "c.proof").exit_code == 0
    for x, y, said in [(2.5, 2, "apart is missed by 0.5"), (9, 1.5, "the domain of y is missed by 0.5")]:
        write("r.json", json.dumps({"solution": {"x": x, "y": y}}))
        assert command("verify", "m.ddm", "r.json").output == f"not verified: {said}\n"


@pytest.mark.parametrize(
    ("domain", "inside"),
    [
        ("in {0} union [2, 3]", [0, 2, 2.5, 3]),
        ("integer in {0} union [2, 3]", [0, 2, 3]),
        ("in [3, inf] union [-inf, -1] union S", [-1, 1, 2, 3, 9]),
        ("in [1, 2] union [1.5, 2.5]", [1, 2, 2.5]),
        ("in {0} union S", [0, 1, 2]),
    ],
)
def test_a_variable_takes_just_the_values_of_its_domain(domain, inside):
    problem = read_text(f"set S = {{1, 2}}; var x {domain};")
    for one in (problem, read_text(ddm_text(problem))):
        assert [x for x in (-1, 0, 0.5, 1, 2, 2.5, 3, 9) if is_feasible(one, x=x)] == inside


def test_a_point_lies_in_the_interval_that_its_tests_go_by():
    text = """var a integer in [-1, 0]; var b integer in [-1, 1]; var s in [0, 1] union {3};
maximize s*(0.25*b + a) - (-3 if s == 3 else 0.25*s) - 9*(a + 1)^2 - 9*b^2 + 0.25;"""
    for start in (None, {"a": -1, "b": 0, "s": 3 - 6e-15}):
        result = solved(text, start=start)
        assert (result["s"], result.objective) == (3, 0.25)


def test_doubtful_domains_get_a_warning():
    text = """var x in {0} union [5, 2]; var y in {0} union [2, 5] start 1; var z in {0} union [2, 5];
        minimize x + y;"""
    assert [warning.message for warning in advise(read_text(text))] == [
        "this interval is empty for x, as its ends are crossed",
        "y starts at 1, in a gap within its bounds: [0, 5]",
        "the variable z is never used",
    ]


def test_no_root_is_called_unique_if_another_alternative_holds_beside_it():
    result = ddlang.parse("var x in [0, 2]; subject to x == 1 or x == 1.000000001;").solve(all_solutions=True)
    assert not any(result.unique)
