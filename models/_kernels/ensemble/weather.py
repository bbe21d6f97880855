"""What temperature adds to the regression member.

It is only ever a correction to a forecast that was made without it. Where the temperature forecast
ends, the correction fades out within a few hours, and leaves exactly that forecast.
"""

import math
from typing import NamedTuple

import numpy as np

from metercast.models._kernels.arrays import Floats
from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.ensemble import (
    air,
    analogues,
    history,
    intraday,
    layer,
    outlook,
    regression,
    stack,
)
from metercast.models._kernels.ensemble.moment import Horizon, Moment, fill, sound, within
from metercast.models._kernels.jit import kernel

_HOUR = 3600
_ERROR_DAYS = 30
_DEGREE_DISTANCE = 2.0  # what a degree's difference adds to an analogue's distance
_UNKNOWN_DEGREES = 4.0


class Inputs(NamedTuple):
    """`effect` is what temperature adds to the day regression; forecasts are less the one without weather."""

    effect: float
    effect_now: float
    effect_hours: float
    effect_day: float
    effect_later: float
    warming_later: float
    correction_yesterday: float
    miss: float
    miss_hours: float
    miss_day: float
    expected: float
    normal: float
    analogue: float
    analogue_miss: float
    weather_analogue: float
    weather_analogue_miss: float


VARIANCE = Inputs._make([*[0.05] * 5, 3e-4, *[0.03] * 10])


def means(hours: float) -> Inputs:
    """The weights to begin with, at a lead."""
    effect = 0.85 - 0.75 * 0.75**hours
    return Inputs(*[0.0] * len(VARIANCE))._replace(
        effect=effect, effect_now=-effect * 0.8**hours, correction_yesterday=0.5
    )


class WeatherState(NamedTuple):
    outlook: outlook.Outlook
    air: air.AirState
    daily: regression.Regressions
    effect: Floats  # at the latest reading
    effect_hours: Floats
    effect_day: Floats
    layer: layer.Layer
    error_with: Floats  # by anchor: the mean absolute error when there was a correction
    error_without: Floats  # and what it would have been


class Work(NamedTuple):
    """Priors and working space, shared by many meters."""

    daily: regression.Prior
    layer: regression.Prior
    daily_inputs: Floats
    inputs: Floats
    analogue: Floats  # by local lead - 1
    # By lead - 1:
    feel: Floats  # [lead - 1, hinge]
    temperature: Floats
    anomaly: Floats
    effect: Floats
    trust: Floats  # 1 where the temperature is known, and 0 where it plays no part
    correction: Floats


@kernel
def learn(
    state: WeatherState, work: Work, dry: stack.StackState, now: Moment, time: int, measured: float
) -> None:
    """The forecast temperature is preferred to the measured one: only it can be compared with tomorrow's."""
    temperature = outlook.at(state.outlook, time)
    if math.isnan(temperature) and outlook.is_plausible(measured):
        temperature = measured
    effect, misses = 0.0, dry.misses
    if air.take(state.air, time, temperature, now.slots):
        feel, inputs = work.feel[0], work.daily_inputs
        air.feel(state.air.now[0], state.air.hours[0], state.air.day[0], feel)
        compared = air.was_felt(state.air, now.slot, time)
        usual = state.air.usual[now.slot] if state.air.felt[now.slot] else feel
        yesterday = state.air.yesterday[now.slot] if compared else usual
        expected = misses.expected[0]
        air.describe(feel, yesterday, usual, expected, misses.base[0], misses.normal[0], now.scale, inputs)
        effect = sound(regression.predict(state.daily.weights[0], now.phase, inputs), 0.0, -math.inf)
        if compared and not math.isnan(now.load):
            target = now.load - expected
            regression.learn(
                state.daily, work.daily, 0, now.phase, inputs, target, now.scale, now.doubt, now.slots
            )
        air.remember(state.air, now.slot, time, feel)
        half_degrees = round(within(2 * state.air.now[0], 127.0))
        dry.daily.history.temperature[history.cell(now.day, now.slot, now.slots)] = half_degrees
    state.effect[0] = effect
    intraday.smooth(state.effect_hours, state.effect_day, effect, now.slots)


@kernel
def foresee(
    state: WeatherState, work: Work, dry: stack.Work, horizon: Horizon, now: Moment, time: int
) -> None:
    """Find the temperature's effect on the day regression at each lead, and how far it can be trusted."""
    interval = DAY // now.slots
    known, temperature = state.air.known[0], state.air.now[0]
    hours, day = state.air.hours[0], state.air.day[0]
    for index in range(len(work.effect)):
        target, slot = time + (index + 1) * interval, horizon.slot[index]
        forecast = outlook.at(state.outlook, target)
        if not math.isnan(forecast):
            if target - known > air.LONGEST_HOLE:
                hours = day = forecast
            known, temperature = target, forecast
        hours, day = air.smooth(temperature, hours, day, now.slots)
        feel = work.feel[index]
        air.feel(temperature, hours, day, feel)
        yesterday = usual = state.air.usual[slot] if state.air.felt[slot] else feel
        if index >= now.slots:
            if work.trust[index - now.slots] > 0:
                yesterday = work.feel[stack.day_before(horizon, index, now.slots)]
        elif air.was_felt(state.air, slot, target):
            yesterday = state.air.yesterday[slot]
        inputs = work.daily_inputs
        air.describe(
            feel, yesterday, usual, dry.expected[index], dry.base[index], dry.normal[index], now.scale, inputs
        )
        work.effect[index] = regression.predict(state.daily.weights[0], horizon.phase[index], inputs)
        work.temperature[index], work.anomaly[index] = temperature, air.warmth(feel) - air.warmth(usual)
        work.trust[index] = min(
            max((air.LONGEST_HOLE - (target - known)) / (air.LONGEST_HOLE - _HOUR), 0.0), 1.0
        )


@kernel
def _project(work: Work, dry: stack.StackState, distances: Floats, now: Moment) -> float:
    """The analogues again, now preferring those whose next day had the temperatures that are forecast."""
    past, members, stride = dry.daily.history, dry.analogues, now.slots // 8
    slot = dry.clock[0] // (DAY // now.slots) % now.slots
    for member in range(members.size[0]):
        start, degrees = members.row[member] * now.slots + slot + 1, 0.0
        for index in range(stride - 1, now.slots, stride):
            then = past.temperature[start + index]
            difference = (
                _UNKNOWN_DEGREES
                if then == history.NO_TEMPERATURE
                else abs(then / 2 - work.temperature[index])
            )
            degrees += work.trust[index] * difference
        distances[member] += _DEGREE_DISTANCE * degrees / 8
    return analogues.project(members, past.load, distances, slot, stack.floor(now), work.analogue)


@kernel
def correct(
    state: WeatherState,
    work: Work,
    dry: stack.StackState,
    dry_work: stack.Work,
    horizon: Horizon,
    now: Moment,
    path: Floats,
) -> None:
    """Fill `work.correction`, for a `path` made without weather. `foresee` comes first."""
    analogue_now, misses = _project(work, dry, dry_work.distances, now), dry.misses
    latest, origin = misses.expected[0] + misses.latest[0], dry.clock[0] // (DAY // now.slots)
    for index in range(len(path)):
        work.correction[index] = 0.0
        if not work.trust[index]:
            continue
        value, ahead = np.float64(path[index]), horizon.day[index] * now.slots + horizon.slot[index] - origin
        near = ahead <= now.slots
        matched, lead = near and not math.isnan(analogue_now), max(ahead, 1) - 1
        # Sunshine changes the load at once, but shows in the temperature only later.
        later = min(index + now.slots // 12, (index // now.slots + 1) * now.slots - 1, len(path) - 1)
        yesterday = 0.0 if near else work.correction[stack.day_before(horizon, index, now.slots)]
        analogue = analogue_miss = weather_analogue = weather_analogue_miss = 0.0
        if matched:
            analogue, analogue_miss = dry_work.analogue[lead] - value, latest - dry_work.analogue_now[0]
            weather_analogue, weather_analogue_miss = work.analogue[lead] - value, latest - analogue_now
        row = Inputs(
            effect=work.effect[index],
            effect_now=state.effect[0] * near,
            effect_hours=(state.effect_hours[0] - state.effect[0]) * near,
            effect_day=(state.effect_day[0] - state.effect[0]) * near,
            effect_later=(work.effect[later] - work.effect[index]) * work.trust[later],
            warming_later=now.scale * (work.anomaly[later] - work.anomaly[index]) * work.trust[later],
            correction_yesterday=yesterday,
            miss=misses.latest[0] * near,
            miss_hours=(misses.hours[0] - misses.latest[0]) * near,
            miss_day=(misses.day[0] - misses.latest[0]) * near,
            expected=dry_work.expected[index] - value,
            normal=dry_work.normal[index] - value,
            analogue=analogue,
            analogue_miss=analogue_miss,
            weather_analogue=weather_analogue,
            weather_analogue_miss=weather_analogue_miss,
        )
        fill(work.inputs, row)
        weights = state.layer.regressions.weights
        change = layer.correction(weights, horizon, index, work.inputs)
        work.correction[index] = work.trust[index] * sound(change, 0.0, -math.inf)
        if work.trust[index] == 1 and not math.isnan(now.load):
            layer.keep(state.layer.waiting, horizon, index, now.step, work.inputs, value)


@kernel
def score(state: WeatherState, anchor: int, error: float, correction: float, slots: int) -> None:
    if abs(correction) > 0:
        rate = 1 / (_ERROR_DAYS * slots)
        state.error_with[anchor] += rate * (abs(error) - state.error_with[anchor])
        state.error_without[anchor] += rate * (abs(error + correction) - state.error_without[anchor])


@kernel
def narrowing(state: WeatherState, horizon: Horizon, index: int, trust: float) -> float:
    """The factor on the band's width, which is kept as it would be without weather."""
    later, share = horizon.anchor[index], horizon.earlier_share[index]
    earlier = max(later - 1, 0)
    corrected = (1 - share) * state.error_with[later] + share * state.error_with[earlier]
    plain = (1 - share) * state.error_without[later] + share * state.error_without[earlier]
    return 1 + trust * (min(max(corrected / plain, 0.2), 2.0) - 1) if plain > 0 else 1.0
