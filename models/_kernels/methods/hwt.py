"""Additive Holt-Winters-Taylor smoothing, with any of the day, week, month and year cycles."""

import math
from collections.abc import Collection
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from metercast.models._kernels.calendar import MONTH_DAYS, YEAR_DAYS, Slot, usual_cell
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.stored import SLOT, Stored

CYCLE_DAYS = {"day": 1, "week": 7, "month": MONTH_DAYS, "year": YEAR_DAYS}
_DIVERGED = 1e30


class HwtState(NamedTuple):
    level: Annotated[Floats, Stored("level")]  # NaN before the first reading
    trend: Annotated[Floats, Stored("trend")]
    error: Annotated[Floats, Stored("error")]
    day: Annotated[Floats, Stored("day", SLOT)]  # a cycle that is not used is empty
    week: Annotated[Floats, Stored("week", SLOT)]
    month: Annotated[Floats, Stored("month", SLOT)]
    year: Annotated[Floats, Stored("year", SLOT)]
    holiday: Annotated[Floats, Stored("holiday", SLOT)]  # by slot: how a holiday differs from the day of rest
    # By slot: a bit for each weekday on which it has been read:
    seen: Annotated[Integers, Stored("seen", SLOT)]


class HwtRates(NamedTuple):
    alpha: float
    beta: float
    day: float
    week: float
    month: float
    year: float
    phi: float
    holiday: float
    holiday_profile: bool
    last_week_stands_in: bool


def new(slots: int, cycles: Collection[str], dtype: DTypeLike) -> HwtState:
    seasons = {name: np.zeros(days * slots * (name in cycles), dtype) for name, days in CYCLE_DAYS.items()}
    return HwtState(
        level=np.full(1, np.nan),
        trend=np.zeros(1),
        error=np.zeros(1),
        holiday=np.zeros(slots, dtype),
        seen=np.zeros(slots, np.uint8),
        **seasons,
    )


@inlined
def forecast(state: HwtState, rates: HwtRates, at: Slot, lead: int, fade: float) -> float:
    """L + k·T + ΣSᵢ(t+k) + φᵏ·e. `fade` is φᵏ, which a caller keeps as a running product."""
    seasons = _seasons(state, at, at.holiday != 0 and rates.holiday_profile)
    return float(state.level[0] + lead * state.trend[0] + seasons + fade * state.error[0])


@inlined
def _seasons(state: HwtState, at: Slot, as_holiday: bool) -> float:
    total = 0.0
    of_week = at.of_week
    if as_holiday:
        total += state.holiday[at.of_day]
        if state.seen[at.of_day] >> (at.holiday - 1) & 1:
            of_week = usual_cell(at, len(state.seen))
    if len(state.day):
        total += state.day[at.of_day]
    if len(state.week):
        total += state.week[of_week]
    if len(state.month):
        total += state.month[at.of_month]
    if len(state.year):
        total += state.year[at.of_year]
    return total


@kernel
def learn(state: HwtState, rates: HwtRates, at: Slot, load: float, last_week: float) -> None:
    """Learn the next reading. `last_week` may stand in for it on a holiday, and may be NaN."""
    if not abs(state.error[0]) < _DIVERGED:
        _forget(state)
    if math.isnan(state.level[0]):
        state.level[0] = load
    base = state.level[0] + state.trend[0]
    ordinary = base + _seasons(state, at, False)
    if at.holiday and state.seen[at.of_day]:
        expected = base + _seasons(state, at, True) if rates.holiday_profile else ordinary
        state.error[0] = load - expected
        if rates.holiday_profile:
            state.holiday[at.of_day] += rates.holiday * state.error[0]
        stands_in = rates.last_week_stands_in and not math.isnan(last_week)
        _share(state, rates, at, last_week - ordinary if stands_in else 0.0)
    elif _is_new(state, at):
        _start(state, at, load - ordinary)
    else:
        state.error[0] = load - ordinary
        _share(state, rates, at, load - ordinary)


@kernel
def _share(state: HwtState, rates: HwtRates, at: Slot, error: float) -> None:
    """Share the one-step error out. The trend's update is Wu's, which damps it."""
    trend = state.trend[0]
    surprise = rates.alpha * (error - trend)  # L' − L − T
    state.level[0] += trend + surprise
    state.trend[0] = rates.beta * surprise + (1 - rates.beta) * trend
    if len(state.day):
        state.day[at.of_day] += rates.day * error
    if len(state.week):
        state.week[at.of_week] += rates.week * error
    if len(state.month):
        state.month[at.of_month] += rates.month * error
    if len(state.year) and not at.leap_day:
        state.year[at.of_year] += rates.year * error
    state.seen[at.of_day] |= 1 << at.weekday


@kernel
def revise(state: HwtState, rates: HwtRates, at: Slot, days: int, change: float) -> None:
    """As if the reading of so many days ago, under a week, had been larger by `change`."""
    if at.holiday:
        state.holiday[at.of_day] += rates.holiday * rates.holiday_profile * change
        return
    if len(state.day):
        state.day[at.of_day] += rates.day * (1 - rates.day) ** days * change
    if len(state.week):
        state.week[at.of_week] += rates.week * change


@kernel
def _is_new(state: HwtState, at: Slot) -> bool:
    if len(state.week):
        return not state.seen[at.of_day] >> at.weekday & 1
    return len(state.day) > 0 and not state.seen[at.of_day]


@kernel
def _start(state: HwtState, at: Slot, error: float) -> None:
    """The usual start, one reading at a time: the day is the first week's mean, the week what is left."""
    seen, slots = state.seen[at.of_day], len(state.seen)
    days = _count(seen) + 1
    daily = error / days if len(state.day) else 0.0
    if len(state.day):
        state.day[at.of_day] += daily
    if len(state.week):
        state.week[at.of_week] += error - daily
        for weekday in range(7):
            if seen >> weekday & 1:
                state.week[weekday * slots + at.of_day] -= daily
    state.seen[at.of_day] |= 1 << at.weekday
    # The error carries over only into slots that are as new as this one.
    state.error[0] = error if _count(state.seen[(at.of_day + 1) % slots]) < days else 0.0


@kernel
def _count(weekdays: int) -> int:
    count = 0
    for weekday in range(7):
        count += weekdays >> weekday & 1
    return count


@kernel
def skip(state: HwtState, rates: HwtRates, steps: int) -> None:
    """Let intervals pass unread: the error and the trend fade, and the rest keeps its place."""
    state.error[0] *= rates.phi**steps
    state.trend[0] *= (1 - rates.beta) ** steps


@kernel
def _forget(state: HwtState) -> None:
    """Fast rates with a trend can diverge. Start again before the numbers overflow."""
    state.level[0] = math.nan
    state.trend[0] = state.error[0] = 0.0
    for season in (state.day, state.week, state.month, state.year, state.holiday):
        for cell in range(len(season)):
            season[cell] = 0.0
    for slot in range(len(state.seen)):
        state.seen[slot] = 0
