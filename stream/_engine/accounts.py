"""What a meter learns beside its models: its energy totals, its peaks and its alerts' statistics."""

import math
from collections.abc import Iterable, Mapping, Sequence

from metercast.models._facade.compiled import SUSPECT, Buffer
from metercast.stream._common.saved import Saved, under, within
from metercast.stream._engine.alerts import Alerts, Rating, Transition
from metercast.stream._engine.energy import EnergyForecast, EnergyTotals
from metercast.stream._engine.group import MeterGroup, Plan
from metercast.stream._engine.overload.peaks import Peaks
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.step import Step
from metercast.stream._engine.timeline.grid import LATE_WINDOW
from metercast.stream._settings.meter import values_are


class Accounts:
    __slots__ = ("alerts", "energy", "peaks", "uncounted")

    def __init__(self, group: MeterGroup) -> None:
        self.energy = EnergyTotals(group.settings.timezone, values_are(group.settings), group.methods)
        self.alerts = Alerts()
        self.peaks: Peaks | None = None  # while it has a rating
        self.uncounted: tuple[int, ...] = ()  # recent starts whose loads were kept out of the totals

    def copy(self, group: MeterGroup) -> "Accounts":
        other = Accounts(group)
        other.energy.load(self.energy.dump())
        other.alerts, other.uncounted = self.alerts.copy(), self.uncounted
        other.peaks = self.peaks and self.peaks.copy()
        return other

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {"suspects": self.uncounted, "alarms": self.alerts.dump()}
        arrays = {"energy.": self.energy.dump()}
        if self.peaks:
            saved["peaks"], learned = self.peaks.dump()
            arrays |= under("peaks.", learned)
        return saved, arrays

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self.uncounted = tuple(saved.get("suspects", ()))
        self.alerts.load(saved.get("alarms", {}))
        self.energy.load(arrays["energy."] if "energy." in arrays else within("energy.", arrays))
        if "peaks" in saved:
            self.peaks = Peaks()
            self.peaks.load(saved["peaks"], within("peaks.", arrays))

    def rescale(self, scale: float) -> None:
        """All but the energy totals, which keep a unit of their own."""
        self.alerts.rescale(scale)
        if self.peaks:
            self.peaks.rescale(scale)

    def enter(
        self, plan: Plan, rating: Rating, state: Buffer, step: Step, flags: int, modelled: float | None = None
    ) -> tuple[Sequence[EnergyForecast], Sequence[Transition]]:
        """Take the step that the models in `state` have just taken. Returns what is worth a message.

        If the meter has adjustments, the energy totals learn the `modelled` load: the reading without them.
        """
        start, value, _, learn, measured, live, _, _, _ = step
        if suspect := flags & SUSPECT:
            self._leave_out([start], start)
        load, outlook = (value, plan.outlook) if modelled is None else (modelled, plan.unbounded_outlook)
        totals = self.energy.add(
            start, plan.interval, load if learn and not suspect else math.nan, outlook, state
        )
        if not (learn and measured):
            return totals, ()
        return totals, self.alerts.check(plan.rules, rating, start, value, flags, live)

    def amend(self, start: int, interval: int, replaced: float, value: float) -> None:
        counted = math.nan if start in self.uncounted else replaced
        self.uncounted = tuple(time for time in self.uncounted if time != start)
        self.energy.amend(start, interval, counted, value)

    def forget(self, loads: Mapping[int, float], interval: int, newest: int) -> None:
        """Take loads, by start, out of the totals again."""
        counted = {start: load for start, load in loads.items() if start not in self.uncounted}
        for start, load in counted.items():
            self.energy.amend(start, interval, load, math.nan)
        self._leave_out(counted, newest)

    def _leave_out(self, starts: Iterable[int], newest: int) -> None:
        self.uncounted = (*(time for time in self.uncounted if newest - time < LATE_WINDOW), *starts)
