"""What docs/language.md and docs/tables.md show is what happens."""

import re
from pathlib import Path

import pytest

from ddlang.language import limits
from ddlang.language.reader import read_text

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / name).read_text(encoding="utf-8") for name in ("tables.md", "language.md"))
BLOCKS = re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', PAGE, re.MULTILINE | re.DOTALL)


def blocks(language):
    found = [text for kind, title, text in BLOCKS if kind == language and not title]
    return pytest.mark.parametrize("text", found, ids=[text.split("\n")[0] for text in found])


@pytest.fixture(autouse=True)
def named_files(write):
    for _, title, text in BLOCKS:
        if title:
            write(title, text)


def test_every_block_is_of_a_kind_that_is_checked():
    assert len(BLOCKS) == PAGE.count("```") / 2
    assert {kind for kind, title, _ in BLOCKS if not title} == {"ddm", "console"}


@blocks("ddm")
def test_a_model_loads_with_the_variables_it_declares(text):
    families = {variable.family for variable in read_text(text).variables if not variable.is_helper}
    assert families == set(re.findall(r"^var (\w+)", text, re.MULTILINE))


@blocks("console")
def test_a_command_prints_what_is_shown(command, text):
    line, shown = text.split("\n", 1)
    assert command(*line.split()[2:]).output == shown


@pytest.mark.parametrize("file", ["bare.csv", "grid.csv", "records.csv"])
def test_the_three_layouts_hold_the_same_values(file):
    problem = read_text(f'var x[1..2, {{water, oil}}] start load("{file}");')
    assert [variable.start for variable in problem.variables] == [1.5, 2, 3, 4]


def test_the_stated_limits_are_the_real_ones():
    stated = re.findall(r"\| ([\d,]+) \|$", PAGE.partition("## Limits")[2], re.MULTILINE)
    real = [
        value
        for name, value in vars(limits).items()
        if name.isupper() and name[0] != "_" and name != "ERRORS"
    ]
    assert sorted(int(number.replace(",", "")) for number in stated) == sorted(real)
    assert f"up to {limits.ERRORS} errors" in PAGE
