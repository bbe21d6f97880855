"""Keeps a tree of named arrays in one buffer.

numba takes about a microsecond to accept each array from Python, and numpy spends over a hundred
bytes describing it. So a meter is one buffer, and the kernel rebuilds the named views for nothing.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

Buffer = NDArray[np.uint8]
Table = NDArray[np.int64]
Tree = TypeVar("Tree", bound=tuple[Any, ...])

_MOST_DIMENSIONS = 4
_ALIGNMENT = 8


class Layout:
    """Where each leaf of a NamedTuple lies in a buffer. Leaves are arrays, or read-only numbers."""

    def __init__(self, initial: tuple[Any, ...]) -> None:
        leaves = dict(_leaves(initial))
        self.table: Table = np.zeros((len(leaves), 1 + _MOST_DIMENSIONS), np.int64)
        self._places: dict[str, tuple[tuple[int, ...], np.dtype[Any], int]] = {}
        size = 0
        for row, (name, leaf) in zip(self.table, leaves.items(), strict=True):
            row[: 1 + leaf.ndim] = (size, *leaf.shape)
            self._places[name] = (leaf.shape, leaf.dtype, size)
            size += -(-leaf.nbytes // _ALIGNMENT) * _ALIGNMENT
        self._initial: Buffer = np.zeros(size, np.uint8)
        for name, array in self.arrays(self._initial).items():
            array[...] = leaves[name]

    def new(self) -> Buffer:
        """A buffer that holds the initial values."""
        return self._initial.copy()

    def arrays(self, buffer: Buffer) -> dict[str, NDArray[Any]]:
        """Writable views of a buffer, by dotted name."""
        return {
            name: np.ndarray(shape, dtype, buffer, at) for name, (shape, dtype, at) in self._places.items()
        }


def viewer(example: Tree) -> Callable[[Buffer, Table], Tree]:
    """A function for kernels that reads a buffer as the example's type, whatever its arrays' sizes."""
    tree_type = numba.typeof(example)

    def view(_typing: Any, buffer: Any, table: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            memory = context.make_array(buffer)(context, builder, arguments[0]).data
            cells = context.make_array(table)(context, builder, arguments[1]).data
            rows = _rows(builder, cells)
            return _build(context, builder, tree_type, memory, rows)

        return tree_type(buffer, table), generate

    return cast(Callable[[Buffer, Table], Tree], intrinsic(view))


def _leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in tree._asdict().items():
        if isinstance(value, tuple):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, np.asarray(value)


def _rows(builder: Any, cells: Any) -> Iterator[list[Any]]:
    """Load the table's rows in turn: an offset, then a shape."""
    width = 1 + _MOST_DIMENSIONS
    first = 0
    while True:
        yield [builder.load(cgutils.gep(builder, cells, first + column)) for column in range(width)]
        first += width


def _build(context: Any, builder: Any, kind: Any, memory: Any, rows: Iterator[list[Any]]) -> Any:
    if isinstance(kind, BaseTuple):
        return context.make_tuple(builder, kind, [_build(context, builder, k, memory, rows) for k in kind])
    offset, *shape = next(rows)
    element = kind.dtype if isinstance(kind, types.Array) else kind
    stored = context.get_data_type(element)
    data = builder.bitcast(builder.gep(memory, [offset]), stored.as_pointer())
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, data)
    shape = shape[: kind.ndim]
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(stored))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
