"""Forecasts that were made elsewhere. Each enters a blend with the meter's own in three versions:

    as sent        unbiased = as sent + w·(1, as sent)        followed = unbiased + its latest misses

So the blend's weights at each lead say how far to trust the sender, its bias and its present error.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble import blend, least_squares
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.inputs import wild
from metercast.models._kernels.observation import HALF_HOURS, Observation, clip
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import ANCHOR, Input, Stored
from metercast.models._kernels.runtime.vectors import mix

VERSIONS = ("as_sent", "unbiased", "followed")
BIAS_INPUTS = (Input("constant", 0.05), Input("swing", 0.05))

_PARTS = 12  # of the day, each with a bias of its own
_REDUNDANCY = (60.0, 30.0)  # see `least_squares.Prior`
_FIRST_WEIGHT = 0.01  # of all but the versions as sent: until there is a record, the sender knows best
_RECENT_RATE = 0.04  # for each half-hour
_LARGEST_BIAS = 3.0  # times the load
_WILD_MISSES, _NEW_BIAS_DAYS = 8.0, 2  # misses of so many times the usual are wild, unless they last so long
# A sender has foreseen a jump if the meter's own forecast, of up to a day before, was so much worse.
_CLEARLY, _FORESEEN_ANCHORS, _FORESEEN_DAYS = 4.0, 5, 180
_YOUNG_DAYS = 7  # a new meter is surprised by its own ordinary days
_WORST = 6.0  # in usual errors beyond the meter's own: one bad day must not spoil a sender's record
_SLACK, _LEAST_REGRET, _MOST_REGRET = 0.2, 0.7, 1.5
_FORGETTING = 3.0  # a day, for each day of regret beyond the least


class Externals(NamedTuple):
    bias: Annotated[least_squares.Regressions, Stored("bias", input="bias_input", anchor="external")]
    foreseen: Annotated[Floats, Stored("foreseen", "external")]  # the largest jump of late that it got right
    recent_miss: Annotated[Floats, Stored("recent_miss", "external")]
    wild_days: Annotated[Floats, Stored("wild_days", "external")]
    blend: Annotated[blend.BlendState, Stored("blend", member="external_version")]
    regret: Annotated[Floats, Stored("regret", ANCHOR, "external_version")]


class ExternalsWork(NamedTuple):
    bias: least_squares.Prior
    inputs: Floats
    misses: Floats  # by external member
    prior: Floats  # by member of the blend, of which the meter's own forecast is the first
    errors: Floats


def members(names: Sequence[str]) -> list[str]:
    return ["own", *(f"{name}.{version}" for name in names for version in VERSIONS)]


def prior_weights(count: int) -> tuple[float, ...]:
    weights = np.array([_FIRST_WEIGHT, *(1.0, _FIRST_WEIGHT, _FIRST_WEIGHT) * count])
    return tuple(weights / weights.sum())


def new(count: int, anchors: int) -> Externals:
    bias = least_squares.new(np.zeros((count, len(BIAS_INPUTS))), BIAS_INPUTS, _PARTS)
    zero, prior = np.zeros(count), prior_weights(count)
    regret = np.zeros((anchors, len(prior)), np.float32)
    return Externals(bias, zero, zero, zero, blend.new(anchors, prior), regret)


def new_work(count: int) -> ExternalsWork:
    bias, prior = least_squares.new_prior(BIAS_INPUTS, np.tile(_REDUNDANCY, (count, 1))), prior_weights(count)
    row = np.zeros(len(BIAS_INPUTS), np.float32)
    return ExternalsWork(bias, row, np.zeros(count), np.array(prior), np.zeros(len(prior)))


@kernel
def _unbiased(
    state: Externals, work: ExternalsWork, which: int, value: float, phase: float, scale: float
) -> float:
    work.inputs[0], work.inputs[1] = scale, value - scale
    return value + least_squares.predict(state.bias.weights[which], phase, work.inputs)


@kernel
def learn(
    state: Externals,
    work: ExternalsWork,
    values: Floats,
    past: Floats,
    rows: Integers,
    now: Observation,
    usual_error: float,
) -> None:
    """From values[member, lead], and past[row, anchor] in the blend's `rows`. Called at every step."""
    usual_jump = wild.largest_jump(usual_error, now.scale, 0.0)
    for which in range(len(values)):
        _learn_sender(state, work, which, np.float64(values[which, 0]), past[rows[0]], now, usual_jump)
    for anchor in range(past.shape[1]):
        own, spoke = past[rows[0], anchor] - now.load, 0
        usual = state.blend.error[anchor] or usual_error
        for member, row in enumerate(rows):
            # A forecast may end between two anchors, and the later one must learn its worth too.
            error = past[row, anchor - 1 if anchor and math.isnan(past[row, anchor]) else anchor] - now.load
            work.errors[member] = error if math.isnan(error) else clip(error, abs(own) + _WORST * usual)
            spoke += not math.isnan(error)
        if spoke > 1 and not math.isnan(own):
            state.blend.error[anchor] = usual
            _forget_if_beaten(state, anchor, work.errors, now.slots)
            blend.learn(state.blend, work.prior, anchor, work.errors, now.slots, 1.0)


@kernel
def _learn_sender(
    state: Externals,
    work: ExternalsWork,
    which: int,
    value: float,
    own: Floats,
    now: Observation,
    usual_jump: float,
) -> None:
    """`own` is what the meter itself forecast for this reading, by anchor."""
    miss = work.misses[which] = now.load - _unbiased(state, work, which, value, now.phase, now.scale)
    usual = state.bias.noise[which, -1]
    state.foreseen[which] *= 1 - 1 / (_FORESEEN_DAYS * now.slots)
    if not abs(now.load - value) < _LARGEST_BIAS * max(abs(now.load), now.scale):
        return
    for forecast in own[:_FORESEEN_ANCHORS]:
        jump, error = abs(now.load - forecast), max(min(abs(miss), abs(now.load - value)), usual)
        if jump > max(_CLEARLY * error, usual_jump) and state.bias.days[which, -1] > _YOUNG_DAYS:
            state.foreseen[which] = max(state.foreseen[which], jump)
    is_wild = state.bias.days[which, -1] > 1 and abs(miss) > _WILD_MISSES * usual
    state.wild_days[which] = state.wild_days[which] + 1 / now.slots if is_wild else 0.0
    if not is_wild or state.wild_days[which] > _NEW_BIAS_DAYS:  # a wild value would tilt the regression
        least_squares.learn(state.bias, work.bias, which, now, work.inputs, now.load - value, now.slots)
        state.recent_miss[which] += _RECENT_RATE * HALF_HOURS / now.slots * (miss - state.recent_miss[which])


@kernel
def _forget_if_beaten(state: Externals, anchor: int, errors: Floats, slots: int) -> None:
    """A feed may freeze, or be mended. The record is out of date if one member keeps beating the blend.

    regret ← max(regret + |blend's error| − |member's error| − slack, 0), in days of the usual error
    """
    blended, usual = abs(blend.mean(state.blend, anchor, errors)), state.blend.error[anchor]
    regret, most = state.regret[anchor], 0.0
    for member, error in enumerate(errors):
        if usual and not math.isnan(error):
            lost = ((blended - abs(error)) / usual - _SLACK) / slots
            regret[member] = min(max(regret[member] + lost, 0.0), _MOST_REGRET)
            most = max(most, regret[member])
    if most > _LEAST_REGRET:
        keep, covariance = 1 - _FORGETTING * (most - _LEAST_REGRET) / slots, state.blend.covariance[anchor]
        for member in range(len(errors)):
            mix(covariance[member], keep, covariance[member], 0.0)


@kernel
def forecast(
    state: Externals,
    work: ExternalsWork,
    values: Floats,
    horizon: Horizon,
    now: Observation,
    usual_error: float,
    last_week: Floats,
    paths: Floats,
    rows: Integers,
) -> None:
    """Fill the versions' `rows` of `paths`. The first of them, the meter's own, is filled already."""
    own, reach = paths[rows[0]], len(horizon.slot)
    for which in range(len(values)):
        first = 1 + len(VERSIONS) * which
        sent, unbiased, followed = paths[rows[first]], paths[rows[first + 1]], paths[rows[first + 2]]
        for index in range(reach):
            sent[index] = values[which, index + 1]
            unbiased[index] = _unbiased(state, work, which, sent[index], horizon.phase[index], now.scale)
        jump = wild.largest_jump(usual_error, now.scale, state.foreseen[which])
        wild.abstain(sent[:reach], own, last_week, jump)
        wild.abstain(unbiased[:reach], own, last_week, jump)
        miss = work.misses[which] if abs(work.misses[which]) <= jump else math.nan
        recent = state.recent_miss[which]
        for index in range(reach):
            # One miss would look good again at a lead of whole days, where the weights are learned.
            followed[index] = unbiased[index] + recent + max(1 - index / now.slots, 0.0) * (miss - recent)
