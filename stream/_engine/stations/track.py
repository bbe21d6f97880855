"""One weather channel or input through time, at whatever steps its messages had."""

import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import resampling
from metercast.stream._common.records import Series

# A track is an array of points in order of time, no two overlapping. It is replaced, never changed.
# `cut` is how many of a point's seconds newer ones have taken, which an amount of energy must be rid of.
POINT = np.dtype([("time", np.uint32), ("seconds", np.uint32), ("value", np.float32), ("cut", np.uint32)])
Track = NDArray[np.void]
EMPTY: Track = np.zeros(0, POINT)


def between(track: Track, start: int, end: int) -> Track:
    """The points whose time is from `start` up to `end`."""
    return track[_index(track, start) : _index(track, end)]


def replaced(track: Track, start: int, end: int, points: Track) -> Track:
    """The track with `points` in place of its own from `start` up to `end`."""
    return _joined(track[: _index(track, start)], points, track[_index(track, end) :])


def overlay(track: Track, start: int, interval: int, values: Series, rule: int) -> tuple[int, int, Track]:
    """The arguments of `replaced` that lay a message's values over a track. A NaN leaves a hole."""
    end, new = start + interval * len(values), np.zeros(len(values), POINT)
    new["time"], new["seconds"], new["value"] = np.arange(start, end, interval), interval, values
    before, last = (
        track[max(index - 1, 0) : index].copy() for index in (_index(track, start), _index(track, end))
    )
    parts = [new[~np.isnan(new["value"])]]
    if rule != resampling.INSTANT and len(last) and end_of(last) > end:  # it still speaks for its remainder
        parts.append(_narrowed(last, end, end_of(last), rule))
        end += 1
    if len(before) and end_of(before) > start:
        parts.insert(0, _narrowed(before, int(before["time"][0]), start, rule))
        start = int(before["time"][0])
    return start, end, _joined(*parts)


def resampled(
    track: Track, rule: int, start: int, interval: int, count: int, is_amount: bool = False
) -> NDArray[np.float64]:
    """A value for each of `count` intervals, or NaN. An amount is shared out or summed, and not averaged."""
    near = track[max(_index(track, start) - 2, 0) : _index(track, start + interval * count) + 2]
    values = near["value"] * (interval / (near["seconds"] + near["cut"])) if is_amount else near["value"]
    return resampling.resampled(near["time"], near["seconds"], values, rule, start, interval, count)


def end_of(track: Track) -> int:
    """Where its first point ends."""
    return int(track["time"][0]) + int(track["seconds"][0])


def dump_tracks(tracks: Mapping[str, Track]) -> dict[str, NDArray[Any]]:
    return {
        f"{name}.{field}": np.ascontiguousarray(track[field])
        for name, track in tracks.items()
        for field in POINT.names or ()
        if field != "cut" or track[field].any()
    }


def load_tracks(arrays: Mapping[str, NDArray[Any]]) -> dict[str, Track]:
    tracks: dict[str, Track] = {}
    for stored, column in arrays.items():
        name, _, field = stored.rpartition(".")
        tracks.setdefault(name, np.zeros(len(column), POINT))[field] = column
    return tracks


def _narrowed(point: Track, start: int, end: int, rule: int) -> Track:
    if rule == resampling.HELD:
        point["cut"] += point["seconds"] - (end - start)
    point["time"], point["seconds"] = start, end - start
    return point


def _joined(*parts: Track) -> Track:
    return np.frombuffer(b"".join(part.data for part in parts), POINT)  # concatenate goes field by field


def _index(track: Track, time: int) -> int:
    return bisect.bisect_left(track["time"], time)  # searchsorted would first copy the whole column
