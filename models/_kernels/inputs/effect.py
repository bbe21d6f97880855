"""What the inputs add to the load: load = usual load + recent level + size·Σ w·(features − usual features).

Load and features are made usual by the same mean, by time of day and kind of day. So an input that is the
same every day has no effect, and the weights are not misled by what the usual load has taken up.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import Page, is_working
from metercast.models._kernels.ensemble import least_squares
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.inputs import features
from metercast.models._kernels.inputs.features import FEATURES
from metercast.models._kernels.observation import HALF_HOURS, Observation
from metercast.models._kernels.runtime.arrays import Floats, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import SLOT, Stored
from metercast.models._kernels.runtime.vectors import mix

_PARTS = 6  # of the day, each with weights of its own
_REDUNDANCY = (6.0, 12.0)  # see `least_squares.Prior`
_USUAL_DAYS = 14  # of each kind
_LEVEL_RATE = 0.02  # for each half-hour


class InputEffect(NamedTuple):
    standards: Annotated[features.Standards, Stored("standards")]
    regressions: Annotated[
        least_squares.Regressions, Stored("regressions", input="user_feature", anchor="user_input")
    ]
    # By slot of a day off, and then of a working day:
    days: Annotated[Floats, Stored("days", SLOT)]
    usual_load: Annotated[Floats, Stored("usual_load", SLOT)]
    usual: Annotated[Floats, Stored("usual", SLOT, "user_input", "user_feature")]
    level: Annotated[Floats, Stored("level")]


class InputEffectWork(NamedTuple):
    prior: least_squares.Prior
    features: Floats  # [input, lead, feature]
    unusual: Floats  # [input, feature]
    # By lead:
    effect: Floats  # NaN where no input is known
    expected: Floats  # the load, by this model alone


def new(inputs: int, slots: int) -> InputEffect:
    regressions = least_squares.new(np.zeros((inputs, len(FEATURES))), FEATURES, _PARTS)
    zero, usual = np.zeros(2 * slots, np.float32), unknown((2 * slots, inputs, len(FEATURES)), np.float32)
    return InputEffect(features.new(inputs), regressions, zero, zero, usual, np.zeros(1))


def new_work(inputs: int, reach: int) -> InputEffectWork:
    prior = least_squares.new_prior(FEATURES, np.tile(_REDUNDANCY, (inputs, 1)))
    table, row = np.zeros((inputs, 1 + reach, len(FEATURES)), np.float32), np.zeros(1 + reach)
    return InputEffectWork(prior, table, table[:, 0], row, row)


@kernel
def learn(state: InputEffect, work: InputEffectWork, values: Floats, page: Page, now: Observation) -> None:
    """Describe values[input, lead], fill lead 0 of `work`, and learn the load if there is one."""
    for which in range(len(work.features)):
        features.standardise(state.standards, which, np.float64(values[which, 0]), now.slots)
        features.describe(state.standards, which, values[which], now.slots, work.features[which])
    cell = is_working(page, now.day) * now.slots + now.slot
    _predict(state, work, 0, cell, now.phase, now.scale)
    if math.isnan(now.load):
        return
    if state.days[cell]:
        _fit(state, work, now)
    days = state.days[cell] = min(state.days[cell] + 1, _USUAL_DAYS)
    state.usual_load[cell] += (now.load - state.usual_load[cell]) / days
    for which in range(len(work.features)):
        usual, present = state.usual[cell, which], work.features[which, 0]
        if math.isnan(usual[0]):
            for feature in range(len(usual)):
                usual[feature] = present[feature]
        elif not math.isnan(present[0]):
            mix(usual, 1 - 1 / days, present, 1 / days)


@kernel
def _fit(state: InputEffect, work: InputEffectWork, now: Observation) -> None:
    """Each input learns what the others leave."""
    miss = now.load - work.expected[0]
    state.level[0] += _LEVEL_RATE * HALF_HOURS / now.slots * miss
    for which in range(len(work.unusual)):
        inputs = work.unusual[which]
        if not math.isnan(inputs[0]):
            weights = state.regressions.weights[which]
            miss += least_squares.predict(weights, now.phase, inputs)
            least_squares.learn(state.regressions, work.prior, which, now, inputs, miss, now.slots)
            miss -= least_squares.predict(weights, now.phase, inputs)


@kernel
def forecast(
    state: InputEffect, work: InputEffectWork, page: Page, horizon: Horizon, now: Observation
) -> None:
    """Fill the other leads of `work`."""
    for index in range(len(horizon.slot)):
        cell = is_working(page, horizon.day[index]) * now.slots + horizon.slot[index]
        _predict(state, work, index + 1, cell, horizon.phase[index], now.scale)


@kernel
def _predict(
    state: InputEffect, work: InputEffectWork, lead: int, cell: int, phase: float, scale: float
) -> None:
    usual_load, effect, known = state.usual_load[cell], 0.0, False
    size = (abs(usual_load) + scale) / 2
    for which in range(len(work.unusual)):
        inputs = work.unusual[which]
        present, usual = work.features[which, lead], state.usual[cell, which]
        for feature in range(len(inputs)):
            inputs[feature] = size * (present[feature] - usual[feature])
        if not math.isnan(inputs[0]):
            effect += least_squares.predict(state.regressions.weights[which], phase, inputs)
            known = True
    work.effect[lead] = effect if known else math.nan
    work.expected[lead] = usual_load + state.level[0] + effect if state.days[cell] else math.nan
