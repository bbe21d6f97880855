"""All that a total tells its meter. Sums and changes come in mean power, and go in the meter's values."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from metercast.stream._common.changes import Change, Loads
from metercast.stream._common.records import LARGEST_VALUE, Item, MembersPlan, Reading, Relearn, Shift
from metercast.stream._common.times import HOUR, WEEK
from metercast.stream._common.total_records import LIVE, LOAD, SIZE
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.totals.cells import Row
from metercast.stream._engine.totals.intervals import Intervals
from metercast.stream._settings.meter import values_are

SumListener = Callable[[Item], None]

NOTICEABLE = 0.01  # a smaller change of members disturbs neither the alerts nor what is learned
_DIGITS = 12  # of a sum. Those beyond depend on the order of adding


class Teacher:
    def __init__(self, meter: Meter, intervals: Intervals, listener: SumListener | None) -> None:
        self.outbox = Outbox(None, ())  # of the record that is being taken
        self.shifted_at = 0  # an earlier sum no longer has the size that the models expect
        self._meter = meter
        self._intervals = intervals
        self._listener = listener

    @property
    def hours(self) -> float:
        """What turns mean power into the meter's values."""
        energy = values_are(self._meter.group.settings) == "energy"
        return (self._intervals.length or HOUR) / HOUR if energy else 1.0

    def value(self, sums: Row) -> float:
        size = float(sums[SIZE]) * self.hours
        digits = _DIGITS - math.ceil(math.log10(size)) if size > 0 else 0
        return min(max(round(float(sums[LOAD]) * self.hours, digits), -LARGEST_VALUE), LARGEST_VALUE)

    def give(self, start: int, sums: Row, quality: str, labels: Mapping[str, Any]) -> None:
        """A sum whose quality is `missing` is shown, but not learned."""
        value = math.nan if quality == "missing" else self.value(sums)
        reading = Reading(self._meter.id, start, value, (), quality, bool(sums[LIVE] <= 0), normalised=True)
        if self._listener:
            self._listener(reading)
        self._meter.take_sum(reading, {"actual": self.value(sums), **labels}, self.outbox)

    def replan(self, changes: Iterable[Change]) -> None:
        self._tell(MembersPlan(self._meter.id, [change.times(self.hours) for change in changes]))

    def planned(self, start: int) -> float:
        adjustments = self._meter.adjustments
        return (
            adjustments.planned(start, self._intervals.length, 1).item() / self.hours if adjustments else 0.0
        )

    def usual_week(self, start: int) -> Loads:
        length, recent = self._intervals.length, self._intervals.recent
        if (week := self._meter.usual_week(start, length)) is not None:
            return week / self.hours
        return np.full(WEEK // length, next(reversed(recent.values()))[LOAD] if recent else 0.0)

    def shift(self, start: int, loads: Loads, beside: Loads | None) -> None:
        if beside is not None and np.abs(loads).sum() > NOTICEABLE * np.abs(beside).sum():
            self.shifted_at = start
        self._tell(
            Shift(self._meter.id, start, loads * self.hours, None if beside is None else beside * self.hours)
        )

    def start_over(self) -> None:
        self.shifted_at = 0
        self._tell(Relearn(self._meter.id))

    def _tell(self, item: Item) -> None:
        if self._listener:
            self._listener(item)
        self._meter.take(item, self.outbox)
