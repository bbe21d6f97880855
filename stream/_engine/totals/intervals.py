"""A total's grid and unit, and the last week of its closed intervals, which a late reading may correct."""

from collections.abc import Iterable, Mapping

import numpy as np

from metercast.stream._common.records import INTERVALS
from metercast.stream._common.saved import Saved
from metercast.stream._common.total_records import COLUMNS, MEMBERS, Cell
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.timeline.grid import LATE_WINDOW
from metercast.stream._engine.totals.books import Books
from metercast.stream._engine.totals.cells import Row, overlaps
from metercast.stream._settings.totals import unlike


class Intervals:
    def __init__(self, length: int | None, unit: str | None) -> None:
        self.length = 0  # chosen as the first one closes
        self.unit = unit
        self.began = 0  # the start of the first one closed
        self.closed = 0  # the end of the last
        self.recent: dict[int, Row] = {}  # by start, oldest first
        self._set_length, self._set_unit = length, unit

    def upcoming(self, books: Books, through: int) -> int:
        """The start of the next interval that has members, if it ends by then. Or else 0."""
        if self.recent and books.sums(self.closed, self.closed + self.length):
            start = self.closed
        elif not (firsts := [first for first in books.firsts(self.closed) if first[1] in INTERVALS]):
            return 0
        else:
            anchor, earliest = self.closed or self._choose_grid(firsts), max(min(firsts)[0], self.closed)
            start = earliest - (earliest - anchor) % self.length
        return start if start + self.length <= through else 0

    def choose_unit(self, rows: Mapping[str, Row]) -> str | None:
        """That of the settings; or else that of most members, and in a tie the present one."""
        units = [unit for unit in (self.unit, *rows) if unit]
        return self._set_unit or max(units, key=lambda unit: summed(rows, unit)[MEMBERS], default=None)

    def close(self, start: int, unit: str | None, sums: Row | None) -> None:
        if unlike(unit, self.unit):
            self.recent.clear()
        self.began, self.closed, self.unit = self.began or start, start + self.length, unit
        if sums is not None:
            self.recent[start] = sums
            while (oldest := next(iter(self.recent))) <= start - LATE_WINDOW:
                del self.recent[oldest]

    def correct(self, cells: Iterable[Cell]) -> dict[int, Row]:
        """Returns the closed intervals that they change, as those were."""
        former: dict[int, Row] = {}
        for start, length, sums in cells if self.recent else ():
            for time, seconds in overlaps(start, start + length, self.length, self.closed % self.length):
                if time in self.recent:
                    former.setdefault(time, self.recent[time])
                    self.recent[time] = self.recent[time] + np.multiply(sums, seconds / self.length)
        return former

    def reopen(self, time: int) -> None:
        """All from that time on. With 0, the grid is chosen again too."""
        self.closed, self.began = time, self.began if time else 0
        for start in [start for start in self.recent if start >= time]:
            del self.recent[start]

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {"length": self.length, "unit": self.unit, "began": self.began, "closed": self.closed}
        rows = [[start, *row] for start, row in self.recent.items()]
        return saved, {"recent": np.array(rows)} if rows else {}

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self.length, self.began, self.closed = saved["length"], saved["began"], saved["closed"]
        self.unit = saved["unit"] or self.unit
        if self.closed and self._set_length and self._set_length != self.length:  # the setting has changed
            self.length, self.closed = self._set_length, self.closed + -self.closed % self._set_length
        else:
            self.recent = {int(row[0]): row[1:].copy() for row in arrays.get("recent", ())}

    def _choose_grid(self, firsts: list[tuple[int, int]]) -> int:
        """That of the coarsest member, unless `interval` is set. Returns a time on it."""
        anchor, coarsest = max(firsts, key=lambda first: (first[1], -first[0]))
        self.length = self._set_length or coarsest
        return anchor % coarsest if self.length > coarsest else anchor  # no member says where that starts


def summed(rows: Mapping[str, Row], unit: str | None) -> Row:
    """Those in that unit, or in none."""
    return sum((row for other, row in rows.items() if not unlike(other, unit)), np.zeros(COLUMNS))
