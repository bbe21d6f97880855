"""What the ensemble's parts are told about the present reading, and about the intervals ahead."""

from typing import NamedTuple

import numpy as np

from metercast.models._kernels.arrays import Floats, Integers
from metercast.models._kernels.jit import kernel

LARGEST = 1e18


class Moment(NamedTuple):
    step: int  # intervals since 1970
    day: int  # local
    slot: int
    slots: int
    phase: float  # the time of day, from 0 to 1
    load: float  # NaN if there is nothing to learn
    scale: float  # the meter's mean absolute load
    signed: bool  # whether its load has ever been below zero
    doubt: float  # how much larger than usual errors are today


class Horizon(NamedTuple):
    """By lead - 1."""

    anchor: Integers  # the anchor at or after this lead
    earlier_share: Floats  # what it takes from the anchor before
    first_cell: Integers  # where an anchor's ring of waiting forecasts begins; -1 between anchors
    # Filled for each forecast:
    day: Integers
    slot: Integers
    phase: Floats
    holiday: Integers  # a holiday, or the day after one


def new_horizon(leads: tuple[int, ...], reach: int) -> Horizon:
    place = np.interp(np.arange(1, reach + 1), leads, np.arange(len(leads)))
    anchor = np.ceil(place).astype(np.int64)
    first_cell = np.full(reach, -1, np.int64)
    first_cell[np.array(leads) - 1] = np.cumsum(leads) - leads
    blank = np.zeros(reach, np.int64)
    return Horizon(anchor, anchor - place, first_cell, blank, blank, np.zeros(reach), blank)


@kernel
def sound(value: float, otherwise: float, floor: float) -> float:
    """A forecast fit to publish: known, finite, and not negative unless the meter has been."""
    return max(value, floor) if abs(value) < LARGEST else otherwise


@kernel
def fill(row: Floats, values: tuple[float, ...]) -> None:
    for index, value in enumerate(values):
        row[index] = value


@kernel
def within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def day_before(horizon: Horizon, index: int, slots: int) -> int:
    """The index of the same local time a day earlier, or the nearest to it in the horizon."""
    guess = max(index - slots, 0)
    gap = (horizon.day[index] - horizon.day[guess] - 1) * slots + horizon.slot[index] - horizon.slot[guess]
    return int(max(min(guess + gap, index - 1), 0))
