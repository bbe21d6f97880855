"""A meter's stored month, as the trials that a backtest at its gate would have made."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Row

from metercast.stream._common.ratings import FLOWS
from metercast.stream._common.times import WEEK
from metercast.stream._offline.backtest.day_ahead import Issued, fill_from_messages
from metercast.stream._offline.backtest.series import LoadSeries
from metercast.stream._offline.backtest.trial import Trial, local_clock
from metercast.stream._record.report.stored import Rows, StoredMeter
from metercast.stream._settings import MeterSettings

PUBLISHED, BASELINE = "schedule", "last_week"


def trials_of(meter: StoredMeter, settings: MeterSettings) -> Iterator[Trial]:
    """One for each grid that its schedules had, since a meter's interval or zone may change."""
    grids: dict[tuple[int, int, str], Rows] = defaultdict(list)
    for each in meter.schedules:
        if each.day in meter.values:
            interval = each.interval_seconds
            grids[interval, _seconds(each.start) % interval, each.timezone].append(each)
    for (interval, phase, zone), issued in grids.items():
        loads = meter.actuals
        on_grid = (loads.interval == interval) & (loads.time % interval == phase)
        starts = loads.time[on_grid]
        # A schedule for a day that is yet to come is not scored.
        if not (issued := [each for each in issued if _seconds(each.start) <= starts.max(initial=0)]):
            continue
        first = min(int(starts[0]), *(_seconds(each.origin) for each in issued))
        time = np.arange(first, starts[-1] + 1, interval)
        taken, measured = np.full((2, len(time)), np.nan)
        cells = time.searchsorted(starts)
        taken[cells], measured[cells] = loads.value[on_grid], loads.measured[on_grid]
        own = settings.model_copy(update={"timezone": zone, "unit": issued[-1].unit})
        messages = [_message(each, meter.values[each.day], first) for each in issued]
        horizon = max(skipped + len(message["values"]) for _, skipped, message in messages)
        series = LoadSeries(meter.id, own, time, measured, {}, interval).with_room_for(horizon)
        trial = Trial(series, np.zeros(0, np.int64), PUBLISHED, {})
        levels = set.intersection(*(set(message["quantiles"]) for _, _, message in messages))
        fill_from_messages(trial, messages, [PUBLISHED], sorted(map(float, levels)))
        last_week = _last_week(series, taken)[trial.targets]
        trial.forecasts[BASELINE] = np.where(np.isnan(trial.forecasts[PUBLISHED]), np.nan, last_week)
        trial.external = {BASELINE}  # a young record has none, and its schedules still count
        if not np.isnan(trial.actual).all():
            yield trial


def _message(schedule: Row[Any], columns: dict[str, tuple[Any, ...]], first: int) -> Issued:
    """As much of it as is scored. `first` is the time of cell 0."""
    message = schedule._asdict() | {
        "values": columns["forecast"],
        "quantiles": {level: columns[level] for level in schedule.quantiles.split(",") if level in columns},
    }
    for flow in FLOWS:
        if (probability := message[f"{flow}_probability"]) is not None:
            message[flow] = {"probability": probability}
    origin, start = (
        (_seconds(at) - first) // schedule.interval_seconds for at in (schedule.origin, schedule.start)
    )
    return origin, start - origin - 1, message


def _last_week(series: LoadSeries, loads: NDArray[np.float64]) -> NDArray[np.float32]:
    """For each cell, the latest load of an earlier week at the same local time."""
    clock = local_clock(series.time, series.settings.timezone)
    week, slot = np.divmod((clock - clock.min()) // series.interval, WEEK // series.interval)
    known = np.flatnonzero(~np.isnan(loads))
    before = np.full((week.max() + 2, series.season), np.nan, np.float32)
    before[week[known] + 1, slot[known]] = loads[known]
    for row in range(1, len(before)):
        before[row] = np.where(np.isnan(before[row]), before[row - 1], before[row])
    found: NDArray[np.float32] = before[week, slot]
    return found


def _seconds(time: datetime) -> int:
    return int(time.timestamp())
