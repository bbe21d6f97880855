"""Which span of a series is the test, and where in it forecasts are made."""

import itertools
import math
import re
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import is_time, to_datetime
from metercast.stream._common.records import INTERVALS
from metercast.stream._common.times import DAY, HOUR, from_flag, iso, time_of_day
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.series import LoadSeries, Unscorable
from metercast.stream._settings.fields import seconds_in, spell_duration

_LONGEST_USUAL_TEST = 365  # days
_MOST_USUAL_ORIGINS = 2000
_FEWEST_TOTALS = 3
_MOST_POINTS = 10_000_000  # of one model on one meter; all the models' are held in memory


@dataclass(frozen=True)
class OriginRules:
    test_from: datetime | None = None
    test_days: int | None = None
    midnight: bool = False
    gate: time | None = None
    every: int | None = None  # seconds between origins
    spread: int | None = None  # the least seconds between origins that rotate
    learning_days: int = 7  # at least: last-week and Holt-Winters have nothing to say before
    test_to: datetime | None = None  # the first time that is not tested

    @classmethod
    def parse(
        cls,
        test_from: date | str | None,
        test_days: int | None,
        origins: str | None,
        test_to: date | str | None = None,
    ) -> Self:
        if test_from is not None and test_days is not None:
            raise UserError("--from and --test-days both set the test span; give one")
        if test_days is not None and test_days < 1:
            raise UserError(f"--test-days must be at least 1, not {test_days}")
        start, end = _time(test_from, "--from"), _time(test_to, "--to")
        if start and end and bool(start.tzinfo) == bool(end.tzinfo) and end <= start:
            raise UserError("--to must come after --from; the test span ends just before it")
        rules = cls(start, test_days, test_to=end)
        if origins is None or origins == "midnight":
            return replace(rules, midnight=origins is not None)
        if ":" in origins:
            return replace(rules, gate=_time_of_day(origins))
        return replace(rules, every=_spacing(origins))

    def cut(self, series: LoadSeries) -> LoadSeries:
        """Without what follows the test span."""
        return series.before(_instant(self.test_to, series)) if self.test_to else series

    def asked_start(self, series: LoadSeries) -> int | None:
        """The first cell of the test span that the user chose."""
        if self.test_from:
            return int(series.time.searchsorted(_instant(self.test_from, series)))
        return _last(series, self.test_days) if self.test_days else None

    def start(self, series: LoadSeries) -> int:
        """The first cell of the test span: by default the last third, and at most a year."""
        cells = len(series.time)
        earliest = _FEWEST_TOTALS if series.period else self._days_before() * series.slots
        latest = cells - self._horizon(series)
        if earliest > latest:
            raise Unscorable(self._too_short(series))
        start = self.asked_start(series)
        if start is None:
            start = min(latest, cells - cells // 3 // series.slots * series.slots)
            if series.period in (None, "day"):
                start = max(start, _last(series, _LONGEST_USUAL_TEST))
        elif start > (cells - 1 if self.gate and self.test_to else latest):  # a day may have 23 hours
            raise Unscorable(
                f"ends at {iso(int(series.time[-1]))}, which leaves no whole forecast in the test span; "
                "give an earlier --from or more --test-days"
            )
        return max(start, earliest)

    def origins(self, series: LoadSeries) -> NDArray[np.int64]:
        """The cells after which a forecast is made. Each has a reading, and a whole horizon follows it."""
        cells = np.arange(self.start(series) - 1, len(series.time) - series.horizon)
        if series.period:
            if self.midnight or self.every or self.gate:
                raise UserError(f"--origins is for readings, and this table has a total a {series.period}")
        elif self.midnight:
            cells = cells[_ends_a_day(series, cells)]
        else:
            cells = cells[:: self._stride(series)]
        cells = cells[~np.isnan(series.value[cells])]
        if not len(cells):
            raise Unscorable("has no reading at any origin of the test span; try another --from or --origins")
        if len(cells) * series.horizon > _MOST_POINTS:
            raise UserError(
                f"{len(cells):,} origins of {series.horizon:,} steps are too many to hold; "
                "space them more widely with --origins"
            )
        return cells

    def spread_for(self, series: LoadSeries) -> Self:
        """Fix how dense origins are, so that in a pool a short history does not outweigh a long one."""
        return replace(self, spread=self._spread(series))

    def _days_before(self) -> int:
        """Before the test span. A gate's forecast is made on the day before."""
        return self.learning_days + (self.gate is not None)

    def _horizon(self, series: LoadSeries) -> int:
        """The cells that one forecast is scored on."""
        return series.slots if self.gate else series.horizon

    def _spread(self, series: LoadSeries) -> int:
        cells = len(series.time) - self._horizon(series) - self.start(series) + 1
        return self.spread or math.ceil(cells / _MOST_USUAL_ORIGINS) * series.interval

    def _stride(self, series: LoadSeries) -> int:
        if self.every:
            return math.ceil(self.every / series.interval)
        # With no factor in common with a week, origins visit every time of every weekday.
        strides = itertools.count(math.ceil(self._spread(series) / series.interval))
        return next(stride for stride in strides if math.gcd(stride, series.season) == 1)

    def _too_short(self, series: LoadSeries) -> str:
        cells = len(series.time)
        if series.period:
            return f"is too short: it takes {_FEWEST_TOTALS + 1} {series.period}s, and has {cells}"
        horizon = spell_duration(self._horizon(series) * series.interval)
        return (
            f"is too short: it takes {self._days_before()} days of readings to learn from and {horizon} "
            f"to test on, and has {math.floor(10 * cells / series.slots) / 10:g} days"
        )


def _time(given: date | str | None, flag: str) -> datetime | None:
    if given is None:
        return None
    return to_datetime(given) if is_time(given) else from_flag(str(given), flag)


def _instant(time: datetime, series: LoadSeries) -> float:
    return (time if time.tzinfo else time.replace(tzinfo=ZoneInfo(series.settings.timezone))).timestamp()


def _last(series: LoadSeries, days: int) -> int:
    """The first cell of the series' last days."""
    last = int(series.time[-1])
    if days * DAY > last - int(series.time[0]) + DAY:
        return 0
    if series.period:  # a clock change must not add a day
        return int(series.time.searchsorted(last - days * DAY + 2 * HOUR, "right"))
    # A day of 25 hours counts whole. One of 23 is made up to 24, so that it still holds a horizon.
    end = last + series.interval
    by_clock = datetime.fromtimestamp(end, ZoneInfo(series.settings.timezone)) - timedelta(days)
    return int(series.time.searchsorted(min(by_clock.timestamp(), end - days * DAY)))


def _ends_a_day(series: LoadSeries, cells: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Not "the next is at 00:00": some zones' clocks skip midnight, and some grids lie off the hour."""
    zone = series.settings.timezone
    clock = np.array([time_of_day(time, zone) for time in series.time[cells[0] : cells[-1] + 2].tolist()])
    return np.diff(clock) < -DAY / 2


def _time_of_day(text: str) -> time:
    if not (clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", text.strip())):
        raise UserError(f"--origins {text!r} is not a time of day; write one like 11:00")
    return time(int(clock[1]), int(clock[2]))


def _spacing(text: str) -> int:
    if (seconds := int(seconds_in(text))) < min(INTERVALS):
        raise UserError(
            f"--origins {text!r} is neither midnight, a time like 11:00, nor a spacing of 5m or more, like 6h"
        )
    return seconds
