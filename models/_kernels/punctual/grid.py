"""A meter's intervals, as far as a reading for the next one needs them."""

import math

import numpy as np

from metercast.models._kernels.runtime.addresses import Fields, array_reader, fields, fields_reader
from metercast.models._kernels.runtime.jit import kernel

JITTER = 59  # seconds by which a meter's clock may be off
MISSING = math.inf  # the meter reported, with no value


@fields
class GridFields(Fields):
    __slots__ = ()
    interval: int
    origin: int  # the newest start
    count: int  # of the meter's readings, on any grid
    ring_at: int  # what it reported, by interval
    cells: int
    end_stamps: bool


grid_at, _ring_at = fields_reader(GridFields), array_reader(np.float32)


@kernel
def is_next(grid: GridFields, time: int, normalised: bool) -> bool:
    stamp = grid.origin + grid.interval * (2 if grid.end_stamps and not normalised else 1)
    return abs(time - stamp) <= JITTER


@kernel
def advance(grid: GridFields, value: float) -> None:
    grid.origin += grid.interval
    grid.count += 1
    ring = _ring_at(grid.ring_at, (grid.cells,))
    ring[grid.origin // grid.interval % grid.cells] = MISSING if math.isnan(value) else value


@kernel
def take_if_next(address: int, time: int, normalised: bool, value: float) -> int:
    """Returns its start, or else 0."""
    grid = grid_at(address)
    if not is_next(grid, time, normalised):
        return 0
    advance(grid, value)
    return grid.origin
