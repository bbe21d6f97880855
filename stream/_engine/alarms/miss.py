"""`forecast_error`: a sudden miss, judged against the meter's own usual one-step error."""

import math
from array import array
from dataclasses import dataclass, field

from metercast.stream._engine.alarms.finding import Finding, Rules, plain
from metercast.stream._times import DAY, HOUR, time_of_day

_SLOTS = 48
_ECHO = 29 * DAY
_MEMORY_DAYS = 20
_LEARNING_DAYS = 3
_TAIL_SHARE = 0.01  # of errors lie beyond `tail`
_TAIL_RATE = 0.1
_NORMAL_TAIL = 4.0
_ERRATIC = 0.15  # a usual error, as a share of the load
_CALM_TO_RESOLVE = HOUR
_FAR_ERRORS = 4  # usual day-ahead errors within which the load may be back
_NEW_NORMAL = 6 * DAY  # after this, even last week's load knows of the change


@dataclass(slots=True)
class Miss:
    # The one-step error by local hour, and the load's own change by half-hour
    usual: "array[float]" = field(default_factory=lambda: array("f", [0.0]) * (_SLOTS // 2))
    usual_change: "array[float]" = field(default_factory=lambda: array("f", [0.0]) * _SLOTS)
    previous: float = 0.0
    size: float = 0.0  # the mean absolute load
    days: float = 0.0  # learned from, up to its memory
    tail: float = _NORMAL_TAIL  # in usual errors; far larger for a household than for a region
    # While firing:
    onset: int = 0
    gap: float = 0.0  # the first miss
    level: float = 0.0  # what was expected then
    rebounded: bool = False
    calm: int = 0

    def watch(self, rules: Rules, time: int, actual: float, past: list[float], armed: bool) -> Finding | None:
        change, self.previous = actual - self.previous, actual
        unbroken = past[0] == past[0]  # else the reading before is missing
        expected = past[0] if unbroken else past[1]
        miss = actual - expected
        if miss != miss:
            return None
        slot = time_of_day(time, rules.timezone) * _SLOTS // DAY
        finding = None
        if armed and abs(miss) > rules.error_share * abs(expected) and self.days >= _LEARNING_DAYS:
            allowed = max(abs(expected) * rules.error_share, self._allowed(rules, slot, unbroken))
            # The models learn a little of a fault and expect it again. Then they jump, and not the load.
            echo = time - self.onset < _ECHO and (change - self.usual_change[slot]) / miss < 0.5
            if abs(miss) > allowed and (rules.alerts.error_percent or not echo):
                finding = self._begin(time, actual, expected, allowed)
        if unbroken:
            self._learn(rules, slot, abs(miss), abs(expected), change)
        return finding

    def follow(
        self, rules: Rules, time: int, actual: float, past: list[float], day_ahead_error: float
    ) -> Finding | None:
        """The short-lead forecast soon follows a fault, so judge against one made before it began."""
        self.previous, age = actual, time - self.onset
        before = (
            value for lead, value in zip(rules.leads, past, strict=True) if lead > age and value == value
        )
        expected = next(before, float(rules.last_week[rules.day_ahead]))
        if not self.gap:
            return Finding(False, actual, past[0], "the meter has changed its interval")
        if age >= _NEW_NORMAL:
            return Finding(False, actual, past[0], "the change has lasted, and is now the normal load")
        if expected != expected:
            return None
        gap = self.gap * (min(1.0, max(0.5, abs(expected) / self.level)) if self.level else 1.0)
        if abs(jump := (actual - past[0]) / gap) > 0.5:
            self.rebounded = jump < 0
        mended = (actual - expected) / gap < (0.8 if self.rebounded else 0.3)
        near = abs(actual - expected) <= max(
            abs(expected) * rules.error_share, _FAR_ERRORS * max(day_ahead_error, *self.usual)
        )
        self.calm = self.calm + rules.interval if mended and near else 0
        # An old forecast can meet a faulty load by chance, so without a jump back it takes longer.
        wait = 0 if self.rebounded else min(age / 2, 12 * HOUR)
        if self.calm < max(_CALM_TO_RESOLVE, 2 * rules.interval, wait):
            return None
        return Finding(False, actual, expected, "the load is back with the forecast")

    def rescale(self, scale: float) -> None:
        self.usual = array("f", (usual * scale for usual in self.usual))
        self.usual_change = array("f", (change * scale for change in self.usual_change))
        self.previous *= scale
        self.size *= scale
        if scale != 1:  # the first reading of the new size looked like a fault
            self.gap = 0.0

    def _allowed(self, rules: Rules, slot: int, unbroken: bool) -> float:
        if rules.alerts.error_percent:
            return 0.0
        # A household may boil a kettle at any hour, so its quiet hours are no stricter than its worst.
        erratic = sum(self.usual) > _ERRATIC * self.size * len(self.usual)
        usual = max(self.usual) if erratic else self.usual[slot // 2]
        steps = 1 if unbroken else rules.leads[1] / rules.interval
        return rules.alerts.error_threshold * usual * math.sqrt(steps) * max(1.0, self.tail / _NORMAL_TAIL)

    def _begin(self, time: int, actual: float, expected: float, allowed: float) -> Finding:
        miss = actual - expected
        self.onset, self.gap, self.level, self.rebounded, self.calm = time, miss, abs(expected), False, 0
        how = f"{plain(abs(miss), 3)} {'above' if miss > 0 else 'below'} the forecast {plain(expected)}"
        return Finding(True, actual, expected, f"{plain(actual)} is {how}; {plain(allowed, 3)} is allowed")

    def _learn(self, rules: Rules, slot: int, miss: float, expected: float, change: float) -> None:
        usual = self.usual[slot // 2]
        if self.days < _MEMORY_DAYS:
            self.days += rules.share_of_day
        weight = rules.share_of_day / self.days
        self.size += weight * (expected - self.size)
        rate = 24 * weight if self.days > 2 else 0.5 * rules.interval / HOUR
        ordinary = True
        if usual > 0 and self.days > 1:
            if miss > self.tail * usual:
                self.tail *= 1 + _TAIL_RATE * (1 - _TAIL_SHARE)
                most = max(2 * self.tail * usual, expected / 100)  # a fault must not become usual
                ordinary, miss = miss <= most, min(miss, most)
            elif self.tail > 1:
                self.tail *= 1 - _TAIL_RATE * _TAIL_SHARE
        self.usual[slot // 2] = usual + rate * (miss - usual)
        if ordinary:
            self.usual_change[slot] += 2 * rate * (change - self.usual_change[slot])
