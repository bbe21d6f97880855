"""Tells temperatures in another unit from a real change in the weather, by those that came before."""

import math
import statistics

from metercast.models._facade.compiled import address
from metercast.models._facade.compiled import thermometer_kernels as kernels
from metercast.stream._common.records import Series
from metercast.stream._common.saved import Saved
from metercast.stream._common.times import DAY, HOUR, iso

# How far, in °C, a temperature may lie outside the span from the latest one to the recent mean.
_AT_ONCE = kernels.AT_ONCE
_PER_HOUR = 1.5  # a clear day's rise
_AT_MOST = 35.0  # more than a day or two has ever brought to an inhabited place, save by a foehn
# A smaller difference is enough if it is just what the other unit would make.
_FAHRENHEIT_DIFFERENCE = 18.0
_FAHRENHEIT_FIT = 7.0

_SAME_WEATHER = 6 * HOUR  # a forecast that starts later than this is judged by its first day's mean


class Thermometer(kernels.ThermometerFields):
    """A place's recent temperatures: those measured, or where none are, those forecast for the present."""

    __slots__ = ()

    def dump(self) -> Saved:
        values = {"latest": self.latest, "mean": self.mean}
        return {"time": self.time, **values, "count": self.count, "measured": self.measured}

    def load(self, saved: Saved) -> None:
        self.time, self.latest, self.mean = saved["time"], saved["latest"], saved["mean"]
        self.count, self.measured = saved["count"], saved["measured"]

    def doubt(self, time: int, degrees: float) -> str | None:
        """Why a measured temperature cannot be right, if it cannot."""
        if abs(degrees - self.latest) <= _AT_ONCE or not self.measured:
            return None
        # A fall from Fahrenheit to °C is a sender that has mended its unit.
        return None if self._were_fahrenheit(degrees) else self._contradiction(time, degrees)

    def take_measured(self, time: int, degrees: float) -> None:
        """One that was not doubted."""
        if abs(degrees - self.latest) > _AT_ONCE and self._contradiction(time, degrees):
            self.count = 0
        self._note(time, degrees, True)

    def take_forecast(self, start: int, interval: int, degrees: Series, now: int) -> str | None:
        """Returns why it cannot be right, judged by its value nearest to the latest temperature."""
        time, value = _nearest(start, interval, degrees, self.time)
        if time - self.time > _SAME_WEATHER:  # its first value may be a night's or a noon's
            value = statistics.fmean(degrees[: max(DAY // interval, 1)])
        if cause := self._contradiction(time, value):
            if self.measured or not self._were_fahrenheit(value):
                return cause
            self.count = 0
        if not self.measured or now - self.time > kernels.STALE:
            self._note(*_nearest(start, interval, degrees, now), False)
        return None

    def _contradiction(self, time: int, degrees: float) -> str | None:
        apart, distance = abs(time - self.time), self._distance(degrees)
        if distance <= _AT_ONCE or self.count < kernels.FEWEST or apart > kernels.STALE:
            return None
        fahrenheit = self._distance(_celsius(degrees)) <= _FAHRENHEIT_FIT
        allowed = min(_AT_ONCE + _PER_HOUR * apart / HOUR, _FAHRENHEIT_DIFFERENCE if fahrenheit else _AT_MOST)
        if not distance > allowed:
            return None
        cause = f"{degrees:.1f} at {iso(time)} contradicts {self.latest:.1f} °C at {iso(self.time)}"
        if self._distance(_celsius(degrees)) < distance / 2:
            return f"{cause}; it looks like Fahrenheit, so convert it to °C"
        return f"{cause}; check its unit and its place, and that the earlier ones were in °C"

    def _were_fahrenheit(self, degrees: float) -> bool:
        return min(abs(_celsius(known) - degrees) for known in (self.latest, self.mean)) <= _FAHRENHEIT_FIT

    def _distance(self, degrees: float) -> float:
        latest, mean = self.latest, self.mean
        return max(min(latest, mean) - degrees, degrees - max(latest, mean), 0.0)

    def _note(self, time: int, degrees: float, measured: bool) -> None:
        apart = time - self.time
        if math.isnan(degrees):
            return
        starting = self.count < kernels.FEWEST and (
            not self.count or self._distance(degrees) > _FAHRENHEIT_DIFFERENCE
        )
        if starting or abs(apart) > kernels.STALE or measured != self.measured:
            self.time, self.latest, self.mean, self.count, self.measured = time, degrees, degrees, 1, measured
        elif apart > 0:
            kernels.follow(address(self), time, float(degrees))


def _nearest(start: int, interval: int, degrees: Series, time: int) -> tuple[int, float]:
    index = min(max(round((time - start) / interval), 0), len(degrees) - 1)
    return start + index * interval, float(degrees[index])


def _celsius(fahrenheit: float) -> float:
    return (fahrenheit - 32) / 1.8
