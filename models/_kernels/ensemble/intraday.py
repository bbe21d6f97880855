"""Corrects the day regression from what has been read since, at each lead within a day.

forecast(lead) = day regression + w(lead)·x, where x holds its latest misses and other forecasts
"""

from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.observation import HALF_HOURS, TINY, clip
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import SLOT, Input, Stored, declared_inputs, prior_weights

# For each half-hour:
_HOURS_RATE = 0.25
_DAY_RATE = 0.04
_SIZE_RATE = 0.002


class IntradayInputs(NamedTuple):
    """Rival forecasts are given as their distance from the day regression's, now and at the target."""

    miss: Annotated[float, Input("miss", 0.3)]
    miss_change: Annotated[float, Input("miss_change", 0.09)]
    miss_hours: Annotated[float, Input("miss_hours", 0.09)]
    miss_day: Annotated[float, Input("miss_day", 0.09)]
    miss_clipped: Annotated[float, Input("miss_clipped", 0.09)]
    miss_in_proportion: Annotated[float, Input("miss_in_proportion", 0.03)]
    miss_yesterday: Annotated[float, Input("miss_yesterday", 0.03)]
    base_now: Annotated[float, Input("base_now", 0.03)]
    base: Annotated[float, Input("base", 0.03)]
    normal_now: Annotated[float, Input("normal_now", 0.03)]
    normal: Annotated[float, Input("normal", 0.03)]
    analogue_miss: Annotated[float, Input("analogue_miss", 0.06)]
    analogue: Annotated[float, Input("analogue", 0.06)]
    hwt: Annotated[float, Input("hwt", 0.03)]
    rise: Annotated[float, Input("rise", 3e-4)]
    constant: Annotated[float, Input("constant", 0.2)]


INPUTS = declared_inputs(IntradayInputs)


def means(hours: float) -> Floats:
    """The weights to begin with, at a lead."""
    fade, analogue, normal = 0.88**hours, 0.25 * 0.96**hours, 0.05 + 0.15 * 0.7**hours
    return prior_weights(
        INPUTS,
        miss=(1 - analogue) * fade,
        analogue=analogue,
        analogue_miss=analogue * fade,
        normal=normal,
        normal_now=-normal * fade,
    )


class Rivals(NamedTuple):
    """Other forecasts of a target."""

    base: float
    normal: float
    analogue: float
    analogue_miss: float  # at the latest interval
    hwt: float


class Misses(NamedTuple):
    """The day regression's errors."""

    latest: Annotated[Floats, Stored("latest")]
    change: Annotated[Floats, Stored("change")]
    hours: Annotated[Floats, Stored("hours")]
    day: Annotated[Floats, Stored("day")]
    size: Annotated[Floats, Stored("size")]
    by_slot: Annotated[Floats, Stored("by_slot", SLOT)]
    # At the latest interval:
    expected: Annotated[Floats, Stored("expected")]
    base: Annotated[Floats, Stored("base")]
    normal: Annotated[Floats, Stored("normal")]


def new_misses(slots: int) -> Misses:
    zero = np.zeros(1)
    return Misses(zero, zero, zero, zero, zero, np.zeros(slots, np.float32), zero, zero, zero)


@kernel
def smooth(hours: Floats, day: Floats, value: float, slots: int) -> None:
    """Move the means of the last few hours and of the last day."""
    hours[0] += _HOURS_RATE * HALF_HOURS / slots * (value - hours[0])
    day[0] += _DAY_RATE * HALF_HOURS / slots * (value - day[0])


@kernel
def note(misses: Misses, slot: int, miss: float, days: float) -> None:
    slots = len(misses.by_slot)
    misses.change[0] = miss - misses.latest[0]
    misses.latest[0] = misses.by_slot[slot] = miss
    smooth(misses.hours, misses.day, miss, slots)
    misses.size[0] += max(_SIZE_RATE * HALF_HOURS, 1 / (1 + days)) / slots * (abs(miss) - misses.size[0])


@kernel
def latest_load(misses: Misses) -> float:
    return float(misses.expected[0] + misses.latest[0])


@inlined
def describe(
    misses: Misses, slot: int, expected: float, rivals: Rivals, scale: float, limit: float
) -> IntradayInputs:
    """`limit` is how far the slower forecasts may pull."""
    miss, size = misses.latest[0], 0.8 * abs(expected) + 0.2 * scale
    size_now = 0.8 * abs(misses.expected[0]) + 0.2 * scale + TINY
    return IntradayInputs(
        miss=miss,
        miss_change=misses.change[0],
        miss_hours=misses.hours[0] - miss,
        miss_day=misses.day[0] - miss,
        miss_clipped=clip(miss, misses.size[0]),
        miss_in_proportion=miss * (min(size / size_now, 5.0) - 1),
        miss_yesterday=clip(misses.by_slot[slot], limit),
        base_now=misses.base[0] - misses.expected[0],
        base=rivals.base - expected,
        normal_now=clip(misses.normal[0] - misses.expected[0], limit),
        normal=clip(rivals.normal - expected, limit),
        analogue_miss=rivals.analogue_miss,
        analogue=rivals.analogue - expected,
        hwt=clip(rivals.hwt - expected, limit),  # it can diverge
        rise=expected - misses.expected[0],
        constant=misses.size[0],
    )
