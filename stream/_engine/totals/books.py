"""What a total knows of its members: their sums for the open intervals, their number and their plans."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from metercast.stream._common.changes import Change, load_change, netted
from metercast.stream._common.saved import Saved
from metercast.stream._common.total_records import MEMBERS, Cell, Part
from metercast.stream._engine.snapshots.manifest import Arrays
from metercast.stream._engine.totals.cells import Cells, Row

SLACK = 1e-6  # members on a finer grid count in fractions, whose sum is not exact


class Books:
    def __init__(self) -> None:
        self.cells: dict[str, Cells] = defaultdict(Cells)  # by unit, which may be ""
        self.counts: dict[str, Counter[int]] = defaultdict(Counter)  # by name, then each time's step
        self.plan: list[Change] = []

    def enter(self, part: Part, closed: int) -> None:
        self.add(part.unit, (*part.added, *part.corrected), closed)
        for name, time, step in part.counts:
            steps = self.counts[name]
            steps[time] += step
            if not steps[time]:
                del steps[time]
        if part.plan:
            self.plan = netted(self.plan, map(load_change, part.plan))

    def add(self, unit: str | None, cells: Iterable[Cell], closed: int) -> None:
        for start, length, sums in cells:
            if start + length > closed:
                self.cells[unit or ""].add(start, length, sums)

    def count(self, name: str, time: int) -> int:
        return sum(step for at, step in self.counts[name].items() if at <= time)

    def sums(self, start: int, end: int) -> dict[str, Row]:
        """By unit."""
        rows = {unit: cells.mean(start, end) for unit, cells in sorted(self.cells.items())}
        return {unit: row for unit, row in rows.items() if row[MEMBERS] > 0}

    def firsts(self, after: int, column: int = MEMBERS) -> list[tuple[int, int]]:
        """The start and length of each grid's first cell that ends after that time, and has that column."""
        grids = (grid for cells in self.cells.values() for grid in cells.starts(after, column))
        return [(start, length) for length, starts in grids if (start := next(starts, 0))]

    def run_end(self, time: int) -> int:
        return max((cells.run_end(time) for cells in self.cells.values()), default=time)

    def take_from(self, former: "Books", since: int, closed: int) -> None:
        """End a recount. A row that the members no longer know is kept, if it has the right number."""
        kept = [
            (unit, start, length)
            for unit, cells in former.cells.items()
            for length, starts in cells.starts(closed)
            for start in starts
            if start + length <= since or self._accounts_for(former, start)
        ]
        for unit, start, length in kept:
            self.cells[unit].cell(start, length)[:] = former.cells[unit].cell(start, length)
        self.counts.pop("forgotten", None)

    def drop_before(self, time: int) -> None:
        for unit, cells in list(self.cells.items()):
            cells.drop_before(time)
            if not cells:
                del self.cells[unit]
        for steps in (self.counts["members"], self.counts["awaited"]):
            steps[0] = sum(steps.pop(at) for at in list(steps) if at <= time)

    def dump(self) -> tuple[Saved, Arrays]:
        tables = {unit: table for unit, cells in sorted(self.cells.items()) if len(table := cells.dump())}
        counts = {
            name: sorted(each for each in steps.items() if each[1]) for name, steps in self.counts.items()
        }
        saved = {
            "units": list(tables),
            "counts": {name: steps for name, steps in sorted(counts.items()) if steps},
            "plan": [change.dump() for change in self.plan],
        }
        return saved, {str(index): table for index, table in enumerate(tables.values())}

    def load(self, saved: Saved, arrays: Arrays) -> None:
        for index, unit in enumerate(saved["units"]):
            self.cells[unit].load(np.asarray(arrays[str(index)], np.float64))
        for name, steps in saved["counts"].items():
            self.counts[name] = Counter(dict(steps))
        self.plan = list(map(load_change, saved["plan"]))

    def _accounts_for(self, former: "Books", time: int) -> bool:
        forgotten = self.count("forgotten", time)
        return forgotten > 0 and abs(former._members(time) - self._members(time) - forgotten) < SLACK

    def _members(self, time: int) -> float:
        return float(sum(row[MEMBERS] for row in self.sums(time, time + 1).values()))
