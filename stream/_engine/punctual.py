"""Takes a batch's punctual readings through the compiled loop, and sends what it has to tell of them."""

import itertools
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from metercast.models._facade.compiled import address, array_address, links, loop
from metercast.stream._common.columns import Columns
from metercast.stream._common.records import LATEST, Decoded, Item, Reading
from metercast.stream._engine import intake
from metercast.stream._engine.linking import link
from metercast.stream._engine.meter import NO_OFFSET, Meter
from metercast.stream._engine.outbox import Outbox

_FEWEST = 5  # items of a record, for the loop to be worth its columns
_NOBODY = links.MeterFields()
_NOBODY.offset = NO_OFFSET


class Sweep(loop.SweepFields):
    """`meters` are those that the rows name. With `offsets`, what a snapshot covers is passed over."""

    def __init__(
        self, records: Columns, meters: Mapping[str, Meter], offsets: Sequence[int] | None, outbox: Outbox
    ) -> None:
        self.records, self.offsets, self._by_id, self._outbox = records, offsets, meters, outbox
        self._meters: list[Any] = list(map(meters.get, records.meters, itertools.repeat(_NOBODY)))
        rows = self._rows = np.zeros(len(self._meters), loop.ROW)
        rows["meter_at"] = array("q", list(map(address, self._meters)))
        rows["offset"] = np.arange(len(rows)) if offsets is None else array("q", offsets)
        rows["time"], rows["value"], rows["history"] = records.times, records.values, records.history
        rows["estimated"], rows["normalised"] = records.estimated, records.normalised
        rows["weather"] = np.nan if records.weather is None else records.weather
        self._taken, self._news = np.empty(loop.SLOTS, np.int64), np.empty((loop.SLOTS, loop.NEWS), np.int64)
        self._verdicts, self._spare = np.empty(loop.VERDICTS), np.empty(loop.ALERT_BYTES, np.uint8)
        self.rows_at, self.taken_at = array_address(rows), array_address(self._taken)
        self.news_at, self.verdicts_at = array_address(self._news), array_address(self._verdicts)
        self.spare_alerts_at = array_address(self._spare)
        self.skips, self.scores = offsets is not None, bool(outbox.tally and outbox.tally.scoring)
        self.shown_from, self.watermark = outbox.wanted_from("forecast"), LATEST
        self._windows: list[object] = []  # while the loop may read them
        self._windows_end = 0

    def prepare(self, row: int) -> bool:
        """Link that row's meter, which may be newer than the batch. Returns whether to try the loop."""
        if not ((meter := self._by_id.get(self.records.meters[row])) and (learner := meter.learner)):
            return False
        if not (meter.linked_until or link(meter, self.within_record)):
            return False
        if meter is not self._meters[row]:
            self._take_in(meter, row)
        if learner.has_station and row >= self._windows_end:
            self._find_windows(row)
        return True

    def step(self, first: int, end: int) -> Sequence[int]:
        """Returns the rows that it took. It stops at `row`, which needs the general way if `refused`."""
        self.row, self.end = first, min(end, first + loop.SLOTS)
        loop.step_rows(address(self))
        self.refused |= self.row == first
        if self.taken and (tally := self._outbox.tally):
            tally.readings["accepted"] += self.taken
        taken: list[int] = self._taken[: self.taken].tolist()
        return taken

    def tell(self, on_error: Callable[[Sequence[Item], Exception, Outbox], None] | None = None) -> None:
        """Send the last step's messages, close its days, and count its readings towards their totals."""
        if not self.told:
            return
        outbox, meters, first = self._outbox, self._meters, self._taken.item(0)
        rows, weather = self._rows[first : self.row], self.records.weather
        loads = rows["load"].tolist()
        observed = [()] * len(loads) if weather is None else weather[first : self.row].tolist()
        send, sent = outbox.messages.append, 0
        for slot, (row, start, flags, shown, closes) in enumerate(self._news[: self.told].tolist()):
            try:
                learner, at = meters[row].learner, row - first
                if learner.tells:
                    learner.tell(self.scaled(row), start, outbox)
                if closes:
                    learner.close_day(slot, start, loads[at], not self.records.history[row], outbox)
                    link(meters[row], self.within_record)
                if shown and (message := learner.write_slot(slot, start, loads[at], flags, observed[at])):
                    send(("forecast", learner.meter.encode(), message))
                    sent += 1
            except Exception as error:
                if not on_error:
                    raise
                outbox.offset, outbox.sole = self.offset(row), None
                if outbox.tally:
                    outbox.tally.readings["accepted"] -= 1
                on_error([self.reading(row)], error, outbox)
        if outbox.tally and sent:
            outbox.tally.messages["forecast"] += sent

    def offset(self, row: int) -> int | None:
        return self.offsets[row] if self.offsets else None

    def scaled(self, row: int) -> Reading:
        return intake.scaled(self.reading(row), self._meters[row].group.settings)

    def reading(self, row: int) -> Reading:
        [reading] = self.records.record(row).items
        assert type(reading) is Reading
        return reading

    def _take_in(self, meter: Meter, first: int) -> None:
        """In place of none, or of one that has since been replaced."""
        ids, addresses, row = self.records.meters, self._rows["meter_at"], first
        while row < len(ids) and ids[row] == meter.id:  # a new meter's history
            self._meters[row], addresses[row], row = meter, address(meter), row + 1

    def _find_windows(self, first: int) -> None:
        """The stations' weather for some rows. It ends before any record that may change it, or its meter."""
        self._windows.clear()
        starts, plans, addresses = (self._rows[f"station_{name}"] for name in ("start", "plan_at", "at"))
        for row, meter in enumerate(self._meters[first : first + loop.SLOTS], first):
            if not (current := self._by_id.get(self.records.meters[row])) or current is not meter:
                break
            self._windows_end = row + 1
            learner, grid = current.learner, current.timeline.grid
            if learner and learner.station and not learner.later and grid:
                start = grid.start_of(self.reading(row))
                if (window := learner.window(start)) is not None:
                    self._windows.append(window)
                    addresses[row] = array_address(window)
                starts[row], plans[row] = start, address(learner.plan)


def in_turn(meter: Meter, items: Sequence[Item], outbox: Outbox) -> Iterable[tuple[Item, bool]]:
    """A meter's items of one record, each with whether the loop has taken it, or the caller must."""
    return (
        zip(items, itertools.repeat(False)) if len(items) < _FEWEST else _through_loop(meter, items, outbox)
    )


def _through_loop(meter: Meter, items: Sequence[Item], outbox: Outbox) -> Iterator[tuple[Item, bool]]:
    sweep = Sweep(Columns.of_items(items, lambda row: Decoded([items[row]])), {meter.id: meter}, None, outbox)
    sweep.within_record, sweep.shown_from, row = True, LATEST, 0
    meter.linked_until = 0
    while row < len(items):
        if is_ready := sweep.prepare(row):
            if sweep.step(row, len(items)):
                sweep.tell()
                assert meter.learner
                meter.learner.hold(sweep.scaled(sweep.row - 1))
            yield from zip(items[row : sweep.row], itertools.repeat(True))
            row = sweep.row
        if not is_ready or sweep.refused:
            meter.linked_until = 0
            yield items[row], False
            row += 1
