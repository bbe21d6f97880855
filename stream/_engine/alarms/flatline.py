"""`flatline`: the same value, for far longer than this meter usually repeats one."""

from dataclasses import dataclass

from metercast.stream._engine.alarms.finding import Finding, Rules, plain
from metercast.stream._times import HOUR

_MEMORY_DAYS = 120
_RECURRENCE_DAYS = 3
_MOVING_TO_RESOLVE = 2  # readings


@dataclass(slots=True)
class Flatline:
    value: float = 0.0
    run: int = 0  # seconds at that value
    usual: float = 0.0  # the longest ordinary run, slowly forgotten: a solar meter rests all night
    lately: float = 0.0  # the longest run of the last few days
    moving: int = 0

    def watch(
        self, rules: Rules, actual: float, expected: float, firing: bool, warming: bool
    ) -> Finding | None:
        if actual == self.value:
            self.run += rules.interval
            self.moving = 0
            allowed = max(rules.flatline_after, 2 * self.usual, 3 * rules.interval)
            if self.run >= allowed and not (firing or warming):
                detail = f"stuck at {plain(actual)} for {plain(self.run / HOUR, 3)} hours"
                return Finding(True, actual, expected, detail)
            return None
        # A long run becomes usual only when it recurs, so one stuck day does not hide the next.
        self.usual *= 1 - rules.share_of_day / _MEMORY_DAYS
        self.lately *= 1 - rules.share_of_day / _RECURRENCE_DAYS
        if self.run > self.usual:
            self.usual = max(self.usual, min(self.run, self.lately))
            self.lately = max(self.lately, self.run)
        self.value, self.run = actual, rules.interval
        if firing:
            self.moving += 1
            if self.moving >= _MOVING_TO_RESOLVE:
                return Finding(False, actual, expected, "the readings are changing again")
        return None
