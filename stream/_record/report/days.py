"""The days of a meter's month on which something went wrong."""

import bisect
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from metercast.stream._common.ratings import FLOWS
from metercast.stream._offline.backtest.overloads import rating_of
from metercast.stream._record.report.stored import StoredMeter


def missed_gates(meter: StoredMeter) -> dict[date, str]:
    """The cause of each. None is owed before a meter's first schedule, nor once it is silent for good."""
    scheduled = {each.day for each in meter.schedules}
    live = set(map(date.fromordinal, np.unique(meter.actuals.day[meter.actuals.is_live]).tolist()))
    first, last = min(scheduled), max(scheduled | live)
    missed = (day for day in meter.days if first < day <= last and day not in scheduled)
    return {day: "no_schedule" if day in live else "no_readings" for day in missed}


def late_schedules(meter: StoredMeter) -> list[date]:
    """Those that were published when their day had begun."""
    issued = (each for each in meter.schedules if each.day in meter.days and each.published_at)
    return [each.day for each in issued if each.published_at >= each.start]


def overloaded_days(meter: StoredMeter) -> Iterator[dict[str, Any]]:
    """A day without a schedule has no probability, and is held against the rating of the one before."""
    if all(each.rating is None and each.reverse_rating is None for each in meter.schedules):
        return
    days = [each.day for each in meter.schedules]
    for day in meter.days:
        loads = meter.actuals.measured[meter.actuals.day == day.toordinal()]
        fields = meter.schedules[max(bisect.bisect(days, day) - 1, 0)]._asdict()
        for flow, sign in FLOWS.items():
            peak, rating = float(np.fmax.reduce(sign * loads, initial=-np.inf)), rating_of(fields, flow)
            if rating is not None and peak > rating:
                said = fields[f"{flow}_probability"] if fields["day"] == day else None
                place = {"meter": meter.id, "day": day, "kind": flow}
                yield place | {"peak": peak, "rating": rating, "probability": said}
