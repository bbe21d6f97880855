"""A feeder with solar panels, and its station's messages."""

import json
import math
import random

from metercast.stream._engine import Engine
from support.engine import DAY, HOUR, MONDAY, Stream, load, reading, seconds, stamp


def weather(start, interval=HOUR, station="sky", **channels):
    return {
        "type": "weather",
        "station": station,
        "start": stamp(start),
        "interval_seconds": interval,
    } | channels


def sun(time):
    """The mean of the hour that starts then. Each day's cloud is a surprise."""
    clear = max(0, -math.cos((time % DAY + HOUR / 2) / DAY * math.tau))
    return round(900 * clear * random.Random(time // DAY).uniform(0.1, 1), 1)


def solar_load(time):
    return round(load(time) - 0.3 * sun(time) + random.Random(time).gauss(0, 2), 2)


def solar_readings(days, start=MONDAY, meter="m", **more):
    return [reading(time, solar_load(time), meter, **more) for time in range(start, start + days * DAY, HOUR)]


def sunshine(start, hours, factor=1, **more):
    values = [round(factor * sun(start + hour * HOUR), 1) for hour in range(hours)]
    return weather(start, irradiance=values, **more)


def solar_error(forecasts):
    """The mean absolute error over whole horizons."""
    misses = [
        abs(value - solar_load(seconds(forecast["start"]) + lead * HOUR))
        for forecast in forecasts
        for lead, value in enumerate(forecast["values"])
    ]
    return sum(misses) / len(misses)


class LogPartition:
    """An engine with a log and a state topic, which it commits after every record."""

    def __init__(self, number, **settings):
        self.stream, self.number = Stream(**settings), number
        self.engine = Engine(self.stream.settings, partition=number)
        self.log, self.stored, self.replay_from = [], {}, 0

    def take(self, value):
        self.log.append(value if isinstance(value, bytes) else json.dumps(value).encode())
        outputs = self.engine.process(self.stream.decode(None, self.log[-1]), len(self.log) - 1)
        self.commit()
        return outputs

    def commit(self, *meters):
        self.stored |= {meter: self.engine.snapshot(meter) for meter in meters}
        self.stored |= dict(self.engine.keepers.take_changes())
        self.replay_from = min(
            (each.first_offset for each in self.engine.changed.values()), default=len(self.log)
        )

    def restart(self):
        self.engine = Engine(self.stream.settings, partition=self.number)
        for data in filter(None, random.sample(list(self.stored.values()), len(self.stored))):
            self.engine.restore(data)
        for offset in range(self.replay_from, len(self.log)):
            assert not self.engine.process(self.stream.decode(None, self.log[offset]), offset, quiet=True)
