"""`forecast_error`: a sudden miss, judged against the meter's own usual one-step error."""

import math
from array import array
from dataclasses import dataclass, field

from metercast.stream._engine.alarms.finding import Finding, plain, Rules
from metercast.stream._times import DAY, HOUR, time_of_day

_HOURS = 24
_MEMORY_DAYS = 20
_LEARNING_DAYS = 3
_TAIL_SHARE = 0.01  # of errors lie beyond `tail`
_TAIL_RATE = 0.1
_NORMAL_TAIL = 4.0
_CALM_TO_RESOLVE = HOUR
_NEW_NORMAL = 6 * DAY  # after this, even last week's load knows of the change


@dataclass(slots=True)
class Miss:
    usual: "array[float]" = field(default_factory=lambda: array("f", [0.0]) * _HOURS)  # by local hour
    days: float = 0.0  # learned from
    tail: float = _NORMAL_TAIL  # in usual errors; far larger for a household than for a region
    # While firing:
    onset: int = 0
    gap: float = 0.0  # the first miss
    level: float = 0.0  # what was expected then
    rebounded: bool = False
    calm: int = 0

    def watch(self, rules: Rules, time: int, actual: float, past: list[float], armed: bool) -> Finding | None:
        expected, steps = past[0], 1.0
        if expected != expected:  # the reading before is missing
            expected, steps = past[1], rules.leads[1] / rules.interval
        miss = actual - expected
        if miss != miss:
            return None
        hour = time_of_day(time, rules.timezone) // HOUR
        usual, alerts = self.usual[hour], rules.alerts
        if alerts.error_percent:
            allowed = abs(expected) * alerts.error_percent / 100
        else:
            spread = usual * math.sqrt(steps) * max(1.0, self.tail / _NORMAL_TAIL)
            allowed = max(alerts.error_threshold * spread, abs(expected) * alerts.error_floor_percent / 100)
        fires = armed and abs(miss) > allowed and self.days >= _LEARNING_DAYS
        if steps == 1:
            self._learn(rules, hour, abs(miss), abs(expected))
        if not fires:
            return None
        self.onset, self.gap, self.level, self.rebounded, self.calm = time, miss, abs(expected), False, 0
        side = "above" if miss > 0 else "below"
        detail = (
            f"{plain(actual)} is {plain(abs(miss), 3)} {side} the forecast {plain(expected)}; {plain(allowed, 3)} is allowed"
        )
        return Finding(True, actual, expected, detail)

    def follow(self, rules: Rules, time: int, actual: float, past: list[float]) -> Finding | None:
        """The short-lead forecast soon follows a fault, so judge against one made before it began."""
        age = time - self.onset
        before = (
            value for lead, value in zip(rules.leads, past, strict=True) if lead > age and value == value
        )
        expected = next(before, float(rules.last_week[rules.day_ahead]))
        if age >= _NEW_NORMAL:
            return Finding(False, actual, past[0], "the change has lasted, and is now the normal load")
        if expected != expected:
            return None
        gap = self.gap * (min(1.0, max(0.5, abs(expected) / self.level)) if self.level else 1.0)
        if abs(jump := (actual - past[0]) / gap) > 0.5:
            self.rebounded = jump < 0
        left = (actual - expected) / gap
        self.calm = self.calm + rules.interval if left < (0.8 if self.rebounded else 0.3) else 0
        if self.calm < max(_CALM_TO_RESOLVE, 2 * rules.interval):
            return None
        return Finding(False, actual, expected, "the load is back with the forecast")

    def rescale(self, scale: float) -> None:
        self.usual = array("f", (usual * scale for usual in self.usual))
        self.gap *= scale
        self.level *= scale

    def _learn(self, rules: Rules, hour: int, miss: float, expected: float) -> None:
        usual = self.usual[hour]
        self.days += rules.share_of_day
        if usual > 0 and self.days > 1:
            beyond = miss > self.tail * usual
            self.tail = max(1.0, self.tail * (1 + _TAIL_RATE * (beyond - _TAIL_SHARE)))
            miss = min(miss, max(2 * self.tail * usual, expected / 100))  # a fault must not become usual
        rate = min(1.0, rules.interval / HOUR / min(self.days, _MEMORY_DAYS))
        self.usual[hour] = usual + rate * (miss - usual)
