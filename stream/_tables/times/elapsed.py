"""Days whose times count the hours since midnight: to 25:00 in autumn, and to 23:00 in spring."""

from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.times import DAY, HOUR
from metercast.stream._errors import UserError
from metercast.stream._tables.report import advise, either, spell_time
from metercast.stream._tables.table import Table
from metercast.stream._tables.times.zones import changes, to_utc, to_wall, zones_with_long_day


def wall_clocks(days: Table, clock: NDArray[np.int32], zone: ZoneInfo, name: str) -> NDArray[np.int32]:
    """What the clocks showed at each time. `days.time` is each row's midnight, in the file's order."""
    wall, ends = clock.copy(), bool(clock.min() > 0)
    found = changes(zone, int(days.time.min()), int(days.time.max()))
    midnights = [(change.instant + change.before) // DAY * DAY for change in found]
    # Where ordinary days run from 00:00 to 24:00, as a register's may, 25 times are no sign of a long day.
    if not ends and not np.isin(days.time[clock == DAY], midnights).all():
        midnights = []
    for midnight in midnights:
        start, end = to_utc(np.array([midnight, midnight + DAY]), zone).tolist()
        rows = np.flatnonzero(days.time == midnight)
        rows = rows[np.argsort(days.meter[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(days.meter[rows])) + 1):
            if (elapsed := _elapsed(clock[own], end - start, ends)) is not None:
                wall[own] = to_wall(start + elapsed, zone) - midnight
    for midnight in np.unique(days.time[(wall > DAY) & (np.abs(days.value) > 0)]).tolist():
        if zones := zones_with_long_day(midnight):
            raise UserError(
                f"{name} runs past 24:00 on {spell_time(midnight)[:10]}, a day of 24 hours in {zone.key};"
                f" pass, as fits the file, {either(advise('--timezone', other) for other in zones)}"
            )
    return wall


def _elapsed(clock: NDArray[np.int32], length: int, ends: bool) -> NDArray[np.int64] | None:
    """The seconds since midnight of one meter's rows; None if its day follows the wall clock."""
    times = np.unique(clock).astype(np.int64)
    step = int(np.diff(times).min(initial=DAY))
    whole = step <= HOUR and np.array_equal(times, np.arange(0, length, step) + step * ends)
    whole &= len(times) == len(clock) or length < DAY  # a wall clock repeats an hour in autumn
    if not (whole or (length > DAY and (clock > DAY).any())):
        return None
    # The extra hour may be called 25:00 and yet follow 02:00, so in a sorted day the rows' order counts.
    direction = np.unique(np.sign(np.diff(clock[clock <= DAY])))
    if whole and len(direction) == 1 and len(times) == len(clock):
        return times[:: int(direction[0])]
    return clock.astype(np.int64)
