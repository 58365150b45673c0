"""Arrays that may hold symbols. NumPy does their shapes, views and indexing, on an array of objects."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddlang.tracing.complexes import Complex, is_complex, operate_on_complex
from ddlang.tracing.conditions import Condition
from ddlang.tracing.heap import Aliased
from ddlang.tracing.refusals import Raises, Untraceable
from ddlang.tracing.scalars import apply, where, whole
from ddlang.tracing.symbols import (
    Symbol,
    Symbolic,
    flag,
    is_number,
    kind_of,
    lift,
    truth_of,
    typed,
    widest,
)
from ddlang.tracing.tape import Tape

Cells = np.ndarray[Any, Any]
DTYPES = {"b": np.dtype(bool), "i": np.dtype(np.int64), "f": np.dtype(float)}


@dataclass(slots=True, eq=False)
class Maybe:
    """An item that a list has only where a condition holds."""

    condition: Condition
    value: Any


def root_of(array: Cells) -> Cells:
    """The array that owns the memory."""
    owner: Any = array
    while (owner := getattr(owner, "base", None)) is not None:
        array = owner if isinstance(owner, np.ndarray) else array
    return array


def _fresh(tape: Tape, array: Cells) -> Cells:
    if tape.heap.stale and id(root_of(array)) in tape.heap.stale:
        raise Aliased
    return array


def kind_for(dtype: Any) -> str:
    found = np.dtype(dtype)
    if found.kind not in "biuO" and found != DTYPES["f"]:
        raise Untraceable(f"it computes in {found.name}", "Use float64.")
    return {"u": "i", "O": "f"}.get(found.kind, found.kind)


def cast(tape: Tape, value: Any, kind: str, is_whole_array: bool = True) -> Any:
    """As a store in an array of this kind does. Only a single NaN raises an exception on becoming an int."""
    if not is_number(value):
        lift(tape, value)
    if isinstance(value, Symbol) and value.kind == "f" and kind == "i" and is_whole_array:
        value = apply(tape, "trunc", value)
    elif widest(kind_of(value), kind) != kind:
        value = whole(tape, "trunc", value) if kind == "i" else flag(tape, truth_of(tape, value))
    return typed(value, kind, True)


def each(function: Callable[..., Any], *operands: Any) -> Cells:
    """The function of each cell, with broadcasting."""
    spread = np.broadcast_arrays(*operands) if len(operands) > 1 else operands
    values = map(function, *(one.flat for one in spread))
    return np.fromiter(values, object, spread[0].size).reshape(spread[0].shape)


class Array(Symbolic):
    """Each cell is a symbol or one of NumPy's scalars, of the array's own kind."""

    __slots__ = ("_cells", "kind", "source")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tape: Tape, cells: Cells, kind: str) -> None:
        self.tape, self._cells, self.kind = tape, cells, kind
        #: The array of NumPy's that it stands in for.
        self.source: Cells | None = None
        tape.heap.born(root_of(cells))

    @property
    def cells(self) -> Cells:
        return _fresh(self.tape, self._cells)

    @property
    def is_constant(self) -> bool:
        return not any(isinstance(cell, Symbol) for cell in self.cells.flat)

    def plain(self) -> Cells:
        """For one that is constant."""
        return self.cells.astype(DTYPES[self.kind])

    def like(self, cells: Any) -> Any:
        return Array(self.tape, cells, self.kind) if isinstance(cells, np.ndarray) else cells

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        return (self.like(self.cells[k]) for k in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.cells)

    def __index__(self) -> int:
        if self.cells.ndim:
            raise TypeError("only integer scalar arrays can be converted to a scalar index")
        return int(self.cells.item().__index__())

    def __deepcopy__(self, _: Any = None) -> Any:
        return self.like(self.cells.copy())

    __copy__ = __deepcopy__

    def __getitem__(self, key: Any) -> Any:
        if _is_mask(key) and key.cells.shape == self.cells.shape:
            return Masked(self.like(self.cells.flatten()), _conditions(key))
        if isinstance(key, Array) and key.kind == "i" and not key.is_constant:
            raise Untraceable("it indexes by an array that depends on the arguments")
        return self.like(self.cells[plain_key(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        tape, target = self.tape, self.cells
        if _is_mask(key) and key.cells.shape == target.shape:
            is_alike = isinstance(value, Masked) and value.mask == _conditions(key)
            if is_alike or is_number(value):
                given = value.values.cells.reshape(target.shape) if is_alike else cells_of(tape, value)
                key, value = ..., Array(tape, each(where, key.cells, self._stored(given), target), self.kind)
        value = cast(tape, value, self.kind, is_whole_array=False) if is_number(value) else value
        key, cells = plain_key(key), self._stored(cells_of(tape, value))
        tape.touch(root_of(target))
        target[key] = cells if isinstance(target[key], np.ndarray) else cells.item()

    def _stored(self, cells: Cells) -> Cells:
        return each(lambda cell: cast(self.tape, cell, self.kind), cells)


class Masked(Symbolic):
    """`x[mask]`, whose length depends on the arguments. It keeps every value, each with its condition."""

    __slots__ = ("mask", "values")
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, values: Array, mask: list[Condition]) -> None:
        self.tape, self.values, self.mask = values.tape, values, mask

    def settled(self) -> Array:
        """Each mask that is possible gets a path of its own."""
        kept = np.array([self.tape.decide(condition) for condition in self.mask], bool)
        return Array(self.tape, self.values.cells[kept], self.values.kind)

    def __getitem__(self, key: Any) -> Any:
        return self.settled()[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.settled())

    def __bool__(self) -> bool:
        return bool(self.settled())


def source_of(value: Any) -> Any:
    """The object that the function itself would hold."""
    return value.source if isinstance(value, Array) and value.source is not None else value


def _is_mask(key: Any) -> bool:
    return isinstance(key, Array) and key.kind == "b" and not key.is_constant


def _conditions(mask: Array) -> list[Condition]:
    return [truth_of(mask.tape, cell) for cell in mask.cells.flat]


def plain_key(key: Any) -> Any:
    """An index without symbols. Each value of one gets a path of its own."""
    if isinstance(key, Symbol):
        return key.settled() if key.kind == "b" else key.__index__()
    if isinstance(key, Array | Masked):
        key = key.settled() if isinstance(key, Masked) else key
        return each(plain_key, key.cells).astype(DTYPES[key.kind])
    if isinstance(key, slice):
        return slice(*map(plain_key, (key.start, key.stop, key.step)))
    return type(key)(map(plain_key, key)) if type(key) in (tuple, list) else key


def settled_items(tape: Tape, items: Any) -> list[Any]:
    """Each choice of the items that a list may lack gets a path of its own."""
    kept = [item for item in items if type(item) is not Maybe or tape.decide(item.condition)]
    return [item.value if type(item) is Maybe else item for item in kept]


def condition_of(tape: Tape, value: Any) -> Condition:
    """Where any object counts as true."""
    if type(value) is list and Maybe in map(type, value):
        return tape.logic.any(item.condition if type(item) is Maybe else True for item in value)
    for name in () if is_number(value) else ("bool", "len"):
        if (found := tape.by_own_method(value, name)) is not NotImplemented:
            return truth_of(tape, found)
    return truth_of(tape, tape.current(value))


def cells_of(tape: Tape, value: Any) -> Cells:
    """What `asarray` would make of it. Only the cells of an Array are shared."""
    if isinstance(value, Array):
        return value.cells
    if isinstance(value, Masked):
        return value.settled().cells
    if is_number(value):
        cells = np.empty((), object)
        cells[()] = value
        return cells
    if is_complex(value):
        raise Untraceable("it uses complex numbers beyond arithmetic, exp, sums, abs, angle and their parts")
    if isinstance(value, list | tuple):
        items = settled_items(tape, value)
        if all(map(is_number, items)):
            return np.fromiter(items, object, len(items))
        return np.stack([cells_of(tape, item) for item in items])
    if isinstance(current := tape.current(value), Array):
        return cells_of(tape, current)
    plain = np.asarray(value)
    if plain.dtype.kind not in "biufO" or isinstance(value, np.ma.MaskedArray | np.matrix):
        lift(tape, value)
    return plain.astype(object)


def array_of(tape: Tape, value: Any, kind: str | None = None) -> Array:
    value = tape.current(value)
    if isinstance(value, Array) and kind in (None, value.kind):
        return value
    if kind is None and isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        kind = value.dtype.kind.replace("u", "i")
    cells = cells_of(tape, value)
    kind = kind or widest(*{kind_of(cell) for cell in cells.flat} or "f")
    return Array(tape, each(lambda cell: cast(tape, cell, kind), cells), kind)


def result_of(tape: Tape, cells: Any) -> Any:
    """New cells as an array, or as a number if they have no axis."""
    if not isinstance(cells, np.ndarray):
        return typed(cells, kind_of(cells), True)
    array = array_of(tape, Array(tape, cells, ""), widest(*{kind_of(cell) for cell in cells.flat} or "f"))
    return array if cells.ndim else array.cells.item()


def elementwise(tape: Tape, function: Callable[..., Any], *operands: Any) -> Any:
    if all(map(is_number, operands)):
        return function(*operands)
    operands = tuple(one if (masked := as_masked(tape, one)) is None else masked for one in operands)
    masks = [one.mask for one in operands if isinstance(one, Masked)]
    if masks and all(
        is_number(one) or (isinstance(one, Masked) and one.mask == masks[0]) for one in operands
    ):
        full = [one.values if isinstance(one, Masked) else one for one in operands]
        return Masked(elementwise(tape, function, *full), masks[0])
    cells = [cells_of(tape, one) if is_number(one) else array_of(tape, one).cells for one in operands]
    return result_of(tape, each(function, *cells))


def as_masked(tape: Tape, value: Any) -> Masked | None:
    """For a list of numbers, some of which it may lack."""
    if isinstance(value, Masked):
        return value
    if type(value) is not list or not any(type(item) is Maybe for item in value):
        return None
    items = [item if type(item) is Maybe else Maybe(True, item) for item in value]
    if not all(is_number(item.value) for item in items):
        return None
    return Masked(array_of(tape, [item.value for item in items]), [item.condition for item in items])


def operate(tape: Tape, name: str, *operands: Any, as_numpy: bool = False) -> Any:
    """A ufunc by its name, or the operator that does the same."""
    if all(map(is_number, operands)):
        return apply(tape, name, *operands, as_numpy=as_numpy)
    if any(map(is_complex, operands)):
        return operate_on_complex(
            tape, name, *(array_of(tape, x) if isinstance(x, list | tuple) else x for x in operands)
        )
    if name == "matmul":
        return matmul(tape, *operands)
    if name in ("equal", "not_equal") and any(one is None or isinstance(one, str) for one in operands):
        return name == "not_equal"
    return elementwise(tape, lambda *cells: apply(tape, name, *cells, as_numpy=True), *operands)


Symbolic.operate = operate


def summable(tape: Tape, value: Any) -> Cells:
    """Cells whose own operators add and multiply as an array's do."""
    array = array_of(tape, value)
    return array_of(tape, array, "i").cells if array.kind == "b" else array.cells


def matmul(tape: Tape, left: Any, right: Any, product: Callable[..., Any] = np.matmul) -> Any:
    if is_complex(left) or is_complex(right):
        return operate(tape, "matmul", left, right)
    if isinstance(left, Masked) and isinstance(right, Masked) and left.mask == right.mask:
        return reduce(tape, "add", left * right)
    if hasattr(left, "toarray"):
        return sparse_product(tape, left.toarray(), right)
    if hasattr(right, "toarray"):
        left = array_of(tape, left)
        result = sparse_product(tape, right.toarray().T, left.like(left.cells.T))
        return result.like(result.cells.T) if isinstance(result, Array) else result
    left, right = array_of(tape, left), array_of(tape, right)
    result = result_of(tape, product(summable(tape, left), summable(tape, right)))
    return result > 0 if left.kind == right.kind == "b" else result


def sparse_product(tape: Tape, weights: Cells, values: Any) -> Any:
    """A weight of 0 is left out, so that it passes on no NaN."""
    values = array_of(tape, values)
    if weights.ndim > 1:
        return array_of(tape, [sparse_product(tape, row, values) for row in weights])
    if not weights.any():
        return np.zeros(values.cells.shape[1:])[()]
    return matmul(tape, weights[weights != 0], values[weights != 0])


NEUTRAL = {
    "add": 0, "multiply": 1, "maximum": -math.inf, "minimum": math.inf, "logical_or": False,
    "logical_and": True, "logaddexp": -math.inf,
}  # fmt: skip


def fold(tape: Tape, name: str, cells: Any) -> Any:
    cells = list(cells)
    if name.startswith("logical"):
        join = tape.logic.any if name == "logical_or" else tape.logic.all
        return flag(tape, join(truth_of(tape, cell) for cell in cells), True)
    if not cells and name not in ("add", "multiply"):
        raise ValueError("zero-size array to reduction operation")
    total = cells[0] if cells else float(NEUTRAL[name])
    for cell in cells[1:]:
        total = apply(tape, name, total, cell, as_numpy=True)
    return total


def along(
    tape: Tape, function: Callable[[Cells], Any], cells: Cells, axis: Any, keepdims: bool = False
) -> Any:
    """Reduce each line of the cells to one value."""
    axes = np.lib.array_utils.normalize_axis_tuple(range(cells.ndim) if axis is None else axis, cells.ndim)
    moved = np.moveaxis(cells, axes, range(-len(axes), 0))
    shape = moved.shape[: cells.ndim - len(axes)]
    lines = moved.reshape(math.prod(shape), math.prod(moved.shape[len(shape) :]))
    values = np.fromiter(map(function, lines), object, len(lines)).reshape(shape)
    return result_of(tape, np.expand_dims(values, axes) if keepdims else values)


def reduce(
    tape: Tape, name: str, value: Any, axis: Any = None, keepdims: bool = False, may_be_empty: bool = False
) -> Any:
    if name not in NEUTRAL:
        raise Untraceable("")
    if isinstance(value, Complex) and name == "add":
        return Complex(tape, *(reduce(tape, name, part, axis, keepdims) for part in (value.real, value.imag)))
    if (masked := as_masked(tape, value)) is not None:
        if name in ("maximum", "minimum") and not may_be_empty:
            require_some(masked)
        pairs = zip(masked.mask, masked.values.cells, strict=True)
        value = [where(flag(tape, condition), cell, NEUTRAL[name]) for condition, cell in pairs]
    cells = summable(tape, value) if name in ("add", "multiply") else array_of(tape, value).cells
    return along(tape, lambda line: fold(tape, name, line), cells, axis, keepdims)


def require_some(masked: Masked) -> None:
    if not masked.tape.decide(masked.tape.logic.any(masked.mask)):
        raise Raises(ValueError("the sequence is empty"))


class Shadows:
    """NumPy's own arrays cannot hold symbols. One that is written to gets a stand-in, and stays as it was."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        #: By the id of an array that owns memory: that array, and the cells in the order of its memory.
        self._shadows: dict[int, tuple[Cells, Cells]] = {}

    @property
    def exist(self) -> bool:
        return bool(self._shadows or self._tape.heap.stale)

    def current(self, value: Any) -> Any:
        """The same view of the stand-in, for an array that has one."""
        if not (isinstance(value, np.ndarray) and id(root_of(_fresh(self._tape, value))) in self._shadows):
            return value
        root, cells = self._shadows[id(root_of(value))]
        if value.dtype != root.dtype:
            raise Untraceable("it views one array as two types")
        start = (value.ctypes.data - root.ctypes.data) // root.itemsize
        strides = [stride // root.itemsize * cells.itemsize for stride in value.strides]
        view = np.lib.stride_tricks.as_strided(cells[start:], value.shape, strides)
        stand_in = Array(self._tape, view, kind_for(root.dtype))
        stand_in.source = value
        return stand_in

    def writable(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) and id(root := root_of(value)) not in self._shadows:
            self._tape.heap.will_change(root)
            if not root.flags.forc:
                raise Untraceable("it writes to an array whose memory is not its own")
            cells = array_of(self._tape, root.ravel("K"), kind_for(root.dtype)).cells.copy()
            self._shadows[id(root)] = root, self._tape.heap.born(cells, like=root)
        return self.current(value)
