"""The weighted moving average."""

from metercast.models._kernels.arrays import Floats
from metercast.models._kernels.jit import kernel
from metercast.models._kernels.window import known


@kernel
def forecast(values: Floats, weights: Floats) -> float:
    """Σwᵢxᵢ / Σwᵢ over the values so far, newest first. NaN if there are none."""
    weighted = total = 0.0
    for age in range(known(values, len(weights))):
        weighted += weights[age] * values[age]
        total += weights[age]
    return weighted / total
