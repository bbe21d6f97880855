"""The ratio correction: how the last few days compare with the same period of earlier cycles."""

import math
from typing import Annotated, NamedTuple

from numpy.typing import DTypeLike

from metercast.models._kernels.runtime.arrays import Floats, unknown
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import SLOT, Stored

_NEAR_ZERO = 0.1  # a divisor under this share of the numbers around it would magnify noise


class RatioState(NamedTuple):
    actual: Annotated[Floats, Stored("actual", SLOT)]  # [slot, day], newest first
    reference: Annotated[Floats, Stored("reference", SLOT)]
    factor: Annotated[Floats, Stored("factor", SLOT)]  # k; NaN where a ratio makes no sense
    # The same mean, of differences; NaN until the slot is seen:
    shift: Annotated[Floats, Stored("shift", SLOT)]
    divisor: Annotated[Floats, Stored("divisor", SLOT)]  # the reference nearest to zero


def new(slots: int, days: int, dtype: DTypeLike) -> RatioState:
    pairs = [unknown((slots, days), dtype) for _ in range(2)]
    return RatioState(*pairs, *(unknown(slots, dtype) for _ in range(3)))


@kernel
def learn(state: RatioState, slot: int, load: float, reference: float) -> None:
    for age in range(state.actual.shape[1] - 1, 0, -1):
        state.actual[slot, age] = state.actual[slot, age - 1]
        state.reference[slot, age] = state.reference[slot, age - 1]
    state.actual[slot, 0] = load
    state.reference[slot, 0] = reference
    _average(state, slot)


@kernel
def revise(state: RatioState, slot: int, old: float, new: float) -> None:
    """Replace one of the slot's readings, if it is kept. Days may be missing, so it is found by value."""
    for age in range(state.actual.shape[1]):
        if state.actual[slot, age] == old:
            state.actual[slot, age] = new
            _average(state, slot)
            return


@kernel
def _average(state: RatioState, slot: int) -> None:
    """k = Σ wᵢ·actualᵢ/referenceᵢ, where wᵢ ∝ (1−α)ⁱ sum to 1, and α = 2/(n+1)."""
    days = state.actual.shape[1]
    alpha = 2 / (days + 1)
    weight, total, factor, shift = 1.0, 0.0, 0.0, 0.0
    divisor = state.reference[slot, 0]
    for age in range(days):
        actual, reference = state.actual[slot, age], state.reference[slot, age]
        if math.isnan(actual):
            break
        sound = _divides(reference, actual) and (reference > 0) == (divisor > 0)
        factor += weight * actual / reference if sound else math.nan
        shift += weight * (actual - reference)
        total += weight
        weight *= 1 - alpha
        if abs(reference) < abs(divisor):
            divisor = reference
    state.factor[slot] = factor / total
    state.shift[slot] = shift / total
    state.divisor[slot] = divisor


@kernel
def _divides(divisor: float, value: float) -> bool:
    same_sign = (divisor > 0 and value > 0) or (divisor < 0 and value < 0)
    return same_sign and abs(divisor) >= _NEAR_ZERO * abs(value)


@inlined
def correct(state: RatioState, slot: int, mean: float) -> float:
    """k·Z; or Z plus the difference, near zero and with mixed signs. NaN until the slot is seen."""
    factor: float = state.factor[slot]
    shift: float = state.shift[slot]
    if math.isnan(factor) or not _divides(state.divisor[slot], mean):
        return mean + shift
    return factor * mean
