"""A partition's event time, by which a meter is judged silent."""

from collections import deque
from typing import Any

# How many readings a meter may add, on average, without the watermark moving before it is distrusted.
_STALL = 100


class Watermark:
    """The newest reading's time, and the offsets at which it moved.

    A move counts for no more than the readings that made it. So when the whole feed has been down,
    or one clock leaps, the other meters are not all found silent at once.
    """

    def __init__(self, longest_wait: int) -> None:
        self.time: int | None = None
        self._longest_wait = longest_wait
        self._moves: deque[tuple[int, int]] = deque()  # seconds counted so far, and the offset
        self._stalled = 0

    def observe(self, time: int, span: int, offset: int, meters: int) -> bool:
        """Take readings that advanced their meter. Returns whether the watermark moved."""
        if self.time is not None and time <= self.time:
            self._stalled += 1
            if self._stalled > _STALL * meters:  # it was set by a wrong clock that has since stopped
                self.time, self._stalled = time, 0
            return False
        counted = self._moves[-1][0] + min(time - self.time, span) if self.time and self._moves else 0
        self.time, self._stalled = time, 0
        self._moves.append((counted, offset))
        while len(self._moves) > 1 and counted - self._moves[1][0] >= self._longest_wait:
            self._moves.popleft()
        return True

    def offset_before(self, seconds: int) -> int:
        """The offset at which the watermark moved that long ago, or -1."""
        return next(
            (offset for counted, offset in reversed(self._moves) if self._moves[-1][0] - counted >= seconds),
            -1,
        )

    def dump(self) -> dict[str, Any]:
        return {
            "watermark": self.time,
            "moves": [list(move) for move in self._moves],
            "stalled": self._stalled,
        }

    def load(self, saved: dict[str, Any]) -> None:
        self.time, self._stalled = saved.get("watermark"), saved.get("stalled", 0)
        self._moves = deque(map(tuple, saved.get("moves", ())))
