"""What a meter says: its forecasts, schedules, energy totals, actuals and alerts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metercast.models._facade.compiled import (
    IN_DOUBT,
    SUSPECT,
    WARMING,
    links,
)
from metercast.stream._codecs import encode
from metercast.stream._common.records import Reading
from metercast.stream._common.times import HOUR
from metercast.stream._engine.accounts import Accounts
from metercast.stream._engine.adjustments import Adjustments
from metercast.stream._engine.alerts import Alerts, Finding, Transition
from metercast.stream._engine.briefs import Brief, across_stations
from metercast.stream._engine.energy import EnergyForecast
from metercast.stream._engine.group import MeterGroup, Plan
from metercast.stream._engine.journal import Journal
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.overload import assessment
from metercast.stream._engine.stations import Window, weather_field
from metercast.stream._engine.step import Step
from metercast.stream._engine.timetable import Scheduled, with_schedule
from metercast.stream._settings.meter import values_are


class Publisher(links.LearnerFields):
    """The half of a learner that writes messages. A forecast is written from its plan's latest outputs."""

    __slots__ = (
        "accounts",
        "adjustments",
        "due",
        "gate_day",
        "group",
        "journal",
        "labels",
        "later",
        "meter",
        "observed",
        "plan",
        "rated",
        "rating",
        "risks",
        "scheduled",
        "station",
    )

    def __init__(self, meter: str, group: MeterGroup, interval: int) -> None:
        self.meter = meter
        self.group = group
        self.plan: Plan = group.plan(interval)
        self.accounts = Accounts(group)
        self.journal: Journal | None = None
        self.gate_day = 0  # the last local day whose gate has passed
        self.scheduled: Scheduled = ()  # history passes a gate without one
        self.risks: assessment.Gauges = ()  # of its newest forecast
        # From its meter, which also stores them:
        self.adjustments: Adjustments | None = None
        self.station: str | None = None
        self.later: tuple[Brief, ...] = ()  # what dated `meter` messages will change
        self.rating: float | None = None
        self.rated = False  # in either direction, now or later
        self.labels: Mapping[str, Any] = {}  # more fields for its forecasts
        # Until the record ends:
        self.due: tuple[float, int] | None = None  # the actual and flags of a forecast to publish
        self.observed: tuple[float, ...] = ()  # the weather that the newest reading carried

    @property
    def alerts(self) -> Alerts:
        return self.accounts.alerts

    def brief(self, briefs: Sequence[Brief]) -> None:
        """The first applies now, and each of the others from its start."""
        _, self.station, self.rating, self.labels = briefs[0]
        self.later = tuple(briefs[1:])
        self.rated = self.plan.rules.reverse_rated or any(brief.rating for brief in briefs)

    def window(self, start: int) -> Window | None:
        """Its station's weather from then on."""
        if not (self.station or self.later):
            return None
        spec, stations = self.plan.model.spec, self.group.stations
        span = start, spec.interval, spec.reach
        return across_stations(stations, self.station, self.later, start, spec, lambda at: at.window(*span))

    def _publish_due(self, previous: int, outbox: Outbox) -> None:
        """`previous` is the origin of the forecast before."""
        if self.due and self.origin != previous:
            plan, risks = self.plan, assessment.risks(self, self.origin) if self.rated else None
            self.risks = assessment.gauges(risks) if risks else ()
            if outbox.wants("forecast", self.origin) and (
                not plan.cadence or plan.cadence.is_due(previous, self.origin)
            ):
                outbox.send(
                    "forecast", self.meter, self._forecast(self.origin, *self.due, risks, self.labels)
                )
        elif self.risks and self.origin != previous:  # history gives no forecast
            self.risks = ()
        self.due, self.observed, self.published = None, (), self.origin

    def write_slot(
        self, slot: int, origin: int, actual: float, flags: int, observed: Sequence[float]
    ) -> bytes | None:
        """The message of a forecast that the compiled loop has made, if it is due."""
        plan, labels = self.plan, self.labels
        if cadence := plan.cadence:
            self.shown_from = cadence.next_due(origin)
            if cadence.next_due(origin - plan.interval) != origin:
                return None
        if observed or self.station:
            labels = self._with_weather(labels, origin, observed)
        return plan.encode_slot[slot](
            self.meter, origin, actual, flags & WARMING != 0, flags & IN_DOUBT != 0, labels
        )

    def schedule(self, origin: int, flags: int, day: range, fields: Mapping[str, Any]) -> bytes:
        """Of those leads of the forecast that it has just made. It has the rating of its own day."""
        start = origin + day.start * self.plan.interval
        labels = next((brief.labels for brief in reversed(self.later) if brief.start <= start), self.labels)
        risks = assessment.risks(self, origin, day) if self.rated else None
        return self._forecast(origin, math.nan, flags, risks, {**fields, **labels}, day)

    def announce(self, transition: Transition, outbox: Outbox) -> None:
        outbox.alerted.add(self.meter)
        if self.journal:
            self.journal.alerted[transition.key] = transition.time
        if outbox.wants("alert", transition.time):
            message = encode.alert(self.meter, transition.fields(), self.group.settings.unit)
            outbox.send("alert", self.meter, message)

    def resolve(self, key: str, cause: str, outbox: Outbox) -> None:
        """End an alert for a cause other than a new reading."""
        finding = Finding(False, math.nan, math.nan, cause)
        self.announce(self.alerts.change(key, self.stepped, finding), outbox)

    def send_energy(self, total: EnergyForecast, outbox: Outbox) -> None:
        if not outbox.wants("energy", self.stepped):
            return
        settings, interval = self.group.settings, self.plan.interval
        if self.adjustments:
            end = total.end(settings.timezone)
            weight = (end - total.start) / (interval if values_are(settings) == "energy" else HOUR)
            added = weight * self.adjustments.mean_offset(total.start, end, interval)
            lowest, highest = self.group.valid_range or (-math.inf, math.inf)
            total = total.adjusted(self.adjustments.baseline.gain, added, weight * lowest, weight * highest)
        outbox.send("energy", self.meter, encode.energy(self.meter, total, settings.unit))

    def _forecast(
        self,
        origin: int,
        actual: float,
        flags: int,
        risks: assessment.Risks | None,
        labels: Mapping[str, Any],
        day: range | None = None,
    ) -> bytes:
        warming, in_doubt = flags & WARMING != 0, flags & (IN_DOUBT | SUSPECT) != 0
        if (self.station or self.observed or self.later) and not day:
            labels = self._with_weather(labels, origin, self.observed)
        if self.adjustments:
            leads, interval = day or range(1, 1 + self.plan.horizon), self.plan.interval
            planned = self.adjustments.planned(origin + leads.start * interval, interval, len(leads))
            labels = {**labels, "adjustment": planned.astype(np.float32)} if planned.any() else labels
        if risks:
            labels = {**labels, **assessment.fields(risks)}
        return self.plan.encode(self.meter, origin, actual, warming, in_doubt, labels, day)

    def _with_weather(
        self, labels: Mapping[str, Any], origin: int, observed: Sequence[float]
    ) -> Mapping[str, Any]:
        weather = self.group.shows_weather and weather_field(self.window(origin), observed, self.plan.horizon)
        return {**labels, "weather": weather} if weather else labels

    def _send_or_withhold(self, totals: Sequence[EnergyForecast], outbox: Outbox) -> None:
        """A period's one message waits while the period before it is still being filled."""
        for total in totals:
            if (journal := self.journal) and total.start > self.stepped and journal.is_filling():
                journal.withheld.append((total.period, total.start))
                journal.stale = True
            else:
                self.send_energy(total, outbox)

    def _send_actual(self, reading: Reading, start: int, corrected: bool, outbox: Outbox) -> None:
        if outbox.wants("actual", start):
            own = self.group.settings
            message = encode.actual(reading, start, self.plan.interval, corrected, own.timezone, own.unit)
            outbox.send("actual", self.meter, message)

    def _pass_gate(self, step: Step, flags: int, outbox: Outbox) -> None:
        gate = self.plan.gate
        assert gate
        if (day := gate.passed(step.start)) <= self.gate_day:
            return
        self.gate_day = day
        if step.live and day not in dict(self.scheduled) and (leads := gate.leads(day, step.start)):
            self.scheduled = with_schedule(self.scheduled, day, step.start)
            if outbox.wants("day_ahead", step.start) and not gate.is_under_way(day, outbox.now):
                message = self.schedule(step.start, flags, leads, {"actual": step.value})
                outbox.send("day_ahead", self.meter, message)
