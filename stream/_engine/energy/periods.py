"""Local days, months and years, each kind numbered consecutively."""

import functools
from datetime import datetime
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import energy_kernels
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


class Periods(NamedTuple):
    """One period for each of an array of ledgers."""

    kinds: tuple[Period, ...]
    starts: tuple[int, ...]
    records: NDArray[np.void]  # as the kernels take them

    @classmethod
    def of(cls, timezone: str, *periods: tuple[Period, int, float]) -> "Periods":
        """From each one's kind, number and hours."""
        starts = tuple(start_of(timezone, kind, number) for kind, number, _ in periods)
        records = [(number, hours, 12 if kind == "month" else 0) for kind, number, hours in periods]
        return cls(tuple(kind for kind, _, _ in periods), starts, np.array(records, energy_kernels.PERIOD))


@functools.lru_cache(maxsize=1024)
def day_at(timezone: str, time: int) -> tuple[int, int, Periods]:
    """The start and the end of the day in which a time lies, and that day, its month and its year."""
    numbers = {period: number_at(timezone, period, time) for period in PERIODS}
    periods = Periods.of(timezone, *((kind, n, hours_in(timezone, kind, n)) for kind, n in numbers.items()))
    return periods.starts[0], start_of(timezone, "day", numbers["day"] + 1), periods
