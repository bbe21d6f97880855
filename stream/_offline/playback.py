"""A table as the records that a topic would have carried."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import CHANNELS
from metercast.models._facade.compiled import resampling
from metercast.stream._common.records import Item, Reading, Weather
from metercast.stream._common.times import HOUR
from metercast.stream._errors import UserError
from metercast.stream._settings import Settings
from metercast.stream._settings.meter import forecast_span
from metercast.stream._tables import Table


def records(table: Table, settings: Settings, perfect_weather: bool = False) -> Iterator[list[Item]]:
    """One reading each. With `perfect_weather`, the observed weather of the horizon ahead comes too."""
    if not perfect_weather:
        return ([reading] for reading in table.readings())
    columns = {name: column for name, column in table.weather.items() if not np.isnan(column).all()}
    if not columns:
        wanted = "; or ".join(f"{channel.name}, in {channel.unit}" for channel in CHANNELS)
        raise UserError(f"--perfect-weather needs a column named {wanted}")
    step, observed = table.interval or HOUR, {}
    for meter, own in table.rows_by_meter():
        count = -(-int(forecast_span(settings.for_meter(meter)).total_seconds()) // step)
        observed[meter] = [
            _Observed(name, table.time[own], column[own], step, count) for name, column in columns.items()
        ]
    return (
        [*filter(None, (channel.ahead_of(reading) for channel in observed[reading.meter])), reading]
        for reading in table.readings()
    )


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
