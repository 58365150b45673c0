"""Makes the syntax tree. Each function is named by an alternative of the grammar and takes its children."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, TypeVar

from ddlang.errors import ModelError, Position
from ddlang.language.syntax import tree as s
from ddlang.language.syntax.tree import Node, Token
from ddlang.language.values import Element, Member, count, member_named, parts_of, read_number, show, width_of

T = TypeVar("T")
Heading = tuple[Position, str, s.Loops | None]


def nothing(*_: object) -> None:
    return None


def second(_: Token, child: T, *__: Token) -> T:
    return child


def empty() -> list[Any]:
    return []


def first(item: T) -> list[T]:
    return [item]


def extend(items: list[T], item: T) -> list[T]:
    items.append(item)
    return items


def append(items: list[T], _: Token, item: T) -> list[T]:
    items.append(item)
    return items


# Statements


def use(_: Token, file: Token, __: Token) -> s.Use:
    return s.Use(file.position, file.text[1:-1], None)


def use_as(_: Token, file: Token, __: Token, alias: Token, ___: Token) -> s.Use:
    return s.Use(file.position, file.text[1:-1], None, alias)


def heading(name: Token, loops: s.Loops | None = None) -> Heading:
    return name.position, name.text, loops


def unnamed_heading(loops: s.Loops) -> Heading:
    return loops.position, "", loops


def declare_set(_: Token, head: Heading, __: Token) -> s.SetStatement:
    return s.SetStatement(*head, None)


def define_set(_: Token, head: Heading, __: Token, members: Node, ___: Token) -> s.SetStatement:
    return s.SetStatement(*head, members)


def declare_param(_: Token, head: Heading, __: Token) -> s.Param:
    return s.Param(*head, None)


def define_param(_: Token, head: Heading, __: Token, data: Node, ___: Token) -> s.Param:
    return s.Param(*head, data)


def default_param(_: Token, head: Heading, __: Token, default: Node, ___: Token) -> s.Param:
    return s.Param(*head, None, default)


def partial_param(_: Token, head: Heading, __: Token, data: Node, *rest: Any) -> s.Param:
    _word, default, _end = rest
    return s.Param(*head, data, default)


def var(_: Token, head: Heading, attributes: list[tuple[str, Token, Any]], __: Token) -> s.Var:
    given = {}
    for role, token, value in attributes:
        if role in given:
            raise ModelError(f"{head[1]} already has its {role}", token.position, "Remove one of the two.")
        given[role] = value
    if "values" in given and given.keys() & {"type", "bounds"}:
        message = f"{head[1]} has a set of values, so it takes no {'type' if 'type' in given else 'bounds'}"
        raise ModelError(message, given["values"][0].position, "Keep one of the two.")
    if given.get("type") == "binary" and "bounds" in given:
        hint = "For other bounds than 0 and 1, write `integer in [lower, upper]`."
        raise ModelError("a binary variable takes no bounds", _first_value(given["bounds"][0]), hint)
    return s.Var(
        *head, given.get("type", ""), given.get("start value"), given.get("bounds", given.get("values", []))
    )


def _first_value(piece: Node) -> Position:
    return (piece.lower if isinstance(piece, s.Interval) else piece).position


def kind(word: Token) -> tuple[str, Token, Any]:
    return "type", word, word.text


def domain(word: Token, pieces: list[Node]) -> tuple[str, Token, Any]:
    return "bounds" if any(isinstance(piece, s.Interval) for piece in pieces) else "values", word, pieces


def interval(bracket: Token, lower: Node, _: Token, upper: Node, __: Token) -> s.Interval:
    return s.Interval(bracket.position, lower, upper)


def start(word: Token, data: Node) -> tuple[str, Token, Any]:
    return "start value", word, data


def let(_: Token, head: Heading, __: Token, value: Node, ___: Token) -> s.Let:
    return s.Let(*head, value)


def define_function(_: Token, name: Token, __: Token, arguments: list[Token], *rest: Any) -> s.Def:
    _close, _equals, body, _end = rest
    return s.Def(*heading(name), arguments, body)


def objective(sense: Token, value: Node, _: Token) -> s.Objective:
    return s.Objective(sense.position, "", None, sense.text == "maximize", value)


def labelled_objective(sense: Token, label: Token, _: Token, value: Node, __: Token) -> s.Objective:
    return s.Objective(*heading(label), sense.text == "maximize", value)


def constraint(_: Token, __: Token, body: Node, ___: Token) -> s.Constraint:
    return s.Constraint(body.position, "", None, _row(body))


def labelled_constraint(_: Token, __: Token, head: Heading, ___: Token, body: Node, *____: Token) -> Node:
    return s.Constraint(*head, _row(body))


def check(_: Token, claim: Node, __: Token) -> s.Check:
    return s.Check(claim.position, "", None, claim)


def labelled_check(_: Token, head: Heading, __: Token, claim: Node, ___: Token) -> s.Check:
    return s.Check(*head, claim)


def implied_claim(premise: Node, arrow: Token, claim: Node) -> s.Logic:
    return s.Logic(premise.position, "or", [invert(arrow, premise), claim])


def side(value: Node) -> s.Comparison:
    return s.Comparison(value.position, [value], [])


def requirement(sides: s.Comparison) -> Node:
    """A lone value may be logic in brackets."""
    return sides if sides.relations else sides.sides[0]


def implication(premise: Node, _: Token, conclusion: Node) -> s.Logic:
    if not isinstance(premise, s.Comparison | s.Membership | s.Logic):
        hint = "Write `b == 1 => ...` or `b == 0 => ...`. For `at least`, the sign is `>=`."
        raise ModelError("`=>` must follow a test", premise.position, hint)
    return s.Logic(premise.position, "=>", [premise, conclusion])


def bracketed_implication(_: Token, premise: Node, arrow: Token, conclusion: Node, __: Token) -> s.Logic:
    return implication(premise, arrow, conclusion)


def _row(node: Node) -> Node:
    """Refuse what cannot be a row. Before `=>` and after `not`, any test will do."""
    pending = [(node, True)]
    for part, is_wanted in pending:
        if isinstance(part, s.Logic):
            for place, operand in enumerate(part.operands):
                is_denied = part.word == "not" or (part.word == "=>" and not place)
                pending.append((operand, is_wanted != is_denied))
        elif not isinstance(part, s.Comparison | s.Membership):
            hint = "A row needs `<=`, `>=` or `==`." + " For a binary, write `b == 1`." * (part is not node)
            subject = "this row" if part is node else "this part of the row"
            raise ModelError(f"{subject} compares nothing", part.position, hint)
        elif is_wanted and isinstance(part, s.Comparison):
            _require_closed(part)
    return node


def _require_closed(sides: s.Comparison) -> None:
    for relation in sides.relations:
        if relation.text in ("<", ">"):
            hint = (
                "Under a strict inequality the best value may be approached and never reached. "
                f"Write `{relation.text}=`, with a margin if you need one."
            )
            raise ModelError(f"a row cannot use `{relation.text}`", relation.position, hint)
        if relation.text == "!=":
            hint = "Keep the two sides apart by a margin, as in `a <= b - 1 or a >= b + 1`."
            raise ModelError("a row cannot use `!=`", relation.position, hint)
    signs = [relation.text for relation in sides.relations]
    if len(signs) > 1 and signs not in (["<=", "<="], [">=", ">="]):
        hint = "Write `a <= b <= c` or `a >= b >= c`, or make separate rows."
        raise ModelError(
            "a range has two relations that point the same way", sides.relations[-1].position, hint
        )


# Sets and indices


def indexing(bracket: Token, binders: list[s.Binder], _: Token) -> s.Loops:
    return s.Loops(bracket.position, binders)


def filtered_indexing(bracket: Token, binders: list[s.Binder], word: Token, test: Node, _: Token) -> s.Loops:
    return loop_filter(s.Loops(bracket.position, binders), word, test)


def unnamed_binder(members: Node) -> s.Binder:
    return s.Binder([], members, [])


def named_binder(name: Token, _: Token, members: Node) -> s.Binder:
    return s.Binder([name], members, [])


def tuple_binder(pattern: s.Tuple, _: Token, members: Node) -> s.Binder:
    names = []
    for item in pattern.items:
        if not isinstance(item, s.Name):
            hint = 'Name each part, and choose with a condition: `(i, j) in ROADS if j == "Ayr"`.'
            raise ModelError("expected a name for this part of the tuple", item.position, hint)
        names.append(Token("NAME", item.name, item.position))
    return s.Binder(names, members, [])


def first_loop(word: Token, binder: s.Binder) -> s.Loops:
    return s.Loops(word.position, [binder])


def next_loop(loops: s.Loops, _: Token, binder: s.Binder) -> s.Loops:
    loops.binders.append(binder)
    return loops


def loop_filter(loops: s.Loops, _: Token, condition: Node) -> s.Loops:
    loops.binders[-1].conditions.append(condition)
    return loops


def range_set(low: Node, _: Token, high: Node, __: Token | None = None, step: Node | None = None) -> s.Range:
    return s.Range(low.position, low, high, step)


def set_entry(label: Node, _: Token, members: Node) -> s.Entry:
    return s.Entry(parts_of(_listed(label)), members, label.position)


def empty_set(brace: Token, _: Token) -> s.ListedSet:
    return s.ListedSet(brace.position, {})


def listed_set(brace: Token, items: list[Node], *_: Token) -> s.ListedSet:
    members: dict[Element, None] = {}
    width = width_of(_listed(items[0]))
    for item in items:
        if (member := _listed(item)) in members:
            raise ModelError(f"{show(member)} is in this set twice", item.position, "Remove one of the two.")
        if width_of(member) != width:
            message = (
                f"{show(member)} has {count(width_of(member), 'part')}, but the first member has {width}"
            )
            raise ModelError(message, item.position, "Give all members of a set the same number of parts.")
        members[member] = None
    return s.ListedSet(brace.position, members)


def _listed(item: Node) -> Element:
    return tuple(map(_listed_part, item.items)) if isinstance(item, s.Tuple) else _listed_part(item)


def _listed_part(item: Node) -> Member:
    """It was parsed as a value, since only a `for` after it would show that it is one."""
    match item:
        case s.Name():
            return item.name
        case s.Text():
            return member_named(item.text)
        case s.Literal():
            return _member(item)
        case s.Negate(operand=s.Literal(value=int() | Fraction() as size)):
            return -size
    hint = "Quote a name that has signs in it. To compute members, write `{2*i for i in S}`."
    raise ModelError("a listed member must be a name, a number or text in quotes", item.position, hint)


def comprehension(brace: Token, element: Node, loops: s.Loops, _: Token) -> s.Comprehension:
    return s.Comprehension(brace.position, element, loops)


def set_operation(left: Node, word: Token, right: Node) -> s.SetOperation:
    return s.SetOperation(left.position, word, left, right)


def tuple_of(bracket: Token, item: Node, _: Token, others: list[Node], __: Token) -> s.Tuple:
    return s.Tuple(bracket.position, [item, *others])


def _member(label: s.Literal) -> Member:
    assert isinstance(label.value, Member)
    return label.value


def bare_member(word: Token) -> s.Literal:
    return s.Literal(word.position, word.text)


def quoted_member(string: Token) -> s.Literal:
    return s.Literal(string.position, member_named(string.text[1:-1]))


def negative_member(minus: Token, digits: Token) -> s.Literal:
    return s.Literal(minus.position, -read_number(digits.text, digits.position))


# Data


def empty_list(bracket: Token, _: Token) -> s.ListData:
    return s.ListData(bracket.position, [])


def list_data(bracket: Token, items: list[Node], *_: Token) -> s.ListData:
    return s.ListData(bracket.position, items)


def empty_table(brace: Token, _: Token) -> s.TableData:
    return s.TableData(brace.position, [])


def table_data(brace: Token, entries: list[s.Entry], *_: Token) -> s.TableData:
    return s.TableData(brace.position, entries)


def entry(label: s.Literal, _: Token, data: Node) -> s.Entry:
    return s.Entry((_member(label),), data, label.position)


def tuple_entry(bracket: Token, labels: list[s.Literal], _: Token, __: Token, data: Node) -> s.Entry:
    return s.Entry(tuple(map(_member, labels)), data, bracket.position)


# Conditions


def logic(left: Node, word: Token, right: Node) -> s.Logic:
    if isinstance(left, s.Logic) and left.word == word.text:
        left.operands.append(right)
        return left
    return s.Logic(left.position, word.text, [left, right])


def invert(word: Token, operand: Node) -> s.Logic:
    return s.Logic(word.position, "not", [operand])


def membership(member: Node, _: Token, members: Node) -> s.Membership:
    return s.Membership(member.position, member, members)


def non_membership(member: Node, word: Token, other_word: Token, members: Node) -> s.Logic:
    return invert(word, membership(member, other_word, members))


def first_comparison(left: Node, relation: Token, right: Node) -> s.Comparison:
    return compare(side(left), relation, right)


def compare(chain: s.Comparison, relation: Token, right: Node) -> s.Comparison:
    chain.relations.append(relation._replace(text="==") if relation.text == "=" else relation)
    chain.sides.append(right)
    return chain


# Values


def choice(chosen: Node, _: Token, condition: Node, __: Token, otherwise: Node) -> s.Choice:
    return s.Choice(chosen.position, chosen, condition, otherwise)


def add(left: Node, _: Token, right: Node) -> s.Sum:
    if isinstance(left, s.Sum):
        left.terms.append(right)
        return left
    return s.Sum(left.position, [left, right])


def subtract(left: Node, minus: Token, right: Node) -> s.Sum:
    return add(left, minus, s.Negate(minus.position, right))


def multiply(left: Node, operator: Token, right: Node) -> s.Product:
    if isinstance(left, s.Product):
        left.steps.append((operator, right))
        return left
    return s.Product(left.position, left, [(operator, right)])


def power(base: Node, operator: Token, exponent: Node) -> s.Power:
    return s.Power(base.position, base, exponent, operator.position)


def negate(minus: Token, operand: Node) -> s.Negate:
    return s.Negate(minus.position, operand)


def number(digits: Token) -> s.Literal:
    return s.Literal(digits.position, read_number(digits.text, digits.position))


def text(string: Token) -> s.Text:
    return s.Text(string.position, string.text[1:-1])


def name(word: Token) -> s.Name:
    return s.Name(word.position, word.text)


def subscript(word: Token, loops: s.Loops) -> s.Subscript:
    for binder in loops.binders:
        if binder.names or binder.conditions:
            hint = (
                f"To add up entries, write `sum({word.text}[i] for i in ...)`. A row's label ends with `:`."
            )
            place = binder.names[0].position if binder.names else binder.conditions[0].position
            raise ModelError("an index here must be one member", place, hint)
    return s.Subscript(word.position, word.text, [binder.members for binder in loops.binders])


def option(word: Token, _: Token, value: Node) -> s.Option:
    return s.Option(word.position, word.text, value)


def empty_call(word: Token, *_: Token) -> s.Call:
    return s.Call(word.position, word.text, [], None)


def call(word: Token, _: Token, arguments: list[Node], __: Token) -> s.Call:
    return s.Call(word.position, word.text, arguments, None)


def output_of_call(word: Token, _: Token, arguments: list[Node], *rest: Any) -> s.Call:
    *loops, _close, _bracket, output, _end = rest
    return s.Call(word.position, word.text, arguments, loops[0] if loops else None, output=output)


def looping_call(word: Token, _: Token, arguments: list[Node], loops: s.Loops, __: Token) -> s.Call:
    return s.Call(word.position, word.text, arguments, loops)
