"""The inputs' correction at each lead: w_lead·(the effect then, past effects, the inputs' own forecast).

The forecast made without inputs has followed part of their past effects. A regression for each anchor lead
learns how much to take out again. Where the inputs explain most of the load, their own model is the better.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import Page, Slot
from metercast.models._kernels.ensemble import by_lead, least_squares
from metercast.models._kernels.ensemble.horizon import Horizon, slot_at
from metercast.models._kernels.inputs import effect
from metercast.models._kernels.observation import HALF_HOURS, TINY, Observation, usable
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored, declared_inputs, prior_weights
from metercast.models._kernels.runtime.vectors import fill

_LEARNED_DAYS = 2  # the furthest lead at which the correction is learned
_SIZE_DAYS = 10
_HOURS_RATE, _DAY_RATE = 0.15, 0.025  # for each half-hour


class InputTerms(NamedTuple):
    effect: Annotated[float, Input("effect", 0.1)]
    effect_now: Annotated[float, Input("effect_now", 0.1)]
    effect_hours: Annotated[float, Input("effect_hours", 0.05)]
    effect_day: Annotated[float, Input("effect_day", 0.05)]
    effect_yesterday: Annotated[float, Input("effect_yesterday", 0.02)]
    effect_last_week: Annotated[float, Input("effect_last_week", 0.02)]
    alone: Annotated[float, Input("alone", 0.1)]  # the forecast of `effect`, less the ensemble's
    alone_miss: Annotated[float, Input("alone_miss", 0.1)]


INPUTS = declared_inputs(InputTerms)


class InputCorrection(NamedTuple):
    effect: Annotated[effect.InputEffect, Stored("effect")]
    by_lead: Annotated[by_lead.LeadRegressions, Stored("layer", input="user_lead_input")]
    week: Annotated[Floats, Stored("week", SLOT)]  # the effects of the last seven days
    hours: Annotated[Floats, Stored("hours")]  # the same, smoothed
    day: Annotated[Floats, Stored("day")]
    explained: Annotated[Floats, Stored("explained")]  # the mean size of the effect, and of what it leaves
    unexplained: Annotated[Floats, Stored("unexplained")]


class InputCorrectionWork(NamedTuple):
    effect: effect.InputEffectWork
    by_lead: least_squares.Prior
    terms: Floats


def _means(hours: float) -> Floats:
    """The weights to begin with, at a lead."""
    followed = 0.75**hours
    return prior_weights(INPUTS, effect=0.9, effect_now=-0.9 * followed, alone=0.9, alone_miss=0.9 * followed)


def new(inputs: int, slots: int, leads: tuple[int, ...]) -> InputCorrection:
    near, zero = [lead for lead in leads if lead <= _LEARNED_DAYS * slots], np.zeros(1)
    regressions = by_lead.new(near, np.array([_means(lead * 24 / slots) for lead in near]), INPUTS, 0)
    week = np.zeros(7 * slots, np.float32)
    return InputCorrection(effect.new(inputs, slots), regressions, week, zero, zero, zero, zero)


def new_work(inputs: int, slots: int, leads: tuple[int, ...], reach: int) -> InputCorrectionWork:
    prior = by_lead.new_prior(INPUTS, slots, leads)
    return InputCorrectionWork(effect.new_work(inputs, reach), prior, np.zeros(len(INPUTS), np.float32))


@kernel
def learn(
    state: InputCorrection,
    work: InputCorrectionWork,
    values: Floats,
    page: Page,
    leads: Integers,
    at: Slot,
    now: Observation,
) -> None:
    """Called at every step, with values[input, lead]."""
    effect.learn(state.effect, work.effect, values, page, now)
    present, miss = usable(work.effect.effect[0], 0.0, -math.inf), now.load - work.effect.expected[0]
    state.week[at.of_week] = present
    state.hours[0] += _HOURS_RATE * HALF_HOURS / now.slots * (present - state.hours[0])
    state.day[0] += _DAY_RATE * HALF_HOURS / now.slots * (present - state.day[0])
    if not math.isnan(now.load):
        by_lead.learn(state.by_lead, work.by_lead, leads, now)
    if not math.isnan(miss + work.effect.effect[0]):
        state.explained[0] += (abs(present) - state.explained[0]) / (_SIZE_DAYS * now.slots)
        state.unexplained[0] += (abs(miss) - state.unexplained[0]) / (_SIZE_DAYS * now.slots)


@kernel
def correct(
    state: InputCorrection,
    work: InputCorrectionWork,
    page: Page,
    horizon: Horizon,
    at: Slot,
    now: Observation,
    path: Floats,
    correction: Floats,
) -> None:
    """Fill `correction`, by lead - 1, for a `path` made without inputs. It is 0 where none is known."""
    effect.forecast(state.effect, work.effect, page, horizon, now)
    effects, expected = work.effect.effect, work.effect.expected
    say = state.explained[0] ** 2 / (state.explained[0] ** 2 + state.unexplained[0] ** 2 + TINY)
    miss, today = usable(now.load - expected[0], 0.0, -math.inf), at.of_week - at.of_day
    for index in range(len(horizon.slot)):
        correction[index] = 0.0
        if math.isnan(effects[index + 1]):
            continue
        target, value = slot_at(horizon, index), np.float64(path[index])
        yesterday = today + target.of_day - now.slots * (target.of_day > at.of_day)  # the latest at that time
        terms = InputTerms(
            effect=(1 - say) * effects[index + 1],
            effect_now=(1 - say) * np.float64(state.week[at.of_week]),
            effect_hours=(1 - say) * state.hours[0],
            effect_day=(1 - say) * state.day[0],
            effect_yesterday=(1 - say) * np.float64(state.week[yesterday]),
            effect_last_week=(1 - say) * np.float64(state.week[target.of_week]),
            alone=say * (expected[index + 1] - value),
            alone_miss=say * miss,
        )
        fill(work.terms, terms)
        change = by_lead.correction(state.by_lead.regressions.weights, horizon, index, work.terms)
        correction[index] = usable(change, 0.0, -math.inf)
        by_lead.keep(state.by_lead.waiting, horizon, index, now.step, work.terms, value)
