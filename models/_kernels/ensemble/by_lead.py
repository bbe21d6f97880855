"""Corrects a whole forecast path with one regression for each anchor lead, and interpolates between.

correction(lead) = ((1 − share)·w_later + share·w_earlier)·x(lead)
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble import least_squares
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.observation import HALF_HOURS, Observation
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import INPUT, RING, Input, Stored
from metercast.models._kernels.runtime.vectors import assume


class Waiting(NamedTuple):
    """Forecasts at the anchor leads until their reading comes. Each lead has a ring of its length."""

    due: Annotated[Integers, Stored("due", RING)]  # the step that a cell is for
    inputs: Annotated[Floats, Stored("inputs", RING, INPUT)]
    uncorrected: Annotated[Floats, Stored("uncorrected", RING)]


class LeadRegressions(NamedTuple):
    regressions: Annotated[least_squares.Regressions, Stored("regressions")]
    waiting: Annotated[Waiting, Stored("waiting")]


def new(leads: Sequence[int], means: Floats, inputs: tuple[Input, ...], parts: int) -> LeadRegressions:
    cells = sum(leads)
    waiting = Waiting(
        np.full(cells, -1, np.int64),
        np.zeros((cells, len(inputs)), np.float32),
        np.zeros(cells, np.float32),
    )
    return LeadRegressions(least_squares.new(means, inputs, parts), waiting)


def new_prior(inputs: tuple[Input, ...], slots: int, leads: Sequence[int]) -> least_squares.Prior:
    """The longer the lead, the more one error resembles the next, and the less it tells."""
    half_hours = np.array(leads) * HALF_HOURS / slots
    return least_squares.new_prior(inputs, np.outer((1 + half_hours) ** 0.7, [0.7, 6.0]))


@kernel
def learn(state: LeadRegressions, prior: least_squares.Prior, leads: Integers, now: Observation) -> None:
    waiting, first, anchors = state.waiting, 0, len(state.regressions.weights)
    period = now.slots // least_squares.HOURLY
    sampled = 1 + -(now.slot + now.day + 1) % period  # the first anchor after 0 that `is_sampled`
    for anchor in range(anchors):
        cell = first + now.step % leads[anchor]
        first += leads[anchor]
        if anchor and anchor != sampled:
            continue
        sampled += period if anchor else 0
        if sampled < anchors:  # it arrives while this one learns
            least_squares.prefetch(state.regressions, sampled, now)
        if waiting.due[cell] == now.step:
            target, samples = (
                now.load - waiting.uncorrected[cell],
                least_squares.HOURLY if anchor else now.slots,
            )
            least_squares.learn(state.regressions, prior, anchor, now, waiting.inputs[cell], target, samples)


@inlined
def correction(weights: Floats, horizon: Horizon, index: int, inputs: Floats) -> float:
    """For the lead `index` + 1. Beyond the last anchor, that one serves."""
    anchor, share = horizon.anchor[index], horizon.earlier_share[index]
    if anchor >= len(weights):
        anchor, share = len(weights) - 1, 0.0
    assume(anchor >= 0)
    later = least_squares.predict(weights[anchor], horizon.phase[index], inputs)
    if not share:
        return later
    assume(anchor > 0)
    earlier = least_squares.predict(weights[anchor - 1], horizon.phase[index], inputs)
    return float(later + share * (earlier - later))


@inlined
def keep(
    waiting: Waiting, horizon: Horizon, index: int, step: int, inputs: Floats, uncorrected: float
) -> None:
    """Keep what was forecast from `step`, if the lead `index` + 1 is one of the anchors."""
    lead, first = index + 1, horizon.first_cell[index]
    if 0 <= first < len(waiting.due):
        cell = first + step % lead
        waiting.due[cell] = step + lead
        waiting.uncorrected[cell] = uncorrected
        for column, value in enumerate(inputs):
            waiting.inputs[cell, column] = value
