"""The short way to readings, and to a meter's weather, whose fields are all sound and plainly typed.

Anything else is left to the message models, which decide what it means or say what is wrong with it.
"""

import functools
import math
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, datetime
from itertools import chain
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from metercast.models._facade import CHANNEL_NAMES, CHANNELS
from metercast.stream._codecs.layout import Located, absent, struct_of
from metercast.stream._codecs.messages import read_time
from metercast.stream._common.columns import Columns
from metercast.stream._common.records import (
    EARLIEST,
    LARGEST_VALUE,
    LATEST,
    LONGEST_WEATHER_STEP,
    MOST_WEATHER_VALUES,
    SHORTEST_WEATHER_STEP,
    Decoded,
    Item,
    Reading,
    Refusal,
    Weather,
)
from metercast.stream._settings.intake import Limits

_Parts = Sequence[bytes | None]
_Paths = Sequence[tuple[str, str]]


def _own(name: str, kind: Any, *default: Any) -> Located:
    return Located(name, name, kind, *default)


def _series(number: Any) -> Any:
    return Annotated[list[number], Meta(min_length=1, max_length=MOST_WEATHER_VALUES)]


_STAMP: Any = Annotated[str, Meta(max_length=40)] | int
_MEASURED: dict[str, Any] = {
    channel.name: Annotated[float, Meta(ge=channel.lowest, le=channel.highest)] for channel in CHANNELS
}
_METER = _own("meter", str | int, "")
_READING = [
    _METER,
    _own("timestamp", _STAMP),
    _own("value", Annotated[float, Meta(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]),
    _own("quality", Literal["actual", "estimated"], "actual"),
    _own("history", bool, False),
    _own("normalised", bool, False),
    _own("type", Literal["reading"], "reading"),
    *(_own(name, number | None, None) for name, number in _MEASURED.items()),
]
_WEATHER = [
    _own("type", Literal["weather"]),
    _METER,
    _own("start", _STAMP),
    _own("interval_seconds", Annotated[int, Meta(ge=SHORTEST_WEATHER_STEP, le=LONGEST_WEATHER_STEP)]),
    *(_own(name, _series(number) | None, None) for name, number in _MEASURED.items()),
    _own("relay", bool, True),
    *absent(["station", "copied_from"]),
]
_OwnReading = struct_of(_READING)
_NO_ROW = _OwnReading(meter="?", timestamp=0, value=math.nan)  # its time is bad
_parse_weather = msgspec.json.Decoder(struct_of(_WEATHER)).decode
_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_UNUSUAL = (ValueError, TypeError, RecursionError)  # what msgspec raises
_channels = attrgetter(*CHANNEL_NAMES)
_UNMEASURED = (None,) * len(CHANNELS)

_DEEPEST, _MOST_DIGITS = 100, 4000  # well within what the general parser takes
_AS_BRACES, _AS_ZEROS = bytes.maketrans(b"[", b"{"), bytes.maketrans(b"123456789", b"0" * 9)
_NO_BRACKETS = bytes(range(1, 256)).translate(None, b"[{")


class UsualDecoder:
    def __init__(self, limits: Limits, paths: _Paths, inputs: Collection[str]) -> None:
        """`paths` are a mapping's, and `inputs` the names that may stand beside a reading."""
        self._id_length, self._record_bytes = limits.id_length, limits.record_bytes
        self._nesting = min(limits.nesting, _DEEPEST)  # of which an array around the objects takes one
        mapped, own = (_parser(paths, inputs, mapped) for mapped in (True, False))
        self.reads_readings = mapped is not None  # from bytes; else they must be parsed and mapped first
        self._parse = mapped or msgspec.json.Decoder(None).decode
        self._parse_own = own if own and paths else None  # what `feed` sends, whatever the mapping

    def items(self, key: bytes | None, value: bytes) -> Sequence[Item] | None:
        """All that a record holds."""
        if len(value) > self._record_bytes:
            return None
        try:
            if value.find(b'"weather"') >= 0:
                item: Item | None = self._weather(_parse_weather(value), key)
            elif not self.reads_readings:
                return None
            elif value.startswith(b"["):
                return self._array(_split_array(value), key)
            else:
                item = self._reading(self._parse(value), key)
        except _UNUSUAL:
            return None
        is_shallow = value.count(b"{") + value.count(b"[") <= self._nesting
        return [item] if item and is_shallow and _is_readable(value) else None

    def reading(self, fields: dict[str, Any], key: bytes | None) -> Reading | None:
        """From an object that has been parsed and mapped."""
        try:
            return self._reading(msgspec.convert(fields, _OwnReading), key)
        except _UNUSUAL:
            return None

    def columns(self, keys: _Parts, values: _Parts, decode: Callable[[int], Decoded]) -> Columns:
        """`decode` is for the rows that are not one usual reading."""
        rows = self._rows([value or b"" for value in values])
        count, (ids, seconds) = len(rows), self._ids_and_seconds(rows, keys)
        meters, times = ids.copy(), np.fromiter(seconds, np.int64, count)
        others: dict[int, Decoded] = {}
        for at in (times <= 0).nonzero()[0].tolist():
            meters[at] = ""
            if not seconds[at]:
                others[at] = decode(at)

        def record(at: int) -> Decoded:
            if not (time := seconds[at]):
                return others[at]
            return tuple.__new__(Decoded, ([_as_reading(rows[at], ids[at], time)], [], values[at]))

        measured, weather = list(map(_channels, rows)), None
        if measured.count(_UNMEASURED) < count:
            weather = np.fromiter(chain.from_iterable(measured), np.float64).reshape(count, -1)
        columns = Columns(
            meters,
            times,
            np.fromiter([row.value for row in rows], np.float64, count),
            weather,
            np.frombuffer(bytearray([row.history for row in rows]), bool),
            np.frombuffer(bytearray([row.quality != "actual" for row in rows]), bool),
            np.frombuffer(bytearray([row.normalised for row in rows]), bool),
            record,
        )
        return columns.filled(list(others), list(others.values())) if others else columns

    def _rows(self, texts: list[Any]) -> list[Any]:
        """Each parsed, or else `_NO_ROW`."""
        rows: list[Any] = []
        parsed = map(self._parse, texts)
        while len(rows) < len(texts):
            try:
                rows.extend(parsed)  # what it has taken stays, and `parsed` goes on after an error
            except _UNUSUAL:
                rows.append(self._own_row(texts[len(rows)]))
        for at in _failing(self._are_within_limits, texts):
            rows[at] = _NO_ROW
        return rows

    def _own_row(self, text: bytes) -> Any:
        try:
            return self._parse_own(text) if self._parse_own else _NO_ROW
        except _UNUSUAL:
            return _NO_ROW

    def _are_within_limits(self, texts: Sequence[Any]) -> bool:
        joined = b"\0".join(texts)
        return (
            (len(joined) <= self._record_bytes or max(map(len, texts)) <= self._record_bytes)
            and joined.translate(_AS_BRACES, _NO_BRACKETS).find(b"{" * self._nesting) < 0
            and _is_readable(joined)
        )

    def _ids_and_seconds(self, rows: list[Any], keys: _Parts) -> tuple[list[str], list[int]]:
        """A row with a bad id gets a bad time."""
        ids, seconds = [f"{row.meter}" for row in rows], list(map(_seconds, [row.timestamp for row in rows]))
        if not all(ids):
            ids = [own or _key_text(key) for own, key in zip(ids, keys, strict=True)]
        for at in _failing(self._are_ids, ids):
            seconds[at] = 0
        return ids, seconds

    def _are_ids(self, ids: Sequence[str]) -> bool:
        return max(map(len, ids)) <= self._id_length and "".join(ids).isprintable()

    def _id(self, row: Any, key: bytes | None) -> str | None:
        meter = f"{row.meter}" or _key_text(key)
        return meter if len(meter) <= self._id_length and meter.isprintable() else None

    def _array(self, texts: list[msgspec.Raw], key: bytes | None) -> list[Reading] | None:
        rows = self._rows(texts)
        ids, seconds = self._ids_and_seconds(rows, [key] * len(rows))
        return list(map(_as_reading, rows, ids, seconds)) if all(seconds) else None

    def _reading(self, row: Any, key: bytes | None) -> Reading | None:
        meter, seconds = self._id(row, key), _seconds(row.timestamp)
        return _as_reading(row, meter, seconds) if meter and seconds else None

    def _weather(self, row: Any, key: bytes | None) -> Weather | None:
        meter, seconds = self._id(row, key), _seconds(row.start)
        values = {name: given for name in CHANNEL_NAMES if (given := getattr(row, name))}
        if not (meter and seconds and values):
            return None
        return tuple.__new__(Weather, (meter, abs(seconds), row.interval_seconds, values, seconds < 0))


def _parser(paths: _Paths, inputs: Collection[str], mapped: bool) -> Callable[[Any], Any] | None:
    """Of readings with each field at its path, or else at its name. None if the paths are too intricate."""
    fields, barred, moved = [], [*inputs], dict(paths)
    for field in _READING:
        path = moved.pop(field.name, field.name)
        if path == field.name or not path:
            fields.append(field._replace(path=path))
        elif not mapped:
            fields.append(field)
            barred.append(path)
        elif field.is_required or field is _METER:
            fields.append(Located(field.name, path, field.kind))
        else:
            fields.append(field._replace(path=path))
            barred.append(field.name)  # it would count where the path leads to nothing
    try:
        return msgspec.json.Decoder(struct_of(fields + absent([*barred, *moved.values()]))).decode
    except ValueError:
        return None


def epoch_seconds(stamp: datetime) -> int:
    """A time with no zone is read as UTC."""
    seconds = (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)).timestamp()
    if not EARLIEST <= seconds < LATEST:
        raise Refusal("bad_timestamp", f"the year {stamp.year} is outside 1971 to 2099")
    return int(seconds)


@functools.lru_cache(maxsize=1024)  # a fleet's meters all report the same few instants
def _seconds(given: str | int) -> int:
    """Negative for a time with no zone, and 0 for a bad one."""
    try:
        stamp = read_time(given)
        return epoch_seconds(stamp) if stamp.tzinfo else -epoch_seconds(stamp)
    except Exception:  # the message models will say what is wrong
        return 0


def _key_text(key: bytes | None) -> str:
    """Not printable if there is none, or it is not UTF-8."""
    return key.decode(errors="surrogateescape") if key else "\0"


def _as_reading(row: Any, meter: str, seconds: int) -> Reading:
    if (weather := _channels(row)) == _UNMEASURED:
        weather = ()
    elif None in weather:
        weather = tuple([math.nan if given is None else given for given in weather])
    time, local = abs(seconds), seconds < 0
    # tuple.__new__ is twice as fast as calling the class.
    return tuple.__new__(
        Reading, (meter, time, row.value, weather, row.quality, row.history, row.normalised, local)
    )


def _is_readable(text: bytes) -> bool:
    """msgspec passes over bad UTF-8 and endless numbers in a field that it skips."""
    if len(text) > _MOST_DIGITS and text.translate(_AS_ZEROS).find(b"0" * _MOST_DIGITS) >= 0:
        return False
    return text.isascii() or text.decode(errors="ignore").encode() == text


def _failing(are_sound: Callable[[Sequence[Any]], bool], values: Sequence[Any]) -> list[int]:
    """The places of those that fail a test which is far cheaper for many at once."""
    if not values or are_sound(values):
        return []
    some = math.isqrt(len(values))
    starts = [at for at in range(0, len(values), some) if not are_sound(values[at : at + some])]
    suspects = (at for start in starts for at in range(start, min(start + some, len(values))))
    return [at for at in suspects if not are_sound(values[at : at + 1])]
