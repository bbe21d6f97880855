"""A table's inputs and external members, as `input` messages."""

import heapq
import itertools
import logging
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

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
    """A total gets the inputs on which all the meters agree, unless rows of its own give them.

    The rows of an id that has no load, and is no total, are dropped: they would make it a meter.
    """
    inputs = {meter: table.inputs[meter] for meter in table.meters if meter in table.inputs}
    names = {name for total in totals for name in settings.for_meter(total).inputs}
    own = {total: table.inputs[total] for total in totals if total in table.inputs}
    if not (names and inputs):
        return replace(table, inputs=inputs | own)
    shared, differing = _pooled([_only(names, rows) for rows in inputs.values()])
    for name in differing:
        log.warning("%r differs from meter to meter, so it does not serve the totals.", name)
    for total in totals:
        served = _only(set(settings.for_meter(total).inputs).difference(differing), shared)
        inputs[total] = _pooled([served, own[total]])[0] if total in own else served
    return replace(table, inputs=inputs)


def _only(names: set[str], rows: InputRows) -> InputRows:
    return rows._replace(columns={name: values for name, values in rows.columns.items() if name in names})


def _pooled(parts: list[InputRows]) -> tuple[InputRows, list[str]]:
    """One row for each time, with the last part's known values; and the names on which parts disagree."""
    start, first = np.unique(np.concatenate([rows.start for rows in parts]), return_index=True)
    columns: dict[str, NDArray[np.float64]] = defaultdict(lambda: np.full(len(start), np.nan))
    differing = set()
    for rows in parts:
        for name, values in rows.columns.items():
            known = ~np.isnan(values)
            cells = start.searchsorted(rows.start[known])
            if (np.abs(columns[name][cells] - values[known]) > 0).any():
                differing.add(name)
            columns[name][cells] = values[known]
    seconds = np.concatenate([rows.seconds for rows in parts])[first]
    seconds = np.minimum(seconds, np.append(np.diff(start), seconds[-1]))
    return InputRows(start, seconds, dict(columns)), sorted(differing)
