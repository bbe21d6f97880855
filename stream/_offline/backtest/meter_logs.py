"""One log's items, split so that each meter can be tested on its own."""

import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterable

from metercast.stream._common.records import Item, Listing, StationWeather


class MeterLogs:
    def __init__(self) -> None:
        self._places = itertools.count()
        self._of_meters: dict[str, list[tuple[int, Item]]] = defaultdict(list)
        self._of_stations: dict[str | None, list[tuple[int, Item]]] = defaultdict(list)

    @property
    def meters(self) -> list[str]:
        return sorted(self._of_meters)

    def add(self, item: Item) -> None:
        own = self._of_stations[item.station] if type(item) is StationWeather else self._of_meters[item.meter]
        own.append((next(self._places), item))

    def of(self, meter: str, *stations: str | None) -> list[Item]:
        """In order, with the weather of those stations and of any that its `meter` messages name."""
        own = self._of_meters[meter]
        named = {item.facts.get("station") for _, item in own if type(item) is Listing}
        weather = (self._of_stations[name] for name in named.union(stations))
        return [item for _, item in heapq.merge(own, *weather)]


def stations_listed(meter_list: Iterable[Listing]) -> dict[str, list[Listing]]:
    """By meter, what the list says of its station. Nothing else in it bears on a meter's own forecasts."""
    listed: dict[str, list[Listing]] = {}
    for each in meter_list:
        if "station" in each.facts and (each.facts["station"] or each.start):
            listed.setdefault(each.meter, []).append(each._replace(facts={"station": each.facts["station"]}))
    return listed
