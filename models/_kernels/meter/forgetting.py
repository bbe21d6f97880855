"""Takes a span out of what was learned, when its maintenance window comes after its readings."""

import math

import numpy as np

from metercast.models._kernels.calendar import DAY, HOUR, Page, Slot, locate
from metercast.models._kernels.ensemble import habit, normal
from metercast.models._kernels.meter import corrections, guard
from metercast.models._kernels.meter.corrections import KEPT
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.methods import hwt, same_period
from metercast.models._kernels.network import member as network
from metercast.models._kernels.observation import TINY
from metercast.models._kernels.runtime.jit import kernel

_GAIN_OUTLASTS = 12 * HOUR  # at most: the load's return undoes it after a few hours


@kernel
def forget(state: MeterState, shared: Shared, page: Page, start: int, end: int) -> None:
    """Learn an ordinary load in place of each reading from `start` to `end`, within the last week.

    A smoother is linear, so a reading that was off by δ, d days ago, has left rate·(1 − rate)ᵈ·δ in it.
    """
    origin, interval = state.origin[0], shared.interval
    first = origin - min((origin - start + interval - 1) // interval * interval, KEPT - interval)
    if first >= end or first > origin:
        return
    last = first + (min(_spoilt_until(state, start, end) - 1, origin) - first) // interval * interval
    undone = _undo_gain(state, start, end)
    offset = _offset_beside(state, shared, page, first, last)
    for time in range(last, first - 1, -interval):
        at = locate(page, time, interval, shared.slots)
        _substitute(
            state, shared, page, at, time, offset + corrections.on_like_days(state, shared, page, time, first)
        )
    if undone or end > origin:
        state.doubt.span.seconds[0] = 0.0


@kernel
def _offset_beside(state: MeterState, shared: Shared, page: Page, first: int, last: int) -> float:
    """How far the load on both sides of a span lay from that of the like days."""
    total, count = 0.0, TINY
    for away in range(shared.interval, DAY // 4 + 1, shared.interval):
        for time in (first - away, last + away):
            at = locate(page, time, shared.interval, shared.slots)
            offset = network.recall(state.network, at.day, at.of_day, shared.slots)
            offset -= corrections.on_like_days(state, shared, page, time, first)
            if not (state.doubt.weeks[at.of_week] or math.isnan(offset)):
                total, count = total + offset, count + 1
    return total / count


@kernel
def _spoilt_until(state: MeterState, start: int, end: int) -> int:
    """A gain that was taken up for the span outlasts it, and spoils the readings until it is undone."""
    rescaled = int(state.guard.rescaled[0])
    if start < rescaled < end:
        return end + _GAIN_OUTLASTS
    return rescaled + 1 if end <= rescaled < end + _GAIN_OUTLASTS else end


@kernel
def _substitute(state: MeterState, shared: Shared, page: Page, at: Slot, time: int, ordinary: float) -> None:
    kept = np.float64(state.last_week[at.of_week])
    if not math.isnan(kept - ordinary):
        if not state.doubt.weeks[at.of_week]:
            _unlearn(state, shared, at, (state.origin[0] - time) // DAY, kept, ordinary)
        corrections.replace(state, shared, page, time, ordinary)
    state.doubt.weeks[at.of_week] = 0


@kernel
def _undo_gain(state: MeterState, start: int, end: int) -> bool:
    """Go back to the former gain if this one was taken up for the span."""
    factor = state.guard.former_gain[0] / state.guard.gain[0]
    return bool(start < state.guard.rescaled[0] < end and guard.rescale(state.guard, factor, 0))


@kernel
def _unlearn(state: MeterState, shared: Shared, at: Slot, days: int, old: float, new: float) -> None:
    hwt.revise(state.hwt, shared.rates.hwt, at, days, new - old)
    same_period.revise(state.same_period, shared.rates.same_period, at, old, new)
    habit.revise(state.members.habit, at.of_day, new - old)
    if shared.full:
        normal.revise(state.members.regression.daily.normal, at.of_day, days, new - old)
