"""Changes of load that have come to stay, while the models take them over.

    load = gain × (what the models learn and forecast) + offset[local time of week]

The gain is for load shaped like the meter's own, which will follow the weather and holidays as it does.
The offset is for the rest, such as a solar farm. It fades so slowly that no model takes that for a change.
"""

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.changes import Loads
from metercast.stream._common.times import DAY, WEEK, utc_offset

FADES_IN = 180 * DAY
CLEAR_OF_ZERO = 0.25  # of the mean size. A ratio to a smaller load means nothing
_LEAST_LEFT = 0.01  # of the gain. Should all of a total's members leave, the models keep their scale


class Baseline:
    def __init__(self, timezone: str) -> None:
        self.gain = 1.0
        self.week: Loads = np.zeros(0)  # the offsets, or none
        self.since = 0  # when they began to fade
        self._zone = timezone

    def __bool__(self) -> bool:
        return self.gain != 1 or len(self.week) > 0

    def offsets(self, first: int, interval: int, count: int) -> Loads:
        if not len(self.week):
            return np.zeros(count)
        times = first + interval * np.arange(count)
        offsets: Loads = self.week[self._slots(times)] * np.clip(1 - (times - self.since) / FADES_IN, 0, 1)
        return offsets

    def add(self, now: int, first: int, interval: int, change: Loads, beside: Loads | None = None) -> None:
        """Take in a week of a load, from `first`, with NaN where it is unknown.

        `beside` is the meter's load without it. With that, what is shaped alike goes into the gain.
        """
        cells = np.arange(WEEK // interval)
        left = min(max(1 - (now - self.since) / FADES_IN, 0.0), 1.0)
        week = (
            self.week[cells * len(self.week) // len(cells)] * left if len(self.week) else np.zeros(len(cells))
        )
        self.week, self.since = week, now
        slots = self._slots(first + interval * np.arange(len(change)))
        modelled = np.zeros(len(change)) if beside is None else beside - week[slots]
        if not (known := np.isfinite(change + modelled)).any():
            return
        slots, change, modelled = slots[known], change[known], modelled[known]
        clear = np.abs(modelled) > CLEAR_OF_ZERO * np.abs(modelled).mean()
        ratio = float(np.median(change[clear] / modelled[clear])) if clear.any() else 0.0
        if ratio < -1 - CLEAR_OF_ZERO:  # the load turns over, and a negative gain would swap its band
            ratio = 0.0
        ratio = max(ratio, _LEAST_LEFT - 1)
        self.gain *= 1 + ratio
        self.week += whole_week(len(cells), slots, change - ratio * modelled)

    def faded_in_a_day(self, until: int) -> float:
        """The mean modelled load that the offsets have handed to the models in the day before then."""
        if not (len(self.week) and self.since < until <= self.since + FADES_IN):
            return 0.0
        return float(self.week.mean()) * DAY / FADES_IN / self.gain

    def drop_if_faded(self, now: int) -> None:
        if now >= self.since + FADES_IN:
            self.week = np.zeros(0)

    def _slots(self, times: NDArray[np.int64]) -> NDArray[np.int64]:
        first, last = (utc_offset(int(time), self._zone) for time in (times[0], times[-1]))
        ahead = first if first == last else np.array([utc_offset(at, self._zone) for at in times.tolist()])
        slots: NDArray[np.int64] = (times + ahead) % WEEK * len(self.week) // WEEK
        return slots


def whole_week(size: int, slots: NDArray[np.int64], loads: Loads) -> Loads:
    """A time with no load takes that of the same time on other days, or else the mean."""
    days = np.full((7, size // 7), np.nan)
    days.flat[slots] = loads
    seen = np.isfinite(days).sum(axis=0)
    usual = np.where(seen, np.nansum(days, axis=0) / np.maximum(seen, 1), loads.mean())
    return np.where(np.isfinite(days), days, usual).ravel()
