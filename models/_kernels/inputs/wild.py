"""Tells an outside forecast's wild values from news. One that knows of a storm drifts away from the meter's
own forecast, and one that knows of a restart returns to last week's load. A wild value jumps away from both.
"""

import math

import numpy as np

from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel

_JUMP_ERRORS, _JUMP_SHARE = 3.0, 0.15  # a sound jump: so many usual errors, plus this share of the load
_FORESEEN_MARGIN = 1.5
_FURTHEST = 5.0  # in jumps
_MOSTLY = 0.75


@kernel
def largest_jump(usual_error: float, scale: float, foreseen: float) -> float:
    """`foreseen` is the largest that the sender has been right about."""
    return max(_JUMP_ERRORS * usual_error + _JUMP_SHARE * scale, _FORESEEN_MARGIN * foreseen)


@kernel
def abstain(path: Floats, own: Floats, last_week: Floats, jump: float) -> None:
    """Put NaN in the place of wild values. If most are, the rest are near only by chance."""
    before, most, known, wild = 0.0, jump, 0, 0
    for index in range(len(path)):
        apart = np.float64(path[index] - own[index])
        if math.isnan(apart):
            most = 2 * jump  # it may have drifted meanwhile
            continue
        known += 1
        has_drifted = min(abs(apart - before), abs(apart)) <= most and abs(apart) <= _FURTHEST * jump
        if has_drifted or abs(path[index] - last_week[index]) <= jump:
            before, most = apart, jump
        else:
            path[index], wild = math.nan, wild + 1
    for index in range(len(path) if wild > _MOSTLY * known else 0):
        path[index] = math.nan
