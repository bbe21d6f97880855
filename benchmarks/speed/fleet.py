"""Simulated meters, warmed once and copied."""

import functools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._codecs.decode import Decoder
from metercast.stream._common.times import DAY, HOUR, iso
from metercast.stream._engine import Engine
from metercast.stream._engine.snapshots.format import repack, unpack
from metercast.stream._engine.tally import Tally
from metercast.stream._settings import Settings

NOW = 1_772_400_600  # every meter's history ends here, three half-hours before midnight in Berlin
PLACE = {"timezone": "Europe/Berlin", "holidays": "DE"}
THREE_YEARS = 1096  # days
WEATHER_EVERY = 6 * HOUR
WEATHER_HOURS = 36  # in each message
_AT_A_TIME = 500  # records that a worker decodes together

Record = tuple[bytes, bytes]

_decoder = Decoder(Settings())
decode = _decoder.decode
_noise = random.Random(1)


class Case(NamedTuple):
    """A kind of meter. With `weather`, every channel is in each reading, and is forecast every six hours."""

    profile: str = "full"
    weather: bool = False
    interval: int = 1800
    days: int = 40

    def __str__(self) -> str:
        return f"{self.profile}, {self.interval // 60} min{', all weather' * self.weather}"

    @property
    def settings(self) -> dict[str, str]:
        return PLACE | {"profile": self.profile}


FULL, WEATHER, COMPACT = Case(), Case(weather=True), Case("compact")


@functools.lru_cache(maxsize=256)
def weather_at(time: int) -> dict[str, float]:
    day, spell = -math.cos(time % DAY / DAY * math.tau), math.sin(time / DAY / 5.3 * math.tau)
    values = {
        "temperature": 10 + 4 * day + 6 * spell + 8 * math.sin(time / DAY / 365 * math.tau),
        "irradiance": max(day, 0) * (500 + 300 * math.sin(time / DAY / 3.1 * math.tau)),
        "wind_speed": 5 + 4 * math.sin(time / DAY / 2.3 * math.tau),
        "humidity": 70 - 15 * day + 10 * spell,
    }
    return {name: round(values[name], 1) for name in CHANNEL_NAMES}


def load(time: int, weather: bool = False) -> float:
    weekend = (time // DAY + 3) % 7 >= 5
    usual = 400 - 50 * weekend - 90 * math.cos(time % DAY / DAY * math.tau)
    if weather:
        usual -= 2 * weather_at(time)["temperature"] + weather_at(time).get("irradiance", 0) / 20
    return round(usual * _noise.gauss(1, 0.01), 2)


def names(meters: int) -> list[str]:
    return [f"meter-{number:06}" for number in range(meters)]


def records(meters: int, rounds: range, case: Case = FULL, history: bool = False) -> Iterator[Record]:
    """In each round, every meter reports once. Round 0 is at NOW."""
    keys = [name.encode() for name in names(meters)]
    for time in (NOW + number * case.interval for number in rounds):
        stamp, more = iso(time).encode(), _fields(weather_at(time)) if case.weather else b""
        more += b',"history":true' * history
        if case.weather and time % WEATHER_EVERY == 0:
            forecast = _fields(_weather_forecast(time))
            yield from ((key, b'{"meter":"%b"%b}' % (key, forecast)) for key in keys)
        for key in keys:
            value = load(time, case.weather)
            yield key, b'{"meter":"%b","timestamp":"%b","value":%.2f%b}' % (key, stamp, value, more)


def play(engine: Engine, records: Sequence[Record], offset: int | None = None, quiet: bool = False) -> None:
    """As a worker does. `offset` is the first record's."""
    for first in range(0, len(records), _AT_A_TIME):
        keys, values = zip(*records[first : first + _AT_A_TIME], strict=True)
        offsets = None if offset is None else range(offset + first, offset + first + len(keys))
        for _ in engine.play(_decoder.columns(keys, values), offsets, quiet):
            engine.urgent.clear()  # a worker stores these meters


@functools.cache
def warmed(case: Case) -> bytes:
    engine = Engine(Settings(**case.settings))
    play(engine, list(records(1, range(-case.days * DAY // case.interval, 0), case)), quiet=True)
    return engine.snapshot(names(1)[0])


def snapshots(case: Case, meters: int, original: bytes | None = None) -> Iterator[bytes]:
    snapshot = unpack(original or warmed(case))
    return (repack(snapshot, meter=name, offset=None, heard=None) for name in names(meters))


def engine_of(case: Case, meters: int) -> Engine:
    engine = Engine(Settings(**case.settings), Tally())
    for snapshot in snapshots(case, meters):
        engine.restore(snapshot)
    return engine


def _weather_forecast(start: int) -> dict[str, object]:
    hours = [weather_at(start + hour * HOUR) for hour in range(WEATHER_HOURS)]
    channels = {name: [hour[name] for hour in hours] for name in CHANNEL_NAMES}
    return {"type": "weather", "start": iso(start), "interval_seconds": HOUR} | channels


def _fields(fields: object) -> bytes:
    """To follow an object's other fields."""
    return b"," + orjson.dumps(fields)[1:-1]
