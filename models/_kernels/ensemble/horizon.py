"""The intervals ahead: where each lies between the anchor leads, and in the local calendar."""

from typing import NamedTuple

import numpy as np

from metercast.models._kernels.calendar import Page, Slot, follows_holiday, local_seconds, locate
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.lanes import padded
from metercast.models._kernels.runtime.vectors import assume, fill

_FIELDS = len(Slot._fields)
# To show that less than half of a forecast is in doubt takes over half of its leads.
_SURE_SHARE = 9 / 16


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
    # For one forecast, how many of the first leads; the anchors always count too:
    wanted: Integers  # are read
    sure: Integers  # have the ensemble's right value
    worked: Integers  # are worked out for that


def new(leads: tuple[int, ...], reach: int) -> Horizon:
    place = np.interp(np.arange(1, reach + 1), leads, np.arange(len(leads)))
    anchor = np.ceil(place).astype(np.int64)
    first_cell = np.full(reach, -1, np.int64)
    first_cell[np.array(leads) - 1] = np.cumsum(leads) - leads
    never, blank = np.full(1, np.iinfo(np.int64).min), np.zeros(reach, np.int64)
    cells = np.zeros((reach, _FIELDS), np.int64)
    shares, phase = padded(len(leads), reach), np.zeros(reach)
    shares[:, :reach] = np.maximum(1 - np.abs(place - np.arange(len(leads))[:, None]), 0)
    whole = np.full(1, reach, np.int64)
    return Horizon(
        anchor,
        anchor - place,
        shares,
        first_cell,
        never,
        blank,
        blank,
        phase,
        blank,
        cells,
        whole,
        whole,
        whole,
    )


@kernel
def move_to(horizon: Horizon, page: Page, origin: int, interval: int, slots: int) -> None:
    """A fleet's meters report the same instant, so this is mostly done already."""
    if horizon.origin[0] == origin:
        return
    horizon.origin[0], per_slot = origin, 1 / slots
    at, holiday, found, offset = locate(page, origin, interval, slots), False, 0, 0
    for index in range(len(horizon.day)):
        assume(index >= 0)
        time = origin + (index + 1) * interval
        # Mostly it is just a later slot of the day that was found last.
        slot = at.of_day + index - found
        if not (index and slot < slots and local_seconds(page, time) == time + offset):
            at, found, offset = locate(page, time, interval, slots), index, local_seconds(page, time) - time
            slot, holiday = at.of_day, follows_holiday(page, at.day)
        horizon.day[index], horizon.slot[index], horizon.holiday[index] = at.day, slot, holiday
        horizon.phase[index], on = (slot + 0.5) * per_slot, slot - at.of_day
        cells = at.of_week + on, at.of_month + on, at.of_year + on, at.of_52_weeks + on
        fill(horizon.cells[index], (at.day, at.weekday, slot, *cells, at.leap_day, at.holiday))


@kernel
def look_ahead(slots: int) -> int:
    """How many later leads one lead's forecast may draw on, within its day."""
    return slots // 12


@kernel
def narrow(horizon: Horizon, wanted: int, least: int, slots: int) -> None:
    """Choose the leads of a forecast. At `least` so many must be sure, which is a day or more."""
    reach = len(horizon.day)
    sure = min(max(wanted, least, int(_SURE_SHARE * reach)), reach)
    for index in range(2 * slots - 1, reach, slots):
        if day_before(horizon, index, slots) != index - slots:  # an anchor then draws on a lead that is none
            sure = reach
    horizon.wanted[0], horizon.sure[0], horizon.worked[0] = wanted, sure, min(sure + look_ahead(slots), reach)


@inlined
def is_wanted(horizon: Horizon, index: int) -> bool:
    assume(index >= 0)
    return bool(index < horizon.wanted[0] or horizon.first_cell[index] >= 0)


@inlined
def is_worked(horizon: Horizon, index: int) -> bool:
    assume(index >= 0)
    return bool(index < horizon.worked[0] or horizon.first_cell[index] >= 0)


@inlined
def slot_of(horizon: Horizon, index: int) -> int:
    """Of the day."""
    assume(index >= 0)
    slot: int = horizon.slot[index]
    assume(slot >= 0)
    return slot


@inlined
def slot_at(horizon: Horizon, index: int) -> Slot:
    assume(index >= 0)
    cell = horizon.cells[index]
    for column in range(1, _FIELDS):
        assume(cell[column] >= 0)
    return Slot(cell[0], cell[1], cell[2], cell[3], cell[4], cell[5], cell[6], cell[7], cell[8])


@kernel
def day_before(horizon: Horizon, index: int, slots: int) -> int:
    """The index of the same local time a day earlier, or the nearest to it in the horizon."""
    guess = max(index - slots, 0)
    gap = (horizon.day[index] - horizon.day[guess] - 1) * slots + horizon.slot[index] - horizon.slot[guess]
    return int(max(min(guess + gap, index - 1), 0))
