"""What is stored of the stations: their tracks as they are now, and how to undo the latest changes.

A restore replays the readings that no meter's snapshot covers. For the meters to end up exactly as they were,
each reading must meet the weather as it stood then, so a change can be undone until no replay can reach it.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from numpy.typing import NDArray

from metercast.stream._common.times import DAY
from metercast.stream._engine.keepers import Placement
from metercast.stream._engine.stations.station import Station
from metercast.stream._engine.stations.track import Track, between, dump_tracks, load_tracks, replaced

_Arrays = dict[str, NDArray[Any]]

# An entry holds this much of one station, so a new forecast does not rewrite years.
# It is part of the stored format.
_ENTRY_SECONDS = 32 * DAY


class Splice(NamedTuple):
    """Puts `points` in place of a channel's own from `start` up to `end`."""

    station: str
    channel: str
    start: int
    end: int
    points: Track


class StationStore:
    """A keeper, whose entries are named NUMBER/STATION, for that station's NUMBERth span since 1970."""

    kind = "station"
    placement: Placement = "everywhere"

    def __init__(self) -> None:
        self.stations: dict[str, Station] = {}
        self.changed: set[str] = set()

    def station(self, name: str) -> Station:
        if name not in self.stations:
            self.stations[name] = Station()
        return self.stations[name]

    def apply(self, splice: Splice) -> Splice:
        """Returns its inverse."""
        name, channel, start, end, points = splice
        station = self.station(name)
        track = station.track(channel)
        old = between(track, start, end).copy()  # a view would keep the whole track alive
        station.set_track(channel, replaced(track, start, end, points))
        self.changed.update(_entries(name, (old, points)))
        return splice._replace(points=old)

    def names(self) -> Iterable[str]:
        return [
            entry for name, held in self.stations.items() for entry in _entries(name, held.tracks.values())
        ]

    def dump(self, name: str) -> tuple[dict[str, Any], _Arrays] | None:
        station, start, end = self._span(name)
        spans = ((channel, between(track, start, end)) for channel, track in station.tracks.items())
        arrays = dump_tracks({channel: points for channel, points in spans if len(points)})
        return ({"heard": station.heard}, arrays) if arrays else None

    def load(self, name: str, saved: dict[str, Any], arrays: _Arrays) -> None:
        station, start, end = self._span(name)
        for channel, points in load_tracks(arrays).items():
            station.set_track(channel, replaced(station.track(channel), start, end, points))
        station.heard = max(filter(None, (station.heard, saved["heard"])), default=None)

    def _span(self, entry: str) -> tuple[Station, int, int]:
        number, _, name = entry.partition("/")
        return self.station(name), int(number) * _ENTRY_SECONDS, (int(number) + 1) * _ENTRY_SECONDS


class UndoLog:
    """A keeper, with an entry for each record that changed a station, named by its offset."""

    kind = "station_undo"
    placement: Placement = "log"

    def __init__(self) -> None:
        self.changed: set[str] = set()
        self._inverses: dict[int, list[Splice]] = {}  # by offset, oldest first once a replay has begun
        self._is_sorted = True

    def add(self, offset: int, inverses: list[Splice], replay_from: int | None) -> None:
        """Also forgets what no replay can reach any longer."""
        held = self._in_order()
        if replay_from is not None:
            held.setdefault(offset, []).extend(inverses)
            self.changed.add(str(offset))
        while held and (replay_from is None or next(iter(held)) < replay_from):
            del held[oldest := next(iter(held))]
            self.changed.add(str(oldest))

    def take_from(self, offset: int) -> Iterator[Splice]:
        """Remove the inverses of the records from `offset` on, newest first."""
        held = self._in_order()
        while held and next(reversed(held)) >= offset:
            newest, inverses = held.popitem()
            self.changed.add(str(newest))
            yield from reversed(inverses)

    def names(self) -> Iterable[str]:
        return list(map(str, self._inverses))

    def dump(self, name: str) -> tuple[dict[str, Any], _Arrays] | None:
        if (inverses := self._inverses.get(int(name))) is None:
            return None
        arrays = dump_tracks({str(number): inverse.points for number, inverse in enumerate(inverses)})
        return {"splices": [list(inverse[:-1]) for inverse in inverses]}, arrays

    def load(self, name: str, saved: dict[str, Any], arrays: _Arrays) -> None:
        self._is_sorted, points = False, load_tracks(arrays)
        self._inverses[int(name)] = [
            Splice(station, channel, start, end, points[str(number)])
            for number, (station, channel, start, end) in enumerate(saved["splices"])
        ]

    def _in_order(self) -> dict[int, list[Splice]]:
        if not self._is_sorted:
            self._inverses, self._is_sorted = dict(sorted(self._inverses.items())), True
        return self._inverses


def _entries(station: str, tracks: Iterable[Track]) -> set[str]:
    numbers = {number for track in tracks for number in (track["time"] // _ENTRY_SECONDS).tolist()}
    return {f"{number}/{station}" for number in numbers}
