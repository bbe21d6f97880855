"""Quantiles from the published model's recent mean absolute error at each anchor lead."""

import math

from metercast.models._kernels.jit import inner_kernel
from metercast.models._kernels.meter_state import MeterState, Shared

_MEMORY_DAYS = 14
_FIRST_SPREAD = 0.2  # of the load, until a forecast has been scored


@inner_kernel
def learn(state: MeterState, shared: Shared, load: float) -> None:
    rate = 1 / min(state.learned[0] + 1, _MEMORY_DAYS * shared.slots)
    for anchor in range(len(shared.leads)):
        miss = abs(load - shared.past[shared.published, anchor])
        if not math.isnan(miss):
            state.spread[anchor] += rate * (miss - state.spread[anchor])
        elif math.isnan(state.spread[anchor]):
            state.spread[anchor] = _FIRST_SPREAD * abs(load)


@inner_kernel
def publish(state: MeterState, shared: Shared) -> None:
    """Fill `forecast`, and the last two rows of `paths`."""
    paths, forecast, deviations = shared.paths, shared.forecast, shared.deviations
    floor = -math.inf if state.negative[0] else 0.0
    for index in range(paths.shape[1]):
        anchor, share = shared.anchor[index], shared.earlier_share[index]
        spread = (1 - share) * state.spread[anchor] + share * state.spread[max(anchor - 1, 0)]
        value = paths[shared.published, index]
        if len(deviations):
            paths[-2, index] = max(value + deviations[0] * spread, floor)
            paths[-1, index] = max(value + deviations[-1] * spread, floor)
        if index < forecast.shape[1]:
            forecast[0, index] = value
            for quantile in range(len(deviations)):
                forecast[1 + quantile, index] = max(value + deviations[quantile] * spread, floor)
