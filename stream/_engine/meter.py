"""One meter: its timeline feeds its models, energy totals and alarms."""

import math

import numpy as np

from metercast.models._kernels.layout import Buffer
from metercast.models._meter import SUSPECT, WARMING, MeterModel
from metercast.stream import _encode as encode
from metercast.stream._energy import EnergyTotals
from metercast.stream._engine.alarms import Alarms, Transition
from metercast.stream._engine.grid import LATE_WINDOW
from metercast.stream._engine.group import Group, Plan
from metercast.stream._engine.maintenance import Windows
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.placed import Placed, Verdict
from metercast.stream._engine.register import Register
from metercast.stream._engine.timeline import Timeline
from metercast.stream._engine.zoneless import in_zone
from metercast.stream._records import LARGEST_VALUE, Item, Maintenance, Reading, Refusal, Weather
from metercast.stream._times import instants

_MOST_EARLY_WEATHER = 8
_NO_STATE: Buffer = np.zeros(0, np.uint8)
_OUTCOMES = {
    Verdict.NEXT: "accepted",
    Verdict.PREVIEW: "accepted",
    Verdict.HELD: "accepted",
    Verdict.LATE: "late",
    Verdict.CORRECTED: "corrected",
    Verdict.DUPLICATE: "duplicate",
}


class Meter:
    __slots__ = (
        "alarms",
        "alerted",
        "due",
        "early_weather",
        "energy",
        "group",
        "heard",
        "id",
        "maintenance",
        "offset",
        "origin",
        "plan",
        "register",
        "scored",
        "state",
        "stepped",
        "timeline",
    )

    def __init__(self, id: str, group: Group) -> None:
        settings = group.settings
        fixed = int(settings.interval.total_seconds()) if settings.interval else None
        self.id = id
        self.group = group
        self.offset: int | None = None  # of the last record applied
        self.heard: int | None = None  # the offset of the last live reading that advanced it
        self.timeline = Timeline(fixed, settings.stamp == "end" or settings.cumulative)
        self.maintenance = Windows()
        self.early_weather: tuple[Weather, ...] = ()  # sent before the interval was known
        self.alarms = Alarms()
        self.alerted = False  # an alert changed since the engine last looked
        self.due: tuple[float, int] | None = None  # the actual and flags of a forecast not yet published
        self._start_afresh()

    def _start_afresh(self) -> None:
        settings = self.group.settings
        self.plan: Plan | None = None
        self.state = _NO_STATE
        self.stepped = 0  # the newest time that the models have taken
        self.origin = 0  # of the newest forecast
        self.scored = 0
        self.register = Register() if settings.cumulative else None
        self.energy = EnergyTotals(settings.timezone, settings.values_are, self.group.methods)

    @property
    def model(self) -> MeterModel | None:
        return self.plan.model if self.plan else None

    def take(self, item: Item, outbox: Outbox) -> None:
        try:
            if type(item) is Reading:
                self._take_reading(item, outbox)
            elif type(item) is Weather:
                self._take_weather(item._replace(start=self._instant(item.start, item.local), local=False))
            elif type(item) is Maintenance:
                self.maintenance.forget_before(self.timeline.origin - LATE_WINDOW)
                self.maintenance.add(
                    self._instant(item.start, item.local), self._instant(item.end, item.local)
                )
        except Refusal as refusal:
            outbox.refuse(item, refusal)

    def publish(self, outbox: Outbox) -> None:
        """Send the forecast of the last reading taken, before another meter overwrites it."""
        if self.due and self.plan and outbox.wants("forecast", self.origin):
            actual, flags = self.due
            outbox.send(
                "forecast", self.id, self.plan.encode(self.id, self.origin, actual, bool(flags & WARMING))
            )
        self.due = None

    def announce(self, transition: Transition, outbox: Outbox) -> None:
        self.alerted = True
        if outbox.wants("alert", transition.time):
            outbox.send(
                "alert", self.id, encode.alert(self.id, transition.fields(), self.group.settings.unit)
            )

    def _instant(self, time: int, local: bool) -> int:
        return instants(time, self.group.settings.timezone)[0] if local else time

    def _take_weather(self, weather: Weather) -> None:
        if self.plan:
            temperatures = np.asarray(weather.temperatures, np.float64)
            self.plan.model.weather(self.state, weather.start, weather.interval, temperatures)
        else:
            self.early_weather = (*self.early_weather, weather)[-_MOST_EARLY_WEATHER:]

    def _take_reading(self, given: Reading, outbox: Outbox) -> None:
        if given.local and outbox.tally:
            outbox.tally.zoneless += 1
        reading = in_zone(given, self.group.settings.timezone, self.timeline.grid) if given.local else given
        for placed in self.timeline.place(reading):
            current = placed.reading is reading
            try:
                self._obey(placed, outbox)
            except Refusal as refusal:
                outbox.refuse(given if current else placed.reading, refusal)
            else:
                if current and (outcome := _OUTCOMES.get(placed.verdict)):
                    outbox.count(
                        "missing" if reading.quality == "missing" and outcome == "accepted" else outcome
                    )

    def _obey(self, placed: Placed, outbox: Outbox) -> None:
        verdict, reading, start, replaced, refusal = placed
        if refusal:
            raise refusal
        if verdict is Verdict.REGRID:
            self._regrid()
        elif verdict is Verdict.RESTART:
            self._start_afresh()
        elif not self.plan:
            return
        elif self.register and not reading.normalised:
            self._obey_register(self.register, self.plan, placed, outbox)
        elif verdict is Verdict.NEXT:
            self._step(self.plan, reading, start, outbox)
        elif verdict is Verdict.PREVIEW:
            self._preview(self.plan, reading, start)
        elif verdict in (Verdict.LATE, Verdict.CORRECTED):
            self._amend(self.plan, reading, start, replaced)

    def _obey_register(self, register: Register, plan: Plan, placed: Placed, outbox: Outbox) -> None:
        reading, interval = placed.reading, self.timeline.interval
        if placed.verdict in (Verdict.LATE, Verdict.CORRECTED):
            raise Refusal("too_late", "a register's totals are used in order, and a later one has been")
        if placed.verdict is Verdict.NEXT and reading.quality != "missing":
            settled = register.take(placed.start + interval, reading.value, interval)
            quality = "estimated" if len(settled) > 1 else reading.quality
            for start, value in settled:
                if value <= LARGEST_VALUE:
                    self._step(plan, reading._replace(value=value, quality=quality), start, outbox)

    def _regrid(self) -> None:
        old, plan = self.plan, self.group.plan(self.timeline.interval)
        if old and self.stepped:
            per_interval = self.group.settings.values_are == "energy"
            scale = plan.model.spec.interval / old.model.spec.interval if per_interval else 1.0
            self.state = plan.model.adopt(old.model.arrays(self.state), old.model.spec, scale)
            self.alarms.rescale(scale)
        else:
            self.state = plan.model.new()
        self.plan, self.scored, self.due = plan, 0, None
        early, self.early_weather = self.early_weather, ()
        for weather in early:
            self._take_weather(weather)

    def _step(self, plan: Plan, reading: Reading, start: int, outbox: Outbox) -> None:
        value, live = reading.value, not reading.history
        learn = value == value and start not in self.maintenance
        if start <= self.stepped or not (learn or self.stepped):
            return
        flags = plan.model.step(self.state, start, value, reading.temperature, learn)
        self.stepped = start
        if start != self.origin:  # else it was forecast from as a preview
            self.origin, self.due = start, (value, flags) if live else None
        self._add_energy(start, value if learn else math.nan, live, outbox)
        if learn and reading.quality == "actual":
            for transition in self.alarms.check(plan.rules, self.id, start, value, flags, live):
                self.announce(transition, outbox)
            if live and outbox.tally and outbox.tally.scoring:
                if flags & SUSPECT:
                    outbox.tally.suspects += 1
                else:
                    self.scored = plan.scores.add(plan.model.past, value, self.scored)

    def _add_energy(self, start: int, value: float, live: bool, outbox: Outbox) -> None:
        for total in self.energy.add(start, self.timeline.interval, value):
            if live and outbox.wants("energy", start):
                outbox.send("energy", self.id, encode.energy(self.id, total, self.group.settings.unit))

    def _preview(self, plan: Plan, reading: Reading, start: int) -> None:
        learn = not math.isnan(reading.value) and start not in self.maintenance
        if self.stepped and not reading.history:
            flags = plan.model.step(self.state.copy(), start, reading.value, reading.temperature, learn)
            self.origin, self.due = start, (reading.value, flags)

    def _amend(self, plan: Plan, reading: Reading, start: int, replaced: float) -> None:
        if self.stepped > 0 and not math.isnan(reading.value) and start not in self.maintenance:
            plan.model.amend(self.state, start, reading.value)
            self.energy.amend(start, self.timeline.interval, replaced, reading.value)
