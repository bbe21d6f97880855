"""Sums up one day: its readings, leaving out spikes, or its forecast."""

import math
from array import array

import numpy as np

from metercast.models._facade.compiled import Floats, energy_kernels
from metercast.stream._common.times import DAY, HOUR


def sum_day(powers: "array[float]", hours: float, peak: float) -> tuple[float, float, float, float]:
    """The energy, the hours read, those hours with the short gaps, and the new peak.

    `powers` are spread evenly over the day's `hours`, with NaN where there was no reading. They are used up.
    """
    step = hours / len(powers)
    read, bridged, peak = energy_kernels.sift(np.frombuffer(powers), step, peak)
    if read == len(powers):
        return math.fsum(powers) * hours / read, hours, hours, peak
    return math.fsum(powers) * step, read * step, read * step + bridged, peak


def mean_over_day(path: Floats, origin: int, interval: int, start: int, end: int) -> float:
    """The mean forecast for the intervals that start from `start` to `end`. `path` follows `origin`.

    For those that have already gone by, the same time tomorrow stands in. For the last hour of a
    25-hour day, which a path of 24 hours does not reach, the hour before it does.
    """
    first, last = -((origin - start) // interval) - 1, -((origin - end) // interval) - 1
    if first >= 0 and last <= len(path):
        return float(np.add.reduce(path[first:last], None, np.float64)) / (last - first)
    cells = np.arange(first, last)
    cells[cells < 0] += DAY // interval
    cells[cells >= len(path)] -= HOUR // interval
    return float(path.take(cells, mode="clip").mean(dtype=np.float64))
