"""A Sphinx extension that lets the pages stay plain Markdown, which reads as well in the repository.

- The lists of `index.md` are the site's navigation.
- A page in `STAND_INS` is replaced by the file outside `docs/` that it points to.
- Any other file or folder outside `docs/` that a page links to gets a page that shows it.
- A block of code with a `title="name"` gets that caption.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pygments.lexers import TextLexer, find_lexer_class_for_filename
from sphinx.application import Sphinx
from sphinx.builders.html import StandaloneHTMLBuilder
from sphinx.util import logging

from ddlang.language.highlighting import DdmLexer

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
STAND_INS = {"overview": ROOT / "README.md", "examples": ROOT / "examples" / "README.md"}

#: A block of code, which is left alone, or the target and the anchor of a link within the repository.
_LINK = re.compile(r"(?ms)^```.*?^```|\]\((?![a-z]+:)([^)#\s]+)(#[^)\s]*)?\)")
_TITLED = re.compile(r'(?m)^```(\w+) title="(.+)"$')
_BY_FILE_NAME = re.compile(r"\[([\w-]+\.md)\]\(\1\)")
_SECTION = re.compile(r"(?m)^## (.*)\n\n((?:- .*\n)+)")
_SHOWN = "repository"


def _page(name: str) -> tuple[str, Path]:
    """Its text, and the folder that its links start from."""
    path = STAND_INS.get(name, DOCS / f"{name}.md")
    text = path.read_text(encoding="utf-8")
    if name == "overview":
        text = text.replace("# ddlang\n", "# Overview\n", 1)
    return text, path.parent


def _is_outside(target: Path) -> bool:
    return not target.is_relative_to(DOCS) and target not in STAND_INS.values()


def _rewrite(app: Sphinx, name: str, source: list[str]) -> None:
    text, folder = _page(name)
    if name in STAND_INS:
        app.env.note_dependency(STAND_INS[name])

    def rebased(link: re.Match[str]) -> str:
        if link[1] is None:
            return link[0]
        target = (folder / link[1]).resolve()
        if not _is_outside(target):
            page = next((f"{page}.md" for page, path in STAND_INS.items() if path == target), None)
            return f"]({page or target.relative_to(DOCS).as_posix()}{link[2] or ''})"
        if not (target.exists() and target.is_relative_to(ROOT)):
            logging.getLogger(__name__).warning("%s is not in the repository", link[1], location=name)
            return link[0]
        return f"]({_SHOWN}/{target.relative_to(ROOT).as_posix()}.html){{.external}}"

    # An empty text gives way to the title of the page.
    text = _BY_FILE_NAME.sub(r"[](\1)", text)
    text = _TITLED.sub(r"```{code-block} \1\n:caption: \2\n", _LINK.sub(rebased, text))
    source[0] = text + (_navigation(text) if name == "index" else "")


def _navigation(index: str) -> str:
    trees = []
    for caption, items in _SECTION.findall(index):
        entries = "".join(
            f"{title} <{page}>\n" for title, page in re.findall(r"\[(.*?)\]\((.*?)\.md\)", items)
        )
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n")
    return "".join(trees)


def _outside_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    pages = map(_page, app.env.found_docs)
    targets = {(folder / link).resolve() for text, folder in pages for link, _ in _LINK.findall(text) if link}
    for target in sorted(targets):
        if _is_outside(target) and target.exists() and target.is_relative_to(ROOT):
            name = target.relative_to(ROOT).as_posix()
            body = f"<section><h1>{escape(name)}</h1>{_shown(app, target)}</section>"
            yield f"{_SHOWN}/{name}", {"title": escape(name), "body": body}, "page.html"


def _shown(app: Sphinx, target: Path) -> str:
    """A folder's files or a file's text, with links to copies of them."""
    links = []
    for file in sorted(target.rglob("*")) if target.is_dir() else [target]:
        if file.is_file() and "__pycache__" not in file.parts:
            copy = Path(app.outdir, _SHOWN, file.relative_to(ROOT))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
            name = file.relative_to(target.parent).as_posix()
            links.append(f'<a download href="{quote(name)}">{escape(name)}</a>')
    if target.is_dir():
        return f"<ul>{''.join(f'<li>{link}</li>' for link in links)}</ul>"
    data, download = target.read_bytes(), f"<p>Download {links[0]}</p>"
    if b"\0" in data:
        return download
    lexer = DdmLexer if target.suffix == ".ddm" else find_lexer_class_for_filename(target.name) or TextLexer
    code = app.builder.highlighter.highlight_block(data.decode("utf-8", "replace"), lexer.aliases[0])
    return f'{download}<div class="highlight-default">{code}</div>'


class _Builder(StandaloneHTMLBuilder):
    """Sphinx's search would overwrite the page `search`, so it moves to `find`."""

    def handle_page(self, name: str, context: Any, template: str = "page.html", **others: Any) -> None:
        super().handle_page("find" if template == "search.html" else name, context, template, **others)

    def update_page_context(self, name: str, template: str, context: Any, event: Any) -> None:
        path_to = context["pathto"]
        context["pathto"] = lambda page, *a, **k: path_to("find" if page == "search" else page, *a, **k)


def setup(app: Sphinx) -> dict[str, Any]:
    # MyST leaves a link alone if it is marked `{.external}`.
    app.config.myst_enable_extensions = ["attrs_inline"]
    app.add_builder(_Builder, override=True)
    app.add_lexer("ddm", DdmLexer)
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _rewrite)
    app.connect("html-collect-pages", _outside_pages)
    return {"parallel_read_safe": True}
