"""The weather now and at each lead: gathered from its sources, held over holes, and smoothed.

smoothed ← smoothed + rate·(value − smoothed)        trust = 1, falling to 0 as a held value grows old
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import DAY, HOUR
from metercast.models._kernels.observation import HALF_HOURS, ramp
from metercast.models._kernels.runtime.arrays import Floats, Integers, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.stored import Stored
from metercast.models._kernels.runtime.vectors import assume, part_of
from metercast.models._kernels.weather import outlook
from metercast.models._kernels.weather.channels import CHANNEL_NAMES, CHANNELS

LONGEST_HOLE = 4 * HOUR  # after this, a channel begins afresh
NOW, HOURS, WHOLE_DAY, SPANS = range(4)  # over which a channel is smoothed
# The columns of `Conditions.signals`. The last three are drawn from the irradiance by `features`.
SIGNALS = (
    *(f"{name}.{span}" for name in CHANNEL_NAMES for span in ("now", "hours", "day")),
    *("brightening", "clear_sky", "clearness"),
)
# For each half-hour:
HOURS_RATE = 0.15
DAY_RATE = 0.025

_HOLDS = np.array([channel.holds for channel in CHANNELS])
_FADING = 0.75  # the last part of that time, over which trust falls


class RecentWeather(NamedTuple):
    known: Annotated[Integers, Stored("known", "channel")]  # when each channel last was
    now: Annotated[Floats, Stored("now", "channel")]
    hours: Annotated[Floats, Stored("hours", "channel")]
    day: Annotated[Floats, Stored("day", "channel")]
    forecast_until: Annotated[Integers, Stored("forecast_until")]  # the furthest time that had a forecast


class Conditions(NamedTuple):
    """Working space. Lead 0 is the interval being learned."""

    # Inputs of the step:
    measured: Floats  # by channel, with the present reading
    station: Floats  # [channel, lead]
    has_station: Integers
    grid: int  # the seconds in a cell of the outlook
    leads: Integers  # how many are filled: none, one, or all if there is a forecast
    values: Floats  # [channel, lead]
    signals: Floats  # [lead, signal]; NaN where unknown
    trust: Floats  # [channel, lead]
    any_trust: Floats  # by lead: the most that any channel has


def new(channels: int) -> RecentWeather:
    zero, never = np.zeros(channels), np.full(channels, -(2**62), np.int64)
    return RecentWeather(never, zero, zero, zero, never[:1])


def new_work(channels: int, grid: int, reach: int) -> Conditions:
    count, table = np.zeros(1, np.int64), np.zeros((channels, 1 + reach), np.float32)
    return Conditions(
        measured=unknown(len(CHANNELS), np.float64),
        station=unknown((len(CHANNELS), 1 + reach), np.float32),
        has_station=count,
        grid=grid,
        leads=count,
        values=table,
        signals=unknown((1 + reach, len(SIGNALS)), np.float32),
        trust=table,
        any_trust=table[0],
    )


@kernel
def update(state: RecentWeather, own: outlook.Outlook, work: Conditions, time: int, slots: int) -> int:
    """Move on to the interval at `time`, and fill `work`. Returns `work.leads`."""
    interval = DAY // slots
    leads = work.leads[0] = _gather(state, own, work, time, interval)
    if leads:
        for lead in range(leads):
            work.any_trust[lead] = 0.0
        for channel in range(len(state.known)):
            _smooth(state, work, channel, time, slots)
    return int(leads)


@kernel
def _gather(state: RecentWeather, own: outlook.Outlook, work: Conditions, time: int, interval: int) -> int:
    """Forecasts are preferred to what was measured: only they can be compared with tomorrow's."""
    channels, columns = work.values.shape
    announced, measured = own.until[0] > time, False
    for channel in range(channels):
        measured |= not math.isnan(work.measured[channel])
    if not (announced or measured or work.has_station[0] or _has_forecast(state, time + interval)):
        return 0
    for channel in range(channels):
        values = work.values[channel]
        for lead in range(columns):
            values[lead] = work.station[channel, lead] if work.has_station[0] else math.nan
        if announced:
            outlook.read(own, work.grid, channel, time, interval, values)
        last = columns - 1 if announced or work.has_station[0] else 0
        while last and math.isnan(values[last]):
            last -= 1
        if last:
            state.forecast_until[0] = max(state.forecast_until[0], time + last * interval)
    forecast = _has_forecast(state, time + interval)
    for channel in range(channels):
        values = work.values[channel]
        # A channel that is only ever measured would take weight from those that are forecast.
        useful = not (forecast and math.isnan(values[1]))
        if useful and math.isnan(values[0]) and outlook.is_plausible(channel, work.measured[channel]):
            values[0] = work.measured[channel]
    return int(columns) if forecast else 1


@kernel
def _has_forecast(state: RecentWeather, time: int) -> bool:
    return bool(time < state.forecast_until[0] + LONGEST_HOLE)


@kernel
def _smooth(state: RecentWeather, work: Conditions, channel: int, time: int, slots: int) -> None:
    """Run one channel on through the leads. Only the first moves the state."""
    known, now, hours, day = (
        state.known[channel],
        state.now[channel],
        state.hours[channel],
        state.day[channel],
    )
    half_hours, interval, holds = HALF_HOURS / slots, DAY // slots, _HOLDS[channel]
    assume(channel >= 0)
    for lead in range(work.leads[0]):
        assume(lead >= 0)
        signals = part_of(work.signals[lead], SPANS * channel, SPANS)
        target, value, trust = time + lead * interval, work.values[channel, lead], 1.0
        if outlook.is_plausible(channel, value):
            if target - known > LONGEST_HOLE:
                hours = day = value
            known, now = target, value
        else:
            trust = ramp(holds - (target - known), 0, _FADING * holds)
        hours += HOURS_RATE * half_hours * (now - hours)
        day += DAY_RATE * half_hours * (now - day)
        if not lead:
            state.known[channel], state.now[channel] = known, now
            state.hours[channel], state.day[channel] = hours, day
        blank = 0.0 if trust else math.nan
        signals[NOW], signals[HOURS], signals[WHOLE_DAY] = now + blank, hours + blank, day + blank
        work.trust[channel, lead] = trust
        work.any_trust[lead] = max(work.any_trust[lead], trust)
