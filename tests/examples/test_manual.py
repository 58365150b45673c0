"""The manual's commands, and the examples of the pages that have no tests of their own."""

import json
import math
import re
import shlex
import shutil
from pathlib import Path

import click
import numpy as np
import pytest
from scipy import optimize

import ddlang
from ddlang.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page):
    return re.findall(r"(?ms)^```.*?\n(.*?)^```", PAGES[page])


def block(page, start):
    return next(text for text in blocks(page) if text.startswith(start))


def without_numbers(text):
    return re.sub(r"[ \d.e+-]+", " ", text)


def test_each_command_line_is_one_that_the_command_takes(write):
    code = "".join(text for page in PAGES for text in blocks(page))
    lines = re.findall(r"(?m)^(?:\$ )?(?:python3 bootstrap.py )?ddlang ([a-z]+ [^>\n]*)", code)
    assert len(lines) > 20
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        if name == "bench":
            Path(words[0]).mkdir(exist_ok=True)
        if "-AMPL" not in words:
            main.get_command(click.Context(main), name).make_context(name, words)


def test_the_index_and_the_readme_name_every_page():
    pages = set(PAGES) - {"README.md", "index.md"}
    assert set(re.findall(r"\(([\w-]+\.md)\)", PAGES["index.md"])) == pages
    manual = PAGES["README.md"].partition("## Manual")[2]
    assert set(re.findall(r"\(docs/([\w-]+\.md)\)", manual)) >= pages - {"overview.md", "examples.md"}


def test_the_certified_run(command, product_model):
    shutil.copy(product_model, "model.ddm")
    run, verify, *shown = block("certificates.md", "$ ddlang run").splitlines()
    assert command(*run.split()[2:]).exit_code == 0
    printed = command(*verify.split()[2:]).stdout.splitlines()
    real = {line.partition(":")[0]: line for line in printed}
    for line in shown:
        if (word := line.partition(":")[0]) in ("verified", "proved", "steps", "assumes"):
            assert without_numbers(real[word]) == without_numbers(line)
    assert 4 * (1 - 1.01e-4) <= float(real["proved"].split()[-1]) <= 4


def test_the_curve_of_an_unbounded_model_is_accepted(command, write):
    model = write("m.ddm", "var x in [0, 3]; var y; minimize 1/(x^2 - 2) + y; subject to y == sin(x);")
    result = {
        "status": "unbounded",
        "solution": None,
        "curve": json.loads(block("certificates.md", '{"variables"')),
    }
    checked = command("verify", model, write("r.json", json.dumps(result)))
    assert checked.exit_code == 0, checked.output


def test_the_explanations(command, write):
    shown = block("compiler.md", "$ ddlang explain").split("\n", 1)[1]
    printed = command("explain", write("model.ddm", block("compiler.md", "var x"))).stdout
    assert without_numbers(printed) == without_numbers(shown)
    assert block("compiler.md", "Stages") in command("explain", str(ROOT / "examples/reservoir.ddm")).stdout


def test_the_picture_of_the_papers_example_is_current(command):
    line = block("method.md", "ddlang diagram docs").splitlines()[0]
    command(*line.replace("docs/", f"{ROOT.as_posix()}/docs/", 1).split()[1:])
    assert Path("example.svg").read_text("utf-8") == (ROOT / "docs/pictures/example.svg").read_text("utf-8")


def test_the_likelihood_of_lifetimes(write):
    t = np.round(np.random.default_rng(0).weibull(1.5, 40) * 30, 2)
    failed = t < 45
    lines = "".join(f"{i},{min(x, 45)},{int(x < 45)}\n" for i, x in enumerate(t, 1))
    write("lifetimes.csv", f"id,t,failed\n{lines}")
    t, count = np.minimum(t, 45), failed.sum()

    def profile(k):
        """For a given shape, the best scale has s^k = sum(t^k)/count."""
        return count * (math.log(k * count / np.sum(t**k)) - 1) + (k - 1) * np.log(t[failed]).sum()

    best = -optimize.minimize_scalar(lambda k: -profile(k), bounds=(0.1, 20)).fun
    result = ddlang.parse(block("sums.md", "set I")).solve()
    assert result.status == "optimal" and result.bound >= best - 1e-9
    assert result.objective == pytest.approx(best, rel=1e-4)
