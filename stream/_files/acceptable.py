"""Leaves out what a worker would reject, so that replaying a table equals feeding it."""

import re
from dataclasses import replace

import numpy as np

from metercast.stream._files.report import Report, spell_time
from metercast.stream._files.table import Table
from metercast.stream._records import LARGEST_VALUE

_EARLIEST, _LATEST = np.array(["1971", "2100"], "datetime64[s]").astype(np.int64)
_COLDEST, _HOTTEST = -90, 70


def acceptable(table: Table, id_length: int, report: Report) -> Table:
    bad_ids = np.array(
        [len(name) > id_length or bool(re.search("[\0-\x1f\x7f]", name)) for name in table.meters]
    )
    faults = {
        "whose meter id is too long or holds a control character": bad_ids[table.meter],
        "whose value is too large to be a load": np.abs(table.value) > LARGEST_VALUE,
    }
    if not table.period:  # a planner's years may go further back
        faults["outside the years 1971 to 2099"] = (table.time < _EARLIEST) | (table.time >= _LATEST)
    dropped = np.zeros(len(table), np.bool_)
    for reason, faulty in faults.items():
        if (rows := np.flatnonzero(faulty & ~dropped)).size:
            meter = table.meters[table.meter[rows[0]]][:60]
            report.skip(reason, len(rows), f"{meter!r} at {spell_time(table.time[rows[0]])} UTC")
            dropped[rows] = True
    return _without_wild_temperatures(table.take(~dropped) if dropped.any() else table, report)


def _without_wild_temperatures(table: Table, report: Report) -> Table:
    if table.temperature is None:
        return table
    wild = (table.temperature < _COLDEST) | (table.temperature > _HOTTEST)
    if not wild.any():
        return table
    report.warn(
        f"{wild.sum():,} temperatures outside {_COLDEST} to {_HOTTEST} °C were left out;"
        " if the column is in Fahrenheit, put (°F) in its title"
    )
    return replace(table, temperature=np.where(wild, np.nan, table.temperature))
