"""Operators, attributes and items of any object, as the traced function sees them."""

from __future__ import annotations

import operator
from collections import defaultdict
from functools import cached_property, partial
from inspect import getattr_static
from types import ModuleType
from typing import Any

import numpy as np

from ddlang.tracing.arrays import Array, Masked, Maybe, array_of, condition_of, operate, plain_key, source_of
from ddlang.tracing.calling import (
    SPECIAL,
    Own,
    attempt,
    born,
    call,
    followed,
    holds,
    holds_shadow,
    is_followed,
    key_for,
    method_of_array,
    own_method,
    settle,
)
from ddlang.tracing.complexes import Complex
from ddlang.tracing.heap import CONTAINERS, UNSET
from ddlang.tracing.library import numpy as numpy_rules
from ddlang.tracing.machine import Machine
from ddlang.tracing.refusals import UNKNOWN_TEXT, Raises, Untraceable, is_unknown_text, refuse_unknown_text
from ddlang.tracing.streams import Stream, items_of
from ddlang.tracing.symbols import (
    COMPARISONS,
    OPERATORS,
    Symbol,
    Symbolic,
    flag,
    is_number,
    kind_of,
    truth_of,
    widest,
)

_SPECIAL_NAMES = {
    "+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod", "**": "pow",
    "@": "matmul", "&": "and", "|": "or", "^": "xor", "<<": "lshift", ">>": "rshift",
    "<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne",
}  # fmt: skip
_UFUNCS = OPERATORS | COMPARISONS


def by_own_method(machine: Machine, value: Any, name: str, *values: Any) -> Any:
    if (method := own_method(value, name)) is None:
        return NotImplemented
    machine.keep_objects()
    return call(machine, method, list(values), {})


def _settle_all(machine: Machine, value: Any) -> None:
    if isinstance(settle(machine, value), list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _settle_all(machine, item)


def binary(machine: Machine, sign: str, left: Any, right: Any) -> Any:
    tape, is_in_place = machine.tape, sign not in _SPECIAL_NAMES
    name = _SPECIAL_NAMES[sign[:-1] if is_in_place else sign]
    if is_number(left) and is_number(right):
        if (type(left) is Symbol or type(right) is Symbol) and name in _UFUNCS:
            return operate(tape, _UFUNCS[name], left, right)
        return attempt(getattr(operator, f"__{name}__"), left, right)
    if name in COMPARISONS:
        refuse_unknown_text(left, right)
    machine.keep_objects()
    left, right = tape.current(left), tape.current(right)
    if is_in_place and isinstance(left, Complex) and not is_number(left.real):
        raise Untraceable("it changes an array of complex numbers in place", "Write `z = z + ...`.")
    if is_in_place and isinstance(left, Masked):
        result = binary(machine, sign[:-1], left, right)
        if not (isinstance(result, Masked) and result.mask == left.mask):
            places = np.flatnonzero([tape.decide(condition) for condition in left.mask])
            attempt(left.values.__setitem__, places, result)
        else:
            left.values[...] = result.values
        return left
    if is_in_place and isinstance(left, Array | np.ndarray):
        result, target = binary(machine, sign[:-1], left, right), machine.shadows.writable(left)
        if widest(array_of(tape, result).kind, target.kind) != target.kind:
            raise Raises(TypeError("the result does not fit the type of the array"))
        attempt(target.__setitem__, ..., result)
        return left
    methods = [(left, f"i{name}", right)] * is_in_place + [(left, name, right), (right, f"r{name}", left)]
    for owner, special, other in methods:
        if (found := by_own_method(machine, owner, special, other)) is not NotImplemented:
            return found
    if name in COMPARISONS:
        _settle_all(machine, (left, right))
    if name != "add" or type(left) is not list or isinstance(right, Symbolic):
        settle(machine, left), settle(machine, right)
    if is_in_place and isinstance(left, list | set | dict) and not isinstance(right, Symbolic):
        tape.touch(left)
        return attempt(
            getattr(operator, f"__i{name}__"), left, items_of(tape, right) if name == "add" else right
        )
    if isinstance(left, str) and name == "mod" and holds(right):
        return repr(Symbol(tape, tape.number(0)))
    for count, items in ((left, right), (right, left)):
        if name == "mul" and isinstance(items, list | tuple | str) and isinstance(count, Symbol):
            return born(machine, items * count.__index__(), [items])
    if (isinstance(left, Symbolic) or isinstance(right, Symbolic)) and name in _UFUNCS:
        return attempt(operate, tape, _UFUNCS[name], left, right)
    if (isinstance(left, np.ndarray | np.generic) or isinstance(right, np.ndarray | np.generic)) and (
        holds([left, right]) or holds_shadow(machine, [left, right])
    ):
        return attempt(operate, tape, _UFUNCS[name], left, right)
    return born(machine, attempt(getattr(operator, f"__{name}__"), left, right), [left, right])


def unary(machine: Machine, name: str, value: Any) -> Any:
    if own_method(value, name):
        return by_own_method(machine, value, name)
    return born(machine, attempt(getattr(operator, name), machine.tape.current(value)), [value])


def truth(machine: Machine, value: Any) -> Any:
    """A condition."""
    return attempt(condition_of, machine.tape, value)


def is_same(machine: Machine, left: Any, right: Any) -> Any:
    """A condition. Of the values that paths were merged into, only a bool can tell."""
    tape, sorts = machine.tape, (Array | np.ndarray, list, tuple)
    if left is right:
        return True
    for one, other in ((left, right), (right, left)):
        if isinstance(one, Symbol) and isinstance(other, bool) and one.kind == "b":
            return not one.is_numpy and truth_of(tape, one == other)
        if isinstance(one, Symbol) and is_number(other):
            is_unclear = isinstance(other, Symbol) or id(other) in tape.merged or kind_of(other) == "i"
        else:
            is_unclear = id(one) in tape.merged and any(
                isinstance(one, s) and isinstance(other, s) for s in sorts
            )
        if is_unclear:
            raise Untraceable(
                "it asks by `is` about a value that depends on the arguments",
                "Compare the values, as by `==`.",
            )
    return source_of(left) is source_of(right)


def contains(machine: Machine, container: Any, item: Any) -> Any:
    """A condition."""
    tape, container = machine.tape, machine.tape.current(container)
    refuse_unknown_text(container, item)
    if own_method(container, "contains"):
        return truth(machine, by_own_method(machine, container, "contains", item))
    if isinstance(container, dict | set | frozenset) and (machine.has_keys or not isinstance(item, Symbol)):
        return attempt(operator.contains, container, key_for(machine, container, item))
    if isinstance(container, Stream):
        return truth(machine, call(machine, _is_among, [item, container], {}))
    if isinstance(container, Array | np.ndarray) and holds([container, item]):
        return truth_of(tape, call(machine, np.any, [binary(machine, "==", container, item)], {}))
    if isinstance(container, list | tuple | range | dict | set | frozenset | Masked) and holds(
        [container, item]
    ):
        entries = [x if type(x) is Maybe else Maybe(True, x) for x in items_of(tape, container)]
        matches = (truth(machine, binary(machine, "==", x.value, item)) for x in entries)
        return tape.logic.any(
            tape.logic.both(x.condition, match) for x, match in zip(entries, matches, strict=True)
        )
    return attempt(operator.contains, container, item)


@followed
def _is_among(item: Any, items: Any) -> bool:
    for other in items:  # noqa: SIM110
        if other == item:
            return True
    return False


def get_item(machine: Machine, owner: Any, key: Any) -> Any:
    tape = machine.tape
    owner, key = tape.current(owner), tape.current(key)
    if isinstance(owner, list | tuple):
        item = attempt(operator.getitem, settle(machine, owner), plain_key(key))
        return born(machine, item, []) if isinstance(key, slice) else item
    if isinstance(key, tuple):
        key = tuple(map(tape.current, key))
    if isinstance(owner, dict):
        key = key_for(machine, owner, key)
        if isinstance(owner, defaultdict) and key not in owner:
            tape.touch(owner)
            return tape.heap.born(owner[key])
        return attempt(operator.getitem, owner, key)
    if own_method(owner, "getitem"):
        return by_own_method(machine, owner, "getitem", key)
    if is_unknown_text(owner):
        return UNKNOWN_TEXT
    if (owner is np.r_ or owner is np.c_) and holds(key):
        return attempt(numpy_rules.stacked, owner, tape, key)
    if isinstance(owner, Symbol):
        if not owner.is_numpy:
            raise Raises(TypeError("a number is not subscriptable"))
        owner = array_of(tape, owner)
    if isinstance(key, Array) and key.kind in "bi" and not key.is_constant:
        owner = array_of(tape, owner)
        if key.kind == "i":
            return call(machine, _pick, [owner, key], {})
    if isinstance(owner, Symbolic):
        return attempt(operator.getitem, owner, key)
    item = attempt(operator.getitem, owner, plain_key(key))
    return tape.current(born(machine, item, []) if isinstance(owner, np.ndarray) else item)


@followed
def _pick(table: Any, places: Any) -> Any:
    """The paths for the values of one index merge before the next is looked up."""
    found = []
    for place in places:
        found.append(table[place])
    return np.array(found)


def set_item(machine: Machine, owner: Any, key: Any, value: Any) -> None:
    tape = machine.tape
    key = tuple(map(tape.current, key)) if isinstance(key, tuple) else tape.current(key)
    if own_method(owner, "setitem"):
        by_own_method(machine, owner, "setitem", key, value)
        return
    if isinstance(owner, np.ndarray | Array):
        attempt(operator.setitem, machine.shadows.writable(owner), key, tape.current(value))
        return
    if isinstance(owner, Masked):
        raise Untraceable("it writes to a selection whose size depends on the arguments")
    key = key_for(machine, owner, key) if isinstance(owner, dict) else plain_key(key)
    value = items_of(tape, value) if isinstance(key, slice) else value
    machine.keep_objects()
    tape.touch(settle(machine, owner))
    attempt(operator.setitem, owner, key, value)


def delete_item(machine: Machine, owner: Any, key: Any) -> None:
    key = key_for(machine, owner, key) if isinstance(owner, dict) else plain_key(key)
    machine.keep_objects()
    machine.tape.touch(settle(machine, owner))
    attempt(operator.delitem, owner, key)


def get_attribute(machine: Machine, owner: Any, name: str) -> Any:
    tape = machine.tape
    owner = tape.current(owner)
    if isinstance(owner, Symbolic):
        if (value := numpy_rules.attribute(tape, owner, name)) is not NotImplemented:
            return value
        method = method_of_array(name)
        if method.rule is None and not callable(getattr(np.ndarray, name, None)):
            raise Untraceable(f"it reads `.{name}` of a value that depends on the arguments")
        return Own(lambda *values, **options: call(machine, method, [owner, *values], options))
    descriptor = getattr(type(owner), name, None)
    if isinstance(descriptor, property) and is_followed(descriptor.fget):
        machine.keep_objects()
        return call(machine, descriptor.fget, [owner], {})
    if isinstance(owner, np.ndarray) and name == "flat":
        array = machine.shadows.writable(owner)
        cells = array.cells.ravel()
        # Where that is a copy, a write to it would be lost.
        cells.flags.writeable = array.cells.flags.c_contiguous
        return array.like(cells)
    if isinstance(descriptor, cached_property) and name not in vars(owner) and _has_changed(machine, owner):
        machine.keep_objects()
        set_attribute(machine, owner, name, call(machine, descriptor.func, [owner], {}))
    if own_method(owner, "getattr") and getattr_static(owner, name, UNSET) is UNSET:
        return by_own_method(machine, owner, "getattr", name)
    return attempt(getattr, owner, name)


def _has_changed(machine: Machine, owner: Any) -> bool:
    held = [x for x in vars(owner).values() if isinstance(x, CONTAINERS)]
    changes = machine.tape.heap.changes
    return any(changes[id(x)] for x in (owner, *held)) or holds_shadow(machine, vars(owner).values())


def set_attribute(machine: Machine, owner: Any, name: str, value: Any) -> None:
    descriptor = getattr(type(owner), name, None)
    if isinstance(owner, Symbolic | np.ndarray) or (
        isinstance(descriptor, property) and not is_followed(descriptor.fset)
    ):
        raise Untraceable(f"it sets `.{name}` of a {type(owner).__name__}")
    machine.keep_objects()
    if isinstance(descriptor, property):
        call(machine, descriptor.fset, [owner, value], {})
        return
    machine.tape.touch(vars(owner) if isinstance(owner, ModuleType) else owner, name)
    attempt(setattr, owner, name, value)


def as_flag(machine: Machine, condition: Any, is_negated: Any) -> Any:
    return flag(machine.tape, machine.tape.logic.opposite(condition) if is_negated else condition)


def _get_attribute_or(machine: Machine, owner: Any, name: str, *default: Any) -> Any:
    if default and not call(machine, hasattr, [owner, name], {}):
        return default[0]
    return get_attribute(machine, owner, name)


def _by_operator(sign: str, machine: Machine, left: Any, right: Any) -> Any:
    return binary(machine, sign, left, right)


SPECIAL[id(abs)] = lambda machine, value: unary(machine, "abs", value)
SPECIAL |= {id(getattr): _get_attribute_or, id(setattr): set_attribute}
SPECIAL |= {id(operator.getitem): get_item, id(operator.setitem): set_item, id(operator.delitem): delete_item}
for _sign, _name in _SPECIAL_NAMES.items():
    SPECIAL[id(getattr(operator, "and_" if _name == "and" else "or_" if _name == "or" else _name))] = partial(
        _by_operator, _sign
    )
    if _name not in COMPARISONS:
        SPECIAL[id(getattr(operator, f"i{_name}"))] = partial(_by_operator, f"{_sign}=")
