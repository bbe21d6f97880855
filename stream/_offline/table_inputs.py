"""A table's inputs and external members, as `input` messages."""

import heapq
import itertools
import logging
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from metercast.stream._common.records import MeterInput
from metercast.stream._common.times import DAY
from metercast.stream._settings import Settings
from metercast.stream._settings.meter import input_names
from metercast.stream._tables.table import InputRows, Table

log = logging.getLogger(__name__)

_CHUNK = 4 * DAY  # of one message, which even at a value a minute is within MOST_WEATHER_VALUES


def input_messages(table: Table, settings: Settings) -> Iterator[MeterInput]:
    """In order of their starts. Each meter gets the names that its group declares."""
    columns = []
    for meter, rows in sorted(table.inputs.items()):
        own = settings.for_meter(meter)
        for name in filter(rows.columns.__contains__, input_names(own)):
            columns.append(_messages(meter, name, rows, own.scale if name in own.external_members else 1))
    return heapq.merge(*columns, key=lambda message: message.start)


def _messages(meter: str, name: str, rows: InputRows, scale: float) -> Iterator[MeterInput]:
    start, seconds = rows.start, rows.seconds
    breaks = (np.diff(start) != seconds[:-1]) | (np.diff(seconds) != 0) | (np.diff(start // _CHUNK) != 0)
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(start)]
    for first, end in itertools.pairwise(edges):
        if len(known := first + np.flatnonzero(~np.isnan(rows.columns[name][first:end]))):
            values = rows.columns[name][known[0] : known[-1] + 1] * scale + 0.0  # adding turns -0.0 into 0.0
            yield MeterInput(meter, name, int(start[known[0]]), int(seconds[first]), values)


def with_inputs_of_totals(table: Table, totals: Collection[str], settings: Settings) -> Table:
    """A total with no rows of its own gets the inputs on which all the meters agree.

    The rows of an id that has no load, and is no total, are dropped: they would make it a meter.
    """
    inputs = {meter: table.inputs[meter] for meter in table.meters if meter in table.inputs}
    names = {
        name for total in totals if total not in table.inputs for name in settings.for_meter(total).inputs
    }
    shared = _shared(list(inputs.values()), names) if names and inputs else None
    for total in totals:
        if total in table.inputs:
            inputs[total] = table.inputs[total]
        elif shared:
            own = settings.for_meter(total).inputs
            inputs[total] = shared._replace(columns={n: v for n, v in shared.columns.items() if n in own})
    return replace(table, inputs=inputs)


def _shared(meters: list[InputRows], names: set[str]) -> InputRows:
    start, first, row = np.unique(
        np.concatenate([rows.start for rows in meters]), return_index=True, return_inverse=True
    )
    columns = {}
    for name in sorted(names & meters[0].columns.keys()):
        values = np.concatenate([rows.columns[name] for rows in meters])
        known, common = ~np.isnan(values), np.full(len(start), np.nan)
        common[row[known]] = values[known]
        if (common[row[known]] == values[known]).all():
            columns[name] = common
        else:
            log.warning("%r differs from meter to meter, so the totals are forecast without it.", name)
    seconds = np.concatenate([rows.seconds for rows in meters])[first]
    return InputRows(start, np.minimum(seconds, np.append(np.diff(start), seconds[-1])), columns)
