"""The intervals ahead: where each lies between the anchor leads, and in the local calendar."""

from typing import NamedTuple

import numpy as np

from metercast.models._kernels.calendar import Page, Slot, follows_holiday, locate
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import padded


class Horizon(NamedTuple):
    """By lead - 1."""

    anchor: Integers  # the anchor at or after this lead
    earlier_share: Floats  # what it takes from the anchor before
    shares: Floats  # [anchor, lead - 1]: what it takes from each, in whole lanes
    first_cell: Integers  # where an anchor's ring of waiting forecasts begins; -1 between anchors
    origin: Integers  # the one time from which the rest are counted
    day: Integers
    slot: Integers
    phase: Floats
    holiday: Integers  # a holiday, or the day after one
    cells: Integers  # [lead - 1, field of `Slot`]


def new(leads: tuple[int, ...], reach: int) -> Horizon:
    place = np.interp(np.arange(1, reach + 1), leads, np.arange(len(leads)))
    anchor = np.ceil(place).astype(np.int64)
    first_cell = np.full(reach, -1, np.int64)
    first_cell[np.array(leads) - 1] = np.cumsum(leads) - leads
    never, blank = np.full(1, np.iinfo(np.int64).min), np.zeros(reach, np.int64)
    cells = np.zeros((reach, len(Slot._fields)), np.int64)
    shares, phase = padded(len(leads), reach), np.zeros(reach)
    shares[:, :reach] = np.maximum(1 - np.abs(place - np.arange(len(leads))[:, None]), 0)
    return Horizon(anchor, anchor - place, shares, first_cell, never, blank, blank, phase, blank, cells)


@kernel
def move_to(horizon: Horizon, page: Page, origin: int, interval: int, slots: int) -> None:
    """A fleet's meters report the same instant, so this is mostly done already."""
    if horizon.origin[0] == origin:
        return
    horizon.origin[0], per_slot = origin, 1 / slots
    for index in range(len(horizon.day)):
        at = locate(page, origin + (index + 1) * interval, interval, slots)
        horizon.day[index], horizon.slot[index] = at.day, at.of_day
        horizon.phase[index] = (at.of_day + 0.5) * per_slot
        horizon.holiday[index] = follows_holiday(page, at.day)
        for column, cell in enumerate(at):
            horizon.cells[index, column] = cell


@kernel
def slot_at(horizon: Horizon, index: int) -> Slot:
    cell = horizon.cells[index]
    return Slot(cell[0], cell[1], cell[2], cell[3], cell[4], cell[5], cell[6], cell[7], cell[8])


@kernel
def day_before(horizon: Horizon, index: int, slots: int) -> int:
    """The index of the same local time a day earlier, or the nearest to it in the horizon."""
    guess = max(index - slots, 0)
    gap = (horizon.day[index] - horizon.day[guess] - 1) * slots + horizon.slot[index] - horizon.slot[guess]
    return int(max(min(guess + gap, index - 1), 0))
