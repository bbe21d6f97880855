"""A total's `silent` alert. It runs behind its partition by design, so it is judged by its own members."""

import math

from metercast.stream._common.saved import Saved
from metercast.stream._common.times import HOUR, iso
from metercast.stream._common.total_records import MEMBERS, REPORTED
from metercast.stream._engine.alerts import Finding
from metercast.stream._engine.meter import Meter
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.totals.cells import Row


class Watch:
    """A total is silent if it learns nothing from the intervals that it closes, or if it closes none."""

    def __init__(self, meter: Meter, wait: int) -> None:
        self.learned_through = 0
        self.stalled = False
        self.suspected = False  # of having stalled, until a roll call shows that it was no backlog
        self._meter = meter
        self._after = int(meter.group.settings.alerts.silent_after.total_seconds())
        self._patience = wait + self._after + HOUR
        self._went_on = 0  # the clock's `elapsed` when it last closed an interval, or was found stalled

    def is_overdue(self, elapsed: int) -> bool:
        return elapsed - self._went_on >= self._patience

    def go_on(self, elapsed: int) -> None:
        self._went_on, self.stalled, self.suspected = elapsed, False, False

    def stall(self, time: int, elapsed: int, cause: str, outbox: Outbox) -> None:
        self._went_on, self.stalled, self.suspected = elapsed, True, False
        self._meter.set_silent(time, Finding(True, math.nan, math.nan, f"it cannot go on: {cause}"), outbox)

    def judge(
        self,
        start: int,
        end: int,
        sums: Row,
        value: float,
        absent: int,
        dissenters: list[int],
        outbox: Outbox,
    ) -> None:
        """A live interval has closed."""
        self.learned_through = self.learned_through or start  # or one that never starts would not say why
        if dissenters:
            cause = f"partition {dissenters[0]} has a worker with other settings for it than its own has"
            finding = Finding(True, math.nan, math.nan, f"it does not know its members: {cause}")
        elif end - self.learned_through >= self._after:
            finding = Finding(True, math.nan, math.nan, self._why(sums, absent))
        elif end == self.learned_through:
            finding = Finding(False, value, math.nan, "its members are reporting again")
        else:
            return
        self._meter.set_silent(start, finding, outbox)

    def dump(self) -> Saved:
        flags = {"stalled": self.stalled, "suspected": self.suspected}
        return {"learned_through": self.learned_through, "went_on": self._went_on} | flags

    def load(self, saved: Saved) -> None:
        self.learned_through, self._went_on = saved["learned_through"], saved["went_on"]
        self.stalled, self.suspected = saved["stalled"], saved["suspected"]

    def _why(self, sums: Row, absent: int) -> str:
        """A substation that goes dark has members that all report, and are all suspects."""
        since, reported, members = (
            iso(self.learned_through),
            round(sums[REPORTED]),
            round(sums[MEMBERS]) + absent,
        )
        if 2 * reported <= members:
            never = f"; {absent} of {members} never have, so check their ids" if absent else ""
            return f"too few of its members have reported since {since}{never}"
        return (
            f"too little of its load has been measured since {since}, though {reported} of {members} "
            "members report; they may be far from their forecasts, as in an outage, or in maintenance"
        )
