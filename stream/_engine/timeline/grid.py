"""A meter's intervals, and what it reported for those of the last week."""

import math
from array import array
from typing import Final

import numpy as np

from metercast.models._facade.compiled import grid_kernels
from metercast.stream._common.records import Reading, Refusal
from metercast.stream._common.times import DAY, instants, iso

LATE_WINDOW = 7 * DAY  # a week's outage of the link can be made good
JITTER, MISSING = grid_kernels.JITTER, grid_kernels.MISSING

NEVER = math.nan  # nothing has come for the interval


class IntervalGrid(grid_kernels.GridFields):
    __slots__ = ("reported",)

    def __init__(self, interval: int, origin: int, end_stamps: bool) -> None:
        self.interval, self.origin, self.end_stamps = interval, origin, end_stamps
        self.reported: Final = array("f", [NEVER]) * (LATE_WINDOW // interval)
        self.ring_at, self.cells = self.reported.buffer_info()

    def stamp_of(self, reading: Reading) -> int:
        """A reading's time, rid of clock jitter."""
        drift = (reading.time - self.origin + JITTER) % self.interval - JITTER
        return reading.time - drift if drift <= JITTER else nearest_minute(reading.time)

    def start_of(self, reading: Reading) -> int:
        return self.stamp_of(reading) - (self.interval if self.end_stamps and not reading.normalised else 0)

    def changed_to(self, interval: int, reading: Reading) -> "IntervalGrid":
        """The grid that a reading begins. It still knows the old readings, should they come again."""
        grid = IntervalGrid(interval, self.stamp_of(reading), self.end_stamps)
        grid.origin, grid.count = grid.start_of(reading), self.count
        shift = interval - self.interval if self.end_stamps else 0
        for start in range(grid.origin - interval, grid.origin - LATE_WINDOW, -interval):
            if self.holds(start + shift):
                grid.reported[start // interval % len(grid.reported)] = self.at(start + shift)
        return grid

    def refined_to(self, interval: int) -> "IntervalGrid":
        """A finer grid with the same newest stamp."""
        stamp = self.origin + self.interval * self.end_stamps
        grid = self.changed_to(interval, Reading("", stamp, math.nan))
        grid.write(grid.origin, self.at(self.origin))
        return grid

    def holds(self, start: int) -> bool:
        return (start - self.origin) % self.interval == 0

    def at(self, start: int) -> float:
        inside = 0 <= self.origin - start < LATE_WINDOW
        return self.reported[start // self.interval % len(self.reported)] if inside else NEVER

    def write(self, start: int, value: float) -> None:
        interval, reported = self.interval, self.reported
        if start - self.origin > interval:
            for skipped in range(start - interval, max(self.origin, start - LATE_WINDOW), -interval):
                reported[skipped // interval % len(reported)] = NEVER
        reported[start // interval % len(reported)] = value if value == value else MISSING
        if start > self.origin:
            self.origin = start


def as_reported(value: float) -> float:
    """A value as `IntervalGrid.at` would give it back."""
    return float(np.float32(value)) if value == value else MISSING


def nearest_minute(time: int) -> int:
    return (time + 30) // 60 * 60


def on_the_clock(time: int) -> int:
    """The nearest five minutes if jitter explains the difference, or else the nearest minute."""
    nearest = (time + 150) // 300 * 300
    return nearest if abs(time - nearest) <= JITTER else nearest_minute(time)


def in_zone(reading: Reading, zone: str, grid: IntervalGrid | None) -> Reading:
    """Read a time with no zone on the meter's clock. Order of arrival tells autumn's two 02:30s apart."""
    first, second = instants(reading.time, zone)
    earlier, later = (reading._replace(time=time, local=False) for time in (first, second))
    if first == second:
        return earlier
    wall = iso(reading.time).removesuffix("Z")
    if first > second:
        # An interval that ends as the clock goes forward may be stamped with either hour.
        if grid and grid.end_stamps and len(set(instants(reading.time - 60, zone))) == 1:
            return earlier
        raise Refusal("bad_timestamp", f"the clock in {zone} skips {wall}")
    if grid:
        for choice in (earlier, later):
            if grid.start_of(choice) == grid.origin + grid.interval:
                return choice
        for choice in (earlier, later):
            if grid.at(grid.start_of(choice)) == as_reported(reading.value):
                return choice
        if grid.start_of(earlier) < grid.origin < grid.start_of(later):
            return later
    raise Refusal("ambiguous_time", f"{wall} comes twice in {zone}; send the time with its offset")
