"""Small certificates whose steps all hold, and whose check would have no end in time or in memory."""

import gzip
import json
import random
import re
from pathlib import Path

import pytest
from support.certificates import checked, opening

from ddlang.checker import limits
from ddlang.checker.steps import Invalid
from ddlang.language.reader import read_text

# Columns 1 to 40 are x, and row 0 has them all. Operation 0 is the square, and row 1 defines the objective.
MODEL = "var x[1..40] in [0, 9]; minimize x[1]^2 + x[2]; subject to sum(x[i] for i in 1..40) >= 1;"
START, LONG = "cutoff inf", 10**2000
WEIGHTS = random.Random(1).choices(range(1, 99), k=20_000)
GROWING = {
    "one sum again and again": ([START, *["sum 0 1"] * 300_000], "terms at once"),
    "sums that pack badly": ([START, *(f"sum 0 {weight}" for weight in WEIGHTS)], "terms at once"),
    "sums before the cutoff": (["sum 0 1"] * 300_000, "terms at once"),
    "definitions": (["define sum 1 1"] * 300_000, "terms at once"),
    "splits": ([START, *["split 1 5"] * 300_000], "terms at once"),
    "branches that keep nothing": ([START, *["split 1 -1", "leaf"] * 300_000], "terms at once|arithmetic"),
    "ranges from a wide row": ([START, *["range 1 >= -999 row 0 1"] * 300_000], "terms at once"),
    "long sums of a wide row": ([START, *["sum" + " 0 1" * 50] * 3000], "arithmetic"),
    "hints": ([START, "line 0 1 0 0" + " 1" * 20_000], "arithmetic"),
    "one long line": ([START, "leaf" + " " * 9_000_000], "text"),
    "a typed number": ([START, "split 1 " + "7" * 70_000], "digits"),
    "weights that multiply": ([START, *(f"sum {row} {LONG}" for row in range(1, 99))], "bits"),
    "unlike denominators": (
        [START, *(f"split {j} {LONG + j + 1}/{LONG + j}" for j in range(2, 41)), "range 1 >= 0 row 0 1"],
        "bits",
    ),
    "an exponent": ([f"define power 1 {LONG}"], "exponent"),
    "an identity that swells": (
        ["define sum 1 1 2 1 3 1 4 1 5 1 6 1", "define power 43 64", "identity 44 1"],
        "terms at once|arithmetic",
    ),
}


@pytest.fixture
def small_allowances(monkeypatch):
    """So that each case is over soon."""
    for name in ("WORK", "HELD"):
        usual = getattr(limits, name)
        monkeypatch.setattr(limits, name, usual._replace(at_first=usual.at_first // 30))


@pytest.mark.usefixtures("small_allowances")
@pytest.mark.parametrize("case", GROWING)
def test_whatever_grows_meets_a_limit(case):
    problem, (steps, limit) = read_text(MODEL), GROWING[case]
    with pytest.raises(Invalid, match=f"beyond the check's limits.*({limit})"):
        checked(problem, [*opening(problem), *steps])


def write_repeats(write, times):
    lines = [*opening(read_text(MODEL)), START]
    text = "\n".join(lines) + "\n" + "sum 0 1\n" * times + "leaf\n"
    Path("proof").write_bytes(gzip.compress(text.encode()))
    result = write("r.json", json.dumps({"status": "time_limit", "solution": None, "bound": None}))
    return "verify", write("m.ddm", MODEL), result, "--certificate", "proof"


def test_verify_stops_early_in_a_million_valid_steps(command, write):
    verdict = command(*write_repeats(write, 1_000_000))
    assert verdict.exit_code == 1 and "--unlimited" in verdict.stdout
    assert int(re.search(r"line (\d+)", verdict.stdout)[1]) < 10_000


@pytest.mark.usefixtures("small_allowances")
def test_the_limits_can_be_lifted(command, write):
    words = write_repeats(write, 1000)
    assert (command(*words).exit_code, command(*words, "--unlimited").exit_code) == (1, 0)
