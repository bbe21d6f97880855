"""What a table knows ahead of its loads: the inputs of all its rows, and the weather after the last load."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from metercast.stream._common.records import LONGEST_WEATHER_STEP, SHORTEST_WEATHER_STEP
from metercast.stream._common.times import HOUR, samples_due
from metercast.stream._settings import MeterSettings
from metercast.stream._settings.fields import spell_duration
from metercast.stream._settings.meter import input_names, values_are
from metercast.stream._tables.report import FileReport, listed
from metercast.stream._tables.table import InputRows, Table
from metercast.stream._tables.times.steps import each_meter, from_ends, steps_before
from metercast.stream._tables.times.zones import Times, to_wall

_Columns = dict[str, NDArray[np.float64]]

_JITTER = 0.1  # of a step
_STEADY_SHARE = 0.75  # of the steps between known cells; with fewer, the blanks are gaps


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
    rows: Table, interval: int, ends: bool, settings: MeterSettings, report: FileReport
) -> dict[str, InputRows]:
    """By meter."""
    amounts = rows.declared.keys() - set(settings.inputs) if values_are(settings) == "energy" else set()
    names = [name for name in input_names(settings) if name in rows.declared]  # a rival is left as it is
    if ends:
        rows = replace(rows, time=rows.time - 1) if settings.resample else from_ends(rows, interval)
    found = {}
    for own in each_meter(rows):
        time, columns = rows.time[own], {name: values[own] for name, values in rows.declared.items()}
        for name in names:
            columns[name], step = _spread(time, columns[name], interval, ends, name in amounts)
            if step:
                verb = "is the energy of" if name in amounts else "holds for"
                report.note(f"each value of {listed([name])} {verb} {spell_duration(step)}")
        if settings.resample:
            given = _resampled(time, columns, settings, amounts)
        else:
            given = _held(time, columns, interval)
        for name in names:
            if 0.5 < np.isnan(given.columns[name]).mean() < 1:
                report.warn(f"{listed([name])} is mostly blank; fill every row that a value holds for")
        found[rows.meters[rows.meter[own.start]]] = given
    return found


def _spread(
    time: Times, values: NDArray[np.float64], interval: int, ends: bool, is_amount: bool
) -> tuple[NDArray[np.float64], int]:
    """Cells at a steady step of several rows fill the blanks between them. Also gives that step, or 0."""
    if ends:  # a cell is for the rows that lead up to it
        spread, step = _spread(-time[::-1], values[::-1], interval, False, is_amount)
        return spread[::-1], step
    known = np.flatnonzero(~np.isnan(values))
    if not 1 < len(known) < len(values):
        return values, 0
    steps, seconds = _steps_after(time[known], interval), _steps_after(time, interval)
    over = np.append(np.diff(time[known]) / steps[:-1], 1) - 1  # by how much the next cell is late, in steps
    if np.mean(np.abs(over) < _JITTER) < _STEADY_SHARE:
        return values, 0
    cell = (known.searchsorted(np.arange(len(time)), "right") - 1).clip(0)
    hold, since = steps[cell], time - time[known[cell]]
    fits = (seconds < hold) & (hold <= HOUR) & (hold % seconds == 0) & (over[cell] > -_JITTER)
    held = fits & (since >= 0) & (since + seconds / 2 < hold)
    if not np.isnan(values[held]).any():
        return values, 0
    parts = values[known[cell]] * (seconds / hold if is_amount else 1)
    return np.where(held, parts, values), int(hold[held].max())


def _steps_after(time: Times, interval: int) -> Times:
    steps = steps_before(time, interval)
    return np.append(steps[1:], steps[-1])


def _held(time: Times, columns: _Columns, interval: int) -> InputRows:
    """Each row for one of its meter's intervals, which may change along the way."""
    steps = _steps_after(time, interval).clip(SHORTEST_WEATHER_STEP, LONGEST_WEATHER_STEP)
    return InputRows((time + 30) // 60 * 60, steps, columns)  # clocks jitter


def _resampled(time: Times, columns: _Columns, settings: MeterSettings, amounts: set[str]) -> InputRows:
    """The mean of each interval's samples. A forecast of energy is their sum, with a blank at the mean."""
    assert settings.interval
    interval = int(settings.interval.total_seconds())
    starts, first, cell = np.unique(
        time - to_wall(time, ZoneInfo(settings.timezone)) % interval, return_index=True, return_inverse=True
    )
    rows = [samples_due(each.tolist(), interval) for each in np.split(time, first[1:])] if amounts else []
    means = {}
    for name, values in columns.items():
        known = np.bincount(cell, ~np.isnan(values))
        mean = np.bincount(cell, np.nan_to_num(values)) / np.where(known > 0, known, np.nan)
        means[name] = mean * rows if name in amounts else mean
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
