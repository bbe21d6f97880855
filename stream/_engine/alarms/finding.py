"""What an alarm is given, and what it gives back."""

from typing import Any, NamedTuple

import numpy as np

from metercast.models._meter import MeterModel
from metercast.stream._settings import MeterSettings
from metercast.stream._times import DAY, iso


class Rules:
    """A group's alert settings at one interval, and views of its model's outputs."""

    def __init__(self, settings: MeterSettings, model: MeterModel) -> None:
        self.alerts = settings.alerts
        self.kinds = frozenset(settings.alerts.kinds)
        self.error_share = (self.alerts.error_percent or self.alerts.error_floor_percent) / 100
        self.timezone = settings.timezone
        self.interval = model.spec.interval
        self.share_of_day = self.interval / DAY
        self.flatline_after = int(settings.alerts.flatline_after.total_seconds())
        self.rated = bool(self.alerts.rating or self.alerts.ratings or self.alerts.reverse_rating is not None)
        self.leads = [lead * self.interval for lead in model.leads]
        self.day_ahead = self.leads.index(DAY)
        self.forecast = model.forecast
        self.past = model.past[model.names.index(model.spec.model)]
        self.last_week = model.past[model.names.index("last_week")]


class Finding(NamedTuple):
    """An alarm's verdict that it should now fire, or resolve."""

    firing: bool
    actual: float
    expected: float
    detail: str
    more: dict[str, Any] | None = None


class Transition(NamedTuple):
    kind: str
    time: int
    since: int
    finding: Finding

    def fields(self) -> dict[str, Any]:
        finding = self.finding
        return {
            "kind": self.kind,
            "state": "firing" if finding.firing else "resolved",
            "timestamp": iso(self.time),
            "since": iso(self.since),
            "actual": finding.actual,
            "expected": significant(finding.expected),
            "detail": finding.detail,
        } | (finding.more or {})


def plain(value: float, digits: int = 5) -> str:
    """A number for people: rounded, with no exponent."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def significant(value: float) -> float:
    """Forecasts are single precision, and further digits are noise."""
    return float(f"{value:.7g}")
