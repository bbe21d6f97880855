"""Changes readings that the models have taken already: a corrected one, or those of a span in doubt."""

import math

import numpy as np

from metercast.models._kernels.calendar import DAY, Page, Slot, is_working, local_seconds, locate
from metercast.models._kernels.ensemble import habit, regression
from metercast.models._kernels.meter import doubt, guard
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.methods import window
from metercast.models._kernels.network import member as network
from metercast.models._kernels.runtime.jit import kernel

KEPT = 7 * DAY  # `last_week` holds the readings of so long
_LONGEST_BREAK = 4  # days between two working days


@kernel
def replace(state: MeterState, shared: Shared, page: Page, time: int, load: float) -> None:
    """Put a load in the place of a reading, where readings are kept."""
    at, scale = locate(page, time, shared.interval, shared.slots), state.guard.scale[0]
    if local_seconds(page, state.origin[0]) - local_seconds(page, time) < KEPT:
        state.last_week[at.of_week] = load
    network.amend(state.network, at.day, at.of_day, shared.slots, load)
    if shared.full:
        usual = habit.usual(state.members.habit, at.of_day, scale)
        window.remember(state.recent, at.of_day, at.day, load)
        member, work = state.members.regression, shared.regression
        regression.amend(member, work, page, at.day, at.of_day, load, usual, scale)


@kernel
def on_like_days(state: MeterState, shared: Shared, page: Page, time: int, before: int) -> float:
    """The load at this time on the last days of its kind `before` a span, each half the one after it."""
    at, total, whole, weight = locate(page, time, shared.interval, shared.slots), 0.0, 0.0, 1.0
    for day in range(at.day - 1 - max(time - before, 0) // DAY, at.day - 2 * KEPT // DAY - 1, -1):
        load = network.recall(state.network, day, at.of_day, shared.slots)
        if is_working(page, day) == is_working(page, at.day) and not math.isnan(load):
            total, whole, weight = total + weight * load, whole + weight, weight / 2
    return total / whole if whole else np.float64(habit.usual(state.members.habit, at.of_day, math.nan))


@kernel
def _first_in_doubt(state: MeterState, shared: Shared, page: Page, end: int) -> int:
    """One span can follow another, and readings can be missing within them."""
    first, doubted = end, 0
    for time in range(end - shared.interval, end - KEPT, -shared.interval):
        at = locate(page, time, shared.interval, shared.slots)
        if state.doubt.weeks[at.of_week] and doubted < guard.LASTING:
            first, doubted = time, doubted + shared.interval
        elif not math.isnan(network.recall(state.network, at.day, at.of_day, shared.slots)):
            break
    return first


@kernel
def bridge(state: MeterState, shared: Shared, page: Page, end: int, load: float) -> None:
    """Doubt has ended in `load`. Like days stand in for it, tilted to meet the load on both sides."""
    interval, slots, start = shared.interval, shared.slots, _first_in_doubt(state, shared, page, end)
    at = locate(page, start - interval, interval, slots)
    first = network.recall(state.network, at.day, at.of_day, slots)
    first -= on_like_days(state, shared, page, start - interval, start)
    last = load - on_like_days(state, shared, page, end, start)
    first = last if math.isnan(first) else first
    for time in range(start, end, interval):
        at = locate(page, time, interval, slots)
        tilt = last + (first - last) * (end - time) / (end - start + interval)
        stand_in = on_like_days(state, shared, page, time, start) + tilt
        if math.isnan(stand_in) or not state.doubt.weeks[at.of_week]:
            continue
        if not doubt.recurs_weekly(state.doubt, at.of_week):
            network.amend(state.network, at.day, at.of_day, slots, stand_in)
        if shared.full:
            member, scale = state.members.regression, state.guard.scale[0]
            usual = habit.usual(state.members.habit, at.of_day, scale)
            regression.catch_up(member, page, at.day, at.of_day, stand_in, scale)
            regression.amend(member, shared.regression, page, at.day, at.of_day, stand_in, usual, scale)


@kernel
def admit_if_it_recurs(state: MeterState, at: Slot, slots: int, load: float, error: float) -> bool:
    """Whether such a load was withheld at this time on one of the last days. If so, the network gets it."""
    weeks, recurs = state.doubt.weeks, False
    for days in range(1, _LONGEST_BREAK + 1):
        then = (at.of_week + (7 - days) * slots) % len(weeks)
        earlier = np.float64(state.last_week[then])
        if weeks[then] * error > 0 and doubt.is_alike(earlier, load, error):
            recurs = True
            network.amend(state.network, at.day - days, at.of_day, slots, earlier)
    return recurs


@kernel
def admit(state: MeterState, shared: Shared, page: Page, end: int, seconds: int) -> None:
    """A span that was withheld has turned out to be the load."""
    for back in range(min(seconds, guard.LASTING), 0, -shared.interval):
        at = locate(page, end - back, shared.interval, shared.slots)
        load = np.float64(state.last_week[at.of_week])
        if guard.was_dropped(state.guard, back, load):
            load = state.guard.previous[0]
        if state.doubt.weeks[at.of_week] and not math.isnan(load):
            replace(state, shared, page, end - back, load)
