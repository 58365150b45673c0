"""Joins what two paths hold, so that they can go on as one."""

from __future__ import annotations

from collections import deque
from enum import Enum
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np

from ddlang.tracing.arrays import Array, Masked, Maybe, array_of, each, root_of, source_of
from ddlang.tracing.complexes import Complex
from ddlang.tracing.conditions import Condition
from ddlang.tracing.heap import Version
from ddlang.tracing.streams import Cursor
from ddlang.tracing.symbols import Symbol, choose, is_number, is_numpy, kind_of
from ddlang.tracing.tape import Tape


class Unlike(Exception):
    """No one value can stand for both."""


class Merger:
    """Each result is the first value where the condition holds, and the second elsewhere."""

    def __init__(self, tape: Tape, condition: Condition, may_copy: bool) -> None:
        """Unless it `may_copy`, two different lists or arrays are unlike."""
        self._tape, self._condition, self._may_copy = tape, condition, may_copy
        self._copies: dict[tuple[int, int], Any] = {}
        #: Each copy of a mutable object, with one of its sources.
        self.copied: list[tuple[Any, Any]] = []

    def heap(self, version: Version) -> None:
        """Merge a waiting path's version into the objects themselves."""
        heap, saved = self._tape.heap, list(version.saved.values())
        # An attribute may name an array or a list, whose contents must be merged before it is copied.
        for place, theirs in sorted(
            saved, key=lambda entry: not isinstance(entry[0].owner, np.ndarray | list)
        ):
            ours = place.read()
            if place.name is None and isinstance(ours, dict | set) and _has_symbol((*theirs, *ours)):
                raise Unlike  # Such a key has the hash of its value on one path.
            if place.name is None and isinstance(place.owner, np.ndarray):
                heap.write(place, each(self._number, theirs, ours))
            elif place.name is None and isinstance(place.owner, list):
                heap.write(place, self._items(theirs, ours))
            elif place.name is None and isinstance(place.owner, dict):
                if list(theirs) != list(ours):
                    raise Unlike
                heap.write(place, {key: self.value(theirs[key], ours[key]) for key in ours})
            elif place.name is None and isinstance(place.owner, deque):
                heap.write(place, self.value(tuple(theirs), tuple(ours)))
            elif place.name is None and isinstance(place.owner, set):
                if theirs != ours:
                    raise Unlike
            else:
                heap.write(place, self.value(theirs, ours))

    def value(self, one: Any, other: Any) -> Any:
        if one is other:
            return one
        merged = self._joined(one, other)
        self._tape.merged.update((id(x), x) for x in (source_of(one), source_of(other), merged))
        return merged

    def _joined(self, one: Any, other: Any) -> Any:
        if is_number(one) and is_number(other) and not (isinstance(one, Enum) or isinstance(other, Enum)):
            # NumPy adds its bools by `or`, and Python as ints.
            if kind_of(one) == kind_of(other) == "b" and is_numpy(one) != is_numpy(other):
                raise Unlike
            return self._number(one, other)
        if isinstance(one, Array | np.ndarray) and isinstance(other, Array | np.ndarray):
            return self._copy(one, other)
        if type(one) is not type(other):
            raise Unlike
        if isinstance(one, Cursor):
            if not are_apart(one, other):
                return one
        elif isinstance(one, tuple) and len(one) == len(other):
            return tuple.__new__(type(one), map(self.value, one, other))
        elif type(one) is list:
            return self._copy(one, other)
        elif (
            isinstance(one, str | range | frozenset | BuiltinFunctionType | MethodType) and one == other
        ) or (isinstance(one, FunctionType) and _are_twins(one, other)):
            return one
        elif isinstance(one, Complex):
            return Complex(self._tape, self.value(one.real, other.real), self.value(one.imag, other.imag))
        elif isinstance(one, Masked) and one.mask == other.mask:
            return Masked(self._copy(one.values, other.values), one.mask)
        raise Unlike

    def _number(self, one: Any, other: Any) -> Any:
        return choose(self._tape, self._condition, one, other)

    def _copy(self, one: Any, other: Any) -> Any:
        if not self._may_copy:
            raise Unlike
        if (key := (id(one), id(other))) not in self._copies:
            tape = self._tape
            if type(one) is list:
                copy = tape.heap.born(self._items(one, other))
                self.copied += [(copy, one), (copy, other)]
            else:
                if any(isinstance(x, np.ndarray) and x.dtype.kind not in "bif" for x in (one, other)):
                    raise Unlike
                a, b = array_of(tape, one), array_of(tape, other)
                if a.cells.shape != b.cells.shape or a.kind != b.kind:
                    raise Unlike
                copy = Array(tape, each(self._number, a.cells, b.cells), a.kind)
                sources = [a.cells, b.cells, *(x for x in (one, other) if isinstance(x, np.ndarray))]
                self.copied += [(root_of(copy.cells), root_of(source)) for source in sources]
            self._copies[key] = copy, one, other
        return self._copies[key][0]

    def _items(self, one: list[Any], other: list[Any]) -> list[Any]:
        shared = next((k for k, (a, b) in enumerate(zip(one, other, strict=False)) if a is not b), None)
        shared = min(len(one), len(other)) if shared is None else shared
        rests = one[shared:], other[shared:]
        if len(one) == len(other) and not any(type(item) is Maybe for rest in rests for item in rest):
            return [*one[:shared], *map(self.value, *rests)]
        logic, merged = self._tape.logic, one[:shared]
        for rest, where in zip(rests, (self._condition, logic.opposite(self._condition)), strict=True):
            for item in rest:
                item = item if type(item) is Maybe else Maybe(True, item)
                merged.append(Maybe(logic.both(where, item.condition), item.value))
        return merged


def _has_symbol(key: Any) -> bool:
    return any(map(_has_symbol, key)) if isinstance(key, tuple) else isinstance(key, Symbol)


def _are_twins(one: FunctionType, other: FunctionType) -> bool:
    def parts(function: FunctionType) -> list[Any]:
        return [function.__code__, function.__globals__, function.__defaults__, *(function.__closure__ or ())]

    return list(map(id, parts(one))) == list(map(id, parts(other))) and not one.__kwdefaults__


def are_apart(one: Any, other: Any, may_copy: bool = True) -> bool:
    """A quick test for the commonest values that are unlike."""
    if type(one) is Cursor and type(other) is Cursor:
        return one.source is not other.source or one.place != other.place
    if one is other:
        return False
    return (type(one) is str and (type(other) is not str or one != other)) or (
        not may_copy and isinstance(one, Array | np.ndarray | list)
    )
