"""What each channel adds to the day regression: effect = w·(features − yesterday's, features − the usual).

Temperature has one regression and the other channels share a second, which keeps both covariances small.
Each learns what the day regression and the other one missed.
"""

import itertools
import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.ensemble import history, least_squares, regression
from metercast.models._kernels.ensemble.horizon import Horizon, day_before, is_worked, slot_of
from metercast.models._kernels.observation import Observation, clip, usable
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.lanes import Lanes, choose, picker, put, scratch
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored, prior_weights
from metercast.models._kernels.runtime.vectors import assume, dot, part_of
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
_FEATURES, _TEMPERATURES, _OTHERS = len(features.LABELS), len(TEMPERATURE_INPUTS), len(OTHER_INPUTS)
_IS_TEMPERATURE = np.array([np.arange(_FEATURES) < features.FIRST[TEMPERATURE + 1]], np.float32)
# A row of all that `features.describe` gives, then the base and the normal load, has both sets of inputs.
_DESCRIBED = 2 * _FEATURES + 2
_CELLS = [
    [*range(first, end), *range(_FEATURES + first, _FEATURES + end)]
    for first, end in itertools.pairwise(features.FIRST)
]
_temperature_inputs = picker([*_CELLS[TEMPERATURE], _DESCRIBED - 2, _DESCRIBED - 1])
_other_inputs, _take_others = picker(itertools.chain(*_CELLS[TEMPERATURE + 1 :])), picker(range(_OTHERS))
_CHANNELS = len(CHANNELS)
_ABOVE_16, _BELOW_16 = (features.LABELS.index(f"temperature.now{side}16") for side in "><")


class EffectState(NamedTuple):
    usual: Annotated[features.UsualWeather, Stored("air")]
    temperature: Annotated[least_squares.Regressions, Stored("daily", input="weather_daily_input")]
    others: Annotated[least_squares.Regressions, Stored("others", input="weather_other_input")]
    by_slot: Annotated[Floats, Stored("effect_by_slot", SLOT)]  # the last day's


class EffectWork(NamedTuple):
    temperature: least_squares.Prior
    others: least_squares.Prior
    features: Floats  # [lead, feature]
    inputs: Floats  # [lead, input], with temperature's first
    weights: Floats  # one row: the other channels', at one time of day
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
        features=np.zeros((1 + reach, _FEATURES), np.float32),
        inputs=np.zeros((1 + reach, _DESCRIBED), np.float32),
        weights=np.zeros((1, _OTHERS), np.float32),
        warmth=np.zeros(1 + reach),
    )


class _Target(NamedTuple):
    """An interval, and what the day regression has for it."""

    lead: int
    slot: int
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
        misses.expected[0],
        misses.base[0],
        misses.normal[0],
        now.scale,
        _size(member, now),
    )
    compared = features.has_yesterday(usual, now.slot, time)
    yesterday = features.take_all(usual.yesterday if compared else usual.usual, now.slot, 0)
    _describe(state, work, target, yesterday)
    total = _predict(state, work, weather, 0, now.phase, effects)
    if not (moved and weather.any_trust[0]):
        return
    if compared and not math.isnan(now.load) and least_squares.is_sampled(now, 0):
        _fit(state, work, weather, now, now.load - target.expected, total - effects[TEMPERATURE, 0])
    features.remember(usual, weather, now.slot, time, work.features)
    state.by_slot[now.slot] = total
    if weather.trust[TEMPERATURE, 0]:
        half_degrees = round(clip(2 * weather.signals[0, SPANS * TEMPERATURE + NOW], 127.0))
        member.daily.history.temperature[history.cell(now.day, now.slot, now.slots)] = half_degrees


@kernel
def _fit(
    state: EffectState,
    work: EffectWork,
    weather: Conditions,
    now: Observation,
    miss: float,
    others: float,
) -> None:
    """`others` is the effect of the channels but temperature."""
    inputs, rest, hourly = (
        work.inputs[0, :_TEMPERATURES],
        work.inputs[0, _TEMPERATURES:],
        least_squares.HOURLY,
    )
    if weather.trust[TEMPERATURE, 0]:
        least_squares.learn(state.temperature, work.temperature, 0, now, inputs, miss - others, hourly)
        miss -= least_squares.predict(state.temperature.weights[0], now.phase, inputs)
    if dot(rest, rest):
        least_squares.learn(state.others, work.others, 0, now, rest, miss, hourly)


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
        if not is_worked(horizon, index):
            continue
        lead, slot = index + 1, slot_of(horizon, index)
        earlier, row = usual.usual, slot
        if index >= now.slots:
            earlier, row = table, day_before(horizon, index, now.slots) + 1
        elif features.has_yesterday(usual, slot, time + lead * interval):
            earlier = usual.yesterday
        expected, base, normal = (
            member_work.expected[index],
            member_work.base[index],
            member_work.normal[index],
        )
        target = _Target(lead, slot, expected, base, normal, now.scale, size)
        _describe(state, work, target, features.take_all(earlier, row, 0))
        usual_warmth = usual.usual[slot, _ABOVE_16] - usual.usual[slot, _BELOW_16]
        work.warmth[lead] = usable(
            table[lead, _ABOVE_16] - table[lead, _BELOW_16] - usual_warmth, 0.0, -math.inf
        )
    for index in range(
        len(horizon.slot)
    ):  # in a loop of its own, so that the processor can overlap the leads
        if is_worked(horizon, index):
            _predict(state, work, weather, index + 1, horizon.phase[index], effects)


@inlined
def _describe(state: EffectState, work: EffectWork, target: _Target, yesterday: Lanes) -> None:
    """Fill the lead's inputs."""
    lead, described = target.lead, scratch(1, _DESCRIBED)
    values, usual = (
        features.take_all(work.features, lead, 0),
        features.take_all(state.usual.usual, target.slot, 0),
    )
    size = choose(
        features.take_all(_IS_TEMPERATURE, 0, 0), (abs(target.normal) + target.scale) / 2, target.size
    )
    change, unusual = features.describe(values, yesterday, usual, size)
    put(described, 0, 0, change)
    put(described, 0, _FEATURES, unusual)
    described[0, -2], described[0, -1] = target.base - target.expected, target.normal - target.expected
    put(work.inputs, lead, 0, _temperature_inputs(described, 0, 0))
    put(work.inputs, lead, _TEMPERATURES, _other_inputs(described, 0, 0))


@inlined
def _predict(
    state: EffectState, work: EffectWork, weather: Conditions, lead: int, phase: float, effects: Floats
) -> float:
    """Fill effects[channel, lead], and return their sum."""
    assume(lead >= 0)
    inputs, weights, total = work.inputs[lead], work.weights, 0.0
    put(weights, 0, 0, _weigh(state.others.weights[0], phase))
    of_temperature = least_squares.predict(
        state.temperature.weights[0], phase, part_of(inputs, 0, _TEMPERATURES)
    )
    for channel in range(_CHANNELS):
        effect, trust = of_temperature, weather.trust[channel, lead]
        if channel != TEMPERATURE:
            first, count = _START[channel], _START[channel + 1] - _START[channel]
            effect = dot(part_of(weights[0], first, count), part_of(inputs, _TEMPERATURES + first, count))
        if 0 < trust < 1:  # the correction fades as a whole, so only a channel that ends first fades here
            effect *= trust / weather.any_trust[lead]
        effects[channel, lead] = effect = usable(effect, 0.0, -math.inf) if trust else 0.0
        total += effect
    return total


@inlined
def _weigh(weights: Floats, phase: float) -> Lanes:
    """The weights with which `least_squares.predict` multiplies the inputs at a time of day."""
    pooled, before, after, share = least_squares.parts_at(weights, phase)
    mixed = _take_others(weights, pooled, 0) + _take_others(weights, before, 0) * (1 - share)
    return mixed + _take_others(weights, after, 0) * share
