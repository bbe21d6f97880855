"""Sums by interval, for the intervals that a total has yet to close."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.total_records import COLUMNS, MEMBERS, REPORTED

Row = NDArray[np.float64]

_PAGE_ROWS = 32  # years of history may wait here, and an object for each row would take six times the room


class Cells:
    """Members' grids may differ, so each is kept apart until an interval is read."""

    def __init__(self) -> None:
        # By an interval's length and its offset from the epoch's grid, then by page number.
        self._grids: dict[tuple[int, int], dict[int, NDArray[np.float64]]] = {}

    def __bool__(self) -> bool:
        return bool(self._grids)

    def cell(self, start: int, length: int) -> Row:
        """A view of it."""
        index, phase = divmod(start, length)
        number, row = divmod(index, _PAGE_ROWS)
        pages = self._grids.setdefault((length, phase), {})
        if number not in pages:
            pages[number] = np.zeros((_PAGE_ROWS, COLUMNS))
        view: Row = pages[number][row]
        return view

    def add(self, start: int, length: int, sums: Sequence[float] | Row) -> None:
        self.cell(start, length)[:] += sums

    def mean(self, start: int, end: int) -> Row:
        """Over that span, with each cell weighed by its share of it."""
        sums = np.zeros(COLUMNS)
        for (length, phase), pages in sorted(self._grids.items()):  # as after a restore, to the last bit
            for cell, seconds in overlaps(start, end, length, phase):
                number, row = divmod(cell // length, _PAGE_ROWS)
                if number in pages:
                    sums += pages[number][row] * (seconds / (end - start))
        return sums

    def starts(self, after: int, column: int = MEMBERS) -> Iterator[tuple[int, Iterator[int]]]:
        """Each grid's length, and the starts of its cells that end after that time and have that column."""
        for (length, phase), pages in self._grids.items():
            yield length, _starts(pages, length, phase, after, column)

    def run_end(self, time: int) -> int:
        """The end of the reported cells that follow on from that time, with no whole page missing."""
        end = time
        for (length, phase), pages in self._grids.items():
            number = first = (time - phase) // length // _PAGE_ROWS
            while number in pages and pages[number][:, REPORTED].any():
                number += 1
            if number > first:
                row = int(np.flatnonzero(pages[number - 1][:, REPORTED])[-1])
                end = max(end, ((number - 1) * _PAGE_ROWS + row + 1) * length + phase)
        return end

    def drop_before(self, time: int) -> None:
        """Free the pages that have nothing after that time."""
        for (length, phase), pages in list(self._grids.items()):
            current, row = divmod((time - phase) // length, _PAGE_ROWS)
            for number in [n for n in pages if n < current or (n == current and not pages[n][row:].any())]:
                del pages[number]
            if not pages:
                del self._grids[length, phase]

    def dump(self) -> NDArray[np.float64]:
        """A row for each cell: its start, its length and its sums."""
        tables = [np.zeros((0, 2 + COLUMNS))]
        for (length, phase), pages in sorted(self._grids.items()):
            for number, page in sorted(pages.items()):
                rows = np.flatnonzero(page.any(axis=1))
                starts = (number * _PAGE_ROWS + rows) * length + phase
                tables.append(np.column_stack((starts, np.full(len(rows), length), page[rows])))
        return np.concatenate(tables)

    def load(self, table: NDArray[np.float64]) -> None:
        for row in table:
            self.add(int(row[0]), int(row[1]), row[2:])


def _starts(
    pages: dict[int, NDArray[np.float64]], length: int, phase: int, after: int, column: int
) -> Iterator[int]:
    for number in sorted(pages):
        for row in np.flatnonzero(pages[number][:, column] > 0).tolist():
            if (start := (number * _PAGE_ROWS + row) * length + phase) + length > after:
                yield start


def overlaps(start: int, end: int, length: int, phase: int) -> Iterator[tuple[int, int]]:
    """The start of each interval of a grid that a span touches, and the seconds that they share."""
    for cell in range(start - (start - phase) % length, end, length):
        yield cell, min(end, cell + length) - max(start, cell)
