"""`drift`: an EWMA control chart of each day's mean day-ahead error."""

import math
from dataclasses import dataclass

from metercast.stream._engine.alarms.finding import Finding, Rules, significant

# Errors within a day move together, so a day is one sample.
_WEIGHT = 0.2
_CHART_SPREAD = math.sqrt(_WEIGHT / (2 - _WEIGHT))
_MEMORY_DAYS = 60
_LEARNING_DAYS = 14
_LARGEST_DAY = 2.0  # in standard deviations, so that no one day can fire it
_SMALLEST_SPREAD = 0.01  # as a share of the load


@dataclass(slots=True)
class Drift:
    # Means over the day being gathered
    share: float = 0.0
    actual: float = 0.0
    expected: float = 0.0
    error: float = 0.0
    size: float = 0.0
    # The chart
    days: int = 0
    variance: float = 0.0
    chart: float = 0.0
    recent_error: float = 0.0
    recent_size: float = 0.0

    @property
    def error_ratio(self) -> float | None:
        """The day-ahead WAPE of the last few days."""
        size = self.recent_size + _WEIGHT * self.size
        return (self.recent_error + _WEIGHT * self.error) / size if size > 0 else None

    def watch(self, rules: Rules, actual: float, expected: float, firing: bool) -> Finding | None:
        if expected != expected:
            return None
        share = rules.share_of_day
        self.share += share
        self.actual += share * actual
        self.expected += share * expected
        self.error += share * abs(actual - expected)
        self.size += share * abs(actual)
        if self.share < 1 - share / 2:
            return None
        actual, expected = significant(self.actual), self.expected
        self._close_day(firing)
        limit = rules.alerts.drift_threshold * _CHART_SPREAD
        if not firing and abs(self.chart) > limit and self.days > _LEARNING_DAYS:
            side = "above" if self.chart > 0 else "below"
            return Finding(
                True, actual, expected, f"for days, the load has run {side} the day-ahead forecast"
            )
        if firing and abs(self.chart) < limit / 3:
            return Finding(False, actual, expected, "the day-ahead forecast is no longer biased")
        return None

    def rescale(self, scale: float) -> None:
        for name in ("actual", "expected", "error", "size", "recent_error", "recent_size"):
            setattr(self, name, getattr(self, name) * scale)
        self.variance *= scale**2

    def _close_day(self, firing: bool) -> None:
        bias = self.actual - self.expected
        spread = max(math.sqrt(self.variance), _SMALLEST_SPREAD * self.size)
        self.days += 1
        if self.days > _LEARNING_DAYS / 2 and spread > 0:
            score = max(-_LARGEST_DAY, min(_LARGEST_DAY, bias / spread))
            self.chart += _WEIGHT * (score - self.chart)
            bias = min(abs(bias), 3 * spread)
        if not firing:
            self.variance += (bias**2 - self.variance) / min(self.days, _MEMORY_DAYS)
        self.recent_error += _WEIGHT * (self.error - self.recent_error)
        self.recent_size += _WEIGHT * (self.size - self.recent_size)
        self.share = self.actual = self.expected = self.error = self.size = 0.0
