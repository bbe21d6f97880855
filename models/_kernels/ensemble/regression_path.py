"""The regression member's forecast: the day regression, corrected within a day and run on beyond it."""

import math

import numpy as np

from metercast.models._kernels.calendar import Page
from metercast.models._kernels.ensemble import (
    by_lead,
    daily,
    habit,
    history,
    intraday,
    least_squares,
    regression,
)
from metercast.models._kernels.ensemble.horizon import Horizon, day_before, is_worked, slot_of
from metercast.models._kernels.ensemble.regression import RegressionState, RegressionWork
from metercast.models._kernels.observation import TINY, Observation, ramp, usable
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.vectors import fill, part_of

_OUTDATED_FROM, _OUTDATED_OVER = 1.0, 2.0  # in usual misses
_INPUTS = len(intraday.INPUTS)


@kernel
def forecast(
    state: RegressionState,
    work: RegressionWork,
    habits: habit.HabitState,
    page: Page,
    horizon: Horizon,
    now: Observation,
    hwt: Floats,
    path: Floats,
) -> None:
    """Fill `path`, and the day regression's rows of `work`."""
    model, origin, latest = (
        state.daily,
        regression.place(state, now.slots),
        intraday.latest_load(state.misses),
    )
    for index in range(len(path)):  # in a loop of its own, so that the processor can overlap the leads
        ahead = horizon.day[index] * now.slots + slot_of(horizon, index) - origin
        if 0 < ahead <= now.slots:
            _describe(state, work, horizon, now, index, ahead, hwt[index])
    for index in range(len(path)):
        if not is_worked(horizon, index):
            continue
        day, slot = horizon.day[index], slot_of(horizon, index)
        ahead = day * now.slots + slot - origin
        if not model.normal.days[slot]:
            value = work.expected[index] = work.base[index] = work.normal[index] = latest
        elif ahead <= 0:  # the clocks go back, and this slot comes again
            value = model.history.load[history.cell(day, slot, now.slots)]
            work.expected[index] = work.base[index] = work.normal[index] = value
        elif ahead <= now.slots:
            terms, expected = part_of(work.inputs[index], 0, _INPUTS), work.expected[index]
            if not math.isnan(now.load):
                by_lead.keep(state.intraday.waiting, horizon, index, now.step, terms, expected)
            value = expected + by_lead.correction(state.intraday.regressions.weights, horizon, index, terms)
        else:
            yesterday, inputs = path[day_before(horizon, index, now.slots)], work.daily_inputs
            usual = habit.usual(habits, slot, now.scale)
            base, normal = daily.describe(model, page, day, slot, yesterday, usual, now.scale, False, inputs)
            value = base + least_squares.predict(model.regressions.weights[0], horizon.phase[index], inputs)
            work.expected[index], work.base[index], work.normal[index] = value, base, normal
        path[index] = usable(value, latest, -math.inf)


@inlined
def _describe(
    state: RegressionState,
    work: RegressionWork,
    horizon: Horizon,
    now: Observation,
    index: int,
    ahead: int,
    hwt: float,
) -> None:
    """Fill the lead's inputs, and what the day regression has for it."""
    slot, day_ahead = slot_of(horizon, index), state.daily.expected
    work.expected[index], work.base[index] = day_ahead.load[slot], day_ahead.base[slot]
    work.normal[index] = day_ahead.normal[slot]
    expected, misses, analogue_now = work.expected[index], state.misses, work.analogue_now[0]
    matched = not math.isnan(analogue_now)
    analogue, holiday = np.float64(work.analogue[ahead - 1]), horizon.holiday[index] or now.holiday
    if matched and not holiday:
        analogue += (expected - analogue) * _outdated(state, work, horizon, index, analogue)
    rivals = intraday.Rivals(
        base=work.base[index],
        normal=work.normal[index],
        analogue=analogue if matched else expected,
        analogue_miss=intraday.latest_load(misses) - analogue_now if matched else 0.0,
        hwt=expected if holiday else np.float64(hwt),
    )
    limit = daily.furthest(state.daily, slot)
    fill(work.inputs[index], intraday.describe(misses, slot, expected, rivals, now.scale, limit))


@inlined
def _outdated(
    state: RegressionState, work: RegressionWork, horizon: Horizon, index: int, analogue: float
) -> float:
    """From 0 to 1: whether the similar days date from before a change at this time of day.

    They do if they were far off then yesterday, and now lie as far beyond both yesterday and the normal load.
    """
    model, slot, base, normal = state.daily, slot_of(horizon, index), work.base[index], work.normal[index]
    yesterday = model.history.load[history.cell(horizon.day[index] - 1, slot, len(work.analogue))]
    missed = (model.day_before.analogue_then[slot] - yesterday) * (1 if analogue > base else -1)
    leeway = abs(work.analogue_now[0] - state.misses.expected[0])  # they may be following today's load
    beyond = max(analogue - max(base, normal), min(base, normal) - analogue) - leeway
    if not missed > 0:  # NaN too: there were no similar days
        return 0.0
    return ramp(min(beyond, missed) / (daily.noise(model, slot) + TINY), _OUTDATED_FROM, _OUTDATED_OVER)
