"""A meter's own weather forecasts, in a ring of even cells. A newer one replaces an older."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY, HOUR
from metercast.models._kernels.resampling import INSTANT, MEAN, even, fill, value_over
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import Stored
from metercast.models._kernels.weather.channels import CHANNELS

UNKNOWN = -(2**15)
# A cell's seconds and the number of cells. They shape what is stored, so they can never change.
FULL, COMPACT = (HOUR // 4, 16 * DAY // (HOUR // 4)), (HOUR, 8 * DAY // HOUR)

_RANGE = np.array([(channel.lowest, channel.highest) for channel in CHANNELS], np.float64)
_RESOLUTION = np.array([channel.resolution for channel in CHANNELS])
WEATHER_RULES = {channel.name: MEAN if channel.mean else INSTANT for channel in CHANNELS}  # of resampling
_RULE = np.array(list(WEATHER_RULES.values()))


class Outlook(NamedTuple):
    """Cells are numbered from 1970, and lie in the ring at their number modulo its length."""

    cells: Annotated[Integers, Stored("cells", "channel")]  # in units of the channel's resolution
    first: Annotated[Integers, Stored("first", "channel")]  # the earliest cell that the ring holds
    until: Annotated[Integers, Stored("until")]  # the end of the furthest forecast


def new(channels: int, cells: int) -> Outlook:
    blank = np.full((channels, cells), UNKNOWN, np.int16)
    return Outlook(blank, np.zeros(channels, np.int64), np.zeros(1, np.int64))


@kernel
def is_plausible(channel: int, value: float) -> bool:
    return bool(_RANGE[channel, 0] <= value <= _RANGE[channel, 1])


@kernel
def store(
    state: Outlook, grid: int, channel: int, origin: int, start: int, interval: int, values: Floats
) -> None:
    """Keep `values` in cells of `grid` seconds. The last holds for its interval; the past is ignored."""
    ring, present = state.cells[channel], origin // grid
    first, end = max(-(-start // grid), present), -(-(start + len(values) * interval) // grid)
    if first >= end:
        return
    _make_room(state, channel, present, first)
    points = even(start, interval, values, 0, _RANGE[channel, 0], _RANGE[channel, 1])
    for cell in range(first, min(end, state.first[channel] + len(ring))):
        value = value_over(points, _RULE[channel], cell * grid, grid)
        if not math.isnan(value):
            ring[cell % len(ring)] = round(value / _RESOLUTION[channel])
            state.until[0] = max(state.until[0], (cell + 1) * grid)


@kernel
def _make_room(state: Outlook, channel: int, present: int, wanted: int) -> None:
    """Move the ring to begin at the cell `wanted`, or at a sooner one still to come, which matters more."""
    ring, before = state.cells[channel], state.first[channel]
    first = wanted
    for cell in range(max(before, present), min(before + len(ring), wanted)):
        if ring[cell % len(ring)] != UNKNOWN:
            first = cell
            break
    low = min(first, before)
    for cell in range(low, low + min(abs(first - before), len(ring))):
        ring[cell % len(ring)] = UNKNOWN
    state.first[channel] = first


@kernel
def read(state: Outlook, grid: int, channel: int, time: int, interval: int, values: Floats) -> None:
    """Write what is known of the intervals from `time` on over `values`, and leave the rest."""
    ring, first = state.cells[channel], state.first[channel]
    points = even(first * grid, grid, ring, first % len(ring), UNKNOWN + 1.0, math.inf)
    fill(points, _RULE[channel], time, interval, _RESOLUTION[channel], values)
