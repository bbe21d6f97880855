"""The full profile's correction at each lead: correction = trust·w_lead·(effects, misses, rival forecasts).

The forecast made without weather has already followed part of an effect that has begun, and the more so
the shorter the lead. A regression for each anchor lead learns how much is left to add.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.ensemble import (
    analogues,
    by_lead,
    daily,
    history,
    intraday,
    least_squares,
    regression,
)
from metercast.models._kernels.ensemble.horizon import Horizon, day_before, is_worked, look_ahead, slot_of
from metercast.models._kernels.observation import Observation, clip, usable
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import Input, Stored, declared_inputs, prior_weights
from metercast.models._kernels.runtime.vectors import assume, fill, part_of
from metercast.models._kernels.weather import effect, features
from metercast.models._kernels.weather.channels import IRRADIANCE, TEMPERATURE, WIND_SPEED
from metercast.models._kernels.weather.conditions import NOW, SPANS, Conditions

_PARTS = 12  # of the day, each with weights of its own
_LEARNED_DAYS = 2  # the furthest lead at which the correction is learned
_DEGREE_DISTANCE = 2.0  # what a degree's difference adds to an analogue's distance
_UNKNOWN_DEGREES = 4.0
_COMPARISONS = 8  # of temperatures, through an analogue's day


class CorrectionInputs(NamedTuple):
    """`effect` is what all the channels add to the day regression; forecasts are less the uncorrected one."""

    effect: Annotated[float, Input("effect", 0.05)]
    effect_now: Annotated[float, Input("effect_now", 0.05)]
    effect_later: Annotated[float, Input("effect_later", 0.05)]
    sun: Annotated[float, Input("sun", 0.05)]  # its part of `effect`
    sun_now: Annotated[float, Input("sun_now", 0.05)]
    wind: Annotated[float, Input("wind", 0.05)]
    warming_later: Annotated[float, Input("warming_later", 3e-4)]
    correction_yesterday: Annotated[float, Input("correction_yesterday", 0.03)]
    miss: Annotated[float, Input("miss", 0.03)]
    unexplained_yesterday: Annotated[float, Input("unexplained_yesterday", 0.03)]  # the miss less the effect
    expected: Annotated[float, Input("expected", 0.03)]
    normal: Annotated[float, Input("normal", 0.03)]
    analogue: Annotated[float, Input("analogue", 0.03)]
    analogue_miss: Annotated[float, Input("analogue_miss", 0.03)]
    weather_analogue: Annotated[float, Input("weather_analogue", 0.03)]
    weather_analogue_miss: Annotated[float, Input("weather_analogue_miss", 0.03)]


INPUTS = declared_inputs(CorrectionInputs)
_INPUTS, _YESTERDAY = len(INPUTS), CorrectionInputs._fields.index("correction_yesterday")


class FullWeather(NamedTuple):
    effect: Annotated[effect.EffectState, Stored("")]
    by_lead: Annotated[by_lead.LeadRegressions, Stored("layer", input="weather_lead_input")]


class FullWeatherWork(NamedTuple):
    effect: effect.EffectWork
    by_lead: least_squares.Prior
    inputs: Floats  # [lead - 1, input]
    distances: Floats
    total: Floats  # by lead: the sum of the effects
    analogue: Floats  # by local lead - 1


def _means(hours: float) -> Floats:
    """The weights to begin with, at a lead."""
    share = 0.85 - 0.75 * 0.75**hours
    expected = 0.55 * (1 - 0.9**hours)  # an effect is measured from the day regression, not from the blend
    return prior_weights(
        INPUTS, effect=share, effect_now=-share * 0.8**hours, expected=expected, correction_yesterday=0.5
    )


def new(slots: int, leads: tuple[int, ...]) -> FullWeather:
    near = [lead for lead in leads if lead <= _LEARNED_DAYS * slots]
    means = np.array([_means(lead * 24 / slots) for lead in near])
    return FullWeather(effect.new(slots), by_lead.new(near, means, INPUTS, _PARTS))


def new_work(slots: int, leads: tuple[int, ...], reach: int) -> FullWeatherWork:
    return FullWeatherWork(
        effect=effect.new_work(reach),
        by_lead=by_lead.new_prior(INPUTS, slots, leads),
        inputs=np.zeros((reach, _INPUTS), np.float32),
        distances=np.zeros(analogues.SHORTLIST),
        total=np.zeros(1 + reach),
        analogue=np.zeros(slots, np.float32),
    )


@kernel
def _project(
    weather: Conditions, member: regression.RegressionState, distances: Floats, now: Observation, path: Floats
) -> float:
    """The analogues again, now preferring those whose next day had the temperatures that are forecast."""
    past, similar, stride = member.daily.history, member.analogues, now.slots // _COMPARISONS
    slot = regression.place(member, now.slots) % now.slots
    for lead in range(stride, now.slots + 1, stride):
        degrees, trust = weather.signals[lead, SPANS * TEMPERATURE + NOW], weather.trust[TEMPERATURE, lead]
        for day in range(similar.size[0] if trust else 0):
            assume(day >= 0)
            then = past.temperature[similar.row[day] * now.slots + slot + lead]
            difference = _UNKNOWN_DEGREES if then == history.NO_TEMPERATURE else abs(then / 2 - degrees)
            distances[day] += _DEGREE_DISTANCE / _COMPARISONS * trust * difference
    return analogues.project(similar, past.load, distances, slot, now, path)


@kernel
def correct(
    state: FullWeather,
    work: FullWeatherWork,
    weather: Conditions,
    effects: Floats,
    member: regression.RegressionState,
    member_work: regression.RegressionWork,
    horizon: Horizon,
    now: Observation,
    path: Floats,
    correction: Floats,
) -> None:
    """Fill `correction`, by lead - 1, for a `path` made without weather, from effects[channel, lead]."""
    for day, distance in enumerate(member_work.distances):
        work.distances[day] = distance
    analogue_now = _project(weather, member, work.distances, now, work.analogue)
    misses, origin = member.misses, regression.place(member, now.slots)
    latest, total, warmth, interval = (
        intraday.latest_load(misses),
        work.total,
        work.effect.warmth,
        DAY // now.slots,
    )
    total[:] = 0.0
    for channel in range(len(effects)):
        for lead, part in enumerate(effects[channel]):
            assume(lead >= 0)
            total[lead] += part
    # Sunshine changes the load at once, but shows in the temperature only later.
    delay, end_of_day = look_ahead(now.slots), 0
    for index in range(len(path)):
        lead, slot, trust = index + 1, slot_of(horizon, index), weather.any_trust[index + 1]
        end_of_day += now.slots * (lead > end_of_day)
        if not (trust and is_worked(horizon, index)):
            continue
        value, ahead = np.float64(path[index]), horizon.day[index] * now.slots + slot - origin
        near, later, local = ahead <= now.slots, min(lead + delay, end_of_day, len(path)), max(ahead, 1) - 1
        assume(later >= 0)
        unexplained = analogue = analogue_miss = weather_analogue = weather_analogue_miss = 0.0
        if near and features.has_yesterday(state.effect.usual, slot, (now.step + lead) * interval):
            unexplained = misses.by_slot[slot] - state.effect.by_slot[slot]
        if near and not math.isnan(analogue_now):
            analogue, analogue_miss = (
                member_work.analogue[local] - value,
                latest - member_work.analogue_now[0],
            )
            weather_analogue, weather_analogue_miss = work.analogue[local] - value, latest - analogue_now
        row = CorrectionInputs(
            effect=total[lead],
            effect_now=total[0] * near,
            effect_later=(total[later] - total[lead]) * weather.any_trust[later],
            sun=effects[IRRADIANCE, lead],
            sun_now=effects[IRRADIANCE, 0] * near,
            wind=effects[WIND_SPEED, lead],
            warming_later=now.scale * (warmth[later] - warmth[lead]) * weather.trust[TEMPERATURE, later],
            correction_yesterday=0.0,
            miss=misses.latest[0] * near,
            unexplained_yesterday=clip(unexplained, daily.furthest(member.daily, slot)),
            expected=member_work.expected[index] - value,
            normal=member_work.normal[index] - value,
            analogue=analogue,
            analogue_miss=analogue_miss,
            weather_analogue=weather_analogue,
            weather_analogue_miss=weather_analogue_miss,
        )
        fill(work.inputs[index], row)
    for index in range(len(path)):  # in a loop of its own, so that the processor can overlap the leads
        slot, trust, correction[index] = slot_of(horizon, index), weather.any_trust[index + 1], 0.0
        if not (trust and is_worked(horizon, index)):
            continue
        inputs = part_of(work.inputs[index], 0, _INPUTS)
        if horizon.day[index] * now.slots + slot - origin > now.slots:
            inputs[_YESTERDAY] = correction[day_before(horizon, index, now.slots)]
        change = by_lead.correction(state.by_lead.regressions.weights, horizon, index, inputs)
        correction[index] = trust * usable(change, 0.0, -math.inf)
        if trust == 1 and not math.isnan(now.load):
            by_lead.keep(state.by_lead.waiting, horizon, index, now.step, inputs, np.float64(path[index]))
