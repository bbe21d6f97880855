"""What alerts are judged by, and what the judging gives back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import MeterModel, alert_kernels, alert_terms
from metercast.stream._common.times import DAY, iso
from metercast.stream._settings import MeterSettings

OVERLOAD = "overload"


def overload_key(day: str, direction: str) -> str:
    """A meter has one alert of any other kind at a time, whose key is that kind."""
    return f"{OVERLOAD} {day} {direction}"


def kind_of(key: str) -> str:
    return key.partition(" ")[0]


class Rules:
    """A group's alert settings at one interval, and views of its model's outputs."""

    def __init__(self, settings: MeterSettings, model: MeterModel, horizon: int) -> None:
        self.alerts = settings.alerts
        self.kinds = frozenset(settings.alerts.kinds)
        self.timezone = settings.timezone
        self.interval = model.spec.interval
        self.reverse_rated = self.alerts.reverse_rating is not None
        self.overload_probability = (OVERLOAD in self.kinds and self.alerts.overload_probability) or 0.0
        self.terms = _terms(settings, model)
        # The kernel writes a row for each kind here, at every reading.
        self.verdicts = np.zeros((len(alert_kernels.STATES), len(alert_terms.Verdict._fields)))
        self.whole_forecast, self.forecast = model.forecast, model.forecast[:, :horizon]
        self.past = model.past
        self.published = model.names.index(model.spec.model)


def _terms(settings: MeterSettings, model: MeterModel) -> NDArray[np.void]:
    alerts, interval = settings.alerts, model.spec.interval
    leads = [lead * interval for lead in model.leads]
    terms = np.zeros(1, alert_terms.TERMS)
    terms["interval"], terms["share_of_day"] = interval, interval / DAY
    terms["leads"][0, : len(leads)], terms["day_ahead"] = leads, leads.index(DAY)
    terms["error_share"] = (alerts.error_percent or alerts.error_floor_percent) / 100
    terms["share_alone"] = bool(alerts.error_percent)
    terms["error_threshold"], terms["drift_threshold"] = alerts.error_threshold, alerts.drift_threshold
    terms["flatline_after"] = int(alerts.flatline_after.total_seconds())
    return terms


class Finding(NamedTuple):
    """An alert's verdict that it should now fire, or resolve."""

    firing: bool
    actual: float
    expected: float
    detail: str
    more: dict[str, Any] | None = None


class Transition(NamedTuple):
    key: str
    time: int
    since: int
    finding: Finding

    def fields(self) -> dict[str, Any]:
        finding = self.finding
        return {
            **dict(zip(("kind", "day", "direction"), self.key.split(), strict=False)),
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
