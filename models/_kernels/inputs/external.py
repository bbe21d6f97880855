"""Forecasts that were made elsewhere. Each enters a blend with the meter's own in three versions:

    as sent        unbiased = as sent + w·(1, as sent)        followed = unbiased + its latest miss

So the blend's weights at each lead say how far to trust the sender, its bias and its present error.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble import blend, least_squares
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.observation import Observation, clip
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import WIDTH, put
from metercast.models._kernels.runtime.stored import Input, Stored

VERSIONS = ("as_sent", "unbiased", "followed")
BIAS_INPUTS = (Input("constant", 0.05), Input("swing", 0.05))

_PARTS = 12  # of the day, each with a bias of its own
_REDUNDANCY = (60.0, 30.0)  # see `least_squares.Prior`
_FIRST_WEIGHT = 0.01  # of all but the versions as sent: until there is a record, the sender knows best
# How far a sound forecast may jump from the meter's own, in usual errors plus a share of the load. Further
# if the sender has foreseen such jumps. After a hole, it may have drifted twice as far.
_JUMP_ERRORS, _JUMP_SHARE = 3.0, 0.15
_FORESEEN_DAYS, _FORESEEN_MARGIN = 180, 1.5
_FURTHEST = 5.0  # in jumps
_LARGEST_BIAS = 3.0  # times the load
_WILD_MISSES = 8.0  # times the usual one
_WORST = 6.0  # in usual errors beyond the meter's own: one bad day must not spoil a sender's record


class Externals(NamedTuple):
    bias: Annotated[least_squares.Regressions, Stored("bias", input="bias_input", anchor="external")]
    foreseen: Annotated[Floats, Stored("foreseen", "external")]  # the largest jump of late that it got right
    blend: Annotated[blend.BlendState, Stored("blend", member="external_version")]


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
    return Externals(bias, np.zeros(count), blend.new(anchors, prior_weights(count)))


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
    state: Externals, work: ExternalsWork, values: Floats, past: Floats, rows: Integers, now: Observation
) -> None:
    """From values[member, lead], and past[row, anchor] in the blend's `rows`. Called at every step."""
    for which in range(len(values)):
        value = np.float64(values[which, 0])
        work.misses[which] = now.load - _unbiased(state, work, which, value, now.phase, now.scale)
        state.foreseen[which] *= 1 - 1 / (_FORESEEN_DAYS * now.slots)
        jump = abs(now.load - past[rows[0], 0])
        if 3 * abs(work.misses[which]) < jump:
            state.foreseen[which] = max(state.foreseen[which], jump)
        if abs(now.load - value) < _LARGEST_BIAS * max(abs(now.load), now.scale):
            _learn_bias(state.bias, work, which, now, now.load - value)
    for anchor in range(past.shape[1]):
        own, spoke = past[rows[0], anchor] - now.load, 0
        worst = abs(own) + _WORST * state.blend.error[anchor]
        for member, row in enumerate(rows):
            # A forecast may end between two anchors, and the later one must learn its worth too.
            error = past[row, anchor - 1 if anchor and math.isnan(past[row, anchor]) else anchor] - now.load
            work.errors[member] = error if math.isnan(error) else clip(error, worst)
            spoke += not math.isnan(error)
        if spoke > 1 and not math.isnan(own):
            blend.learn(state.blend, work.prior, anchor, work.errors, now.slots, 1.0)


@kernel
def _learn_bias(
    state: least_squares.Regressions, work: ExternalsWork, which: int, now: Observation, error: float
) -> None:
    """A wild value would tilt the regression. It only widens what counts as usual, in case it lasts."""
    usual = state.noise[which]
    if state.days[which, -1] > 1 and abs(work.misses[which]) > _WILD_MISSES * usual[-1] > 0:
        usual[-1] *= 1 + 1 / now.slots
    else:
        least_squares.learn(state, work.bias, which, now, work.inputs, error, now.slots)


@kernel
def forecast(
    state: Externals,
    work: ExternalsWork,
    values: Floats,
    horizon: Horizon,
    now: Observation,
    usual_error: float,
    paths: Floats,
    rows: Integers,
    blended: int,
) -> None:
    """Fill the versions' `rows` of `paths`, and the row `blended`. The first of `rows` is filled already."""
    own, reach = paths[rows[0]], len(horizon.slot)
    for which in range(len(values)):
        first = 1 + len(VERSIONS) * which
        sent, unbiased, followed = paths[rows[first]], paths[rows[first + 1]], paths[rows[first + 2]]
        for index in range(reach):
            sent[index] = values[which, index + 1]
            unbiased[index] = _unbiased(state, work, which, sent[index], horizon.phase[index], now.scale)
        jump = max(
            _JUMP_ERRORS * usual_error + _JUMP_SHARE * now.scale, _FORESEEN_MARGIN * state.foreseen[which]
        )
        _abstain_if_wild(sent[:reach], own, jump)
        _abstain_if_wild(unbiased[:reach], own, jump)
        miss = work.misses[which] if abs(work.misses[which]) <= jump else math.nan
        for index in range(reach):
            followed[index] = unbiased[index] + miss
    for first in range(0, reach, WIDTH):
        put(paths, blended, first, blend.combine(state.blend, horizon.shares, paths, rows, first, -1))


@kernel
def _abstain_if_wild(path: Floats, own: Floats, jump: float) -> None:
    """A sender who knows of a storm drifts away from the meter's own forecast. A wild value jumps away."""
    before, most = 0.0, jump
    for index in range(len(path)):
        apart = np.float64(path[index] - own[index])
        if math.isnan(apart):
            most = 2 * jump
        elif min(abs(apart - before), abs(apart)) <= most and abs(apart) <= _FURTHEST * jump:
            before, most = apart, jump
        else:
            path[index] = math.nan
