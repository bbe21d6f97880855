"""What values at steps of their own say of any other interval. Weather and inputs all go by these rules.

- An INSTANT lies on the line between two points. With no point soon after it, a point holds for its seconds.
- A MEAN is averaged over a curve that keeps every point's own mean, so that an hour's sun rises through its
  quarters.
- A HELD value is averaged too, but stays level for its seconds, as a price does.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metercast.models._kernels.calendar import HOUR
from metercast.models._kernels.observation import clip
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.vectors import assume

INSTANT, MEAN, HELD = range(3)

# Instants this far apart are still joined by a line. Over a longer hole the day's cycle would be lost.
_LONGEST_BRIDGE = 3 * HOUR
# An average is given for an interval if this share of it is known.
_LEAST_COVER = 0.5
_UNLISTED = np.zeros(0)


class Points(NamedTuple):
    """In order of time, no two overlapping."""

    times: Floats  # and `seconds`, unless they have an even `step` from `first`
    seconds: Floats
    first: int
    step: int
    values: NDArray[Any]
    turn: int  # where the first value lies, in a ring
    lowest: float  # a value outside these is unknown
    highest: float


def resampled(
    times: ArrayLike, seconds: ArrayLike, values: ArrayLike, rule: int, start: int, interval: int, count: int
) -> NDArray[np.float64]:
    """A value for each of `count` intervals from `start`; NaN where the points do not say."""
    times, seconds, values = (np.array(column, np.float64) for column in (times, seconds, values))
    found = np.full(count, np.nan)
    _resample(times, seconds, values, rule, start, interval, found)
    return found


@kernel
def _resample(
    times: Floats, seconds: Floats, values: Floats, rule: int, start: int, interval: int, found: Floats
) -> None:
    fill(Points(times, seconds, 0, 0, values, 0, -math.inf, math.inf), rule, start, interval, 1.0, found)


@kernel
def even(first: int, step: int, values: NDArray[Any], turn: int, lowest: float, highest: float) -> Points:
    return Points(_UNLISTED, _UNLISTED, first, step, values, turn, lowest, highest)


@kernel
def fill(points: Points, rule: int, start: int, interval: int, unit: float, found: Floats) -> None:
    """Write what is known of the intervals from `start` on over `found`, and leave the rest."""
    first, stride = _last_by(points, start), interval // max(points.step, 1)
    # Most often each interval is just one of even points, which is several times quicker to read.
    aligned = points.first + first * points.step == start and stride * points.step == interval
    for index in range(len(found)):
        if aligned and (stride == 1 or rule == INSTANT):
            value = _value(points, first + index * stride)
        elif aligned:
            value = _average(points, rule, first + index * stride, start + index * interval, interval)
        else:
            value = value_over(points, rule, start + index * interval, interval)
        if not math.isnan(value):
            found[index] = value * unit


@kernel
def value_over(points: Points, rule: int, start: int, interval: int) -> float:
    point = _last_by(points, start)
    if rule == INSTANT:
        return _instant(points, point, start)
    return _average(points, rule, point, start, interval)


@inlined
def _average(points: Points, rule: int, point: int, start: int, interval: int) -> float:
    amount, known = 0.0, 0.0
    for each in range(max(point, 0), len(points.values)):
        time, seconds = _span(points, each)
        if time >= start + interval:
            break
        low, high, value = max(start, time), min(start + interval, time + seconds), _value(points, each)
        if high > low and not math.isnan(value):
            if rule == MEAN and high - low < seconds:
                value += _rise(points, each) * (((low + high) / 2 - time) / seconds - 0.5)
            amount, known = amount + value * (high - low), known + (high - low)
    return amount / known if known >= _LEAST_COVER * interval else math.nan


@kernel
def _instant(points: Points, point: int, at: int) -> float:
    value, after = _value(points, point), _value(points, point + 1)
    if math.isnan(value):
        return math.nan
    time, seconds = _span(points, point)
    if at > time and not math.isnan(after):
        gap = _span(points, point + 1)[0] - time
        if gap <= max(seconds, _LONGEST_BRIDGE):
            return value + (after - value) * (at - time) / gap
    return value if at < time + seconds else math.nan


@kernel
def _rise(points: Points, point: int) -> float:
    """Through a point: as between its neighbours, but overshooting neither. None at a peak or a hole."""
    value = _value(points, point)
    left, right = value - _value(points, point - 1), _value(points, point + 1) - value
    if not (left * right > 0 and _touches_next(points, point - 1) and _touches_next(points, point)):
        return 0.0
    return clip((left + right) / 2, 2 * min(abs(left), abs(right)))


@kernel
def _touches_next(points: Points, point: int) -> bool:
    time, seconds = _span(points, point)
    return time + seconds == _span(points, point + 1)[0]


@kernel
def _last_by(points: Points, time: int) -> int:
    """The last point that has begun by then. It may lie outside the values."""
    if points.step:
        return math.floor((time - points.first) / points.step)
    low, high = -1, len(points.times)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if points.times[middle] <= time else (low, middle)
    return low


@inlined
def _span(points: Points, point: int) -> tuple[float, float]:
    if points.step:
        return float(points.first + point * points.step), float(points.step)
    return float(points.times[point]), float(points.seconds[point])


@inlined
def _value(points: Points, point: int) -> float:
    if not 0 <= point < len(points.values):
        return math.nan
    place = points.turn + point
    place -= len(points.values) if place >= len(points.values) else 0
    assume(place >= 0)
    value = float(points.values[place])
    return value if points.lowest <= value <= points.highest else math.nan
