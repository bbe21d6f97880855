"""How a meter's real peaks have lain against those of its scenarios.

centre = highest + spread·(w₀·lift + w₁·excess)     by a robust ridge regression
peak   = centre + u·(above if u > 0 else below)     u as it has been, from a cautious prior

`lift` and `excess` are in spreads. `excess` is how far the scenarios' peak lies beyond the meter's usual
high: such a forecast tends to overshoot.
"""

import numpy as np
from numpy.typing import NDArray

from metercast.models._kernels.alerts.terms import Record
from metercast.models._kernels.overload.scenarios import Outline
from metercast.models._kernels.runtime.jit import kernel

_POINTS, _STEP = 65, 0.25  # of the grid on which u's distribution is kept
_EDGE = _STEP * (_POINTS - 1) / 2
_SMOOTHING = 0.35  # to either side of an outcome
_MEMORY, _PRIOR_WEIGHT = 260, 15  # in peaks
_FIRST_LIFT, _FIRST_EXCESS, _RIDGE = 0.6, -0.25, 30.0
_LARGEST_INPUT, _LARGEST_FULL_ERROR = 2.0, 1.5  # in spreads
_HIGH_LEVEL, _HIGH_RATE = 0.93, 0.03  # the usual high is this expectile of the peaks
_NEW_LEVEL = 12.0  # in spreads beyond the usual high, which then starts again

STATE = np.dtype(
    [
        ("peaks", np.float64),  # how many it has learned
        ("usual_high", np.float64),
        ("high_peaks", np.float64),  # how many of them that rests on
        ("products", np.float64, 3),  # sums of lift², lift·excess and excess²
        ("moments", np.float64, 2),  # and of each with the error that the first weights leave
        ("below", np.float32, _POINTS),  # the chance that u lies below each point
    ],
    align=True,
)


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
def excess(state: Record, outline: Outline) -> float:
    beyond = (outline.highest + outline.lift - state.usual_high) / _spread(outline)
    return float(min(max(beyond, 0.0), _LARGEST_INPUT)) if state.high_peaks else 0.0


@kernel
def _lift(outline: Outline) -> float:
    return min(max(outline.lift / _spread(outline), -_LARGEST_INPUT), _LARGEST_INPUT)


@kernel
def centre(state: Record, outline: Outline, beyond: float) -> float:
    """`beyond` is the `excess` of the forecast without its planned changes."""
    a, b, c = state.products[0] + _RIDGE, state.products[1], state.products[2] + _RIDGE
    lift = _FIRST_LIFT + (c * state.moments[0] - b * state.moments[1]) / (a * c - b * b)
    pull = _FIRST_EXCESS + (a * state.moments[1] - b * state.moments[0]) / (a * c - b * b)
    return float(outline.highest + _spread(outline) * (lift * _lift(outline) + pull * beyond))


@kernel
def _standardised(outline: Outline, middle: float, peak: float) -> float:
    return (peak - middle) / (outline.above if peak > middle else outline.below)


@kernel
def chance_above(state: Record, outline: Outline, middle: float, peak: float) -> float:
    place = min(max((_standardised(outline, middle, peak) + _EDGE) / _STEP, 0.0), _POINTS - 1.0)
    point = min(int(place), _POINTS - 2)
    low, high = np.float64(state.below[point]), np.float64(state.below[point + 1])
    return float(1 - low - (place - point) * (high - low))


@kernel
def quantile(state: Record, outline: Outline, middle: float, level: float) -> float:
    point = 0
    while point < _POINTS - 2 and state.below[point + 1] < level:
        point += 1
    low, high = np.float64(state.below[point]), np.float64(state.below[point + 1])
    u = (point + (level - low) / (high - low)) * _STEP - _EDGE
    return float(middle + u * (outline.above if u > 0 else outline.below))


@kernel
def learn(
    states: NDArray[np.void], highest: float, lift: float, below: float, above: float, peak: float
) -> None:
    """A span has ended with this `peak`. The other four are the outline that its forecast had."""
    state, outline = states[0], Outline(highest, lift, below, above)
    spread, lift, beyond = _spread(outline), _lift(outline), excess(state, outline)
    middle = centre(state, outline, beyond)
    state.peaks += 1

    u = min(max(_standardised(outline, middle, peak), _SMOOTHING - _EDGE), _EDGE - _SMOOTHING)
    rate = 1 / min(state.peaks + _PRIOR_WEIGHT, _MEMORY)
    for point in range(1, _POINTS - 1):
        seen = min(max(0.5 + (point * _STEP - _EDGE - u) / (2 * _SMOOTHING), 0.0), 1.0)
        state.below[point] += rate * (seen - state.below[point])

    weight = _LARGEST_FULL_ERROR / max(abs(peak - middle) / spread, _LARGEST_FULL_ERROR)
    error, keep = (peak - highest) / spread - _FIRST_LIFT * lift - _FIRST_EXCESS * beyond, 1 - 1 / _MEMORY
    for index, product in enumerate((lift * lift, lift * beyond, beyond * beyond)):
        state.products[index] = keep * state.products[index] + weight * product
    for index, moment in enumerate((lift * error, beyond * error)):
        state.moments[index] = keep * state.moments[index] + weight * moment

    rise = peak - state.usual_high
    state.high_peaks = 1 if rise > _NEW_LEVEL * spread else state.high_peaks + 1
    share = max(_HIGH_RATE, 1 / state.high_peaks) * (_HIGH_LEVEL if rise > 0 else 1 - _HIGH_LEVEL)
    state.usual_high = peak if state.high_peaks == 1 else state.usual_high + share * rise
