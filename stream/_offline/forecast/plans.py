"""Lets the last forecast use the plans, inputs and weather that follow the last reading.

The engine forecasts only when a reading comes, so those are moved to just before their meter's last ones.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from metercast.stream._common.records import (
    INTERVALS,
    Adjustment,
    Decoded,
    ForStation,
    Item,
    Listing,
    MeterInput,
    Reading,
    Weather,
    time_of,
)
from metercast.stream._offline.playback import NOTICE
from metercast.stream._settings import Settings

_LAST_READINGS = 2 * max(INTERVALS)  # the very last may be a sample that completes no interval
_SHARED = ""  # stands for the stations and the totals, which have no readings


class LastWords:
    """Made from one pass over the records, to reorder a second."""

    def __init__(self, records: Iterable[Decoded], settings: Settings) -> None:
        self._settings = settings
        self._newest: dict[str, int] = {}
        # By owner, the number of the last record with a reading, and of the last that advanced a meter.
        self._final: dict[str, int] = {}
        self._last: dict[str, int] = {}
        self._plans: dict[str, list[tuple[int, Item]]] = defaultdict(list)  # each with its record's number
        self._series: dict[str, list[Item]] = defaultdict(list)  # the inputs and weather after `_last`
        for number, record in enumerate(records):
            for item in record.items:
                if type(item) is Reading:
                    self._final[item.meter] = self._final[_SHARED] = number
                    if item.time > self._newest.get(item.meter, 0):
                        self._newest[item.meter] = item.time
                        for owner in (item.meter, _SHARED):
                            self._last[owner], self._series[owner] = number, []
                elif _is_plan(item):
                    self._plans[item.meter].append((number, item))
                elif self._follows(self._last, item, number):
                    self._series[self._owner(item)].append(item)
        # Weather from beyond any horizon could only push what is needed out of its station.
        reach = max(self._newest.values(), default=0) + NOTICE
        self._series[_SHARED] = [item for item in self._series[_SHARED] if time_of(item) <= reach]

    def in_time(self, records: Iterable[Decoded]) -> Iterator[Decoded]:
        plans = self._plans
        totals = [meter for meter in plans if meter not in self._newest]  # theirs move with the first to end
        given: set[str] = set()  # whose trailing series no older message has replaced since
        for number, record in enumerate(records):
            for item in record.items:
                if type(item) is Reading and (left := self._newest[item.meter] - item.time) <= _LAST_READINGS:
                    for meter in (item.meter, *totals):
                        yield from (Decoded([plan]) for at, plan in plans.pop(meter, ()) if at >= number)
                    totals = []
                    if not left or self._settings.for_meter(item.meter).resample:
                        owners = sorted({item.meter, _SHARED} - given)
                        yield from (Decoded([each]) for owner in owners for each in self._series[owner])
                        given.update(owners)
            # A series that late readings follow stays in its place as well, since they may need it there.
            items = [
                item
                for item in record.items
                if (item.meter in plans if _is_plan(item) else not self._follows(self._final, item, number))
            ]
            given -= {self._owner(item) for item in items if _is_series(item)}
            yield record._replace(items=items) if len(items) < len(record.items) else record

    def _owner(self, item: Item) -> str:
        return item.meter if item.meter in self._newest else _SHARED

    def _follows(self, readings: dict[str, int], item: Item, number: int) -> bool:
        return _is_series(item) and number > readings.get(self._owner(item), number)


def _is_plan(item: Item) -> bool:
    return type(item) is Adjustment or (type(item) is Listing and item.start > 0)


def _is_series(item: Item) -> bool:
    return isinstance(item, Weather | MeterInput | ForStation)
