"""How a meter's real peaks have lain against those of its scenarios.

centre = highest + w·lift                           w by a robust ridge regression
x      = centre + u·(above if u > 0 else below)     u as it has been, from a cautious prior
peak   = x, but beyond the knee only `slope` times as far

The knee is the meter's usual high. Panels and machines have a size, so forecasts beyond it overshoot.
A limiter makes the peaks repeat at a ceiling. The more often they have, the less likely one is to pass it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.alerts.terms import Record
from metercast.models._kernels.overload.scenarios import Outline
from metercast.models._kernels.runtime.jit import kernel

_POINTS, _STEP = 65, 0.25  # of the grid on which u's distribution is kept
_EDGE = _STEP * (_POINTS - 1) / 2
_SMOOTHING = 0.35  # to either side of an outcome
_MEMORY, _PRIOR_WEIGHT = 260, 15  # in peaks
_FIRST_LIFT, _LIFT_RIDGE = 0.6, 20.0
_FIRST_SLOPE, _SLOPE_RIDGE, _LEAST_SLOPE, _LARGEST_SLOPE = 0.8, 10.0, 0.5, 1.2
_HIGH_LEVEL, _HIGH_RATE = 0.93, 0.015  # the usual high is this expectile of the peaks
# In spreads:
_LARGEST_LIFT, _LARGEST_FULL_ERROR, _LARGEST_EXCESS = 2.0, 1.5, 3.0
_LOWEST_KNEE = -1.5  # from the centre, so that a load that has really grown is still believed
_SAME_PEAK, _LOWEST_CEILING = 0.05, -3.0

STATE = np.dtype(
    [
        ("peaks", np.float64),  # how many it has learned
        ("usual_high", np.float64),
        # Fading sums, in spreads: lift², and lift times the error that the first w leaves
        ("lift_square", np.float64),
        ("lift_error", np.float64),
        # and how far x was expected to lie beyond the knee, and the peak did
        ("expected_excess", np.float64),
        ("excess", np.float64),
        ("ceiling", np.float64),
        ("repeats", np.float64),  # of the peak at that ceiling, with none above it since
        ("below", np.float32, _POINTS),  # the chance that u lies below each point
    ],
    align=True,
)


class PeakLaw(NamedTuple):
    """With u's distribution, that of one forecast's peak."""

    centre: float
    below: float
    above: float
    knee: float
    slope: float
    ceiling: float
    passing: float  # the share of the peaks that reach the ceiling and go on


def new() -> NDArray[np.void]:
    """u starts as Student's t with four degrees of freedom."""
    states, u = np.zeros(1, STATE), np.linspace(-_EDGE, _EDGE, _POINTS)
    ratio = u / np.sqrt(4 + u * u)
    below = 0.5 + ratio * (3 - ratio * ratio) / 4
    states["below"] = (below - below[0]) / (below[-1] - below[0])
    return states


@kernel
def _spread(outline: Outline) -> float:
    return (outline.below + outline.above) / 2


@kernel
def _lift(outline: Outline) -> float:
    return min(max(outline.lift / _spread(outline), -_LARGEST_LIFT), _LARGEST_LIFT)


@kernel
def _centre(state: Record, outline: Outline) -> float:
    weight = _FIRST_LIFT + state.lift_error / (state.lift_square + _LIFT_RIDGE)
    return float(outline.highest + weight * _lift(outline) * _spread(outline))


@kernel
def law(state: Record, outline: Outline, plain: Outline) -> PeakLaw:
    """`plain` is the outline without the planned changes, which move the knee and the ceiling."""
    centre, usual, spread = _centre(state, outline), _centre(state, plain), _spread(plain)
    knee = max(state.usual_high, usual + _LOWEST_KNEE * spread) if state.peaks else math.inf
    slope = (state.excess + _FIRST_SLOPE * _SLOPE_RIDGE) / (state.expected_excess + _SLOPE_RIDGE)
    slope, moved = min(max(slope, _LEAST_SLOPE), _LARGEST_SLOPE), centre - usual
    held = state.repeats > 1 and state.ceiling > usual + _LOWEST_CEILING * spread
    passing = 1 / state.repeats if held else 1.0
    return PeakLaw(centre, outline.below, outline.above, knee + moved, slope, state.ceiling + moved, passing)


@kernel
def _u(of: PeakLaw, x: float) -> float:
    return (x - of.centre) / (of.above if x > of.centre else of.below)


@kernel
def _x(of: PeakLaw, place: float) -> float:
    """At a place on the grid."""
    u = place * _STEP - _EDGE
    return of.centre + u * (of.above if u > 0 else of.below)


@kernel
def chance_above(state: Record, of: PeakLaw, peak: float) -> float:
    x = of.knee + (peak - of.knee) / of.slope if peak > of.knee else peak
    place = min(max((_u(of, x) + _EDGE) / _STEP, 0.0), _POINTS - 1.0)
    point = min(int(place), _POINTS - 2)
    low, high = np.float64(state.below[point]), np.float64(state.below[point + 1])
    return float(1 - low - (place - point) * (high - low)) * (of.passing if peak >= of.ceiling else 1.0)


@kernel
def quantile(state: Record, of: PeakLaw, level: float) -> float:
    peak = _without_ceiling(state, of, level)
    if peak <= of.ceiling or of.passing == 1:
        return peak
    beyond = 1 - (1 - level) / of.passing
    return max(_without_ceiling(state, of, beyond), of.ceiling) if beyond > 0 else of.ceiling


@kernel
def _without_ceiling(state: Record, of: PeakLaw, level: float) -> float:
    point = 0
    while point < _POINTS - 2 and state.below[point + 1] < level:
        point += 1
    low, high = np.float64(state.below[point]), np.float64(state.below[point + 1])
    x = _x(of, point + (level - low) / (high - low))
    return of.knee + (x - of.knee) * of.slope if x > of.knee else x


@kernel
def learn(
    states: NDArray[np.void], highest: float, lift: float, below: float, above: float, peak: float
) -> None:
    """A span has ended with this `peak`. The other four are the outline that its forecast had."""
    state, outline, keep = states[0], Outline(highest, lift, below, above), 1 - 1 / _MEMORY
    of, spread, lift = law(state, outline, outline), _spread(outline), _lift(outline)
    state.peaks += 1

    expected = 0.0
    for point in range(_POINTS - 1):
        expected += (state.below[point + 1] - state.below[point]) * max(_x(of, point + 0.5) - of.knee, 0.0)
    state.expected_excess = keep * state.expected_excess + min(expected / spread, _LARGEST_EXCESS)
    state.excess = keep * state.excess + min(max(peak - of.knee, 0.0) / spread, _LARGEST_EXCESS)

    u = min(max(_u(of, peak), _SMOOTHING - _EDGE), _EDGE - _SMOOTHING)
    rate = 1 / min(state.peaks + _PRIOR_WEIGHT, _MEMORY)
    for point in range(1, _POINTS - 1):
        seen = min(max(0.5 + (point * _STEP - _EDGE - u) / (2 * _SMOOTHING), 0.0), 1.0)
        state.below[point] += rate * (seen - state.below[point])

    weight = lift * _LARGEST_FULL_ERROR / max(abs(peak - of.centre) / spread, _LARGEST_FULL_ERROR)
    state.lift_square = keep * state.lift_square + weight * lift
    state.lift_error = keep * state.lift_error + weight * ((peak - highest) / spread - _FIRST_LIFT * lift)

    if abs(peak - state.ceiling) <= _SAME_PEAK * spread and state.peaks > 1:
        state.ceiling, state.repeats = max(peak, state.ceiling), state.repeats + 1
    elif peak > state.ceiling or not state.repeats:
        state.ceiling, state.repeats = peak, 0

    rise = peak - state.usual_high
    share = max(_HIGH_RATE, 1 / state.peaks) * (_HIGH_LEVEL if rise > 0 else 1 - _HIGH_LEVEL)
    state.usual_high = peak if state.peaks == 1 else state.usual_high + share * rise
