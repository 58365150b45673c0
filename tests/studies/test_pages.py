"""What docs/why.md and docs/what-if.md show is what happens. In their output, `...` stands for any text."""

import ast
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", ["why.md", "what-if.md"])
def test_a_page_shows_what_happens(command, write, name):
    page = (DOCS / name).read_text(encoding="utf-8")
    blocks = re.findall(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', page, re.MULTILINE | re.DOTALL)
    assert len(blocks) == page.count("```") / 2
    for kind, title, text in blocks:
        first, _, rest = text.partition("\n")
        if title:
            write(title, text)
        elif kind == "console":
            done = command(*(word.strip('"') for word in first.split()[2:]))
            shown = re.escape(" ".join(rest.split())).replace(r"\.\.\.", "...")
            pattern = re.sub(r"(\\ )?\.\.\.(\\ )?", ".*", shown)
            assert re.fullmatch(pattern, " ".join(done.stdout.split())), done.stdout
        else:
            *lines, last = text.splitlines()
            exec("\n".join(lines), names := {})
            assert eval(last, names) == ast.literal_eval(last.partition("# ")[2])
