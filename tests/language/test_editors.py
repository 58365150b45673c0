"""The editors' grammars, and Lark's own parser, agree with ours."""

import json
import re
import tomllib
from importlib import metadata, resources
from pathlib import Path

import lark
import pytest
from pygments import token as pygments_token

from ddlang.errors import Source
from ddlang.language.highlighting import DdmLexer
from ddlang.language.syntax.grammar import END, grammar_text, load_grammar
from ddlang.language.syntax.tokens import tokenize

SAMPLE = """use "f.ddm"; use "n.onnx" as net;  # "a" comment; var
set S = 1..3 by 1; check card(S) == 3; check [i in S]: i > 0;
 param größe[{a, 'b # c'}] = {a: .5, "b # c": 1.e-3};
var x1[S] integer in [-inf, pi] start 2; var binary_2 binary;
def f(t) = t**2/t^3*+t; let info = 1 if not 1 < 2 and 2 > 1 or 1 != 2 else sum(i for i in S);
set T = (S union {4}) diff {1} inter S; param p[T] = {} default 0;
minimize f(x1[1]); maximize info;
subject to row: binary_2 == 1 => 0 <= x1[2]; subject to x1[3] >= 1;
"""
TOKENS = [token for token in tokenize(Source("sample", SAMPLE)) if token.kind != END]
SCOPES = {
    "comment": "comment",
    "string": "STRING",
    "constant.numeric": "NUMBER",
    "keyword.operator": "sign",
    "punctuation": "sign",
    "keyword": "keyword",
    "storage": "keyword",
    "": "NAME",
}
PYGMENTS_SCOPES = {
    pygments_token.Comment: "comment",
    pygments_token.String: "STRING",
    pygments_token.Number: "NUMBER",
    pygments_token.Operator: "sign",
    pygments_token.Punctuation: "sign",
    pygments_token.Keyword: "keyword",
    pygments_token.Name: "NAME",
}


def by_textmate(text):
    """As an editor does with `match` rules: on each line, the earliest match, and of those the first rule."""
    grammar = json.loads(resources.files("ddlang.grammar").joinpath("ddm.tmLanguage.json").read_text("utf-8"))
    rules = grammar["patterns"]
    pattern = re.compile("|".join(f"({rule['match']})" for rule in rules))
    for line in text.splitlines():
        for match in pattern.finditer(line):
            scope = rules[match.lastindex - 1]["name"]
            yield next(kind for prefix, kind in SCOPES.items() if scope.startswith(prefix)), match[0]


def by_pygments(text):
    for scope, word in DdmLexer().get_tokens(text):
        if word.strip():
            yield next(kind for parent, kind in PYGMENTS_SCOPES.items() if scope in parent), word


def test_the_sample_has_every_terminal_of_the_grammar():
    assert {token.kind for token in TOKENS} == {
        *load_grammar().terminals.values(),
        "NAME",
        "NUMBER",
        "STRING",
    }


@pytest.mark.parametrize("highlight", [by_textmate, by_pygments])
def test_a_highlighter_sees_the_tokens_that_the_parser_does(highlight):
    def kind(token):
        if token.text not in load_grammar().terminals:
            return token.kind
        return "keyword" if token.text.isalpha() else "sign"

    found = [
        (scope, word)
        for scope, text in highlight(SAMPLE)
        for word in (text.split() if scope == "keyword" else [text])
        if scope != "comment"
    ]
    assert found == [(kind(token), token.text) for token in TOKENS]


@pytest.mark.parametrize("highlight", [by_textmate, by_pygments])
def test_a_keyword_that_is_used_as_a_name_is_plain(highlight):
    text = "start[1] + var + set + union - diff*default + by*check + check[by]"
    assert [word for scope, word in highlight(text) if scope == "keyword"] == []


def test_the_entry_point_names_the_lexer():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    ((name, target),) = project["entry-points"]["pygments.lexers"].items()
    assert metadata.EntryPoint(name, target, "pygments.lexers").load() is DdmLexer


def test_the_grammar_file_stands_alone_and_has_no_conflicts(caplog):
    with caplog.at_level("DEBUG", "lark"):
        parser = lark.Lark(grammar_text(), parser="lalr", start="model", debug=True)
    assert "conflict" not in caplog.text
    assert len(list(parser.parse(SAMPLE).find_data("var"))) == 2
