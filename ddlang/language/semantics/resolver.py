"""Ties each name in a statement to its declaration, before anything is expanded.

So a mistake is found even in a def that is never called, or in a sum over an empty set.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ddlang.errors import ModelError, ModelWarning, Position
from ddlang.functions.facts import Function
from ddlang.language import limits
from ddlang.language.semantics.conditions import Matching
from ddlang.language.semantics.hints import function_hint, name_hint
from ddlang.language.semantics.library import FORMS, Library
from ddlang.language.semantics.networks import Network
from ddlang.language.semantics.symbols import Namespace, Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import count, shorten


class Resolver:
    """Resolves one statement, and collects all its errors."""

    def __init__(self, namespace: Namespace, functions: Library, declaring: str = "") -> None:
        self._namespace = namespace
        self._functions = functions
        #: The def whose body this is.
        self._declaring = declaring
        self._locals: list[str] = []
        #: The set of each of those, or None for an argument of a def.
        self._local_sets: list[s.Node | None] = []
        self._local_uses = 0
        self._level = 0
        #: The loops met so far directly in the body at hand.
        self._inner: list[s.Loops] = []
        self.errors: list[ModelError] = []
        self.warnings: list[ModelWarning] = []
        #: Something that it names had an error of its own.
        self.blocked = False
        self.size = 0
        self.depth = 0

    def value(self, node: s.Node) -> None:
        self.size += 1
        if isinstance(node, s.Literal):
            return
        if isinstance(node, s.Name):
            self._name(node)
            return
        self._descend(node)
        if isinstance(node, s.Product):
            self.value(node.first)
            for _, operand in node.steps:
                self.value(operand)
        elif isinstance(node, s.Sum):
            for term in node.terms:
                self.value(term)
        elif isinstance(node, s.Power):
            self.value(node.base)
            self.value(node.exponent)
        elif isinstance(node, s.Negate):
            self.value(node.operand)
        elif isinstance(node, s.Subscript):
            self._subscript(node)
        elif isinstance(node, s.Call):
            self._call(node)
            self._output(node)
        elif isinstance(node, s.Choice):
            certain = len(self._inner)
            self.value(node.chosen)
            self._condition(node.condition)
            self.value(node.otherwise)
            del self._inner[certain:]
        elif isinstance(node, s.Range | s.ListedSet):
            self._fail("expected one value, found a set", node.position, "Loop over it: `for i in ...`.")
        elif isinstance(node, s.Option):
            self._fail("only load takes `name=value`", node.position, "Give the value alone.")
        elif not isinstance(node, s.Text):
            self._fail("a condition is not a value", node.position, "Write `1 if condition else 0`.")
        self._level -= 1

    def data(self, node: s.Node) -> None:
        if is_load(node):
            self.load(node)
            return
        size, certain = self.size, len(self._inner)
        self._items(node)
        if isinstance(node, s.ListData | s.TableData):
            # Each item is for one entry, and is not expanded for them all.
            self.size = size + 1
            del self._inner[certain:]

    def load(self, node: s.Node) -> None:
        assert isinstance(node, s.Call)
        options = [argument for argument in node.arguments if isinstance(argument, s.Option)]
        if len({option.name for option in options}) < len(options):
            self._fail("load is given an option twice", node.position, "Remove one of the two.")
        if node.loops or not 1 <= len(node.arguments) - len(options) <= 2:
            hint = 'Write `load("file.csv")` or `load("file.csv", "column")`.'
            self._fail("load takes a file, and perhaps one of its columns", node.position, hint)
        indices, sets, self._locals, self._local_sets = self._locals, self._local_sets, [], []
        for argument in node.arguments:
            self.value(argument.value if isinstance(argument, s.Option) else argument)
        self._locals, self._local_sets = indices, sets

    def members(self, node: s.Node) -> None:
        if isinstance(node, s.Range):
            self.value(node.first)
            self.value(node.last)
        elif isinstance(node, s.Name) and node.name not in self._locals:
            node.symbol = symbol = self._find(node.name, node.position)
            if symbol and symbol.kind != "set":
                hint = f"For the numbers from 1 to {node.name}, write `1..{node.name}`."
                self._fail(f"{node.name} is a {symbol.kind}, not a set", node.position, hint)
        elif not isinstance(node, s.ListedSet):
            hint = "Write a set's name, a range such as `1..n`, or members such as `{a, b}`."
            self._fail("expected a set", node.position, hint)

    @contextmanager
    def within(self, loops: s.Loops | None) -> Iterator[None]:
        """Resolve the loops, and keep their indices in scope for the body."""
        if loops is None:
            yield
            return
        outer, level, around = len(self._locals), self._level, self._inner
        self._inner = []
        for binder in loops.binders:
            self._descend(binder.members)
            uses = self._local_uses
            self.members(binder.members)
            binder.fixed = uses == self._local_uses
            if binder.name:
                self.bind(binder.name, outer, binder.members)
            before = self.size
            for condition in binder.conditions:
                self._condition(condition)
            binder.size = 1 + self.size - before
        before, self._inner = self.size, loops.inner
        yield
        self._inner = around
        around.append(loops)
        loops.size = self.size - before
        del self._locals[outer:], self._local_sets[outer:]
        self._level = level

    def bind(self, name: s.Token, outer: int = 0, members: s.Node | None = None) -> None:
        if name.text in self._locals[outer:]:
            self._fail(f"{name.text} is named twice here", name.position, "Give each one its own name.")
        if len(self._locals) >= limits.NESTING:
            raise limits.too_large("too many names are in use here", limits.NESTING, name.position)
        self._locals.append(name.text)
        self._local_sets.append(members)

    def _descend(self, node: s.Node) -> None:
        self._level += 1
        if self._level > self.depth:
            self._reach(self._level, node.position)

    def _reach(self, depth: int, position: Position) -> None:
        self.depth = max(self.depth, depth)
        if depth > limits.NESTING:
            raise limits.too_deep(position)

    def _fail(self, message: str, position: Position, hint: str = "") -> None:
        if self._is_news(message):
            self.errors.append(ModelError(message, position, hint))

    def _is_news(self, message: str) -> bool:
        return len(self.errors) <= limits.ERRORS and all(error.message != message for error in self.errors)

    def _items(self, node: s.Node) -> None:
        if not isinstance(node, s.ListData | s.TableData):
            self.value(node)
            return
        self._descend(node)
        for item in node.items if isinstance(node, s.ListData) else [entry.data for entry in node.entries]:
            self._items(item)
        self._level -= 1

    def _condition(self, node: s.Node) -> None:
        self._descend(node)
        if isinstance(node, s.Logic):
            for operand in node.operands:
                self._condition(operand)
        elif isinstance(node, s.Comparison):
            for side in node.sides:
                self.value(side)
        elif isinstance(node, s.Membership):
            self.value(node.member)
            self.members(node.members)
        else:
            self._fail("expected a condition, found a value", node.position, "Compare it, as in `a != 0`.")
        if isinstance(node, s.Comparison | s.Membership) and not (self.errors or self.blocked):
            sets = dict(zip(self._locals, self._local_sets, strict=True))
            self.warnings += Matching(self._namespace.symbols, sets).warnings(node)
        self._level -= 1

    def _name(self, node: s.Name) -> None:
        if node.name in self._locals:
            self._local_uses += 1
            return
        node.symbol = symbol = self._find(node.name, node.position)
        if symbol and (symbol.dimensions or symbol.kind == "set"):
            self._check_indices(symbol, 0, node.position)

    def _subscript(self, node: s.Subscript) -> None:
        if node.name in self._locals:
            self._fail(f"{node.name} is one value here, and takes no index", node.position, "Rename it.")
        elif symbol := self._find(node.name, node.position):
            node.symbol = symbol
            self._check_indices(symbol, len(node.indices), node.position)
        for index in node.indices:
            self.value(index)

    def _check_indices(self, symbol: Symbol, given: int, position: Position) -> None:
        name = symbol.name
        if symbol.kind == "set":
            self._fail(f"{name} is a set, not a value", position, f"Loop over it: `for i in {name}`.")
        elif given != symbol.dimensions:
            wanted = count(symbol.dimensions, "index", "indices") if symbol.dimensions else "no index"
            hint = f"It is declared at {symbol.position}." if symbol.position else ""
            self._fail(f"{name} takes {wanted}, but has {given or 'none'}", position, hint)

    def _find(self, name: str, position: Position) -> Symbol | None:
        symbol = self._namespace.symbols.get(name)
        if symbol and not symbol.failed:
            return symbol
        self.blocked = True
        if not symbol:
            self._unknown(f"{shorten(name)} is not declared", name, position, name_hint)
        return None

    def _unknown(self, message: str, name: str, position: Position, find_hint: Callable[..., str]) -> None:
        # Asked first, since a hint takes a search.
        if self._is_news(message) and not self._namespace.incomplete:
            hint = find_hint(name, position, self._namespace, self._functions, self._locals)
            self._fail(message, position, hint)

    def _call(self, node: s.Call) -> None:
        # A model's own function of this name comes first.
        if node.name == "ord" and not (self._namespace.definitions.get("ord") or self._functions.find("ord")):
            self._check_arguments(node, ("member", "set"), False)
            for resolve, argument in zip((self.value, self.members), node.arguments, strict=False):
                resolve(argument)
            return
        if node.name == "load":
            hint = 'Write `param name[...] = load("file");` and use that param here.'
            self._fail("load must be all that a param, set or start is given", node.position, hint)
        elif node.name not in FORMS:
            self._find_function(node)
        elif not node.arguments:
            self._fail(f"{node.name} needs terms", node.position, f"Write `{node.name}(x[i] for i in S)`.")
        for argument in node.arguments[:-1]:
            self.value(argument)
        if node.arguments:
            with self.within(node.loops):
                self.value(node.arguments[-1])

    def _output(self, node: s.Call) -> None:
        if node.output and isinstance(node.target, Network):
            self.value(node.output)
        elif node.output and not self.blocked:
            hint = "Only a network has several outputs to choose from."
            self._fail(f"{node.name}(...) takes no index", node.output.position, hint)

    def _find_function(self, node: s.Call) -> None:
        name = node.name
        if name == self._declaring:
            hint = "A def cannot be recursive. An indexed `let` may use its own earlier entries."
            self._fail(f"{name} calls itself", node.position, hint)
            return
        node.target = target = self._namespace.definitions.get(name) or self._functions.find(name)
        if target is None:
            self.blocked = True
            self._unknown(f"there is no function {shorten(name)}", name, node.position, function_hint)
        elif isinstance(target, Function):
            self._check_arguments(node, [argument.name for argument in target.arguments], target.variadic)
        elif isinstance(target, Network):
            if error := target.check(node):
                self._fail(error.message, node.position, error.hint)
        elif target.body is None:
            self.blocked = True
        else:
            self._reach(self._level + target.depth + 1, node.position)
            self._check_arguments(node, target.arguments, False)

    def _check_arguments(self, node: s.Call, names: Sequence[str], variadic: bool) -> None:
        usage = f"Write `{node.name}({', '.join([*names, '...'] if variadic else names)})`."
        given = len(node.arguments)
        if node.loops and not variadic:
            hint = (
                f"Put the loop in a sum: `{node.name}(sum(... for ...))` or `sum({node.name}(...) for ...)`."
            )
            self._fail(f"{node.name} does not take `for`", node.loops.position, hint)
        elif not node.loops and (given < len(names) or (given > len(names) and not variadic)):
            wanted = ("at least " if variadic else "") + count(len(names), "argument")
            self._fail(f"{node.name} takes {wanted}, but has {given or 'none'}", node.position, usage)


def is_load(node: s.Node) -> bool:
    return isinstance(node, s.Call) and node.name == "load" and node.output is None


def resolve_declaration(statement: s.Statement, resolver: Resolver) -> None:
    if isinstance(statement, s.Var):
        for bound in statement.bounds or ():
            resolver.value(bound)
        if statement.start:
            resolver.data(statement.start)
    elif isinstance(statement, s.Let):
        resolver.value(statement.value)
    elif isinstance(statement, s.Param) and statement.data:
        resolver.data(statement.data)
    elif isinstance(statement, s.SetStatement) and statement.members:
        (resolver.load if is_load(statement.members) else resolver.members)(statement.members)
