"""Gives a meter that is tested on its own the station and the weather that `replay` would."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from metercast.stream._common.records import Decoded, Item, Listing
from metercast.stream._offline.backtest.meter_logs import stations_listed
from metercast.stream._offline.backtest.sources import History, TableHistory
from metercast.stream._offline.weather_file import WeatherFile


class StationFeed:
    def __init__(
        self, weather: WeatherFile | None, meter_list: Sequence[Listing], histories: list[History]
    ) -> None:
        self._weather = weather
        self._listed = stations_listed(meter_list)
        # Every station that each meter uses at some time.
        self._used: dict[str, set[str | None]] = {}
        if not weather:
            return
        for history in histories:
            items = () if isinstance(history, TableHistory) else history.items
            listed = self._listed.get(history.meter, [])
            used = {item.facts.get("station") for item in (*items, *listed) if type(item) is Listing}
            if not any(each.facts["station"] and not each.start for each in listed):
                used.add(weather.station_of(history.meter))
            self._used[history.meter] = used & weather.stations
        if tables := [history.table for history in histories if isinstance(history, TableHistory)]:
            weather.check_against(*tables)
        weather.report_unserved({meter: next(iter(used), None) for meter, used in self._used.items()})

    def among(self, meter: str, records: Iterable[list[Item]]) -> Iterator[list[Item]]:
        listed: list[list[Item]] = [[each] for each in self._listed.get(meter, ())]
        decoded: Iterable[Decoded] = map(Decoded, itertools.chain(listed, records))
        if self._weather:
            decoded = self._weather.among(decoded, self._used[meter])
        return (list(record.items) for record in decoded)
