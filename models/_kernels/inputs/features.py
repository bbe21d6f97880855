"""An input as a regression sees it, whatever its unit: its level, and its levels just before and after.

z = (value − mean) / deviation        level = z, and a ramp from 0 to 1 between each two knots
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.observation import HALF_HOURS, LARGEST, clip, ramp
from metercast.models._kernels.runtime.arrays import Floats, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import Input, Stored

_MEMORY_DAYS = 120
_FURTHEST = 6.0  # in deviations: a value beyond counts as this far
_KNOTS = (-5.0, -2.0, -1.0, -0.33, 0.33, 1.0, 2.0, 5.0)
_RATES = (0.5, 0.12)  # for each half-hour: of what is near in time, and of what is hours away
_WEAK, _STRONG = 0.2, 0.5  # in deviations: a value counts as high or low from the first, fully by the second
_NARROW, _NARROW_DAYS = 0.03, 7  # in deviations: values so close for so long start it afresh

_AROUND = tuple(f"{side}.{span}" for span in ("near", "hours") for side in ("high", "low"))
# `after` and `before` are for an interval near a high or a low, and `still` for one within a long one.
FEATURES = (
    Input("level", 0.05),
    *(Input(f"above{knot:g}", 0.03) for knot in _KNOTS[:-1]),
    *(Input(f"{when}.{what}", 0.01) for when in ("after", "before") for what in _AROUND),
    *(Input(f"still.{what}", 0.03) for what in _AROUND),
)
_AFTER, _BEFORE, _STILL = (len(_KNOTS) + group * len(_AROUND) for group in range(3))


class Standards(NamedTuple):
    """By input."""

    mean: Annotated[Floats, Stored("mean", "user_input")]
    variance: Annotated[Floats, Stored("variance", "user_input")]
    seen: Annotated[Floats, Stored("seen", "user_input")]
    # The latest run of values within a narrow range:
    lowest: Annotated[Floats, Stored("lowest", "user_input")]
    highest: Annotated[Floats, Stored("highest", "user_input")]
    run: Annotated[Floats, Stored("run", "user_input")]
    after: Annotated[Floats, Stored("after", "user_input")]  # the levels smoothed so far


def new(inputs: int) -> Standards:
    zero = np.zeros(inputs)
    return Standards(zero, zero, zero, zero, zero, zero, unknown((inputs, len(_AROUND)), np.float32))


@kernel
def standardise(state: Standards, which: int, value: float, slots: int) -> None:
    """Take in the present value, if there is one."""
    if not abs(value) < LARGEST:
        return
    deviation = math.sqrt(state.variance[which])
    lowest, highest, run = min(state.lowest[which], value), max(state.highest[which], value), state.run[which]
    if highest - lowest > _NARROW * deviation:
        lowest, highest, run = value, value, 0.0
    elif highest > lowest and run > _NARROW_DAYS * slots:  # a new unit, or a wild value among its first
        state.seen[which] = deviation = run = 0.0
    state.lowest[which], state.highest[which], state.run[which] = lowest, highest, run + 1
    count = state.seen[which] = min(state.seen[which] + 1, _MEMORY_DAYS * slots)
    distance = value - state.mean[which]
    distance = clip(distance, 2 * _FURTHEST * deviation) if deviation else distance
    state.mean[which] += distance / count
    state.variance[which] = (1 - 1 / count) * (state.variance[which] + distance * distance / count)


@kernel
def describe(state: Standards, which: int, values: Floats, slots: int, table: Floats) -> None:
    """Fill table[lead, feature] from values[lead]. Where that is unknown, the first feature is NaN."""
    mean, deviation = state.mean[which], math.sqrt(state.variance[which])
    for lead in range(len(table)):
        distance = values[lead] - mean if state.seen[which] else math.nan
        z = clip(distance / deviation if distance else 0.0, _FURTHEST)
        table[lead, 0] = z / _FURTHEST if abs(values[lead]) < LARGEST and state.seen[which] else math.nan
        for knot in range(len(_KNOTS) - 1):
            table[lead, 1 + knot] = ramp(z, _KNOTS[knot], _KNOTS[knot + 1] - _KNOTS[knot])
    for column in range(len(_AROUND)):
        rate, side = 1 - (1 - _RATES[column // 2]) ** (HALF_HOURS / slots), -1.0 if column % 2 else 1.0
        _trail(table, _AFTER + column, 1, side, rate, np.float64(state.after[which, column]))
        _trail(table, _BEFORE + column, -1, side, rate, math.nan)
        state.after[which, column] = table[1, _AFTER + column]
        for lead in range(len(table)):
            strength = _strength(table[lead, 0], side)
            table[lead, _STILL + column] = table[lead, _AFTER + column] * strength
            table[lead, _AFTER + column] *= 1 - strength
            table[lead, _BEFORE + column] *= 1 - strength


@kernel
def _strength(level: float, side: float) -> float:
    return math.nan if math.isnan(level) else ramp(side * level * _FURTHEST, _WEAK, _STRONG)


@kernel
def _trail(table: Floats, column: int, direction: int, side: float, rate: float, smoothed: float) -> None:
    """Smooth the levels on one `side` of the mean, forwards or backwards in time. A hole starts it afresh."""
    for step in range(len(table)):
        lead = step if direction > 0 else len(table) - 1 - step
        strength = _strength(table[lead, 0], side)
        table[lead, column] = smoothed = strength if math.isnan(smoothed) else smoothed
        smoothed += rate * (strength - smoothed)
