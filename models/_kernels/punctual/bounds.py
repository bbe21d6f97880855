"""Cuts the outputs of a step to a meter's `valid_range`."""

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel


@kernel
def keep_within(
    forecast: Floats, uncut: Floats, members: Floats, past: Floats, low: float, high: float
) -> None:
    """`uncut` gets the forecast as it was."""
    copy(forecast, uncut)
    for table in (forecast, members, past):
        for row in range(table.shape[0]):
            for column in range(table.shape[1]):
                value = table[row, column]
                table[row, column] = low if value < low else high if value > high else value


@kernel
def copy(source: Floats, target: Floats) -> None:
    """As much as the target holds."""
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = source[row, column]
