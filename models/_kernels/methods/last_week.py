"""The baseline: the latest reading at the same local time of the week."""

import math

from metercast.models._kernels.calendar import Slot
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined


@inlined
def forecast(week: Floats, slots: int, at: Slot, otherwise: float) -> float:
    """In the first week, the nearest earlier day serves; on the first day, `otherwise`."""
    cell = at.of_week
    for _ in range(7):
        load: float = week[cell]
        if not math.isnan(load):
            return load
        cell += -slots if cell >= slots else 6 * slots
    return otherwise
