"""Stores an array of symmetric matrices as their upper triangles.

The axis just before the matrices' own runs over the time of day, and comes first when stored. So what a few
hours of readings change lies together, on few pages.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import upper_triangles

Indices = NDArray[Any]


def count(shape: tuple[int, ...]) -> int:
    """How many numbers are stored."""
    return math.prod(shape[:-1]) * (shape[-1] + 1) // 2


def pack(array: NDArray[Any]) -> memoryview | None:
    """None unless every matrix is symmetric to the last bit."""
    upper, lower, _ = _indices(array.shape[-1])
    matrices = _flat_matrices(array).view(f"i{array.itemsize}")
    halves = np.empty((matrices.shape[1], len(matrices), len(upper)), matrices.dtype)
    return halves.data.cast("B") if upper_triangles(matrices, upper, lower, halves) else None


def unpack(stored: NDArray[Any], array: NDArray[Any]) -> None:
    """Fill a contiguous array from the numbers that `pack` gave."""
    matrices = _flat_matrices(array)
    halves = stored.reshape(matrices.shape[1], matrices.shape[0], -1).swapaxes(0, 1)
    halves.take(_indices(array.shape[-1])[2], axis=2, out=matrices, mode="clip")


def _flat_matrices(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(-1, array.shape[-3] if array.ndim > 2 else 1, array.shape[-1] ** 2)


@functools.cache
def _indices(side: int) -> tuple[Indices, Indices, Indices]:
    """The cells of the upper triangle, their mirror images, and where in the triangle each cell is found."""
    rows, columns = np.triu_indices(side)
    upper, lower = rows * side + columns, columns * side + rows
    source = np.empty(side * side, np.intp)
    source[upper] = source[lower] = np.arange(len(upper))
    return upper.astype(np.uint32), lower.astype(np.uint32), source
