"""What a call does while tracing: follow the function's own code, apply a rule, or run a library as it is."""

from __future__ import annotations

import copy
import functools
import inspect
import io
import itertools
import os
import sys
import sysconfig
import time
import warnings
from abc import ABCMeta
from collections import defaultdict, deque
from collections.abc import Callable, ItemsView, Iterator, Sequence, ValuesView
from dataclasses import dataclass
from types import BuiltinFunctionType, FunctionType, MethodDescriptorType, MethodType
from typing import Any

import numpy as np

from ddlang.errors import ModelError
from ddlang.tracing import chance
from ddlang.tracing.arrays import Array, Masked, Maybe, as_masked, elementwise, settled_items
from ddlang.tracing.complexes import Complex
from ddlang.tracing.declared import black_box, keep_to_domain
from ddlang.tracing.heap import CONTAINERS, Place
from ddlang.tracing.library import numpy as numpy_rules
from ddlang.tracing.library import python as python_rules
from ddlang.tracing.library import scipy as scipy_rules
from ddlang.tracing.library.table import Declared, Rule, package_of, rule_for
from ddlang.tracing.machine import Machine
from ddlang.tracing.refusals import (
    NUMPY_ERRORS_HINT,
    UNKNOWN_TEXT,
    Raises,
    Untraceable,
    is_unknown_text,
    refuse_unknown_text,
)
from ddlang.tracing.scalars import has_rule
from ddlang.tracing.streams import Stream, buffer_for, items_of, reached
from ddlang.tracing.symbols import Symbol, Symbolic, is_number, truth_of

#: Their own code is never followed.
_LIBRARIES = {
    "numpy", "scipy", "pandas", "sklearn", "torch", "jax", "tensorflow", "numba", "sympy", "mpmath",
    "matplotlib", "xarray", "statsmodels", "xgboost", "lightgbm", "onnxruntime", "tqdm",
}  # fmt: skip
#: Their functions only pass symbols on, or use the symbols' own operators.
_TRANSPARENT = {
    "builtins", "itertools", "functools", "_functools", "operator", "_operator", "collections",
    "_collections", "copy", "dataclasses", "types", "typing", "math", "bisect", "_bisect", "_heapq",
}  # fmt: skip
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_READ_ONLY_METHODS = {"get", "keys", "values", "items", "index", "count", "copy"}
_WRITING_METHODS = {"fill", "sort", "put", "partition", "resize", "setfield", "byteswap"}
_WRITING_FUNCTIONS = {"at", "fill_diagonal", "copyto", "put", "put_along_axis", "place", "putmask", "shuffle"}
_MAKERS = (list, dict, set, sorted, deque, defaultdict, copy.copy)
_LOOK_UPS = ("getitem", "setitem", "delitem", "pop", "popleft")
_CLOCKS: tuple[Any, ...] = (time.time, time.perf_counter, time.monotonic, time.process_time)
_CLOCKS += (time.time_ns, time.perf_counter_ns, time.monotonic_ns, time.process_time_ns)
_CLOCKS += (time.thread_time, time.thread_time_ns)
_SILENT = (print, warnings.warn, warnings.resetwarnings, time.sleep)
#: A library may call these special methods of the user's classes.
_PROTOCOLS = ("iter", "getitem", "bool", "len", "array", "float", "index", "lt", "gt")


class Own(functools.partial[Any]):
    """A callable of the tracer's, which takes symbols as they are."""


def followed(function: Declared) -> Declared:
    """Marks code of the tracer's own that is run as the user's is, at the user's line."""
    function.is_own = True  # type: ignore[attr-defined]
    return function


def is_followed(function: Any) -> bool:
    """Whether it is Python code of the user's."""
    if not isinstance(function, FunctionType):
        return False
    filename, package = (
        function.__code__.co_filename,
        str(function.__globals__.get("__name__")).partition(".")[0],
    )
    is_standard = filename.startswith((_STANDARD_LIBRARY, "<frozen")) and "-packages" not in filename
    is_tracer = filename.startswith(os.path.dirname(__file__))
    return hasattr(function, "is_own") or not (is_standard or package in _LIBRARIES or is_tracer)


def own_method(value: Any, name: str) -> MethodType | None:
    """A special method that the user's own class defines."""
    method = getattr(type(value), f"__{name}__", None)
    return MethodType(method, value) if isinstance(method, FunctionType) and is_followed(method) else None


def holds(value: Any, kinds: Any = Symbolic) -> bool:
    if isinstance(value, kinds) or (type(value) is Maybe and kinds is Symbolic):
        return True
    if isinstance(value, Stream):
        return kinds is not Own
    if isinstance(value, dict):
        value = list(value.values())
    return isinstance(value, list | tuple | deque | ValuesView | ItemsView) and any(
        holds(item, kinds) for item in value if type(item) not in (float, int)
    )


def name_of(function: Any) -> str:
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", None)
    if isinstance(function, np.ufunc) and getattr(np, function.__name__, None) is not function:
        return f"scipy.special.{name}" if hasattr(sys.modules.get("scipy.special"), str(name)) else str(name)
    package = package_of(function)
    return (
        f"a {type(function).__name__}"
        if not name
        else name
        if package == "builtins"
        else f"{package}'s {name}"
    )


def attempt(function: Callable[..., Any], /, *values: Any, **options: Any) -> Any:
    """An exception is the traced function's own, unless a symbol may have caused it."""
    try:
        return function(*values, **options)
    except (Raises, ModelError):
        raise
    except Exception as error:
        has_symbols = holds([values, options, getattr(function, "__self__", None)])
        is_missing = isinstance(error, LookupError) and getattr(function, "__name__", "") in _LOOK_UPS
        if is_missing or not (has_symbols or UNKNOWN_TEXT in str(error)):
            raise Raises(error) from None
        raise Untraceable(f"on symbols, this raises {type(error).__name__}: {error}") from error


def settle(machine: Machine, value: Any) -> Any:
    """Give a list just the items that it has on this path."""
    if type(value) is list and Maybe in map(type, value):
        items = settled_items(machine.tape, value)
        machine.tape.heap.write(Place(value), items)
    return value


def call(machine: Machine, function: Any, values: list[Any], options: dict[str, Any]) -> Any:
    try:
        return _call(machine, function, values, options)
    except Untraceable as refusal:
        if not refusal.reason:
            refusal.reason, refusal.culprit = f"it calls {name_of(function)}, which is not traced", function
        raise


def _call(machine: Machine, function: Any, values: list[Any], options: dict[str, Any]) -> Any:
    tape = machine.tape
    values = list(map(tape.current, values))
    options = {name: tape.current(value) for name, value in options.items()}
    if isinstance(function, Own):
        return attempt(function, *values, **options)
    if (declared := machine.declared.get(id(function))) is not None and holds([values, options]):
        if not declared.is_traced and (declared.built_in or not _has_rule(function)):
            return black_box(machine, declared, values, options)
        if declared.is_traced:
            keep_to_domain(machine, declared, values)
    if is_followed(function):
        return machine.call(function, _bound(machine, function, values, options))
    if special := SPECIAL.get(id(function)):
        return special(machine, *values, **options)
    if (inner := _unwrapped(machine, function)) is not None:
        return _call(machine, inner, values, options)
    if (
        isinstance(function, MethodDescriptorType)
        and values
        and isinstance(values[0], (*CONTAINERS, np.ndarray, Array))
    ):
        method = SPECIAL[id(getattr)](machine, values[0], function.__name__)
        return call(machine, method, values[1:], options)
    if isinstance(function, functools.partial):
        return call(machine, function.func, [*function.args, *values], function.keywords | options)
    if isinstance(function, MethodType) and (is_followed(function.__func__) or rule_for(function.__func__)):
        return _call(machine, function.__func__, [function.__self__, *values], options)
    if isinstance(function, type) and type(function) in (type, ABCMeta) and is_followed(function.__init__):  # type: ignore[misc]
        return _instance(machine, function, values, options)
    function = chance.fixed(machine, function, values, options)
    return chance.noted(machine, function, _library(machine, function, values, options))


def _has_rule(function: Any) -> bool:
    return rule_for(function) is not None or (isinstance(function, np.ufunc) and has_rule(function.__name__))


def _unwrapped(machine: Machine, function: Any) -> Any:
    """What is called in the end, for a cache, a compiled function, or an object with `__call__`."""
    if isinstance(function, np.vectorize) and not (
        function.signature or function.excluded or function.otypes
    ):
        return Own(_vectorized, machine, function.pyfunc)
    if isinstance(function, FunctionType) and function.__code__.co_qualname.startswith("errstate.__call__"):
        refuse_numpy_errors(inspect.getclosurevars(function).nonlocals["self"])
        return function.__wrapped__  # type: ignore[attr-defined]
    if hasattr(type(function), "cache_info"):
        return function.__wrapped__
    if package_of(type(function)) == "numba":
        return getattr(function, "py_func", None)
    if isinstance(function, FunctionType) and str(function.__module__).startswith("ddlang.tracing"):
        return Own(function)
    method = getattr(type(function), "__call__", None)  # noqa: B004
    return MethodType(method, function) if method and (is_followed(method) or rule_for(method)) else None


def _vectorized(machine: Machine, function: Any, *values: Any) -> Any:
    """The function must not see the entries that a mask leaves out, since it may raise for them."""
    masked = [as_masked(machine.tape, x) for x in values]
    given = [x if mask is None else mask.settled() for x, mask in zip(values, masked, strict=True)]
    return elementwise(machine.tape, callback(machine, function), *given)


def refuse_numpy_errors(state: np.errstate) -> None:
    if "raise" in [getattr(state, name) for name in ("_all", "_divide", "_invalid")]:
        raise Untraceable("it has NumPy raise errors", NUMPY_ERRORS_HINT)


def _instance(machine: Machine, kind: Any, values: list[Any], options: dict[str, Any]) -> Any:
    if kind.__new__ is not object.__new__:
        return attempt(kind, *values, **options)
    instance = machine.tape.heap.born(object.__new__(kind))
    call(machine, kind.__init__, [instance, *values], options)
    return instance


def _bound(
    machine: Machine, function: FunctionType, values: list[Any], options: dict[str, Any]
) -> dict[str, Any]:
    code = function.__code__
    if code.co_flags & (inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR):
        raise Untraceable("it is asynchronous")
    is_plain = not (code.co_kwonlyargcount or code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS))
    if is_plain and not options and len(values) == code.co_argcount:
        variables = dict(zip(code.co_varnames, values, strict=False))
    else:
        # A copy has no attributes, with which a decorator would pass off another signature as its own.
        bare = FunctionType(code, {}, None, function.__defaults__, function.__closure__)
        bare.__kwdefaults__ = function.__kwdefaults__
        try:
            arguments = inspect.signature(bare).bind(*values, **options)
        except TypeError as error:
            raise Raises(TypeError(f"{function.__name__}(): {error}")) from None
        arguments.apply_defaults()
        variables = arguments.arguments
        if code.co_flags & inspect.CO_VARKEYWORDS:
            machine.tape.heap.born(next(reversed(variables.values())))
    return variables | dict(zip(code.co_freevars, function.__closure__ or (), strict=True))


def callback(machine: Machine, function: Any) -> Own:
    return Own(lambda *values, **options: call(machine, function, list(values), options))


def _library(machine: Machine, function: Any, values: list[Any], options: dict[str, Any]) -> Any:
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if _is_output(function, owner, name, values):
        return None
    if name in ("__setattr__", "__delattr__") or function is delattr:
        machine.tape.touch(*(values if owner is None or function is delattr else [owner, *values])[:2])
    if isinstance(owner, CONTAINERS):
        return _on_container(machine, function, values, options)
    if isinstance(owner, np.ndarray):
        function, values = method_of_array(name), [machine.tape.current(owner), *values]
    for value in values:
        if _is_iterator(value):
            items_of(machine.tape, value)
    _shadow_targets(machine, function, values, options)
    given = [callback(machine, x) if _is_code(x) else x for x in values]
    named = {key: callback(machine, x) if _is_code(x) else x for key, x in options.items()}
    is_special = holds([given, named], (Symbolic, Own, Maybe)) or holds_shadow(machine, given)
    is_hidden = any(_hides_shadow(machine, x) for x in given)
    is_transparent = package_of(function) in _TRANSPARENT or _is_record(function)
    if is_hidden and function not in (sum, min, max, list, tuple, sorted, any, all, bool):
        if name not in ("__setattr__", "__init__", "copy", "replace", "partial") and not _is_record(function):
            raise Untraceable(f"it hands {name_of(function)} an object whose array it has written to")
        is_hidden = False
    if (is_special or is_hidden) and (rule := _rule_of(function)) is not None:
        result = attempt(rule, machine.tape, *given, **named)
    elif is_transparent:
        result = attempt(function, *(_passed_on(machine, function, x) for x in given), **named)
        if isinstance(owner, str) and not isinstance(result, str):
            refuse_unknown_text(owner, *given)
    elif is_special and (_writes(function) or "out" in options):
        raise Untraceable("")
    else:
        result = _on_numbers(machine, function, given, named, is_special)
    if _is_iterator(result):
        # A callback must run on the path that asked for it.
        items = (
            list(result) if holds(given, Own) else buffer_for(machine.tape, function, given, named, result)
        )
        return Stream(machine.tape, lambda may_stop: items)
    is_new = function in _MAKERS if isinstance(result, CONTAINERS) else package_of(function) == "numpy"
    return born(machine, result, values) if is_new else result


def _is_output(function: Any, owner: Any, name: str, values: list[Any]) -> bool:
    if package_of(function) == "logging":
        return name not in ("getLogger", "getChild")
    if isinstance(owner, io.TextIOWrapper) and any(map(is_unknown_text, values)):
        return True
    return owner is sys.stdout or owner is sys.stderr


def _hides_shadow(machine: Machine, value: Any) -> bool:
    """Whether a library could run a method of the user's that reads an array as it was before a write."""
    return (
        machine.shadows.exist
        and any(own_method(value, name) for name in _PROTOCOLS)
        and holds_shadow(machine, getattr(value, "__dict__", {}).values())
    )


def _on_numbers(
    machine: Machine, function: Any, values: list[Any], options: dict[str, Any], is_special: bool
) -> Any:
    """Run a library as it is. What it writes to an array goes to the stand-in, which is this path's alone."""
    held = [*values, *options.values()]
    passed = _plain(machine, held) if is_special else held
    arrays = [
        (own, x, x.copy())
        for own, x in zip(held, passed, strict=True)
        if isinstance(x, np.ndarray) and x.flags.writeable and x.dtype.kind in "biuf"
        if not isinstance(function, np.ufunc)
    ]
    named = dict(zip(options, passed[len(values) :], strict=True))
    result = chance.watched(
        machine, function, held, lambda: attempt(function, *passed[: len(values)], **named)
    )
    for own, array, before in arrays:
        if array.tobytes() != before.tobytes():
            after = array.copy()
            if own is array:
                array[...] = before
            machine.shadows.writable(own)[...] = after
            result = own if result is array else result
    return result


def _rule_of(function: Any) -> Rule | None:
    if isinstance(function, ArrayMethod):
        return function.rule
    if isinstance(function, np.ufunc):
        is_airy = function.__name__ == "airy"
        return (
            scipy_rules.airy if is_airy else functools.partial(numpy_rules.ufunc_method, function, "__call__")
        )
    if isinstance(owner := getattr(function, "__self__", None), np.ufunc):
        return functools.partial(numpy_rules.ufunc_method, owner, function.__name__)
    return rule_for(function)


def _writes(function: Any) -> bool:
    """Whether it changes the array that it gets first."""
    names = _WRITING_METHODS if isinstance(function, ArrayMethod) else _WRITING_FUNCTIONS
    return getattr(function, "__name__", "") in names and package_of(function) == "numpy"


def _shadow_targets(machine: Machine, function: Any, values: list[Any], options: dict[str, Any]) -> None:
    writable = machine.shadows.writable
    if isinstance(function, np.ufunc):
        values[function.nin :] = map(writable, values[function.nin :])
    elif _writes(function):
        values[:1] = map(writable, values[:1])
    if (out := options.get("out")) is not None:
        options["out"] = writable(out[0] if isinstance(out, tuple) else out)


def _passed_on(machine: Machine, function: Any, value: Any) -> Any:
    tape = machine.tape
    if isinstance(value, np.ndarray) and function in (zip, enumerate):
        # The loop may write to the array that it reads.
        return (tape.current(value)[k] for k in range(len(value)))
    if function == itertools.chain.from_iterable:
        return map(tape.current, settle(machine, value))
    if isinstance(settle(machine, value), list) and package_of(function) in ("_heapq", "_bisect"):
        tape.touch(value)
    return value


def _is_iterator(value: Any) -> bool:
    return isinstance(value, Iterator) and not isinstance(value, io.IOBase)


def born(machine: Machine, result: Any, operands: Sequence[Any]) -> Any:
    """For the result of an operation that gives a new object, a view, or one of its operands."""
    is_own = isinstance(result, CONTAINERS) or (isinstance(result, np.ndarray) and result.base is None)
    return machine.tape.heap.born(result) if is_own and all(result is not x for x in operands) else result


def _is_code(value: Any) -> bool:
    """Whether it is a callable that a library must not call by itself."""
    kinds = FunctionType, MethodType, BuiltinFunctionType, functools.partial, np.ufunc, type(np.sum)
    is_users = callable(value) and is_followed(type(value).__call__)
    return (isinstance(value, kinds) or is_users) and not isinstance(value, Own)


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, tuple | BaseException)


def holds_shadow(machine: Machine, values: Any) -> bool:
    """Whether a library would read an array as it was before the function wrote to it."""
    return machine.shadows.exist and any(
        holds_shadow(machine, x)
        if isinstance(x, list | tuple | deque | ValuesView)
        else machine.tape.current(x) is not x
        for x in values
    )


def _plain(machine: Machine, value: Any) -> Any:
    """For a library that has no rule. It is refused if it would get a symbol."""
    value = machine.tape.current(value)
    if isinstance(value, Array) and value.is_constant:
        return value.plain()
    if isinstance(value, Symbolic):
        raise Untraceable("")
    if type(value) in (list, tuple) or isinstance(value, Stream) or holds_shadow(machine, [value]):
        items = [_plain(machine, item) for item in settled_items(machine.tape, items_of(machine.tape, value))]
        return tuple(items) if type(value) is tuple else items
    if isinstance(value, Own):
        return lambda *values, **options: _plain(machine, value(*values, **options))
    return value


def _on_container(machine: Machine, method: Any, values: list[Any], options: dict[str, Any]) -> Any:
    tape, owner, name = machine.tape, method.__self__, method.__name__
    if type(owner) is list and name in ("append", "extend", "copy"):
        values = [items_of(tape, *values)] if name == "extend" else values
    else:
        settle(machine, owner)
    if name == "sort":
        named = {key: callback(machine, x) if callable(x) else x for key, x in options.items()}
        method, values, options = (
            owner.__setitem__,
            [slice(None), python_rules.sort(tape, owner, **named)],
            {},
        )
    if isinstance(owner, dict | set) and name in ("get", "add", "setdefault", "pop"):
        values = [key_for(machine, owner, values[0]), *values[1:]] if values else values
    if name not in _READ_ONLY_METHODS:
        tape.touch(owner)
    result = attempt(method, *values, **options)
    return tape.heap.born(result) if name == "copy" else result


def key_for(machine: Machine, table: Any, key: Any) -> Any:
    """The key of a dict or a set that equals this one. If none does, one that can be hashed."""
    refuse_unknown_text(key)
    parts = key if isinstance(key, tuple) else (key,)
    machine.has_look_ups |= holds(parts)
    is_plain = all(not isinstance(x, Symbol) or x.term.is_listed or x.term.span.whole for x in parts)
    for other in table if machine.has_keys or not is_plain else ():
        theirs = other.key if isinstance(other, _Key) else other
        if (theirs is not other or not is_plain) and _is_equal(machine, key, theirs):
            return other
    machine.has_keys |= not is_plain
    return key if is_plain else _Key(key)


def _is_equal(machine: Machine, key: Any, other: Any) -> bool:
    """All the ways in which two tuples can differ stay on one path."""
    if not (isinstance(key, tuple) and isinstance(other, tuple) and len(key) == len(other)):
        return bool(key == other)
    tape = machine.tape
    return tape.decide(tape.logic.all(truth_of(tape, a == b) for a, b in zip(key, other, strict=True)))


@dataclass(eq=False)
class _Key:
    """A key that depends on the arguments, as that of a cache of values does."""

    key: Any


class ArrayMethod:
    def __init__(self, name: str, rule: Rule | None) -> None:
        self.__name__, self.__qualname__, self.__module__, self.rule = name, f"ndarray.{name}", "numpy", rule

    def __call__(self, array: Any, *values: Any, **options: Any) -> Any:
        return getattr(array, self.__name__)(*values, **options)


def method_of_array(name: str) -> ArrayMethod:
    return ArrayMethod(name, numpy_rules.METHODS.get(name) or rule_for(getattr(np, name, None)))


def _specimen(value: Any) -> Any:
    if isinstance(value, Symbol):
        return value.specimen
    if isinstance(value, Complex):
        return 1j if is_number(value.real) else np.empty(0)
    return np.empty(0) if isinstance(value, Symbolic) else iter(()) if isinstance(value, Stream) else value


def _length(machine: Machine, value: Any) -> Any:
    if isinstance(value, Masked) or (type(value) is list and Maybe in map(type, value)):
        length = python_rules.count(machine.tape, value)
    elif (length := machine.tape.by_own_method(value, "len")) is NotImplemented:
        refuse_unknown_text(value)
        length = attempt(len, value.specimen if isinstance(value, Symbol) else value)
    if id(value) in machine.growing:
        length += Symbol(machine.tape, machine.growing[id(value)], "i")
    return length


def _next(machine: Machine, stream: Any, *default: Any) -> Any:
    if not isinstance(stream, Stream):
        items_of(machine.tape, stream)
    for item in stream.read(may_stop=True):
        if type(item) is not Maybe or machine.tape.decide(item.condition):
            return reached(item)
    if not default:
        raise Raises(StopIteration())
    return default[0]


def _super(machine: Machine, *given: Any) -> Any:
    frame = machine.frames[-1]
    if not given:
        instance = frame.path.locals[frame.routine.code.co_varnames[0]]
        given = frame.path.locals["__class__"].cell_contents, getattr(instance, "cell_contents", instance)
    return super(*given)


@followed
def _map(function: Any, source: Any, *more: Any) -> Any:
    for item in zip(source, *more, strict=False) if more else source:
        yield function(*item) if more else function(item)


@followed
def _filter(function: Any, source: Any) -> Any:
    for item in source:
        if (function or bool)(item):
            yield item


@followed
def _piece(function: Any, entries: Any, *rest: Any) -> Any:
    """NumPy calls no piece that has no entries, so what one raises then does not count."""
    try:
        return function(entries, *rest)
    except (ValueError, IndexError):
        if entries.size:
            raise
        return 0.0


def _piecewise(machine: Machine, x: Any, condlist: Any, funclist: Any, *rest: Any) -> Any:
    pieces = [callback(machine, functools.partial(_piece, one)) if callable(one) else one for one in funclist]
    return _library(machine, np.piecewise, [x, condlist, pieces, *rest], {})


def _deep_copy(machine: Machine, value: Any) -> Any:
    """An array that has been written to is copied from its stand-in."""
    memo: dict[int, Any] = {}
    result = attempt(copy.deepcopy, value, memo)
    written = [x for x in memo.get(id(memo), ()) if machine.tape.current(x) is not x]
    if written:
        result = attempt(copy.deepcopy, value, {id(x): copy.copy(machine.tape.current(x)) for x in written})
    return born(machine, result, [value])


def _on_specimen(function: Any, machine: Machine, value: Any, *rest: Any) -> Any:
    return attempt(function, _specimen(value), *rest)


def _filter_warnings(machine: Machine, action: str, *_: Any, **__: Any) -> None:
    """The filter is not set, since no `catch_warnings` would take it off again."""
    machine.numpy_raises |= action == "error"


def _set_errors(machine: Machine, *ways: Any, **named: Any) -> Any:
    machine.numpy_raises |= "raise" in (*ways, *named.values())
    return np.geterr()


def _in_scope(function: Any, needed: int, machine: Machine, *values: Any, **options: Any) -> Any:
    """With fewer arguments, it would read the variables of the tracer's own frame."""
    if sum(value is not None for value in values[:needed]) < needed:
        raise Untraceable(f"it reads its variables by {function.__name__}()", "Pass them by name.")
    return _library(machine, function, list(values), options)


#: These need the machine, whatever they are called with.
SPECIAL: dict[int, Callable[..., Any]] = {
    id(len): _length,
    id(next): _next,
    id(super): _super,
    id(copy.deepcopy): lambda machine, value, *_: _deep_copy(machine, value),
    id(map): lambda machine, *values: call(machine, _map, list(values), {}),
    id(filter): lambda machine, *values: call(machine, _filter, list(values), {}),
    id(np.vectorize): lambda machine, *values, **options: np.vectorize(*values, **options),
    id(np.piecewise): _piecewise,
    id(np.seterr): _set_errors,
    id(globals): lambda machine: machine.frames[-1].function.__globals__,
    **{id(f): _filter_warnings for f in (warnings.simplefilter, warnings.filterwarnings)},
    **{id(f): functools.partial(_in_scope, f, 1) for f in (locals, vars, dir)},
    **{id(f): functools.partial(_in_scope, f, 2) for f in (eval, exec)},
    id(np.empty): lambda machine, *values, **options: call(machine, np.zeros, list(values), options),
    id(np.empty_like): lambda machine, *values, **options: call(
        machine, np.zeros_like, list(values), options
    ),
    **{id(f): functools.partial(_on_specimen, f) for f in (isinstance, type, hasattr, callable)},
    **{id(f): lambda machine, *_, **__: None for f in _SILENT},
    **{id(f): lambda machine: Symbol(machine.tape, machine.tape.state("the time")) for f in _CLOCKS},
}
