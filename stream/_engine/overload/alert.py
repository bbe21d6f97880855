"""The `overload` alert: a local day is likely to pass the rating, in one direction."""

import functools
import itertools
import math
from collections.abc import Collection
from datetime import date, datetime
from zoneinfo import ZoneInfo

from metercast.stream._common.times import iso, local_instant
from metercast.stream._engine.alerts import Alerts, Finding, Rules, Transition
from metercast.stream._engine.alerts.finding import OVERLOAD, overload_key, plain
from metercast.stream._engine.overload.peaks import Peaks
from metercast.stream._engine.overload.prospect import DIRECTIONS, FORWARD, PeakRisk, Prospect

_RESOLVES_BELOW = 0.2  # of the threshold. A day has one alert, so it must not end while the risk wavers
_NO_RISK = PeakRisk(0.0, math.nan, (math.nan,) * 3, 0.0, math.inf, 0, math.nan)


def watch(
    alerts: Alerts, rules: Rules, peaks: Peaks, prospect: Prospect, actual: float, leads: int, schedule: range
) -> list[Transition]:
    """Judge each day that the first `leads` or the `schedule` reach. `actual` is NaN if it is suspect."""
    time, threshold = prospect.origin, rules.overload_probability
    days = _days(time, rules.interval, max(leads, schedule.stop - 1), rules.timezone)
    transitions, watched, fired = [], set(), False
    for (day, span), sign in itertools.product(days, prospect.signs() if threshold else ()):
        watched.add(key := overload_key(day, DIRECTIONS[sign]))
        firing = key in alerts.firing
        # Only one fires at a reading, so that `since` tells them apart.
        if not firing and (fired or key in alerts.raised):
            continue
        risk = (peaks.risk(prospect, sign, span, span == schedule) if span else None) or _NO_RISK
        if day == days[0][0] and sign * actual > (rating := prospect.rating_now(sign)):
            risk = risk._replace(probability=1.0, rating=rating, lead=risk.lead if risk.headroom < 0 else 0)
        if risk.probability < _RESOLVES_BELOW * threshold if firing else risk.probability >= threshold:
            transitions.append(
                alerts.change(key, time, _finding(not firing, prospect, sign, day, risk, actual))
            )
            fired |= not firing
    return [*_lapsed(alerts, watched, days[0][0], time, actual), *transitions]


def _lapsed(
    alerts: Alerts, watched: Collection[str], today: str, time: int, actual: float
) -> list[Transition]:
    transitions = []
    for key in alerts.firing:
        if key.startswith(OVERLOAD) and key not in watched:
            cause = "the day has passed" if key < overload_key(today, "") else "it is no longer watched for"
            transitions.append(alerts.change(key, time, Finding(False, actual, math.nan, cause)))
    return transitions


def _finding(fires: bool, prospect: Prospect, sign: int, day: str, risk: PeakRisk, actual: float) -> Finding:
    more = {"probability": risk.probability, "limit": sign * risk.rating + 0.0}
    if not fires:
        return Finding(False, actual, sign * risk.peak[1], "the risk has passed", more)
    peak_at = iso(prospect.origin + risk.lead * prospect.assessor.interval)
    what = f"{'the load' if sign == FORWARD else 'export'} {{}} {plain(risk.rating)} on {day}"
    if risk.lead:
        detail = f"{what.format('passes')} with a probability of {100 * risk.probability:.0f} %"
    else:
        detail = what.format("has passed")
    return Finding(True, actual, sign * risk.peak[1], detail, more | {"peak_at": peak_at})


@functools.lru_cache(maxsize=256)  # a fleet reports the same few instants
def _days(origin: int, interval: int, leads: int, zone: str) -> tuple[tuple[str, range], ...]:
    """The origin's local day and each later one, with the leads that start in it."""
    day, first = datetime.fromtimestamp(origin, ZoneInfo(zone)).toordinal(), 1
    days: list[tuple[str, range]] = []
    while first <= leads or not days:
        end = min(-((origin - local_instant(day + 1, zone)) // interval), leads + 1)
        days.append((date.fromordinal(day).isoformat(), range(first, end)))
        day, first = day + 1, end
    return tuple(days)
