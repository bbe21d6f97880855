"""The weather and inputs of every station, held once for all of a partition's meters."""

import math
from collections.abc import Iterable

from metercast.models._facade.compiled import WEATHER_RULES, resampling
from metercast.stream._codecs import encode
from metercast.stream._common.records import ForStation, Refusal, StationInput, StationWeather
from metercast.stream._common.times import DAY, HOUR, instants
from metercast.stream._engine.intake.thermometer import Thermometer
from metercast.stream._engine.outbox import Outbox
from metercast.stream._engine.stations.published import weather_field
from metercast.stream._engine.stations.station import Station, Window, input_channel
from metercast.stream._engine.stations.stored import Splice, StationStore, UndoLog
from metercast.stream._engine.stations.track import EMPTY, overlay, resampled
from metercast.stream._settings import Settings
from metercast.stream._settings.declared import undeclared

__all__ = ["Station", "Stations", "Window", "weather_field"]


class Stations:
    def __init__(self, settings: Settings, partition: int | None) -> None:
        self.store, self.undo = StationStore(), UndoLog()
        self.by_name = self.store.stations
        self.unstamped: list[tuple[int, Station]] = []  # messages whose timestamps are wanted, by offset
        self._settings = settings
        self._partition = partition

    def take(self, given: ForStation, outbox: Outbox, replay_from: int | None, quiet: bool) -> None:
        """Apply a message here, and pass it on to the other partitions unless they have it.

        `replay_from` is the first offset that a restore would replay, or None if it would replay nothing.
        """
        if given.copied_from is not None and given.copied_from == self._partition:
            return
        if given.local:
            given = given._replace(start=instants(given.start, self._settings.timezone)[0], local=False)
        if refusal := self._objection(given):
            outbox.refuse(given, refusal)
            return
        inverses = self._apply(given)
        if outbox.offset is not None:
            self.undo.add(outbox.offset, inverses, replay_from)
            if not quiet and type(given) is StationWeather:
                self.unstamped.append((outbox.offset, self.by_name[given.station]))
        if self._partition is not None and given.relay and not quiet:
            copy = encode.item(given._replace(relay=False, copied_from=self._partition))
            outbox.messages.append(("broadcast", given.station.encode(), copy))

    def rewind(self, offset: int) -> None:
        """Go back to before a record that is being replayed. The replay brings the later messages again."""
        for inverse in self.undo.take_from(offset):
            self.store.apply(inverse)

    def stamp(self, timestamps: Iterable[tuple[int, float]]) -> None:
        """Take the log's timestamps of the latest records, by offset. They serve only the metrics."""
        by_offset = dict(timestamps)
        for offset, station in self.unstamped:
            station.heard = by_offset.get(offset, station.heard)
        self.unstamped.clear()

    def _objection(self, given: ForStation) -> Refusal | None:
        if refusal := undeclared(given, self._settings):
            return refusal
        if not (station := self.by_name.get(given.station)):
            if len(self.by_name) >= (most := self._settings.limits.stations):
                return Refusal("too_many_stations", f"the partition has reached limits.stations, {most}")
        # A copy's original has been judged, and all partitions must agree.
        elif isinstance(given, StationWeather) and given.copied_from is None:
            cause = _contradiction(station, given)
            return Refusal("bad_weather", f"temperature: {cause}") if cause else None
        return None

    def _apply(self, given: ForStation) -> list[Splice]:
        """Returns what would undo it."""
        name, most = given.station, self._settings.limits.station_values
        station, inverses = self.store.station(name), []
        if isinstance(given, StationInput):
            runs = [(input_channel(given.name), given.values, resampling.HELD)]
        else:
            runs = [(channel, given.values.get(channel, ()), rule) for channel, rule in WEATHER_RULES.items()]
        for channel, values, rule in runs:
            if not len(values):
                continue
            laid = overlay(station.track(channel), given.start, given.interval, values, rule)
            inverses.append(self.store.apply(Splice(name, channel, *laid)))
            if len(track := station.track(channel)) > most:
                inverses.append(self.store.apply(Splice(name, channel, 0, int(track["time"][-most]), EMPTY)))
        return inverses


def _contradiction(station: Station, weather: StationWeather) -> str | None:
    """Judges a message's temperatures by the station's own of the day before it."""
    if not len(degrees := weather.values.get("temperature", ())):
        return None
    thermometer, step = Thermometer(), 3 * HOUR
    times = range(weather.start - DAY, weather.start + 1, step)
    known = resampled(station.weather["temperature"], resampling.INSTANT, times[0], step, len(times))
    for time, value in zip(times, known.tolist(), strict=True):
        if not math.isnan(value):
            thermometer.take_forecast(time, step, [value], time)
    return thermometer.take_forecast(weather.start, weather.interval, degrees, weather.start)
