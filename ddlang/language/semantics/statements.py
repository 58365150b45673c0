"""Takes a model's statements in turn: declares names, follows `use`, and collects errors."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ddlang.errors import ModelError, Position, SeveralErrors, Source, did_you_mean
from ddlang.functions.registry import Registry
from ddlang.language import limits
from ddlang.language.data.decoding import (
    STATE_ENCODING,
    STATE_TABLE_ENCODING,
    encoding_warnings,
    guess_of,
    read_bytes,
    read_source,
)
from ddlang.language.data.request import Request, checked_options
from ddlang.language.data.shapes import Shape, require_complete, spread
from ddlang.language.semantics import given
from ddlang.language.semantics.checks import run_check
from ddlang.language.semantics.expansion import Expander, axes_of
from ddlang.language.semantics.library import FORMS, Library
from ddlang.language.semantics.networks import define_network
from ddlang.language.semantics.objectives import Objectives
from ddlang.language.semantics.recurrences import Recurrences, Statements
from ddlang.language.semantics.resolver import Resolver, is_load, resolve_declaration
from ddlang.language.semantics.sets import headings_of
from ddlang.language.semantics.symbols import AlreadyReported, Definition, Namespace
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.syntax.parser import parse_statements
from ddlang.language.values import Key, entry_name, spell, width_of

_KINDS = {s.SetStatement: "set", s.Param: "param", s.Var: "var", s.Let: "let"}


def raise_all(errors: Sequence[ModelError]) -> None:
    if len(errors) > 1:
        raise SeveralErrors(errors[: limits.ERRORS], complete=len(errors) <= limits.ERRORS)
    if errors:
        raise errors[0]


def _loading() -> Any:
    """The readers of tables are a twentieth of a short run's start-up."""
    from ddlang.language.data import loading

    return loading


class Reading:
    """One model being read. A statement with an error is skipped, and so is whatever rests on it."""

    def __init__(
        self,
        expander: Expander,
        registry: Registry,
        params: Mapping[str, Any],
        *,
        allow_python: bool,
        library: Library | None = None,
        objective: str | None = None,
    ) -> None:
        self.namespace = Namespace.predefined(expander.problem.graph)
        self._expander = expander
        self._registry = registry
        self._library = library or Library(registry, self._read_library_file)
        self._params = params
        self._allow_python = allow_python
        self._errors: list[ModelError] = []
        self._warnings = expander.problem.warnings
        #: The files read so far whose names may be garbled.
        self._guessed: list[Source] = []
        self._labels: dict[str, Position] = {}
        self._objectives = Objectives(expander, objective)
        self._recurrences = Recurrences(expander.evaluator)
        self._statements = Statements(iter(()))
        self._folder = Path()
        self._open_files: list[str] = []
        self._used_files: set[str] = set()

    def read_model(
        self, source: Source, folder: Path, path: Path | None, definitions_only: bool = False
    ) -> None:
        try:
            self._read(source, folder, os.path.realpath(path) if path else "", definitions_only)
            self._check_given_names(source)
        except limits.LimitError as error:
            self._errors.append(error)
        self._blame_encodings()
        # A set and its params often come from one file.
        self._warnings[:] = {(str(w.position), w.message): w for w in self._warnings}.values()
        raise_all(self._errors)
        self._objectives.finish(source, self.namespace.symbols)

    def _blame_encodings(self) -> None:
        """An error about a name beyond ASCII may well come from a wrong guess at an encoding."""
        tables = [w.position.source for w in self._warnings if w.position and STATE_TABLE_ENCODING in w.hint]
        for error in self._errors:
            if (error.message + error.hint).isascii() or "encoding" in error.hint:
                continue
            for source in tables[:1]:
                error.add_hint(f"{guess_of(source)}: {STATE_TABLE_ENCODING}.")
            for source in self._guessed[:1]:
                error.add_hint(f"{guess_of(source)}: {STATE_ENCODING}.")

    def resolver(self, declaring: str = "") -> Resolver:
        return Resolver(self.namespace, self._library, declaring)

    def _read_library_file(self, path: Path, definitions: dict[str, Definition]) -> None:
        reading = Reading(self._expander, self._registry, {}, allow_python=True, library=self._library)
        reading.namespace.definitions = definitions
        reading.read_model(read_source(path), path.parent, path, definitions_only=True)

    def _read(self, source: Source, folder: Path, real_path: str, definitions_only: bool) -> None:
        outer = self._folder, self._statements
        self._folder, self._statements = folder, Statements(parse_statements(source))
        self._open_files.append(real_path)
        self._warnings += encoding_warnings(source)
        self._guessed += [source] if source.guessed_encoding else []
        statement = None
        for statement in self._statements:
            try:
                if isinstance(statement, ModelError):
                    raise statement
                if definitions_only and isinstance(statement, s.Var | s.Objective | s.Constraint):
                    hint = "Move variables, rows and the objective to the model itself."
                    self.namespace.incomplete = True
                    raise ModelError("a file for `use` holds defs, params and sets only", hint=hint)
                self._take(statement)
            except limits.LimitError:
                raise
            except ModelError as error:
                if error.position is None and isinstance(statement, s.Statement):
                    error.position = statement.position
                self._errors += error.errors
            except AlreadyReported:
                pass
            if len(self._errors) > limits.ERRORS:
                break
        if statement is None and not definitions_only:
            self._errors.append(
                ModelError(f"{source.name} has no statements", hint="Start with `var x in [0, 1];`.")
            )
        self._open_files.pop()
        self._folder, self._statements = outer

    def _take(self, statement: s.Statement) -> None:
        if kind := _KINDS.get(type(statement)):
            self._declare(statement, kind)
        elif isinstance(statement, s.Constraint):
            self._constraint(statement)
        elif isinstance(statement, s.Objective):
            self._set_objective(statement)
        elif isinstance(statement, s.Check):
            self._check(statement)
        elif isinstance(statement, s.Def):
            self._define(statement)
        elif isinstance(statement, s.Unreadable):
            self._note_unreadable(statement)
        else:
            incomplete, self.namespace.incomplete = self.namespace.incomplete, True
            self._use(statement, incomplete)

    def _note_unreadable(self, statement: s.Unreadable) -> None:
        name, position = statement.name, statement.position
        if statement.keyword == "def":
            self.namespace.definitions.setdefault(name, Definition(name, position, [], None))
        elif statement.keyword in _KINDS.values():
            self.namespace.symbols.setdefault(
                name, Symbol(statement.keyword, name, position, {}, failed=True)
            )
        elif statement.keyword == "use":
            self.namespace.incomplete = True

    def _passed(self, resolver: Resolver) -> None:
        self._warnings += resolver.warnings
        if resolver.errors or resolver.blocked:
            self._errors += resolver.errors
            raise AlreadyReported

    def _declare(self, statement: s.Statement, kind: str) -> None:
        name, symbols = statement.name, self.namespace.symbols
        recurrences = self._recurrences
        awaited = recurrences.awaited.pop(name, None)
        if earlier := symbols.get(name):
            if awaited:
                recurrences.give_up()
            state = f"already declared, at {earlier.position}" if earlier.position else "predefined"
            raise ModelError(f"{name} is {state}", statement.position, "Choose another name.")
        symbol = awaited or Symbol(kind, name, statement.position, {})
        symbol.kind, resolver = kind, self.resolver()
        try:
            if isinstance(statement, s.SetStatement) and not statement.loops and not awaited:
                self._fill_set(statement, symbol, resolver)
                return
            if awaited and awaited.position is not statement.position:
                raise ModelError(f"{name} is declared again, at {awaited.position}", statement.position)
            self._resolve(statement, symbol, resolver)
            self._fill(statement, symbol, resolver)
        except (ModelError, AlreadyReported):
            if awaited or resolver.waits:
                recurrences.give_up()
            symbol.failed, symbol.is_waiting = True, False
            raise
        finally:
            symbols[name] = symbol

    def _resolve(self, statement: s.Statement, symbol: Symbol, resolver: Resolver) -> None:
        with resolver.within(statement.loops):
            widths = [binder.width for binder in statement.loops.binders] if statement.loops else []
            symbol.dimensions = sum(widths) if all(widths) else None
            # An indexed param or let may use its own earlier entries, and those of later ones.
            if widths and symbol.kind in ("param", "let"):
                self.namespace.symbols[symbol.name] = symbol
                resolver.later = self._later
            if isinstance(statement, s.SetStatement) and statement.members:
                if is_load(statement.members):
                    hint = "Load a set of pairs, and write `{k for (j, k) in PAIRS if j == i}`."
                    raise ModelError("an indexed set cannot be loaded", statement.members.position, hint)
                symbol.width = resolver.sets(statement.members)
            resolve_declaration(statement, resolver)
        self._passed(resolver)

    def _later(self, name: str) -> Symbol | None:
        statement = self._statements.declaration_of(name)
        return self._recurrences.expect(statement) if statement else None

    def _fill_set(self, statement: s.SetStatement, symbol: Symbol, resolver: Resolver) -> None:
        name, node, width = statement.name, statement.members, 0
        if isinstance(node, s.TableData):
            hint = f"For a set with each key, write `set {name}[KEYS] = ...`."
            raise ModelError(f"{name} has no index, but is given a table", node.position, hint)
        if isinstance(node, s.Call) and is_load(node):
            resolver.load(node, most_columns=len(node.arguments))
            width = max(sum(not isinstance(argument, s.Option) for argument in node.arguments) - 1, 0)
        elif node:
            width = resolver.members(node)
        self._passed(resolver)
        self._expander.evaluator.repeat(1)
        if name in self._params:
            symbol.members, symbol.headings = given.set_members(self._params[name], statement)
        elif is_load(node := self._own(statement, node)):
            request = self._request(node)
            symbol.members, symbol.headings = _loading().load_set(request, name), request.columns
        else:
            symbol.members, symbol.headings = (
                self._expander.evaluator.sets.members(node, {}),
                headings_of(node),
            )
        symbol.axes = axes_of(symbol.members, next(map(width_of, symbol.members), width))
        if len(symbol.headings) != len(symbol.axes):
            symbol.headings = ()

    def _fill(self, statement: s.Statement, symbol: Symbol, resolver: Resolver) -> None:
        expander = self._expander
        has_default = isinstance(statement, s.Param) and statement.default is not None
        shape = expander.shape(statement, partial=has_default or isinstance(statement, s.Var))
        symbol.axes = shape.axes
        if isinstance(statement, s.Var):
            expander.var(
                statement, symbol, shape, self._data(statement.start, shape) if statement.start else {}
            )
            return
        if isinstance(statement, s.SetStatement):
            expander.indexed_set(statement, symbol, shape, self._set_data(statement, symbol, shape))
            return
        if isinstance(statement, s.Let):
            formula = expander.let(statement)
            expander.problem.lets[statement.name] = symbol.entries
        else:
            assert isinstance(statement, s.Param)
            formula = expander.param(shape, self._param_data(statement, shape))
            if statement.loops:
                expander.problem.params[statement.name] = symbol.entries
        if resolver.waits or symbol.is_waiting:
            self._recurrences.join(statement, symbol, shape.keys, formula, resolver.depth)
        else:
            expander.fill(statement, symbol, shape, formula)

    def _set_data(self, statement: s.SetStatement, symbol: Symbol, shape: Shape) -> Mapping[Key, s.Node]:
        """The set for each key of an indexed one."""
        if statement.name in self._params:
            node, symbol.width = given.set_table(self._params[statement.name], statement), 0
        else:
            node = self._own(statement, statement.members)
        if not isinstance(node, s.TableData):
            return dict.fromkeys(shape.keys, node)
        data = spread(node, replace(shape, partial=True))
        if missing := [key for key in shape.keys if key not in data]:
            message = f"there is no set for {entry_name(shape.name, missing[0])}"
            raise ModelError(message, node.position, "Give every entry a set, even an empty one.")
        return data

    def _param_data(self, statement: s.Param, shape: Shape) -> Mapping[Key, s.Node]:
        """The default, then the model's own data or what replaces it, then the entries that are set."""
        entries = {
            text: value for text, value in self._params.items() if given.entry_of(text) == statement.name
        }
        data = dict.fromkeys(shape.keys, statement.default) if statement.default else {}
        if statement.name in self._params:
            value = self._params[statement.name]
            data |= given.param_data(value, statement, shape, self.resolver, self._warnings)
        elif statement.data or not (statement.default or entries):
            data |= self._data(self._own(statement, statement.data), shape)
        for text, value in entries.items():
            key = given.key_of(text, statement, shape)
            data[key] = given.entry_data(text, value, data.get(key), statement, self.resolver)
        if entries:
            require_complete(data, shape, statement.position, "the model")
        return data

    def _own(self, statement: s.Statement, data: s.Node | None) -> s.Node:
        if data is None:
            scalar = isinstance(statement, s.Param) and not statement.loops
            flag = f"with `--set {statement.name}=...`, " if scalar else ""
            hint = f"Give it one after `=`, {flag}or from Python."
            raise ModelError(f"{statement.name} has no value", statement.position, hint)
        return data

    def _data(self, node: s.Node, shape: Shape) -> Mapping[Key, s.Node]:
        if isinstance(node, s.ListData | s.TableData):
            self._expander.evaluator.repeat(1)
        return _loading().load_table(self._request(node), shape) if is_load(node) else spread(node, shape)

    def _request(self, call: s.Node) -> Request:
        assert isinstance(call, s.Call)
        member = self._expander.evaluator.member
        plain = [argument for argument in call.arguments if not isinstance(argument, s.Option)]
        file, *column = (a.text if isinstance(a, s.Text) else spell(member(a, {}, "load")) for a in plain)
        stated = [argument for argument in call.arguments if isinstance(argument, s.Option)]
        options = checked_options({o.name: (member(o.value, {}, "load"), o.position) for o in stated})
        return Request(self._path(file), tuple(column), plain[0].position, self._warnings, **options)

    def _path(self, name: str) -> Path:
        path = self._folder / name
        # A model written on Windows should run anywhere.
        path = path if os.path.exists(path) else self._folder / name.replace("\\", "/")
        self._expander.problem.files.append(path)
        return path

    def _define(self, statement: s.Def) -> None:
        name, definitions = statement.name, self.namespace.definitions
        if (earlier := definitions.get(name)) or name in FORMS:
            state = f"already defined, at {earlier.position}" if earlier else "part of the language"
            raise ModelError(f"{name} is {state}", statement.position, "Choose another name.")
        resolver = self.resolver(declaring=name)
        for argument in statement.arguments:
            resolver.bind_argument(argument)
        resolver.value(statement.body)
        arguments = [argument.text for argument in statement.arguments]
        body = None if resolver.errors or resolver.blocked else statement.body
        ranks = {place: resolver.ranks.get(argument, 0) for place, argument in enumerate(arguments)}
        arrays = {place: rank for place, rank in ranks.items() if rank != 0}
        definitions[name] = Definition(
            name, statement.position, arguments, body, resolver.size, resolver.depth, arrays=arrays
        )
        self._passed(resolver)

    def _claim_label(self, statement: s.Statement) -> None:
        earlier = self._labels.setdefault(statement.name, statement.position)
        if statement.name and earlier is not statement.position:
            message = f"the label {statement.name} is already used, at {earlier}"
            self._errors.append(ModelError(message, statement.position, "Choose another label."))

    def _set_objective(self, statement: s.Objective) -> None:
        self._objectives.admit(statement)
        self._claim_label(statement)
        resolver = self.resolver()
        resolver.value(statement.value)
        self._passed(resolver)
        self._objectives.expand(statement)

    def _constraint(self, statement: s.Constraint) -> None:
        self._claim_label(statement)
        resolver = self.resolver()
        with resolver.within(statement.loops):
            resolver.row(statement.body)
        self._passed(resolver)
        self._expander.constraint(statement)

    def _check(self, statement: s.Check) -> None:
        resolver = self.resolver()
        with resolver.within(statement.loops):
            resolver.condition(statement.claim)
        # A test that no member can pass may be just what is checked.
        resolver.warnings.clear()
        self._passed(resolver)
        run_check(statement, self._expander.shape(statement).keys, self._expander.evaluator)

    def _use(self, statement: s.Statement, incomplete: bool) -> None:
        """The namespace counts as incomplete until the file is known to be there and usable."""
        path, position = self._path(statement.name), statement.position
        suffix = path.suffix.lower()
        if isinstance(statement, s.Use) and (statement.alias or suffix == ".onnx"):
            define_network(statement, path, self.namespace.definitions)
            self.namespace.incomplete = incomplete
            return
        if suffix not in (".py", ".ddm"):
            raise ModelError("`use` takes a .py, .ddm or .onnx file", position, "For data, use `load`.")
        if suffix == ".py" and not self._allow_python:
            hint = "If you trust the file, leave out --no-python or allow_python=False."
            raise ModelError(f"{path} is Python, which this run may not execute", position, hint)
        read_bytes(path, position)
        real_path = os.path.realpath(path)
        if real_path in self._open_files:
            hint = "Move what the files share to a third file."
            raise ModelError(f"{path} is already being read: the files use each other", position, hint)
        if len(self._open_files) > limits.USE_DEPTH:
            raise limits.too_large("files use each other too deeply", limits.USE_DEPTH, position)
        fresh = real_path not in self._used_files
        self._used_files.add(real_path)
        if fresh and suffix == ".py":
            self._registry.load_python(path)
        source = read_source(path, position) if fresh and suffix == ".ddm" else None
        self.namespace.incomplete = incomplete
        if source:
            self._read(source, path.parent, real_path, definitions_only=True)

    def _check_given_names(self, source: Source) -> None:
        if not self._params or self.namespace.incomplete or len(self._errors) > limits.ERRORS:
            return
        symbols = self.namespace.symbols
        settable = [name for name, each in symbols.items() if each.position and each.kind in ("param", "set")]
        listed = f"Its params and sets are: {', '.join(settable[:20])}." if settable else "It has none."
        for text in self._params:
            name = given.entry_of(text) or text
            if name != text and name in settable and symbols[name].kind == "set":
                self._errors.append(ModelError(f"{name} is a set, so it has no entry {text}"))
            elif name not in settable:
                hint = did_you_mean(str(name), settable) or listed
                self._errors.append(ModelError(f"{source.name} has no param {name}", hint=hint))
