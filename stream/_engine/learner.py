"""What learns from a meter's loads: its models, its energy totals and its alerts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from metercast.models._facade.compiled import (
    FALSE_START,
    SUSPECT,
    Buffer,
    ClosedDays,
)
from metercast.stream._common.changes import Loads
from metercast.stream._common.records import Reading, Shift, Weather
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._common.times import DAY, HOUR, WEEK
from metercast.stream._engine.accounts import Accounts
from metercast.stream._engine.alerts import Transition, kind_of
from metercast.stream._engine.briefs import ratings_ahead
from metercast.stream._engine.energy import EnergyForecast, EnergyTotals
from metercast.stream._engine.group import MeterGroup
from metercast.stream._engine.inputs import Inputs
from metercast.stream._engine.journal import Journal, Losses, relearning, working_copies
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.overload import assessment
from metercast.stream._engine.publisher import Publisher
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.step import Step
from metercast.stream._settings.meter import values_are

_NOTICEABLE = 0.05  # of the load. A smaller late adjustment has misled no model


class LoadCounter(Protocol):
    """What counts a meter's loads towards its totals."""

    def catch_up(self, learner: "Learner", start: int, live: bool) -> None: ...
    def take(self, learner: "Learner", reading: Reading, start: int, sound: bool) -> None: ...
    def take_late(self, learner: "Learner", reading: Reading, start: int) -> None: ...
    def leave_out(self, learner: "Learner", starts: Iterable[int]) -> None: ...
    def admit(self, learner: "Learner", loads: Mapping[int, float]) -> None: ...


class Learner(Publisher):
    """It exists once the meter's interval is known.

    While it has a `journal`, `state` stays at the journal's first gap, and `current` gives the newest models.
    """

    __slots__ = "closed", "counter", "gap_closed", "inputs", "losses", "state"

    def __init__(self, meter: str, group: MeterGroup, interval: int, state: Buffer | None = None) -> None:
        Publisher.__init__(self, meter, group, interval)
        self.state = self.plan.model.new() if state is None else state
        self.losses = Losses()
        self.gap_closed: Step | None = None  # by a late reading of this record
        # From its meter, which also stores them:
        self.closed: ClosedDays | None = None
        self.counter: LoadCounter | None = None
        self.inputs: Inputs | None = None

    @property
    def energy(self) -> EnergyTotals:
        return self.accounts.energy

    def dump(self) -> tuple[Saved, Arrays]:
        """All but `state`."""
        saved, arrays = self.accounts.dump()
        saved |= {"stepped": self.stepped, "origin": self.origin}
        if self.gate_day:
            saved["gate_day"] = self.gate_day
        if self.gate_day or self.scheduled:
            saved["scheduled"] = self.scheduled
        if self.risks:
            saved["risks"] = self.risks
        if self.losses.latest:
            saved["losses"] = {"count": self.losses.count, "latest": self.losses.latest}
        if self.journal:
            saved["journal"], held = self.journal.dump()
            arrays |= under("journal.", held)
        return saved, arrays

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self.stepped, self.gate_day = saved["stepped"], saved.get("gate_day", 0)
        self.scheduled = tuple(map(tuple, saved.get("scheduled", [(self.gate_day, 0)] * bool(self.gate_day))))
        self.origin = self.published = saved["origin"]
        self.accounts.load(saved, arrays)
        self.risks = tuple(map(tuple, saved.get("risks", ())))
        if losses := saved.get("losses"):
            self.losses = Losses(losses["count"], losses["latest"])
        if journal := saved.get("journal"):
            self.journal = Journal(0, self.plan.interval, Accounts(self.group))
            self.journal.load(journal, within("journal.", arrays), self.meter, self.plan.model.spec.reach)

    def current(self) -> Buffer:
        """The models after the newest step. Finding them may overwrite the plan's outputs."""
        if not (journal := self.journal):
            return self.state
        state = working_copies.get(journal)
        return relearning.work_through(self, journal)[0] if state is None else state

    def step(self, reading: Reading, start: int, learn: bool, outbox: Outbox, wait: bool = False) -> None:
        """Move on to a new interval. With `wait`, readings may yet come for a gap before it."""
        plan, counter = self.plan, self.counter
        if plan.publishes_actuals and start > self.stepped:
            self._send_actual(reading, start, False, outbox)
        if start <= self.stepped or not (learn or self.stepped):
            return
        if counter and start - self.stepped > plan.interval:
            counter.catch_up(self, start, not reading.history)
        while self.later and self.later[0].start <= start:
            self.brief(self.later)
        if self.adjustments and self.adjustments.age(start, plan.interval) and self.journal:
            self.journal.changed()
        if self.inputs:
            self.inputs.age(self.stepped)
        step, state = self._step_of(reading, start, learn, start), self.state
        if self.journal or start - self.stepped > plan.interval:
            state = relearning.state_for(self, step, wait, outbox)
        flags = self._take_back(step) if self.handed_back else self.step_model(state, step)
        self.stepped = self.origin = start
        self.due, self.observed = (step.value, flags) if step.live else None, step.weather
        if counter:
            counter.take(self, reading, start, learn and not flags & SUSPECT)
        accounts = self.accounts
        if self.adjustments or self.rated or accounts.peaks or accounts.alerts.raised:
            totals, transitions = self.enter(accounts, state, step, flags)
            transitions = [*transitions, *assessment.judge(self, step, flags)]
        else:  # nearly all meters, so without the cost of a call
            totals, transitions = accounts.enter(plan, None, state, step, flags)
        if totals and step.live:
            self._send_or_withhold(totals, outbox)
        for transition in transitions:
            self.announce(transition, outbox)
        if plan.gate:
            self._pass_gate(step, flags, outbox)
        if step.live and learn and step.measured and (tally := outbox.tally) and tally.scoring:
            suspect = flags & SUSPECT != 0
            tally.suspects += suspect
            # A dropout may be a real outage, but one spike would swamp a group's error for days.
            if not suspect or abs(step.value) <= abs(plan.rules.past[plan.rules.published, 0]):
                self.scored = plan.scores.add(step.value, self.scored)

    def tell(self, reading: Reading, start: int, outbox: Outbox) -> None:
        """Of one that the compiled loop has taken."""
        if self.plan.publishes_actuals:
            self._send_actual(reading, start, False, outbox)
        if self.counter:
            self.counter.take(self, reading, start, True)

    def close_day(self, slot: int, start: int, load: float, live: bool, outbox: Outbox) -> None:
        """At a reading that the compiled loop has taken."""
        plan = self.plan
        totals = self.energy.add(
            start, plan.interval, load, lambda state: plan.outlook(state, slot), self.state
        )
        if live:
            self._send_or_withhold(totals, outbox)

    def hold(self, newest: Reading) -> None:
        """The compiled loop has stepped to it within a record, whose end may publish its forecast."""
        self.due, self.observed = None if newest.history else (newest.value, self.flags), newest.weather

    def preview(self, readings: Iterable[tuple[Reading, int, bool]]) -> None:
        """Forecast from readings that may yet be undone: each with its start, and whether to learn it."""
        if not self.stepped:
            return
        state = self.current().copy()
        for reading, start, learn in readings:
            flags = self.try_step(state, reading, start, learn)
            self.origin, self.due = start, None if reading.history else (reading.value, flags)
            self.observed = reading.weather

    def try_step(self, copy: Buffer, reading: Reading, start: int, learn: bool) -> int:
        """Step a copy of the models, and nothing else. Returns the flags."""
        return self.step_model(copy, self._step_of(reading, start, learn, start))

    def try_gap(self, copy: Buffer, start: int) -> int:
        """Likewise, to an interval that has no reading."""
        return self.try_step(copy, Reading(self.meter, start, math.nan), start, False)

    def expected(self, first: int, count: int) -> list[float]:
        """Its forecast for any intervals. For those that it has passed, that of the same time next week."""
        interval, model = self.plan.interval, self.plan.model
        if first <= self.stepped:
            start, week = self.stepped + interval, self.usual_week(self.stepped + interval)
            usual = week[(first - start + interval * np.arange(count)) % WEEK // interval]
            return list(map(float, usual + self._planned(first, count)))
        outputs = self.plan.outputs if self.due else ()
        unpublished = [array.copy() for array in outputs]
        state, start, loads = self.current().copy(), first - interval, list[float]()
        while len(loads) < count:
            start = max(start, self.stepped + interval)
            self.try_gap(state, start)
            if start == first and not loads:
                loads.append(self.expected_now())
            loads += model.forecast[0].tolist()
            start = first + (len(loads) - 1) * interval
        for array, kept in zip(outputs, unpublished, strict=True):
            array[...] = kept
        return loads[:count]

    def usual_week(self, first: int) -> Loads:
        """Its forecast for a week after the newest step, without the planned changes."""
        count = WEEK // self.plan.interval
        week: Loads = np.array(self.expected(first, count)) - self._planned(first, count)
        return week

    def _planned(self, first: int, count: int) -> Loads:
        return (
            self.adjustments.planned(first, self.plan.interval, count)
            if self.adjustments
            else np.zeros(count)
        )

    def expected_now(self) -> float:
        """What it forecast for the step just taken. After a gap, the forecast of the next has to serve."""
        rules = self.plan.rules
        load: float = rules.past.item(rules.published, 0)
        return rules.forecast.item(0) if math.isnan(load) else load

    def amend(self, reading: Reading, start: int, replaced: float, learn: bool, outbox: Outbox) -> None:
        """Take a late reading (`replaced` is NaN) or a corrected one."""
        if self.plan.publishes_actuals:
            self._send_actual(reading, start, not math.isnan(replaced), outbox)
        if start > self.stepped:
            return
        if self.counter and learn:
            self.counter.take_late(self, reading, start)
        if math.isnan(replaced):
            self.losses.count = 0
        journal = self.journal
        if journal and start > journal.after:
            step = self._step_of(reading, start, learn, self.stepped)
            if (learn or journal.after) and journal.insert(step):
                self.gap_closed = step
        elif learn:
            self._replace(start, self._modelled(replaced, start), self._modelled(reading.value, start))

    def take_weather(self, weather: Weather, outbox: Outbox) -> None:
        journal = self.journal
        if (state := working_copies.get(journal) if journal else self.state) is not None:
            self.announce_weather(state, weather)
        if journal and journal.announce(weather):
            relearning.give_up(self, outbox)

    def forget(self, start: int, end: int, loads: Mapping[int, float]) -> None:
        """Take a span out of what was learned. `loads` are those that were counted in it, by start."""
        interval, journal = self.plan.interval, self.journal
        if journal:
            journal.leave_out(start, end)
        if settled := {at: self._modelled(load, at) for at, load in loads.items() if self._is_settled(at)}:
            self.plan.model.forget(self.state, start - interval + 1, end, self.closed)
            self._settled_accounts().forget(settled, interval, self.stepped)
        if self.counter:
            self.counter.leave_out(self, loads)

    def readjust(self, loads: Mapping[int, float], former: Mapping[int, float], outbox: Outbox) -> None:
        """The adjustments of these readings have changed. `former` is what the models took for each."""
        interval, now = self.plan.interval, {at: self._modelled(load, at) for at, load in loads.items()}
        if self.journal:
            self.journal.changed()
        # A suspect stays one, such as a spike, unless the adjustment is a good part of it.
        spikes = {at for at in self.accounts.uncounted if at in now and not _differ(now, former, [at])}
        loads = {at: load for at, load in loads.items() if at not in spikes}
        for run in _runs(sorted(loads), interval):
            settled, misled = [at for at in run if self._is_settled(at)], _differ(now, former, run)
            for at in settled:
                self._settled_accounts().amend(at, interval, former[at], math.nan)
            if misled and settled:
                self.plan.model.forget(self.state, run[0], run[-1] + interval, self.closed)
                # The models may have taken the change for a new unit, which they have now undone.
                self._settled_accounts().energy.follow_unit(self.plan.model.unit(self.state), interval)
            if misled and self.alerts.firing and self._is_more_usual(now, former, run):
                self.excuse(run[0], run[-1] + interval, "an adjustment accounts for it", outbox)
            for at in settled:
                self._replace(at, math.nan, now[at])
        if self.counter:
            self.counter.admit(self, loads)

    def _is_more_usual(self, loads: Mapping[int, float], others: Mapping[int, float], run: list[int]) -> bool:
        """Whether those modelled loads lie nearer than the others to the forecast for their time of week."""
        interval = self.plan.interval
        expected = self.expected(run[0], (run[-1] - run[0]) // interval + 1)
        usual = {at: self._modelled(expected[(at - run[0]) // interval], at) for at in run}
        return sum(abs(loads[at] - usual[at]) - abs(others[at] - usual[at]) for at in run) < 0

    def shift(self, shift: Shift, outbox: Outbox) -> None:
        assert self.adjustments is not None
        relearning.give_up(self, outbox)  # its steps cannot be taken again on another baseline
        gain = self.adjustments.baseline.gain
        self.adjustments.shift(shift, self.stepped, self.plan.interval)
        self.accounts.rescale(self.adjustments.baseline.gain / gain)

    def excuse(self, start: int, end: int, cause: str, outbox: Outbox) -> None:
        """Resolve the alerts that began in a span, but for those that are about what is yet to come."""
        for key, since in self.alerts.firing.items():
            judged = DAY if key == "drift" else 0  # it fires only once the day that shows it has ended
            if (
                kind_of(key) not in ("limit", "overload")
                and start - self.plan.interval < since < end + judged
            ):
                self.resolve(key, cause, outbox)

    def close(self, days: ClosedDays | None) -> None:
        self.closed = days
        if self.journal:
            self.journal.changed()

    def change_interval(self, interval: int, outbox: Outbox) -> None:
        relearning.give_up(self, outbox)
        old, new = self.plan.model, self.group.plan(interval)
        scale = interval / self.plan.interval if values_are(self.group.settings) == "energy" else 1.0
        self.state = new.model.adopt(old.arrays(self.state), old.spec, scale, old.labels)
        self.accounts.rescale(scale)
        if self.adjustments:
            self.adjustments.rescale(scale)
        self.plan, self.scored, self.due = new, 0, None

    def publish(self, outbox: Outbox) -> None:
        """End a record. The forecast must be sent before another meter of the plan overwrites it."""
        previous = self.published
        if self.gap_closed and relearning.refresh(self, self.gap_closed, outbox):
            previous = min(previous, self.origin - self.plan.interval)
        self._publish_due(previous, outbox)
        self.gap_closed = None

    def _take_back(self, step: Step) -> int:
        """The flags of a step that the compiled loop has begun."""
        self.handed_back = False
        if self.flags != FALSE_START:
            return self.flags
        self.plan.model.clear(self.state)
        return self.step_model(self.state, step)

    def _step_of(self, reading: Reading, start: int, learn: bool, arrived: int) -> Step:
        measured, live = reading.quality == "actual", not reading.history
        window = self.window(start) if self.station or self.later else None
        inputs = self.inputs and self.inputs.known(self.station, self.later, start, self.plan.model.spec)
        fields = start, reading.value, reading.weather, learn, measured, live, arrived, window, inputs
        return tuple.__new__(Step, fields)  # twice as fast as calling the class

    def step_model(self, state: Buffer, step: Step) -> int:
        plan, adjustments = self.plan, self.adjustments
        value = adjustments.modelled(step.value, step.start, plan.interval) if adjustments else step.value
        lasting = adjustments.lasting(plan.model.spec, step.start) if adjustments else None
        flags = plan.model.step(
            state,
            step.start,
            value,
            step.weather,
            step.learn,
            self.closed,
            step.station,
            step.inputs,
            lasting,
        )
        if adjustments:
            adjustments.add_back(plan.model, step.start)
        if plan.bounds:
            plan.keep_in_bounds()
        return flags

    def enter(
        self, accounts: Accounts, state: Buffer, step: Step, flags: int
    ) -> tuple[Sequence[EnergyForecast], Sequence[Transition]]:
        interval, modelled = self.plan.interval, None
        rating = ratings_ahead(self.rating, self.later, step.start, interval, self.plan.horizon)
        if adjustments := self.adjustments:
            modelled = adjustments.modelled(step.value, step.start, interval)
            # The energy totals would take what fades for a trend, and extend it. So their past gets it too.
            if step.start % DAY < interval and (faded := adjustments.baseline.faded_in_a_day(step.start)):
                accounts.energy.lift(faded, interval)
        totals, transitions = accounts.enter(self.plan, rating, state, step, flags, modelled)
        assessment.learn(self, accounts, state, step, flags)
        return totals, transitions

    def announce_weather(self, state: Buffer, weather: Weather) -> None:
        for channel, values in weather.values.items():
            self.plan.model.announce(state, channel, weather.start, weather.interval, values)

    def _modelled(self, load: float, start: int) -> float:
        return self.adjustments.modelled(load, start, self.plan.interval) if self.adjustments else load

    def _is_settled(self, start: int) -> bool:
        return not self.journal or start <= self.journal.after

    def _replace(self, start: int, old: float, new: float) -> None:
        """A settled load, as it is modelled."""
        self.plan.model.amend(self.state, start, new, self.closed)
        self._settled_accounts().amend(start, self.plan.interval, old, new)

    def _settled_accounts(self) -> Accounts:
        """For a change to what is settled. Any steps after it will be taken again."""
        if not self.journal:
            return self.accounts
        self.journal.changed()
        return self.journal.settled


def _differ(loads: Mapping[int, float], others: Mapping[int, float], starts: Sequence[int]) -> bool:
    difference = sum(abs(loads[at] - others[at]) for at in starts)
    return difference > _NOTICEABLE * sum(abs(loads[at]) for at in starts)


def _runs(starts: Sequence[int], interval: int) -> list[list[int]]:
    """Those that follow each other, but for gaps of a few hours."""
    runs: list[list[int]] = []
    for start in starts:
        if not runs or start - runs[-1][-1] > interval + 2 * HOUR:
            runs.append([])
        runs[-1].append(start)
    return runs
