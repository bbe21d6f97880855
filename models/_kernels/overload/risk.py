"""The compiled calls that the engine makes on a rated meter's forecast."""

import math

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.overload import calibration, scenarios
from metercast.models._kernels.overload.scenarios import PATH, SHIFTED, Outline
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel

PEAK_LEVELS = (0.05, 0.5, 0.95)
_LEAST_PROBABILITY = 5e-5  # a smaller one is published as 0
_TAIL_PARTS = 8

Assessment = tuple[float, float, float, float, float, float, float, int]


def new_work(leads: int) -> tuple[Floats, Floats]:
    return np.zeros((SHIFTED + 1, leads), np.float32), np.zeros(scenarios.SCENARIOS, np.float32)


@kernel
def _outline(
    work: Floats, peaks: Floats, z: Floats, count: int, planned: Floats, sign: int, slack: Floats
) -> Outline:
    """Of the path less its planned changes and less the slack. Either may be empty."""
    for lead in range(count):
        less = (sign * planned[lead] if len(planned) else 0.0) + (slack[lead] if len(slack) else 0.0)
        work[SHIFTED, lead] = work[PATH, lead] - less
    return scenarios.outline(work, z, count, peaks)


@kernel
def unadjusted_outline(
    work: Floats, peaks: Floats, z: Floats, count: int, planned: Floats, sign: int
) -> tuple[float, float, float, float]:
    """After `scenarios.take`: what `calibration.learn` will need."""
    highest, lift, below, above = _outline(work, peaks, z, count, planned, sign, planned[:0])
    return highest, lift, below, above


@kernel
def assess(
    states: NDArray[np.void],
    work: Floats,
    peaks: Floats,
    z: Floats,
    count: int,
    planned: Floats,
    sign: int,
    rating: float,
    slack: Floats,
) -> Assessment:
    """After `scenarios.take`. `rating` is the span's lowest, and `slack` how far above it each lead's lies.

    Returns the probability, and that without the `planned` changes; the peak at PEAK_LEVELS; the expected
    sum of the loads above the rating; and the forecast's least headroom, with its lead.
    """
    state, none, unadjusted = states[0], slack[:0], math.nan
    outline = plain = _outline(work, peaks, z, count, planned, sign, none)
    if len(planned):
        outline = _outline(work, peaks, z, count, planned, sign, slack) if len(slack) else plain
        unadjusted = calibration.chance_above(state, calibration.law(state, outline, plain), rating)
        outline = _outline(work, peaks, z, count, none, sign, none)
    law = calibration.law(state, outline, plain)
    low = calibration.quantile(state, law, PEAK_LEVELS[0])
    median = calibration.quantile(state, law, PEAK_LEVELS[1])
    high = calibration.quantile(state, law, PEAK_LEVELS[2])
    if len(slack):
        outline = _outline(work, peaks, z, count, none, sign, slack)
        law = calibration.law(state, outline, plain)
    probability, at = calibration.chance_above(state, law, rating), 0
    while at < count - 1 and work[SHIFTED, at] < outline.highest:
        at += 1
    energy = 0.0
    if probability >= _LEAST_PROBABILITY:
        passing, energy = scenarios.sum_above(work, z, count, peaks, rating)
        energy *= probability / max(passing, probability)  # where the band is too wide for this meter's peaks
        least = 0.0  # the peak's own interval, which counts far beyond the scenarios' reach
        for part in range(_TAIL_PARTS):
            level = 1 - probability * (part + 0.5) / _TAIL_PARTS
            least += calibration.quantile(state, law, level) - rating
        energy = max(energy, probability * least / _TAIL_PARTS)
    return probability, unadjusted, low, median, high, energy, rating - outline.highest, at
