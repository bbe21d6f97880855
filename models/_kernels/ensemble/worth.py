"""What a correction, such as the weather's, has been worth at each lead: how much to add, and what it saves.

    slope = Σ c·e/n / Σ c²/n        n = |e| + |e − c|, for a correction c and the uncorrected error e

A right correction has a slope of 1 and a useless one 0, so a forecast that goes wrong is soon left out.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.observation import ramp
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import ANCHOR, Stored

SHARE, NARROWING = range(2)

_ERROR_DAYS = 20
_USELESS_SLOPE, _SOUND_SLOPE = 0.2, 0.7  # chance alone moves a slope by a few tenths
_NARROWEST, _WIDEST = 0.2, 2.0


class Worth(NamedTuple):
    agreement: Annotated[Floats, Stored("agreement", ANCHOR)]  # the slope's two sums
    size: Annotated[Floats, Stored("size", ANCHOR)]
    # The mean absolute error when there was a correction, and what it would have been:
    error_with: Annotated[Floats, Stored("error_with", ANCHOR)]
    error_without: Annotated[Floats, Stored("error_without", ANCHOR)]
    effect: Annotated[Floats, Stored("channel_effect", "channel")]  # each channel's mean absolute effect


def new(anchors: int, channels: int = 0) -> Worth:
    zero = np.zeros(anchors, np.float32)
    return Worth(zero, zero, zero, zero, np.zeros(channels, np.float32))


@kernel
def share(state: Worth, anchor: int) -> float:
    """How much of the correction to add, from 0 to 1."""
    if not state.size[anchor]:
        return 1.0
    return ramp(state.agreement[anchor] / state.size[anchor], _USELESS_SLOPE, _SOUND_SLOPE - _USELESS_SLOPE)


@kernel
def learn(state: Worth, anchor: int, error: float, correction: float, slots: int, days: int) -> None:
    """`error` is the published forecast's, and `correction` the whole of what was offered for it.

    The slope remembers so many `days`.
    """
    plain = error + share(state, anchor) * correction  # the share has moved little since
    norm = abs(plain) + abs(plain - correction)
    if correction and 0 < norm < math.inf:
        rate = 1 / (days * slots)
        state.agreement[anchor] += rate * (correction * plain / norm - state.agreement[anchor])
        state.size[anchor] += rate * (correction * correction / norm - state.size[anchor])
        note_errors(state, anchor, error, plain, slots)


@kernel
def note_errors(state: Worth, anchor: int, error: float, plain: float, slots: int) -> None:
    rate = 1 / (_ERROR_DAYS * slots)
    state.error_with[anchor] += rate * (abs(error) - state.error_with[anchor])
    state.error_without[anchor] += rate * (abs(plain) - state.error_without[anchor])


@kernel
def note_effects(state: Worth, effects: Floats, slots: int) -> None:
    for channel in range(len(effects)):
        state.effect[channel] += (abs(effects[channel, 0]) - state.effect[channel]) / (_ERROR_DAYS * slots)


@inlined
def coverage(state: Worth, trust: Floats, lead: int) -> float:
    """The share of the weather's usual effect that is known at a lead, from trust[channel, lead]."""
    known = whole = most = 0.0
    for channel in range(len(trust)):
        known += trust[channel, lead] * state.effect[channel]
        whole += state.effect[channel]
        most = max(most, trust[channel, lead])
    return known / whole if whole else most


@kernel
def narrowing(state: Worth, anchor: int) -> float:
    """The error with the correction, over that without."""
    if not state.error_without[anchor]:
        return 1.0
    return float(min(max(state.error_with[anchor] / state.error_without[anchor], _NARROWEST), _WIDEST))


@kernel
def by_lead(state: Worth, horizon: Horizon, table: Floats) -> None:
    """Fill table[SHARE or NARROWING, lead - 1]."""
    anchor, weight, earlier_weight, ratio, earlier_ratio = -1, 0.0, 0.0, 0.0, 0.0
    for index in range(len(horizon.anchor)):
        if horizon.anchor[index] != anchor:
            anchor, earlier_weight, earlier_ratio = horizon.anchor[index], weight, ratio
            if state.error_without[anchor] or not anchor:  # else what is known may never reach so far
                weight, ratio = share(state, anchor), narrowing(state, anchor)
        between = horizon.earlier_share[index]
        table[SHARE, index] = weight + between * (earlier_weight - weight)
        table[NARROWING, index] = ratio + between * (earlier_ratio - ratio)
