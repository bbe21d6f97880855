"""Local days, months and years, each kind numbered consecutively."""

import functools
from datetime import datetime
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from metercast.stream._common.times import HOUR, Period, local_instant

PERIODS: tuple[Period, ...] = get_args(Period)


@functools.lru_cache(maxsize=1024)
def number_at(timezone: str, period: Period, time: int) -> int:
    local = datetime.fromtimestamp(time, ZoneInfo(timezone))
    number = {"day": local.toordinal(), "month": 12 * local.year + local.month - 1, "year": local.year}[
        period
    ]
    # A clock that is put back across midnight shows the old date again.
    return number + (time >= start_of(timezone, period, number + 1))


@functools.lru_cache(maxsize=1024)
def start_of(timezone: str, period: Period, number: int) -> int:
    if period == "day":
        return local_instant(number, timezone)
    year, month = divmod(number, 12) if period == "month" else (number, 0)
    return int(datetime(year, month + 1, 1, tzinfo=ZoneInfo(timezone)).timestamp())


@functools.lru_cache(maxsize=1024)
def hours_in(timezone: str, period: Period, number: int) -> float:
    return (start_of(timezone, period, number + 1) - start_of(timezone, period, number)) / HOUR


class NumberedPeriod(NamedTuple):
    number: int
    hours: float


@functools.lru_cache(maxsize=1024)
def periods_at(timezone: str, time: int) -> tuple[NumberedPeriod, ...]:
    """The day, the month and the year in which a time lies."""
    numbers = {period: number_at(timezone, period, time) for period in PERIODS}
    return tuple(NumberedPeriod(n, hours_in(timezone, period, n)) for period, n in numbers.items())
