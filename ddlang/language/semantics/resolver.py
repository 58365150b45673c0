"""Ties each name in a statement to its declaration, before anything is expanded.

So a mistake is found even in a def that is never called, or in a sum over an empty set.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

from ddlang.errors import ModelError, ModelWarning, Position
from ddlang.functions.facts import Function
from ddlang.language import limits
from ddlang.language.semantics.black_boxes import BlackBox
from ddlang.language.semantics.conditions import Matching
from ddlang.language.semantics.hints import function_hint, name_hint
from ddlang.language.semantics.library import FORMS, Library
from ddlang.language.semantics.networks import Network
from ddlang.language.semantics.sets import SET_FUNCTIONS, YIELDING_FORMS
from ddlang.language.semantics.symbols import Definition, Namespace
from ddlang.language.semantics.traced import Traced
from ddlang.language.symbol import Symbol
from ddlang.language.syntax import tree as s
from ddlang.language.values import count, shorten, width_of

_PASS_ARRAY = "Pass the name of a param or the like that has indices, or a row of one such as `a[i]`."


class _Local(NamedTuple):
    """An index, or an argument of a def."""

    name: str
    #: Its set, if that is known.
    members: s.Node | None = None
    width: int = 1
    is_argument: bool = False


class Resolver:
    """Resolves one statement, and collects all its errors."""

    def __init__(self, namespace: Namespace, functions: Library, declaring: str = "") -> None:
        self._namespace = namespace
        self._functions = functions
        #: The def whose body this is.
        self._declaring = declaring
        self._locals: list[_Local] = []
        #: The place among those of the outermost one that the set at hand has used.
        self._outermost = 0
        self._level = 0
        #: The loops met so far directly in the body at hand.
        self._inner: list[s.Loops] = []
        self.errors: list[ModelError] = []
        self.warnings: list[ModelWarning] = []
        #: Something that it names had an error of its own.
        self.blocked = False
        self.size = 0
        self.depth = 0
        #: For each argument of the def that is used: its number of indices, or None for any but 0.
        self.ranks: dict[str, int | None] = {}
        #: Set in the formula of an indexed let or param: finds one that is declared further on.
        self.later: Callable[[str], Symbol | None] | None = None
        #: It uses a let or a param that has no entries yet.
        self.waits = False

    def value(self, node: s.Node) -> None:
        if self._element(node) > 1:
            hint = "Name its parts, as in `(i, j) in ROADS`."
            if isinstance(node, s.Tuple):
                hint = "In a model, decimals are written with a point, and thousands without a mark."
            self._fail("expected one value, found a tuple", node.position, hint)

    def _element(self, node: s.Node) -> int:
        """Resolve a value or a tuple. The result is the number of its parts, or 0 if that is open."""
        self.size += 1
        if isinstance(node, s.Literal):
            return 1
        if isinstance(node, s.Name):
            return self._name(node)
        self._descend(node)
        width = 1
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
        elif isinstance(node, s.Tuple):
            width = self._parts(node.items)
        elif isinstance(node, s.Call) and self._is_yielding_form(node.name):
            width = self._interp(node) if node.name == "interp" else self._set_function(node)
            self._output(node)
        elif isinstance(node, s.Call):
            self._call(node)
            self._output(node)
        elif isinstance(node, s.Choice):
            certain = len(self._inner)
            self.value(node.chosen)
            self.condition(node.condition)
            self.value(node.otherwise)
            del self._inner[certain:]
        elif isinstance(node, s.Range | s.ListedSet | s.SetOperation | s.Comprehension):
            self._fail("expected one value, found a set", node.position, "Loop over it: `for i in ...`.")
        elif isinstance(node, s.Option):
            self._fail("only load takes `name=value`", node.position, "Give the value alone.")
        elif not isinstance(node, s.Text):
            self._fail("a condition is not a value", node.position, "Write `1 if condition else 0`.")
        self._level -= 1
        return width

    def _parts(self, nodes: Sequence[s.Node]) -> int:
        widths = [self._element(node) for node in nodes]
        return sum(widths) if all(widths) else 0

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

    def load(self, node: s.Node, most_columns: int = 1) -> None:
        assert isinstance(node, s.Call)
        options = [argument for argument in node.arguments if isinstance(argument, s.Option)]
        if len({option.name for option in options}) < len(options):
            self._fail("load is given an option twice", node.position, "Remove one of the two.")
        if node.loops or not 1 <= len(node.arguments) - len(options) <= 1 + most_columns:
            hint = 'Write `load("file.csv")` or `load("file.csv", "column")`.'
            self._fail("load takes a file, and perhaps one of its columns", node.position, hint)
        indices, self._locals = self._locals, []
        later, self.later = self.later, None
        for argument in node.arguments:
            self.value(argument.value if isinstance(argument, s.Option) else argument)
        self._locals, self.later = indices, later

    def members(self, node: s.Node) -> int:
        """Resolve a set. The result is the number of parts of a member, or 0 if that is open."""
        if isinstance(node, s.Range):
            self.value(node.first)
            self.value(node.last)
            if node.step:
                self.value(node.step)
            return 1
        if isinstance(node, s.ListedSet):
            return next(map(width_of, node.members), 0)
        if isinstance(node, s.SetOperation | s.Comprehension):
            return self._set(node)[0]
        if not isinstance(node, s.Name | s.Subscript) or self._local(node.name):
            hint = "Write a set's name, a range such as `1..n`, or members such as `{a, b}`."
            self._fail("expected a set", node.position, hint)
            return 0
        node.symbol = symbol = self._find(node.name, node.position)
        if symbol and symbol.kind != "set":
            last = node.name if isinstance(node, s.Name) else f"{node.name}[...]"
            hint = f"For the numbers from 1 to {last}, write `1..{last}`."
            self._fail(f"{node.name} is a {symbol.kind}, not a set", node.position, hint)
            return 0
        self._require_dimensions(symbol, self._given(node), node.position)
        return 0 if not symbol else len(symbol.axes) if symbol.dimensions == 0 else symbol.width

    def sets(self, node: s.Node) -> int:
        """What an indexed set is given: a set, or a table of them."""
        if not isinstance(node, s.TableData):
            return self.members(node)
        # Each is for one entry, and is not expanded for them all.
        size = self.size
        widths = [self.members(entry.data) for entry in node.entries]
        self.size = size + 1
        return next(filter(None, widths), 0)

    def values(self, node: s.Node) -> None:
        """The set that a variable takes its value from."""
        if self.members(node) > 1:
            self._fail("a variable's values must be numbers, not tuples", node.position)

    def _set(self, node: s.Node) -> tuple[int, bool]:
        """The set's width, and whether it is the same whatever the indices around it are."""
        outermost, self._outermost = self._outermost, len(self._locals)
        if isinstance(node, s.SetOperation):
            self._descend(node)
            widths = self.members(node.left), self.members(node.right)
            self._require_alike(*widths, node.word.position)
            width = max(widths)
            self._level -= 1
        elif isinstance(node, s.Comprehension):
            # A set that is made only once must not count for each time that it is used.
            size, certain = self.size, len(self._inner)
            with self.within(node.loops):
                width = self._element(node.element)
            self.size = size + 1
            del self._inner[certain:]
        else:
            width = self.members(node)
        fixed, self._outermost = self._outermost >= len(self._locals), min(outermost, self._outermost)
        if isinstance(node, s.SetOperation | s.Comprehension):
            node.fixed = fixed
        return width, fixed

    def _require_alike(self, one: int, other: int, position: Position) -> None:
        if one and other and one != other:
            message = f"a member of {count(one, 'part')} cannot be matched with one of {other}"
            self._fail(message, position, "A member of a set of pairs is written `(i, j)`.")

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
            binder.width, binder.fixed = self._set(binder.members)
            self._bind_parts(binder, outer)
            before = self.size
            for condition in binder.conditions:
                self.condition(condition)
            binder.size = 1 + self.size - before
        before, self._inner = self.size, loops.inner
        yield
        self._inner = around
        around.append(loops)
        loops.size = self.size - before
        del self._locals[outer:]
        self._level = level

    def _bind_parts(self, binder: s.Binder, outer: int) -> None:
        names, members = binder.names, binder.members
        if len(names) < 2:
            for name in names:
                self.bind(name, outer, members if binder.width == 1 else None, binder.width)
            return
        self._require_alike(len(names), binder.width, names[0].position)
        axes = members.symbol.axes if isinstance(members, s.Name) and members.symbol else ()
        for part, name in enumerate(names):
            # AMPL would take it as a slice, and Python as a new name.
            if any(local.name == name.text for local in self._locals[:outer]):
                hint = f"For a slice, give this part another name, such as k, and add `if k == {name.text}`."
                self._fail(f"{name.text} already has a value here", name.position, hint)
            self.bind(name, outer, s.ListedSet(members.position, axes[part]) if part < len(axes) else None)
        binder.width = len(names)

    def bind_argument(self, name: s.Token) -> None:
        self.bind(name)
        self._locals[-1] = _Local(name.text, is_argument=True)

    def bind(self, name: s.Token, outer: int = 0, members: s.Node | None = None, width: int = 1) -> None:
        if any(local.name == name.text for local in self._locals[outer:]):
            self._fail(f"{name.text} is named twice here", name.position, "Give each one its own name.")
        if len(self._locals) >= limits.NESTING:
            raise limits.too_large("too many names are in use here", limits.NESTING, name.position)
        self._locals.append(_Local(name.text, members, width))

    def _local(self, name: str) -> _Local | None:
        """The innermost index or argument of this name, which then counts as used."""
        for place in range(len(self._locals) - 1, -1, -1):
            if self._locals[place].name == name:
                self._outermost = min(self._outermost, place)
                return self._locals[place]
        return None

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

    def row(self, node: s.Node, is_test: bool = False) -> None:
        """A part that `is_test` may compare members too, as a condition does."""
        if isinstance(node, s.Logic):
            self._descend(node)
            certain = len(self._inner)
            for place, operand in enumerate(node.operands):
                is_plain = node.word == "and" or (node.word == "=>" and place)
                self.row(operand, is_test or not is_plain)
            del self._inner[certain:]
            self._level -= 1
        elif isinstance(node, s.Comparison) and not is_test:
            for side in node.sides:
                self.value(side)
        else:
            self.condition(node)

    def condition(self, node: s.Node) -> None:
        self._descend(node)
        if isinstance(node, s.Logic):
            if node.word == "=>":
                self._fail("`=>` belongs in a row", node.position, "For `a => b`, write `not a or b`.")
            for operand in node.operands:
                self.condition(operand)
        elif isinstance(node, s.Comparison):
            self._sides(node)
        elif isinstance(node, s.Membership):
            self._require_alike(self._element(node.member), self.members(node.members), node.position)
        else:
            self._fail("expected a condition, found a value", node.position, "Compare it, as in `a != 0`.")
        if isinstance(node, s.Comparison | s.Membership) and not (self.errors or self.blocked):
            sets = {local.name: local.members for local in self._locals}
            self.warnings += Matching(self._namespace.symbols, sets).warnings(node)
        self._level -= 1

    def _sides(self, test: s.Comparison) -> None:
        if any(relation.text not in ("==", "!=") for relation in test.relations):
            for side in test.sides:
                self.value(side)
            return
        widths = [self._element(side) for side in test.sides]
        for (one, other), relation in zip(pairwise(widths), test.relations, strict=True):
            self._require_alike(one, other, relation.position)

    def _name(self, node: s.Name) -> int:
        if local := self._local(node.name):
            self._use_as(local, 0, node.position)
            return local.width
        node.symbol = symbol = self._find(node.name, node.position)
        if symbol and (symbol.dimensions != 0 or symbol.kind == "set"):
            self._check_indices(symbol, 0, node.position)
        return 1 if symbol else 0

    def _subscript(self, node: s.Subscript) -> None:
        if not (local := self._local(node.name)):
            node.symbol = self._find(node.name, node.position, is_indexed=True)
        given = self._given(node)
        if local:
            self._use_as(local, given, node.position)
        elif node.symbol:
            self._check_indices(node.symbol, given, node.position)

    def _given(self, node: s.Name | s.Subscript) -> int | None:
        """Resolve its indices. The result is their number, or None if that is open."""
        return self._parts(node.indices) or None if isinstance(node, s.Subscript) else 0

    def _use_as(self, local: _Local, rank: int | None, position: Position) -> None:
        """How a def uses an argument shows whether that is one value or an array."""
        name = local.name
        if not local.is_argument:
            if rank != 0:
                self._fail(f"{name} is one value here, and takes no index", position, "Rename it.")
        elif not _can_match(earlier := self.ranks.setdefault(name, rank), rank):
            message = f"{name} is {_array_of(rank)} here, but {_array_of(earlier)} earlier in this def"
            self._fail(message, position, "Use it in one way throughout.")
        elif rank is not None:
            self.ranks[name] = rank

    def _array(self, node: s.Node, rank: int | None, role: str) -> Symbol | None:
        """Resolve an indexed name or a row of one, which has `rank` indices left. `role` is for messages."""
        self.size += 1
        needs = f"{role} must be {_array_of(rank)}"
        if not isinstance(node, s.Name | s.Subscript):
            self._fail(needs, node.position, _PASS_ARRAY)
            return None
        if not (local := self._local(node.name)):
            node.symbol = self._find(node.name, node.position, is_indexed=True)
        given, symbol = self._given(node), node.symbol
        if local and local.is_argument:
            self._use_as(local, None if given is None or rank is None else given + rank, node.position)
        elif local or (symbol and symbol.kind == "set"):
            self._fail(
                f"{needs}, but {node.name} is {'an index' if local else 'a set'}", node.position, _PASS_ARRAY
            )
        elif symbol and symbol.dimensions is not None and given is not None:
            left = max(symbol.dimensions - given, 0)
            if not _can_match(left, rank):
                hint = f"{node.name} is declared at {symbol.position}." if symbol.position else ""
                self._fail(f"{needs}, but this is {_array_of(left)}", node.position, hint)
        return symbol

    def _check_indices(self, symbol: Symbol, given: int | None, position: Position) -> None:
        if symbol.kind == "set":
            name = symbol.name if symbol.dimensions == 0 else f"{symbol.name}[...]"
            self._fail(f"{symbol.name} is a set, not a value", position, f"Loop over it: `for i in {name}`.")
        else:
            self._require_dimensions(symbol, given, position)

    def _require_dimensions(self, symbol: Symbol | None, given: int | None, position: Position) -> None:
        if symbol and not _can_match(symbol.dimensions, given):
            wanted = (
                "no index" if symbol.dimensions == 0 else count(symbol.dimensions or 1, "index", "indices")
            )
            hint = f"It is declared at {symbol.position}." if symbol.position else ""
            has = "some" if given is None else given or "none"
            self._fail(f"{symbol.name} takes {wanted}, but has {has}", position, hint)

    def _find(self, name: str, position: Position, is_indexed: bool = False) -> Symbol | None:
        symbol = self._namespace.symbols.get(name)
        if not symbol and is_indexed and self.later:
            symbol = self.later(name)
        if symbol and symbol.is_waiting and not self.later:
            hint = "Move this after the last of the lets that use each other."
            self._fail(f"{name} rests on a let that is declared further on", position, hint)
        if symbol and not symbol.failed:
            self.waits |= symbol.is_waiting
            return symbol
        self.blocked = True
        if not symbol:
            self._unknown(f"{shorten(name)} is not declared", name, position, name_hint)
        return None

    def _unknown(self, message: str, name: str, position: Position, find_hint: Callable[..., str]) -> None:
        # Asked first, since a hint takes a search.
        if self._is_news(message) and not self._namespace.incomplete:
            hint = find_hint(name, position, self._namespace, self._functions, [x.name for x in self._locals])
            self._fail(message, position, hint)

    def _call(self, node: s.Call) -> None:
        if node.name == "load":
            hint = 'Write `param name[...] = load("file");` and use that param here.'
            self._fail("load must be all that a param, set or start is given", node.position, hint)
        elif node.name not in FORMS:
            self._find_function(node)
        elif not node.arguments:
            self._fail(f"{node.name} needs terms", node.position, f"Write `{node.name}(x[i] for i in S)`.")
        arrays = node.target.arrays if isinstance(node.target, Definition) else {}
        is_known = node.name in FORMS or (node.target and not self._is_faulty(node.target))
        for place, argument in enumerate(node.arguments):
            if node.loops and argument is node.arguments[-1]:
                with self.within(node.loops):
                    self.value(argument)
                self._check_looped_array(node, node.loops, place)
            elif place in arrays:
                self._array(argument, arrays[place], f"argument {place + 1} of {node.name}")
            elif is_known or not self._may_be_array(argument):
                self.value(argument)

    def _is_faulty(self, target: s.Callee) -> bool:
        return type(target) is Definition and target.body is None

    def _may_be_array(self, node: s.Node) -> bool:
        """A function that has had its error may have been meant to take one."""
        return isinstance(node, s.Name | s.Subscript) and bool(
            self._local(node.name) or node.name in self._namespace.symbols
        )

    def _check_looped_array(self, call: s.Call, loops: s.Loops, place: int) -> None:
        widths = [binder.width for binder in loops.binders]
        if isinstance(call.target, Definition) and place in call.target.arrays and all(widths):
            rank = call.target.arrays[place]
            if not _can_match(rank, sum(widths)):
                needs = f"argument {place + 1} of {call.name} must be {_array_of(rank)}"
                self._fail(f"{needs}, but this loop has {sum(widths)}", loops.position)

    def _output(self, node: s.Call) -> None:
        if node.output and isinstance(node.target, Network | BlackBox | Traced):
            self.value(node.output)
        elif node.output and not self.blocked:
            hint = "Only a network or a Python function can have several results to choose from."
            self._fail(f"{node.name}(...) takes no index", node.output.position, hint)

    def _is_yielding_form(self, name: str) -> bool:
        if name not in YIELDING_FORMS or name == self._declaring:
            return False
        return not (self._namespace.definitions.get(name) or self._functions.find(name))

    def _set_function(self, node: s.Call) -> int:
        self._check_arguments(node, SET_FUNCTIONS[node.name], False)
        if node.loops or len(node.arguments) != len(SET_FUNCTIONS[node.name]):
            return 0
        width = self.members(node.arguments[-1])
        for member in node.arguments[:-1]:
            self._require_alike(self._element(member), width, member.position)
        return 1 if node.name in ("card", "ord") else width

    def _interp(self, node: s.Call) -> int:
        given = len(node.arguments)
        if node.loops or given not in (3, 5):
            hint = "Write `interp(x, xs, ys)`, or on a grid `interp(x, y, xs, ys, zs)`."
            fault = (
                "does not take `for`" if node.loops else f"takes 3 or 5 arguments, but has {given or 'none'}"
            )
            self._fail(f"interp {fault}", (node.loops or node).position, hint)
            return 1
        for place, argument in enumerate(node.arguments):
            if place < given // 2:
                self.value(argument)
                continue
            symbol = self._array(argument, 2 if place == 4 else 1, f"argument {place + 1} of interp")
            if symbol and (symbol.kind in ("var", "let") or symbol.is_waiting):
                hint = "The points of its table must be known before solving."
                state = "not yet complete" if symbol.is_waiting else f"a {symbol.kind}"
                self._fail(
                    f"interp needs a param here, but {symbol.name} is {state}", argument.position, hint
                )
        return 1

    def _find_function(self, node: s.Call) -> None:
        name = node.name
        if name == self._declaring:
            hint = "A def cannot be recursive. An indexed `let` may use its own earlier entries."
            self._fail(f"{name} calls itself", node.position, hint)
            return
        target = self._namespace.definitions.get(name) or self._functions.find(name)
        node.target = target = (
            self._functions.for_call(target, node) if isinstance(target, Function) else target
        )
        if target is None:
            self.blocked = True
            self._unknown(f"there is no function {shorten(name)}", name, node.position, function_hint)
        elif isinstance(target, Function):
            self._check_arguments(node, [argument.name for argument in target.arguments], target.variadic)
        elif isinstance(target, BlackBox):
            if not target.takes_array(node):
                self._check_arguments(node, [argument.name for argument in target.function.arguments], False)
        elif isinstance(target, Network):
            if error := target.check(node):
                self._fail(error.message, node.position, error.hint)
        elif isinstance(target, Traced):
            if not node.loops and (error := target.miscount(len(node.arguments), node.position)):
                self._fail(error.message, node.position, error.hint)
        elif target.body is None:
            self.blocked = True
        else:
            self._reach(self._level + target.depth + 1, node.position)
            # A loop makes one array of the last argument.
            last = len(target.arguments) - 1
            if not (node.loops and last in target.arrays and last == len(node.arguments) - 1):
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


def _can_match(one: int | None, other: int | None) -> bool:
    """For numbers of indices, where None is any but 0."""
    return one == other or (None in (one, other) and 0 not in (one, other))


def _array_of(rank: int | None) -> str:
    return (
        "one value"
        if rank == 0
        else f"an array with {count(rank, 'index', 'indices')}"
        if rank
        else "an array"
    )


def is_load(node: s.Node) -> bool:
    return isinstance(node, s.Call) and node.name == "load" and node.output is None


def resolve_declaration(statement: s.Statement, resolver: Resolver) -> None:
    if isinstance(statement, s.Var):
        for piece in statement.domain:
            if isinstance(piece, s.Interval):
                resolver.value(piece.lower)
                resolver.value(piece.upper)
            else:
                resolver.values(piece)
        if statement.start:
            resolver.data(statement.start)
    elif isinstance(statement, s.Let):
        resolver.value(statement.value)
    elif isinstance(statement, s.Param):
        if statement.data:
            resolver.data(statement.data)
        if statement.default:
            resolver.value(statement.default)
