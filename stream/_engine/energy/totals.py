"""Gathers a meter's readings into local days, months and years."""

import math
import statistics
from array import array
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import MethodOptions
from metercast.models._facade.compiled import Floats, energy_kernels
from metercast.stream._common.times import HOUR, Period
from metercast.stream._engine.energy import stored
from metercast.stream._engine.energy.day import mean_over_day, sum_day
from metercast.stream._engine.energy.ledger import (
    EnergyForecast,
    Ledger,
    new_ledgers,
    open_periods,
)
from metercast.stream._engine.energy.periods import PERIODS, day_at, start_of
from metercast.stream._engine.snapshots.manifest import Arrays, fields_of

_USUAL = MethodOptions()
_UNREAD = array("d", [math.nan])
_LEAST_UNIT_CHANGE = 0.01  # anything less is rounding
_DAYS_TO_BELIEVE = 7  # the longest that the models take to believe a new unit
_ALIKE = 0.35  # the share by which a day's mean power may differ from the usual, and be in the same unit


class LoadOutlook(NamedTuple):
    """What the meter's models say after its newest reading."""

    path: Floats  # the interval forecast, for 24 hours or more
    unit: float  # the readings' present unit, as a multiple of any one fixed unit


_Outlook = Callable[[Any], LoadOutlook]


class EnergyTotals:
    """One meter's totals. An interval belongs to the day in which it starts."""

    __slots__ = (
        "_end",
        "_ledgers",
        "_methods",
        "_peak",
        "_power",
        "_start",
        "_step",
        "_timezone",
        "_today",
        "_unit",
    )

    def __init__(
        self, timezone: str, measures: Literal["power", "energy"], methods: MethodOptions = _USUAL
    ) -> None:
        self._timezone, self._power, self._methods = timezone, measures == "power", methods
        self._ledgers = new_ledgers(PERIODS)
        self._today = array("d")  # the open day's mean power, every `_step` seconds from `_start` to `_end`
        self._start = self._end = self._step = 0
        self._peak = 0.0
        self._unit = 0.0  # of the ledgers' power; 0 while it is not known

    def add(
        self,
        time: int,
        interval: int,
        value: float,
        outlook: _Outlook | None = None,
        state: object = None,
    ) -> Sequence[EnergyForecast]:
        """Take the newest reading, NaN if it is not to be counted. Forecasts any period that opens.

        Only then is `outlook` called, with `state`.
        """
        if self._start <= time < self._end and interval == self._step:
            self._today[(time - self._start) // interval] = value if self._power else value * HOUR / interval
            if time + interval < self._end:
                return ()
            opened = {}
        else:
            is_later = time >= self._end or not self._step
            opened = self._turn_to(time, time, interval, outlook, state) if is_later else {}
            self.amend(time, interval, math.nan, value)
        if time + interval >= self._end:
            opened |= self._turn_to(self._end, time, interval, outlook, state)
        return list(opened.values())

    def open_day(self, interval: int) -> tuple[int, int, int] | None:
        """For the compiled loop: its cells' address, start and end. None if they are not intervals."""
        at, cells = self._today.buffer_info()
        is_whole = interval == self._step and self._end <= self._start + cells * interval
        return (at, self._start, self._end) if is_whole else None

    def amend(self, time: int, interval: int, old: float, new: float) -> None:
        """Take a late reading (`old` is NaN) or a corrected one. It shows in the next forecast."""
        if not self._power:
            old, new = old * HOUR / interval, new * HOUR / interval
        if self._start <= time < self._end:
            self._write(time, interval, new)
        elif time < self._start:
            counted = [
                (sign, power)
                for sign, power in ((-1, old), (1, new))
                if energy_kernels.is_sound(power, self._peak)
            ]
            hours = interval / HOUR * sum(sign for sign, _ in counted)
            self._enter(time, interval / HOUR * sum(sign * power for sign, power in counted), hours, hours)

    def rescale(self, factor: float) -> None:
        """Multiply all that is known, as if every reading had been so many times as large."""
        self._rescale_ledgers(factor)
        self._today = array("d", (power * factor for power in self._today))
        self._unit = 0.0

    def lift(self, load: float, interval: int) -> None:
        """Add to the closed days, as if each of their readings had been so much larger."""
        power = load if self._power else load * HOUR / interval
        self._ledgers["energy"] += power * self._ledgers["hours"].astype(np.float64)
        self._ledgers["expected"] += power

    def dump(self) -> NDArray[np.void]:
        """The state, for a snapshot: a record with a field for each of its arrays."""
        numbers = self._start, self._end, self._step, self._peak, self._unit
        return stored.to_record(self._ledgers, self._today, *numbers)

    def arrays(self) -> Arrays:
        return fields_of(self.dump().copy())

    def load(self, saved: NDArray[np.void] | Arrays) -> None:
        record = stored.from_arrays(saved) if isinstance(saved, dict) else saved
        self._today, numbers = stored.from_record(record, self._ledgers)
        self._start, self._end, self._step, self._peak, self._unit = numbers

    def _write(self, time: int, interval: int, power: float) -> None:
        step = math.gcd(self._step, interval)
        if step != self._step:  # the interval has changed in mid-day
            self._today = array("d", np.repeat(self._today, self._step // step).tolist())
            self._step = step
        first = (time - self._start) // step
        for cell in range(first, min(first + interval // step, len(self._today))):
            self._today[cell] = power

    def _turn_to(
        self, time: int, origin: int, interval: int, outlook: _Outlook | None, state: object
    ) -> dict[Period, EnergyForecast]:
        """Close the open day, and open the periods in which `time` lies. `origin` is the newest reading's."""
        if self._step:
            hours = (self._end - self._start) / HOUR
            energy, hours, covered, self._peak = sum_day(self._today, hours, self._peak)
            self._enter(self._start, energy, hours, covered)
        start, end, periods = day_at(self._timezone, time)
        self._start, self._end, self._step = start, end, interval
        self._today = _UNREAD * -((start - end) // interval)
        summed = math.nan
        if outlook:
            (path, unit), to_power = outlook(state), 1.0 if self._power else HOUR / interval
            self.follow_unit(unit, interval)
            summed = to_power * mean_over_day(path, origin, interval, start, end)
        return open_periods(self._ledgers, periods, self._methods, summed)

    def follow_unit(self, unit: float, interval: int) -> None:
        """Put the ledgers into the unit that the models have taken up since yesterday.

        The change itself came a little earlier. So of the last few days, one that is already in the new
        unit stays as it is, and one that is in neither is forgotten.
        """
        unit *= 1.0 if self._power else HOUR / interval
        factor, self._unit = unit / (self._unit or unit), unit
        if abs(factor - 1) < _LEAST_UNIT_CHANGE:
            return
        days = Ledger(self._ledgers[:1], self._timezone, "day")
        accounts = [days.account(age) for age in range(1 + energy_kernels.KEPT)]
        powers = [energy / hours for _, energy, hours, _ in accounts if hours > 0]
        usual = statistics.median(powers[_DAYS_TO_BELIEVE:] or powers[-1:] or [0.0])
        converted = []
        for number, energy, hours, covered in accounts[:_DAYS_TO_BELIEVE]:
            if abs(energy - usual * hours) < _ALIKE * abs(usual * hours):
                break
            start = start_of(self._timezone, "day", number)
            self._enter(start, -energy, -hours, -covered)
            if abs(energy - factor * usual * hours) < _ALIKE * abs(factor * usual * hours):
                converted.append((start, energy, hours, covered))
        self._rescale_ledgers(factor)
        for account in converted:
            self._enter(*account)

    def _rescale_ledgers(self, factor: float) -> None:
        self._ledgers["energy"] *= factor
        self._ledgers["expected"] *= factor
        self._ledgers["typical"][:, 0] *= abs(factor)
        self._peak *= abs(factor)

    def _enter(self, time: int, energy: float, hours: float, covered: float) -> None:
        _, _, periods = day_at(self._timezone, time)
        energy_kernels.enter(self._ledgers, periods.records, energy, hours, covered)
