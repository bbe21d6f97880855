"""What a table knows ahead of its loads: the inputs of all its rows, and the weather after the last load."""

from collections.abc import Collection
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.records import LONGEST_WEATHER_STEP, SHORTEST_WEATHER_STEP
from metercast.stream._settings import MeterSettings
from metercast.stream._settings.meter import values_are
from metercast.stream._tables.table import InputRows, Table
from metercast.stream._tables.times.steps import each_meter, from_ends, steps_before
from metercast.stream._tables.times.zones import Times, to_wall

_Columns = dict[str, NDArray[np.float64]]


def with_loadless(loads: Table, loadless: Table, keep_first: bool) -> Table:
    """Sorted by meter, then time, with one row for each. The row with the load only has its blanks filled."""
    parts = loadless.take(np.arange(len(loadless))[:: -1 if keep_first else 1]), loads
    meter, time = np.concatenate([p.meter for p in parts]), np.concatenate([p.time for p in parts])
    order = np.lexsort((time, meter))
    starts = np.flatnonzero(np.diff(time[order], prepend=0) | np.diff(meter[order], prepend=-1))

    def last_known(columns: list[NDArray[np.float64]]) -> NDArray[np.float64]:
        values = np.concatenate(columns)[order]
        row = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), starts)
        return np.where(row < 0, np.nan, values[row])

    return Table(
        loads.meters,
        meter[order][starts],
        time[order][starts],
        last_known([part.value for part in parts]),
        {name: last_known([part.weather[name] for part in parts]) for name in loads.weather},
        declared={name: last_known([part.declared[name] for part in parts]) for name in loads.declared},
    )


def inputs_of(
    rows: Table, interval: int, ends: bool, settings: MeterSettings, forecasts: Collection[str]
) -> dict[str, InputRows]:
    """By meter. `forecasts` are the columns that are in the unit of the load."""
    if ends:
        rows = replace(rows, time=rows.time - 1) if settings.resample else from_ends(rows, interval)
    found = {}
    for own in each_meter(rows):
        time, columns = rows.time[own], {name: values[own] for name, values in rows.declared.items()}
        meter = rows.meters[rows.meter[own.start]]
        if settings.resample:
            found[meter] = _resampled(time, columns, settings, forecasts)
        else:
            found[meter] = _held(time, columns, interval)
    return found


def _held(time: Times, columns: _Columns, interval: int) -> InputRows:
    """Each row for one of its meter's intervals, which may change along the way."""
    steps = steps_before(time, interval).clip(SHORTEST_WEATHER_STEP, LONGEST_WEATHER_STEP)
    return InputRows((time + 30) // 60 * 60, np.append(steps[1:], steps[-1]), columns)  # clocks jitter


def _resampled(
    time: Times, columns: _Columns, settings: MeterSettings, forecasts: Collection[str]
) -> InputRows:
    """The mean of each interval's samples. A forecast of energy is their sum, with a blank at the mean."""
    assert settings.interval
    interval = int(settings.interval.total_seconds())
    starts, cell, rows = np.unique(
        time - to_wall(time, ZoneInfo(settings.timezone)) % interval, return_inverse=True, return_counts=True
    )
    means = {}
    for name, values in columns.items():
        known = np.bincount(cell, ~np.isnan(values))
        mean = np.bincount(cell, np.nan_to_num(values)) / np.where(known > 0, known, np.nan)
        means[name] = mean * rows if name in forecasts and values_are(settings) == "energy" else mean
    return InputRows(starts, np.full(len(starts), interval), means)


def future_of(rows: Table) -> dict[str, Table]:
    """By meter, its last row with a load and the rows after it, where there are any."""
    found = {}
    for own in each_meter(rows):
        loaded = own.start + np.flatnonzero(~np.isnan(rows.value[own]))
        if len(loaded) and loaded[-1] + 1 < own.stop:
            future = rows.take(np.arange(loaded[-1], own.stop))
            found[rows.meters[rows.meter[own.start]]] = replace(future, declared={})
    return found
