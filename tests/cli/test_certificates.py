"""`run --certificate` and `verify --certificate`, as a user meets them."""

import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ddlang
from ddlang.checker.operations import Operation
from ddlang.diagrams.cuts import Cut, Separation
from ddlang.prover.turns import Prover
from ddlang.search.relaxation.protocols import Separator
from ddlang.search.separators import SEPARATORS

RUN = ("-q", "--certificate", "proof", "-o", "result.json")
VERIFY = ("result.json", "--certificate", "proof")
WAVES = (
    "var x[1..3] in [-3, 3]; minimize sin(x[1]*x[2]) + cos(3*x[2]*x[3] + x[1]) + (x[1] - x[3])^2/9 + x[2]/7;"
)


def result():
    return json.loads(Path("result.json").read_text(encoding="utf-8"))


def refusal(command, model, *flags):
    verdict = command("verify", model, *VERIFY, *flags)
    assert verdict.exit_code == 1 and verdict.stdout.startswith("not verified: ")
    return verdict.stdout


@pytest.fixture
def proven(command, product_model):
    assert command("run", product_model, *RUN).exit_code == 0
    return product_model


def test_verify_says_what_was_proved(command, proven):
    verdict = command("verify", proven, *VERIFY)
    assert verdict.exit_code == 0
    assert result()["status"] == "optimal" and 4 * (1 - 1e-4) <= result()["bound"] <= 4
    assert f"proved: no feasible point has an objective below {result()['bound']!r}\n" in verdict.stdout
    assert "2 variables and 2 rows, SHA-256 " in verdict.stdout and "assumes: nothing" in verdict.stdout
    assert sorted(path.name for path in Path().iterdir()) == ["product.ddm", "proof", "result.json"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("var x in [0, 3]; maximize x*(2 - x);", "objective above 1.0"),
        ("var x in [0, 3]; subject to x*(2 - x) >= 1.1;", "proved: no point is feasible"),
        ("var x; maximize x;", "proved: the objective rises without limit"),
        ('use "own.py"; var x in [0, 3]; minimize own(x);', "assumes: the declared facts and values of own"),
    ],
)
def test_each_kind_of_answer_is_verified(command, write, text, said):
    write("own.py", "import ddlang\n@ddlang.function(monotone='increasing')\ndef own(x):\n    return x + 1\n")
    command("run", write("m.ddm", text), *RUN)
    verdict = command("verify", "m.ddm", *VERIFY)
    assert verdict.exit_code == 0 and said in verdict.stdout


@pytest.mark.parametrize(
    ("old", "new"),
    [("x in [0.5", "x in [0.4"), (">= area", ">= area - 1"), ("x + y", "x + y - 1"), ("= 4", "= 3")],
)
def test_a_proof_of_another_model_is_refused(command, write, proven, old, new):
    other = write("other.ddm", Path(proven).read_text(encoding="utf-8").replace(old, new))
    assert "it is about another model" in refusal(command, other)


@pytest.mark.parametrize(
    "claim",
    [{"bound": 4.0}, {"bound": None}, {"bound": float("nan")}, {"status": "infeasible", "bound": None}],
)
def test_a_claim_beyond_the_proof_is_refused(command, write, proven, claim):
    write("result.json", json.dumps(result() | claim))
    assert "the result" in refusal(command, proven)


def test_a_damaged_file_is_refused(command, proven):
    good = Path("proof").read_bytes()
    text = gzip.decompress(good)
    cut = [good[:size] for size in (0, 5, len(good) // 2, len(good) - 1)]
    for content in [*cut, text, gzip.compress(text[:-1]), gzip.compress(text.replace(b"e 1\n", b"e 2\n", 1))]:
        Path("proof").write_bytes(content)
        assert "proof, line " in refusal(command, proven)
    Path("proof").write_bytes(gzip.compress(text.removesuffix(b"leaf\n")))
    assert "a branch that has no leaf" in refusal(command, proven)


def test_a_stopped_run_claims_only_what_it_proved(command, write):
    command("run", write("m.ddm", WAVES), *RUN, "--node-limit", "9")
    assert result()["status"] == "node_limit" and result()["bound"] < result()["objective"]
    assert command("verify", "m.ddm", *VERIFY).exit_code == 0


def test_an_interrupted_run_leaves_a_proof(command, write):
    stopped = ddlang.load(write("m.ddm", WAVES)).solve(certificate=Path("proof"), progress=lambda _: True)
    write("result.json", json.dumps({"status": stopped.status, "bound": stopped.bound, "solution": None}))
    assert stopped.status == "interrupted" and command("verify", "m.ddm", *VERIFY).exit_code == 0


def test_a_run_with_workers_or_from_a_checkpoint_is_certified(command, product_model):
    command("run", product_model, "-q", "--checkpoint", "saved", "--node-limit", "1")
    for flags in (("--resume", "saved"), ("--workers", "2")):
        assert command("run", product_model, *RUN, *flags).exit_code == 0
        assert result()["status"] == "optimal" and command("verify", product_model, *VERIFY).exit_code == 0


def test_a_failure_while_writing_leaves_the_earlier_proof(monkeypatch, proven):
    good = Path("proof").read_bytes()

    def half(_):
        yield from ["ddlang-certificate 1"] * 100_000
        assert Path("proof").read_bytes() == good
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Prover, "lines", half)
    with pytest.warns(ddlang.ModelWarning, match="cannot write proof: No space"):
        assert ddlang.load(proven).solve(certificate="proof").status == "optimal"
    assert Path("proof").read_bytes() == good and not list(Path().glob("*.partial"))


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (("--certificate", "product.ddm"), "will not write a certificate over"),
        (("--certificate", "nowhere/proof"), "cannot write"),
        (("--certificate", "r.json", "-o", "r.json"), "cannot hold both"),
        (("--certificate", "saved", "--checkpoint", "saved"), "cannot hold both"),
        (("--certificate", "proof", "--all-solutions"), "cannot prove a list"),
    ],
)
def test_what_cannot_work_is_refused_before_the_search(command, product_model, words, complaint):
    run = command("run", product_model, *words)
    assert run.exit_code == 2 and complaint in run.stderr


def test_stats_say_what_was_switched_off(command, product_model):
    assert "Switched off" in command("run", product_model, *RUN, "--stats").stdout
    assert "certificate" not in command("run", product_model, "-q", "--stats").stdout


def test_checking_loads_nothing_of_the_solver(proven):
    words = [sys.executable, "-X", "importtime", "-m", "ddlang", "verify", proven, *VERIFY]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    loaded = [line.rpartition("|")[2].strip() for line in log.splitlines()]
    solver = (
        "highspy",
        "numba",
        "sympy",
        "ddlang.compiler",
        "ddlang.numerics",
        "ddlang.prover",
        "ddlang.diagrams",
    )
    assert "ddlang.checker.reading" in loaded and not [name for name in loaded if name.startswith(solver)]


class FalseCuts(Separator):
    name = "false cuts"

    def separate(self, node):
        """Nothing says that x is at most 1."""
        yield Separation([Cut(np.array([0], np.int32), np.array([1.0]), 1.0, "a mistake")], False)


def test_an_unsound_separator_is_caught(command, write, request):
    """The optimum is below 0.3 + sin(3.9) - 9, in a well too narrow to be found by chance."""
    well = "x*y/13 + sin(x*y) - 9*exp(-1e8*((x - 2.6)^2 + (y - 1.5)^2))"
    model = write("m.ddm", f"var x in [0, 4]; var y in [0, 4]; minimize {well};")
    flags = ("--disable", "box search", "--gap", "1%", "--node-limit", "150")
    SEPARATORS.append(FalseCuts)
    request.addfinalizer(SEPARATORS.pop)
    command("run", model, "-q", "-o", "result.json", *flags)
    false = result()
    assert false["status"] == "optimal" and false["bound"] > -9
    command("run", model, *RUN, *flags)
    assert result()["status"] != "optimal" and result()["bound"] < -9.38
    assert "but the certificate proves less" in result()["message"]
    write("result.json", json.dumps(false))
    assert "but the certificate proves only this" in refusal(command, model)


def test_an_unsound_line_in_the_proof_is_named(command, product_model, monkeypatch):
    real = Operation.least
    with monkeypatch.context() as patch:
        patch.setattr(Operation, "least", lambda *given: real(*given) + 1)
        command("run", product_model, *RUN)
    assert "the line is not shown to bound the product" in refusal(command, product_model)
