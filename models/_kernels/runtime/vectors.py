"""Vector arithmetic on float32 rows, eight numbers at a time, and then one by one for those left over.

Without fastmath the compiler will not vectorise a sum, and it runs short rows one number at a time.
Spelling out the lanes fixes the order of every operation, so each processor gives the same bits.
Short rows are quickest where the compiler is told their length, by `inlined`, `part_of` and `assume`.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic
from numpy.typing import NDArray

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.interpreted import INTERPRETED
from metercast.models._kernels.runtime.jit import inlined

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ROW = types.Array(types.float32, 1, "C")
_INDEX = ir.IntType(32)
# For each round of adding halves: where the lower halves of two vectors' sums lie, and how far on the upper.
_FOLDS = (((0, 1, 2, 3, 8, 9, 10, 11), 4), ((0, 1, 8, 9, 4, 5, 12, 13), 2), ((0, 2, 8, 10, 4, 6, 12, 14), 1))


def _assume(_typing: Any, _fact: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        builder.assume(arguments[0])
        return context.get_dummy_value()

    return types.none(types.boolean), generate


def _part_of(_typing: Any, row: Any, _first: Any, _count: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (whole, first, count), part = arguments, context.make_array(row)(context, builder)
        data = builder.gep(context.make_array(row)(context, builder, whole).data, [first])
        size = count.type(row.dtype.bitwidth // 8)
        context.populate_array(part, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
        return part._getvalue()

    return (row(row, types.intp, types.intp), generate) if (row.ndim, row.layout) == (1, "C") else None


def _fill(_typing: Any, row: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        given, kept = (
            ir.VectorType(context.get_value_type(each.dtype), len(values)) for each in (values, row)
        )
        vector = given(ir.Undefined)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            vector = builder.insert_element(vector, value, _INDEX(lane))
        place = builder.bitcast(
            context.make_array(row)(context, builder, arguments[0]).data, kept.as_pointer()
        )
        builder.store(vector if given == kept else builder.fptrunc(vector, kept), place, align=4)
        return context.get_dummy_value()

    return (types.none(row, values), generate) if row.layout == "C" else None


def _dots(_typing: Any, _left: Any, rights: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [arguments[0], *cgutils.unpack_tuple(builder, arguments[1])]
        (left, count), *others = (_vectors(context, builder, row) for row in rows)
        totals = [cgutils.alloca_once_value(builder, _VECTOR([0.0] * LANES)) for _ in others]
        with cgutils.for_range(builder, count) as loop:
            for total, (right, _) in zip(totals, others, strict=True):
                _add_product(builder, total, *(_load(builder, each, loop.index) for each in (left, right)))
        folded = _fold(builder, [builder.load(total) for total in totals])
        totals = [cgutils.alloca_once_value(builder, each) for each in folded]
        with _left_over(context, builder, *rows) as (one, *cells):
            for total, other in zip(totals, cells, strict=True):
                _add_product(builder, total, builder.load(one), builder.load(other))
        sums = [builder.fpext(builder.load(total), ir.DoubleType()) for total in totals]
        return context.make_tuple(builder, signature.return_type, sums)

    return UniTuple(types.float64, len(rights))(_ROW, UniTuple(_ROW, len(rights))), generate


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> None:
    builder.store(builder.fadd(builder.load(total), builder.fmul(left, right)), total)


def _fold(builder: Any, vectors: list[Any]) -> list[Any]:
    """The sum of each of up to eight vectors. As their halves are added, two come to share a register."""
    count, owners = len(vectors), [[number] * LANES for number in range(len(vectors))]
    for lower, half in _FOLDS:
        pairs = [(first, min(first + 1, len(vectors) - 1)) for first in range(0, len(vectors), 2)]
        halves = [ir.VectorType(_INDEX, LANES)([lane + on for lane in lower]) for on in (0, half)]
        vectors = [
            builder.fadd(*(builder.shuffle_vector(vectors[one], vectors[other], each) for each in halves))
            for one, other in pairs
        ]
        owners = [[(owners[one] + owners[other])[lane] for lane in lower] for one, other in pairs]
    return [builder.extract_element(vectors[0], _INDEX(owners[0].index(number))) for number in range(count)]


def _mix(_typing: Any, _row: Any, _keep: Any, _other: Any, _factor: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (row, count), (other, _) = (_vectors(context, builder, array) for array in arguments[::2])
        keep, factor = (_spread(builder, number) for number in arguments[1::2])
        with cgutils.for_range(builder, count) as loop:
            kept = builder.fmul(_load(builder, row, loop.index), keep)
            added = builder.fmul(_load(builder, other, loop.index), factor)
            builder.store(builder.fadd(kept, added), builder.gep(row, [loop.index]), align=4)
        with _left_over(context, builder, *arguments[::2]) as (one, other):
            kept = builder.fmul(builder.load(one), arguments[1])
            builder.store(builder.fadd(kept, builder.fmul(builder.load(other), arguments[3])), one)
        return context.get_dummy_value()

    return types.none(_ROW, types.float32, _ROW, types.float32), generate


def _vectors(context: Any, builder: Any, row: Any) -> tuple[Any, Any]:
    array = context.make_array(_ROW)(context, builder, row)
    count = builder.udiv(array.nitems, array.nitems.type(LANES))
    return builder.bitcast(array.data, _VECTOR.as_pointer()), count


@contextlib.contextmanager
def _left_over(context: Any, builder: Any, *rows: Any) -> Iterator[list[Any]]:
    """A loop over the numbers past the last whole vector, which gives a pointer into each row."""
    arrays = [context.make_array(_ROW)(context, builder, row) for row in rows]
    length = arrays[0].nitems
    start = builder.and_(length, length.type(-LANES))
    with cgutils.for_range(builder, length, start=start) as loop:
        yield [builder.gep(array.data, [loop.index]) for array in arrays]


def _load(builder: Any, vectors: Any, index: Any) -> Any:
    return builder.load(builder.gep(vectors, [index]), align=4)


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _interpreted_assume(fact: bool) -> None:
    if not fact:
        raise AssertionError("a kernel assumed what is not so")


def _interpreted_part_of(row: Floats, first: int, count: int) -> Floats:
    return row[first : first + count]


def _interpreted_fill(row: NDArray[Any], values: tuple[float, ...]) -> None:
    row[: len(values)] = values


def _interpreted_dots(left: Floats, rights: tuple[Floats, ...]) -> tuple[float, ...]:
    return tuple(np.float64(left @ right) for right in rights)


def _interpreted_mix(row: Floats, keep: float, other: Floats, factor: float) -> None:
    row[:] = np.float32(keep) * row + np.float32(factor) * other


# assume(index >= 0) spares each use of the index a test for being negative. Nothing checks it.
assume = cast(Callable[[bool], None], _interpreted_assume if INTERPRETED else intrinsic(_assume))
# part_of(row, first, count) is a slice whose bounds are not checked.
part_of = cast(
    Callable[[Floats, int, int], Floats], _interpreted_part_of if INTERPRETED else intrinsic(_part_of)
)
# fill(row, values) writes a tuple of one type at once. A loop over a tuple would jump for each number.
fill = cast(
    Callable[[NDArray[Any], tuple[float, ...]], None], _interpreted_fill if INTERPRETED else intrinsic(_fill)
)
# dots(left, rights) is Σ left·right for each of up to eight rows, which is quicker than one by one.
dots = cast(
    Callable[[Floats, tuple[Floats, ...]], tuple[float, ...]],
    _interpreted_dots if INTERPRETED else intrinsic(_dots),
)
# mix(row, keep, other, factor) is row ← keep·row + factor·other.
mix = cast(
    Callable[[Floats, float, Floats, float], None], _interpreted_mix if INTERPRETED else intrinsic(_mix)
)


@inlined
def dot(left: Floats, right: Floats) -> float:
    return dots(left, (right,))[0]
