"""A file or a list of pairs, split into the records of each meter."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metercast.stream._codecs.decode import Decoder
from metercast.stream._common.records import Item, Listing, Reading
from metercast.stream._engine import by_meter
from metercast.stream._engine.tally import Tally
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.meter_logs import MeterLogs, stations_listed
from metercast.stream._offline.backtest.totals import TotalHistory, add_up
from metercast.stream._offline.frames import name_in_memory, table_in_memory
from metercast.stream._offline.playback import records
from metercast.stream._settings import DEFAULT_GROUP, Settings
from metercast.stream._tables import Table, is_json_lines, json_lines, read_table

log = logging.getLogger(__name__)

Readings = str | os.PathLike[str] | Iterable[Any]  # a file, a frame, or (time, value) pairs


class TableHistory(NamedTuple):
    """One meter's rows of a table."""

    meter: str
    table: Table
    settings: Settings
    perfect_weather: bool

    @property
    def size(self) -> int:
        return len(self.table)

    def records(self, weather: bool = True) -> Iterator[list[Item]]:
        return records(self.table, self.settings, weather and self.perfect_weather)


class LogHistory(NamedTuple):
    """One meter's messages, in the order of the log."""

    meter: str
    items: list[Item]

    @property
    def size(self) -> int:
        return len(self.items)

    def records(self, weather: bool = True) -> Iterator[list[Item]]:
        # One at a time and live, so that any reading can be an origin. The meter learns the same.
        return ([item._replace(history=False) if type(item) is Reading else item] for item in self.items)


History = TableHistory | LogHistory | TotalHistory


def name_of(readings: Readings) -> str:
    if not isinstance(readings, str | os.PathLike):
        return name_in_memory(readings)
    return "standard input" if readings == "-" else Path(readings).name


def read_histories(
    readings: Readings,
    settings: Settings,
    perfect_weather: bool = False,
    meter_list: Sequence[Listing] | None = None,
) -> list[History]:
    """With a `meter_list`, be it empty, the totals have histories too."""
    path = os.fspath(readings) if isinstance(readings, str | os.PathLike) else None
    whole: Iterable[Sequence[Item]]
    listings = list(meter_list or ())
    if path is not None and is_json_lines(path, settings):
        if perfect_weather:
            raise UserError("--perfect-weather needs a table; in JSON Lines, send weather messages")
        histories, whole = _decode(path, settings, listings)
        listings += (item for items in whole for item in items if isinstance(item, Listing))
    else:
        table = table_in_memory(readings, settings) if path is None else read_table(path, settings)
        histories, whole = _split(table, settings, perfect_weather), records(table, settings)
        if table.period:
            return histories
    if meter_list is None or not (settings.totals or any(each.facts.get("part_of") for each in listings)):
        return histories
    totals = {total.meter: total for total in add_up(chain(([each] for each in meter_list), whole), settings)}
    return [*(history for history in histories if history.meter not in totals), *totals.values()]


def read_rival(readings: Readings, settings: Settings, meters: list[str]) -> dict[str, Table]:
    """Each meter's rows of the column `rival_column`, placed in time as its loads are."""
    if not settings.rival_column:
        return {}
    path = os.fspath(readings) if isinstance(readings, str | os.PathLike) else None
    if path == "-" or (is_json_lines(path, settings) if path else not hasattr(readings, "columns")):
        raise UserError("--rival-column needs a table with columns, as a file or a frame")
    given = settings.model_dump(exclude_unset=True) | {
        "value_column": settings.rival_column,
        "rival_column": None,
    }
    groups: Any = given.get("groups", {})
    for name, own in {DEFAULT_GROUP: given, **groups}.items():
        # A register's forecast is of its rise, up to the time of the row.
        if settings.by_group[name].cumulative:
            own |= {"cumulative": False, "stamp": "end"}
    plain = Settings.model_validate(given)
    table = read_table(path, plain) if path else table_in_memory(readings, plain)
    columns = {meter: table.take(rows) for meter, rows in table.rows_by_meter()}
    if len(meters) == len(columns) == 1:
        return dict(zip(meters, columns.values(), strict=True))
    if lacking := [meter for meter in meters if meter not in columns]:
        log.warning(
            "%r has no values for %r, so it is scored only by meter.", settings.rival_column, lacking[0]
        )
    return columns


def _split(table: Table, settings: Settings, perfect_weather: bool) -> list[History]:
    if perfect_weather:
        records(table, settings, perfect_weather)  # refuses a table with no weather
    histories: list[History] = []
    for meter, rows in table.rows_by_meter():
        own = dataclasses.replace(table.take(rows), meters=[meter], meter=np.zeros(len(rows), np.int32))
        histories.append(TableHistory(meter, own, settings, perfect_weather and own.has_weather))
    return histories


def _decode(
    path: str, settings: Settings, meter_list: Sequence[Listing]
) -> tuple[list[History], list[Sequence[Item]]]:
    """A meter's history holds its stations' messages too. Also returns the records in their order."""
    decoder = Decoder(settings.limits, settings.mapping)
    logs, tally, whole = MeterLogs(), Tally(), []
    for line in json_lines(path):
        items, faults, _ = decoder.decode(None, line)
        whole.append(items)
        tally.rejections.update(fault.refusal.reason for fault in faults)
        for item in chain.from_iterable(by_meter(items, settings).values()):
            logs.add(item)
    warn_of_intake(tally, settings)
    if not logs.meters:
        raise UserError(f"{name_of(path)} holds no readings")
    listed = {
        meter: [each.facts["station"] for each in own] for meter, own in stations_listed(meter_list).items()
    }
    histories: list[History] = [
        LogHistory(meter, logs.of(meter, settings.for_meter(meter).station, *listed.get(meter, ())))
        for meter in logs.meters
    ]
    return histories, whole


def warn_of_intake(tally: Tally, settings: Settings) -> None:
    if tally.zoneless and "timezone" not in settings.model_fields_set:
        log.warning("Times with no zone were read as UTC. If they are local, give --timezone.")
    if tally.rejections:
        counts = ", ".join(f"{count:,} {reason}" for reason, count in tally.rejections.most_common())
        log.warning("Rejected: %s. See them with `metercast replay --emit rejected`.", counts)


def report_skipped(skipped: dict[str, str], meters: int, source: str) -> None:
    """Warn of meters that were left out, or stop if all were."""
    if not skipped:
        return
    meter, cause = next(iter(skipped.items()))
    if meters == 1:
        raise UserError(f"{source} {cause}")
    if len(skipped) == meters:
        raise UserError(f"none of the {meters:,} meters of {source} can be tested: {meter!r} {cause}")
    log.warning("Left out %d of %d meters: %r %s.", len(skipped), meters, meter, cause)
