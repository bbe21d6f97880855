"""A total as a member of another. It hands on its sums, so that the shares above count real meters."""

import numpy as np

from metercast.stream._common.records import LATEST
from metercast.stream._common.saved import Saved
from metercast.stream._common.total_records import (
    LIVE,
    LOAD,
    MEMBERS,
    METERS,
    REPORTED,
    YOUNG_LOAD,
    YOUNG_METERS,
)
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.cells import Row
from metercast.stream._engine.totals.intervals import Intervals
from metercast.stream._engine.totals.member import Member
from metercast.stream._engine.totals.roster import Count, Roster, Rows, Statement


class NestedMember(Member):
    """For a recount, it has the week of sums that its total keeps."""

    __slots__ = "_intervals", "_through", "_vacated"

    def __init__(self, meter: str, roster: Roster, sign: int, intervals: Intervals) -> None:
        super().__init__(meter, roster, sign)
        self._intervals = intervals
        roster.examples.setdefault(intervals.unit, meter)
        self._through = 0
        self._vacated = False  # all its members have moved out, so it has no load that could be missed

    @property
    def through(self) -> int:
        return self._through

    def counts(self) -> list[Count]:
        is_idle = self._vacated and 0 < self._through < self.until
        idle: list[Count] = [("members", self._through, -1), ("members", self.until, 1)] if is_idle else []
        return super().counts() + idle

    def take(self, start: int, sums: Row) -> None:
        """An interval that its total has just closed."""
        if not self.start <= start < self.until:
            return
        if not self._through:
            self._begin(start)
        self.roster.examples.setdefault(self._intervals.unit, self.meter)
        self._enter(self._entry().added, start, sums)
        with self.changing():
            self._through = self.front = start + self._intervals.length
            self.vote, self._vacated = start if sums[LIVE] > 0 else self.vote, False

    def correct(self, start: int, before: Row, after: Row) -> None:
        if self.start <= start < self._through:
            self._enter(self._entry().corrected, start, after)
            self._enter(self.roster.news().corrected, start, before, -1.0)

    def report(self, front: int, stalled: bool, vacated: bool) -> None:
        """Its total has nothing more to add before `front`."""
        with self.changing():
            self.front, self._vacated = max(front, self.start), vacated
            self.vote = 0 if front == LATEST else self.vote
        if stalled != (self in self.roster.stalled):
            self.roster.stalled ^= {self}
            self.roster.news()

    def rewind(self, closed: int) -> None:
        """Its total has opened the intervals from then on again."""
        self._through, self.vote = min(self._through, closed), min(self.vote, closed)
        self._entry()
        self.roster.break_chain()

    def restate(self, statement: Statement, since: int) -> None:
        super().restate(statement, since)
        recent, length = self._intervals.recent, self._intervals.length
        if self.start < (oldest := min(next(iter(recent), self._through), self._through)):
            statement.count((("forgotten", self.start, 1), ("forgotten", oldest, -1)))
        for start, sums in recent.items():
            if self.start <= start < self._through and start + length > since:
                self._enter(statement.added, start, sums)

    def start_over(self) -> None:
        super().start_over()
        self._through = 0

    def dump(self) -> tuple[Saved, Arrays]:
        saved, arrays = super().dump()
        return saved | {"through": self._through, "vacated": self._vacated}, arrays

    def load(self, saved: Saved, arrays: Arrays) -> None:
        super().load(saved, arrays)
        self._through, self._vacated = saved["through"], saved.get("vacated", False)

    def _enter(self, rows: Rows, start: int, sums: Row, times: float = 1.0) -> None:
        own = sums.copy()
        if start < self.young_until:
            own[[YOUNG_LOAD, YOUNG_METERS]] = own[[LOAD, METERS]]
        own[[LOAD, YOUNG_LOAD]] *= self.sign
        own[[REPORTED, LIVE]] = np.minimum(own[[REPORTED, LIVE]], 1)
        own[MEMBERS] = 1
        row = rows[self._intervals.unit, start, self._intervals.length]
        row[:] = (row + times * own).tolist()
