"""The `network` member: keeps a meter's last weeks, and runs the network on them every few hours.

The network works on hourly means, counted back from now. The shape within each hour comes from the days that
it chose. Between runs the path is moved by its latest miss, as far as such misses have lasted:

    forecast(k) = path(k) + ρᵏ·miss
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY, HOUR, Page
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.network import runs
from metercast.models._kernels.network.layers import AHEAD, DAYS
from metercast.models._kernels.observation import HALF_HOURS, TINY, Observation, clip
from metercast.models._kernels.runtime.arrays import Floats, Integers, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import RING, SLOT, Stored
from metercast.models._kernels.runtime.vectors import assume

KEPT_DAYS = {"full": DAYS + 1, "compact": 8}
_RUN_EVERY = 3 * HOUR  # and at the end of an hour whose last reading lies far from the path
_CALENDAR_DAYS = 10
_FAR = 1.7  # times the band's reach on that side
_MISS_DAYS, _LEAST_FADE = 5, 0.05  # ρ's memory, and the least 1 − ρ for a half-hour
_INFORMED_DAYS = 4
# For a meter that gains the network. Its band and weather correction were learned without, and need time.
DAYS_TO_LEAD, DAYS_TO_BLEND = 1 / 6, 50.0


class NetworkState(NamedTuple):
    history: Annotated[Floats, Stored("history", SLOT)]  # a ring by the local clock; NaN where unread
    # Local times, in seconds: of the latest interval, of that at the last run, and of the next usual run:
    clock: Annotated[Integers, Stored("clock")]
    ran: Annotated[Integers, Stored("ran")]
    due: Annotated[Integers, Stored("due")]
    joined: Annotated[Integers, Stored("joined")]  # when a meter from before the network gained it, or 0
    calendar: Annotated[Integers, Stored("calendar")]  # the days off ahead as that run knew them, as bits
    path: Annotated[Floats, Stored("path", RING)]  # by interval since then
    sides: Annotated[Floats, Stored("sides")]  # [below or above, hour since then]: to the 5 or 95 % quantile
    # From 0 to 1. After a long gap it knows little, where the other members still know the week:
    informed: Annotated[Floats, Stored("informed")]
    miss: Annotated[Floats, Stored("miss")]
    # Means of a miss times the one before, and of that one's square, in widths of the band:
    lasting: Annotated[Floats, Stored("lasting")]


def new(slots: int, reach: int, profile: str) -> NetworkState:
    never = np.zeros(1, np.int64)
    return NetworkState(
        history=unknown(KEPT_DAYS[profile] * slots, np.float32),
        clock=never,
        ran=never,
        due=never,
        calendar=never,
        joined=never,
        path=unknown(runs.length(slots, reach), np.float32),
        sides=np.zeros((2, AHEAD), np.float32),
        informed=np.ones(1, np.float32),
        miss=np.zeros(1),
        lasting=np.zeros(2),
    )


@kernel
def learn(
    state: NetworkState,
    work: runs.Work,
    page: Page,
    now: Observation,
    learned: int,
    unbroken: bool,
    urgent: bool,
) -> None:
    """Called at every step, with a load to keep or NaN. `learned` counts all the meter's readings."""
    interval, cells = DAY // now.slots, len(state.history)
    place, latest = now.day * now.slots + now.slot, state.clock[0] // interval
    before = state.history[latest % cells] if unbroken else math.nan  # then only the clocks skip intervals
    for skipped in range(max(latest + 1, place - cells + 1), place):
        state.history[skipped % cells] = before + (now.load - before) * (skipped - latest) / (place - latest)
    state.history[place % cells], state.clock[0] = now.load, max(place, latest) * interval
    since = place - state.ran[0] // interval
    on_the_hour = (place + 1) * interval % HOUR == 0  # loads step on the hour, so the usual runs wait for it
    if since > len(state.path) or math.isnan(state.path[0]) or state.calendar[0] != _days_off(state, page):
        urgent = True
    elif since > 0 and not urgent:
        urgent = (_is_missed(state, now, since - 1) or learned < now.slots) and on_the_hour
    if state.clock[0] >= state.due[0] + HOUR * (not on_the_hour):  # the hour's last reading may be missing
        urgent, state.due[0] = True, state.clock[0] + _RUN_EVERY
    if urgent and place >= latest:
        state.path[:] = math.nan
        known = runs.run(state.history, place, now.slots, page, work, state.path, state.sides)
        state.informed[0] = min(known / max(min(learned / 2, _INFORMED_DAYS * now.slots), 1), 1.0)
        state.ran[0], state.miss[0] = state.clock[0], 0.0
        state.calendar[0] = _days_off(state, page)
    elif math.isnan(state.path[-1]):  # the horizon has grown, which must not change the nearer leads
        runs.run(state.history, state.ran[0] // interval, now.slots, page, work, state.path, state.sides)


@kernel
def _days_off(state: NetworkState, page: Page) -> int:
    """A day can be declared closed at any time, which outdates the path."""
    bits, first = 0, state.ran[0] // DAY - page.first_day
    for entry in range(first, first + _CALENDAR_DAYS):
        bits = 2 * bits + (page.holiday[entry] != 0)
    return bits


@kernel
def _is_missed(state: NetworkState, now: Observation, index: int) -> bool:
    """Note how far a reading lies from the path. Returns whether it is well outside the band."""
    miss, before, hour = now.load - state.path[index], state.miss[0], min(index * 24 // now.slots, AHEAD - 1)
    if math.isnan(miss):
        state.miss[0] *= _persistence(state)
        return False
    state.miss[0], width = miss, state.sides[0, hour] + state.sides[1, hour] + TINY
    rate, before = 1 / (_MISS_DAYS * now.slots), clip(before / width, 1.0)
    state.lasting[0] += rate * (before * clip(miss / width, 1.0) - state.lasting[0])
    state.lasting[1] += rate * (before * before - state.lasting[1])
    return bool(abs(miss) > _FAR * state.sides[int(miss > 0), hour])


@kernel
def _persistence(state: NetworkState) -> float:
    return float(min(max(state.lasting[0] / (state.lasting[1] + TINY), 0.0), 1.0))


@kernel
def forecast(state: NetworkState, horizon: Horizon, slots: int, path: Floats, sides: Floats) -> None:
    """Fill `path`, with NaN where the network abstains, and the band's `sides` by lead."""
    first, miss, per_slot = state.ran[0] // (DAY // slots) + 1, state.miss[0], 24 / slots
    persistence = min(_persistence(state), 1 - _LEAST_FADE * HALF_HOURS / slots)
    for index in range(len(path)):
        since, miss = max(horizon.day[index] * slots + horizon.slot[index] - first, 0), miss * persistence
        assume(index >= 0)
        path[index] = state.path[since] + miss if since < len(state.path) else math.nan
        hour, growth = int((since + 0.5) * per_slot), 1.0
        if hour >= AHEAD:  # later days are like the first, but less sure
            hour, growth = AHEAD - 24 + (hour - AHEAD) % 24, math.sqrt(math.sqrt(hour / AHEAD))
        assume(hour >= 0)
        sides[0, index], sides[1, index] = growth * state.sides[0, hour], growth * state.sides[1, hour]


@kernel
def standing(state: NetworkState, days: float) -> float:
    """From 0 to 1: a meter that ran without the network takes it up over so many days, slowly at first."""
    return float(min((state.clock[0] - state.joined[0]) / (days * DAY), 1.0) ** 2) if state.joined[0] else 1.0


@kernel
def _cell(state: NetworkState, day: int, slot: int, slots: int) -> int:
    """In the history, or −1 if that does not reach so far."""
    place, cells = day * slots + slot, len(state.history)
    return place % cells if 0 <= state.clock[0] // (DAY // slots) - place < cells else -1


@kernel
def recall(state: NetworkState, day: int, slot: int, slots: int) -> float:
    cell = _cell(state, day, slot, slots)
    return np.float64(state.history[cell] if cell >= 0 else math.nan)


@kernel
def amend(state: NetworkState, day: int, slot: int, slots: int, load: float) -> None:
    """Put another load in the history, for the next run."""
    cell = _cell(state, day, slot, slots)
    if cell >= 0:
        state.history[cell] = load


@kernel
def outdate(state: NetworkState) -> None:
    """The next step then runs the network."""
    state.path[0] = math.nan
