"""What the server makes of a text alone: places, scopes, completions and the first look at errors."""

import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddlang.lsp.checking import check, glance
from ddlang.lsp.completion import suggestions
from ddlang.lsp.document import Document
from ddlang.lsp.outline import Outline

ROOT = Path(__file__).parents[2]


def marked(text):
    """The outline, and the places of `|` and of `@`, which are taken out."""
    places = {}
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        for mark, other in ("|@", "@|"):
            if mark in line:
                places[mark] = number, line.replace(other, "").index(mark) + 1
    return Outline(Document(text.replace("|", "").replace("@", ""))), places["|"], places.get("@")


def utf16(text):
    return len(text.encode("utf-16-le")) // 2


@settings(max_examples=150)
@given(st.text("ab \r\n\x0c\x85\u2028\ufeff\xe9\U0001d465", max_size=12), st.text("a\r\n", max_size=3))
def test_a_character_is_the_same_to_the_reader_and_to_the_editor(before, after):
    document = Document(f"{before}X{after}")
    *above, start = before.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    in_editor = len(above), utf16(start)
    in_reader = next((n, line.index("X") + 1) for n, line in enumerate(document.lines, 1) if "X" in line)
    assert document.to_editor(in_reader, utf16) == in_editor
    assert document.from_editor(in_editor, utf16) == in_reader


@pytest.mark.parametrize(
    "text",
    [
        "var @x; minimize |x;",
        "var @x; minimize x|+1;",
        "var f; def @f(t) = t; minimize |f(f);",
        "var @f; def f(t) = t; minimize f(|f);",
        "param t = 1; def f(s, @t) = s*|t;",
        "param i = 1; let a[@i in S] = |i;",
        "subject to r[k in S, @i in T if i > k]: x[|i] <= 1;",
        "subject to [@i in S]: x[|i] <= 1;",
        "minimize sum(x[|j] for (i, @j) in R);",
        "minimize sum(x[i] for i in S) + sum(y[|i] for @i in T);",
        "minimize sum(sum(x[|i] for @i in T) for i in S);",
        "minimize sum(sum(x[|i, j] for j in T) for @i in S);",
        "param @i = 1; minimize sum(x[i] for i in S) + |i;",
        "let a[@i in S] = sum(1 for j in T if |i in U);",
        "let a[@i in S] = max(0, 1 if |i in U else 2);",
        "set T = {2*|k for @k in S};",
        "var @x in [0, 1]\nminimize sum(|x* for i in",
        "let a[i in S] = 1\nlet b[@i in S] = (|i +",
        'use "n.onnx" as @net; minimize |net(1);',
        "set NEAR[@n in S] = {k for k in S if (|n, k) in R};",
        "check sane[@n in S]: need[|n] >= 0;",
        "let S[k in T] = |J[k - 1]; let @J[k in T] = 1;",
        "def mix(@z) = sum(|z[c] for c in C);",
        "var @start; minimize |start;",
    ],
)
def test_a_name_leads_to_its_declaration(text):
    outline, cursor, home = marked(text)
    assert outline.declaration_of(outline.name_at(cursor)).start == home


@pytest.mark.parametrize(
    ("text", "wanted", "unwanted"),
    [
        ("|", ["var", "subject to"], ["exp"]),
        ("var x; mini|", ["minimize"], ["x", "min"]),
        ("var flow; minimize fl|", ["flow", "floor", "sum", "j0", "pi"], ["var"]),
        ("var x[S]; minimize sum(x[|] for item in S);", ["item", "x"], []),
        ("minimize sum(1 for item in S) + |", ["exp"], ["item"]),
        ("var x in [0, 1]\nsub|", ["subject to", "start"], []),
        ("var x inte|", ["integer"], []),
    ],
)
def test_completion_offers_what_is_in_scope(text, wanted, unwanted):
    outline, cursor, _ = marked(text)
    words = {one.word for one in suggestions(outline, cursor)}
    assert set(wanted) <= words and not words & set(unwanted)


@pytest.mark.parametrize(
    "text", ["var x; # a|", "let a = 1 # a|", 'use "a|b";', 'use "a|', "var ne|", "let a = 1|"]
)
def test_nothing_is_offered_in_a_comment_a_string_a_number_or_a_new_name(text):
    outline, cursor, _ = marked(text)
    assert suggestions(outline, cursor) == []


def test_a_glance_finds_no_fault_with_an_example_or_a_model_of_the_reference():
    shown = re.findall(r"(?s)```ddm\n(.*?)```", (ROOT / "docs" / "language.md").read_text("utf-8"))
    examples = [Document(path.read_text("utf-8"), path) for path in ROOT.glob("examples/*.ddm")]
    assert shown and examples
    assert [remark for one in [*map(Document, shown), *examples] for remark in glance(Outline(one))] == []


def test_a_glance_finds_the_errors_that_need_no_data():
    text = "var flow;\nlet a = flwo + flwo;\nlet b = sum(exq(i) for i in 1..2);\nlet c = 1\nlet d = (;"
    seen, checked = glance(Outline(Document(text))), check(text, None, False)
    assert [one.place for one in seen] == [(2, 9), (3, 13), (4, 10), (5, 10)]
    assert [one.text for one in seen] == [one.text for one in checked]
