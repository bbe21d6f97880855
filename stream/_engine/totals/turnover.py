"""Finds what has changed among a total's members as each interval closes, and shifts the total by it."""

from collections.abc import Iterable, Mapping
from typing import Protocol

import numpy as np

from metercast.stream._common.changes import Change, Loads, load_change, merged
from metercast.stream._common.records import LATEST
from metercast.stream._common.saved import Saved
from metercast.stream._common.times import DAY, WEEK
from metercast.stream._common.total_records import LOAD, METERS, SIZE, YOUNG_LOAD, YOUNG_METERS, Cell
from metercast.stream._engine.adjustments.baseline import CLEAR_OF_ZERO, whole_week
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.cells import Cells, Row
from metercast.stream._engine.totals.intervals import Intervals


class Shiftable(Protocol):
    """A total's meter, in mean power, from the interval that is closing."""

    def usual_week(self, start: int) -> Loads: ...
    def shift(self, start: int, loads: Loads, beside: Loads | None) -> None: ...


class Turnover:
    """A change shows in one of four ways.

    | Who                                      | Is known by                                    |
    |------------------------------------------|------------------------------------------------|
    | a member with a forecast joins or leaves | that forecast, which is in the plan as a move  |
    | a meter joins with its history           | its loads in intervals that were closed before |
    | a meter joins with neither               | its loads, as its first day goes by            |
    | a member is reset, or cannot be counted  | the count of meters, and the total's own miss  |
    """

    def __init__(self) -> None:
        self.meters: int | None = None  # in the last interval settled, if that is known
        self.founded = False  # whoever was there by the first interval learned has changed nothing
        self.found: list[Change] = []  # moves that are in no member's plan
        self._made: list[Change] = []  # the moves that have been
        self._latecomers = Cells()
        # For each interval of the coming day, the young meters' load as it is assumed, and their number.
        self._assumed: Loads = np.zeros((0, 2))

    def note_latecomers(self, cells: Iterable[Cell], closed: int) -> None:
        for start, length, sums in cells:
            if closed - WEEK <= start <= closed - length:
                self._latecomers.add(start, length, sums)

    def due(self, plan: Iterable[Change], start: int) -> list[Change]:
        moves = [each for each in (*plan, *self.found) if each.kind == "move" and each.start <= start]
        changes = (*moves, *(each.undone() for each in self._made))
        return merged(change for change in changes if not change.is_past(start))

    def settle(
        self, total: Shiftable, start: int, sums: Row, due: list[Change], intervals: Intervals, planned: float
    ) -> None:
        """`planned` is the part of the load that adjustments account for."""
        length, meters = intervals.length, round(sums[METERS])
        moved = sum(change.meters for change in due)
        grown = moved if self.meters is None else meters - self.meters
        known, self.meters = self.meters is not None, meters
        self._made = [change for change in merged((*self._made, *due)) if not change.is_past(start)]
        self.found = [change for change in self.found if not change.is_past(start)]
        latecomers, self._latecomers = self._latecomers, Cells()
        if not self.founded or len(self._assumed) != DAY // length:
            young = round(sums[YOUNG_METERS])
            self._assumed = np.tile([np.nan if young else 0.0, young], (DAY // length, 1))
        if self.founded:
            if due and (grown or not moved):  # or else they were there before, as the total's past shows
                loads = sum(each._replace(start=0).means(start, length, WEEK // length) for each in due)
                total.shift(start, np.asarray(loads), total.usual_week(start))
                grown -= moved
            if latecomers and grown > 0:
                grown -= self._admit(total, start, latecomers, intervals.recent, length)
            grown -= self._follow_the_young(total, start, sums, grown, intervals)
            if grown and known:
                expected = total.usual_week(start)[:1]
                total.shift(start, sums[LOAD] - planned - expected, expected)
        self._assumed = np.vstack((self._assumed[1:], [0.0, 0.0]))

    def skip(self, intervals: int) -> None:
        """They were not settled."""
        if intervals := min(intervals, len(self._assumed)):
            self._assumed = np.vstack((self._assumed[intervals:], np.zeros((intervals, 2))))

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {
            "meters": self.meters,
            "founded": self.founded,
            "found": [change.dump() for change in self.found],
            "made": [change.dump() for change in self._made],
        }
        arrays = {"latecomers": self._latecomers.dump(), "assumed": self._assumed}
        return saved, {name: array for name, array in arrays.items() if array.size}

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self.meters, self.founded = saved["meters"], saved["founded"]
        self.found, self._made = (list(map(load_change, saved[name])) for name in ("found", "made"))
        self._latecomers.load(np.asarray(arrays.get("latecomers", ()), np.float64))
        self._assumed = np.array(arrays.get("assumed", self._assumed), np.float64)

    def _admit(
        self, total: Shiftable, start: int, latecomers: Cells, recent: Mapping[int, Row], length: int
    ) -> int:
        """Their last week is taken for their next. Returns how many they are."""
        rows = np.array([latecomers.mean(time, time + length) for time in range(start - WEEK, start, length)])
        if not (count := round(float(rows[-1, METERS] - rows[-1, YOUNG_METERS]))):
            return 0
        known = np.flatnonzero(np.round(rows[:, METERS] - rows[:, YOUNG_METERS]) >= count)
        week = whole_week(len(rows), known, rows[known, LOAD])
        total.shift(start, week, total.usual_week(start))
        move = Change("move", start, length, start, LATEST, count, week)
        self.found.append(move)  # for the totals above
        self._made.append(move)
        return count

    def _follow_the_young(
        self, total: Shiftable, start: int, sums: Row, grown: int, intervals: Intervals
    ) -> int:
        """They are first taken to be shaped like the total. Each reading then sets its time of day right.

        Returns how many have arrived.
        """
        assumed, day = self._assumed, len(self._assumed)
        arrived, miss = round(float(sums[YOUNG_METERS] - assumed[0, 1])), sums[YOUNG_LOAD] - assumed[0, 0]
        assumed[:, 1] = np.maximum(assumed[:, 1] + arrived, 0)
        if arrived < 0 or arrived > max(grown, 0) or np.isnan(miss):  # such as a meter that was reset
            assumed[:, 0] = np.where(assumed[:, 1] > 0, np.nan, 0)
            return 0
        if arrived:
            week = total.usual_week(start)
            size = np.mean([row[SIZE] for row in intervals.recent.values()] or [0])
            alike = miss * week[0] > 0 and abs(week[0]) > CLEAR_OF_ZERO * size
            loads = week * (miss / week[0]) if alike else np.full(len(week), miss)
            total.shift(start, loads, week if alike else None)
            assumed[:, 0] += loads[:day]
        elif assumed[0, 1]:
            total.shift(start, np.where(np.arange(7 * day) % day, 0, miss), None)
        return arrived
