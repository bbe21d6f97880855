"""A table as the records that a topic would have carried."""

import heapq
from collections.abc import Collection, Iterator

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import CHANNELS
from metercast.models._facade.compiled import resampling
from metercast.stream._common.records import Item, MeterInput, Reading, Weather, time_of
from metercast.stream._common.times import DAY, HOUR
from metercast.stream._errors import UserError
from metercast.stream._offline.table_inputs import input_messages
from metercast.stream._settings import Settings
from metercast.stream._settings.meter import forecast_span
from metercast.stream._tables import Table

# What is known ahead is sent this long before it begins, which is more than any forecast reaches.
# All at once, a long file would pass the limits on a meter's or a station's values.
NOTICE = 10 * DAY


def records(
    table: Table,
    settings: Settings,
    foreseen: Collection[str] = (),
    readings: Iterator[Reading] | None = None,
) -> Iterator[list[Item]]:
    """One reading each, and the inputs well before them. `readings` are the table's, if they are watched.

    A reading of a `foreseen` meter comes with the table's weather of the horizon ahead.
    """
    readings = table.readings() if readings is None else readings
    own: Iterator[list[Item]] = ([reading] for reading in readings)
    if foreseen:
        own = _with_weather_ahead(readings, table, settings, foreseen)
    if not table.inputs:
        return own
    inputs: Iterator[list[Item]] = ([message] for message in input_messages(table, settings))
    return heapq.merge(inputs, own, key=lambda items: _due(items[-1]))


def meters_with_weather(table: Table | None, source: str) -> set[str]:
    """For --perfect-weather, which needs some."""
    if table is None:
        raise UserError("--perfect-weather needs a table; in JSON Lines, send weather messages")
    if table.period:
        raise UserError(
            f"{source} holds a total a {table.period}, and those are forecast without weather;"
            " leave out --perfect-weather"
        )
    if not (meters := {meter for meter, own in table.rows_by_meter() if table.take(own).has_weather}):
        wanted = "; or ".join(f"{channel.name}, in {channel.unit}" for channel in CHANNELS)
        raise UserError(f"--perfect-weather needs a column named {wanted}")
    return meters


def meters_with_future_weather(table: Table) -> set[str]:
    return {meter for meter, rows in table.future.items() if rows.take(~rows.loaded).has_weather}


def _due(item: Item) -> int:
    return time_of(item) - NOTICE * (type(item) is MeterInput)


def _with_weather_ahead(
    readings: Iterator[Reading], table: Table, settings: Settings, foreseen: Collection[str]
) -> Iterator[list[Item]]:
    observed = {m: _observed(table, m, rows, settings) for m, rows in table.rows_by_meter() if m in foreseen}
    for reading in readings:
        ahead = (channel.ahead_of(reading) for channel in observed.get(reading.meter, ()))
        yield [*filter(None, ahead), reading]


def _observed(table: Table, meter: str, own: NDArray[np.intp], settings: Settings) -> list["_Observed"]:
    step, parts = table.interval or HOUR, [table.take(own)]
    if future := table.future.get(meter):
        parts.append(future.take(future.time > parts[0].time[-1]))
    count = -(-int(forecast_span(settings.for_meter(meter)).total_seconds()) // step)
    times = np.concatenate([part.time for part in parts])
    return [
        _Observed(name, times, np.concatenate([part.weather[name] for part in parts]), step, count)
        for name in table.weather
    ]


class _Observed:
    """One weather channel of one meter at an even step, NaN where no observation is near."""

    def __init__(
        self, channel: str, times: NDArray[np.int64], values: NDArray[np.float64], step: int, count: int
    ) -> None:
        known = ~np.isnan(values)
        times, values = times[known], values[known]
        self._channel = channel
        self._step = step
        self._count = count  # steps in the horizon
        self._first = int(times[0]) if len(times) else 0
        size = (int(times[-1]) - self._first) // step + 1 if len(times) else 0
        self._values = resampling.resampled(
            times, np.ones(len(times)), values, resampling.INSTANT, self._first, step, size
        )
        self._holes = np.append(np.flatnonzero(np.isnan(self._values)), len(self._values))

    def ahead_of(self, reading: Reading) -> Weather | None:
        first = (reading.time - self._first) // self._step + 1
        if not 0 <= first < len(self._values):
            return None
        end = min(first + self._count, int(self._holes[self._holes.searchsorted(first)]))
        start, values = self._first + first * self._step, {self._channel: self._values[first:end]}
        return Weather(reading.meter, start, self._step, values) if end > first else None
