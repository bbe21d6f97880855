"""A place's recent temperatures, as far as one that agrees with them needs them."""

from metercast.models._kernels.calendar import DAY
from metercast.models._kernels.runtime.addresses import Fields, fields, fields_reader
from metercast.models._kernels.runtime.jit import kernel

AT_ONCE = 14.0  # °C: a cold front's passage, or a forecast's error
STALE = 2 * DAY  # older temperatures say nothing, so one wrong sensor cannot shut out the next for long
FEWEST = 3  # temperatures that agree, before any other is doubted for them
_MEMORY = DAY  # of the mean


@fields
class ThermometerFields(Fields):
    __slots__ = ()
    time: int
    latest: float
    mean: float
    count: int  # up to FEWEST
    measured: bool


thermometer_at = fields_reader(ThermometerFields)


@kernel
def agrees(address: int, time: int, degrees: float) -> bool:
    """Whether a measured temperature simply follows those before it."""
    known = thermometer_at(address)
    return known.measured and 0 < time - known.time <= STALE and abs(degrees - known.latest) <= AT_ONCE


@kernel
def follow(address: int, time: int, degrees: float) -> None:
    known = thermometer_at(address)
    apart = time - known.time
    known.mean += (degrees - known.mean) * apart / (apart + _MEMORY)
    known.time, known.latest, known.count = time, degrees, min(known.count + 1, FEWEST)
