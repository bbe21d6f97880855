"""When forecasts are published: the day-ahead gate, and the cadence of the rolling ones."""

import functools
import itertools
from datetime import time, timedelta

from metercast.stream._common.times import HOUR, local_day, local_instant, utc_offset
from metercast.stream._settings.meter import LONGEST_DELAY

# A meter's latest schedules, in order: each gate's day, and the newest reading that it had then.
Scheduled = tuple[tuple[int, int], ...]


def with_schedule(scheduled: Scheduled, day: int, origin: int) -> Scheduled:
    """A wrong tick may have brought a later day forward, which must not block those before it."""
    earlier = [each for each in scheduled if each[0] < day]
    return (*earlier[-1:], (day, origin), *(each for each in scheduled if each[0] > day))


class Gate:
    """Local days are numbered as `date.toordinal` does."""

    def __init__(self, clock: time, zone: str, interval: int, delay: timedelta | None = None) -> None:
        self.interval, self._clock, self._zone = interval, clock, zone
        self._oldest = int((LONGEST_DELAY if delay is None else delay).total_seconds())
        cached = functools.lru_cache(maxsize=256)  # a fleet reports the same few instants
        self.passed, self.leads = cached(self._passed), cached(self._leads)
        self.first_to_pass = cached(self._first_to_pass)
        self.open_on, self.is_recent = cached(self._open_on), cached(self._is_recent)

    def is_under_way(self, day: int, now: int) -> bool:
        """Whether the day after has begun. A tick beyond any delay says nothing of these readings."""
        return 0 <= now - local_instant(day + 1, self._zone) <= LONGEST_DELAY.total_seconds()

    def _first_to_pass(self, day: int) -> int:
        """No reading that starts before this passes that day's gate."""
        return local_instant(day, self._zone, self._clock) - 2 * self.interval if day > 1 else 0

    def _leads(self, day: int, origin: int) -> range:
        """The leads whose intervals start in the day after. Empty if that has begun."""
        first, end = (
            -((origin - local_instant(day + later, self._zone)) // self.interval) for later in (1, 2)
        )
        return range(first, end) if first >= 1 else range(0)

    def _passed(self, start: int) -> int:
        """The last day by whose gate no later reading than this one can have ended."""
        next_end = start + 2 * self.interval
        day = local_day(next_end, self._zone)
        return day if local_instant(day, self._zone, self._clock) < next_end else day - 1

    def _open_on(self, now: int) -> int:
        """Today if its gate has come, or else 0."""
        day = local_day(now, self._zone)
        return day if local_instant(day, self._zone, self._clock) <= now else 0

    def _is_recent(self, day: int, start: int) -> bool:
        """Whether a reading is within the delay at that day's gate, or is the last that could be."""
        return local_instant(day, self._zone, self._clock) - self._oldest < start + 2 * self.interval


class Cadence:
    """Cuts the local clock into periods. The first forecast that starts in each is published."""

    def __init__(self, every: timedelta, zone: str, interval: int) -> None:
        self._every, self._zone, self._interval = int(every.total_seconds()), zone, interval
        self.next_due = functools.lru_cache(maxsize=256)(self._next_due)

    def is_due(self, previous: int, origin: int) -> bool:
        return self._period(previous + self._interval) != self._period(origin + self._interval)

    def _next_due(self, previous: int) -> int:
        """The first origin after that one which is published, if none is missed."""
        origins = itertools.count(previous + self._interval, self._interval)
        return next(origin for origin in origins if self.is_due(previous, origin))

    def _period(self, start: int) -> int:
        offset = utc_offset(start, self._zone)
        # The hour that the clock repeats in autumn has short periods of its own.
        return (start + (offset % HOUR if self._every <= HOUR else offset)) // self._every
