"""An unbroken run of intervals that a member has counted, with the last week of their loads."""

from array import array
from collections.abc import Iterator

import numpy as np

from metercast.stream._common.saved import Saved
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.timeline.grid import LATE_WINDOW

# How an interval was counted. These numbers are stored.
READ, ESTIMATED_BY_SENDER, UNSOUND, UNREPORTED = 1, 2, 3, 4
WAS_LIVE = 8  # added to any of the first three
_NO_LOADS = array("d", [0.0]) * 16


class Stint:
    __slots__ = "held", "how", "interval", "loads", "since", "through", "unit"

    def __init__(self, since: int, interval: int, unit: str | None) -> None:
        self.since = self.through = since
        self.interval = interval
        self.unit = unit
        self.held = since  # no load before this is known, even if it is under a week old
        # Two rings, which start at `since` and grow to a week. The loads are mean power, without a sign.
        self.loads, self.how = _NO_LOADS[:], bytearray(len(_NO_LOADS))

    @property
    def oldest(self) -> int:
        """The start of the first interval whose load it still knows."""
        return min(max(self.held, self.through - LATE_WINDOW), self.through)

    def slot(self, start: int) -> int:
        return (start - self.since) % LATE_WINDOW // self.interval

    def append(self, load: float, how: int) -> None:
        if (slot := (self.through - self.since) % LATE_WINDOW // self.interval) == len(self.how):
            more = min(slot, LATE_WINDOW // self.interval - slot)
            self.loads, self.how = self.loads + array("d", [0.0]) * more, self.how + bytes(more)
        self.loads[slot], self.how[slot] = load, how
        self.through += self.interval

    def holds(self, start: int, interval: int) -> bool:
        on_grid = interval == self.interval and not (start - self.since) % interval
        return on_grid and self.oldest <= start < self.through

    def starts(self, after: int) -> range:
        """Of the intervals that it knows, and that end after that time."""
        first = max(self.oldest, after - (after - self.since) % self.interval)
        return range(first, self.through, self.interval)

    def unreported(self, after: int) -> Iterator[int]:
        return (start for start in self.starts(after) if self.how[self.slot(start)] == UNREPORTED)

    def cut(self, time: int) -> None:
        """Take back the intervals that start from then on."""
        self.held = self.oldest
        self.through = min(self.through, max(time + (self.since - time) % self.interval, self.since))
        self.held = min(self.held, self.through)

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {name: getattr(self, name) for name in ("since", "through", "held", "interval", "unit")}
        return saved, {"loads": np.frombuffer(self.loads), "how": np.frombuffer(self.how, np.uint8)}

    @classmethod
    def load(cls, saved: Saved, arrays: Arrays) -> "Stint":
        stint = cls(saved["since"], saved["interval"], saved["unit"])
        stint.through, stint.held = saved["through"], saved["held"]
        stint.loads, stint.how = array("d", arrays["loads"].tobytes())[:], bytearray(arrays["how"].tobytes())
        return stint
