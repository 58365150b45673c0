"""The examples in docs/functions.md do what the page says."""

import inspect
import re
from pathlib import Path

import pytest

import ddlang
from ddlang.functions import catalog

PAGE = (Path(__file__).parents[2] / "docs" / "functions.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)


def blocks(language):
    return [text for kind, text in BLOCKS if kind == language]


@pytest.mark.parametrize("code", [code for code in blocks("python") if "def wave" not in code])
def test_each_declaration_passes_the_full_check(command, write, code):
    result = command("functions", "--check", write("example.py", code))
    assert result.exit_code == 0, result.output
    assert result.stdout.count("no counterexample") == code.count("function(")


def test_the_model_loads(write):
    write("friction.py", blocks("python")[0])
    assert isinstance(ddlang.parse(blocks("")[0]), ddlang.Model)


def test_the_refusal_is_the_real_one(command, write):
    (code,) = [code for code in blocks("python") if "def wave" in code]
    assert command("functions", write("wave.py", code)).stderr == blocks("text")[0]


def test_every_fact_and_built_in_is_documented():
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    facts = set(inspect.signature(ddlang.function).parameters) - {"bare"}
    built_ins = {name for name, function in catalog.standard_functions().items() if function.built_in}
    assert facts | built_ins | set(catalog.special_files()) <= quoted
