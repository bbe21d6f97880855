"""The regression member without weather: normal days, analogues, then the day and intraday regressions.

It runs on the local clock, one slot after another. A missing slot is filled with its forecast, and
teaches nothing. The hour that repeats when the clocks go back is passed over.
"""

import math
from typing import NamedTuple

import numpy as np

from metercast.models._kernels.arrays import Floats, Integers
from metercast.models._kernels.calendar import DAY, Page
from metercast.models._kernels.ensemble import (
    analogues,
    daily,
    habit,
    history,
    intraday,
    layer,
    normal,
    regression,
)
from metercast.models._kernels.ensemble.moment import Horizon, Moment, fill, sound, within
from metercast.models._kernels.jit import kernel

_SIDE_RATE = 0.1  # for each half-hour
_MISS_FADE = 0.95  # for each half-hour that is not read
_LEVEL_FLOOR, _NET_LEVEL_FLOOR = 0.02, 5.0  # of the mean absolute load


class StackState(NamedTuple):
    clock: Integers  # the local time of the latest slot, in seconds; 0 before the first
    off_normal_hours: Floats  # mean distance from the normal load
    off_normal_day: Floats
    side: Floats  # from -1 to 1: on which side of normal the load has lately been, and how steadily
    day_load: Floats  # mean absolute load
    season_load: Floats
    daily: daily.DailyState
    analogues: analogues.Analogues
    misses: intraday.Misses
    intraday: layer.Layer


class Work(NamedTuple):
    """Priors and working space, shared by many meters."""

    daily: regression.Prior
    intraday: regression.Prior
    daily_inputs: Floats
    inputs: Floats
    distances: Floats
    analogue: Floats  # by local lead - 1
    analogue_now: Floats
    # By lead - 1:
    expected: Floats
    base: Floats
    normal: Floats


@kernel
def advance(state: StackState, work: Work, habits: habit.HabitState, page: Page, now: Moment) -> bool:
    """Bring the clock to the present slot, if it is behind. Of a long gap, only two days are filled."""
    interval = DAY // now.slots
    place = now.day * now.slots + now.slot
    first = state.clock[0] // interval + 1 if state.clock[0] else place
    resumed = first <= place - 2 * now.slots
    if resumed:
        first = (now.day - 2) * now.slots
        state.misses.latest[0] = 0.0
    for passing in range(first, place + 1):
        day, slot = divmod(passing, now.slots)
        if state.daily.history.day[day % history.DAYS] != day:
            _begin_day(state, page, day, now)
        usual = habit.usual(habits, slot, now.scale)
        load = now.load if passing == place else math.nan
        stale = resumed and day < now.day
        _take(state, work, page, now, day, slot, load, usual, stale)
        _open_tomorrow(state, work, page, now, day, slot, usual)
        state.clock[0] = passing * interval
    if first > place:
        _project(state, work, state.clock[0] // interval % now.slots, now)
    return bool(first <= place)


@kernel
def _begin_day(state: StackState, page: Page, day: int, now: Moment) -> None:
    past = state.daily.history
    history.begin_day(past, page, day, state.daily.normal.level)
    analogues.choose(state.analogues, past, page, day, now.slots)
    if not state.clock[0]:
        return
    for slot in range(now.slots):
        load = past.load[history.cell(day - 1, slot, now.slots)]
        analogues.follow(state.analogues, past.load, slot - now.slots, now.slots, load, floor(now))


@kernel
def floor(now: Moment) -> float:
    """Added to levels before analogues are scaled by them. A net load's level says little of its size."""
    return (_NET_LEVEL_FLOOR if now.signed else _LEVEL_FLOOR) * now.scale + 1e-37


@kernel
def _take(
    state: StackState,
    work: Work,
    page: Page,
    now: Moment,
    day: int,
    slot: int,
    load: float,
    usual: float,
    stale: bool,
) -> None:
    """Learn a slot's load, or fill the slot if that is NaN. `stale` forecasts were made for another day."""
    model, misses, slots = state.daily, state.misses, now.slots
    past, kind, read = model.history, page.kind[day - page.first_day], not math.isnan(load)
    expected, base, usual_today = (
        model.expected.load[slot],
        model.expected.base[slot],
        model.expected.normal[slot],
    )
    if not model.normal.days[slot]:
        last = misses.expected[0] + misses.latest[0]
        expected = base = usual_today = load if read else last
        misses.latest[0] = 0.0
    elif stale:
        effect = normal.unit(model.normal, slot, now.scale) * normal.effect(model.normal, slot, day, kind)
        expected = base = usual_today = model.normal.level[slot] + effect
    elif read and model.clues.read[slot]:
        yesterday = past.load[history.cell(day - 1, slot, slots)]
        inputs = work.daily_inputs
        target = load - daily.describe(model, page, day, slot, yesterday, usual, now.scale, True, inputs)[0]
        regression.learn(
            model.regressions, work.daily, 0, now.phase, inputs, target, now.scale, now.doubt, slots
        )
    if read:
        daily.note_miss(model, slot, load - expected)
        lasting = model.clues.lasting[slot] = _note_side(state, load - usual_today, slots)
        normal.learn(model.normal, slot, day, kind, load, now.scale, model.usual_miss[0], lasting)
        past.read[day % history.DAYS] += 1 / slots
    else:
        load = expected + misses.latest[0] * _MISS_FADE ** (48 / slots)
    intraday.note(misses, slot, load - expected, model.normal.days[slot])
    misses.expected[0], misses.base[0], misses.normal[0] = expected, base, usual_today
    past.load[history.cell(day, slot, slots)] = load
    analogues.follow(state.analogues, past.load, slot, slots, load, floor(now))

    intraday.smooth(state.off_normal_hours, state.off_normal_day, load - usual_today, slots)
    model.clues.read[slot] = read
    model.clues.recent_hours[slot] = state.off_normal_hours[0] - (load - usual_today)
    model.clues.recent_day[slot] = state.off_normal_day[0] - (load - usual_today)
    days = max(model.normal.days[slot], 1.0)
    state.day_load[0] += 1.5 / slots * (abs(load) - state.day_load[0])
    state.season_load[0] += 1 / (min(days, 50.0) * slots) * (abs(load) - state.season_load[0])
    past.relative[day % history.DAYS] = min(state.day_load[0] / (state.season_load[0] + 1e-37), 10.0)


@kernel
def _note_side(state: StackState, off_normal: float, slots: int) -> float:
    """From 0 to 1: whether the load has been far to one side of normal for many hours."""
    side = within(off_normal / (4 * state.daily.usual_miss[0] + 1e-37), 1.0)
    state.side[0] += _SIDE_RATE * 48 / slots * (side - state.side[0])
    return float(min(max((abs(state.side[0]) - 0.55) / 0.2, 0.0), 1.0))


@kernel
def _project(state: StackState, work: Work, slot: int, now: Moment) -> None:
    analogues.measure(state.analogues, work.distances)
    loads = state.daily.history.load
    work.analogue_now[0] = analogues.project(
        state.analogues, loads, work.distances, slot, floor(now), work.analogue
    )


@kernel
def _open_tomorrow(
    state: StackState, work: Work, page: Page, now: Moment, day: int, slot: int, usual: float
) -> None:
    _project(state, work, slot, now)
    state.daily.clues.analogue_then[slot] = work.analogue_now[0]
    state.daily.clues.analogue_level[slot] = (
        math.nan if math.isnan(work.analogue_now[0]) else work.analogue[-1]
    )
    _expect(state.daily, work.daily_inputs, page, day + 1, slot, usual, now.scale)


@kernel
def _expect(
    model: daily.DailyState, inputs: Floats, page: Page, day: int, slot: int, usual: float, scale: float
) -> None:
    """Forecast a slot of `day` from the day before."""
    slots = len(model.expected.load)
    yesterday = model.history.load[history.cell(day - 1, slot, slots)]
    base, usual_then = daily.describe(model, page, day, slot, yesterday, usual, scale, True, inputs)
    change = regression.predict(model.regressions.weights[0], (slot + 0.5) / slots, inputs)
    model.expected.load[slot] = sound(base + change, yesterday, -math.inf)
    model.expected.base[slot] = base
    model.expected.normal[slot] = usual_then


@kernel
def amend(
    state: StackState, work: Work, page: Page, day: int, slot: int, load: float, usual: float, scale: float
) -> None:
    """Correct the history, and with it the forecast for the day after if that is still to come."""
    slots, past = len(state.misses.by_slot), state.daily.history
    behind = state.clock[0] // (DAY // slots) - (day * slots + slot)
    if past.day[day % history.DAYS] == day and behind >= 0:
        past.load[history.cell(day, slot, slots)] = load
        if behind < slots:
            _expect(state.daily, work.daily_inputs, page, day + 1, slot, usual, scale)


@kernel
def forecast(
    state: StackState,
    work: Work,
    habits: habit.HabitState,
    page: Page,
    horizon: Horizon,
    now: Moment,
    hwt: Floats,
    path: Floats,
) -> None:
    """Fill `path`. Beyond a day, the day regression runs on from the forecast for the day before."""
    model, slots = state.daily, now.slots
    origin = state.clock[0] // (DAY // slots)
    latest = state.misses.expected[0] + state.misses.latest[0]
    matched = not math.isnan(work.analogue_now[0])
    for index in range(len(path)):
        day, slot = horizon.day[index], horizon.slot[index]
        ahead = day * slots + slot - origin
        expected: float = np.float64(model.expected.load[slot])
        base: float = np.float64(model.expected.base[slot])
        usual: float = np.float64(model.expected.normal[slot])
        if not model.normal.days[slot]:
            value = expected = base = usual = latest
        elif ahead <= slots:
            analogue = work.analogue[max(ahead, 1) - 1] if matched else expected
            analogue_miss = latest - work.analogue_now[0] if matched else 0.0
            rival = expected if horizon.holiday[index] or now.doubt > 1 else hwt[index]
            row = intraday.describe(
                state.misses,
                slot,
                expected,
                base,
                usual,
                analogue,
                analogue_miss,
                rival,
                now.scale,
                daily.furthest(model),
            )
            fill(work.inputs, row)
            value = expected + layer.correction(
                state.intraday.regressions.weights, horizon, index, work.inputs
            )
            if not math.isnan(now.load):
                layer.keep(state.intraday.waiting, horizon, index, now.step, work.inputs, expected)
        else:
            inputs, yesterday = work.daily_inputs, path[day_before(horizon, index, slots)]
            mean = habit.usual(habits, slot, now.scale)
            base, usual = daily.describe(model, page, day, slot, yesterday, mean, now.scale, False, inputs)
            value = expected = base + regression.predict(
                model.regressions.weights[0], horizon.phase[index], inputs
            )
        path[index] = sound(value, latest, -math.inf)
        work.expected[index], work.base[index], work.normal[index] = expected, base, usual


@kernel
def day_before(horizon: Horizon, index: int, slots: int) -> int:
    """The index of the same local time a day earlier, or the nearest to it in the horizon."""
    guess = max(index - slots, 0)
    gap = (horizon.day[index] - horizon.day[guess] - 1) * slots + horizon.slot[index] - horizon.slot[guess]
    return int(max(min(guess + gap, index - 1), 0))
