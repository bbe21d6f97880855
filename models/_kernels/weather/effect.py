"""What each channel adds to the day regression: effect = w·(features − yesterday's, features − the usual).

Temperature has one regression and the other channels share a second, which keeps both covariances small.
Each learns what the day regression and the other one missed.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.ensemble import history, least_squares, regression
from metercast.models._kernels.ensemble.horizon import Horizon, day_before
from metercast.models._kernels.observation import Observation, clip, usable
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored, prior_weights
from metercast.models._kernels.runtime.vectors import dot, mix
from metercast.models._kernels.weather import features
from metercast.models._kernels.weather.channels import CHANNELS, TEMPERATURE
from metercast.models._kernels.weather.conditions import NOW, SPANS, Conditions

# The last two are the day regression's base and normal load, less its forecast.
TEMPERATURE_INPUTS = (*features.inputs_of(CHANNELS[TEMPERATURE]), Input("base", 0.05), Input("normal", 0.05))
OTHER_INPUTS = tuple(each for channel in CHANNELS[TEMPERATURE + 1 :] for each in features.inputs_of(channel))

_TEMPERATURE_PARTS, _OTHER_PARTS = 12, 6  # of the day, each with weights of its own
_REDUNDANCY = (6.0, 80.0)  # see `least_squares.Prior`
_MISSES_IN_SIZE = 4.0  # so a farm, whose usual miss is as large as its load, expects a large effect
_START = 2 * (features.FIRST - features.FIRST[TEMPERATURE + 1])  # of each channel among OTHER_INPUTS
_ABOVE_16, _BELOW_16 = (features.LABELS.index(f"temperature.now{side}16") for side in "><")


class EffectState(NamedTuple):
    usual: Annotated[features.UsualWeather, Stored("air")]
    temperature: Annotated[least_squares.Regressions, Stored("daily", input="weather_daily_input")]
    others: Annotated[least_squares.Regressions, Stored("others", input="weather_other_input")]
    by_slot: Annotated[Floats, Stored("effect_by_slot", SLOT)]  # the last day's


class EffectWork(NamedTuple):
    temperature: least_squares.Prior
    others: least_squares.Prior
    temperature_inputs: Floats
    other_inputs: Floats
    other_weights: Floats  # at one time of day
    features: Floats  # [feature, lead]
    yesterday: Floats  # by feature
    warmth: Floats  # by lead: degrees above the usual


def new(slots: int) -> EffectState:
    temperature, others = (
        least_squares.new(np.array([prior_weights(inputs)]), inputs, parts)
        for inputs, parts in ((TEMPERATURE_INPUTS, _TEMPERATURE_PARTS), (OTHER_INPUTS, _OTHER_PARTS))
    )
    return EffectState(features.new(slots), temperature, others, np.zeros(slots, np.float32))


def new_work(reach: int) -> EffectWork:
    return EffectWork(
        temperature=least_squares.new_prior(TEMPERATURE_INPUTS, np.array([_REDUNDANCY])),
        others=least_squares.new_prior(OTHER_INPUTS, np.array([_REDUNDANCY])),
        temperature_inputs=np.zeros(len(TEMPERATURE_INPUTS), np.float32),
        other_inputs=np.zeros(len(OTHER_INPUTS), np.float32),
        other_weights=np.zeros(len(OTHER_INPUTS), np.float32),
        features=np.zeros((len(features.LABELS), 1 + reach), np.float32),
        yesterday=np.zeros(len(features.LABELS), np.float32),
        warmth=np.zeros(1 + reach),
    )


class _Target(NamedTuple):
    """An interval, and what the day regression has for it."""

    lead: int
    slot: int
    phase: float
    expected: float
    base: float
    normal: float
    scale: float  # the meter's mean absolute load
    size: float  # the unit of the effects but temperature's


@kernel
def _size(member: regression.RegressionState, now: Observation) -> float:
    """Unlike heating, panels and turbines do not follow the load through the day, and may outweigh it."""
    return float(max(now.scale, _MISSES_IN_SIZE * member.misses.size[0]))


@kernel
def learn(
    state: EffectState,
    work: EffectWork,
    weather: Conditions,
    member: regression.RegressionState,
    now: Observation,
    time: int,
    moved: bool,
    effects: Floats,
) -> None:
    """Fill effects[channel, 0], and learn from it if the local clock has `moved` on."""
    misses, usual = member.misses, state.usual
    target = _Target(
        0,
        now.slot,
        now.phase,
        misses.expected[0],
        misses.base[0],
        misses.normal[0],
        now.scale,
        _size(member, now),
    )
    compared = features.has_yesterday(usual, now.slot, time)
    yesterday = usual.yesterday[now.slot] if compared else usual.usual[now.slot]
    total = _predict(state, work, weather, target, yesterday, effects)
    if not (moved and weather.any_trust[0]):
        return
    if compared and not math.isnan(now.load) and least_squares.is_sampled(now, 0):
        _fit(state, work, weather, now, now.load - target.expected, total - effects[TEMPERATURE, 0])
    features.remember(usual, weather, now.slot, time, work.features)
    state.by_slot[now.slot] = total
    if weather.trust[TEMPERATURE, 0]:
        half_degrees = round(clip(2 * weather.signals[SPANS * TEMPERATURE + NOW, 0], 127.0))
        member.daily.history.temperature[history.cell(now.day, now.slot, now.slots)] = half_degrees


@kernel
def _fit(
    state: EffectState, work: EffectWork, weather: Conditions, now: Observation, miss: float, others: float
) -> None:
    """`others` is the effect of the channels but temperature. The inputs are those of `_predict`."""
    if weather.trust[TEMPERATURE, 0]:
        inputs, hourly = work.temperature_inputs, least_squares.HOURLY
        least_squares.learn(state.temperature, work.temperature, 0, now, inputs, miss - others, hourly)
        miss -= least_squares.predict(state.temperature.weights[0], now.phase, inputs)
    if dot(work.other_inputs, work.other_inputs):
        least_squares.learn(state.others, work.others, 0, now, work.other_inputs, miss, least_squares.HOURLY)


@kernel
def forecast(
    state: EffectState,
    work: EffectWork,
    weather: Conditions,
    member: regression.RegressionState,
    member_work: regression.RegressionWork,
    horizon: Horizon,
    now: Observation,
    time: int,
    effects: Floats,
) -> None:
    """Fill effects[channel, lead] and `work.warmth` from lead 1 on."""
    usual, table, interval = state.usual, work.features, DAY // now.slots
    size = _size(member, now)
    for index in range(len(horizon.slot)):
        lead, slot = index + 1, horizon.slot[index]
        yesterday = usual.usual[slot]
        if index >= now.slots:
            yesterday, earlier = work.yesterday, day_before(horizon, index, now.slots) + 1
            for feature in range(len(yesterday)):
                yesterday[feature] = table[feature, earlier]
        elif features.has_yesterday(usual, slot, time + lead * interval):
            yesterday = usual.yesterday[slot]
        phase, expected = horizon.phase[index], member_work.expected[index]
        target = _Target(
            lead, slot, phase, expected, member_work.base[index], member_work.normal[index], now.scale, size
        )
        _predict(state, work, weather, target, yesterday, effects)
        usual_warmth = usual.usual[slot, _ABOVE_16] - usual.usual[slot, _BELOW_16]
        work.warmth[lead] = usable(
            table[_ABOVE_16, lead] - table[_BELOW_16, lead] - usual_warmth, 0.0, -math.inf
        )


@kernel
def _predict(
    state: EffectState,
    work: EffectWork,
    weather: Conditions,
    target: _Target,
    yesterday: Floats,
    effects: Floats,
) -> float:
    """Fill the inputs and effects[channel, lead], and return the effects' sum."""
    lead, usual, total, weighed = target.lead, state.usual.usual[target.slot], 0.0, False
    for channel in range(len(effects)):
        effect, trust = 0.0, weather.trust[channel, lead]
        if channel != TEMPERATURE:
            inputs = work.other_inputs[_START[channel] : _START[channel + 1]]
            if trust or not lead:
                features.describe(work.features, channel, lead, yesterday, usual, target.size, inputs)
            if trust:
                if not weighed:
                    _weigh(state.others.weights[0], target.phase, work.other_weights)
                    weighed = True
                effect = dot(work.other_weights[_START[channel] : _START[channel + 1]], inputs)
        elif trust:
            inputs, size = work.temperature_inputs, (abs(target.normal) + target.scale) / 2
            features.describe(work.features, channel, lead, yesterday, usual, size, inputs)
            inputs[-2], inputs[-1] = target.base - target.expected, target.normal - target.expected
            effect = least_squares.predict(state.temperature.weights[0], target.phase, inputs)
        if 0 < trust < 1:  # the correction fades as a whole, so only a channel that ends first fades here
            effect *= trust / weather.any_trust[lead]
        effects[channel, lead] = effect = usable(effect, 0.0, -math.inf)
        total += effect
    return total


@kernel
def _weigh(weights: Floats, phase: float, row: Floats) -> None:
    """The weights with which `least_squares.predict` multiplies the inputs at a time of day."""
    parts = len(weights) - 1
    place = phase * parts + 0.5
    later = int(place)
    mix(row, 0.0, weights[parts], 1.0)
    mix(row, 1.0, weights[later - 1 if later else parts - 1], 1 - (place - later))
    mix(row, 1.0, weights[later if later < parts else 0], place - later)
