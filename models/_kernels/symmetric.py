"""Halves symmetric matrices, for a snapshot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.runtime.jit import kernel

Cells = NDArray[np.uint32]  # unsigned, which spares each index a test


@kernel
def upper_triangles(matrices: NDArray[Any], upper: Cells, lower: Cells, halves: NDArray[Any]) -> bool:
    """The `upper` cells, from [a, b, cell] to [b, a, cell]. Returns whether they equal the `lower` ones."""
    unlike = 0
    for a in range(matrices.shape[0]):
        for b in range(matrices.shape[1]):
            matrix, half = matrices[a, b], halves[b, a]
            for cell in range(len(upper)):
                bits = half[cell] = matrix[upper[cell]]
                unlike |= bits ^ matrix[lower[cell]]
    return not unlike
