"""`flatline`: the same value, for far longer than this meter usually repeats one."""

from dataclasses import dataclass

from metercast.stream._engine.alarms.finding import Finding, Rules, plain
from metercast.stream._times import HOUR

_MEMORY_DAYS = 120
_MOVING_TO_RESOLVE = 2  # readings


@dataclass(slots=True)
class Flatline:
    value: float = 0.0
    run: int = 0  # seconds at that value
    usual: float = 0.0  # the longest ordinary run, slowly forgotten: a solar meter rests all night
    moving: int = 0

    def watch(
        self, rules: Rules, actual: float, expected: float, firing: bool, warming: bool
    ) -> Finding | None:
        if actual == self.value:
            self.run += rules.interval
            self.moving = 0
            if warming:
                self.usual = max(self.usual, self.run)
            elif not firing and self.run >= self._allowed(rules):
                return Finding(
                    True, actual, expected, f"stuck at {plain(actual)} for {plain(self.run / HOUR, 3)} hours"
                )
            return None
        self.usual *= 1 - rules.share_of_day / _MEMORY_DAYS
        if self.run > self.usual:
            self.usual = max(self.usual, min(self.run, self._allowed(rules)))
        self.value, self.run = actual, rules.interval
        if firing:
            self.moving += 1
            if self.moving >= _MOVING_TO_RESOLVE:
                return Finding(False, actual, expected, "the readings are changing again")
        return None

    def _allowed(self, rules: Rules) -> float:
        return max(rules.flatline_after, 2 * self.usual, 3 * rules.interval)
