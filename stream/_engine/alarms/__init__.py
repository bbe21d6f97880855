"""A meter's alarms. Each alert fires once, and then can only resolve."""

import dataclasses
import math
from array import array
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from metercast.models._meter import SUSPECT, WARMING
from metercast.stream._engine.alarms.drift import Drift
from metercast.stream._engine.alarms.finding import Finding, Rules, Transition
from metercast.stream._engine.alarms.flatline import Flatline
from metercast.stream._engine.alarms.limit import Limit
from metercast.stream._engine.alarms.miss import Miss

__all__ = ["Alarms", "Finding", "Rules", "Transition"]

_NONE_FIRING: Mapping[str, int] = MappingProxyType({})


class Alarms:
    __slots__ = "drift", "firing", "flatline", "limit", "miss", "next_expected"

    def __init__(self) -> None:
        self.firing = _NONE_FIRING  # since when, by kind; replaced whole, as /metrics reads it from a thread
        self.next_expected = math.nan
        self.miss, self.drift, self.flatline, self.limit = Miss(), Drift(), Flatline(), Limit()

    def check(
        self, rules: Rules, meter: str, time: int, actual: float, flags: int, live: bool
    ) -> list[Transition]:
        """Learn from a reading that the model has just taken. Only a live one changes an alert."""
        past, firing, warming = rules.past.tolist(), self.firing, bool(flags & WARMING)
        self.next_expected = rules.forecast.item(0)
        if "forecast_error" in firing:
            miss = self.miss.follow(rules, time, actual, past, self.drift.recent_error)
        else:
            miss = self.miss.watch(rules, time, actual, past, live and not warming)
        drift = (
            None
            if flags & SUSPECT
            else self.drift.watch(rules, actual, past[rules.day_ahead], "drift" in firing)
        )
        flatline = self.flatline.watch(rules, actual, past[rules.day_ahead], "flatline" in firing, warming)
        rated = (rules.rated and not warming) or "limit" in firing
        limit = self.limit.watch(rules, meter, time, actual, "limit" in firing) if rated else None
        if not (live and (miss or drift or flatline or limit)):
            return []
        findings = {"forecast_error": miss, "drift": drift, "flatline": flatline, "limit": limit}
        return [
            self.change(kind, time, finding)
            for kind, finding in findings.items()
            if finding and (kind in rules.kinds or not finding.firing)
        ]

    def change(self, kind: str, time: int, finding: Finding) -> Transition:
        since = self.firing.get(kind, time)
        others = {other: began for other, began in self.firing.items() if other != kind}
        self.firing = (others | {kind: since} if finding.firing else others) or _NONE_FIRING
        return Transition(kind, max(time, since), since, finding)

    def rescale(self, scale: float) -> None:
        self.miss.rescale(scale)
        self.drift.rescale(scale)

    def dump(self) -> dict[str, Any]:
        return {
            "firing": dict(self.firing),
            "next_expected": self.next_expected,
            "miss": _fields(self.miss),
            "drift": _fields(self.drift),
            "flatline": _fields(self.flatline),
            "limit": _fields(self.limit),
        }

    def load(self, saved: dict[str, Any]) -> None:
        self.firing = saved["firing"] or _NONE_FIRING
        self.next_expected = math.nan if saved["next_expected"] is None else saved["next_expected"]
        tables = {name: array("f", saved["miss"][name]) for name in ("usual", "usual_change")}
        self.miss = Miss(**saved["miss"] | tables)
        self.drift = Drift(**saved["drift"])
        self.flatline = Flatline(**saved["flatline"])
        self.limit = Limit(**saved["limit"])


def _fields(alarm: Any) -> dict[str, Any]:
    values = {field.name: getattr(alarm, field.name) for field in dataclasses.fields(alarm)}
    return {name: value.tolist() if type(value) is array else value for name, value in values.items()}
