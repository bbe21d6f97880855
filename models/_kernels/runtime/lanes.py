"""Rows of 32 float32 numbers that a kernel adds, multiplies and so on as one value, as numpy would.

The compiler runs such short loops one number at a time. Here each lane takes the same exactly rounded steps
on any processor, however wide its registers are. Interpreted, they are numpy arrays.
A `picker` gives rows of other widths.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.interpreted import INTERPRETED
from metercast.models._kernels.runtime.jit import kernel

WIDTH = 32
Lanes = Any
_INDEX = ir.IntType(32)
_TABLE = types.Array(types.float32, 2, "C")


class _LanesType(types.Type):
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.FloatType(), width)
        super().__init__(f"Lanes{width}")


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
_LANES = _LanesType(WIDTH)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(order))(order))


def _widened(context: Any, builder: Any, value: Any, kind: Any, lanes: Any) -> Any:
    """A number goes into every lane."""
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(lanes.vector(ir.Undefined), number, _INDEX(0))
    return _shuffled(builder, first, [0] * lanes.vector.count)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    pairs = zip(values, signature.args, strict=True)
    return [_widened(context, builder, *each, signature.return_type) for each in pairs]


def _all(like: Any, number: float) -> Any:
    return like.type([number] * like.type.count)


def _define(functions: tuple[Any, ...], emit: Callable[..., Any], count: int = 2) -> None:
    """Let kernels call `functions` on lanes, or on lanes and a number."""

    def one(value: Any) -> Any:
        return value if isinstance(value, _LanesType) else None

    def two(left: Any, right: Any) -> Any:
        return one(left) or one(right)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    for function in functions:
        type_callable(function)(lambda _: two if count == 2 else one)
        pairs = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
        for kinds in pairs if count == 2 else [(_LanesType,)]:
            lower_builtin(function, *kinds)(lower)


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind, label = ir.FunctionType(value.type, [value.type]), f"llvm.{name}.v{value.type.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, label), [value])

    return emit


def larger(left: Lanes, right: Lanes) -> Lanes:
    """`right` where `left` is NaN."""
    return np.fmax(left, right)


def smaller(left: Lanes, right: Lanes) -> Lanes:
    """`right` where `left` is NaN."""
    return np.fmin(left, right)


def root(value: Lanes) -> Lanes:
    return np.sqrt(value)


def is_known(value: Lanes) -> Lanes:
    """1, or 0 where it is NaN."""
    return np.float32(1) - np.isnan(value)


def or_zero(value: Lanes) -> Lanes:
    return np.nan_to_num(value)


_define((operator.add, operator.iadd), ir.IRBuilder.fadd)
_define((operator.sub, operator.isub), ir.IRBuilder.fsub)
_define((operator.mul, operator.imul), ir.IRBuilder.fmul)
_define((operator.truediv,), ir.IRBuilder.fdiv)
_define((larger,), lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define((smaller,), lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define((abs,), _builtin("fabs"), 1)
_define((root,), _builtin("sqrt"), 1)
_define(
    (is_known,),
    lambda builder, a: builder.select(builder.fcmp_ordered("ord", a, a), _all(a, 1), _all(a, 0)),
    1,
)
_define((or_zero,), lambda builder, a: builder.select(builder.fcmp_ordered("ord", a, a), a, _all(a, 0)), 1)


def _place(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[n], signature.args[n], types.intp) for n in (1, 2))
    cell = builder.add(builder.mul(row, builder.extract_value(table.shape, 1)), column)
    return builder.bitcast(builder.gep(table.data, [cell]), vector.as_pointer())


def _put(_typing: Any, table: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _widened(
            context, builder, values[3], value, value if isinstance(value, _LanesType) else _LANES
        )
        builder.store(lanes, _place(context, builder, signature, values, lanes.type), 4)
        return context.get_dummy_value()

    return types.none(table, row, column, value), generate


def _choose(_typing: Any, test: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", lanes[0], _all(lanes[0], 0)), *lanes[1:])

    return test(test, one, other), generate


def picker(cells: Iterable[int]) -> Callable[[Floats, int, int], Lanes]:
    """A function like `take`, which reads these cells from the column on, in this order."""
    order = [int(cell) for cell in cells]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _place(context, builder, signature, values, _LanesType(max(order) + 1).vector)
        return _shuffled(builder, builder.load(place, align=4), order)

    def typed(_typing: Any, table: Any, row: Any, column: Any) -> Any:
        return _LanesType(len(order))(table, row, column), generate

    def interpreted(table: Floats, row: int, column: int) -> Lanes:
        return table.ravel()[row * table.shape[1] + column :][order]

    return interpreted if INTERPRETED else intrinsic(typed)


def _not_zero(_typing: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        flags = builder.fcmp_unordered("!=", values[0], _all(values[0], 0))
        return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(_LANES), generate


def _lowest_bit(_typing: Any, _bits: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), generate


def _total(_typing: Any, _value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        folded = values[0]
        for half in (16, 8, 4, 2, 1):
            folded = builder.fadd(
                folded, _shuffled(builder, folded, [(n + half) % WIDTH for n in range(WIDTH)])
            )
        return builder.extract_element(folded, _INDEX(0))

    return types.float32(_LANES), generate


def _as_table(context: Any, builder: Any, memory: Any, shape: tuple[int, ...]) -> Any:
    """A row that begins within a cache line would take twice as long to read."""
    memory.align, table = 64, context.make_array(_TABLE)(context, builder)
    *sizes, stride, size = (context.get_constant(types.intp, each) for each in (*shape, 4 * shape[1], 4))
    data = builder.bitcast(memory, table.data.type)
    context.populate_array(table, data=data, shape=sizes, strides=[stride, size], itemsize=size, meminfo=None)
    return table._getvalue()


def constant(table: Floats) -> Callable[[], Floats]:
    """A function that gives kernels this table. It lies in their code, once for each kernel that names it."""
    values = np.ascontiguousarray(table, np.float32)

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        memory = cgutils.global_constant(builder, ".table", cgutils.make_bytearray(values.tobytes()))
        return _as_table(context, builder, memory, values.shape)

    return (lambda: values) if INTERPRETED else intrinsic(lambda _typing: (_TABLE(), generate))


def _scratch(_typing: Any, rows: Any, columns: Any) -> Any:
    shape = rows.literal_value, columns.literal_value

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        return _as_table(
            context, builder, cgutils.alloca_once(builder, ir.FloatType(), math.prod(shape)), shape
        )

    return _TABLE(rows, columns), generate


def _interpreted_put(table: Floats, row: int, column: int, value: Lanes) -> None:
    table.ravel()[row * table.shape[1] + column :][: len(value) if np.ndim(value) else WIDTH] = value


def _interpreted_choose(test: Lanes, one: Lanes, other: Lanes) -> Lanes:
    return np.where(test > 0, one, other)


def _interpreted_not_zero(values: Lanes) -> int:
    return sum(1 << int(lane) for lane in np.flatnonzero(values))


def _interpreted_lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def _interpreted_scratch(rows: int, columns: int) -> Floats:
    return np.full((rows, columns), np.nan, np.float32)


# take(table, row, column) reads 32 cells from there on, and put writes them; neither checks the bounds.
take = picker(range(WIDTH))
put = cast(Callable[[Floats, int, int, Lanes], None], _interpreted_put if INTERPRETED else intrinsic(_put))
total = cast(Callable[[Lanes], float], np.sum if INTERPRETED else intrinsic(_total))
# choose(test, one, other) is `one` where `test` is above 0, and else `other`.
choose = cast(
    Callable[[Lanes, Lanes, Lanes], Lanes], _interpreted_choose if INTERPRETED else intrinsic(_choose)
)
# not_zero(values) has a bit for each such lane, and lowest_bit(bits) is the number of the first.
not_zero = cast(Callable[[Lanes], int], _interpreted_not_zero if INTERPRETED else intrinsic(_not_zero))
lowest_bit = cast(Callable[[int], int], _interpreted_lowest_bit if INTERPRETED else intrinsic(_lowest_bit))
# scratch(rows, columns) is a table of constant size on the stack. It holds rubbish, and ends with its kernel.
scratch = cast(
    Callable[[int, int], Floats],
    _interpreted_scratch if INTERPRETED else intrinsic(prefer_literal=True)(_scratch),
)
_COUNTING = np.arange(WIDTH, dtype=np.float32)[None]


def padded(rows: int, columns: int) -> Floats:
    """A table of zeros whose rows are whole lanes."""
    return np.zeros((rows, columns + -columns % WIDTH), np.float32)


@kernel
def between(values: Lanes, least: Lanes, most: Lanes) -> Lanes:
    """`least` where a value is NaN."""
    return smaller(larger(values, least), most)


@kernel
def counting(first: int) -> Lanes:
    return take(_COUNTING, 0, 0) + first


@kernel
def put_within(table: Floats, row: int, column: int, values: Lanes) -> None:
    """Changes nothing past the row's end, though it touches the next row. So it is not for the last."""
    put(table, row, column, choose(table.shape[1] - counting(column), values, take(table, row, column)))
