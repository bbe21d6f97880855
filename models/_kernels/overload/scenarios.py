"""Ways that the load may go within its band, and the peak of each.

load(t) = forecast(t) + z(t)·(upper(t) if z(t) > 0 else lower(t))

z is standard normal at each lead, and alike at leads that are near: errors within a day go together.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from metercast.models._kernels.calendar import HOUR
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel

SCENARIOS = 256
_LARGEST_Z = 2.9  # of so many
# The parts of an error: each one's share of the variance, and the seconds in which it is forgotten.
_PARTS = ((0.35, 36 * HOUR), (0.53, 3 * HOUR), (0.12, 0))
_LEAST_SIDE = 0.2  # of the mean of both. A side that a record or zero has cut short is not certain
_LEAST_SPREAD = 1e-30

# The rows of a work table, by lead from the start of the span:
PATH, LOWER, UPPER, SHIFTED = range(4)


class Outline(NamedTuple):
    """Of the scenarios' peaks."""

    highest: float  # of the forecast itself
    lift: float  # how far above that they lie on average
    below: float  # their standard deviation on each side
    above: float


@functools.lru_cache(maxsize=64)
def draws(interval: int, leads: int) -> Floats:
    """z[lead, scenario]. Only ranks are taken from the random numbers, so that every machine has the same."""
    noise = np.random.RandomState(0).standard_normal((leads, len(_PARTS), SCENARIOS // 2))
    shares, kept = np.array([(share, span / (span + interval)) for share, span in _PARTS]).T[:, :, None]
    for lead in range(1, leads):
        noise[lead] = kept * noise[lead - 1] + np.sqrt(1 - kept**2) * noise[lead]
    errors = (np.sqrt(shares) * noise).sum(axis=1)
    levels = [round(NormalDist().inv_cdf((rank + 0.5) / SCENARIOS), 4) for rank in range(SCENARIOS)]
    return np.array(levels, np.float32)[np.hstack([errors, -errors]).argsort().argsort()]


def band_widths(quantiles: tuple[float, ...]) -> tuple[float, float]:
    """How far the outer quantiles lie below and above the median, in standard deviations; or 0."""
    lowest, highest = (round(NormalDist().inv_cdf(pick((*quantiles, 0.5))), 4) for pick in (min, max))
    return -lowest, highest


@kernel
def take(
    work: Floats, forecast: Floats, first: int, end: int, sign: int, widths: Floats, least: float
) -> None:
    """Fill `work` from a forecast and its band, times `sign`. `least` is a share of the largest load."""
    largest = 0.0
    for lead in range(first, end):
        largest = max(largest, abs(forecast[0, lead]))
    for lead in range(first, end):
        load = forecast[0, lead]
        lower = (load - forecast[1, lead]) / widths[0] if widths[0] else 0.0
        upper = (forecast[-1, lead] - load) / widths[1] if widths[1] else lower
        lower = lower if widths[0] else upper
        floor = max(_LEAST_SIDE * (lower + upper) / 2, least * largest)
        work[PATH, lead - first] = sign * load
        work[LOWER, lead - first] = max(lower if sign > 0 else upper, floor)
        work[UPPER, lead - first] = max(upper if sign > 0 else lower, floor)


@kernel
def outline(work: Floats, z: Floats, count: int, peaks: Floats) -> Outline:
    """Fill `peaks` with each scenario's, about the path in the row SHIFTED."""
    highest = reached = -math.inf
    for lead in range(count):
        highest = max(highest, work[SHIFTED, lead])
        reached = max(reached, work[SHIFTED, lead] - _LARGEST_Z * work[LOWER, lead])  # by every scenario
    for scenario in range(SCENARIOS):
        peaks[scenario] = -math.inf
    for lead in range(count):
        path, lower, upper, row = work[SHIFTED, lead], work[LOWER, lead], work[UPPER, lead], z[lead]
        for scenario in range(SCENARIOS if path + _LARGEST_Z * upper >= reached else 0):
            value = path + row[scenario] * (upper if row[scenario] > 0 else lower)
            peaks[scenario] = value if value > peaks[scenario] else peaks[scenario]
    lift = below = above = 0.0
    for scenario in range(SCENARIOS):
        lift += peaks[scenario] - highest
    lift /= SCENARIOS
    for scenario in range(SCENARIOS):
        distance = peaks[scenario] - highest - lift
        below += min(distance, 0.0) ** 2
        above += max(distance, 0.0) ** 2
    half = SCENARIOS / 2
    least = max(_LEAST_SPREAD, abs(highest) * 1e-6)  # single precision tells no less
    return Outline(highest, lift, max(math.sqrt(below / half), least), max(math.sqrt(above / half), least))


@kernel
def sum_above(work: Floats, z: Floats, count: int, peaks: Floats, rating: float) -> tuple[float, float]:
    """After `outline`, whose `peaks` it spoils: the share that pass a rating, and the mean sum above it."""
    passing, total, sums = 0, 0.0, peaks
    for scenario in range(SCENARIOS):
        passing += peaks[scenario] > rating
        sums[scenario] = 0
    for lead in range(count):
        path, lower, upper = np.float32(work[SHIFTED, lead] - rating), work[LOWER, lead], work[UPPER, lead]
        row = z[lead]
        for scenario in range(SCENARIOS if path + _LARGEST_Z * upper > 0 else 0):
            value = path + row[scenario] * (upper if row[scenario] > 0 else lower)
            sums[scenario] += value if value > 0 else np.float32(0)
    for scenario in range(SCENARIOS):
        total += sums[scenario]
    return passing / SCENARIOS, total / SCENARIOS
