"""The input, split into the records of each meter."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from metercast.stream._common.records import Item, Reading
from metercast.stream._engine.ordering import by_meter
from metercast.stream._engine.tally import Tally
from metercast.stream._errors import UserError
from metercast.stream._offline.backtest.meter_logs import MeterLogs
from metercast.stream._offline.backtest.totals import TotalHistory, add_up
from metercast.stream._offline.one_partition import names_a_total
from metercast.stream._offline.opening import OpenedInput, warn_of_intake
from metercast.stream._offline.playback import records
from metercast.stream._settings import Settings
from metercast.stream._settings.declared import undeclared
from metercast.stream._tables import Table

log = logging.getLogger(__name__)


class TableHistory(NamedTuple):
    """One meter's rows of a table."""

    meter: str
    table: Table
    settings: Settings
    perfect_weather: bool

    @property
    def size(self) -> int:
        return len(self.table)

    @property
    def items(self) -> list[Item]:
        """A table has no messages about its meters."""
        return []

    def records(self, ahead: bool = True) -> Iterator[list[Item]]:
        """With `ahead`, the inputs and the announced weather come too."""
        if not ahead:
            return ([reading] for reading in self.table.readings())
        return records(self.table, self.settings, [self.meter] if self.perfect_weather else ())


class LogHistory(NamedTuple):
    """One meter's messages, in the order of the log."""

    meter: str
    items: list[Item]

    @property
    def size(self) -> int:
        return len(self.items)

    def records(self, ahead: bool = True) -> Iterator[list[Item]]:
        # One at a time and live, so that any reading can be an origin. The meter learns the same.
        return ([item._replace(history=False) if type(item) is Reading else item] for item in self.items)


History = TableHistory | LogHistory | TotalHistory


def read_histories(opened: OpenedInput, with_totals: bool = False) -> list[History]:
    settings, table, has_totals = opened.settings, opened.table, bool(opened.totals)
    whole: Iterable[Sequence[Item]]
    if table:
        histories, whole = _split(table, opened), records(table, settings)
    else:
        histories, whole = _decode(opened)
        has_totals |= any(names_a_total(item) for items in whole for item in items)
    if with_totals and has_totals and not (table and table.period):
        totals = {each.meter: each for each in add_up(chain(([i] for i in opened.listings), whole), settings)}
        histories = [*(history for history in histories if history.meter not in totals), *totals.values()]
    if not table:
        opened.check_stations({history.meter: history.items for history in histories})
    return histories


def _split(table: Table, opened: OpenedInput) -> list[History]:
    histories: list[History] = []
    for meter, rows in table.rows_by_meter():
        inputs = {meter: table.inputs[meter]} if meter in table.inputs else {}
        own = replace(table.take(rows), meters=[meter], meter=np.zeros(len(rows), np.int32), inputs=inputs)
        histories.append(TableHistory(meter, own, opened.settings, meter in opened.foreseen))
    return histories


def _decode(opened: OpenedInput) -> tuple[list[History], list[Sequence[Item]]]:
    """A meter's history holds its stations' messages too. Also returns the records in their order."""
    logs, tally, whole = MeterLogs(), Tally(), []
    for items, faults, _ in opened.own_records():
        whole.append(items)
        tally.rejections.update(fault.refusal.reason for fault in faults)
        for item in chain.from_iterable(by_meter(items, opened.settings).values()):
            if refusal := undeclared(item, opened.settings):
                tally.rejections[refusal.reason] += 1
            else:
                logs.add(item)
    warn_of_intake(tally, opened.settings)
    if not logs.meters:
        raise UserError(f"{opened.name} holds no readings")
    return [LogHistory(meter, logs.of(meter, *opened.stations_of(meter))) for meter in logs.meters], whole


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
