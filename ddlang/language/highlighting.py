"""A Pygments lexer for .ddm. Pygments finds it through the `pygments.lexers` entry point."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Error, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from ddlang.language.semantics.library import FORMS
from ddlang.language.semantics.sets import YIELDING_FORMS
from ddlang.language.syntax.grammar import INFIXES, RESERVED, load_grammar
from ddlang.language.syntax.mistakes import STATEMENT_WORDS
from ddlang.language.syntax.tokens import LIGATED_SIGNS, PLAIN_CHARACTERS

_GRAMMAR = load_grammar()
_PUNCTUATION = "()[]{},;:"
_SIGNS = [text for text in _GRAMMAR.terminals if not text.isalpha() and text not in _PUNCTUATION]
_PASTED = [*LIGATED_SIGNS, *(chr(code) for code, plain in PLAIN_CHARACTERS.items() if plain in _SIGNS)]
_ATTRIBUTES = {word for word in _GRAMMAR.terminals if word.isalpha()} - {*RESERVED, *STATEMENT_WORDS, "to"}
_ATTRIBUTES -= INFIXES
_AFTER_A_VALUE = r"(?:(?<=[\w)\]}\"']\s)|(?<=[)\]}]))"
_BEFORE_A_VALUE = rf"\b(?=\s*(?!(?:{'|'.join(sorted(RESERVED | _ATTRIBUTES))})\b)[\w({{\"']|\s+-\S)"


class DdmLexer(RegexLexer):
    """A keyword that may also be a name is marked only where it looks like the keyword."""

    name = "ddlang"
    aliases: ClassVar[list[str]] = ["ddm", "ddlang"]
    filenames: ClassVar[list[str]] = ["*.ddm"]
    mimetypes: ClassVar[list[str]] = ["text/x-ddm"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (_GRAMMAR.patterns["COMMENT"], Comment.Single),
            (_GRAMMAR.patterns["STRING"], String),
            (_GRAMMAR.patterns["NUMBER"], Number),
            (words([*_SIGNS, *_PASTED]), Operator),
            (words(_PUNCTUATION), Punctuation),
            (r"subject\s+to\b", Keyword.Declaration),
            (words(("minimize", "maximize"), suffix=r"\b"), Keyword.Declaration),
            (words(STATEMENT_WORDS, suffix=r"(?=\s+(?!(?:in|for|if)\b)[\w\"'])"), Keyword.Declaration),
            (r"check(?=\s+[(\[])", Keyword.Declaration),
            (r"(?<=[\"'\u201c\u201d\u2019] )as\b", Keyword),
            (words(sorted(_ATTRIBUTES - {"as"}), suffix=r"\b(?!\[)"), Keyword.Type),
            (words(sorted(INFIXES), prefix=_AFTER_A_VALUE, suffix=_BEFORE_A_VALUE), Keyword),
            (words(sorted(RESERVED), suffix=r"\b"), Keyword),
            (words([*FORMS, *YIELDING_FORMS], suffix=r"(?=\s*\()"), Name.Builtin),
            (r"(?:pi|inf)\b", Name.Constant),
            (r"[^\W\d]\w*+(?=\s*\()", Name.Function),
            (_GRAMMAR.patterns["NAME"], Name),
            (r".", Error),
        ]
    }
