"""Reads the bytecode of CPython 3.11 to 3.14 into one small set of instructions."""

from __future__ import annotations

import dis
import functools
import itertools
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple

from ddlang.errors import Position
from ddlang.functions.catalog import position_in

_VERSION = sys.version_info[:2]
#: What the interpreter pushes beside a callable that is no method.
NULL: Any = type("Null", (), {})()

_IGNORED = {"NOP", "RESUME", "PRECALL", "EXTENDED_ARG", "COPY_FREE_VARS", "NOT_TAKEN", "KW_NAMES", "TO_BOOL"}
_IGNORED |= {"END_SEND"}
_SAME = {
    "LOAD_FAST_CHECK": "LOAD_FAST", "LOAD_FAST_BORROW": "LOAD_FAST", "LOAD_CLOSURE": "LOAD_FAST",
    "LOAD_SMALL_INT": "LOAD_CONST", "POP_ITER": "POP_TOP", "POP_EXCEPT": "POP_TOP", "JUMP_FORWARD": "JUMP",
    "JUMP_BACKWARD": "JUMP", "JUMP_BACKWARD_NO_INTERRUPT": "JUMP", "DICT_MERGE": "DICT_UPDATE",
    "GET_YIELD_FROM_ITER": "YIELD_FROM",
}  # fmt: skip
_INTRINSICS = {"INTRINSIC_UNARY_POSITIVE": "UNARY_POSITIVE", "INTRINSIC_LIST_TO_TUPLE": "LIST_TO_TUPLE"}
_COMMON_CONSTANTS = (AssertionError, NotImplementedError, tuple, all, any, list, set)
_ENDS = ("JUMP", "RETURN_VALUE", "RAISE_VARARGS", "RERAISE")
#: An `except` of one of these takes what NumPy raises, if it is set to.
_WIDE_ERRORS = {kind.__name__ for kind in (*FloatingPointError.__mro__[:-1], RuntimeWarning, Warning)}
_LOCAL_READS = ("LOAD_FAST", "LOAD_FAST_AND_CLEAR", "DELETE_FAST", "MAKE_CELL")


class Handler(NamedTuple):
    target: int
    #: The height of the stack that it starts with.
    depth: int
    takes_offset: bool


@dataclass(slots=True)
class Instruction:
    name: str
    argument: Any
    position: Position
    #: Where it may jump to.
    target: int | None = None
    handler: Handler | None = None
    #: The locals that may be read from here on.
    live: frozenset[str] = frozenset()


@dataclass(slots=True)
class Routine:
    code: CodeType
    instructions: list[Instruction] = field(default_factory=list)
    #: For the start of each loop, its last instruction.
    loop_ends: dict[int, int] = field(default_factory=dict)
    #: Whether it has an `except` clause.
    catches: bool = False

    @property
    def catches_numpy(self) -> bool:
        pairs = itertools.pairwise(one.name for one in self.instructions)
        return not _WIDE_ERRORS.isdisjoint(self.code.co_names) or ("PUSH_EXC_INFO", "POP_TOP") in pairs


def _spelled(one: dis.Instruction, keywords: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    name, value, flags = _SAME.get(one.opname, one.opname), one.argval, one.arg or 0
    if name in _IGNORED:
        return
    if name.count("_FAST") == 2:
        names = name.replace("_BORROW", "").split("_")
        yield from zip((f"{names[0]}_FAST", f"{names[2]}_FAST"), value, strict=True)
    elif name.startswith("POP_JUMP"):
        yield "POP_JUMP_IF", name.partition("_IF_")[2]
    elif name.endswith("_OR_POP"):
        yield from (("COPY", 1), ("POP_JUMP_IF", name.split("_")[2]), ("POP_TOP", None))
    elif name == "LOAD_METHOD" or (name == "LOAD_ATTR" and _VERSION >= (3, 12) and flags & 1):
        yield from (("LOAD_ATTR", value), ("LOAD_CONST", NULL))
    elif name in ("LOAD_GLOBAL", "LOAD_SUPER_ATTR"):
        parts = [(name, value), *[("LOAD_CONST", NULL)] * (flags & 1)]
        yield from parts[::-1] if name == "LOAD_GLOBAL" and _VERSION < (3, 13) else parts
    elif name == "LOAD_SPECIAL":
        yield from ((name, ("__enter__", "__exit__")[flags % 2]), ("LOAD_CONST", NULL))
    elif name in ("PUSH_NULL", "RETURN_GENERATOR"):
        yield "LOAD_CONST", NULL
    elif name in ("LOAD_ASSERTION_ERROR", "LOAD_COMMON_CONSTANT"):
        yield "LOAD_CONST", _COMMON_CONSTANTS[flags]
    elif name == "RETURN_CONST":
        yield from (("LOAD_CONST", value), ("RETURN_VALUE", None))
    elif name == "END_FOR":
        yield from [("POP_TOP", None)] * (2 if _VERSION == (3, 12) else 1)
    elif name == "FOR_ITER":
        yield name, _VERSION >= (3, 12)
    elif name == "BINARY_OP":
        yield ("BINARY_SUBSCR", None) if one.argrepr == "[]" else (name, one.argrepr)
    elif name in ("BINARY_SLICE", "STORE_SLICE"):
        yield from (("BUILD_SLICE", 2), (name.replace("SLICE", "SUBSCR"), None))
    elif name == "CALL_INTRINSIC_1":
        yield _INTRINSICS.get(one.argrepr, "NOP" if "STOPITERATION" in one.argrepr else name), None
    elif name in ("CALL", "CALL_KW"):
        yield "CALL", (flags, None if name == "CALL_KW" else keywords)
    elif name == "CALL_FUNCTION_EX":
        yield name, bool(flags & 1) or _VERSION >= (3, 14)
    elif name == "MAKE_FUNCTION":
        yield name, None
        yield from (("SET_FUNCTION_ATTRIBUTE", bit) for bit in (8, 4, 2, 1) if flags & bit)
    elif name in ("FORMAT_VALUE", "FORMAT_SIMPLE", "FORMAT_WITH_SPEC"):
        yield "FORMAT", (name == "FORMAT_WITH_SPEC" or bool(flags & 4), flags & 3)
    elif name in ("SET_FUNCTION_ATTRIBUTE", "CONVERT_VALUE"):
        yield name, flags
    elif name == "WITH_EXCEPT_START":
        yield "LOAD_CONST", False
    else:
        yield name, value


def read(code: CodeType) -> Routine:
    # Code objects from different files can be equal.
    return _read(code, code.co_filename)


@functools.lru_cache(maxsize=512)
def _read(code: CodeType, filename: str) -> Routine:
    routine, bytecode = Routine(code), dis.Bytecode(code)
    instructions, position = routine.instructions, position_in(filename, code.co_firstlineno)
    starts: dict[int, int] = {}
    offsets: list[int] = []
    keywords: tuple[str, ...] = ()
    for one in bytecode:
        starts[one.offset] = len(instructions)
        if one.positions and one.positions.lineno:
            position = Position(position.source, one.positions.lineno, (one.positions.col_offset or 0) + 1)
        for name, argument in _spelled(one, keywords):
            target = one.argval if name in ("JUMP", "POP_JUMP_IF", "FOR_ITER", "SEND") else None
            instructions.append(Instruction(name, argument, position, target))
            offsets.append(one.offset)
        if one.opname in ("KW_NAMES", "CALL"):
            keywords = code.co_consts[one.arg or 0] if one.opname == "KW_NAMES" else ()
    entries = bytecode.exception_entries  # type: ignore[attr-defined]
    for place, (instruction, offset) in enumerate(zip(instructions, offsets, strict=True)):
        if instruction.target is not None:
            instruction.target = starts[instruction.target]
            if instruction.target <= place:
                routine.loop_ends[instruction.target] = place
        for entry in entries:
            if entry.start <= offset < entry.end:
                instruction.handler = Handler(starts[entry.target], entry.depth, entry.lasti)
    routine.catches = any(
        one.handler
        and not one.handler.takes_offset
        and instructions[one.handler.target].name == "PUSH_EXC_INFO"
        for one in instructions
    )
    _find_live_locals(instructions)
    return routine


def _find_live_locals(instructions: list[Instruction]) -> None:
    """Paths can be joined whatever they hold in a local that is never read again."""
    is_changed = True
    while is_changed:
        is_changed = False
        for place, one in reversed(list(enumerate(instructions))):
            live = frozenset[str]() if one.name in _ENDS else instructions[place + 1].live
            if one.target is not None:
                live |= instructions[one.target].live
            if one.name == "STORE_FAST":
                live -= {one.argument}
            elif one.name in _LOCAL_READS or one.name.endswith("_DEREF"):
                live |= {one.argument}
            if one.handler:
                live |= instructions[one.handler.target].live
            if live != one.live:
                one.live, is_changed = live, True
