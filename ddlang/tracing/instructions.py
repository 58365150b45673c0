"""What each instruction does to a path. One that splits the path does so before it changes a local."""

from __future__ import annotations

import builtins
import contextlib
import threading
import warnings
from collections.abc import Callable
from types import CellType, FunctionType
from typing import Any

import numpy as np

from ddlang.tracing import objects
from ddlang.tracing.arrays import Maybe, settled_items
from ddlang.tracing.bytecode import NULL, Instruction
from ddlang.tracing.calling import Own, attempt, call, holds, refuse_numpy_errors
from ddlang.tracing.heap import UNSET, Place, contents_of
from ddlang.tracing.machine import Machine, Path, Step
from ddlang.tracing.refusals import UNKNOWN_TEXT, Raises, Untraceable
from ddlang.tracing.streams import END, Cursor, Stream, cursor_over, items_of, reached
from ddlang.tracing.symbols import Symbol

STEPS: dict[str, Step] = {}

#: A `with` of these changes no value, so it is left out.
_IDLE_CONTEXTS = (
    np.errstate,
    warnings.catch_warnings,
    contextlib.nullcontext,
    *map(type, (threading.Lock(), threading.RLock())),
)
_FUNCTION_ATTRIBUTES = {1: "__defaults__", 2: "__kwdefaults__"}
_CONVERSIONS: tuple[Callable[[Any], Any], ...] = (lambda value: value, str, repr, ascii)


def _step(function: Step) -> Step:
    STEPS[function.__name__.lstrip("_").upper()] = function
    return function


def _popped(path: Path, count: int) -> list[Any]:
    values = path.stack[len(path.stack) - count :]
    del path.stack[len(path.stack) - count :]
    return values


def _computes(name: str, count: int, function: Callable[..., Any]) -> None:
    """For one that turns `count` values into one. The function gets the machine and the argument first."""

    def step(machine: Machine, path: Path, instruction: Instruction) -> None:
        path.stack.append(function(machine, instruction.argument, *_popped(path, count)))

    STEPS[name] = step


def _consumes(name: str, count: int, function: Callable[..., Any]) -> None:
    STEPS[name] = lambda machine, path, one: function(machine, one.argument, *_popped(path, count))


def _builds(name: str, function: Callable[[list[Any]], Any], each: int = 1) -> None:
    def step(machine: Machine, path: Path, instruction: Instruction) -> None:
        path.stack.append(attempt(function, _popped(path, each * instruction.argument)))
        if isinstance(path.stack[-1], list | dict | set):
            machine.tape.heap.born(path.stack[-1])

    STEPS[name] = step


def _extends(name: str, method: str, count: int = 1) -> None:
    """For one that adds to a container further down the stack."""

    def step(machine: Machine, path: Path, instruction: Instruction) -> None:
        values = _popped(path, count)
        machine.keep_objects()
        call(machine, getattr(path.stack[-instruction.argument], method), values, {})

    STEPS[name] = step


def _global(machine: Machine, name: str) -> Any:
    function = machine.frames[-1].function
    for names in (function.__globals__, vars(builtins)):
        if name in names:
            return names[name]
    raise Raises(NameError(f"name {name!r} is not defined"))


def _store_global(machine: Machine, name: str, value: Any) -> None:
    machine.tape.touch(names := machine.frames[-1].function.__globals__, name)
    names[name] = value


def _imported(machine: Machine, name: str, level: int, names: Any) -> Any:
    return attempt(builtins.__import__, name, machine.frames[-1].function.__globals__, None, names, level)


def _function(machine: Machine, _: None, code: Any) -> FunctionType:
    cells = tuple(CellType() for _ in code.co_freevars)
    return FunctionType(code, machine.frames[-1].function.__globals__, None, None, cells)


def _with_attribute(machine: Machine, bit: int, value: Any, function: FunctionType) -> FunctionType:
    if bit in _FUNCTION_ATTRIBUTES:
        setattr(function, _FUNCTION_ATTRIBUTES[bit], value)
    if bit != 8:
        return function
    closed = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, value)
    closed.__kwdefaults__ = function.__kwdefaults__
    return closed


def _idle(manager: Any) -> Own:
    if not isinstance(manager, _IDLE_CONTEXTS):
        raise Untraceable(f"it uses a {type(manager).__name__} in a `with` statement")
    if isinstance(manager, np.errstate):
        refuse_numpy_errors(manager)
    return Own(lambda *_: None)


def _iterator(machine: Machine, _: None, value: Any) -> Cursor:
    if isinstance(value, Symbol):
        raise Raises(TypeError("a number is not iterable"))
    return attempt(cursor_over, machine.tape, value)  # type: ignore[no-any-return]


_computes("LOAD_CONST", 0, lambda machine, value: value)
_computes("LOAD_GLOBAL", 0, _global)
_computes("LOAD_ATTR", 1, lambda machine, name, owner: objects.get_attribute(machine, owner, name))
_computes("LOAD_SUPER_ATTR", 3, lambda machine, name, _, kind, instance: getattr(super(kind, instance), name))
_computes("LOAD_SPECIAL", 1, lambda machine, _, manager: _idle(manager))
_computes("BINARY_OP", 2, objects.binary)
_computes("COMPARE_OP", 2, objects.binary)
_computes("BINARY_SUBSCR", 2, lambda machine, _, owner, key: objects.get_item(machine, owner, key))
_computes("UNARY_NEGATIVE", 1, lambda machine, _, x: objects.unary(machine, "neg", x))
_computes("UNARY_POSITIVE", 1, lambda machine, _, x: objects.unary(machine, "pos", x))
_computes("UNARY_INVERT", 1, lambda machine, _, x: objects.unary(machine, "invert", x))
_computes("UNARY_NOT", 1, lambda machine, _, x: objects.as_flag(machine, objects.truth(machine, x), True))
_computes("IS_OP", 2, lambda machine, no, a, b: objects.as_flag(machine, objects.is_same(machine, a, b), no))
_computes(
    "CONTAINS_OP", 2, lambda machine, no, a, b: objects.as_flag(machine, objects.contains(machine, b, a), no)
)
_computes("LIST_TO_TUPLE", 1, lambda machine, _, items: tuple(settled_items(machine.tape, items)))
_computes("GET_ITER", 1, _iterator)
_computes("IMPORT_NAME", 2, _imported)
_computes("MAKE_FUNCTION", 1, _function)
_computes("SET_FUNCTION_ATTRIBUTE", 2, _with_attribute)
_computes("CONVERT_VALUE", 1, lambda machine, way, value: _CONVERSIONS[way](value))
_consumes("NOP", 0, lambda *_: None)
_consumes("POP_TOP", 1, lambda *_: None)
_consumes("STORE_GLOBAL", 1, _store_global)
_consumes(
    "STORE_ATTR", 2, lambda machine, name, value, owner: objects.set_attribute(machine, owner, name, value)
)
_consumes(
    "STORE_SUBSCR", 3, lambda machine, _, value, owner, key: objects.set_item(machine, owner, key, value)
)
_consumes("DELETE_SUBSCR", 2, lambda machine, _, owner, key: objects.delete_item(machine, owner, key))
_builds("BUILD_TUPLE", tuple)
_builds("BUILD_LIST", list)
_builds("BUILD_SET", set)
_builds("BUILD_STRING", "".join)
_builds("BUILD_SLICE", lambda parts: slice(*parts))
_builds("BUILD_MAP", lambda items: dict(zip(items[::2], items[1::2], strict=True)), 2)
_extends("LIST_APPEND", "append")
_extends("LIST_EXTEND", "extend")
_extends("SET_ADD", "add")
_extends("SET_UPDATE", "update")
_extends("DICT_UPDATE", "update")


@_step
def _map_add(machine: Machine, path: Path, instruction: Instruction) -> None:
    key, value = _popped(path, 2)
    objects.set_item(machine, path.stack[-instruction.argument], key, value)


@_step
def _build_const_key_map(machine: Machine, path: Path, instruction: Instruction) -> None:
    *values, keys = _popped(path, instruction.argument + 1)
    path.stack.append(machine.tape.heap.born(dict(zip(keys, values, strict=True))))


@_step
def _copy(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.stack.append(path.stack[-instruction.argument])


@_step
def _swap(machine: Machine, path: Path, instruction: Instruction) -> None:
    stack, other = path.stack, -instruction.argument
    stack[-1], stack[other] = stack[other], stack[-1]


def _set(value: Any, name: str) -> Any:
    if value is UNSET:
        raise Raises(UnboundLocalError(f"{name} has no value"))
    return value


@_step
def _load_fast(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.stack.append(_set(path.locals.get(instruction.argument, UNSET), instruction.argument))


@_step
def _load_fast_and_clear(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.stack.append(path.locals.pop(instruction.argument, UNSET))


@_step
def _store_fast(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.locals[instruction.argument] = path.stack.pop()


@_step
def _delete_fast(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.locals.pop(instruction.argument, None)


@_step
def _make_cell(machine: Machine, path: Path, instruction: Instruction) -> None:
    cell = machine.tape.heap.born(CellType())
    Place(cell).write(path.locals.get(instruction.argument, UNSET))
    path.locals[instruction.argument] = cell


@_step
def _load_deref(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.stack.append(_set(contents_of(path.locals[instruction.argument]), instruction.argument))


@_step
def _store_deref(machine: Machine, path: Path, instruction: Instruction) -> None:
    machine.tape.touch(cell := path.locals[instruction.argument])
    cell.cell_contents = path.stack.pop()


@_step
def _import_from(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.stack.append(attempt(getattr, path.stack[-1], instruction.argument))


@_step
def _format(machine: Machine, path: Path, instruction: Instruction) -> None:
    has_layout, way = instruction.argument
    value, *layout = _popped(path, 1 + has_layout)
    path.stack.append(UNKNOWN_TEXT if holds(value) else attempt(format, _CONVERSIONS[way](value), *layout))


def _unpacked(machine: Machine, value: Any) -> list[Any]:
    return settled_items(machine.tape, attempt(items_of, machine.tape, value))


@_step
def _unpack_sequence(machine: Machine, path: Path, instruction: Instruction) -> None:
    items = _unpacked(machine, path.stack.pop())
    if len(items) != instruction.argument:
        raise Raises(ValueError(f"expected {instruction.argument} values to unpack, and got {len(items)}"))
    path.stack += items[::-1]


@_step
def _unpack_ex(machine: Machine, path: Path, instruction: Instruction) -> None:
    items = _unpacked(machine, path.stack.pop())
    start, end = instruction.argument & 255, len(items) - (instruction.argument >> 8)
    if end < start:
        raise Raises(ValueError("not enough values to unpack"))
    path.stack += [*items[:start], machine.tape.heap.born(items[start:end]), *items[end:]][::-1]


@_step
def _jump(machine: Machine, path: Path, instruction: Instruction) -> None:
    assert instruction.target is not None
    machine.jump(path, instruction.target)


@_step
def _pop_jump_if(machine: Machine, path: Path, instruction: Instruction) -> None:
    value, wanted = path.stack.pop(), instruction.argument
    if wanted.endswith("NONE"):
        jumps = (value is None) == (wanted == "NONE")
    else:
        jumps = machine.tape.decide(objects.truth(machine, value)) == (wanted == "TRUE")
    if jumps:
        _jump(machine, path, instruction)


@_step
def _for_iter(machine: Machine, path: Path, instruction: Instruction) -> None:
    cursor = cursor_over(machine.tape, path.stack.pop())
    if (item := attempt(cursor.item, machine.tape)) is END:
        path.stack += [None, None] * instruction.argument
        _jump(machine, path, instruction)
    elif type(item) is Maybe and not machine.tape.decide(item.condition):
        path.stack.append(cursor.advanced())
        machine.jump(path, machine.frames[-1].place)
    else:
        path.stack += cursor.advanced(), reached(item)


@_step
def _return_value(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.place = len(machine.frames[-1].routine.instructions)


@_step
def _yield_from(machine: Machine, path: Path, instruction: Instruction) -> None:
    source, may_stop = path.stack.pop(), machine.frames[-1].defers
    items = (
        list(source.read(True))
        if may_stop and isinstance(source, Stream)
        else attempt(items_of, machine.tape, source)
    )
    machine.tape.touch(yielded := machine.frames[-1].yielded)
    yielded += items
    path.stack.append(None)


@_step
def _send(machine: Machine, path: Path, instruction: Instruction) -> None:
    """The loop of a `yield from`, which has nothing left to do."""
    path.stack.pop()
    _jump(machine, path, instruction)


@_step
def _yield_value(machine: Machine, path: Path, instruction: Instruction) -> None:
    machine.tape.touch(yielded := machine.frames[-1].yielded)
    yielded.append(path.stack[-1])
    path.stack[-1] = None


def _called(machine: Machine, path: Path, values: list[Any], options: dict[str, Any]) -> None:
    function, *leading = (value for value in _popped(path, 2) if value is not NULL)
    machine.keep_objects()
    path.stack.append(call(machine, function, [*leading, *values], options))


@_step
def _call(machine: Machine, path: Path, instruction: Instruction) -> None:
    count, names = instruction.argument
    names = path.stack.pop() if names is None else names
    values, split = _popped(path, count), count - len(names)
    _called(machine, path, values[:split], dict(zip(names, values[split:], strict=True)))


@_step
def _call_function_ex(machine: Machine, path: Path, instruction: Instruction) -> None:
    options = path.stack.pop() if instruction.argument else NULL
    _called(machine, path, _unpacked(machine, path.stack.pop()), {} if options is NULL else dict(options))


@_step
def _before_with(machine: Machine, path: Path, instruction: Instruction) -> None:
    path.stack += _idle(path.stack.pop()), None


@_step
def _raise_varargs(machine: Machine, path: Path, instruction: Instruction) -> None:
    given = _popped(path, instruction.argument)
    if not given:
        handled = [x for frame in machine.frames for x in frame.stack if type(x) is Raises]
        raise handled[-1] if handled else Raises(RuntimeError("No active exception to reraise"))
    error = given[0]() if isinstance(given[0], type) else given[0]
    raise Raises(error if isinstance(error, BaseException) else TypeError(f"{error!r} is no exception"))


@_step
def _reraise(machine: Machine, path: Path, instruction: Instruction) -> None:
    raise machine.caught[id(path.stack.pop())]


@_step
def _push_exc_info(machine: Machine, path: Path, instruction: Instruction) -> None:
    """Under the exception goes what a bare `raise` raises, until the handler ends."""
    path.stack.insert(-1, machine.caught[id(path.stack[-1])])


@_step
def _check_exc_match(machine: Machine, path: Path, instruction: Instruction) -> None:
    kinds = path.stack.pop()
    path.stack.append(isinstance(path.stack[-1], kinds))
