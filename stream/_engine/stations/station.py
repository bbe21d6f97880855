"""One station's weather and inputs, and the windows of them that meters' models take."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import CHANNEL_NAMES
from metercast.models._facade.compiled import WEATHER_RULES, resampling
from metercast.stream._engine.stations.track import EMPTY, Track, resampled

# A column for one interval and each one ahead of it, and for weather a row for each of CHANNELS.
# NaN is unknown. Meters and steps share it, so it must not be written to.
Window = NDArray[np.float32]
_Key = TypeVar("_Key")

# Resampling costs more than a model's step, so it is done for this many intervals at a time.
_BLOCK = 256
# Enough for live meters at every interval, beside a few that are learning history.
_MOST_CACHED = 16


class InputTracks:
    """A station's inputs or a meter's own, by name."""

    def __init__(self, most_cached: int) -> None:
        self.tracks: dict[str, Track] = {}
        self._most_cached = most_cached  # blocks of each
        self._blocks: dict[str, dict[tuple[Any, ...], Window]] = {}

    def set_track(self, name: str, track: Track) -> None:
        self.tracks[name], self._blocks[name] = track, {}
        if not len(track):
            del self.tracks[name], self._blocks[name]

    def window(self, name: str, is_amount: bool, start: int, interval: int, reach: int) -> Window | None:
        if (blocks := self._blocks.get(name)) is None:
            return None
        column = start // interval % _BLOCK
        key = start - column * interval, interval, reach, is_amount
        if (block := blocks.get(key)) is None:
            values = resampled(
                self.tracks[name], resampling.HELD, key[0], interval, _BLOCK + reach, is_amount
            )
            block = _keep(blocks, key, values.astype(np.float32), self._most_cached)
        return block[column : column + 1 + reach]


class Station:
    def __init__(self) -> None:
        self.weather: dict[str, Track] = dict.fromkeys(CHANNEL_NAMES, EMPTY)
        self.inputs = InputTracks(_MOST_CACHED)
        self.heard: float | None = None  # the log's timestamp on its newest weather, in epoch seconds
        self._blocks: dict[tuple[int, int, int], Window] = {}
        self._windows: dict[tuple[int, int, int], Window] = {}

    @property
    def end(self) -> int | None:
        """Where its furthest weather ends."""
        lasts = [track[-1] for track in self.weather.values() if len(track)]
        return max((int(last["time"]) + int(last["seconds"]) for last in lasts), default=None)

    @property
    def tracks(self) -> dict[str, Track]:
        """By stored name: a weather channel's, or `input_channel` of an input's."""
        return self.weather | {
            input_channel(name): track for name, track in sorted(self.inputs.tracks.items())
        }

    def track(self, channel: str) -> Track:
        if channel in self.weather:
            return self.weather[channel]
        return self.inputs.tracks.get(channel.removeprefix(input_channel("")), EMPTY)

    def set_track(self, channel: str, track: Track) -> None:
        if channel in self.weather:
            self.weather[channel] = track
            self._blocks.clear()
            self._windows.clear()
        elif channel.startswith(prefix := input_channel("")):
            self.inputs.set_track(channel.removeprefix(prefix), track)

    def window(self, start: int, interval: int, reach: int) -> Window | None:
        """The weather of the interval at `start` and `reach` more."""
        key = start, interval, reach
        if (window := self._windows.get(key)) is None and any(map(len, self.weather.values())):
            column = start // interval % _BLOCK
            block = self._block(start - column * interval, interval, reach)
            window = _keep(self._windows, key, block[:, column : column + 1 + reach].copy())
        return window

    def resampled(self, start: int, interval: int, count: int) -> dict[str, NDArray[np.float64]]:
        rules = WEATHER_RULES.items()
        return {name: resampled(self.weather[name], rule, start, interval, count) for name, rule in rules}

    def _block(self, start: int, interval: int, reach: int) -> Window:
        key = start, interval, reach
        if (block := self._blocks.get(key)) is None:
            rows = list(self.resampled(start, interval, _BLOCK + reach).values())
            block = _keep(self._blocks, key, np.array(rows, np.float32))
        return block


def input_channel(name: str) -> str:
    """Apart from the weather's names, to which a later release may add."""
    return f"input.{name}"


def _keep(cache: dict[_Key, Window], key: _Key, window: Window, most: int = _MOST_CACHED) -> Window:
    if len(cache) >= most:
        del cache[next(iter(cache))]
    cache[key] = window
    return window
