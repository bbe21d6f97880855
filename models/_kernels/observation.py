"""What the ensemble's parts are told about the present reading, and the limits that they put on numbers."""

from typing import NamedTuple

from metercast.models._kernels.runtime.jit import kernel

LARGEST = 1e18  # its square still fits a float32
TINY = 1e-37  # added to a divisor that may be zero
HALF_HOURS = 48  # in a day. A rate that acts at every step is given for a half-hour


class Observation(NamedTuple):
    step: int  # intervals since 1970
    day: int  # local
    slot: int
    slots: int
    phase: float  # the time of day, from 0 to 1
    load: float  # NaN if there is nothing to learn
    scale: float  # the meter's mean absolute load
    signed: bool  # whether its load has ever been below zero
    holiday: bool  # whether today or yesterday is one, so that larger errors are to be expected


@kernel
def with_load(now: Observation, load: float) -> Observation:
    return Observation(
        now.step, now.day, now.slot, now.slots, now.phase, load, now.scale, now.signed, now.holiday
    )


@kernel
def usable(value: float, otherwise: float, floor: float) -> float:
    """A forecast fit to publish: known, finite, and not negative unless the meter has been."""
    return max(value, floor) if abs(value) < LARGEST else otherwise


@kernel
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def ramp(value: float, start: float, width: float) -> float:
    """0 up to `start`, then rising evenly to 1 over `width`."""
    return min(max((value - start) / width, 0.0), 1.0)
