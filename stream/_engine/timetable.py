"""When forecasts are published: the day-ahead gate, and the cadence of the rolling ones."""

import functools
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from metercast.stream._common.times import HOUR, local_instant, utc_offset


class Gate:
    """Local days are numbered as `date.toordinal` does."""

    def __init__(self, clock: time, zone: str, interval: int) -> None:
        self._clock, self._zone, self._interval = clock, zone, interval
        self.passed = functools.lru_cache(maxsize=64)(self._passed)  # a fleet reports the same few instants
        self.leads = functools.lru_cache(maxsize=64)(self._leads)

    def _leads(self, day: int, origin: int) -> range:
        """The leads whose intervals start in the day after. Empty if that has begun."""
        first, end = (
            -((origin - local_instant(day + later, self._zone)) // self._interval) for later in (1, 2)
        )
        return range(first, end) if first >= 1 else range(0)

    def _passed(self, start: int) -> int:
        """The last day by whose gate no later reading than this one can have ended."""
        next_end = start + 2 * self._interval
        day = datetime.fromtimestamp(next_end, ZoneInfo(self._zone)).toordinal()
        return day if local_instant(day, self._zone, self._clock) < next_end else day - 1


class Cadence:
    """Cuts the local clock into periods. The first forecast that starts in each is published."""

    def __init__(self, every: timedelta, zone: str, interval: int) -> None:
        self._every, self._zone, self._interval = int(every.total_seconds()), zone, interval

    def is_due(self, previous: int, origin: int) -> bool:
        return self._period(previous + self._interval) != self._period(origin + self._interval)

    def _period(self, start: int) -> int:
        offset = utc_offset(start, self._zone)
        # The hour that the clock repeats in autumn has short periods of its own.
        return (start + (offset % HOUR if self._every <= HOUR else offset)) // self._every
