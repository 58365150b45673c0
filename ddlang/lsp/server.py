"""The protocol: which request gets which answer, and when."""

from __future__ import annotations

import asyncio
import functools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import from_fs_path, to_fs_path

from ddlang import __version__
from ddlang.lsp import built_ins
from ddlang.lsp.checking import Remark, check, glance
from ddlang.lsp.completion import suggestions
from ddlang.lsp.document import Document, Place
from ddlang.lsp.outline import Outline
from ddlang.lsp.terms import Findings, findings
from ddlang.lsp.worker import NoAnswer, Worker

#: In seconds. Edits that come this close together are checked once.
_BURST = 0.01
#: A check that takes longer is preceded by a glance.
_PATIENCE = 0.2
#: A check of an old version is stopped once it has cost more than a new process does.
_GRACE = 1.0
#: The first analysis after an install compiles kernels.
_LONGEST_CHECK, _LONGEST_ANALYSIS = 120.0, 180.0
#: A declaration is not held back for long by the expansion of a large model.
_LONGEST_HOVER, _LONGEST_HOVER_IF_SLOW = 15.0, 1.0

_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}
_KINDS = {
    "keyword": types.CompletionItemKind.Keyword,
    "set": types.CompletionItemKind.Enum,
    "param": types.CompletionItemKind.Constant,
    **dict.fromkeys(("function", "def", "network", "python"), types.CompletionItemKind.Function),
}


@dataclass
class _Open:
    """One version of an open file."""

    uri: str
    version: int | None
    document: Document
    was_slow: bool = False
    #: Whether the editor shows any message for it, perhaps of an earlier version.
    is_marked: bool = False
    checking: asyncio.Task[None] | None = field(default=None, repr=False)

    @functools.cached_property
    def outline(self) -> Outline:
        return Outline(self.document)


class Server(LanguageServer):
    def __init__(self, *, allow_python: bool = False) -> None:
        # With whole texts. pygls would apply a partial edit to lines that also end at a form feed.
        super().__init__("ddlang", __version__, types.TextDocumentSyncKind.Full)
        self._allow_python = allow_python
        self._open: dict[str, _Open] = {}
        self._saves = 0
        # Two, so that no message waits for the kernels that a hover loads.
        self.checker = Worker(limit=_LONGEST_CHECK, grace=_GRACE)
        self.analyst = Worker(limit=_LONGEST_ANALYSIS, grace=_LONGEST_ANALYSIS)
        handlers: list[tuple[str, Any, Any]] = [
            (types.TEXT_DOCUMENT_DID_OPEN, None, Server.edited),
            (types.TEXT_DOCUMENT_DID_CHANGE, None, Server.edited),
            (types.TEXT_DOCUMENT_DID_SAVE, None, Server.saved),
            (types.TEXT_DOCUMENT_DID_CLOSE, None, Server.closed),
            (types.TEXT_DOCUMENT_HOVER, None, Server.hover),
            (types.TEXT_DOCUMENT_DEFINITION, None, Server.definition),
            (types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(resolve_provider=True), Server.complete),
            (types.COMPLETION_ITEM_RESOLVE, None, Server.explain_completion),
        ]
        for method, options, handler in handlers:
            self.feature(method, options)(functools.partial(handler, self))

    def shutdown(self) -> None:
        self.checker.stop()
        self.analyst.stop()
        super().shutdown()  # type: ignore[no-untyped-call]

    # Messages

    def edited(self, params: types.DidOpenTextDocumentParams | types.DidChangeTextDocumentParams) -> None:
        self._check_again(params.text_document.uri)

    def saved(self, params: types.DidSaveTextDocumentParams) -> None:
        """Any open model may use the saved file, and its data may have changed meanwhile."""
        self._saves += 1
        if self._allow_python:
            self.checker.renew()
            self.analyst.renew()
        for uri in sorted(self._open, key=lambda uri: uri != params.text_document.uri):
            self._check_again(uri)

    def closed(self, params: types.DidCloseTextDocumentParams) -> None:
        self._forget(uri := params.text_document.uri)
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))

    def _forget(self, uri: str) -> _Open | None:
        if (old := self._open.pop(uri, None)) and old.checking:
            old.checking.cancel()
        return old

    def _check_again(self, uri: str) -> None:
        old, text = self._forget(uri), self.workspace.get_text_document(uri)
        path = to_fs_path(uri) if uri.startswith("file:") else None
        document = Document(text.source, Path(path) if path else None)
        self._open[uri] = file = _Open(uri, text.version, document)
        if old:
            file.was_slow, file.is_marked = old.was_slow, old.is_marked
        file.checking = asyncio.create_task(self._check(file))

    async def _check(self, file: _Open) -> None:
        await asyncio.sleep(_BURST)
        document = file.document
        loop = asyncio.get_running_loop()
        early = loop.call_later(0 if file.was_slow else _PATIENCE, self._glance_at, file)
        try:
            remarks = await self.checker.call(check, document.text, document.path, self._allow_python)
        except NoAnswer as reason:
            remarks = [Remark("warning", f"this model is not fully checked: {reason}"), *glance(file.outline)]
        finally:
            early.cancel()
        file.was_slow = self.checker.seconds > _PATIENCE
        self._publish(file, remarks)

    def _glance_at(self, file: _Open) -> None:
        file.was_slow = True
        if (remarks := glance(file.outline)) or file.is_marked:
            self._publish(file, remarks)

    def _publish(self, file: _Open, remarks: Sequence[Remark]) -> None:
        file.is_marked = bool(remarks)
        found = [self._diagnostic(file, remark) for remark in remarks]
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(file.uri, found, file.version))

    def _diagnostic(self, file: _Open, remark: Remark) -> types.Diagnostic:
        outline, place, text, related = file.outline, remark.place, remark.text, None
        if remark.file not in ("", file.document.source.name):
            text = f"{Path(remark.file).name}:{place[0]}:{place[1]}: {text}"
            if os.path.isfile(remark.file):
                line = types.Position(max(place[0] - 1, 0), 0)
                location = types.Location(_uri_of(Path(remark.file)), types.Range(line, line))
                related = [types.DiagnosticRelatedInformation(location, remark.text)]
            place = outline.mention_of(Path(remark.file))
        k = outline.last_from(place)
        end = outline.span(k)[1] if k >= 0 else place
        if end <= place:
            # What is missing has no width, so the mark goes on what it should follow.
            place, end = outline.span(k) if k >= 0 and end == place else (place, (place[0], place[1] + 1))
        span = self._range(file.document, place, end)
        severity = _SEVERITIES[remark.severity]
        return types.Diagnostic(span, text, severity, source="ddlang", related_information=related)

    # Requests

    async def hover(self, params: types.HoverParams) -> types.Hover | None:
        file, place = self._cursor(params)
        outline, document = file.outline, file.document
        if (k := outline.token_at(place)) is None:
            return None
        declared = outline.declaration_of(k)
        about = declared.quoted() if declared else built_ins.describe(outline.text(k)) * outline.is_call(k)
        try:
            async with asyncio.timeout(_LONGEST_HOVER_IF_SLOW if about and file.was_slow else _LONGEST_HOVER):
                arguments = document.text, document.path, self._allow_python, k, self._saves
                found = await self.analyst.call(findings, *arguments)
        except TimeoutError:
            found = Findings(term="The model is still being analysed. Ask again in a moment.")
        except NoAnswer as reason:
            found = Findings(term=f"The model is not analysed: {reason}.")
        language = "text" if not declared else "python" if declared.kind == "python" else "ddm"
        if not (about or any(found)):
            return None
        capabilities = self.client_capabilities.text_document
        formats = capabilities and capabilities.hover and capabilities.hover.content_format
        blocks = [(language, about), ("text", found.facts), ("text", found.term)]
        return types.Hover(_markup(blocks, formats), self._range(document, *outline.span(k)))

    def definition(self, params: types.DefinitionParams) -> types.Location | None:
        file, place = self._cursor(params)
        outline = file.outline
        if (k := outline.token_at(place)) is not None and outline.tokens[k].kind == "STRING":
            top = types.Range(types.Position(0, 0), types.Position(0, 0))
            path = outline.file_named(k)
            return types.Location(_uri_of(path), top) if os.path.isfile(path) else None
        if (k := outline.name_at(place)) is None:
            return None
        declared = outline.declaration_of(k)
        if declared is None and outline.is_call(k):
            declared = built_ins.declaration_of(outline.text(k))
        if declared is None:
            return None
        home = declared.document
        uri = file.uri if home is file.document or home.path is None else _uri_of(home.path)
        return types.Location(uri, self._range(home, declared.start, declared.end))

    def complete(self, params: types.CompletionParams) -> list[types.CompletionItem]:
        file, place = self._cursor(params)
        return [
            types.CompletionItem(
                one.word,
                kind=_KINDS.get(one.kind, types.CompletionItemKind.Variable),
                detail=one.detail or None,
                sort_text=f"{rank:06}",
            )
            for rank, one in enumerate(suggestions(file.outline, place))
        ]

    def explain_completion(self, item: types.CompletionItem) -> types.CompletionItem:
        """A built-in function's facts are looked up only for the one that is highlighted."""
        if item.kind == types.CompletionItemKind.Function and not item.detail:
            item.documentation = built_ins.describe(item.label)
        return item

    # Places

    def _cursor(self, params: Any) -> tuple[_Open, Place]:
        """A file that is not open counts as empty."""
        uri, position = params.text_document.uri, params.position
        file = self._open.get(uri) or _Open(uri, None, Document(""))
        units = self.workspace.position_codec.client_num_units
        return file, file.document.from_editor((position.line, position.character), units)

    def _range(self, document: Document, start: Place, end: Place) -> types.Range:
        units = self.workspace.position_codec.client_num_units
        return types.Range(*(types.Position(*document.to_editor(place, units)) for place in (start, end)))


def _uri_of(path: Path) -> str:
    return from_fs_path(os.path.abspath(path)) or ""


def _markup(blocks: Sequence[tuple[str, str]], formats: Any) -> types.MarkupContent:
    """Each text stands in a fence that is longer than any of its own, so none of it is read as Markdown."""
    if types.MarkupKind.Markdown not in (formats or ()):
        return types.MarkupContent(
            types.MarkupKind.PlainText, "\n\n".join(text for _, text in blocks if text)
        )
    fence = "`" * max([3, *(len(run) + 1 for _, text in blocks for run in re.findall("`+", text))])
    fenced = [f"{fence}{language}\n{text}\n{fence}" for language, text in blocks if text]
    return types.MarkupContent(types.MarkupKind.Markdown, "\n\n".join(fenced))
